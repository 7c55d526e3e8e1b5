"""What each running injection does in the power flow: it balances, holds an angle, or holds a voltage."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Bools, Complexes, Floats, Ints, add_up, first_of, largest_of
from gridsync.model.balance import shares
from gridsync.model.circuit import Circuit, listed
from gridsync.model.topology import Topology, components

WIDE_MVAR = 1e9  # a reactive limit this large is none
NO_SLACK = "No slack on the island of"
SEVERAL_SLACKS = "Several slacks on one island"


class Members(NamedTuple):
    """The nodes whose units hold another node's voltage, and any that holds its own along with them.

    All stand at the same point of their reactive ranges. Where some have no limits, those share equally.
    """

    node: Ints
    target: Ints
    offset_mvar: Floats  # it gives offset + share · Q of their joint Q
    share: Floats


class Control(NamedTuple):
    """The control of voltages."""

    holds: Bools  # for each running injection
    target: Ints  # for each running injection, the node that it holds, or else its own
    members: Members
    vm_pu: Floats  # for each node; NaN where it is free
    min_q_mvar: Floats  # for each node, the sum over the units that hold it; infinite at a slack
    max_q_mvar: Floats
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Roles:
    """Arrays have an entry for each running injection, unless they say otherwise."""

    circuit: Circuit
    topology: Topology
    rows: Ints  # in the circuit's injections
    node: Ints
    ratio: Complexes  # its terminal's voltage over its node's
    share: Floats  # its part of its island's surplus; zero on an island whose slacks hold their angles
    takes_rest: Bools  # a slack that holds its angle
    by_output: bool  # whether the shares would move with the units' outputs
    is_slack: Bools  # for each node: it holds its angle, and has no equation of power
    holds_angle: Bools  # for each node: those, and one node of each island that has none
    angle: Floats  # for each node

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        return add_up(len(self.angle), self.node, values)

    def split(self, amount: Floats, weight: Floats) -> Floats:
        """Each node's amount, shared between its injections by weight."""
        total = self.at_nodes(weight)[self.node]
        return np.divide(amount[self.node] * weight, total, out=np.zeros(len(weight)), where=weight > 0)

    @cached_property
    def island(self) -> Ints:
        return self.topology.island[self.node]

    @cached_property
    def node_share(self) -> Floats:
        return self.at_nodes(self.share)

    @cached_property
    def slack_share(self) -> Floats:
        """For each node, its part of the difference where an island's slack nodes take it equally."""
        return shares([self.is_slack.astype(float)], self.topology.island)

    @cached_property
    def control(self) -> Control:
        return _control(self)

    def serve(self, circuit: Circuit) -> bool:
        """Whether these are also the roles in a changed circuit with the same nodes."""
        old, new = self.circuit.injections, circuit.injections
        same_units = new.in_service is old.in_service and new.is_scheduled is old.is_scheduled
        return new is old or (same_units and not self.by_output)


def find_roles(circuit: Circuit, topology: Topology) -> Roles:
    units, n = circuit.injections, topology.n_nodes
    rows = np.flatnonzero(units.in_service & (topology.node[units.terminal] >= 0))
    terminal = units.terminal[rows]
    node, ratio = topology.node[terminal], topology.ratio[terminal]
    island, declared = topology.island[node], units.is_slack[rows]
    leading = np.zeros(len(rows), bool)  # the first slack of each node
    leading[first_of(node, declared)] = True
    takes_rest = declared & (circuit.balance == "slack")
    takes_rest &= ~units.is_scheduled[rows] | (np.bincount(island, leading) == 1)[island]
    floats = (np.bincount(island, takes_rest) == 0)[island]
    share, by_output = np.zeros(len(rows)), False
    if floats.any():
        fixed = [weight * floats for weight in _fixed_weights(circuit, rows, island, leading)]
        output = np.where(units.is_generator, np.maximum(units.gain * units.nominal.real, 0), 0)[rows]
        share = shares([*fixed, output * floats, 1.0 * (units.is_machine[rows] & floats)], island)
        by_output = not fixed or bool((np.bincount(island, sum(fixed)) == 0)[island][floats].any())
        unsized = units.is_machine & np.isnan(units.max_p_mw) & np.isnan(units.sn_mva)
        by_output |= circuit.balance == "weights" and bool(unsized[rows].any())
    is_slack, angle = np.zeros(n, bool), np.zeros(n)
    is_slack[node[takes_rest]] = True
    angle[node[leading]] = (units.angle[rows] - np.angle(ratio))[leading]
    holds_angle = is_slack.copy()
    holds_angle[node[largest_of(island, floats * (2.0 * leading + share * ~leading))]] = True
    return Roles(
        circuit=circuit,
        topology=topology,
        rows=rows,
        node=node,
        ratio=ratio,
        share=share,
        takes_rest=takes_rest,
        by_output=by_output,
        is_slack=is_slack,
        holds_angle=holds_angle,
        angle=angle,
    )


def _fixed_weights(circuit: Circuit, rows: Ints, island: Ints, leading: Bools) -> Iterator[Floats]:
    """The weights in balancing that come before the generators' outputs, the preferred first."""
    units = circuit.injections
    if circuit.kind == "graph":
        yield from (units.slack_weight[rows], units.is_machine[rows].astype(float))
        return
    if circuit.balance == "weights":
        # pandapower gives its slack a weight by default, so one alone says nothing.
        weight = units.slack_weight[rows]
        said = np.bincount(island, (weight > 0) * np.where(units.is_slack[rows], 1, 2)) > 1
        yield weight * said[island]
        size = np.where(np.isnan(units.max_p_mw), units.sn_mva, units.max_p_mw)
        size = np.where(np.isnan(size), units.nominal.real, size)
        yield np.where(units.is_machine, np.maximum(size, 0), 0)[rows]
    if circuit.balance != "generators":
        yield leading.astype(float)


def _control(roles: Roles) -> Control:
    units, rows, node, island = roles.circuit.injections, roles.rows, roles.node, roles.island
    vm, declared, warnings = units.vm_pu[rows], units.is_slack[rows], list[str]()
    if roles.circuit.last_set_point_holds:
        last = np.full(len(roles.topology.node), np.nan)
        holders = np.flatnonzero(~np.isnan(vm))[::-1]
        terminals, first = np.unique(units.terminal[rows[holders]], return_index=True)
        last[terminals] = vm[holders[first]]
        vm[holders] = last[units.terminal[rows[holders]]]
    target, ratio = _targets(roles, ~np.isnan(vm), warnings)
    vm /= np.abs(ratio)
    stand_in = largest_of(island, roles.share * (np.bincount(island, ~np.isnan(vm)) == 0)[island])
    if len(stand_in):
        vm[stand_in] = 1.0
        warnings.append(
            "Taken to hold 1 pu, as nothing else holds the voltage of its island: "
            f"{listed(units.element[rows[stand_in]])}."
        )
    holds, held = ~np.isnan(vm), np.full(len(roles.angle), np.nan)
    for chosen in (first_of(target, holds), first_of(target, declared)):
        held[target[chosen]] = vm[chosen]
    overruled = np.abs(vm - held[target]) > 1e-6
    if overruled.any():
        warnings.append(
            f"The voltage set point of {listed(units.element[rows[overruled]])} is ignored, "
            "as another unit holds the same node at another voltage."
        )
    limited = holds & ~declared
    limited[stand_in] = False
    low, high = (
        roles.at_nodes(np.where(limited & (np.abs(q) < WIDE_MVAR), q, np.where(holds, none, 0)))
        for q, none in ((units.min_q_mvar[rows], -np.inf), (units.max_q_mvar[rows], np.inf))
    )
    low, high = np.minimum(low, high), np.maximum(low, high)
    members = _NO_MEMBERS
    if (target != node).any():
        members, low, high = _members(first_of(node, holds), node, target, low, high)
    return Control(holds, target, members, held, low, high, tuple(warnings))


_NO_MEMBERS = Members(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))


def _targets(roles: Roles, holds: Bools, warnings: list[str]) -> tuple[Ints, Complexes]:
    """The node that each injection holds, and its terminal's ratio. The units of one node go together."""
    units, topology, node = roles.circuit.injections, roles.topology, roles.node
    terminal = units.regulated[roles.rows]
    if not (remote := holds & (terminal >= 0)).any():
        return node, roles.ratio
    target = topology.node[terminal]
    lost = remote & ((target < 0) | (topology.island[target] != roles.island))
    terminal = np.where(remote & ~lost, terminal, units.terminal[roles.rows])
    first = np.zeros(topology.n_nodes, np.int64)
    first[node[first_of(node, holds)]] = terminal[first_of(node, holds)]
    differs = holds & (topology.node[first[node]] != topology.node[terminal])
    terminal = np.where(differs, first[node], terminal)
    for chosen, text in (
        (lost & ~differs, "Taken to hold its own bus, as the one that it regulates is not connected to it"),
        (differs, "Taken to regulate the same bus as the first unit at its own"),
    ):
        warnings += [f"{text}: {listed(units.element[roles.rows[chosen]])}."] * bool(chosen.any())
    return topology.node[terminal], topology.ratio[terminal]


def _members(
    first: Ints, node: Ints, target: Ints, low: Floats, high: Floats
) -> tuple[Members, Floats, Floats]:
    """From the `first` holder and the range of each node to the members, and the ranges by target."""
    n, node, target = len(low), node[first], target[first]
    low, high = low[node], high[node]
    is_open = ~np.isfinite(high - low)
    width = np.where(is_open, 0, high - low)
    share = shares([1.0 * is_open, width, np.ones(len(node))], target)
    middle = np.where(is_open, np.clip(0, low, high), np.nan_to_num(low, neginf=0) + width / 2)
    offset = middle - share * add_up(n, target, middle)[target]
    # The joint range ends where the first member's does.
    ends = np.array([np.full(n, -np.inf), np.full(n, np.inf)])
    moves = share > 0
    np.maximum.at(ends[0], target[moves], (low - offset)[moves] / share[moves])
    np.minimum.at(ends[1], target[moves], (high - offset)[moves] / share[moves])
    is_member = np.isin(target, target[target != node])
    return (
        Members(node[is_member], target[is_member], offset[is_member], share[is_member]),
        ends.min(axis=0),
        ends.max(axis=0),
    )


def shielded(roles: Roles, tail: Ints, head: Ints) -> Ints:
    """The rows of the units whose every way to the node that they hold passes another held node."""
    control, n = roles.control, len(roles.angle)
    is_free = np.isnan(control.vm_pu)
    inner = is_free[tail] & is_free[head]
    region = components(n, tail[inner], head[inner]).astype(np.int64)
    borders = np.r_[region[tail] * n + head, region[head] * n + tail]
    node, target = control.members[:2]
    felt = target[(node == target) | np.isin(region[node] * n + target, borders)]
    return roles.rows[(control.target != roles.node) & ~np.isin(control.target, felt)]


def role_warnings(roles: Roles, surplus_mw: Floats) -> Iterator[str]:
    """Warnings about islands that have no slack or several, and about DC lines that lead nowhere."""
    circuit, topology, island = roles.circuit, roles.topology, roles.island
    units, rows = circuit.injections, roles.rows
    has_slack = np.bincount(island, units.is_slack[rows]) > 0
    floating = np.flatnonzero(roles.holds_angle & ~has_slack[topology.island])
    if len(floating):
        names = circuit.terminal_name[topology.first_terminal[floating]]
        changes = map("{} ({:+.6g} MW)".format, names, 0 - surplus_mw[topology.island[floating]])
        rule = "by their weights" if circuit.balance == "weights" else "in proportion to their output"
        yield (
            f"{NO_SLACK} {listed(changes)}. Each such island is analysed by itself, and its "
            f"generators share that change {rule}."
        )
    several = roles.takes_rest & (np.bincount(island, roles.takes_rest) > 1)[island]
    if several.any():
        yield (
            f"{SEVERAL_SLACKS}: {listed(units.element[rows[several]])}. Their outputs in the power "
            "flow are taken as injections, and the angles between them are then free."
        )
    if circuit.dc_lines:
        running = np.zeros(len(units), bool)
        running[rows] = True
        cut = [line for line in circuit.dc_lines.element if running[units.rows[line]].sum() == 1]
        if cut:
            yield f"One end of {listed(cut)} is not supplied. The other end keeps its power."
