"""The explicit integrator, for models in which every node that moves has inertia.

A step alternates kicks by the forces with drifts under the damping, each solved exactly. Without damping
and at a fixed step it is symplectic. Each lane has its own step, PHASE / √(rate² + spread²): `rate`
bounds the fastest small oscillation, and `spread` is the recent range of the lane's frequencies.
"""

import math
from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Floats
from gridsync.base.compiled import kernel
from gridsync.base.packs import get, if_less, in_each_lane, larger, packs, put, root, smaller
from gridsync.swing.ensemble.arithmetic import DAMPING_RATES, DRIFTS, KICKS, crest, glide
from gridsync.swing.ensemble.lanes import Lanes, Swing, advancer, find_forces

PHASE = 1.5  # rad of the fastest motion in one step
_STEPS_BETWEEN_CHECKS = 8
_GROWTH = 1.02  # of the step from one to the next, so that it follows the envelope of the spread


class Splitting(NamedTuple):
    mobility: Floats  # 1/M for each node, zero at ground
    decay: Floats  # D/M
    rate: float  # rad/s
    phase: float
    old_speed: Floats  # for each node and lane, at the start of the step
    old_slope: Floats


def splitting(swing: Swing, phase: float = PHASE) -> Splitting:
    mobility = np.divide(1.0, swing.inertia, out=np.zeros(len(swing.p)), where=swing.inertia > 0)
    decay = swing.damping * mobility
    rate = max(fastest_swing(swing), PHASE * DAMPING_RATES * decay.max())
    return Splitting(mobility, decay, float(rate), phase, *packs(2, len(swing.p)))


def fastest_swing(swing: Swing) -> float:
    """A bound on the frequency of small oscillations in rad/s, from Gershgorin's discs on the edges."""
    own = np.divide(swing.strength, swing.inertia, out=np.zeros(len(swing.p)), where=swing.inertia > 0)
    return math.sqrt((own[swing.tail] + own[swing.head]).max(initial=0.0))


def first_step(rate: float, speed: float) -> float:
    """A step for a start at `speed`. Falling from a displaced angle adds up to twice the `rate`."""
    return PHASE / (abs(speed) + 3 * rate)


@kernel
def _step(swing: Swing, method: Splitting, lanes: Lanes) -> None:
    angle, speed, force, nodes = lanes.angle, lanes.speed, lanes.force, len(swing.p)
    time, until, step = get(lanes.time, 0), get(lanes.until, 0), get(lanes.step, 0)
    h = smaller(step, until - time)
    put(lanes.time, 0, if_less(h, until - time, time + h, until))
    for node in range(nodes):
        old = get(speed, node)
        put(method.old_speed, node, old)
        put(method.old_slope, node, method.mobility[node] * get(force, node) - method.decay[node] * old)
    for stage in range(len(DRIFTS)):
        kick, drift = KICKS[stage] * h, DRIFTS[stage] * h
        for node in range(nodes):
            kicked = get(speed, node) + method.mobility[node] * kick * get(force, node)
            way = kicked * glide(method.decay[node], drift)
            put(angle, node, get(angle, node) + way)
            put(speed, node, kicked - method.decay[node] * way)
        find_forces(swing, angle, force)
    peak, low, high = get(lanes.peak, 0), in_each_lane(math.inf), in_each_lane(-math.inf)
    for node in range(nodes):
        push = method.mobility[node] * get(force, node)
        new = get(speed, node) + KICKS[0] * h * push
        put(speed, node, new)
        slope = push - method.decay[node] * new
        top = crest(get(method.old_speed, node), h * get(method.old_slope, node), new, h * slope)
        peak = larger(peak, larger(abs(top), abs(new)))
        low, high = smaller(low, new), larger(high, new)
    put(lanes.peak, 0, peak)
    allowed = method.phase / root(method.rate * method.rate + (high - low) * (high - low))
    put(lanes.step, 0, smaller(allowed, _GROWTH * step))


advance = advancer(_step, _STEPS_BETWEEN_CHECKS)
