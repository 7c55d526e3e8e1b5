"""Imports go one way, and the numerics know nothing of tables, files or screens."""

import ast

import pytest

from tests.support import ROOT

LAYERS = [
    "base",
    "sparse",
    "model",
    "ac",
    "sync",
    "swing",
    "io",
    "runner",
    "studies",
    "report",
    "study_file",
    "cli",
]


def imports(layer):
    """Each (file, module) that a layer imports, also inside functions."""
    package = ROOT / "gridsync"
    for path in (package / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_layer_imports_only_from_those_before_it(layer):
    later = tuple(f"gridsync.{name}." for name in LAYERS[LAYERS.index(layer) + 1 :])
    assert not [(file, module) for file, module in imports(layer) if f"{module}.".startswith(later)]


@pytest.mark.parametrize("layer", ["sparse", "model", "ac", "sync", "swing"])
def test_numerics_stay_numerics(layer):
    foreign = ("pandas", "pandapower", "matplotlib", "rich", "pathlib")
    assert not [(file, module) for file, module in imports(layer) if module.startswith(foreign)]
