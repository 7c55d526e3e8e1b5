"""Outages of one or two edges of a graph, as the kernels that run them in lanes read them."""

from typing import NamedTuple

from gridsync.base.arrays import Ints
from gridsync.base.compiled import kernel

NO_EDGE = -1


class Losses(NamedTuple):
    """In the order of a depth-first search, all that hangs from a bridge has consecutive ranks."""

    out: Ints  # for each outage, two edges, or one and NO_EDGE; a bridge is the first
    cut_off: Ints  # for each outage, the first rank that is cut off, and the one after the last
    rank: Ints  # of each node

    def take(self, rows: Ints) -> "Losses":
        return Losses(self.out[rows], self.cut_off[rows], self.rank)


@kernel
def is_out(out: tuple[int, int], edge: int) -> bool:
    return (edge == out[0]) | (edge == out[1])


@kernel
def is_cut_off(span: tuple[int, int], rank: int) -> bool:
    return (span[0] <= rank) & (rank < span[1])
