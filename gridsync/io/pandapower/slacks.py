"""The angles of several slacks, where a transformer's vector group turns the phase between them."""

from typing import Any

import numpy as np

from gridsync.base.arrays import Floats, first_of
from gridsync.io.pandapower.rows import Rows
from gridsync.model.circuit import Circuit, listed
from gridsync.model.topology import components, potentials

_CLOCK_DEGREE = 30  # a vector group turns the phase by a multiple of this
_SHIFTS = (("trafo", "", "shift_degree"), *(("trafo3w", end, f"shift_{end}_degree") for end in ("mv", "lv")))


def with_vector_groups(circuit: Circuit, net: Any) -> Circuit:
    """A slack `gen` states no angle. It holds 0°, turned by the vector groups from the first slack."""
    units, links, switches = circuit.injections, circuit.links, circuit.switches
    if units.is_slack.sum() < 2 or not (turn := _turns(circuit, net)).any():
        return circuit
    live = np.r_[circuit.live_terminals(), False]
    closed = links.in_service & live[links.tail] & live[links.head]
    closed[switches.link[~switches.closed & (switches.link >= 0)]] = False
    ties = switches.closed & live[switches.terminal] & live[switches.other]
    tail, head = (
        np.r_[links.tail[closed], switches.terminal[ties]],
        np.r_[links.head[closed], switches.other[ties]],
    )
    phase = potentials(len(live), tail, head, np.r_[turn[closed], np.zeros(ties.sum())] + 0j).real
    part = components(len(live), tail, head)
    first = first_of(part[units.terminal], units.is_slack & units.in_service)
    leader = np.full(len(live), -1)
    leader[part[units.terminal[first]]] = first
    leader = leader[part[units.terminal]]
    offset = np.where(
        units.is_slack & (leader >= 0), phase[units.terminal] - phase[units.terminal[leader]], 0
    )
    is_gen = np.array([element.startswith("gen:") for element in units.element])
    gap = units.angle - units.angle[leader]
    astray = ~is_gen & units.in_service & (np.cos(gap - offset) < np.cos(gap) - 1e-9)
    warning = (
        f"The va_degree of {listed(units.element[astray])} does not allow for the transformers' shift_degree "
        "between it and the first slack, which drives power from one to the other. Check it."
    )
    return circuit.edited(
        injections=units.edited(angle=np.where(is_gen & (offset != 0), offset, units.angle)),
        warnings=(*circuit.warnings, *[warning] * bool(astray.any())),
    )


def _turns(circuit: Circuit, net: Any) -> Floats:
    """The part of each link's shift that is its vector group's, in rad."""
    links, turn = circuit.links, np.zeros(len(circuit.links))
    for table, winding, column in _SHIFTS:
        rows = Rows(net, table, circuit.name)
        for element, degree in zip(rows.element, rows.optional(column, 0), strict=True):
            if degree and degree % _CLOCK_DEGREE == 0:
                turn[[row for row in links.rows[element] if links.winding[row] == winding]] = np.deg2rad(
                    degree
                )
    return turn
