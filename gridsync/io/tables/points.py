"""Operating points: a table of injections, checked against a grid."""

import re
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base.arrays import Floats, Ints, add_up
from gridsync.io.tables.layout import normalise
from gridsync.io.tables.numbers import parse
from gridsync.io.tables.table import Column, Table, TableFormat, TableSource, read_table
from gridsync.io.tables.targets import Targets
from gridsync.model.change import Change
from gridsync.model.circuit import Circuit, Injections
from gridsync.model.grid import Grid
from gridsync.model.roles import Roles

_MISTYPED_ELEMENT = re.compile(r"(bus|load|gen|sgen|storage)[\W_]*(\d+)(?:\D.*)?")


@dataclass(frozen=True, eq=False)
class Columns:
    """What the columns of a matrix of points set, in the order of these fields. The last is the scale."""

    units: Ints  # their P
    nodes: Ints
    reactive: Ints  # the Q of units
    switched: Ints  # whether units are in service, as 1 or 0

    @property
    def identity(self) -> tuple[Ints, ...]:
        """What a checkpoint is held to. The first release knew only P."""
        later = (self.reactive, self.switched) if len(self.reactive) or len(self.switched) else ()
        return self.units, self.nodes, *later

    def change(self, roles: Roles, circuit: Circuit, point: Floats) -> Change:
        """A point as a change of the circuit that the columns were read for, or of one with more elements."""
        scale, units, is_dc = float(point[-1]), circuit.injections, circuit.power_flow == "dc"
        rows, first_node = units.is_unit.nonzero()[0], len(self.units)
        first_q, first_flag = first_node + len(self.nodes), len(point) - 1 - len(self.switched)
        change = Change(
            in_service=(rows[self.switched], point[first_flag:-1] != 0) if len(self.switched) else None,
            p_mw=(rows[self.units], point[:first_node]),
            q_mvar=(rows[self.reactive], point[first_q:first_flag]) if len(self.reactive) else None,
            gain=scale,
            # In the DC power flow the conductance of a shunt is an injection like any other.
            shunt_gain=scale if is_dc else 1.0,
        )
        if not len(self.nodes):
            return change
        terminal, wanted = roles.topology.first_terminal[self.nodes], point[first_node:first_q]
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
    targets = Targets(table, grid)
    units, nodes, reactive, switched = targets.chosen()
    powers = [*units.values(), *nodes.values(), *reactive.values()]
    scale = table.numbers("scale") if "scale" in table else np.ones(len(table))
    table.refuse(scale < 0, "scale", "Give a factor of zero or more.")
    flags = [targets.flags[unit] for unit in switched]
    values: Floats = np.column_stack([table.matrix(powers), *flags, scale])
    if np.abs(values).max() > 1e15:
        named: list[Column] = [*powers, *switched.values(), "scale"]
        for column, numbers in zip(named, values.T, strict=True):
            table.refuse(np.abs(numbers) > 1e15, column, "Give the power in MW.")
    values[:, : len(powers)] *= [targets.factor[column] for column in powers]
    labels = table.cells(0) if isinstance(source, pd.DataFrame) else table.labels(0)
    columns = Columns(*(np.array(list(part), np.int64) for part in (units, nodes, reactive, switched)))
    return Points(labels, columns, values, (*table.warnings, *targets.warnings))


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
