"""The detailed model against closed forms, the classical model, and traces of other programs."""

import functools
import importlib.util
import math
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.linalg import hankel

import gridsync as gs
from gridsync.studies.dynamics.swing_model import swing_model
from gridsync.swing.detailed import modes
from gridsync.swing.detailed.unit import catalogue
from tests.support import GRIDS, ROOT, case, cli, cli_json
from tests.swing_grids import example, with_table

REFERENCE = ROOT.parent / "shared/reference"
needs_reference = pytest.mark.skipif(not (REFERENCE / "traces").exists(), reason="needs other people's files")

GENROU = "GENROU 8 0.03 0.4 0.05 5 0 1.8 1.7 0.3 0.55 0.25 0.2 0.1 0.4"
SEXS = "SEXS 0.1 10 100 0.1 -5 5"
DC = "0.02 50 0.05 1 0.5 9 -9 1 0.4 0.1 1.5 0 0 0 0 0"
REGCA1 = "REGCA1 1 0.02 10 0.9 0.4 1.22 1.2 0.8 0.4 -1.3 0.02 0.7 100 -100 0.7"
REECB1 = (
    "REECB1 0 {} 0.9 1.3 0.02 -0.1 0.1 2 1 -1 0 0.02 0.6 -0.6 1.1 0.9 0.1 0.5 1 10 0.02 99 -99 1 0 1.2 0.02"
)
REPCA1 = (
    "REPCA1 0 0 0 '0' {} 0.02 1 2 0 0.05 0.7 0 0.02 0.05 0.3 -0.3 0 0 0.5 -0.5 "
    "0.2 0.5 0.1 0 0 9 -9 1 0 0.1 20 20"
)
# For each exciter, a record and its field voltage for 1 pu of error at rest; None for one that integrates.
EXCITERS = {
    SEXS: 100,
    "SCRX 0.1 10 80 0.05 -5 5 1 10": 80,
    "EXST1 0.01 1 -1 1 10 90 0 6 -6 0.1 0.01 1": 90,
    "ESST1A 1 1 0.01 1 -1 1 10 0 0 70 0.02 9 -9 6 -6 0.1 0 1 2 9": 70,
    "ESST4B 0.01 4 4 1 -1 0.01 1 0 1 -1 0 6 0 8 0.1 0 0": None,
    "IEEET1 0.02 60 0.05 9 -9 2 0.4 0.1 1 0 0 0 0 0": 30,
    **{f"{name} {DC}": 50 for name in ("IEEEX1", "EXDC2", "ESDC1A", "ESDC2A")},
    "EXAC1 0 0 0 200 0.02 9 -9 0.8 0.03 1 0 0.25 1 0 0 0 0": 160,
    "ESAC1A 0 0 0 100 0.02 9 -9 0.8 0.03 1 0 0.25 1 0 0 0 0 8 -8": 80,
}
# For each governor, the power that it adds for 1 pu of speed at rest.
GOVERNORS = {
    "TGOV1 0.05 0.5 1 0 2 6 0.5": 20.5,
    "GAST 0.04 0.4 0.1 3 1 2 1 0 0": 25,
    "HYGOV 0.05 0.4 5 0.05 0.2 0.2 1 0 1 1.2 0 0.08": 24,
    "IEEEG1 0 0 15 0.1 0.05 0.2 0.3 -0.3 1 0 0.2 0.3 0 5 0.3 0 0.4 0.4 0 0 0 0": 15,
}
OTHERS = [
    ["GENCLS 4 2"],
    [GENROU.replace("GENROU", "GENROE")],
    *([f"{name} 5 0.05 0.2 5 0 1 0.75 0.4 0.25 0.1 0.11 0.62"] for name in ("GENSAL", "GENSAE")),
    [GENROU, SEXS, "STAB1 5 5 3 0.05 3 0.05 0.05"],
    *(
        [GENROU, SEXS, f"IEEEST {mode} 0 0.1 0.002 0 0 0 0 0.2 0.05 0 0 2 2 0.05 0.1 -0.1 1.2 0.8"]
        for mode in range(1, 7)
    ),
    [GENROU, SEXS, "PSS2A 1 0 3 0 5 1 2 2 0 2 0 2 0.2 1 0.5 0.1 5 0.2 0.05 0.2 0.05 0.1 -0.1"],
    [GENROU, "IEEET1 0.02 20 0.05 0 0 0 0.4 0.06 0.35 0 2.3 0.1 3.1 0.33"],
    [REGCA1],
    *([REGCA1, REECB1.format(flags)] for flags in ("0 0 0 0", "1 1 1 1", "0 0 1 0")),
    *([REGCA1, REECB1.format("0 1 0 0"), REPCA1.format(flags)] for flags in ("0 0 0", "0 1 1", "1 1 1")),
    ["GFMDROOP 0.15 0.05 0.02 0.05 0.02 1.5"],
]


@functools.cache
def plant(alone=False):
    """A unit of 100 MVA that sends 60 MW over two lines, to an infinite bus or else to a load."""
    net = pp.create_empty_network(f_hz=50)
    pp.create_buses(net, 2, 100.0)
    pp.create_gen(net, 0, 60.0, vm_pu=1.02, sn_mva=100.0, slack=alone)
    pp.create_load(net, 1, 60.0)
    if not alone:
        pp.create_ext_grid(net, 1)
    pp.create_lines_from_parameters(net, [0, 0], [1, 1], 1.0, 0.0, 30.0, 0.0, 1.0)
    return gs.from_pandapower(net)


@pytest.fixture
def data(tmp_path):
    def options(*records):
        lines = (f"0 '{name}' 1 {values} /\n" for name, values in (each.split(" ", 1) for each in records))
        (tmp_path / "unit.dyr").write_text("".join(lines))
        return {"dyr": tmp_path / "unit.dyr", "dynamics": "detailed"}

    return options


def test_these_tests_use_every_model():
    used = {
        record.split()[0] for record in [*EXCITERS, *GOVERNORS, *(each for own in OTHERS for each in own)]
    }
    assert used == {name for name in catalogue() if name[0] != "_"}


@pytest.mark.parametrize(
    "records", [*([GENROU, each] for each in [*EXCITERS, *GOVERNORS]), *OTHERS], ids=lambda own: own[-1][:22]
)
def test_a_unit_rests_until_a_fault_and_then_returns(data, records):
    result = gs.simulate(plant(), until=120, fault="0@1:1.05", interval=0.5, **data(*records))
    before, vm = result.table.time_s.to_numpy() < 1, result.vm_pu[0].to_numpy()
    assert vm[before] == pytest.approx(1.02, abs=1e-8)
    assert (vm.min(), vm[-1]) == pytest.approx((0, 1.02), abs=2e-4)
    assert result.branch.end_flow_mw.to_numpy() == pytest.approx(30, abs=0.02)
    assert not [warning for warning in result.warnings if "cannot start" in warning or "Unused" in warning]


@pytest.mark.parametrize(("record", "gain"), EXCITERS.items(), ids=lambda own: str(own)[:6])
def test_an_exciter_has_its_gain(data, record, gain):
    """Without saturation the field current is the field voltage at rest, which AC exciters feed back."""
    result = gs.simulate(plant(), until=150, step="gen:0.vref=+0.02@0", interval=10, **data(GENROU, record))
    efd, vm = (own.iloc[-1] - own.iloc[0] for own in (result.efd_pu["gen:0"], result.vm_pu[0]))
    assert 0.02 - vm == pytest.approx(efd / gain if gain else 0, abs=2e-6)


@pytest.mark.parametrize(("record", "gain"), GOVERNORS.items(), ids=lambda own: str(own)[:6])
def test_a_governor_has_its_droop(data, record, gain):
    options = data(GENROU, SEXS, record)
    result = gs.simulate(
        plant(alone=True), until=200, step="load:0=+2@0", loads="power", interval=10, **options
    )
    speed, power = result.table.frequency_hz.iloc[-1] / 50 - 1, result.pm_mw.iloc[-1, 0]
    assert (power - 60, power) == pytest.approx((-100 * gain * speed, 62 * (1 + speed)), abs=2e-3)
    assert result.nadir_hz < 50 * (1 + speed)
    assert result.acceptable


def test_a_ceiling_is_kept_and_does_not_wind_up(data):
    """E_fd runs towards K Δ as 1 − exp(−t / T_E), as long as a field winding of 10⁶ s holds the voltage."""
    records = GENROU.replace(" 8 ", " 1e6 "), "SEXS 1 0 100 0.5 0 3"
    steps = ["gen:0.vref=+0.05@0", "gen:0.vref=-0.05@2"]
    efd = gs.simulate(plant(), until=3, step=steps, interval=0.05, **data(*records)).efd_pu["gen:0"]
    time, rest = efd.index.to_numpy(), efd.iloc[0]
    rising, falling = (
        np.minimum(rest + 5 * (1 - np.exp(-2 * time)), 3),
        rest + (3 - rest) * np.exp(4 - 2 * time),
    )
    assert efd.to_numpy() == pytest.approx(np.where(time < 2, rising, falling), abs=1e-3)


def test_a_grid_forming_inverter_meets_its_droop_and_its_current_limit(data):
    options = data("GFMDROOP 0.15 0.04 0.2 0.05 0.02 1.3") | {"loads": "power"}
    result = gs.simulate(plant(alone=True), until=2, step="load:0=+10@0", **options)
    expected = 50 * (1 - 0.04 * 0.1 * (1 - np.exp(-result.table.time_s / 0.2)))
    assert result.table.frequency_hz.to_numpy() == pytest.approx(expected.to_numpy(), abs=2e-5)
    assert result.rocof_500ms_hz_per_s == pytest.approx(-0.2 * (1 - math.exp(-2.5)) / 0.5, rel=1e-3)
    faulted = gs.simulate(plant(alone=True), until=0.1, fault="1@0", **options)
    assert faulted.vm_pu[0].iloc[-1] == pytest.approx(1.3 * 0.15)


def test_a_grid_following_inverter_gives_its_most_current_in_a_fault(data):
    result = gs.simulate(
        plant(), until=0.5, fault="1@0", **data(REGCA1, REECB1.format("0 0 0 0").replace(" 1 -1 ", " 2 -2 "))
    )
    assert result.vm_pu[0].iloc[-1] == pytest.approx(1.2 * 0.15, abs=1e-4)


@pytest.mark.parametrize(
    ("loads", "exponent"), [("impedance", 2), ("current", 1), ("mixed", 1), ("power", 0)]
)
def test_loads_follow_the_voltage(data, loads, exponent):
    result = gs.simulate(
        plant(alone=True), until=5, step="gen:0.vref=-0.08@0", loads=loads, **data(GENROU, SEXS)
    )
    vm = result.vm_pu[1]
    assert result.flow_mw.sum(axis=1).to_numpy() == pytest.approx(
        60 * (vm / vm.iloc[0]).to_numpy() ** exponent, abs=5e-3
    )


@pytest.fixture(scope="module")
def wscc(tmp_path_factory):
    """The nine-bus system as GENCLS, which is the classical model."""
    path = tmp_path_factory.mktemp("wscc") / "wscc.dyr"
    path.write_text("".join(f"{bus} 'GENCLS' 1 {h_s} 0 /\n" for bus, h_s in enumerate((23.64, 6.4, 3.01))))
    return {"dyr": path, **with_table("wscc9", "detailed")}


def test_gencls_is_the_classical_model(wscc):
    grid = example("wscc9")
    assert gs.modes(grid, **wscc).table.frequency_hz.tolist() == pytest.approx([1.38302, 2.12634], abs=1e-5)
    row = gs.cct(grid, fault_bus=7, open="line:7", horizon=2, jobs=1, **wscc).table.iloc[0]
    assert (row.status, row.cct_s) == ("found", pytest.approx(0.1618, abs=3e-4))
    events = {"fault": "7@0.1:0.18", "open": ["line:7@0.18", "load:0@1", "gen:1@1.5"], "close": "line:7@0.6"}
    events |= {"step": ["gen:0=+10@0.4", "bus:5=-20@0.8"], "until": 2}
    ours, theirs = (gs.simulate(grid, **events, **options) for options in (wscc, with_table("wscc9")))
    for name, error in (("angle_degree", 0.01), ("vm_pu", 1e-4), ("flow_mw", 0.05)):
        pd.testing.assert_frame_equal(getattr(ours, name), getattr(theirs, name), rtol=0, atol=error)


def test_a_line_that_is_open_in_the_grid_closes_as_in_the_classical_model(wscc):
    grid = gs.variant(example("wscc9"), without="line:4")
    ours, theirs = (
        gs.simulate(grid, until=1, close="line:4@0.1", **each) for each in (wscc, with_table("wscc9"))
    )
    pd.testing.assert_frame_equal(ours.flow_mw, theirs.flow_mw, rtol=0, atol=0.05)
    assert abs(ours.flow_mw["line:4"]).max() > 10


def test_islands_and_trips_are_those_of_the_classical_model(wscc):
    grid, options = example("wscc9"), (wscc, with_table("wscc9"))
    ours, theirs = (
        gs.cct(grid, open="line:6", horizon=1, max_clearing=0.4, jobs=1, **each).table for each in options
    )
    assert ours.reason.tolist() == theirs.reason.tolist()
    events = {"open": ["line:1@0", "line:2@0.1"], "close": "line:1@0.3", "step": "gen:0=+90@0", "until": 1.5}
    ours, theirs = (gs.simulate(grid, trip_overloads=True, **events, **each).events for each in options)
    assert "trip" in ours.action.tolist()
    pd.testing.assert_frame_equal(ours, theirs, rtol=0, atol=1e-4)


@pytest.mark.parametrize("name", ["case39", "case118", "case1354pegase"])
def test_typical_models_rest_and_are_stable(name):
    result = gs.simulate(case(name, "ac"), until=20, dynamics="detailed", interval=1)
    assert (result.estimated, result.acceptable) == (True, True)
    assert result.machine.max_swing_degree.max() < 1e-5
    assert gs.modes(case(name, "ac"), dynamics="detailed").stable


def test_the_mode_is_that_of_the_ring_down(data):
    options = data(GENROU, SEXS, next(iter(GOVERNORS)))
    found = gs.modes(plant(), **options)
    mode = found.table.iloc[0]
    result = gs.simulate(plant(), until=8, fault="0@0:0.002", tolerance=1e-10, interval=0.05, **options)
    ring = result.frequency_hz["gen:0"][0.5:].to_numpy() - 50
    # The matrix pencil: a shift in time turns the leading singular vectors by exp(λ Δt).
    leading = np.linalg.svd(hankel(ring[:60], ring[59:]))[0][:, :5]
    fitted = np.log(np.linalg.eigvals(np.linalg.pinv(leading[:-1]) @ leading[1:]) + 0j) / 0.05
    assert abs(fitted - (2j * np.pi * mode.frequency_hz - mode.decay_per_s)).min() < 5e-3
    assert (mode.kind, sorted(mode.states[:2])) == ("swing", ["gen:0 GENROU.angle", "gen:0 GENROU.speed"])
    assert found.state_participation.sum().to_numpy() == pytest.approx(1)
    assert found.table.poorly_damped.tolist() == (found.table.damping_ratio < 0.05).tolist()


def test_a_swing_that_an_exciter_feeds_is_not_green(data):
    for gain, grows in ((20, False), (-20, True)):
        options = data(GENROU, "SEXS 1 0 100 0.02 -5 5", f"STAB1 {gain} 5 2 0.05 2 0.05 0.2")
        result = gs.simulate(plant(), until=8, fault="0@0:0.001", **options)
        assert gs.modes(plant(), **options).stable is not grows
        assert (result.status, result.acceptable) == ("synchronized", not grows)


def test_inverters_and_loads_of_constant_power_have_voltages_in_every_fault():
    for kind in ("grid-following", "grid-forming"):
        grid = gs.variant(
            case("case39", "ac"), gs.Scenario(name=kind, inverters={f"gen:{n}": kind for n in range(8)})
        )
        for bus in (6, 21):
            result = gs.simulate(grid, until=0.3, fault=f"{bus}@0:0.15", dynamics="detailed", loads="power")
            assert (result.end_s, result.vm_pu[bus].min()) == (0.3, 0)


def test_the_sparse_search_finds_every_poorly_damped_mode(tmp_path):
    grid, path = case("case118", "ac"), tmp_path / "case118.dyr"
    gs.machines(grid, write_dyr=path)
    path.write_text(path.read_text().replace(" 4 0 1.8 ", " 4 -30 1.8 "))
    model = swing_model(grid, dynamics="detailed", dyr=path).model
    every, searched = modes.find_modes(model), modes.find_modes(model, dense=0)
    value = every.eigenvalue
    poor = np.flatnonzero(
        (-value.real < 0.05 * abs(value)) & (value.imag > 0.2 * np.pi) & (value.imag < 5 * np.pi)
    )
    assert len(poor) > 10
    nearest = abs(value[poor, None] - searched.eigenvalue).argmin(axis=1)
    assert searched.eigenvalue[nearest] == pytest.approx(value[poor], abs=1e-6)
    assert searched.by_state.participation[:, nearest] == pytest.approx(
        every.by_state.participation[:, poor], abs=1e-4
    )


def test_typical_models_come_back_from_their_file(tmp_path):
    path = tmp_path / "typical.dyr"
    assert cli("machines", "case39", "--write-dyr", path).exit_code == 0
    typical, read = (
        cli_json("modes", "case39", "--dynamics", "detailed", *more) for more in ([], ["--dyr", path])
    )
    assert (typical["estimated"], read["estimated"]) == (True, True)
    assert "read on an estimated rating" in " ".join(read["warnings"])
    assert "Typical models" not in " ".join(read["warnings"])
    assert read["rows"] == typical["rows"]


def test_unknown_models_are_refused_or_replaced(data):
    options = data(GENROU, "EXPIC1 1 2 3", "GGOV1 4 5", "USRMDL 'MYRELAY' 1 2", "VTGTPAT 1", "VTGTPAT 2")
    with pytest.raises(
        gs.InputError, match=r"VTGTPAT \(2\), EXPIC1 \(1\), GGOV1 \(1\), MYRELAY \(1\).*--substitute"
    ):
        gs.modes(plant(), **options)
    result = gs.modes(plant(), substitute=True, **options)
    assert result.estimated
    assert "EXPIC1 becomes a typical exciter (1)" in " ".join(result.warnings)
    assert {"SEXS.Efd", "TGOV1.valve"} < set(result.state_participation.loc["gen:0"].index)


def test_a_unit_past_a_limit_is_named_and_still_rests(data):
    result = gs.simulate(plant(), until=5, **data(GENROU, "TGOV1 0.05 0.5 0.5 0 2 6 0"))
    assert "gen:0 (0.6, past VMAX = 0.5 of TGOV1)" in " ".join(result.warnings)
    assert result.to_dict()["moved_limits"][0]["limit"] == "VMAX"
    assert result.pm_mw["gen:0"].to_numpy() == pytest.approx(60)


@pytest.mark.parametrize(
    ("records", "words"),
    [
        ([GENROU, "SEXS 1 2"], "line 2: SEXS takes 6 values"),
        ([GENROU, SEXS, SEXS], "line 3: gen:0 has a second exciter"),
        ([GENROU, "SEXS 0.1 10 100 1e-30 0 5"], "line 2: TE of SEXS is 1e-30"),
        ([SEXS], "gen:0 needs one model of a machine"),
        ([GENROU, "TGOV1 0 0.5 1 0 2 6 0"], "line 2: in the TGOV1 of gen:0, R must be above 0"),
        ([GENROU, "SEXS 0.1 -10 100 0.1 0 5"], "TB must not be negative"),
        ([GENROU, "SEXS 0.1 10 0 0.1 0 5"], "No state of rest"),
        ([GENROU.replace("0.25 0.2", "0.25 0.3")], "X'd must be above Xl"),
        ([REGCA1, REECB1.format("0 0 0 0").replace("REECB1 0", "REECB1 7")], "REECB1 that names another bus"),
    ],
)
def test_bad_data_are_refused(data, records, words):
    with pytest.raises(gs.InputError, match=words):
        gs.modes(plant(), **data(*records))


def test_a_scenario_makes_inverters():
    """Governors and grid-forming units droop by 5% of their ratings, and grid-following ones not at all."""
    grid, ratings = example("wscc9"), {"ext_grid:0": 250.0, "gen:0": 300.0, "gen:1": 200.0}
    added = {"bus": 5, "p_mw": 0, "sn_mva": 100, "inverter": "grid-forming"}
    kinds = {"gen:0": "grid-following", "gen:1": "grid-forming"}
    changed = gs.variant(grid, gs.Scenario(name="mixed", inverters=kinds, add_sgen=[added]))
    machines = pd.DataFrame({"element": list(ratings), "sn_mva": list(ratings.values()), "h_s": 5})
    result = gs.simulate(
        changed, until=60, step="gen:0=-5@0", dynamics="detailed", machines=machines, loads="power"
    )
    assert result.machine.element.tolist() == ["ext_grid:0", "gen:1", "sgen:0"]
    assert result.table.frequency_hz.iloc[-1] - 60 == pytest.approx(-60 * 0.05 * 5 / 550, rel=0.05)
    assert gs.machines(changed).table.element.tolist() == ["ext_grid:0"]
    with pytest.raises(gs.InputError, match="grid-following, grid-forming"):
        gs.variant(grid, gs.Scenario(name="bad", inverters={"gen:0": "solar"}))


def test_outages_keep_their_rows_in_a_checkpoint_of_the_same_data(data, tmp_path):
    options = {"elements": ["line:0"], "dynamic": True, "checkpoint": tmp_path / "kept", "jobs": 1}
    assert gs.outages(plant(), **options, **data(GENROU, SEXS)).table.transit.tolist() == ["synchronized"]
    with pytest.raises(gs.InputError, match="other inputs"):
        gs.outages(plant(), **options, **data(GENROU, SEXS.replace("100", "50")))


def test_the_voltage_recovers_and_the_figure_shows_it():
    result = gs.simulate(
        gs.load(GRIDS / "wscc9/wscc9.json"), until=3, fault="7@0.1:0.25", dynamics="detailed", interval=0.002
    )
    low = result.table.time_s[result.table.min_vm_pu < 0.9]
    assert result.voltage_recovery_s == pytest.approx(low.max() - 0.25, abs=0.002)
    assert "Field (pu)" in [axes.get_ylabel() for axes in gs.plot_simulation(result).axes]


def script(path):
    spec = importlib.util.spec_from_file_location("script", ROOT / path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def test_in_the_case_study_only_grid_forming_inverters_raise_the_nadir():
    study = script("grids/case39/inverters.py")
    study.FAULTS.update(open="line:33", max_clearing=0.05, jobs=1)
    steps = ("grid-following", 4), ("none", 0), ("grid-forming", 4)
    rows = pd.DataFrame([study.with_inverters(case("case39", "ac"), *step) for step in steps])
    assert rows.nadir_hz.is_monotonic_increasing
    assert rows.rocof_500ms_hz_per_s.idxmax() == 1


traces = script("benchmarks/traces.py")
# The docs say why these miss 0.05°.
WIDER = {"GENCLS": 0.07, "MULTIGEN_LINE_TRIP": 0.075, "MULTIGEN_GEN_TRIP": 0.18}


@needs_reference
@pytest.mark.parametrize("name", traces.TRACES)
def test_the_traces(name):
    found = traces.errors(REFERENCE / "traces", name)
    assert found.get("delta", 0) < WIDER.get(name, 0.05)
    assert found.get("v", 0) < 5e-4


@needs_reference
def test_the_verdict_names_the_swing_between_kundurs_areas():
    folder = REFERENCE / "systems/kundur11"
    grid = gs.load(folder / "11BUS_KUNDUR.raw")
    result = gs.modes(grid, dyr=folder / "11BUS_KUNDUR_TGOV.dyr", dynamics="detailed")
    assert "is at 0.55" in str(result)
    assert "1 is poorly damped" in str(result)
    assert not result.estimated


@needs_reference
def test_the_modes_of_kundurs_system_are_those_of_andes(tmp_path):
    """ANDES takes P_m for a torque. So does PSS/E's (P_m − D ω) / (1 + ω) if D = −P_m."""
    folder = REFERENCE / "systems/kundur11"
    grid, lines = gs.load(folder / "11BUS_KUNDUR.raw"), []
    for words in map(str.split, (folder / "11BUS_KUNDUR_TGOV.dyr").read_text().splitlines()):
        if "'GENROU'" in words:
            words[8] = str(-grid.units.p_mw[grid.unit_of(f"gen:{words[0]}-1", "")] / 900)
        lines.append(" ".join(words))
    (tmp_path / "torque.dyr").write_text("\n".join(lines))
    table = gs.modes(grid, dyr=tmp_path / "torque.dyr", dynamics="detailed", loads="power").table
    theirs = np.array(
        [complex(line.replace("im", "j")) for line in (folder / "eigs_tgov_andes.csv").read_text().split()]
    )
    theirs = np.sort_complex(theirs[(theirs.imag >= 0) & (abs(theirs) > 1e-4)])
    assert np.sort_complex(2j * np.pi * table.frequency_hz - table.decay_per_s) == pytest.approx(
        theirs, abs=1e-4
    )


@needs_reference
@pytest.mark.parametrize(
    ("name", "t_r", "ceiling", "expected"),
    [
        ("IEEEX1", 0.02, 4, [1.00588, 1.02907, 1.0394, 1.03754, 1.02982]),
        ("EXDC2", 0.02, 50, [1.00712, 1.03081, 1.04038, 1.03769, 1.02975]),
        ("ESDC2A", 0, 4, [1.0059, 1.0283, 1.03871, 1.03732, 1.02991]),
    ],
)
def test_the_dc_exciters_are_those_of_andes(tmp_path, name, t_r, ceiling, expected):
    """The voltage of bus 3 in ANDES 2.0.0 at steps of 4 ms, with rotors too heavy to move."""
    folder = REFERENCE / "systems/kundur11"
    lines = [
        line for line in (folder / "11BUS_KUNDUR_TGOV.dyr").read_text().splitlines() if "SEXS" not in line
    ]
    lines.append(
        f"3 '{name}' 1 {t_r} 100 0.055 1 0.5 {ceiling} -{ceiling} 1 0.36 0.125 1.8 0 2.3 0.1 3.1 0.33 /"
    )
    (tmp_path / "dc.dyr").write_text(re.sub(r" 6\.(5|175) ", " 10000 ", "\n".join(lines)))
    options = {"dyr": tmp_path / "dc.dyr", "dynamics": "detailed", "fault_reactance": 0.01, "interval": 0.1}
    result = gs.simulate(gs.load(folder / "11BUS_KUNDUR.raw"), until=4, fault="8@0.1:0.2", **options)
    assert result.vm_pu[3].loc[[0.3, 0.6, 1, 2, 4]].tolist() == pytest.approx(expected, abs=1e-4)


@needs_reference
def test_wecc_240_rests():
    folder = REFERENCE / "systems/wecc240"
    grid = gs.load(folder / "240busWECC_2018_PSS32_fixed_shunts.raw")
    result = gs.simulate(grid, dyr=folder / "240busWECC_2018_PSS.dyr", dynamics="detailed", until=20)
    assert result.machine.max_swing_degree.max() < 1e-5
    assert np.ptp(result.vm_pu.to_numpy(), axis=0).max() < 1e-8
