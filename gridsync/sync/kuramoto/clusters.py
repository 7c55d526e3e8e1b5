"""How the locked clusters change from one coupling to the next, and where to look more closely."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridsync.base.arrays import Bools, Floats, Ints
from gridsync.model.grid import Grid
from gridsync.sync.kuramoto.averages import LongRun
from gridsync.sync.network import islands

_ONSET_SHARE = 0.1
_FINEST, _FINEST_UNSETTLED = 0.002, 0.01  # shares of K to which a change is located
Bracket = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Growth:
    """A cluster at the coupling `above` that holds nodes of several clusters at `below`."""

    below: float
    above: float
    size: int
    joined: Ints  # its nodes, apart from the largest group that was already together
    settled: bool


def growths(motions: Mapping[float, LongRun]) -> Iterator[Growth]:
    for below, above in pairwise(sorted(motions)):
        before, after = motions[below].cluster, motions[above].cluster
        n, settled = len(before), motions[below].settled and motions[above].settled
        parts = np.bincount(np.unique(after * n + before) // n)
        for cluster in np.flatnonzero(parts > 1):
            nodes = np.flatnonzero(after == cluster)
            core = np.bincount(before[nodes]).argmax()
            yield Growth(below, above, len(nodes), nodes[before[nodes] != core], settled)


def _kinds(grid: Grid) -> Ints:
    """A number for each node, shared by nodes whose natural frequencies are within mean |p| / 4N.

    Buses that inject nothing but their losses lock at almost no coupling, which is no onset of synchrony.
    """
    gap = np.abs(grid.p).mean() / (4 * grid.n_nodes)
    kind, count, lowest = np.empty(grid.n_nodes, dtype=np.int64), -1, -math.inf
    for node in np.argsort(grid.p):
        if grid.p[node] - lowest > gap:
            count, lowest = count + 1, grid.p[node]
        kind[node] = count
    return kind


def twins(grid: Grid, constants: Sequence[Floats], *, coupled: bool) -> Bools:
    """The nodes that move exactly as some other node on their island does, if all start in phase.

    Those have the same p and `constants`. If `coupled`, each also has the same sum of couplings to every
    other group of twins, so groups are split until that holds.
    """

    def groups(*columns: Floats | Ints) -> Ints:
        scaled = [(each / (np.abs(each).max() or 1.0)).round(12) + 0.0 for each in columns]
        return np.unique(np.column_stack(scaled), axis=0, return_inverse=True)[1].ravel()

    group, marks = groups(islands(grid), grid.p, *constants), np.random.default_rng(0).random(grid.n_nodes)
    node, other, w = np.r_[grid.tail, grid.head], np.r_[grid.head, grid.tail], np.r_[grid.w, grid.w]
    while coupled:
        pull = np.bincount(node, w * marks[group[other]] * (group[node] != group[other]), grid.n_nodes)
        finer = groups(group, pull)
        if finer.max() == group.max():
            break
        group = finer
    return np.bincount(group)[group] > 1


def onset_size(grid: Grid) -> int:
    """How many different natural frequencies one cluster holds at the onset: a tenth, and at least two."""
    return max(2, math.ceil(_ONSET_SHARE * (int(_kinds(grid).max()) + 1) - 1e-9))


def onset(grid: Grid, motions: Mapping[float, LongRun]) -> Bracket | None:
    """The couplings on either side of K_c1; None if it lies outside those of `motions`."""
    kind, enough, n, below = _kinds(grid), onset_size(grid), grid.n_nodes, None
    for coupling in sorted(motions):
        motion = motions[coupling]
        if motion.locked or np.bincount(np.unique(motion.cluster * n + kind) // n).max() >= enough:
            return None if below is None else (below, coupling)
        below = coupling
    return None


def next_probes(grid: Grid, motions: Mapping[float, LongRun], work: float) -> list[float]:
    """The middles of the brackets that are worth halving: that of K_c1, and others while `work` lasts."""

    def is_wide(bracket: Bracket) -> bool:
        finest = _FINEST if any(motions[coupling].settled for coupling in bracket) else _FINEST_UNSETTLED
        return bracket[1] - bracket[0] > finest * bracket[1]

    first = onset(grid, motions)
    chosen = [first] if first and is_wide(first) else []
    # Where runs do not settle, more of them may only trace the noise, so those come last.
    worth = sorted(
        growths(motions),
        key=lambda growth: (
            not motions[growth.above].settled,
            (growth.below - growth.above) * len(growth.joined),
        ),
    )
    for bracket in dict.fromkeys((growth.below, growth.above) for growth in worth):
        cost = max(motions[coupling].work for coupling in bracket)
        if is_wide(bracket) and bracket not in chosen and cost <= work:
            chosen.append(bracket)
            work -= cost
    return sorted(0.5 * (below + above) for below, above in chosen)
