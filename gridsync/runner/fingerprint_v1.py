"""The digest by which a version-1 checkpoint knows its inputs, to the last bit. This module is frozen.

Only values count: no class, function or module name, no pickle, no memory layout and no integer width.
Stored checkpoints depend on every byte written here. Version 2 uses `encode` for all that is not a float.
"""

import hashlib
import struct
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from datetime import date, time, timedelta
from enum import Enum
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gridsync.model.circuit import Buses
from gridsync.model.grid import AcState, Branches, Grid, IdleBranch, Units
from gridsync.swing.machines import Machines

# Spelt out, so that a field which a later release adds or moves leaves old fingerprints as they are.
# A grid's name, warnings and source are left out: a file may be renamed, and a warning reworded.
GRID_FIELDS: dict[type, str] = {
    Grid: ("kind power_flow p tail head w shift node_name buses branches idle units ac f_hz inertia damping"),
    Buses: "id name node vn_kv",
    Branches: "element winding name from_bus to_bus rating_mw",
    IdleBranch: "element name from_bus to_bus reason",
    Units: "element name bus node p_mw planned_mw gain min_p_mw max_p_mw sn_mva "
    "is_generator is_slack is_machine",
    AcState: "base_mva voltage shunt admittance holds_voltage q_mvar",
    Machines: "unit element node sn_mva h_s xd_pu d_pu estimated",
}
_STORED_AS = {"b": "u1", "i": "<i8", "u": "<i8", "f": "<f8"}
_BLOCK = 1 << 18


def fingerprint(value: Any) -> str:
    """The SHA-256 of the values in `value`, in hexadecimal."""
    digest = hashlib.sha256()
    for piece in encode(value):
        digest.update(piece)
    return digest.hexdigest()


def _tagged(tag: str, payload: bytes) -> bytes:
    return f"{tag}{len(payload)}:".encode() + payload


def encode(value: Any, *, is_label: bool = False) -> Iterator[bytes]:
    if value is None or value is pd.NA or value is pd.NaT:
        yield b"none"
    elif isinstance(value, Enum):
        yield from encode(value.value)
    elif isinstance(value, str):
        yield _tagged("text", value.encode("utf-8", "surrogatepass"))
    elif isinstance(value, bool | np.bool_):
        yield b"true" if value else b"false"
    elif isinstance(value, timedelta | np.timedelta64):
        yield _tagged("duration", str(pd.Timedelta(value).value).encode())
    elif isinstance(value, Integral):
        yield _tagged("int", str(int(value)).encode())
    elif isinstance(value, Real):
        yield _tagged("float", struct.pack("<d", value) if value == value else b"nan")
    elif isinstance(value, complex):
        yield from encode((value.real, value.imag))
    elif isinstance(value, bytes):
        yield _tagged("bytes", value)
    elif isinstance(value, np.datetime64):
        yield from encode(pd.Timestamp(value))
    elif isinstance(value, date | time):
        yield _tagged("time", value.isoformat().encode())
    elif isinstance(value, np.ndarray | range):
        yield from _encode_array(np.asarray(value))
    elif isinstance(value, list | tuple):
        yield f"list{len(value)}:".encode()
        for item in value:
            yield from encode(item, is_label=is_label)
    else:
        yield from encode(simplified(value, is_label))


def simplified(value: Any, is_label: bool) -> Any:
    if type(value) in GRID_FIELDS:
        return [getattr(value, name) for name in GRID_FIELDS[type(value)].split()]
    if is_dataclass(value) and not isinstance(value, type):
        return [getattr(value, item.name) for item in fields(value)]
    if isinstance(value, Mapping):
        return ["mapping", sorted(map(fingerprint, value.items()))]
    if isinstance(value, set | frozenset):
        return ["set", sorted(map(fingerprint, value))]
    if isinstance(value, pd.DataFrame):
        return ["table", value.index, [(name, column.to_numpy()) for name, column in value.items()]]
    if isinstance(value, pd.Series):
        return ["series", value.index, value.to_numpy()]
    if isinstance(value, pd.Index):
        return value.to_numpy()
    if sparse.issparse(value):
        matrix = sparse.csr_array(value, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return ["sparse", matrix.shape, matrix.indptr, matrix.indices, matrix.data]
    if is_label:
        # A networkx node can be any object, and results know it by its text.
        return str(value)
    raise TypeError(f"A {type(value).__name__} has no fingerprint. Name the study's inputs with inputs=.")


def _encode_array(array: np.ndarray) -> Iterator[bytes]:
    kind = array.dtype.kind
    if kind == "c":
        yield from encode(["complex", array.real, array.imag])
        return
    yield _tagged("array", ",".join(map(str, array.shape)).encode())
    if kind not in _STORED_AS:
        for item in array.flat:
            yield from encode(item, is_label=True)
        return
    yield _STORED_AS[kind].encode()
    # In blocks, so that a large table is never copied whole.
    array = np.atleast_1d(array)
    step = max(1, _BLOCK * len(array) // max(array.size, 1))
    for start in range(0, len(array), step):
        block = array[start : start + step].astype(_STORED_AS[kind])
        if kind == "f":
            block[np.isnan(block)] = np.nan  # processors differ in the sign that they give a NaN
        yield block.tobytes()
