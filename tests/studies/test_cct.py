import functools
import math
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import gridsync as gs
from gridsync.base.compiled import compiled
from gridsync.base.packs import packs
from gridsync.studies.dynamics.swing_model import swing_model
from gridsync.swing import clearing
from gridsync.swing.classical_model import Fault, SwitchedNetwork
from gridsync.swing.reduction import Reducer
from tests.support import GRIDS, case, cli, cli_json

WSCC, KUNDUR = GRIDS / "wscc9", GRIDS / "one_machine"


@functools.cache
def example(folder):
    return gs.load(folder / f"{folder.name}.json")


def cct(folder, **options):
    return gs.cct(example(folder), machines=folder / "machines.csv", jobs=1, **options)


@functools.cache
def every_line():
    return cct(WSCC)


def exact(model, switched, start, span):
    count, matrix = len(model.angle), switched.reduced()

    def slope(_, y):
        phasor = np.exp(1j * y[:count])
        surplus = model.p_mech - (phasor * np.conj(matrix @ phasor)).real - model.damping * y[count:]
        return np.append(y[count:], surplus / model.inertia)

    return solve_ivp(slope, span, start, "DOP853", np.linspace(*span, 2000), rtol=1e-11, atol=1e-11).y


def spread(angles):
    return np.ptp(angles, axis=0)


def widest_gap(angles):
    return np.diff(np.sort(angles, axis=0), axis=0)


def keeps_synchronism(model, bus, element, time, measure=spread):
    grid, count = model.grid, len(model.angle)
    fault = SwitchedNetwork(model, faults=[Fault(grid.node_of(bus, ""))])
    during = exact(model, fault, np.append(model.angle, np.zeros(count)), (0, time))
    after = exact(model, SwitchedNetwork(model, opened=grid.edges_of(element, "")), during[:, -1], (time, 5))
    return measure(after[:count]).max() < math.pi


@pytest.mark.parametrize(("horizon", "expected"), [(5, 0.1611), (2, 0.1620)])
def test_the_nine_bus_system(horizon, expected):
    """ANDES 2.0.0 gives 0.1612 s over 5 s, with a fault reactance of 1e-4."""
    row = cct(WSCC, fault_bus=7, open="line:7", horizon=horizon).table.iloc[0]
    assert (row.bus, row.element, row.status, row.machine) == (7, "line:7", "found", "gen:0")
    assert row.cct_s == pytest.approx(expected, abs=5e-5)


def test_the_first_unstable_time_is_given_though_a_later_one_is_stable():
    model = swing_model(example(WSCC), machines=WSCC / "machines.csv", dynamics="classical").model
    time = every_line().table.cct_s[0]
    verdicts = [keeps_synchronism(model, 7, "line:7", each) for each in (time - 3e-5, time + 3e-5, 0.162)]
    assert verdicts == [True, False, True]


def test_kundurs_example():
    assert cct(KUNDUR, fault_bus=1, open="line:1").table.cct_s[0] == pytest.approx(0.08683, abs=2e-5)


def plant(p_mw, h_s=5.0):
    """A machine of x′d = 0.3 at 1 pu, and two lines of 0.4 to an infinite bus, all on 100 MVA."""
    net = pp.create_empty_network(f_hz=50)
    pp.create_buses(net, 2, 100.0)
    pp.create_gen(net, 0, p_mw, vm_pu=1.0)
    pp.create_ext_grid(net, 1)
    pp.create_lines_from_parameters(net, [0, 0], [1, 1], 1.0, 0.0, 40.0, 0.0, 1.0)
    machines = {"element": ["gen:0", "ext_grid:0"], "sn_mva": 100, "h_s": [h_s, math.inf], "xd_pu": [0.3, 0]}
    return gs.from_pandapower(net), pd.DataFrame(machines | {"d_pu": 0})


@pytest.mark.parametrize(("p", "h_s"), [(0.4, 2.0), (1.0, 8.0)])
def test_equal_areas(p, h_s):
    terminal = np.exp(1j * math.asin(0.2 * p))
    emf = terminal + 0.3 * (terminal - 1) / 0.2
    rest, most = np.angle(emf), abs(emf) / 0.5
    critical = math.acos((math.pi - 2 * rest) * p / most - math.cos(rest))
    grid, machines = plant(100 * p, h_s)
    row = gs.cct(grid, machines=machines, fault_bus=0, jobs=1).table.iloc[0]
    assert row.cct_s == pytest.approx(math.sqrt(4 * h_s * (critical - rest) / (100 * math.pi * p)), abs=1e-4)
    assert row.element is None


def test_a_fault_that_is_unstable_at_once_or_never_says_so():
    grid, machines = plant(190.0)
    result = gs.cct(grid, machines=machines, open="line:0", jobs=1)
    assert result.table[["bus", "status", "cct_s"]].to_numpy().tolist() == [
        [0, "unstable", 0],
        [1, "unstable", 0],
    ]
    assert "however short" in repr(result)
    for options in ({"max_clearing": 0.05}, {"fault_reactance": 50.0}):
        (row,) = cct(WSCC, fault_bus=7, open="line:7", **options).to_dict()["rows"]
        assert (row["status"], row["cct_s"]) == ("stable", None)
        assert row["reason"].startswith("stable up to")


def test_every_line_has_two_rows_shortest_first():
    table = every_line().table
    assert sorted(table.element) == sorted([f"line:{line}" for line in range(9)] * 2)
    assert table.cct_s.dropna().is_monotonic_increasing
    split = table[table.status == "islanded"]
    assert set(split.element) == {"line:0", "line:3", "line:6"}
    assert split.reason.str.match("cuts off (gen|ext_grid):").all()


def test_the_search_finds_what_a_scan_of_every_half_millisecond_finds(monkeypatch):
    searched = every_line().table
    monkeypatch.setattr(clearing, "first_unstable", functools.partial(clearing.first_unstable, close=-1.0))
    monkeypatch.setattr(clearing, "_NARROWEST_S", 6e-4)
    pd.testing.assert_frame_equal(cct(WSCC).table, searched, atol=2e-5)


def test_a_solver_failure_keeps_its_row(monkeypatch):
    def refuse(self, **state):
        raise gs.SolverError("No voltages.")

    monkeypatch.setattr(Reducer, "reduction", refuse)
    result = cct(WSCC, open="line:7")
    assert list(result.table.status) == ["failed"] * 2
    assert "2 faults could not be solved" in result.warnings[-1]
    assert [text.get_text() for text in gs.plot_cct(result).axes[0].texts] == ["not solved"] * 2


def test_case39_agrees_with_scipy():
    grid = case("case39", "ac")
    model = swing_model(grid, dynamics="classical").model
    for row in gs.cct(grid, open="line:34", jobs=1).table.itertuples():
        assert keeps_synchronism(model, row.bus, row.element, row.cct_s - 5e-5)
        assert not keeps_synchronism(model, row.bus, row.element, row.cct_s + 5e-5)


@pytest.mark.parametrize(("max_spread", "measure"), [(None, widest_gap), (180, spread)])
def test_many_machines_agree_with_scipy(max_spread, measure):
    grid = case("case118", "ac")
    model = swing_model(grid, dynamics="classical").model
    row = gs.cct(grid, fault_bus=88, open="line:129", max_spread=max_spread, jobs=1).table.iloc[0]
    assert row.status == "found"
    assert keeps_synchronism(model, row.bus, row.element, row.cct_s - 1e-4, measure)
    assert not keeps_synchronism(model, row.bus, row.element, row.cct_s + 1e-4, measure)


def test_the_integrator_is_of_fourth_order():
    model = swing_model(example(WSCC), dynamics="classical").model
    switched, everyone = SwitchedNetwork(model), np.ones(3, bool)
    start = np.append(model.angle, [0.0, 4.0, -1.0])
    end, errors = exact(model, switched, start, (0, 1))[:, -1], []
    machines = clearing.rotors(model, Reducer(model).reduction(), everyone)
    for steps in (24, 48, 96):
        motion, watch, h = clearing.rotor_lanes(machines), clearing.Watch(*packs(3)), packs()
        motion.angle[:], motion.speed[:], h[:] = start[:3, None], start[3:, None], 1 / steps
        compiled(clearing.take_steps)(machines, everyone, motion, h, steps, watch)
        errors.append(np.abs(np.append(motion.angle[:, 0], motion.speed[:, 0]) - end).max())
    assert np.log2(np.array(errors[:-1]) / errors[1:]) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fault_bus": 99}, "no bus 99"),
        ({"open": "line:99"}, "no branch"),
        ({"open": 7}, "no branch"),
        ({"horizon": 0}, "horizon is 0"),
        ({"horizon": 1e12}, "past the limit"),
        ({"max_clearing": 6}, "less than the horizon"),
        ({"max_clearing": 300}, "not milliseconds"),
        ({"fault_reactance": -1}, "fault_reactance"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(gs.InputError, match=words):
        cct(WSCC, **options)


def test_the_command(tmp_path):
    arguments = (
        "cct",
        WSCC / "wscc9.json",
        "--machines",
        WSCC / "machines.csv",
        "--fault-bus",
        7,
        "--open",
        "line:7",
    )
    assert "161.1 ms" in cli(*arguments, "--checkpoint", tmp_path).stdout
    assert cli_json(*arguments, "--checkpoint", tmp_path)["rows"] == every_line().to_dict()["rows"][:1]
    refused = cli("cct", GRIDS / "two_node")
    assert (refused.exit_code, "plain graph" in refused.stderr) == (2, True)


def test_the_figure_has_a_bar_for_each_time():
    bars = gs.plot_cct(every_line(), top=5).axes[0].patches
    assert [bar.get_width() for bar in bars] == pytest.approx(1e3 * every_line().table.cct_s[:5])


def test_a_fault_that_is_survived_has_a_full_bar_also_where_the_grid_splits():
    result = cct(WSCC, fault_bus=1, open="line:6", max_clearing=0.02)
    assert list(result.table.status) == ["islanded"]
    assert "keeps synchronism" in repr(result)
    assert [bar.get_width() for bar in gs.plot_cct(result).axes[0].patches] == [20]


def test_a_bus_without_supply_is_refused():
    grid = example(WSCC)
    unsupplied = replace(
        grid, buses=replace(grid.buses, node=np.where(grid.buses.id == 8, -1, grid.buses.node))
    )
    for study, option in ((gs.cct, "fault_bus"), (gs.basin, "bus")):
        with pytest.raises(gs.InputError, match="bus 8 is not supplied"):
            study(unsupplied, **{option: 8})
