"""The result of `reinforce`, and its verdict."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gridsync.base.errors import listed
from gridsync.model.scenario import Scenario
from gridsync.studies.planning.rows import SECURITIES
from gridsync.studies.planning.screening.result import Screening
from gridsync.studies.planning.site import Rules
from gridsync.studies.planning.words import Names, for_chosen, limit_notes, megawatts
from gridsync.studies.result import Result, Summary, Tone, counted, number, percent

_FIELDS = (
    "coupling factor k_c2 margin bottlenecks target_margin target_ac_margin target_secure n_1 reached "
    "reached_margin security ac_margin n_1_security cost least_cost cost_bound reason "
    "upgrades plan redispatch injections"
)
_MOST_STEPS = 25


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Reinforcement(Result):
    """The result of `reinforce`. The table has every branch, the most helpful first."""

    coupling: float
    factor: float
    k_c2: float
    margin: float
    bottlenecks: tuple[str, ...]  # the critical branches of the blocks that set k_c2
    upgrades: pd.DataFrame  # the best, each solved
    injections: pd.DataFrame  # dk_c2/dP for each bus
    target_margin: float | None
    target_ac_margin: float | None
    target_secure: bool
    n_1: bool
    # These three are the worst after the plan, over the points and outages that it is meant for.
    reached_margin: float
    ac_margin: float
    security: str | None
    reached: bool | None = None
    reason: str | None = None  # why the targets are missed
    plan: pd.DataFrame | None = None
    redispatch: pd.DataFrame | None = None
    cost: float = math.nan  # of what is built
    cost_bound: float = math.nan  # every plan that costs less misses the targets
    least_cost: bool | None = None  # whether that is proven
    scenario: Scenario | None = None
    points: pd.DataFrame | None = None  # after their redispatch
    screen: Screening | None = None  # of the plan
    _rules: Rules
    _finding: str | None  # the worst that makes the grid insecure after the plan, in words
    _start: str | None = None  # the worst miss before the plan
    _n_points: int = 1
    _has_prices: bool = False
    _chosen: int = 0  # how many outages the user named

    @property
    def n_1_security(self) -> str | None:
        return None if self.screen is None else self.screen.security

    def _fields(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in _FIELDS.split()}
        return fields | ({"power_flow": "ac"} if self.grid.circuit.power_flow == "ac" else {})

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"branches": self.table} | {
            name: getattr(self, name) for name in ("upgrades", "plan", "redispatch", "injections")
        }
        if self.screen is not None and len(self.screen.violations):
            tables["violations"] = self.screen.violations
        return {name: table for name, table in tables.items() if table is not None}

    def _summary(self) -> Summary:
        has_table = self.reached is None and math.isfinite(self.k_c2)
        notes = [f"Each upgrade multiplies a branch's admittances and its rating by {self.factor:g}."]
        return Summary(
            title=f"Reinforcement of {self.grid.name}",
            verdict=" ".join(self._verdict()),
            tone=self._tone(),
            facts=(*self._levers(), *self._steps()),
            columns=("element", "elasticity", "braess", "upgraded_margin") if has_table else (),
            notes=(*notes * self._is_about_angles, *limit_notes(self.grid, self._rules)),
        )

    @property
    def _is_about_angles(self) -> bool:
        return not (self.target_secure or self.target_ac_margin is not None or self._n_points > 1)

    def _tone(self) -> Tone:
        margin = self.margin if self.reached is None else self.reached_margin
        if self.security not in (None, "secure") or self.reached is False or not margin > 0:
            return "bad"
        if self.reached is None:
            return "neutral"
        return "caution" if self.screen is not None and self.screen._summary().tone != "good" else "good"

    def _targets(self) -> str:
        parts = [f"N-1 security{for_chosen(self._chosen)}" if self.n_1 else "security"] * self.target_secure
        if self.target_ac_margin is not None:
            parts.append(f"an AC margin of {percent(self.target_ac_margin)}")
        if self.target_margin is not None:
            parts.append(f"{'an angle margin of ' * bool(parts)}{percent(self.target_margin)}")
        where = f" at {counted(self._n_points, 'operating point')}" * (self._n_points > 1)
        return f"the target of {' and '.join(parts)}{where}"

    def _means(self) -> str:
        parts = []
        if self.plan is not None and len(self.plan):
            count = sum(len(step.split("+")) for step in self.plan.new_element)
            noun = "upgrade" if self._is_about_angles and not self._has_prices else "new element"
            parts.append(counted(count, noun) + f" at a cost of {number(self.cost)}" * self._has_prices)
        if self.redispatch is not None and len(moves := self.redispatch):
            raised = moves.change_mw.clip(lower=0)
            if "point" in moves:
                each = raised.groupby(moves.point, sort=False).sum()
                parts.append(
                    f"a redispatch of up to {megawatts(each.max())} at {counted(len(each), 'point')}"
                )
            else:
                parts.append(f"a redispatch of {number(raised.sum())} MW")
        return " and ".join(parts)

    def _verdict(self) -> Iterator[str]:
        name = self.grid.name
        if not self._is_about_angles or (self._start and math.isnan(self.margin)):
            if self._start:
                yield f"In {name}, {self._start}."
        elif math.isnan(self.margin):
            yield f"In {name}, {self._finding}, so there is no margin to raise."
            yield "--target-secure plans for a state."
            return
        else:
            yield f"{name} has a margin of {percent(self.margin)}."
        if self.reached is not None:
            yield from self._outcome()
        elif self.upgrades.empty:
            yield "No upgrade was found that raises it."
        else:
            best = self.upgrades.iloc[0]
            but = ", but makes the grid insecure" * (
                self.security == "secure" and best.security in SECURITIES[:3]
            )
            yield f"The best upgrade, of {best.element}, raises it to {percent(best.margin)}{but}."
        if self._finding and not (self.target_secure or self._finding in (self.reason or "")):
            yield f"The grid is not secure{' after the plan' * bool(self._means())}: {self._finding}."
        elif self.reached and self.n_1_security not in (None, "secure"):
            yield "It is not N-1 secure; --n-1 plans for that."
        elif self.reached and self.screen and (count := int((self.screen.outages.cut_off_load_mw > 0).sum())):
            yield f"{counted(count, 'outage still cuts', 'outages still cut')} off load."

    def _outcome(self) -> Iterator[str]:
        means, targets = self._means(), self._targets()
        if self.reached and not means:
            yield f"{'That' if self._is_about_angles else self.grid.name} already meets {targets}."
        elif not means:
            yield f"Nothing was found that helps, so it misses {targets}."
        else:
            outcome = "meets" if self.reached else "is the best that was found, and misses"
            if self._is_about_angles:
                yield f"With {means} it is {percent(self.reached_margin)}, which {outcome} {targets}."
            else:
                yield f"A plan with {means} {outcome} {targets}."
        if self.reason:
            yield self.reason
        elif means and self.least_cost:
            yield "No plan costs less." if self._has_prices else "No plan needs fewer."
        elif means:
            yield f"It is a good plan, but not proven the least{self._bound()}."

    def _bound(self) -> str:
        if self._has_prices:
            return f"; none costs less than {number(self.cost_bound)}" * (self.cost_bound > 0)
        return f"; none has fewer than {self.cost_bound:g}" * (self.cost_bound > 1)

    def _levers(self) -> Iterator[tuple[str, str]]:
        if not (self._is_about_angles and math.isfinite(self.k_c2)):
            return
        if len(self.bottlenecks) > 1:
            yield "Tied bottlenecks", f"{listed(self.bottlenecks)}; they are treated together"
        elif self.bottlenecks:
            yield "Bottleneck", f"{self.bottlenecks[0]}, K_c2 {number(self.k_c2, 6)}"
        if len(self.upgrades):
            best = self.upgrades.head(3).itertuples()
            yield "Best upgrades", ", ".join(f"{row.element} ({percent(row.margin)})" for row in best)
        harmful = self.table[self.table.braess].sort_values("elasticity", ascending=False)
        yield "Would hurt (Braess)", listed(harmful.element, 4) or "no branch"
        per_mw = self.injections.k_c2_per_mw
        if per_mw.abs().max() > 0:
            advice = [f"more at bus {per_mw.idxmin()}"] * bool(per_mw.min() < 0)
            advice += [f"less at bus {per_mw.idxmax()}"] * bool(per_mw.max() > 0)
            yield "Helpful injection", ", ".join(advice)

    def _steps(self) -> Iterator[tuple[str, str]]:
        names, branches = Names(self.grid), self.grid.circuit.links.rows
        for row in () if self.plan is None else self.plan.head(_MOST_STEPS).itertuples():
            if not isinstance(row.needed_for, str):
                yield f"Step {row.step}", f"upgrade {row.element}: margin {row.margin:.2%}"
                continue
            what = f"a circuit beside {names(row.element)}" if row.element in branches else row.element
            cost = f", cost {number(row.cost)}" * self._has_prices
            yield f"Step {row.step}", f"{what}{cost}" + f"; else {row.needed_for}" * bool(row.needed_for)
        if self.plan is not None and len(self.plan) > _MOST_STEPS:
            yield "Further steps", f"{len(self.plan) - _MOST_STEPS:,}, in the table plan"
        if self.redispatch is not None and len(moves := self.redispatch):
            largest = moves.loc[moves.change_mw.abs().sort_values(ascending=False, kind="stable").index]
            where = [f" at {point}" for point in largest.point] if "point" in moves else [""] * len(moves)
            texts = map("{} {:+.4g} MW{}".format, largest.element, largest.change_mw, where)
            yield "Redispatch", listed(texts, 8)
        if self.screen is not None:
            yield "Screen of the plan", self.screen._summary().verdict.replace(' in "plan"', "")
        elif self.reached is not None and self.grid.n_edges:
            yield (
                "Screen of the plan",
                "not made, as it would take long; --save-plan gives a file for `screen`",
            )
        if self.reached is not None and math.isfinite(self.ac_margin):
            yield (
                "Least margins after it",
                f"AC {percent(self.ac_margin)}, angle {percent(self.reached_margin)}",
            )
