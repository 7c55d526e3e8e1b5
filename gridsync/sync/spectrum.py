"""What the Jacobian J = −K L says about a steady state: lambda_2, dr/dK, and its pseudo-inverse."""

import math

import numpy as np

from gridsync.base.arrays import Floats
from gridsync.base.compiled import kernel
from gridsync.base.loops import largest
from gridsync.sparse.ldl import SINGULAR, solve
from gridsync.sync.laplacian import (
    Laplacian,
    Workspace,
    block_power,
    linearise,
    mismatch,
    pass_to_roots,
    respond,
    scattered,
    whole,
    workspace,
)

_LANCZOS_STEPS = 2000


@kernel
def _island_sizes(laplacian: Laplacian, present: Floats) -> Floats:
    sizes = np.zeros(len(laplacian.node) - len(laplacian.root))
    for at in range(len(laplacian.island)):
        sizes[laplacian.island[at]] += present[at]
    return sizes


@kernel
def _centre(laplacian: Laplacian, x: Floats, present: Floats, sizes: Floats, means: Floats) -> None:
    """Take out each island's mean, which is its trivial mode."""
    island, current, total = laplacian.island, laplacian.island[0], 0.0
    for at in range(len(means)):
        means[at] = 0.0
    for at in range(len(x)):
        if island[at] != current:
            means[current] += total / sizes[current]
            current, total = island[at], 0.0
        total += x[at] * present[at]
    means[current] += total / sizes[current]
    for at in range(len(x)):
        x[at] = (x[at] - means[island[at]]) * present[at]


@kernel
def _invert(laplacian: Laplacian, work: Workspace, x: Floats) -> None:
    """x ← L⁺ x up to trivial modes, by position, for an x that has none."""
    root = laplacian.root
    pass_to_roots(laplacian, x)
    solve(laplacian.pattern, work.value, work.pivot, x, laplacian.node_start[0], len(root))
    for at in range(len(root), len(x)):
        x[at] = 0.0
    for at in range(len(root)):
        x[at] += x[root[at]]


@kernel
def _top_ritz(diagonal: Floats, beside: Floats, size: int) -> tuple[float, float]:
    """The largest eigenvalue of a tridiagonal matrix, and a bound for the last entry of its unit vector.

    Newton's method on the characteristic polynomial falls monotonically from any upper bound.
    """
    value, scale = -math.inf, 0.0
    for at in range(size):
        radius = beside[at] + (beside[at + 1] if at + 1 < size else 0.0)
        value, scale = max(value, diagonal[at] + radius), max(scale, abs(diagonal[at]) + radius)
    last_slope = 1.0
    for _ in range(50 * size):
        pivot, slope, total = 1.0, 0.0, 0.0
        for at in range(size):
            ratio = beside[at] * beside[at] / pivot
            pivot, slope = value - diagonal[at] - ratio, 1.0 + ratio * slope / pivot
            if not pivot > 0.0:
                return value, 1.0 / math.sqrt(slope if at == size - 1 else last_slope)
            total += slope / pivot
        last_slope = slope
        value -= 1.0 / total
        if 1.0 / total <= 1e-16 * scale:
            break
    return value, 1.0 / math.sqrt(last_slope)


@kernel
def _least_positive(laplacian: Laplacian, work: Workspace, present: Floats) -> float:
    """The least positive eigenvalue of L by Lanczos steps on L⁺, or NaN if they do not converge.

    The basis stays orthogonal until the first value converges, so it is not kept.
    """
    n, sizes = len(laplacian.node), _island_sizes(laplacian, present)
    means, previous, current, following = np.empty(len(sizes)), np.zeros(n), np.zeros(n), np.empty(n)
    diagonal, beside = np.empty(_LANCZOS_STEPS), np.empty(_LANCZOS_STEPS + 1)
    for at in range(n):
        following[at] = scattered(laplacian.node[at])
    _centre(laplacian, following, present, sizes, means)
    norm, beside[0] = math.sqrt(_dot(following, following)), 0.0
    value, scale, still = 0.0, 0.0, 0
    for step in range(_LANCZOS_STEPS):
        previous, current, inverse = current, previous, 1.0 / norm
        for at in range(n):
            following[at] *= inverse
            current[at] = following[at]
        _invert(laplacian, work, following)
        along, behind = _dot(following, current), beside[step]
        for at in range(n):
            following[at] -= along * current[at] + behind * previous[at]
        _centre(laplacian, following, present, sizes, means)
        norm = math.sqrt(_dot(following, following))
        diagonal[step], beside[step + 1] = along, norm
        before, scale = value, max(scale, abs(along))
        value, last = _top_ritz(diagonal, beside, step + 1)
        # A structural mode near zero hides the residual in rounding; the value then stands still.
        still = still + 1 if abs(value - before) <= 1e-14 * scale and value > 1e-9 * scale else 0
        if norm * last <= 3e-7 * value or still == 6:
            return 1.0 / value
    return math.nan


@kernel
def _dot(a: Floats, b: Floats) -> float:
    """In four partial sums, which the processor adds side by side."""
    first = second = third = fourth = 0.0
    for quarter in range(len(a) // 4):
        at = 4 * quarter
        first += a[at] * b[at]
        second += a[at + 1] * b[at + 1]
        third += a[at + 2] * b[at + 2]
        fourth += a[at + 3] * b[at + 3]
    for at in range(len(a) - len(a) % 4, len(a)):
        first += a[at] * b[at]
    return (first + second) + (third + fourth)


@kernel
def examine(
    laplacian: Laplacian, p: Floats, load: float, delta: Floats, present: Floats
) -> tuple[float, float, float, int, float]:
    """Σ w cos δ / Σ w, the least positive eigenvalue of L (infinite without one), Pᵀ L⁺ P / Σ w, the
    count of negative eigenvalues, and the largest mismatch in units of what the solve may leave.

    `present` is 1 for each position and for ground, and 0 where a node that hangs unloaded is left out.
    """
    work, power = workspace(laplacian), block_power(laplacian, p)
    span = whole(laplacian)
    owned = span[1]
    negative = linearise(laplacian, work, span, delta)
    if negative == SINGULAR:
        return math.nan, math.nan, math.nan, SINGULAR, math.inf
    total = aligned = 0.0
    for edge in range(len(delta)):
        w = laplacian.w[edge] * present[laplacian.tail[edge]] * present[laplacian.head[edge]]
        total, aligned = total + w, aligned + w * work.cos[edge]
    mismatch(laplacian, work, span, load, power, work.sin)
    error = largest(work.x[:owned]) / (1e-7 * load * largest(power) + 1e-12 * largest(laplacian.w))
    respond(laplacian, work, span, 1.0, power, delta[:0], delta[:0])
    slope = _dot(power[:owned], work.x[:owned]) / total
    least = _least_positive(laplacian, work, present) if negative < owned else math.inf
    return aligned / total, least, slope, negative, error


@kernel
def pseudo_inverse(laplacian: Laplacian, work: Workspace, delta: Floats, vector: Floats) -> Floats:
    """L⁺ times a vector over the grid's nodes. L is factorised at `delta` first, unless that is empty."""
    if len(delta):
        linearise(laplacian, work, whole(laplacian), delta)
    present = np.ones(len(vector))
    sizes = _island_sizes(laplacian, present)
    x, result, means = np.empty(len(vector)), np.empty(len(vector)), np.empty(len(sizes))
    for at in range(len(x)):
        x[at] = vector[laplacian.node[at]]
    _centre(laplacian, x, present, sizes, means)
    _invert(laplacian, work, x)
    _centre(laplacian, x, present, sizes, means)
    for at in range(len(x)):
        result[laplacian.node[at]] = x[at]
    return result
