"""LU of a matrix of 2×2 blocks on a fixed symmetric pattern, without pivoting; callers check the residual.

A pair of unknowns is one complex number, and a block is its two columns. Either unknown of a node can be
*fixed*, which drops its row and its column and so leaves the pattern as it is. This is our own because
kernels must call it, and because SuperLU, which analyses the pattern anew each time, takes ten times as long.
"""

from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Complexes, Ints
from gridsync.base.compiled import kernel
from gridsync.sparse.elimination import Pattern

FIRST, SECOND = 1, 2  # the bits of a node's unknowns that are free
_SMALL, _LIFT = 1e-4, 1e-8


class Blocks(NamedTuple):
    """A matrix, which `factor` overwrites. Each row of an array is a block."""

    lower: Complexes  # for each entry of the pattern
    upper: Complexes  # at its mirror image
    pivot: Complexes  # the diagonal
    inverse: Complexes  # of each pivot's free part
    scratch: Complexes


@kernel
def blocks_for(pattern: Pattern) -> Blocks:
    n, entries = len(pattern.column_start) - 1, len(pattern.row)
    return Blocks(
        np.empty((entries, 2), np.complex128),
        np.empty((entries, 2), np.complex128),
        np.empty((n, 2), np.complex128),
        np.empty((n, 2), np.complex128),
        np.empty((n, 2), np.complex128),
    )


@kernel
def times(left: complex, right: complex, z: complex) -> complex:
    """The block with these two columns, times a pair."""
    x, y = z.real, z.imag
    return complex(left.real * x + right.real * y, left.imag * x + right.imag * y)


@kernel
def _lift(pattern: Pattern, lower: Complexes, node: int, size: float) -> float:
    """What to add to a pivot whose neighbours cancel, as x and −x do. Newton's method makes up for it."""
    scale = 0.0
    for entry in range(pattern.column_start[node], pattern.column_start[node + 1]):
        scale += abs(lower[entry, 0].real) + abs(lower[entry, 0].imag)
    return _LIFT * scale if size < 0.1 * _LIFT * scale else 0.0


@kernel
def factor(pattern: Pattern, blocks: Blocks, free: Ints) -> int:
    """Returns the sign of the determinant, or 0 if a pivot vanishes."""
    column_start, row, join = pattern.column_start, pattern.row, pattern.join
    lower, upper, pivot, inverse, scratch = blocks
    sign = 1
    for node in range(len(free)):
        left, right = pivot[node, 0], pivot[node, 1]
        if abs(left.real) + abs(left.imag) < _SMALL:
            lift = _lift(pattern, lower, node, abs(left.real) + abs(left.imag))
            left, right = left + lift, right + complex(0.0, lift)
        if free[node] == FIRST + SECOND:
            determinant = left.real * right.imag - right.real * left.imag
            scale = 1.0 / determinant
            first = complex(scale * right.imag, -scale * left.imag)
            second = complex(-scale * right.real, scale * left.real)
        elif free[node] == FIRST:
            determinant = left.real
            first, second = complex(1.0 / determinant, 0.0), 0j
        elif free[node] == SECOND:
            determinant = right.imag
            first, second = 0j, complex(0.0, 1.0 / determinant)
        else:
            determinant, first, second = 1.0, 0j, 0j
        if not abs(determinant) > 0.0:
            return 0
        sign = -sign if determinant < 0.0 else sign
        inverse[node, 0], inverse[node, 1] = first, second
        begin, at = column_start[node], int(pattern.join_start[node])
        for high in range(column_start[node + 1] - begin):
            entry = begin + high
            left, right = lower[entry, 0], lower[entry, 1]
            left, right = times(left, right, first), times(left, right, second)
            lower[entry, 0], lower[entry, 1] = left, right
            near, far = upper[entry, 0], upper[entry, 1]
            scratch[high, 0], scratch[high, 1] = near, far
            upper[entry, 0], upper[entry, 1] = times(first, second, near), times(first, second, far)
            other = row[entry]
            pivot[other, 0] -= times(left, right, near)
            pivot[other, 1] -= times(left, right, far)
            for low in range(high):
                target, before = join[at], begin + low
                lower[target, 0] -= times(left, right, scratch[low, 0])
                lower[target, 1] -= times(left, right, scratch[low, 1])
                earlier, later = lower[before, 0], lower[before, 1]
                upper[target, 0] -= times(earlier, later, near)
                upper[target, 1] -= times(earlier, later, far)
                at += 1
    return sign


@kernel
def forward(pattern: Pattern, blocks: Blocks, vectors: tuple[Complexes, ...]) -> None:
    """The first half of some solves. It leaves the last node's right-hand side as its pivot sees it."""
    row, column, lower = pattern.row, pattern.column, blocks.lower
    for entry in range(len(row)):
        left, right, to, of = lower[entry, 0], lower[entry, 1], row[entry], column[entry]
        for x in vectors:
            x[to] -= times(left, right, x[of])


@kernel
def backward(pattern: Pattern, blocks: Blocks, vectors: tuple[Complexes, ...]) -> None:
    """The second half. Fixed unknowns come out as zero."""
    row, column, upper, inverse = pattern.row, pattern.column, blocks.upper, blocks.inverse
    for node in range(len(inverse)):
        left, right = inverse[node, 0], inverse[node, 1]
        for x in vectors:
            x[node] = times(left, right, x[node])
    for entry in range(len(row) - 1, -1, -1):
        left, right, of, to = upper[entry, 0], upper[entry, 1], row[entry], column[entry]
        for x in vectors:
            x[to] -= times(left, right, x[of])
