"""A scenario applied to a copy of the data that a Grid came from, and converted again."""

from collections.abc import Iterator
from contextlib import contextmanager

from gridsync.base.errors import InputError
from gridsync.io.edit.editor import Editor
from gridsync.io.edit.graph import GraphEditor
from gridsync.io.edit.matpower import CaseEditor
from gridsync.io.edit.pandapower import NetEditor
from gridsync.io.scenarios import Scenario
from gridsync.model.grid import Grid, element_key

_EDITORS: dict[str, type[Editor]] = {"pandapower": NetEditor, "matpower": CaseEditor, "graph": GraphEditor}


def edited(grid: Grid, scenario: Scenario) -> Grid:
    """The Grid that loading the edited net, case or graph would give, with a power flow of its own."""
    return applied(grid, scenario).grid()


def applied(grid: Grid, scenario: Scenario, place: str | None = None) -> Editor:
    """An editor that holds the edits. This finds every mistake in the scenario, and runs no power flow."""
    editor = _EDITORS[grid.kind](grid)

    @contextmanager
    def within(key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{place or f'scenario {scenario.name!r}'}, {key}: {error}") from None

    with within("close"):
        if both := sorted(set(map(element_key, scenario.open)) & set(map(element_key, scenario.close))):
            raise InputError(f"{both[0]} is also opened. Keep one of the two.")
    for key, closed in (("open", False), ("close", True)):
        with within(key):
            for element in getattr(scenario, key):
                editor.switch(element, closed)
    with within("double"):
        for element in scenario.double:
            editor.double(element)
    with within("set_p_mw"):
        for element, value in scenario.set_p_mw.items():
            editor.set_p(element, float(value))
    with within("scale"):
        for target, factor in scenario.factors.items():
            editor.scale(target, float(factor))
    for key in ("add_line", "add_gen", "add_load"):
        for position, values in enumerate(getattr(scenario, key), 1):
            with within(f"{key} {position}"):
                getattr(editor, key)(values)
    return editor
