import pickle
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import gridsync as gs
from gridsync.runner.job import pack
from gridsync.studies.oscillators.sweep_runs import Study, _integrate
from gridsync.sync.network import prepare
from tests.support import GRIDS, cli, cli_json, graph

PAIR = graph([1, -1], [(0, 1)])


def test_a_pair_follows_its_closed_forms():
    result = gs.sweep(PAIR, jobs=1)
    rows, k = result.table, result.table.coupling.to_numpy()
    slip = np.sqrt(np.maximum(1 - k**2, 0))
    r_uni = np.sqrt(1 - 1 / np.maximum(k, 1) ** 2)
    assert (len(k), k[0], k[-1]) == (50, 0, 2)
    assert rows.settled.all()
    assert not result.warnings
    assert rows.locked.tolist() == (k > 1).tolist()
    assert rows.clusters.tolist() == np.where(k > 1, 1, 2).tolist()
    assert rows.r_uni.to_numpy() == pytest.approx(r_uni, abs=1e-3)
    assert rows.r_kuramoto.to_numpy() == pytest.approx(np.sqrt((1 + r_uni) / 2), abs=1e-3)
    assert rows.r_link.to_numpy() == pytest.approx(np.minimum(k / (1 + slip), 1), abs=1e-3)
    assert rows.r_net.to_numpy() == pytest.approx(1.0 * (k > 1), abs=1e-3)
    assert rows.r_mf[0] == pytest.approx(2 / np.pi, abs=1e-3)
    frequency = result.nodes.pivot(index="coupling", columns="node", values="frequency")
    assert frequency.loc[k, "0"].to_numpy() == pytest.approx(slip, abs=1e-3)
    assert result.k_c1 == result.k_c2 == 1
    assert result.k_c1_resolution < 0.002


def test_the_limit_itself_is_locked():
    row = gs.sweep(PAIR, couplings=[1]).table.iloc[0]
    assert row.locked
    assert row.r_uni == pytest.approx(0, abs=1e-4)


def test_a_large_complete_graph_begins_to_lock_where_mean_field_theory_says():
    n = 100
    grid = graph(norm.ppf((np.arange(n) + 0.5) / n), [(a, b, 1 / n) for a, b in combinations(range(n), 2)])
    result = gs.sweep(grid, couplings=[0.8, 2.4], max_error=0.01, effort=0.2, jobs=1)
    assert result.k_c1 == pytest.approx(2 / (np.pi * norm.pdf(0)), rel=0.04)
    rows = pd.concat([result.table, result.probes])
    assert rows.r_uni.to_numpy() == pytest.approx((n * rows.r_kuramoto.to_numpy() ** 2 - 1) / (n - 1))


def test_the_random_graph_shows_what_the_paper_claims():
    result = gs.sweep(GRIDS / "random10", couplings="0:1.5:7", effort=0.3, jobs=1)
    below, above = result.table.query("coupling < 1"), result.table.query("coupling >= 1")
    assert result.k_c2 == pytest.approx(1, abs=1e-7)
    assert below.r_net.max() < 0.02
    assert above.r_net.min() > 0.8
    assert above.r_link.to_numpy() == pytest.approx(1)
    assert above.r_uni.is_monotonic_increasing
    assert below.r_mf.min() > 0.25
    assert result.transitions.coupling.iloc[[0, -1]].tolist() == [result.k_c1, result.k_c2]
    assert result.transitions.cluster_size.iloc[[0, -1]].tolist() == [2, 10]
    for k in (result.k_c1, result.transitions.coupling.iloc[-2]):
        sides = [
            gs.sweep(result.grid, couplings=[k * share]).table.r_uni[0] for share in (0.985, 0.995, 1.005)
        ]
        assert sides[2] - sides[1] > max(3 * (sides[1] - sides[0]), 0.003)
    # The slope diverges at K_c2 like that of a square root.
    at, near, far = gs.sweep(result.grid, couplings=[1, 1 + 1e-5, 1 + 4e-5]).table.r_uni
    assert far - at == pytest.approx(2 * (near - at), rel=0.1)


def test_r_mf_falls_on_the_chain_while_r_uni_rises():
    rows = pd.DataFrame(cli_json("sweep", GRIDS / "chain8", "--couplings", "1.05:1.27:12")["rows"])
    delta = np.arcsin(1 / rows.coupling.to_numpy())
    assert rows.r_uni.to_numpy() == pytest.approx(np.cos(delta))
    assert rows.r_mf.to_numpy() == pytest.approx(np.abs(np.sin(3.5 * delta)) / (7 * np.tan(delta / 2)))
    assert (np.diff(rows.r_mf) < 0).all()


def test_each_growth_is_bracketed_on_islands():
    grid = graph([0.33, -0.33, 1, -1], [(0, 1), (2, 3)])
    result = gs.sweep(grid, couplings="0:1.2:4", jobs=1)
    steps = result.transitions
    assert steps.joined.tolist() == [["1"], ["3"]]
    assert steps.coupling.to_numpy() == pytest.approx([0.33, 1], rel=0.002)
    assert (steps.coupling - steps.resolution <= [0.33, 1]).all()
    assert result.table.clusters.tolist() == [4, 3, 3, 2]
    assert "2 islands" in result.warnings[0]


def test_nodes_of_one_frequency_are_no_onset():
    """Nodes 1 and 2 lock at almost no coupling. The outer two stay apart until K_c2 = 1."""
    grid = graph([1, 1e-4, -1e-4, -1], [(0, 1), (1, 2, 1e3), (2, 3)])
    result = gs.sweep(grid, couplings=[0, 0.5, 1.5], jobs=1, effort=0.2)
    assert result.table.clusters.tolist() == [4, 3, 1]
    assert result.k_c1 > 0.9


def test_a_row_says_when_it_did_not_settle():
    result = gs.sweep(GRIDS / "random10", couplings=[0.2], max_error=1e-9, effort=0.05)
    assert not result.table.settled[0]
    assert result.table.error[0] > 1e-9
    assert "did not settle at 1 of 1" in result.warnings[0]
    assert np.isnan(result.k_c1)


def test_locking_below_the_limit_is_reported():
    """A repelling pair has no operating state, and locks more than a quarter turn apart from K = 1."""
    result = gs.sweep(graph([1, -1], [(0, 1, -1)]), couplings=[2])
    assert result.k_c2 == np.inf
    assert result.table.locked[0]
    assert result.table.r_uni[0] == pytest.approx(-np.sqrt(0.75))
    assert "locked in another state" in result.warnings[0]


def test_identical_oscillators_are_always_locked():
    result = gs.sweep(GRIDS / "ring10")
    assert result.table.locked.all()
    assert result.table.r_uni.to_numpy() == pytest.approx(1)
    assert result.k_c1 == result.k_c2 == 0


def test_structural_modes_are_never_a_loss_of_synchrony():
    grid = replace(graph([1, 0, -1], [(0, 1, 1), (1, 2, -2)]), kind="pandapower")
    result = gs.sweep(grid)
    assert result.table.locked.all()
    assert result.table.coupling.min() > result.k_c2 == 1
    assert "structural mode" in result.warnings[0]
    with pytest.raises(gs.InputError, match="above its K_c2 of 1,"):
        gs.sweep(grid, couplings=[0.5, 2])


def test_rows_do_not_depend_on_the_process_or_a_checkpoint(tmp_path):
    study = Study(prepare(gs.load(GRIDS / "random10")), True, 1e-3, 0.05)
    assert _integrate(study, [0.3, 0.7])[1:] == _integrate(pickle.loads(pack(study)), [0.7])
    first, again = (gs.sweep(PAIR, couplings="0:2:4", checkpoint=tmp_path, jobs=1) for _ in range(2))
    assert first.to_dict() == again.to_dict()


def test_the_command_prints_and_writes(tmp_path):
    done = cli(
        "sweep", GRIDS / "chain8", "--couplings", "1:2:3", "--unit-weights", "--out", tmp_path / "a.xlsx"
    )
    assert "fully locked from K_c2 = 1" in done.stdout
    assert "1 for each branch" in done.stdout
    assert pd.read_excel(tmp_path / "a.xlsx").coupling.tolist() == [1, 1.5, 2]


@pytest.mark.parametrize(
    "text", ["0:1", "a:b:3", "0:1:1", "0:1:2.5", "-1:1:3", "0:inf:3", "0:1:1000000000000"]
)
def test_bad_couplings_are_refused(text):
    done = cli("sweep", GRIDS / "chain8", f"--couplings={text}")
    assert done.exit_code == 2
    assert "couplings" in done.stderr
