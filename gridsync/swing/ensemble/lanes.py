"""The network model as the kernels read it, the state of the lanes, and the energy that ends a run early.

Angles ψ are measured from the operating state, so an edge at δ* carries w sin(δ* + x), x = ψ_tail − ψ_head.
Parallel edges are merged. All nodes that never move are one *ground* node, which comes last.
The energy and the well are defined in well.py.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from gridsync.base.arrays import Floats, Ints
from gridsync.base.compiled import kernel
from gridsync.base.packs import LANES, get, if_less, in_each_lane, nearest, packs, put
from gridsync.sparse.elimination import Indices
from gridsync.swing.ensemble.arithmetic import TURN, sine
from gridsync.swing.ensemble.well import Linearised, well
from gridsync.swing.network_model import NetworkModel

_SAFETY = 0.98  # of the barrier, against the error of the integration


class Swing(NamedTuple):
    tail: Indices
    head: Indices
    w: Floats  # MW
    rest: Floats  # δ*, rad
    reach: Floats  # rad
    p: Floats  # for each node, as are the next three
    inertia: Floats  # zero at ground
    damping: Floats
    strength: Floats  # Σ |w| over the node's edges
    child: Indices  # the edges of a spanning forest, each parent before its children
    parent: Indices
    barrier: float  # MW rad; zero if the operating state is not stable in this model
    structural_modes: int  # negative eigenvalues of the algebraic nodes' Laplacian at rest
    relaxation: float  # s; the slowest time scale that the model would have without inertia


class Lanes(NamedTuple):
    """The trajectories in progress. A lane waits once its `time` is its `until`, which is 0 if unused."""

    angle: Floats  # ψ for each node and lane
    speed: Floats  # ω, rad/s
    force: Floats  # P less the flows, MW
    lifted: Floats  # ψ without the whole turns along the forest
    time: Floats
    until: Floats
    step: Floats  # s
    peak: Floats  # the largest |ω| of a node with inertia so far
    energy: Floats  # infinite outside the well
    threshold: Floats  # the lane is done once its energy is less

    @classmethod
    def idle(cls, nodes: int) -> "Lanes":
        return cls(*packs(4, nodes), *packs(6))


def _merged_edges(model: NetworkModel, position: Ints) -> tuple[Ints, Ints, Floats, Floats]:
    """The ends, the coupling and the angle at rest of the one edge between each two positions."""
    grid, size = model.grid, position.max() + 1
    tail, head = position[grid.tail], position[grid.head]
    delta = (model.angle[grid.tail] - model.angle[grid.head] - grid.shift) * np.sign(head - tail)
    key = np.minimum(tail, head) * size + np.maximum(tail, head)
    pairs, pair = np.unique(key[tail != head], return_inverse=True)
    phasor = np.zeros(len(pairs), complex)
    np.add.at(phasor, pair, (model.w * np.exp(1j * delta))[tail != head])
    return pairs // size, pairs % size, np.abs(phasor), np.angle(phasor)


def swing_of(model: NetworkModel, position: Ints) -> Swing:
    """The model with each node at its `position`, which is −1 for one that never moves."""
    size, moves = position.max() + 2, position >= 0
    tail, head, w, rest = _merged_edges(model, np.where(moves, position, size - 1))
    inertia, damping = np.zeros((2, size))
    inertia[position[moves]], damping[position[moves]] = model.inertia[moves], model.damping[moves]
    child, parent = _forest(tail, head, size)
    graph = Linearised(tail, head, w, rest, (inertia == 0) & (damping == 0))
    reach, barrier = well(graph)
    flow = w * np.sin(rest)
    return Swing(
        tail=tail.astype(np.uint32),
        head=head.astype(np.uint32),
        w=w,
        rest=rest,
        reach=reach,
        p=np.bincount(tail, flow, size) - np.bincount(head, flow, size) + 0.0,
        inertia=inertia,
        damping=damping,
        strength=np.bincount(tail, w, size) + np.bincount(head, w, size) + 0.0,
        child=child.astype(np.uint32),
        parent=parent.astype(np.uint32),
        barrier=_SAFETY * barrier,
        structural_modes=graph.structural_modes(),
        relaxation=graph.relaxation(damping),
    )


def _forest(tail: Ints, head: Ints, size: int) -> tuple[Ints, Ints]:
    graph = sparse.csr_array((np.ones(len(tail)), (tail, head)), shape=(size, size))
    parent, order = np.full(size, -1), []
    for root in range(size):
        if parent[root] < 0:
            tree, before = depth_first_order(graph, root, directed=False)
            parent[tree], parent[root] = before[tree], root
            order.append(tree[1:])
    child = np.concatenate(order)
    return child, parent[child]


@kernel
def find_forces(swing: Swing, angle: Floats, force: Floats) -> None:
    """P − Σ w sin δ at each node."""
    for node in range(len(swing.p)):
        put(force, node, swing.p[node])
    for edge in range(len(swing.w)):
        tail, head = swing.tail[edge], swing.head[edge]
        flow = swing.w[edge] * sine(get(angle, tail) - get(angle, head) + swing.rest[edge])
        put(force, tail, get(force, tail) - flow)
        put(force, head, get(force, head) + flow)


@kernel
def needs_attention(swing: Swing, lanes: Lanes) -> bool:
    """Set `lanes.energy`, and say whether a lane in use has stopped or has reached its threshold."""
    energy = in_each_lane(0.0)
    for node in range(len(swing.p)):
        speed = get(lanes.speed, node)
        energy = energy + 0.5 * swing.inertia[node] * speed * speed
        put(lanes.lifted, node, 0.0)
    # A twist around a loop leaves the edge that closes it a whole turn out of the well.
    for link in range(len(swing.child)):
        child, parent = swing.child[link], swing.parent[link]
        x = get(lanes.angle, child) - get(lanes.angle, parent)
        put(lanes.lifted, child, get(lanes.lifted, parent) + (x - TURN * nearest(x * (1.0 / TURN))))
    for edge in range(len(swing.w)):
        x, rest = get(lanes.lifted, swing.tail[edge]) - get(lanes.lifted, swing.head[edge]), swing.rest[edge]
        # cos δ* − cos(δ* + x) as a product, whose error shrinks with x
        term = 2.0 * sine(rest + 0.5 * x) * sine(0.5 * x) - x * sine(in_each_lane(rest))
        energy = energy + if_less(abs(x), swing.reach[edge], swing.w[edge] * term, math.inf)
    put(lanes.energy, 0, energy)
    for lane in range(LANES):
        going = lanes.time[lane] < lanes.until[lane] and lanes.step[lane] > 0.0
        if lanes.until[lane] > 0.0 and (not going or lanes.energy[lane] < lanes.threshold[lane]):
            return True
    return False


def advancer(step: Callable[[Swing, Any, Lanes], None], steps_between_checks: int) -> Callable[..., None]:
    """The kernel that takes the steps of one method."""

    @kernel
    def advance(swing: Swing, method: Any, lanes: Lanes, checks: int) -> None:
        """Go on until a lane needs attention, or for so many checks."""
        find_forces(swing, lanes.angle, lanes.force)
        for _ in range(checks):
            for _ in range(steps_between_checks):
                step(swing, method, lanes)
            if needs_attention(swing, lanes):
                return

    return advance
