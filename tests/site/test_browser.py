"""The explorer and the site in a real browser. Everything is served on loopback, and no other address is reached."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import api
import nbformat
import pytest
from check_site import SITE
from nbformat.v4 import new_code_cell, new_notebook

playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
CHROMIUM = next(filter(None, map(shutil.which, ["google-chrome", "chromium", "chromium-browser"])), None)
KATEX = Path("/usr/share/javascript/katex")
PHONE = {"width": 390, "height": 664}  # what a browser leaves of the screen
LAPTOP = {"width": 1280, "height": 900}
N_PARTS = 4  # so that several processes can share the pages
expect = playwright.expect
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed (on Debian: apt-get install chromium)")

NOTEBOOK = """
import numpy as np
from scipy.spatial import Delaunay
from ppmd_nb import PPMD, explore

points, mu, times = np.random.default_rng(0).random((200, 2)) * [3, 1], np.linspace(1e-9, 2e-9, 8), np.arange(6) / 2
runs = np.sin(1e9 * mu[:, None, None] * points[:, 0] - times[:, None])
explore(PPMD().fit(mu, runs), points, Delaunay(points).simplices, times=times)
"""


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        arguments = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
        yield driver.chromium.launch(executable_path=CHROMIUM, args=arguments)


@pytest.fixture
def page(browser):
    with browser.new_page(viewport=LAPTOP) as page:
        page.set_default_timeout(90_000)
        yield page


@contextmanager
def voila(notebook):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "voila", notebook, "--no-browser", "--Voila.ip=127.0.0.1", f"--port={port}"]
    log, deadline = notebook.with_suffix(".log"), time.monotonic() + 120
    with log.open("w") as file:
        server = subprocess.Popen(command, stdout=file, stderr=file, env={**os.environ, "PYTHONUNBUFFERED": "1"})
    try:
        while not (address := re.search(r"http://(?:127\.0\.0\.1|localhost):(\d+)/", log.read_text())):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        yield f"http://127.0.0.1:{address[1]}/"
    finally:
        server.terminate()
        server.wait(60)


def test_dragging_a_slider_changes_the_picture(page, tmp_path):
    pytest.importorskip("voila", reason="Voilà is not installed")
    kernel = {"kernelspec": {"display_name": "python3", "language": "python", "name": "python3"}}
    nbformat.write(new_notebook(cells=[new_code_cell(NOTEBOOK)], metadata=kernel), tmp_path / "explore.ipynb")

    with voila(tmp_path / "explore.ipynb") as address:
        page.goto(address)
        picture, status = page.locator("img.widget-image"), page.locator(".widget-html-content")
        page.wait_for_function("document.querySelector('img.widget-image')?.naturalWidth > 0")

        def drag_to(share):
            track = page.locator(".noUi-base").first.bounding_box()
            page.locator(".noUi-handle").first.hover()
            page.mouse.down()
            page.mouse.move(track["x"] + share * track["width"], track["y"], steps=3)
            page.mouse.up()

        before, text = picture.screenshot(), status.inner_text()
        drag_to(0.25)
        expect(status).not_to_have_text(text, timeout=60_000)
        assert picture.screenshot() != before and "Warning" not in status.inner_text()

        drag_to(1)
        expect(status).to_contain_text("p0 = 2.1e-09 is outside the sampled range", timeout=60_000)

        time_handle = page.locator(".noUi-handle").nth(1)
        source = picture.get_attribute("src")
        page.locator(".widget-play button").first.click()
        expect(time_handle).not_to_have_attribute("aria-valuenow", "5.0", timeout=60_000)
        expect(picture).not_to_have_attribute("src", source, timeout=60_000)


class SiteHandler(SimpleHTTPRequestHandler):
    """Serves the site with Debian's KaTeX in place of its CDN. Rerouting in the browser would switch off its cache."""

    def translate_path(self, path):
        if path.startswith("/katex/"):
            # Debian ships some of KaTeX's files without minifying them.
            return super().translate_path(path).replace(str(SITE / "katex"), str(KATEX)).replace(".min.", ".")
        return super().translate_path(path + "index.html" * (path == "/"))

    def do_GET(self):
        path = Path(self.translate_path(self.path))
        if path.suffix != ".html" or not path.is_file():
            return super().do_GET()
        text = re.sub(r'https://[^"]+/katex@[^/]+/dist/', "/katex/", path.read_text(encoding="utf-8"))
        if self.path.endswith("?bare"):  # Quarto's scripts take half the time, and lay nothing out
            text = re.sub(r'<script src="[^"]*site_libs/[^>]*></script>', "", text)
        self.send_response(200)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def site():
    """The address of the built site."""
    assert (SITE / "index.html").exists(), "there is no site in _docs: run nbdev-docs first"
    if not KATEX.is_dir():
        pytest.skip("KaTeX is not installed (on Debian: apt-get install libjs-katex)")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SiteHandler, directory=SITE)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.built_site
def test_maths_is_typeset(page, site):
    page.goto(f"{site}/method/linear.html")
    expect(page.locator("main .katex-display").first).to_be_visible()
    assert page.locator("main .katex").count() == page.locator("main .math").count()


@pytest.mark.built_site
def test_the_first_screen_of_a_phone_has_a_flow_that_the_slider_moves(page, site):
    page.set_viewport_size(PHONE)
    page.goto(site)
    picture, slider = page.locator("#flow-picture"), page.get_by_role("slider")
    for part in (page.locator("main .description"), picture, slider, page.locator("pre", has_text="pip install")):
        expect(part).to_be_in_viewport(ratio=1)

    before, label, track = picture.screenshot(), page.locator("#flow-value").inner_text(), slider.bounding_box()
    slider.hover()
    page.mouse.down()
    page.mouse.move(track["x"] + 0.8 * track["width"], track["y"] + track["height"] / 2, steps=3)
    page.mouse.up()
    assert float(page.locator("#flow-value").inner_text()) > float(label)
    page.evaluate("document.getElementById('flow-picture').decode()")
    assert picture.screenshot() != before


@pytest.mark.built_site
@pytest.mark.parametrize(
    ("term", "home"),
    [
        ("diffusion map", "method/manifold"),
        ("POD", "method/snapshots"),
        ("kriging", "regression/interpolation"),
        ("reduced order", "overview"),
        ("OpenFOAM", "formats/openfoam/case"),
        ("Sobol", "analysis/sensitivity"),
        ("PPMD.fit", "reference/api/ppmd"),
        ("PPMD.save", "reference/api/ppmd"),
        ("PMD.forecast_times", "reference/api/pmd"),
        ("convergence rate", "convergence/overview"),
        ("cylinder", "cases/cylinder"),
    ],
)
def test_search_finds_the_page_among_its_first_three(term, home, page, site):
    page.goto(site)
    page.locator("#quarto-search button").first.click()
    page.locator("input.aa-Input").fill(term)
    links = page.locator("a.search-result-link")
    expect(links.first).to_be_visible(timeout=30_000)
    pages = dict.fromkeys(urlsplit(address).path for address in links.evaluate_all("all => all.map(a => a.href)"))
    assert f"/{home}.html" in list(pages)[:3]


@pytest.mark.built_site
@pytest.mark.parametrize("size", [PHONE, LAPTOP], ids=["phone", "laptop"])
@pytest.mark.parametrize(
    ("links", "found"),
    [
        (["a first fit"], "wrote plume.ppmd"),
        (["an optimum"], "the solver gives"),
        (["The paper’s derivation"], "method of snapshots"),
        (["its rates"], "Faster than both"),
        (["its cylinder"], "does not hold"),
        (["its step"], "does not hold"),
        (["the API", "PPMD", "suggest"], "def suggest("),
        (["the API", "Quantity", "gradient"], "def gradient("),
    ],
    ids=lambda each: each[-1] if isinstance(each, list) else "",
)
def test_a_newcomer_gets_there_by_the_links_in_the_text(links, found, size, page, site):
    page.set_viewport_size(size)
    page.goto(site)
    for link in links:
        page.locator("main").get_by_role("link", name=link, exact=True).first.click()
        page.wait_for_load_state()
    expect(page.locator("main").get_by_text(found).filter(visible=True).first).to_be_visible()


@pytest.mark.built_site
def test_the_papers_derivation_can_be_read_through_on_a_phone(page, site):
    page.set_viewport_size(PHONE)
    page.goto(f"{site}/method/snapshots.html")
    for stage in ("linear", "manifold", "kernels", "continuation", "splines", "lifting", "paper"):
        page.locator(".nav-page-next a").click()
        page.wait_for_url(f"**/{stage}.html")


@pytest.mark.built_site
def test_every_heading_of_the_api_is_in_the_search():
    indexed = {entry["href"] for entry in json.loads((SITE / "search.json").read_text(encoding="utf-8"))}
    places = {"reference/api/" + place.replace(".md#", ".html#") for place in api.Reference().places.values()}
    assert places - indexed == set()


@pytest.mark.built_site
def test_a_copied_example_runs(page, site):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.goto(f"{site}/reference/api/podgpr.html")
    page.locator("main .code-copy-outer-scaffold", has_text="#> True").first.get_by_role("button").click()
    names = {}
    exec(page.evaluate("navigator.clipboard.readText()"), names)
    assert names["model"].predict(1.3).shape == (50,)


# What a reader cannot see whole. Only a table of figures may scroll, and only with a shadow to say so.
CUT_OFF = """async () => {
  await document.fonts.ready;
  const all = selector => [...document.querySelectorAll(selector)];
  const text = each => (each.querySelector("annotation") ?? each).textContent.trim().slice(0, 80);
  const scrolls = each => each.scrollWidth > each.clientWidth + 2 && getComputedStyle(each).overflowX != "visible";
  const hasCue = each => getComputedStyle(each).backgroundAttachment.includes("local");
  const isBroken = link => /^\\w+$/.test(link.textContent) && link.offsetHeight > 30;  // two lines high
  const mayScroll = innerWidth > 600 ? ":not(.katex-display, .math)" : "table:not(.stacked), .cell-output-display";
  return [
    ...(document.documentElement.scrollWidth > innerWidth ? ["the page"] : []),
    ...all("main :is(.katex-display, .math.inline, table, .cell-output, pre, div.sourceCode)")
      .filter(each => scrolls(each) && !(each.matches(mayScroll) && hasCue(each))).map(text),
    ...all("main table a").filter(isBroken).map(link => "broken in mid-word: " + text(link)),
  ];
}"""


@pytest.mark.built_site
def test_what_is_cut_off_is_found(page, site):
    page.set_viewport_size(PHONE)
    page.goto(f"{site}/method/kernels.html")
    assert not page.evaluate(CUT_OFF)
    page.add_style_tag(content="main .katex-display > .katex { font-size: 5em }")
    assert page.evaluate(CUT_OFF)


@pytest.mark.built_site
@pytest.mark.parametrize("page_name", ["reference/notation", "convergence/overview"])
def test_meanings_and_verdicts_need_no_scrolling_on_a_phone(page_name, page, site):
    page.set_viewport_size(PHONE)
    page.goto(f"{site}/{page_name}.html")
    excess = page.locator("main table").evaluate_all("all => all.map(each => each.scrollWidth - each.clientWidth)")
    assert excess and max(excess) <= 2


@pytest.mark.built_site
@pytest.mark.parametrize("part", range(N_PARTS))
def test_nothing_is_cut_off_on_a_phone_or_a_laptop(part, page, site):
    found, sizes = {}, [LAPTOP, PHONE]
    for path in sorted(SITE.rglob("*.html"))[part::N_PARTS]:
        name = path.relative_to(SITE).as_posix()
        page.goto(f"{site}/{name}?bare")
        for size in sizes:
            page.set_viewport_size(size)
            found[name, size["width"]] = page.evaluate(CUT_OFF)
        sizes.reverse()  # the next page starts at the size that this one ended with
    report = [f"{name} at {width} px: {faults}" for (name, width), faults in found.items() if faults]
    assert found and not report, "\n".join(report)
