"""The state at no load, where only phase shifts in loops drive any flow."""

import math

import numpy as np

from gridsync.base.arrays import Floats
from gridsync.base.compiled import kernel
from gridsync.base.loops import copy, largest
from gridsync.sparse.ldl import SINGULAR
from gridsync.sync.continuation import FREE, SCRATCH_ROWS, newton
from gridsync.sync.laplacian import (
    Laplacian,
    Span,
    Workspace,
    linearise,
    mismatch,
    respond,
    scattered,
    span_of,
    workspace,
)

READY, CANCELLED, TWISTED = 0, 1, 2


@kernel
def _pair_at_rest(laplacian: Laplacian, span: Span, shift: Floats, delta: Floats) -> int:
    """Parallel edges between two nodes act as one, with the coupling Σ w exp(i shift)."""
    first, _, begin, end = span
    tail, w = laplacian.tail[begin:end], laplacian.w[begin:end]
    real = imaginary = total = gross = 0.0
    for edge in range(len(w)):
        angle = shift[edge] if tail[edge] == first else -shift[edge]
        real += w[edge] * math.cos(angle)
        imaginary += w[edge] * math.sin(angle)
        total += w[edge]
        gross += abs(w[edge])
    if min(abs(total), math.sqrt(real * real + imaginary * imaginary)) <= 1e-12 * gross:
        return SINGULAR
    angle = math.atan2(imaginary, real) if total > 0.0 else math.atan2(-imaginary, -real)
    for edge in range(len(w)):
        delta[edge] = (angle if tail[edge] == first else -angle) - shift[edge]
        delta[edge] -= 2.0 * math.pi * np.rint(delta[edge] / (2.0 * math.pi))
    return 0 if total > 0.0 else 1


@kernel
def _solves_well(
    laplacian: Laplacian, work: Workspace, span: Span, power: Floats, probe: Floats, answer: Floats
) -> bool:
    """Whether the factor at δ = 0 leaves only a small residual, and no sign of a singular matrix."""
    w = laplacian.w[span[2] : span[3]]
    for edge in range(len(probe)):
        probe[edge] = scattered(edge)
    respond(laplacian, work, span, 0.0, power, probe, answer)
    for edge in range(len(probe)):
        probe[edge] += answer[edge]
    mismatch(laplacian, work, span, 0.0, power, probe)
    return largest(work.x[span[0] : span[1]]) <= 1e-9 * largest(w) and largest(answer) <= 1e9


@kernel
def _turn_shifts(
    laplacian: Laplacian,
    work: Workspace,
    span: Span,
    power: Floats,
    structural: int,
    shift: Floats,
    delta: Floats,
    scratch: Floats,
) -> bool:
    """Raise the shifts from zero to their full size, starting from the factor at δ = 0."""
    begin, end = span[2], span[3]
    trial, rate = scratch[0][begin:end], scratch[1][begin:end]
    tangent, update, cos = scratch[2][begin:end], scratch[3][begin:end], work.cos[begin:end]
    left, cap, stale = 1.0, 0.3, True
    for _ in range(500):
        if stale:
            for edge in range(len(rate)):
                rate[edge] = -cos[edge] * shift[edge]
            respond(laplacian, work, span, 0.0, power, rate, rate)
            for edge in range(len(rate)):
                rate[edge] -= shift[edge]
        step = min(left, cap / max(largest(rate), 1e-9))
        for edge in range(len(rate)):
            trial[edge] = delta[edge] + step * rate[edge]
        negative, _, _ = newton(
            laplacian, work, span, power, 0.0, trial, FREE, tangent, update, 0.3 * cap, 1e-7
        )
        stale = negative == structural
        if stale:
            copy(trial, delta)
            left -= step
            if left <= 0.0:
                return True
        else:
            cap *= 0.5
    return False


@kernel
def settle(laplacian: Laplacian, shifts: Floats, rest: Floats) -> tuple[int, int, int]:
    """Fill `rest` with δ at no load, and return the number of structural modes.

    The other two results are READY, or else what went wrong and an edge of the block where it did.
    """
    work, m = workspace(laplacian), len(laplacian.edge)
    power, scratch, total = np.zeros(len(laplacian.node)), np.empty((SCRATCH_ROWS, m)), 0
    for place in range(m):
        rest[place] = 0.0
    for block in range(len(laplacian.node_start) - 1):
        span = span_of(laplacian, block)
        first, last, begin, end = span
        delta, own = rest[begin:end], shifts[begin:end]
        negative = False
        for place in range(begin, end):
            negative |= laplacian.w[place] < 0.0
        shifted = largest(own) > 0.0
        structural = 0
        if end - begin == 1:
            structural = 1 if negative else 0
        elif last - first == 1:
            structural = _pair_at_rest(laplacian, span, own, delta)
        elif negative or shifted:
            structural = linearise(laplacian, work, span, delta)
            probe, answer = scratch[0][begin:end], scratch[1][begin:end]
            if structural == SINGULAR or (
                negative and not _solves_well(laplacian, work, span, power, probe, answer)
            ):
                structural = SINGULAR
            elif shifted and not _turn_shifts(laplacian, work, span, power, structural, own, delta, scratch):
                return total, TWISTED, laplacian.edge[begin]
        if structural == SINGULAR:
            return total, CANCELLED, laplacian.edge[begin]
        total += structural
    return total, READY, -1
