"""Find the public names, and show each with nbdev's `show_doc`. The API pages and their test share this."""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from IPython.display import Markdown
from nbdev.showdoc import show_doc

import ppmd_nb

# The page of each sub-package. One that is not listed goes on the first page.
PAGES = dict.fromkeys(["method", "flows", "convergence"], "api_stages")


def public_modules() -> list[str]:
    root = Path(ppmd_nb.__file__).parent
    paths = [path.parent if path.stem == "__init__" else path.with_suffix("") for path in root.rglob("*.py")]
    names = [".".join(path.relative_to(root.parent).parts) for path in paths if path != root]
    return sorted(name for name in names if "._" not in name)


def public_names(page: str) -> dict[str, dict[str, Any]]:
    """For each module on a page, its public objects by name. Those at the top level come first, and only there."""
    top = {name: getattr(ppmd_nb, name) for name in ppmd_nb._HOMES}
    homes = {name: PAGES.get(home.split(".")[0], "api") for name, home in ppmd_nb._HOMES.items()}
    found = {"ppmd_nb": {name: item for name, item in top.items() if homes[name] == page}}
    for path in public_modules():
        if PAGES.get(path.split(".")[1], "api") == page:
            module = import_module(path)
            items = {name: getattr(module, name) for name in getattr(module, "__all__", ())}
            found[path] = {name: item for name, item in items.items() if top.get(name) is not item}
    return {path: items for path, items in found.items() if items}


def members(item: Any) -> dict[str, Any]:
    """A class's public methods and properties, with those that it inherits from within the package."""
    ours = (
        [base for base in inspect.getmro(item) if base.__module__.startswith("ppmd_nb")]
        if inspect.isclass(item)
        else []
    )
    found = {name: member for base in ours for name, member in vars(base).items()}
    return {
        name: getattr(item, name)
        for name, member in found.items()
        if (name == "__call__" or not name.startswith("_"))
        and isinstance(member, property | staticmethod | classmethod | type(members))
        # scikit-learn adds set_fit_request and its like to every estimator.
        and not name.endswith("_request")
    }


def declaration(item: Any) -> str:
    """A function's signature, or a record's fields, as written: with the comments, and without the body."""
    source = textwrap.dedent(inspect.getsource(item))
    node, lines = ast.parse(source).body[0], source.splitlines()
    if inspect.isfunction(inspect.unwrap(item)) or inspect.ismethod(item):
        written = "\n".join(lines[node.lineno - 1 : node.body[0].lineno - 1])
        return re.sub(r"(?<=\()(\n +)?(self|cls)(, |,(?=\n))?", "", written, count=1)
    fields = [lines[part.lineno - 1 : part.end_lineno] for part in node.body if isinstance(part, ast.AnnAssign)]
    if inspect.isfunction(item.__init__) and not is_dataclass(item):
        return declaration(item.__init__).replace("def __init__", f"class {item.__name__}").replace(" -> None:", ":")
    return "\n".join([lines[node.lineno - 1], *(line for field in fields for line in field)])


class AsWritten:
    """A renderer for `show_doc`. nbdev's own drops the `*` before keyword-only arguments and spells aliases out."""

    def __init__(self, item: Any, name: str, title_level: int) -> None:
        shown = item.fget if isinstance(item, property) else item
        parts = [f"{'#' * title_level} `{name}`"]
        if inspect.isclass(shown) or inspect.isroutine(inspect.unwrap(shown)):
            decorator = "@property\n" * isinstance(item, property)
            parts += [f"```python\n{decorator}{declaration(shown)}\n```", inspect.cleandoc(shown.__doc__ or "")]
        else:
            parts += [f"```python\n{name} = {shown!r}\n```"]
        self.markdown = "\n\n".join(parts).strip()

    def _repr_markdown_(self) -> str:
        return self.markdown


def entries(page: str) -> Iterator[str]:
    first_owner: dict[Any, str] = {}
    for path, items in public_names(page).items():
        yield f"## `{path}`"
        for name, item in items.items():
            yield show_doc(item, AsWritten, name).markdown
            shared: dict[str, list[str]] = {}
            for part, member in members(item).items():
                if first_owner.setdefault(member, name) != name:
                    shared.setdefault(first_owner[member], []).append(f"`{part}`")
            yield from (f"As in `{owner}`: {', '.join(parts)}." for owner, parts in shared.items())
            for part, member in members(item).items():
                if first_owner[member] == name:
                    yield show_doc(member, AsWritten, f"{name}.{part}", 4).markdown


def document(page: str) -> Markdown:
    return Markdown("\n\n".join(entries(page)))
