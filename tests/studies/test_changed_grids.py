"""Rows and variants equal an analysis of the net as pandapower would have it after the same edit."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridsync as gs
from gridsync import Scenario
from tests.nets import OVERHEAD, loaded, named, without
from tests.support import cli, cli_json

NUMBERS = (
    "k_c2 k_c2_meshed margin lambda_2 ac_loadability ac_reserve_mw max_loading_percent min_vm_pu max_vm_pu"
)
NAMES = "security ac_limit_kind weakest_bus max_loading_branch"
GRIDS = ["case39", "case118", "case300", "mixed"]


def assert_same(row, edited, power_flow="ac", **rules):
    result = gs.analyze(gs.from_pandapower(edited, power_flow=power_flow), modes=1, **rules)
    has_angles = result.grid.power_flow == power_flow
    for field in NUMBERS.split():
        expected = getattr(result, field) if has_angles or field.startswith("ac_") else np.nan
        assert getattr(row, field) == pytest.approx(expected, rel=1e-6, nan_ok=True), (field, row)
    if has_angles:
        assert 1 - row.r_uni == pytest.approx(1 - result.r_uni, rel=1e-6), row
        assert row.critical_branch == result.critical_branch, row
    for field in NAMES.split():
        found, expected = getattr(row, field), getattr(result, field)
        assert pd.isna(found) if expected is None else found == expected, (field, row)


def with_slacks_held(user):
    """Under dc, `rank` and `outages` hold each slack's output, and the slacks share a difference equally."""
    if len(user.ext_grid) == 1:
        return lambda edited: edited
    before = gs.from_pandapower(user, power_flow="dc").units.p_mw[:2]

    def held(edited):
        after = gs.from_pandapower(edited, power_flow="dc").units.p_mw[:2]
        edited.ext_grid.loc[1, "in_service"] = False
        pp.create_sgen(edited, edited.ext_grid.bus[1], before[1] + (after.sum() - before.sum()) / 2)
        return edited

    return held


@pytest.mark.parametrize("power_flow", ["ac", "dc"])
@pytest.mark.parametrize(("name", "count"), [*zip(GRIDS, (2, 2, 2, 4), strict=True)])
def test_outages(name, count, power_flow):
    grid, base = loaded(name, power_flow), named(name)
    held = with_slacks_held(base) if power_flow == "dc" else lambda edited: edited
    elements = [*dict.fromkeys(grid.branches.element), *(f"gen:{at}" for at in base.gen.index[:2])]
    elements = np.random.default_rng(count).permutation(elements)[: 6 * count].tolist()
    table = gs.outages(grid, elements=elements, jobs=1).table
    table = table[table.status != "islanded"]
    for row in table.iloc[np.unique(np.linspace(0, len(table) - 1, count).astype(int))].itertuples():
        assert_same(row, held(without(base, row.element)), power_flow)


@pytest.mark.parametrize("power_flow", ["ac", "dc"])
@pytest.mark.parametrize("name", GRIDS)
def test_operating_points(name, power_flow):
    base = named(name)
    held = with_slacks_held(base) if power_flow == "dc" else lambda edited: edited
    points = pd.DataFrame(
        {
            "load:1": base.load.p_mw[1] + np.array([9, -5]),
            "gen:1": [20, 8] + base.gen.p_mw[1],
            "scale": [1, 0.97],
        }
    )
    points = points.assign(scale=1.0) if name == "mixed" and power_flow == "dc" else points
    for row in gs.rank(loaded(name, power_flow), points, jobs=1).table.itertuples():
        user, point = copy.deepcopy(base), points.loc[row.point]
        user.load.loc[1, "p_mw"], user.gen.loc[1, "p_mw"] = point["load:1"], point["gen:1"]
        scaled(point.scale)(user)
        if power_flow == "dc":
            user.shunt.p_mw *= point.scale
        assert_same(row, held(user), power_flow)


def put(table, index, column, value):
    def edit(user):
        user[table].loc[index, column] = value

    return edit


def scaled(factor):
    def edit(user):
        for table in ("load", "gen", "sgen", "storage"):
            user[table]["scaling"] *= factor
        user.ward[["ps_mw", "qs_mvar"]] *= factor

    return edit


def added(key, create, **values):
    return {key: [values]}, lambda user: create(user, **values)


LINE = {"from_bus": 0, "to_bus": 6, "length_km": 30}
TRAFO = {"sn_mva": 8, "vn_hv_kv": 115, "vn_lv_kv": 20, "vk_percent": 9, "vkr_percent": 0.4, "pfe_kw": 25}
EDITS = [
    ({"open": ["line:1"]}, put("line", 1, "in_service", False)),
    ({"open": ["line:6"]}, put("line", 6, "in_service", False)),
    ({"open": ["trafo3w:0"]}, put("trafo3w", 0, "in_service", False)),
    ({"open": ["switch:0"]}, put("switch", 0, "closed", False)),
    ({"open": ["switch:2"]}, put("switch", 2, "closed", False)),
    ({"open": ["switch:3"]}, put("switch", 3, "closed", False)),
    ({"open": ["bus:1"]}, put("bus", 1, "in_service", False)),
    ({"open": ["ext_grid:0"]}, put("ext_grid", 0, "in_service", False)),
    ({"open": ["shunt:0"]}, put("shunt", 0, "in_service", False)),
    ({"open": ["ward:0"]}, put("ward", 0, "in_service", False)),
    ({"close": ["line:8"]}, put("switch", 1, "closed", True)),
    ({"close": ["line:9"]}, put("line", 9, "in_service", True)),
    ({"close": ["gen:2"]}, put("gen", 2, "in_service", True)),
    ({"close": ["shunt:1"]}, put("shunt", 1, "in_service", True)),
    ({"double": ["trafo:0"]}, put("trafo", 0, "parallel", 2)),
    ({"set_p_mw": {"storage:0": -6}}, put("storage", 0, "p_mw", -6)),
    ({"scale": 2.6}, scaled(2.6)),
    ({"scale": {"load": 9}}, put("load", slice(None), "scaling", 9)),
    added("add_line", pp.create_line, **LINE, std_type=OVERHEAD),
    added(
        "add_line",
        pp.create_line_from_parameters,
        **LINE,
        r_ohm_per_km=0.1,
        x_ohm_per_km=0.3,
        c_nf_per_km=90,
        max_i_ka=0.1,
    ),
    added("add_gen", pp.create_gen, bus=6, p_mw=30, vm_pu=1.04, min_q_mvar=-5, max_q_mvar=5),
    added("add_load", pp.create_load, bus=6, p_mw=30, q_mvar=12),
    added("add_sgen", pp.create_sgen, bus=9, p_mw=20, q_mvar=-4),
    added("add_shunt", pp.create_shunt, bus=6, q_mvar=-15, p_mw=0.5),
    added("add_trafo", pp.create_transformer_from_parameters, hv_bus=6, lv_bus=7, **TRAFO, i0_percent=0.6),
]


@pytest.mark.parametrize("power_flow", ["ac", "dc"])
def test_every_key_of_a_scenario(power_flow):
    edits = EDITS if power_flow == "ac" else EDITS[1::4]
    scenarios = [Scenario(name=str(edit), **edit) for edit, _ in edits]
    table = gs.whatif(loaded("mixed", power_flow), scenarios).table
    for row, (_, edit) in zip(table[1:].itertuples(), edits, strict=True):
        edit(user := named("mixed"))
        assert_same(row, user, power_flow)


def test_a_transformer_of_a_standard_type_brings_its_shift():
    base = named("mixed")
    pp.create_load(base, pp.create_bus(base, 20), 30, 8)
    edit, create = added("add_trafo", pp.create_transformer, hv_bus=6, lv_bus=10, std_type="25 MVA 110/20 kV")
    row = gs.whatif(gs.load(base), [Scenario(name="new", **edit)]).table.iloc[1]
    create(base)
    assert_same(row, base)
    assert (row.security, row.max_loading_branch) == ("overload", "trafo:1")


@pytest.mark.parametrize("name", GRIDS[:3])
def test_a_scenario_of_many_edits(name):
    user, load = named(name), {"bus": 5, "p_mw": 20, "q_mvar": 5}
    edits = {
        "open": ["line:21" if name == "case118" else "line:17"],
        "double": ["trafo:1"],
        "add_load": [load],
    }
    row = gs.whatif(loaded(name), [Scenario(name="many", scale={"gen:2": 0.9}, **edits)]).table.iloc[1]
    user.trafo.loc[1, "parallel"], user.gen.loc[2, "scaling"] = 2, 0.9
    pp.create_load(user, **load)
    assert_same(row, without(user, edits["open"][0]))


def test_a_variant_takes_a_scenario_then_a_point_then_an_outage():
    grid, user = loaded("mixed"), named("mixed")
    scenario = Scenario(name="plant", add_sgen=[{"bus": 6, "p_mw": 5}], close=["line:9"])
    changed = gs.variant(grid, scenario, {"sgen:1": 40, "scale": 1.2}, "line:9+gen:0")
    pp.create_sgen(user, 6, 40)
    scaled(1.2)(user)
    assert_same(gs.analyze(changed), without(user, "gen:0"))
    assert_same(gs.analyze(grid), named("mixed"))
    assert gs.variant(grid) is grid


@pytest.mark.parametrize("balance", ["slack", "generators", "weights"])
@pytest.mark.parametrize("outage", ["line:21", "gen:3", "ext_grid:0"])
def test_a_variant_has_the_state_of_the_outages_row(outage, balance):
    row = gs.outages(loaded("case39"), elements=[outage], balance=balance, q_limits=False).table.iloc[0]
    result = gs.analyze(
        gs.variant(loaded("case39"), without=outage, balance=balance), q_limits=False, modes=1
    )
    for field in ("k_c2", "lambda_2", "max_loading_percent", "min_vm_pu"):
        assert getattr(result, field) == pytest.approx(row[field], rel=1e-6), field


def test_commands_and_study_files_take_a_scenario(tmp_path):
    scenario = tmp_path / "out.toml"
    scenario.write_text('[[scenario]]\nname = "Out"\nopen = ["line:4"]\n')
    (tmp_path / "study.toml").write_text(
        'format_version = 1\ngrid = "case9"\nscenario = "out.toml"\n'
        '[[analysis]]\nname = "now"\ncommand = "analyze"\n'
    )
    expected = gs.analyze(gs.load(without(named("case9"), "line:4")))
    found = cli_json("analyze", "case9", "--scenario", scenario)
    assert (found["k_c2"], found["ac_loadability"]) == pytest.approx((expected.k_c2, expected.ac_loadability))
    assert "line:4" not in {
        row["element"] for row in cli_json("outages", "case9", "--scenario", scenario)["rows"]
    }
    assert gs.study(tmp_path / "study.toml").results["now"].k_c2 == pytest.approx(expected.k_c2)
    scenario.write_text('[[scenario]]\nname = "Out"\nopen = ["line:99"]\n')
    done = cli("analyze", "case9", "--scenario", scenario)
    assert done.exit_code == 2
    assert "out.toml" in done.stderr
    assert "line:99" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"scenario": 3}, "Give a gridsync.Scenario"),
        ({"point": pd.DataFrame({"scale": [1, 2]})}, "Give one operating point"),
        ({"without": "line:99"}, "line:99"),
        ({"without": []}, "Name at least one"),
        ({"without": "ext_grid:0+ext_grid:1+gen:0+gen:1+sgen:0"}, "loses its supply"),
    ],
)
def test_a_variant_that_makes_no_sense_is_refused(arguments, words):
    with pytest.raises(gs.InputError, match=words):
        gs.variant(loaded("mixed"), **arguments)


def test_weights_that_fall_back_on_outputs_follow_the_scenario():
    user = without(named("mixed"), "ext_grid:1")
    scenario = Scenario(name="more", set_p_mw={"gen:0": 80})
    row = gs.whatif(gs.load(user), [scenario], balance="weights").table.iloc[1]
    user.gen.loc[0, "p_mw"] = 80
    assert_same(row, user, balance="weights")


def test_several_scenario_files_apply_in_order(tmp_path):
    first, second = tmp_path / "first.toml", tmp_path / "second.toml"
    first.write_text('[[scenario]]\nname = "Set"\nset_p_mw = { "load:0" = 100 }\nopen = ["line:4"]\n')
    second.write_text('[[scenario]]\nname = "Grow"\nscale = { "load:0" = 1.2 }\n')
    user = without(named("case9"), "line:4")
    user.load.loc[0, "p_mw"] = 120
    found = cli_json("analyze", "case9", "--power-flow", "dc", "--scenario", first, "--scenario", second)
    expected = gs.analyze(gs.load(user, power_flow="dc"))
    assert (found["k_c2"], found["r_uni"]) == pytest.approx((expected.k_c2, expected.r_uni), rel=1e-9)


@pytest.mark.parametrize("balance", ["slack", "generators"])
def test_a_new_plant_that_gives_way_is_named(balance):
    grid, plant = gs.from_pandapower(named("case39")), Scenario(name="New", add_sgen={"bus": 3, "p_mw": 1000})
    changed = gs.variant(grid, plant, balance=balance)
    gives_way = changed.units.p_mw[changed.unit_of("sgen:0", "")] < 999
    assert gives_way == (balance == "generators")
    for warnings in (changed.warnings, gs.whatif(grid, [plant], balance=balance).warnings):
        assert ("gives way too" in " ".join(warnings)) == gives_way
