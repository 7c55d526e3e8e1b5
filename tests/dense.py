"""Slow, plain, dense versions of the steady-state mathematics, which share no code with the package."""

import networkx as nx
import numpy as np

from tests.support import graph


def incidence(grid):
    matrix = np.zeros((grid.n_edges, grid.n_nodes))
    matrix[np.arange(grid.n_edges), grid.tail] = 1
    matrix[np.arange(grid.n_edges), grid.head] = -1
    return matrix


def jacobian(grid, delta, coupling=1.0):
    b = incidence(grid)
    return -coupling * b.T @ ((grid.w * np.cos(delta))[:, None] * b)


def critical_coupling(grid):
    """Raise the load in small steps on a connected grid; halve the step where the state is lost."""
    b, p = incidence(grid)[:, 1:], grid.p[1:]

    def stiffness(theta, shift):
        return b.T @ ((grid.w * np.cos(b @ theta - shift))[:, None] * b)

    def settle(start, load, shift):
        theta = start.copy()
        for _ in range(25):
            mismatch = load * p - b.T @ (grid.w * np.sin(b @ theta - shift))
            update = np.linalg.solve(stiffness(theta, shift), mismatch)
            theta += update
            if np.abs(b @ (theta - start)).max() > 0.04:
                return None
            if np.abs(update).max() < 1e-9:
                return theta
        return None

    def negative(theta):
        return np.sum(np.linalg.eigvalsh(stiffness(theta, grid.shift)) < 0)

    theta = np.zeros(len(p))
    for share in np.linspace(0, 1, 200 if grid.shift.any() else 1):
        theta = settle(theta, 0.0, share * grid.shift)
    structural, load = negative(theta), 0.0
    step = 0.02 / np.abs(b @ np.linalg.solve(stiffness(theta, grid.shift), p)).max()
    while step > 1e-9 * load:
        following = settle(theta, load + step, grid.shift)
        if following is None or negative(following) != structural:
            step /= 2
        else:
            theta, load = following, load + step
    return 1 / load


def random_grid(seed, *, most=14, spread=1.0):
    """A connected graph with loops, bridges and parallel edges, and couplings within exp(±spread)."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, most + 1))
    edges = list(nx.random_labeled_tree(n, seed=seed).edges)
    edges += [tuple(rng.choice(n, 2, replace=False).tolist()) for _ in range(rng.integers(0, n + 2))]
    p = rng.normal(size=n)
    return graph(p - p.mean(), [(a, b, np.exp(rng.uniform(-spread, spread))) for a, b in edges])
