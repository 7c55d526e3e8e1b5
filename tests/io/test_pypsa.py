"""`data/make_pypsa.py` wrote the folder, with the voltages of PyPSA's own power flow."""

import shutil
from importlib import import_module
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import gridsync as gs
from gridsync.io.stored import DIFFERS
from tests.io.judge import DATA, kilovolts
from tests.support import cli_json

FOLDER = DATA / "pypsa"


def table(name):
    return pd.read_csv(FOLDER / f"{name}.csv", index_col=0)


def assert_is_snapshot(grid, snapshot):
    vm, va = (table(f"buses-{name}").iloc[snapshot] for name in ("v_mag_pu", "v_ang"))
    voltage = dict(
        zip(grid.buses.name, np.array(list(kilovolts(grid).values())) / grid.buses.vn_kv, strict=True)
    )
    assert voltage == pytest.approx(
        {bus: vm[bus] * np.exp(1j * va.get(bus, 0)) for bus in vm.index}, abs=1e-8
    )


@pytest.fixture
def edited(tmp_path):
    def edited(file, old, new):
        shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
        text = (FOLDER / file).read_text()
        assert old in text
        (tmp_path / file).write_text(text.replace(old, new))
        return tmp_path

    return edited


def test_the_first_snapshot_is_the_grid():
    grid = gs.load(FOLDER)
    assert_is_snapshot(grid, 0)
    assert grid.warnings == ("Buses whose carrier is not AC are left out, and links to them inject: gas.",)
    assert set(grid.units.name[grid.units.is_machine]) == {"coal", "river", "diesel", "lake", "turbine bus1"}
    assert grid.branches.rating_mw[0] == 700


def test_snapshots_are_operating_points():
    grid, points = gs.load(FOLDER), gs.profile_points(FOLDER)
    assert list(points.index) == list(pd.date_range("2030-01-01", periods=3, freq="h"))
    for snapshot in (1, 2):
        assert_is_snapshot(gs.variant(grid, point=points.iloc[[snapshot]]), snapshot)
    lowest = sorted(row["min_vm_pu"] for row in cli_json("rank", FOLDER)["rows"])
    assert lowest == pytest.approx(sorted(table("buses-v_mag_pu").min(axis=1)))


def test_an_optimised_dispatch_stands_in_for_set_points(edited):
    folder = edited("loads.csv", "city", "city")
    (folder / "generators-p_set.csv").rename(folder / "generators-p.csv")
    grid = gs.load(folder)
    assert_is_snapshot(grid, 0)
    assert "stored results" in grid.warnings[1]


def test_a_folder_that_a_spreadsheet_saved(tmp_path):
    for file in FOLDER.iterdir():
        frame = pd.read_csv(file, dtype=dict.fromkeys(("name", "bus", "bus0", "bus1"), str), header=0)
        frame.to_csv(tmp_path / file.name, sep=";", decimal=",", index=False, encoding="utf-8-sig")
    assert_is_snapshot(gs.load(tmp_path), 0)


def test_stored_voltages_are_a_check(edited):
    assert gs.load(edited("loads.csv", "160.0", "220.0")).warnings[0].startswith(DIFFERS)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("loads.csv", "cape", "nowhere", "loads: 'port' has no known bus"),
        ("loads.csv", "160.0", "lots", "loads: 'port' has text under p_set"),
        ("loads.csv", "farms", "port", "'port' is listed twice"),
        ("lines.csv", "490-AL1/64-ST1A", "490-AL1", "there is no type '490-AL1 380.0'"),
        ("loads-p_set.csv", "2,420.0\n", "", "2 rows for 3 snapshots"),
        ("loads-p_set.csv", "city", "town", "loads has no 'town'"),
    ],
)
def test_errors_name_the_place(edited, file, old, new, message):
    with pytest.raises(gs.InputError, match=message):
        gs.load(edited(file, old, new))


def stand_in():
    """The folder's tables where PyPSA 1 keeps them. It needs a newer pandas than pandapower allows."""
    snapshots, parts = pd.DatetimeIndex(table("snapshots").snapshot), {}
    for name in (file.stem for file in FOLDER.glob("*.csv") if "-" not in file.stem):
        series = (file.stem.partition("-")[2] for file in FOLDER.glob(f"{name}-*.csv"))
        dynamic = {column: table(f"{name}-{column}").set_axis(snapshots) for column in series}
        parts[name] = SimpleNamespace(static=table(name), dynamic=dynamic)
    members = {"name": "Two islands", "snapshots": snapshots, "c": SimpleNamespace(**parts)}
    return type("Network", (), {"__module__": "pypsa", **members})()


def test_a_network_as_an_object():
    network = import_module("tests.io.data.make_pypsa").network if find_spec("pypsa") else stand_in
    assert_is_snapshot(gs.load(network()), 0)
    assert gs.profile_points(network()).equals(gs.profile_points(FOLDER))
