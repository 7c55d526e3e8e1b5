"""The immutable Grid: oscillators and couplings as arrays, and the user's names for them.

A *node* is an oscillator and an *edge* a coupling; both count from 0. A *bus* and an *element* are
what the user's data call them. Several buses can share a node, and one element can own several edges.
"""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gridsync.base.arrays import Bools, Complexes, Floats, FrozenArrays, Ints, Labels
from gridsync.base.errors import InputError, unknown
from gridsync.model.circuit import Buses, Circuit, Kind, PowerFlow

DEFAULT_INERTIA = 1.0  # of a plain graph's node
DEFAULT_DAMPING = 0.1


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Branches(FrozenArrays):
    """The user's names for the edges, one entry an edge."""

    element: Labels  # "line:7"; the windings of a trafo3w share one
    winding: Labels  # "hv", "mv" or "lv" on a trafo3w, else ""
    name: Labels
    from_bus: Labels  # bus ids, None at an auxiliary node
    to_bus: Labels
    rating_mw: Floats  # NaN where there is none; `limit` in a plain graph


@dataclass(frozen=True, kw_only=True)
class IdleBranch:
    """A branch of the user's data that is no edge."""

    element: str
    name: str
    from_bus: Any
    to_bus: Any
    # "internal": both ends on one node. "merged": no reactance, so its ends were made one node.
    reason: Literal["out of service", "open", "internal", "merged", "unsupplied"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Units(FrozenArrays):
    """The generators, loads and storages of the user's data, also those out of service.

    What the units at a node inject need not add up to `Grid.p`: the rest is shunts, DC links and losses.
    """

    element: Labels  # "gen:0", "ext_grid:0", "sgen:2", "load:3", "storage:0", "motor:1"
    name: Labels
    bus: Labels
    node: Ints  # -1 for a unit that is out of service or unsupplied
    p_mw: Floats  # injected, generation positive, after scaling; a slack's is its solved output
    planned_mw: Floats  # the same, before the generators of an island without a slack balanced it
    gain: Floats  # MW injected for each MW in the user's p_mw column: ±scaling, negative for consumers
    min_p_mw: Floats  # limits of the injection, NaN where there are none
    max_p_mw: Floats
    sn_mva: Floats  # NaN where unknown
    is_generator: Bools  # ext_grid, gen or sgen
    is_slack: Bools
    is_machine: Bools  # taken for a synchronous machine unless a machine table says otherwise

    @classmethod
    def none(cls) -> "Units":
        """The units of a plain graph."""
        kinds = {Labels: object, Ints: np.int64, Floats: np.float64, Bools: np.bool_}
        empty: dict[str, Any] = {item.name: np.empty(0, kinds[item.type]) for item in fields(cls)}  # type: ignore[index]
        return cls(**empty)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AcState(FrozenArrays):
    """The lossy network and its solved AC power flow, in per unit on `base_mva`."""

    base_mva: float
    voltage: Complexes  # for each node
    shunt: Complexes  # each node's admittance to earth, apart from the edges' own
    admittance: Complexes  # for each edge, (y_ff, y_ft, y_tf, y_tt)
    holds_voltage: Bools  # for each node, whether a generator fixes its voltage magnitude
    q_mvar: Floats  # for each unit, injected


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Grid(FrozenArrays):
    """A grid as coupled oscillators: a steady state solves p_i = Σ K w sin(θ_tail − θ_head − shift).

    Make one with `load`, `from_pandapower` or `from_networkx`.
    """

    name: str
    kind: Kind
    power_flow: PowerFlow | None  # the one that was used; None for a plain graph
    p: Floats  # MW for each node; sums to zero on each island
    tail: Ints  # for each edge; never equal to its head
    head: Ints
    w: Floats  # MW, finite and not zero; negative where the reactance is
    shift: Floats  # rad
    node_name: Labels  # "bus:12" after its first bus, or "trafo3w:0" for a star point; else the plain name
    buses: Buses
    branches: Branches
    idle: tuple[IdleBranch, ...] = ()
    units: Units = field(default_factory=Units.none)
    ac: AcState | None = None  # present when power_flow is "ac"
    f_hz: float = 50.0
    inertia: Floats | None = None  # for each node of a plain graph, where given
    damping: Floats | None = None
    warnings: tuple[str, ...] = ()
    circuit: Circuit  # what was solved to give this Grid; changes apply to it
    dispatch: Any = field(default=None, compare=False)  # of ac/: the circuit's set-up, for studies to take up
    source: Any = None  # a private copy of the net or case, for its time series

    def __repr__(self) -> str:
        return f"<Grid {self.name!r}: {self.n_nodes} nodes, {self.n_edges} branches>"

    @property
    def n_nodes(self) -> int:
        return len(self.p)

    @property
    def n_edges(self) -> int:
        return len(self.w)

    @cached_property
    def _edges(self) -> dict[str, list[int]]:
        edges: dict[str, list[int]] = {}
        for edge, element in enumerate(self.branches.element):
            edges.setdefault(element, []).append(edge)
        return edges

    @cached_property
    def _units(self) -> dict[str, int]:
        return {element: unit for unit, element in enumerate(self.units.element)}

    def edges_of(self, element: str, place: str) -> list[int]:
        """The edges of a branch in service. `place` says where the user named it, for the error."""
        key = self.circuit.find(element, place, self.circuit.links)
        if key in self._edges:
            return self._edges[key]
        for branch in self.idle:
            if branch.element == key:
                raise InputError(
                    f"{place}: {key} couples nothing in {self.name} ({branch.reason}). "
                    "Name a branch that is in service."
                )
        raise unknown(place, self.name, "branch", element, self._edges, self.branches.name)

    def unit_of(self, element: str, place: str) -> int:
        """The position of a generator, load or storage in `units`."""
        key = self.circuit.find(element, place, self.circuit.injections)
        if key not in self._units:
            raise unknown(place, self.name, "generator or load", element, self._units, self.units.name)
        return self._units[key]

    def bus_row(self, bus: object, place: str) -> int:
        """The position in `buses` of a bus given as 12 or "bus:12", or by its name."""
        return self.buses.row(bus, place, self.name)

    def node_of(self, bus: object, place: str) -> int:
        """The node of a bus that is supplied."""
        row = self.bus_row(bus, place)
        if self.buses.node[row] < 0:
            raise InputError(f"{place}: bus {self.buses.id[row]} is not supplied. Name a bus in service.")
        return int(self.buses.node[row])
