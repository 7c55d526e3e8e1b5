"""Which outages are screened."""

import itertools
import os
from collections.abc import Iterable, Iterator
from typing import Any

from gridsync.base import limits
from gridsync.base.errors import InputError
from gridsync.io.tables.table import TableFormat, read_table
from gridsync.model.circuit import element_key
from gridsync.model.grid import Grid
from gridsync.studies.shared_options import Elements

Outage = tuple[str, ...]  # the elements that go out together


def choose(
    grid: Grid, elements: Elements, *, generators: bool, pairs: bool, table_format: TableFormat | None
) -> list[Outage]:
    """The outages that were asked for, each checked."""
    if elements is None:
        # An xward's edge leads to its inner source; it is no branch of the grid.
        branches = [element for element in grid.branches.element if not element.startswith("xward:")]
        branches += [branch.element for branch in grid.idle if branch.reason in ("merged", "internal")]
        chosen: list[Outage] = [(element,) for element in branches]
    else:
        chosen = list(_checked(grid, _named(elements, table_format)))
    if generators:
        chosen += [
            (element,) for element in grid.units.element[grid.units.is_generator & (grid.units.node >= 0)]
        ]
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


def _distinct(chosen: list[Outage]) -> list[Outage]:
    """The first of the outages that have the same elements."""
    first: dict[frozenset[str], Outage] = {}
    for outage in chosen:
        first.setdefault(frozenset(outage), outage)
    return list(first.values())


def _named(elements: Any, table_format: TableFormat | None) -> list[tuple[Iterable[str], str]]:
    if isinstance(elements, str) and ":" in elements[2:] and not os.path.exists(elements):
        elements = [item for item in elements.split(",") if item.strip()]
    if isinstance(elements, str | os.PathLike):
        table = read_table(elements, required=("element",), text=("element",), table_format=table_format)
        return [
            (name.split("+"), table.place(row, "element")) for row, name in enumerate(table.labels("element"))
        ]
    return [
        (item if isinstance(item, list | tuple) else str(item).split("+"), f"elements, item {position}")
        for position, item in enumerate(elements, 1)
    ]


def _checked(grid: Grid, named: list[tuple[Iterable[str], str]]) -> Iterator[Outage]:
    tables = {element.partition(":")[0] for element in grid.units.element}
    hidden = {branch.element for branch in grid.idle if branch.reason in ("merged", "internal")}
    for names, place in named:
        outage = tuple(dict.fromkeys(map(element_key, names)))
        for element in outage:
            if element.partition(":")[0] not in tables:
                if element not in hidden:
                    grid.edges_of(element, place)
            elif grid.units.node[grid.unit_of(element, place)] < 0:
                raise InputError(f"{place}: {element} is out of service or unsupplied. Name one that runs.")
        yield outage


def outage_of(grid: Grid, elements: str | Iterable[str], place: str) -> Outage:
    """One outage, from "line:1+gen:2" or a list."""
    names = [elements] if isinstance(elements, str) or not isinstance(elements, Iterable) else list(elements)
    if not names:
        raise InputError(f"{place} is empty. Name at least one element.")
    return next(_checked(grid, [([part for name in names for part in str(name).split("+")], place)]))
