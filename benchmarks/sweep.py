"""The default sweep of case118 on one core, and one drifting run beside scipy's solve_ivp.

Run it as: python benchmarks/sweep.py
"""

import sys
from collections.abc import Iterator

import numpy as np
from harness import Comparison, show, timed
from scipy.integrate import solve_ivp

import gridsync as gs
from gridsync.sync.network import incidence, laplacian_matrix

UNTIL, TOLERANCE = 0.5, 1e-6


def compare() -> Iterator[Comparison]:
    grid = gs.load("case118")
    coupling, matrix = 0.9 * gs.critical_coupling(grid).k_c2, incidence(grid)
    transposed = matrix.T.tocsr()

    def velocity(_: float, theta: np.ndarray) -> np.ndarray:
        return grid.p - coupling * (transposed @ (grid.w * np.sin(matrix @ theta)))

    def jacobian(_: float, theta: np.ndarray) -> object:
        return -laplacian_matrix(grid, coupling * grid.w * np.cos(matrix @ theta))

    def by_scipy(method: str, tolerance: float = TOLERANCE) -> np.ndarray:
        options = {"rtol": 1e-13, "atol": tolerance} | ({"jac": jacobian} if method == "BDF" else {})
        return solve_ivp(velocity, (0, UNTIL), np.zeros(grid.n_nodes), method, **options).y[:, -1]

    exact = by_scipy("DOP853", 1e-12)
    ours_s, run = timed(
        lambda: gs.kuramoto(grid, until=UNTIL, coupling=coupling, interval=UNTIL, tolerance=TOLERANCE)
    )
    error = np.abs(run.theta[-1] - exact).max()
    for method in ("RK45", "BDF"):
        peer_s, theta = timed(lambda method=method: by_scipy(method), repeats=3)
        yield Comparison(
            job="a drifting Kuramoto run, case118",
            peer=f"solve_ivp, {method} at 1e-6",
            ours_s=ours_s,
            peer_s=peer_s,
            target=5,
            agreement=f"errors of {error:.0e} and {np.abs(theta - exact).max():.0e} rad",
            agrees=error < 1e-3,
        )


def default_sweep() -> None:
    grid = gs.load("case118")
    gs.sweep(grid, couplings=[0.1, 0.3], effort=0.01, jobs=1)  # loads the kernels
    seconds, result = timed(lambda: gs.sweep(grid, jobs=1), repeats=1)
    runs = (~result.table.locked).sum() + (~result.probes.locked).sum()
    print(f"\nThe default sweep of case118 took {seconds:.1f} s on one core, for {runs} runs.")


if __name__ == "__main__":
    met = show(compare())
    default_sweep()
    sys.exit(not met)
