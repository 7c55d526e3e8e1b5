"""Which terminals make one node, which nodes make an island, and which links couple them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from gridsync.base.arrays import Bools, Complexes, Ints
from gridsync.base.compiled import kernel, quickest
from gridsync.base.errors import InputError
from gridsync.model.circuit import Circuit, listed
from gridsync.model.grid import IdleBranch

# Per unit. A reactance below this is a zero with rounding error, as in the star of a trafo3w.
_NO_REACTANCE = 1e-12
UNSUPPLIED = "Left out as unsupplied"


@dataclass(frozen=True, kw_only=True, eq=False)
class Topology:
    node: Ints  # for each terminal; -1 where it is out of service or unsupplied
    part: Ints  # for each terminal, the connected part that it is in, supplied or not
    ratio: Complexes  # a terminal's voltage over its node's: 1, except behind a merged transformer
    first_terminal: Ints  # of each node, which gives it its name
    island: Ints  # for each node
    open_tail: Bools  # for each link
    open_head: Bools
    closed: Bools  # in service, supplied and closed at both ends
    merged: Bools  # closed, and without reactance
    joins: Bools  # merged, and no closed switch joins its ends already
    is_edge: Bools

    @property
    def n_nodes(self) -> int:
        return len(self.island)


class NothingSupplied(InputError):
    """No island has a generator. After a change, that is an outcome and no mistake."""


def components(n: int, tail: Ints, head: Ints) -> Ints:
    """The connected part of each of n vertices, numbered in the order of their first vertices."""
    if not len(tail):
        return np.arange(n)
    # This is so little work for each edge that the interpreter does a grid of ten times the usual size.
    return quickest(_components, len(tail) // 10)(n, np.array(tail, np.int64), np.array(head, np.int64))


@kernel
def _components(n: int, tail: Ints, head: Ints) -> Ints:
    """Union and find. scipy's checks of its input would take as long as all the rest of an outage's row."""
    above = np.arange(n)
    for edge in range(len(tail)):
        a, b = tail[edge], head[edge]
        while above[a] != a:
            above[a] = above[above[a]]
            a = above[a]
        while above[b] != b:
            above[b] = above[above[b]]
            b = above[b]
        above[max(a, b)] = min(a, b)
    part, count = np.empty(n, np.int64), 0
    for vertex in range(n):
        part[vertex] = count if above[vertex] == vertex else part[above[vertex]]
        count += 1 if above[vertex] == vertex else 0
    return part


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


def supplying(circuit: Circuit) -> Ints:
    """The terminals at which something could keep an island alive, if they are in service."""
    units = circuit.injections
    generates = units.is_generator & (units.gain * units.nominal.real > 0)
    return units.terminal[units.in_service & (units.is_slack | units.is_machine | generates)]


def find_topology(circuit: Circuit) -> Topology:
    """Merge what closed switches and zero reactances join, and leave out what no generator supplies."""
    links, switches, live = circuit.links, circuit.switches, circuit.live_terminals()
    n = len(live)
    open_tail, open_head = (_open_at(circuit, end, live) for end in (links.tail, links.head))
    closed = links.in_service & live[links.tail] & live[links.head] & ~open_tail & ~open_head
    merged = closed & (np.abs(links.z.imag) < _NO_REACTANCE)
    ties = np.array([switches.terminal, switches.other])[:, switches.closed & (switches.other >= 0)]
    ties = ties[:, live[ties].all(axis=0)]
    joints = np.concatenate([ties, [links.tail[merged], links.head[merged]]], axis=1)
    group = components(n, joints[0], joints[1])
    part = components(n, np.append(ties[0], links.tail[closed]), np.append(ties[1], links.head[closed]))

    sources, fed = supplying(circuit), np.zeros(n, bool)
    fed[part[sources[live[sources]]]] = True
    supplied = fed[part]
    if not supplied.any():
        raise NothingSupplied(
            f"{circuit.name}: no generator or slack is in service, so nothing is supplied. "
            "Put one in service, at a bus that is in service."
        )
    # Groups are numbered in the order of their first terminals.
    leads = supplied & (np.diff(np.maximum.accumulate(group), prepend=-1) > 0)
    first, number = np.flatnonzero(leads), np.full(n, -1)
    number[group[first]] = np.arange(len(first))
    node = number[group]
    tied = components(n, ties[0], ties[1]) if merged.any() else group
    ratio = _ratios(circuit, n, joints, merged)
    merged &= supplied[links.tail]
    return Topology(
        node=node,
        part=part,
        ratio=ratio,
        first_terminal=first,
        island=(np.cumsum(fed) - 1)[part[first]],
        open_tail=open_tail,
        open_head=open_head,
        closed=closed & supplied[links.tail],
        merged=merged,
        joins=merged & (tied[links.tail] != tied[links.head]),
        is_edge=closed & (node[links.tail] != node[links.head]),
    )


def _open_at(circuit: Circuit, end: Ints, live: Bools) -> Bools:
    """For each link, whether it is open at the end with these terminals."""
    links, switches = circuit.links, circuit.switches
    is_open = (links.stays_charged & ~live[end]) | (links.weight == 0)
    opened = ~switches.closed & (switches.link >= 0)
    link = switches.link[opened]
    is_open[link[end[link] == switches.terminal[opened]]] = True
    return is_open


def topology_warnings(circuit: Circuit, topology: Topology) -> Iterator[str]:
    units, live, supplied = circuit.injections, circuit.live_terminals(), topology.node >= 0
    dark = (live & ~supplied)[: len(circuit.buses.id)]
    if dark.any():
        lost = (units.gain * units.nominal.real)[units.in_service & (live & ~supplied)[units.terminal]]
        yield (
            f"{UNSUPPLIED}, with {np.abs(lost[lost < 0]).sum():.6g} MW of load: "
            f"{listed(circuit.terminal_name[: len(dark)][dark])}."
        )
    if topology.joins.any():
        yield (
            f"No reactance in {listed(circuit.links.element[topology.joins])}: the two ends of each are "
            "merged into one node, and any resistance between them is left out."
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


def idle_branches(circuit: Circuit, topology: Topology) -> tuple[IdleBranch, ...]:
    """The elements of which no link is an edge."""
    links, is_edge, supplied = circuit.links, topology.is_edge, topology.node >= 0
    states = {
        "out of service": ~links.in_service,
        "open": topology.open_tail | topology.open_head,
        "unsupplied": ~(supplied[links.tail] & supplied[links.head]),
        "merged": topology.joins,
    }
    reasons = np.select(list(states.values()), list(states), "internal").tolist()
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
