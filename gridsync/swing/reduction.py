"""The classical model's network reduced onto the machines, as a sparse product for a pack of rotor angles.

The reduced matrix is dense, but a solve with the network's factors is not: 260 machines among 1,354 buses
take 2,700 complex products in place of 67,600. Only the nodes that a machine's current reaches during the
elimination take part, and one order of elimination serves every fault and every state of the switches.
A few machines get the dense matrix, written as a product of the same kind.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Bools, Complexes, Floats, Ints, add_up
from gridsync.base.compiled import compiled, kernel
from gridsync.base.packs import LANES, Pack, get, in_each_lane, packs, put
from gridsync.sparse import block_lu
from gridsync.sparse.elimination import Indices, Pattern, plan, with_all_joins
from gridsync.swing.classical_model import ClassicalModel, Fault, SwitchedNetwork, energised, with_faults

# Each machine's node is tied to so many imaginary nodes. They add to the degree of all that its current
# reaches, so the other nodes go first unless that would fill the factors. Three gave the fewest products.
_TIES = 3
_TERMS_A_ROW = 2  # what it costs to begin and end one
_BACKWARD_ERROR = 1e-12


class Sums(NamedTuple):
    """A linear map, as rows x[target] = Σ weight · x[source] that are taken in order.

    A complex x is two packs, and its place is that of the first.
    """

    target: Indices  # of each row
    end: Indices  # of each row's terms
    source: Indices  # of each term
    weight: Complexes


class Reduction(NamedTuple):
    """With z = exp(j δ) at each `inlet`, the sums leave the powers P = Re(z conj(gain · x[outlet])) in MW."""

    sums: Sums
    inlet: Indices  # of each machine
    outlet: Indices
    gain: Complexes
    size: int  # of x, in packs

    def among(self, chosen: Bools) -> "Reduction":
        """For some machines, which must not be coupled to any others."""
        return self._replace(inlet=self.inlet[chosen], outlet=self.outlet[chosen], gain=self.gain[chosen])


class Reducer:
    """What the reductions of one model have in common."""

    def __init__(self, model: ClassicalModel) -> None:
        grid, node = model.grid, model.machines.node
        count, size = len(node), grid.n_nodes + _TIES
        ties = np.arange(grid.n_nodes, size)
        self._model = model
        tail, head = grid.tail[grid.tail != grid.head], grid.head[grid.tail != grid.head]
        _, position, _, pattern = compiled(plan)(
            np.r_[tail, np.tile(node, _TIES)],
            np.r_[head, np.repeat(ties, count)],
            np.zeros(size, np.int64),
            1,
            np.arange(size) >= grid.n_nodes,
        )
        pattern = compiled(with_all_joins)(pattern)
        row, column = pattern.row.astype(np.int64), pattern.column.astype(np.int64)
        self._pattern, self._position = pattern, position[: grid.n_nodes]
        self._ends = ends = position[grid.tail], position[grid.head]
        self._entry = np.searchsorted(column * size + row, np.minimum(*ends) * size + np.maximum(*ends))

        # A node has an entry in the row of a tie just if a machine's current reaches it.
        reached = np.isin(np.arange(size), column[row >= grid.n_nodes]) & (np.arange(size) < grid.n_nodes)
        self._kept, self._links = np.flatnonzero(reached), np.flatnonzero(reached[row] & reached[column])
        place = count + np.cumsum(reached) - 1
        high, low, own = place[row[self._links]], place[column[self._links]], place[self._kept]
        self._outlet, self._size = place[position[node]], count + len(own)
        target, source = np.r_[self._outlet, high, own, low], np.r_[np.arange(count), low, own, high]
        self._terms, self._feeds, self._sums = _scheduled(target, source, count, count + len(low))

    def reduction(self, *, opened: Sequence[int] = (), faults: Sequence[Fault] = ()) -> Reduction:
        """The network with these edges open and these faults on."""
        model = self._model
        if (factors := self._factors(opened, faults)) is None:
            return from_matrix(SwitchedNetwork(model, opened=opened, faults=faults).reduced())
        lower, upper = -factors.lower[self._links, 0], -factors.upper[self._links, 0]
        parts = np.r_[model.y_machine * model.emf, lower, factors.inverse[self._kept, 0], upper, 1.0]
        weight = parts[self._terms] * parts[self._feeds]
        sparse = Reduction(
            self._sums._replace(weight=weight),
            _places(np.arange(len(model.emf))),
            _places(self._outlet),
            # The reactance of a machine takes no power, so only its terminal voltage counts.
            -np.conj(model.emf) * model.y_machine,
            2 * self._size,
        )
        is_shorter = len(weight) + _TERMS_A_ROW * len(self._sums.target) < len(model.emf) ** 2
        return sparse if is_shorter else from_matrix(to_matrix(sparse))

    def _factors(self, opened: Sequence[int], faults: Sequence[Fault]) -> block_lu.Blocks | None:
        """None if they cannot be had without pivoting, as where a series capacitor cancels a line."""
        model, pattern, node = self._model, self._pattern, self._model.machines.node
        if not len(pattern.join):
            return None
        closed = np.ones(model.grid.n_edges, bool)
        closed[list(opened)] = False
        y_node, free = with_faults(model.y_node, energised(model.grid, closed, node)[1], faults)
        size = len(free) + _TIES
        diagonal, unknowns = np.zeros(size, complex), np.zeros(size, np.int64)
        diagonal[self._position] = y_node + add_up(len(free), node, model.y_machine)
        unknowns[self._position] = free * (block_lu.FIRST + block_lu.SECOND)
        current = add_up(size, self._position[node], model.y_machine * model.emf * np.exp(1j * model.angle))
        factors, error = compiled(_factorise)(
            pattern, *self._ends, self._entry, model.y_edge * closed[:, None], diagonal, unknowns, current
        )
        return factors if error <= _BACKWARD_ERROR else None


def from_matrix(reduced: Complexes) -> Reduction:
    """The dense C with P = Re(z conj(C z))."""
    count = len(reduced)
    inlet, outlet = _places(np.arange(2 * count)).reshape(2, count)
    end = (count * np.arange(1, count + 1)).astype(np.uint32)
    sums = Sums(outlet, end, np.tile(inlet, count), reduced.ravel())
    return Reduction(sums, inlet, outlet, np.ones(count, complex), 4 * count)


def to_matrix(reduction: Reduction) -> Complexes:
    """That C, but for the imaginary part of its diagonal, which carries no power."""
    matrix = np.empty((len(reduction.inlet),) * 2, complex)
    compiled(_probe)(reduction, packs(reduction.size), matrix)
    return matrix


def _places(numbers: Ints) -> Indices:
    return (2 * numbers).astype(np.uint32)


def _scheduled(target: Ints, source: Ints, machines: int, forward: int) -> tuple[Ints, Ints, Sums]:
    """The terms of a solve in rows, and for each the two given terms whose weights multiply; -1 is none.

    The first `forward` terms are the forward substitution, and the first `machines` of those feed the nodes.
    Rows that do not wait for each other are neighbours, so that the processor overlaps them, and among those
    the rows of one length, so that it foresees where each ends.
    """
    size, terms = int(target.max()) + 1, np.arange(len(target))
    is_backward = terms >= forward
    row, needs = target + size * is_backward, source + size * (is_backward & (source != target))
    # A forward row that only copies a machine's feed is left out, and its readers go to that machine.
    copies, feed_of = np.flatnonzero(np.bincount(row)[row[:machines]] == 1), np.full(2 * size, -1)
    feed_of[row[copies]] = copies
    feeds, terms = feed_of[needs], np.delete(terms, copies)
    source = np.where(feeds < 0, source, feeds)
    level = [0] * (2 * size)
    terms = terms[np.argsort(np.where(is_backward, 2 * size - target, target)[terms], kind="stable")]
    for one, other in zip(row[terms].tolist(), needs[terms].tolist(), strict=True):
        level[one] = max(level[one], level[other] + 1)
    keys = row, np.bincount(row)[row], np.array(level)[row], is_backward
    terms = terms[np.lexsort([key[terms] for key in keys])]
    last = np.flatnonzero(np.diff(row[terms], append=-1))
    end = (last + 1).astype(np.uint32)
    return (
        terms,
        feeds[terms],
        Sums(_places(target[terms[last]]), end, _places(source[terms]), np.empty(0, complex)),
    )


@kernel
def _factorise(
    pattern: Pattern,
    tail: Ints,
    head: Ints,
    entry: Ints,
    y_edge: Complexes,
    diagonal: Complexes,
    unknowns: Ints,
    current: Complexes,
) -> tuple[block_lu.Blocks, float]:
    """The factors, and the largest share of a node's currents by which a solve for `current` is off."""
    blocks = block_lu.blocks_for(pattern)
    lower, upper, pivot = blocks.lower, blocks.upper, blocks.pivot
    for at in range(len(lower)):
        lower[at, 0] = upper[at, 0] = 0j
    for node in range(len(pivot)):
        pivot[node, 0] = diagonal[node]
    for edge in range(len(tail)):
        pivot[tail[edge], 0] += y_edge[edge, 0]
        pivot[head[edge], 0] += y_edge[edge, 3]
        if tail[edge] == head[edge]:
            pivot[tail[edge], 0] += y_edge[edge, 1] + y_edge[edge, 2]
        else:
            lower[entry[edge], 0] += y_edge[edge, 1 if tail[edge] > head[edge] else 2]
            upper[entry[edge], 0] += y_edge[edge, 2 if tail[edge] > head[edge] else 1]
    for part in (lower, upper, pivot):
        for at in range(len(part)):
            part[at, 1] = 1j * part[at, 0]
    if block_lu.factor(pattern, blocks, unknowns) == 0:
        return blocks, np.inf
    voltage = current.copy()
    block_lu.forward(pattern, blocks, (voltage,))
    block_lu.backward(pattern, blocks, (voltage,))
    left, scale = current.copy(), np.full(len(current), 1e-300)
    for node in range(len(left)):
        _take(left, scale, node, diagonal[node] * voltage[node])
    for edge in range(len(tail)):
        for side, node in ((0, tail[edge]), (2, head[edge])):
            _take(left, scale, node, y_edge[edge, side] * voltage[tail[edge]])
            _take(left, scale, node, y_edge[edge, side + 1] * voltage[head[edge]])
    error = 0.0
    for node in range(len(left)):
        share = (abs(left[node].real) + abs(left[node].imag)) / scale[node]
        if unknowns[node] != 0 and not share <= error:
            error = share if share < np.inf else np.inf
    return blocks, error


@kernel
def _take(left: Complexes, scale: Floats, node: int, current: complex) -> None:
    left[node] -= current
    scale[node] += abs(current.real) + abs(current.imag)


@kernel
def take_sums(sums: Sums, x: Floats) -> None:
    target, end, source, weight = sums
    term, zero = 0, in_each_lane(0.0)
    for row in range(len(target)):
        # Four sums, so that none waits for another.
        g_real, g_imag, b_real, b_imag = zero, zero, zero, zero
        last, place = int(end[row]), int(target[row])
        while True:
            g, b = weight[term].real, weight[term].imag
            real, imag = get(x, source[term]), get(x, source[term] + 1)
            g_real, g_imag = g_real + g * real, g_imag + g * imag
            b_real, b_imag = b_real + b * real, b_imag + b * imag
            term += 1
            if term == last:
                break
        put(x, place, g_real - b_imag)
        put(x, place + 1, g_imag + b_real)


@kernel
def _current(reduction: Reduction, x: Floats, machine: int) -> tuple[Pack, Pack]:
    gain, outlet = reduction.gain[machine], reduction.outlet[machine]
    real, imag = get(x, outlet), get(x, outlet + 1)
    return gain.real * real - gain.imag * imag, gain.real * imag + gain.imag * real


@kernel
def power(reduction: Reduction, x: Floats, machine: int) -> Pack:
    """A machine's electrical power in MW, once the sums are taken."""
    real, imag = _current(reduction, x, machine)
    return get(x, reduction.inlet[machine]) * real + get(x, reduction.inlet[machine] + 1) * imag


@kernel
def _probe(reduction: Reduction, x: Floats, matrix: Complexes) -> None:
    """Each lane takes one column."""
    parts = np.empty((2, LANES))
    for first in range(0, len(matrix), LANES):
        inlets = reduction.inlet[first : first + LANES]
        for lane in range(len(inlets)):
            x[inlets[lane], lane] = 1.0
        take_sums(reduction.sums, x)
        for machine in range(len(matrix)):
            real, imag = _current(reduction, x, machine)
            put(parts, 0, real)
            put(parts, 1, imag)
            for lane in range(len(inlets)):
                matrix[machine, first + lane] = complex(parts[0, lane], parts[1, lane])
        for lane in range(len(inlets)):
            x[inlets[lane], lane] = 0.0
            matrix[first + lane, first + lane] = complex(matrix[first + lane, first + lane].real, 0.0)
