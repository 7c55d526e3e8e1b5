"""Where a change splits an island, the part with the most buses is the main one, and the rest is cut off."""

from dataclasses import dataclass

import numpy as np

from gridsync.base.arrays import Bools, Ints
from gridsync.base.errors import InputError
from gridsync.model.change import without_buses
from gridsync.model.circuit import Circuit
from gridsync.model.roles import Roles
from gridsync.model.topology import NothingSupplied, Topology, find_topology


@dataclass(frozen=True, eq=False)
class Split:
    part: Ints  # for each terminal, the part that it is cut off in, or -1
    buses: Bools  # those that are cut off


class MainPartLost(InputError):
    """A main part has no generator. For a row of a study, that is an outcome and no mistake."""

    def __init__(self, circuit: Circuit, dark: Bools) -> None:
        count = int(dark[: len(circuit.buses.id)].sum())
        super().__init__(
            f"The main part loses its supply: {count:,} bus{'es' * (count != 1)} without a generator."
        )
        self.circuit, self.split = circuit, Split(np.where(dark, 0, -1), dark[: len(circuit.buses.id)])


def main_part(before: Roles, circuit: Circuit) -> tuple[Circuit, Topology, Split | None]:
    """A changed circuit less what is cut off from the islands that it had `before`."""
    former, count = before.topology, len(circuit.buses.id)
    was_supplied = former.node >= 0
    try:
        topology = find_topology(circuit)
    except NothingSupplied:
        raise MainPartLost(circuit, was_supplied) from None
    buses, units = np.flatnonzero(was_supplied[:count]), circuit.injections
    part, island, parts = topology.part[buses], former.island[former.node[buses]], topology.part.max() + 1
    # Of equal parts, the one with a slack is the main one, and else the first.
    slacks = np.bincount(topology.part[units.terminal[units.is_slack & units.in_service]], minlength=parts)
    score = np.bincount(part, minlength=parts) + 0.5 * (slacks > 0) - 0.1 * np.arange(parts) / parts
    best = np.full(island.max() + 1, -np.inf)
    np.maximum.at(best, island, score[part])
    main = score[part] == best[island]
    if (topology.node[buses[main]] < 0).any():
        raise MainPartLost(circuit, was_supplied & (topology.node < 0))
    is_cut = np.zeros(parts, bool)
    is_cut[part[~main]] = True
    is_cut[part[main]] = False
    if not is_cut.any():
        return circuit, topology, None
    cut = is_cut[topology.part]
    split = Split(np.where(cut & was_supplied, topology.part, -1), (cut & was_supplied)[:count])
    if (topology.node[cut] >= 0).any():
        circuit = without_buses(circuit, cut[:count])
        topology = find_topology(circuit)
    return circuit, topology, split
