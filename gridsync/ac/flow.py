"""The AC state of a whole grid, and its limit: the way into the power-flow kernels.

Newton's failure proves nothing. Where it finds no state, the change is faded in; where that fails too, a
state is sought at a lower load and followed upwards. Only the end of that curve is called a collapse.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridsync.ac.continuation import (
    CAREFUL,
    CORNER,
    FAILED,
    FOLD,
    NO_START,
    QUICK,
    REACHED,
    SAME,
    Marks,
    reach,
)
from gridsync.ac.dispatch import Dispatch
from gridsync.ac.frame import Mesh, nodal
from gridsync.ac.linear import nodal_matrix, sparse_solve
from gridsync.ac.newton import FREE, Admittances, Gauge, Schedule, State
from gridsync.ac.pivoted import Equations
from gridsync.base.arrays import Complexes, Floats, Ints
from gridsync.base.compiled import quickest
from gridsync.base.errors import SolverError
from gridsync.base.lazy import cached_property
from gridsync.model.topology import Topology

UNLIMITED = 1e6  # a loadability beyond this counts as infinite

LIMIT_KINDS = {FOLD: "fold", CORNER: "reactive limit"}
_MARKS = (0.99, 0.9, 0.6)  # of the way to the limit
NO_MARKS = Marks(
    np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 0), int), np.empty(0), np.empty(0), np.empty((0, 2), int)
)
_LOADS = (1.0, 0.9, 0.75, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.03, 1e-3)


class Voltages(NamedTuple):
    """For each node."""

    vm: Floats
    va: Floats
    mode: Ints

    @classmethod
    def of(cls, voltage: Complexes) -> "Voltages":
        return cls(np.abs(voltage), np.angle(voltage), np.full(len(voltage), FREE))

    def moved(self, old: Topology, new: Topology) -> "Voltages | None":
        """The same on the nodes of another topology; None if that supplies a bus which this does not."""
        terminal = new.first_terminal
        node, ratio = old.node[terminal], old.ratio[terminal] / new.ratio[terminal]
        if node.min() < 0:
            return None
        return Voltages(self.vm[node] * np.abs(ratio), self.va[node] + np.angle(ratio), self.mode[node])

    def phasors(self) -> Complexes:
        return self.vm * np.exp(1j * self.va)


class Leg(NamedTuple):
    """One island's state at some load, and the end of the curve from there. Arrays are in its own order."""

    ending: int
    sign: int
    start: float  # the load of the first state
    load: float  # at the end
    gauge: Gauge
    first: State
    excess: Complexes  # in the first state
    last: State
    move: Floats  # of each voltage at the end
    since: Floats  # the load at which each node last changed its mode


@dataclass(frozen=True, eq=False)
class Flow:
    """A state of the whole grid, in per unit."""

    nodes: Voltages
    excess: Complexes  # the P that each slack node gives beyond its schedule, and the Q of each control
    surplus: Floats  # that the generators of each island give up

    @classmethod
    def of(cls, equations: Equations, voltage: Complexes, surplus: Floats) -> "Flow":
        """From the solution that pivots."""
        return cls(Voltages.of(voltage), equations.mismatch(voltage, surplus), surplus)

    @cached_property
    def voltage(self) -> Complexes:
        return self.nodes.phasors()


@dataclass(frozen=True, eq=False)
class Outcome:
    """The state at the grid's own load if there is one, and the limit if it was sought or lies below."""

    flow: Flow | None
    loadability: float = math.nan
    kind: str | None = None
    island: int = -1  # the one that fails first
    leg: Leg | None = None  # that island's


@dataclass(frozen=True, eq=False)
class Problem:
    """The power flow of a mesh under a dispatch."""

    mesh: Mesh
    dispatch: Dispatch
    schedules: list[Schedule]
    signs: list[int]  # of each island's determinant on the upper branch

    def solve(
        self, start: Voltages | None, *, to_limit: bool, marks: dict[int, Marks] | None = None
    ) -> Outcome:
        """Raises SolverError if neither a state nor a limit below the load is found."""
        until = UNLIMITED if to_limit else 1.0
        found = [
            self._operate(island, start, until, (marks or {}).get(island, NO_MARKS))
            for island in range(len(self.schedules))
        ]
        flow = self._flow([leg for leg, _ in found]) if all(exists for _, exists in found) else None
        ended = [(leg.load, island) for island, (leg, _) in enumerate(found) if leg.ending != REACHED]
        if not ended:
            return Outcome(flow, math.inf if to_limit else math.nan)
        load, island = min(ended)
        return Outcome(flow, float(load), LIMIT_KINDS[found[island][0].ending], island, found[island][0])

    def marks(self, outcome: Outcome) -> dict[int, Marks]:
        """States on the way to a limit, by island, for the problems that differ little from this one."""
        if outcome.flow is None or outcome.leg is None:
            return {}
        legs, state, load = list[Leg](), outcome.leg.first, 1.0
        for share in reversed(_MARKS):
            leg = self.leg(outcome.island, state, load, 1 + share * (outcome.loadability - 1))
            if leg.ending != REACHED or leg.gauge[0] < 0:
                return {}
            legs, state, load = [leg, *legs], leg.last, leg.load
        vm, va, mode = (np.stack(parts) for parts in zip(*(leg.last[:3] for leg in legs), strict=True))
        loads, gauges = np.array([leg.load for leg in legs]), np.array([leg.gauge for leg in legs])
        first = outcome.leg.first
        moves = vm / first.vm, va - first.va, np.where(mode == first.mode, SAME, mode)
        return {outcome.island: Marks(*moves, loads, outcome.loadability - loads, gauges)}

    def grown(self, start: Voltages, load: float, until: float) -> Voltages:
        """From near a state at `load`, the one at `until`, or at an island's limit if that comes first."""
        legs = [
            self.leg(island, self.state(island, start), load, until) for island in range(len(self.schedules))
        ]
        if any(leg.ending in (NO_START, FAILED) for leg in legs):
            raise self._failure(f"could not be followed to {until:.4g} times its load")
        return self._flow([leg._replace(first=leg.last) for leg in legs]).nodes

    def _flow(self, legs: list[Leg]) -> Flow:
        """The first states of all islands, each with its angles measured from its reference."""
        roles, n = self.dispatch.roles, self.mesh.frame.topology.n_nodes
        nodes, excess = Voltages(np.empty(n), np.empty(n), np.empty(n, np.int64)), np.empty(n, complex)
        for island, schedule, leg in zip(self.mesh.frame.islands, self.schedules, legs, strict=True):
            at, state = island.nodes, leg.first
            nodes.vm[at], nodes.va[at], nodes.mode[at], excess[at] = (
                state.vm,
                state.va,
                state.mode,
                leg.excess,
            )
            if not schedule.is_slack.any():
                reference = at[roles.holds_angle[at].argmax()]
                nodes.va[at] += roles.angle[reference] - nodes.va[reference]
        return Flow(nodes, excess, np.array([leg.first.surplus[0] for leg in legs]))

    def state(self, island: int, start: Voltages) -> State:
        """An island's part of some voltages, turned so that its slacks have their angles."""
        at, slack = self.mesh.frame.islands[island].nodes, self.schedules[island].is_slack.nonzero()[0]
        va = start.va[at]
        if len(slack):
            angle = self.dispatch.roles.angle[at[slack]]
            va += angle[0] - va[slack[0]]
            va[slack] = angle
        return State(start.vm[at], va, start.mode[at], np.zeros(1))

    def leg(
        self,
        island: int,
        state: State,
        load: float,
        until: float,
        *,
        fades: bool = False,
        pace: int = QUICK,
        marks: Marks = NO_MARKS,
    ) -> Leg:
        """Solve at `load` from `state`, and follow the curve towards `until`; with care if need be."""
        given = self.mesh.matrices[island], self.schedules[island], self.signs[island], len(self.mesh.weight)
        leg = _reach(*given, state, load, until, fades, pace, marks)
        return _reach(*given, leg.first, load, until, False, CAREFUL) if leg.ending == FAILED else leg

    def _operate(self, island: int, start: Voltages | None, until: float, marks: Marks) -> tuple[Leg, bool]:
        """The island's leg, and whether it starts at the full load."""
        for load, state, fades in self._attempts(island, start):
            leg = self.leg(
                island,
                state,
                load,
                until if load == 1 else 1.0,
                fades=fades,
                marks=marks if load == 1 else NO_MARKS,
            )
            if leg.ending == REACHED and load < 1:
                load, leg = 1.0, self.leg(island, leg.last, 1.0, until)
            if leg.ending == FAILED:
                raise self._failure(f"could not be followed past {leg.load:.4g} times its load")
            if leg.ending != NO_START:
                return leg, load == 1
        raise self._failure("was not found, at its own load or at any lower one")

    def _attempts(self, island: int, start: Voltages | None) -> Iterator[tuple[float, State, bool]]:
        """Loads and first guesses, and whether to fade each in; the cheapest come first."""
        if start is not None:
            state = self.state(island, start)
            yield from ((1.0, state, fades) for fades in (False, True))
            yield from ((1.0, self.state(island, own), True) for own in self._unloaded(start))
            yield from ((load, state, fades) for load in _LOADS[1:] for fades in (False, True))
        for load in _LOADS:
            guesses = self.dispatch.guesses(self.mesh, load)
            linear, spread, idle = (self.state(island, Voltages.of(guess)) for guess, _ in guesses)
            # The last has no load in it, so it lies on the upper branch whatever the change was.
            yield from (
                (load, linear, False),
                (load, spread, False),
                (load, spread, True),
                (load, idle, True),
            )

    def _unloaded(self, start: Voltages) -> Iterator[Voltages]:
        """With the voltages that the held ones would give the others, if those drew no current.

        Capacitors behind a weak link can lift the nose above 1 pu, and other starts then lie below it.
        """
        frame, free = self.mesh.frame, np.isnan(self.dispatch.roles.control.vm_pu)
        matrix = nodal_matrix(frame.tail, frame.head, self.mesh.admittance, frame.shunt)[free]
        voltage = start.phasors()
        found = sparse_solve(matrix[:, free].tocsc(), -matrix[:, ~free] @ voltage[~free])
        if found is not None and np.abs(found).min(initial=1.0) > 0:
            vm, va = start.vm.copy(), start.va.copy()
            vm[free], va[free] = np.abs(found), va[free] + np.angle(found / voltage[free])
            yield Voltages(vm, va, start.mode)

    def _failure(self, what: str) -> SolverError:
        return SolverError(f"The AC power flow of {self.dispatch.circuit.name} {what}.")


def _reach(
    matrix: Admittances,
    schedule: Schedule,
    sign: int,
    size: int,
    state: State,
    load: float,
    until: float,
    fades: bool,
    pace: int,
    marks: Marks = NO_MARKS,
) -> Leg:
    n = len(state.vm)
    first = State(state.vm.copy(), state.va.copy(), state.mode.copy(), state.surplus.copy())
    last = State(np.empty(n), np.empty(n), np.empty(n, np.int64), np.empty(1))
    excess, traces = np.empty(n, complex), np.full((2, n), math.nan)
    ending, found, end, a, b = quickest(reach, size)(
        matrix, schedule, first, load, until, sign, fades, pace, marks, last, excess, traces
    )
    return Leg(ending, found, load, end, (a, b), first, excess, last, traces[0], traces[1])


def signs_are_plain(mesh: Mesh, dispatch: Dispatch) -> bool:
    """Whether `upper_signs` are all positive: no reactance is negative, and no voltage is held from afar."""
    return bool(mesh.frame.reactance.min(initial=1.0) > 0) and not len(dispatch.roles.control.members.node)


def idle_network(mesh: Mesh, dispatch: Dispatch) -> tuple[Complexes, Complexes, list[tuple[Schedule, State]]]:
    """The edges' admittances, the shunts, and each island's solved problem, where nothing drives a flow."""
    frame, idle = mesh.frame, []
    for schedule in dispatch.unlimited:
        n, held = len(schedule.share), 0 * schedule.vm_set + 1
        nothing, flat = np.zeros(n, complex), State(np.ones(n), np.zeros(n), np.full(n, FREE), np.zeros(1))
        idle.append(
            (schedule._replace(constant=nothing, current=nothing, impedance=nothing, vm_set=held), flat)
        )
    series = np.outer(mesh.weight / frame.edges.z, [1, -1, -1, 1])
    return series, np.zeros(frame.topology.n_nodes, complex), idle


def upper_signs(mesh: Mesh, dispatch: Dispatch) -> list[int]:
    """The sign of each island's determinant without load, shunts, taps or shifts. The upper branch has it."""
    if signs_are_plain(mesh, dispatch):
        return [1] * len(mesh.frame.islands)
    series, shunt, idle = idle_network(mesh, dispatch)
    return [
        _reach(nodal(island, series, shunt), schedule, 0, len(series), flat, 1.0, 1.0, False, QUICK).sign
        for island, (schedule, flat) in zip(mesh.frame.islands, idle, strict=True)
    ]
