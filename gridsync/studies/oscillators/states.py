"""The phase-locked states that exist side by side at one coupling."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd

from gridsync.base import limits
from gridsync.base.errors import listed
from gridsync.model.grid import Grid
from gridsync.runner import check_options
from gridsync.runner.progress import Progress
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.oscillators.order_parameters import UnitWeights, with_branches
from gridsync.studies.result import Result, Summary, counted, number
from gridsync.studies.shared_options import Coupling
from gridsync.sync.network import prepare, solve, wrapped
from gridsync.sync.order_parameters import Order, order_of, weigh
from gridsync.sync.winding import Search, search

_SHOWN_LOOPS = 8  # a winding vector of more loops does not fit on the screen
_COLUMNS = ["state", "winding", "stable", "r_uni", "lambda_2", "operating", "max_angle_degree"]
_COLUMNS += [*Order._fields[1:], "wound_loops"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class States(Result):
    """The result of `states`. `table` has a row for each state, the stable ones first."""

    coupling: float
    k_c2: float
    loops: pd.DataFrame  # the loops that the winding numbers belong to, in their order
    theta: pd.DataFrame  # rad: a row for each state, a column for each node
    tried: int  # winding vectors
    exhaustive: bool  # whether those are all that the loops can hold
    depth: int  # all winding vectors with Σ |m| up to this were tried

    def _fields(self) -> dict[str, Any]:
        names = ("coupling", "k_c2", "tried", "exhaustive", "depth", "loops")
        return {name: getattr(self, name) for name in names}

    def _tables(self) -> dict[str, pd.DataFrame]:
        angles = self.theta.rename_axis(columns="node").stack().rename("theta_rad").reset_index()
        return {"rows": self.table, "loops": self.loops, "angles": angles}

    def _summary(self) -> Summary:
        name, stable = f"{self.grid.name} at K = {self.coupling:g}", int(self.table.stable.sum())
        winding = "winding" if 0 < len(self.loops) <= _SHOWN_LOOPS else "wound_loops"
        found = f"{counted(len(self.table), 'locked state')} found, {stable:,} stable"
        reach = "The search finds every state of these winding vectors whose angles stay below 89 degrees."
        if (self.grid.w < 0).any():
            reach = "With negative couplings, the search is sure of no state but the operating one."
        return Summary(
            title=f"Locked states of {self.grid.name}",
            verdict=f"{name}: {found if len(self.table) else 'no locked state found'}.",
            tone="neutral" if stable else "bad",
            facts=tuple(self._facts()),
            columns=("state", winding, "stable", "r_uni", "lambda_2", "max_angle_degree", "operating"),
            notes=(f"{reach} Others can be missed.",),
        )

    def _facts(self) -> Iterator[tuple[str, str]]:
        longest = f", the longest of {self.loops.length.max()} branches" if len(self.loops) else ""
        yield "Loops", f"{len(self.loops):,}{longest}"
        if self.exhaustive:
            yield "Searched", f"every winding vector that the loops can hold ({self.tried:,})"
        else:
            within = f"all of up to {counted(self.depth, 'turn')} in total, " if self.depth else ""
            tried = counted(self.tried, "winding vector")
            yield "Searched", f"{tried}: {within}those next to stable states first"
        yield "K_c2", "none" if np.isinf(self.k_c2) else f"{number(self.k_c2, 6)}, of the operating state"


def _warnings(found: Search, has_operating_state: bool, k_c2: float) -> Iterator[str]:
    if not found.exhaustive:
        tried = counted(found.tried, "winding vector")
        yield f"The search stopped at {tried}. More tries may find more states."
    if not has_operating_state and any(state.stable for state in found.states):
        yield f"There is no operating state below K_c2 = {number(k_c2)}, but another state is stable."


def check_states(grid: Grid, tries: int, progress: bool) -> None:
    limits.check_limit(limits.SAMPLES, tries, "tries")
    check_options({"progress": progress})
    with_branches(grid)


@analysis(rehearsal=check_states)
def states(
    grid: Grid,
    *,
    coupling: Coupling = 1.0,
    tries: Annotated[int, option.count("N", "The most winding vectors to try.")] = 500,
    unit_weights: UnitWeights = False,
    progress: bool = False,
) -> States:
    """The phase-locked states that exist side by side, and their stability.

    They are those at K = `coupling`, from at most `tries` vectors of winding numbers.
    """
    check_states(grid, tries, progress)
    network = prepare(grid)
    solution, weights = (
        solve(network, couplings=[coupling]),
        weigh(grid, unit_weights=unit_weights, network=network),
    )
    operating = solution.delta(coupling) if solution.is_stable(coupling) else None
    with closing(Progress("winding vectors", tries, wanted=progress)) as bar:
        found = search(network, coupling, tries, operating, lambda: bar.advance(1))

    rows, angles = [], []
    for at, (state, winding) in enumerate(zip(found.states, found.windings, strict=True)):
        angles.append(wrapped(network.to_nodes(state.delta + grid.shift)))
        row: dict[str, Any] = order_of(weights, angles[-1])._asdict()
        row["winding"], row["stable"], row["lambda_2"] = winding.tolist(), state.stable, state.lambda_2
        row["operating"] = at == 0 and operating is not None
        row["max_angle_degree"] = np.degrees(np.abs(state.delta).max())
        row["wound_loops"] = listed(
            (f"{loop + 1}: {winding[loop]:+d}" for loop in np.flatnonzero(winding)), 8
        )
        rows.append(row)
    # Mirror images differ in r_uni only by rounding, and keep the order in which they were found.
    ranks = sorted(
        range(len(rows)),
        key=lambda at: (not rows[at]["operating"], not rows[at]["stable"], -round(rows[at]["r_uni"], 10)),
    )
    table = pd.DataFrame([rows[at] | {"state": rank} for rank, at in enumerate(ranks, 1)], columns=_COLUMNS)
    loops = [(at, len(walk), grid.node_name[walk].tolist()) for at, walk in enumerate(found.loops, 1)]
    theta = np.array([angles[at] for at in ranks]).reshape(len(ranks), grid.n_nodes)
    return States(
        grid=grid,
        table=table.astype({"stable": bool, "operating": bool}),
        warnings=(*grid.warnings, *_warnings(found, operating is not None, solution.k_c2)),
        coupling=coupling,
        k_c2=solution.k_c2,
        loops=pd.DataFrame(loops, columns=["loop", "length", "nodes"]),
        theta=pd.DataFrame(theta, pd.RangeIndex(1, len(ranks) + 1, name="state"), list(grid.node_name)),
        tried=found.tried,
        exhaustive=found.exhaustive,
        depth=found.depth,
    )
