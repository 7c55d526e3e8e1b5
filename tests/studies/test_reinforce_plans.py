"""Plans for security and margins, judged by pandapower and by closed forms."""

import copy
import itertools

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.topology import unsupplied_buses

import gridsync as gs
from gridsync.model.change import Change
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.reinforce.response import Response
from gridsync.studies.planning.site import Rules
from tests.support import case, cli, cli_json, graph, net

WIDE = (0.9, 1.1)
pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table")


def built(user, scenario):
    """A plan's edits, made by pandapower itself."""
    user = copy.deepcopy(user)
    for element, p_mw in scenario.set_p_mw.items():
        table, index = element.split(":")
        user[table].loc[int(index), "p_mw"] = p_mw
    for values in scenario.add_parallel:
        table, index = values["element"].split(":")
        user[table] = pd.concat([user[table], user[table].loc[[int(index)]]], ignore_index=True)
    for values in scenario.add_shunt:
        pp.create_shunt(user, **values)
    return user


def extremes(user, outages=()):
    """The highest loading, and the lowest and highest voltage, over the intact net and some outages."""
    found = []
    for outage in (None, *outages):
        table, index = (outage or "line:0").split(":")
        user[table].loc[int(index), "in_service"] = outage is None
        assert not unsupplied_buses(user)
        pp.runpp(user, enforce_q_lims=True, numba=False)
        loading = pd.concat([user.res_line.loading_percent, user.res_trafo.loading_percent]).max()
        found.append((loading, user.res_bus.vm_pu.min(), user.res_bus.vm_pu.max()))
        user[table].loc[int(index), "in_service"] = True
    return np.max(found, axis=0)[0], np.min(found, axis=0)[1], np.max(found, axis=0)[2]


def feeder(load_mw=60, load_mvar=10):
    """A cheap source, one line of about 95 MVA, and a load with a plant beside it."""
    user = pp.create_empty_network()
    pp.create_buses(user, 2, 110)
    pp.create_ext_grid(user, 0)
    pp.create_line_from_parameters(user, 0, 1, 50, 0.05, 0.4, 0, 0.5)
    pp.create_load(user, 1, load_mw, load_mvar)
    pp.create_sgen(user, 1, 0, min_p_mw=0, max_p_mw=80, controllable=True)
    return user


@pytest.mark.parametrize("seed", range(8))
def test_the_least_cost_is_that_of_the_knapsack(seed):
    """Two nodes have K_c2 = P / Σ w, so the plan must buy a sum of couplings."""
    random = np.random.default_rng(seed)
    w, cost, most = random.uniform(0.3, 2, 5), random.integers(0, 20, 5), random.integers(1, 3, 5)
    table = pd.DataFrame(
        {"kind": "line", "from_bus": 0, "to_bus": 1, "coupling": w, "cost": cost, "max_count": most}
    )
    pair, needed = graph([1, -1], [(0, 1, 2)]), 0.55 * w @ most
    counts = np.array(list(itertools.product(*(range(count + 1) for count in most))))
    result = gs.reinforce(pair, target_margin=1 - 1 / (2 + needed), candidates=table)
    assert (result.reached, result.least_cost) == (True, True)
    assert result.cost == (counts @ cost)[counts @ w >= needed].min()
    assert result.reached_margin == pytest.approx(
        1 - 1 / (2 + sum(new["coupling"] for new in result.scenario.add_line))
    )


def test_a_plan_is_called_the_least_only_with_a_proof():
    table = pd.DataFrame(
        {"kind": "line", "from_bus": 0, "to_bus": 1, "coupling": [1, 1, 1], "cost": [1, 2, 3]}
    )
    pair = graph([1, -1], [(0, 1, 2)])
    unproven = gs.reinforce(pair, target_margin=0.79, candidates=table, max_plans=2)
    assert (unproven.reached, unproven.cost, unproven.least_cost, unproven.cost_bound) == (True, 6, False, 2)
    assert "not proven" in repr(unproven)
    hopeless = gs.reinforce(pair, target_margin=0.81, candidates=table)
    assert (hopeless.reached, hopeless.reached_margin) == (False, pytest.approx(0.8))
    assert "No choice among the candidates" in hopeless.reason


@pytest.mark.parametrize(("price", "size", "cost"), [(12, 1, 24), (4, 1, 14), (12, 0.1, 20)])
def test_the_cost_of_any_circuit_does_not_undercut_a_listed_price(price, size, cost):
    """K_c2 = 1 / Σ w, so a margin of 0.8 takes two more circuits of w = 2."""
    table = pd.DataFrame({"kind": ["parallel"], "element": "edge:1", "size": size, "cost": price})
    result = gs.reinforce(graph([1, -1], [(0, 1, 2)]), target_margin=0.8, candidates=table, circuit_cost=10)
    assert (result.reached, result.cost) == (True, cost)


def test_what_is_built_can_go_out_too():
    """Three units flow over edges that may each carry 2, so two must be left after any outage."""
    pair = nx.MultiGraph()
    pair.add_nodes_from([(0, {"p": 3}), (1, {"p": -3})])
    pair.add_edge(0, 1, coupling=10, limit=2)
    result = gs.reinforce(gs.from_networkx(pair), n_1=True)
    assert (result.plan.new_element.to_list(), result.least_cost) == (["edge:2", "edge:3"], True)
    assert result.screen.table.max_loading_percent[0] == pytest.approx(75)


def test_pandapower_confirms_an_n_1_plan_with_a_redispatch():
    outages = ["line:26", "line:17", "line:31", "line:28"]
    result = gs.reinforce(
        case("case39", "ac"), elements=outages, vm_range=WIDE, circuit_cost=1, redispatch=True
    )
    assert (result.reached, result.security, result.least_cost) == (True, "secure", False)
    assert len(result.plan)
    assert len(result.redispatch)
    assert extremes(net("case39"), outages)[0] > 150
    loading, low, high = extremes(built(net("case39"), result.scenario), outages)
    assert loading <= 100
    assert 0.9 <= low < high <= 1.1


def test_a_redispatch_stops_at_a_rating_and_says_so():
    result = gs.reinforce(case("case39", "ac"), target_margin=0.885, redispatch=True)
    assert (result.reached, result._summary().tone) == (False, "bad")
    assert "the rating of line:2" in result.reason
    user = built(net("case39"), result.scenario)
    assert 99.9 < extremes(user)[0] <= 100
    assert 0.88 < result.reached_margin == pytest.approx(gs.analyze(user).margin, abs=1e-6)
    assert (user.gen.p_mw <= user.gen.max_p_mw + 1e-9).all()
    slack = result.redispatch.set_index("element").new_p_mw["ext_grid:0"]
    assert slack == pytest.approx(user.res_ext_grid.p_mw[0], abs=0.5)


def test_a_redispatch_moves_nothing_for_nothing():
    result = gs.reinforce(case("case1354pegase", "ac"), target_margin=0.85, redispatch=True, top=1)
    assert result.redispatch.empty
    assert result.reached_margin == pytest.approx(result.margin)
    assert "gains less than" in result.reason


def test_a_unit_that_is_not_controllable_stays():
    user = net("case39")
    free = gs.reinforce(user, target_margin=0.85, redispatch=True, top=1).redispatch
    user.gen["controllable"] = user.gen.index != 8
    held = gs.reinforce(user, target_margin=0.85, redispatch=True, top=1)
    assert "gen:8" in set(free.element) - set(held.redispatch.element)
    assert held.reached


def test_each_point_gets_its_own_redispatch_and_the_files_give_it_back(tmp_path):
    grid = gs.from_pandapower(feeder(), power_flow="dc")
    points = pd.DataFrame({"load:0": [50, 120, 75], "scale": [1, 1, 2]}, ["night", "day", "peak"])
    result = gs.reinforce(
        grid, target_secure=True, redispatch=True, points=points, save_plan=tmp_path / "p.toml"
    )
    moves, rating = result.redispatch.query("element == 'sgen:0'"), np.sqrt(3) * 110 * 0.5
    assert dict(zip(moves.point, moves.new_p_mw, strict=True)) == pytest.approx(
        {"day": 120 - rating, "peak": 150 - rating}, abs=0.01
    )
    again = gs.screen(grid, scenarios=tmp_path / "p.toml", points=tmp_path / "p.points.csv").table
    assert again.intact_max_loading_percent.sort_index().to_list() == pytest.approx(
        [5000 / rating, 100, 100], abs=0.01
    )


def test_capacitors_bring_back_a_state_that_has_collapsed():
    user = feeder(150, 130)
    table = pd.DataFrame({"kind": ["capacitor"], "bus": 1, "q_mvar": 40, "cost": 1.5, "max_count": 9})
    bare = gs.reinforce(user)
    assert (bare.security, bare._summary().tone, np.isnan(bare.margin)) == ("collapse", "bad", True)
    assert "collapses" in repr(bare)
    result = gs.reinforce(user, target_secure=True, candidates=table, max_loading=300)
    assert (result.reached, result.least_cost) == (True, True)
    after = built(user, result.scenario)
    assert extremes(after)[1] >= 0.9
    after.shunt.loc[0, "in_service"] = False
    assert extremes(after)[1] < 0.9


@pytest.mark.parametrize("means", [{}, {"redispatch": True}])
def test_an_ac_margin_is_reached(means):
    result = gs.reinforce(case("case39", "ac"), target_ac_margin=0.25, top=1, **means)
    assert (
        0.25 <= result.ac_margin == pytest.approx(gs.analyze(built(net("case39"), result.scenario)).ac_margin)
    )


def test_a_gigawatt_is_planned_for_the_margin_after_outages():
    user = net("case118")
    pp.create_gen(user, 43, 1000, vm_pu=1.0)
    grid = gs.from_pandapower(user, power_flow="dc")
    intact = gs.reinforce(grid, target_margin=0.3, top=1)
    assert intact.reached
    assert intact.screen.margin < 0.1
    assert intact._summary().tone != "good"
    result = gs.reinforce(grid, target_margin=0.3, n_1=True, top=1, max_plans=200)
    after = gs.outages(gs.from_pandapower(built(user, result.scenario), power_flow="dc"))
    assert 0.3 <= result.reached_margin == pytest.approx(after.margin)


@pytest.mark.parametrize("factor", [2, 1.5])
def test_the_saved_plan_is_read_by_other_commands(tmp_path, factor):
    plan = tmp_path / "plan.toml"
    found = cli_json("reinforce", "case9", "--target-margin", 0.92, "--factor", factor, "--save-plan", plan)
    assert found["reached"]
    assert len(found["plan"]) > 1
    assert cli_json("analyze", "case9", "--scenario", plan)["margin"] == pytest.approx(
        found["reached_margin"]
    )
    assert cli_json("whatif", "case9", plan)["rows"][1]["ac_margin"] == pytest.approx(found["ac_margin"])


def test_names_stay_text_in_the_saved_plan(tmp_path):
    name = 'a "b" \\ \x7f ü 😀\n]]'
    table = pd.DataFrame({"kind": ["parallel"], "element": "line:0", "cost": 1, "name": name})
    gs.reinforce(feeder(120), target_secure=True, candidates=table, save_plan=tmp_path / "plan.toml")
    assert gs.variant(feeder(120), tmp_path / "plan.toml").branches.name[1] == name


def test_the_gates_judge_the_grid_after_the_plan():
    command = "reinforce", "case39", "--vm-range", "0.9:1.1", "--top", 1, "--min-ac-margin", 0.25, "--secure"
    assert cli(*command).exit_code == 1
    assert cli(*command, "--target-ac-margin", 0.25).exit_code == 0


@pytest.mark.parametrize("power_flow", ["ac", "dc"])
@pytest.mark.parametrize("balance", ["slack", "generators"])
def test_the_linear_model_matches_finite_differences(power_flow, balance):
    base = Case.of(case("case39", power_flow), Rules(balance=balance))
    units = base.circuit.injections
    (row,) = units.rows["gen:3"]
    moved = Response(base.after(Change(p_mw=(np.array([row]), units.nominal.real[[row]] + 0.01))))
    response, node = Response(base), base.site.frame.topology.node[units.terminal[row]]
    rows = np.flatnonzero(np.isfinite(response.gauges))
    slopes = (moved.gauges[rows] - response.gauges[rows]) / 0.01
    assert response.gradients(rows)[:, node] == pytest.approx(slopes, rel=1e-2, abs=2e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("kind,element,cost\nparallel,line:1,1\nparallel,line:99,1", "row 3: .*line:99"),
        ("kind,element,cost\nparallel,line:1,-1", "row 2, column cost: -1 is not allowed"),
        ("kind,element,cost\n", "no rows"),
        ("kind,bus,q_mvar,cost\ncapacitor,77,50,1", "row 2: .*77"),
        ("kind,bus,q_mvar,cost\ncapacitor,3,-50,1", "row 2, column q_mvar"),
        ("kind,bus,q_mvar,cost\ncapaciter,3,50,1", "row 2, column kind: .*Did you mean capacitor"),
        ("kind,from_bus,to_bus,cost\nline,3,4,1", "row 2: .*missing"),
        ("kind,element,cost,max_count\nparallel,line:1,1,0.5", "row 2, column max_count"),
    ],
)
def test_a_bad_candidate_is_refused_by_its_place(tmp_path, text, words):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(gs.InputError, match=f"c.csv.*{words}"):
        gs.reinforce(case("case9", "ac"), n_1=True, candidates=tmp_path / "c.csv")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"elements": ["line:99"]}, "item 1.*line:99"),
        ({"elements": []}, "no outage"),
        ({"circuit_cost": 0}, "needs a target"),
        ({"n_1": True, "circuit_cost": -1}, "circuit_cost"),
        ({"target_ac_margin": 0.1}, "no AC margin"),
        ({"n_1": True, "save_plan": "plan.csv"}, r"\.toml"),
        ({"n_1": True, "points": "a.points.csv", "save_plan": "a.toml"}, "could replace"),
    ],
)
def test_bad_options_are_refused(given, words):
    with pytest.raises(gs.InputError, match=words):
        gs.reinforce(case("case9"), **given)


@pytest.mark.parametrize("element", ["line:2", "trafo:0", "trafo3w:0"])
def test_a_parallel_circuit_is_pandapowers_copy_and_goes_out_alone(element):
    user, scenario = net("example_multivoltage"), gs.Scenario(name="two", add_parallel=[{"element": element}])
    twice = gs.variant(user, scenario)
    ours, theirs = gs.analyze(twice), gs.analyze(built(user, scenario))
    assert ours.bus.ac_vm_pu.to_numpy() == pytest.approx(theirs.bus.ac_vm_pu.to_numpy(), abs=1e-8)
    assert gs.outages(twice, elements=[element]).ac_margin == pytest.approx(
        gs.analyze(user).ac_margin, abs=1e-3
    )
