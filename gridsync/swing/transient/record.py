"""The samples of a run, and the extremes of its frequencies between them."""

from dataclasses import dataclass

import numpy as np

from gridsync.base.arrays import Bools, Floats
from gridsync.swing.transient.motion import Motion, Step

WINDOW = 0.5  # s

_SHORTEST_SLOPE = 1e-7  # s; over less, a difference of speeds is mostly rounding
_NOISE = 1e-8  # rad/s or rad/s²
_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Trace:
    """One row a sample; a switching has two, before and after. Speeds are in rad/s off the system frequency.

    The *centre* is the centre of inertia of the island with the most nodes, leaving out those that no event
    can reach. Columns are the motion's `shown` rotors, which are NaN once lost, or the edges.
    """

    time: Floats
    angle: Floats  # rad from the centre, or from that island's infinite bus
    speed: Floats
    joined: Bools  # whether the rotor is on the island of the centre
    flow: Floats  # MW
    vm_pu: Floats  # a column for each node; none in the network model
    centre_speed: Floats
    spread: Floats  # rad
    r_uni: Floats
    loading: Floats  # the largest flow over its rating
    signals: dict[str, Floats]  # what else the model shows of its rotors
    peak_flow: Floats  # for each edge, the largest size of its flow at either end
    # These come from every step, not from the samples alone.
    lowest_speed: Floats
    highest_speed: Floats
    nadir: float  # of the centre's speed
    nadir_time: float
    steepest: float  # the centre's acceleration of largest size, rad/s²
    steepest_mean: float  # the same over WINDOW; NaN in a shorter run


class Recorder:
    """Samples a motion at `times`. Call `restart` after each switching."""

    def __init__(self, motion: Motion, times: Floats, reached: Bools) -> None:
        self._motion, self._times, self._rotors = motion, times, len(motion.node)
        self._reached = reached
        self._rows: dict[str, list[np.ndarray]] = {}
        self._lowest, self._highest = np.tile(motion.state[self._rotors + motion.shown], (2, 1))
        self._nadir, self._nadir_time, self._steepest = np.inf, 0.0, np.nan
        self._signals: dict[str, list[Floats]] = {}
        self._centre: list[Floats] = []  # times and speeds
        self._peak_flow = np.zeros(motion.grid.n_edges)
        self._anchor, self._offset = np.zeros(self._rotors), 0.0
        self.restart()

    def restart(self) -> None:
        motion = self._motion
        nodes, self._weight = motion.centre(self._reached)
        main, infinite = nodes[motion.node], np.isinf(motion.inertia)
        self._joined = main[motion.shown]
        self._has_inertia = bool(motion.inertia[main & ~infinite].any())
        anchor = np.nan_to_num(self._weight)
        if (main & infinite).any():
            anchor = 1.0 * (np.arange(self._rotors) == (main & infinite).argmax())
        # When the centre moves to other machines, the angles that are measured from it must not jump.
        if self._rows:
            self._offset += float((motion.state[: self._rotors] - motion.frame) @ (self._anchor - anchor))
        self._anchor, self._spread = anchor, motion.spread()
        self._sample(np.array([motion.time]), motion.state[None])

    def watch(self, step: Step, times: Floats, states: Floats) -> None:
        motion, speeds = self._motion, states[:, self._rotors : 2 * self._rotors]
        shown = speeds[:, motion.shown] * motion.running
        np.minimum(self._lowest, shown.min(axis=0), out=self._lowest)
        np.maximum(self._highest, shown.max(axis=0), out=self._highest)
        centre = speeds @ self._weight
        self._note_nadir(times, centre)
        self._centre.append(np.array([times, centre]))
        if self._has_inertia and times[1] - times[0] > _SHORTEST_SLOPE:
            slopes = (centre[1:] - centre[:-1]) / (times[1] - times[0])
            steepest = slopes[np.abs(slopes).argmax()]
            if not abs(steepest) <= abs(self._steepest):
                self._steepest = steepest
        first, last = self._times.searchsorted((times[0], times[-1]), side="right")
        stride = max(1, _CELLS_AT_ONCE // (motion.grid.n_edges + self._rotors))
        for start in range(first, last, stride):
            due = self._times[start : min(start + stride, last)]
            self._sample(due, step.at(due))

    def mark(self) -> None:
        """Sample the present state, unless that has been done."""
        if self._rows["time"][-1][-1] < self._motion.time:
            self._sample(np.array([self._motion.time]), self._motion.state[None])

    def _note_nadir(self, times: Floats, centre: Floats) -> None:
        if centre.min() < self._nadir - _NOISE:
            self._nadir, self._nadir_time = centre.min(), times[centre.argmin()]

    def _sample(self, times: Floats, states: Floats) -> None:
        motion, grid = self._motion, self._motion.grid
        angles, speeds = states[:, : self._rotors], states[:, self._rotors : 2 * self._rotors]
        voltages = motion.voltages(states)
        flow, size, cosine = motion.branches(states, voltages)
        np.maximum(self._peak_flow, size.max(axis=0), out=self._peak_flow)
        plain, hidden = angles - motion.frame, np.where(motion.running, 0.0, np.nan)
        total = np.isfinite(cosine) @ grid.w
        row = {
            "time": times,
            "angle": plain[:, motion.shown] - (plain @ self._anchor + self._offset)[:, None] + hidden,
            "speed": speeds[:, motion.shown] + hidden,
            "joined": np.tile(self._joined, (len(times), 1)),
            "flow": flow,
            "vm_pu": np.empty((len(times), 0)) if voltages is None else np.abs(voltages),
            "centre_speed": speeds @ self._weight,
            "spread": self._spread(plain),
            "r_uni": np.nan_to_num(cosine) @ grid.w / np.where(total != 0, total, np.nan),
            "loading": np.fmax.reduce(size / grid.branches.rating_mw, axis=1, initial=np.nan),
        }
        self._note_nadir(times, row["centre_speed"])
        for name, values in row.items():
            self._rows.setdefault(name, []).append(values)
        for name, values in motion.signals(states, voltages).items():
            self._signals.setdefault(name, []).append(values)

    def _steepest_mean(self) -> float:
        times, speeds = np.hstack(self._centre) if self._centre else np.zeros((2, 1))
        if times[-1] < WINDOW or not self._has_inertia:
            return np.nan
        ends = np.clip(np.append(times, times + WINDOW), WINDOW, times[-1])
        slopes = (np.interp(ends, times, speeds) - np.interp(ends - WINDOW, times, speeds)) / WINDOW
        steepest = float(slopes[np.abs(slopes).argmax()])
        return 0.0 if abs(steepest) < _NOISE else steepest

    def trace(self) -> Trace:
        columns = {name: np.concatenate(self._rows.pop(name)) for name in list(self._rows)}
        return Trace(
            **columns,
            signals={name: np.concatenate(parts) for name, parts in self._signals.items()},
            steepest_mean=self._steepest_mean(),
            peak_flow=self._peak_flow,
            lowest_speed=np.fmin(self._lowest, np.fmin.reduce(columns["speed"])),
            highest_speed=np.fmax(self._highest, np.fmax.reduce(columns["speed"])),
            nadir=float(np.nan_to_num(self._nadir, posinf=0.0)),
            nadir_time=float(self._nadir_time),
            steepest=0.0 if abs(self._steepest) < _NOISE else float(self._steepest),
        )
