"""Operating points: a table of injections, checked against a grid."""

import re
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base.arrays import Floats, Ints, add_up
from gridsync.base.errors import did_you_mean
from gridsync.io.tables.layout import normalise
from gridsync.io.tables.numbers import parse
from gridsync.io.tables.table import Column, Table, TableFormat, TableSource, read_table
from gridsync.model.change import Change
from gridsync.model.circuit import Circuit, Injections
from gridsync.model.grid import Grid
from gridsync.model.roles import Roles

_MISTYPED_ELEMENT = re.compile(r"(bus|load|gen|sgen|storage)[\W_]*(\d+)(?:\D.*)?")


@dataclass(frozen=True, eq=False)
class Columns:
    """What the columns of a matrix of points set: first units, then nodes, and last the scale."""

    units: Ints
    nodes: Ints

    def change(self, roles: Roles, circuit: Circuit, point: Floats) -> Change:
        """A point as a change of the circuit that the columns were read for, or of one with more elements."""
        count, scale, units = len(self.units), float(point[-1]), circuit.injections
        rows, is_dc = np.flatnonzero(units.is_unit)[self.units], circuit.power_flow == "dc"
        # In the DC power flow the conductance of a shunt is an injection like any other.
        change = Change(p_mw=(rows, point[:count]), gain=scale, shunt_gain=scale if is_dc else 1.0)
        if not len(self.nodes):
            return change
        terminal, wanted = roles.topology.first_terminal[self.nodes], point[count:-1]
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


def read_points(source: TableSource, grid: Grid, table_format: TableFormat | None = None) -> Points:
    known = ("scale", *_node_headers(grid, source))
    table = read_table(source, optional=known, wide=True, what="points", table_format=table_format)
    _check_label_header(table, grid)
    units, nodes, idle = _targets(table, grid)
    columns = [*units.values(), *nodes.values()]
    scale = table.numbers("scale") if "scale" in table else np.ones(len(table))
    table.refuse(scale < 0, "scale", "Give a factor of zero or more.")
    values = np.column_stack([table.matrix(columns), scale])
    if np.abs(values).max() > 1e15:
        named: list[Column] = [*columns, "scale"]
        for column, numbers in zip(named, values.T, strict=True):
            table.refuse(np.abs(numbers) > 1e15, column, "Give the power in MW.")
    warnings = list(table.warnings)
    if idle:
        warnings.append(
            f"{table.name}: columns of units that are out of service, unsupplied or scaled by 0 have no "
            f"effect: {len(idle):,}, the first being {idle[0]}."
        )
    labels = table.cells(0) if isinstance(source, pd.DataFrame) else table.labels(0)
    targets = Columns(np.array(list(units), dtype=np.int64), np.array(list(nodes), dtype=np.int64))
    return Points(labels, targets, values, tuple(warnings))


def _node_headers(grid: Grid, source: TableSource) -> list[str]:
    """A plain graph's names. In a file, those that are numbers would make any row look like the header."""
    names = [normalise(name) for name in grid.buses.id] if grid.kind == "graph" else []
    if isinstance(source, pd.DataFrame):
        return names
    return [name for name in names if parse(name, ".") is None]


def _check_label_header(table: Table, grid: Grid) -> None:
    """A first column that was meant to set something must not pass for the labels."""
    header = normalise(table.typed_headers[0])
    if element := _MISTYPED_ELEMENT.fullmatch(header):
        meant = ":".join(element.groups())
    elif header.startswith("scale") or get_close_matches(header, ["scale"], cutoff=0.8):
        meant = "scale"
    elif grid.kind == "graph" and header in map(str, grid.buses.id):
        meant = f"bus:{header}"
    else:
        return
    raise table.error(
        f"this column is not known. Did you mean {meant}? If it holds the labels, call it point.", column=0
    )


def _targets(table: Table, grid: Grid) -> tuple[dict[int, int], dict[int, int], list[str]]:
    """The column of each unit and of each node that is set, and the headers that change nothing."""
    units: dict[int, int] = {}
    nodes: dict[int, int] = {}
    idle = []
    names = {normalise(name) for name in grid.buses.id} if grid.kind == "graph" else set()
    for column, (header, typed) in enumerate(zip(table.headers, table.typed_headers, strict=True)):
        if header in ("", "scale"):
            continue
        place = table.place(column=column)
        if ":" not in header and header not in names and (advice := did_you_mean(header, ["scale"])):
            raise table.error(f"this column is not known.{advice}", column=column)
        if header.startswith("bus:") or grid.kind == "graph":
            node = grid.node_of(typed, place)
            if node in nodes:
                first = table.typed_headers[nodes[node]]
                raise table.error(f"this bus and {first} are one node. Keep one of them.", column=column)
            nodes[node] = column
        else:
            unit = grid.unit_of(typed, place)
            if grid.units.node[unit] >= 0 and grid.units.gain[unit] != 0:
                units[unit] = column
            else:
                table.numbers(column)
                idle.append(typed)
    for unit, column in units.items():
        if grid.units.node[unit] in nodes:
            bus = table.typed_headers[nodes[grid.units.node[unit]]]
            raise table.error(
                f"{bus} sets the whole injection of this unit's bus. Keep one of them.", column=column
            )
    return units, nodes, idle
