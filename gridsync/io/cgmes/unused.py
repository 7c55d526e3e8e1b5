"""Warnings about what a CGMES model states and its power flow here leaves out."""

from collections.abc import Iterator

from gridsync.base.errors import listed
from gridsync.io.cgmes.documents import Item
from gridsync.io.cgmes.model import Model

_NOTABLE_MVA = 0.05  # a solver's tolerance leaves less than this at a node


def unused(model: Model) -> Iterator[str]:
    # Beside a generator it is what the slack took, which our power flow finds again.
    sources = (*model.of_kind["SynchronousMachine"], *model.of_kind["ExternalNetworkInjection"])
    ends = [end for unit in sources for end in model.terminals.get(unit, ()) if model.is_connected(end)]
    supplied = {model.topological[model.bus_of(end)] for end in ends}
    powers = {
        item: complex(item.number("pInjection", 0), item.number("qInjection", 0))
        for item in model.of_kind["SvInjection"]
        if model.follow(item, "TopologicalNode") not in supplied
    }
    if powers := {item: power for item, power in powers.items() if abs(power) > _NOTABLE_MVA}:
        p, q = sum(abs(s.real) for s in powers.values()), sum(abs(s.imag) for s in powers.values())
        nodes = (model.follow(item, "TopologicalNode").label for item in powers)
        yield (
            f"The SV profile's SvInjection is left out, with {p:,.6g} MW and {q:,.6g} Mvar: {listed(nodes)}. "
            "If that power is real, add it as a load or an EquivalentInjection."
        )
    turned = (end for end in model.of_kind["PowerTransformerEnd"] if end.number("phaseAngleClock", 0) % 12)
    if labels := dict.fromkeys(model.follow(end, "PowerTransformer").label for end in turned):
        yield (
            "phaseAngleClock is not used, which changes flows only in a mesh of different vector groups: "
            f"{listed(labels)}."
        )
    loads = (item for item in model.terminals if _follows_voltage(model.follow(item, "LoadResponse")))
    if labels := dict.fromkeys(item.label for item in loads):
        yield f"Taken at constant power, whatever their LoadResponseCharacteristic: {listed(labels)}."


def _follows_voltage(response: Item) -> bool:
    kinds = (
        ["VoltageExponent"] if response.flag("exponentModel") else ["ConstantCurrent", "ConstantImpedance"]
    )
    return any(response.number(axis + kind, 0) for axis in "pq" for kind in kinds)
