"""Stamps of code, which tell whether a kept result is still the one that the code would give."""

import ast
import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path

HERE = Path(__file__).parent


def stamp(files: Iterable[Path]) -> str:
    """Hash the code in some files, alike on any system and version of Python.

    No layout, comment or docstring of a module counts, nor the prose or output of a page or a
    notebook.
    """
    return hashlib.sha256("\0".join(sorted(map(_substance, files))).encode()).hexdigest()[:16]


def with_imports(module: str, home: Path = HERE) -> set[Path]:
    """Return the file of a module in `home`, and of all that it imports from there."""
    found, waiting = set(), [module]
    while waiting:
        path = home.joinpath(*waiting.pop().split(".")).with_suffix(".py")
        if path.exists() and path not in found:
            found.add(path)
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom):
                    waiting += [node.module, *(f"{node.module}.{one.name}" for one in node.names)]
                elif isinstance(node, ast.Import):
                    waiting += [one.name for one in node.names]
    return found


def _substance(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        return repr(["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"])
    if path.suffix == ".md":
        return repr(re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
    return repr(_outline(ast.parse(text))) if path.suffix == ".py" else text


def _outline(part: object) -> object:
    """Return a syntax tree without docstrings, or the empty parts that differ between Pythons."""
    if isinstance(part, list):
        return [_outline(one) for one in part if not _is_docstring(one)]
    if not isinstance(part, ast.AST):
        return part
    if isinstance(part, ast.JoinedStr):
        part.values = [one for one in part.values if getattr(one, "value", None) != ""]
    fields = [(name, value) for name, value in ast.iter_fields(part) if value not in (None, [])]
    return [type(part).__name__, *((name, _outline(value)) for name, value in fields)]


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
