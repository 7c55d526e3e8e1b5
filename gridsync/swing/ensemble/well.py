"""A set of states that provably return to the operating state.

With x the change of an edge's angle from its value δ* at rest, the energy

    E = Σ M ω²/2 + Σ w (cos δ* − cos(δ* + x) − x sin δ*)

never rises: dE/dt = −Σ D ω². The *well* is a box |x| < reach in which the operating state is the only
equilibrium, the algebraic equations are regular and the potential is not negative. On its walls the
potential is at least the *barrier*. A state in the well with less energy cannot leave it, and by
LaSalle's principle comes to rest in the operating state.
"""

import math

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh, splu

from gridsync.base.arrays import Bools, Floats, Ints

_DENSE = 300  # nodes


class Linearised:
    """Edges with w > 0 at rest; a negative coupling is an angle near 180°. The last node is ground."""

    def __init__(self, tail: Ints, head: Ints, w: Floats, rest: Floats, is_algebraic: Bools) -> None:
        size, edge = len(is_algebraic), np.arange(len(w))
        self.w, self.rest = w, rest
        self.is_algebraic: Bools = is_algebraic & (np.arange(size) < size - 1)
        self.near_algebraic: Bools = self.is_algebraic[tail] | self.is_algebraic[head]
        entries = (np.repeat([1.0, -1.0], len(w)), (np.tile(edge, 2), np.append(tail, head)))
        incidence = sparse.csr_array(entries, shape=(len(w), size))
        self.laplacian = sparse.csc_array(incidence.T @ sparse.diags_array(w * np.cos(rest)) @ incidence)
        self.gauge = sparse.csc_array(incidence.T @ sparse.diags_array(w) @ incidence)
        # A common rotation changes no edge, so each island's last node with a state of its own is held.
        count, island = connected_components(self.gauge, directed=False)
        held = np.zeros(count, int)
        np.maximum.at(held, island[~self.is_algebraic], np.flatnonzero(~self.is_algebraic))
        self.is_free: Bools = ~np.isin(np.arange(size), held)

    def structural_modes(self) -> int:
        """The negative eigenvalues of L over the algebraic nodes, from the signs of its pivots."""
        inner = self.laplacian[self.is_algebraic][:, self.is_algebraic]
        if not self.is_algebraic.any():
            return 0
        factors = splu(inner, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        if (factors.perm_r != factors.perm_c).any():  # a pivot vanished
            return int((linalg.eigvalsh(inner.toarray()) < 0).sum())
        return int((factors.U.diagonal() < 0).sum())

    def relaxation(self, damping: Floats) -> float:
        """‖L⁻¹ D‖, in s."""
        free = self.is_free
        if not free.any():
            return 0.0
        return float(np.abs(splu(self.laplacian[free][:, free]).solve(damping[free])).max())


def well(graph: Linearised) -> tuple[Floats, float]:
    """The reach of each edge, and the barrier. That is zero if the state of rest is not stable."""
    w, rest = graph.w, np.abs(graph.rest)
    if rest.max(initial=0.0) >= math.pi / 2 - 1e-3:
        return _narrow_well(graph)
    # Each edge's term grows with |x| until δ = 180° − δ*. Up to 90° the algebraic equations are definite.
    reach = np.where(graph.near_algebraic, 1, 2) * (math.pi / 2 - rest)
    wall = w * (np.cos(rest) - np.cos(rest + reach) - reach * np.sin(rest))
    return reach, float(wall.min(initial=math.inf))


def _narrow_well(graph: Linearised) -> tuple[Floats, float]:
    """The well where some edge's own term is negative, as with a series capacitor or an angle past 90°.

    Let no cos δ change by more than ε, and let Q = Σ w x². At rest, Q ≤ κ Σ w cos δ* x² while the algebraic
    nodes follow the others, and Q ≤ g |Σ w cos δ* x²| in each mode of the algebraic nodes alone. Then both
    twice the potential and Σ x · (change of flow) are at least μ Q, with μ = (1 − g ε)²/κ − g ε² − ε.
    """
    laplacian, gauge = graph.laplacian, graph.gauge
    algebraic, dynamic = graph.is_algebraic, graph.is_free & ~graph.is_algebraic
    shapes = np.zeros((len(dynamic), dynamic.sum()))
    shapes[dynamic] = np.eye(dynamic.sum())
    g = 0.0
    if algebraic.any():
        inner = laplacian[algebraic][:, algebraic]
        shapes[algebraic] = -splu(inner).solve(laplacian[algebraic][:, dynamic].toarray())
        g = 1.0 / _nearest_zero(inner, gauge[algebraic][:, algebraic])
    forms = shapes.T @ (laplacian @ shapes), shapes.T @ (gauge @ shapes)
    inverse_kappa = linalg.eigvalsh(*forms).min(initial=1.0) if dynamic.any() else 1.0
    cos = np.abs(np.cos(graph.rest))
    best = np.zeros(len(cos)), 0.0
    for change in np.geomspace(1e-6, 0.9, 80) / max(g, 1.0):
        reach = np.arccos(cos - change) - np.arccos(cos)
        mu = (1 - g * change) ** 2 * inverse_kappa - g * change**2 - change
        if (barrier := float(mu / 2 * (graph.w * reach**2).min())) > best[1]:
            best = reach, barrier
    return best


def _nearest_zero(matrix: sparse.csc_array, metric: sparse.csc_array) -> float:
    """The least |λ| with matrix v = λ metric v."""
    size = matrix.shape[0]
    if size <= _DENSE:
        return float(np.abs(linalg.eigvalsh(matrix.toarray(), metric.toarray())).min())
    start = np.random.default_rng(0).standard_normal(size)
    return float(np.abs(eigsh(matrix, 1, metric, sigma=0.0, v0=start, return_eigenvectors=False)).min())
