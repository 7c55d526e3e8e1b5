import itertools
import tracemalloc

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridsync as gs
from gridsync.studies.planning.screening import batches, tally
from tests.support import GRIDS, case, cli, cli_json, graph, net

SCENARIOS = [
    gs.Scenario(name="today"),
    gs.Scenario(name="works", open=["line:3"], scale={"load": 1.05}),
    gs.Scenario(
        name="=new",
        add_line=[{"from_bus": 3, "to_bus": 24, "length_km": 90, "x_ohm_per_km": 0.3, "max_i_ka": 0.2}],
    ),
]
POINTS = pd.DataFrame(
    {
        "load:3": [200, 500, 650],
        "load:3.q_mvar": [50, 180, 250],
        "gen:4.in_service": [0, 1, 1],
        "scale": [0.7, 1, 1.1],
    },
    index=["night", "noon", "peak"],
)
ELEMENTS = ["line:3", "line:26", "line:21", "trafo:1", "gen:8", "line:0+line:13", "line:35"]


@pytest.fixture(scope="module", params=[("ac", "slack"), ("ac", "weights"), ("dc", "generators")])
def screened(request, tmp_path_factory):
    power_flow, balance = request.param
    grid, path = case("case39", power_flow), tmp_path_factory.mktemp("screen") / "cases.csv"
    result = gs.screen(
        grid, scenarios=SCENARIOS, points=POINTS, elements=ELEMENTS, balance=balance, cases=path, jobs=1
    )
    cases = pd.read_csv(path)
    return result, cases.assign(scenario=cases.scenario.str.lstrip("'"))


def test_each_case_equals_an_analysis_of_its_variant(screened):
    result, cases = screened
    scenarios, balance = {each.name: each for each in SCENARIOS}, result.to_dict()["balance"]
    for row in cases.iloc[::3].itertuples():
        without = row.outage if isinstance(row.outage, str) else None
        own = gs.variant(
            result.grid, scenarios[row.scenario], POINTS.loc[row.point], without, balance=balance
        )
        expected = gs.analyze(own, modes=1, balance=balance)
        if result.grid.ac:
            assert row.security == expected.security
            for name in ("ac_loadability", "max_loading_percent", "min_vm_pu"):
                assert getattr(row, name) == pytest.approx(getattr(expected, name), rel=1e-6, nan_ok=True), (
                    row
                )
        else:
            assert row.max_loading_percent == pytest.approx(expected.branch.loading_percent.max(), rel=1e-6)
        if own.power_flow == result.grid.power_flow:
            assert row.k_c2 == pytest.approx(expected.k_c2, rel=1e-6), row


def test_the_tables_add_up_the_cases(screened):
    result, cases = screened
    # line:3 is out already in one scenario, and only another has line:35.
    assert len(cases) == result.cases == 3 * (7 + 6 + 8)
    rows, out = result.table.set_index(["scenario", "point"]), cases.dropna(subset="outage")
    groups = cases.groupby(["scenario", "point"])
    for name, worst in (
        ("ac_margin", "min"),
        ("margin", "min"),
        ("max_loading_percent", "max"),
        ("min_vm_pu", "min"),
    ):
        assert rows[name].sort_index().to_list() == pytest.approx(
            groups[name].agg(worst).to_list(), nan_ok=True
        )
    insecure = out.assign(bad=out.security != "secure")
    assert rows.insecure_outages.to_dict() == insecure.groupby(["scenario", "point"]).bad.sum().to_dict()
    assert (
        result.outages.set_index("outage").insecure.to_dict()
        == insecure.groupby("outage").bad.sum().to_dict()
    )
    order = ["collapse", "overload", "voltage", "secure"]
    assert rows.security.map(order.index).is_monotonic_increasing
    assert rows.security.to_dict() == groups.security.agg(lambda own: min(own, key=order.index)).to_dict()
    listed = cases.violations.dropna().str.split().map(len).sum()
    assert listed == len(result.violations) == result.violation_count == result.elements.violations.sum()
    assert result.violations.new.sum() == cases.new_violations.sum() == result.elements.new.sum()


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_violations_are_pandapowers_and_those_of_the_intact_grid_are_not_new():
    user = net("case39")
    found = gs.screen(case("case39", "ac"), elements=["line:26"], q_limits=False).violations
    user.line.loc[26, "in_service"] = False
    pp.runpp(user, numba=False)
    after = found[found.outage == "line:26"].set_index("element")
    loading, vm = user.res_line.loading_percent, user.res_bus.vm_pu
    expected = {f"line:{index}": value for index, value in loading[loading > 100].items()}
    expected |= {f"bus:{index}": value for index, value in vm[~vm.between(0.94, 1.06)].items()}
    assert after.value.to_dict() == pytest.approx(expected, rel=1e-7)
    assert list(after.index[~after.new]) == found.element[found.outage.isna()].to_list() == ["bus:35"]


def test_pairs_are_each_two_and_flows_alone_have_no_margins(tmp_path):
    elements = ["line:1", "line:2", "line:4", "line:5", "line:7"]
    options = {"elements": elements, "pairs": True, "jobs": 1}
    full, flows = (gs.screen(case("case9", "ac"), flows_only=only, **options) for only in (False, True))
    assert sorted(full.outages.outage) == sorted(map("+".join, itertools.combinations(elements, 2)))
    by_outage = [result.outages.set_index("outage").sort_index() for result in (full, flows)]
    columns = ["security", "max_loading_percent", "min_vm_pu"]
    pd.testing.assert_frame_equal(by_outage[0][columns], by_outage[1][columns])
    assert np.isnan(flows.margin)
    assert flows.outages.ac_margin[flows.outages.security != "collapse"].isna().all()
    assert "N-2" in repr(full)


def test_a_plain_graph_is_judged_by_its_flows():
    # Schäfer et al. (2018): without edge 5, the new steady state loads no edge past 0.902.
    result = gs.screen(gs.load(GRIDS / "five_node"), elements=["edge:5"])
    assert (result.security, result.table.max_loading_percent[0]) == (
        "secure",
        pytest.approx(90.15, abs=0.05),
    )
    lost = gs.screen(graph([1.5, -1.5], [(0, 1), (0, 1)]))
    assert (lost.security, lost.margin, lost.violations.value[0]) == (
        "collapse",
        pytest.approx(-0.5),
        pytest.approx(2 / 3),
    )


def test_a_generator_that_only_a_point_runs_is_screened_too():
    user = net("case9")
    user.gen.loc[1, "in_service"] = False
    points = pd.DataFrame({"gen:1.in_service": [0, 1]})
    assert "gen:1" in set(gs.screen(gs.load(user), points=points, generators=True).outages.outage)


@pytest.mark.parametrize("power_flow", ["ac", "dc"])
def test_a_point_or_scenario_that_leaves_an_island_dark_is_a_collapse(power_flow):
    user = net("case9")
    first, second = (pp.create_bus(user, 110) for _ in range(2))
    pp.create_line_from_parameters(user, first, second, 10, 0.1, 0.4, 10, 0.5)
    pp.create_gen(user, first, 20, slack=True)
    pp.create_load(user, second, 20)
    grid = gs.load(user, power_flow=power_flow)
    running = {"gen:2": [1, 0, 0], "gen:0": [1, 1, 0], "gen:1": [1, 1, 0], "ext_grid:0": [1, 1, 0]}
    points = pd.DataFrame(running, ["lit", "island", "all"]).add_suffix(".in_service")
    result = gs.screen(grid, points=points, elements="line:1", jobs=1)
    found = result.table.set_index("point").security.to_dict()
    assert found == {"lit": "secure", "island": "collapse", "all": "collapse"}
    assert "with nothing out at island, the main part loses its supply" in repr(result)
    assert not result.table.cut_off_outages.any()
    dark = gs.Scenario(name="dark", open=["gen:0", "gen:1", "ext_grid:0"])
    assert gs.screen(grid, scenarios=[dark], elements="line:9", jobs=1).security == "collapse"
    with pytest.raises(gs.InputError, match="point island leaves an island"):
        gs.reinforce(grid, points=points, target_secure=True)


def test_a_clean_verdict_says_what_it_leaves_out():
    joint = gs.screen(case("case39", "dc"), elements="line:3+line:4")
    assert "is N-1 secure for 1 chosen outage." in repr(joint)
    assert "No branch has a rating" not in repr(joint)
    ring = gs.screen(graph([0.1, -0.1, 0], [(0, 1), (1, 2), (2, 0)]))
    assert "is N-1 secure. No branch has a rating" in repr(ring)


def test_a_plan_covers_a_generator_that_only_a_point_runs():
    user = net("case9")
    user.gen.loc[1, "in_service"] = False
    points = pd.DataFrame({"gen:1.in_service": [1]})
    result = gs.reinforce(gs.load(user), points=points, generators=True, max_plans=0)
    assert result.reached
    assert "gen:1" in set(result.screen.outages.outage)


def test_batches_workers_and_a_checkpoint_change_nothing(tmp_path, monkeypatch):
    grid, options = (
        case("case9", "ac"),
        {"points": pd.DataFrame({"scale": np.linspace(0.5, 2, 7)}), "generators": True},
    )
    whole = gs.screen(grid, jobs=1, cases=tmp_path / "whole.csv", **options)
    monkeypatch.setattr(batches.Work, "block_size", 5)
    for _ in range(2):
        cut = gs.screen(grid, jobs=1, checkpoint=tmp_path / "kept", cases=tmp_path / "cut.csv", **options)
        for name in ("table", "outages", "elements", "violations"):
            pd.testing.assert_frame_equal(getattr(cut, name), getattr(whole, name))
        pd.testing.assert_frame_equal(*(pd.read_csv(tmp_path / name) for name in ("cut.csv", "whole.csv")))
        monkeypatch.delattr(batches.Work, "findings", raising=False)
    with pytest.raises(gs.InputError, match="other inputs"):
        gs.screen(grid, checkpoint=tmp_path / "kept", cases=tmp_path / "cut.csv", max_loading=90, **options)


def test_memory_does_not_grow_with_the_cases(monkeypatch):
    monkeypatch.setattr(tally, "MOST_VIOLATIONS", 50)
    monkeypatch.setattr(
        "gridsync.studies.planning.rows.expect_solves", lambda *_, **__: None
    )  # it takes 30 MB
    grid, peaks = case("case39"), []
    for count in (4, 4, 40):
        tracemalloc.start()
        result = gs.screen(
            grid, points=pd.DataFrame({"scale": np.full(count, 1.3)}), elements=ELEMENTS[:2], jobs=1
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 2 * peaks[1]
    assert (len(result.violations), result.elements.violations.sum()) == (50, result.violation_count)
    assert f"worst 50 of {result.violation_count:,}" in result.warnings[-1]


def test_the_command_its_gates_and_its_report(tmp_path):
    done = cli("screen", "case9", "--elements", "line:1,line:2", "--secure", "--report", tmp_path / "r.html")
    assert (done.exit_code, done.stdout.split(";")[0]) == (0, "case9 is N-1 secure for 2 chosen outages")
    assert "Screening 3 cases" in done.stderr
    assert "How much each outage hurts" in (tmp_path / "r.html").read_text("utf-8")
    for gate in (
        ["--secure", "--max-loading", 50],
        ["--min-ac-margin", 0.6],
        ["--min-margin", 0.1, "--flows-only"],
    ):
        assert cli("screen", "case9", "--elements", "line:1,line:2", *gate).exit_code == 1
    (row,) = cli_json("screen", "case9", "--power-flow", "dc")["rows"]
    assert (row["scenario"], row["point"], row["ac_margin"]) == ("base", "base", None)


def test_it_runs_in_a_study_and_spares_its_inputs(tmp_path):
    (tmp_path / "points.csv").write_text("hour,scale\n1,1\n2,1.2\n")
    study = 'format_version = 1\ngrid = "case9"\n[[analysis]]\ncommand = "screen"\n'
    study += 'points = "points.csv"\ncases = "{}"\n'
    (tmp_path / "study.toml").write_text(study.format("all.csv"))
    assert len(gs.study(tmp_path / "study.toml").results["screen"].table) == 2
    assert len(pd.read_csv(tmp_path / "all.csv")) == 20
    (tmp_path / "study.toml").write_text(study.format("points.csv"))
    points = tmp_path / "points.csv"
    for done in (
        cli("study", tmp_path / "study.toml"),
        cli("screen", "case9", "--points", points, "--cases", points),
    ):
        assert (done.exit_code, "would replace an input" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"elements": ["line:1", "line:77"]}, "item 2.*line:77"),
        ({"elements": []}, "no outage"),
        ({"elements": ""}, "elements is empty"),
        ({"scenarios": []}, "at least one"),
        ({"scenarios": [gs.Scenario(name="x", open=["gen:9"])]}, 'scenario 1 \\("x"\\), open.*gen:9'),
        ({"points": pd.DataFrame({"load:9": [1]})}, "load:9"),
        ({"every": 4}, "--points"),
        ({"cases": "all.txt"}, ".csv"),
    ],
)
def test_a_mistake_is_named_before_any_work(monkeypatch, options, words):
    monkeypatch.delattr(batches.Work, "findings")
    with pytest.raises(gs.InputError, match=words):
        gs.screen(case("case9", "ac"), **options)


def test_the_heat_map_has_the_worst_outage_on_top_and_the_curves_are_sorted(screened):
    result, cases = screened
    axes = gs.plot_screen(result).axes[0]
    assert axes.get_yticklabels()[0].get_text() == result.outages.outage[0]
    assert axes.images[0].get_array().max() == pytest.approx(
        cases.dropna(subset="outage").max_loading_percent.max()
    )
    drawn = gs.plot_duration(result).axes[0].patches[0].get_data().values
    assert drawn[np.isfinite(drawn)] == pytest.approx(sorted(result.table.max_loading_percent.dropna())[::-1])
