"""The limits of one operating point in the full network: the AC limit, and what comes before it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridsync.ac.flow import Outcome, Problem, Voltages
from gridsync.ac.growth import Growth, nose
from gridsync.ac.newton import AT_MAX, AT_MIN, HELD, State
from gridsync.ac.security import SLACK
from gridsync.ac.sensitivity import LimitSensitivity, limit_sensitivity
from gridsync.base.arrays import Floats, largest_of
from gridsync.base.errors import InputError, check_choice
from gridsync.io.load import load
from gridsync.model.circuit import BALANCES, Balance
from gridsync.model.grid import Grid
from gridsync.studies.planning.answers import bus_moves, most, weakest_bus
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.site import Rules

_WEAKEST = 10


@dataclass(frozen=True)
class AcLimit:
    loadability: float  # below 1 if there is no state at the present load; infinite if nothing grows
    kind: str | None  # "fold" or "reactive limit"
    weakest_bus: Any


def ac_limit(grid: Grid, q_limits: bool = True, *, balance: Balance = "slack") -> AcLimit:
    """The factor on all loads and generators at which the AC state is lost, and nothing else."""
    check_choice("balance", balance, BALANCES)
    grid = load(grid)
    if grid.circuit.power_flow != "ac":
        raise _needs_ac(grid)
    case = Case.of(grid, Rules(q_limits=bool(q_limits), balance=balance))
    return AcLimit(case.full.loadability, case.full.kind, weakest_bus(case, case.full))


def _needs_ac(grid: Grid) -> InputError:
    return InputError(
        f"The AC limit needs a solved AC power flow, and {grid.name} has none. "
        "Use a pandapower net or a MATPOWER case on which --power-flow ac converges."
    )


@dataclass(frozen=True)
class FixedVoltageLimits:
    """The field `ac_limit` of an analysis. The solved injections grow, without reactive limits."""

    loadability: float  # at voltage collapse
    rating_loadability: float  # at the first rating, by current; NaN if none is reached
    rating_branch: str | None


def check_solved(grid: Grid) -> None:
    if grid.ac is None:
        raise _needs_ac(grid)


def fixed_voltage_limits(case: Case) -> FixedVoltageLimits:
    """On each island the slack with the largest output, or else the largest plant, takes the difference."""
    flow, roles, frame = case.plain.flow, case.dispatch.roles, case.site.frame
    assert flow is not None
    units, voltage = case.circuit.injections, flow.voltage
    power = voltage * np.conj(case.dispatch.equations(case.mesh).y_bus @ voltage)
    output = roles.at_nodes(np.maximum(case.outputs, 0) * units.is_generator[roles.rows])
    rank: np.ndarray = (
        1.0 + np.lexsort((output, roles.at_nodes(1.0 * units.is_slack[roles.rows]) > 0)).argsort()
    )
    is_slack = np.isin(np.arange(len(power)), largest_of(frame.topology.island, rank))
    controls = roles.at_nodes(1.0 * roles.control.holds) > 0
    held = np.where((is_slack & ~controls) | ~np.isnan(roles.control.vm_pu), flow.nodes.vm, np.nan)
    power = np.where(is_slack | (np.abs(power) < 1e-8), 0, np.where(controls, power.real, power))
    schedules = [
        own._replace(
            constant=power[at],
            current=0 * own.current,
            impedance=0 * own.impedance,
            share=0 * own.share,
            is_slack=is_slack[at],
            vm_set=held[at],
        )
        for own, at in zip(case.dispatch.unlimited, (island.nodes for island in frame.islands), strict=True)
    ]
    problem = Problem(case.mesh, case.dispatch, schedules, case.signs)
    outcome = problem.solve(flow.nodes, to_limit=True)
    growth = Growth(problem, flow.nodes, outcome.loadability)

    def loading(state: Voltages) -> Floats:
        return np.nan_to_num(case.site.monitor.loading(case.mesh, state.phasors()))

    def beyond(state: Voltages) -> float:
        return float(loading(state).max(initial=0.0)) - 100

    scale = math.nan
    if loading(flow.nodes).any():
        scale = growth.first(beyond) if beyond(flow.nodes) < 0 else growth.last_below(beyond)
    branch = None if math.isnan(scale) else str(frame.edges.element[loading(growth.at(scale)).argmax()])
    return FixedVoltageLimits(outcome.loadability, scale, branch)


@dataclass(frozen=True, eq=False)
class Limits:
    """The tables about the AC limit of a case. Without an `outcome` they are empty."""

    case: Case
    outcome: Outcome | None

    @cached_property
    def problem(self) -> Problem:
        return self.case.problem(self.case.rules.q_limits)

    @cached_property
    def sensitivity(self) -> LimitSensitivity | None:
        return limit_sensitivity(self.problem, self.outcome) if self.outcome and self.outcome.leg else None

    def reached(self) -> Iterator[tuple[str, float, Any]]:
        """For ratings and voltage bands, the loadability at the first that is reached, and its element.

        The loadability is NaN for one that is passed already.
        """
        if not (self.outcome and self.outcome.flow):
            return
        case, monitor = self.case, self.case.site.monitor
        allowed, (low, high) = monitor.allowed(case.mesh, case.circuit.after_outage), monitor.band

        def overload(state: Voltages) -> Floats:
            return monitor.loading(case.mesh, state.phasors()) / allowed - 1

        def voltage(state: Voltages) -> Floats:
            return np.maximum(low - (vm := monitor.bus_voltages(state.vm)), vm - high)

        growth = Growth(self.problem, self.outcome.flow.nodes, self.outcome.loadability)
        buses = case.circuit.terminal_name[monitor.buses]
        for excess, elements in ((overload, case.site.frame.edges.element), (voltage, buses)):
            if (now := most(excess(growth.start))) < 0:
                continue
            if excess(growth.start)[now] > SLACK:
                yield excess.__name__, math.nan, elements[now]
            elif not math.isnan(scale := growth.first(_largest(excess))):
                yield excess.__name__, scale, elements[most(excess(growth.at(scale)))]

    @cached_property
    def weakest_buses(self) -> pd.DataFrame:
        """Those whose voltages move most at the limit, as a share of the largest move."""
        columns = ["bus", "name", "participation", "vm_pu", "limit_vm_pu"]
        if not (self.outcome and self.outcome.leg):
            return pd.DataFrame(columns=columns)
        move, buses, flow = bus_moves(self.case, self.outcome), self.case.circuit.buses, self.outcome.flow
        monitor = self.case.site.monitor
        order = np.argsort(-(move / max(move.max(), 1e-300)).round(9), kind="stable")[:_WEAKEST]
        order = order[move[order] > 0]
        now = monitor.bus_voltages(flow.nodes.vm)[order] if flow else math.nan
        rows = monitor.buses[order]
        values = buses.id[rows], buses.name[rows], move[order] / move.max(), now
        table = dict(zip(columns, (*values, self._bus_voltages(self.outcome.leg.last)[order]), strict=True))
        return pd.DataFrame(table)

    def _bus_voltages(self, state: State) -> Floats:
        """Of the island that fails first; NaN elsewhere."""
        assert self.outcome is not None
        frame = self.case.site.frame
        vm = np.full(frame.topology.n_nodes, math.nan)
        vm[frame.islands[self.outcome.island].nodes] = state.vm
        return self.case.site.monitor.bus_voltages(vm)

    @cached_property
    def _nose(self) -> list[tuple[float, State, Floats]]:
        return list(nose(self.problem, self.outcome)) if self.outcome and self.outcome.leg else []

    @cached_property
    def pv_voltages(self) -> pd.DataFrame:
        """The voltage of each supplied bus, by loadability."""
        buses = self.case.circuit.buses.id[self.case.site.monitor.buses]
        loads = pd.Index([load for load, _, _ in self._nose], name="loadability", dtype=float)
        return pd.DataFrame([self._bus_voltages(state) for _, state, _ in self._nose], loads, list(buses))

    @cached_property
    def pv_curve(self) -> pd.DataFrame:
        voltages, weakest = self.pv_voltages, self.weakest_buses.bus[:1].to_list()
        columns = {
            "load_mw": voltages.index * self.case.dispatch.load_mw,
            "vm_pu": voltages[weakest[0]] if weakest else math.nan,
            "min_vm_pu": voltages.min(axis=1),
            "buses_at_q_limit": [int((state.mode > HELD).sum()) for _, state, _ in self._nose],
        }
        return pd.DataFrame(columns, voltages.index).reset_index()

    @cached_property
    def reactive_limits(self) -> pd.DataFrame:
        """The units at a limit: first those that are there now, then the others as they get there."""
        arrivals: list[tuple[float, int, int]] = []  # loadability, node and mode
        if self.outcome and self.outcome.flow:
            mode = self.outcome.flow.nodes.mode
            arrivals += [(1.0, node, mode[node]) for node in np.flatnonzero(mode > HELD).tolist()]
        if self._nose and self.outcome:
            nodes, (start, first, _) = self.case.site.frame.islands[self.outcome.island].nodes, self._nose[0]
            _, last, since = self._nose[-1]
            for at in np.flatnonzero((last.mode > HELD) & ((last.mode != first.mode) | (start < 1))):
                arrivals.append((start if math.isnan(since[at]) else since[at], nodes[at], last.mode[at]))
        roles, units = self.case.dispatch.roles, self.case.circuit.injections
        holders: dict[int, list[int]] = {}
        for at in np.flatnonzero(roles.control.holds) if arrivals else ():
            holders.setdefault(roles.control.target[at], []).append(roles.rows[at])
        rows = [
            (
                *(units.element[row], units.name[row], self.case.circuit.buses.id[units.terminal[row]]),
                {AT_MAX: "max", AT_MIN: "min"}.get(mode, "fixed"),
                (units.min_q_mvar if mode == AT_MIN else units.max_q_mvar)[row],
                load,
            )
            for load, node, mode in sorted(arrivals)
            for row in holders[node]
        ]
        return pd.DataFrame(rows, columns=["element", "name", "bus", "limit", "q_mvar", "loadability"])


def _largest(excess: Callable[[Voltages], Floats]) -> Callable[[Voltages], float]:
    return lambda state: float(np.fmax.reduce(excess(state))) - SLACK
