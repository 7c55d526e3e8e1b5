"""How the loadings, the voltages and the limits of a solved case answer to more power at a node."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridsync.ac.linear import nodal_matrix
from gridsync.ac.newton import HELD
from gridsync.ac.pivoted import Equations, jacobian
from gridsync.ac.sensitivity import limit_sensitivity
from gridsync.base.arrays import Complexes, Floats, Ints
from gridsync.base.errors import SolverError
from gridsync.model.roles import Members
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.reinforce.task import VOLTAGE_WEIGHT, Aims
from gridsync.sync.bottleneck import sensitivity


@dataclass(frozen=True, eq=False)
class _State:
    equations: Equations
    voltage: Complexes
    loading: Floats  # in per cent
    per_tail: np.ndarray  # d loading = Re(per_tail · d ln V_tail + per_head · d ln V_head)
    per_head: np.ndarray


@dataclass(frozen=True, eq=False)
class Response:
    """A *gauge* is positive by how far a limit is passed, on the scale of `Finding.excess`.

    There is one for each edge's rating, two for each bus's band, and two for each slack's range of power,
    in per cent of the load. Their derivatives are C J⁻¹, of which only the rows that matter are formed.
    """

    case: Case

    @cached_property
    def has_state(self) -> bool:
        case = self.case
        if case.is_ac:
            return case.full.flow is not None
        return case.solution().k_c2 * (1 + 1e-9) < case.rules.coupling

    @cached_property
    def _state(self) -> _State:
        return _ac_state(self.case) if self.case.is_ac else _angle_state(self.case)

    @cached_property
    def _slacks(self) -> Ints:
        """Among the running injections. After an outage they give what is needed."""
        roles, circuit = self.case.dispatch.roles, self.case.circuit
        return np.flatnonzero(roles.takes_rest & (not circuit.after_outage))

    @cached_property
    def _per_mw(self) -> float:
        return 100 / (self.case.dispatch.load_mw or 1.0)

    @cached_property
    def gauges(self) -> Floats:
        case, state, monitor = self.case, self._state, self.case.site.monitor
        parts = [(state.loading - monitor.allowed(case.mesh, case.circuit.after_outage)) / 100]
        if case.is_ac:
            vm, (low, high) = monitor.bus_voltages(np.abs(state.voltage)), monitor.band
            parts += [VOLTAGE_WEIGHT * (low - vm), VOLTAGE_WEIGHT * (vm - high)]
        if len(self._slacks):
            units, rows = case.circuit.injections, case.dispatch.roles.rows[self._slacks]
            p, lowest = case.outputs[self._slacks], np.nan_to_num(units.min_p_mw[rows])
            parts += [self._per_mw * (lowest - p), self._per_mw * (p - units.max_p_mw[rows])]
        return np.nan_to_num(np.concatenate(parts), nan=-np.inf)

    @cached_property
    def names(self) -> list[tuple[str, str]]:
        """Each gauge's kind of limit, and its element."""
        case = self.case
        buses = case.circuit.terminal_name[case.site.monitor.buses].tolist() * 2 * case.is_ac
        slacks = case.circuit.injections.element[case.dispatch.roles.rows[self._slacks]].tolist() * 2
        kinds = (("rating", case.site.frame.edges.element), ("band", buses), ("power limit", slacks))
        return [(kind, element) for kind, elements in kinds for element in elements]

    @property
    def n_violable(self) -> int:
        """How many gauges are of ratings and bands. They come first."""
        return len(self.gauges) - 2 * len(self._slacks)

    def _terms(self) -> Iterator[tuple[Ints, Ints, np.ndarray]]:
        """Gauges, nodes and factors, where d gauge = Re Σ factor · d ln V."""
        case, state, frame = self.case, self._state, self.case.site.frame
        voltage, edges = state.voltage, np.arange(len(frame.tail))
        yield edges, frame.tail, state.per_tail / 100
        yield edges, frame.head, state.per_head / 100
        if case.is_ac:
            nodes = case.site.monitor.nodes
            vm, first = VOLTAGE_WEIGHT * case.site.monitor.bus_voltages(np.abs(voltage)), len(edges)
            yield first + np.arange(2 * len(vm)), np.tile(nodes, 2), np.r_[-vm, vm]
        for at, node in enumerate(case.dispatch.roles.node[self._slacks]):
            y = state.equations.y_bus[[node]].tocoo()
            given = self._per_mw * case.circuit.base_mva * np.conj(voltage[node]) * y.data * voltage[y.col]
            yield np.full(len(given), self.n_violable + at), y.col, -given
            yield np.full(len(given), self.n_violable + len(self._slacks) + at), y.col, given

    @cached_property
    def _linear(self) -> tuple[sparse.csr_array, Any]:
        """C, and the factors of J."""
        equations, voltage = self._state.equations, self._state.voltage
        gauge, node, factor = (np.concatenate(part) for part in zip(*self._terms(), strict=True))
        has_p, has_q = ~equations.is_slack, equations.has_q
        angle = np.where(equations.holds_angle, -1, np.cumsum(has_p) - 1)
        size = np.where(equations.holds_voltage, -1, has_p.sum() + np.cumsum(has_q) - 1)
        column, value = np.r_[angle[node], size[node]], np.nan_to_num(np.r_[-factor.imag, factor.real])
        kept, shape = column >= 0, (len(self.gauges), has_p.sum() + has_q.sum())
        by_state = sparse.csr_array((value[kept], (np.tile(gauge, 2)[kept], column[kept])), shape=shape)
        try:
            return by_state, splu(jacobian(equations, voltage, voltage * np.conj(equations.y_bus @ voltage)))
        except RuntimeError:
            raise SolverError(f"The state of {self.case.circuit.name} has no derivatives.") from None

    @cached_property
    def _direct(self) -> tuple[Ints, Floats]:
        """For each gauge, a node and a factor: what a slack's gauges get from a MW at its own node."""
        nodes, rest = self.case.dispatch.roles.node[self._slacks], np.zeros(self.n_violable, np.int64)
        return np.r_[rest, nodes, nodes], np.r_[rest, np.repeat([self._per_mw, -self._per_mw], len(nodes))]

    def predicted(self, mw: Floats) -> Floats:
        """The gauges with more MW at each node."""
        (by_state, factors), (node, direct) = self._linear, self._direct
        has_p = ~self._state.equations.is_slack
        right = np.r_[mw[has_p], np.zeros(by_state.shape[1] - has_p.sum())] / self.case.circuit.base_mva
        return self.gauges + by_state @ factors.solve(right) + direct * mw[node]

    def gradients(self, rows: Ints) -> Floats:
        """Of some gauges, for a MW at each node."""
        (by_state, factors), (node, direct) = self._linear, self._direct
        has_p = ~self._state.equations.is_slack
        found, adjoint = (
            np.zeros((len(rows), len(has_p))),
            factors.solve(by_state[rows].toarray().T, trans="T"),
        )
        found[:, has_p] = adjoint[: has_p.sum()].T / self.case.circuit.base_mva
        found[np.arange(len(rows)), node[rows]] += direct[rows]
        return found

    def margins(self, aims: Aims) -> Iterator[tuple[str, float, Floats]]:
        """By how much each margin is missed, and the derivative of that for a MW at each node.

        Without a state, a margin of zero is an aim too.
        """
        case, floor = self.case, None if self.has_state else 0.01
        if case.is_ac and (target := aims.ac_margin or floor) is not None and case.full.leg:
            limit = case.full.loadability
            per_mw = limit_sensitivity(case.problem(case.rules.q_limits), case.full).per_mw
            yield "ac_margin", target - 1 + 1 / limit, -per_mw / limit**2
        target = aims.margin or (None if case.is_ac else floor)
        if target is not None and case.oscillators is not None:
            solution, coupling = case.solution(every_block=True), case.rules.coupling
            roles, island = case.dispatch.roles, case.site.frame.topology.island
            for block in np.argsort(-solution.limits.k)[:20].tolist():
                if solution.limits.k[block] > 0:
                    per_mw = np.nan_to_num(sensitivity(solution, block).per_mw)
                    per_mw -= np.bincount(island, per_mw * (roles.node_share + roles.slack_share))[island]
                    yield "margin", target - 1 + solution.limits.k[block] / coupling, per_mw / coupling


def _ac_state(case: Case) -> _State:
    flow, frame, y = case.full.flow, case.site.frame, case.mesh.admittance
    assert flow is not None
    voltage, (into_tail, into_head) = flow.voltage, case.mesh.currents(flow.voltage)
    loading = case.site.monitor.loading(case.mesh, voltage)
    at_head = np.nan_to_num(np.abs(into_head) * frame.edges.rated_head) > np.nan_to_num(
        np.abs(into_tail) * frame.edges.rated_tail
    )
    current, own = np.where(at_head, into_head, into_tail), np.where(at_head[:, None], y[:, 2:], y[:, :2])
    scale = np.divide(loading, current, out=np.zeros(len(current), complex), where=loading > 1e-6)
    equations, holds = case.dispatch.equations(case.mesh), flow.nodes.mode == HELD
    members = Members(*(column[holds[equations.members.target]] for column in equations.members))
    equations = replace(equations, holds_voltage=holds, members=members)
    return _State(
        equations,
        voltage,
        loading,
        scale * own[:, 0] * voltage[frame.tail],
        scale * own[:, 1] * voltage[frame.head],
    )


def _angle_state(case: Case) -> _State:
    """For small changes the angle model is a lossless grid at 1 pu, with the susceptances K w cos δ."""
    coupling, frame, roles = case.rules.coupling, case.site.frame, case.dispatch.roles
    solution, n = case.solution([coupling]), frame.topology.n_nodes
    w, delta, share = coupling * solution.network.w, solution.delta(coupling), case.site.monitor.share
    flow, stiffness, nothing = w * np.sin(delta), w * np.cos(delta), np.zeros(n, complex)
    blocks = np.outer(stiffness / case.circuit.base_mva, [-1j, 1j, 1j, -1j])
    equations = Equations(
        y_bus=nodal_matrix(frame.tail, frame.head, blocks, nothing),
        s_constant=nothing,
        s_current=nothing,
        s_impedance=nothing,
        holds_angle=roles.holds_angle,
        holds_voltage=np.ones(n, bool),
        is_slack=roles.is_slack,
        island=frame.topology.island,
        share=roles.node_share,
        members=Members(frame.tail[:0], frame.tail[:0], w[:0], w[:0]),
    )
    slope = 1j * share(case.mesh, np.sign(flow) * stiffness)
    return _State(equations, np.ones(n, complex), share(case.mesh, np.abs(flow)), -slope, slope)
