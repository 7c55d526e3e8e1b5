"""Findings in rows, verdicts and gates: a bad grid is never called good."""

import copy
import math

import pandas as pd
import pytest

import gridsync as gs
from gridsync import Scenario
from gridsync.ac import flow
from tests.nets import named
from tests.support import case, cli, graph

GATES = (["--secure"], ["--min-margin", "0.1"], ["--min-ac-margin", "-5"])


def write_case(folder, load=100, rates=(0, 0), other="0 0", v_min=0.5):
    """Two circuits of x = 0.4 to bus 2. At unity power factor they carry 250 MW, and one alone 125 MW."""
    circuit = f"1 2 0 0.4 0 {rates[0]} 0 {rates[1]} 0 0 1"
    (path := folder / "two.m").write_text(
        "function mpc = two\nmpc.baseMVA = 100;\n"
        f"mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1.1 0.9; 2 1 {load} 0 0 0 1 1 0 10 1 1.1 {v_min};\n"
        f"3 1 {other} 0 0 1 1 0 10 1 1.1 0.9];\nmpc.gen = [1 0 0 99 -99 1 100 1 900 0];\n"
        f"mpc.branch = [{circuit}; {circuit}; 1 3 0 0.01 0 50 0 0 0 0 1];\n"
    )
    return path


def said(result):
    summary = result._summary()
    return summary.tone, summary.verdict.split(". ")[0], summary.verdict


def test_a_row_without_an_ac_state_takes_no_dc_numbers(tmp_path):
    grid = gs.load(write_case(tmp_path, 200))
    for result in (
        gs.outages(grid, elements=["branch:1"]),
        gs.rank(grid, pd.DataFrame({"scale": [2.0]})),
        gs.whatif(grid, [Scenario(name="out", open=["branch:1"])]),
    ):
        row, short = result.table.iloc[-1], 150 if "point" in result.table else 75
        assert (row.status, row.security, result.security) == ("unstable", "collapse", "collapse")
        assert (row.ac_loadability, row.ac_margin, row.ac_reserve_mw) == pytest.approx((0.625, -0.6, -short))
        assert row[["k_c2", "margin", "r_uni", "lambda_2", "min_vm_pu", "max_loading_percent"]].isna().all()
        assert "62.5%" in row.reason
        assert math.isnan(result.margin)
        tone, first, _ = said(result)
        assert tone == "bad"
        assert "no AC state" in first
        assert f"{short} MW short" in first


def test_past_the_reactive_limit_a_row_keeps_its_angle_model_and_is_not_stable():
    table = gs.rank(case("case39", "ac"), pd.DataFrame({"scale": [1.0, 2.1, 2.2]})).table
    assert list(table.point) == [2, 1, 0]
    assert list(table.status) == ["unstable", "unstable", "stable"]
    assert list(table.margin.notna()) == [False, True, True]
    assert (table.ac_loadability * [2.2, 2.1, 1]).to_numpy() == pytest.approx(1.299182, rel=1e-5)


@pytest.mark.parametrize("gate", GATES)
def test_without_an_ac_state_every_gate_is_missed(tmp_path, gate):
    assert cli("outages", write_case(tmp_path, 100), *gate).exit_code == 0
    assert cli("analyze", write_case(tmp_path, 200), *gate).exit_code == 0
    for command, load in (("outages", 200), ("analyze", 300)):
        done = cli(command, write_case(tmp_path, load), *gate)
        assert done.exit_code == 1
        assert "has no AC state" in done.stderr


@pytest.mark.parametrize("gate", GATES)
def test_a_solvers_failure_misses_every_gate_and_is_no_collapse(tmp_path, monkeypatch, gate):
    monkeypatch.setattr(flow, "quickest", lambda *_: lambda *_: (flow.NO_START, 0, 1.0, -1, -1))
    done = cli("analyze", write_case(tmp_path), *gate)
    assert done.exit_code == 1
    assert "could not be solved" in done.stderr
    assert "no AC state" not in done.stdout


def test_the_gates_take_their_limits(tmp_path):
    path = write_case(tmp_path, rates=(60, 0))  # 85% loaded, at 0.979 pu, with an AC margin of 60%
    for flags, status in (
        (["--min-ac-margin", "0.59"], 0),
        (["--min-ac-margin", "0.61"], 1),
        (["--secure"], 0),
        (["--secure", "--max-loading", "80"], 1),
        (["--secure", "--vm-range", "0.98:1.1"], 1),
        (["--secure", "--power-flow", "dc"], 1),
        (["--min-ac-margin", "0.1", "--power-flow", "dc"], 1),
    ):
        assert cli("analyze", path, *flags).exit_code == status, flags


def test_an_outage_that_relieves_an_overload_does_not_make_the_grid_secure(tmp_path):
    path = write_case(tmp_path, other="60 0")
    result = gs.outages(gs.load(path), elements=["branch:3"])
    assert (result.table.security.item(), result.security, said(result)[0]) == ("secure", "overload", "bad")
    assert cli("outages", path, "--elements", "branch:3", "--secure").exit_code == 1


def test_analyze_says_first_that_there_is_no_state_and_why():
    user = named("case39")
    user.gen.p_mw *= 0.2
    result = gs.analyze(gs.load(user))
    tone, first, verdict = said(result)
    assert (tone, result.stable, result.security) == ("bad", False, "collapse")
    assert "no AC state" in first
    assert "the slack ext_grid:0 must supply" in verdict
    assert gs.analyze(gs.load(user), balance="weights").ac_loadability > 1


def test_an_old_violation_hides_no_new_one_and_is_not_hidden(tmp_path):
    result = gs.outages(gs.load(write_case(tmp_path, rates=(45, 0), v_min=0.95)), elements=["branch:1"])
    found = result.violations.set_index("element")
    assert found.new.to_dict() == {"branch:2": False, "bus:2": True}
    assert result.table.new_violations[0] == 1
    assert found.value["bus:2"] == pytest.approx(math.sqrt(0.8))
    _, first, verdict = said(result)
    assert f"branch:2 at {100 / math.sqrt(0.8) / 0.45:.1f}%" in first
    assert "25 MW" in first
    assert "bus:2 at 0.894 pu without branch:1" in verdict


@pytest.mark.parametrize(("emergency", "security"), [(0, "overload"), (110, "overload"), (115, "secure")])
def test_an_emergency_rating_applies_only_after_an_outage(tmp_path, emergency, security):
    grid = gs.load(write_case(tmp_path, rates=(60, emergency)))
    result = gs.outages(grid, elements=["branch:1"])
    assert result.security == gs.analyze(gs.variant(grid, without="branch:1")).security == security
    assert result.table.max_loading_percent[0] == pytest.approx(100 / math.sqrt(0.8) / 0.6)
    assert list(result.violations.limit) == pytest.approx([max(emergency, 60) / 0.6] * (security != "secure"))
    assert gs.whatif(grid, [Scenario(name="for good", open=["branch:1"])]).security == "overload"
    assert ("emergency rating" in " ".join(repr(result).split())) == (emergency > 60)


@pytest.mark.parametrize("power_flow", ["ac", "dc"])
def test_cutting_off_load_is_no_improvement(tmp_path, power_flow):
    grid = gs.load(write_case(tmp_path, 0.1, other="40 0"), power_flow=power_flow)
    result = gs.outages(grid)
    row = result.table.set_index("element").loc["branch:3"]
    assert row.margin_change > 0
    assert not row.raises_margin
    assert row.cut_off_load_mw == 40
    assert said(result)[0] == "caution"
    assert "40 MW without branch:3" in said(result)[2]
    scenarios = [Scenario(name="cut", open=["branch:3"], scale=1.1), Scenario(name="more", scale=1.1)]
    result = gs.whatif(grid, scenarios)
    assert list(result.table.cut_off_load_mw) == pytest.approx([0, 44, 0])
    assert said(result)[0] == "caution"
    assert "best" not in said(result)[2]


def test_what_a_switched_bus_takes_stays_with_it():
    """The ward at bus 3 shares a node with bus 2, and is still supplied without it."""
    grid = gs.from_pandapower(named("mixed"), power_flow="dc")
    row = gs.whatif(grid, [Scenario(name="out", open=["bus:2"])]).table.iloc[1]
    assert (row.cut_off_mw, row.cut_off_load_mw) == pytest.approx((14, 14))


def test_where_nearly_all_outages_tie_the_summary_leads_with_the_others():
    edges = [(0, 1), *((tail, head, 50) for tail in range(1, 7) for head in range(1, tail)), (6, 7, 50)]
    result = gs.outages(graph([0.5, 0, 0, 0, 0, 0, -0.5, 0], edges))
    summary = result._summary()
    assert "16 of them leave the margin at 50.0%, which edge:1 sets" in summary.verdict
    assert summary.rows.element.iloc[0] == "edge:1"


def test_a_rows_own_warning_reaches_the_summary():
    result = gs.outages(case("case9", "ac"), elements=["ext_grid:0", "line:2"])
    assert [text for text in result.warnings if text.startswith("ext_grid:0: No slack")]
    assert "No slack" in repr(result)


def test_verdicts_use_the_elements_own_names():
    user = copy.deepcopy(case("case9", "ac").source)
    user.line.name, user.line.max_i_ka = [f"Circuit {at}" for at in user.line.index], 0.2
    for result in (gs.analyze(grid := gs.load(user)), gs.outages(grid, elements=["line:2"])):
        assert 'line:6 "Circuit 6"' in said(result)[1]


def test_orders_by_the_ac_margin():
    table = gs.outages(case("case39", "ac"), by="ac_margin", jobs=1).table
    assert table.ac_margin.is_monotonic_increasing
    with pytest.raises(gs.InputError, match="--power-flow ac"):
        gs.outages(case("case39"), by="ac_margin")


def test_the_ac_fields_are_null_without_an_ac_power_flow():
    for grid in (case("case9"), graph([0.1, -0.1], [(0, 1), (0, 1)])):
        fields, row = gs.analyze(grid).to_dict(), gs.outages(grid).to_dict()["rows"][0]
        for name in (
            "security",
            "ac_loadability",
            "ac_margin",
            "weakest_bus",
            "max_loading_percent",
            "min_vm_pu",
        ):
            assert fields[name] is None
            assert row[name] is None
