"""A state held against the ratings of the branches and the voltage bands of the buses."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridsync.ac.frame import Frame, Mesh
from gridsync.base.arrays import Bools, Complexes, Floats, Ints, Labels

DEFAULT_BAND = (0.9, 1.1)  # pu
SLACK = 1e-6  # of a limit: a set point at the edge of its band, or a flow at its rating, is no violation


class Violation(NamedTuple):
    kind: str  # "overload" or "voltage"; in a screen also "collapse"
    element: str  # a branch, or "bus:12"
    value: float  # per cent of the rating, or pu
    limit: float


Listed = list[Any]  # the fields of a Violation, as a row of a study keeps them


def violation_key(kind: str, element: str, value: float, limit: float) -> tuple[str, bool]:
    """What is the same in two cases that have the same violation."""
    return "" if kind == "collapse" else element, value > limit


@dataclass(frozen=True, eq=False)
class Monitor:
    """What counts as a violation in one frame."""

    frame: Frame
    max_loading: float = 100.0  # per cent
    vm_range: tuple[float, float] | None = None  # in place of each bus's own band

    @cached_property
    def buses(self) -> Ints:
        """The rows of the buses that are supplied. Arrays of voltages have an entry for each."""
        return np.flatnonzero(self.frame.topology.node[: len(self.frame.circuit.buses.id)] >= 0)

    @cached_property
    def bus_ids(self) -> Labels:
        return self.frame.circuit.buses.id[self.buses]

    @cached_property
    def nodes(self) -> Ints:
        return self.frame.topology.node[self.buses]

    @cached_property
    def ratio(self) -> Floats:
        return np.abs(self.frame.topology.ratio[self.buses])

    @cached_property
    def band(self) -> tuple[Floats, Floats]:
        if self.vm_range is not None:
            return np.full(len(self.buses), self.vm_range[0]), np.full(len(self.buses), self.vm_range[1])
        low, high = self.frame.circuit.min_vm_pu[self.buses], self.frame.circuit.max_vm_pu[self.buses]
        return np.where(np.isnan(low), DEFAULT_BAND[0], low), np.where(np.isnan(high), DEFAULT_BAND[1], high)

    @cached_property
    def mva_per_current(self) -> tuple[Floats, Floats]:
        edges, (at_tail, at_head), base = self.frame.edges, self.frame.ratios, self.frame.circuit.base_mva
        return base * edges.rated_tail / np.abs(at_tail), base * edges.rated_head / np.abs(at_head)

    def bus_voltages(self, vm: Floats) -> Floats:
        return vm.take(self.nodes, axis=-1) * self.ratio

    def loading(self, mesh: Mesh, voltage: Complexes) -> Floats:
        """Each edge's current at its worse end, in per cent of its rating; NaN without one."""
        (into_tail, into_head), (at_tail, at_head) = mesh.currents(voltage), self.mva_per_current
        return self.share(mesh, np.fmax(np.abs(into_tail) * at_tail, np.abs(into_head) * at_head))

    def share(self, mesh: Mesh, mva: Floats) -> Floats:
        """What each edge carries, in per cent of its rating."""
        return 100 * mva / mesh.links.rating_mw[self.frame.rows]

    def allowed(self, mesh: Mesh, after_outage: bool) -> Floats:
        """The loading that each edge may have, in per cent of its normal rating."""
        if not after_outage:
            return np.full(len(self.frame.rows), self.max_loading)
        return (
            self.max_loading * np.fmax(mesh.links.emergency_mw / mesh.links.rating_mw, 1.0)[self.frame.rows]
        )

    def overloads(self, loading: Floats, allowed: Callable[[], Floats]) -> list[list[Listed]]:
        """For each row of loadings, the worst first, and one for each element."""
        case, edge = _where(loading > self.max_loading * (1 + SLACK))
        value, limit = loading[case, edge], allowed()[edge] if len(edge) else np.empty(0)
        order = np.lexsort((-value / limit, case))
        order = order[(value > limit * (1 + SLACK))[order]]
        found: list[dict[str, Listed]] = [{} for _ in loading]
        for at, element, own, most in _rows(order, case, self.frame.edges.element[edge], value, limit):
            found[at].setdefault(element, ["overload", element, own, most])
        return [list(own.values()) for own in found]

    def voltage_violations(self, vm_pu: Floats) -> list[list[Listed]]:
        """For each row of voltages, the furthest from its band first."""
        (low, high), names = self.band, self.frame.circuit.terminal_name
        case, bus = _where((vm_pu < low - SLACK) | (vm_pu > high + SLACK))
        value = vm_pu[case, bus]
        limit = np.where(value < low[bus], low[bus], high[bus])
        order = np.lexsort((-np.abs(value - limit), case))
        found: list[list[Listed]] = [[] for _ in vm_pu]
        for at, name, own, edge in _rows(order, case, names[self.buses[bus]], value, limit):
            found[at].append(["voltage", name, own, edge])
        return found


def _where(chosen: Bools) -> tuple[Ints, Ints]:
    """As `nonzero`, which takes ten times as long on two axes as on one."""
    return np.divmod(chosen.ravel().nonzero()[0], max(chosen.shape[1], 1))


def _rows(order: Ints, *columns: np.ndarray) -> Iterator[tuple[Any, ...]]:
    return zip(*(column[order].tolist() for column in columns), strict=True)
