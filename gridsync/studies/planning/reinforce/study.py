"""What would help: sensitivities of k_c2, upgrades confirmed by full solves, and a way to a target margin."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd

from gridsync.ac.security import Violation
from gridsync.base.arrays import Floats
from gridsync.base.errors import InputError, SolverError, listed
from gridsync.model.change import Change
from gridsync.model.circuit import Balance
from gridsync.model.grid import Grid
from gridsync.runner import Row
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.planning.case import Case, Rules
from gridsync.studies.planning.reinforce.upgrades import NEGLIGIBLE, Solved, Upgrades, redispatch
from gridsync.studies.planning.rows import ac_measures, expect_solves, study_warnings
from gridsync.studies.planning.state_tables import at_buses, bus_index
from gridsync.studies.planning.words import Names, limit_notes
from gridsync.studies.result import Result, Summary, Tone, counted, number, percent
from gridsync.studies.shared_options import Balancing, Coupling, MaxLoading, QLimits, VmRange
from gridsync.sync.bottleneck import sensitivity, tied_blocks

_AC = ["security", "ac_margin", "max_loading_percent", "min_vm_pu"]
_OUTCOME = ["k_c2", "margin", "margin_change", "critical_branch", *_AC]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Reinforcement(Result):
    """The result of `reinforce`. The table has every branch, the most helpful first."""

    _rules: Rules
    _final: Row  # the AC measures after the plan or the redispatch
    coupling: float
    factor: float
    k_c2: float
    margin: float
    bottlenecks: tuple[str, ...]  # the critical branches of the blocks that set k_c2
    upgrades: pd.DataFrame  # the best, each solved
    injections: pd.DataFrame  # dk_c2/dP for each bus
    target_margin: float | None
    reached_margin: float  # after the plan or the redispatch
    plan: pd.DataFrame | None
    redispatch: pd.DataFrame | None

    @property
    def security(self) -> str | None:
        return self._final["security"]

    @property
    def ac_margin(self) -> float:
        return float(self._final["ac_margin"])

    @property
    def reached(self) -> bool | None:
        return None if self.target_margin is None else self.reached_margin >= self.target_margin

    def _fields(self) -> dict[str, Any]:
        names = (
            "coupling factor k_c2 margin bottlenecks target_margin reached reached_margin security ac_margin"
        )
        return {name: getattr(self, name) for name in f"{names} upgrades plan redispatch injections".split()}

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"branches": self.table} | {
            name: getattr(self, name) for name in ("upgrades", "plan", "redispatch", "injections")
        }
        return {name: table for name, table in tables.items() if table is not None}

    def _summary(self) -> Summary:
        return Summary(
            title=f"Reinforcement of {self.grid.name}",
            verdict=self._verdict() + self._finding(),
            tone=self._tone(),
            facts=tuple(self._facts()),
            columns=()
            if self.target_margin is not None
            else ("element", "elasticity", "braess", "upgraded_margin"),
            notes=(
                f"Each upgrade multiplies the coupling that a branch has by {self.factor:g}.",
                *limit_notes(self.grid, self._rules),
            ),
        )

    def _tone(self) -> Tone:
        if self.security not in (None, "secure") or self.reached is False:
            return "bad"
        return "good" if self.reached else "neutral" if self.margin > 0 else "bad"

    def _finding(self) -> str:
        if self._final["reason"]:
            return f" {self._final['reason']}"
        found = [Violation(*each) for each in self._final["violations"]]
        return f" It is not secure, with {Names(self.grid).violation(found[0])}." if found else ""

    def _verdict(self) -> str:
        now = f"{self.grid.name} has a margin of {percent(self.margin)}."
        if self.target_margin is None:
            if self.upgrades.empty:
                return f"{now} No upgrade was found that raises it."
            best = self.upgrades.iloc[0]
            return f"{now} The best upgrade, of {best.element}, raises it to {percent(best.margin)}."
        target = f"the target of {percent(self.target_margin)}"
        if self.margin >= self.target_margin:
            return f"{now} That already meets {target}."
        if self.plan is not None and self.plan.empty:
            return f"{now} No upgrade was found that raises it, so it misses {target}."
        if self.redispatch is not None and self.redispatch.empty:
            return f"{now} No redispatch within the limits was found that raises it, so it misses {target}."
        if self.plan is not None:
            means = counted(sum(len(step.split("+")) for step in self.plan.element), "upgrade")
        else:
            assert self.redispatch is not None
            means = f"a redispatch of {number(self.redispatch.change_mw.clip(lower=0).sum())} MW"
        outcome = "meets" if self.reached else "is the best that was found, and misses"
        return f"{now} With {means} it is {percent(self.reached_margin)}, which {outcome} {target}."

    def _facts(self) -> Iterator[tuple[str, str]]:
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
            yield (
                "Helpful injection",
                ", ".join(advice + [f"less at bus {per_mw.idxmax()}"] * bool(per_mw.max() > 0)),
            )
        if self.plan is not None:
            for row in self.plan.itertuples():
                yield f"Step {row.step}", f"upgrade {row.element}: margin {row.margin:.2%}"
        if self.redispatch is not None and len(self.redispatch):
            moves = (f"{row.element} {row.change_mw:+.4g} MW" for row in self.redispatch.itertuples())
            yield "Redispatch", listed(moves, 8)


def check_target(grid: Grid, target_margin: float | None, redispatch: bool) -> None:
    if target_margin is not None and target_margin >= 1:
        raise InputError(f"target_margin is {target_margin:g}. Give a share below 1, such as 0.85 for 85%.")
    if redispatch and target_margin is None:
        raise InputError("A redispatch needs a target. Give --target-margin.")
    if redispatch and grid.kind == "graph":
        raise InputError(
            f"{grid.name} is a plain graph, with no generators to redispatch. Plan upgrades instead."
        )


@analysis(rehearsal=check_target, gated=True)
def reinforce(
    grid: Grid,
    *,
    target_margin: Annotated[
        float | None, option.number("SHARE", "Plan upgrades that reach this margin, such as 0.85.")
    ] = None,
    redispatch: Annotated[bool, option.switch("Reach it by redispatch instead.")] = False,
    factor: Annotated[float, option.number("F", "An upgrade multiplies a coupling by this.", above=1)] = 2.0,
    top: Annotated[int, option.count("N", "How many upgrades to list.")] = 10,
    coupling: Coupling = 1.0,
    balance: Balancing = "slack",
    q_limits: QLimits = True,
    max_loading: MaxLoading = 100.0,
    vm_range: VmRange = None,
) -> Reinforcement:
    """Find the upgrades that help, and those that would hurt.

    The sensitivity of k_c2 to every coupling and injection, and the `top` upgrades by `factor`.

    With `target_margin`, also a sequence of upgrades that reaches it, or else a `redispatch`.
    """
    check_target(grid, target_margin, redispatch)
    expect_solves(grid, 3 * top)
    rules = Rules(
        coupling=coupling, balance=balance, q_limits=q_limits, max_loading=max_loading, vm_range=vm_range
    )
    case = Case.of(grid, rules, holds_slacks=True)
    if case.oscillators is None:
        raise InputError(
            f"{grid.name} has no k_c2 to improve. {ac_measures(case)['reason']} "
            "Lower the load, or use --power-flow dc."
        )
    final = Solved.of(case)
    base = final.solution
    if not base.network.can_lock:
        raise InputError(
            f"{grid.name} is unstable at every coupling, so it has no k_c2. Weaken its negative couplings."
        )
    element, names = pd.factorize(grid.branches.element)
    study = _Study(grid, final, Upgrades(element, names, factor), coupling, [])
    table, injections = study.sensitivities(balance)
    upgrades = study.confirm(table, top)
    plan = moves = None
    if target_margin is not None and redispatch:
        moves, final = study.redispatch(coupling * (1 - target_margin))
    elif target_margin is not None:
        plan, final = study.plan(coupling * (1 - target_margin))
    return Reinforcement(
        grid=grid,
        table=table.sort_values("elasticity", kind="stable", na_position="first").reset_index(drop=True),
        warnings=(*study_warnings(grid), *study.warnings),
        _rules=rules,
        _final=ac_measures(final.case),
        coupling=coupling,
        factor=factor,
        k_c2=base.k_c2,
        margin=1 - base.k_c2 / coupling,
        bottlenecks=tuple(grid.branches.element[base.limits.critical_edge[tied_blocks(base)]]),
        upgrades=upgrades,
        injections=injections,
        target_margin=target_margin,
        reached_margin=math.nan if target_margin is None else 1 - final.solution.k_c2 / coupling,
        plan=plan,
        redispatch=moves,
    )


@dataclass(frozen=True, eq=False)
class _Study:
    grid: Grid
    base: Solved
    upgrades: Upgrades
    coupling: float
    warnings: list[str]

    def outcome(self, now: Solved) -> list[Any]:
        solution, row = now.solution, ac_measures(now.case)
        change = round((self.base.solution.k_c2 - solution.k_c2) / self.coupling, 12) + 0.0
        return [
            solution.k_c2,
            1 - solution.k_c2 / self.coupling,
            change,
            solution.critical_branch,
            *(row[name] for name in _AC),
        ]

    def sensitivities(self, balance: Balance) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Tied bottlenecks count in equal parts, so a sum over branches is their joint effect."""
        grid, island = self.grid, self.base.solution.network.forest.island
        elasticity, per_mw, tied = (
            np.zeros(grid.n_edges),
            np.zeros(grid.n_nodes),
            tied_blocks(self.base.solution),
        )
        for block in tied:
            own = sensitivity(self.base.solution, block)
            elasticity += own.elasticity / len(tied)
            per_mw += own.per_mw / len(tied)
        if np.isnan(elasticity).any():
            self.warnings.append(
                "The state is lost by a breaking of symmetry, where k_c2 has no derivative. "
                "Sensitivities are left empty; the upgrades are still solved in full."
            )
        roles = Case.of(grid, Rules(balance=balance)).dispatch.roles
        per_mw -= np.bincount(island, per_mw * (roles.node_share + roles.slack_share))[island]
        elasticity = self.upgrades.by_element(elasticity)
        first = np.unique(self.upgrades.element, return_index=True)[1]
        columns = {
            "element": self.upgrades.names,
            "name": grid.branches.name[first],
            "elasticity": elasticity,
        }
        table = pd.DataFrame(columns | {"braess": elasticity > NEGLIGIBLE, "upgraded_margin": math.nan})
        injections = {"name": grid.buses.name, "k_c2_per_mw": at_buses(grid, per_mw)}
        return table, pd.DataFrame(injections, index=bus_index(grid))

    def confirm(self, table: pd.DataFrame, top: int) -> pd.DataFrame:
        """Solve the promising upgrades and the most harmful ones, note them in `table`, and list the best."""
        tied = tied_blocks(self.base.solution)
        helpful = [
            element
            for block in tied
            for element in self.upgrades.promising(self.base.solution, block)[0][: 2 * top]
        ]
        harmful = table.elasticity[table.braess].nlargest(3).index
        singles = [(int(element),) for element in (*helpful[: 4 * top], *harmful)]
        rows = []
        for elements in filter(None, dict.fromkeys([*singles, self.upgrades.next_step(self.base)])):
            name = "+".join(self.upgrades.names[list(elements)])
            try:
                rows.append([name, *self.outcome(self.upgrades.applied(self.base, elements))])
            except SolverError as error:
                self.warnings.append(f"The upgrade of {name} could not be solved: {error}")
                continue
            if len(elements) == 1:
                table.loc[elements[0], "upgraded_margin"] = rows[-1][2]
        solved = pd.DataFrame(rows, columns=["element", *_OUTCOME])
        better = solved[solved.k_c2 < (1 - NEGLIGIBLE) * self.base.solution.k_c2]
        return (
            better.sort_values("margin_change", ascending=False, kind="stable")
            .head(top)
            .reset_index(drop=True)
        )

    def plan(self, target: float) -> tuple[pd.DataFrame, Solved]:
        steps = list(self.upgrades.plan(self.base, target))
        rows = [
            [step, "+".join(self.upgrades.names[list(elements)]), *self.outcome(solution)]
            for step, (elements, solution) in enumerate(steps, 1)
        ]
        return pd.DataFrame(rows, columns=["step", "element", *_OUTCOME]), steps[-1][
            1
        ] if steps else self.base

    def redispatch(self, target: float) -> tuple[pd.DataFrame, Solved]:
        units = self.grid.units
        running = units.is_generator & (units.node >= 0)
        p, lowest, highest = units.p_mw[running], units.min_p_mw[running], units.max_p_mw[running]
        unlimited = np.isnan(highest) & units.is_slack[running]
        if (unknown := np.isnan(highest) & ~unlimited).any():
            names = listed(units.element[running][unknown])
            self.warnings.append(f"These generators have no max_p_mw, so they are not raised: {names}.")
        down = np.maximum(p - np.where(np.isnan(lowest), 0.0, lowest), 0.0)
        up = np.where(unlimited, np.inf, np.fmax(highest - p, 0.0))
        own = self.base.case.circuit.injections
        rows = np.flatnonzero(own.is_unit)[running]

        def moved(change: Floats) -> Solved:
            chosen = rows[change != 0]
            nominal = (p + change)[change != 0] / np.where(own.gain[chosen] == 0, 1.0, own.gain[chosen])
            return Solved.of(self.base.case.after(Change(p_mw=(chosen, nominal))))

        change, solution = redispatch(self.base, moved, units.node[running], down, up, target)
        table = pd.DataFrame(
            {"element": units.element[running], "name": units.name[running], "p_mw": p, "change_mw": change}
        ).assign(new_p_mw=p + change, min_p_mw=lowest, max_p_mw=highest)
        return table[change != 0].sort_values("change_mw").reset_index(drop=True), solution
