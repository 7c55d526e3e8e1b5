"""The types of the arrays that all layers pass around, and sums and choices by group."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]
Labels = NDArray[np.object_]


def labels(values: Iterable[Any]) -> Labels:
    """A flat array of Python objects, for names and indices."""
    return np.fromiter(values, dtype=object)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FrozenArrays:
    """A record that keeps read-only copies of its arrays."""

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if isinstance(value, np.ndarray):
                value = np.array(value, order="C")
                value.flags.writeable = False
                object.__setattr__(self, item.name, value)


def add_up(n: int, place: Ints, values: np.ndarray) -> np.ndarray:
    """The sum of the real or complex values at each of n places. Place -1 is none."""
    place = place + 1
    if values.dtype.kind != "c":
        return np.bincount(place, values, n + 1)[1:].astype(float)
    total = np.empty(n, complex)
    total.real, total.imag = (np.bincount(place, part, n + 1)[1:] for part in (values.real, values.imag))
    return total


def first_of(group: Ints, eligible: Bools) -> Ints:
    """The first eligible entry of each group that has one."""
    return np.flatnonzero(eligible)[np.unique(group[eligible], return_index=True)[1]]


def largest_of(group: Ints, size: Floats) -> Ints:
    """The largest entry of each group that has a positive one."""
    order = np.flatnonzero(size > 0)
    order = order[np.argsort(-size[order], kind="stable")]
    return order[np.unique(group[order], return_index=True)[1]]
