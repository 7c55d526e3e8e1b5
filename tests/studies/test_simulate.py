"""The simulation against published values, closed forms and invariants."""

import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import gridsync as gs
from gridsync.io.events import read_requests
from gridsync.io.tables.writers import to_json
from gridsync.studies.dynamics.disturbances import schedule
from gridsync.studies.dynamics.swing_model import swing_model
from tests.support import GRIDS, ROOT, case, cli, cli_json, graph, net
from tests.swing_grids import example, with_table

PSSE_TRACE = ROOT.parent / "shared/reference/psse_one_machine/Test01_delta.csv"
MODELS = ["network", "classical"]


def test_the_five_node_cascade_trips_at_the_published_times():
    found = cli_json("simulate", GRIDS / "five_node", "--open", "edge:5@1", "--trip-overloads", "--until", 6)
    assert [event["element"] for event in found["events"]] == [f"edge:{row}" for row in (5, 7, 4, 1, 3, 2)]
    times = [event["time_s"] for event in found["events"]]
    assert times == pytest.approx([1, 2.24768, 2.50252, 3.19476, 3.33805, 3.40427], abs=1e-5)
    assert (found["synchronized"], found["status"], found["islands"]) == (False, "islanded", 4)
    assert found["rows"][-1]["time_s"] == 6


def test_the_rotor_angle_follows_psse():
    if not PSSE_TRACE.exists():
        pytest.skip("the PSS/E trace is not part of the repository")
    source = pp.create_empty_network(f_hz=60)
    pp.create_buses(source, 2, 230)
    pp.create_ext_grid(source, 0, 1.05)
    pp.create_gen(source, 1, 50, 1.04)
    pp.create_lines_from_parameters(source, [0, 0], [1, 1], 1, 0, 0.1 * 230**2 / 100, 0, 1)
    machines = pd.DataFrame([{"element": "gen:0", "sn_mva": 100, "h_s": 3.148, "xd_pu": 0.2995, "d_pu": 2}])
    result = gs.simulate(
        gs.from_pandapower(source),
        until=20,
        open="line:0@1",
        machines=machines,
        dynamics="classical",
        interval=0.005,
    )
    time, degrees = np.loadtxt(PSSE_TRACE, delimiter=",").T
    ours = np.interp(time, result.table.time_s, result.angle_degree["gen:0"])
    assert np.deg2rad(np.abs(ours - degrees)).max() < 2e-3


@pytest.mark.parametrize(
    ("name", "bus", "line", "stable", "unstable"),
    [("one_machine", 1, 1, 0.0867, 0.0869), ("wscc9", 7, 7, 0.1610, 0.1613)],
)
def test_faults_bracket_the_published_clearing_times(name, bus, line, stable, unstable):
    for end, expected in ((stable, True), (unstable, False)):
        events = {"fault": f"{bus}@0:{end}", "open": f"line:{line}@{end}"}
        result = gs.simulate(example(name), until=5, interval=0.1, **events, **with_table(name))
        assert result.synchronized is expected


def test_a_bolted_fault_accelerates_the_rotor_uniformly():
    result = gs.simulate(example("one_machine"), until=1, fault="1@0.1", **with_table("one_machine"))
    acceleration, start = 0.9 * 120 * math.pi / 7, math.radians(result.angle_degree["gen:0"].iloc[0])
    assert result.slip_s == pytest.approx(0.1 + math.sqrt(2 * (math.pi - start) / acceleration), abs=1e-6)
    assert result.rocof_hz_per_s == pytest.approx(acceleration / (2 * math.pi))
    assert result.status == "lost"


def test_a_fault_through_a_reactance_leaves_some_power():
    result = gs.simulate(
        example("one_machine"), until=0.01, fault="1@0", fault_reactance=0.01, **with_table("one_machine")
    )
    lines, fault = 0.5 * 0.93 / 1.43, 0.01 * 22.2
    power = 1.1626 * 0.90081 / (0.45 + lines + 0.45 * lines / fault) * math.sin(math.radians(41.77))
    assert -result.flow_mw["trafo:0"].iloc[1] == pytest.approx(2220 * power, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "dynamics"),
    [("five_node", "network"), *((n, d) for n in ("wscc9", "one_machine") for d in MODELS)],
)
def test_left_alone_an_example_stays_at_rest(name, dynamics):
    result = gs.simulate(
        example(name), until=20, **({} if name == "five_node" else with_table(name, dynamics))
    )
    assert result.machine.max_swing_degree.max() < 1e-6
    assert result.synchronized is True


def test_without_damping_energy_is_conserved():
    inertia, p = np.array([1, 2, 0, 0.5]), np.array([1, -0.3, -0.9, 0.2])
    edges = [(0, 1, 2), (0, 3, 1), (1, 2, 2), (2, 3, 3)]
    result = gs.simulate(graph(p, edges, inertia=inertia, damping=[0] * 4), until=30, open="edge:2@0")
    w = np.array([2, 2, 3])
    delta = np.arcsin(result.flow_mw.to_numpy()[1:, [0, 2, 3]] / w)
    theta = -np.cumsum(np.pad(delta, ((0, 0), (1, 0))), axis=1)
    kinetic = (2 * np.pi * (result.frequency_hz.to_numpy()[1:] - 50)) ** 2 @ inertia[[0, 1, 3]] / 2
    assert np.ptp(kinetic - theta @ p - np.cos(delta) @ w) < 1e-4 * kinetic.max()


def test_without_damping_the_classical_model_conserves_energy():
    result = gs.simulate(example("one_machine"), until=10, open="line:1@0", **with_table("one_machine"))
    delta, speed = (
        np.deg2rad(result.angle_degree["gen:0"].iloc[1:]),
        2 * np.pi * (result.frequency_hz["gen:0"].iloc[1:] - 60),
    )
    peak = result.flow_mw["line:0"].iloc[1] / np.sin(delta.iloc[0])
    kinetic = 7 * 2220 / (120 * np.pi) * speed**2 / 2
    assert np.ptp(kinetic - 1998 * delta - peak * np.cos(delta)) < 1e-5 * kinetic.max()


def test_after_a_small_disturbance_the_network_returns_to_the_state_of_analyze():
    grid = case("case14", "ac")
    machines = gs.machines(grid).table.assign(d_pu=60.0)
    result = gs.simulate(grid, until=12, open="line:3@0.5", close="line:3@0.7", machines=machines)
    state = gs.analyze(grid)
    assert np.ptp(result.table.r_uni) > 1e-4
    assert result.table.r_uni.iloc[-1] == pytest.approx(state.r_uni, abs=1e-10)
    assert result.branch.end_flow_mw.to_numpy() == pytest.approx(state.branch.flow_mw.to_numpy(), abs=1e-5)
    assert result.synchronized is True


def test_as_inertia_vanishes_the_kuramoto_model_is_left():
    grid = graph([0.5, -0.5], [(0, 1), (0, 1)])
    start = math.asin(0.25)
    exact = solve_ivp(lambda _, x: 1 - 2 * np.sin(x), (0, 1), [start], rtol=1e-11, atol=1e-12).y[0, -1]
    runs = [gs.simulate(grid, until=1, open="edge:2@0", inertia=m, damping=1) for m in (1e-2, 1e-4, 1e-7, 0)]
    errors = [abs(math.radians(run.table.spread_degree.iloc[-1]) - exact) for run in runs]
    assert errors[1] == pytest.approx(errors[0] / 100, rel=0.05)
    assert max(errors[2:]) < 1e-7


def test_a_lost_generator_lowers_the_frequency_as_inertia_and_damping_say():
    machines = pd.DataFrame(
        {"element": ["ext_grid:0", "gen:0", "gen:1"], "sn_mva": 300, "h_s": 5, "d_pu": 10}
    )
    result = gs.simulate(case("case9"), until=4, open="gen:1@1", machines=machines)
    assert result.rocof_hz_per_s == pytest.approx(-85 * 60 / (2 * 5 * 600), rel=1e-4)
    assert result.nadir_hz == pytest.approx(60 - 60 * 85 / 6000 * (1 - math.exp(-3)), abs=1e-6)
    assert result.frequency_hz["gen:1"].loc[1.01:].isna().all()
    assert "Governors and voltage regulators are not modelled" in repr(result)


@pytest.mark.parametrize("dynamics", MODELS)
def test_steps_have_the_signs_of_the_users_tables(dynamics):
    def frequency(**events):
        return gs.simulate(
            example("wscc9"), until=1, dynamics=dynamics, **events
        ).table.frequency_hz.to_numpy()

    more_load = frequency(step="load:0=+20@0.2")
    assert more_load[-1] < 59.95
    assert frequency(step="bus:4=-20@0.2") == pytest.approx(more_load)
    assert frequency(step="gen:0=+20@0.2")[-1] > 60.05
    assert frequency(open="load:0@0.2")[-1] > 60.2


def test_events_fall_at_exact_times_with_a_sample_on_each_side():
    result = gs.simulate(
        example("five_node"), until=1, open=["edge:5@0.3", "edge:2@0.123456789"], interval=0.1
    )
    assert result.events.time_s.tolist() == [0.123456789, 0.3]
    assert len(result.table) == 11 + 2 + 1
    assert (result.flow_mw["edge:5"].loc[0.3] != 0).tolist() == [True, False]


def test_a_flow_that_barely_touches_its_limit_trips(tmp_path):
    def trips(limit):
        (tmp_path / "nodes.csv").write_text("node,p\na,0.5\nb,-0.5\n")
        (tmp_path / "edges.csv").write_text(f"from,to,limit\na,b,{limit}\na,b,\n")
        return gs.simulate(gs.load(tmp_path), until=4, open="edge:2@0", trip_overloads=True, interval=1e-3)

    peak = trips(1).branch.max_flow_mw[0]
    assert len(trips(peak * (1 - 1e-5)).events) == 2
    assert len(trips(peak * (1 + 1e-5)).events) == 1


def test_classical_trips_happen_at_the_rating():
    source = net("case9")
    source.line.loc[2, "max_i_ka"] *= 0.9
    result = gs.simulate(
        gs.from_pandapower(source), until=1, open="line:7@0", trip_overloads=True, dynamics="classical"
    )
    first = result.events.iloc[1]
    assert (first.action, first.time_s > 0) == ("trip", True)
    assert result.table.set_index("time_s").loading_percent.loc[first.time_s].iloc[0] == pytest.approx(100)


@pytest.mark.parametrize("dynamics", MODELS)
def test_a_load_that_is_cut_off_is_reported_and_can_be_fed_again(dynamics):
    events = {"open": ["line:0@0.1", "line:1@0.1", "line:2@0.1", "line:8@0.1"], "dynamics": dynamics}
    cut = gs.simulate(example("wscc9"), until=0.5, **events)
    assert (cut.cut_off_mw, cut.islands, cut.synchronized) == (90, 2, False)
    events["open"] = ["line:1@0.1", "line:2@0.1"]
    fed = gs.simulate(example("wscc9"), until=4, close="line:1@0.2", **events)
    assert (fed.cut_off_mw, fed.synchronized) == (0, True)
    assert fed.flow_mw["line:1"].iloc[-1] == pytest.approx(90, rel=0.2)


@pytest.mark.parametrize("by_switch", [False, True])
def test_a_branch_that_is_open_in_the_grid_can_be_closed(by_switch):
    source = net("case9")
    if by_switch:
        pp.create_switch(source, source.line.to_bus[4], 4, "l", closed=False)
    else:
        source.line.loc[4, "in_service"] = False
    dc = gs.from_pandapower(source, power_flow="dc")
    result = gs.simulate(dc, until=30, close="line:4@1", inertia=1, damping=5)
    flows = result.branch.set_index("element").end_flow_mw
    state = gs.analyze(case("case9")).branch
    assert flows[case("case9").branches.element].to_numpy() == pytest.approx(
        state.flow_mw.to_numpy(), abs=1e-5
    )

    # The line brings its own admittances, less the charging that its stub had been doing.
    model = swing_model(gs.from_pandapower(source), dynamics="classical").model
    closed = schedule(model, list(read_requests("close", "line:4@0", 1)), 0.0, trips=False)[0]
    whole, stub = case("case9", "ac").ac, model.grid.ac.shunt
    ends = [closed.grid.tail[-1], closed.grid.head[-1]]
    assert closed.y_edge[-1, [0, 3]] / 100 + stub[ends] == pytest.approx(whole.admittance[4, [0, 3]])


def test_vector_groups_are_no_spread_of_angles():
    source = net("case14")
    plain = gs.from_pandapower(source)
    source.trafo.loc[
        source.trafo.index[(source.trafo.lv_bus == 7) | (source.trafo.hv_bus == 7)], "shift_degree"
    ] = 150
    for dynamics in MODELS:
        runs = [
            gs.simulate(grid, until=1, open="line:3@0", dynamics=dynamics)
            for grid in (plain, gs.from_pandapower(source))
        ]
        assert runs[1].grid.shift.any()
        assert runs[1].angle_degree.to_numpy() == pytest.approx(runs[0].angle_degree.to_numpy(), abs=1e-4)


@pytest.mark.parametrize("dynamics", MODELS)
@pytest.mark.parametrize("name", ["case39", "case118", "case300", "case1354pegase", "case9241pegase"])
def test_large_grids_need_no_machine_table(name, dynamics):
    grid = case(name, "ac")
    assert gs.modes(grid, dynamics=dynamics, count=6).table.damping_ratio.min() > 0
    result = gs.simulate(grid, until=0.5, step="load:0=+1@0", dynamics=dynamics, interval=0.05)
    assert result.machine.max_swing_degree.max() < 1
    assert result.nadir_hz < grid.f_hz
    assert result.synchronized is not False
    assert len(to_json(result.to_dict())) < 50_000


def test_watch_chooses_the_columns():
    result = gs.simulate(example("wscc9"), until=0.1, watch=["GEN:1", "line:2"])
    assert list(result.table.columns[7:]) == ["angle_degree:gen:1", "frequency_hz:gen:1", "flow_mw:line:2"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"open": "line:99@1"}, "no branch 'line:99'"),
        ({"open": "gen:7@1"}, "no generator or load 'gen:7'"),
        ({"open": "line:1@3"}, "after the end of the run"),
        ({"open": "line:1@-1"}, "starts at 0 s"),
        ({"open": "line:1"}, "ELEMENT@SECONDS"),
        ({"open": "line:1@nan"}, "ELEMENT@SECONDS"),
        ({"open": [("line:1", 1)]}, "Give text"),
        ({"open": ["line:1@1", "line:1@2"]}, "open already"),
        ({"close": "line:1@1"}, "closed already"),
        ({"close": "gen:0@1"}, "only a branch"),
        ({"open": "gen:0@0.5", "step": "gen:0=+1@1"}, "lost already"),
        ({"step": "load:0=50@1"}, "give it a sign"),
        ({"step": "bus:77=+5@1"}, "no bus"),
        ({"fault": "4@1:1.1"}, "--dynamics classical"),
        ({"fault": "4@1:0.1", "dynamics": "classical"}, "must end after it starts"),
        ({"watch": "gen:5"}, "no machine or branch"),
        ({"interval": 1e-12}, "longer --interval"),
        ({"tolerance": 1}, "at most"),
        ({"fault_reactance": 0.1}, "no effect without a short circuit"),
        ({"until": 1e9, "dynamics": "classical"}, "End it sooner"),
        ({"until": 0}, "until is 0"),
    ],
)
def test_bad_events_are_refused(options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.simulate(example("wscc9"), **{"until": 2} | options)


def test_the_command_refuses_in_one_line():
    done = cli("simulate", GRIDS / "five_node", "--open", "edge:5@7", "--until", 6)
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)


def test_the_nadir_is_that_of_the_island_that_is_disturbed():
    grid = graph([0] * 5, [(0, 1), (1, 2), (3, 4)])
    result = gs.simulate(grid, until=2, step="4=-0.2@0")
    # M = 2 and D = 0.2 in all on the smaller island.
    assert result.nadir_hz == pytest.approx(50 - (1 - math.exp(-0.2)) / math.tau, abs=1e-6)
    assert result.rocof_hz_per_s == pytest.approx(-0.1 / math.tau, rel=1e-2)
