"""What the null vector at a block's limit tells: where the grid parts, and what moves the limit."""

from dataclasses import dataclass

import numpy as np

from gridsync.base.arrays import Bools, Floats, Ints
from gridsync.sync.continuation import BRANCH_POINT
from gridsync.sync.critical import TIE
from gridsync.sync.network import Solution, islands, solve, wrapped

NEAR = 1 + 1e-6  # a coupling this far above k_c2 surely has a state


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The derivatives of one block's critical coupling k; NaN at a branch point, where k has a cusp."""

    elasticity: Floats  # d ln k / d ln w for each edge; they sum to −1
    per_mw: Floats  # dk/dP for each node, with the first node of its island taking up the difference


def tied_blocks(solution: Solution) -> Ints:
    """The blocks that set k_c2, the critical one first."""
    if solution.critical_block < 0:
        return np.empty(0, dtype=np.int64)
    tied = np.flatnonzero(solution.limits.k > (1 - TIE) * solution.k_c2)
    return tied[np.argsort(solution.limits.critical_edge[tied])]


def null_drop(solution: Solution, block: int) -> Floats:
    """The difference of a block's null vector along each edge. It is zero outside the block."""
    network = solution.network
    return network.to_edges(solution.limits.null) * (network.forest.block == block)


def sensitivity(solution: Solution, block: int) -> Sensitivity:
    """From vᵀ(P − k Σ w sin δ) = 0, in which a change of the angles drops out because vᵀJ = 0."""
    network, drop = solution.network, null_drop(solution, block)
    work = network.w * np.sin(network.to_edges(solution.limits.delta)) * drop
    if solution.limits.ending[block] == BRANCH_POINT:
        return Sensitivity(
            np.where(network.forest.block == block, np.nan, 0.0), np.full(len(solution.p), np.nan)
        )
    return Sensitivity(0.0 - work / work.sum(), network.to_nodes(drop) / work.sum())


def separating(solution: Solution) -> Bools:
    """The nodes that slip at k_c2: the smaller side of a level of the null vector.

    Of the levels that part the critical edge, it is the one with the most power for the coupling across it.
    """
    network, block = solution.network, solution.critical_block
    grid = network.grid
    if block < 0:
        return np.zeros(grid.n_nodes, dtype=bool)
    vector, edge = network.to_nodes(null_drop(solution, block)), solution.limits.critical_edge[block]
    ends = np.array([grid.tail[edge], grid.head[edge]])
    scaled = np.round((vector - vector[ends].mean()) / np.ptp(vector[ends]), 4)
    level = np.unique(scaled, return_inverse=True)[1]
    low, high = np.sort([level[grid.tail], level[grid.head]], axis=0)
    size, count = np.abs(network.w), level.max() + 1
    across = np.cumsum(np.bincount(low, size, count) - np.bincount(high, size, count))
    cuts = np.arange(low[edge], high[edge])
    loading = np.abs(np.cumsum(np.bincount(level, solution.p)))[cuts] / across[cuts]
    best = cuts[loading >= (1 - TIE) * loading.max()]
    # Nodes between two equally good cuts, as in a symmetric graph, belong to neither side.
    side = (level > best[0]).astype(int) + (level > best[-1])
    part = islands(grid, network.w * (side[grid.tail] == side[grid.head]))
    sides, buses = [part == part[end] for end in ends], grid.buses.node[grid.buses.node >= 0]
    return min(sides, key=lambda nodes: (nodes[buses].sum(), solution.p[nodes].sum()))


def at_limit(solution: Solution) -> tuple[Floats, bool]:
    """The edge angles at k_c2, and whether it is a stable mode that goes soft there, not a structural one."""
    network, coupling = solution.network, NEAR * solution.k_c2
    near = solve(network, solution.p, [coupling]).delta(coupling)
    exact = wrapped(network.to_edges(solution.limits.delta))
    stiffness = network.w * np.cos(near) @ null_drop(solution, solution.critical_block) ** 2
    return np.where(np.isin(network.forest.block, tied_blocks(solution)), exact, near), bool(stiffness > 0)
