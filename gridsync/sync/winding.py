"""Coexisting locked states, sought by their winding numbers around a basis of short loops.

With positive couplings, a winding vector has at most one state whose angles all stay below 90°, and
that state minimises a convex energy. States with larger angles are sought by Newton's method, from that
minimum and from the linear solution, so some of them can be missed.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from gridsync.base.arrays import Floats, Ints
from gridsync.base.errors import SolverError
from gridsync.model.grid import Grid
from gridsync.sync.network import Network, laplacian_matrix, measure, wrapped

_KNEE = math.radians(89.0)  # beyond it, the convex problem continues the sine along its tangent
_DENSE = 300  # nodes
Twist = tuple[tuple[int, int], ...]  # the loops with a winding number other than 0, and those numbers


@dataclass(frozen=True, eq=False)
class Loops:
    """A basis of loops. Each has one edge, its chord, that no earlier loop has."""

    nodes: list[list[int]]  # in the order of the walk; a loop of two is a pair of parallel edges
    rise: sparse.csr_array  # loops by edges: +1 where the walk goes from head to tail, −1 the other way
    chord: Ints

    @property
    def proper(self) -> list[int]:
        """The loops that can wind, the longest first."""
        return sorted(
            (at for at, n in enumerate(self.nodes) if len(n) > 2), key=lambda at: -len(self.nodes[at])
        )


@dataclass(frozen=True, eq=False)
class State:
    delta: Floats
    stable: bool
    lambda_2: float  # where the state is not stable, the largest eigenvalue of J


@dataclass(frozen=True, eq=False)
class Search:
    loops: list[list[int]]
    states: list[State]
    windings: list[Ints]  # of each state, around each loop
    tried: int
    exhaustive: bool
    depth: int  # every winding vector with Σ |m| up to this was tried


def find_loops(grid: Grid) -> Loops:
    """Add the nodes breadth first, and close each further edge by the shortest path among those before it."""
    import networkx as nx

    ends = list(zip(grid.tail.tolist(), grid.head.tolist(), strict=True))
    whole, grown = nx.Graph(ends), nx.Graph()
    rank: dict[int, int] = {}
    for first in sorted(whole):
        if first not in rank:
            for node in (first, *(child for _, child in nx.bfs_edges(whole, first))):
                rank[node] = len(rank)
    nodes: list[list[int]] = []
    chord, rows, columns, signs = [], [], [], []
    for edge in sorted(
        range(len(ends)), key=lambda at: sorted((rank[end] for end in ends[at]), reverse=True)
    ):
        tail, head = ends[edge]
        if tail in grown and head in grown:
            walk = nx.bidirectional_shortest_path(grown, tail, head)
            legs = [(grown[a][b]["edge"], b) for a, b in pairwise(walk)] + [(edge, tail)]
            lowest = walk.index(min(walk))
            walk = walk[lowest:] + walk[:lowest]
            direction = 1 if walk[1] <= walk[-1] else -1
            rows += [len(nodes)] * len(legs)
            columns += [leg for leg, _ in legs]
            signs += [float(direction if ends[leg][0] == goal else -direction) for leg, goal in legs]
            nodes.append(walk[:1] + walk[1:][::direction])
            chord.append(edge)
        if not grown.has_edge(tail, head):
            grown.add_edge(tail, head, edge=edge)
    rise = sparse.csr_array((signs, (rows, columns)), shape=(len(nodes), len(ends)))
    return Loops(nodes, rise, np.array(chord, dtype=np.int64))


def _mismatch(grid: Grid, coupling: float, carried: Floats) -> Floats:
    flow, n = grid.w * carried, grid.n_nodes
    return grid.p / coupling - np.bincount(grid.tail, flow, n) + np.bincount(grid.head, flow, n)


def _response(grid: Grid, inverse: Callable[[Floats], Floats], mismatch: Floats) -> Floats:
    with np.errstate(all="ignore"):  # a singular matrix gives NaN, which the callers reject
        theta = inverse(mismatch)
        return theta[grid.tail] - theta[grid.head]


def converge(network: Network, coupling: float, delta: Floats, *, reach: float = math.inf) -> Floats | None:
    """The steady state that Newton's method finds from `delta`, moving no angle by more than `reach`."""
    grid, start = network.grid, delta
    enough = 1e-11 * np.abs(grid.p).max() / coupling + 1e-13 * np.abs(grid.w).max() / grid.n_nodes**0.5
    size, setbacks = math.inf, 0
    for _ in range(40):
        mismatch = _mismatch(grid, coupling, np.sin(delta))
        if np.abs(mismatch).max() <= enough:
            return delta
        update = _response(grid, network.pseudo_inverse(delta), mismatch)
        size, before = float(np.abs(update).max()), size
        setbacks += size >= before
        if not size < math.inf or setbacks > 2:
            return None
        if size <= 1e-12:
            return delta + update
        delta = delta + update * min(1.0, 0.5 / size)
        if np.abs(delta - start).max() > reach:
            return None
    return None


def _convex_minimum(network: Network, coupling: float, delta: Floats) -> Floats:
    """The state of the same winding if flows kept rising beyond the knee; roughly, as `converge` follows."""
    grid = network.grid

    def carried(angle: Floats) -> Floats:
        inside = np.clip(angle, -_KNEE, _KNEE)
        return np.sin(inside) + math.cos(_KNEE) * (angle - inside)

    for _ in range(50):
        inverse, flow = network.pseudo_inverse(np.clip(delta, -_KNEE, _KNEE)), carried(delta)
        mismatch = _mismatch(grid, coupling, flow)
        update = _response(grid, inverse, mismatch)
        if not 1e-4 < np.abs(update).max() < math.inf:
            break
        # Along the update the energy falls at the rate `descent`, less what the flows have risen by.
        pull = grid.w * update
        descent, step = pull @ (np.cos(np.clip(delta, -_KNEE, _KNEE)) * update), 1.0
        while step > 1e-3 and pull @ (carried(delta + step * update) - flow) > 1.2 * abs(descent):
            step /= 2
        delta = delta + step * update
    return delta


def classify(network: Network, coupling: float, delta: Floats) -> State:
    """A steady state with its stability. A state with a further eigenvalue of zero is not stable."""
    grid = network.grid
    allowed = network.structural_modes if network.can_lock else 0
    zero = 1e-10 * coupling * float(np.median(np.abs(grid.w)))
    try:
        measures = measure(network, coupling, delta)
    except SolverError:  # the state is confirmed, so it is J that is singular
        pass
    else:
        if measures.positive_modes <= allowed and not measures.lambda_2 > -zero:
            return State(delta, True, measures.lambda_2)
    if allowed:
        return State(delta, False, math.nan)
    growth = _largest_eigenvalue(-laplacian_matrix(grid, coupling * grid.w * np.cos(delta)))
    return State(delta, False, 0.0 if growth <= zero else growth)


def _largest_eigenvalue(matrix: sparse.csc_array) -> float:
    n = matrix.shape[0]
    if n <= _DENSE:
        return float(np.linalg.eigvalsh(matrix.toarray())[-1])
    start = np.random.default_rng(0).normal(size=n)
    try:
        return float(linalg.eigsh(matrix, 1, which="LA", v0=start, ncv=40, tol=1e-8, maxiter=300)[0][0])
    except linalg.ArpackError:
        return math.nan


def _winding(loops: Loops, rest: Floats, delta: Floats) -> Ints:
    """Turns around each loop, beyond those at no load. A rise of exactly half a turn counts as upward."""
    rise = loops.rise
    turns = rise.data * delta[rise.indices] / (2 * np.pi)
    turns -= np.ceil(turns - 0.5 - 1e-9)
    total = np.add.reduceat(turns, rise.indptr[:-1]) if len(turns) else turns
    return np.rint(total - rise @ rest / (2 * np.pi)).astype(np.int64)


def _neighbours(twist: Twist, most: list[int]) -> Iterator[Twist]:
    """The winding vectors that have one more turn."""
    own = dict(twist)
    for loop, bound in enumerate(most):
        now = own.get(loop, 0)
        for turns in (now + 1, now - 1):
            if abs(now) < abs(turns) <= bound:
                yield tuple(sorted((own | {loop: turns}).items()))


def _depth(tried: set[Twist], most: list[int]) -> int:
    """The largest Σ |m| up to which no winding vector is left out."""
    counts = Counter(sum(abs(turns) for _, turns in twist) for twist in tried)
    deepest, possible = max(counts), np.ones(1)
    for bound in most:
        possible = np.convolve(possible, np.r_[1.0, np.full(bound, 2.0)])[: deepest + 1].clip(max=1e18)
    return next((size - 1 for size in range(deepest + 1) if counts[size] < possible[size]), deepest)


def search(
    network: Network,
    coupling: float,
    most_tries: int,
    known: Floats | None = None,
    on_try: Callable[[], None] = lambda: None,
) -> Search:
    """Try winding vectors outward from zero, the neighbours of stable states first.

    A loop of n edges has |m| ≤ n / 2. The state `known`, if given, is the first of the result.
    """
    grid, loops = network.grid, find_loops(network.grid)
    proper, rest = loops.proper, wrapped(network.to_edges(network.rest))
    most = [len(loops.nodes[loop]) // 2 for loop in proper]
    chords = linalg.splu(sparse.csc_array(loops.rise[:, loops.chord])) if proper else None
    linear = network.pseudo_inverse(rest)
    found: dict[bytes, list[State]] = {}
    states: list[State] = []
    windings: list[Ints] = []

    def keep(delta: Floats) -> State:
        winding = _winding(loops, rest, delta)[proper]
        alike = found.setdefault(winding.tobytes(), [])
        for state in alike:
            if np.abs(wrapped(state.delta - delta)).max() < 1e-4:
                return state
        state = classify(network, coupling, wrapped(delta))
        alike.append(state)
        states.append(state)
        windings.append(winding)
        return state

    def holds_stable_state(twist: Twist) -> bool:
        turns, delta = np.zeros(len(loops.nodes)), rest.copy()
        for loop, count in twist:
            turns[proper[loop]] = 2 * np.pi * count
        if chords is not None:
            delta[loops.chord] += chords.solve(turns)
        carried = np.sin(rest) + np.cos(rest) * (delta - rest)
        delta = delta + _response(grid, linear, _mismatch(grid, coupling, carried))
        if not np.abs(delta).max() < 1e6:  # far more load than any edge carries
            return False
        minimum = _convex_minimum(network, coupling, delta)
        # The minimum overstates an angle beyond the knee, and Newton's method needs a start near the state.
        for start in (minimum, delta) if np.abs(minimum).max() <= np.pi else (delta,):
            steady = converge(network, coupling, start)
            # Turning a negative reactance over removes a structural mode, and could hide a real one.
            if steady is None or (grid.kind != "graph" and (np.cos(steady[grid.w < 0]) < 0).any()):
                continue
            if keep(steady).stable:
                return bool(np.abs(steady - start).max() < np.pi and np.abs(steady).max() < np.pi)
        return False

    if known is not None:
        keep(known)
    tried: set[Twist] = set()
    promising: deque[Iterator[Twist]] = deque([iter([()])])
    others: deque[Iterator[Twist]] = deque()
    while queue := promising or others:
        twist = next((twist for twist in queue[0] if twist not in tried), None)
        if twist is None:
            queue.popleft()
        elif len(tried) == most_tries:
            break
        else:
            tried.add(twist)
            (promising if holds_stable_state(twist) else others).append(_neighbours(twist, most))
            on_try()
    walks = [loops.nodes[loop] for loop in proper]
    return Search(walks, states, windings, len(tried), not (promising or others), _depth(tried, most))
