"""A change to a circuit. An outage, an operating point, a scenario and an upgrade are each one of these."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gridsync.base.arrays import Bools, Floats, Ints, add_up, first_of
from gridsync.model.circuit import AT_REFERENCE, NEVER, STANDS_BY, Circuit, Injections, Links, Shunts

Setting = tuple[Ints, np.ndarray]  # rows of the injections, and a value for each


@dataclass(frozen=True, kw_only=True, eq=False)
class Change:
    """Edits that have been checked against the circuit. They apply in the order of these fields."""

    open: Sequence[str] = ()
    is_outage: bool = False
    close: Sequence[str] = ()  # a branch's own switches close with it
    in_service: Setting | None = None
    strengthen: Mapping[str, float] = field(default_factory=dict)  # factors on admittances and ratings
    sent_mw: Mapping[str, float] = field(default_factory=dict)  # by DC lines
    p_mw: Setting | None = None  # nominal; a slack that is set becomes scheduled
    q_mvar: Setting | None = None
    inverter: Setting | None = None
    gain: Floats | float = 1.0  # a factor for each injection, or one for all
    shunt_gain: float = 1.0
    links: Links | None = None  # new ones
    injections: Injections | None = None
    shunts: Shunts | None = None
    warnings: tuple[str, ...] = ()  # about edits that have no effect


def changed(circuit: Circuit, change: Change) -> Circuit:
    """The circuit after a change. It shares the arrays that stay, so that `is` tells what has changed."""
    former, circuit = circuit, circuit.edited(after_outage=True) if change.is_outage else circuit
    for elements, closed in ((change.open, False), (change.close, True)):
        for element in elements:
            circuit = _switched(circuit, element, closed)
    circuit = _added(_powered(_strengthened(circuit, change.strengthen), change), change)
    if circuit.injections.in_service is not former.injections.in_service or circuit.buses is not former.buses:
        circuit = with_reference(circuit)
    return circuit


def _put(column: np.ndarray, rows: Any, values: Any) -> np.ndarray:
    column = column.copy()
    column[rows] = values
    return column


def _switched(circuit: Circuit, element: str, closed: bool) -> Circuit:
    links, switches, shunts = circuit.links, circuit.switches, circuit.shunts
    if element.startswith("bus:"):
        row = circuit.buses.row(element, "bus", circuit.name)
        node = _put(circuit.buses.node, row, row if closed else -1)
        return circuit.edited(buses=replace(circuit.buses, node=node))
    if rows := switches.rows.get(element):
        return circuit.edited(switches=switches.edited(closed=_put(switches.closed, rows, closed)))
    parts: dict[str, Any] = {}
    for name, table in (("links", links), ("injections", circuit.injections), ("shunts", shunts)):
        if rows := table.rows.get(element):
            parts[name] = table.edited(in_service=_put(table.in_service, rows, closed))
    if closed and "links" in parts:
        own = np.isin(switches.link, links.rows[element])
        parts["switches"] = switches.edited(closed=switches.closed | own)
    if "shunts" in parts:
        moved = parts["shunts"].in_service != shunts.in_service
        y = add_up(len(circuit.shunt), shunts.terminal[moved], shunts.y[moved])
        parts["shunt"] = circuit.shunt + (y if closed else -y)
    return circuit.edited(**parts)


def _strengthened(circuit: Circuit, factors: Mapping[str, float]) -> Circuit:
    if not factors:
        return circuit
    links, factor = circuit.links, np.ones(len(circuit.links))
    for element, value in factors.items():
        factor[links.rows[element]] = value
    columns = {name: factor * getattr(links, name) for name in ("weight", "rating_mw", "emergency_mw")}
    return circuit.edited(links=links.edited(**columns))


def _powered(circuit: Circuit, change: Change) -> Circuit:
    injections, columns = circuit.injections, {}
    if change.in_service is not None:
        rows, running = change.in_service
        if (injections.in_service[rows] != running).any():
            columns["in_service"] = _put(injections.in_service, rows, running)
    if change.sent_mw or change.p_mw is not None or change.q_mvar is not None:
        nominal = columns["nominal"] = injections.nominal.copy()
        for element, sent in change.sent_mw.items():
            (row,) = circuit.dc_lines.rows[element]
            lines = circuit.dc_lines.edited(sent_mw=_put(circuit.dc_lines.sent_mw, row, sent))
            circuit, nominal.real[injections.rows[element]] = circuit.edited(dc_lines=lines), lines.ends(row)
        if change.p_mw is not None:
            rows, nominal.real[rows] = change.p_mw
            if len(slacks := rows[injections.is_slack[rows] & ~injections.is_scheduled[rows]]):
                columns["is_scheduled"] = _put(injections.is_scheduled, slacks, True)
        if change.q_mvar is not None:
            rows, nominal.imag[rows] = change.q_mvar
    if change.inverter is not None:
        columns["inverter"] = _put(injections.inverter, *change.inverter)
    if isinstance(change.gain, np.ndarray) or change.gain != 1:
        columns["gain"] = change.gain * injections.gain
    if change.shunt_gain != 1:
        shunts = circuit.shunts.edited(y=change.shunt_gain * circuit.shunts.y)
        circuit = circuit.edited(shunt=change.shunt_gain * circuit.shunt, shunts=shunts)
    return circuit.edited(injections=injections.edited(**columns)) if columns else circuit


def _added(circuit: Circuit, change: Change) -> Circuit:
    if change.links:
        circuit = circuit.edited(links=Links.stack([circuit.links, change.links]))
    if change.injections:
        circuit = circuit.edited(injections=Injections.stack([circuit.injections, change.injections]))
    if new := change.shunts:
        shunt = circuit.shunt + add_up(len(circuit.shunt), new.terminal, new.y)
        circuit = circuit.edited(shunt=shunt, shunts=Shunts.stack([circuit.shunts, new]))
    return circuit


def with_reference(circuit: Circuit) -> Circuit:
    """The circuit with its slacks chosen, where the reference is a bus: the first generator that runs there.

    If no reference bus has one, the first bus at which one stands by takes over, as in MATPOWER.
    """
    units = circuit.injections
    if not units.reference.any():
        return circuit
    running = units.in_service & circuit.live_terminals()[units.terminal]
    chosen, warnings = running & (units.reference == AT_REFERENCE), []
    if not chosen.any() and (standing := running & (units.reference == STANDS_BY)).any():
        first = units.terminal[standing].min()
        chosen = standing & (units.terminal == first)
        warnings.append(
            "No reference bus has a generator in service. As in MATPOWER, the first PV bus takes over: "
            f"{circuit.terminal_name[first]}."
        )
    is_slack = _put(np.zeros(len(units), bool), first_of(units.terminal, chosen), True)
    units = units.edited(
        is_slack=is_slack,
        is_generator=units.is_generator | is_slack,
        is_machine=units.is_machine | (is_slack & ~units.is_generator),
    )
    return circuit.edited(injections=units, warnings=tuple(dict.fromkeys([*circuit.warnings, *warnings])))


def without_successor(circuit: Circuit) -> Circuit:
    """The circuit in which no other bus takes over from a reference bus that loses its generators."""
    units = circuit.injections
    reference = np.where(units.reference == STANDS_BY, NEVER, units.reference)
    at_slack = np.isin(units.terminal, units.terminal[units.is_slack]) & (units.reference != NEVER)
    return circuit.edited(injections=units.edited(reference=np.where(at_slack, AT_REFERENCE, reference)))


def without_buses(circuit: Circuit, dropped: Bools) -> Circuit:
    """The circuit less some buses that nothing joins to the rest, whose slacks therefore stay the same."""
    node = np.where(dropped, -1, circuit.buses.node)
    if dropped[circuit.injections.terminal[circuit.injections.is_slack]].any():
        circuit = without_successor(circuit)
    return circuit.edited(buses=replace(circuit.buses, node=node))
