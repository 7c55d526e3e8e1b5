"""One step of the Rosenbrock method Rodas5P (Steinebach, 2023) for M θ̈ + D θ̇ = P − Σ w sin δ.

The method is of order 5, L-stable, and made for algebraic equations too. With g = 1 / (γ h) and the
speeds eliminated, every stage solves (g² M + g D + L) x = b, where L is the Laplacian of w cos δ.
So a step is one sparse LDLᵀ, whatever mix of second-order, first-order and algebraic nodes there is.
"""

import math
from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Floats
from gridsync.base.compiled import kernel
from gridsync.base.tableau import lower_triangle
from gridsync.sparse.elimination import Indices, Pattern
from gridsync.sparse.ldl import SINGULAR, factor, solve

ORDER = 5
STAGES = 8
_GAMMA = 0.21193756319429014

# fmt: off
_SIXTH = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
          0.030198172008377946]
_A = lower_triangle(
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _SIXTH,
    [*_SIXTH, 1.0],
    [*_SIXTH, 1.0, 1.0],
)
_C = lower_triangle(
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627],
)
# From the stages to the c of y(s) = y_0 + s (c_0 + (1 − s) (c_1 + s (c_2 + s c_3))), for s from 0 to 1.
DENSE = np.array([
    [*_SIXTH, 1.0, 1.0, 1.0],
    [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
    [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372],
    [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722],
])
# fmt: on


class Equations(NamedTuple):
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


@kernel(allocates=False)
def attempt(
    equations: Equations, state: Floats, h: float, stages: Floats, value: Floats, work: Floats
) -> tuple[float, int]:
    """Fill `stages` (STAGES by 2 n) for a step of length h from `state`, which is θ and then θ̇.

    Returns the largest estimated error in θ or h θ̇, and the number of negative pivots.
    `value` has room for the pattern's entries and n more, and `work` is 7 by n.
    """
    pattern, position, slot, tail, head, shift, w, p, inertia, damping = equations
    n, entries, g = len(p), len(pattern.row), 1.0 / (_GAMMA * h)
    pivot, x, angle, speed, force = work[0], work[1], work[2], work[3], work[4]
    past_angle, past_speed = work[5], work[6]
    for entry in range(entries):
        value[entry] = 0.0
    for edge in range(len(w)):
        value[slot[edge]] += w[edge] * math.cos(state[tail[edge]] - state[head[edge]] - shift[edge])
    for node in range(n):
        value[entries + position[node]] = g * (g * inertia[node] + damping[node])
    negative = factor(pattern, value, pivot, x, 0, n)
    if negative == SINGULAR:
        return math.inf, negative

    for stage in range(STAGES):
        for node in range(n):
            angle[node], speed[node], force[node] = state[node], state[n + node], p[node]
            past_angle[node] = past_speed[node] = 0.0
        for earlier in range(stage):
            a, c = _A[stage, earlier], _C[stage, earlier] / h
            _add(angle, past_angle, a, c, stages[earlier, :n])
            _add(speed, past_speed, a, c, stages[earlier, n:])
        for edge in range(len(w)):
            flow = w[edge] * math.sin(angle[tail[edge]] - angle[head[edge]] - shift[edge])
            force[tail[edge]] -= flow
            force[head[edge]] += flow
        for node in range(n):
            momentum = inertia[node] * (past_speed[node] + g * (speed[node] + past_angle[node]))
            x[position[node]] = force[node] + momentum + damping[node] * past_angle[node]
        solve(pattern, value, pivot, x, 0, n)
        for node in range(n):
            change = x[position[node]]
            stages[stage, node] = change
            has_speed = inertia[node] > 0.0 or damping[node] > 0.0
            stages[stage, n + node] = g * change - speed[node] - past_angle[node] if has_speed else 0.0

    error = 0.0
    for node in range(n):
        size = abs(stages[STAGES - 1, node])
        if inertia[node] > 0.0:
            size += h * abs(stages[STAGES - 1, n + node])
        if not size < math.inf:
            return math.inf, negative
        if size > error:
            error = size
    return error, negative


@kernel(allocates=False)
def _add(first: Floats, second: Floats, a: float, c: float, stage: Floats) -> None:
    for node in range(len(stage)):
        first[node] += a * stage[node]
        second[node] += c * stage[node]
