"""Nets and cases that are easily misread, each against its right value."""

import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.converter.pypower import from_ppc
from pandapower.io_utils import to_dict_of_dfs
from pandapower.timeseries import DFData

import gridsync as gs
from tests.support import graph, net

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")


def transformers(count=1, shift=0.0, kv=(110, 20), sn_mva=40, load=9):
    """Transformers of 10% from one slack, each to a bus of its own with a load."""
    user = pp.create_empty_network()
    pp.create_ext_grid(user, pp.create_bus(user, 380 if kv[0] > 300 else 110))
    for _ in range(count):
        low = pp.create_bus(user, 110 if kv[0] > 300 else 20)
        pp.create_transformer_from_parameters(user, 0, low, sn_mva, *kv, 0, 10, 0, 0, shift_degree=shift)
        pp.create_load(user, low, load)
    return user


def with_tap_table(user, positions):
    steps = np.arange(-2, 3)
    user["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 4, "step": steps, "voltage_ratio": 1 + steps / 100, "angle_deg": 5.0 * steps}
    ).assign(vk_percent=10.0 + steps, vkr_percent=0.0)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_changer_type": "Tabular", "tap_dependency_table": True}
    user.trafo = user.trafo.assign(tap_pos=positions, id_characteristic_table=4, **taps)
    return user


def test_transformers_that_share_a_tap_table_keep_their_own_steps():
    grid = gs.from_pandapower(with_tap_table(transformers(2), [2, -2]), power_flow="dc")
    assert np.rad2deg(grid.shift) == pytest.approx([10, -10])
    assert grid.w == pytest.approx([40 / 0.12 / 1.02, 40 / 0.08 / 0.98])


@pytest.mark.parametrize("position", [3, 0.5, math.nan])
def test_a_step_that_its_table_lacks_is_refused(position):
    user = with_tap_table(transformers(2), [0, position])
    with pytest.raises(gs.InputError, match=r"trafo:1 has .*tap_pos.*no such step"):
        gs.from_pandapower(user)
    user.trafo.loc[1, "in_service"] = False
    with pytest.raises(gs.InputError, match="no such step"):
        gs.variant(gs.from_pandapower(user), gs.Scenario(name="s", close=["trafo:1"]))


def test_a_shunts_step_that_its_table_lacks_is_refused():
    user = transformers()
    pp.create_shunt(user, 1, 1, step=2, max_step=2, step_dependency_table=True, id_characteristic_table=0)
    table = {"id_characteristic": [0], "step": [1], "q_mvar": [1.0], "p_mw": [0.0]}
    user["shunt_characteristic_table"] = pd.DataFrame(table)
    with pytest.raises(gs.InputError, match="shunt:0 has step = 2"):
        gs.from_pandapower(user)


@pytest.mark.parametrize("power_flow", ["ac", "dc"])
@pytest.mark.parametrize("shift", [150, -30, 330])
def test_a_vector_group_between_two_slacks_drives_no_power(power_flow, shift):
    def k_c2(shift):
        user = transformers(2, shift)
        pp.create_gen(user, 1, 0, slack=True)
        return gs.analyze(gs.from_pandapower(user, power_flow=power_flow))

    turned, plain = k_c2(shift), k_c2(0)
    assert turned.branch.flow_mw.tolist() == pytest.approx([0, 9], abs=1e-6)
    assert turned.k_c2 == pytest.approx(plain.k_c2)


@pytest.mark.parametrize(("angle", "warns"), [(0, True), (-150, False), (208, False)])
def test_an_ext_grid_that_ignores_the_vector_group_gives_a_warning(angle, warns):
    user = transformers(1, 150)
    pp.create_ext_grid(user, 1, va_degree=angle)
    warnings = gs.from_pandapower(user, power_flow="dc").warnings
    assert any("va_degree of ext_grid:1" in text for text in warnings) == warns


def test_a_transformer_is_rated_at_its_windings_voltage():
    user = transformers(kv=(410, 120), sn_mva=300, load=200)
    found = gs.analyze(gs.from_pandapower(user)).max_loading_percent
    pp.runpp(user, numba=False)
    assert found == pytest.approx(user.res_trafo.loading_percent[0], rel=1e-6)


def test_slack_weights_are_used_on_request_and_never_ignored_in_silence():
    user = transformers(load=10)
    pp.create_gen(user, 1, 0, slack_weight=0.8)
    user.ext_grid["slack_weight"] = 0.2
    grid = gs.from_pandapower(user, power_flow="dc")
    assert "--balance weights" in grid.warnings[0]
    assert gs.analyze(grid, balance="weights").grid.units.p_mw[:2] == pytest.approx([2, 8])


def two_buses(
    demand=1050, gens=([1, 25, 0, 99, -99, 1, 100, 1, 50, 0], [2, 450, 0, 999, -999, 1, 100, 1, 1100, 0])
):
    return {
        "baseMVA": 100,
        "bus": [
            [1, 3, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9],
            [2, 2, demand, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9],
        ],
        "gen": np.array(gens, float),
        "branch": [[1, 2, 0, 0.2, 0, 0, 0, 0, 0, 0, 1, -360, 360]],
    }


@pytest.mark.parametrize("power_flow", ["ac", "dc"])
def test_an_overdrawn_slack_is_named_as_the_cause(power_flow):
    grid = gs.load(two_buses(), power_flow=power_flow)
    verdict = gs.analyze(grid)._summary().verdict
    assert "must supply 600 MW, and has 50 MW. With --balance weights" in verdict
    assert gs.analyze(grid, balance="weights").stable


def test_a_pypower_dict():
    case = two_buses(550) | {"version": "2", "bus_name": np.array(["West", "East"])}
    grid = gs.load(case, power_flow="dc")
    assert (gs.critical_coupling(grid).k_c2, grid.node_of("East", "")) == (pytest.approx(0.2), 1)
    assert case["gen"].flags.writeable
    for wrong in ("text", [[1, 2], [3]], None, np.ones((2, 2, 2))):
        with pytest.raises(gs.InputError, match=r"PYPOWER case.* mpc\.branch"):
            gs.load(case | {"branch": wrong})


def test_only_a_case_without_a_frequency_is_warned_of_it():
    for stated, f_hz, warns in (({}, 50, True), ({"freq": 60}, 60, False), ({"freq": 50}, 50, False)):
        result = gs.modes(gs.load(two_buses(550) | stated))
        assert (result.grid.f_hz, any("states no frequency" in text for text in result.warnings)) == (
            f_hz,
            warns,
        )


def test_a_step_on_a_dispatchable_load_has_the_sign_of_its_pg():
    gens = [1, 30, 0, 99, -99, 1, 200, 1, 150, 0], [2, -30, 0, 0, 0, 1, 100, 1, 0, -50]
    grid = gs.load(two_buses(10, gens), power_flow="dc")
    less_load, same = (gs.simulate(grid, step=step, until=1) for step in ("gen:2=+20@0", "bus:2=+20@0"))
    assert less_load.frequency_hz.iloc[-1].min() > 50
    assert less_load.frequency_hz.iloc[-1].tolist() == pytest.approx(same.frequency_hz.iloc[-1].tolist())


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_placeholder_mbase_of_a_converted_case_is_no_rating(tmp_path):
    case = pytest.importorskip("pypower.api").case39()
    expected = gs.machines(gs.load(case)).table.sn_mva.sort_values().tolist()
    user = from_ppc(case, f_hz=60)
    pp.to_json(user, tmp_path / "net.json")
    for source in (user, tmp_path / "net.json"):
        assert gs.machines(gs.load(source)).table.sn_mva.sort_values().tolist() == pytest.approx(expected)


def test_a_real_rating_of_100_mva_is_kept():
    user = net("case9")
    user.gen["sn_mva"], user.gen["p_mw"] = 100.0, [101.0, 85.0]
    assert gs.from_pandapower(user).units.sn_mva[1:3].tolist() == [100, 100]


@pytest.mark.parametrize("name", ["net.json", "net.xlsx"])
def test_a_saved_net_keeps_its_time_series(tmp_path, name):
    user, times = transformers(3), pd.date_range("2026-01-01", periods=2, freq="h")
    data = DFData(pd.DataFrame({"a": [1.0, 2.0], 3: [3, 4]}, index=times))
    ConstControl(user, "load", "p_mw", user.load.index[:2], ["a", 3], data, scale_factor=2)
    ConstControl(user, "load", "q_mvar", 2, "a", data)
    ConstControl(user, "load", "p_mw", 2, "a", data, in_service=False)
    if name.endswith("json"):
        pp.to_json(user, tmp_path / name)
    else:
        with pd.ExcelWriter(tmp_path / name, engine="openpyxl") as writer:
            for title, table in to_dict_of_dfs(user, include_empty_tables=False).items():
                table.to_excel(writer, sheet_name=title)
    points = gs.profile_points(tmp_path / name)
    assert points.to_dict("list") == {"load:0": [2, 4], "load:1": [6, 8], "q_mvar.load:2": [1, 2]}
    assert points.index.tolist() == times.tolist()
    grid = gs.load(tmp_path / name, power_flow="dc")
    assert gs.rank(grid, jobs=1).table.k_c2.tolist() == pytest.approx([9 / 400, 9 / 400])


def test_simbench_profiles_come_with_a_code_and_with_a_saved_net(tmp_path, monkeypatch):
    pytest.importorskip("simbench")
    user, time = transformers(), ["01.01.2016 00:00"]
    user.load["profile"] = "H0"
    user["profiles"] = {"load": pd.DataFrame({"time": time, "H0_pload": [0.5], "H0_qload": [1.5]})}
    pp.to_json(user, tmp_path / "net.json")
    monkeypatch.setattr("gridsync.io.load.simbench_net", lambda code: user)
    for source in ("1-HV-mixed--0-sw", tmp_path / "net.json"):
        assert gs.profile_points(source)["load:0"].to_dict() == {pd.Timestamp("2016-01-01"): 4.5}


def test_branches_within_a_node_do_not_stop_the_simulation_of_outages():
    user = net("case9")
    beside, behind = pp.create_buses(user, 2, 345)
    pp.create_switch(user, 4, beside, "b")
    pp.create_lines_from_parameters(user, [4, 4], [beside, behind], 1, 0, [0.3, 0], 0, 1)
    grid = gs.from_pandapower(user, power_flow="dc")
    table = gs.outages(grid, dynamic=True, horizon=0.5, jobs=1).table.set_index("element")
    assert len(table) == 11
    assert table.transit[["line:9", "line:10"]].tolist() == ["synchronized", "undecided"]


def test_a_large_star_and_too_many_pairs():
    leaves = 20_000
    star = graph([-leaves / 1e6, *[1e-6] * leaves], [(0, leaf) for leaf in range(1, leaves + 1)])
    assert gs.critical_coupling(star).k_c2 == pytest.approx(1e-6)
    with pytest.raises(gs.InputError, match=r"199,990,000 outages are past the limit.*screen --pairs"):
        gs.outages(star, pairs=True)
