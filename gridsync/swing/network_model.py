"""The `network` model: M θ̈ + D θ̇ = P − Σ K w sin(θ_tail − θ_head − shift) on the grid's own graph.

A node with inertia is of second order, one with only a damping of first order, and one with neither
is algebraic. Infinite inertia holds a node's angle still.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import splu

from gridsync.base.arrays import Bools, Floats
from gridsync.base.errors import InputError, SolverError
from gridsync.model.grid import DEFAULT_DAMPING, DEFAULT_INERTIA, Grid
from gridsync.swing.machines import Machines
from gridsync.sync.network import incidence, islands, laplacian_matrix, prepare, solve
from gridsync.sync.order_parameters import rest_angles


@dataclass(frozen=True, kw_only=True, eq=False)
class NetworkModel:
    grid: Grid
    f_hz: float
    coupling: float  # K
    machines: Machines | None  # None where the inertias do not come from machines
    inertia: Floats  # M for each node, MW s²/rad
    damping: Floats  # D for each node, MW s/rad
    angle: Floats  # θ at the start, rad: the operating state, unless the user gives another
    spared: Bools  # nodes that were left algebraic because a negative reactance ends there

    @property
    def w(self) -> Floats:
        """K w for each edge, MW."""
        return self.coupling * self.grid.w

    @property
    def is_algebraic(self) -> Bools:
        return (self.inertia == 0) & (self.damping == 0)


def network_model(
    grid: Grid,
    machines: Machines | None,
    *,
    f_hz: float,
    coupling: float = 1.0,
    inertia: float | None = None,
    damping: float | None = None,
    needs_rest: bool = True,
) -> NetworkModel:
    """The model at rest. With `machines`, `damping` goes to the other nodes; without, both go to all.

    Unless it `needs_rest`, a grid with no operating state gets the angles at no load.
    """
    network = prepare(grid)
    solution = solve(network, couplings=[coupling])
    if needs_rest and not solution.is_stable(coupling):
        remedy = (
            f"Lighten its load, or give a coupling above {solution.k_c2:.6g}."
            if network.can_lock
            else "Its negative couplings make it unstable at any coupling."
        )
        raise InputError(f"{grid.name} has no operating state to start from at K = {coupling:g}. {remedy}")
    n = grid.n_nodes
    has_machine = np.zeros(n, bool)
    if machines is None:
        node_inertia, node_damping = uniform_constants(grid, inertia, damping)
    else:
        has_machine[machines.node] = True
        node_inertia = np.bincount(machines.node, machines.inertia(f_hz), n).astype(float)
        node_damping = np.where(
            has_machine, np.bincount(machines.node, machines.damping(f_hz), n), damping or 0.0
        )
    # A state of its own at such a node would turn a structural mode into a runaway that no real grid has.
    spared = np.zeros(n, bool)
    if network.structural_modes:
        spared[grid.tail[grid.w < 0]] = spared[grid.head[grid.w < 0]] = True
        spared &= ~has_machine & ((node_inertia > 0) | (node_damping > 0))
        node_inertia[spared] = node_damping[spared] = 0.0
    return NetworkModel(
        grid=grid,
        f_hz=f_hz,
        coupling=coupling,
        machines=machines,
        inertia=node_inertia,
        damping=node_damping,
        angle=solution.theta(coupling) if solution.is_stable(coupling) else rest_angles(grid, network),
        spared=spared,
    )


def uniform_constants(grid: Grid, inertia: float | None, damping: float | None) -> tuple[Floats, Floats]:
    """M and D for each node: one value for all where given, else the nodes' own, else the default."""
    n = grid.n_nodes
    return _uniform(n, inertia, grid.inertia, DEFAULT_INERTIA), _uniform(
        n, damping, grid.damping, DEFAULT_DAMPING
    )


def _uniform(n: int, option: float | None, own: Floats | None, default: float) -> Floats:
    if option is None and own is not None:
        return own.copy()
    return np.full(n, default if option is None else option, dtype=float)


def runaway_modes(model: NetworkModel) -> int:
    """How many structural modes are left once the algebraic nodes are eliminated. Each of them grows.

    That is the number of negative eigenvalues of the Laplacian less that of its algebraic part.
    """
    grid = model.grid
    if (grid.w > 0).all():
        return 0
    matrix = laplacian_matrix(grid, model.w * np.cos(incidence(grid) @ model.angle - grid.shift))
    island, held = islands(grid), np.isinf(model.inertia)
    # One node of each island, with a state if there is any, is the reference of its angles.
    order = np.lexsort((model.is_algebraic, ~held))
    held[order[np.unique(island[order], return_index=True)[1]]] = True

    def negative(nodes: Bools) -> int:
        if not nodes.any():
            return 0
        part = matrix[nodes][:, nodes].tocsc()
        factors = splu(part, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        return int((factors.U.diagonal() < 0).sum())

    try:
        return max(negative(~held) - negative(~held & model.is_algebraic), 0)
    except RuntimeError as error:
        raise SolverError(f"The couplings of {grid.name} cancel. Check its negative reactances.") from error
