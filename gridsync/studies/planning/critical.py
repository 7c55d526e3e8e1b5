"""The critical coupling alone."""

from dataclasses import dataclass

from gridsync.io.load import load
from gridsync.model.grid import Grid
from gridsync.sync.network import prepare, solve


@dataclass(frozen=True)
class CriticalCoupling:
    k_c2: float
    k_c2_meshed: float  # NaN on a tree
    critical_branch: str | None  # None where nothing is loaded


def critical_coupling(grid: Grid) -> CriticalCoupling:
    """The coupling K at which the operating state is lost, and nothing else."""
    solution = solve(prepare(load(grid)), every_block=False)
    return CriticalCoupling(solution.k_c2, solution.k_c2_meshed, solution.critical_branch)
