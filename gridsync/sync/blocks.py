"""Islands and biconnected blocks, from one depth-first search."""

import math
from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Floats, Ints
from gridsync.base.compiled import kernel
from gridsync.sparse.elimination import group_by


class Forest(NamedTuple):
    """A depth-first spanning forest, and the blocks that it reveals.

    Each block hangs from one node, its root, and owns its other nodes. A block comes after the one
    that owns its root. The first node of an island is owned by no block.
    """

    order: Ints  # the nodes, each after its parent
    parent_edge: Ints  # -1 for the first node of an island
    island: Ints
    islands: int
    owner: Ints  # the block of each node, or -1
    root: Ints  # of each block
    block: Ints  # of each edge, or -1 where w is zero


@kernel
def search(n: int, tail: Ints, head: Ints, w: Floats) -> Forest:
    """Search the graph of the edges whose w is not zero."""
    m = len(w)
    ends = np.empty(2 * m, np.int64)
    for edge in range(m):
        ends[2 * edge] = tail[edge] if w[edge] != 0.0 else -1
        ends[2 * edge + 1] = head[edge] if w[edge] != 0.0 else -1
    incident, start = group_by(ends, n)
    cursor = start.copy()
    order, parent, parent_edge = np.empty(n, np.int64), np.full(n, -1), np.full(n, -1)
    island, found, low = np.empty(n, np.int64), np.full(n, -1), np.empty(n, np.int64)
    count = islands = 0
    for first in range(n):
        if found[first] >= 0:
            continue
        node = first
        while node >= 0:
            if found[node] < 0:
                found[node] = low[node] = count
                order[count], island[node] = node, islands
                count += 1
            following = parent[node]
            for at in range(cursor[node], start[node + 1]):
                other = ends[incident[at] ^ 1]
                if found[other] < 0:
                    parent[other], parent_edge[other], cursor[node] = node, incident[at] >> 1, at
                    following = other
                    break
                # A child's edge is looked at a second time, when the search has come back from it.
                low[node] = min(low[node], low[other] if parent[other] == node else found[other])
            node = following
        islands += 1

    owner, root, blocks = np.full(n, -1), np.empty(n, np.int64), 0
    for at in range(n):
        node = order[at]
        if parent[node] >= 0 and low[node] >= found[parent[node]]:
            owner[node], root[blocks] = blocks, parent[node]
            blocks += 1
        elif parent[node] >= 0:
            owner[node] = owner[parent[node]]
    block = np.full(m, -1)
    for edge in range(m):
        if w[edge] != 0.0:
            block[edge] = max(owner[tail[edge]], owner[head[edge]])
    return Forest(order, parent_edge, island, islands, owner, root[:blocks], block)


@kernel
def potential(forest: Forest, tail: Ints, head: Ints, drop: Floats) -> Floats:
    """Node values with x_tail − x_head = drop along the forest, zero at each island's first node."""
    x = np.zeros(len(forest.order))
    for node in forest.order:
        edge = forest.parent_edge[node]
        if edge >= 0:
            x[node] = x[head[edge]] + drop[edge] if tail[edge] == node else x[tail[edge]] - drop[edge]
    return x


@kernel
def unwound(forest: Forest, tail: Ints, head: Ints, shift: Floats) -> Floats:
    """The shifts, changed by whole turns so that vector groups cancel around each loop.

    Only shifts above 50° count towards a turn. The small ones of phase shifters could add up to half
    a turn along one long loop, and the result would then depend on the forest.
    """
    turn = 2.0 * math.pi
    result, large = np.empty(len(shift)), np.zeros(len(shift))
    any_large = False
    for edge in range(len(shift)):
        result[edge] = shift[edge] - turn * np.rint(shift[edge] / turn)
        if abs(result[edge]) > math.radians(50.0):
            large[edge], any_large = result[edge], True
    if any_large:
        x = potential(forest, tail, head, large)
        for edge in range(len(shift)):
            result[edge] -= turn * np.rint((large[edge] - x[tail[edge]] + x[head[edge]]) / turn)
    return result
