"""`noise` on case1354pegase, on one thread. The exit status is 1 if a call takes a minute, or is wrong.

Run it as: python benchmarks/noise.py

The check is the balance of power: the damping takes all that white noise brings, Σ D ⟨ω²⟩ = Σ σ²/2M.
"""

import sys
from dataclasses import replace

import numpy as np
from harness import timed
from scipy import sparse

import gridsync as gs

MOST_SECONDS = 60


def main() -> bool:
    grid = gs.load("case1354pegase")
    links = sparse.coo_array((grid.w, (grid.tail, grid.head)), shape=(grid.n_nodes,) * 2)
    inertia, damping = np.random.default_rng(0).lognormal(0, 1, (2, grid.n_nodes))
    unequal = replace(gs.load(links + links.T, grid.p), inertia=inertia, damping=damping)
    gs.noise(grid)  # loads the kernels
    met = True
    for job, call in {
        "its machines": lambda: gs.noise(grid),
        "one inertia at every bus": lambda: gs.noise(grid, inertia=1, damping=0.5),
        "unequal inertias and dampings at every bus": lambda: gs.noise(unequal),
    }.items():
        seconds, result = timed(call, repeats=1)
        print(f"{job}: {seconds:.1f} s")
        met &= seconds < MOST_SECONDS
    error = damping @ result.table.sort_values("bus").frequency_variance / (0.5 / inertia).sum() - 1
    print(f"The last keeps the balance of power within {abs(error):.0e}.")
    return met and abs(error) < 1e-9


if __name__ == "__main__":
    sys.exit(not main())
