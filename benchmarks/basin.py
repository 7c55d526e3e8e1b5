"""A basin trajectory beside scipy's solve_ivp, on a random graph of 100 nodes and 140 edges.

Run it as: python benchmarks/basin.py [COMPARED]
"""

import itertools
import sys

import networkx as nx
import numpy as np
from harness import Comparison, show, timed
from scipy.integrate import solve_ivp

import gridsync as gs
from gridsync.studies.dynamics.basin import displacements
from gridsync.studies.dynamics.swing_model import swing_model
from gridsync.swing.basin import Fate, ensemble_of, follow
from gridsync.sync.network import wrapped

NODES, EDGES, COUPLING, DAMPING = 100, 140, 9.0, 0.1
MAX_FREQUENCY, HORIZON, SAMPLES = 15.0, 500.0, 20


def random_grid() -> gs.Grid:
    graphs = (nx.gnm_random_graph(NODES, EDGES, seed=seed) for seed in itertools.count())
    graph = next(filter(nx.is_connected, graphs))
    p = np.random.default_rng(0).permutation([1.0, -1.0] * (NODES // 2))
    nx.set_node_attributes(graph, dict(enumerate(p)), "p")
    nx.set_edge_attributes(graph, COUPLING, "coupling")
    return gs.from_networkx(graph)


def returns(grid: gs.Grid, rest: np.ndarray, node: int, angle: float, speed: float) -> bool:
    """The peer: RK45 at 1e-6 to the horizon, and a look at where it ended."""
    tail, head, p = grid.tail, grid.head, grid.p

    def slope(_, state):
        theta, omega = state[:NODES], state[NODES:]
        flow = COUPLING * np.sin(theta[tail] - theta[head])
        force = p - np.bincount(tail, flow, NODES) + np.bincount(head, flow, NODES)
        return np.concatenate([omega, force - DAMPING * omega])

    start = np.concatenate([rest, np.zeros(NODES)])
    start[[node, NODES + node]] += angle, speed
    end = solve_ivp(slope, (0, HORIZON), start, rtol=1e-6, atol=1e-6, t_eval=[HORIZON]).y[:, -1]
    moved = end[:NODES] - rest
    return bool(max(np.abs(wrapped(moved[tail] - moved[head])).max(), np.abs(end[NODES:]).max()) < 0.01)


def compare(compared: int = 200) -> list[Comparison]:
    """Our time is that of the whole `basin` call. The peer follows `compared` of its trajectories."""
    grid = random_grid()
    options = {"max_frequency": MAX_FREQUENCY, "horizon": HORIZON, "jobs": 1}
    gs.basin(grid, bus=0, samples=1, **options)
    ours_s, _ = timed(lambda: gs.basin(grid, samples=SAMPLES, **options), repeats=2)

    model, each = swing_model(grid).model, max(1, compared // NODES)
    node = np.repeat(np.arange(NODES), each)
    drawn = np.concatenate([displacements(0, one, 0, each) for one in range(NODES)])
    angle, speed = (drawn * (np.pi, MAX_FREQUENCY)).T
    ours = follow(ensemble_of(model), node, angle, speed, horizon=HORIZON, frequency_limit=MAX_FREQUENCY)
    starts = list(zip(node, angle, speed, strict=True))
    peer_s, theirs = timed(lambda: [returns(grid, model.angle, *start) for start in starts], repeats=1)
    same = int(((ours.fate == Fate.RETURNED) == theirs).sum())
    return [
        Comparison(
            job=f"a basin trajectory, {NODES} nodes",
            peer="scipy solve_ivp, RK45 at 1e-6",
            ours_s=ours_s / (NODES * SAMPLES),
            peer_s=peer_s / len(node),
            target=150,
            agreement=f"{same} of {len(node)} verdicts the same; {len(node) - sum(theirs)} do not return",
            agrees=same >= 0.99 * len(node),
        )
    ]


if __name__ == "__main__":
    sys.exit(not show(compare(*map(int, sys.argv[1:]))))
