"""K_c2 against closed forms, outside values, a plain continuation, and its invariances."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridsync as gs
from gridsync.base import compiled
from gridsync.sparse import elimination
from gridsync.sync import continuation
from gridsync.sync.network import prepare, solve
from tests import dense
from tests.support import graph

seeds = st.integers(0, 10**6)


def k_c2(grid):
    return gs.critical_coupling(grid).k_c2


def with_structural_modes(grid, w):
    """The same graph as an electrical grid, in which negative couplings are no instability."""
    return replace(grid, kind="pandapower", w=np.array(w, dtype=float))


@pytest.mark.parametrize("p", [1e-9, 0.3, 1.0, 250.0])
def test_two_nodes(p):
    assert k_c2(graph([p, -p], [(0, 1)])) == pytest.approx(p, rel=1e-12)


def test_triangle():
    # The flow is sin 2x + sin x, which peaks where 4 cos² x + cos x = 2.
    x = np.arccos((np.sqrt(33) - 1) / 8)
    exact = 1 / (np.sin(2 * x) + np.sin(x))
    assert exact == pytest.approx(0.5681261, rel=1e-7)
    assert k_c2(graph([1, -1, 0], [(0, 1), (1, 2), (2, 0)])) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("n", [4, 6, 20])
def test_alternating_ring_loses_all_its_modes_at_once(n):
    assert k_c2(graph([1, -1] * (n // 2), nx.cycle_graph(n).edges)) == pytest.approx(0.5, rel=1e-8)


def test_tree_is_limited_by_its_most_loaded_bridge():
    limit = gs.critical_coupling(graph([3, -1, -2], [(0, 1, 2.0), (1, 2, 0.5)]))
    assert (limit.k_c2, limit.critical_branch) == (4.0, "edge:2")
    assert np.isnan(limit.k_c2_meshed)


def test_meshed_limit_leaves_bridges_aside():
    limit = gs.critical_coupling(graph([0, -1, 0, 1], [(0, 1), (1, 2), (2, 0), (0, 3, 0.5)]))
    assert (limit.k_c2, limit.k_c2_meshed) == pytest.approx((2.0, 0.5681261), rel=1e-6)


def test_shifted_parallel_branches_add_as_phasors():
    grid = replace(graph([1, -1], [(0, 1, 2.0), (0, 1, 3.0)]), shift=np.array([0.0, 0.6]))
    assert k_c2(grid) == pytest.approx(1 / abs(2 + 3 * np.exp(0.6j)), rel=1e-12)


@given(seeds, st.sampled_from([0.0, 1.0, 4.0]))
def test_random_graphs_agree_with_a_plain_continuation(seed, spread):
    grid = dense.random_grid(seed, spread=spread)
    assert k_c2(grid) == pytest.approx(dense.critical_coupling(grid), rel=1e-6)


@pytest.mark.parametrize("seed", range(15))
def test_phase_shifters_agree_with_a_plain_continuation(seed):
    grid = dense.random_grid(seed)
    grid = replace(grid, shift=np.random.default_rng(seed).uniform(-0.4, 0.4, grid.n_edges))
    assert k_c2(grid) == pytest.approx(dense.critical_coupling(grid), rel=1e-6)


@pytest.mark.parametrize("seed", range(15))
def test_negative_reactances_agree_with_a_plain_continuation(seed):
    grid = dense.random_grid(seed)
    grid = with_structural_modes(
        grid, grid.w * np.where(np.arange(grid.n_edges) == seed % grid.n_edges, -2.7, 1)
    )
    assert k_c2(grid) == pytest.approx(dense.critical_coupling(grid), rel=1e-6)
    positive = np.linalg.eigvalsh(dense.jacobian(grid, np.zeros(grid.n_edges))) > 1e-9
    assert prepare(grid).structural_modes == positive.sum()


def test_a_vanishing_pivot_in_a_regular_matrix_is_survived():
    # The couplings at node 4 sum to zero, and its low degree puts it first in the order.
    grid = graph([1, -1, 0.5, -0.5, 0], [*nx.complete_graph(4).edges, (1, 4), (2, 4)])
    grid = with_structural_modes(grid, np.where(grid.head == 4, np.where(grid.tail == 1, 2.0, -2.0), 1.0))
    assert k_c2(grid) == pytest.approx(dense.critical_coupling(grid), rel=1e-6)


def test_cancelling_couplings_are_a_failure_and_no_instability():
    with pytest.raises(gs.SolverError, match=r"edge:1.*cancel"):
        k_c2(graph([1, -1], [(0, 1, 1.0), (0, 1, -1.0)]))


def test_a_breaking_of_symmetry_comes_before_the_fold():
    # Nodes 0 and 1 hang alike between 2 and 3. Once cos δ₀₂ + cos δ₀₃ turns negative they part, while the
    # strong path over 4 and 5 would still carry more.
    edges = [
        (0, 2),
        (0, 3),
        (1, 2),
        (1, 3),
        (2, 4, 50),
        (4, 5, 50),
        (5, 3, 50),
        (2, 6, 50),
        (6, 7, 50),
        (7, 3, 50),
    ]
    grid = graph([0, 0, 1, -1, 0, 0, 0, 0], edges)
    solution = solve(prepare(grid))
    # Both weak paths reach 90° on each edge when the ends are 180° apart, and the strong ones carry sin 60°.
    assert solution.k_c2 == pytest.approx(1 / (2 + 100 * np.sin(np.pi / 3)), rel=1e-6)
    assert solution.limits.ending[solution.critical_block] == continuation.BRANCH_POINT


@pytest.mark.parametrize("gap", [0.0, 1e-9, 1e-6, 1e-4, 1e-2])
def test_the_nearer_of_two_close_folds_is_found(gap):
    # Two loads hang on two branches each from a strong pair of nodes, so each folds at its own load.
    edges = [(0, 1, 1e9), (0, 2), (1, 2), (0, 3), (1, 3)]
    assert k_c2(graph([2 + gap, 0, -1, -1 - gap], edges)) == pytest.approx((1 + gap) / 2, rel=1e-7)


@given(seeds)
def test_order_and_direction_do_not_matter(seed):
    grid, rng = dense.random_grid(seed), np.random.default_rng(seed)
    grid = replace(grid, shift=rng.uniform(-0.2, 0.2, grid.n_edges))
    node, flip = rng.permutation(grid.n_nodes), rng.random(grid.n_edges) < 0.5
    other = replace(
        grid,
        p=grid.p[np.argsort(node)],
        tail=node[np.where(flip, grid.head, grid.tail)],
        head=node[np.where(flip, grid.tail, grid.head)],
        shift=np.where(flip, -grid.shift, grid.shift),
    )
    first, second = gs.critical_coupling(grid), gs.critical_coupling(other)
    assert second.k_c2 == pytest.approx(first.k_c2, rel=1e-8)
    assert second.critical_branch == first.critical_branch


@given(seeds)
def test_vector_groups_and_whole_turns_change_nothing(seed):
    grid, rng = dense.random_grid(seed), np.random.default_rng(seed)
    level = rng.choice([0, 30, 150, 330], grid.n_nodes)
    degrees = level[grid.tail] - level[grid.head] + 360 * rng.integers(-1, 2, grid.n_edges)
    assert k_c2(replace(grid, shift=np.radians(degrees))) == pytest.approx(k_c2(grid), rel=1e-8)


def test_interpreted_and_compiled_kernels_give_the_same_bits(monkeypatch):
    grid = dense.random_grid(7)

    def answers():
        solution = solve(prepare(grid), couplings=[50.0])
        return solution.k_c2, solution.measures(50.0)

    monkeypatch.setattr(compiled, "_allowance", 100.0)
    monkeypatch.setattr(compiled, "_is_on_disk", lambda _: False)
    interpreted = answers()
    assert 0 < compiled._allowance < 100
    compiled.prefer_compiled()
    assert answers() == interpreted


def test_a_graph_too_dense_for_lists_of_joins():
    # One node against all others of a complete graph: n − 1 equal edges carry its power.
    n = elimination.LONGEST_LISTED + 10
    network = prepare(graph([n - 1] + [-1] * (n - 1), nx.complete_graph(n).edges))
    assert len(network.laplacian.pattern.join) == 0
    assert solve(network).k_c2 == pytest.approx(1, rel=1e-8)
