"""Whether the rotors of each island have stayed in step: yes, no, or too early to tell."""

from dataclasses import dataclass
from typing import Literal, cast

import numpy as np

from gridsync.base.arrays import Floats
from gridsync.base.errors import listed
from gridsync.swing.transient.bands import Bands
from gridsync.swing.transient.motion import Motion, RotorMotion, Step, first_crossing
from gridsync.swing.transient.network_motion import NetworkMotion

Outcome = Literal["in step", "undecided", "spread", "slipped", "slipping", "no rest", "collapse", "blackout"]

_STILL = 1e-5  # rad or rad/s that count as no motion
_SHORTEST_WATCH = 0.1  # s
_PAST_THE_PEAK = 0.95
_STEADY_SLIP = 0.9


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    time: float = (
        np.nan
    )  # when a pole first slipped or the spread passed its limit, or else when the run broke off
    where: str = ""  # the branch, machine or bus at which that happened
    leader: str = ""  # the rotor farthest from the centre of inertia then

    @property
    def in_step(self) -> bool | None:
        return None if self.outcome == "undecided" else self.outcome == "in step"


class _Excursion:
    """How far the rotors have moved against each other since a moment."""

    def __init__(self, motion: Motion) -> None:
        self._spread, self._origin = motion.spread(), motion.state[: len(motion.node)].copy()
        self.times, self.sizes = [motion.time], [0.0]

    def add(self, times: Floats, angles: Floats) -> None:
        self.times += times[1:].tolist()
        self.sizes += self._spread(angles[1:] - self._origin).tolist()

    def is_bounded(self) -> bool:
        """Whether the swing has come back from its peak, or has all but stopped growing."""
        times, sizes = np.array(self.times), np.array(self.sizes)
        peak, middle = sizes.max(), (times[0] + times[-1]) / 2
        if peak < _STILL:
            return bool(times[-1] - times[0] >= _SHORTEST_WATCH)
        early = max(sizes[times <= middle].max(), np.interp(middle, times, sizes))
        return bool(sizes[-1] < _PAST_THE_PEAK * peak or early > _PAST_THE_PEAK * peak)


class Judge:
    """Watches a motion. Call `restart` after each switching.

    A branch of the network model slips a pole as its angle passes 180°. Rotors behind reactances slip one as
    a gap of 180° opens in the row of their angles: all on one side are then past the point of no return with
    all on the other. The spread from the first to the last may be far wider, and come back.
    """

    def __init__(self, motion: Motion, bands: Bands) -> None:
        self._motion, self._rotors, self._max_spread = motion, len(motion.node), bands.max_spread
        self._judged = ~np.isin(np.arange(self._rotors), bands.unjudged)
        self.first_time, self._where = np.nan, ""  # of a slip, or of too wide a spread
        self._last_slip, self._leader = -np.inf, ""
        self.restart(disturbed=False)

    def restart(self, *, disturbed: bool = True) -> None:
        motion = self._motion
        self._disturbed, self._spread = disturbed, motion.spread()
        self._since_event = self._since_slip = _Excursion(motion)
        rotors = np.flatnonzero(motion.moving & self._judged)
        island = motion.island[motion.node[rotors]]
        self._groups = [rotors[island == each] for each in np.flatnonzero(np.bincount(island) > 1)]
        if isinstance(motion, NetworkMotion):
            self._count_turns(motion, motion.state)

    def _count_turns(self, motion: NetworkMotion, state: Floats) -> None:
        self._turns = 2 * np.pi * np.round(motion.delta(state) / (2 * np.pi))

    def _half_turns(self, states: Floats) -> Floats:
        """Each branch's angle in the network model, in units of 180°."""
        motion = self._motion
        assert isinstance(motion, NetworkMotion)
        return np.abs(motion.delta(states) - self._turns) * ((motion.equations.w != 0) / np.pi)

    def _angles(self, states: Floats) -> Floats:
        motion = self._motion
        by_slip = isinstance(motion, RotorMotion) and self._max_spread is None
        return states[:, : self._rotors] - (cast(RotorMotion, motion).reference if by_slip else motion.frame)

    def _levels(self, states: Floats) -> Floats:
        """For each branch, or else each island, how far it has come towards the limit, which is 1."""
        if isinstance(self._motion, NetworkMotion) and self._max_spread is None:
            return self._half_turns(states)
        angles, levels = self._angles(states), np.zeros((len(states), max(len(self._groups), 1)))
        for column, group in enumerate(self._groups):
            row = np.sort(angles[:, group], axis=1)
            gap = np.diff(row, axis=1).max(axis=1) / np.pi
            levels[:, column] = (row[:, -1] - row[:, 0]) / self._max_spread if self._max_spread else gap
        return levels

    def watch(self, step: Step, times: Floats, states: Floats) -> None:
        motion, angles = self._motion, states[:, : self._rotors]
        self._since_event.add(times, angles)
        if self._since_slip is not self._since_event:
            self._since_slip.add(times, angles)
        slips = isinstance(motion, NetworkMotion) and self._half_turns(states[-1:]).max(initial=0.0) > 1
        if np.isnan(self.first_time) and (slips or self._max_spread or isinstance(motion, RotorMotion)):
            self._locate(step, times, states)
        if slips and isinstance(motion, NetworkMotion):
            self._last_slip, self._since_slip = times[-1], _Excursion(motion)
            self._count_turns(motion, states[-1])

    def _locate(self, step: Step, times: Floats, states: Floats) -> None:
        time = first_crossing(self._levels, step, times, states)
        if time is None:
            return
        motion, state = self._motion, step.at(np.array([time]))
        self.first_time, worst = time, self._levels(state).argmax()
        if isinstance(motion, NetworkMotion) and self._max_spread is None:
            self._where = motion.grid.branches.element[worst]
            return
        group, angle = self._groups[worst], self._angles(state)[0]
        group = group[np.argsort(angle[group])]
        names = (motion.names if isinstance(motion, RotorMotion) else motion.grid.node_name)[group]
        inertia = np.minimum(motion.inertia[group], 1e30) + 1e-30
        apart = np.abs(angle[group] - np.average(angle[group], weights=inertia))
        self._leader = names[apart.argmax()]
        if self._max_spread:
            self._where = f"{names[-1]} and {names[0]} are {np.rad2deg(self._max_spread):g}° apart"
            return
        behind, ahead = np.split(np.arange(len(group)), [np.diff(angle[group]).argmax() + 1])
        lighter = min(ahead[::-1], behind, key=lambda side: motion.inertia[group[side]].sum())
        self._where = listed(names[lighter], 3)

    def verdict(self, *, may_trip: bool) -> Verdict:
        """The verdict at the end. While branches `may_trip`, the grid as it stands may not be the last."""
        return Verdict(self._outcome(may_trip), self.first_time, self._where, self._leader)

    def _outcome(self, may_trip: bool) -> Outcome:
        motion, swing = self._motion, self._since_event
        if self._max_spread and not np.isnan(self.first_time):
            return "spread"
        if not isinstance(motion, NetworkMotion):
            if not np.isnan(self.first_time):
                return "slipped"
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
            # Only rounding takes a run off an unstable state, and that needs time.
            return "undecided" if max(swing.sizes) < _STILL and motion.is_on_saddle() else "in step"
        if not motion.can_rest():
            return "undecided" if may_trip and not slips else "no rest"
        return "in step" if bounded else "undecided"
