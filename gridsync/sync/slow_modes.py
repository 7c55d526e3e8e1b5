"""The slowest stable modes of a steady state, with their shapes."""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from gridsync.base.arrays import Floats
from gridsync.base.errors import SolverError
from gridsync.sync.network import Network, laplacian_matrix

_DENSE = 200  # nodes; below this a dense solve is quicker, and sure to find repeated eigenvalues


def slow_modes(network: Network, coupling: float, delta: Floats, count: int) -> tuple[Floats, Floats]:
    """Up to `count` negative eigenvalues of J from zero down, and their unit vectors as columns."""
    grid = network.grid
    n, passed_over = grid.n_nodes, network.forest.islands + network.structural_modes
    count = min(count, n - passed_over)
    if count <= 0:
        return np.empty(0), np.empty((n, 0))
    if n <= _DENSE or 3 * count > n:
        matrix = laplacian_matrix(grid, network.w * np.cos(delta)).toarray()
        values, vectors = eigh(matrix, subset_by_index=(passed_over, passed_over + count - 1))
    else:
        inverse = LinearOperator((n, n), matvec=network.pseudo_inverse(delta), dtype=float)
        start = np.random.default_rng(0).standard_normal(n)
        try:
            inverted, vectors = eigsh(inverse, count, which="LA", v0=start, tol=1e-12)
        except ArpackError as error:
            raise SolverError(f"The slow modes of {grid.name} did not converge.") from error
        values, vectors = 1 / inverted[::-1], vectors[:, ::-1]
    peak = vectors[np.abs(vectors).argmax(axis=0), np.arange(count)]
    return -coupling * values, vectors * np.sign(peak)
