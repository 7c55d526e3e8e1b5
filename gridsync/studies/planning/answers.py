"""The numbers that a row is made of, before they are judged and named."""

import math
from enum import Enum
from typing import NamedTuple, Protocol

import numpy as np

from gridsync.ac.flow import Outcome
from gridsync.ac.security import Monitor
from gridsync.base.arrays import Floats
from gridsync.base.errors import SolverError
from gridsync.studies.planning.case import Case, Rules
from gridsync.sync.network import Measures

Depth = Enum("Depth", "NOTHING LIMIT FLOWS MEASURES")  # what is asked of the angle model


class AcAnswer(NamedTuple):
    """Arrays have an entry for each bus or edge of the monitor, and NaN for those that are out or cut off."""

    loadability: float
    kind: str | None
    load_mw: float
    move: Floats | None  # of each voltage at the limit
    vm: Floats | None  # None without a state
    loading: Floats | None


class AngleAnswer(NamedTuple):
    k_c2: float
    k_c2_meshed: float
    critical_branch: str | None
    is_stable: bool  # not known for the LIMIT alone
    measures: Measures | None
    loading: Floats | None  # for the FLOWS of a stable state


class Answers(Protocol):
    """What a row asks of a case. A solve that fails raises a GridsyncError."""

    rules: Rules
    is_ac: bool
    monitor: Monitor
    is_split: bool

    def allowed(self) -> Floats:
        """The loading that each edge may have."""

    def ac(self) -> AcAnswer: ...

    def has_angles(self) -> bool: ...

    def angles(self, depth: Depth) -> AngleAnswer: ...

    def balancing_mw(self) -> float: ...


class Alone:
    """The `Answers` of one case, which is solved as it is asked."""

    def __init__(self, case: Case) -> None:
        self._case, self.rules, self.is_ac = case, case.rules, case.is_ac
        self.monitor: Monitor = case.site.monitor
        self.is_split = case.split is not None

    def allowed(self) -> Floats:
        return self.monitor.allowed(self._case.mesh, self._case.circuit.after_outage)

    def ac(self) -> AcAnswer:
        case, monitor, outcome = self._case, self.monitor, self._case.full
        vm = loading = None
        if flow := outcome.flow:
            vm, loading = monitor.bus_voltages(flow.nodes.vm), monitor.loading(case.mesh, flow.voltage)
            loading[case.mesh.weight == 0] = math.nan
        move = bus_moves(case, outcome) if outcome.leg else None
        return AcAnswer(outcome.loadability, outcome.kind, case.dispatch.load_mw, move, vm, loading)

    def has_angles(self) -> bool:
        return self._case.oscillators is not None

    def angles(self, depth: Depth) -> AngleAnswer:
        if not self.has_angles():
            raise SolverError("There is no AC state without reactive limits, on which K_c2 is defined.")
        case, coupling, loading = self._case, self.rules.coupling, None
        solution = case.solution([] if depth is Depth.LIMIT else [coupling])
        if (is_stable := solution.is_stable(coupling)) and depth is Depth.FLOWS:
            carried = np.abs(coupling * solution.network.w * np.sin(solution.delta(coupling)))
            loading = self.monitor.share(case.mesh, np.where(case.mesh.weight == 0, math.nan, carried))
        measures = solution.measures(coupling) if depth is Depth.MEASURES else None
        limits = solution.k_c2, solution.k_c2_meshed, solution.critical_branch
        return AngleAnswer(*limits, is_stable, measures, loading)

    def balancing_mw(self) -> float:
        case, (_, surplus, rest) = self._case, self._case.balancing()
        island, share = case.site.frame.topology.island, case.dispatch.roles.node_share
        moved = np.bincount(island, rest - share * surplus[island])
        return float(np.abs(moved).sum()) if case.oscillators else math.nan


def bus_moves(case: Case, outcome: Outcome) -> Floats:
    """How far the voltage of each supplied bus moves in the null vector at the limit."""
    assert outcome.leg is not None
    move = np.zeros(case.site.frame.topology.n_nodes)
    move[case.site.frame.islands[outcome.island].nodes] = np.abs(outcome.leg.move)
    return case.site.monitor.bus_voltages(move)
