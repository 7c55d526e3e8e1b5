"""The implicit integrator, for models with algebraic, first-order or overdamped nodes.

It is RODAS: six stages of order four with an error estimate.
With s = 1/(γ h), each stage solves (s² M + s D + L) k = r for the
angles, where L is the Laplacian with the weights w cos δ. One sparse LDLᵀ serves a step; it is the
star-mesh elimination of sparse/ldl.py on packs.

The stages are summed here, and not by base/stepper.py. A pack's sums stay in registers and pass over the
speeds of algebraic nodes. With the shared stepper `basin` takes 10% longer on case39 and 15% on case118,
though 7% less on case9 (CPU time, the median of 81 turns).

A lane's step is set to zero when it cannot go on, which is how the algebraic equations lose their solution.
"""

import math
from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Floats, Ints
from gridsync.base.compiled import kernel
from gridsync.base.packs import (
    Pack,
    add,
    get,
    if_less,
    in_each_lane,
    larger,
    packs,
    put,
    root,
    smaller,
)
from gridsync.base.tableau import RODAS
from gridsync.sparse.elimination import Pattern
from gridsync.sparse.ldl import slot
from gridsync.swing.ensemble.arithmetic import cosine, crest
from gridsync.swing.ensemble.lanes import Lanes, Swing, advancer, find_forces

TOLERANCE = 1e-5  # rad in one step
_STEPS_BETWEEN_CHECKS = 4
_SHORTEST = 1e-9  # of the shortest time scale of a node with inertia
_VANISHING = 1e-2  # a pivot over its node's strength
_STAGES = len(RODAS.a)


class Rosenbrock(NamedTuple):
    pattern: Pattern
    slot: Ints  # of each edge in `value`
    tolerance: float
    shortest: float  # s
    time_scale: Floats  # √(M / strength) for each node, which turns an error in ω into one in ψ
    inertia: Floats  # for each node and lane, so that a lane can hold its machines
    value: Floats  # for each entry of the factor, then for each node to ground
    pivot: Floats
    angle_steps: Floats  # for each node, the increments k of the six stages
    speed_steps: Floats
    angle: Floats  # at the stage
    speed: Floats
    carried: Floats  # what the stage's increment of ω lacks of s k
    x: Floats
    negatives: Floats  # for each lane, the number of negative pivots


def rosenbrock(swing: Swing, pattern: Pattern, tolerance: float = TOLERANCE) -> Rosenbrock:
    size = len(swing.p)
    slots = [slot(pattern, int(a), int(b)) for a, b in zip(swing.tail, swing.head, strict=True)]
    time_scale = np.sqrt(swing.inertia / np.where(swing.strength > 0, swing.strength, np.inf))
    inertia, pivot, angle, speed, carried, x = packs(6, size)
    inertia[:] = swing.inertia[:, None]
    return Rosenbrock(
        pattern=pattern,
        slot=np.array(slots, np.int64),
        tolerance=tolerance,
        shortest=float(_SHORTEST * time_scale[time_scale > 0].min(initial=1.0)),
        time_scale=time_scale,
        inertia=inertia,
        value=packs(len(pattern.row) + size),
        pivot=pivot,
        angle_steps=packs(size * _STAGES),
        speed_steps=packs(size * _STAGES),
        angle=angle,
        speed=speed,
        carried=carried,
        x=x,
        negatives=packs(),
    )


def is_singular(swing: Swing, method: Rosenbrock, lane: int) -> bool:
    """Whether the algebraic equations were singular, or past it, at the lane's last step."""
    vanishing = np.abs(method.pivot[:-1, lane]) < _VANISHING * swing.strength[:-1]
    return bool(vanishing.any() or method.negatives[lane] != swing.structural_modes)


@kernel
def _factor(swing: Swing, method: Rosenbrock, angle: Floats, s: Pack) -> None:
    column_start, row, column, row_start, row_entry, _, _ = method.pattern
    value, scratch, ground, nodes = method.value, method.x, len(row), len(swing.p) - 1
    for entry in range(ground):
        put(value, entry, 0.0)
    for node in range(nodes):
        put(value, ground + node, s * (s * get(method.inertia, node) + swing.damping[node]))
    for edge in range(len(swing.w)):
        delta = get(angle, swing.tail[edge]) - get(angle, swing.head[edge]) + swing.rest[edge]
        add(value, method.slot[edge], swing.w[edge] * cosine(delta))
    negatives = in_each_lane(0.0)
    for node in range(nodes):
        begin, end = column_start[node], column_start[node + 1]
        for entry in range(begin, end):
            put(scratch, row[entry], get(value, entry))
        total = get(value, ground + node)
        for at in range(row_start[node], row_start[node + 1]):
            link = row_entry[at]
            gone = column[link]
            total = total + get(value, link) * get(value, ground + gone)
            conductance = get(value, link) * get(method.pivot, gone)
            for entry in range(link + 1, column_start[gone + 1]):
                add(scratch, row[entry], conductance * get(value, entry))
        put(value, ground + node, total)
        for entry in range(begin, end):
            total = total + get(scratch, row[entry])
        put(method.pivot, node, total)
        negatives = negatives + if_less(total, 0.0, 1.0, 0.0)
        inverse = 1.0 / total
        for entry in range(begin, end):
            put(value, entry, get(scratch, row[entry]) * inverse)
    put(method.negatives, 0, negatives)


@kernel
def _solve(pattern: Pattern, value: Floats, pivot: Floats, x: Floats) -> None:
    """Overwrite `x` with the solution, which is zero at ground."""
    row, column = pattern.row, pattern.column
    for entry in range(len(row)):
        add(x, row[entry], get(value, entry) * get(x, column[entry]))
    for node in range(len(x) - 1):
        put(x, node, get(x, node) / get(pivot, node))
    put(x, len(x) - 1, 0.0)
    for entry in range(len(row) - 1, -1, -1):
        add(x, column[entry], get(value, entry) * get(x, row[entry]))


@kernel
def _stage(swing: Swing, method: Rosenbrock, lanes: Lanes, stage: int, h: Pack) -> None:
    x, nodes, per_h = method.x, len(swing.p), 1.0 / h
    s = per_h * (1.0 / RODAS.gamma)
    for node in range(nodes):
        angle = get(lanes.angle, node)
        for earlier in range(stage):
            angle = angle + RODAS.a[stage, earlier] * get(method.angle_steps, _STAGES * node + earlier)
        put(method.angle, node, angle)
    if stage == 0:
        for node in range(nodes):
            put(x, node, get(lanes.force, node))
    else:
        find_forces(swing, method.angle, x)
    for node in range(nodes):
        if swing.inertia[node] > 0.0 or swing.damping[node] > 0.0:
            speed, turned, sped = get(lanes.speed, node), in_each_lane(0.0), in_each_lane(0.0)
            for earlier in range(stage):
                gained = get(method.speed_steps, _STAGES * node + earlier)
                speed = speed + RODAS.a[stage, earlier] * gained
                sped = sped + RODAS.c[stage, earlier] * gained
                turned = turned + RODAS.c[stage, earlier] * get(method.angle_steps, _STAGES * node + earlier)
            carried = speed + per_h * turned
            momentum = get(method.inertia, node) * (per_h * sped + s * carried)
            add(x, node, momentum + swing.damping[node] * per_h * turned)
            put(method.speed, node, speed)
            put(method.carried, node, carried)
    _solve(method.pattern, method.value, method.pivot, x)
    for node in range(nodes):
        put(method.angle_steps, _STAGES * node + stage, get(x, node))
        if swing.inertia[node] > 0.0:
            put(method.speed_steps, _STAGES * node + stage, s * get(x, node) - get(method.carried, node))


@kernel
def _step(swing: Swing, method: Rosenbrock, lanes: Lanes) -> None:
    """Try a step in each lane. `lanes.force` must belong to `lanes.angle`, and does so afterwards."""
    nodes, time, until, step = len(swing.p), get(lanes.time, 0), get(lanes.until, 0), get(lanes.step, 0)
    wanted = smaller(step, until - time)
    h = larger(wanted, in_each_lane(method.shortest))
    _factor(swing, method, lanes.angle, 1.0 / (RODAS.gamma * h))
    for stage in range(_STAGES):
        _stage(swing, method, lanes, stage, h)

    # The last stage's increment is the estimate of the error. The step stands if `error` ends below 1.
    error = in_each_lane(0.0)
    for node in range(nodes):
        last = _STAGES * node + _STAGES - 1
        size = abs(get(method.angle_steps, last)) + method.time_scale[node] * abs(
            get(method.speed_steps, last)
        )
        error = larger(error, if_less(size, math.inf, size, math.inf))
    crossed = abs(get(method.negatives, 0) - float(swing.structural_modes))
    error = if_less(0.0, wanted, if_less(crossed, 0.5, error / method.tolerance, math.inf), math.inf)
    put(lanes.time, 0, if_less(error, 1.0, if_less(step, until - time, time + step, until), time))
    change = smaller(in_each_lane(4.0), larger(in_each_lane(0.2), 0.85 / root(root(error))))
    following = if_less(error, 1.0, step, wanted) * change
    put(lanes.step, 0, if_less(0.0, wanted, if_less(method.shortest, following, following, 0.0), step))

    for node in range(nodes):
        moved = get(method.angle, node) + get(method.angle_steps, _STAGES * node + _STAGES - 1)
        put(lanes.angle, node, if_less(error, 1.0, moved, get(lanes.angle, node)))
    find_forces(swing, lanes.angle, method.x)
    peak = get(lanes.peak, 0)
    for node in range(nodes):
        if swing.inertia[node] > 0.0:
            damping, gain, old = swing.damping[node], h * (1.0 / swing.inertia[node]), get(lanes.speed, node)
            new = get(method.speed, node) + get(method.speed_steps, _STAGES * node + _STAGES - 1)
            before, after = get(lanes.force, node) - damping * old, get(method.x, node) - damping * new
            peak = larger(peak, larger(abs(crest(old, gain * before, new, gain * after)), abs(new)))
            put(lanes.speed, node, if_less(error, 1.0, new, old))
        put(lanes.force, node, get(method.x, node))
    put(lanes.peak, 0, if_less(error, 1.0, peak, get(lanes.peak, 0)))


advance = advancer(_step, _STEPS_BETWEEN_CHECKS)
