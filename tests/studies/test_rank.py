import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData
from scipy.stats import spearmanr

import gridsync as gs
from tests.support import GRIDS, assert_row_is_analysis, case, cli, cli_json, graph, net


@pytest.mark.parametrize("name", ["case39", "case118"])
def test_every_row_equals_an_analysis_of_the_edited_net(name):
    base, rng = net(name), np.random.default_rng(1)
    points = pd.DataFrame({"load:3": rng.uniform(0, 600, 8), "gen:4": rng.uniform(0, 900, 8)})
    points["scale"] = [0.5, 0.9, 1, 1, 1.2, 2, 4, 9]
    result = gs.rank(case(name), points, jobs=1)
    for row in result.table.itertuples():
        point = points.loc[row.point]
        moved = point["load:3"] - base.load.p_mw[3] - point["gen:4"] + base.gen.p_mw[4]
        edited = net(name)
        edited.load.loc[3, "p_mw"], edited.gen.loc[4, "p_mw"] = point["load:3"], point["gen:4"]
        edited.load.scaling = edited.gen.scaling = point.scale
        assert_row_is_analysis(row, edited)
        assert row.balancing_mw == pytest.approx(abs(point.scale * moved))
    assert result.table.status.iloc[0] == "unstable"
    assert result.table.margin.is_monotonic_increasing


def test_values_have_pandapowers_signs_and_scaling():
    user = net("case9")
    pp.create_storage(user, 4, 0, 100)
    pp.create_sgen(user, 6, 0, scaling=0.5)
    points = pd.DataFrame({"storage:0": [40], "sgen:0": [90], "bus:8": [-10]})
    row = next(gs.rank(gs.from_pandapower(user, power_flow="dc"), points).table.itertuples())
    user.storage.p_mw, user.sgen.p_mw = 40.0, 90.0
    user.load.loc[user.load.bus == 8, "p_mw"] = 10
    assert_row_is_analysis(row, user)


def test_generators_can_share_the_difference():
    row = next(
        gs.rank(case("case9"), pd.DataFrame({"load:0": [90 + 63]}), balance="generators").table.itertuples()
    )
    user = net("case9")
    user.load.loc[0, "p_mw"] += 63
    user.gen.p_mw *= 1 + 63 / 315
    assert_row_is_analysis(row, user)


def test_ties_on_a_bridge_are_broken_by_r_uni():
    grid = graph([0.9, -0.9, 0], [(0, 1), (1, 2, 5.0)])
    points = pd.DataFrame({"point": ["calm", "busy"], "bus:1": [-0.9, -0.1], "bus:2": [0, -0.8]})
    table = gs.rank(grid, points).table
    assert table.point.to_list() == ["busy", "calm"]
    assert (table.rank_margin.to_list(), table.rank_r_uni.to_list()) == ([1, 1], [1, 2])


@pytest.mark.parametrize(("by", "sign"), [("margin", 1), ("r_uni", 1), ("lambda_2", -1)])
def test_orders_and_their_agreement(by, sign):
    result = gs.rank(case("case39"), GRIDS / "case39" / "points.csv", by=by)
    table = result.table
    assert (sign * table[by]).is_monotonic_increasing
    assert result.agreement["margin_lambda_2"] == pytest.approx(
        spearmanr(table.margin, -table.lambda_2).statistic
    )
    assert result.critical_branches.points.sum() == 24
    assert sorted(result.times.dt.hour) == list(range(24))


def test_time_series_go_in_with_one_call():
    user, profile = net("case9"), pd.DataFrame({"a": [10.0, 100.0], "b": [50.0, 20.0]})
    ConstControl(user, "load", "p_mw", [2, 0], ["a", "b"], DFData(profile), scale_factor=2)
    expected = pd.DataFrame({"load:2": [20.0, 200.0], "load:0": [100.0, 40.0]})
    pd.testing.assert_frame_equal(gs.profile_points(user), expected)
    grid = gs.from_pandapower(user, power_flow="dc")
    series = {("load", "p_mw"): expected.set_axis([2, 0], axis=1), ("load", "q_mvar"): profile}
    for points in (None, series):
        pd.testing.assert_frame_equal(gs.rank(grid, points).table, gs.rank(grid, expected).table)


def test_simbench_profiles_are_relative_to_the_nets_values():
    pytest.importorskip("simbench")
    user = net("case9")
    user.load["profile"], user.gen["profile"] = "H0", "plant"
    time = ["01.01.2016 00:00", "01.01.2016 00:15"]
    user["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0_pload": [0.5, 1.0], "H0_qload": [1.0, 1.0]}),
        "powerplants": pd.DataFrame({"time": time, "plant": [0.5, 1.0]}),
        "renewables": pd.DataFrame({"time": time}),
    }
    table = gs.rank(gs.from_pandapower(user, power_flow="dc")).table
    assert table.point.to_list() == [pd.Timestamp("2016-01-01 00:15"), pd.Timestamp("2016-01-01 00:00")]
    assert table.k_c2.to_list() == pytest.approx([0.1277104, 0.1277104 / 2], rel=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("hour,load:9\n1,5\n", ["column load:9", "no generator or load"]),
        ("hour,load:1,scael\n1,5,1\n", ["column scael", "scale"]),
        ("hour,load:1\n1,5\n2,\n", ["row 3", "column load:1", "empty"]),
        ("hour,load:0,bus:4\n1,5,5\n", ["column load:0", "bus:4"]),
        ("hour,scale\n1,-1\n", ["row 2", "column scale"]),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, words):
    path = tmp_path / "points.csv"
    path.write_text(text)
    done = cli("rank", "case9", path, "--power-flow", "dc")
    assert done.exit_code == 2
    assert all(word in done.stderr for word in ["points.csv", *words]), done.stderr


def test_labels_stay_as_typed(tmp_path):
    path = tmp_path / "points.csv"
    path.write_text("label,scale\n007,1\nNA,2\n007,0\n")
    assert [row["point"] for row in cli_json("rank", "case9", path)["rows"]] == ["NA", "007", "007"]


def test_controllers_of_scaling_change_the_power():
    user, profile = net("case9"), DFData(pd.DataFrame({"a": [0.5, 2.0], "b": [50.0, 20.0]}))
    user.load.loc[1, "scaling"] = 0.8
    ConstControl(user, "load", "scaling", [0, 1], ["a", "a"], profile)
    ConstControl(user, "load", "p_mw", 0, "b", profile)
    for row in gs.rank(gs.from_pandapower(user, power_flow="dc"), jobs=1).table.itertuples():
        user.load.loc[[0, 1], "scaling"], user.load.loc[0, "p_mw"] = profile.df.loc[row.point]
        assert_row_is_analysis(row, user)


@pytest.mark.parametrize("key", ["bus", "load.scaling", ("line", "in_service")])
def test_series_that_cannot_be_used_are_refused(key):
    frame = pd.DataFrame({0: [1.0]})
    with pytest.raises(gs.InputError, match="cannot be used"):
        gs.profile_points({"load": frame, key: frame})


def test_points_on_an_island_without_a_slack_equal_the_edited_net():
    user = net("case9")
    user.ext_grid["in_service"] = False
    points = pd.DataFrame({"gen:0": [user.gen.p_mw[0], 20.0]})
    for row in gs.rank(gs.from_pandapower(user, power_flow="dc"), points, jobs=1).table.itertuples():
        user.gen.loc[0, "p_mw"] = points["gen:0"][row.point]
        assert_row_is_analysis(row, user)


@pytest.mark.parametrize(
    ("header", "meant"), [("Load 0", "load:0"), ("gen_1_p_mw", "gen:1"), ("scael", "scale")]
)
def test_a_misspelt_first_column_is_not_taken_for_the_labels(header, meant):
    with pytest.raises(gs.InputError, match=f"column {header}.*Did you mean {meant}"):
        gs.rank(case("case9"), pd.DataFrame({header: [1.0, 2.0], "load:1": [3.0, 4.0]}))


def test_a_plain_graphs_columns_go_by_the_names_of_its_nodes(tmp_path):
    pair = nx.Graph([("North", "South")])
    path = tmp_path / "points.csv"
    path.write_text("North,South\n0.5,-0.5\n0.25,-0.25\n")
    assert gs.rank(gs.load(pair), path).table.k_c2.tolist() == [0.5, 0.25]
    numbered = graph([0, 0], [(0, 1)])
    assert gs.rank(numbered, pd.DataFrame({0: [0.5], 1: [-0.5]})).table.k_c2.tolist() == [0.5]
    path.write_text("0,1,scale\n0.5,-0.5,1\n")
    with pytest.raises(gs.InputError, match="Did you mean bus:0"):
        gs.rank(numbered, path)


def test_a_column_that_the_slack_undoes_gives_a_warning():
    points = pd.DataFrame({"ext_grid:0": [10.0, 200.0]})
    assert "ext_grid:0" in gs.rank(case("case9"), points).warnings[0]
    assert not gs.rank(case("case9"), points, balance="generators").warnings


def test_several_simbench_slacks_share_the_rest_by_capacity():
    pytest.importorskip("simbench")
    user = net("case9")
    user.ext_grid["max_p_mw"] = 100.0
    pp.create_ext_grid(user, 5, max_p_mw=300.0)
    user.load["profile"], user.gen["profile"] = "H0", "plant"
    time = ["01.01.2016 00:00"]
    user["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0_pload": [1.0], "H0_qload": [1.0]}),
        "powerplants": pd.DataFrame({"time": time, "plant": [0.5]}),
        "renewables": pd.DataFrame({"time": time}),
    }
    rest = 315 - 248 / 2
    assert gs.profile_points(user).filter(like="ext_grid").iloc[0].to_list() == pytest.approx(
        [rest / 4, 3 * rest / 4]
    )
