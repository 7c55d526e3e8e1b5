"""One operating point in words: the limit that comes first, and the figures behind it."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gridsync.ac.newton import HELD
from gridsync.base.errors import GridsyncError, listed
from gridsync.studies.planning.limits import FixedVoltageLimits
from gridsync.studies.planning.words import Names, limit_notes, megawatts
from gridsync.studies.result import Summary, Tone, counted, margin_notes, number, percent
from gridsync.sync.bottleneck import tied_blocks

if TYPE_CHECKING:
    from gridsync.studies.planning.analyze import Analysis

_FAR_PAST = 1.5  # times its capacity
_MUCH_OF_THE_LOAD = 0.3


class Portrait:
    def __init__(self, result: "Analysis") -> None:
        self.result, self.case, self.names = result, result._limits.case, Names(result.grid)

    def summary(self) -> Summary:
        result = self.result
        notes = limit_notes(result.grid, self.case.rules)
        if result.security and result.grid.ac is None:
            notes = (
                "Without an AC state, the angle margin and K_c2 are those of the dc model.",
                *margin_notes(result.grid),
            )
        tone: Tone = "good" if result.stable and result.security in (None, "secure") else "bad"
        return Summary(
            title=f"Stability of {result.grid.name}",
            verdict=" ".join(self._ac_verdict() if result.security else self._dc_verdict()),
            tone="caution" if tone == "good" and result.security and self._overdrawn(_FAR_PAST) else tone,
            facts=tuple(self._facts()),
            notes=notes,
        )

    def _angle_verdict(self, name: str) -> str:
        result = self.result
        name += "" if result.coupling == 1 else f" at K = {result.coupling:g}"
        if math.isinf(result.k_c2):
            return f"{name} is unstable at every coupling: its negative couplings push it out of step."
        if result.critical_branch is None:
            return f"{name} is stable. No power flows between its buses, so it has no limit to reach."
        if result.margin > 0:
            return (
                f"{name} is stable. It could lose {percent(result.margin)} of its coupling before it loses "
                f"synchrony, at {self.names(result.critical_branch)}."
            )
        return (
            f"{name} has no operating state. It needs more than {number(1 / result.loadability)} times its "
            f"coupling, and breaks at {self.names(result.critical_branch)}."
        )

    def _dc_verdict(self) -> Iterator[str]:
        yield self._angle_verdict(self.result.grid.name)
        if not self.result.stable and self.result.grid.kind != "graph":
            yield from self._cause()

    def _ac_verdict(self) -> Iterator[str]:
        result, name = self.result, self.result.grid.name
        if result.security == "failed":
            yield f"The AC power flow of {name} could not be solved, so its limits are not known."
            yield from self._cause()
            return
        if result.security == "collapse":
            yield (
                f"{name} has no AC state: its voltage collapses at {percent(result.ac_loadability)} of its "
                f"load, {megawatts(-result.ac_reserve_mw)} short."
            )
            yield from self._cause()
            return
        if not result.stable:
            yield self._angle_verdict(f"In the angle model, {name}")
        collapse = f"{self._more(result.ac_loadability)}" if result.ac_limit_kind else ""
        if len(result.violations):
            worst, others = result.violations.iloc[0], len(result.violations) - 1
            state = "is overloaded" if worst.kind == "overload" else "is outside a voltage band"
            more = f" and {counted(others, 'further violation')}" if others else ""
            reserve = f"; its voltage collapses at {collapse}" if collapse else ""
            yield f"{name} {state}, with {self.names.violation(worst)}{more}{reserve}."
        elif len(ahead := result.limits[~result.limits.passed]):
            first = ahead.iloc[0]
            secure = "secure" if result.stable else "within its ratings and voltage bands"
            limit = f"{self._limit(first)}, at {self._more(first.loadability)}"
            yield f"{name} is {secure}, and its first limit is {limit}."
            if collapse and first.limit != "collapse":
                yield f"Its voltage collapses at {collapse}."
        else:
            yield f"{name} is secure. No power flows between its buses, so it has no limit to reach."
        if overdrawn := self._overdrawn(_FAR_PAST):
            yield f"But {overdrawn}."
        if result.stable and result.critical_branch and "synchrony" not in set(result.limits.limit[:1]):
            yield f"The margin to the loss of synchrony is {percent(result.margin)}."

    def _more(self, loadability: float) -> str:
        load = self.case.dispatch.load_mw
        if load <= 0:
            return f"{number(loadability, 3)} times its injections"
        return f"{megawatts((loadability - 1) * load)} ({percent(loadability - 1)}) more load"

    def _limit(self, limit: Any) -> str:
        element = self.names(limit.element) if isinstance(limit.element, str) else ""
        return {
            "overload": f"the rating of {element}",
            "voltage": f"the voltage band of {element}",
            "collapse": "voltage collapse" + f" at {element}" * bool(element),
            "synchrony": f"the loss of synchrony at {element}",
        }[limit.limit]

    def _slacks(self) -> Iterator[tuple[str, float, float]]:
        """Each slack that takes the difference, what it has to give, and its capacity or NaN."""
        roles, units = self.case.dispatch.roles, self.case.circuit.injections
        try:
            outputs = self.case.outputs
        except GridsyncError:
            return
        for at in np.flatnonzero(roles.takes_rest):
            yield self.names(units.element[roles.rows[at]]), outputs[at], units.max_p_mw[roles.rows[at]]

    def _overdrawn(self, factor: float) -> str:
        for slack, output, capacity in self._slacks():
            if 0 < factor * capacity < output:
                return f"the slack {slack} must supply {megawatts(output)}, and has {megawatts(capacity)}"
        return ""

    def _cause(self) -> Iterator[str]:
        result, load = self.result, self.case.dispatch.load_mw
        share = "With --balance weights, all generators share that."
        if overdrawn := self._overdrawn(_FAR_PAST):
            yield f"The likely cause: {overdrawn}. {share}"
        elif result.grid.ac is not None and self.case.rules.q_limits and result.security == "collapse":
            yield "The likely cause is a lack of reactive power: with --no-q-limits it has a state."
        elif self.case.circuit.injections.is_machine.sum() > 2:
            for slack, output, _ in self._slacks():
                if abs(output) > _MUCH_OF_THE_LOAD * load:
                    verb = "supply" if output > 0 else "absorb"
                    yield f"The likely cause: the slack {slack} must {verb} {megawatts(abs(output))}. {share}"
                    break
        if result.ac_loadability < 0.02:
            yield "Check the units of its powers and impedances."
        if result.weakest_bus is not None:
            yield f"The weakest bus is {self.names.bus(result.weakest_bus)}."

    def _ac_facts(self) -> Iterator[tuple[str, str]]:
        result, outcome, names = self.result, self.result._limits.outcome, self.names
        if outcome is None:
            return
        if result.ac_limit_kind:
            weakest = "" if result.weakest_bus is None else f", weakest at {names.bus(result.weakest_bus)}"
            limit = f"loadability {number(result.ac_loadability)}, ends at a {result.ac_limit_kind}{weakest}"
            yield "AC margin", f"{percent(result.ac_margin)} ({limit})"
        if outcome.flow is None:
            return
        if result.max_loading_branch:
            loading = f"{result.max_loading_percent:.1f}% of its rating"
            yield "Highest loading", f"{loading}, on {names(result.max_loading_branch)}"
        else:
            yield "Highest loading", "not checked: no branch has a rating"
        low, high = names.bus(result.min_vm_bus), names.bus(result.max_vm_bus)
        yield "Voltages", f"{result.min_vm_pu:.3f} pu at {low} to {result.max_vm_pu:.3f} pu at {high}"
        if self.case.rules.q_limits and outcome.leg:
            now, then = (
                int((mode > HELD).sum()) for mode in (outcome.flow.nodes.mode, outcome.leg.last.mode)
            )
            yield "At a reactive limit", f"{counted(now, 'bus', 'buses')} now, and {then:,} at the AC limit"
        if overdrawn := self._overdrawn(1.0):
            yield "Past its capacity", overdrawn

    def _facts(self) -> Iterator[tuple[str, str]]:
        result = self.result
        grid, islands = result.grid, result._solution.network.forest.islands
        size = [
            counted(int((grid.buses.node >= 0).sum()), "bus", "buses"),
            counted(grid.n_edges, "branch", "branches"),
        ]
        size += [counted(islands, "island")] if islands > 1 else []
        yield (
            "Grid",
            ", ".join([*size, f"{grid.power_flow.upper()} power flow" if grid.power_flow else "plain graph"]),
        )
        yield from self._ac_facts()
        if result.critical_branch is not None:
            yield (
                "Angle margin" if result.security else "Margin",
                f"{percent(result.margin)} (loadability {number(result.loadability)})",
            )
            others = f"meshed {number(result.k_c2_meshed)}, linear estimate {number(result.k_c2_linear)}"
            yield "K_c2", f"{number(result.k_c2, 6)} ({others})"
        if math.isfinite(result.r_uni):
            yield (
                "r_uni",
                f"{result.r_uni:.6f} (1 - r_uni = {1 - result.r_uni:.3e}, dr/dK = {result.dr_dk:.3e})",
            )
            faster = ", ".join(map(number, result.spectrum.eigenvalue.iloc[1:4]))
            unit = "" if grid.kind == "graph" else " MW/rad"
            yield "lambda_2", f"{number(result.lambda_2)}{unit}" + (f" (next {faster})" if faster else "")
            widest = result.table.angle_degree.abs().idxmax()
            yield "Largest angle", f"{number(result.max_angle_degree, 3)} degrees, on {widest}"
        if result.table.loading_percent.notna().any() and not result.security:
            loading = result.table.loading_percent
            yield "Highest loading", f"{number(loading.max(), 3)}% of its rating, on {loading.idxmax()}"
        yield from self._break_facts()
        if result.structural_modes and grid.kind != "graph":
            yield "Structural modes", f"{result.structural_modes} (from negative reactances; no instability)"
        if math.isfinite(result.ac_fit_degree):
            yield "Fit to AC", f"branch angles within {result.ac_fit_degree:.2f} degrees of the AC solution"
        elif grid.power_flow == "dc":
            yield "Fit to AC", "not checked: all voltages are 1 pu and there are no losses"
        if result.ac_limit:
            yield from self._limit_facts(result.ac_limit)

    def _break_facts(self) -> Iterator[tuple[str, str]]:
        result = self.result
        if result.critical_branch is None:
            return
        row = result.table.iloc[result._solution.limits.critical_edge[result._solution.critical_block]]
        ends = " to ".join(
            "its star point" if bus is None else f"bus {bus}" for bus in (row.from_bus, row.to_bus)
        )
        name = f' "{row["name"]}"' if row["name"] else ""
        tied = len(tied_blocks(result._solution)) - 1
        ties = f"; tied with {counted(tied, 'other')}" if tied else ""
        yield "Critical branch", f"{result.critical_branch}{name}, {ends}{ties}"
        buses = result.separating_buses
        yield "Separates", f"{counted(len(buses), 'bus', 'buses')}: {listed(buses, 8)}"
        yield "Across", listed(result.cut_branches)
        following = [
            f"{row.critical_branch} ({number(row.k_c2)})" for row in result.bottlenecks[1:4].itertuples()
        ]
        if following:
            yield "Next bottlenecks", ", ".join(following)

    def _limit_facts(self, limit: FixedVoltageLimits) -> Iterator[tuple[str, str]]:
        result = self.result
        rating = "none is given" if np.isnan(result.grid.branches.rating_mw).all() else "none is reached"
        if limit.rating_loadability == 0:
            rating = f"exceeded even without load, on {limit.rating_branch}"
        elif limit.rating_branch:
            rating = f"at loadability {number(limit.rating_loadability)}, on {limit.rating_branch}"
        yield (
            "Without Q limits",
            f"voltage collapse at loadability {number(limit.loadability)}; first rating {rating}",
        )
