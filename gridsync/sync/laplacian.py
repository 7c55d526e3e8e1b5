"""The Laplacian of a grid, split over its blocks: its layout, its factorisation and its solves.

Angles are measured from the root of each block. In these coordinates the Laplacian is block
diagonal, and each block is loaded by its own nodes' injections plus all that hangs from them.
Nodes and edges are laid out block by block, so a block is a span of each. States are kept as
edge angles δ, which stay precise across very strong couplings.
"""

from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Bools, Floats, Ints
from gridsync.base.compiled import kernel
from gridsync.base.loops import copy, sin_cos
from gridsync.sparse.elimination import Indices, Pattern, group_by, plan
from gridsync.sparse.ldl import factor, slot, solve, solve_two
from gridsync.sync.blocks import Forest, search, unwound

Span = tuple[int, int, int, int]  # first and last position, first and last edge; the last is not included


class Laplacian(NamedTuple):
    """A grid in block order. The positions after the last block hold the first node of each island."""

    node: Ints  # the grid's node at each position
    edge: Ints  # the grid's edge at each place
    node_start: Ints  # of each block
    edge_start: Ints
    root: Indices  # for each position in a block, that of the block's root
    island: Indices  # of each position
    tail: Indices  # positions; the block's root counts as ground, one past the last position
    head: Indices
    w: Floats
    slot: Indices  # of each edge in the factor
    pattern: Pattern


class Workspace(NamedTuple):
    """The last linearisation, and room to solve with it."""

    sin: Floats
    cos: Floats
    value: Floats
    pivot: Floats
    x: Floats  # by position, and then ground
    y: Floats


@kernel
def lay_out(
    n: int, tail: Ints, head: Ints, w: Floats, shift: Floats, late: Bools
) -> tuple[Forest, Laplacian, Floats]:
    """The forest, the Laplacian, and the shifts in its order. `late` nodes are eliminated last."""
    forest = search(n, tail, head, w)
    blocks, turned = len(forest.root), unwound(forest, tail, head, shift)
    edge, edge_start = group_by(forest.block, blocks)
    m = len(edge)
    a, b, weight, shifts = np.empty(m, np.int64), np.empty(m, np.int64), np.empty(m), np.empty(m)
    for place in range(m):
        own = edge[place]
        root = forest.root[forest.block[own]]
        a[place] = -1 if tail[own] == root else tail[own]
        b[place] = -1 if head[own] == root else head[own]
        weight[place], shifts[place] = w[own], turned[own]
    group = np.empty(n, np.int64)
    for own in range(n):
        group[own] = forest.owner[own] if forest.owner[own] >= 0 else blocks
    node, position, node_start, pattern = plan(a, b, group, blocks + 1, late)

    roots, island = np.empty(node_start[blocks], np.uint32), np.empty(n, np.uint32)
    for at in range(n):
        island[at] = forest.island[node[at]]
        if at < len(roots):
            roots[at] = position[forest.root[group[node[at]]]]
    tails, heads, slots = np.empty(m, np.uint32), np.empty(m, np.uint32), np.empty(m, np.uint32)
    for place in range(m):
        from_position = position[a[place]] if a[place] >= 0 else n
        to_position = position[b[place]] if b[place] >= 0 else n
        tails[place], heads[place] = from_position, to_position
        slots[place] = slot(pattern, from_position, to_position)
    starts = node_start[: blocks + 1]
    laplacian = Laplacian(node, edge, starts, edge_start, roots, island, tails, heads, weight, slots, pattern)
    return forest, laplacian, shifts


@kernel
def workspace(laplacian: Laplacian) -> Workspace:
    n, m = len(laplacian.node), len(laplacian.edge)
    return Workspace(
        np.empty(m),
        np.empty(m),
        np.empty(len(laplacian.pattern.row) + n),
        np.empty(n),
        np.zeros(n + 1),
        np.zeros(n + 1),
    )


@kernel
def span_of(laplacian: Laplacian, block: int) -> Span:
    nodes, edges = laplacian.node_start, laplacian.edge_start
    return nodes[block], nodes[block + 1], edges[block], edges[block + 1]


@kernel
def whole(laplacian: Laplacian) -> Span:
    """The span of all blocks."""
    return laplacian.node_start[0], len(laplacian.root), laplacian.edge_start[0], len(laplacian.edge)


@kernel
def linearise(laplacian: Laplacian, work: Workspace, span: Span, delta: Floats) -> int:
    """Factorise L = −J/K, with weights w cos δ. Returns its count of negative eigenvalues, or SINGULAR.

    `delta`, like every edge array that goes with a span, holds the span's edges only.
    """
    first, last, begin, end = span
    pattern, value = laplacian.pattern, work.value
    cos, w, slots = work.cos[begin:end], laplacian.w[begin:end], laplacian.slot[begin:end]
    sin_cos(delta, work.sin[begin:end], cos)
    for entry in range(pattern.column_start[first], pattern.column_start[last]):
        value[entry] = 0.0
    for entry in range(len(pattern.row) + first, len(pattern.row) + last):
        value[entry] = 0.0
    for edge in range(len(delta)):
        value[slots[edge]] += w[edge] * cos[edge]
    return factor(pattern, value, work.pivot, work.x, first, last)


@kernel
def mismatch(
    laplacian: Laplacian, work: Workspace, span: Span, load: float, power: Floats, carried: Floats
) -> None:
    """Set work.x to load · power, less the flows w · carried that leave each node."""
    first, last, begin, end = span
    x, part, own = work.x, work.x[first:last], power[first:last]
    for at in range(len(part)):
        part[at] = load * own[at]
    tail, head, w = laplacian.tail[begin:end], laplacian.head[begin:end], laplacian.w[begin:end]
    for edge in range(len(carried)):
        flow = w[edge] * carried[edge]
        x[tail[edge]] -= flow
        x[head[edge]] += flow


@kernel
def respond(
    laplacian: Laplacian,
    work: Workspace,
    span: Span,
    load: float,
    power: Floats,
    carried: Floats,
    change: Floats,
) -> None:
    """The `change` of edge angles that makes up a `mismatch` in the last linearisation.

    `carried` may be empty, and may be `change` itself.
    """
    first, last, begin, end = span
    mismatch(laplacian, work, span, load, power, carried)
    x, tail, head = work.x, laplacian.tail[begin:end], laplacian.head[begin:end]
    solve(laplacian.pattern, work.value, work.pivot, x, first, last)
    x[len(x) - 1] = 0.0
    for edge in range(len(change)):
        change[edge] = _across(x[tail[edge]], x[head[edge]], laplacian.w[begin + edge])


@kernel
def newton_step(
    laplacian: Laplacian,
    work: Workspace,
    span: Span,
    load: float,
    power: Floats,
    update: Floats,
    tangent: Floats,
) -> None:
    """At the last linearisation, Newton's `update` of the edge angles for this load, and dδ/d(load)."""
    first, last, begin, end = span
    mismatch(laplacian, work, span, load, power, work.sin[begin:end])
    x, y, tail, head = work.x, work.y, laplacian.tail[begin:end], laplacian.head[begin:end]
    copy(power[first:last], y[first:last])
    solve_two(laplacian.pattern, work.value, work.pivot, x, y, first, last)
    x[len(x) - 1] = 0.0
    for edge in range(len(update)):
        update[edge] = _across(x[tail[edge]], x[head[edge]], laplacian.w[begin + edge])
        tangent[edge] = _across(y[tail[edge]], y[head[edge]], laplacian.w[begin + edge])


@kernel
def _across(at_tail: float, at_head: float, w: float) -> float:
    """An edge that is out never moves."""
    return at_tail - at_head if w != 0.0 else 0.0


@kernel
def pass_to_roots(laplacian: Laplacian, x: Floats) -> None:
    """Add to each position's value all that hangs from it."""
    for at in range(len(laplacian.root) - 1, -1, -1):
        x[laplacian.root[at]] += x[at]


@kernel
def block_power(laplacian: Laplacian, p: Floats) -> Floats:
    """The injections that load each block, by position. What is only rounding becomes zero."""
    power, gross = np.empty(len(p)), np.empty(len(p))
    for at in range(len(p)):
        power[at] = p[laplacian.node[at]]
        gross[at] = abs(power[at])
    pass_to_roots(laplacian, power)
    pass_to_roots(laplacian, gross)
    for at in range(len(p)):
        if abs(power[at]) <= 1e-14 * gross[at]:
            power[at] = 0.0
    return power


@kernel
def scattered(at: int) -> float:
    """A fixed number in (−1/2, 1/2) without pattern, to start an iteration off every symmetry."""
    return (at * at % 65521 * 40507 + at * 7919 + 12345) % 65521 / 65521.0 - 0.49999
