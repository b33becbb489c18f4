import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "ppmd_nb"
SHARED = {"_arrays", "_progress", "errors"}
MAY_IMPORT = {
    **{name: set() for name in SHARED},
    "_modidx": set(),
    "method": set(),
    "io": set(),
    "flows": set(),
    "models": {"method", "io"},
    "view": {"method", "io", "models"},
    "cli": {"method", "io", "flows", "models", "view"},
    "convergence": {"method", "io", "flows", "models", "view", "cli"},
    "cases": {"method", "io", "flows", "models", "view", "cli"},
    "__main__": {"cli"},
}
HEAVY = {"matplotlib", "ipywidgets", "IPython", "meshio", "vtk", "vtkmodules", "skfem", "numba", "dask", "distributed"}
SOURCES = sorted(path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py")


def parts_imported(source, package):
    """The parts of ppmd_nb that this source imports, at any depth of nesting."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("ppmd_nb.")} - {"__version__"}


def test_every_way_of_importing_is_seen():
    source = "import ppmd_nb.io\nfrom ..view._fields import x\nfrom . import y\ndef f():\n    from ppmd_nb import cli"
    assert parts_imported(source, "ppmd_nb.method") == {"io", "view", "method", "cli"}


def test_imports_point_one_way():
    wrong = {}
    for path in SOURCES:
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        assert part in MAY_IMPORT, f"say in MAY_IMPORT, and in CONTRIBUTING.md, what {part} may import"
        package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
        if extra := parts_imported(path.read_text(encoding="utf-8"), package) - MAY_IMPORT[part] - SHARED - {part}:
            wrong[str(path.relative_to(PACKAGE))] = extra
    assert not wrong


@pytest.mark.parametrize(
    ("code", "also_absent"),
    [
        ("import ppmd_nb", {"sklearn", "scipy", "h5py"}),
        (
            "import numpy as np; from ppmd_nb import PMD, PODGPR, PPMD\n"
            "mu = np.linspace(1, 2, 8); runs = np.sin(np.outer(mu, np.arange(5)))\n"
            "for model in PPMD(), PPMD.paper(2), PODGPR(2): model.fit(mu, runs).predict(1.5, return_std=True)\n"
            "PMD(2).fit(np.sin(np.arange(40)[:, None] / 3 + np.arange(5))).predict(2)",
            set(),
        ),
    ],
    ids=["importing", "fitting"],
)
def test_no_plotting_library_mesh_library_or_extra_is_loaded(code, also_absent):
    command = [sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules)"]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert "ppmd_nb" in loaded
    assert not loaded & (HEAVY | also_absent)
