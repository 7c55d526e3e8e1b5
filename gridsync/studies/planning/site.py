"""What many cases share: the rules of their study, and all that follows from their topology."""

from dataclasses import dataclass

import numpy as np

from gridsync.ac.conversion import skeleton
from gridsync.ac.frame import Frame, Mesh
from gridsync.ac.security import Monitor
from gridsync.base.arrays import Floats
from gridsync.base.lazy import cached_property
from gridsync.model.circuit import Balance, Circuit
from gridsync.model.grid import Grid
from gridsync.model.topology import supplying
from gridsync.sync.blocks import Forest
from gridsync.sync.cuts import Hanging, hanging, loop_labels, may_cut
from gridsync.sync.network import Network, forest_of, prepare


@dataclass(frozen=True, kw_only=True)
class Rules:
    """The options that bear on every case of a study."""

    coupling: float = 1.0
    balance: Balance = "slack"
    q_limits: bool = True
    max_loading: float = 100.0
    vm_range: tuple[float, float] | None = None
    to_limit: bool = True  # whether the AC limit is sought where there is a state


@dataclass(frozen=True, eq=False)
class Site:
    """What all cases on one frame share."""

    frame: Frame
    rules: Rules

    @cached_property
    def grid(self) -> Grid:
        return skeleton(self.frame, Mesh(self.frame, self.frame.circuit.links).dc_couplings)

    @cached_property
    def network(self) -> Network:
        return prepare(self.grid)

    @cached_property
    def _forest(self) -> Forest:
        return forest_of(self.grid)

    @cached_property
    def labels(self) -> list[int]:
        return loop_labels(self.grid, self._forest)

    @cached_property
    def hanging(self) -> Hanging:
        return hanging(self.grid, self._forest)

    @cached_property
    def lone_edges(self) -> dict[str, int]:
        """The elements that are one edge and nothing else."""
        circuit, elements = self.frame.circuit, self.frame.edges.element.tolist()
        links, others = circuit.links.rows, (circuit.injections, circuit.shunts, circuit.switches)
        shared = {element for table in others for element in table.element.tolist()}
        return {own: edge for edge, own in enumerate(elements) if len(links[own]) == 1 and own not in shared}

    @cached_property
    def monitor(self) -> Monitor:
        return Monitor(self.frame, self.rules.max_loading, self.rules.vm_range)

    @cached_property
    def _weights(self) -> Floats:
        return self.frame.circuit.links.weight * self.frame.circuit.links.in_service

    def fits(self, circuit: Circuit) -> bool:
        """Whether a changed circuit has the same nodes, islands and shunts, and no new edge."""
        own, topology = self.frame.circuit, self.frame.topology
        if not (
            circuit.links.tail is own.links.tail
            and circuit.switches is own.switches
            and circuit.buses is own.buses
            and (circuit.shunt is own.shunt or circuit.power_flow == "dc")
        ):
            return False
        if circuit.links is own.links:
            return True
        weights = circuit.links.weight * circuit.links.in_service
        moved = (weights != self._weights).nonzero()[0]
        out = np.searchsorted(self.frame.rows, moved[weights[moved] == 0]).tolist()
        return bool(topology.is_edge[moved].all()) and not (out and may_cut(self.labels, out))

    def is_supplied(self, circuit: Circuit) -> bool:
        """Whether other injections supply the same islands."""
        sources, topology = supplying(circuit), self.frame.topology
        nodes = topology.node[sources[circuit.live_terminals()[sources]]]
        count = topology.island.max() + 1
        return bool(nodes.min(initial=0) >= 0 and np.bincount(topology.island[nodes], minlength=count).all())
