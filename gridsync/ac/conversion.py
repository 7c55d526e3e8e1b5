"""From a circuit to oscillators: w = S_base V_f V_t / (x tap), and injections that sum to zero."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridsync.ac.dispatch import Dispatch
from gridsync.ac.frame import Frame, Mesh
from gridsync.ac.pivoted import solve_ac
from gridsync.base.arrays import Complexes, Floats
from gridsync.base.errors import InputError
from gridsync.model.circuit import Circuit, listed
from gridsync.model.grid import AcState, Branches, Grid, Units
from gridsync.model.roles import WIDE_MVAR, find_roles, role_warnings
from gridsync.model.topology import find_topology, idle_branches, topology_warnings

NOT_CONVERGED = "The AC power flow did not converge, so the dc model is used."
LOW_VOLTAGE_PU = 0.5  # below this, a state is no normal operation

_ABSURD_MW = 1e12  # beside this, ordinary powers are lost in rounding


@dataclass(frozen=True, kw_only=True, eq=False)
class _Solved:
    p: Floats  # MW for each node
    w: Floats
    output: Complexes  # MVA for each running injection
    gain: Floats
    surplus: Floats  # MW that the generators of each island gave up
    ac: AcState | None = None


def to_grid(circuit: Circuit, *, source: Any = None, has_no_state: bool = False) -> Grid:
    """The Grid of a circuit. Where its AC power flow is not found or `has_no_state`, it is the dc one."""
    # Absurd numbers overflow on the way. The results are checked instead.
    with np.errstate(all="ignore"):
        frame = Frame(circuit, find_topology(circuit))
        roles, mesh = find_roles(circuit, frame.topology), Mesh(frame, circuit.links)
        dispatch, is_ac = Dispatch(circuit, frame, roles), circuit.power_flow == "ac"
        found = pivoted_flow(dispatch, mesh) if is_ac and not has_no_state else None
        solved = _ac(dispatch, mesh, found) if found else _dc(dispatch, mesh)
        if circuit.kind != "graph":
            _check_range(dispatch, solved)
    injections = circuit.injections
    node, output, gain = (
        np.full(len(injections), -1),
        np.zeros(len(injections), complex),
        injections.gain.copy(),
    )
    node[roles.rows], output[roles.rows], gain[roles.rows] = roles.node, solved.output, solved.gain
    planned = output.real.copy()
    planned[roles.rows] += roles.share * solved.surplus[roles.island]
    is_unit = injections.is_unit
    own = "element name bus min_p_mw max_p_mw sn_mva is_generator is_slack is_machine"
    units = Units(
        node=node[is_unit],
        p_mw=output.real[is_unit],
        planned_mw=planned[is_unit],
        gain=gain[is_unit],
        **{name: getattr(injections, name)[is_unit] for name in own.split()},
    )
    warnings = [*circuit.warnings, *topology_warnings(circuit, frame.topology)]
    warnings += [NOT_CONVERGED] * (is_ac and solved.ac is None)
    warnings += assumptions(dispatch, solved.surplus, solved.ac.voltage if solved.ac else None)
    return replace(
        skeleton(frame, solved.w),
        power_flow=None if circuit.kind == "graph" else "ac" if solved.ac else "dc",
        p=solved.p,
        idle=idle_branches(circuit, frame.topology),
        units=units,
        ac=solved.ac and replace(solved.ac, q_mvar=output.imag[is_unit]),
        warnings=tuple(warnings),
        dispatch=dispatch,
        source=source,
    )


def skeleton(frame: Frame, w: Floats) -> Grid:
    """A frame's nodes and edges as a Grid, with nothing injected."""
    circuit, topology, edges = frame.circuit, frame.topology, frame.edges
    first = topology.first_terminal
    own = "element winding name from_bus to_bus rating_mw"
    return Grid(
        name=circuit.name,
        kind=circuit.kind,
        power_flow=None,
        p=np.zeros(topology.n_nodes),
        tail=frame.tail,
        head=frame.head,
        w=w,
        shift=frame.shift,
        node_name=circuit.terminal_name[first],
        buses=replace(circuit.buses, node=topology.node[: len(circuit.buses.id)]),
        branches=Branches(**{name: getattr(edges, name) for name in own.split()}),
        units=_NO_UNITS,
        f_hz=circuit.f_hz,
        inertia=None if circuit.inertia is None else circuit.inertia[first],
        damping=None if circuit.damping is None else circuit.damping[first],
        circuit=circuit,
    )


_NO_UNITS = Units.none()


def _dc(dispatch: Dispatch, mesh: Mesh) -> _Solved:
    p, surplus, rest = dispatch.dc_flow(mesh)
    output = dispatch.outputs(dispatch.s_mva.real, surplus, rest).astype(complex)
    gain = dispatch.circuit.injections.gain[dispatch.roles.rows]
    return _Solved(p=p, w=mesh.dc_couplings, output=output, gain=gain, surplus=surplus)


def pivoted_flow(dispatch: Dispatch, mesh: Mesh) -> tuple[Complexes, Floats] | None:
    """The voltages and each island's surplus in per unit, from the first guess that leads to them."""
    equations = dispatch.equations(mesh)
    attempts = (solve_ac(equations, start, max_step=step) for start, step in _starts(dispatch, mesh))
    return next(filter(None, attempts), None)


def _starts(dispatch: Dispatch, mesh: Mesh) -> Iterator[tuple[Complexes, float]]:
    stored, topology, roles = dispatch.circuit.start, mesh.frame.topology, dispatch.roles
    if stored is not None:
        given, held = np.ones(topology.n_nodes, complex), roles.control.vm_pu
        given[topology.node[topology.node >= 0]] = (stored / topology.ratio)[topology.node >= 0]
        angle = np.where(roles.is_slack, roles.angle, np.angle(given))
        yield np.where(np.isnan(held), np.abs(given), held) * np.exp(1j * angle), 0.9
    yield from dispatch.guesses(mesh)


def with_flow(grid: Grid, dispatch: Dispatch, mesh: Mesh, found: tuple[Complexes, Floats]) -> Grid:
    """The grid with the voltages and the outputs of another AC state. Its oscillators stay."""
    with np.errstate(all="ignore"):
        solved, injections = _ac(dispatch, mesh, found), dispatch.circuit.injections
    assert solved.ac is not None
    output = np.zeros(len(injections), complex)
    output[dispatch.roles.rows] = solved.output
    own = output[injections.is_unit]
    return replace(grid, units=replace(grid.units, p_mw=own.real), ac=replace(solved.ac, q_mvar=own.imag))


def _ac(dispatch: Dispatch, mesh: Mesh, found: tuple[Complexes, Floats]) -> _Solved:
    roles, units, base = dispatch.roles, dispatch.circuit.injections, dispatch.circuit.base_mva
    voltage, surplus, holds = found[0], found[1] * base, roles.control.holds
    demand = dispatch.demand(np.abs(voltage))
    output = demand - roles.share * surplus[roles.island]
    q_min, q_max = (
        np.where(np.abs(q) < WIDE_MVAR, q, wide)[roles.rows]
        for q, wide in ((units.min_q_mvar, -WIDE_MVAR), (units.max_q_mvar, WIDE_MVAR))
    )
    # Units that hold one voltage stand at the same point of their reactive ranges.
    output.imag[holds] = (q_min + q_max)[holds] / 2
    rest = base * voltage * np.conj(dispatch.equations(mesh).y_bus @ voltage) - roles.at_nodes(output)
    output += roles.split(rest.real, roles.takes_rest.astype(float))
    output += 1j * roles.split(rest.imag, holds * np.maximum(q_max - q_min, 1 / WIDE_MVAR))
    (p, w), nominal = mesh.oscillators(voltage), dispatch.s_mva.real
    return _Solved(
        p=p,
        w=w,
        output=output,
        gain=units.gain[roles.rows] * np.where(nominal != 0, demand.real / nominal, 1),
        surplus=surplus,
        ac=AcState(
            base_mva=base,
            voltage=voltage,
            shunt=mesh.frame.shunt,
            admittance=mesh.admittance,
            holds_voltage=~np.isnan(roles.control.vm_pu),
            q_mvar=output.imag,
        ),
    )


def is_abnormal(vm: Floats) -> Any:
    """For one state, or for each row of several. NaN stands for what is cut off."""
    return ((vm < LOW_VOLTAGE_PU) | (vm > 2 - LOW_VOLTAGE_PU)).any(axis=-1)


def assumptions(dispatch: Dispatch, surplus_mw: Floats, voltage: Complexes | None) -> Iterator[str]:
    """Warnings about what the power flow had to assume, and about what fits the model badly."""
    circuit, frame = dispatch.circuit, dispatch.frame
    if circuit.kind == "graph":
        return
    yield from role_warnings(dispatch.roles, surplus_mw)
    asymmetric = frame.edges.z_asymmetry.imag != 0
    if asymmetric.any():
        yield (
            f"The reactance of {listed(frame.edges.element[asymmetric])} differs by direction. "
            "The coupling uses the one from its from-bus."
        )
    if voltage is not None:
        yield from dispatch.roles.control.warnings
        if is_abnormal(vm := np.abs(voltage)):
            worst = np.abs(np.log(vm)).argmax()
            bus = circuit.terminal_name[frame.topology.first_terminal[worst]]
            yield (
                f"The AC power flow has {'only ' * bool(vm[worst] < 1)}{vm[worst]:.2f} pu at {bus}, which "
                "is no normal operation. Check the data."
            )


def _check_range(dispatch: Dispatch, solved: _Solved) -> None:
    circuit, frame = dispatch.circuit, dispatch.frame
    nodes = circuit.terminal_name[frame.topology.first_terminal]
    running = circuit.injections.element[dispatch.roles.rows]
    culprits = [
        *frame.edges.element[~np.isfinite(solved.w) | (solved.w == 0)],
        *running[~(np.abs(dispatch.s_mva) < _ABSURD_MW)],
        *nodes[~(np.abs(dispatch.linear[0]) < _ABSURD_MW)],
    ] or [*nodes[~np.isfinite(solved.p)], *running[~np.isfinite(solved.output)]]
    if culprits:
        raise InputError(
            f"{circuit.name}: the numbers at {listed(culprits)} are too large or too small to "
            "compute with. Check their units."
        )
