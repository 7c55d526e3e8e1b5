"""A circuit, solved. `Case.after` is the one way to a changed grid, for every study.

A case takes over from its parent all that the change leaves alone: the topology, its elimination orders,
the nodal matrix, and the roles of the units. It starts its power flows from the parent's states.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gridsync.ac.continuation import Marks
from gridsync.ac.conversion import LOW_VOLTAGE_PU, pivoted_flow, to_grid
from gridsync.ac.dispatch import Dispatch
from gridsync.ac.flow import Flow, Outcome, Problem, Voltages, upper_signs
from gridsync.ac.frame import Frame, Mesh
from gridsync.base.arrays import Complexes, Floats, Ints, add_up
from gridsync.base.errors import SolverError, listed
from gridsync.base.lazy import cached_property
from gridsync.model.change import Change, changed, without_successor
from gridsync.model.circuit import Balance, Circuit
from gridsync.model.grid import Grid
from gridsync.model.roles import find_roles, shielded
from gridsync.model.splits import Split, main_part
from gridsync.model.topology import Topology, find_topology
from gridsync.studies.planning.site import Rules, Site
from gridsync.sync.cuts import new_bridge_decides
from gridsync.sync.network import Solution, prepare, reweighted, solve

_ABOVE_THE_NOSE_PU = 0.75  # a load at unity power factor has its nose at 0.71


@dataclass(frozen=True, eq=False)
class Case:
    """Nothing is solved until it is asked for. Each solve raises SolverError if it fails."""

    circuit: Circuit
    site: Site
    mesh: Mesh
    dispatch: Dispatch
    parent: "Case | None" = None
    split: Split | None = None  # what the change has cut off
    guess: Voltages | None = None  # where there is no parent

    @classmethod
    def of(cls, grid: Grid, rules: Rules, *, holds_slacks: bool = False) -> "Case":
        """A grid as it is. With `holds_slacks`, its slacks keep their outputs under dc, not their angles."""
        circuit = _ready(grid, rules.balance, holds_slacks and grid.circuit.power_flow == "dc")
        # Two feeders on their low-voltage branches have the determinant's sign of the operating state.
        is_normal = grid.ac is not None and np.abs(grid.ac.voltage).min() >= _ABOVE_THE_NOSE_PU
        guess = Voltages.of(grid.ac.voltage) if grid.ac and is_normal else None
        frame, roles = grid.dispatch.frame, grid.dispatch.roles
        if roles.circuit.balance != circuit.balance or not roles.serve(circuit):
            roles = find_roles(circuit, frame.topology)
        return cls(
            circuit,
            Site(frame, rules),
            Mesh(frame, circuit.links),
            Dispatch(circuit, frame, roles),
            guess=guess,
        )

    def after(self, change: Change, *, whole: bool = False) -> "Case":
        """The case after a change: of its main part where that splits an island, unless it is kept `whole`.

        Raises NothingSupplied if no island has a generator, and MainPartLost if a main part has none.
        """
        case = self._changed(change, whole)
        return case._without_lost_controls() if change.open and self.holds_from_afar else case

    def _changed(self, change: Change, whole: bool) -> "Case":
        circuit, site, dispatch = changed(self.circuit, change), self.site, self.dispatch
        same_units = circuit.injections is self.circuit.injections
        if not (site.fits(circuit) and (same_units or site.is_supplied(circuit))):
            if whole:
                return Case(circuit, *_afresh(circuit, find_topology(circuit), self.rules), self)
            circuit, topology, split = main_part(self.dispatch.roles, circuit)
            return Case(circuit, *_afresh(circuit, topology, self.rules), self, split)
        if not same_units or circuit.shunt is not self.circuit.shunt:
            roles = (
                dispatch.roles if dispatch.roles.serve(circuit) else find_roles(circuit, site.frame.topology)
            )
            dispatch = Dispatch(circuit, site.frame, roles)
        mesh = self.mesh if circuit.links is self.mesh.links else Mesh(site.frame, circuit.links)
        return Case(circuit, site, mesh, dispatch, self)

    def on_own_site(self) -> "Case":
        """The same case without the edges that are out, for one that many outages start from."""
        if self.mesh.weight.all():
            return self
        return Case(
            self.circuit, *_afresh(self.circuit, find_topology(self.circuit), self.rules), self.parent
        )

    @property
    def holds_from_afar(self) -> bool:
        return self.is_ac and len(self.dispatch.roles.control.members.node) > 0

    @cached_property
    def _shielded(self) -> Ints:
        frame, is_in = self.site.frame, self.mesh.weight != 0
        return shielded(self.dispatch.roles, frame.tail[is_in], frame.head[is_in])

    def _without_lost_controls(self) -> "Case":
        """A unit that can no longer move the voltage it regulates would run away, and feign a collapse."""
        assert self.parent is not None
        if not len(lost := np.setdiff1d(self._shielded, self.parent._shielded)):
            return self
        units, frame = self.circuit.injections, self.site.frame
        regulated = units.regulated.copy()
        regulated[lost] = -1
        warning = (
            "Taken to hold its own bus, as other held buses now lie between it and the one that it "
            f"regulates: {listed(units.element[lost])}."
        )
        circuit = self.circuit.edited(
            injections=units.edited(regulated=regulated), warnings=(*self.circuit.warnings, warning)
        )
        dispatch = Dispatch(circuit, frame, find_roles(circuit, frame.topology))
        return replace(self, circuit=circuit, dispatch=dispatch)

    def like(self, other: "Case") -> "Case | None":
        """The case after the outage of branches that led to `other`, at less cost; None if it may differ.

        That serves where the two parents differ only in the powers of their injections.
        """
        assert other.parent is not None
        own, before, after = self.circuit, other.parent.circuit, other.circuit
        if not (
            self.site is other.parent.site
            and own.links is before.links
            and after.injections is before.injections
            and after.shunt is before.shunt
            and (own.injections.in_service is before.injections.in_service or not self.holds_from_afar)
        ):
            return None
        circuit = own.edited(links=after.links, buses=after.buses, after_outage=after.after_outage)
        if other.site is self.site:
            return Case(circuit, self.site, other.mesh, self.dispatch, self)
        if not (other.dispatch.roles.serve(circuit) and other.site.is_supplied(circuit)):
            return None
        dispatch = Dispatch(circuit, other.site.frame, other.dispatch.roles)
        return Case(circuit, other.site, other.mesh, dispatch, self, other.split)

    @property
    def rules(self) -> Rules:
        return self.site.rules

    @property
    def is_ac(self) -> bool:
        return self.circuit.power_flow == "ac"

    @cached_property
    def signs(self) -> list[int]:
        parent = self.parent
        if parent and parent.mesh is self.mesh and parent.dispatch.roles is self.dispatch.roles:
            return parent.signs
        return upper_signs(self.mesh, self.dispatch)

    def problem(self, q_limits: bool) -> Problem:
        schedules = self.dispatch.limited if q_limits else self.dispatch.unlimited
        return Problem(self.mesh, self.dispatch, schedules, self.signs)

    @cached_property
    def plain(self) -> Outcome:
        """The power flow without reactive limits, on which the angle model is defined."""
        try:
            return self.problem(False).solve(self._start("plain"), to_limit=False)
        except SolverError:
            with np.errstate(all="ignore"):
                found = pivoted_flow(self.dispatch, self.mesh)
            if found is None or np.abs(found[0]).min() < LOW_VOLTAGE_PU:
                raise
            return Outcome(Flow.of(self.dispatch.equations(self.mesh), *found))

    @cached_property
    def full(self) -> Outcome:
        """The power flow under the study's rules, with its limit."""
        rules = self.rules
        if not (rules.q_limits or rules.to_limit):
            return self.plain
        start = self._start("full") if rules.q_limits else self.guess
        if start is None or (rules.q_limits and start is self.guess):
            with suppress(SolverError):
                start = self.plain.flow.nodes if self.plain.flow else self._start("plain")
        parent = self.parent
        marks = parent.marks if rules.to_limit and parent and parent.dispatch is self.dispatch else None
        return self.problem(rules.q_limits).solve(start, to_limit=rules.to_limit, marks=marks)

    @cached_property
    def marks(self) -> dict[int, Marks]:
        with suppress(SolverError):
            return self.problem(self.rules.q_limits).marks(self.full)
        return {}

    def _start(self, outcome: str) -> Voltages | None:
        """The nearest state that an ancestor has, on this case's nodes."""
        if (parent := self.parent) is None:
            return self.guess
        start = parent._handed_down(outcome)
        if start is None or parent.site is self.site:
            return start
        return start.moved(parent.site.frame.topology, self.site.frame.topology)

    def _handed_down(self, outcome: str) -> Voltages | None:
        if outcome not in self._starts:
            flow = None
            with suppress(SolverError):
                flow = getattr(self, outcome).flow
            self._starts[outcome] = flow.nodes if flow else self._start(outcome)
        return self._starts[outcome]

    @cached_property
    def _starts(self) -> dict[str, Voltages | None]:
        return {}

    @cached_property
    def _dc_flow(self) -> tuple[Floats, Floats, Floats]:
        return self.dispatch.dc_flow(self.mesh)

    @cached_property
    def oscillators(self) -> tuple[Floats, Floats] | None:
        """The injections and the couplings of the angle model; None if there is no AC state."""
        if not self.is_ac:
            return self._dc_flow[0], self.mesh.dc_couplings
        return None if self.plain.flow is None else self.mesh.oscillators(self.plain.flow.voltage)

    def solution(self, couplings: Sequence[float] = (), *, every_block: bool = False) -> Solution:
        """The angle model, where there are `oscillators`. Its edges are those of the frame."""
        assert self.oscillators is not None
        (p, w), site = self.oscillators, self.site
        # It is solved on the frame's blocks, unless a bridge that an outage has made decides.
        with suppress(SolverError):
            same = not self.is_ac and self.mesh.links is site.frame.circuit.links
            network = site.network if same else reweighted(site.network, w)
            found = solve(network, p, couplings, every_block=every_block)
            out, limits = (w == 0).nonzero()[0].tolist(), found.limits
            blocks = ((limits.k[block], limits.critical_edge[block]) for block in network.forest.block[out])
            if not (out and new_bridge_decides(site.labels, out, blocks, found.k_c2_meshed)):
                return found
        return solve(prepare(site.grid, w), p, couplings, every_block=every_block)

    def balancing(self) -> tuple[Floats, Floats, Floats]:
        """In MW, each running injection's schedule, each island's surplus, and each slack node's rest."""
        flow, dispatch = self.plain.flow if self.is_ac else None, self.dispatch
        if flow is None:
            return dispatch.s_mva.real, *self._dc_flow[1:]
        base, rest = self.circuit.base_mva, flow.excess.real * dispatch.roles.is_slack
        return dispatch.demand(flow.nodes.vm).real, base * flow.surplus, base * rest

    @cached_property
    def outputs(self) -> Floats:
        """The MW of each running injection."""
        return self.dispatch.outputs(*self.balancing())

    @cached_property
    def terminal_power(self) -> Floats:
        """Each terminal keeps its own injections and shunts. The rest of a node's goes to its first one."""
        roles, topology = self.dispatch.roles, self.site.frame.topology
        power = add_up(len(topology.node), self.circuit.injections.terminal[roles.rows], self.outputs)
        if self.oscillators is not None:
            vm = 1.0 if (voltage := self.bus_voltages()) is None else np.abs(voltage)
            power -= np.where(topology.node >= 0, self.circuit.base_mva * self.circuit.shunt.real * vm**2, 0)
            power[topology.first_terminal] += self.oscillators[0] - add_up(
                topology.n_nodes, topology.node, power
            )
        return power

    def bus_voltages(self) -> Complexes | None:
        """Each terminal's voltage without reactive limits; NaN where it is unsupplied."""
        topology = self.site.frame.topology
        with suppress(SolverError):
            if self.is_ac and self.plain.flow:
                return np.where(
                    topology.node >= 0, self.plain.flow.voltage[topology.node] * topology.ratio, np.nan
                )
        return None

    def to_grid(self, like: Grid, name: str | None = None) -> Grid:
        """The case as a Grid of its own, with the time series of `like`."""
        circuit, voltage, collapses = self.circuit.edited(name=name or like.name), self.bus_voltages(), False
        with suppress(SolverError):
            collapses = self.is_ac and self.plain.flow is None
        if voltage is not None:
            circuit = circuit.edited(start=np.nan_to_num(voltage, nan=1.0))
        grid = to_grid(circuit, source=like.source, has_no_state=collapses)
        if circuit.balance == "slack":
            return grid
        # The shares become part of the dispatch, so that a study under any rule starts from this state.
        return replace(grid, circuit=_scheduled(grid, grid.units.is_generator).edited(balance="slack"))


def _afresh(circuit: Circuit, topology: Topology, rules: Rules) -> tuple[Site, Mesh, Dispatch]:
    frame = Frame(circuit, topology)
    return (
        Site(frame, rules),
        Mesh(frame, circuit.links),
        Dispatch(circuit, frame, find_roles(circuit, topology)),
    )


def _ready(grid: Grid, balance: Balance, holds_slacks: bool) -> Circuit:
    """The circuit under a rule of balance. Differences count from what its slacks give now."""
    if grid.kind == "graph":
        return grid.circuit
    if balance == "weights":
        return grid.circuit.edited(balance=balance)
    circuit = _scheduled(grid, grid.units.is_slack, keeps_to_it=holds_slacks).edited(balance=balance)
    return without_successor(circuit) if holds_slacks else circuit


def _scheduled(grid: Grid, chosen: np.ndarray, *, keeps_to_it: bool = True) -> Circuit:
    """The grid's circuit, with the solved outputs of some units as their schedule."""
    units, chosen = grid.circuit.injections, chosen & (grid.units.node >= 0)
    rows = np.flatnonzero(units.is_unit)[chosen]
    gain, nominal = units.gain.copy(), units.nominal.copy()
    gain[rows[(gain[rows] == 0) & units.is_slack[rows]]] = 1.0
    nominal.real[rows] = np.divide(
        grid.units.p_mw[chosen], gain[rows], out=nominal.real[rows], where=gain[rows] != 0
    )
    scheduled = np.ones(len(units), bool) if keeps_to_it else units.is_scheduled
    return grid.circuit.edited(injections=units.edited(gain=gain, nominal=nominal, is_scheduled=scheduled))
