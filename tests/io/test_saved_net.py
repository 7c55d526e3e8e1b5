import copy
import json
import sys

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.io_utils import to_dict_of_dfs

import gridsync as gs
from gridsync.io.pandapower.quiet import quiet
from tests.support import net


def to_excel(source, path):
    """The sheets of pandapower.to_excel, which itself needs XlsxWriter."""
    with quiet(), pd.ExcelWriter(path, engine="openpyxl") as writer:
        for name, table in to_dict_of_dfs(source, include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=name)


def record(kind, content, module="pandas.core.frame", **more):
    return {"_module": module, "_class": kind, "_object": content, **more}


def table(*rows, index=None):
    frame = pd.DataFrame(rows, index=index)
    return record("DataFrame", frame.to_json(orient="split"), dtype=frame.dtypes.astype(str).to_dict())


def version_2(**trafo):
    """Two buses and a transformer of x = 10% on 100 MVA, in the columns of pandapower 2."""
    on = {"name": None, "in_service": True}
    ratings = {"sn_mva": 100.0, "vn_hv_kv": 110.0, "vn_lv_kv": 110.0, "vk_percent": 10.0, "vkr_percent": 0.0}
    rest = {"pfe_kw": 0.0, "i0_percent": 0.0, "shift_degree": 0.0, "parallel": 1, "df": 1.0}
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_step_percent": 5.0, "tap_step_degree": 0.0}
    load = {"p_mw": 50.0, "q_mvar": 0.0, "const_z_percent": 0.0, "const_i_percent": 0.0, "scaling": 1.0}
    return {
        "version": "2.4.0",
        "f_hz": 60,
        "bus": table(on | {"vn_kv": 110.0}, on | {"vn_kv": 110.0}, index=[3, 8]),
        "bus_geodata": table({"x": 1.5, "y": 2.0, "coords": None}, index=[8]),
        "ext_grid": table(on | {"bus": 3, "vm_pu": 1.0, "va_degree": 0.0}),
        "load": table(on | load | {"bus": 8}),
        "trafo": table(
            on | ratings | rest | tap | {"hv_bus": 3, "lv_bus": 8, "tap_phase_shifter": False} | trafo
        ),
    }


def load_json(folder, content):
    (folder / "net.json").write_text(json.dumps(content))
    return gs.load(folder / "net.json", power_flow="dc")


@pytest.fixture(scope="module")
def original():
    """A net with nearly every kind of element, and a transformer that follows a table."""
    source = net("example_multivoltage")
    source.f_hz = 60.0
    source.bus.loc[0, ["name", "geo"]] = "NA", '{"coordinates": [7.5, 51.25], "type": "Point"}'
    source.trafo["tap_dependency_table"] = [True, False]
    source.trafo["id_characteristic_table"] = pd.array([0, None], dtype="Int64")
    point = {"step": 0, "voltage_ratio": 1.02, "angle_deg": 1.0, "vk_percent": 9.0, "vkr_percent": 0.1}
    source["trafo_characteristic_table"] = pd.DataFrame([{"id_characteristic": 0} | point])
    pp.create_std_type(source, source.std_types["line"]["NAYY 4x50 SE"] | {"max_i_ka": 9.5}, "ours")
    return source


@pytest.mark.parametrize("suffix", ["json", "xlsx"])
def test_a_file_gives_the_grid_of_the_object(tmp_path, original, suffix):
    path = tmp_path / f"net.{suffix}"
    with quiet():
        (pp.to_json if suffix == "json" else to_excel)(original, str(path))
    read, expected = gs.load(path), gs.from_pandapower(original)
    for field in ("p", "w", "shift", "tail", "head", "f_hz"):
        np.testing.assert_allclose(getattr(read, field), getattr(expected, field), rtol=1e-9, atol=1e-9)
    for part, field in [("buses", "name"), ("buses", "x"), ("branches", "element"), ("units", "is_machine")]:
        np.testing.assert_array_equal(*(getattr(getattr(grid, part), field) for grid in (read, expected)))
    assert (read.power_flow, read.warnings, read.idle) == ("ac", expected.warnings, expected.idle)
    assert read.source.std_types["line"]["ours"] == original.std_types["line"]["ours"]
    assert gs.critical_coupling(read).k_c2 == pytest.approx(gs.critical_coupling(expected).k_c2, rel=1e-8)


def test_cells_edited_in_a_workbook(tmp_path):
    path = tmp_path / "net.xlsx"
    to_excel(net("case9"), path)
    book = openpyxl.load_workbook(path)

    def edited(sheet, column, value, row=3):
        cell = book[sheet].cell(row, [cell.value for cell in book[sheet][1]].index(column) + 1)
        before, cell.value = cell.value, value
        book.save(path)
        cell.value = before
        return gs.load(path, power_flow="dc")

    assert [branch.element for branch in edited("line", "in_service", " No").idle] == ["line:1"]
    assert "no longer has: max_i_ka" in edited("line", "max_i_ka", "rating", row=1).warnings[0]
    grid = edited("load", "p_mw", "12,5")
    assert grid.units.p_mw[grid.unit_of("load:1", "")] == -12.5
    for column, value in [("in_service", "maybe"), ("bus", 1.5), ("bus", -1), ("p_mw", "=1+1"), (None, 0)]:
        with pytest.raises(gs.InputError, match=f"sheet load, row 3, column {column or 'index'}"):
            edited("load", column, value)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda content: content,
        lambda content: record("pandapowerNet", json.dumps(content), "pandapower.auxiliary"),
    ],
    ids=["2.0", "2.1"],
)
def test_version_2(tmp_path, wrap):
    grid = load_json(tmp_path, wrap(version_2(tap_pos=2)))
    assert grid.w == pytest.approx([100 / (0.1 * 1.1)])
    assert (grid.p.tolist(), grid.f_hz, grid.warnings) == ([50, -50], 60, ())
    np.testing.assert_array_equal(grid.buses.x, [np.nan, 1.5])


def test_an_ideal_phase_shifter_of_version_2_stays_one(tmp_path):
    grid = load_json(tmp_path, version_2(tap_pos=2, tap_phase_shifter=True))
    assert grid.w == pytest.approx([1000])
    assert grid.shift == pytest.approx([2 * np.arcsin(0.1 / 2)])


def test_an_impedance_curve_of_version_2_is_kept(tmp_path):
    content = version_2(
        tap_pos=1, tap_step_percent=0.0, tap_dependent_impedance=True, vk_percent_characteristic=4
    )
    with pytest.raises(gs.InputError, match="characteristic 4"):
        load_json(tmp_path, content)
    parabola = {
        "x_vals": [-2, 0, 2],
        "y_vals": [14, 10, 14],
        "kind": "quadratic",
        "fill_value": "extrapolate",
    }
    curve = record("SplineCharacteristic", json.dumps(parabola), "anywhere")
    grid = load_json(tmp_path, content | {"characteristic": table({"object": curve}, index=[4])})
    assert grid.w == pytest.approx([100 / 0.11])


def test_nothing_that_a_file_names_is_imported_or_opened(tmp_path, monkeypatch):
    (tmp_path / "named_module.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    thing = record("Thing", "{}", "named_module")
    content = version_2(name=thing, geo=json.dumps(thing)) | {
        "controller": table({"object": thing, "in_service": True}),
        "extra": thing,
        "std_types": {"line": {"a": {"type": thing}}},
        "user_pf_options": {"init": thing},
    }
    grid = load_json(tmp_path, content)
    assert grid.w == pytest.approx([1000])
    assert "left out: extra, controller (1)" in " ".join(grid.warnings)

    path = tmp_path / "net.xlsx"
    source = net("case9")
    source.bus["geo"] = [thing] * 9
    source.controller = pd.DataFrame({"object": [thing]})
    to_excel(source, path)
    assert "controller (1)" in gs.load(path).warnings[0]
    assert "named_module" not in sys.modules

    (tmp_path / "other.json").write_text(content["load"]["_object"])
    with pytest.raises(gs.InputError, match=r"table load.*not valid JSON"):
        load_json(tmp_path, content | {"load": record("DataFrame", str(tmp_path / "other.json"))})


def test_versions_and_unknown_tables(tmp_path):
    content = version_2()
    with pytest.raises(gs.InputError, match=r"2\.0 or later"):
        load_json(tmp_path, content | {"version": 1.6})
    with pytest.raises(gs.InputError, match="load is not a table"):
        load_json(tmp_path, content | {"load": 5})
    warnings = load_json(tmp_path, content | {"version": "9.0", "loads": content["load"]}).warnings
    assert "newer pandapower" in warnings[0]
    assert "Did you mean load" in warnings[1]


@pytest.fixture(scope="module")
def current():
    content = json.loads(pp.to_json(net("case9")))["_object"]
    tables = {name: content[name] for name in ("bus", "line", "load", "gen", "ext_grid")}
    parsed = {name: item | {"_object": json.loads(item["_object"])} for name, item in tables.items()}
    return parsed | {"version": pp.__version__, "f_hz": 50, "sn_mva": 1, "std_types": {"line": {"a": {}}}}


@settings(max_examples=20)
@given(
    steps=st.lists(st.integers(0, 1000), min_size=2, max_size=5),
    value=st.sampled_from([None, -1, 1e300, 10**400, "x", "", True, [], [[1]], {}, record("DataFrame", 1)]),
)
def test_an_altered_net_gives_a_grid_or_our_error(tmp_path_factory, current, steps, value):
    content = copy.deepcopy(current)
    holder, key = {"": content}, ""
    for step in steps:
        if not (isinstance(holder[key], dict | list) and holder[key]):
            break
        holder = holder[key]
        key = step % len(holder) if isinstance(holder, list) else list(holder)[::-1][step % len(holder)]
    holder[key] = value
    try:
        grid = load_json(tmp_path_factory.getbasetemp(), content)
    except gs.InputError:
        return
    assert np.isfinite(grid.p).all()
    assert np.isfinite(grid.w).all()
