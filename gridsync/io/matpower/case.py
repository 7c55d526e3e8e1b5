"""A MATPOWER case as its file gives it, and the names of its columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from gridsync.base import limits
from gridsync.base.arrays import Floats
from gridsync.base.errors import InputError, check_number
from gridsync.model.circuit import listed

# The columns that are read, counted from 0.
Bus = IntEnum("Bus", "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV", start=0)
Gen = IntEnum("Gen", "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN", start=0)
Branch = IntEnum("Branch", "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS", start=0)
DcLine = IntEnum(
    "DcLine", "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1", start=0
)
BusType = IntEnum("BusType", "PQ PV REF NONE")

WIDTHS = {"bus": len(Bus), "gen": len(Gen), "branch": len(Branch), "dcline": len(DcLine)}
_CONVERTER_FUELS = ("wind", "solar", "ess", "storage")
# Fields that have no bearing on a power flow.
_BESIDE_THE_POINT = "version gencost dclinecost areas reserves if softlims order et success iterations f"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Case:
    """The matrices of a case, read-only and in MATPOWER's own units."""

    name: str
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    dcline: Floats = field(default_factory=lambda: np.empty((0, len(DcLine))))
    f_hz: float | None = None
    bus_names: tuple[str, ...] = ()
    converter_rows: tuple[int, ...] = ()  # the generators, from 0, whose fuel says they are no machines
    lines: Mapping[str, list[int]] = field(default_factory=dict)  # the line of the file that has each row
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for table in WIDTHS:
            matrix = np.array(getattr(self, table), dtype=float)
            matrix.flags.writeable = False
            object.__setattr__(self, table, matrix)

    def place(self, table: str, row: int) -> str:
        """Where a row, counted from 0, stands in the file."""
        lines = self.lines.get(table, ())
        line = f", line {lines[row]}" if row < len(lines) else ""
        return f"{self.name}{line}: row {row + 1} of {table}"


def case_from_fields(name: str, fields: Mapping[str, Any], lines: Mapping[str, list[int]]) -> Case:
    """The case in the fields of `mpc`: 2-D arrays, text, lists of cells, or None for anything else."""
    if isinstance(fields.get("bus3p"), np.ndarray) and fields["bus3p"].size:
        raise InputError(f"{name}: the three-phase part in mpc.bus3p is not read. Give a balanced case.")
    matrices = {}
    for table, width in WIDTHS.items():
        matrix = fields.get(table, np.empty((0, 0)) if table == "dcline" else None)
        if not isinstance(matrix, np.ndarray):
            raise InputError(
                f"{name} has no matrix mpc.{table}. Give a MATPOWER case with baseMVA, bus, gen and branch."
            )
        if matrix.size and matrix.shape[1] < width:
            line = f", line {lines[table][0]}" if lines.get(table) else ""
            raise InputError(
                f"{name}{line}: mpc.{table} has {matrix.shape[1]} columns. Give at least {width}."
            )
        matrices[table] = matrix if matrix.size else np.empty((0, width))
    limits.check_limit(limits.NODES, len(matrices["bus"]), name)

    used = {*WIDTHS, "baseMVA", "freq", *_BESIDE_THE_POINT.split()}
    unused = [
        f"mpc.{key}"
        for key, value in fields.items()
        if key.partition(".")[0] not in used and isinstance(value, np.ndarray) and value.any()
    ]
    fuels = _texts(fields.get("genfuel"), len(matrices["gen"]))
    return Case(
        name=name,
        base_mva=_positive(name, fields, "baseMVA"),
        f_hz=_positive(name, fields, "freq") if "freq" in fields else None,
        bus_names=_texts(fields.get("bus_name"), len(matrices["bus"])),
        converter_rows=tuple(row for row, fuel in enumerate(fuels) if fuel.lower() in _CONVERTER_FUELS),
        lines=lines,
        warnings=(f"These fields of the case are not used: {listed(unused)}.",) if unused else (),
        **matrices,
    )


def _positive(name: str, fields: Mapping[str, Any], key: str) -> float:
    value = fields.get(key)
    if not isinstance(value, np.ndarray) or value.size != 1:
        raise InputError(f"{name} has no single number in mpc.{key}. Give one.")
    return check_number(f"{name}: mpc.{key}", value.item(), above=0)


def _texts(cells: object, count: int) -> tuple[str, ...]:
    """One text a row, or none where the cells do not line up with the rows."""
    if not isinstance(cells, list) or len(cells) != count:
        return ()
    return tuple(cell.strip() if isinstance(cell, str) else "" for cell in cells)
