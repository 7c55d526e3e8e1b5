import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

import gridsync as gs
from gridsync.studies.dynamics import basin as study
from tests.support import GRIDS, case, cli, cli_json, graph

FATES = ["returned", "locked_elsewhere", "drifting", "collapsed", "undecided", "failed"]
WSCC = GRIDS / "wscc9"


def test_mencks_model_has_the_published_basin():
    """0.152 ± 0.004, from bSTAB and pyBasin."""
    row = gs.basin(
        gs.load(GRIDS / "two_node"), bus="generator", samples=20_000, horizon=110, jobs=1
    ).table.iloc[0]
    assert row.basin_stability == pytest.approx(0.152, abs=0.004)
    assert row.returned + row.drifting == 20_000


def test_an_infinite_bus_gives_the_same_pendulum():
    pendulum = graph([0.5, -0.5], [(0, 1)], inertia=[1, math.inf])
    table = gs.basin(pendulum, samples=3000, jobs=1).table
    assert list(table.bus) == list(pendulum.buses.id[:1])
    assert table.basin_low[0] < 0.152 < table.basin_high[0]


@pytest.mark.parametrize("count", [0, 1, 37, 200])
def test_the_interval_is_wilsons(count):
    expected = binomtest(count, 200).proportion_ci(method="wilson")
    assert study.wilson(np.array(count), 200) == pytest.approx(expected)


def test_the_table_depends_on_the_seed_but_not_on_chunks_or_other_buses(monkeypatch, tmp_path):
    grid = gs.load(GRIDS / "five_node")
    options = {"samples": 130, "max_frequency": 3.0, "horizon": 120.0, "jobs": 1}
    whole = gs.basin(grid, **options).table
    assert whole.basin_stability.is_monotonic_increasing
    assert not whole.equals(gs.basin(grid, seed=1, **options).table)
    for _ in range(2):
        pd.testing.assert_frame_equal(gs.basin(grid, checkpoint=tmp_path, **options).table, whole)
    with pytest.raises(gs.InputError, match="checkpoint"):
        gs.basin(grid, checkpoint=tmp_path, seed=1, **options)
    monkeypatch.setattr(study, "_BLOCK", 7)
    part = gs.basin(grid, bus=[4, "2"], **options).table.set_index("bus")
    pd.testing.assert_frame_equal(part, whole.set_index("bus").loc[part.index])


def test_undecided_trajectories_are_reported_and_widen_the_interval():
    result = gs.basin(gs.load(GRIDS / "two_node"), bus="generator", samples=100, horizon=5, jobs=1)
    row = result.table.iloc[0]
    assert (row.undecided, row.drifting) == (100 - row.returned, 0)
    assert row.basin_low < 0.152 < row.basin_high == 1
    assert f"{row.undecided} trajectories" in result.warnings[-1]


@pytest.mark.parametrize(("name", "buses"), [("case39", [29, 37]), ("case300", [7])])
def test_imported_grids_work_with_estimated_machines(name, buses):
    result = gs.basin(case(name), bus=buses, samples=4, max_frequency=2.0, horizon=60, jobs=1)
    assert result.to_dict()["estimated"]
    assert (result.table[FATES].sum(axis=1) == 4).all()
    assert result.table.returned.all()
    assert not result.table[["undecided", "failed"]].any(axis=None)


def test_one_inertia_for_all_buses_disturbs_them_all():
    result = gs.basin(case("case9"), inertia=20, damping=10, samples=8, jobs=1)
    assert sorted(result.table.bus) == list(range(9))
    assert result.horizon_s >= 25 * 20 / 10


def test_other_islands_change_nothing():
    alone = graph([0.25, -0.25], [(0, 1, 0.5)])
    beside = graph([0.25, -0.25, 0.1, -0.1, 0], [(0, 1, 0.5), (2, 3, 0.4)])
    tables = [gs.basin(grid, bus=[0], samples=60, jobs=1).table for grid in (alone, beside)]
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"samples": 0}, "samples is 0"),
        ({"samples": 10**9}, "past the limit"),
        ({"seed": -1}, "seed is -1"),
        ({"max_frequency": math.nan}, "max_frequency"),
        ({"frequency_limit": 0}, "frequency_limit"),
        ({"horizon": 1e12}, "past the limit"),
        ({"bus": []}, "empty"),
        ({"bus": [99]}, "no bus 99"),
        ({"bus": 4}, "Bus 4 has no inertia.*These can: 0, 1, 2"),
        ({"inertia": 0, "damping": 1}, "finite inertia"),
        ({"inertia": 1, "damping": 0}, "Nothing damps"),
        ({"machines": WSCC / "machines.csv"}, "Give d_pu"),
        ({"coupling": 0.01}, "no operating state"),
        ({"job": 1}, "Did you mean jobs"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(gs.InputError, match=words):
        gs.basin(case("case9"), **options)


def test_the_command_gives_the_functions_table():
    arguments = "basin", GRIDS / "two_node", "--samples", 50, "--max-frequency", 2, "--seed", 3, "--jobs", 1
    expected = gs.basin(gs.load(GRIDS / "two_node"), samples=50, max_frequency=2, seed=3, jobs=1)
    assert cli_json(*arguments) == expected.to_dict()
    assert "at bus consumer" in cli(*arguments, "--bus", "consumer").stdout
    assert cli(*arguments, "--bus", "nobody").exit_code == 2


def test_the_figure_shows_each_interval():
    result = gs.basin(gs.load(GRIDS / "five_node"), samples=10, max_frequency=2, jobs=1)
    panel = gs.plot_basin(result).axes[-1]
    ends = np.array(panel.collections[0].get_segments())[:, :, 1]
    assert ends == pytest.approx(100 * result.table[["basin_low", "basin_high"]].to_numpy())
    with pytest.raises(gs.InputError, match=r"gridsync\.cct"):
        gs.plot_cct(result)
