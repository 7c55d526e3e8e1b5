"""Which edges cut a graph, without searching it again for each outage.

Every loop of a cycle basis gets a random 64-bit number, and an edge's label is the XOR of its loops'.
Each loop crosses a cut an even number of times, so the labels of a cut XOR to zero. Those of other sets do
only by a chance of 2⁻⁶⁴, so "no cut" is always true, and "cut" need only lead to a proper search.
"""

from collections.abc import Iterable

import numpy as np

from gridsync.model.grid import Grid
from gridsync.sync.blocks import Forest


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
