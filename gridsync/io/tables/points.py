"""Operating points: a table of injections, checked against a grid."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base.arrays import Floats, Ints, add_up
from gridsync.io.tables.layout import LABEL_HEADERS, normalise
from gridsync.io.tables.numbers import parse
from gridsync.io.tables.series import read_series
from gridsync.io.tables.table import Column, Table, TableFormat, TableSource, format_or_default
from gridsync.io.tables.targets import Targets
from gridsync.io.tables.times import DATE, DateOrder, readings
from gridsync.model.change import Change
from gridsync.model.circuit import Circuit, Injections
from gridsync.model.grid import Grid
from gridsync.model.roles import Roles

_LARGEST = 1e15
_MISTYPED_ELEMENT = re.compile(r"(bus|load|gen|sgen|storage)[\W_]*(\d+)(?:\D.*)?")


@dataclass(frozen=True, eq=False)
class Columns:
    """What the columns of a matrix of points set, in the order of these fields. The last is the scale."""

    units: Ints  # their P
    nodes: Ints
    reactive: Ints  # the Q of units
    switched: Ints  # whether units are in service, as 1 or 0
    scaled: Ints  # a factor on the P and Q of units

    @property
    def identity(self) -> tuple[Ints, ...]:
        """What a checkpoint is held to. The first release knew only P."""
        later = self.reactive, self.switched, self.scaled
        return self.units, self.nodes, *(later if any(map(len, later)) else ())

    @cached_property
    def _spans(self) -> list[slice]:
        ends = accumulate(map(len, (self.units, self.nodes, self.reactive, self.switched, self.scaled)))
        return [slice(*pair) for pair in pairwise([0, *ends])]

    def change(self, roles: Roles, circuit: Circuit, point: Floats) -> Change:
        """A point as a change of the circuit that the columns were read for, or of one with more elements."""
        scale, units, is_dc = float(point[-1]), circuit.injections, circuit.power_flow == "dc"
        p, wanted, q, flags, factors = (point[span] for span in self._spans)
        rows, gain = units.is_unit.nonzero()[0], None
        if len(factors):
            gain = np.full(len(units), scale)
            gain[rows[self.scaled]] *= factors
        change = Change(
            in_service=(rows[self.switched], flags != 0) if len(flags) else None,
            p_mw=(rows[self.units], p),
            q_mvar=(rows[self.reactive], q) if len(q) else None,
            gain=scale if gain is None else gain,
            # In the DC power flow the conductance of a shunt is an injection like any other.
            shunt_gain=scale if is_dc else 1.0,
        )
        if not len(self.nodes):
            return change
        terminal = roles.topology.first_terminal[self.nodes]
        given = roles.at_nodes((units.gain * units.nominal.real)[roles.rows])
        if circuit.kind == "graph" and len(units) == len(circuit.terminal_name):
            return replace(change, p_mw=(terminal, wanted / units.gain[terminal]))
        given -= is_dc * circuit.base_mva * add_up(len(given), roles.topology.node, circuit.shunt.real)
        rest = scale * (wanted - given[self.nodes])
        extra = Injections.of(np.full(len(rest), "", object), terminal=terminal, nominal=rest, is_unit=False)
        return replace(change, injections=extra)


@dataclass(frozen=True, eq=False)
class Points:
    labels: list[Any]
    columns: Columns
    values: Floats  # one row a point
    warnings: tuple[str, ...]
    dates: DateOrder | None = None  # for `as_times`


def read_points(source: TableSource, grid: Grid, table_format: TableFormat | None = None) -> Points:
    table_format = format_or_default(table_format)
    table, labels, are_results = read_series(source, ("scale", *_names(grid, source)), table_format)
    _check_label_header(table, grid, labels)
    targets = Targets(table, grid, are_results)
    chosen = units, nodes, reactive, switched, scaled = targets.chosen()
    powers = [*units.values(), *nodes.values(), *reactive.values()]
    named: list[Column] = [*scaled.values(), "scale"]
    factors = [
        table.numbers(column) if column != "scale" or column in table else np.ones(len(table))
        for column in named
    ]
    for column, factor in zip(named, factors, strict=True):
        table.refuse(
            (factor < 0) | (factor > _LARGEST), column, "Give a factor of zero or more, such as 1.1."
        )
    flags = [targets.flags[unit] for unit in switched]
    values: Floats = np.column_stack([table.matrix(powers), *flags, *factors])
    if max(values.max(), -values.min()) > _LARGEST:
        for column, numbers in zip(powers, values.T, strict=False):
            table.refuse(np.abs(numbers) > _LARGEST, column, "Give the power in MW.")
    values[:, : len(powers)] *= [targets.factor[column] for column in powers]
    columns = Columns(*(np.array(list(part), np.int64) for part in chosen))
    warnings = (*table.warnings, *targets.warnings, *_label_warnings(table, labels, table_format.dates))
    return Points(labels, columns, values, warnings, table_format.dates)


def _names(grid: Grid, source: TableSource) -> list[str]:
    """Those of the units, or of a graph's nodes. In a file, numbers would make any row look like a header."""
    if grid.kind != "graph":
        names = {normalise(name) for name in set(grid.units.name)} - {"", *LABEL_HEADERS}
    elif isinstance(source, pd.DataFrame):
        return [normalise(name) for name in grid.buses.id]
    else:
        names = {normalise(name) for name in grid.buses.id}
    return [name for name in names if parse(name, ".") is None]


def _label_warnings(table: Table, labels: list[Any], dates: DateOrder | None) -> Iterator[str]:
    if isinstance(labels[0], str) and DATE.match(labels[0]) and len(ways := readings(labels, dates)) == 2:
        at = int((ways[0] != ways[1]).argmax())
        one, other = (f"{way[at].day} {way[at].month_name()}" for way in ways)
        yield (
            f"{table.name}: is {labels[at]} on {one} or on {other}? Give --dates dmy for the first or "
            "--dates mdy for the second. Until then the points are labels and not times."
        )
    header = normalise(table.typed_headers[0])
    if header not in ("", *LABEL_HEADERS) and (numbers := _as_numbers(labels)) and sorted(numbers) != numbers:
        yield (
            f"{table.place(column=0)}: these numbers are taken for labels. If they are MW, name their "
            "element, as in load:3. If not, call the column point."
        )


def _as_numbers(labels: list[Any]) -> list[float]:
    """Nothing unless all are numbers."""
    numbers = []
    for label in labels:
        if (number := parse(str(label).replace(",", "."), ".")) is None:
            return []
        numbers.append(number)
    return numbers


def _check_label_header(table: Table, grid: Grid, labels: list[Any]) -> None:
    """A first column that was meant to set something must not pass for the labels."""
    header = normalise(table.typed_headers[0])
    if element := _MISTYPED_ELEMENT.fullmatch(header):
        meant = ":".join(element.groups())
    elif header.startswith("scale") or get_close_matches(header, ["scale"], cutoff=0.8):
        meant = "scale"
    elif grid.kind == "graph" and header in map(str, grid.buses.id):
        meant = f"bus:{header}"
    elif not (meant := _close_name(table.typed_headers[0], grid) if _as_numbers(labels) else ""):
        return
    raise table.error(
        f"this column is not known. Did you mean {meant}? If it holds the labels, call it point.", column=0
    )


def _close_name(typed: str, grid: Grid) -> str:
    """The unit or bus whose name a header has, or nearly has."""
    if grid.kind == "graph" or normalise(typed) in ("", *LABEL_HEADERS):
        return ""
    names = {name.lower(): f"bus:{name}" for name in grid.buses.name}
    names |= {name.lower(): name for name in grid.units.name}
    close = get_close_matches(typed.lower()[:80], [name for name in names if not name.isdecimal()], 1, 0.8)
    return names[close[0]] if close else ""
