"""Which public names are analyses. Their source is read, not imported, so that `gridsync --help` is quick."""

import ast
import functools
from pathlib import Path
from typing import TYPE_CHECKING

import gridsync
from gridsync.base.public import HOMES

if TYPE_CHECKING:
    from gridsync.studies.declaration import Declaration

_MARK = "\n@analysis("


@functools.cache
def analyses() -> dict[str, str]:
    """The first line of each analysis's docstring, by its name, in the order of the public names."""
    found = {}
    for module in dict.fromkeys(home for home in HOMES.values() if home.startswith("gridsync.studies.")):
        file = Path(gridsync.__file__).parents[1].joinpath(*module.split(".")).with_suffix(".py")
        _, mark, rest = file.read_text("utf-8").partition(_MARK)
        for node in ast.parse(mark + rest).body:
            if isinstance(node, ast.FunctionDef) and HOMES.get(node.name) == module and _is_marked(node):
                found[node.name] = (ast.get_docstring(node) or "").partition("\n")[0]
    return found


def declaration_of(name: str) -> "Declaration":
    """This imports the analysis."""
    declaration: Declaration = getattr(gridsync, name).declaration
    return declaration


def _is_marked(function: ast.FunctionDef) -> bool:
    return any(ast.unparse(decorator).startswith("analysis(") for decorator in function.decorator_list)
