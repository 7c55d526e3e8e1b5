"""The operating state of one block, followed from no load to the point where it is lost.

With the load s = 1/K, a steady state solves s P = Σ w sin δ. The curve δ(s) turns back at a fold, so
each step holds the angle τ of the fastest-moving edge and lets s follow. From s′(τ) and s″(τ) a
sinusoid predicts where s peaks, and the steps close in on that from the stable side. A point counts
only if LDLᵀ shows as many negative eigenvalues as at no load. That also catches a bifurcation with no
fold, as in symmetric graphs, which is then bracketed.
"""

import math

from gridsync.base.arrays import Floats
from gridsync.base.compiled import kernel
from gridsync.base.loops import copy, largest
from gridsync.sparse.ldl import SINGULAR
from gridsync.sync.laplacian import Laplacian, Span, Workspace, linearise, newton_step, respond, scattered

FOLD, BRANCH_POINT, UNLOADED, STOPPED, FAILED = range(5)
FREE = -1  # no edge is held
SCRATCH_ROWS = 4


@kernel
def newton(
    laplacian: Laplacian,
    work: Workspace,
    span: Span,
    power: Floats,
    load: float,
    delta: Floats,
    held: int,
    tangent: Floats,
    update: Floats,
    reach: float,
    tolerance: float,
) -> tuple[int, float, float]:
    """Correct `delta` in place, at a fixed load or with the angle of the edge `held` fixed instead.

    The first update may be as large as `reach`, and each later one half the one before. Returns the
    count of negative eigenvalues (SINGULAR if it gave up), the load, and the size of the last update.
    `tangent` is left as dδ/ds.
    """
    for _ in range(12):
        negative = linearise(laplacian, work, span, delta)
        if negative == SINGULAR:
            break
        newton_step(laplacian, work, span, load, power, update, tangent)
        if held != FREE:
            more = -update[held] / tangent[held]
            load += more
            for edge in range(len(update)):
                update[edge] += more * tangent[edge]
        size = largest(update)
        if not size <= max(reach, tolerance):
            break
        for edge in range(len(update)):
            delta[edge] += update[edge]
        if size <= tolerance:
            return negative, load, size
        reach = 0.5 * size
    return SINGULAR, load, math.inf


@kernel
def _geometry(
    laplacian: Laplacian,
    work: Workspace,
    span: Span,
    power: Floats,
    tangent: Floats,
    slope: Floats,
    bend: Floats,
) -> tuple[int, float, float]:
    """The fastest edge, s′ and s″ by its angle; `slope` and `bend` become δ′ and δ″."""
    fastest, speed = 0, 0.0
    for edge in range(len(tangent)):
        if abs(tangent[edge]) > speed:
            fastest, speed = edge, abs(tangent[edge])
    rise, sin = 1.0 / abs(tangent[fastest]), work.sin[span[2] : span[3]]
    for edge in range(len(tangent)):
        slope[edge] = rise * tangent[edge]
        bend[edge] = -sin[edge] * slope[edge] * slope[edge]
    respond(laplacian, work, span, 0.0, power, bend, bend)
    curvature = -bend[fastest] / tangent[fastest]
    for edge in range(len(tangent)):
        bend[edge] += curvature * tangent[edge]
    return fastest, rise, curvature


@kernel
def _advance(delta: Floats, slope: Floats, bend: Floats, step: float, result: Floats) -> None:
    for edge in range(len(delta)):
        result[edge] = delta[edge] + step * (slope[edge] + 0.5 * step * bend[edge])


@kernel
def _step_for(gain: float, rise: float, curvature: float) -> float:
    """The step h with s′ sin h + s″ (1 − cos h) = gain; infinite if the sinusoid peaks below that."""
    height = (gain - curvature) / math.sqrt(rise * rise + curvature * curvature)
    if not height <= 1.0:
        return math.inf
    return math.asin(max(height, -1.0)) + math.atan2(curvature, rise)


@kernel
def _dips(before: float, after: float, mean: float) -> bool:
    """Whether the cubic with these end slopes and mean slope sags, so that two folds may lie within it."""
    square, linear = 3.0 * (before + after) - 6.0 * mean, 6.0 * mean - 4.0 * before - 2.0 * after
    if not 0.0 < -linear < 2.0 * square:
        return False
    return before - linear * linear / (4.0 * square) < 0.6 * min(before, after)


@kernel
def _null_vector(
    laplacian: Laplacian, work: Workspace, span: Span, power: Floats, delta: Floats, vector: Floats
) -> None:
    """Inverse iteration at a nearly singular point, as differences along the edges."""
    linearise(laplacian, work, span, delta)
    for edge in range(len(vector)):
        vector[edge] = scattered(edge)
    for _ in range(4):
        respond(laplacian, work, span, 0.0, power, vector, vector)
        size = largest(vector)
        for edge in range(len(vector)):
            vector[edge] /= size


@kernel
def follow(
    laplacian: Laplacian,
    work: Workspace,
    span: Span,
    power: Floats,
    loads: Floats,
    states: Floats,
    delta: Floats,
    slope: Floats,
    scratch: Floats,
    to_limit: bool,
    careful: bool,
) -> tuple[int, float]:
    """Follow the block from its no-load state `delta`. Returns how it ended, and the critical load.

    The state at each of the rising `loads` that is reached goes into its row of `states`. `delta` and
    `slope` are left as the critical state and its null vector. Unless it goes `to_limit`, it stops after
    the last load. A `careful` run takes short, fully converged steps, and only such a run may end at a
    branch point.
    """
    begin, end = span[2], span[3]
    trial, tangent = scratch[0][begin:end], scratch[1][begin:end]
    bend, update = scratch[2][begin:end], scratch[3][begin:end]
    structural = linearise(laplacian, work, span, delta)
    respond(laplacian, work, span, 1.0, power, update[:0], tangent)
    held, rise, curvature = _geometry(laplacian, work, span, power, tangent, slope, bend)
    longest = 0.15 if careful else 0.75
    load, error, cap, reached, rejected = 0.0, 0.0, longest, 0, False
    for _ in range(3000 if careful else 60):
        if reached == len(loads) and not to_limit:
            return STOPPED, load
        if not 0.0 < rise < math.inf:
            break
        to_peak = math.atan2(rise, -curvature)
        gain = rise * math.tan(0.5 * to_peak)
        if gain <= 1e-8 * load and to_peak <= 1e-2 and error <= 1e-5:
            while reached < len(loads) and loads[reached] < load + gain:
                step = min(_step_for(loads[reached] - load, rise, curvature), to_peak)
                _advance(delta, slope, bend, step, states[reached][begin:end])
                reached += 1
            _advance(delta, slope, bend, to_peak, delta)
            for edge in range(len(slope)):
                slope[edge] += to_peak * bend[edge]
            return FOLD, load + gain

        # How fast the tangent turns. That has no bound only where L is singular.
        turning = max(largest(bend), 1e-3)
        singular = rise <= 1e-8 * load * turning and turning > 1e4
        step = min(cap, 0.7 / turning, to_peak * (1.0 - min(0.1, max(0.5 * to_peak, 0.005))))
        target = loads[reached] if reached < len(loads) else math.inf
        to_target = _step_for(target - load, rise, curvature)
        pinned = to_target <= step
        step = min(step, to_target)
        # What an update leaves is about its square, over the distance to the fold.
        if careful:
            tolerance = 1e-8
        elif pinned:
            tolerance = 1e-8 + 1e-5 * min(1.0, to_peak - step, 1.0 / turning)
        else:
            tolerance = min(2e-3, 0.05 * (to_peak - step))
        _advance(delta, slope, bend, step, trial)
        guess = target if pinned else load + rise * step
        reach = min(0.3 * abs(step), 0.15) + error + 1e-7
        negative, found, size = newton(
            laplacian,
            work,
            span,
            power,
            guess,
            trial,
            FREE if pinned else held,
            tangent,
            update,
            reach,
            tolerance,
        )
        crossed = negative != SINGULAR and negative != structural
        if singular or (crossed and abs(found - load) <= 2e-7 * load and step <= 1e-5):
            if not careful:
                break
            _null_vector(laplacian, work, span, power, delta, slope)
            return BRANCH_POINT, load

        pace = tangent[held] * slope[held]
        if (
            negative == structural
            and pace > 0.0
            and found <= target
            and not (step > 0.02 and _dips(rise, 1.0 / pace, (found - load) / step))
        ):
            copy(trial, delta)
            load, error = found, size
            if pinned:
                copy(delta, states[reached][begin:end])
                reached += 1
            held, rise, curvature = _geometry(laplacian, work, span, power, tangent, slope, bend)
            cap, rejected = cap if rejected else min(2.0 * cap, longest), False
        else:
            cap, rejected = 0.5 * abs(step), True
            if cap < (1e-13 if careful else 1e-5):
                break
    return FAILED, math.nan
