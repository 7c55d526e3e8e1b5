import io
import re
import sys
import zipfile

import pytest

import gridsync as gs
from gridsync.io.pandapower.simbench import is_simbench_code, simbench_net
from tests.support import net

UCTE = """##C 2007.05.01
##N
##ZDE
DNORTH11 Nörd         0 3 380.00 0.00000 0.00000 -100.00 0.00000

DSOUTH11 South        0 0        100.000
##L
DNORTH11 DSOUTH11 1 0 0.0000 20.000 0.000000   2000
"""


def test_ucte(tmp_path):
    path = tmp_path / "grid.uct"
    path.write_bytes(UCTE.replace("\n", "\r\n").encode("cp1252"))
    grid = gs.load(path, power_flow="dc")
    assert list(grid.buses.name) == ["DNORTH11", "DSOUTH11"]
    assert grid.w == pytest.approx([380**2 / 20])
    assert grid.p == pytest.approx([100, -100])
    path.write_bytes(UCTE.replace("DSOUTH11 1", "DSOUTH12 1").encode())
    with pytest.raises(gs.InputError, match="##L names the node 'DSOUTH12'"):
        gs.load(path)
    path.write_bytes(UCTE.replace("20.000", "twenty").encode())
    with pytest.raises(gs.InputError, match="cannot be read as UCTE"):
        gs.load(path)


def cim(kind, identity, **fields):
    """A CIM object. An identity or value that starts with # is a reference."""
    own = f'rdf:about="{identity}"' if identity[0] == "#" else f'rdf:ID="{identity}"'
    body = "".join(
        f'<cim:{kind}.{name} rdf:resource="{value}"/>'
        if str(value)[0] == "#"
        else f"<cim:{kind}.{name}>{value}</cim:{kind}.{name}>"
        for name, value in fields.items()
    )
    return f"<cim:{kind} {own}>{body}</cim:{kind}>"


def profile(name, *objects):
    return (
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" '
        'xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#" '
        'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">'
        f'<md:FullModel rdf:about="urn:{name}"><md:Model.profile>http://entsoe.eu/CIM/{name}/3/1'
        f"</md:Model.profile></md:FullModel>{''.join(objects)}</rdf:RDF>"
    )


TERMINALS = {"t1": ("line", "a", 1), "t2": ("line", "b", 2), "t3": ("feed", "a", 1), "t4": ("load", "b", 1)}
CGMES = {
    "eq.xml": profile(
        "EquipmentCore",
        cim("BaseVoltage", "kv", nominalVoltage=110),
        cim("Substation", "site", name="Site"),
        cim("VoltageLevel", "level", name="110", BaseVoltage="#kv", Substation="#site"),
        cim("ACLineSegment", "line", name="Line", r=0, x=10, bch=0, length=1, BaseVoltage="#kv"),
        cim("ExternalNetworkInjection", "feed", name="Feed", RegulatingControl="#control"),
        cim("RegulatingControl", "control", mode="#RegulatingControlModeKind.voltage", Terminal="#t3"),
        cim("EnergyConsumer", "load", name="Load"),
        *(
            cim("Terminal", name, ConductingEquipment=f"#{owner}", sequenceNumber=number)
            for name, (owner, _, number) in TERMINALS.items()
        ),
    ),
    "tp.xml": profile(
        "Topology",
        *(
            cim("TopologicalNode", name, name=name, BaseVoltage="#kv", ConnectivityNodeContainer="#level")
            for name in "ab"
        ),
        *(
            cim("Terminal", f"#{name}", TopologicalNode=f"#{node}")
            for name, (_, node, _) in TERMINALS.items()
        ),
    ),
    "ssh.xml": profile(
        "SteadyStateHypothesis",
        cim("EnergyConsumer", "#load", p=40, q=0),
        cim("ExternalNetworkInjection", "#feed", p=-40, q=0, referencePriority=1, controlEnabled="true"),
        cim("RegulatingControl", "#control", enabled="true", targetValue=110),
        *(cim("Terminal", f"#{name}", connected="true") for name in TERMINALS),
    ),
}


def packed(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def test_cgmes_from_a_folder_with_archives_in_archives(tmp_path):
    pytest.importorskip("lxml")
    (tmp_path / "eq.xml").write_text(CGMES["eq.xml"])
    inner = packed({"deep/er/ssh.xml": CGMES["ssh.xml"], "__MACOSX/._ssh.xml": "\0"})
    (tmp_path / "rest.zip").write_bytes(packed({"tp.xml": CGMES["tp.xml"], "inner.zip": inner}))
    grid = gs.load(tmp_path, power_flow="dc")
    assert grid.w == pytest.approx([110**2 / 10])
    assert grid.p == pytest.approx([40, -40])


def test_cgmes_3_with_a_line_out_of_service(tmp_path):
    pytest.importorskip("lxml")
    spare = cim("ACLineSegment", "spare", name="Spare", r=0, x=5, bch=0, length=1, BaseVoltage="#kv")
    more = {"eq.xml": spare, "tp.xml": "", "ssh.xml": cim("Equipment", "#spare", inService="false")}
    for number, node in enumerate("ab", 1):
        more["eq.xml"] += cim("Terminal", f"s{number}", ConductingEquipment="#spare", sequenceNumber=number)
        more["tp.xml"] += cim("Terminal", f"#s{number}", TopologicalNode=f"#{node}")
        more["ssh.xml"] += cim("Terminal", f"#s{number}", connected="true")
    model = {}
    for name, text in CGMES.items():
        text = text.replace("2013/CIM-schema-cim16", "CIM100").replace("EquipmentCore", "CoreEquipment-EU")
        text = re.sub(r"(?=<cim:\w+\.p>)", "<cim:Equipment.inService>true</cim:Equipment.inService>", text)
        model[name] = text.replace("</rdf:RDF>", more[name] + "</rdf:RDF>")
    (tmp_path / "model.zip").write_bytes(packed(model))
    grid = gs.load(tmp_path / "model.zip", power_flow="dc")
    assert grid.w == pytest.approx([110**2 / 10])
    assert grid.p == pytest.approx([40, -40])
    assert [(branch.name, branch.reason) for branch in grid.idle] == [("Spare", "out of service")]


def test_cgmes_that_is_refused(tmp_path):
    pytest.importorskip("lxml")
    deep = packed({})
    for _ in range(70):
        deep = packed({"a.zip": deep})
    for content, message in [
        (packed({"eq.xml": CGMES["eq.xml"]}), "no steady-state hypothesis"),
        (packed(CGMES | {"eq.xml": "<!DOCTYPE a>" + CGMES["eq.xml"]}), "document types"),
        (packed(CGMES | {"eq.xml": CGMES["eq.xml"][:-30]}), "converter failed"),
        (deep, "limit on nesting"),
    ]:
        (tmp_path / "model.zip").write_bytes(content)
        with pytest.raises(gs.InputError, match=message):
            gs.load(tmp_path / "model.zip")


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    (tmp_path / "model.zip").write_bytes(packed(CGMES))
    for module, source, extra in [
        ("simbench", "1-HV-mixed--0-sw", "simbench"),
        ("lxml", tmp_path / "model.zip", "converters"),
    ]:
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(gs.InputError, match=rf"pip install .*\[{extra}\]"):
            gs.load(source)


def test_simbench_codes_are_checked_and_profiles_stay_on_the_net(monkeypatch):
    simbench = pytest.importorskip("simbench")
    with pytest.raises(gs.InputError, match="Did you mean 1-LV-rural1--0-sw"):
        simbench_net("1-LV-rurl1--0-sw")
    # Building even the smallest real grid takes many seconds.
    stand_in = net("case9")
    stand_in["profiles"] = {"load": "a year"}
    monkeypatch.setattr(simbench, "get_simbench_net", {"1-HVMV-mixed-4.101-1-no_sw": stand_in}.get)
    grid = gs.load("1-HVMV-mixed-4.101-1-no_sw", power_flow="dc")
    assert (grid.name, grid.source.profiles) == ("1-HVMV-mixed-4.101-1-no_sw", {"load": "a year"})
    assert all(map(is_simbench_code, simbench.collect_all_simbench_codes()))
