"""A topology made ready for many solves, and the solves: the way into the steady-state kernels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridsync.base.arrays import Floats, Ints
from gridsync.base.compiled import quickest
from gridsync.base.errors import SolverError
from gridsync.model.grid import Grid
from gridsync.sparse.ldl import SINGULAR
from gridsync.sync.blocks import Forest, potential, search
from gridsync.sync.critical import Limits, has_state, trace
from gridsync.sync.laplacian import Laplacian, lay_out, workspace
from gridsync.sync.rest import CANCELLED, READY, settle
from gridsync.sync.spectrum import examine, pseudo_inverse


@dataclass(frozen=True, eq=False)
class Network:
    """The blocks of a grid, their elimination order and their state at no load."""

    grid: Grid
    w: Floats  # for each edge of the grid; zero where it is out
    forest: Forest
    laplacian: Laplacian
    shifts: Floats  # in the Laplacian's order, like `rest`
    rest: Floats
    structural_modes: int  # positive eigenvalues of J at no load

    @property
    def can_lock(self) -> bool:
        """In a plain graph every node is an oscillator, so a structural mode is an instability."""
        return self.structural_modes == 0 or self.grid.kind != "graph"

    def to_edges(self, values: Floats) -> Floats:
        """Values in the Laplacian's order, for the grid's edges; zero where an edge is out."""
        result = np.zeros(len(self.w))
        result[self.laplacian.edge] = values
        return result

    def to_nodes(self, drop: Floats) -> Floats:
        """Node values whose difference along each edge is `drop`, zero at each island's first node."""
        grid = self.grid
        return quickest(potential, grid.n_edges)(self.forest, grid.tail, grid.head, drop)

    def pseudo_inverse(self, delta: Floats) -> Callable[[Floats], Floats]:
        """The map x ↦ L⁺ x, for the Laplacian L with the weights w cos δ."""
        laplacian, size = self.laplacian, self.grid.n_edges
        work = workspace(laplacian)
        quickest(pseudo_inverse, size)(laplacian, work, delta[laplacian.edge], np.zeros(self.grid.n_nodes))
        return lambda x: quickest(pseudo_inverse, size)(
            laplacian, work, np.empty(0), np.array(x, dtype=float).ravel()
        )


@dataclass(frozen=True)
class Measures:
    """The measures of a steady state; NaN where there is no state, or no branch."""

    r_uni: float = math.nan
    lambda_2: float = math.nan  # the negative eigenvalue of J nearest zero, MW/rad
    dr_dk: float = math.nan
    positive_modes: int = 0  # positive eigenvalues of J


@dataclass(frozen=True, eq=False)
class Solution:
    """The limit of the operating state, and that state at the couplings that were asked for."""

    network: Network
    p: Floats
    k_c2: float  # infinite if no coupling gives a stable state
    k_c2_meshed: float  # NaN on a tree
    critical_block: int  # -1 where nothing is loaded
    limits: Limits
    states: dict[float, Floats]  # δ in the Laplacian's order, for the couplings that have a state

    @property
    def critical_branch(self) -> str | None:
        if self.critical_block < 0:
            return None
        return str(self.network.grid.branches.element[self.limits.critical_edge[self.critical_block]])

    def is_stable(self, coupling: float) -> bool:
        return coupling in self.states

    def delta(self, coupling: float) -> Floats:
        """The edge angles, wrapped to (−π, π]."""
        return wrapped(self.network.to_edges(self.states[coupling]))

    def theta(self, coupling: float) -> Floats:
        """The node angles, zero at each island's first node. Differences are δ + shift, up to whole turns."""
        return self.network.to_nodes(self.delta(coupling) + self.network.grid.shift)

    def measures(self, coupling: float) -> Measures:
        if not self.is_stable(coupling):
            return Measures()
        measures = _measure(self.network, self.p, coupling, self.states[coupling])
        if measures.positive_modes != self.network.structural_modes:
            raise SolverError(
                f"The state of {self.network.grid.name} at K = {coupling:g} failed its check of stability."
            )
        return measures


def wrapped(angle: Floats) -> Floats:
    """Angles in (−π, π]."""
    return angle - 2 * np.pi * np.ceil(angle / (2 * np.pi) - 0.5)


def forest_of(grid: Grid, w: Floats | None = None) -> Forest:
    """The search of a grid, with the couplings `w` if given. A zero is no edge."""
    weights = np.array(grid.w if w is None else w)
    return quickest(search, grid.n_edges, sets_up=True)(grid.n_nodes, grid.tail, grid.head, weights)


def islands(grid: Grid, w: Floats | None = None) -> Ints:
    """The island of each node, counted from 0, with the couplings `w` if given. A zero is no edge."""
    return forest_of(grid, w).island


def prepare(grid: Grid, w: Floats | None = None) -> Network:
    """Make a grid ready for `solve`, with the couplings `w` if given. A zero takes an edge out."""
    weights = np.array(grid.w if w is None else w)
    arrays = grid.n_nodes, grid.tail, grid.head, weights, grid.shift
    late = np.zeros(grid.n_nodes, dtype=bool)
    try:
        return _settled(grid, weights, *quickest(lay_out, grid.n_edges, sets_up=True)(*arrays, late))
    except SolverError:
        # A pivot can vanish in a regular matrix. All is definite up to the ends of negative couplings.
        late[grid.tail[weights < 0]] = late[grid.head[weights < 0]] = True
        return _settled(grid, weights, *quickest(lay_out, grid.n_edges, sets_up=True)(*arrays, late))


def reweighted(network: Network, w: Floats) -> Network:
    """The network on the same blocks and order with other couplings, whose zeros leave every island whole.

    A block may then hold bridges, so its k is still right, but it may no longer be that of a mesh.
    """
    laplacian = network.laplacian._replace(w=w[network.laplacian.edge])
    shifts = np.where(laplacian.w == 0, 0.0, network.shifts)
    return _settled(network.grid, w, network.forest, laplacian, shifts)


def _settled(grid: Grid, w: Floats, forest: Forest, laplacian: Laplacian, shifts: Floats) -> Network:
    rest = np.empty(len(shifts))
    structural, outcome, edge = quickest(settle, grid.n_edges)(laplacian, shifts, rest)
    if outcome == READY:
        return Network(grid, w, forest, laplacian, shifts, rest, int(structural))
    place = f"{grid.name}: in the mesh that holds {grid.branches.element[edge]}"
    if outcome == CANCELLED:
        raise SolverError(f"{place}, the couplings cancel. Check its reactances and phase shifts.")
    raise SolverError(
        f"{place}, no state was found even at no load. Check the phase shifts around its loops."
    )


def solve(
    network: Network, p: Floats | None = None, couplings: Sequence[float] = (), *, every_block: bool = True
) -> Solution:
    """Follow the operating state from no load to its limit, for the injections `p` if given.

    `p` must sum to zero on each island. Without `every_block`, the limits of meshes that cannot be the
    weakest are only bounded. Raises SolverError where a limit could not be found.
    """
    grid = network.grid
    power = np.array(grid.p if p is None else p)
    falling = sorted({coupling for coupling in couplings if coupling > 0}, reverse=True)
    loads = np.array([1.0 / coupling for coupling in falling])
    limits, states, (k_c2, meshed, block, failed) = quickest(trace, grid.n_edges)(
        network.laplacian, network.rest, power, loads, every_block
    )
    if failed >= 0:
        element = grid.branches.element[limits.critical_edge[failed]]
        raise SolverError(f"{grid.name}: the continuation did not converge in the mesh that holds {element}.")
    if not network.can_lock:
        k_c2, meshed, block = math.inf, math.nan, -1
    reached = {coupling: states[at] for at, coupling in enumerate(falling) if has_state(coupling, k_c2)}
    return Solution(network, power, float(k_c2), float(meshed), int(block), limits, reached)


def measure(network: Network, coupling: float, delta: Floats) -> Measures:
    """The measures of any steady state of the grid's own injections, stable or not, from its edge angles."""
    return _measure(network, network.grid.p, coupling, delta[network.laplacian.edge])


def _measure(network: Network, p: Floats, coupling: float, delta: Floats) -> Measures:
    if len(delta) == 0:
        return Measures()
    present = np.ones(network.grid.n_nodes + 1)
    examined = quickest(examine, len(network.w))(network.laplacian, p, 1.0 / coupling, delta, present)
    if (measures := measures_of(coupling, *examined)) is None:
        raise SolverError(
            f"The steady state of {network.grid.name} at K = {coupling:g} could not be confirmed."
        )
    return measures


def measures_of(
    coupling: float, r_uni: float, least: float, slope: float, negative: int, error: float
) -> Measures | None:
    """From what `examine` returns; None if that does not confirm a steady state."""
    if negative == SINGULAR or not error <= 1.0 or math.isnan(least):
        return None
    lambda_2 = -coupling * least if math.isfinite(least) else math.nan
    return Measures(
        float(r_uni), float(lambda_2), float(slope / coupling / coupling / coupling), int(negative)
    )


def incidence(grid: Grid) -> sparse.csr_array:
    """B, edges by nodes, with B θ = θ_tail − θ_head."""
    m = grid.n_edges
    ends = np.column_stack([grid.tail, grid.head]).ravel()
    return sparse.csr_array((np.tile([1.0, -1.0], m), ends, 2 * np.arange(m + 1)), shape=(m, grid.n_nodes))


def laplacian_matrix(grid: Grid, weights: Floats) -> sparse.csc_array:
    """Bᵀ diag(weights) B for scipy's solvers. With the weights K w cos δ it is −J."""
    matrix = incidence(grid)
    return sparse.csc_array(matrix.T @ sparse.diags_array(weights) @ matrix)
