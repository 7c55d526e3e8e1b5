"""Steps of θ̇ = p − K Σ w sin δ with error control, by an explicit or a linearly implicit method.

−J is a Laplacian, so a stage's matrix is a network with a conductance 1 / (h γ) from each node to ground.

With inertia the model is M θ̈ + D θ̇ = p − K Σ w sin δ, and the state is θ followed by θ̇. Eliminating θ̇
leaves the same network, with the conductance g² M + g D to ground, g = 1 / (h γ).
"""

import math
from typing import NamedTuple

from gridsync.base.arrays import Floats
from gridsync.base.compiled import kernel
from gridsync.base.loops import largest, sin_cos
from gridsync.base.stepper import combine, stepper, weights_at
from gridsync.base.tableau import Tableau
from gridsync.sparse.elimination import Indices, Pattern
from gridsync.sparse.ldl import factor, solve

_MOST_TURN = 1.2  # rad in one step; a longer step could pass over a whole wave of the sine unseen


class Equations(NamedTuple):
    """A grid as the kernels read it."""

    p: Floats
    tail: Indices
    head: Indices
    w_cos: Floats  # w cos(shift)
    w_sin: Floats
    all_to_all: float  # the w between every two nodes of a uniform complete graph, which lists no edges
    matrix: Floats  # the w between each two nodes of any other dense graph; else empty
    position: Indices  # of each node in the factor
    slot: Indices  # of each edge in the factor
    pattern: Pattern
    inertia: Floats  # M for each node, like D below; both are empty in the first-order model
    damping: Floats


@kernel
def _velocity(
    equations: Equations, coupling: float, theta: Floats, sin: Floats, cos: Floats, f: Floats
) -> None:
    p, tail, head = equations.p, equations.tail, equations.head
    w_cos, w_sin = equations.w_cos, equations.w_sin
    sin_cos(theta, sin, cos)
    field_sin = field_cos = 0.0
    if equations.all_to_all != 0.0:
        for node in range(len(f)):
            field_sin += equations.all_to_all * sin[node]
            field_cos += equations.all_to_all * cos[node]
    for node in range(len(f)):
        f[node] = p[node] + coupling * (field_sin * cos[node] - field_cos * sin[node])
    for other in range(len(equations.matrix)):
        row, pull_sin, pull_cos = equations.matrix[other], coupling * sin[other], coupling * cos[other]
        for node in range(len(f)):
            f[node] += row[node] * (pull_sin * cos[node] - pull_cos * sin[node])
    for edge in range(0 if len(equations.matrix) else len(tail)):
        a, b = tail[edge], head[edge]
        across, along = sin[a] * cos[b] - cos[a] * sin[b], cos[a] * cos[b] + sin[a] * sin[b]
        flow = coupling * (w_cos[edge] * across - w_sin[edge] * along)
        f[a] -= flow
        f[b] += flow


@kernel
def _conductances(
    equations: Equations, coupling: float, sin: Floats, cos: Floats, ground: float, value: Floats
) -> None:
    tail, head, entries = equations.tail, equations.head, len(equations.pattern.row)
    for entry in range(len(value)):
        value[entry] = 0.0 if entry < entries else ground
    for node in range(len(equations.inertia)):
        value[entries + equations.position[node]] *= (
            ground * equations.inertia[node] + equations.damping[node]
        )
    for edge in range(len(tail)):
        a, b = tail[edge], head[edge]
        across, along = sin[a] * cos[b] - cos[a] * sin[b], cos[a] * cos[b] + sin[a] * sin[b]
        value[equations.slot[edge]] += coupling * (
            equations.w_cos[edge] * along + equations.w_sin[edge] * across
        )


@kernel
def _solve_stage(
    model: tuple[Equations, float, Floats, Floats],
    gamma: float,
    h: float,
    stage: int,
    point: Floats,
    past: Floats,
    u: Floats,
) -> bool:
    """False if the step would damp a mode that grows."""
    equations, coupling, value, scratch = model
    sin, cos, f, pivot, x = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    position, pattern, n = equations.position, equations.pattern, len(f)
    inertia, damping, speed, speed_change = equations.inertia, equations.damping, point[n:], u[n:]
    _velocity(equations, coupling, point[:n], sin, cos, f)
    if gamma == 0.0:
        for node in range(n):
            u[node] = h * f[node]
        for node in range(len(inertia)):
            if inertia[node] > 0.0:
                u[node] = h * speed[node]
                speed_change[node] = h * (f[node] - damping[node] * speed[node]) / inertia[node]
            else:
                u[node], speed_change[node] = u[node] / damping[node], 0.0
        return True
    g = 1.0 / (h * gamma)
    if stage == 0:
        _conductances(equations, coupling, sin, cos, g, value)
        if factor(pattern, value, pivot, x, 0, n) != 0:
            return False
    for node in range(n):
        x[position[node]] = f[node] + past[node]
    for node in range(len(inertia)):
        momentum = inertia[node] * (past[n + node] + g * (speed[node] + past[node]))
        x[position[node]] = f[node] + momentum + damping[node] * past[node]
    solve(pattern, value, pivot, x, 0, n)
    for node in range(n):
        u[node] = x[position[node]]
    for node in range(len(inertia)):
        speed_change[node] = g * u[node] - speed[node] - past[node] if inertia[node] > 0.0 else 0.0
    return True


_fill_stages = stepper(_solve_stage)


@kernel
def advance(
    equations: Equations,
    method: Tableau,
    coupling: float,
    tolerance: float,
    state: Floats,
    clock: Floats,
    times: Floats,
    samples: Floats,
    most_steps: int,
    stages: Floats,
    sums: Floats,
    weights: Floats,
    value: Floats,
    scratch: Floats,
) -> tuple[int, int]:
    """Move `state` and `clock` = (t, h) to the last of the rising `times`, and sample θ at each of them.

    `tolerance` bounds a step's error in θ and h θ̇, in rad. Returns the numbers of samples and of steps tried.
    """
    count, change, end, n = len(method.error), sums[0], times[len(times) - 1], len(equations.p)
    filled = steps = 0
    growth, accepted = 5.0, 0.0
    while filled < len(times) and steps < most_steps:
        steps += 1
        t, is_last = clock[0], clock[1] >= end - clock[0]
        h = end - t if is_last else clock[1]
        error = turn = math.nan
        # The last stage of an explicit step was taken at its end, so it is the first of the next.
        known = 1 if method.gamma == 0.0 and accepted > 0.0 else 0
        for node in range(known * len(state)):
            stages[0, node] = stages[count - 1, node] * (h / accepted)
        accepted = 0.0
        if _fill_stages((equations, coupling, value, scratch), method, state, h, known, stages, sums):
            combine(state, 0.0, method.error, count, stages, change)
            for at in range(n, len(state)):
                change[at] *= h
            error = largest(change) / tolerance
            combine(state, 0.0, method.dense[0], count, stages, change)
            turn = largest(change[:n]) / _MOST_TURN
        if not error + turn < math.inf:
            clock[1], growth = 0.25 * h, 1.0
            continue
        room = 0.85 / max(error ** (1.0 / method.error_order), turn, 1e-3)
        if error > 1.0 or turn > 1.0:
            clock[1], growth = h * max(room, 0.2), 1.0
            continue
        clock[0], accepted = end if is_last else t + h, h
        if not is_last:
            clock[1], growth = h * min(room, growth), 5.0
        while filled < len(times) and times[filled] <= clock[0]:
            weights_at(method, (times[filled] - t) / h, weights)
            combine(state, 1.0, weights, count, stages, samples[filled])
            filled += 1
        for node in range(len(state)):
            state[node] += change[node]
    return filled, steps
