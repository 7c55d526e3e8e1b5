"""Nodal matrices for scipy, and the DC power flow."""

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array
from scipy.sparse.linalg import splu

from gridsync.base.arrays import Bools, Floats, Ints
from gridsync.model.topology import potentials


def nodal_matrix(tail: Ints, head: Ints, blocks: np.ndarray, diagonal: np.ndarray) -> csr_array:
    """The sum of a diagonal and of each edge's block (ff, ft, tf, tt)."""
    nodes = np.arange(len(diagonal))
    places = np.r_[tail, tail, head, head, nodes], np.r_[tail, head, tail, head, nodes]
    return coo_array((np.r_[blocks.T.ravel(), diagonal], places), shape=(len(nodes), len(nodes))).tocsr()


def outflow(n: int, tail: Ints, head: Ints, flow: Floats) -> Floats:
    """What leaves each node."""
    return np.bincount(tail, flow, n).astype(float) - np.bincount(head, flow, n)


def solve_dc(
    tail: Ints, head: Ints, b: Floats, shift: Floats, p: Floats, holds_angle: Bools, angle: Floats
) -> tuple[Floats, Floats] | None:
    """Angles with p_i = Σ b (θ_tail − θ_head − shift) at the nodes that hold none, and all injections.

    None where the reactances cancel, so that the angles are not determined.
    """
    n, free = len(p), np.flatnonzero(~holds_angle)
    if np.abs(shift).sum() > np.pi:
        # Shifts that add up to whole turns around a loop, such as 330° beside −30°, drive no flow.
        level = potentials(n, tail, head, shift.astype(complex)).real
        shift = shift - 2 * np.pi * np.round((shift - level[tail] + level[head]) / (2 * np.pi))
    laplacian = nodal_matrix(tail, head, np.outer(b, [1, -1, -1, 1]), np.zeros(n))
    theta = np.where(holds_angle, angle, 0.0)
    rest = p + outflow(n, tail, head, b * shift) - laplacian @ theta
    solution = sparse_solve(laplacian[free][:, free].tocsc(), rest[free])
    if solution is None:
        return None
    theta[free] = solution
    return theta, outflow(n, tail, head, b * (theta[tail] - theta[head] - shift))


def sparse_solve(matrix: csc_array, right: np.ndarray) -> np.ndarray | None:
    """The solution by SuperLU; None if the matrix is singular."""
    if not len(right):
        return right
    if not np.isfinite(matrix.data).all():
        return None
    try:
        # Grids have next to no dense blocks, so SuperLU is fastest with its supernodes turned off.
        solution = splu(matrix, relax=1, panel_size=1).solve(right)
    except RuntimeError:
        return None
    return solution if np.isfinite(solution).all() else None
