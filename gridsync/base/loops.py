"""Loops over arrays that many kernels need."""

import math

import numpy as np

from gridsync.base.arrays import Floats
from gridsync.base.compiled import kernel

_TERMS = tuple(
    ((-1.0) ** k / math.factorial(2 * k + 1), (-1.0) ** k / math.factorial(2 * k)) for k in range(10, -1, -1)
)


@kernel
def turned(angle: float) -> complex:
    """exp(j angle) to rounding, from Taylor series on half a turn. Unlike the library's, it vectorises."""
    half_turns = np.rint(angle * (1.0 / math.pi))
    sign = 1.0 - 2.0 * abs(half_turns - 2.0 * np.rint(0.5 * half_turns))
    x = angle - half_turns * math.pi
    square = x * x
    odd = even = 0.0
    for of_sine, of_cosine in _TERMS:
        odd, even = odd * square + of_sine, even * square + of_cosine
    return complex(sign * even, sign * x * odd)


@kernel
def sin_cos(angle: Floats, sin: Floats, cos: Floats) -> None:
    for at in range(len(angle)):
        unit = turned(angle[at])
        sin[at], cos[at] = unit.imag, unit.real


@kernel
def copy(source: Floats, target: Floats) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@kernel
def largest(values: Floats) -> float:
    """The largest magnitude, or NaN if there is one."""
    # As whole numbers, the magnitudes keep their order with NaN on top, and the loop vectorises.
    bits, top = values.view(np.int64), 0
    for at in range(len(bits)):
        top = max(top, bits[at] & 0x7FFFFFFFFFFFFFFF)
    return np.int64(top).view(np.float64)
