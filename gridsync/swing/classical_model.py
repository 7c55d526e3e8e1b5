"""The `classical` model: constant voltages behind x′d, loads as admittances, and the lossy network.

    M δ̈ + D δ̇ = P_mech − Re(E conj(I)),    E = emf · exp(j δ)

Voltages are in per unit and admittances in MVA at 1 pu, so powers come out in MW on any base.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridsync.ac.linear import nodal_matrix
from gridsync.base.arrays import Bools, Complexes, Floats, Ints
from gridsync.base.errors import SolverError
from gridsync.model.grid import Grid
from gridsync.swing.machines import Machines
from gridsync.sync.network import islands, prepare, wrapped

# The short-circuit power that stands for x′d = 0. It moves a bus's voltage by 1e-11 pu for each MVA.
_IDEAL_MVA = 1e11
_WIDE_AT_REST = np.deg2rad(120.0)
_COLUMNS_AT_ONCE = 128


@dataclass(frozen=True, kw_only=True, eq=False)
class ClassicalModel:
    """Arrays have one entry a machine unless they say otherwise."""

    grid: Grid
    f_hz: float
    machines: Machines
    inertia: Floats  # M, MW s²/rad; infinite for an infinite bus
    damping: Floats  # D, MW s/rad
    p_mech: Floats  # MW
    angle: Floats  # δ at rest, rad; unwrapped, and free of the transformers' vector groups
    emf: Complexes  # E at δ = 0, whose phase is that of the vector groups
    # A pole slips when a gap of π opens between the δ − reference of an island. The reference is zero,
    # unless the grid is so wide that a slipped rotor could hide among the rest: then it is δ at rest.
    reference: Floats
    y_machine: Complexes  # 1 / (j x′d)
    y_node: Complexes  # for each node: its shunts, its loads and all else that is no machine
    y_edge: Complexes  # for each edge, (y_ff, y_ft, y_tf, y_tt)
    vm_pu: Floats  # for each node at rest
    injected: Complexes  # MVA for each of the grid's units at rest


@dataclass(frozen=True)
class Fault:
    """A three-phase short circuit at a node."""

    node: int
    reactance: float = 0.0  # per unit on 100 MVA; 0 is a bolted fault


def classical_model(
    grid: Grid, machines: Machines, *, f_hz: float, rest: Grid | None = None
) -> ClassicalModel:
    """The model at rest in the AC power flow of `rest`, which is the grid in another state, or in its own."""
    rest = rest or grid
    assert rest.ac is not None
    node, voltage, injected = machines.node, rest.ac.voltage, rest.units.p_mw + 1j * rest.ac.q_mvar
    (y_node, y_edge), output = passive_network(rest, machines.unit), injected[machines.unit]
    y_machine = -1j / np.maximum(machines.xd_pu / machines.sn_mva, 1 / _IDEAL_MVA)
    internal = voltage[node] + np.conj(output / voltage[node]) / y_machine
    angle = plain_angles(grid, np.angle(voltage))[node] + np.angle(internal / voltage[node])
    return ClassicalModel(
        grid=grid,
        f_hz=f_hz,
        machines=machines,
        inertia=machines.inertia(f_hz),
        damping=machines.damping(f_hz),
        p_mech=output.real.copy(),
        angle=angle,
        emf=internal * np.exp(-1j * angle),
        reference=slip_reference(grid, angle, node),
        y_machine=y_machine,
        y_node=y_node,
        y_edge=y_edge,
        vm_pu=np.abs(voltage),
        injected=injected,
    )


def passive_network(rest: Grid, active: Ints) -> tuple[Complexes, Complexes]:
    """`y_node` and `y_edge`, with all but the `active` units as the admittances that they are at rest."""
    ac, units = rest.ac, rest.units
    assert ac is not None
    y_edge, shunt = ac.base_mva * ac.admittance, ac.base_mva * ac.shunt
    others = ac.voltage * np.conj(nodal_matrix(rest.tail, rest.head, y_edge, shunt) @ ac.voltage)
    np.subtract.at(others, units.node[active], (units.p_mw + 1j * ac.q_mvar)[active])
    return shunt - np.conj(others) / np.abs(ac.voltage) ** 2, y_edge


def slip_reference(grid: Grid, angle: Floats, node: Ints) -> Floats:
    return angle * (spread(angle, islands(grid)[node]) > _WIDE_AT_REST)


def energised(grid: Grid, closed: Bools, sources: Ints) -> tuple[Ints, Bools]:
    """Each node's island, and whether that has any of the nodes `sources`."""
    island = islands(grid, grid.w * closed)
    return island, np.isin(island, island[sources])


def with_faults(y_node: Complexes, live: Bools, faults: Sequence[Fault]) -> tuple[Complexes, Bools]:
    """The admittances to earth, and the nodes that have a voltage."""
    y_node, free = y_node.copy(), live.copy()
    for fault in faults:
        if fault.reactance * _IDEAL_MVA < 1:
            free[fault.node] = False
        else:
            y_node[fault.node] += 100.0 / (1j * fault.reactance)
    return y_node, free


def spread(angle: Floats, island: Ints) -> float:
    """The largest difference between two angles on one island."""
    high, low = (np.full(island.max(initial=0) + 1, bound) for bound in (-np.inf, np.inf))
    np.maximum.at(high, island, angle)
    np.minimum.at(low, island, angle)
    return float(np.max(high - low, initial=0.0))


class SwitchedNetwork:
    """The network in one state of its switches, factorised.

    `opened` are edges and `stopped` are machines. `y_node` replaces the model's, as after a load step.
    A bolted fault, and an island without a running machine, have no voltage.
    """

    def __init__(
        self,
        model: ClassicalModel,
        *,
        opened: Sequence[int] | Ints = (),
        faults: Sequence[Fault] = (),
        stopped: Sequence[int] | Ints = (),
        y_node: Complexes | None = None,
    ) -> None:
        grid, node = model.grid, model.machines.node
        self.model = model
        self.closed: Bools = ~np.isin(np.arange(grid.n_edges), opened)
        self.running: Bools = ~np.isin(np.arange(len(node)), stopped)
        self.island, self.live = energised(grid, self.closed, node[self.running])
        self.y_machine: Complexes = model.y_machine * self.running
        diagonal, free = with_faults(model.y_node if y_node is None else y_node, self.live, faults)
        np.add.at(diagonal, node, self.y_machine)
        y_edge = model.y_edge * self.closed[:, None]
        at_tail, at_head = free[grid.tail], free[grid.head]
        y_edge *= np.column_stack([at_tail, at_tail & at_head, at_tail & at_head, at_head])
        # V = matrix⁻¹ feed E, with the row of each node that has no voltage reading V = 0.
        self.matrix = nodal_matrix(grid.tail, grid.head, y_edge, np.where(free, diagonal, 1.0)).tocsc()
        self.matrix.eliminate_zeros()
        self.feed = sparse.csr_array(
            (self.y_machine * free[node], (node, np.arange(len(node)))), shape=(grid.n_nodes, len(node))
        )
        try:
            self._factors = splu(
                self.matrix,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,
                relax=1,
                panel_size=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise SolverError(f"The admittances of {grid.name} cancel, so it has no voltages.") from error

    def voltages(self, angle: Floats) -> Complexes:
        """The voltage of each node at the rotor angles δ."""
        return self._factors.solve(self.feed @ (self.model.emf * np.exp(1j * angle)))

    def power(self, angle: Floats) -> Floats:
        """Each machine's electrical power, in MW."""
        internal = self.model.emf * np.exp(1j * angle)
        terminal = self._factors.solve(self.feed @ internal)[self.model.machines.node]
        return -(internal * np.conj(self.y_machine * terminal)).real

    def reduced(self) -> Complexes:
        """The network reduced onto the machines: the dense C with P = Re(z conj(C z)), z = exp(j δ)."""
        emf, node = self.model.emf, self.model.machines.node
        matrix, feed = np.diag(self.y_machine), self.feed.tocsc()
        for start in range(0, len(node), _COLUMNS_AT_ONCE):
            columns = slice(start, start + _COLUMNS_AT_ONCE)
            matrix[:, columns] -= (
                self.y_machine[:, None] * self._factors.solve(feed[:, columns].toarray())[node]
            )
        return np.conj(emf)[:, None] * matrix * emf


def plain_angles(grid: Grid, angle: Floats, closed: Bools | bool = True) -> Floats:
    """Node angles without whole turns and vector groups, zero at each island's first node.

    A shift is kept where unshifted branches join its two ends as well, for then it drives a real flow.
    """
    w = grid.w * closed
    zone = islands(grid, w * (grid.shift == 0))
    group = grid.shift * (zone[grid.tail] != zone[grid.head])
    return prepare(grid, w).to_nodes(wrapped(angle[grid.tail] - angle[grid.head] - group))
