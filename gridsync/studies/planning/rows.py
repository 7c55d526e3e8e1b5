"""What `rank`, `outages` and `whatif` share: the row of one case, the order of rows, and their verdict."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base.arrays import Bools, Floats, Ints
from gridsync.base.compiled import prefer_compiled
from gridsync.base.errors import GridsyncError, listed
from gridsync.model.grid import Grid
from gridsync.runner import Row
from gridsync.studies.result import Result, counted
from gridsync.sync.network import Network, Solution, solve

_EQUAL = 1e-9  # values of k_c2 that are closer than this share differ only by rounding


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Cases(Result):
    """A table with one row for each of many cases."""

    coupling: float
    balance: str

    @property
    def margin(self) -> float:
        """The least margin; NaN if that of any case is not known."""
        return float(self.table.margin.min(skipna=False)) if len(self.table) else math.nan

    def _fields(self) -> dict[str, Any]:
        return {"coupling": self.coupling, "balance": self.balance, "margin": self.margin}

    def _counts(self, column: str) -> str:
        return ", ".join(f"{count:,} {status}" for status, count in self.table[column].value_counts().items())

    def _tone(self) -> Any:
        return "good" if self.margin > 0 else "bad"


def solved(network: Network, p: Floats, coupling: float) -> Row:
    """The measures of one case."""
    return row_of(solve(network, p, [coupling], every_block=False), coupling)


def row_of(solution: Solution, coupling: float) -> Row:
    measures = solution.measures(coupling)
    return {
        "status": "stable" if solution.is_stable(coupling) else "unstable",
        "k_c2": solution.k_c2,
        "k_c2_meshed": solution.k_c2_meshed,
        "margin": 1 - solution.k_c2 / coupling,
        "r_uni": measures.r_uni,
        "lambda_2": measures.lambda_2,
        "critical_branch": solution.critical_branch,
        "reason": None,
    }


def unsolved(status: str, reason: str) -> Row:
    measures = dict.fromkeys(("k_c2", "k_c2_meshed", "margin", "r_uni", "lambda_2"), math.nan)
    return {"status": status, **measures, "critical_branch": None, "reason": reason}


def unsupplied(buses: int) -> Row:
    """The row of a case whose main part has no generator, and so no measures."""
    return unsolved(
        "islanded", f"The main part loses its supply: {counted(buses, 'bus', 'buses')} without a generator."
    )


def attempt(case: Callable[..., Row], *arguments: Any) -> Row:
    """The case's row, or a failed one, so that the other cases can go on."""
    try:
        return case(*arguments)
    except GridsyncError as error:
        return unsolved("failed", str(error))


def expect_solves(grid: Grid, count: int) -> None:
    """Make the process ready for many solves, which the interpreter would only delay."""
    if count * grid.n_edges > 3000:
        prefer_compiled()
        # Once glibc has freed a block this large, it stops giving each solve's arrays back to the system,
        # where fetching them again took a tenth of the time.
        np.empty(30_000_000, np.uint8)


def main_parts(before: Ints, after: Ints, size: Floats) -> Bools:
    """For each item, whether it is in the largest of the parts that its former island fell into."""
    part_size = np.bincount(after, size)
    score = part_size - 1e-6 * np.arange(len(part_size)) / len(part_size)
    best = np.full(before.max() + 1, -np.inf)
    np.maximum.at(best, before, score[after])
    return score[after] == best[before]


def levelled(k_c2: pd.Series) -> pd.Series:
    """`k_c2` with values that differ only by rounding made equal, so that a second measure decides ties."""
    falling = k_c2.sort_values(ascending=False)
    tied = falling >= (1 - _EQUAL) * falling.shift()
    return falling.groupby((~tied).cumsum()).transform("first").reindex(k_c2.index)


def failure_warnings(table: pd.DataFrame, label: str) -> Iterator[str]:
    failed = table[table.status == "failed"]
    if len(failed):
        yield (
            f"{counted(len(failed), 'case')} could not be solved, which says nothing about stability: "
            f"{listed(failed[label])}. The first reason: {failed.reason.iloc[0]}"
        )
