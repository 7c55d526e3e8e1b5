"""Whether the rotors of each island have stayed in step: yes, no, or too early to tell."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridsync.base.arrays import Floats
from gridsync.swing.transient.classical_motion import ClassicalMotion
from gridsync.swing.transient.motion import Step, first_crossing
from gridsync.swing.transient.network_motion import NetworkMotion

Outcome = Literal["in step", "undecided", "spread", "slipping", "no rest", "collapse", "blackout"]

_STILL = 1e-5  # rad or rad/s that count as no motion
_SHORTEST_WATCH = 0.1  # s
_PAST_THE_PEAK = 0.95
_STEADY_SLIP = 0.9


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    time: float = np.nan  # when angles first passed 180°, or else when the run broke off
    where: str = ""  # the branch, machine or bus at which that happened

    @property
    def in_step(self) -> bool | None:
        return None if self.outcome == "undecided" else self.outcome == "in step"


class _Excursion:
    """How far the rotors have moved against each other since a moment."""

    def __init__(self, motion: NetworkMotion | ClassicalMotion) -> None:
        self._spread, self._origin = motion.spread(), motion.state[: len(motion.node)].copy()
        self.times, self.sizes = [motion.time], [0.0]

    def add(self, time: float, angles: Floats) -> None:
        self.times.append(time)
        self.sizes.append(float(self._spread(angles[-1:] - self._origin)[0]))

    def is_bounded(self) -> bool:
        """Whether the swing has come back from its peak, or has all but stopped growing."""
        times, sizes = np.array(self.times), np.array(self.sizes)
        peak, middle = sizes.max(), (times[0] + times[-1]) / 2
        if peak < _STILL:
            return bool(times[-1] - times[0] >= _SHORTEST_WATCH)
        early = max(sizes[times <= middle].max(), np.interp(middle, times, sizes))
        return bool(sizes[-1] < _PAST_THE_PEAK * peak or early > _PAST_THE_PEAK * peak)


class Judge:
    """Watches a motion. Call `restart` after each switching."""

    def __init__(self, motion: NetworkMotion | ClassicalMotion) -> None:
        self._motion, self._rotors = motion, len(motion.node)
        self.first_time, self._where = np.nan, ""  # of an angle past 180°
        self._last_slip = -np.inf
        self.restart(disturbed=False)

    def restart(self, *, disturbed: bool = True) -> None:
        motion = self._motion
        self._disturbed, self._spread = disturbed, motion.spread()
        self._since_event = self._since_slip = _Excursion(motion)
        if isinstance(motion, NetworkMotion):
            self._count_turns(motion, motion.state)

    def _count_turns(self, motion: NetworkMotion, state: Floats) -> None:
        self._turns = 2 * np.pi * np.round(motion.delta(state) / (2 * np.pi))

    def half_turns(self, states: Floats) -> Floats:
        """In units of 180°: each branch's angle (network), or the spread of the rotor angles (classical)."""
        motion = self._motion
        if isinstance(motion, NetworkMotion):
            return np.abs(motion.delta(states) - self._turns) * ((motion.equations.w != 0) / np.pi)
        return self._spread(states[:, : self._rotors] - motion.model.reference)[:, None] / np.pi

    def watch(self, step: Step, times: Floats, states: Floats) -> None:
        motion, angles = self._motion, states[:, : self._rotors]
        self._since_event.add(times[-1], angles)
        if self._since_slip is not self._since_event:
            self._since_slip.add(times[-1], angles)
        if isinstance(motion, ClassicalMotion):
            if np.isnan(self.first_time):
                self._locate(step, times, states)
        elif self.half_turns(states[-1:]).max(initial=0.0) > 1:
            if np.isnan(self.first_time):
                self._locate(step, times, states)
            self._last_slip, self._since_slip = times[-1], _Excursion(motion)
            self._count_turns(motion, states[-1])

    def _locate(self, step: Step, times: Floats, states: Floats) -> None:
        time = first_crossing(self.half_turns, step, times, states)
        if time is None:
            return
        motion, state = self._motion, step.at(np.array([time]))
        self.first_time = time
        if isinstance(motion, NetworkMotion):
            self._where = motion.grid.branches.element[self.half_turns(state).argmax()]
            return
        angle, island = state[0, : self._rotors] - motion.model.reference, motion.island[motion.node]
        groups = [np.flatnonzero(motion.running & (island == each)) for each in set(island[motion.running])]
        group = max(groups, key=lambda rotors: np.ptp(angle[rotors]))
        ahead, behind = motion.model.machines.element[group[[angle[group].argmax(), angle[group].argmin()]]]
        self._where = f"{ahead} and {behind}"

    def verdict(self, *, may_trip: bool) -> Verdict:
        """The verdict at the end. While branches `may_trip`, the grid as it stands may not be the last."""
        return Verdict(self._outcome(may_trip), self.first_time, self._where)

    def _outcome(self, may_trip: bool) -> Outcome:
        motion, swing = self._motion, self._since_event
        if isinstance(motion, ClassicalMotion):
            if not np.isnan(self.first_time):
                return "spread"
            return "in step" if not self._disturbed or swing.is_bounded() else "undecided"
        if not self._disturbed:
            return "in step"
        # The time since the rotors began to slip, in thirds.
        marks = np.linspace(np.fmax(swing.times[0], self.first_time), swing.times[-1], 4)
        slips = self._last_slip > marks[2]
        if slips:
            _, middle, last = np.diff(np.interp(marks, swing.times, swing.sizes))
            if middle + last > 2 * np.pi and last > _STEADY_SLIP * middle:
                return "slipping"
        bounded = not slips and self._since_slip.is_bounded()
        if bounded and self._spread(motion.state[None, self._rotors :])[0] < _STILL:
            return "in step"
        if not motion.can_rest():
            return "undecided" if may_trip and not slips else "no rest"
        return "in step" if bounded else "undecided"
