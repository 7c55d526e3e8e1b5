"""The five order parameters, as time averages that are summed block by block.

With z = exp(iθ), the weights A of the edges, k_i = Σ_j A_ij and ⟨·⟩ the mean over time:

    r_uni      = Σ A ⟨cos δ⟩ / Σ A            r_link = Σ A |⟨exp(iδ)⟩| / Σ A
    r_kuramoto = √⟨|Σ z / N|²⟩                r_mf   = ⟨|Σ k z|⟩ / Σ k
    r_net      = Σ_i |Σ_j A_ij ⟨z_j⟩| / Σ k

Node angles count from the state at no load, so a transformer's vector group is no disorder. The phase
between islands means nothing, so sums over nodes are taken on each island and their sizes are added.
Only r_uni keeps the sign of a negative coupling, which ties it to the trace of the Jacobian.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsync.base.arrays import Complexes, Floats
from gridsync.model.grid import Grid
from gridsync.sync.network import Network, islands, prepare, wrapped

_BLOCK = 1 << 15  # numbers in a block of samples, which should stay in the cache


class Order(NamedTuple):
    r_uni: float
    r_kuramoto: float
    r_net: float
    r_mf: float
    r_link: float


class Terms(NamedTuple):
    """The summands of the averages, with a column for each state."""

    z: Complexes
    link: Complexes | None  # z_tail / z_head; a dense graph sums these in one matrix product instead
    square: Floats  # Kuramoto's r²
    field: Floats  # |Σ k z|


@dataclass(frozen=True, eq=False)
class Weights:
    """What the order parameters need to know of a grid."""

    grid: Grid
    rest: Floats  # the node angles at no load
    edge: Floats  # A, with its sign
    offset: Complexes  # exp(iδ) at no load
    by_island: sparse.csr_array  # a row for each island that sums its z, then one for each that sums k z

    @property
    def is_dense(self) -> bool:
        """Whether a product of all pairs of nodes is quicker than a look at each edge."""
        return 16 * self.grid.n_edges > self.grid.n_nodes**2

    @property
    def block(self) -> int:
        """How many samples to add at a time."""
        n = self.grid.n_nodes
        return max(256, _BLOCK // n) if self.is_dense else max(4, _BLOCK // (n + self.grid.n_edges))

    @property
    def sample_work(self) -> float:
        """The cost of adding one sample, in passes over a node or an edge."""
        n = self.grid.n_nodes
        return 15.0 * n + (n * n / 4 if self.is_dense else 2 * self.grid.n_edges)

    def terms(self, theta: Floats) -> Terms:
        """What is averaged, for states in rows."""
        z = np.exp(1j * np.ascontiguousarray((theta - self.rest).T))
        plain, by_degree = np.split(np.abs(self.by_island @ z), 2)
        link = None if self.is_dense else z[self.grid.tail] * z.conj()[self.grid.head]
        return Terms(z, link, (plain**2).sum(axis=0), by_degree.sum(axis=0))


def rest_angles(grid: Grid, network: Network | None = None) -> Floats:
    """The node angles at no load, in rad. Without phase shifts they are zero."""
    if not grid.shift.any():
        return np.zeros(grid.n_nodes)
    network = network or prepare(grid)
    return network.to_nodes(wrapped(network.to_edges(network.rest)) + grid.shift)


def degrees(grid: Grid, weight: Floats) -> Floats:
    """For each node, the sum of a weight over its edges."""
    return np.bincount(np.r_[grid.tail, grid.head], np.r_[weight, weight], grid.n_nodes).astype(float)


def weigh(grid: Grid, *, unit_weights: bool = False, network: Network | None = None) -> Weights:
    """Weigh each edge by its coupling, or else by 1."""
    n, edge = grid.n_nodes, np.ones(grid.n_edges) if unit_weights else grid.w
    rest = rest_angles(grid, network)
    island, node = islands(grid) if network is None else network.forest.island, np.arange(n)
    rows = np.r_[island, island + island.max() + 1]
    member = np.r_[1.0 / np.sqrt(n * np.bincount(island)[island]), degrees(grid, np.abs(edge))]
    offset = np.exp(1j * (rest[grid.tail] - rest[grid.head] - grid.shift))
    return Weights(grid, rest, edge, offset, sparse.csr_array((member, (rows, np.r_[node, node]))))


class Averages:
    """Running sums over a trajectory. Their size does not depend on its length."""

    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        self._link = np.zeros(weights.grid.n_edges, dtype=complex)
        self._node = np.zeros(weights.grid.n_nodes, dtype=complex)
        self._square = self._field = self._time = 0.0

    def add(self, terms: Terms, share: Floats) -> None:
        """Add some states, each with its share of the time."""
        grid, z = self._weights.grid, terms.z
        self._node += z @ share
        if terms.link is None:
            self._link += ((z * share) @ z.conj().T)[grid.tail, grid.head]
        else:
            self._link += terms.link @ share
        self._square += float(terms.square @ share)
        self._field += float(terms.field @ share)
        self._time += float(share.sum())

    def order(self) -> Order:
        weights, grid = self._weights, self._weights.grid
        r_kuramoto = math.sqrt(self._square / self._time)
        if not grid.n_edges:
            return Order(math.nan, r_kuramoto, math.nan, math.nan, math.nan)
        link, node = self._link * weights.offset / self._time, self._node / self._time
        size, signed_sum = np.abs(weights.edge), float(weights.edge.sum())
        total = float(size.sum())
        local = np.zeros(grid.n_nodes, dtype=complex)
        np.add.at(local, grid.tail, size * node[grid.head])
        np.add.at(local, grid.head, size * node[grid.tail])
        cancels = abs(signed_sum) <= 1e-12 * total
        return Order(
            r_uni=math.nan if cancels else float(weights.edge @ link.real) / signed_sum,
            r_kuramoto=min(r_kuramoto, 1.0),
            r_net=min(float(np.abs(local).sum()) / (2 * total), 1.0),
            r_mf=min(self._field / self._time / (2 * total), 1.0),
            r_link=min(float(size @ np.abs(link)) / total, 1.0),
        )


def order_of(weights: Weights, theta: Floats, times: Floats | None = None) -> Order:
    """The order of one state or of states in rows, which count equally or by the trapezoid rule."""
    theta = np.atleast_2d(theta)
    share = np.ones(len(theta))
    if times is not None and len(times) > 1:
        gaps = np.diff(times)
        share = np.r_[gaps, 0.0] + np.r_[0.0, gaps]
    averages = Averages(weights)
    for first in range(0, len(theta), weights.block):
        averages.add(
            weights.terms(theta[first : first + weights.block]), share[first : first + weights.block]
        )
    return averages.order()
