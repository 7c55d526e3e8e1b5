"""MATPOWER files against closed forms, and against PYPOWER where it is installed."""

import codecs
import dataclasses
import io
import math
import random
import struct
import zlib
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gridsync.base.errors import InputError
from gridsync.io.matpower.read import from_case, read_case, read_matpower
from tests.electrical import beyond_units, islands, linear_flows, pypower_ac_gap, pypower_dc_gap, warning_with

# The matrices start on lines 4, 9 and 13, and whatever is appended on line 18.
TRIANGLE = """function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  7 3 0 0 0 0 1 1 0 400 1 1.1 0.9;
  12 2 10 2 0 0 1 1 0 400 1 1.1 0.9;
  90 1 120 30 0 0 1 1 0 132 1 1.1 0.9;
];
mpc.gen = [
  7 0 0 200 -200 1.03 100 1 300 0;
  12 50 0 80 -80 1.01 75 1 70 20;
];
mpc.branch = [
  7 12 0.004 0.04 0.02 250 0 0 0 0 1 -360 360;
  12 90 0.002 0.08 0 0 0 0 0 0 1 -360 360;
  90 7 0.002 0.125 0 9900 0 0 0.96 -4 1 -360 360;
];
"""
NAMES = "mpc.bus_name = {\n 'Köln';\n 'King''s Lynn 50%';  % a comment\n \"a;b]\";\n};\n"
IN_KW = """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
volts = mpc.bus(1, BASE_KV) * 1e3; watts = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / watts);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


@pytest.fixture
def write(tmp_path):
    def write(content, name="case.m"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def changed(*replacements):
    text = TRIANGLE
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        assert text.count(old) == 1
        text = text.replace(old, new)
    return text


def agrees_with_pypower(path):
    pytest.importorskip("pypower")
    dc, ac = read_matpower(path, power_flow="dc"), read_matpower(path, power_flow="ac")
    assert pypower_dc_gap(dc) < 1e-6
    assert pypower_ac_gap(ac) < 1e-7
    if not len(ac.source.dcline):
        assert_allclose(beyond_units(ac), 0, atol=1e-5)
    return ac


def assert_same_case(one, other):
    assert one.base_mva == other.base_mva
    for table in ("bus", "gen", "branch", "dcline"):
        assert_array_equal(getattr(one, table), getattr(other, table))


def mat_bytes(variables, **options):
    stream = io.BytesIO()
    scipy.io.savemat(stream, variables, **options)
    return stream.getvalue()


def mpc_of(case):
    return {"version": "2", "baseMVA": case.base_mva, "bus": case.bus, "gen": case.gen, "branch": case.branch}


def test_names_and_closed_form(write):
    grid = read_matpower(write(TRIANGLE), power_flow="dc")
    assert list(grid.node_name) == ["bus:7", "bus:12", "bus:90"]
    assert list(grid.branches.element) == ["branch:1", "branch:2", "branch:3"]
    assert list(grid.units.element) == ["gen:1", "gen:2", "load:7", "load:12", "load:90"]
    assert_allclose(grid.p, [80, 40, -120])
    assert_allclose(grid.units.p_mw, [80, 50, 0, -10, -120])
    assert_allclose(grid.w, [2500, 1250, 800 / 0.96])
    assert_array_equal(grid.branches.rating_mw, [250, np.nan, np.nan])
    assert_array_equal(grid.units.sn_mva[:2], [np.nan, 75])
    assert (grid.kind, grid.warnings) == ("matpower", ())


def test_shifter_from_the_low_voltage_side(write):
    grid = read_matpower(write(TRIANGLE), power_flow="dc")
    # Around the loop, the angles f/w of the flows f, f + 40 and f − 80 add up to minus the shift.
    w = np.array([2500, 1250, 800 / 0.96])
    first = (math.radians(4) - 40 / w[1] + 80 / w[2]) / (1 / w).sum()
    assert_allclose(linear_flows(grid), [first, first + 40, first - 80])
    agrees_with_pypower(write(TRIANGLE))


def test_ac_closed_form(write):
    """A load P behind a reactance x, fed at 1 pu, has V = cos δ with sin 2δ = 2 P x."""
    text = "mpc.baseMVA = 50; mpc.bus = [1 3 0 0 0 0 1 1 0 0; 2 1 100 0 0 0 1 1 0 0];"
    text += "mpc.gen = [1 0 0 0 0 1 0 1 0 0]; mpc.branch = [1 2 0 0.2 0 0 0 0 0 0 1]"
    grid = read_matpower(write(text))
    angle = math.asin(0.8) / 2
    assert_allclose(grid.ac.voltage, [1, math.cos(angle) * np.exp(-1j * angle)])
    assert_allclose(grid.w * math.sin(angle), 100)
    assert np.isnan(grid.buses.vn_kv).all()


@pytest.mark.parametrize(
    "replacements",
    [
        ("  7 0 0 200", "  7 20 0 9 -9 1.1 100 0 50 0;\n  7 0 0 200"),
        ("70 20;", "70 20;\n 12 5 0 10 -10 1.04 100 1 9 0;"),
        ("70 20;", "70 20;\n 90 15 12 10 -10 1.04 100 1 20 0;"),
        ("75 1 70", "75 0 70"),
        ("120 30 0 0", "120 30 4 25"),
        ("7 3 0 0 0 0 1 1 0", "7 3 0 0 0 0 1 1 30"),
        ("12 2 10 2 0 0 1 1 0", "12 3 10 2 0 0 1 1 -2"),
        ("12 2 10", "12 4 10"),
        ("0.02 250 0 0 0 0 1", "0.02 250 0 0 0 0 0"),
        ("0.002 0.08", "0.002 -0.02"),
    ],
    ids=[
        "first reference generator off",
        "set points disagree",
        "generator at a PQ bus",
        "PV bus without generator",
        "shunt",
        "reference angle",
        "two references",
        "isolated bus",
        "branch off",
        "series capacitor",
    ],
)
def test_matpowers_meaning(write, replacements):
    agrees_with_pypower(write(changed(*replacements)))


def test_first_pv_bus_takes_over_from_a_reference_without_generator(write):
    grid = read_matpower(write(changed("100 1 300", "100 0 300")), power_flow="dc")
    assert_allclose(grid.p, [0, 120, -120])
    assert warning_with(grid, "takes over", "bus:12")


def test_islands_with_their_own_reference(write):
    off = "250 0 0 0 0 1", "250 0 0 0 0 0", "-4 1", "-4 0"
    grid = read_matpower(write(changed("12 2 10", "12 3 10", *off)), power_flow="dc")
    assert (list(islands(grid)), list(grid.p), grid.warnings) == ([0, 1, 1], [0, 120, -120], ())


def test_dcline(write):
    path = write(TRIANGLE + "mpc.dcline = [12 90 1 40 0 0 0 1.1 0.99 0 50 -9 9 -9 9 1 0.05];")
    grid = read_matpower(path, power_flow="dc")
    assert_allclose(grid.p, [83, 0, -83])
    assert grid.n_edges == 3
    assert_allclose(abs(read_matpower(path).ac.voltage), [1.03, 1.1, 0.99])


def test_ideal_transformers_in_parallel_must_agree(write):
    text = changed("0.002 0.125", "0 0", "12 90 0.002 0.08", "7 90 0 0")
    with pytest.raises(InputError, match="reactance to branch:3"):
        read_matpower(write(text))


def test_wind_and_dispatchable_loads_are_no_machines(write):
    text = changed("70 20;", "70 20;\n 90 -5 0 0 0 1 100 1 0 -9;") + "mpc.genfuel = {'coal'; 'wind'; 'dl'};"
    units = read_matpower(write(text)).units
    assert list(units.is_machine[:3]) == [True, False, False]
    assert list(units.is_generator[:3]) == [True, True, False]


def test_poor_stored_voltages_do_not_matter(write):
    grid = read_matpower(write(changed("120 30 0 0 1 1 0", "120 30 0 0 1 0.05 170")))
    assert_allclose(grid.ac.voltage, read_matpower(write(TRIANGLE)).ac.voltage)


def test_source_is_frozen_and_can_be_converted_again(write):
    case = read_matpower(write(TRIANGLE)).source
    with pytest.raises(ValueError, match="read-only"):
        case.bus[0, 2] = 1
    doubled = dataclasses.replace(case, branch=np.r_[case.branch, case.branch[:1]])
    assert from_case(doubled, power_flow="dc").branches.element[-1] == "branch:4"


def test_unit_conversions(write):
    case = read_case(write(TRIANGLE + IN_KW))
    assert_allclose(case.bus[:, 2:4], [[0, 0], [0.01, 0.002], [0.12, 0.03]])
    assert_allclose(case.branch[:, 3], np.array([0.04, 0.08, 0.125]) / 1600)


def test_power_factor_conversion(write):
    text = (
        "pf = 0.8;\nmpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));\nmpc.bus(:, PD) = mpc.bus(:, PD) * pf;"
    )
    assert_allclose(read_case(write(TRIANGLE + text)).bus[2, 2:4], [96, 72])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("50/4 135/sqrt(9)", [12.5, 45]),
        ("1 -2", [1, -2]),
        ("1 - 2 3-1", [-1, 2]),
        ("-2^2, 2^-1", [-4, 0.5]),
        ("2^3^2 (1 -2)*3", [64, -3]),
        ("1d2 .5e+1", [100, 5]),
        ("1./4 ... and so on\n 2.", [0.25, 2]),
        ("8/2/2 1+2*3", [2, 7]),
    ],
)
def test_arithmetic_in_cells(write, cells, values):
    assert list(read_case(write(changed("120 30", cells))).bus[2, 2:4]) == values


@pytest.mark.parametrize(
    "text",
    [
        TRIANGLE.replace("mpc", "grid"),
        TRIANGLE.replace("0.9;", "0.9"),
        TRIANGLE.replace(";\n  ", "; "),
        TRIANGLE.replace("0.9;", "0.9; % it's ]; 50%\n%  1 2 3;"),
        TRIANGLE.replace("mpc.version", "mpc = struct();\nmpc.version") + "end\n",
        TRIANGLE.replace("mpc =", "[baseMVA, bus, gen, branch] =")
        .replace("mpc.version = '2';", "")
        .replace("mpc.", ""),
        TRIANGLE + "%{\nmpc.baseMVA = 1;\n %{\n%}\nmpc.baseMVA = 2;\n%}\n",
        TRIANGLE + "return;\nmpc.baseMVA = 1;",
        TRIANGLE + "fix = 0;\nif fix\n if 1, x(end) = 2; end\n mpc.baseMVA = 1;\nend\n",
        TRIANGLE + "mpc.gencost = [2 0 0 2 1 0];\nmpc.reserves.zones = [1 1];\nmpc.dcline = [];",
    ],
    ids=lambda text: "",
)
def test_other_ways_to_write_the_same_case(write, text):
    case = read_case(write(text))
    assert_same_case(case, read_case(write(TRIANGLE)))
    assert case.warnings == ()


def test_unknown_fields_are_reported(write):
    assert warning_with(read_matpower(write(TRIANGLE + "mpc.convdc = [1 2];")), "mpc.convdc")


@pytest.mark.parametrize(
    "statement",
    [
        "system('touch ran');",
        "mpc = scale_load(2, mpc);",
        "mpc.bus(3, PD) = 0;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) + 1;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) / 0;",
        "mpc.bus(:, [PD QD]) = mpc.bus(:, PD) * 2;",
        "mpc.bus(:, 14) = mpc.bus(:, PD) * 2;",
        "mpc.branch(2, :) = [];",
        "mpc.gen = [1 2]';",
        "mpc.baseMVA = rand(1);",
        "mpc.baseMVA = sqrt(-1);",
        "mpc.baseMVA = 9^9^9^9^9;",
        "if 1, mpc.baseMVA = 1; end",
        "if 0, else, mpc.baseMVA = 1; end",
        "for k = 1:3, end",
        "end, mpc.baseMVA = 1;",
        "[a, b] = size(mpc.bus);",
    ],
)
def test_other_statements_are_refused_with_their_line(write, statement):
    with pytest.raises(InputError, match=r"case\.m, line 21: "):
        read_matpower(write(f"{TRIANGLE}%{{\n\n%}}\n{statement}\n"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("120 30", "120", "line 7: this row has 12 cells"),
        ("120 30", "NaN 30", "line 7: row 3 of bus has PD = nan"),
        ("120 30", "1.2.3", "line 7: cannot interpret"),
        ("90 1 120", "12 1 120", "line 7: row 3 of bus has BUS_I = 12"),
        ("90 1 120", "90 5 120", "BUS_TYPE = 5"),
        ("12 50 0", "13 50 0", "line 11: row 2 of gen has GEN_BUS = 13"),
        ("1.01 75", "0 75", "row 2 of gen has VG = 0"),
        ("0.002 0.08", "0.002 Inf", "line 15: row 2 of branch has BR_X = inf"),
        ("7 0 0 200", "7 1e300 0 200", "gen:1, bus:7 are too large"),
        ("mpc.gen =", "mpc.bus3p = [1 2];\nmpc.gen =", "three-phase"),
        ("0.96", "-0.96", "TAP = -0.96"),
        ("mpc.gen =", "mpc.gens =", "no matrix mpc.gen"),
        ("= 100;", "= 0;", "baseMVA is 0"),
        ("-4 1 -360 360;\n];\n", "-4 1 -360 360;", "ends in the middle"),
    ],
)
def test_bad_data_are_named(write, old, new, message):
    with pytest.raises(InputError, match=message):
        read_matpower(write(changed(old, new)))


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        ("x = " + "(" * 100_000, "nesting"),
        ("mpc.x = " + "{" * 100_000, "nesting"),
        ("x = " + "mpc.bus(" * 100_000, "nesting"),
        ("x = " + "-" * 20_000, "ends in the middle"),
        ("if 0\n" + "1" * 500_000 + "x", "ends in the middle"),
        ("mpc.bus(:, PD) = mpc.bus(:, PD) * 1;" * 1000, "unit conversions"),
    ],
    ids=lambda text: text[:12],
)
def test_endless_input_is_refused(write, tail, message):
    with pytest.raises(InputError, match=message):
        read_matpower(write(TRIANGLE + tail))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(write, encoding, line_end):
    case = read_case(write((TRIANGLE + NAMES).replace("\n", line_end).encode(encoding)))
    assert_same_case(case, read_case(write(TRIANGLE)))
    assert list(from_case(case).buses.name) == ["Köln", "King's Lynn 50%", "a;b]"]
    assert bool(case.warnings) == (encoding == "cp1252")


def test_comment_in_any_code_page(write):
    case = read_case(write(codecs.encode("% 送電線、… mpc\n" + TRIANGLE, "shift_jis") + b"% \x85 x"))
    assert_same_case(case, read_case(write(TRIANGLE)))


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("holder", ["mpc", "other_name", None])
def test_mat_files(write, holder, compressed):
    case = read_case(write(TRIANGLE + NAMES))
    fields = mpc_of(case) | {"baseMVA": np.uint8(100), "bus_name": np.array(case.bus_names, object)}
    fields |= {"order": {"bus": {"e2i": scipy.sparse.eye(3).tocsc()}}, "cube": np.ones((2, 2, 2))}
    again = read_case(
        write(mat_bytes({holder: fields} if holder else fields, do_compression=compressed), "a.mat")
    )
    assert_same_case(again, case)
    assert again.bus_names == case.bus_names


def test_mat_files_that_are_refused(write):
    mpc = mpc_of(read_case(write(TRIANGLE)))
    header = mat_bytes({})
    bomb = zlib.compress(struct.pack("<II", 14, 4_000_000_000))
    for data, message in (
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "version 7.3.*-v7"),
        (b"# Created by Octave", "no MAT-file"),
        (mat_bytes({"x": 1.0}), "no matrix mpc.bus"),
        (mat_bytes({"a": mpc, "b": mpc}), "several cases: a, b"),
        (mat_bytes({"mpc": mpc | {"branch": mpc["branch"] * 1j}}), "no matrix mpc.branch"),
        (mat_bytes({"mpc": mpc})[:-20], "damaged"),
        (header + struct.pack("<II", 15, len(bomb)) + bomb, "unpacked size"),
    ):
        with pytest.raises(InputError, match=message):
            read_case(write(data, "a.mat"))


def sound_or_refused(path, power_flow):
    try:
        grid = read_matpower(path, power_flow=power_flow)
    except InputError as error:
        return path.name in str(error)
    sums = np.bincount(islands(grid), grid.p)
    balanced = (abs(sums) <= 1e-9 * (1 + abs(grid.p).max())).all()
    return balanced and np.isfinite(np.r_[grid.w, grid.shift, grid.units.p_mw]).all() and grid.w.all()


@given(seed=st.integers(0, 2**32), power_flow=st.sampled_from(["ac", "dc"]))
def test_cut_and_altered_m_files(tmp_path_factory, seed, power_flow):
    chance, path = random.Random(seed), tmp_path_factory.getbasetemp() / "altered.m"
    pieces = [
        *"[](){};,'\"%\n-+*/^=:.e0 \0é",
        "...",
        "Inf",
        "NaN",
        "e308",
        "e-320",
        "end",
        "%{\n",
        "if 0\n",
        "",
    ]
    for _ in range(15):
        text = TRIANGLE + NAMES + IN_KW
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(text))
            text = text[:at] + chance.choice(pieces) + text[at + chance.choice([0, 0, 1, 1, 4, 999]) :] + "\n"
        path.write_bytes(text.encode())
        assert sound_or_refused(path, power_flow), text


@given(seed=st.integers(0, 2**32), power_flow=st.sampled_from(["ac", "dc"]))
def test_extreme_numbers(tmp_path_factory, seed, power_flow):
    chance, path = random.Random(seed), tmp_path_factory.getbasetemp() / "extreme.m"
    words = TRIANGLE.split(" ")
    for at in chance.sample([at for at, word in enumerate(words) if word.replace(".", "").isdigit()], 3):
        words[at] = chance.choice(["0", "-1", "3", "1e308", "-1e308", "1e-320", "1e-11", "1e17"])
    path.write_text(" ".join(words))
    assert sound_or_refused(path, power_flow)


@given(seed=st.integers(0, 2**32), compressed=st.booleans())
def test_cut_and_altered_mat_files(tmp_path_factory, seed, compressed):
    chance, path = random.Random(seed), tmp_path_factory.getbasetemp() / "altered.mat"
    path.with_suffix(".m").write_text(TRIANGLE)
    mpc = mpc_of(read_case(path.with_suffix(".m"))) | {"bus_name": np.array(["a", "b", "c"], object)}
    whole = mat_bytes({"mpc": mpc}, do_compression=compressed)
    for _ in range(10):
        data = bytearray(whole[: chance.choice([None, None, None, chance.randrange(130, len(whole))])])
        for _ in range(chance.randint(1, 3)):
            data[chance.randrange(124, len(data))] = chance.choice(
                [0, 1, 14, 127, 255, chance.randrange(256)]
            )
        path.write_bytes(data)
        assert sound_or_refused(path, "dc")


def packaged(name):
    package = find_spec("matpower")
    if package is None:
        pytest.skip("needs the matpower package")
    return Path(package.origin).parent / "data" / f"{name}.m"


@pytest.mark.parametrize(
    "name", ["case14", "case24_ieee_rts", "case141", "case533mt_hi", "case_RTS_GMLC", "case2746wop"]
)
def test_packaged_cases_agree_with_pypower(name):
    assert agrees_with_pypower(packaged(name)).warnings == ()


def test_case33bw_loads_3715_kw():
    units = read_matpower(packaged("case33bw")).units
    assert units.p_mw[~units.is_generator].sum() == pytest.approx(-3.715)
    # Baran and Wu's feeder loses 202.7 kW.
    assert units.p_mw.sum() == pytest.approx(0.2027, abs=1e-4)
