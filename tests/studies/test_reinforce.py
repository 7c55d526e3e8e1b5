from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gridsync as gs
from tests import dense
from tests.support import case, cli, cli_json, graph, net


def k_c2(grid, **changes):
    return gs.critical_coupling(replace(grid, **changes)).k_c2


def test_case118_reference_values():
    table = gs.reinforce(case("case118")).table.set_index("element")
    assert table.elasticity.sum() == pytest.approx(-1)
    assert table.elasticity[["line:34", "line:98"]].to_list() == pytest.approx([-0.4189, 0.0087], abs=5e-5)
    assert table.index[0] == "line:34"
    assert table.braess["line:98"]
    assert table.upgraded_margin["line:98"] < 1 - 0.1874894


@pytest.mark.parametrize("seed", range(10))
def test_sensitivities_match_finite_differences(seed):
    grid, step = dense.random_grid(seed), 1e-4
    result = gs.reinforce(grid, top=1)
    elasticity = result.table.set_index("element").elasticity
    for edge, element in enumerate(grid.branches.element):
        up, down = (
            k_c2(grid, w=grid.w * np.exp(h * (np.arange(grid.n_edges) == edge))) for h in (step, -step)
        )
        assert elasticity[element] == pytest.approx(np.log(up / down) / (2 * step), abs=2e-6)
    for node in range(grid.n_nodes):
        change = step * ((np.arange(grid.n_nodes) == node) - 1 / grid.n_nodes)
        slope = (k_c2(grid, p=grid.p + change) - k_c2(grid, p=grid.p - change)) / (2 * step)
        assert result.injections.k_c2_per_mw[node] == pytest.approx(slope, abs=5e-6)


def test_an_injections_sensitivity_counts_the_slacks_answer():
    grid = case("case300")
    per_mw = gs.reinforce(grid, top=1).injections.k_c2_per_mw
    bus = per_mw.abs().idxmax()
    base = gs.analyze(grid).bus.p_mw[bus]
    table = gs.rank(grid, pd.DataFrame({f"bus:{bus}": [base - 0.1, base + 0.1]})).table.sort_index()
    assert per_mw[bus] == pytest.approx(table.k_c2.diff().iloc[1] / 0.2, rel=1e-4)


def test_upgrades_and_the_plan_are_what_whatif_finds():
    result = gs.reinforce(case("case118"), target_margin=0.86, top=3)
    assert result.reached
    assert len(result.upgrades) == 3
    steps = [element for step in result.plan.element for element in step.split("+")]
    scenarios = [gs.Scenario(name=element, double=[element]) for element in result.upgrades.element]
    table = gs.whatif(case("case118"), [*scenarios, gs.Scenario(name="plan", double=steps)]).table
    assert table.margin[1:].to_list() == pytest.approx(
        [*result.upgrades.margin, result.reached_margin], rel=1e-7
    )
    assert result.plan.margin.iloc[-2] < 0.86 <= result.plan.margin.iloc[-1]


def test_tied_bottlenecks_are_upgraded_together():
    result = gs.reinforce(graph([1.6, -0.8, -0.8], [(0, 1), (0, 2)]), target_margin=0.5)
    assert result.bottlenecks == ("edge:1", "edge:2")
    assert result.table.elasticity.to_list() == pytest.approx([-0.5, -0.5])
    assert result.upgrades[["element", "k_c2"]].to_numpy().tolist() == [["edge:1+edge:2", 0.4]]
    assert result.plan.element.to_list() == ["edge:1+edge:2"]
    assert "together" in repr(result)


def test_a_tie_within_one_mesh_does_not_stop_the_plan():
    grid = graph([2, 0, -1, -1], [(0, 1, 1e9), (0, 2), (1, 2), (0, 3), (1, 3)])
    assert gs.reinforce(grid, target_margin=0.7).reached


def test_a_redispatch_keeps_the_limits_and_reaches_the_target():
    result = gs.reinforce(case("case118"), target_margin=0.86, redispatch=True)
    moves, user = result.redispatch, net("case118")
    assert result.reached
    assert moves.change_mw.sum() == pytest.approx(0, abs=1e-6)
    for row in moves[moves.element.str.startswith("gen")].itertuples():
        index = int(row.element.split(":")[1])
        assert user.gen.min_p_mw[index] - 1e-6 <= row.new_p_mw <= user.gen.max_p_mw[index] + 1e-6
        user.gen.loc[index, "p_mw"] = row.new_p_mw
    margin = gs.analyze(gs.from_pandapower(user, power_flow="dc")).margin
    assert margin == pytest.approx(result.reached_margin, rel=1e-7)
    assert margin == pytest.approx(0.86, abs=1e-4)


def test_a_target_out_of_reach_is_called_that():
    result = gs.reinforce(case("case9"), target_margin=0.99, redispatch=True)
    assert result.reached is False
    assert result.margin < result.reached_margin < 0.99
    assert "misses" in repr(result)


def test_a_grid_without_load_or_branches_needs_nothing():
    for grid in (graph([0], []), graph([0, 0], [(0, 1)])):
        result = gs.reinforce(grid, target_margin=0.5)
        assert result.reached
        assert result.to_dict()["upgrades"] == []


def test_the_command():
    assert {"element", "elasticity", "braess"} <= set(cli_json("reinforce", "case9")["rows"][0])
    assert cli("reinforce", "case9", "--target-margin", 85).exit_code == 2


def test_under_ac_each_upgrade_has_its_own_power_flow():
    result = gs.reinforce(case("case39", "ac"), top=2)
    for row in result.upgrades.itertuples():
        user, (table, index) = net("case39"), row.element.split(":")
        user[table].loc[int(index), "parallel"] = 2
        built = gs.analyze(user)
        assert (row.margin, row.ac_margin) == pytest.approx((built.margin, built.ac_margin), abs=1e-6)


def test_a_plan_that_meets_its_margin_on_an_overloaded_grid_is_not_green():
    result = gs.reinforce(case("case39", "ac"), target_margin=0.83, max_loading=50)
    assert (result.reached, result.security, result._summary().tone) == (True, "overload", "bad")
