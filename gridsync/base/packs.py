"""The Pack: one number for each lane, which compiled code keeps in vector registers.

In plain Python a pack is an array, and the functions here do what they say. The compiler makes each a single
vector instruction, as it does + − * / and abs. Packs are for kernels whose lanes look at each other, or take
on new work one by one. Cases that have nothing to do with each other are simpler with `compiled.for_each`.
"""

from typing import Any

import numpy as np

from gridsync.base.arrays import Floats
from gridsync.base.compiled import kernel

LANES = 8
Pack = Any  # an array of LANES numbers; a single number stands for itself in every lane


def packs(*shape: int) -> Floats:
    """Zeros with a last axis of lanes, each pack on a cache line of its own."""
    size = int(np.prod(shape)) * LANES
    room = np.zeros(size + LANES)
    start = -room.ctypes.data % (8 * LANES) // 8
    return room[start : start + size].reshape(*shape, LANES)


def get(array: Floats, row: Any) -> Pack:
    """A pack of a contiguous array, counted over all its axes but the last."""
    return array.reshape(-1, LANES)[row].copy()


def put(array: Floats, row: Any, value: Pack) -> None:
    array.reshape(-1, LANES)[row] = value


def if_less(a: Pack, b: Pack, then: Pack, otherwise: Pack) -> Pack:
    return np.where(np.full(LANES, a) < b, then, otherwise)


def nearest(value: Pack) -> Pack:
    """The nearest whole number."""
    return np.rint(value)


def root(value: Pack) -> Pack:
    return np.sqrt(value)


def in_each_lane(value: float) -> Pack:
    return np.full(LANES, value)


@kernel
def add(array: Floats, row: Any, value: Pack) -> None:
    put(array, row, get(array, row) + value)


@kernel
def larger(a: Pack, b: Pack) -> Pack:
    return if_less(a, b, b, a)


@kernel
def smaller(a: Pack, b: Pack) -> Pack:
    return if_less(b, a, b, a)
