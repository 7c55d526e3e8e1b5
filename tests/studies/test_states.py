from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import gridsync as gs
from gridsync.sync.network import wrapped
from tests.dense import incidence, jacobian, random_grid
from tests.support import GRIDS, case, cli, cli_json, graph


def ring(n, first=0):
    return [(first + at, first + (at + 1) % n) for at in range(n)]


def test_the_ring_of_ten_gives_the_papers_values():
    found = cli_json("states", GRIDS / "ring10")
    assert found["exhaustive"]
    assert sorted(row["winding"] for row in found["rows"]) == [[m] for m in range(-4, 6)]
    for row in found["rows"]:
        (m,) = row["winding"]
        cos = np.cos(2 * np.pi * m / 10)
        assert row["stable"] == (abs(m) <= 2)
        assert row["operating"] == (m == 0)
        assert [row["r_uni"], row["r_link"], row["r_mf"]] == pytest.approx([cos, 1, float(m == 0)], abs=1e-12)
        assert row["lambda_2"] == pytest.approx(max(-2 * cos * (1 - np.cos(np.pi * np.arange(1, 10) / 5))))


def test_a_positive_winding_rises_along_the_loop():
    result = gs.states(GRIDS / "ring10")
    state = result.table.state[result.table.wound_loops == "1: +1"].item()
    assert wrapped(np.diff(result.theta.loc[state, result.loops.nodes[0]])) == pytest.approx(np.pi / 5)


def test_a_state_on_the_edge_of_stability_is_not_stable():
    rows = gs.states(graph([0] * 8, ring(8))).table.query("abs(r_uni) < 1e-9")
    assert rows.stable.tolist() == [False, False]
    assert rows.lambda_2.tolist() == [0, 0]


def test_the_states_of_islands_and_parallel_edges_multiply():
    result = gs.states(graph([0] * 14, [*ring(5), *ring(5), *ring(9, 5)]))
    assert result.loops.length.tolist() == [9, 5]
    assert (result.tried, result.exhaustive, result.table.stable.sum()) == (9 * 5, True, 5 * 3)


def test_an_unstable_state_of_a_large_graph_has_its_largest_eigenvalue():
    edges = [*ring(3), *((at, at + 1) for at in range(2, 320))]
    grid = graph([0] * 321, edges)
    result = gs.states(grid)
    assert result.table.stable.tolist() == [True, False, False]
    theta = result.theta.loc[2].to_numpy()
    expected = np.linalg.eigvalsh(jacobian(grid, theta[grid.tail] - theta[grid.head]))[-1]
    assert result.table.lambda_2[1] == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_a_planted_state_with_small_angles_is_found(seed):
    rng = np.random.default_rng(seed)
    edges = [(a, b, rng.uniform(0.2, 5)) for a, b in [*ring(14), (0, 1), (1, 13), (2, 12)]]
    grid = graph([0] * 14, edges)
    grid = replace(grid, shift=rng.uniform(-0.05, 0.05, grid.n_edges))
    delta = np.full(1, np.pi)
    while np.abs(delta).max() > np.radians(88):
        theta = np.r_[0, 0, np.linspace(0, 2 * np.pi * rng.integers(-2, 3), 11), 0] + rng.normal(0, 0.35, 14)
        delta = wrapped(theta[grid.tail] - theta[grid.head] - grid.shift)
    result = gs.states(replace(grid, p=incidence(grid).T @ (grid.w * np.sin(delta))), tries=200)
    distance = np.abs(wrapped(result.theta.to_numpy() - theta + theta[0])).max(axis=1)
    assert result.exhaustive
    assert distance.min() < 1e-7
    assert result.table.stable[distance.argmin()]


@pytest.mark.parametrize("seed", range(4))
def test_every_row_is_a_steady_state_with_the_right_spectrum(seed):
    grid = random_grid(seed)
    result = gs.states(grid, coupling=6, tries=30)
    assert result.table.operating[0]
    for row, theta in zip(result.table.itertuples(), result.theta.to_numpy(), strict=True):
        delta = theta[grid.tail] - theta[grid.head]
        assert 6 * incidence(grid).T @ (grid.w * np.sin(delta)) == pytest.approx(grid.p, abs=1e-8)
        values = np.linalg.eigvalsh(jacobian(grid, delta, 6))
        assert row.lambda_2 == pytest.approx(np.delete(values, np.abs(values).argmin()).max(), rel=1e-5)
        assert row.stable == (row.lambda_2 < 0)


def test_the_loops_of_a_lattice_are_its_squares():
    lattice = nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 6))
    result = gs.states(graph([0] * 30, lattice.edges), tries=45)
    assert result.loops.length.tolist() == [4] * 20
    assert (result.tried, result.exhaustive, result.depth) == (45, False, 1)
    assert "stopped at 45" in result.warnings[0]


def test_a_real_grid_lists_its_operating_state_first():
    grid = case("case118", "ac")
    row, analysis = gs.states(grid, tries=20).table.iloc[0], gs.analyze(grid)
    assert row.operating
    assert not any(row.winding)
    assert [row.r_uni, row.lambda_2] == pytest.approx([analysis.r_uni, analysis.lambda_2])


def test_below_the_limit_of_a_tree_there_is_no_state(tmp_path):
    done = cli("states", GRIDS / "chain8", "--coupling", 0.9, "--out", tmp_path / "none.xlsx")
    assert done.exit_code == 0
    assert "no locked state found" in done.stdout


@pytest.mark.parametrize("options", [{"coupling": 0}, {"tries": 0}, {"tries": 10**9}, {"unit_weights": None}])
def test_bad_options_are_refused(options):
    with pytest.raises(gs.InputError, match=next(iter(options))):
        gs.states(GRIDS / "ring10", **options)
