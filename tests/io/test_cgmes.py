import json

import numpy as np
import pytest

import gridsync as gs
from gridsync.io.stored import DIFFERS
from tests.io.cim import every_kind, packed, pair
from tests.io.judge import DATA, assert_agrees, described, kilovolts, solve

pypowsybl = pytest.importorskip("pypowsybl")


def imported(model, folder):
    (folder / "judged.zip").write_bytes(packed(model.files()))
    return pypowsybl.network.load(folder / "judged.zip", {"iidm.import.cgmes.convert-boundary": "true"})


@pytest.mark.parametrize(
    ("folder", "bus", "kv"),
    [
        ("remote_voltage", "B2", 410),
        ("line_380_400", "B1", 386.370),
        ("v3_unused_boundary", "B1", 386.370),
        ("v3_no_in_service", "B1", 386.370),
    ],
)
def test_voltages_of_the_sv_profile(folder, bus, kv):
    grid = gs.load(DATA / "cgmes" / folder)
    assert abs(kilovolts(grid)[bus]) == pytest.approx(kv, abs=5e-4)
    assert DIFFERS not in " ".join(grid.warnings)


def test_a_motor_takes_power():
    units = gs.load(DATA / "cgmes" / "motor").units
    assert dict(zip(units.element, units.p_mw, strict=True)) == pytest.approx(
        {"gen:0": 800, "load:0": -500, "motor:0": -300}
    )


def test_a_model_that_is_not_its_sv_profile_is_warned_of(tmp_path):
    members = {file.name: file.read_text() for file in (DATA / "cgmes" / "motor").iterdir()}
    members["m_SSH.xml"] = members["m_SSH.xml"].replace(">300<", ">-300<")
    (tmp_path / "model.zip").write_bytes(packed(members))
    assert "most at bus:1: " in gs.load(tmp_path / "model.zip").warnings[0]


@pytest.mark.parametrize(("version", "switchyards"), [(2, False), (2, True), (3, False), (3, True)])
def test_every_kind_of_element(tmp_path, version, switchyards):
    """The judge gets every attribute that the standard demands, and gridsync only those that matter."""
    path = every_kind(version, switchyards).save(tmp_path / "model.zip")
    grid, network = gs.load(path), imported(every_kind(whole=True), tmp_path)
    assert_agrees(grid, solve(network, slack=network.get_generators().bus_id["grid"]), least=7)
    assert grid.warnings == ()
    assert abs(kilovolts(grid)["c"]) == pytest.approx(407)
    assert set(grid.units.name[grid.units.is_machine]) == {"grid", "plant", "dam", "mill"}
    # The first release refused these models in version 3.
    recorded = json.loads((DATA / "names.json").read_text())
    assert described(grid) == recorded[f"cgmes 2 {switchyards}"]


def test_hand_values_of_a_transformer_with_taps_and_a_bank(tmp_path):
    model = pair()
    model.bus("c", 20)
    model.transformer("down", "ac", (110, 21), (20, 0), step=4)
    bank = {"bPerSection": 0.01, "gPerSection": 0, "nomU": 20, "maximumSections": 3, "normalSections": 1}
    model.element("LinearShuntCompensator", "bank", "c", {"sections": 2}, **bank)
    ratio = 21 * 1.05 / 110
    expected = 110 * ratio / (1 + (0.5 + 20j) * ratio**2 * 0.02j)
    assert kilovolts(gs.load(model.save(tmp_path / "model.zip")))["c"] == pytest.approx(expected, rel=1e-9)


def test_a_symmetrical_shifter_turns_the_voltage(tmp_path):
    model = pair()
    model.bus("c", 110)
    model.transformer("shifter", "ac", (110, 110), (20, 0))
    steps = {
        "lowStep": -9,
        "highStep": 9,
        "neutralStep": 0,
        "PhaseTapChanger_TransformerEnd": "#shifter_end1",
    }
    steps |= {"PhaseTapChangerNonLinear_voltageStepIncrement": 2, "PhaseTapChangerNonLinear_xMax": 20}
    model.add("eq", "PhaseTapChangerSymmetrical", "taps", **steps)
    model.add("ssh", "PhaseTapChangerSymmetrical", "#taps", step=5)
    voltage = kilovolts(gs.load(model.save(tmp_path / "model.zip")))["c"]
    assert (abs(voltage), abs(np.angle(voltage))) == pytest.approx((110, 2 * np.arctan(0.05)))


def test_what_stands_for_a_neighbour_gives_way_to_it(tmp_path):
    model = pair()
    model.bus("x", 110, boundary=True)
    model.line("ours", "ax", 0, 4)
    model.line("theirs", "bx", 0, 6)
    model.element("EquivalentInjection", "export", "x", {"p": 15, "q": 0, "regulationStatus": False})
    assert gs.load(model.save(tmp_path / "model.zip"), power_flow="dc").p == pytest.approx([40, -40, 0])


def test_converter_fed_units_and_lines_without_impedance_are_kept(tmp_path):
    model = pair(3)
    model.bus("c", 110)
    model.line("jumper", "bc", 0, 0)
    model.element("PowerElectronicsConnection", "solar", "c", {"p": -15, "q": 0})
    grid = gs.load(model.save(tmp_path / "model.zip"), power_flow="dc")
    assert grid.p == pytest.approx([25, -25])
    assert [(branch.element, branch.reason) for branch in grid.idle] == [("line:1", "merged")]


@pytest.mark.parametrize("version", ["16", "100"])
@pytest.mark.parametrize("shared", [False, True])
def test_exports_of_pypowsybl_agree_with_its_power_flow(tmp_path, shared, version):
    if shared:
        network = pypowsybl.network.create_metrix_tutorial_six_buses_network()
    else:
        network = imported(every_kind(whole=True), tmp_path)
    (folder := tmp_path / "export").mkdir()
    slack = None if shared else network.get_generators().bus_id["grid"]
    solve(network, shared=shared, slack=slack)
    network.save(folder / "model", "CGMES", {"iidm.export.cgmes.cim-version": version})
    grid = gs.load(folder)
    assert_agrees(grid, network, least=7)
    assert all("slack" in warning for warning in grid.warnings)


def test_cgmes_from_a_folder_with_archives_in_archives(tmp_path):
    parts = pair().files()
    (tmp_path / "eq.xml").write_text(parts["eq.xml"], "utf-16")
    inner = packed({"deep/er/ssh.xml": parts["ssh.xml"], "__MACOSX/._ssh.xml": "\0"})
    (tmp_path / "rest.zip").write_bytes(packed({"tp.xml": parts["tp.xml"], "inner.zip": inner}))
    grid = gs.load(tmp_path, power_flow="dc")
    assert grid.w == pytest.approx([110**2 / 10])
    assert grid.p == pytest.approx([40, -40])


def test_cgmes_3_with_a_line_out_of_service(tmp_path):
    model = pair(3)
    model.line("Spare", "ab", 0, 5, state={"inService": False})
    grid = gs.load(model.save(tmp_path / "model.zip"), power_flow="dc")
    assert grid.w == pytest.approx([110**2 / 10])
    assert grid.p == pytest.approx([40, -40])
    assert [(branch.name, branch.reason) for branch in grid.idle] == [("Spare", "out of service")]


def test_cgmes_that_is_refused(tmp_path):
    parts, deep = pair().files(), packed({})
    for _ in range(70):
        deep = packed({"a.zip": deep})
    inside = {name: text for name, text in every_kind().files().items() if "_bd" not in name}
    for content, message in [
        (packed({"eq.xml": parts["eq.xml"]}), "no steady-state hypothesis"),
        (packed(parts | {"eq.xml": "<!DOCTYPE a>" + parts["eq.xml"]}), "document types"),
        (packed(parts | {"eq.xml": parts["eq.xml"][:-30]}), "converter failed"),
        (packed(parts | {"later.xml": parts["ssh.xml"]}), "twice. Keep the files of one moment"),
        (packed(inside), "'tie' ends at a node that no file describes"),
        (deep, "limit on nesting"),
    ]:
        (tmp_path / "model.zip").write_bytes(content)
        with pytest.raises(gs.InputError, match=message):
            gs.load(tmp_path / "model.zip")


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("ieee14", "grid.xiidm"),
        ("micro_grid_be_network", "grid.xml"),
        ("four_substations_node_breaker_network", "grid.jiidm"),
        ("eurostag_tutorial_example1_with_tie_lines_and_areas", "grid.biidm"),
    ],
)
def test_iidm_agrees_with_pypowsybl(tmp_path, name, file):
    network = solve(getattr(pypowsybl.network, f"create_{name}")())
    kind = file[5:].replace("xml", "xiidm")
    network.save(tmp_path / f"saved.{kind}", kind.upper())
    (tmp_path / f"saved.{kind}").rename(tmp_path / file)
    grid = gs.load(tmp_path / file)
    assert_agrees(grid, network)
    assert DIFFERS not in " ".join(grid.warnings)


def test_entsoes_micro_grid_has_its_published_solution(tmp_path):
    """Two of its tap changers have moved. The kV are from the SV profile of ENTSO-E's base case for BE."""
    pypowsybl.network.create_micro_grid_be_network().save(tmp_path / "be.xiidm")
    grid = gs.load(tmp_path / "be.xiidm")
    found = np.abs(list(kilovolts(grid).values()))
    for kv in (412.989001, 224.315268, 224.871595, 115.5, 21.987, 10.820805):
        assert np.abs(found / kv - 1).min() < 1e-3
    assert DIFFERS not in " ".join(grid.warnings)
    assert "steps of the stored solution: BE-TR2_" in " ".join(grid.warnings)


def test_what_is_not_used_is_warned_of(tmp_path):
    model = pair()
    model.bus("c", 20)
    model.transformer("down", "ac", (110, 21), (20, 0))
    model.add("eq", "PowerTransformerEnd", "#down_end2", phaseAngleClock=5)
    model.add("eq", "LoadResponseCharacteristic", "heaters", exponentModel=False, pConstantImpedance=1)
    model.add("eq", "EnergyConsumer", "#Load", LoadResponse="#heaters")
    model.add("ssh", "SvInjection", "rest", pInjection=-12, qInjection=5, TopologicalNode="#b")
    model.add("ssh", "SvInjection", "noise", pInjection=1e-4, TopologicalNode="#c")
    model.add("ssh", "SvInjection", "slack", pInjection=3, TopologicalNode="#a")
    injection, clock, load = gs.load(model.save(tmp_path / "model.zip")).warnings
    assert "12 MW and 5 Mvar: TopologicalNode 'b'." in injection
    assert clock.startswith("phaseAngleClock")
    assert clock.endswith("PowerTransformer 'down'.")
    assert load.endswith("LoadResponseCharacteristic: EnergyConsumer 'Load'.")


def test_iidm_that_is_refused(tmp_path):
    text = pypowsybl.network.create_ieee9().save_to_string()
    for content, message in [
        (text[:900], "IIDM converter failed"),
        (f"<!DOCTYPE a>{text}", "document types"),
    ]:
        (tmp_path / "grid.xiidm").write_text(content)
        with pytest.raises(gs.InputError, match=message):
            gs.load(tmp_path / "grid.xiidm")


DGS = """$$General;ID(a:40);Descr(a:40);Val(a:40)
1;Version;5.0
$$ElmNet;ID(a:40);loc_name(a:40);fold_id(p);frnom(r)
2;Net;;50
$$ElmTerm;ID(a:40);loc_name(a:40);fold_id(p);iUsage(i);uknom(r);outserv(i)
3;North;2;0;110;0
4;South;2;0;110;0
$$TypLne;ID(a:40);loc_name(a:40);rline(r);xline(r);bline(r)
5;Wire;0;0.4;0
$$ElmLne;ID(a:40);loc_name(a:40);fold_id(p);typ_id(p);dline(r)
6;Line;2;5;25
$$TypSym;ID(a:40);loc_name(a:40);sgn(r);ugn(r);cosn(r)
7;Machine;100;110;0.9
$$ElmSym;ID(a:40);loc_name(a:40);fold_id(p);typ_id(p);pgini(r);qgini(r);usetp(r);iv_mode(i);ip_ctrl(i);Pmin_uc(r);Pmax_uc(r)
8;Plant;2;7;40;0;1;1;1;0;90
$$ElmLod;ID(a:40);loc_name(a:40);fold_id(p);mode_inp(a:3);plini(r);qlini(r)
9;Town;2;PQ;40;0
$$StaCubic;ID(a:40);loc_name(a:40);fold_id(p);obj_bus(i);obj_id(p)
10;a;3;0;6
11;b;4;1;6
12;c;3;0;8
13;d;4;0;9
"""


def test_powerfactory_dgs(tmp_path):
    (tmp_path / "grid.dgs").write_text(DGS)
    grid = gs.load(tmp_path / "grid.dgs")
    # Without Q at the far end, V = E cos δ and P = E² sin 2δ / (2 X).
    angle = np.arcsin(2 * 40 * 10 / 110**2) / 2
    assert sorted(map(abs, kilovolts(grid).values())) == pytest.approx([110 * np.cos(angle), 110])
