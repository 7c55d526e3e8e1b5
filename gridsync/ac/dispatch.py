"""The power that the running injections are meant to give, and what balancing makes of it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridsync.ac.frame import Frame, Island, Mesh
from gridsync.ac.linear import nodal_matrix, solve_dc
from gridsync.ac.newton import NONE, Remote, Schedule
from gridsync.ac.pivoted import Equations
from gridsync.base.arrays import Complexes, Floats, add_up
from gridsync.base.errors import InputError
from gridsync.base.lazy import cached_property
from gridsync.model.balance import balanced
from gridsync.model.circuit import Circuit
from gridsync.model.roles import Members, Roles
from gridsync.sparse.ldl import slot


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Arrays are in MW and MVA, for each running injection unless they say otherwise."""

    circuit: Circuit
    frame: Frame
    roles: Roles

    @cached_property
    def s_mva(self) -> Complexes:
        """At 1 pu."""
        units = self.circuit.injections
        return (units.gain * units.nominal)[self.roles.rows]

    @cached_property
    def parts(self) -> tuple[Complexes, Complexes, Complexes]:
        """The powers that are constant, and those that grow with their node's |V| and |V|²."""
        units, rows = self.circuit.injections, self.roles.rows
        if not (units.current_percent.any() or units.impedance_percent.any()):
            return self.s_mva, np.zeros(len(rows), complex), np.zeros(len(rows), complex)
        current, impedance = (
            units.part(part)[rows] for part in (units.current_percent, units.impedance_percent)
        )
        ratio = np.abs(self.roles.ratio)
        return self.s_mva - current - impedance, current * ratio, impedance * ratio**2

    @cached_property
    def loads_mw(self) -> Floats:
        """What each load, motor and storage takes at 1 pu."""
        units = self.circuit.injections
        return -self.s_mva.real * (units.is_unit & ~units.is_generator)[self.roles.rows]

    @cached_property
    def load_mw(self) -> float:
        return float(self.loads_mw.sum())

    def demand(self, vm: Floats) -> Complexes:
        """The powers at these voltages of the nodes."""
        (constant, current, impedance), own = self.parts, vm[self.roles.node]
        return constant + (current + impedance * own) * own

    def outputs(self, power: Floats, surplus: Floats, rest: Floats) -> Floats:
        """`power`, less the shares of each island's `surplus`, and with the `rest` of each slack node."""
        roles = self.roles
        return power - roles.share * surplus[roles.island] + roles.split(rest, roles.takes_rest.astype(float))

    @cached_property
    def linear(self) -> tuple[Floats, Floats]:
        """Each node's DC injection, before and after the islands without a slack balance."""
        topology, roles = self.frame.topology, self.roles
        shunt = add_up(topology.n_nodes, topology.node, self.circuit.shunt.real * self.circuit.base_mva)
        raw = roles.at_nodes(self.s_mva.real) - shunt
        return raw, balanced(raw, topology.island, roles.node_share)

    def dc_flow(self, mesh: Mesh) -> tuple[Floats, Floats, Floats]:
        """Each node's injection, each island's surplus, and the rest at each slack node."""
        frame, roles = self.frame, self.roles
        if self._lone_slacks_flow is not None:
            return self._lone_slacks_flow
        w, planned = mesh.dc_couplings, self.linear[1]
        flow = solve_dc(frame.tail, frame.head, w, frame.shift, planned, roles.holds_angle, roles.angle)
        if flow is None:
            raise InputError(
                f"{self.circuit.name}: the reactances cancel, so the DC power flow cannot share the load "
                "between the slacks. Check the negative reactances, or keep one slack on each island."
            )
        return self._balanced(np.where(roles.is_slack, flow[1], planned))

    @cached_property
    def _lone_slacks_flow(self) -> tuple[Floats, Floats, Floats] | None:
        """With at most one slack on each island, the branches have no say."""
        several = np.bincount(self.frame.topology.island, self.roles.is_slack).max() > 1
        return None if several else self._balanced(self.linear[1])

    def _balanced(self, p: Floats) -> tuple[Floats, Floats, Floats]:
        island, (raw, planned) = self.frame.topology.island, self.linear
        p = balanced(p, island, self.roles.slack_share)
        return p, np.bincount(island, raw).astype(float), p - planned

    def equations(self, mesh: Mesh) -> Equations:
        frame, roles, base = self.frame, self.roles, self.circuit.base_mva
        constant, current, impedance = (roles.at_nodes(part) / base for part in self.parts)
        return Equations(
            y_bus=nodal_matrix(frame.tail, frame.head, mesh.admittance, frame.shunt),
            s_constant=constant,
            s_current=current,
            s_impedance=impedance,
            holds_angle=roles.holds_angle,
            holds_voltage=~np.isnan(roles.control.vm_pu),
            is_slack=roles.is_slack,
            island=frame.topology.island,
            share=roles.node_share,
            members=roles.control.members._replace(offset_mvar=roles.control.members.offset_mvar / base),
        )

    @cached_property
    def limited(self) -> list[Schedule]:
        """Each island's schedule in per unit, with its reactive limits."""
        roles, control, base = self.roles, self.roles.control, self.circuit.base_mva
        constant, current, impedance = self.parts
        columns: list[np.ndarray] = [
            roles.at_nodes(np.where(control.holds, constant.real, constant)) / base,
            *(roles.at_nodes(part) / base for part in (current, impedance)),
            *(roles.node_share, roles.is_slack, control.vm_pu),
            *(control.min_q_mvar / base, control.max_q_mvar / base),
            np.bincount(control.members.target, minlength=len(roles.angle)) > 0,
        ]
        return [
            Schedule._make(
                [*(column[island.nodes] for column in columns), _remote(control.members, island, base)]
            )
            for island in self.frame.islands
        ]

    @cached_property
    def unlimited(self) -> list[Schedule]:
        return [
            own._replace(q_min=np.full(len(own.q_min), -np.inf), q_max=np.full(len(own.q_min), np.inf))
            for own in self.limited
        ]

    def guesses(self, mesh: Mesh, load: float = 1.0) -> Iterator[tuple[Complexes, float]]:
        """First guesses from linear flows at `load`, each with the longest step to allow from it."""
        frame, roles, held = self.frame, self.roles, self.roles.control.vm_pu
        island, p = frame.topology.island, load * self.linear[1]
        # Generation that is meant for the losses would all flow to the slack in a lossless first guess.
        taken = np.maximum(-p, 0) * ~roles.is_slack
        with np.errstate(all="ignore"):
            excess = np.maximum(np.bincount(island, p), 0) / np.bincount(island, taken)
        spread = p - taken * np.nan_to_num(excess, posinf=0)[island]
        for injections, vm, step in ((p, np.nanmean(held), 0.9), (spread, 1.0, 0.1), (0 * p, 1.0, 0.1)):
            w = mesh.dc_couplings
            flow = solve_dc(
                frame.tail, frame.head, w, frame.shift, injections, roles.holds_angle, roles.angle
            )
            yield np.where(np.isnan(held), vm, held) * np.exp(1j * (flow[0] if flow else roles.angle)), step


def _remote(members: Members, island: Island, base_mva: float) -> Remote:
    """The members on an island, in its own order."""
    if not len(members.node):
        return Remote(members.node, members.target, members.offset_mvar, members.share, members.node)
    own, order = np.isin(members.node, island.nodes), np.argsort(island.nodes)
    member, target = (order[np.searchsorted(island.nodes, nodes[own], sorter=order)] for nodes in members[:2])
    entry = [
        NONE if a == b else slot(island.pattern, a, b)
        for a, b in zip(member.tolist(), target.tolist(), strict=True)
    ]
    return Remote(
        member, target, members.offset_mvar[own] / base_mva, members.share[own], np.array(entry, np.int64)
    )
