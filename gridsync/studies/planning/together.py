"""The answers of many outages of one case, solved side by side in vector lanes.

This serves the common outage: one or two branches of a grid that is one island, which cut off at most one
small part that has no role in balancing. It gives what `Case.after` would, to the solvers' tolerances, and
passes over every other outage and each that one attempt does not solve. Whether it serves an outage, and
the bits of the answer, depend on that outage alone.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridsync.ac.conversion import is_abnormal
from gridsync.ac.flow import LIMIT_KINDS, NO_MARKS
from gridsync.ac.outages.solver import OutageSolver, Solved, Wanted
from gridsync.base.arrays import Bools, Floats, Ints
from gridsync.base.compiled import for_each
from gridsync.base.errors import GridsyncError
from gridsync.base.lazy import cached_property
from gridsync.base.packs import LANES
from gridsync.model.topology import supplying
from gridsync.runner import Row
from gridsync.sparse.losses import NO_EDGE, Losses
from gridsync.studies.planning.answers import AcAnswer, AngleAnswer, Depth, judged, most_moved
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.site import Rules
from gridsync.sync import outages as sync
from gridsync.sync.critical import has_state
from gridsync.sync.cuts import may_cut, new_bridge_decides
from gridsync.sync.network import Measures, measures_of

_NUMBERS_AT_ONCE = 200_000  # outages times edges, whose arrays should stay in the processor's cache


@dataclass(slots=True)
class Known:
    """The `Answers` of one outage."""

    rules: Rules
    is_ac: bool
    is_split: bool
    cut_off: Row  # the fields of `rows.cut_off`
    _ac: AcAnswer | None
    _angles: AngleAnswer | None

    def ac(self) -> AcAnswer:
        assert self._ac is not None
        return self._ac

    def has_angles(self) -> bool:
        return True

    def angles(self, depth: Depth) -> AngleAnswer:
        assert self._angles is not None
        return self._angles

    def balancing_mw(self) -> float:
        return math.nan  # no table of outages has it


class _Loss(NamedTuple):
    edge: int  # the bridge, if there is one
    other: int  # or NO_EDGE
    first: int  # the ranks of the nodes that are cut off
    last: int

    @property
    def cuts(self) -> bool:
        return self.first < self.last

    @property
    def in_meshes(self) -> list[int]:
        edges = [self.other] if self.cuts else [self.edge, self.other]
        return [edge for edge in edges if edge != NO_EDGE]


@dataclass(frozen=True, eq=False)
class Together:
    case: Case
    depth: Depth

    def answers(self, outages: Sequence[Sequence[str]]) -> Iterator[tuple[int, Known]]:
        """Those that it serves, with their places, in any order."""
        if not outages or not self._serves:
            return
        losses = {at: loss for at, outage in enumerate(outages) if (loss := self._loss(outage))}
        # Lanes wait for the slowest among them, so outages that disturb the grid alike go together.
        order = sorted(losses, key=lambda at: self._weight(losses[at]))
        step = max(_NUMBERS_AT_ONCE // len(self._carried) // LANES, 1) * LANES
        for start in range(0, len(order), step):
            own = order[start : start + step]
            yield from ((own[at], known) for at, known in self._solve([losses[at] for at in own]))

    @cached_property
    def _serves(self) -> bool:
        case = self.case
        has_all_edges = len(case.mesh.weight) > 0 and case.mesh.weight.all()
        if case.site.frame.topology.island.max() > 0 or not has_all_edges or case.holds_from_afar:
            return False
        with suppress(GridsyncError):
            if case.is_ac and not (case.plain.flow and case.full.flow):
                return False
            if self.depth is not Depth.NOTHING and not case.site.network.can_lock:
                return False
            return case.is_ac or case.dispatch.roles.is_slack.sum() <= 1
        return False

    def _loss(self, outage: Sequence[str]) -> _Loss | None:
        site = self.case.site
        edges = [site.lone_edges.get(element, NO_EDGE) for element in outage]
        if not 1 <= len(edges) <= 2 or NO_EDGE in edges:
            return None
        edges.sort(key=site.labels.__getitem__)  # a bridge has the label 0
        loss = _Loss(edges[0], edges[1] if edges[1:] else NO_EDGE, *site.hanging.span[edges[0]].tolist())
        if may_cut(site.labels, loss.in_meshes) or (loss.cuts and not self._may_be_cut_off[loss.edge]):
            return None
        return loss

    @cached_property
    def _may_be_cut_off(self) -> Bools:
        """For each bridge, whether the rest is the main part and keeps its roles without the other."""
        site, circuit, roles = self.case.site, self.case.circuit, self.case.dispatch.roles
        node, units, behind = site.frame.topology.node, circuit.injections, site.hanging.total
        nodes = np.arange(len(roles.angle))

        def at_nodes(terminals: Ints) -> Ints:
            return np.bincount(node[terminals] + 1, minlength=len(nodes) + 1)[1:]

        def takes_none(chosen: np.ndarray) -> Bools:
            return behind(chosen > 0) == 0

        def leaves_some(chosen: np.ndarray) -> Bools:
            return takes_none(chosen) | (behind(chosen > 0) < np.count_nonzero(chosen))

        buses = at_nodes(np.arange(len(circuit.buses.id)))
        conditions = [
            (behind(buses) > 0) & (2 * behind(buses) < buses.sum()),  # it is the smaller part
            behind(nodes >= 0) < len(nodes) - 1,  # the rest has an edge
            takes_none(roles.holds_angle + roles.node_share + at_nodes(units.terminal[units.is_slack])),
            takes_none(at_nodes(units.terminal[circuit.dc_ends()])),  # which would bring a warning
            leaves_some(at_nodes(supplying(circuit))),
            leaves_some(site.hanging.is_meshed),  # or k_c2_meshed would have no value
        ]
        if self.case.is_ac:
            conditions.append(leaves_some(~np.isnan(roles.control.vm_pu)))
            if not roles.is_slack.any():  # then the kernels measure the angles from their last node
                conditions.append(takes_none(nodes == site.frame.islands[0].nodes[-1]))
        return np.all(conditions, axis=0)

    @cached_property
    def _carried(self) -> list[float]:
        """Something that grows with the harm that the outage of each edge does."""
        case = self.case
        if case.is_ac and case.plain.flow:
            return np.abs(case.mesh.currents(case.plain.flow.voltage)[0]).tolist()
        return [0.0] * len(case.mesh.weight)

    def _weight(self, loss: _Loss) -> tuple[bool, float]:
        return loss.cuts, sum(self._carried[edge] for edge in loss[:2] if edge != NO_EDGE)

    @cached_property
    def _allowed(self) -> Floats:
        return self.case.site.monitor.allowed(self.case.mesh, True)

    def _judged(self, loading: Floats, vm: Floats | None = None) -> list[Row]:
        return judged(self.case.site.monitor, lambda: self._allowed, loading, vm)

    @cached_property
    def _ranked(self) -> Floats:
        """For the nodes by rank, in MW: their power, all that they take, and their load."""
        case, roles = self.case, self.case.dispatch.roles
        assert case.oscillators is not None
        taken, load = (
            roles.at_nodes(case.circuit.taken_mw()[roles.rows]),
            roles.at_nodes(case.dispatch.loads_mw),
        )
        return np.array([case.oscillators[0], taken, load])[:, case.site.hanging.order]

    def _known(self, loss: _Loss, ac: AcAnswer | None, angles: AngleAnswer | None) -> Known:
        case, power, taken = self.case, 0.0, 0.0
        if loss.cuts:
            power, taken, _ = self._ranked[:, loss.first : loss.last].sum(axis=1).tolist()
        cut_off = {"cut_off_mw": abs(power), "cut_off_load_mw": taken}
        return Known(case.rules, case.is_ac, loss.cuts, cut_off, ac, angles)

    def _solve(self, losses: list[_Loss]) -> Iterator[tuple[int, Known]]:
        table, case = np.array(losses), self.case
        given = Losses(table[:, :2].copy(), table[:, 2:].copy(), case.site.hanging.rank)
        kept, states = np.arange(len(losses)), list[AcAnswer | None]([None] * len(losses))
        if case.is_ac:
            plain = self._plain(given)
            # An abnormal state has a warning to give.
            kept = np.flatnonzero(plain.is_solved & ~is_abnormal(plain.flows.vm))
            if len(kept) < len(losses):
                losses, given, plain = [losses[at] for at in kept], given.take(kept), plain.take(kept)
            states, p, w = self._ac(losses, given, plain), plain.flows.p, plain.flows.w
        else:
            p, w = self._dc(losses)
        angles = [None] * len(losses) if self.depth is Depth.NOTHING else self._angles(losses, given, p, w)
        for at, loss, state, own in zip(kept.tolist(), losses, states, angles, strict=True):
            if (state or not case.is_ac) and (own or self.depth is Depth.NOTHING):
                yield at, self._known(loss, state, own)

    @cached_property
    def _solver(self) -> OutageSolver:
        case, monitor = self.case, self.case.site.monitor
        assert case.plain.flow is not None
        loading = monitor.share(case.mesh, np.array(monitor.mva_per_current))
        return OutageSolver(case.problem(False), case.plain.flow, loading)

    def _plain(self, given: Losses) -> Solved:
        wanted: list[Wanted] = ["vm", "loading" if self.case.full is self.case.plain else "va"]
        return self._solver.plain(given, wanted if self.depth is Depth.NOTHING else [*wanted, "p", "w"])

    def _ac(self, losses: list[_Loss], given: Losses, plain: Solved) -> list[AcAnswer | None]:
        """Under the study's rules."""
        case, rules, monitor, full = self.case, self.case.rules, self.case.site.monitor, plain
        if case.full is not case.plain and case.full.flow:
            marks = case.marks.get(0, NO_MARKS) if rules.to_limit else None
            full = self._solver.full(given, plain, case.problem(rules.q_limits), case.full.flow, marks)
        with np.errstate(all="ignore"):  # the state of an attempt that failed may have overflowed
            states = self._judged(
                full.flows.loading, full.flows.vm.take(self._bus_places, axis=1) * monitor.ratio
            )
        answers: list[AcAnswer | None] = [None] * len(losses)
        for at in np.flatnonzero(full.is_solved).tolist():
            loss, load, kind = losses[at], case.dispatch.load_mw, LIMIT_KINDS.get(full.ends.ending.item(at))
            if loss.cuts:
                load -= float(self._ranked[2, loss.first : loss.last].sum())
            loadability, weakest = math.inf if rules.to_limit else math.nan, None
            if kind:
                loadability = full.ends.loadability.item(at)
                weakest = most_moved(monitor, monitor.bus_voltages(full.ends.move[at]))
            answers[at] = AcAnswer(loadability, kind, load, weakest, states[at])
        return answers

    @cached_property
    def _bus_places(self) -> Ints:
        """Of the monitor's buses, in the island's order."""
        return np.argsort(self.case.site.frame.islands[0].nodes)[self.case.site.monitor.nodes]

    def _dc(self, losses: list[_Loss]) -> tuple[Floats, Floats]:
        assert self.case.oscillators is not None
        roles, order = self.case.dispatch.roles, self.case.site.hanging.order
        p, w = (np.tile(own, (len(losses), 1)) for own in self.case.oscillators)
        for own, loss in zip(p, losses, strict=True):
            if loss.cuts:
                lost = own[cut := order[loss.first : loss.last]].sum()
                own[cut] = 0.0
                own += lost * (roles.node_share + roles.slack_share)
        return p, w

    def _angles(self, losses: list[_Loss], given: Losses, p: Floats, w: Floats) -> list[AngleAnswer | None]:
        site, depth, coupling, count = self.case.site, self.depth, self.case.rules.coupling, len(losses)
        network, m = site.network, w.shape[1]
        found = sync.Found(
            structural_modes=np.empty(count, np.int64),
            k_c2=np.empty(count),
            k_c2_meshed=np.empty(count),
            critical_edge=np.empty(count, np.int64),
            block_k=np.zeros((count, 2)),
            block_edge=np.full((count, 2), NO_EDGE),
            examined=np.empty((count, 5 * (depth is Depth.MEASURES))),
            carried=np.zeros((count, m * (depth is Depth.FLOWS))),
        )
        loads = np.array([] if depth is Depth.LIMIT else [1 / coupling])
        layout = network.laplacian, network.shifts, network.forest.block
        for_each(sync.trace_without, count, m, *layout, given, p, w, loads, found)
        states = []
        if depth is Depth.FLOWS:
            states = self._judged(site.monitor.share(self.case.mesh, coupling * found.carried))
        answers: list[AngleAnswer | None] = [None] * count
        for at, (loss, *numbers) in enumerate(
            zip(losses, *(own.tolist() for own in found[:-1]), strict=True)
        ):
            structural, k_c2, meshed, critical, block_k, block_edge, examined = numbers
            # The count includes what is cut off, so a rest that may have no other mode is left alone.
            modes = site.grid.n_nodes - (loss.last - loss.first) - 1
            if not 0 <= structural < modes or (structural and site.grid.kind == "graph"):
                continue
            if new_bridge_decides(site.labels, loss.in_meshes, zip(block_k, block_edge, strict=True), meshed):
                continue
            is_stable, measures, state = len(loads) > 0 and has_state(coupling, k_c2), None, None
            if depth is Depth.MEASURES:
                measures = measures_of(coupling, *examined) if is_stable else Measures()
                if measures is None or (is_stable and measures.positive_modes != structural):
                    continue
            elif is_stable:
                state = states[at]
            branch = str(site.frame.edges.element[critical]) if critical >= 0 else None
            answers[at] = AngleAnswer(k_c2, meshed, branch, is_stable, measures, state)
        return answers
