"""One step of the Rosenbrock method Rodas5P for M θ̈ + D θ̇ = P − Σ w sin δ.

With g = 1 / (γ h) and the speeds eliminated, every stage solves (g² M + g D + L) x = b, where L is the
Laplacian of w cos δ. So a step is one sparse LDLᵀ, whatever mix of second-order, first-order and algebraic
nodes there is.
"""

import math
from typing import NamedTuple

from gridsync.base.arrays import Floats
from gridsync.base.compiled import kernel
from gridsync.base.stepper import stepper
from gridsync.base.tableau import RODAS5P
from gridsync.sparse.elimination import Indices, Pattern
from gridsync.sparse.ldl import SINGULAR, factor, solve


class SwingEquations(NamedTuple):
    pattern: Pattern
    position: Indices  # of each node in the pattern
    slot: Indices  # of each edge in the pattern
    tail: Indices
    head: Indices
    shift: Floats
    w: Floats
    p: Floats
    inertia: Floats  # finite
    damping: Floats
    structural_modes: int  # the negative pivots that negative reactances give even at no load


@kernel
def _solve_stage(
    model: tuple[SwingEquations, Floats, Floats],
    gamma: float,
    h: float,
    stage: int,
    point: Floats,
    past: Floats,
    u: Floats,
) -> bool:
    equations, value, work = model
    pattern, position, slot, tail, head, shift, w, p, inertia, damping, structural_modes = equations
    n, entries, g = len(p), len(pattern.row), 1.0 / (gamma * h)
    pivot, x, force = work[0], work[1], work[2]
    speed, past_speed, speed_change = point[n:], past[n:], u[n:]
    if stage == 0:
        for entry in range(entries):
            value[entry] = 0.0
        for edge in range(len(w)):
            value[slot[edge]] += w[edge] * math.cos(point[tail[edge]] - point[head[edge]] - shift[edge])
        for node in range(n):
            value[entries + position[node]] = g * (g * inertia[node] + damping[node])
        negative = factor(pattern, value, pivot, x, 0, n)
        # One more negative pivot means a mode that grows within the step, which the method would damp.
        if negative == SINGULAR or negative > structural_modes:
            return False
    for node in range(n):
        force[node] = p[node]
    for edge in range(len(w)):
        flow = w[edge] * math.sin(point[tail[edge]] - point[head[edge]] - shift[edge])
        force[tail[edge]] -= flow
        force[head[edge]] += flow
    for node in range(n):
        momentum = inertia[node] * (past_speed[node] + g * (speed[node] + past[node]))
        x[position[node]] = force[node] + momentum + damping[node] * past[node]
    solve(pattern, value, pivot, x, 0, n)
    for node in range(n):
        u[node] = change = x[position[node]]
        has_speed = inertia[node] > 0.0 or damping[node] > 0.0
        speed_change[node] = g * change - speed[node] - past[node] if has_speed else 0.0
    return True


_fill_stages = stepper(_solve_stage)


@kernel
def attempt(
    equations: SwingEquations,
    state: Floats,
    h: float,
    stages: Floats,
    sums: Floats,
    value: Floats,
    work: Floats,
) -> float:
    """Fill `stages` for a step of length h from `state`, which is θ and then θ̇.

    Returns the largest estimated error in θ or h θ̇, which is infinite if the step cannot be taken.
    `value` has room for the pattern's entries and n more, and `work` is 3 by n.
    """
    if not _fill_stages((equations, value, work), RODAS5P, state, h, 0, stages, sums):
        return math.inf
    n, last, error = len(equations.p), stages[len(stages) - 1], 0.0
    for node in range(n):
        size = abs(last[node])
        if equations.inertia[node] > 0.0:
            size += h * abs(last[n + node])
        if not size < math.inf:
            return math.inf
        if size > error:
            error = size
    return error
