"""What a row asks of a case, and how a state is judged and named."""

import math
from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from gridsync.ac.flow import Outcome
from gridsync.ac.security import Monitor
from gridsync.base.arrays import Floats, Ints, Labels
from gridsync.base.errors import SolverError
from gridsync.runner import Row
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.site import Rules
from gridsync.sync.network import Measures

Depth = Enum("Depth", "NOTHING LIMIT FLOWS MEASURES")  # what is asked of the angle model

_ROUNDING = 1e-12  # of a move at the limit, whose largest part is about 1


class AcAnswer(NamedTuple):
    loadability: float
    kind: str | None
    load_mw: float
    weakest_bus: Any
    state: Row | None  # as `judged` gives it, if there is one


class AngleAnswer(NamedTuple):
    k_c2: float
    k_c2_meshed: float
    critical_branch: str | None
    is_stable: bool  # not known for the LIMIT alone
    measures: Measures | None
    state: Row | None  # as `judged` gives it, for the FLOWS of a stable state


class Answers(Protocol):
    """What a row asks of a case. A solve that fails raises a GridsyncError."""

    rules: Rules
    is_ac: bool
    is_split: bool

    def ac(self) -> AcAnswer: ...

    def has_angles(self) -> bool: ...

    def angles(self, depth: Depth) -> AngleAnswer: ...

    def balancing_mw(self) -> float: ...


class Alone:
    """The `Answers` of one case, which is solved as it is asked."""

    def __init__(self, case: Case) -> None:
        self._case, self.rules, self.is_ac = case, case.rules, case.is_ac
        self.is_split = case.split is not None

    def _judged(self, loading: Floats, vm: Floats | None = None) -> Row:
        case, monitor = self._case, self._case.site.monitor
        loading[case.mesh.weight == 0] = math.nan
        allowed = partial(monitor.allowed, case.mesh, case.circuit.after_outage)
        return judged(monitor, allowed, loading[None], None if vm is None else vm[None])[0]

    def ac(self) -> AcAnswer:
        case, monitor, outcome, state = self._case, self._case.site.monitor, self._case.full, None
        if flow := outcome.flow:
            state = self._judged(
                monitor.loading(case.mesh, flow.voltage), monitor.bus_voltages(flow.nodes.vm)
            )
        return AcAnswer(
            outcome.loadability, outcome.kind, case.dispatch.load_mw, weakest_bus(case, outcome), state
        )

    def has_angles(self) -> bool:
        return self._case.oscillators is not None

    def angles(self, depth: Depth) -> AngleAnswer:
        if not self.has_angles():
            raise SolverError("There is no AC state without reactive limits, on which K_c2 is defined.")
        case, coupling, state = self._case, self.rules.coupling, None
        solution = case.solution([] if depth is Depth.LIMIT else [coupling])
        if (is_stable := solution.is_stable(coupling)) and depth is Depth.FLOWS:
            carried = np.abs(coupling * solution.network.w * np.sin(solution.delta(coupling)))
            state = self._judged(case.site.monitor.share(case.mesh, carried))
        measures = solution.measures(coupling) if depth is Depth.MEASURES else None
        limits = solution.k_c2, solution.k_c2_meshed, solution.critical_branch
        return AngleAnswer(*limits, is_stable, measures, state)

    def balancing_mw(self) -> float:
        case, (_, surplus, rest) = self._case, self._case.balancing()
        island, share = case.site.frame.topology.island, case.dispatch.roles.node_share
        moved = np.bincount(island, rest - share * surplus[island])
        return float(np.abs(moved).sum()) if case.oscillators else math.nan


def judged(
    monitor: Monitor, allowed: Callable[[], Floats], loading: Floats, vm: Floats | None = None
) -> list[Row]:
    """The extremes, the `security` and the `violations` of some states, which each have a row in the arrays.

    NaN stands for an edge or a bus that is out or cut off.
    """
    found = monitor.overloads(loading, allowed)
    fields = _extremes(
        "max_loading_percent", "max_loading_branch", loading, most(loading), monitor.frame.edges.element
    )
    if vm is not None:
        fields |= _extremes("min_vm_pu", "min_vm_bus", vm, most(-vm), monitor.bus_ids)
        fields |= _extremes("max_vm_pu", "max_vm_bus", vm, most(vm), monitor.bus_ids)
        found = list(map(list.__add__, found, monitor.voltage_violations(vm)))
    fields |= {"security": [own[0][0] if own else "secure" for own in found], "violations": found}
    return [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]


def _extremes(size: str, place: str, values: Floats, chosen: Ints, names: Labels) -> dict[str, list[Any]]:
    pairs = list(enumerate(chosen.tolist()))
    return {
        size: [values.item(pair) if pair[1] >= 0 else math.nan for pair in pairs],
        place: [names[at] if at >= 0 else None for _, at in pairs],
    }


def most(values: Floats) -> Any:
    """Where on the last axis the largest number is, or -1. Of those that differ by rounding, the first."""
    top = np.fmax.reduce(values, axis=-1, initial=-math.inf)
    if not values.shape[-1]:
        return np.full(top.shape, -1)[()]
    return np.where(top > -math.inf, (values >= (top - 1e-9 * abs(top))[..., None]).argmax(axis=-1), -1)[()]


def most_moved(monitor: Monitor, move: Floats) -> Any:
    """The bus that moves most at the limit; None where every voltage is held."""
    return monitor.bus_ids[at] if move[at := most(move)] > _ROUNDING else None


def weakest_bus(case: Case, outcome: Outcome) -> Any:
    return most_moved(case.site.monitor, bus_moves(case, outcome)) if outcome.leg else None


def bus_moves(case: Case, outcome: Outcome) -> Floats:
    """How far the voltage of each supplied bus moves in the null vector at the limit."""
    assert outcome.leg is not None
    move = np.zeros(case.site.frame.topology.n_nodes)
    move[case.site.frame.islands[outcome.island].nodes] = np.abs(outcome.leg.move)
    return case.site.monitor.bus_voltages(move)
