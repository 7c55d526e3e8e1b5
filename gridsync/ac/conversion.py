"""From a per-unit circuit to oscillators: w = S_base V_f V_t / (x tap), and injections that sum to zero."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridsync.ac.pivoted import AcProblem, nodal_matrix, outflow, solve_ac, solve_dc
from gridsync.base.arrays import Bools, Complexes, Floats, Ints
from gridsync.base.errors import InputError, check_choice
from gridsync.model.balance import Suppliers, balanced, shares
from gridsync.model.circuit import Circuit, Injections, Links, listed
from gridsync.model.grid import AcState, Branches, Grid, PowerFlow, Units
from gridsync.model.topology import Topology, find_topology

_LOW_VOLTAGE_PU = 0.5
_ABSURD_MW = 1e12  # beside this, ordinary powers are lost in rounding
_WIDE_MVAR = 1e9  # stands in for a missing reactive limit


@dataclass(frozen=True, kw_only=True, eq=False)
class _Supplied:
    """The supplied part of a circuit, by node."""

    circuit: Circuit
    topology: Topology
    edges: Links
    tail: Ints
    head: Ints
    shift: Floats
    running: Injections
    node: Ints  # for each running injection
    ratio: Complexes  # its terminal's voltage over its node's
    share: Floats  # its part of the surplus of an island that has no slack
    is_slack: Bools  # for each node
    holds_angle: Bools
    angle: Floats

    @property
    def n(self) -> int:
        return len(self.angle)

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        return _add_up(self.n, self.node, values)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Solution:
    p: Floats  # MW for each node
    w: Floats
    output: Complexes  # MVA for each running injection
    gain: Floats
    surplus: Floats  # MW that the generators of each island gave up
    ac: AcState | None = None
    warnings: tuple[str, ...] = ()


def check_power_flow(power_flow: object) -> None:
    check_choice("power_flow", power_flow, ("ac", "dc"))


def to_grid(circuit: Circuit, power_flow: PowerFlow) -> Grid:
    """The Grid of a circuit whose numbers are finite wherever it is in service."""
    check_power_flow(power_flow)
    # Absurd numbers overflow on the way. The results are checked instead.
    with np.errstate(all="ignore"):
        topology = find_topology(circuit)
        supplied = _supplied(circuit, topology)
        solution = _ac(supplied) if power_flow == "ac" else None
        warnings = [*circuit.warnings, *topology.warnings]
        if solution is None:
            solution = _dc(supplied)
            if power_flow == "ac":
                warnings.append("The AC power flow did not converge, so the dc model is used.")
        _check_range(supplied, solution)
    edges = supplied.edges
    node = topology.nodes_of(circuit.injections.terminal)
    output, gain = np.zeros(len(node), complex), circuit.injections.gain.copy()
    output[node >= 0], gain[node >= 0] = solution.output, solution.gain
    planned = output.real.copy()
    planned[node >= 0] += supplied.share * solution.surplus[topology.island[supplied.node]]
    is_unit = circuit.injections.is_unit
    units = circuit.injections.take(is_unit)
    return Grid(
        name=circuit.name,
        kind=circuit.kind,
        power_flow="ac" if solution.ac else "dc",
        p=solution.p,
        tail=supplied.tail,
        head=supplied.head,
        w=solution.w,
        shift=supplied.shift,
        node_name=topology.node_name,
        buses=replace(circuit.buses, node=topology.node[: len(circuit.buses.id)]),
        branches=Branches(
            element=edges.element,
            winding=edges.winding,
            name=edges.name,
            from_bus=edges.from_bus,
            to_bus=edges.to_bus,
            rating_mw=edges.rating_mw,
        ),
        idle=topology.idle,
        units=Units(
            element=units.element,
            name=units.name,
            bus=units.bus,
            node=node[is_unit],
            p_mw=output.real[is_unit],
            planned_mw=planned[is_unit],
            gain=gain[is_unit],
            min_p_mw=units.min_p_mw,
            max_p_mw=units.max_p_mw,
            sn_mva=units.sn_mva,
            is_generator=units.is_generator,
            is_slack=units.is_slack,
            is_machine=units.is_machine,
        ),
        ac=solution.ac and replace(solution.ac, q_mvar=output.imag[is_unit]),
        f_hz=circuit.f_hz,
        warnings=(*warnings, *_assumptions(supplied, solution), *solution.warnings),
        source=circuit.source,
    )


def _supplied(circuit: Circuit, topology: Topology) -> _Supplied:
    edges = circuit.links.take(topology.is_edge)
    running = circuit.injections.take(topology.nodes_of(circuit.injections.terminal) >= 0)
    node, ratio = topology.node[running.terminal], topology.ratio[running.terminal]
    n, island = len(topology.island), topology.island[node]
    output = np.where(running.is_generator, np.maximum(running.s_mva.real, 0), 0)
    share = shares(
        Suppliers(np.zeros(len(node)), output, running.is_machine.astype(float)), island, "generators"
    )
    share[np.isin(island, island[running.is_slack])] = 0
    slack = _first(node, running.is_slack)
    is_slack, angle = np.zeros(n, bool), np.zeros(n)
    is_slack[node[slack]] = True
    angle[node[slack]] = (running.angle - np.angle(ratio))[slack]
    holds_angle = is_slack.copy()
    holds_angle[node[_largest(island, share)]] = True
    return _Supplied(
        circuit=circuit,
        topology=topology,
        edges=edges,
        tail=topology.node[edges.tail],
        head=topology.node[edges.head],
        shift=edges.shift - np.angle(topology.ratio[edges.tail]) + np.angle(topology.ratio[edges.head]),
        running=running,
        node=node,
        ratio=ratio,
        share=share,
        is_slack=is_slack,
        holds_angle=holds_angle,
        angle=angle,
    )


def _linear(supplied: _Supplied) -> tuple[Floats, Floats, Floats]:
    """The couplings at 1 pu, and the injections before and after the generators balance their islands."""
    circuit, topology = supplied.circuit, supplied.topology
    shunt = _add_up(supplied.n, topology.node, circuit.shunt.real * circuit.base_mva)
    raw = supplied.at_nodes(supplied.running.s_mva.real) - shunt
    w = circuit.base_mva / (supplied.edges.z.imag * supplied.edges.tap)
    return w, raw, balanced(raw, topology.island, supplied.at_nodes(supplied.share))[0]


def _dc(supplied: _Supplied) -> _Solution:
    island, running, is_slack = supplied.topology.island, supplied.running, supplied.is_slack
    w, raw, planned = _linear(supplied)
    p, slacks = planned, np.bincount(island, is_slack)
    if slacks.max() > 1:
        tail, head = supplied.tail, supplied.head
        flow = solve_dc(tail, head, w, supplied.shift, p, supplied.holds_angle, supplied.angle)
        if flow is None:
            raise InputError(
                f"{supplied.circuit.name}: the reactances cancel, so the DC power flow cannot share the load "
                "between the slacks. Check the negative reactances, or keep one slack on each island."
            )
        p = np.where(is_slack, flow[1], p)
    p = balanced(p, island, is_slack / np.maximum(slacks, 1)[island])[0]
    surplus = np.bincount(island, raw).astype(float)
    output = running.s_mva.real - supplied.share * surplus[island[supplied.node]]
    output += _split(supplied, p - planned, running.is_slack.astype(float))
    return _Solution(p=p, w=w, output=output.astype(complex), gain=running.gain, surplus=surplus)


def _ac(supplied: _Supplied) -> _Solution | None:
    running, node, tail, head = supplied.running, supplied.node, supplied.tail, supplied.head
    base, island = supplied.circuit.base_mva, supplied.topology.island
    holds, vm_held, warnings = _held_voltages(supplied)
    admittance = _admittances(supplied.edges, supplied.topology.ratio)
    shunt = _shunts(supplied.circuit, supplied.topology)
    constant = running.s_mva - running.s_current - running.s_impedance
    current = running.s_current * np.abs(supplied.ratio)
    impedance = running.s_impedance * np.abs(supplied.ratio) ** 2
    problem = AcProblem(
        y_bus=nodal_matrix(tail, head, admittance, shunt),
        s_constant=supplied.at_nodes(constant) / base,
        s_current=supplied.at_nodes(current) / base,
        s_impedance=supplied.at_nodes(impedance) / base,
        holds_angle=supplied.holds_angle,
        holds_voltage=~np.isnan(vm_held),
        is_slack=supplied.is_slack,
        island=island,
        share=supplied.at_nodes(supplied.share),
    )
    attempts = (solve_ac(problem, start, max_step=step) for start, step in _starts(supplied, vm_held))
    found = next(filter(None, attempts), None)
    if found is None:
        return None
    voltage, surplus = found[0], found[1] * base
    vm = np.abs(voltage)
    if vm.min() < _LOW_VOLTAGE_PU:
        warnings.append(
            f"The AC power flow has only {vm.min():.2f} pu at {supplied.topology.node_name[vm.argmin()]}, "
            "which is no normal operation. Check the data."
        )

    demand = constant + (current + impedance * vm[node]) * vm[node]
    output = demand - supplied.share * surplus[island[node]]
    q_min = np.where(np.abs(running.min_q_mvar) < _WIDE_MVAR, running.min_q_mvar, -_WIDE_MVAR)
    q_max = np.where(np.abs(running.max_q_mvar) < _WIDE_MVAR, running.max_q_mvar, _WIDE_MVAR)
    # Units that hold one voltage stand at the same point of their reactive ranges.
    output.imag[holds] = (q_min + q_max)[holds] / 2
    rest = base * voltage * np.conj(problem.y_bus @ voltage) - supplied.at_nodes(output)
    output += _split(supplied, rest.real, running.is_slack.astype(float))
    output += 1j * _split(supplied, rest.imag, holds * np.maximum(q_max - q_min, 1 / _WIDE_MVAR))

    v_tail, v_head = voltage[tail], voltage[head]
    p_from = (v_tail * np.conj(admittance[:, 0] * v_tail + admittance[:, 1] * v_head)).real
    p_to = (v_head * np.conj(admittance[:, 2] * v_tail + admittance[:, 3] * v_head)).real
    edges, ratio = supplied.edges, supplied.topology.ratio
    nominal = running.s_mva.real
    return _Solution(
        p=outflow(supplied.n, tail, head, base * (p_from - p_to) / 2),
        w=base * np.abs(v_tail * ratio[edges.tail] * v_head * ratio[edges.head]) / (edges.z.imag * edges.tap),
        output=output,
        gain=running.gain * np.where(nominal != 0, demand.real / nominal, 1),
        surplus=surplus,
        ac=AcState(
            base_mva=base,
            voltage=voltage,
            shunt=shunt,
            admittance=admittance,
            holds_voltage=problem.holds_voltage,
            q_mvar=output.imag,
        ),
        warnings=tuple(warnings),
    )


def _held_voltages(supplied: _Supplied) -> tuple[Bools, Floats, list[str]]:
    """Which injections hold a voltage, each node's held voltage or NaN, and what had to be assumed."""
    running, node, warnings = supplied.running, supplied.node, []
    island = supplied.topology.island[node]
    vm = running.vm_pu / np.abs(supplied.ratio)
    stand_in = _largest(island, supplied.share * ~np.isin(island, island[~np.isnan(vm)]))
    if len(stand_in):
        vm[stand_in] = 1.0
        warnings.append(
            "Taken to hold 1 pu, as nothing else holds the voltage of its island: "
            f"{listed(running.element[stand_in])}."
        )
    holds, held = ~np.isnan(vm), np.full(supplied.n, np.nan)
    for chosen in (_first(node, holds), _first(node, running.is_slack)):
        held[node[chosen]] = vm[chosen]
    overruled = np.abs(vm - held[node]) > 1e-6
    if overruled.any():
        warnings.append(
            f"The voltage set point of {listed(running.element[overruled])} is ignored, "
            "as another unit holds the same node at another voltage."
        )
    return holds, held, warnings


def _starts(supplied: _Supplied, vm_held: Floats) -> Iterator[tuple[Complexes, float]]:
    """First guesses for Newton's method, each with the longest step to allow from it."""
    circuit, topology, free = supplied.circuit, supplied.topology, np.isnan(vm_held)
    if circuit.start is not None:
        given = np.ones(supplied.n, complex)
        given[topology.node[topology.node >= 0]] = (circuit.start / topology.ratio)[topology.node >= 0]
        angle = np.where(supplied.is_slack, supplied.angle, np.angle(given))
        yield np.where(free, np.abs(given), vm_held) * np.exp(1j * angle), 0.9
    w, _, p = _linear(supplied)
    # Generation that is meant for the losses would all flow to the slack in a lossless first guess.
    load = np.maximum(-p, 0) * ~supplied.is_slack
    excess = np.maximum(np.bincount(topology.island, p), 0) / np.bincount(topology.island, load)
    spread = p - load * np.nan_to_num(excess, posinf=0)[topology.island]
    for injections, vm, step in ((p, np.nanmean(vm_held), 0.9), (spread, 1.0, 0.1), (0 * p, 1.0, 0.1)):
        tail, head = supplied.tail, supplied.head
        flow = solve_dc(tail, head, w, supplied.shift, injections, supplied.holds_angle, supplied.angle)
        yield np.where(free, vm, vm_held) * np.exp(1j * (flow[0] if flow else supplied.angle)), step


def _admittances(links: Links, ratio: Complexes) -> Complexes:
    """(y_ff, y_ft, y_tf, y_tt) of each link, between the voltages of its nodes."""
    tail, head = ratio[links.tail] / (links.tap * np.exp(1j * links.shift)), ratio[links.head]
    forth, back = 1 / links.z, 1 / (links.z + links.z_asymmetry)
    return np.column_stack(
        [
            (forth + links.y_tail) * np.abs(tail) ** 2,
            -forth * np.conj(tail) * head,
            -back * np.conj(head) * tail,
            (back + links.y_head) * np.abs(head) ** 2,
        ]
    )


def _shunts(circuit: Circuit, topology: Topology) -> Complexes:
    """Each node's admittance to earth, with that of the links that are live but are no edges."""
    links, n = circuit.links, len(topology.island)
    fed_at_tail = links.in_service & links.open_head & ~links.open_tail
    fed_at_head = links.in_service & links.open_tail & ~links.open_head
    at_tail = links.y_tail + fed_at_tail * links.y_head / (1 + links.z * links.y_head)
    at_head = links.y_head + fed_at_head * links.y_tail / (1 + links.z * links.y_tail)
    shunt = circuit.shunt.copy()
    shunt += _add_up(
        len(shunt), np.where(fed_at_tail | topology.merged, links.tail, -1), at_tail / links.tap**2
    )
    shunt += _add_up(len(shunt), np.where(fed_at_head | topology.merged, links.head, -1), at_head)
    loops = links.take(topology.closed & ~topology.merged & ~topology.is_edge)
    inside = _add_up(n, topology.node[loops.tail], _admittances(loops, topology.ratio).sum(axis=1))
    return inside + _add_up(n, topology.node, shunt * np.abs(topology.ratio) ** 2)


def _assumptions(supplied: _Supplied, solution: _Solution) -> Iterator[str]:
    """Warnings about islands that have no slack or several, and about links that fit the model badly."""
    running, topology = supplied.running, supplied.topology
    floating = np.flatnonzero(supplied.holds_angle & ~supplied.is_slack)
    if len(floating):
        changes = (
            f"{topology.node_name[i]} ({0 - solution.surplus[topology.island[i]]:+.6g} MW)" for i in floating
        )
        yield (
            f"No slack on the island of {listed(changes)}. Each such island is analysed by itself, and its "
            "generators share that change in proportion to their output."
        )
    island = topology.island[supplied.node]
    several = running.is_slack & (np.bincount(island, running.is_slack) > 1)[island]
    if several.any():
        yield (
            f"Several slacks on one island: {listed(running.element[several])}. Their outputs in the power "
            "flow are taken as injections, and the angles between them are then free."
        )
    links = [element for element in running.element[~running.is_unit] if element.startswith("dcline:")]
    ends = np.unique(links, return_counts=True)
    if (ends[1] == 1).any():
        yield f"One end of {listed(ends[0][ends[1] == 1])} is not supplied. The other end keeps its power."
    asymmetric = supplied.edges.z_asymmetry.imag != 0
    if asymmetric.any():
        yield (
            f"The reactance of {listed(supplied.edges.element[asymmetric])} differs by direction. "
            "The coupling uses the one from its from-bus."
        )


def _check_range(supplied: _Supplied, solution: _Solution) -> None:
    culprits = [
        *supplied.edges.element[~np.isfinite(solution.w) | (solution.w == 0)],
        *supplied.running.element[~(np.abs(supplied.running.s_mva) < _ABSURD_MW)],
        *supplied.topology.node_name[~(np.abs(_linear(supplied)[1]) < _ABSURD_MW)],
    ] or [
        *supplied.topology.node_name[~np.isfinite(solution.p)],
        *supplied.running.element[~np.isfinite(solution.output)],
    ]
    if culprits:
        raise InputError(
            f"{supplied.circuit.name}: the numbers at {listed(culprits)} are too large or too small to "
            "compute with. Check their units."
        )


def _add_up(n: int, place: Ints, values: np.ndarray) -> np.ndarray:
    """The sum of the values at each of n places. A negative place is none."""
    total = np.zeros(n, values.dtype)
    np.add.at(total, place[place >= 0], values[place >= 0])
    return total


def _split(supplied: _Supplied, amount: Floats, weight: Floats) -> Floats:
    """Each node's amount, shared between its injections by weight."""
    return np.where(weight > 0, amount[supplied.node] * weight / supplied.at_nodes(weight)[supplied.node], 0)


def _first(group: Ints, eligible: Bools) -> Ints:
    """The first eligible entry of each group that has one."""
    return np.flatnonzero(eligible)[np.unique(group[eligible], return_index=True)[1]]


def _largest(group: Ints, size: Floats) -> Ints:
    """The largest entry of each group that has a positive one."""
    order = np.argsort(-size, kind="stable")
    return order[_first(group[order], size[order] > 0)]
