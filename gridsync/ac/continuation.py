"""The AC state of one island, followed as its load grows or a disturbance fades in, to where it is lost.

The curve turns back at a fold, so each step holds the voltage or the branch angle τ that moves fastest and
lets the parameter t follow. From t′(τ) and t″(τ) a parabola predicts the peak, and the steps close in on it
from the stable side: a point counts only if the Jacobian's determinant has kept its sign.

Reactive limits put corners into the curve. A long step passes many of them at once. If it is refused, the
steps go from corner to corner, and the state is lost at one where the determinant changes sign.
"""

import math
from typing import NamedTuple

import numpy as np

from gridsync.ac.course import Course, advance, next_corner, step_for, survey
from gridsync.ac.newton import (
    AT_MAX,
    AT_MIN,
    DARK,
    FREE,
    HELD,
    NONE,
    PINNED,
    Admittances,
    Gauge,
    Path,
    Schedule,
    State,
    Work,
    correct,
    evaluate,
    factorise,
    holds,
    linearise,
    reading,
    spread,
    work_for,
)
from gridsync.base.arrays import Complexes, Floats, Ints
from gridsync.base.compiled import kernel

REACHED, FOLD, CORNER, NO_START, FAILED = range(5)
QUICK, EVERY_CORNER, CAREFUL = range(3)  # the paces
SAME = -2

_EXACT = 3e-7  # the last update of a state that is reported; it leaves about its square
_LEAP = 0.1  # the largest change of a voltage in one update from a mark


class Marks(NamedTuple):
    """States near the limit of a similar problem, a row each, from which to leap most of the way.

    They are kept as moves from its state at the load 1, so that what differs there is carried along.
    """

    swell: Floats  # a factor on |V|
    turn: Floats
    mode: Ints  # SAME where it has not changed
    load: Floats
    left: Floats  # from there to that limit
    gauge: Ints


@kernel
def _copy(source: State, target: State) -> None:
    target.surplus[0] = source.surplus[0]
    for node in range(len(source.vm)):
        target.vm[node], target.va[node], target.mode[node] = (
            source.vm[node],
            source.va[node],
            source.mode[node],
        )


@kernel
def _in_mode(
    matrix: Admittances,
    schedule: Schedule,
    path: Path,
    state: State,
    t: float,
    work: Work,
    node: int,
    mode: int,
) -> int:
    """Linearise at a corner, with its node in one of the two modes that meet there."""
    state.mode[node] = mode
    evaluate(matrix, schedule, path, state, t, work)
    return linearise(matrix, schedule, state, work)


@kernel
def _no_end_between(
    matrix: Admittances,
    schedule: Schedule,
    path: Path,
    before: State,
    state: State,
    t: float,
    work: Work,
    sign: int,
) -> bool:
    """Whether the curve from `before` cannot have ended on the way to a state that has the right sign.

    A unit that leaves its limit firms the grid up, and so can hide that the state was lost while it was still
    there. The weakest that the grid can have been is with every such unit back at its limit.
    """
    weakest, released = state._replace(mode=np.empty(len(state.mode), np.int64)), False
    for node in range(len(state.mode)):
        then, now = before.mode[node], state.mode[node]
        weakest.mode[node] = then if then > HELD and now == HELD else now
        released |= then > HELD and now == HELD
    if not released:
        return True
    evaluate(matrix, schedule, path, weakest, t, work)
    if factorise(matrix, schedule, weakest, work) != sign:
        return False
    evaluate(matrix, schedule, path, state, t, work)
    return linearise(matrix, schedule, state, work) == sign


@kernel
def _follow(
    matrix: Admittances,
    schedule: Schedule,
    path: Path,
    state: State,
    trial: State,
    work: Work,
    course: Course,
    t: float,
    end: float,
    sign: int,
    pace: int,
    left: float,
) -> tuple[int, float, Gauge]:
    """From a state that has just been solved, towards t = `end`. Returns how it ended, where, and its τ.

    `left` is a guess of how much further t can go, or infinite.
    """
    longest = 0.03 if pace == CAREFUL else 0.4
    cap, wary, moved = longest, 0, True
    gauge, rise, curvature, turning, corner, to_corner = (NONE, NONE), 0.0, 0.0, 0.0, NONE, math.inf
    for _ in range(500 + (10 if pace == QUICK else 50) * len(state.vm)):
        if moved:
            gauge, rise, curvature, turning = survey(matrix, schedule, path, state, t, work, course)
            if rise == math.inf:
                return REACHED, end, gauge
            corner, to_corner = next_corner(schedule, state, work, course)
            if left < math.inf:
                cap, left = min(cap, 1.5 * left / rise), math.inf
        to_peak = -rise / curvature if curvature < 0.0 else math.inf
        gain = 0.5 * rise * to_peak
        if gain <= 1e-7 * t and to_peak <= min(1e-2, to_corner):
            advance(state, course, to_peak, state)
            for node in range(len(state.vm)):
                course.slope[node] += to_peak * course.bend[node]
            return FOLD, t + gain, gauge
        # A load of constant current has no fold: its voltage runs to zero.
        if rise <= 1e-9 * t and gauge[1] == NONE and state.vm[gauge[0]] < 1e-3:
            return FOLD, t, gauge

        step = min(cap, 0.5 / turning, to_peak * (1.0 - min(0.1, max(0.5 * to_peak, 0.005))))
        to_end = step_for(end - t, rise, curvature)
        step, corners = min(step, to_end), 0
        for node in range(len(state.vm)):
            corners += 1 if course.ahead[node] <= step else 0
        lands = corners > 0 and (pace != QUICK or (wary > 0 and corners <= 2) or step < 1e-4)
        pinned = step == to_end and not lands
        step = to_corner if lands else step
        advance(state, course, step, trial)
        held, guess = gauge, t + step * (rise + 0.5 * step * curvature)
        tolerance, limited = min(1e-3, 0.05 * (to_peak - step), 0.05 * abs(step) + 1e-6), FREE
        if lands:
            # At a corner the node has both its voltage and its limit, whichever way it is going.
            limited = state.mode[corner]
            if limited == HELD:
                limited = AT_MAX if course.q_slope[corner] > 0.0 else AT_MIN
            trial.mode[corner], trial.vm[corner] = limited, schedule.vm_set[corner]
            held, tolerance = (corner, NONE), 1e-5
        elif pinned:
            held, guess, tolerance = (NONE, NONE), end, _EXACT
        spared, expected = (corner, 0) if lands else (NONE, sign)
        found, reached, switches = correct(
            matrix,
            schedule,
            path,
            trial,
            guess,
            work,
            held,
            spared,
            expected,
            0.5 * abs(step) + 0.01,
            tolerance,
            False,
        )
        moved = found != 0 and t - 2e-3 * rise * (1.0 if lands else 0.0) <= reached <= end
        if moved and switches > 0 and not lands and step > 1e-3:
            # Corners can raise a second peak behind the first, so a step past some must end short of any.
            moved = reading(gauge, course.slope) / reading(gauge, work.tangent) > 0.15 * (reached - t) / step
        moved = moved and (pace != EVERY_CORNER or switches == 0 or abs(step) < 1e-4)
        if moved and switches > 0 and not lands and step > 1e-4:
            moved = _no_end_between(matrix, schedule, path, state, trial, reached, work, sign)
        if moved and lands:
            # A fold can lie so near that the last update has passed it, so both signs are taken afresh.
            was_held = state.mode[corner] == HELD
            first, second = (HELD, limited) if was_held else (limited, HELD)
            before = _in_mode(matrix, schedule, path, trial, reached, work, corner, first)
            after = _in_mode(matrix, schedule, path, trial, reached, work, corner, second)
            ends = before != sign or after != sign
            moved = not ends or (before == sign and switches == 0) or abs(step) < 1e-6
            if moved and ends:
                _in_mode(matrix, schedule, path, trial, reached, work, corner, limited)
                _copy(trial, state)
                for node in range(len(state.vm)):
                    course.slope[node] = work.tangent[node]
                course.since[corner] = reached
                return CORNER, reached, held
        if not moved:
            cap, wary = 0.5 * min(cap, abs(step)), 2
            if cap < 1e-9:
                break
            continue
        for node in range(len(state.vm)):
            if trial.mode[node] != state.mode[node]:
                share = 1.0 if lands else min(max(course.ahead[node] / step, 0.0), 1.0)
                course.since[node] = t + share * (reached - t)
        _copy(trial, state)
        t = reached
        if pinned:
            return REACHED, t, gauge
        if not lands:
            wary = max(wary - 1, 0)
            cap = cap if wary > 0 else min(2.0 * cap, longest)
    return FAILED, t, gauge


@kernel
def _adopt(schedule: Schedule, state: State) -> None:
    """Give a state of another schedule the modes that this one allows."""
    for node in range(len(state.mode)):
        mode, low, high = state.mode[node], schedule.q_min[node], schedule.q_max[node]
        if mode == DARK:
            continue
        if math.isnan(schedule.vm_set[node]):
            state.mode[node] = FREE
        elif low == high:
            state.mode[node] = PINNED
        elif not ((mode == AT_MAX and high < math.inf) or (mode == AT_MIN and low > -math.inf)):
            state.mode[node], state.vm[node] = HELD, schedule.vm_set[node]


@kernel
def _prop_up(schedule: Schedule, state: State, work: Work, rest: Complexes) -> None:
    """The injections that make the state a solution, with the Q of each node that holds inside its range."""
    for node in range(len(rest)):
        if state.mode[node] == HELD:
            low, high = schedule.q_min[node], schedule.q_max[node]
            room = min(0.1 * (high - low), 0.1)
            work.given[node] = min(max(work.given[node], low + room), high - room)
    spread(schedule, state, work.given, work.raw)
    for node in range(len(rest)):
        rest[node] = work.excess[node] - complex(0.0, work.raw[node])


@kernel
def _leap(
    matrix: Admittances,
    schedule: Schedule,
    path: Path,
    marks: Marks,
    load: float,
    sign: int,
    work: Work,
    first: State,
    state: State,
) -> tuple[float, float]:
    """Solve from the first mark that leads to about its own load. Returns that, or NaN, and `left`."""
    for at in range(len(marks.load)):
        state.surplus[0] = 0.0
        for node in range(len(state.vm)):
            own, mode = first.mode[node], marks.mode[at, node]
            state.vm[node] = first.vm[node] * marks.swell[at, node]
            state.va[node] = first.va[node] + marks.turn[at, node]
            state.mode[node] = own if mode == SAME or own == DARK else mode
        _adopt(schedule, state)
        gauge = (marks.gauge[at, 0], marks.gauge[at, 1])
        found, t, _ = correct(
            matrix,
            schedule,
            path,
            state,
            marks.load[at],
            work,
            gauge,
            NONE,
            sign,
            _LEAP,
            1e-4,
            True,
        )
        is_near = found == sign and t > load and -1.0 < (t - marks.load[at]) / marks.left[at] < 0.3
        if is_near and _no_end_between(matrix, schedule, path, first, state, t, work, sign):
            return t, marks.left[at]
    return math.nan, math.inf


@kernel
def reach(
    matrix: Admittances,
    schedule: Schedule,
    state: State,
    load: float,
    until: float,
    sign: int,
    fades: bool,
    pace: int,
    marks: Marks,
    last: State,
    excess: Complexes,
    traces: Floats,
) -> tuple[int, int, float, int, int]:
    """Solve at `load` from `state`, in place, and follow that solution up to the load `until`, into `last`.

    Only states whose determinant has `sign` count; 0 allows either. If it `fades`, the first solution is
    reached along a path, from injections that make `state` itself one. `excess` gets what slacks and
    controls give in it. The rows of `traces` get the move of each voltage at the end, and the load at
    which each node last changed its mode. Returns how it ended, the sign, the last load, and the last τ.
    """
    n = len(state.vm)
    work, pairs = work_for(matrix, schedule), np.zeros((3, n), np.complex128)
    course = Course(pairs[0], pairs[1], np.empty(n), np.empty(n), traces[1])
    trial = State(np.empty(n), np.empty(n), np.empty(n, np.int64), np.empty(1))
    growing, gauge = Path(0.0, 1.0, pairs[2]), (NONE, NONE)
    _adopt(schedule, state)
    if fades:
        evaluate(matrix, schedule, growing, state, load, work)
        fading = Path(load, 0.0, np.empty(n, np.complex128))
        _prop_up(schedule, state, work, fading.rest)
        evaluate(matrix, schedule, fading, state, 0.0, work)
        if linearise(matrix, schedule, state, work) != sign:
            return NO_START, 0, load, NONE, NONE
        if (
            _follow(matrix, schedule, fading, state, trial, work, course, 0.0, 1.0, sign, pace, math.inf)[0]
            != REACHED
        ):
            return NO_START, 0, load, NONE, NONE
    found = correct(matrix, schedule, growing, state, load, work, gauge, NONE, 0, math.inf, _EXACT, True)[0]
    if found == 0 or found == -sign:
        return NO_START, found, load, NONE, NONE
    evaluate(matrix, schedule, growing, state, load, work)
    if not holds(matrix, schedule, state, work):
        return NO_START, 0, load, NONE, NONE
    for node in range(n):
        excess[node], traces[1, node] = work.excess[node], math.nan
    ending, (t, left) = REACHED, _leap(matrix, schedule, growing, marks, load, found, work, state, last)
    if not t < until:
        _copy(state, last)
        t, left = load, math.inf
    if until > load:
        if t == load:
            if len(marks.load):
                evaluate(matrix, schedule, growing, last, load, work)
            linearise(matrix, schedule, last, work)
        ending, t, gauge = _follow(
            matrix, schedule, growing, last, trial, work, course, t, until, found, pace, left
        )
    for node in range(n):
        traces[0, node] = course.slope[node].imag * last.vm[node]
    return ending, found, t, gauge[0], gauge[1]
