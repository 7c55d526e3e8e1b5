"""Which terminals make one node, which nodes make an island, and which links couple them."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from gridsync.base.arrays import Bools, Complexes, Ints, Labels, labels
from gridsync.base.errors import InputError
from gridsync.model.circuit import Circuit, listed
from gridsync.model.grid import IdleBranch

# Per unit. A reactance below this is a zero with rounding error, as in the star of a trafo3w.
_NO_REACTANCE = 1e-12


@dataclass(frozen=True, kw_only=True, eq=False)
class Topology:
    node: Ints  # for each terminal; -1 where it is out of service or unsupplied
    ratio: Complexes  # a terminal's voltage over its node's: 1, except behind a merged transformer
    node_name: Labels
    island: Ints  # for each node
    closed: Bools  # for each link: in service, supplied and closed at both ends
    merged: Bools  # closed, and without reactance
    is_edge: Bools
    idle: tuple[IdleBranch, ...]
    warnings: tuple[str, ...]

    def nodes_of(self, terminal: Ints) -> Ints:
        return np.where(terminal >= 0, self.node[terminal], -1)


class NothingSupplied(InputError):
    """No island has a generator. After an edit, that is an outcome and no mistake."""


def components(n: int, tail: Ints, head: Ints) -> Ints:
    """The connected part of each of n vertices, numbered in the order of their first vertices."""
    graph = coo_array((np.ones(len(tail)), (tail, head)), shape=(n, n))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def potentials(n: int, tail: Ints, head: Ints, drop: Complexes) -> Complexes:
    """Values u with u_tail − u_head = drop along a spanning forest, zero at each tree's first vertex."""
    roots = np.unique(components(n, tail, head), return_index=True)[1]
    rows, columns = np.r_[tail, np.full(len(roots), n)], np.r_[head, roots]
    graph = coo_array((np.ones(len(rows)), (rows, columns)), shape=(n + 1, n + 1))
    order, parent = breadth_first_order(graph, n, directed=False)
    rise = {}
    for f, t, value in zip(tail.tolist(), head.tolist(), drop.tolist(), strict=True):
        rise[t, f], rise[f, t] = value, -value
    potential = np.zeros(n + 1, complex)
    for vertex, above in zip(order[1:].tolist(), parent[order[1:]].tolist(), strict=True):
        potential[vertex] = potential[above] + rise.get((above, vertex), 0)
    return potential[:n]


def find_topology(circuit: Circuit) -> Topology:
    """Merge what closed switches and zero reactances join, and leave out what no generator supplies."""
    links, injections = circuit.links, circuit.injections
    live = np.r_[circuit.buses.node >= 0, np.ones(len(circuit.auxiliary), bool)]
    n = len(live)
    wired = links.in_service & live[links.tail] & live[links.head]
    closed = wired & ~links.open_tail & ~links.open_head
    merged = closed & (np.abs(links.z.imag) < _NO_REACTANCE)
    ties = circuit.ties[:, live[circuit.ties].all(axis=0)]
    joints = np.c_[ties, [links.tail[merged], links.head[merged]]]
    group = components(n, joints[0], joints[1])
    part = components(n, np.r_[ties[0], links.tail[closed]], np.r_[ties[1], links.head[closed]])

    running = (injections.terminal >= 0) & live[injections.terminal]
    generates = injections.is_generator & (injections.s_mva.real > 0)
    supplies = running & (injections.is_slack | injections.is_machine | generates)
    supplied = np.isin(part, part[injections.terminal[supplies]])
    if not supplied.any():
        raise NothingSupplied(
            f"{circuit.name}: no generator or slack is in service, so nothing is supplied. "
            "Put one in service, at a bus that is in service."
        )
    node = np.full(n, -1)
    _, first, node[supplied] = np.unique(group[supplied], return_index=True, return_inverse=True)
    first = np.flatnonzero(supplied)[first]
    names = labels([*(f"bus:{bus}" for bus in circuit.buses.id), *circuit.auxiliary])
    is_edge = closed & (node[links.tail] != node[links.head])

    warnings = []
    dark = (live & ~supplied)[: len(circuit.buses.id)]
    if dark.any():
        lost = injections.s_mva.real[running & ~supplied[injections.terminal]]
        warnings.append(
            f"Left out as unsupplied, with {np.abs(lost[lost < 0]).sum():.6g} MW of load: "
            f"{listed(names[: len(dark)][dark])}."
        )
    tied = components(n, ties[0], ties[1])
    joins = merged & supplied[links.tail] & (tied[links.tail] != tied[links.head])
    if joins.any():
        warnings.append(
            f"No reactance in {listed(links.element[joins])}: the two ends of each are merged into one node, "
            "and any resistance between them is left out."
        )
    states = {
        "out of service": ~links.in_service,
        "open": links.open_tail | links.open_head,
        "unsupplied": ~(supplied[links.tail] & supplied[links.head]),
        "merged": joins,
    }
    return Topology(
        node=node,
        ratio=_ratios(circuit, n, joints, merged),
        node_name=names[first],
        island=np.unique(part[first], return_inverse=True)[1],
        closed=closed & supplied[links.tail],
        merged=merged & supplied[links.tail],
        is_edge=is_edge,
        idle=_idle(circuit, is_edge, np.select(list(states.values()), list(states), "internal").tolist()),
        warnings=tuple(warnings),
    )


def _ratios(circuit: Circuit, n: int, joints: Ints, merged: Bools) -> Complexes:
    """A transformer without reactance is ideal: its ends share a node, at a fixed ratio of voltages."""
    links = circuit.links
    drop = np.r_[
        np.zeros(joints.shape[1] - merged.sum()), np.log(links.tap[merged]) + 1j * links.shift[merged]
    ]
    if not drop.any():
        return np.ones(n, complex)
    ratio = np.exp(potentials(n, joints[0], joints[1], drop))
    if not np.allclose(ratio[joints[0]], ratio[joints[1]] * np.exp(drop), rtol=1e-9, atol=0):
        ideal = merged & ((links.tap != 1) | (links.shift != 0))
        raise InputError(
            f"{circuit.name}: a transformer without reactance is short-circuited by a parallel path of "
            f"another ratio. Give a reactance to {listed(links.element[ideal])}."
        )
    return ratio


def _idle(circuit: Circuit, is_edge: Bools, reasons: list) -> tuple[IdleBranch, ...]:
    """The elements of which no link is an edge."""
    links = circuit.links
    coupling = set(links.element[is_edge])
    idle: dict[str, IdleBranch] = {}
    for row in np.flatnonzero(~is_edge):
        element = links.element[row]
        if element not in coupling and element not in idle:
            idle[element] = IdleBranch(
                element=element,
                name=links.name[row],
                from_bus=links.from_bus[row],
                to_bus=links.to_bus[row],
                reason=reasons[row],
            )
    return tuple(idle.values())
