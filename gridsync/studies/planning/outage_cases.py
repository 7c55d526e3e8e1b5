"""Which outages are screened."""

import itertools
import os
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from gridsync.ac.conversion import to_grid
from gridsync.base import limits
from gridsync.base.errors import InputError
from gridsync.io.tables.points import Columns
from gridsync.io.tables.table import TableFormat, read_table
from gridsync.model.change import Change, changed
from gridsync.model.grid import Grid
from gridsync.model.names import element_key
from gridsync.studies.shared_options import Elements

Outage = tuple[str, ...]  # the elements that go out together
_Checker = Callable[[Iterable[str], str], Outage]  # from the names in an outage, and their place


def choose(
    grid: Grid, elements: Elements, *, generators: bool, pairs: bool, table_format: TableFormat | None
) -> list[Outage]:
    """The outages that were asked for, each checked."""
    if elements is None:
        chosen = _branches(grid)
    else:
        chosen = list(itertools.starmap(_checker(grid), _named([grid], elements, table_format)))
    chosen += _generators(grid) if generators else []
    chosen = _distinct(chosen)
    if pairs:
        limits.check_limit(limits.OUTAGES, len(chosen) * (len(chosen) - 1) // 2, "pairs")
        overlap = any(len(outage) > 1 for outage in chosen)
        chosen = [tuple(dict.fromkeys(first + second)) for first, second in itertools.combinations(chosen, 2)]
        chosen = _distinct(chosen) if overlap else chosen
    if not chosen:
        raise InputError(
            f"{grid.name}: there is no outage to screen. Name at least {'two' if pairs else 'one'}."
        )
    return chosen


def choose_among(
    grids: Sequence[Grid], elements: Elements, *, generators: bool, table_format: TableFormat | None
) -> tuple[list[Outage], list[frozenset[str]]]:
    """The outages of several variants of a grid, and for each variant the elements that it cannot lose."""
    chosen, checkers = list[Outage](), [_checker(grid) for grid in grids if elements is not None]
    for names, place in [] if elements is None else _named(grids, elements, table_format):
        chosen.append(tuple(dict.fromkeys(_in_any(checkers, name, place) for name in names)))
    for grid in grids:
        chosen += _branches(grid) if elements is None else []
        chosen += _generators(grid) if generators else []
    named = frozenset(element for outage in chosen for element in outage)
    running = (
        {*grid.branches.element, *_hidden(grid), *grid.units.element[grid.units.node >= 0]} for grid in grids
    )
    return _distinct(chosen), [named - own for own in running]


def with_all_running(grid: Grid, columns: Columns | None) -> Grid:
    """A unit that only some points put in service can be lost too."""
    if columns is None or (grid.units.node[columns.switched] >= 0).all():
        return grid
    rows = np.flatnonzero(grid.circuit.injections.is_unit)[columns.switched]
    return to_grid(
        changed(grid.circuit, Change(in_service=(rows, np.ones(len(rows), bool)))), has_no_state=True
    )


def _in_any(checkers: Sequence[_Checker], name: str, place: str) -> str:
    for checked in checkers[1:]:
        with suppress(InputError):
            return checked([name], place)[0]
    return checkers[0]([name], place)[0]


def _hidden(grid: Grid) -> list[str]:
    """The branches in service that lie within a node."""
    return [branch.element for branch in grid.idle if branch.reason in ("merged", "internal")]


def _branches(grid: Grid) -> list[Outage]:
    # An xward's edge leads to its inner source; it is no branch of the grid.
    edges = [element for element in grid.branches.element if not element.startswith("xward:")]
    return [(element,) for element in (*edges, *_hidden(grid))]


def _generators(grid: Grid) -> list[Outage]:
    return [(element,) for element in grid.units.element[grid.units.is_generator & (grid.units.node >= 0)]]


def _distinct(chosen: list[Outage]) -> list[Outage]:
    """The first of the outages that have the same elements."""
    first: dict[frozenset[str], Outage] = {}
    for outage in chosen:
        first.setdefault(frozenset(outage), outage)
    return list(first.values())


def _named(
    grids: Sequence[Grid], elements: Any, table_format: TableFormat | None
) -> list[tuple[Iterable[str], str]]:
    """The names in each outage, with its place. A name may hold a comma or a plus sign."""

    def is_known(name: object, place: str = "elements") -> bool:
        return any(grid.circuit.find(name, place) for grid in grids)

    def parts(item: Any, place: str) -> tuple[Iterable[str], str]:
        if isinstance(item, list | tuple):
            return item, place
        return [item] if is_known(item, place) else str(item).split("+"), place

    if isinstance(elements, str) and not elements.strip(", "):
        raise InputError("elements is empty. Name at least one, or leave it out for every branch.")
    if isinstance(elements, str) and not os.path.exists(elements):
        if is_known(elements):
            elements = [elements]
        elif ":" in elements[2:] or any(map(is_known, re.split("[,+]", elements))):
            elements = [item for item in elements.split(",") if item.strip()]
    if isinstance(elements, str | os.PathLike):
        table = read_table(elements, required=("element",), text=("element",), table_format=table_format)
        return [parts(name, table.place(row, "element")) for row, name in enumerate(table.labels("element"))]
    return [parts(item, f"elements, item {position}") for position, item in enumerate(elements, 1)]


def _checker(grid: Grid) -> _Checker:
    tables = {element.partition(":")[0] for element in grid.units.element}
    branches = {element for (element,) in _branches(grid)}

    def checked(names: Iterable[str], place: str) -> Outage:
        outage = tuple(dict.fromkeys(each for name in names for each in grid.circuit.find_each(name, place)))
        for element in (own for own in outage if own not in branches):
            if element_key(element).partition(":")[0] not in tables:
                grid.edges_of(element, place)
            elif grid.units.node[grid.unit_of(element, place)] < 0:
                raise InputError(f"{place}: {element} is out of service or unsupplied. Name one that runs.")
        return outage

    return checked


def outage_of(grid: Grid, elements: str | Iterable[str], place: str) -> Outage:
    """One outage, from "line:1+gen:2" or a list."""
    names = [elements] if isinstance(elements, str) or not isinstance(elements, Iterable) else list(elements)
    if not names:
        raise InputError(f"{place} is empty. Name at least one element.")
    return _checker(grid)(names, place)
