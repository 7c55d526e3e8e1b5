"""Upgrades for a smaller k_c2, and what moves it. Each upgrade has its own power flow."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base.arrays import Floats, Ints, Labels
from gridsync.base.errors import SolverError
from gridsync.model.change import Change
from gridsync.model.circuit import Balance
from gridsync.model.grid import Grid
from gridsync.studies.planning.answers import Alone
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.rows import ac_measures
from gridsync.studies.planning.site import Rules
from gridsync.studies.planning.state_tables import at_buses, bus_index
from gridsync.sync.bottleneck import sensitivity, tied_blocks
from gridsync.sync.network import Solution

_AC = ["security", "ac_margin", "max_loading_percent", "min_vm_pu"]
OUTCOME = ["k_c2", "margin", "margin_change", "critical_branch", *_AC]
MOST_STEPS = 20
NEGLIGIBLE = 1e-6  # an elasticity, or a relative change of k_c2, that is within the solver's accuracy
_TRIED = 8  # upgrades that are solved for each bottleneck and step


@dataclass(frozen=True, eq=False)
class Solved:
    """A case, and its angle model with the limit of every block."""

    case: Case
    solution: Solution

    @classmethod
    def of(cls, case: Case) -> "Solved":
        if case.oscillators is None:
            raise SolverError("There is no AC state.")
        return cls(case, case.solution(every_block=True))


@dataclass(frozen=True, eq=False)
class Upgrades:
    """Upgrades multiply the admittances and the ratings of an element by `factor`."""

    element: Ints  # of each edge
    names: Labels  # of the elements
    factor: float

    def by_element(self, values: Floats) -> Floats:
        """The sum over each element's edges."""
        return np.bincount(self.element, values).astype(float)

    def applied(self, now: Solved, elements: tuple[int, ...]) -> Solved:
        factors = dict.fromkeys(self.names[list(elements)], self.factor)
        return Solved.of(now.case.after(Change(strengthen=factors)))

    def promising(self, solution: Solution, block: int) -> tuple[Ints, Floats]:
        """The elements whose upgrade should help a block, best first, and their elasticities."""
        elasticity = self.by_element(sensitivity(solution, block).elasticity)
        if np.isnan(elasticity).any():
            # Without derivatives, the branches that are most stretched at the limit are the best guess.
            stretch = np.abs(solution.network.to_edges(solution.limits.delta)) * (
                solution.network.forest.block == block
            )
            elasticity = -self.by_element(stretch)
        order = np.argsort(elasticity.round(9), kind="stable")
        order = order[elasticity[order] < -NEGLIGIBLE]
        return order, elasticity[order]

    def best_for(self, now: Solved, block: int) -> tuple[int, ...]:
        """The upgrade that helps a block most; several together where none helps alone."""
        order, elasticity = self.promising(now.solution, block)
        singles = [(int(element),) for element in order[:_TRIED]]
        equals = tuple(order[elasticity <= elasticity[:1].sum() * (1 - 1e-3)].tolist())
        groups = [equals, *(tuple(order[:count].tolist()) for count in range(2, len(singles) + 1))]
        best, most = (), NEGLIGIBLE
        for elements in dict.fromkeys(singles + groups):
            if len(elements) > 1 and most > 1e-3:
                break
            try:
                gain = 1 - self.applied(now, elements).solution.limits.k[block] / now.solution.limits.k[block]
            except SolverError:
                continue  # an upgrade that cannot be confirmed is not proposed
            if elements and gain / len(elements) > most * (1 + NEGLIGIBLE):
                best, most = elements, gain / len(elements)
        return best

    def next_step(self, now: Solved) -> tuple[int, ...]:
        """The best upgrade of each bottleneck that sets k_c2; none if one of them cannot be helped."""
        choices = [self.best_for(now, block) for block in tied_blocks(now.solution)]
        return (
            tuple(dict.fromkeys(element for choice in choices for element in choice)) if all(choices) else ()
        )

    def plan(self, now: Solved, target: float) -> Iterator[tuple[tuple[int, ...], Solved]]:
        """Greedy steps, until k_c2 is at most `target` or nothing helps."""
        for _ in range(MOST_STEPS):
            if now.solution.k_c2 <= target or not (elements := self.next_step(now)):
                return
            now = self.applied(now, elements)
            yield elements, now


def outcome(case: Case, base_k_c2: float) -> list[Any]:
    """The columns of OUTCOME."""
    k_c2, branch, coupling, row = math.nan, None, case.rules.coupling, ac_measures(Alone(case))
    with suppress(SolverError):
        solution = Solved.of(case).solution
        k_c2, branch = solution.k_c2, solution.critical_branch
    change = round((base_k_c2 - k_c2) / coupling, 12) + 0.0
    return [k_c2, 1 - k_c2 / coupling, change, branch, *(row[name] for name in _AC)]


@dataclass(frozen=True, eq=False)
class Levers:
    """What moves k_c2 at the grid's own operating point."""

    grid: Grid
    base: Solved
    upgrades: Upgrades
    warnings: list[str]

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
                rows.append(
                    [name, *outcome(self.upgrades.applied(self.base, elements).case, self.base.solution.k_c2)]
                )
            except SolverError as error:
                self.warnings.append(f"The upgrade of {name} could not be solved: {error}")
                continue
            if len(elements) == 1:
                table.loc[elements[0], "upgraded_margin"] = rows[-1][2]
        solved = pd.DataFrame(rows, columns=["element", *OUTCOME])
        better = solved[solved.k_c2 < (1 - NEGLIGIBLE) * self.base.solution.k_c2]
        return (
            better.sort_values("margin_change", ascending=False, kind="stable")
            .head(top)
            .reset_index(drop=True)
        )


def no_levers(grid: Grid) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The branches, the injections and the upgrades of a grid that has no AC state, and so no k_c2."""
    table = pd.DataFrame({"element": grid.branches.element, "name": grid.branches.name})
    return (
        table.drop_duplicates("element").assign(elasticity=math.nan, braess=False, upgraded_margin=math.nan),
        pd.DataFrame({"name": grid.buses.name, "k_c2_per_mw": math.nan}, index=bus_index(grid)),
        pd.DataFrame(columns=["element", *OUTCOME]),
    )
