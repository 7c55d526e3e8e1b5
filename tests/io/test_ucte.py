import json
import math
import random

import numpy as np
import pytest

import gridsync as gs
from tests.io.judge import DATA, assert_agrees, described, kilovolts, solve
from tests.support import cli_json

EVERY_KIND = DATA / "every_kind.uct"
UCTE = """##C 2007.05.01
##N
##ZDE
DNORTH11 Nörd         0 3 380.00 0.00000 0.00000 -100.00 0.00000

DSOUTH11 South        0 0        100.000
##L
DNORTH11 DSOUTH11 1 0 0.0000 20.000 0.000000   2000
"""


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "grid.uct").write_bytes(text if isinstance(text, bytes) else text.encode())
        return gs.load(tmp_path / "grid.uct", **options)

    return load


def test_ucte(load):
    grid = load(UCTE.replace("\n", "\r\n").encode("cp1252"), power_flow="dc")
    assert list(grid.buses.name) == ["DNORTH11", "DSOUTH11"]
    assert grid.w == pytest.approx([380**2 / 20])
    assert grid.p == pytest.approx([100, -100])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("DSOUTH11 1", "DSOUTH12 1", "line 8: block ##L names the node 'DSOUTH12'"),
        ("20.000", "twenty", "line 8: this cannot be read as UCTE: the X is 'twenty'"),
        (" 20.000 0.000000   2000", "", "line 8: .* the X is nothing"),
        ("0.00000 -100.00", "0.00000-100.000", "line 4: .* columns 50 to 56"),
        ("DSOUTH11 South", "DNORTH11 South", "line 6: the node 'DNORTH11' is listed twice"),
        ("1 0 0.0", "1 5 0.0", "line 8: the status is 5"),
        ("2000\n", "2000\n##Q\n", "line 9: '##Q' is no block"),
    ],
)
def test_an_error_names_its_line(load, old, new, message):
    with pytest.raises(gs.InputError, match=message):
        load(UCTE.replace(old, new))


@pytest.mark.parametrize(
    ("file", "node", "kv", "degrees"),
    [
        ("equivalent_line", "FBBBBB11", 395.422, None),
        ("trafo_same_level_ratio", "FAAAAA12", 366.730, None),
        ("trafo_same_level", "FAAAAA12", None, -3.612),
        ("pst_symm", "FAAAAA12", 398.753, -14.388),
        ("trafo_blank_s", "FAAAAA21", 222.804, None),
    ],
)
def test_voltages_that_pypowsybl_gives(file, node, kv, degrees):
    voltage = kilovolts(gs.load(DATA / "ucte" / f"{file}.uct"))[node]
    assert kv is None or abs(voltage) == pytest.approx(kv, abs=5e-4)
    assert degrees is None or np.angle(voltage, deg=True) == pytest.approx(degrees, abs=5e-4)


def test_a_shifter_without_a_type_is_asymmetrical():
    voltage = kilovolts(gs.load(DATA / "ucte" / "pst_blank_type.uct"))
    near, far = voltage["FAAAAA12"], voltage["FBBBBB11"]
    assert (near * np.conj((near - far) / (1 + 20j))).real == pytest.approx(-117.7, abs=0.05)


def test_ratings_are_the_current_limits():
    for file, kv in (("equivalent_line", 380), ("trafo_blank_s", 225)):
        assert gs.load(DATA / "ucte" / f"{file}.uct").branches.rating_mw == pytest.approx(
            [math.sqrt(3) * kv * 2]
        )


def test_elements_keep_the_names_of_the_first_release():
    assert described(gs.load(EVERY_KIND)) == json.loads((DATA / "names.json").read_text())["ucte"]


def test_a_scenario_of_the_first_release_runs(tmp_path):
    new = 'add_line = [{from_bus = 2, to_bus = 7, length_km = 50, std_type = "490-AL1/64-ST1A 380.0"}]'
    (tmp_path / "plan.toml").write_text(f'[[scenario]]\nname = "new"\nopen = ["line:0"]\n{new}\n')
    rows = cli_json("analyze", EVERY_KIND, "--scenario", tmp_path / "plan.toml")["rows"]
    elements = {row["element"] for row in rows if row["flow_mw"] is not None}
    assert "line:4" in elements
    assert "line:0" not in elements


def test_plants_are_machines_whether_or_not_they_hold_a_voltage():
    units = gs.load(EVERY_KIND).units
    assert list(units.name[units.is_machine]) == ["FSLACK11", "FPLANT11", "FTOWN_21"]


def test_what_is_assumed_is_said(load):
    grid = load(UCTE.replace("20.000", "0.0100").replace("0 0        100", "0 2        100"))
    assert grid.warnings == (
        "Taken for PQ nodes, as they state no voltage: DSOUTH11.",
        "As in PowSyBl, a reactance below 0.05 Ω is raised to that: line:0.",
    )


def test_every_kind_of_record_agrees_with_pypowsybl(tmp_path):
    package = pytest.importorskip("pypowsybl")
    network = solve(package.network.load(EVERY_KIND))
    assert_agrees(gs.load(EVERY_KIND), network, least=8)
    network.save(tmp_path / "again.uct", "UCTE")
    assert_agrees(
        gs.load(tmp_path / "again.uct"), solve(package.network.load(tmp_path / "again.uct")), least=8
    )


def test_damaged_files_end_in_a_grid_or_in_an_error_of_ours(load):
    draw, lines, outcomes = random.Random(14), EVERY_KIND.read_text().split("\n"), set()
    pieces = [
        "",
        " ",
        "-",
        "0",
        "9",
        ".",
        "e9",
        "nan",
        "inf",
        "##T",
        "\t",
        "é",
        "²",
        "-99999",
        "0.0000",
        " " * 9,
    ]
    for _ in range(400):
        changed = list(lines)
        for _ in range(draw.randint(1, 3)):
            row = draw.randrange(len(changed))
            line, piece = changed[row], draw.choice(pieces)
            at = draw.randint(0, len(line))
            edits = [line[:at] + piece + line[at + len(piece) :]] * 4
            changed[row] = draw.choice([*edits, line[:at] + piece + line[at:], line[:at], draw.choice(lines)])
        try:
            grid = load("\n".join(changed))
        except gs.InputError as error:
            outcomes.add("refused" if "grid.uct" in str(error) else str(error))
        else:
            assert np.isfinite(np.r_[grid.p, grid.w]).all()
            outcomes.add("read")
    assert outcomes == {"read", "refused"}
