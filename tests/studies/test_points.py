"""Operating points that set reactive power, and put units in or out of service."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import gridsync as gs
from tests.support import assert_row_is_analysis, case, net


def assert_row_is_power_flow(row, edited):
    pp.runpp(edited, numba=False)
    voltages = edited.res_bus.vm_pu
    assert (row.min_vm_pu, row.max_vm_pu) == pytest.approx((voltages.min(), voltages.max()), abs=1e-7)
    assert row.max_loading_percent == pytest.approx(edited.res_line.loading_percent.max(), rel=1e-6)


def rows(grid, points=None, **options):
    return list(gs.rank(grid, points, q_limits=False, jobs=1, **options).table.sort_index().itertuples())


@pytest.mark.parametrize("power_flow", ["ac", "dc"])
def test_points_set_reactive_power_and_switch_units(power_flow):
    user = net("case9")
    pp.create_gen(user, 6, 10, vm_pu=1.03, in_service=False)
    pp.create_load(user, 4, 20, 10, in_service=False)
    points = pd.DataFrame(
        {
            "load:2.q_mvar": [90.0, -20.0, 0.0],
            "load:3.in_service": [True, False, True],
            "load:3.q_mvar": [35.0, 5.0, 1.0],
            "gen:2.p_mw": [60.0, 70.0, 80.0],
            "gen:2.in_service": ["off", "yes", "1"],
            "gen:0.in_service": [1, 0, 1],
            "scale": [1, 0.9, 1.1],
        }
    )
    for row in rows(gs.from_pandapower(user, power_flow=power_flow), points):
        point = points.iloc[row.Index]
        user.load.loc[[2, 3], "q_mvar"] = point["load:2.q_mvar"], point["load:3.q_mvar"]
        user.load.loc[3, "in_service"], user.gen.loc[2, "p_mw"] = (
            point["load:3.in_service"],
            point["gen:2.p_mw"],
        )
        user.gen.loc[[0, 2], "in_service"] = row.Index != 1, row.Index != 0
        user.load.scaling = user.gen.scaling = point.scale
        (assert_row_is_power_flow if power_flow == "ac" else assert_row_is_analysis)(row, user)


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("load:2:q_mvar", 90),
        ("Load:2 Q", 90),
        ("q_mvar.load:2", 90),
        ("load:2_q_mvar", 90),
        ("load:2 [Mvar]", 90),
        ("load:2.q (kvar)", 9e4),
    ],
)
def test_other_spellings(header, value):
    user = net("case9")
    user.load.loc[2, "q_mvar"] = 90
    assert_row_is_power_flow(*rows(case("case9", "ac"), pd.DataFrame({header: [value]})), user)


def test_a_generator_that_is_put_in_brings_its_island_to_life():
    user = net("case9")
    near, far = pp.create_buses(user, 2, 345)
    pp.create_line_from_parameters(user, near, far, 1, 0, 400, 0, 1)
    pp.create_gen(user, near, 100, in_service=False, slack=True)
    pp.create_load(user, far, 1)
    points = pd.DataFrame({"gen:2.in_service": [0, 1], "load:3": [200, 200]})
    without, within = rows(gs.from_pandapower(user, power_flow="dc"), points)
    assert without.k_c2 == pytest.approx(gs.analyze(case("case9")).k_c2)
    assert within.k_c2 == pytest.approx(200 * 400 / 345**2)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        (
            {"gen:2.in_service": [0, 1]},
            "row 1, column gen:2.in_service: it cannot be put in.*gen:2 has no p_mw",
        ),
        ({"gen:0.in_service": [0.5]}, "0.5 is not allowed"),
        ({"gen:0.in_service": [None]}, "the cell is empty"),
        ({"load:0": [1], "load:0.p_mw": [1]}, "sets the same as load:0"),
        ({"bus:4.q_mvar": [1]}, "only the P of a bus"),
        ({"bus:4": [1], "load:0.in_service": [0]}, "bus:4 sets the whole injection"),
        ({"load:0.q [MW]": [1]}, "no generator or load"),
    ],
)
def test_a_column_that_cannot_be_used_is_refused(columns, words):
    user = net("case9")
    pp.create_gen(user, 6, np.nan, in_service=False)
    with pytest.raises(gs.InputError, match=words):
        gs.rank(gs.from_pandapower(user), pd.DataFrame(columns))


@pytest.mark.parametrize(("power_flow", "words"), [("dc", "under dc"), ("ac", "holds its voltage")])
def test_reactive_power_without_effect_gives_a_warning(power_flow, words):
    (warning,) = gs.rank(case("case9", power_flow), pd.DataFrame({"gen:0.q_mvar": [5]})).warnings
    assert words in warning


def test_a_checkpoint_knows_the_columns_that_count(tmp_path):
    def run(power_flow, columns):
        return rows(case("case9", power_flow), pd.DataFrame(columns), checkpoint=tmp_path / power_flow)

    run("ac", {"load:0.q_mvar": [1.0]})
    for other in ("load:1.q_mvar", "load:0.in_service", "load:0"):
        with pytest.raises(gs.InputError, match="other inputs"):
            run("ac", {other: [1.0]})
    (plain,), (reactive,) = run("dc", {"load:0": [1.0]}), run("dc", {"load:0": [1.0], "load:0.q": [7.0]})
    assert plain.k_c2 == reactive.k_c2


def test_controllers_bring_reactive_power_phases_and_flags():
    user, profile = net("case9"), pd.DataFrame({"a": [10.0, 70.0], "b": [0.5, 1.2], "c": [True, False]})
    pp.create_asymmetric_load(user, 6, 1, 2, 3, 4, 5, 6)
    controlled = [
        ("load", "q_mvar", 2, "a"),
        ("load", "scaling", 2, "b"),
        ("load", "scaling", 0, "b"),
        ("asymmetric_load", "p_b_mw", 0, "a"),
        ("asymmetric_load", "q_c_mvar", 0, "a"),
        ("gen", "in_service", 1, "c"),
    ]
    for control in controlled:
        ConstControl(user, *control, DFData(profile))
    for row in rows(gs.from_pandapower(user)):
        for table, variable, index, name in controlled:
            user[table].loc[index, variable] = profile[name][row.point]
        assert_row_is_power_flow(row, user)


def test_simbench_profiles_bring_the_reactive_power_of_loads():
    pytest.importorskip("simbench")
    user, time = net("case9"), ["01.01.2016 00:00"]
    user.load["profile"], user.gen["profile"] = "H0", "plant"
    user["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0_pload": [0.5], "H0_qload": [1.5]}),
        "powerplants": pd.DataFrame({"time": time, "plant": [1.0]}),
        "renewables": pd.DataFrame({"time": time}),
    }
    assert gs.profile_points(user).filter(regex="^load:").sum(axis=1).item() == 315 / 2
    (row,) = rows(gs.from_pandapower(user))
    user.load[["p_mw", "q_mvar"]] *= [0.5, 1.5]
    assert_row_is_power_flow(row, user)
