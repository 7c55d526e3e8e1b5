import copy

import pandapower as pp
import pytest

import gridsync as gs
from gridsync import Scenario
from tests.support import GRIDS, assert_row_is_analysis, case, cli, cli_json, graph, net

LINE_TYPE = "243-AL1/39-ST1A 110.0"
CASE = """function mpc = three
mpc.baseMVA = 100;
mpc.bus = [10 3 0 0 0 0 1 1 0 0; 20 1 30 0 0 0 1 1 0 0; 30 1 50 0 0 0 1 1 0 0];
mpc.gen = [10 80 0 99 -99 1 100 1 200 0];
mpc.branch = [10 20 0 0.5 0 0 0 0 0 0 1; 20 30 0 0.1 0 0 0 0 0 0 1; 10 20 0 0.5 0 0 0 0 0 0 0];
"""


def put(table, index, column, value):
    def edit(user):
        user[table].loc[index, column] = value

    return edit


EDITS = [
    ({"open": ["line:29"]}, put("line", 29, "in_service", False)),
    ({"open": ["gen:3"]}, put("gen", 3, "in_service", False)),
    ({"double": ["trafo:1"]}, put("trafo", 1, "parallel", 2)),
    ({"set_p_mw": {"gen:4": 600.5}}, put("gen", 4, "p_mw", 600.5)),
    ({"scale": {"load": 1.1}}, put("load", slice(None), "scaling", 1.1)),
    ({"scale": {"load:2": 40}}, put("load", 2, "scaling", 40)),
    ({"add_gen": [{"bus": 20, "p_mw": 300}]}, lambda user: pp.create_gen(user, 20, 300)),
    ({"add_load": [{"bus": 20, "p_mw": 300}]}, lambda user: pp.create_load(user, 20, 300)),
    (
        {"add_line": [{"from_bus": 22, "to_bus": 31, "length_km": 40, "std_type": LINE_TYPE}]},
        lambda user: pp.create_line_from_parameters(user, 22, 31, 40, 0.1188, 0.39, 9, 0.645),
    ),
]


@pytest.mark.parametrize("name", ["case39", "case118"])
def test_every_row_equals_an_analysis_of_the_edited_net(name):
    grid = case(name)
    before = copy.deepcopy(grid.source)
    table = gs.whatif(grid, [Scenario(name=str(edit), **edit) for edit, _ in EDITS]).table
    for row, edit in zip(table.itertuples(), [lambda user: None, *(edit for _, edit in EDITS)], strict=True):
        user = net(name)
        edit(user)
        assert_row_is_analysis(row, user)
        assert row.margin_change == pytest.approx(row.margin - table.margin[0])
    for key in ("line", "trafo", "gen", "load"):
        assert grid.source[key].equals(before[key])


def test_under_ac_each_scenario_has_its_own_power_flow():
    row = gs.whatif(case("case39", "ac"), [Scenario(name="out", open=["line:17"])]).table.iloc[1]
    user = net("case39")
    user.line.loc[17, "in_service"] = False
    assert row.k_c2 == pytest.approx(gs.analyze(gs.from_pandapower(user)).k_c2, rel=1e-9)


def test_closing_a_line_closes_its_switches():
    user = net("case9")
    pp.create_switch(user, user.line.from_bus[4], 4, "l", closed=False)
    table = gs.whatif(
        gs.from_pandapower(user, power_flow="dc"), [Scenario(name="in", close=["line:4"])]
    ).table
    assert_row_is_analysis(table.iloc[1], net("case9"))


@pytest.mark.parametrize("balance", ["slack", "generators"])
def test_a_split_gives_the_row_of_the_outage(balance):
    elements = ["trafo:1", "trafo:2", "line:21"]
    outages = gs.outages(case("case39"), elements=elements, balance=balance).table.set_index("element")
    scenarios = [Scenario(name=element, open=[element]) for element in elements]
    table = gs.whatif(case("case39"), scenarios, balance=balance).table.set_index("scenario")
    assert (table.status[elements] == "islanded").all()
    for column in ("k_c2", "r_uni", "lambda_2", "cut_off_mw"):
        assert table[column][elements].to_list() == pytest.approx(
            outages[column][elements].to_list(), rel=1e-7
        )


def test_a_matpower_case(tmp_path):
    path = tmp_path / "three.m"
    path.write_text(CASE)
    expected = [
        ({"close": ["branch:3"]}, 80 / 400),
        ({"double": ["branch:1"]}, 80 / 400),
        ({"set_p_mw": {"load:30": 10}}, 40 / 200),
        ({"scale": 2}, 160 / 200),
        ({"open": ["load:20"]}, 50 / 200),
        ({"add_gen": [{"bus": 20, "p_mw": 60}]}, 20 / 200),
        ({"add_load": [{"bus": 30, "p_mw": 20}]}, 100 / 200),
        ({"add_line": [{"from_bus": 10, "to_bus": 20, "x_pu": 0.25}]}, 80 / 600),
    ]
    table = gs.whatif(
        gs.load(path, power_flow="dc"), [Scenario(name=str(edit), **edit) for edit, _ in expected]
    ).table
    assert table.k_c2.to_list() == pytest.approx([0.4, *(k_c2 for _, k_c2 in expected)])


def test_a_plain_graph():
    expected = [
        ({"double": ["edge:1"]}, 0.4),
        ({"set_p_mw": {"0": 0.2, "bus:1": 0.2}}, 0.4),
        ({"scale": 2}, 1.2),
        ({"add_gen": [{"bus": 0, "p_mw": 0.3}]}, 0.8),
        ({"add_line": [{"from_bus": 0, "to_bus": 1, "coupling": 0.2}]}, 0.5),
        ({"open": ["edge:2"]}, 0.4),
    ]
    grid = graph([0.6, -0.2, -0.4], [(0, 1), (1, 2)])
    table = gs.whatif(grid, [Scenario(name=str(edit), **edit) for edit, _ in expected]).table
    assert table.k_c2.to_list() == pytest.approx([0.6, *(k_c2 for _, k_c2 in expected)])


def test_a_scenario_that_cannot_be_solved_is_a_failed_row():
    x = net("case9").line.x_ohm_per_km[0]
    scenarios = [
        Scenario(name="cancels", add_line=[{"from_bus": 0, "to_bus": 3, "length_km": 1, "x_ohm_per_km": -x}]),
        Scenario(name="same", close=["line:1"]),
    ]
    result = gs.whatif(case("case9"), scenarios)
    assert result.table.status.to_list() == ["stable", "failed", "stable"]
    assert "Nothing could be solved in 1 scenario" in repr(result)
    assert "same: line:1 is already in service." in result.warnings


def test_the_example_file():
    rows = cli_json("whatif", "case39", GRIDS / "case39" / "scenarios.toml")["rows"]
    assert [row["status"] for row in rows] == ["stable"] * 6
    assert (rows[0]["scenario"], rows[0]["k_c2"]) == ("base", pytest.approx(0.1806621, rel=1e-6))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('opne = ["line:1"]', ["'opne'", "open"]),
        ('open = ["line:99"]', ["open", "line:99"]),
        ("open = 3", ["open", "list"]),
        ('double = ["gen:0"]', ["double", "gen:0"]),
        ('set_p_mw = { "gen:0" = "x" }', ["gen:0", "number"]),
        ('set_p_mw = { "ext_grid:0" = 1 }', ["slack"]),
        ("scale = -1", ["scale"]),
        ("add_load = [{ bus = 77, p_mw = 1 }]", ["add_load 1", "77"]),
        ("add_gen = [{ bus = 1, pmw = 1 }]", ["add_gen 1", "p_mw"]),
        ('add_line = [{ from_bus = 1, to_bus = 2, length_km = 1, std_type = "243-AL1" }]', ["243-AL1"]),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, line, words):
    path = tmp_path / "plans.toml"
    path.write_text(f'[[scenario]]\nname = "fine"\n[[scenario]]\nname = "wrong"\n{line}\n')
    with pytest.raises(gs.InputError) as raised:
        gs.whatif(case("case9"), path)
    assert all(word in str(raised.value) for word in ["plans.toml, scenario 2", *words]), raised.value


def test_a_newer_format_is_refused(tmp_path):
    path = tmp_path / "plans.toml"
    path.write_text('format_version = 2\n[[scenario]]\nname = "a"\n')
    done = cli("whatif", GRIDS / "five_node", path)
    assert done.exit_code == 2
    assert "Upgrade" in done.stderr


def star_of_feeders():
    """A slack with three feeders of two buses each, whose ends draw 3, 5 and 1 MW."""
    user = pp.create_empty_network()
    pp.create_buses(user, 7, 20)
    pp.create_ext_grid(user, 0)
    pp.create_lines_from_parameters(user, [0, 1, 0, 3, 0, 5], [1, 2, 3, 4, 5, 6], 1, 0, 1, 0, 1)
    pp.create_loads(user, [2, 4, 6], [3, 5, 1])
    return user


def test_parts_that_lose_their_supply_count_each_by_itself():
    user = star_of_feeders()
    user.load.loc[0, "p_mw"] = -3
    scenarios = [Scenario(name="two", open=["line:0", "line:2"]), Scenario(name="dark", open=["ext_grid:0"])]
    result = gs.whatif(gs.from_pandapower(user, power_flow="dc"), scenarios)
    assert result.table.status.tolist() == ["stable", "islanded", "islanded"]
    assert result.table.k_c2[1] == pytest.approx(1 / 400)
    assert result.table.cut_off_mw.tolist() == pytest.approx([0, 8, 3])
    assert "loses its supply in 1 scenario" in repr(result)


def test_opening_a_line_without_reactance_cuts_off_the_load_behind_it():
    user = star_of_feeders()
    user.line.loc[3, "x_ohm_per_km"] = 0
    row = gs.outages(gs.from_pandapower(user, power_flow="dc"), elements=["line:3"]).table.iloc[0]
    assert (row.status, row.cut_off_mw) == ("islanded", pytest.approx(5))


def test_the_next_generator_at_a_matpower_reference_bus_takes_over(tmp_path):
    path = tmp_path / "three.m"
    path.write_text(CASE.replace("200 0]", "200 0; 10 5 0 9 -9 1 100 1 90 0; 30 20 0 9 -9 1 100 1 90 0]"))
    grid = gs.load(path, power_flow="dc")
    assert gs.outages(grid, elements=["gen:1"]).table.k_c2[0] == pytest.approx(60 / 200)
    assert gs.whatif(grid, [Scenario(name="out", open=["gen:1"])]).table.k_c2[1] == pytest.approx(60 / 200)
    with pytest.raises(gs.InputError, match="slack"):
        gs.whatif(grid, [Scenario(name="half", scale={"gen:1": 0.5})])
