"""The model as PowSyBl needs it.

Where an object lacks one attribute that the standard demands, PowSyBl passes over the others in silence: a
motor without a type takes no power, and a tap changer without `ltcFlag` is gone. So neutral values are added.
"""

import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from xml.sax.saxutils import escape, quoteattr

from gridsync.io import files
from gridsync.io.cgmes.documents import RDF, Document, Item
from gridsync.io.cgmes.model import Model

_NAME = "IdentifiedObject.name=unnamed"
_OFF = "RegulatingCondEq.controlEnabled=false"
# By the end of a class's name: values for the equipment profile, and for the hypothesis. ! marks a literal.
_NEUTRAL = {
    "ACLineSegment": ("ACLineSegment.bch=0", ""),
    "PowerTransformerEnd": ("PowerTransformerEnd.b=0 PowerTransformerEnd.r=0", ""),
    "RatioTapChanger|PhaseTapChanger(Linear|Tabular|Asymmetrical|Symmetrical)": (
        f"{_NAME} TapChanger.normalStep=0 TapChanger.neutralU=1 TapChanger.ltcFlag=true",
        "TapChanger.controlEnabled=false",
    ),
    "GeneratingUnit": (
        f"{_NAME} GeneratingUnit.initialP=0 "
        "GeneratingUnit.minOperatingP=-9999 GeneratingUnit.maxOperatingP=9999",
        "",
    ),
    "SynchronousMachine": (
        "SynchronousMachine.type=!SynchronousMachineKind.generator",
        "RotatingMachine.q=0 SynchronousMachine.referencePriority=0 RegulatingCondEq.controlEnabled=true "
        "SynchronousMachine.operatingMode=!SynchronousMachineOperatingMode.generator",
    ),
    "AsynchronousMachine": (
        "",
        f"{_OFF} AsynchronousMachine.asynchronousMachineType=!AsynchronousMachineKind.motor",
    ),
    "ExternalNetworkInjection": (
        "ExternalNetworkInjection.minP=-9999 ExternalNetworkInjection.maxP=9999",
        f"{_OFF} ExternalNetworkInjection.p=0 ExternalNetworkInjection.q=0",
    ),
    "ShuntCompensator": ("ShuntCompensator.normalSections=0 ShuntCompensator.nomU=1", _OFF),
    "StaticVarCompensator": ("StaticVarCompensator.slope=0", f"{_OFF} StaticVarCompensator.q=0"),
    "(Regulating|TapChanger)Control": (
        "",
        "RegulatingControl.discrete=false RegulatingControl.targetValueUnitMultiplier=!UnitMultiplier.k",
    ),
}


def completed(documents: list[Document], model: Model) -> bytes:
    """One archive. The names that the documents had never become paths."""
    hypothesis = next(document for document in documents if document.is_hypothesis)
    namespace = hypothesis.namespace
    added: dict[Document, list[str]] = defaultdict(list)
    for document, kind, identity, values in _additions(model, hypothesis):
        parts = "".join(_attribute(name, value, namespace) for name, value in values.items())
        own = f"rdf:about={quoteattr(identity)} xmlns:cim={quoteattr(namespace)} xmlns:rdf={quoteattr(RDF)}"
        added[document].append(f"<cim:{kind} {own}>{parts}</cim:{kind}>")
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for number, document in enumerate(documents):
            head, end, tail = _with_authority(document.data).rpartition(b"</")
            more = "".join(added[document]).encode("ascii", "xmlcharrefreplace")
            archive.writestr(f"grid_{number}.xml", head + more + end + tail)
    return data.getvalue()


def _attribute(name: str, value: str, namespace: str) -> str:
    if not value.startswith(("!", "#", "urn:")):
        return f"<cim:{name}>{escape(value)}</cim:{name}>"
    return f"<cim:{name} rdf:resource={quoteattr(namespace + value[1:] if value[0] == '!' else value)}/>"


def _values(pairs: str) -> dict[str, str]:
    return dict(pair.split("=") for pair in pairs.split())


def _reference(item: Item) -> str:
    return item.id if item.id.startswith(("#", "urn:")) else f"#{item.id}"


def _additions(model: Model, hypothesis: Document) -> Iterator[tuple[Document, str, str, dict[str, str]]]:
    """Each with its document, its class, its id and its values."""
    for kind, items in list(model.of_kind.items()):
        found = [pairs for pattern, pairs in _NEUTRAL.items() if re.search(f"(?:{pattern})$", kind)]
        equipment, state = found[0] if found else ("", "")
        for item in items:
            own = f"{equipment} {_NAME}" if item in model.terminals else equipment
            for document, pairs in ((item.document, own), (hypothesis, state)):
                if lacking := {
                    name: value for name, value in _values(pairs).items() if not item[name.partition(".")[2]]
                }:
                    yield document, kind, _reference(item), lacking
    for item in model.of_kind["SynchronousMachine"]:
        if not item["GeneratingUnit"] and item["type"] != "condenser":
            unit = f"{_reference(item)}-unit"
            yield item.document, "GeneratingUnit", unit, _values(_NEUTRAL["GeneratingUnit"][0])
            yield item.document, item.kind, _reference(item), {"RotatingMachine.GeneratingUnit": unit}
    # pypowsybl 1.16 reads the step of a symmetrical shifter only if it has a solved one too.
    solved = {model.follow(step, "TapChanger") for step in model.of_kind["SvTapStep"]}
    for item in model.of_kind["PhaseTapChangerSymmetrical"]:
        if item not in solved and item["step"]:
            values = {"SvTapStep.TapChanger": _reference(item), "SvTapStep.position": item["step"]}
            yield hypothesis, "SvTapStep", f"{_reference(item)}-step", values
    if model.has_switchyards or "CIM100" in hypothesis.namespace:
        yield from _connectivity(model)


def _connectivity(model: Model) -> Iterator[tuple[Document, str, str, dict[str, str]]]:
    """A connectivity node for each terminal that has only a topological one."""
    nodes = {
        model.follow(node, "TopologicalNode"): _reference(node) for node in model.of_kind["ConnectivityNode"]
    }
    for terminal in model.of_kind["Terminal"]:
        bus = model.follow(terminal, "TopologicalNode")
        place = model.follow(bus, "ConnectivityNodeContainer")
        if terminal["ConnectivityNode"] or not place.kind:
            continue
        if bus not in nodes:
            nodes[bus] = f"{_reference(bus)}-node"
            values = _values(_NAME) | {"ConnectivityNode.ConnectivityNodeContainer": _reference(place)}
            yield terminal.document, "ConnectivityNode", nodes[bus], values
        yield terminal.document, "Terminal", _reference(terminal), {"Terminal.ConnectivityNode": nodes[bus]}


def _with_authority(data: bytes) -> bytes:
    """PowSyBl also passes over a profile whose header names no modelling authority."""
    if encoding := files.marked_encoding(data):
        data = re.sub(r"\A\ufeff?(<\?xml[^>]*>)?", "", data.decode(encoding)).encode()
    if b"Model.modelingAuthoritySet" in data:
        return data
    authority = rb"<\1:Model.modelingAuthoritySet>none</\1:Model.modelingAuthoritySet>\g<0>"
    return re.sub(rb"</(\w+):FullModel>", authority, data, count=1)
