"""The lemmas and theorems of Schröder, Timme and Witthaut, against dense algebra and finite differences."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridsync as gs
from gridsync.sync.network import prepare, solve
from tests import dense
from tests.support import case, graph

seeds, above = st.integers(0, 10**6), st.floats(1.01, 20)


def state(seed, factor):
    grid = dense.random_grid(seed)
    coupling = factor * gs.critical_coupling(grid).k_c2
    solution = solve(prepare(grid), couplings=[coupling, coupling * (1 + 1e-5), coupling * (1 - 1e-5)])
    return grid, coupling, solution


@given(seeds, above)
def test_the_state_solves_the_flow_equations(seed, factor):
    grid, coupling, solution = state(seed, factor)
    b = dense.incidence(grid)
    assert b.T @ (coupling * grid.w * np.sin(b @ solution.theta(coupling))) == pytest.approx(grid.p, abs=1e-9)


@given(seeds, above)
def test_lemma_1_r_uni_is_the_trace(seed, factor):
    grid, coupling, solution = state(seed, factor)
    eigenvalues = np.linalg.eigvalsh(dense.jacobian(grid, solution.delta(coupling), coupling))
    measures = solution.measures(coupling)
    assert measures.r_uni == pytest.approx(-eigenvalues.sum() / (coupling * 2 * grid.w.sum()), rel=1e-10)
    assert measures.lambda_2 == pytest.approx(eigenvalues[-2], rel=1e-8)


@given(seeds, above)
def test_lemma_2_gives_the_slope(seed, factor):
    grid, coupling, solution = state(seed, factor)
    values, vectors = np.linalg.eigh(dense.jacobian(grid, solution.delta(coupling), coupling))
    spectral = ((grid.p @ vectors[:, :-1]) ** 2 / -values[:-1]).sum() / (coupling**2 * grid.w.sum())
    up, down = (solution.measures(coupling * (1 + step)).r_uni for step in (1e-5, -1e-5))
    assert solution.measures(coupling).dr_dk == pytest.approx(spectral, rel=1e-9)
    assert solution.measures(coupling).dr_dk == pytest.approx((up - down) / (2e-5 * coupling), rel=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_theorem_1_the_slope_diverges_as_an_inverse_square_root(seed):
    grid = dense.random_grid(seed)
    far, near = gs.critical_coupling(grid).k_c2 * (1 + np.array([1e-5, 1e-7]))
    solution = solve(prepare(grid), couplings=[far, near])
    assert solution.measures(near).dr_dk / solution.measures(far).dr_dk == pytest.approx(10, rel=0.1)
    assert solution.measures(far).lambda_2 / solution.measures(near).lambda_2 == pytest.approx(10, rel=0.1)


@given(seeds)
def test_theorem_2_r_uni_is_positive_and_rises(seed):
    result = gs.analyze(dense.random_grid(seed))
    curve = result.curve
    assert (curve.r_uni > -1e-12).all()
    assert (np.diff(curve.coupling) < 0).all()
    assert (np.diff(curve.r_uni) < 0).all()
    assert (curve.coupling.iloc[-1], curve.lambda_2.iloc[-1]) == (result.k_c2, 0)


def test_two_nodes_have_a_closed_form_for_everything():
    result = gs.analyze(graph([0.6, -0.6], [(0, 1)]), coupling=2.0)
    root = np.sqrt(1 - 0.3**2)
    assert (result.r_uni, result.lambda_2, result.dr_dk) == pytest.approx(
        (root, -4 * root, 0.6**2 / 8 / root)
    )
    assert result.curve.r_uni.to_numpy() == pytest.approx(
        np.sqrt(1 - (0.6 / result.curve.coupling) ** 2), abs=1e-12
    )


def test_sparse_modes_pass_over_structural_ones():
    grid = case("case300")
    result = gs.analyze(grid, modes=8)
    matrix = dense.jacobian(grid, np.radians(result.branch.angle_degree.to_numpy()))
    values = np.linalg.eigvalsh(matrix)[::-1]
    assert values[0] > 0
    assert result.spectrum.eigenvalue.to_numpy() == pytest.approx(values[2:10], rel=1e-8)
    vectors = result.mode_shapes.to_numpy()
    assert matrix @ vectors == pytest.approx(vectors * values[2:10], abs=1e-6)
    assert result.lambda_2 == pytest.approx(values[2], rel=1e-8)


def test_sparse_modes_find_the_pairs_of_a_ring():
    result = gs.analyze(graph(np.zeros(400), nx.cycle_graph(400).edges))
    exact = 2 * np.cos(2 * np.pi * np.array([1, 1, 2, 2, 3, 3]) / 400) - 2
    assert result.spectrum.eigenvalue.to_numpy() == pytest.approx(exact, rel=1e-8)
    assert result.lambda_2 == pytest.approx(exact[0], rel=1e-8)


def test_lambda_2_is_found_next_to_a_structural_mode_that_goes_soft():
    # The first edge is a series capacitor at its limit, and the path behind it holds lambda_2.
    grid = graph([1, 0, 0, 0, -1], [(0, 1, -1.0), (1, 2, 3.0), (2, 3, 4.0), (3, 4, 5.0)])
    result = gs.analyze(replace(grid, kind="pandapower"), coupling=1 + 1e-9)
    values = np.linalg.eigvalsh(dense.jacobian(grid, np.radians(result.branch.angle_degree.to_numpy())))
    assert result.lambda_2 == pytest.approx(values[-3], rel=1e-6)
    assert np.isnan(result.curve.lambda_2.iloc[-1])
