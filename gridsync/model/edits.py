"""From a scenario to a change of one circuit, with every name and number checked."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from gridsync.base.arrays import Floats
from gridsync.base.errors import InputError, did_you_mean
from gridsync.model.additions import Additions, BusVoltages, inverter_kind
from gridsync.model.change import Change
from gridsync.model.circuit import Circuit, Elements
from gridsync.model.names import element_key
from gridsync.model.scenario import ADDITIONS, Scenario

# A scenario may scale one of these tables even in a grid that has no such elements.
_INJECTING = "load gen sgen storage motor asymmetric_load asymmetric_sgen ward xward dcline"


def change_of(circuit: Circuit, scenario: Scenario, voltage: BusVoltages, place: str = "") -> Change:
    """`voltage` gives the present ones, for new plants to hold. An error starts with `place`."""
    editor, additions = _Editor(circuit), Additions(circuit, voltage)

    @contextmanager
    def within(key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{place or f'scenario {scenario.name!r}'}, {key}: {error}") from None

    with within("open"):
        opened = [editor.switchable(name) for name in scenario.open]
        for element in opened:
            editor.switch(element, False)
    with within("close"):
        for element in map(editor.switchable, scenario.close):
            if element in opened:
                raise InputError(f"{element} is also opened. Keep one of the two.")
            editor.switch(element, True)
    with within("double"):
        for element in scenario.double:
            editor.double(element)
    with within("set_p_mw"):
        for element, value in scenario.set_p_mw.items():
            editor.set_p(element, float(value))
    with within("scale"):
        for target, factor in scenario.factors.items():
            editor.scale(target, float(factor))
    with within("inverters"):
        for element, kind in scenario.inverters.items():
            editor.set_inverter(element, kind)
    for key in ADDITIONS:
        for position, values in enumerate(getattr(scenario, key), 1):
            with within(f"{key} {position}"):
                additions.add(key, values)
    return replace(editor.change(), **additions.tables(), warnings=(*editor.warnings, *additions.warnings))


class _Editor:
    """Collects the edits of what the circuit has already. `warnings` name those that change nothing."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.is_graph = circuit, circuit.kind == "graph"
        self.switched: dict[str, bool] = {}
        self.factors: dict[str, float] = {}
        self.sent: dict[str, float] = {}
        self.p: dict[int, float] = {}
        self.inverters: dict[int, int] = {}
        self.gain: Floats | None = None
        self.warnings: list[str] = []

    def change(self) -> Change:
        return Change(
            open=[element for element, closed in self.switched.items() if not closed],
            close=[element for element, closed in self.switched.items() if closed],
            strengthen=self.factors,
            sent_mw=self.sent,
            p_mw=(np.array(list(self.p)), np.array(list(self.p.values()))) if self.p else None,
            inverter=(np.array(list(self.inverters)), np.array(list(self.inverters.values())))
            if self.inverters
            else None,
            gain=1.0 if self.gain is None else self.gain,
        )

    def switchable(self, name: str) -> str:
        circuit = self.circuit
        tables = circuit.switches, circuit.links, circuit.injections, circuit.shunts
        if self.is_graph:
            return self._find(name, *tables)
        if element_key(name).startswith("bus:"):
            return str(circuit.terminal_name[circuit.buses.row(name, "bus", circuit.name)])
        return circuit.find(name, "", *tables, circuit.buses) or self._find(name, *tables)

    def switch(self, element: str, closed: bool) -> None:
        circuit = self.circuit
        rows = circuit.links.rows.get(element, [])
        own = circuit.switches.closed[np.isin(circuit.switches.link, rows)] if closed else np.ones(0, bool)
        if self._runs(element) == closed and own.all():
            self.warnings.append(f"{element} is already {'in' if closed else 'out of'} service.")
        elif element in circuit.defects:
            raise InputError(circuit.defects[element])
        else:
            self.switched[element] = closed

    def double(self, name: str) -> None:
        element = self._find(name, self.circuit.links)
        self._note_idle(element)
        self.factors[element] = 2 * self.factors.get(element, 1.0)

    def set_p(self, name: str, p_mw: float) -> None:
        element, rows = self._injection(name)
        if element in self.circuit.dc_lines.rows:
            self.sent[element] = p_mw
        else:
            self.p[rows[0]] = p_mw

    def set_inverter(self, name: str, kind: str) -> None:
        units = self.circuit.injections
        row = units.rows[element := self._find(name, units)][0]
        if self.is_graph or not units.is_generator[row]:
            raise InputError(f"{element} is no generator. Name one that is.")
        self._note_idle(element)
        self.inverters[row] = inverter_kind(element, kind)

    def scale(self, target: str, factor: float) -> None:
        units, lines, table = self.circuit.injections, self.circuit.dc_lines, element_key(target)
        chosen = np.full(len(units), not table)
        if table in _INJECTING.split() and not self.is_graph:
            chosen[:] = [element.startswith(f"{table}:") for element in units.element]
            # What a slack gives in the base case is a result, which follows only a factor on everything.
            chosen &= ~units.is_slack | (self.circuit.balance == "weights")
        elif table:
            chosen[self._injection(target)[1]] = True
        for element, sent in zip(lines.element, lines.sent_mw, strict=True):
            if chosen[units.rows[element]].any():
                self.sent[element], chosen[units.rows[element]] = factor * self.sent.get(element, sent), False
        self.gain = np.where(chosen, factor, 1.0) * (1.0 if self.gain is None else self.gain)

    def _injection(self, name: str) -> tuple[str, list[int]]:
        """The element whose power is to change, and its rows."""
        units = self.circuit.injections
        if self.is_graph:
            return name, [self.circuit.buses.row(name, "node", self.circuit.name)]
        element = self._find(name, units)
        if units.is_slack[units.rows[element]].any():
            raise InputError(f"{element} is a slack, whose power follows from the others. Change those.")
        self._note_idle(element)
        return element, units.rows[element]

    def _find(self, name: str, *tables: Elements) -> str:
        if found := self.circuit.find(name, "", *tables):
            return found
        element = element_key(name)
        kind, known = element.partition(":")[0], [key for table in tables for key in table.rows if key]
        if alike := [key for key in known if key.startswith(f"{kind}:")]:
            raise InputError(
                f"{self.circuit.name} has no {element}. Its names run from {alike[0]} to {alike[-1]}."
            )
        kinds = list(dict.fromkeys(key.partition(":")[0] for key in known))
        advice = f" Name one of {', '.join(f'{key}:N' for key in kinds)}." if kinds else " It has no such."
        close = did_you_mean(kind, kinds) or did_you_mean(name, (n for table in tables for n in table.name))
        raise InputError(f"{name!r} cannot be used here in {self.circuit.name}.{close}{advice}")

    def _runs(self, element: str) -> bool:
        """Whether an element is in service after the edits so far."""
        circuit = self.circuit
        if element in self.switched:
            return self.switched[element]
        if rows := circuit.switches.rows.get(element):
            return bool(circuit.switches.closed[rows[0]])
        if rows := circuit.links.rows.get(element):
            return bool(circuit.links.in_service[rows].any() and circuit.links.weight[rows[0]])
        for table in (circuit.injections, circuit.shunts):
            if rows := table.rows.get(element):
                return bool(table.in_service[rows[0]])
        return bool(circuit.buses.node[circuit.buses.row(element, "bus", circuit.name)] >= 0)

    def _note_idle(self, element: str) -> None:
        if not self._runs(element):
            self.warnings.append(f"{element} is out of service, so changing it has no effect.")
