"""A new injection at one bus of one case, grown until it meets a limit.

An *excess* is how far something is past its limit: a flow as a share of its rating, a voltage in pu, or a
loadability below 1. What is past its limit without the injection may go `worsening` further.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridsync.ac.flow import Outcome, Voltages
from gridsync.ac.security import SLACK
from gridsync.base.arrays import Floats, labels
from gridsync.base.errors import SolverError
from gridsync.model.change import Change
from gridsync.model.circuit import Injections
from gridsync.studies.planning.answers import weakest_bus
from gridsync.studies.planning.case import Case

_ACCURACY = 1e-3  # of a headroom
_FIRST_STEP = 1e-3  # of the way; it gives the slopes at the start
_PAST_A_FAILURE = (1.001, 1.002, 1.004)  # where a limit is still accepted, as factors on what has passed
_NOTHING, _ENDLESS = 1e-8, 1e4  # as shares of the case's own power


class Reading(NamedTuple):
    excess: Floats | None  # of each rating and band; None without a state
    loadability: float = 1.0  # where there is no state
    weakest: str | None = None  # the element at which it was lost
    state: Voltages | None = None


class Stop(NamedTuple):
    mw: float  # the most that was seen to pass
    limit: str | None = None  # "overload", "voltage", "collapse" or "synchrony"; "failed" is no limit
    element: str | None = None
    was_violated: bool = False


@dataclass(frozen=True, eq=False)
class Host:
    """A case that takes the injection."""

    case: Case
    mva_per_mw: complex  # what is injected for each MW of its size
    worsening: float

    @cached_property
    def before(self) -> Reading:
        """Raises SolverError if the case itself is not solved."""
        return self._ac(self.case.full) if self.case.is_ac else self._angles(self.case)

    def supplies(self, bus: int) -> bool:
        return bool(self.case.site.frame.topology.node[bus] >= 0)

    def stop(self, bus: int, most: float) -> Stop | None:
        """The first limit that an injection of up to `most` MW meets at the bus in this row, if any."""
        if self.case.dispatch.roles.is_slack[self.case.site.frame.topology.node[bus]]:
            return None
        return _Search(self, bus).up_to(most)

    def read(self, bus: int, mw: float, near: Reading) -> Reading:
        case, mva = self.case, mw * self.mva_per_mw
        if not case.is_ac:
            new = Injections.of(labels([""]), terminal=bus, nominal=mva.real, is_unit=False)
            return self._angles(case.after(Change(injections=new)))
        # Only one number of the schedule changes, so this is several times as quick as `Case.after`.
        frame, problem = case.site.frame, case.problem(case.rules.q_limits)
        node, schedules = frame.topology.node[bus], list(problem.schedules)
        island = frame.topology.island[node]
        added = (frame.islands[island].nodes == node) * (mva / case.circuit.base_mva)
        schedules[island] = schedules[island]._replace(constant=schedules[island].constant + added)
        return self._ac(replace(problem, schedules=schedules).solve(near.state, to_limit=False))

    def _ac(self, outcome: Outcome) -> Reading:
        case, monitor = self.case, self.case.site.monitor
        if outcome.flow is None:
            bus = weakest_bus(case, outcome)
            return Reading(None, outcome.loadability, None if bus is None else f"bus:{bus}")
        vm, (low, high) = monitor.bus_voltages(outcome.flow.nodes.vm), monitor.band
        over = self._overloads(monitor.loading(case.mesh, outcome.flow.voltage))
        return Reading(np.concatenate([over, low - vm, vm - high]), state=outcome.flow.nodes)

    def _angles(self, case: Case) -> Reading:
        coupling = case.rules.coupling
        solution = case.solution([coupling])
        if not solution.is_stable(coupling):
            return Reading(None, coupling / solution.k_c2, solution.critical_branch)
        flow = coupling * solution.network.w * np.sin(solution.delta(coupling))
        return Reading(self._overloads(case.site.monitor.share(case.mesh, np.abs(flow))))

    def _overloads(self, loading: Floats) -> Floats:
        edges, allowed = self._rated
        return (loading[edges] - allowed) / 100

    @cached_property
    def _rated(self) -> tuple[np.ndarray, Floats]:
        """The edges that have a rating, and the loading that each may have."""
        case, monitor = self.case, self.case.site.monitor
        edges = np.flatnonzero(np.isfinite(monitor.share(case.mesh, np.ones(len(case.mesh.weight)))))
        return edges, monitor.allowed(case.mesh, case.circuit.after_outage)[edges]

    @cached_property
    def allowance(self) -> Floats:
        """The excess that each rating and band may have."""
        assert self.before.excess is not None
        return np.where(self.before.excess > SLACK, self.before.excess + self.worsening, 0.0) + SLACK

    @property
    def is_violated(self) -> bool:
        return self.before.excess is None or bool((self.before.excess > SLACK).any())

    @cached_property
    def size_mw(self) -> float:
        return float(np.abs(self.case.dispatch.s_mva.real).sum()) or 1.0

    def finding(self, reading: Reading) -> Stop | None:
        """The limit that a reading is furthest past, if any."""
        case, had_none = self.case, self.before.excess is None
        if reading.excess is None:
            if had_none and reading.loadability >= self.before.loadability - self.worsening - SLACK:
                return None
            return Stop(0.0, "collapse" if case.is_ac else "synchrony", reading.weakest, had_none)
        if had_none or not (beyond := reading.excess - self.allowance).max(initial=0.0) > 0:
            return None
        at, edges, buses = int(beyond.argmax()), self._rated[0], case.site.monitor.buses
        was_violated = bool(self.allowance[at] > SLACK)
        if at < len(edges):
            return Stop(0.0, "overload", str(case.site.frame.edges.element[edges[at]]), was_violated)
        bus = buses[(at - len(edges)) % len(buses)]
        return Stop(0.0, "voltage", str(case.circuit.terminal_name[bus]), was_violated)


class _Search:
    """It moves `passed` upwards, and each power flow starts from the `reading` there."""

    def __init__(self, host: Host, bus: int) -> None:
        self.host, self.bus = host, bus
        self.passed, self.reading = 0.0, host.before

    def up_to(self, most: float) -> Stop | None:
        """A case that cannot bind costs four power flows, or one solve of the angle model."""
        size, is_bounded = self.host.size_mw, most < math.inf
        if is_bounded and not self.host.case.is_ac:
            return self._visit(most)
        end, step = (most, _FIRST_STEP * most) if is_bounded else (_ENDLESS * size, _FIRST_STEP**2 * size)
        while self.passed < end:
            low, last = self.passed, self.reading
            if stop := self._visit(min(low + step, end)):
                return stop
            longest = most / 3 if is_bounded else max(self.passed / 2, _FIRST_STEP * size)
            step = min(longest, max(self._clear(last, self.passed - low), _ACCURACY * self.passed))
        return None

    def _clear(self, last: Reading, step: float) -> float:
        """How much further a straight line through the last two readings stays within every limit.

        A voltage rises with generation before it falls, so it can leave its band and return within one step.
        But such a curve stays below that line.
        """
        if last.excess is None or self.reading.excess is None or self.host.before.excess is None:
            return math.inf
        rise, room = self.reading.excess - last.excess, self.host.allowance - self.reading.excess
        return step * float((room[rise > 0] / rise[rise > 0]).min(initial=math.inf))

    def _visit(self, mw: float) -> Stop | None:
        stop = self._try(mw)
        return self._narrow(mw, stop) if stop else None

    def _try(self, mw: float) -> Stop | None:
        try:
            reading = self.host.read(self.bus, mw, self.reading)
        except SolverError:
            return Stop(0.0, "failed")
        if (stop := self.host.finding(reading)) is None:
            self.passed, self.reading = mw, reading
        return stop

    def _narrow(self, high: float, stop: Stop) -> Stop | None:
        """Bisection. None if `high` had only failed, and passes from a nearer start."""
        top = high
        while high - self.passed > _ACCURACY * self.passed and high > _NOTHING * self.host.size_mw:
            middle = (self.passed + high) / 2 if self.passed else high / 4
            if found := self._try(middle):
                high, stop = middle, found
        if stop.limit != "failed":
            return stop._replace(mw=self.passed)
        for mw in [min(factor * self.passed, top) for factor in _PAST_A_FAILURE if self.passed]:
            if (found := self._try(mw)) is None:
                return None if mw == top else self._visit(top)
            if found.limit != "failed":
                return found._replace(mw=self.passed)
        return stop._replace(mw=self.passed)
