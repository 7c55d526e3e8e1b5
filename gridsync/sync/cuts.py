"""Which edges cut a graph, without searching it again for each outage.

Every loop of a cycle basis gets a random 64-bit number, and an edge's label is the XOR of its loops'.
Each loop crosses a cut an even number of times, so the labels of a cut XOR to zero. Those of other sets do
only by a chance of 2⁻⁶⁴, so "no cut" is always true, and "cut" need only lead to a proper search.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Bools, Floats, Ints
from gridsync.model.grid import Grid
from gridsync.sync.blocks import Forest
from gridsync.sync.critical import TIE


def loop_labels(grid: Grid, forest: Forest) -> list[int]:
    """The label of each edge; 0 for a bridge."""
    label = np.random.default_rng(0).integers(1, 2**64, grid.n_edges, dtype=np.uint64)
    label[forest.parent_edge[forest.parent_edge >= 0]] = 0
    leaving = np.zeros(grid.n_nodes, np.uint64)
    np.bitwise_xor.at(leaving, grid.tail, label)
    np.bitwise_xor.at(leaving, grid.head, label)
    for node in forest.order[::-1]:
        if (edge := forest.parent_edge[node]) >= 0:
            label[edge] = leaving[node]
            leaving[grid.tail[edge] + grid.head[edge] - node] ^= leaving[node]
    return label.tolist()


def may_cut(labels: list[int], edges: Iterable[int]) -> bool:
    """Whether some of these edges XOR to zero, by Gaussian elimination."""
    basis: list[int] = []
    for edge in edges:
        label = labels[edge]
        for other in basis:
            label = min(label, label ^ other)
        if label == 0:
            return True
        basis.append(label)
    return False


def new_bridge_decides(
    labels: list[int], out: list[int], blocks: Iterable[tuple[float, int]], k_c2_meshed: float
) -> bool:
    """Whether the weakest mesh fails at an edge that an outage has made a bridge, and so is no mesh there.

    `blocks` are k and the critical edge of each block that has lost an edge.
    """
    return any(
        edge >= 0 and k >= (1 - TIE) * k_c2_meshed and may_cut(labels, [*out, edge]) for k, edge in blocks
    )


class Hanging(NamedTuple):
    """What hangs from each bridge, on the side that the search came to later."""

    order: Ints  # the nodes by rank
    rank: Ints
    span: Ints  # for each edge, the first rank behind it and the one after the last; zeros for no bridge
    is_meshed: Bools  # for each node, whether a block with a loop owns it

    def total(self, values: np.ndarray) -> Floats:
        """For each edge, the sum over the nodes that hang from it."""
        running = np.concatenate([[0], np.cumsum(values[self.order])])
        return running[self.span[:, 1]] - running[self.span[:, 0]]


def hanging(grid: Grid, forest: Forest) -> Hanging:
    rank, ends, size = np.argsort(forest.order), (grid.tail + grid.head).tolist(), [1] * grid.n_nodes
    for node, edge in zip(
        forest.order[::-1].tolist(), forest.parent_edge[forest.order[::-1]].tolist(), strict=True
    ):
        if edge >= 0:
            size[ends[edge] - node] += size[node]
    edges = np.append(np.bincount(forest.block[forest.block >= 0], minlength=len(forest.root)), 0)[
        forest.owner
    ]
    child, span = np.flatnonzero(edges == 1), np.zeros((grid.n_edges, 2), np.int64)
    span[forest.parent_edge[child]] = np.column_stack([rank[child], (rank + size)[child]])
    return Hanging(forest.order, rank, span, edges > 1)
