"""Where a graph's nodes and edges go in the factor of its Laplacian, when every node has a path to ground."""

from dataclasses import dataclass

import numpy as np

from gridsync.base.arrays import Ints
from gridsync.base.compiled import quickest
from gridsync.sparse.elimination import Indices, Pattern, plan


@dataclass(frozen=True, eq=False)
class Placement:
    """It serves every state of the switches, as an open edge has w = 0."""

    pattern: Pattern
    position: Indices  # of each node
    slot: Indices  # of each edge


def placement_of(tail: Ints, head: Ints, n: int) -> Placement:
    _, position, _, pattern = quickest(plan, len(tail))(
        tail, head, np.zeros(n, np.int64), 1, np.zeros(n, bool)
    )
    ends = position[tail], position[head]
    keys = pattern.column.astype(np.int64) * n + pattern.row
    slot = np.searchsorted(keys, np.minimum(*ends) * n + np.maximum(*ends))
    return Placement(pattern, position.astype(np.uint32), slot.astype(np.uint32))
