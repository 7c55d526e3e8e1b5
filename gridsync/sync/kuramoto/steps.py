"""Steps of θ̇ = p − K Σ w sin δ with error control, by an explicit or a linearly implicit method.

Both methods have the same form. Stage i of a step h solves

    (I / (h γ) − J) u_i = f(θ + Σ a_ij u_j) + Σ c_ij u_j / h,    or with γ = 0:    u_i = h f(θ + Σ a_ij u_j).

−J is a Laplacian, so the matrix is a network with a conductance 1 / (h γ) from each node to ground.
"""

import math
from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Floats
from gridsync.base.compiled import kernel
from gridsync.base.tableau import RODAS_A, RODAS_C, RODAS_GAMMA
from gridsync.sparse.elimination import Indices, Pattern
from gridsync.sparse.ldl import factor, solve
from gridsync.sync.laplacian import largest, sin_cos

_MOST_TURN = 1.2  # rad in one step; a longer step could pass over a whole wave of the sine unseen


class Method(NamedTuple):
    gamma: float
    a: Floats
    c: Floats
    error: Floats  # the weights of the stages in the estimate of the error
    dense: Floats  # θ(t + s h) = θ + Σ u_i dense[i, q] s^(q + 1)
    error_order: float  # the estimate falls with this power of h


def dormand_prince() -> Method:
    """The explicit pair of orders 5 and 4, with SciPy's coefficients."""
    from scipy.integrate import RK45

    a = np.zeros((7, 7))
    a[:6, :5], a[6, :6] = RK45.A, RK45.B
    return Method(0.0, a, np.zeros((7, 7)), np.array(RK45.E), np.array(RK45.P), 5.0)


def rodas() -> Method:
    """RODAS of Hairer and Wanner: an L-stable Rosenbrock pair of orders 4 and 3."""
    last = np.eye(6)[5].copy()
    end = RODAS_A[5] + last
    bow = np.array(
        [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662, 0]
    )
    skew = np.array(
        [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872, 0]
    )
    return Method(RODAS_GAMMA, RODAS_A, RODAS_C, last, np.column_stack([end + bow, skew - bow, -skew]), 4.0)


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


@kernel(allocates=False)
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


@kernel(allocates=False)
def _conductances(
    equations: Equations, coupling: float, sin: Floats, cos: Floats, ground: float, value: Floats
) -> None:
    tail, head, entries = equations.tail, equations.head, len(equations.pattern.row)
    for entry in range(len(value)):
        value[entry] = 0.0 if entry < entries else ground
    for edge in range(len(tail)):
        a, b = tail[edge], head[edge]
        across, along = sin[a] * cos[b] - cos[a] * sin[b], cos[a] * cos[b] + sin[a] * sin[b]
        value[equations.slot[edge]] += coupling * (
            equations.w_cos[edge] * along + equations.w_sin[edge] * across
        )


@kernel(allocates=False)
def _combine(
    start: Floats, scale: float, weights: Floats, count: int, stages: Floats, result: Floats
) -> None:
    """result = scale · start + the weighted sum of the first stages."""
    for node in range(len(result)):
        result[node] = scale * start[node]
    for stage in range(count):
        weight = weights[stage]
        if weight != 0.0:
            for node in range(len(result)):
                result[node] += weight * stages[stage, node]


@kernel(allocates=False)
def _stages(
    equations: Equations,
    method: Method,
    coupling: float,
    theta: Floats,
    h: float,
    known: int,
    stages: Floats,
    value: Floats,
    scratch: Floats,
) -> bool:
    """Fill the stages after the `known` ones. False if the step would damp a mode that grows."""
    point, sin, cos, f, pivot, x = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5]
    position, pattern, n = equations.position, equations.pattern, len(theta)
    first = n - n  # a literal 0 would be compiled as a type of its own
    for stage in range(known, len(method.error)):
        _combine(theta, 1.0, method.a[stage], stage, stages, point)
        _velocity(equations, coupling, point, sin, cos, f)
        if method.gamma == 0.0:
            for node in range(n):
                stages[stage, node] = h * f[node]
            continue
        if stage == 0:
            _conductances(equations, coupling, sin, cos, 1.0 / (h * method.gamma), value)
            if factor(pattern, value, pivot, x, first, n) != 0:
                return False
        _combine(f, h, method.c[stage], stage, stages, point)
        for node in range(n):
            x[position[node]] = point[node] / h
        solve(pattern, value, pivot, x, first, n)
        for node in range(n):
            stages[stage, node] = x[position[node]]
    return True


@kernel(allocates=False)
def _weights_at(dense: Floats, share: float, weights: Floats) -> None:
    for stage in range(len(dense)):
        total = 0.0
        for power in range(dense.shape[1] - 1, -1, -1):
            total = (total + dense[stage, power]) * share
        weights[stage] = total


@kernel(allocates=False)
def advance(
    equations: Equations,
    method: Method,
    coupling: float,
    tolerance: float,
    theta: Floats,
    clock: Floats,
    times: Floats,
    samples: Floats,
    most_steps: int,
    stages: Floats,
    weights: Floats,
    value: Floats,
    scratch: Floats,
) -> tuple[int, int]:
    """Move `theta` and `clock` = (t, h) to the last of the rising `times`, and sample θ at each of them.

    `tolerance` bounds the error of a step, in rad. Returns the numbers of samples and of steps tried.
    """
    count, change, end = len(method.error), scratch[0], times[len(times) - 1]
    filled = steps = 0
    growth, accepted = 5.0, 0.0
    while filled < len(times) and steps < most_steps:
        steps += 1
        t, is_last = clock[0], clock[1] >= end - clock[0]
        h = end - t if is_last else clock[1]
        error = turn = math.nan
        # The last stage of an explicit step was taken at its end, so it is the first of the next.
        known = 1 if method.gamma == 0.0 and accepted > 0.0 else 0
        for node in range(known * len(theta)):
            stages[0, node] = stages[count - 1, node] * (h / accepted)
        accepted = 0.0
        if _stages(equations, method, coupling, theta, h, known, stages, value, scratch):
            _combine(theta, 0.0, method.error, count, stages, change)
            error = largest(change) / tolerance
            _weights_at(method.dense, 1.0, weights)
            _combine(theta, 0.0, weights, count, stages, change)
            turn = largest(change) / _MOST_TURN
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
            _weights_at(method.dense, (times[filled] - t) / h, weights)
            _combine(theta, 1.0, weights, count, stages, samples[filled])
            filled += 1
        for node in range(len(theta)):
            theta[node] += change[node]
    return filled, steps
