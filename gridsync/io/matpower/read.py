"""A MATPOWER case as a Grid."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gridsync.ac.conversion import to_grid
from gridsync.base.errors import InputError
from gridsync.io import files
from gridsync.io.matpower.case import Bus, Case, case_from_fields
from gridsync.io.matpower.m_file import parse_m
from gridsync.io.matpower.mat_file import parse_mat
from gridsync.io.matpower.meaning import circuit_of
from gridsync.io.stored import compared
from gridsync.model.circuit import PowerFlow, check_power_flow
from gridsync.model.grid import Grid


def read_matpower(path: files.PathLike, *, power_flow: PowerFlow = "ac") -> Grid:
    """The Grid of a .m or .mat file."""
    check_power_flow(power_flow)
    return from_case(read_case(path), power_flow=power_flow)


def from_dict(ppc: Mapping[Any, Any], *, power_flow: PowerFlow = "ac") -> Grid:
    """The Grid of a PYPOWER case, which is not changed."""
    fields = {str(key): _field(value) for key, value in ppc.items() if key not in ("internal", "userfcn")}
    return from_case(case_from_fields("PYPOWER case", fields, {}), power_flow=power_flow)


def _field(value: Any) -> Any:
    """Numbers as a matrix, and text as a list."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "OU" and all(isinstance(item, str) for item in array.flat):
            return array.ravel().tolist()
        # Older versions of pandapower keep real numbers in complex matrices.
        array = array.real if array.dtype.kind == "c" and not array.imag.any() else array
        return np.atleast_2d(array).astype(float) if array.ndim <= 2 and array.dtype.kind != "c" else None
    except (OverflowError, TypeError, ValueError):
        return None


def from_case(case: Case, *, power_flow: PowerFlow = "ac") -> Grid:
    with np.errstate(all="ignore"):
        circuit = circuit_of(case, power_flow)
    # Published cases, such as those of PEGASE, have start values from other settings of their shifters.
    shifters = circuit.links.tail[circuit.links.shift != 0]
    vm, va = case.bus[:, Bus.VM], case.bus[:, Bus.VA]
    return compared(to_grid(circuit, source=case), vm, va, may_be_start=True, reset=shifters)


def read_case(path: files.PathLike) -> Case:
    """The matrices in a .m or .mat file. Nothing in it is run."""
    data, name = files.read_bytes(path), Path(path).name
    if Path(path).suffix.lower() == ".mat" or data.startswith(b"MATLAB "):
        return case_from_fields(name, parse_mat(data, name), {})
    text, is_unicode = _decode(data, name)
    case = case_from_fields(name, *parse_m(text, name))
    if is_unicode or all(map(str.isascii, case.bus_names)):
        return case
    warning = f"{name} is not UTF-8. If its bus names look wrong, save it as UTF-8."
    return replace(case, warnings=(*case.warnings, warning))


def _decode(data: bytes, name: str) -> tuple[str, bool]:
    """The text, and whether its encoding is certain. Only names and comments depend on a code page."""
    try:
        text, assumed = files.decode(data, name)
    except InputError:
        return files.decode(data, name, "latin-1")[0], False
    return text, not assumed
