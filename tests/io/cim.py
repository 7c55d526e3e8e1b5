"""Small CGMES models, written object by object."""

import io
import zipfile

_NAMESPACES = {2: "http://iec.ch/TC57/2013/CIM-schema-cim16#", 3: "http://iec.ch/TC57/CIM100#"}
_PROFILES = {
    "eq": ("EquipmentCore/3/1", "CoreEquipment-EU"),
    "tp": ("Topology/4/1", "Topology-EU"),
    "ssh": ("SteadyStateHypothesis/1/1", "SteadyStateHypothesis-EU"),
    "eq_bd": ("EquipmentBoundary/3/1", "EquipmentBoundary-EU"),
    "tp_bd": ("TopologyBoundary/3/1", None),
}
# The class that declares an attribute, where it is not the object's own.
_OWNERS = {
    "IdentifiedObject": "name",
    "Equipment": "EquipmentContainer inService",
    "ACDCTerminal": "sequenceNumber connected",
    "RegulatingCondEq": "RegulatingControl controlEnabled",
    "Conductor": "length",
    "Switch": "open normalOpen",
    "ShuntCompensator": "sections normalSections maximumSections nomU",
    "TransformerEnd": "endNumber",
    "TapChanger": "lowStep highStep neutralStep normalStep step",
}
_OWNER = {name: owner for owner, names in _OWNERS.items() for name in names.split()}

_OFF = {"controlEnabled": False}
_FORMALITIES = {
    ("eq", "GeneratingUnit"): {"initialP": 0},
    ("eq", "SynchronousMachine"): {"type": "!SynchronousMachineKind.generator"},
    ("eq", "RatioTapChanger"): {"TapChanger_neutralU": 110, "TapChanger_ltcFlag": True},
    ("ssh", "SynchronousMachine"): {"operatingMode": "!SynchronousMachineOperatingMode.generator"},
    ("ssh", "AsynchronousMachine"): _OFF | {"asynchronousMachineType": "!AsynchronousMachineKind.motor"},
    ("ssh", "LinearShuntCompensator"): _OFF,
    ("ssh", "RegulatingControl"): {"discrete": False, "targetValueUnitMultiplier": "!UnitMultiplier.k"},
}


def packed(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


class Cim:
    """A value that starts with # is a reference, one with ! a literal. `Owner_name` names a class too."""

    def __init__(self, version=2, switchyards=False, whole=False):
        self.version, self.switchyards, self.whole = version, switchyards, whole
        self.objects = {profile: [] for profile in _PROFILES}
        self.level = {}
        self.add("eq", "GeographicalRegion", "land", name="Land")
        self.add("eq", "SubGeographicalRegion", "county", name="County", Region="#land")
        self.add("eq", "Substation", "site", name="Site", Region="#county")

    def add(self, profile, kind, identity, **fields):
        own = f'rdf:about="#_{identity[1:]}"' if identity[0] == "#" else f'rdf:ID="_{identity}"'
        body = ""
        fields |= _FORMALITIES.get((profile, kind), {}) if self.whole else {}
        for field, value in fields.items():
            tag = "cim:" + (field.replace("_", ".") if "_" in field else f"{_OWNER.get(field, kind)}.{field}")
            text = str(value).lower() if isinstance(value, bool) else str(value)
            target = {"#": "#_", "!": _NAMESPACES[self.version]}.get(text[0])
            body += f'<{tag} rdf:resource="{target}{text[1:]}"/>' if target else f"<{tag}>{text}</{tag}>"
        self.objects[profile].append(f"<cim:{kind} {own}>{body}</cim:{kind}>\n")

    def bus(self, name, kv, boundary=False):
        level, suffix = f"level{name}" if boundary else f"level{kv}", "_bd" * boundary
        if boundary:
            self.add("eq_bd", "Line", level, name=name)
        elif level not in self.level.values():
            self.add("eq", "BaseVoltage", f"kv{kv}", nominalVoltage=kv)
            self.add("eq", "VoltageLevel", level, name=kv, BaseVoltage=f"#kv{kv}", Substation="#site")
        self.level[name], inside = level, {"name": name, "ConnectivityNodeContainer": f"#{level}"}
        topology = "tp" + suffix * (self.version == 2)
        self.add(topology, "TopologicalNode", name, BaseVoltage=f"#kv{kv}", **inside)
        if self.switchyards or boundary:
            self.add("eq" + suffix, "ConnectivityNode", f"node{name}", **inside)
            self.add(topology, "ConnectivityNode", f"#node{name}", TopologicalNode=f"#{name}")

    def element(self, kind, name, buses, state=None, open_at="", **fields):
        self.add("eq", kind, name, name=name, EquipmentContainer=f"#{self.level[buses[0]]}", **fields)
        state = ({"inService": True} if self.version == 3 else {}) | (state or {})
        if state:
            self.add("ssh", kind, f"#{name}", **state)
        for number, bus in enumerate(buses, 1):
            node = {"ConnectivityNode": f"#node{bus}"} if self.switchyards else {}
            end = f"{name}_{number}"
            self.add("eq", "Terminal", end, ConductingEquipment=f"#{name}", sequenceNumber=number, **node)
            self.add("tp", "Terminal", f"#{end}", TopologicalNode=f"#{bus}")
            self.add("ssh", "Terminal", f"#{end}", connected=bus not in open_at)

    def line(self, name, buses, r, x, bch=0, **more):
        self.element("ACLineSegment", name, buses, r=r, x=x, bch=bch, gch=0, length=1, **more)

    def load(self, name, bus, p, q, kind="EnergyConsumer"):
        self.element(kind, name, bus, {"EnergyConsumer_p": p, "EnergyConsumer_q": q})

    def control(self, name, kv, terminal=None):
        """The fields of a unit that holds a voltage."""
        mode = "!RegulatingControlModeKind.voltage"
        self.add("eq", "RegulatingControl", f"{name}_rc", mode=mode, Terminal=terminal or f"#{name}_1")
        self.add("ssh", "RegulatingControl", f"#{name}_rc", enabled=bool(kv), targetValue=kv or 1)
        return {"RegulatingControl": f"#{name}_rc"}

    def feed(self, name, bus, kv, p):
        state = {"p": -p, "q": 0, "referencePriority": 1, "controlEnabled": True}
        limits = {"minP": -5000, "maxP": 5000, "minQ": -5000, "maxQ": 5000}
        self.element("ExternalNetworkInjection", name, bus, state, **limits, **self.control(name, kv))

    def machine(self, name, bus, p, q, kv=0, terminal=None):
        self.add("eq", "GeneratingUnit", f"{name}_unit", name=name, minOperatingP=0, maxOperatingP=500)
        state = {"RotatingMachine_p": -p, "RotatingMachine_q": -q, "controlEnabled": bool(kv)}
        own = {"RotatingMachine_GeneratingUnit": f"#{name}_unit", "RotatingMachine_ratedS": 600}
        fields = own | {"minQ": -400, "maxQ": 400} | self.control(name, kv, terminal)
        self.element("SynchronousMachine", name, bus, state | {"referencePriority": 0}, **fields)

    def transformer(self, name, buses, kv, x, step=None):
        self.element("PowerTransformer", name, buses)
        for number, (rated, own) in enumerate(zip(kv, x, strict=True), 1):
            values = {"ratedU": rated, "ratedS": 400, "r": own / 40, "x": own, "b": 0, "g": 0}
            places = {"PowerTransformer": f"#{name}", "TransformerEnd_Terminal": f"#{name}_{number}"}
            self.add("eq", "PowerTransformerEnd", f"{name}_end{number}", endNumber=number, **values, **places)
        if step is not None:
            steps = {"lowStep": -9, "highStep": 9, "neutralStep": 0, "normalStep": 0, "name": name}
            end = f"#{name}_end2"
            self.add(
                "eq",
                "RatioTapChanger",
                f"{name}_taps",
                TransformerEnd=end,
                stepVoltageIncrement=1.25,
                **steps,
            )
            self.add("ssh", "RatioTapChanger", f"#{name}_taps", step=step, TapChanger_controlEnabled=False)

    def files(self):
        found = {}
        for profile, objects in self.objects.items():
            old, new = _PROFILES[profile]
            names = [
                f"http://entsoe.eu/CIM/{old}" if self.version == 2 else f"http://iec.ch/TC57/ns/CIM/{new}/3.0"
            ]
            if self.version == 2 and profile == "eq" and self.switchyards:
                names.append("http://entsoe.eu/CIM/EquipmentOperation/3/1")
            header = "".join(f"<md:Model.profile>{name}</md:Model.profile>" for name in names)
            header += "<md:Model.modelingAuthoritySet>us</md:Model.modelingAuthoritySet>" * self.whole
            if objects:
                found[f"{profile}.xml"] = (
                    '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" '
                    f'xmlns:cim="{_NAMESPACES[self.version]}" '
                    'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">\n'
                    f'<md:FullModel rdf:about="urn:uuid:{profile}">{header}</md:FullModel>\n'
                    f"{''.join(objects)}</rdf:RDF>"
                )
        return found

    def save(self, path):
        path.write_bytes(packed(self.files()))
        return path


def pair(version=2):
    """40 MW over 10 Ω at 110 kV."""
    model = Cim(version)
    model.bus("a", 110)
    model.bus("b", 110)
    model.line("Line", "ab", 0, 10)
    model.feed("Feed", "a", 110, 40)
    model.load("Load", "b", 40, 0)
    return model


def every_kind(version=2, switchyards=False, whole=False):
    """Neither the buses nor the elements stand in the order of their ids."""
    model = Cim(version, switchyards, whole)
    for name, kv in {"e": 400, "a": 400, "g": 20, "c": 400, "b": 400, "h": 110, "f": 20, "d": 400}.items():
        model.bus(name, kv)
    model.bus("x", 400, boundary=True)
    model.line("west", "ac", 2, 30, 3e-4)
    model.line("east", "ca", 3, 33, 2e-4)
    model.line("tie", "cx", 1, 12, 1e-4)
    model.line("idle", "ad", 2, 25, 4e-4, open_at="d")
    model.element("SeriesCompensator", "capacitor", "de", r=0, x=-6, ConductingEquipment_BaseVoltage="#kv400")
    model.element("EquivalentBranch", "rest", "ea", r=4, x=60, ConductingEquipment_BaseVoltage="#kv400")
    model.element("Disconnector", "knife", "bd", {"open": True}, normalOpen=False)
    model.element("Breaker", "tiebreaker", "cd", {"open": False}, normalOpen=False)
    model.element("Breaker", "coupler", "ab", {"open": False}, normalOpen=False)
    model.transformer("unit", "dg", (410, 20), (40, 0))
    model.transformer("star", "chf", (400, 115, 21), (45, 0.4, 0.1), step=3)
    model.transformer("bulk", "dh", (400, 110), (50, 0), step=5)
    model.machine("plant", "g", 300, 0, 407, "#west_2")
    model.machine("mill", "f", 30, 8)
    model.machine("dam", "h", 80, 0, 114)
    model.feed("grid", "a", 408, 0)
    model.element("EnergySource", "park", "h", {"activePower": -25, "reactivePower": 3})
    model.load("town", "h", 260, 50, "ConformLoad")
    model.load("works", "e", 120, 30)
    model.load("farm", "f", 15, 4)
    motor = {
        "RotatingMachine_ratedS": 20,
        "RotatingMachine_ratedPowerFactor": 0.9,
        "ratedMechanicalPower": 15,
    }
    model.element(
        "AsynchronousMachine", "pump", "f", {"RotatingMachine_p": 12, "RotatingMachine_q": 5}, **motor
    )
    model.element("EquivalentInjection", "abroad", "x", {"p": 150, "q": 20, "regulationStatus": False})
    bank = {"bPerSection": 1e-3, "gPerSection": 0, "nomU": 110, "maximumSections": 3, "normalSections": 1}
    model.element("LinearShuntCompensator", "bank", "h", {"sections": 2}, **bank)
    return model
