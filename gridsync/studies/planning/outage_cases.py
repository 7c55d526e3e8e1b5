"""Which outages are screened, and the row of each."""

import itertools
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridsync.base import limits
from gridsync.base.arrays import Floats
from gridsync.base.errors import InputError, SolverError
from gridsync.io.tables.table import TableFormat, read_table
from gridsync.model.balance import Balance, Suppliers, balanced, shares, suppliers
from gridsync.model.grid import Grid, element_key
from gridsync.runner import Row
from gridsync.studies.planning.rows import attempt, expect_solves, main_parts, row_of, solved, unsupplied
from gridsync.studies.shared_options import Elements
from gridsync.sync.critical import TIE
from gridsync.sync.cuts import loop_labels, may_cut
from gridsync.sync.network import Network, islands, prepare, solve, without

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


@dataclass(frozen=True, eq=False)
class Screening:
    """Outages as changes of the base case's arrays, with its voltages and losses held."""

    grid: Grid
    coupling: float
    balance: Balance
    count: int

    @cached_property
    def network(self) -> Network:
        expect_solves(self.grid, self.count)
        return prepare(self.grid)

    @cached_property
    def labels(self) -> list[int]:
        return loop_labels(self.network)

    @cached_property
    def buses(self) -> Floats:
        node = self.grid.buses.node
        return np.bincount(node[node >= 0], minlength=self.grid.n_nodes).astype(float)

    @cached_property
    def supply(self) -> Suppliers:
        return suppliers(self.grid)

    @cached_property
    def unit_elements(self) -> set[str]:
        return set(self.grid.units.element)

    @cached_property
    def internal(self) -> set[str]:
        return {branch.element for branch in self.grid.idle if branch.reason == "internal"}

    def row(self, outage: Outage) -> Row:
        grid = self.grid
        units = tuple(grid.unit_of(element, "outage") for element in outage if element in self.unit_elements)
        branches = [
            element
            for element in outage
            if element not in self.unit_elements and element not in self.internal
        ]
        edges = [edge for element in branches for edge in grid.edges_of(element, "outage")]
        may_split = may_cut(self.labels, edges)
        if not (units or may_split):
            return self._whole(edges, grid.p) | {"cut_off_mw": 0.0}

        w = self._couplings(edges)
        p, before = grid.p.copy(), self.network.forest.island
        for unit in units:
            p[grid.units.node[unit]] -= grid.units.p_mw[unit]
        supply = suppliers(grid, without=units) if units else self.supply
        island = islands(grid, w) if may_split else before
        # Of equal parts, the one with the slack is the main one.
        main = main_parts(before, island, self.buses + 1e-3 * supply.slack / grid.n_nodes)
        share = shares(supply, island, self.balance)
        dead = (np.bincount(island, share) == 0)[island]
        if (dead & main).any():
            return unsupplied(int(self.buses[dead].sum())) | {"cut_off_mw": abs(float(p[dead].sum()))}
        cut_off = np.abs(np.bincount(island, p * ~main)).sum()
        p = balanced(p * main, island, share)[0]
        row = (
            self._whole(edges, p)
            if main.all()
            else solved(prepare(grid, w * main[grid.tail]), p, self.coupling)
        )
        if self.buses[~main].any():
            return row | {"status": "islanded", "cut_off_mw": float(cut_off)}
        return row | {"cut_off_mw": 0.0}

    def _couplings(self, edges: list[int]) -> Floats:
        w = self.grid.w.copy()
        w[edges] = 0.0
        return w

    def _whole(self, edges: list[int], p: Floats) -> Row:
        """An outage that splits nothing is solved on the base case's blocks, unless a new bridge decides."""
        if not edges:
            return solved(self.network, p, self.coupling)
        with suppress(SolverError):
            solution = solve(without(self.network, edges), p, [self.coupling], every_block=False)
            limits, touched = solution.limits, self.network.forest.block[edges].tolist()
            deciding = [block for block in touched if limits.k[block] >= (1 - TIE) * solution.k_c2_meshed]
            if not any(may_cut(self.labels, [*edges, limits.critical_edge[block]]) for block in deciding):
                return row_of(solution, self.coupling)
        return solved(prepare(self.grid, self._couplings(edges)), p, self.coupling)


def outage_rows(screening: Screening, outages: list[Outage]) -> list[Row]:
    return [attempt(screening.row, outage) for outage in outages]
