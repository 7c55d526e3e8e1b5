"""Machine data from DYR files, and the commands on a PSS/E case."""

import numpy as np
import pandas as pd
import pytest

import gridsync as gs
from tests.psse_cases import loaded, saved, two_buses
from tests.support import ROOT, cli_json

ROUND = "8 0.03 0.4 0.05 6.5 1.5 1.8 1.7 0.35 0.55 0.25 0.2 0 0"
SALIENT = "8 0.03 0.05 3.5 0.5 1.8 1.7 0.32 0.25 0.2 0 0"
COLUMNS = ["sn_mva", "h_s", "xd_pu", "d_pu"]


def dyr(folder, *records):
    (folder / "case.dyr").write_text("".join(f"{record} /\n" for record in records))
    return folder / "case.dyr"


def plant(*units):
    """Units at bus 2, beside an ideal source at bus 1."""
    case = two_buses(bus=[{"ibus": 1, "ide": 3}, {"ibus": 2, "ide": 2}])
    return case | {"generator": [{"ibus": 1, "zx": 0.0}, *({"ibus": 2, **unit} for unit in units)]}


def test_the_machine_table(tmp_path):
    units = [{"machid": name, "mbase": 250.0, "zx": 0.2, "pg": 10.0} for name in "ABCDEFGH"]
    units[3] |= {"xt": 0.1, "gtap": 1.1}
    units[7] |= {"stat": 0}
    path = dyr(
        tmp_path,
        "2 'SEXS' A 0.1 10 100 0.1 0 3",
        f"2 'GENROU' a {ROUND}",
        f"2 'GENSAL' B {SALIENT}",
        *(f"2 'GENCLS' {name} 3 1" for name in "CDHZ"),
        "2 'REGCA1' E 1",
        "2 'GENXYZ' F 1",
        "2 'IEELBL' G 1 0 0 1 0 0 0 0 2 0 0 2 0 0",
        "1 'GENCLS' 1 0 0",
    )
    result = gs.machines(loaded(tmp_path, plant(*units)), dyr=path)
    table = result.table.set_index("element")
    assert list(table.index) == ["gen:1-1", *(f"gen:2-{name}" for name in "ABCDF")]
    expected = [
        [100, np.inf, 0, 0],
        [250, 6.5, 0.35, 1.5],
        [250, 3.5, 0.32, 0.5],
        [250, 3, 0.2, 1],
        [250, 3, 0.363, 1],
    ]
    assert table[COLUMNS].to_numpy()[:5] == pytest.approx(np.array(expected))
    assert list(table.estimated) == [""] * 5 + ["h_s xd_pu d_pu"]
    for words in (
        ("Netted", "10 MW", "gen:2-G"),
        ("knows", "gen:2-F"),
        ("lacks", "gen:2-Z (line 7)"),
        ("unused", "gen:2-H"),
    ):
        assert any(all(word in warning for word in words) for warning in result.warnings), words


def test_a_machine_table_overrides_cell_by_cell(tmp_path):
    grid = loaded(tmp_path, plant({"mbase": 250.0}, {"machid": "2", "mbase": 50.0}))
    table = pd.DataFrame({"element": ["gen:2-1", "gen:2-2"], "d_pu": [4, 5]})
    result = gs.machines(grid, dyr=dyr(tmp_path, f"2 'GENROU' 1 {ROUND}"), machines=table)
    assert result.table[COLUMNS].to_numpy().tolist() == [[250, 6.5, 0.35, 4], [50, 4, 0.3, 5]]


@pytest.mark.parametrize(
    ("records", "says"),
    [
        (["2 'GENCLS' 1 3"], "line 1: GENCLS takes 2 values, and this has 1"),
        (["2 'GENCLS' 1 3 0 1 'GENCLS' 1 0 0"], "line 1: .* a / ends it"),
        (["2 'SEXS' 1 0.1 10\n2 'GENCLS' 1 3 0"], "line 1: no / ends this record before the next"),
        (["2 'GENCLS' 1 3 x"], "line 1: value 2 of GENCLS is 'x'"),
        (["2 'GENCLS' 1 -3 0"], "line 1: H is -3"),
        (["1 'GENCLS' 1 3 0"], "line 1: the ZX of its generator"),
        (["2 'GENCLS' 1 3 0", f"2 'GENROU' 1 {ROUND}"], "line 2: gen:2-1 is a GENCLS by line 1"),
        (["2 'GENCLS' 1 3", "0.5 1"], "line 2: a record starts with a bus"),
        (["7 'GENCLS' 1 3 0"], "names no generator of case.raw"),
        ([], "holds no dynamic data"),
    ],
)
def test_bad_records(tmp_path, records, says):
    with pytest.raises(gs.InputError, match=f"case.dyr.*{says}"):
        gs.machines(loaded(tmp_path, plant({})), dyr=dyr(tmp_path, *records))


def test_one_machine_swings_at_its_closed_form(tmp_path):
    """Unloaded, ω² = ω_0 / (2 H x) on the system's base, with H = 2 · 3 s and x = 0.1 + 0.4 / 2."""
    raw = saved(tmp_path, plant({"mbase": 200.0, "zx": 0.4}))
    path = dyr(tmp_path, "1 'GENCLS' 1 0 0", "2 'GENCLS' 1 3 0")
    result = cli_json("modes", raw, "--dyr", path, "--dynamics", "classical")
    assert result["rows"][0]["frequency_hz"] == pytest.approx(np.sqrt(120 * np.pi / (12 * 0.3)) / (2 * np.pi))
    assert not result["estimated"]
    assert not result["warnings"]


@pytest.mark.parametrize(
    ("command", "options"),
    [("simulate", {"until": 1}), ("cct", {}), ("basin", {}), ("outages", {"dynamic": True})],
)
def test_each_dynamic_command_reads_it(tmp_path, command, options):
    with pytest.raises(gs.InputError, match="H is -3"):
        getattr(gs, command)(loaded(tmp_path, plant({})), dyr=dyr(tmp_path, "2 'GENCLS' 1 -3 0"), **options)


def test_it_is_refused_where_it_would_go_unused(tmp_path):
    grid, path = loaded(tmp_path, plant({})), dyr(tmp_path, "2 'GENCLS' 1 3 0")
    with pytest.raises(gs.InputError, match="dyr would go unused"):
        gs.modes(grid, dyr=path, inertia=1)
    with pytest.raises(gs.InputError, match="dyr has no effect"):
        gs.outages(grid, dyr=path)
    with pytest.raises(gs.InputError, match="no PSS/E case"):
        gs.machines(ROOT / "grids/wscc9/wscc9.json", dyr=path)


def test_the_wscc_system_has_its_known_clearing_time():
    """0.1611 s; ANDES 2.0.0 gives 0.1612 s with a fault reactance of 1e-4."""
    folder = ROOT / "grids/wscc9"
    result = gs.cct(folder / "wscc9.raw", dyr=folder / "wscc9.dyr", fault_bus=7, open="line:7-5-1")
    assert result.table.cct_s[0] == pytest.approx(0.1611, abs=5e-4)


def test_the_rotor_angle_follows_psse_from_its_own_files():
    folder = ROOT.parent / "shared/reference/traces/GENCLS"
    if not folder.exists():
        pytest.skip("the PSS/E trace is not part of the repository")
    run = gs.simulate(
        folder / "case.raw", dyr=folder / "case.dyr", dynamics="classical", open="line:101-102-1@1", until=20
    )
    time, degrees = np.loadtxt(folder / "trace.csv", delimiter=",").T
    swing = run.angle_degree["gen:102-1"] - run.angle_degree["gen:101-1"]
    assert np.abs(np.deg2rad(np.interp(time, swing.index, swing) - degrees)).max() < 2e-3
