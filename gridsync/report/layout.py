"""Where to draw each node: at the grid's own coordinates, else by a layout that is the same every time."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from gridsync.base.arrays import Bools, Complexes, Floats, Ints
from gridsync.model.grid import Grid

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_ALL_PAIRS = 400  # nodes up to which every distance is fitted
_PIVOTS = 60
_HUB = 60  # neighbours above which a node's neighbours are not held apart in pairs


@dataclass(frozen=True, eq=False)
class Layout:
    xy: Floats  # for each node, on equal scales
    source: Literal["coordinates", "partial", "computed"]  # "partial": some nodes had none


def positions(grid: Grid) -> Layout:
    """The grid's coordinates if at least half of its nodes have them, else a computed layout."""
    links, place = _links(grid), _coordinates(grid)
    known = np.isfinite(place)
    if 2 * known.sum() < grid.n_nodes or len(np.unique(place[known])) < max(2, known.sum() / 20):
        return Layout(_pairs(_computed(links)), "computed")
    if known.all():
        return Layout(_pairs(place), "coordinates")
    return Layout(_pairs(_completed(links, place, known)), "partial")


def surroundings(grid: Grid, edge: int, count: int) -> Floats:
    """A layout of the `count` nodes nearest to an edge, half from each end. All other nodes are at NaN."""
    links = _links(grid)
    reached = [
        csgraph.breadth_first_order(links, end, return_predecessors=False)[: count // 2]
        for end in (grid.tail[edge], grid.head[edge])
    ]
    nodes = np.unique([*reached[0], *reached[1], grid.tail[edge], grid.head[edge]])
    xy = np.full((grid.n_nodes, 2), np.nan)
    xy[nodes] = _pairs(1j * _computed(links[nodes][:, nodes]))  # upright, to stand beside the map
    return xy


def _links(grid: Grid) -> sparse.csr_array:
    links = sparse.csr_array((np.ones(grid.n_edges), (grid.tail, grid.head)), shape=(grid.n_nodes,) * 2)
    return (links + links.T).sign()


def _pairs(place: Complexes) -> Floats:
    return np.column_stack([place.real, place.imag])


def _coordinates(grid: Grid) -> Complexes:
    """x + iy of each node's first bus that has coordinates, else NaN. Longitudes are scaled to distances."""
    buses = grid.buses
    usable = (buses.node >= 0) & np.isfinite(buses.x) & np.isfinite(buses.y)
    off_origin = usable & ((buses.x != 0) | (buses.y != 0))
    squeeze = 1.0
    if _are_degrees(buses.x[off_origin], buses.y[off_origin]):
        # Exports write 0° N 0° E for a place that is not known.
        usable, squeeze = off_origin, math.cos(math.radians(buses.y[off_origin].mean()))
    rows = np.flatnonzero(usable)
    nodes, first = np.unique(buses.node[rows], return_index=True)
    place = np.full(grid.n_nodes, np.nan, dtype=complex)
    place[nodes] = squeeze * buses.x[rows[first]] + 1j * buses.y[rows[first]]
    return place


def _are_degrees(x: Floats, y: Floats) -> bool:
    """Nets do not say what their coordinates are. A diagram lies about its origin, and a country does not."""
    if len(x) < 2 or (x == np.round(x)).all():
        return False
    return bool(np.abs(x).max() <= 180 and np.abs(y).max() <= 80 and np.abs(y).min() > 15 and np.ptp(y) < 45)


def _completed(links: sparse.csr_array, place: Complexes, known: Bools) -> Complexes:
    """Put each node without coordinates near the mean of its neighbours, and whole islands at the side."""
    island = csgraph.connected_components(links, directed=False)[1]
    anchored = np.isin(island, island[known])
    free, apart = np.flatnonzero(anchored & ~known), np.flatnonzero(~anchored)
    place, given = np.where(known, place, 0), place[known]
    extent = max(np.ptp(given.real), np.ptp(given.imag))
    step = 0.5 * extent / math.sqrt(len(place))
    if len(free):
        laplacian = sparse.csr_array(csgraph.laplacian(links))[free]
        place[free] = spsolve(sparse.csc_array(laplacian[:, free], dtype=complex), -(laplacian @ place))
        # The mean of one neighbour is that neighbour's own place.
        place[free] += 0.5 * step * _scatter(len(free))
    if len(apart):
        beside = _computed(links[apart][:, apart]) * step
        place[apart] = beside + complex(given.real.max() + 2 * step, given.imag.max())
    return place


def _scatter(count: int) -> Complexes:
    """Unit vectors of which no two are alike."""
    return np.exp(1j * _GOLDEN_ANGLE * np.arange(count))


def _computed(links: sparse.csr_array) -> Complexes:
    """Each island by itself, the largest first, in rows from the origin to the right and down."""
    island = csgraph.connected_components(links, directed=False)[1]
    order = np.argsort(island, kind="stable")
    parts = sorted(np.split(order, np.cumsum(np.bincount(island))[:-1]), key=len, reverse=True)
    shapes = [
        _island(links[part][:, part]) if len(part) > 2 else np.arange(len(part), dtype=complex)
        for part in parts
    ]
    sizes = np.array([(np.ptp(shape.real), np.ptp(shape.imag)) for shape in shapes])
    sizes += max(1.0, 0.04 * sizes.max())
    row_width = max(sizes[:, 0].max(), math.sqrt(2.0 * sizes.prod(axis=1).sum()))
    place = np.empty(len(island), dtype=complex)
    left = top = row_height = 0.0
    for part, shape, (width, height) in zip(parts, shapes, sizes, strict=True):
        if left + width > row_width:
            left, top, row_height = 0.0, top - row_height, 0.0
        place[part] = shape + complex(left - shape.real.min(), top - shape.imag.max())
        left, row_height = left + width, max(row_height, height)
    return place


def _island(links: sparse.csr_array) -> Complexes:
    """Minimise the stress Σ (|z_i − z_j| − d_ij)² / d_ij², where d counts the branches between two nodes.

    On a large island j runs over the near neighbours and a few pivots, each of which stands for the
    nodes around it. That makes the time linear in the size.
    """
    n = links.shape[0]
    pivots, hops = _pivots(links)
    place = _projected(hops) + 0.1 * _scatter(n)
    region = np.bincount(hops.argmin(axis=1), minlength=len(pivots))
    far = np.where(hops > 2, np.minimum(region, hops**2) / np.maximum(hops, 1) ** 2, 0)
    node, other, length = _near_pairs(links)
    total = far.sum(axis=1) + np.bincount(node, 1 / length**2, n)
    reach = (far * hops).astype(np.float32)
    for _ in range(200 if n <= _ALL_PAIRS else 60):
        single = place.astype(np.complex64)
        push = reach / np.maximum(np.abs(single[:, None] - single[pivots]), 1e-4)
        pull = far @ place[pivots] + place * push.sum(axis=1) - push @ single[pivots]
        gap = place[node] - place[other]
        near = (place[other] + length * gap / np.maximum(np.abs(gap), 1e-9)) / length**2
        pull += np.bincount(node, near.real, n) + 1j * np.bincount(node, near.imag, n)
        # All nodes move at once, so a full step would swing to and fro.
        place += 0.8 * (pull / total - place)
    place -= place.mean()
    return place * np.exp(-0.5j * np.angle((place**2).sum()))  # the long axis lies flat


def _pivots(links: sparse.csr_array) -> tuple[Ints, Floats]:
    """Nodes that are far from each other, and the distance of every node to each."""
    n = links.shape[0]
    if n <= _ALL_PAIRS:
        return np.arange(n), csgraph.dijkstra(links)
    pivots, hops, nearest = np.zeros(_PIVOTS, np.int64), np.empty((n, _PIVOTS)), np.full(n, np.inf)
    for column in range(_PIVOTS):
        pivots[column] = nearest.argmax()
        hops[:, column] = csgraph.dijkstra(links, indices=pivots[column])
        nearest = np.minimum(nearest, hops[:, column])
    return pivots, hops


def _projected(hops: Floats) -> Complexes:
    """A start by classical scaling: the two main axes of the doubly centred squared distances."""
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(centred.T @ centred)
    main = vectors[:, [-1, -2]]
    main *= np.where(np.cos(np.arange(len(main))) @ main < 0, -1, 1)  # an eigenvector's sign is arbitrary
    xy = centred @ main / np.maximum(values[[-1, -2]], 1e-9 * values[-1]) ** 0.25
    return (xy[:, 0] + 1j * xy[:, 1]) * hops.max() / np.ptp(xy[:, 0])


def _near_pairs(links: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    """The pairs of nodes that are one or two branches apart, both ways round, and which of the two."""
    through = sparse.diags_array((links.sum(axis=1) <= _HUB).astype(float))
    pairs = sparse.coo_array((links @ through @ links).sign() + 2 * links)
    kept = pairs.row != pairs.col
    return pairs.row[kept], pairs.col[kept], np.where(pairs.data[kept] >= 2, 1.0, 2.0)
