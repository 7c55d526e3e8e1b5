"""A PSS/E case as a Grid."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gridsync.ac.conversion import is_abnormal, to_grid
from gridsync.base.arrays import Floats
from gridsync.io import files
from gridsync.io.psse.fields import read_text
from gridsync.io.psse.meaning import circuit_of
from gridsync.io.psse.raw import parse_raw
from gridsync.io.psse.rawx import parse_rawx
from gridsync.io.stored import compared
from gridsync.model.circuit import Circuit, PowerFlow, listed
from gridsync.model.grid import Grid


def read_psse(path: files.PathLike, *, power_flow: PowerFlow = "ac", encoding: str | None = None) -> Grid:
    """The Grid of a RAW or RAWX file."""
    circuit = read_circuit(path, power_flow=power_flow, encoding=encoding)
    assert circuit.start is not None
    stored = circuit.start[: len(circuit.buses.id)]
    grid = to_grid(circuit)
    if not _is_normal(grid) and (held := _kept_at_limits(circuit, np.abs(stored))):
        grid = other if _is_normal(other := to_grid(held)) else grid
    return compared(grid, np.abs(stored), np.angle(stored, deg=True), may_be_start=True)


def read_circuit(
    path: files.PathLike, *, power_flow: PowerFlow = "ac", encoding: str | None = None
) -> Circuit:
    text, assumed = read_text(path, encoding)
    is_json = text[:4096].lstrip().startswith("{")
    case = (parse_rawx if is_json else parse_raw)(text, Path(path).name)
    if assumed and not all(map(str.isascii, case["bus"].fields("name"))):
        case = replace(case, warnings=(*assumed, *case.warnings))
    with np.errstate(all="ignore"):
        return circuit_of(case, power_flow)


def _is_normal(grid: Grid) -> bool:
    return grid.ac is not None and not is_abnormal(np.abs(grid.ac.voltage))


def _kept_at_limits(circuit: Circuit, stored_pu: Floats) -> Circuit | None:
    """The circuit with fixed Q where the file has a unit at a limit, and its remote bus off the set point.

    A Grid rests on the power flow without limits, in which a small unit would go to any voltage for that bus.
    """
    units = circuit.injections
    at_limit = np.minimum(units.max_q_mvar - units.nominal.imag, units.nominal.imag - units.min_q_mvar) < 0.01
    misses = np.abs(stored_pu[units.regulated] - units.vm_pu) > 1e-3
    if not (
        spent := units.in_service & units.is_generator & (units.regulated >= 0) & at_limit & misses
    ).any():
        return None
    warning = (
        "Kept at their stored reactive limits, as no normal state lets them hold the buses that they "
        f"regulate: {listed(units.element[spent])}."
    )
    units = units.edited(
        vm_pu=np.where(spent, np.nan, units.vm_pu), regulated=np.where(spent, -1, units.regulated)
    )
    return circuit.edited(injections=units, warnings=(*circuit.warnings, warning))
