import copy

import networkx as nx
import numpy as np
import pandapower as pp
import pytest
from pandapower.topology import create_nxgraph

import gridsync as gs
from gridsync.studies.planning import rows as row_maker
from tests import dense
from tests.support import GRIDS, assert_row_is_analysis, case, cli, cli_json, graph, net


def without(base, outage):
    """The net with some elements out, and with all but its largest part switched off."""
    user = copy.copy(base)
    for table in ("bus", "line", "trafo", "trafo3w", "gen", "ext_grid"):
        user[table] = base[table].copy()
    for element in outage.split("+"):
        table, index = element.split(":")
        user[table].loc[int(index), "in_service"] = False
    main = max(nx.connected_components(create_nxgraph(user)), key=len)
    user.bus["in_service"] = user.bus.index.isin(main)
    return user


def small_net():
    """A slack, a double circuit, a three-winding transformer and a plant on its own line."""
    small = pp.create_empty_network()
    pp.create_buses(small, 6, [110, 110, 110, 20, 10, 110])
    pp.create_ext_grid(small, 0)
    for ends in ((0, 1), (1, 2), (1, 2), (2, 5)):
        pp.create_line_from_parameters(small, *ends, 100, 0, 1.21, 0, 1)
    pp.create_transformer3w(small, 1, 3, 4, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(small, [2, 3, 4], [130, 10, 5])
    pp.create_gen(small, 5, 20)
    pp.create_gen(small, 1, 60)
    return small


@pytest.mark.parametrize("name", ["case39", "case118"])
def test_every_row_equals_an_analysis_of_the_edited_net(name):
    base, table = net(name), gs.outages(case(name), generators=name == "case39", jobs=1).table
    assert len(table) == {"case39": 46 + 10, "case118": 186}[name]
    for row in table.itertuples():
        assert_row_is_analysis(row, without(base, row.element))


def test_case118_reference_values():
    table = gs.outages(case("case118"), jobs=1).table.set_index("element")
    whole = table[table.status == "stable"]
    assert whole.k_c2[:3].to_dict() == pytest.approx(
        {"line:29": 0.30879, "line:34": 0.3021502, "trafo:1": 0.27004}, rel=1e-6
    )
    assert table.k_c2["line:49"] == pytest.approx(0.184528, rel=1e-6)
    assert table.raises_margin["line:49"]
    assert (whole.k_c2 < 0.999 * 0.1874894).sum() == 18


def test_the_meshed_limit_orders_outages_that_tie_on_a_bridge():
    result = gs.outages(case("case39"), jobs=1)
    whole = result.table[result.table.status == "stable"]
    tied = whole[np.isclose(whole.k_c2, result.base["k_c2"], rtol=1e-9)]
    assert (len(tied), len(whole)) == (31, 35)
    assert tied.k_c2_meshed.is_monotonic_decreasing
    assert result.table.k_c2.is_monotonic_decreasing
    assert not tied.raises_margin.any()


def test_parallel_circuits_three_windings_and_the_slacks_own_line():
    small = small_net()
    table = gs.outages(gs.from_pandapower(small, power_flow="dc"), generators=True).table
    for row in table.itertuples():
        assert_row_is_analysis(row, without(small, row.element))
    table = table.set_index("element")
    assert table.loc["line:1", ["status", "k_c2"]].to_list() == ["unstable", pytest.approx(1.1)]
    assert np.isnan(table.r_uni["line:1"])
    islanded = table[table.status == "islanded"].cut_off_mw
    assert islanded.to_dict() == pytest.approx({"line:0": 65, "trafo3w:0": 15, "line:3": 20})


def test_pairs_and_joint_outages_equal_an_analysis():
    base = net("case39")
    table = gs.outages(
        case("case39"), elements=["line:0", "line:13", "gen:2", "line:20+line:4"], pairs=True
    ).table
    assert len(table) == 6
    for row in table.itertuples():
        assert_row_is_analysis(row, without(base, row.element))


def test_generators_share_a_loss_in_proportion_to_their_output():
    small = small_net()
    row = next(
        gs.outages(
            gs.from_pandapower(small, power_flow="dc"), elements=["gen:0"], balance="generators"
        ).table.itertuples()
    )
    small.gen.loc[1, "p_mw"] += 20 * 60 / (60 + 65)
    assert_row_is_analysis(row, without(small, "gen:0"))


def test_a_branch_without_reactance_can_go_out():
    user = net("case9")
    user.line.loc[4, ["r_ohm_per_km", "x_ohm_per_km"]] = 0
    table = gs.outages(gs.from_pandapower(user, power_flow="dc")).table
    assert len(table) == 9
    assert_row_is_analysis(next(table[table.element == "line:4"].itertuples()), without(user, "line:4"))


def test_a_main_part_without_supply_comes_first_and_misses_any_gate():
    small = small_net()
    small.gen["in_service"] = False
    result = gs.outages(gs.from_pandapower(small, power_flow="dc"))
    first = result.table.iloc[0]
    assert (first.element, first.status, first.cut_off_mw) == ("line:0", "islanded", pytest.approx(145))
    assert np.isnan(result.margin)
    assert "loses the supply" in repr(result)


def test_one_failure_is_one_failed_row():
    # Without the first edge, the other two cancel.
    result = gs.outages(graph([0.1, -0.1], [(0, 1, 3.0), (0, 1, 1.0), (0, 1, -1.0)]))
    assert result.table[["element", "status"]].to_numpy().tolist() == [
        ["edge:2", "stable"],
        ["edge:3", "stable"],
        ["edge:1", "failed"],
    ]
    assert "cancel" in result.table.reason.iloc[-1]
    assert "edge:1" in result.warnings[-1]


def test_an_unknown_element_is_named_before_any_work(tmp_path, monkeypatch):
    monkeypatch.delattr(row_maker.Base, "row")
    path = tmp_path / "list.csv"
    path.write_text("element\nline:1\nline:77\n")
    with pytest.raises(gs.InputError, match=r"list.csv, row 3.*line:77"):
        gs.outages(case("case9"), elements=path)


def test_the_command_takes_a_list_and_a_gate():
    rows = cli_json("outages", "case9", "--elements", "line:1, Line:2")["rows"]
    assert {row["element"] for row in rows} == {"line:1", "line:2"}
    assert cli("outages", "case9", "--min-margin", 0.85).exit_code == 1


def test_a_cascade_that_the_static_test_misses_is_marked():
    # Schäfer et al. (2018): without edge 5 no edge is overloaded at rest, yet edge 7 trips 1.24768 s later.
    fields = cli_json("outages", GRIDS / "five_node", "--dynamic", "--trip-overloads", "--elements", "edge:5")
    (row,) = fields["rows"]
    assert (row["status"], row["fails_in_transit"], row["transit_trips"][0]) == ("stable", True, "edge:7")
    assert not gs.outages(
        gs.load(GRIDS / "five_node"), elements=["edge:5"], dynamic=True
    ).table.fails_in_transit[0]
    assert "--dynamic" in cli("outages", GRIDS / "five_node", "--trip-overloads").stderr


@pytest.mark.parametrize("seed", range(12))
def test_rows_of_random_graphs_equal_an_analysis_without_the_edge(seed):
    grid = dense.random_grid(seed, most=20)
    table = gs.outages(grid, coupling=40).table
    whole = table[table.status != "islanded"]
    scenarios = [gs.Scenario(name=element, open=[element]) for element in whole.element]
    for row, scenario in zip(whole.itertuples(), scenarios, strict=True):
        result = gs.analyze(gs.variant(grid, scenario), coupling=40, modes=1)
        assert row.critical_branch == result.critical_branch
        for measure in ("k_c2", "k_c2_meshed", "r_uni", "lambda_2"):
            assert getattr(row, measure) == pytest.approx(getattr(result, measure), rel=1e-7, nan_ok=True)
    assert len(table) == grid.n_edges
