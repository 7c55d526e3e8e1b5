"""Whether a run that stays in step is also acceptable: its frequency and its voltages, against bands."""

from dataclasses import dataclass

import numpy as np

from gridsync.base.arrays import Bools, Floats
from gridsync.swing.transient.motion import Motion, Step

FREQUENCY_BAND = 0.02  # of the system frequency, to either side
VOLTAGE_BAND = 0.9, 1.1
ROOM_PU = 0.05  # that the default band leaves each bus around its voltage at rest

_WINDOW = 1.0  # s
_POINTS = 50  # in a window
_DRIFT_HZ_PER_S = 0.01
_DRIFT_PU_PER_S = 0.002
_GROWTH = 1.1  # of a swing, from one quarter of the time after the last event to the next
_STILL = 1e-3  # rad/s
_FLICKER_PU = 0.1
_VOLTAGE_INTERVAL = 0.1  # s


@dataclass(frozen=True, kw_only=True)
class Bands:
    """What a run has to keep to. None is the default."""

    max_spread: float | None = None  # rad, in place of a pole slip
    unjudged: tuple[int, ...] = ()  # rotors that may slip
    f_range: tuple[float, float] | None = None  # Hz
    vm_range: tuple[float, float] | None = None

    def frequencies(self, f_hz: float) -> tuple[float, float]:
        return self.f_range or (f_hz * (1 - FREQUENCY_BAND), f_hz * (1 + FREQUENCY_BAND))

    def voltages(self, rest: Floats) -> tuple[Floats, Floats]:
        """For each node, given its voltage at rest."""
        if self.vm_range:
            return np.full(len(rest), self.vm_range[0]), np.full(len(rest), self.vm_range[1])
        return np.minimum(VOLTAGE_BAND[0], rest - ROOM_PU), np.maximum(VOLTAGE_BAND[1], rest + ROOM_PU)


class BandWatch:
    """Follows the island of the centre. Call `restart` after each switching."""

    def __init__(self, motion: Motion, bands: Bands, f_hz: float, reached: Bools, until: float) -> None:
        self._motion, self._bands, self._f_hz, self._reached = motion, bands, f_hz, reached
        self._lowest = self._highest = 0.0
        self._late = until - 3 * _WINDOW  # only the last voltages are judged
        self._rest = motion.voltages(motion.state[None])
        self.restart()

    def restart(self) -> None:
        motion = self._motion
        self._main, weight = motion.centre(self._reached)
        held = np.isinf(motion.inertia[self._main[motion.node]]).any()
        self._weight = np.nan_to_num(weight) * (not held)
        self._times: list[Floats] = []
        self._speeds: list[Floats] = []
        self._swings: list[Floats] = []
        self._mass = np.nan_to_num(weight)
        self._voltages: list[tuple[float, Floats]] = []

    def watch(self, step: Step, times: Floats, states: Floats) -> None:
        rotors = len(self._weight)
        speed = states[:, rotors : 2 * rotors] @ self._weight
        self._lowest, self._highest = min(self._lowest, speed.min()), max(self._highest, speed.max())
        self._times.append(times)
        self._speeds.append(speed)
        self._swings.append(np.sqrt((states[:, rotors : 2 * rotors] - speed[:, None]) ** 2 @ self._mass))
        due = self._voltages[-1][0] + _VOLTAGE_INTERVAL if self._voltages else self._late
        if self._rest is not None and times[-1] >= due:
            self._voltages.append((times[-1], self._vm(states[-1])))

    def _vm(self, state: Floats) -> Floats:
        voltages = self._motion.voltages(state[None])
        assert voltages is not None
        return np.abs(voltages[0])

    def concerns(self) -> tuple[str, ...]:
        """A sentence for each band that was left, and for what has not stopped drifting."""
        found = []
        # The frequency of a plain graph has no scale, unless the user gives one.
        if self._motion.grid.kind != "graph" or self._bands.f_range:
            found += self._of_frequency()
        if self._rest is not None:
            found += self._of_swing() + self._of_voltage(np.abs(self._rest[0]))
        return tuple(found)

    def _of_frequency(self) -> list[str]:
        low, high = self._bands.frequencies(self._f_hz)
        lowest, highest = (self._f_hz + speed / (2 * np.pi) for speed in (self._lowest, self._highest))
        found = [f"The frequency falls to {lowest:.2f} Hz, below {low:g} Hz."] * bool(lowest < low)
        found += [f"The frequency rises to {highest:.2f} Hz, above {high:g} Hz."] * bool(highest > high)
        if self._times:
            hertz = np.concatenate(self._speeds) / (2 * np.pi)
            drift = _drifts(np.concatenate(self._times), hertz[:, None])[0]
            if abs(drift) > _DRIFT_HZ_PER_S and drift * hertz[-1] > 0:
                way = "rising" if drift > 0 else "falling"
                found.append(f"The frequency is still {way} at the end, by {abs(drift):.2g} Hz/s.")
        return found

    def _of_swing(self) -> list[str]:
        """Regulators can feed a swing, which then grows for long before a pole slips."""
        if not self._times or self._times[-1][-1] - self._times[0][0] < 4 * _WINDOW:
            return []
        times, sizes = np.concatenate(self._times), np.concatenate(self._swings)
        quarter = np.minimum(4 * (times - times[0]) // (times[-1] - times[0]), 3)
        peaks = np.array([sizes[quarter == each].max(initial=0.0) for each in (1, 2, 3)])
        grows = peaks[0] > _STILL and (peaks[1:] > _GROWTH * peaks[:-1]).all()
        return ["The swing of the rotors is growing."] * bool(grows)

    def _of_voltage(self, rest: Floats) -> list[str]:
        (low, high), names = self._bands.voltages(rest), self._motion.grid.node_name
        end, found = self._vm(self._motion.state), []
        for beyond, word, bound in ((low - end, "below", low), (end - high, "above", high)):
            if (out := self._main & (beyond > 0)).any():
                worst = np.where(out, beyond, 0).argmax()
                others = f", as do {out.sum() - 1:,} more" if out.sum() > 1 else ""
                found.append(
                    f"{names[worst]} ends at {end[worst]:.3f} pu, {word} {bound[worst]:.3g} pu{others}."
                )
        if len(self._voltages) > 3:
            times, values = (np.array(column) for column in zip(*self._voltages, strict=True))
            drift = _drifts(times, values) * (self._main & (end < rest - ROOM_PU / 2))
            if drift.min() < -_DRIFT_PU_PER_S:
                found.append(f"The voltage of {names[drift.argmin()]} is still falling at the end.")
            last = values[times >= times[-1] - _WINDOW]
            if (width := np.ptp(last, axis=0) * self._main).max() > _FLICKER_PU:
                found.append(
                    f"{names[width.argmax()]} still moves by {width.max():.2f} pu in the last second."
                )
        return found


def _drifts(times: Floats, values: Floats) -> Floats:
    """Each column's last rate of change, from its means over three windows; 0 unless these go one way."""
    window = min(_WINDOW, (times[-1] - times[0]) / 3)
    if not window > 0:
        return np.zeros(values.shape[1])
    points = times[-1] - window * (np.arange(3 * _POINTS)[::-1] + 0.5) / _POINTS
    place = np.interp(points, times, np.arange(len(times)))
    before = np.minimum(place.astype(int), len(times) - 2)
    share = (place - before)[:, None]
    means = ((1 - share) * values[before] + share * values[before + 1]).reshape(3, _POINTS, -1).mean(axis=1)
    first, last = np.diff(means, axis=0) / window
    return np.where(first * last > 0, last, 0.0)
