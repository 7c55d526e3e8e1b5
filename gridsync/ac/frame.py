"""The passive network between the supplied nodes: its edges, their admittances, and their couplings."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridsync.ac.linear import outflow
from gridsync.ac.newton import Admittances
from gridsync.base.arrays import Complexes, Floats, Ints, add_up
from gridsync.base.compiled import kernel, quickest
from gridsync.base.errors import SolverError
from gridsync.base.lazy import cached_property
from gridsync.model.circuit import Circuit, Links
from gridsync.model.topology import Topology
from gridsync.sparse.elimination import Pattern, plan, with_all_joins
from gridsync.sparse.ldl import slot


class Island(NamedTuple):
    """One island in the order of its elimination."""

    nodes: Ints
    edges: Ints
    pattern: Pattern
    places: (
        Ints  # of each edge's (y_ff, y_ft, y_tf, y_tt) among the diagonal, the lower and the upper entries
    )


@dataclass(frozen=True, eq=False)
class Frame:
    """What stays the same while a topology's edges get stronger or go out, and its islands stay whole."""

    circuit: Circuit
    topology: Topology

    @cached_property
    def rows(self) -> Ints:
        """The links that are edges."""
        return np.flatnonzero(self.topology.is_edge)

    @cached_property
    def edges(self) -> Links:
        return self.circuit.links.take(self.rows)

    @cached_property
    def tail(self) -> Ints:
        return self.topology.node[self.edges.tail]

    @cached_property
    def head(self) -> Ints:
        return self.topology.node[self.edges.head]

    @cached_property
    def ratios(self) -> tuple[Complexes, Complexes]:
        """The voltage of each edge's tail and head terminal, over that of its node."""
        return self.topology.ratio[self.edges.tail], self.topology.ratio[self.edges.head]

    @cached_property
    def shift(self) -> Floats:
        return self.edges.shift - np.angle(self.ratios[0]) + np.angle(self.ratios[1])

    @cached_property
    def reactance(self) -> Floats:
        """x · tap, which an edge's coupling is divided by."""
        return self.edges.z.imag * self.edges.tap

    @cached_property
    def admittance(self) -> Complexes:
        """(y_ff, y_ft, y_tf, y_tt) of each edge at a weight of 1."""
        return _admittances(self.edges.edited(weight=np.ones(len(self.rows))), self.topology.ratio)

    @cached_property
    def shunt(self) -> Complexes:
        with np.errstate(all="ignore"):  # links that are out of service may hold anything
            return _shunts(self.circuit, self.topology)

    @cached_property
    def islands(self) -> list[Island]:
        island, count = self.topology.island, self.topology.island.max() + 1
        if count == 1:
            return [self._island(np.arange(len(island)), np.arange(len(self.rows)))]
        nodes, edges = (
            np.split(np.argsort(of, kind="stable"), np.cumsum(np.bincount(of, minlength=count))[:-1])
            for of in (island, island[self.tail])
        )
        return list(map(self._island, nodes, edges))

    def _island(self, nodes: Ints, edges: Ints) -> Island:
        units, place = self.circuit.injections, np.empty(self.topology.n_nodes, np.int64)
        place[nodes], ends = np.arange(len(nodes)), np.array([self.tail[edges], self.head[edges]])
        if (remote := units.regulated >= 0).any():
            # A unit that holds another node's voltage joins the two in the pattern, whether it runs or not.
            pairs = self.topology.node[np.array([units.terminal[remote], units.regulated[remote]])]
            pairs = pairs[:, np.isin(pairs, nodes).all(axis=0) & (pairs[0] != pairs[1])]
            ends = np.concatenate([ends, pairs], axis=1)
        tail, head = place[ends]
        order, pattern, places = quickest(_lay_out, len(self.rows), sets_up=True)(len(nodes), tail, head)
        if len(pattern.join) == 0 and np.diff(pattern.column_start).max() > 1:
            raise SolverError(f"{self.circuit.name} is too densely meshed for the sparse AC power flow.")
        return Island(nodes[order], edges, pattern, places[: len(edges)])


@kernel
def _lay_out(n: int, tail: Ints, head: Ints) -> tuple[Ints, Pattern, Ints]:
    order, position, _, found = plan(tail, head, np.zeros(n, np.int64), 1, np.zeros(n, np.bool_))
    pattern = with_all_joins(found)
    places, entries = np.empty((len(tail), 4), np.int64), len(pattern.row)
    for edge in range(len(tail)):
        at_tail, at_head = position[tail[edge]], position[head[edge]]
        below = n + slot(pattern, at_tail, at_head)
        places[edge, 0], places[edge, 3] = at_tail, at_head
        places[edge, 1] = below if at_tail > at_head else below + entries
        places[edge, 2] = below + entries if at_tail > at_head else below
    return order, pattern, places


@dataclass(frozen=True, eq=False)
class Mesh:
    """A frame with the links of a changed circuit. An edge that is out has the weight 0."""

    frame: Frame
    links: Links

    @cached_property
    def weight(self) -> Floats:
        return (self.links.weight * self.links.in_service)[self.frame.rows]

    @cached_property
    def admittance(self) -> Complexes:
        return _weighted(self.frame.admittance, self.weight)

    @cached_property
    def dc_couplings(self) -> Floats:
        """w = S_base / (x tap), in MW."""
        return self.frame.circuit.base_mva * self.weight / self.frame.reactance

    @cached_property
    def matrices(self) -> list[Admittances]:
        return [nodal(island, self.admittance, self.frame.shunt) for island in self.frame.islands]

    def currents(self, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """What enters each edge at its tail and at its head."""
        y, at_tail, at_head = self.admittance, voltage[self.frame.tail], voltage[self.frame.head]
        return y[:, 0] * at_tail + y[:, 1] * at_head, y[:, 2] * at_tail + y[:, 3] * at_head

    def oscillators(self, voltage: Complexes) -> tuple[Floats, Floats]:
        """In MW, each node's P less half the losses of its edges, and w = S_base V_f V_t / (x tap)."""
        frame, base, (into_tail, into_head) = self.frame, self.frame.circuit.base_mva, self.currents(voltage)
        at_tail, at_head = voltage[frame.tail], voltage[frame.head]
        flow = base * ((at_tail * np.conj(into_tail)).real - (at_head * np.conj(into_head)).real) / 2
        w = (
            base
            * np.abs(at_tail * frame.ratios[0] * at_head * frame.ratios[1])
            * self.weight
            / frame.reactance
        )
        return outflow(len(voltage), frame.tail, frame.head, flow), w


def nodal(island: Island, admittance: Complexes, shunt: Complexes) -> Admittances:
    """An island's nodal matrix, from the admittances of all edges and the shunts of all nodes."""
    n, entries = len(island.nodes), len(island.pattern.row)
    values = add_up(n + 2 * entries, island.places.ravel(), admittance[island.edges].ravel())
    values[:n] += shunt[island.nodes]
    return Admittances(island.pattern, values[:n], values[n : n + entries], values[n + entries :])


def _weighted(blocks: Complexes, weight: Floats) -> Complexes:
    return (blocks.view(float) * weight[:, None]).view(complex)


def _admittances(links: Links, ratio: Complexes) -> Complexes:
    """(y_ff, y_ft, y_tf, y_tt) of each link, between the voltages of its nodes."""
    tail, head = ratio[links.tail] / (links.tap * np.exp(1j * links.shift)), ratio[links.head]
    forth, back = 1 / links.z, 1 / (links.z + links.z_asymmetry)
    blocks = np.column_stack(
        [
            (forth + links.y_tail) * np.abs(tail) ** 2,
            -forth * np.conj(tail) * head,
            -back * np.conj(head) * tail,
            (back + links.y_head) * np.abs(head) ** 2,
        ]
    )
    return _weighted(blocks, links.weight)


def _shunts(circuit: Circuit, topology: Topology) -> Complexes:
    """Each node's admittance to earth, with that of the links that are live but are no edges."""
    links, n = circuit.links, topology.n_nodes
    fed_at_tail = links.in_service & topology.open_head & ~topology.open_tail
    fed_at_head = links.in_service & topology.open_tail & ~topology.open_head
    at_tail = links.weight * (links.y_tail + fed_at_tail * links.y_head / (1 + links.z * links.y_head))
    at_head = links.weight * (links.y_head + fed_at_head * links.y_tail / (1 + links.z * links.y_tail))
    shunt = circuit.shunt.copy()
    shunt += add_up(
        len(shunt), np.where(fed_at_tail | topology.merged, links.tail, -1), at_tail / links.tap**2
    )
    shunt += add_up(len(shunt), np.where(fed_at_head | topology.merged, links.head, -1), at_head)
    loops = links.take(topology.closed & ~topology.merged & ~topology.is_edge)
    inside = add_up(n, topology.node[loops.tail], _admittances(loops, topology.ratio).sum(axis=1))
    return inside + add_up(n, topology.node, shunt * np.abs(topology.ratio) ** 2)
