"""Build the documentation site into _docs/, and check it.

The pages are the notebooks with their stored outputs; nothing is run. Quarto renders them if it is installed, and
otherwise smalldocs, which reads the same _quarto.yml. To read the result: python -m http.server -d _docs
"""

import argparse
import ast
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import yaml
from check_site import faults

ROOT = Path(__file__).resolve().parents[1]
TITLE = re.compile(r"\s*# (?P<title>.+)\s*(?:^> (?P<description>.+)$)?", re.MULTILINE)
NBDEV_DIRECTIVE = re.compile(r"^#\| *(default_exp|exporti|exports|export|hide|notest)\b *(\S*) *$\n?", re.MULTILINE)

Cell = dict[str, Any]


def only_imports(code: str) -> bool:
    try:
        return all(isinstance(node, ast.Import | ast.ImportFrom) for node in ast.parse(code).body)
    except SyntaxError:  # a cell with shell commands or magics
        return False


def code_for_site(source: str, module: str | None) -> str:
    """A code cell with Quarto's options in place of nbdev's directives; empty if it is not to be shown."""
    directives = {name for name, _ in NBDEV_DIRECTIVE.findall(source)}
    code = NBDEV_DIRECTIVE.sub("", source).strip("\n")
    if "hide" in directives or not code.strip():
        return ""
    exported = any(name.startswith("export") for name in directives)
    if module and only_imports(code):
        return f'#| code-fold: true\n#| code-summary: "Imports{"" if exported else " for the examples"}"\n{code}'
    # nbdev's own site drops exported cells. Here the function beside its formula is the point.
    return f'#| code-fold: show\n#| code-summary: "Source of {module}"\n{code}' if exported else code


def page(notebook: Path) -> str:
    """The notebook as the renderer should see it, with its title and summary as front matter."""
    content = json.loads(notebook.read_text(encoding="utf-8"))
    cells: list[Cell] = [{**cell, "source": "".join(cell["source"])} for cell in content["cells"]]
    heading = TITLE.match(cells[0]["source"]) if cells and cells[0]["cell_type"] == "markdown" else None
    if not heading:
        raise ValueError(f"{notebook} must start with a Markdown cell that reads '# Title'")
    cells[0]["source"] = cells[0]["source"][heading.end() :]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    homes = [home for cell in code for name, home in NBDEV_DIRECTIVE.findall(cell["source"]) if name == "default_exp"]
    module = f"ppmd_nb.{homes[0]}".removesuffix(".__init__") if homes else None
    for cell in code:
        cell["source"] = code_for_site(cell["source"], module)
    front = yaml.safe_dump({key: text for key, text in heading.groupdict().items() if text}, allow_unicode=True)
    cells.insert(0, {"cell_type": "raw", "id": "front-matter", "metadata": {}, "source": f"---\n{front}---"})
    shown = [{**cell, "source": cell["source"].splitlines(keepends=True)} for cell in cells if cell["source"].strip()]
    return json.dumps({**content, "cells": shown})


def stage(notebooks: Path, project: Path) -> None:
    hidden = shutil.ignore_patterns(".*", "__pycache__", "*.py", "nbdev.yml")
    shutil.copytree(notebooks, project, ignore=hidden)
    for notebook in notebooks.rglob("*.ipynb"):
        if (staged := project / notebook.relative_to(notebooks)).exists():
            staged.write_text(page(notebook), encoding="utf-8")


def render(project: Path, renderer: str) -> None:
    program = shutil.which(renderer) or shutil.which(renderer, path=Path(sys.executable).parent)
    if not program:
        raise ValueError(f"{renderer} is not installed")
    options = ["--no-execute"] if renderer == "quarto" else ["--quiet"]
    if subprocess.run([program, "render", project, *options], check=False).returncode:
        raise ValueError(f"{renderer} could not render the site")


def build(notebooks: Path, output: Path, renderer: str) -> list[str]:
    """Write the site, and return what is wrong with it."""
    if output.exists() and any(output.iterdir()) and not (output / "site_libs").is_dir():
        raise ValueError(f"{output} holds something other than a site, so it was not replaced")
    with tempfile.TemporaryDirectory() as folder:
        project = Path(folder) / "project"
        stage(notebooks, project)
        render(project, renderer)
        if output.exists():
            shutil.rmtree(output)
        shutil.move(project / "_docs", output)
    return faults(output)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    found = "quarto" if shutil.which("quarto") else "smalldocs"
    parser.add_argument("--renderer", choices=["quarto", "smalldocs"], default=found, help=f"by default {found}")
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "_docs", help="by default _docs")
    options = parser.parse_args()
    try:
        problems = build(ROOT / "nbs", options.output, options.renderer)
    except ValueError as error:
        print(error, file=sys.stderr)
        return 2
    for problem in problems:
        print(problem, file=sys.stderr)
    n_pages = len(list(options.output.rglob("*.html")))
    print(f"{options.renderer} rendered {n_pages} pages into {options.output}; faults: {len(problems)}")
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
