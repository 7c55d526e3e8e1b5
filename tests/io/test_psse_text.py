"""RAW, RAWX and DYR files as text: other spellings give the same, and damage gives an error with its line."""

import random
import re
from contextlib import suppress

import numpy as np
import pytest

import gridsync as gs
from gridsync.ac.conversion import to_grid
from gridsync.base import limits
from gridsync.io.psse.dyr import read_dyr
from gridsync.io.psse.read import read_circuit
from tests.psse_cases import voltages

RAW = """\
0, 100.0, 33, 0, 0, 50.0 / it's a comment
0 / END OF A TITLE

1,'ZÜRICH, A/B', 230.0, 3
2,'B', 20.0, 2
3,"C", 230.0
4,'D', 20.0
0 / END OF NOTHING IN PARTICULAR
3,'1 ',1,1,1, 80.0, 0.20000E+02
0
3,' 1',1, 0.0, 10.0
0
1, 1
2,'EG', 50.0, 0.0, 99.0, -99.0, 1.02, 0, 200.0, 0.0, 0.25
0
1, -3, '1', 0.01, 1.0D-1
0
2, 3, 0, 'T'
0, 0.1
1.05
1.0
1, 3, 4, '1', 1, 1, 1
0, 0.2, 100, 0, 0.2, 100, 0, 0.3, 100
1.0, 0, 0, 0, 0, 0, 0, 0, 1.1, 0.9, 1.1, 0.9, 33, 1
1.0
1.0
0
1, 0, 0.0, 10.0, 'AREA'
0
'DC', 1, 5.0, 10.0, 500.0
1, 2, 20, 15, 0, 10, 230
3, 2, 20, 15, 0, 10, 230
0
'VSC', 1, 1.0
1, 1, 2, 100.0
3, 2, 2, 5.0
0
1, 0.9, 1.1, 1.1, 1.3
0
'MT', 2, 2, 1, 1, 3
1, 2, 20, 15, 0, 10, 230, 1, 1, 1.5, 0.5, 0.01, 10.1
3, 2, 20, 15, 0, 10, 230, 1, 1, 1.5, 0.5, 0.01, 100.0
1, 1
2, 3
1, 2, '1', 1, 10.0
0
0
0
0
0
'SVC', 4, 0, 1, 0, 0, 1.0, 50.0
0
3, 0, 0, 1, 1.1, 0.9, 0, 100, '', 5.0
0
'G', 'MODEL', 1, 3, 2, 0, 0
1, 1, 3
0, 0.5
0
0
Q
"""
DYR = """\
/ it's a comment
1 'GENCLS' 1 0 0 / and so is this
  2,'GENROU ','eg', 8.0, 0.30000E-01, 0.4, 0.05,
     6.5, 1.5, 1.8, 1.7, 0.30, 0.55, 0.25, 0.2, 0, 0 /
2 'REPCA1' EG 0 '0 ' 1D-1/
@! I MODEL
'DC' 'CDC4T' 1.5 2.5 /
Line 'Toggle' Line_3 2.0 /
0 'USRLOD' * 'CMLDBLU1' 12 1 /"""

SPELLINGS = {
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "latin-1": lambda text: text.encode("latin-1"),
    "crlf and ctrl-z": lambda text: text.replace("\n", "\r\n").encode() + b"\x1a",
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blanks": lambda text: re.sub(",(?! A/B)", " ", text).encode(),
    "tabs and commas": lambda text: re.sub(",(?! A/B)", "\t,\t", text).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}


@pytest.fixture
def file(tmp_path):
    def write(content, name="a.raw"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def test_short_records_have_their_defaults(file):
    grid = gs.load(file(RAW))
    assert (grid.f_hz, list(grid.buses.name)) == (50, ["ZÜRICH, A/B", "B", "C", "D"])
    links, plates, units = grid.circuit.links, grid.circuit.nameplates, grid.circuit.injections
    assert list(links.rows) == ["line:1-3-1", "trafo:2-3-T", "trafo3w:1-3-4-1"]
    assert links.z == pytest.approx([0.01 + 0.1j, 0.1j, 0.15j * 1.2, 0.05j, 0.15j])
    assert (list(plates.base_mva), list(plates.z_source)) == ([100, 200], [1j, 0.25j])
    assert grid.circuit.shunt[2] == pytest.approx(0.15j)
    assert units.nominal.real[-2:] == pytest.approx([-10.1, 10])  # 0.1 kA through 10 ohms
    assert [warning for warning in grid.warnings if "GNE" in warning]


def test_dyr_records(file):
    records = [(r.bus, r.model, r.id, r.values[:3], r.line) for r in read_dyr(file(DYR, "a.dyr"))]
    assert records == [
        (1, "GENCLS", "1", (0, 0), 2),
        (2, "GENROU", "EG", (8, 0.03, 0.4), 3),
        (2, "REPCA1", "EG", (0, 0, 0.1), 5),
        ("DC", "CDC4T", "1.5", (2.5,), 7),
        ("Line", "TOGGLE", "LINE_3", (2,), 8),
        (0, "USRLOD", "*", ("CMLDBLU1", 12, 1), 9),
    ]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings_give_the_same(file, spelling):
    usual, grid = gs.load(file(RAW)), gs.load(file(SPELLINGS[spelling](RAW)))
    assert list(voltages(grid)) == list(voltages(usual))
    assert list(grid.buses.name) == list(usual.buses.name)
    assert read_dyr(file(SPELLINGS[spelling](DYR), "a.dyr")) == read_dyr(file(DYR, "a.dyr"))


@pytest.mark.parametrize(
    ("old", "new", "name", "f_hz", "says"),
    [
        (", 33, 0, 0, 50.0 / it's", " / PSS/E-33.2 it's", "a.raw", 60, None),
        (", 33, 0, 0, 50.0 / it's", ",,,,, / PSS(R)E 33 it's", "a.raw", 60, None),
        (", 33, 0, 0, 50.0", "", "a.raw", 60, "states no version"),
        ("'B',", "'O'BRIEN',", "a.txt", 50, None),
        ("0\nQ\n", "q", "a.RAW", 50, None),
        ("0\nQ\n", "", "a.raw", 50, "without a Q"),
        ("0\nQ\n", "0\n0\n5, 1\nQ\n", "a.raw", 50, "not read from line 61"),
        ("\n0\n", "\n\n / nothing\n0\n", "a.raw", 50, None),
    ],
)
def test_headers_and_ends(file, old, new, name, f_hz, says):
    usual, grid = gs.load(file(RAW)), gs.load(file(RAW.replace(old, new), name))
    assert list(voltages(grid)) == list(voltages(usual))
    assert grid.f_hz == f_hz
    assert [says in warning for warning in grid.warnings if warning not in usual.warnings] == [True] * bool(
        says
    )


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("0, 100.0, 33", "1, 100.0, 33", "line 1: IC is 1"),
        ("0, 100.0, 33", "0, 0, 33", "line 1: SBASE is 0"),
        ("0, 100.0, 33", "0, 100.0, 36", "line 1: this is version 36"),
        ("0, 100.0, 33", "0, 100.0, 31", r"line \d+: "),
        ("0, 100.0, 33", "0, 100.0, 35", r"line \d+: "),
        ("2,'B', 20.0, 2", "2,'B, 20.0, 2", "line 5: a quote"),
        ("2,'B', 20.0, 2", "1,'B', 20.0, 2", "line 5: IBUS is 1. An earlier bus"),
        ("2,'B', 20.0, 2", "2,'B', 20.0, 7", "line 5: IDE is 7"),
        ("2,'B', 20.0, 2", "2,'B', 20.0, 2" + ", 1" * 12, "line 5: 16 fields are too many"),
        ("80.0", "8O.0", "line 9: PL is 8O.0"),
        ("80.0", "nan", "line 9: PL is nan"),
        ("80.0", "8\0", "line 9: this is binary"),
        ("10.0\n0\n1, 1\n", "10.0\n1, 1\n", "line 13: .* too many for fixed shunt"),
        ("1, -3, '1', 0.01, 1.0D-1", "1, 9, '1', 0.01, 0.1", "line 16: JBUS is 9"),
        ("1, -3, '1', 0.01, 1.0D-1", "1, 3, '1', 0.01", "line 16: XPU is missing"),
        ("1.05\n", "-1.05\n", "line 20: WINDV1 is -1.05"),
        ("5.0, 10.0, 500.0", "5.0, 10.0, 0.0", "line 30: SETVL"),
        ("'MT', 2, 2, 1, 1, 3", "'MT', 2, 2, 1, 1, 4", "line 41: SETVL"),
        ("80.0", "8" * 20_000, "line 9: .* limit"),
    ],
    ids=lambda text: text[:25],
)
def test_damage_gets_its_line(file, old, new, says):
    with pytest.raises(gs.InputError, match=f"a.raw, {says}"):
        gs.load(file(RAW.replace(old, new)))


def test_the_layout_of_version_23_is_refused(file):
    with pytest.raises(gs.InputError, match="line 1: no version"):
        gs.load(file("0 100.0\n\n\n1 3 0. 0. 0. 0. 1 1.06 0. 'BUS 1' 132. 1\n0\n"))


def test_a_file_that_is_cut_anywhere_is_refused(file):
    for end in range(1, RAW.index("0\n'G'"), 3):
        with pytest.raises(gs.InputError, match=r"a.raw, line \d+: "):
            read_circuit(file(RAW[:end]))
    with pytest.raises(gs.InputError, match=r"a.dyr, line 3: no / ends"):
        read_dyr(file(DYR[: DYR.index("0.55")], "a.dyr"))
    with pytest.raises(gs.InputError, match=r"a.rawx, line 2: .* cut short"):
        gs.load(file('{"network":\n{"caseid": {', "a.rawx"))


@pytest.mark.parametrize("limit", ["LINES", "NODES", "DC_BUSES"])
def test_limits(file, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, limits.Limit("this", 3, "things", ""))
    with pytest.raises(gs.InputError, match="past the limit"):
        gs.load(file(RAW))


RAWX = """{"network": {"caseid": {"fields": ["sbase", "rev"], "data": [100, 35]},
"bus": {"fields": ["ibus", "ide", "name"], "data": [[1, 3, "A"], [2, 1, null]]},
"generator": {"fields": ["ibus", "machid"], "data": [[1, "1 "]]},
"load": {"fields": ["ql", "ibus"], "data": [[90, 2]]},
"acline": {"fields": ["ibus", "jbus", "xpu"], "data": [[1, 2, 0.1]]}}}"""
ROUNDS = 100
PIECES = [
    "",
    "\n",
    ",",
    "'",
    '"',
    "/",
    "0",
    "-1",
    "2",
    "3",
    "4",
    "1e29",
    "1e-300",
    "nan",
    "Q",
    "@!",
    "[",
    "[]",
    "{}",
    "\x81",
]


def test_rawx_has_its_fields_in_any_order(file):
    assert abs(voltages(gs.load(file(RAWX, "a.rawx")))[1]) == pytest.approx(0.9)
    with pytest.raises(gs.InputError, match=r"a.rawx, row 1 of load: QL is 'much'"):
        gs.load(file(RAWX.replace("90", '"much"'), "a.rawx"))


def altered(text, rng):
    tokens = re.findall(r"[\w.]+|\W", text)
    words = [at for at, token in enumerate(tokens) if token[0].isalnum()]
    for _ in range(rng.randint(1, 3)):
        tokens[rng.choice(words) if rng.random() < 0.8 else rng.randrange(len(tokens))] = rng.choice(PIECES)
    return "".join(tokens)


@pytest.mark.parametrize("name", ["a.raw", "a.rawx", "a.dyr"])
def test_altered_files_give_a_result_or_our_own_error(file, name):
    rng, sound, read = random.Random(14), gs.load(file(RAW)), 0
    for _ in range(ROUNDS):
        path = file(altered({"a.raw": RAW, "a.rawx": RAWX, "a.dyr": DYR}[name], rng), name)
        with suppress(gs.InputError):
            if name == "a.dyr":
                assert (gs.machines(sound, dyr=path).table.h_s > 0).all()
            else:
                assert np.isfinite(to_grid(read_circuit(path)).w).all()
            read += 1
    assert 0 < read < ROUNDS
