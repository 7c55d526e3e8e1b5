"""Where the curve of AC states leads from one of them: its slope, its bend, and its next corner."""

import math
from typing import NamedTuple

from gridsync.ac.newton import (
    AT_MAX,
    AT_MIN,
    HELD,
    NONE,
    Admittances,
    Gauge,
    Path,
    Schedule,
    State,
    Work,
    gather,
    reading,
    solve,
)
from gridsync.base.arrays import Complexes, Floats
from gridsync.base.compiled import kernel


class Course(NamedTuple):
    """Where the curve leads from the present state, by τ."""

    slope: Complexes
    bend: Complexes
    q_slope: Floats  # of all that hold each node
    ahead: Floats  # for each node, the step to its next change of mode
    since: Floats  # for each node, the t at which it last reached a limit


@kernel
def _fastest(matrix: Admittances, tangent: Complexes) -> tuple[Gauge, float]:
    first, second, speed = 0, NONE, 0.0
    for node in range(len(tangent)):
        if abs(tangent[node].imag) > speed:
            first, speed = node, abs(tangent[node].imag)
    row, column = matrix.pattern.row, matrix.pattern.column
    for entry in range(len(row)):
        turn = abs(tangent[row[entry]].real - tangent[column[entry]].real)
        if turn > speed and matrix.lower[entry] != 0:
            first, second, speed = int(row[entry]), int(column[entry]), turn
    return (first, second), speed


@kernel
def survey(
    matrix: Admittances, schedule: Schedule, path: Path, state: State, t: float, work: Work, course: Course
) -> tuple[Gauge, float, float, float]:
    """Fill the course from the last linearisation. Returns τ, t′, t″, and how fast the curve turns."""
    gauge, speed = _fastest(matrix, work.tangent)
    if speed == 0.0:
        return gauge, math.inf, 0.0, 0.0
    slope, bend, q_slope, rise = course.slope, course.bend, work.raw, 1.0 / speed
    load = path.load + path.growth * t
    for node in range(len(slope)):
        slope[node] = rise * work.tangent[node]
        size, swell = state.vm[node], slope[node].imag
        own = size * size * matrix.diagonal[node].conjugate()
        linear, square = size * schedule.current[node], size * size * schedule.impedance[node]
        by_size = linear + square + square
        pushed = path.growth * (schedule.constant[node] + linear + square).imag - path.rest[node].imag
        q_slope[node] = swell * (2.0 * own.imag - load * by_size.imag) - rise * pushed
        bend[node] = 2.0 * swell * (swell * (load * square - own) + path.growth * rise * by_size)
    row, column, voltage = matrix.pattern.row, matrix.pattern.column, work.voltage
    for entry in range(len(row)):
        high, low = row[entry], column[entry]
        turn = voltage[high] * voltage[low].conjugate()
        down, up = matrix.lower[entry].conjugate() * turn, (matrix.upper[entry] * turn).conjugate()
        angle, swell = slope[high].real - slope[low].real, slope[high].imag + slope[low].imag
        second = complex(2.0 * slope[high].imag * slope[low].imag - angle * angle, 2.0 * angle * swell)
        q_slope[high] += down.imag * swell + down.real * angle
        q_slope[low] += up.imag * swell - up.real * angle
        bend[high] -= down * second
        bend[low] -= up * second.conjugate()
    gather(schedule, q_slope, course.q_slope)
    solve(matrix, schedule, state, work, (bend,))
    curvature, turning = -reading(gauge, bend) / reading(gauge, work.tangent), 1e-3
    for node in range(len(bend)):
        bend[node] += curvature * work.tangent[node]
        turning = max(turning, abs(bend[node].imag))
    return gauge, rise, curvature, turning


@kernel
def step_for(gain: float, rise: float, curvature: float) -> float:
    """The first step h with rise · h + curvature · h² / 2 = gain; infinite if there is none."""
    square = rise * rise + 2.0 * curvature * gain
    if not square >= 0.0 or not rise + math.sqrt(square) > 0.0:
        return math.inf
    return 2.0 * gain / (rise + math.sqrt(square))


@kernel
def next_corner(schedule: Schedule, state: State, work: Work, course: Course) -> tuple[int, float]:
    """Fill `course.ahead`. Returns the node that changes its mode first, and the step to there."""
    first, least = NONE, math.inf
    for node in range(len(state.mode)):
        mode, step = state.mode[node], math.inf
        if mode == HELD and course.q_slope[node] != 0.0:
            limit = schedule.q_max[node] if course.q_slope[node] > 0.0 else schedule.q_min[node]
            step = (limit - work.given[node]) / course.q_slope[node]
        elif mode == AT_MAX or mode == AT_MIN:  # noqa: SIM109
            side = 1.0 if mode == AT_MAX else -1.0
            if side * course.slope[node].imag > 0.0:
                gap = side * (schedule.vm_set[node] / state.vm[node] - 1.0)
                step = step_for(gap, side * course.slope[node].imag, side * course.bend[node].imag)
        course.ahead[node] = step
        if step < least:
            first, least = node, step
    return first, least


@kernel
def advance(state: State, course: Course, step: float, result: State) -> None:
    result.surplus[0] = state.surplus[0]
    for node in range(len(state.vm)):
        move = step * (course.slope[node] + 0.5 * step * course.bend[node])
        result.va[node] = state.va[node] + move.real
        result.vm[node] = state.vm[node] * (1.0 + move.imag)
        result.mode[node] = state.mode[node]
