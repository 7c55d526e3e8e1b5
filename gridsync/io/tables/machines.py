"""A user's table of machines: ratings, inertia constants, transient reactances and dampings."""

import math

import numpy as np

from gridsync.base.arrays import Ints
from gridsync.io.tables.table import Table, TableFormat, TableSource, read_table
from gridsync.model.grid import Grid
from gridsync.swing.machines import CONSTANTS, MachineTable

# `gridsync machines` writes these for the reader's sake.
_LABELS = ("name", "bus", "p_mw", "estimated")
_SMALLEST, _LARGEST = 1e-9, 1e12


def read_machines(source: TableSource, grid: Grid, table_format: TableFormat | None = None) -> MachineTable:
    """Read and check a machine table. Rows, columns and cells may be missing."""
    table = read_table(
        source,
        required=("element",),
        optional=(*CONSTANTS, *_LABELS),
        text=("element", "name", "bus", "estimated"),
        what="machine table",
        table_format=table_format,
    )
    if not any(column in table for column in CONSTANTS):
        raise table.error(f"it holds no machine data. Add one of the columns {', '.join(CONSTANTS)}.")
    unit = _units(table, grid)
    columns = [table.numbers(column, default=math.nan, infinite=column == "h_s") for column in CONSTANTS]
    rating, inertia, reactance, damping = columns
    table.refuse(rating <= 0, "sn_mva", "Give a rating above zero.")
    table.refuse(inertia < 0, "h_s", "Give an inertia above zero, inf for an infinite bus, or 0 for none.")
    table.refuse(
        (reactance < 0) | ((reactance == 0) & ~np.isinf(inertia) & (inertia != 0)),
        "xd_pu",
        "Give a reactance above zero. Only an infinite bus, with h_s = inf, may have 0.",
    )
    table.refuse(damping < 0, "d_pu", "Give a damping of zero or more.")
    for column, values in zip(CONSTANTS, columns, strict=True):
        absurd = np.isfinite(values) & (values != 0) & ((values < _SMALLEST) | (values > _LARGEST))
        table.refuse(absurd, column, f"Give a number from {_SMALLEST:g} to {_LARGEST:g}.")
    marks = table.labels("estimated", default="") if "estimated" in table else [""] * len(table)
    return MachineTable(
        unit=unit,
        values=np.column_stack(columns),
        marked=np.array([[column in mark for column in CONSTANTS] for mark in marks]),
        warnings=table.warnings,
    )


def _units(table: Table, grid: Grid) -> Ints:
    units: dict[int, None] = {}
    for row, element in enumerate(table.labels("element")):
        unit = grid.unit_of(element, table.place(row, "element"))
        if not grid.units.is_generator[unit]:
            raise table.error(f"{element} is no generator. Name a gen, sgen or ext_grid.", row, "element")
        if unit in units:
            raise table.error(f"{element} has a row already. Keep one of them.", row, "element")
        units[unit] = None
    return np.array(list(units), dtype=np.int64)
