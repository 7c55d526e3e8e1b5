"""What a checkpoint keeps of a study's inputs, to tell a change by the user from a change by rounding.

All that is discrete is hashed. Floats cannot be, not even rounded ones, as some value always lies at an
edge. Each is mapped to u = asinh(x / s), which turns a relative error of a large x, and an absolute one of
an x below s, into an absolute error of u. Of each block of n values a few sums Σ c_i u_i are kept, with
fixed pseudo-random 0.5 ≤ |c_i| ≤ 1. Errors e in every u move a sum by about e √n, and a change d in a
single u moves it by at least d / 2.

Stored checkpoints depend on every constant here, and on the names of the fields that are counted.
"""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from scipy import sparse

from gridsync.base.arrays import Floats
from gridsync.model.circuit import Buses
from gridsync.runner import fingerprint_v1

_SUMS = 3
_TOLERANCE = 5e-8  # of a sum over √n
_SMALL = 0.01  # s, as a share of the largest value of an array
_SMALL_BOUNDS = 1e-4, 1.0  # for an array that is all noise, and for one that holds a huge placeholder
_BLOCKS = 64  # of a large array, as far as the bounds on their length allow
_SHORTEST_BLOCK, _LONGEST_BLOCK = 1 << 10, 1 << 17


class Part(TypedDict):
    digest: str  # of all but the values of finite floats
    sums: list[float]  # each over √n


Fingerprint = dict[str, Part]


def fingerprint(inputs: Any, cases: Any) -> Fingerprint:
    """A part for each field of each dataclass, under a path such as "inputs.0.ac.voltage"."""
    named = {"inputs": inputs, "cases": cases}
    if isinstance(inputs, tuple):
        named |= {"inputs": ["items", len(inputs)]} | {f"inputs.{n}": item for n, item in enumerate(inputs)}
    return {path: _Sketch().of(leaf) for name, value in named.items() for path, leaf in _leaves(name, value)}


def matches(stored: Fingerprint, present: Fingerprint) -> bool:
    """Whether the inputs are the same but for rounding. A field that is newer than `stored` is left out."""
    return all(
        path in present
        and part["digest"] == present[path]["digest"]
        and len(part["sums"]) == len(present[path]["sums"])
        and np.allclose(part["sums"], present[path]["sums"], rtol=0, atol=_TOLERANCE)
        for path, part in stored.items()
    )


def _leaves(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not is_dataclass(value):
        yield path, value
        return
    names = {item.name for item in fields(value) if item.compare}
    if "source" in names:
        # It was read from a file, which may be renamed, with warnings that may be reworded.
        names -= {"name", "source", "warnings"}
    if isinstance(value, Buses):
        names -= {"x", "y"}
    for name in sorted(names):
        yield from _leaves(f"{path}.{name}", getattr(value, name))


class _Sketch:
    def __init__(self) -> None:
        self._digest = hashlib.sha256()
        self._sums: list[float] = []
        self._scalars: list[float] = []

    def of(self, value: Any) -> Part:
        self._add(value)
        self._add_scalars()
        return {"digest": self._digest.hexdigest()[:32], "sums": self._sums}

    def _add(self, value: Any) -> None:
        if isinstance(value, float | np.floating):
            self._digest.update(b"float")
            self._scalars.append(float(value))
            if len(self._scalars) == _LONGEST_BLOCK:
                self._add_scalars()
        elif isinstance(value, complex):
            self._add(np.array(value))
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fc":
            self._add(["floats", value.dtype.kind, value.shape])
            self._add_array(value)
        elif isinstance(value, range):
            self._add(["range", value.start, value.step, len(value)])
        elif isinstance(value, Mapping):
            items = sorted(value.items(), key=lambda item: fingerprint_v1.fingerprint(item[0]))
            self._add(["mapping", items])
        elif isinstance(value, Sequence) and not isinstance(value, str | bytes):
            self._digest.update(f"list{len(value)}:".encode())
            for item in value:
                self._add(item)
        elif is_dataclass(value) or isinstance(value, pd.DataFrame | pd.Series) or sparse.issparse(value):
            self._add(fingerprint_v1.simplified(value, is_label=False))
        else:
            for piece in fingerprint_v1.encode(value):
                self._digest.update(piece)

    def _add_scalars(self) -> None:
        # Single numbers, such as a tolerance beside a horizon, have no scale in common.
        if self._scalars:
            self._add_block(np.array(self._scalars), _SMALL_BOUNDS[0], _weights(len(self._scalars)))
            self._scalars = []

    def _add_array(self, array: np.ndarray) -> None:
        length = min(max(array.size // _BLOCKS, _SHORTEST_BLOCK), _LONGEST_BLOCK)

        def blocks() -> Iterator[Floats]:
            # A large table is never copied whole.
            kind = np.complex128 if array.dtype.kind == "c" else np.float64
            for start in range(0, array.size, length):
                yield array.flat[start : start + length].astype(kind).view(np.float64)

        largest = max((np.abs(block[np.isfinite(block)]).max(initial=0) for block in blocks()), default=0)
        small = float(np.clip(_SMALL * largest, *_SMALL_BOUNDS))
        self._sums.append(math.log(small))
        weights = _weights(2 * min(length, array.size))
        for block in blocks():
            self._add_block(block, small, weights)

    def _add_block(self, block: Floats, small: float, weights: Floats) -> None:
        for special in (np.isnan, np.isposinf, np.isneginf):
            self._digest.update(np.packbits(special(block)).tobytes())
        mapped = np.arcsinh(np.where(np.isfinite(block), block, 0).clip(-1e300, 1e300) / small)
        self._sums += (mapped @ weights[: len(block)] / math.sqrt(len(block))).round(11).tolist()


def _weights(count: int) -> Floats:
    """From SHAKE-128, because numpy does not promise to keep its random streams."""
    drawn = np.frombuffer(hashlib.shake_128(b"gridsync").digest(2 * _SUMS * count), "<i2") / 2**16
    return (drawn + np.copysign(0.5, drawn)).reshape(count, _SUMS)
