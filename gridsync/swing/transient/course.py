"""A swing model from rest to a given time, through events at exact times and trips where they occur."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridsync.base.arrays import Bools, Floats
from gridsync.base.errors import SolverError
from gridsync.base.limits import RUN_STEPS
from gridsync.sparse.placement import Placement
from gridsync.swing.classical_model import ClassicalModel
from gridsync.swing.detailed.model import DetailedModel
from gridsync.swing.detailed.motion import DetailedMotion
from gridsync.swing.network_model import NetworkModel
from gridsync.swing.transient.bands import Bands, BandWatch
from gridsync.swing.transient.classical_motion import ClassicalMotion
from gridsync.swing.transient.motion import (
    Collapse,
    Event,
    Motion,
    Step,
    Switches,
    first_crossing,
    reached_by,
)
from gridsync.swing.transient.network_motion import NetworkMotion
from gridsync.swing.transient.record import Recorder, Trace
from gridsync.swing.transient.verdict import Judge, Verdict

TOLERANCE = 1e-7  # rad
RUNAWAY_TURNS = 20  # a run of rotors behind reactances ends when its rotors are this far apart

_AT_LIMIT = 1 - 1e-9


@dataclass(frozen=True, kw_only=True, eq=False)
class Course:
    verdict: Verdict
    end: float  # s; early after a collapse, a blackout or a runaway
    events: tuple[Event, ...]  # those that took place, with the trips
    islands: int  # that are live at the end
    split: bool  # whether rotors that began on one island ended on different ones
    cut_off: Bools  # the nodes that have lost all their machines
    steps: int
    concerns: tuple[str, ...]  # about the frequency and the voltages, in words
    trace: Trace | None


def course_of(
    model: NetworkModel | ClassicalModel | DetailedModel,
    events: Sequence[Event],
    until: float,
    *,
    opened: tuple[int, ...] = (),
    trip_overloads: bool = False,
    tolerance: float = TOLERANCE,
    bands: Bands | None = None,
    samples: Floats | None = None,
    placement: Placement | None = None,
    speed: Floats | None = None,
) -> Course:
    """Simulate from rest, with the edges `opened` from the start. Without `samples` only a verdict is sought.

    With the rotors' first `speed`, the start is itself a disturbance, and need not be a state of rest.
    Raises SolverError where the integration fails for any reason but a loss of the algebraic solution.
    """
    switches = Switches(model.grid, opened)
    motion = _motion(model, switches, tolerance, placement)
    if speed is not None:
        motion.state[len(speed) : 2 * len(speed)] = speed
        motion.switch(switches)
    bands, reached = bands or Bands(), reached_by(motion, events)
    recorder = None if samples is None else Recorder(motion, samples, reached)
    judge, watch = Judge(motion, bands), BandWatch(motion, bands, model.f_hz, reached, until)
    judge.restart(disturbed=speed is not None)
    return _Loop(motion, switches, trip_overloads, judge, watch, recorder).finish(events, until)


def _motion(
    model: NetworkModel | ClassicalModel | DetailedModel,
    switches: Switches,
    tolerance: float,
    placement: Placement | None,
) -> Motion:
    if isinstance(model, NetworkModel):
        return NetworkMotion(model, switches, tolerance, placement)
    if isinstance(model, ClassicalModel):
        return ClassicalMotion(model, switches, tolerance)
    return DetailedMotion(model, switches, tolerance)


class _Loop:
    def __init__(
        self,
        motion: Motion,
        switches: Switches,
        trips: bool,
        judge: Judge,
        bands: BandWatch,
        recorder: Recorder | None,
    ) -> None:
        self.motion, self.switches, self.grid = motion, switches, motion.grid
        self.judge, self.bands, self.recorder = judge, bands, recorder
        self.rated = np.flatnonzero(trips & (self.grid.branches.rating_mw > 0))
        self.fractions = np.linspace(0.0, 1.0, motion.probes + 1)
        self.done: list[Event] = []
        self.steps = 0

    def finish(self, events: Sequence[Event], until: float) -> Course:
        motion, pending = self.motion, deque(sorted(events, key=lambda event: event.time))
        first_island, first_live = motion.island, motion.live
        try:
            verdict = self._go(pending, until)
        except Collapse as collapse:
            verdict = Verdict("collapse", motion.time, self.grid.node_name[collapse.args[0]])
        pairs = np.unique(np.column_stack([first_island, motion.island])[motion.live & first_live], axis=0)
        return Course(
            verdict=verdict,
            end=float(motion.time),
            events=tuple(self.done),
            islands=len(np.unique(motion.island[motion.live])),
            split=len(pairs) > len(np.unique(pairs[:, 0])),
            cut_off=first_live & ~motion.live,
            steps=self.steps,
            concerns=() if verdict.in_step is False else self.bands.concerns(),
            trace=self.recorder.trace() if self.recorder else None,
        )

    def _go(self, pending: deque[Event], until: float) -> Verdict:
        motion = self.motion
        while True:
            due = []
            while pending and pending[0].time <= motion.time:
                due.append(pending.popleft())
            if due:
                self._switch(due)
            while trip := self._overload():
                self._switch([trip])
            if not motion.live.any():
                return Verdict("blackout", motion.time)
            if motion.time >= until or not self._integrate(pending[0].time if pending else until):
                return self.judge.verdict(may_trip=bool(motion.closed[self.rated].any()))

    def _switch(self, events: list[Event]) -> None:
        for event in events:
            # A branch may have tripped before its turn to be opened.
            if event.edges and (self.switches.closed[list(event.edges)] == (event.action == "close")).all():
                continue
            self.switches.apply(event)
            self.done.append(event)
        self.motion.switch(self.switches)
        self.judge.restart()
        self.bands.restart()
        if self.recorder:
            self.recorder.restart()

    def _loading(self, states: Floats) -> Floats:
        size = self.motion.branches(states, self.motion.voltages(states))[1]
        return size[:, self.rated] / self.grid.branches.rating_mw[self.rated]

    def _overload(self) -> Event | None:
        """The trip of the branch that is furthest past its rating, if any has reached it."""
        if not len(self.rated) or (loading := self._loading(self.motion.state[None])[0]).max() < _AT_LIMIT:
            return None
        element = self.grid.branches.element[self.rated[loading.argmax()]]
        edges = tuple(self.grid.edges_of(element, "a trip"))
        return Event(time=float(self.motion.time), action="trip", element=element, edges=edges)

    def _integrate(self, until: float) -> bool:
        """Go on until then or until a branch reaches its rating. False if the run need not go on."""
        motion = self.motion
        try:
            while motion.time < until:
                self.steps += 1
                if self.steps > RUN_STEPS.most:
                    raise SolverError(
                        f"{self.grid.name}: {RUN_STEPS.most:,} steps reached only {motion.time:.6g} s. "
                        f"{RUN_STEPS.remedy}"
                    )
                step = motion.advance(until)
                times, states = self._probe(step, step.end)
                trip = first_crossing(self._loading, step, times, states) if len(self.rated) else None
                if trip is not None:
                    times, states = self._probe(step, trip)
                    motion.time, motion.state = trip, states[-1].copy()
                self.judge.watch(step, times, states)
                self.bands.watch(step, times, states)
                if self.recorder:
                    self.recorder.watch(step, times, states)
                if self._has_run_away(states):
                    return False
                if trip is not None and self._overload():
                    break
                if trip is not None:
                    motion.switch(self.switches)
            return True
        finally:
            if self.recorder:
                self.recorder.mark()

    def _probe(self, step: Step, end: float) -> tuple[Floats, Floats]:
        times = step.start + self.fractions * (end - step.start)
        times[-1] = end
        return times, step.at(times)

    def _has_run_away(self, states: Floats) -> bool:
        if isinstance(self.motion, NetworkMotion) or np.isnan(self.judge.first_time):
            return False
        return self.recorder is None or bool(self.motion.spread()(states[-1:])[0] > 2 * np.pi * RUNAWAY_TURNS)
