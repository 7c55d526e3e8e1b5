"""A PSS/E case as a Grid."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gridsync.ac.conversion import to_grid
from gridsync.io import files
from gridsync.io.psse.fields import read_text
from gridsync.io.psse.meaning import circuit_of
from gridsync.io.psse.raw import parse_raw
from gridsync.io.psse.rawx import parse_rawx
from gridsync.io.stored import compared
from gridsync.model.circuit import Circuit, PowerFlow
from gridsync.model.grid import Grid


def read_psse(path: files.PathLike, *, power_flow: PowerFlow = "ac", encoding: str | None = None) -> Grid:
    """The Grid of a RAW or RAWX file."""
    circuit = read_circuit(path, power_flow=power_flow, encoding=encoding)
    assert circuit.start is not None
    stored = circuit.start[: len(circuit.buses.id)]
    return compared(to_grid(circuit), np.abs(stored), np.angle(stored, deg=True), may_be_start=True)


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
