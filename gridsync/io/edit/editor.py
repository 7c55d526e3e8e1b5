"""What an editor of each kind of grid does, and the checks that they share."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from gridsync.base.errors import InputError, check_number, did_you_mean
from gridsync.model.grid import Grid, element_key

Values = Mapping[str, Any]


class Editor(ABC):
    """A private copy of a grid's data. `warnings` name the edits that changed nothing."""

    def __init__(self, base: Grid) -> None:
        self.base = base
        self.warnings: list[str] = []

    @abstractmethod
    def grid(self) -> Grid: ...
    @abstractmethod
    def switch(self, element: str, closed: bool) -> None: ...
    @abstractmethod
    def double(self, element: str) -> None: ...
    @abstractmethod
    def set_p(self, element: str, p_mw: float) -> None: ...
    @abstractmethod
    def scale(self, target: str, factor: float) -> None: ...
    @abstractmethod
    def add_line(self, values: Values) -> None: ...
    @abstractmethod
    def add_gen(self, values: Values) -> None: ...
    @abstractmethod
    def add_load(self, values: Values) -> None: ...

    def find(self, element: str, tables: Mapping[str, Collection[Any]]) -> tuple[str, int]:
        """The table and index of an element, which must be among the indices of `tables`."""
        table, _, index = element_key(element).partition(":")
        if table not in tables:
            advice = did_you_mean(table, tables) or f" Name one of {', '.join(f'{key}:N' for key in tables)}."
            raise InputError(f"{element!r} cannot be used here.{advice}")
        known = tables[table]
        if not (index.removeprefix("-").isdecimal() and len(index) < 19 and int(index) in known):
            span = f"Its indices run from {min(known)} to {max(known)}." if len(known) else "It has none."
            raise InputError(f"{self.base.name} has no {table}:{index}. {span}")
        return table, int(index)

    def bus_row(self, values: Values, key: str) -> int:
        """The position in `base.buses` of the bus that `values` name. It may be unsupplied."""
        return self.base.bus_row(values[key], key)

    def ends(self, values: Values) -> tuple[int, int]:
        rows = self.bus_row(values, "from_bus"), self.bus_row(values, "to_bus")
        if rows[0] == rows[1]:
            raise InputError("from_bus and to_bus are the same. Name two buses.")
        return rows

    def voltage(self, values: Values) -> float:
        """A new plant's set point: as given, or else the voltage that its bus has in the base case."""
        node, circuit = self.base.buses.node[self.bus_row(values, "bus")], self.base.ac
        present = float(np.abs(circuit.voltage[node])) if circuit and node >= 0 else 1.0
        return check_number("vm_pu", values.get("vm_pu", present), above=0)

    def note_state(self, element: str, was_closed: bool, closed: bool) -> None:
        if was_closed == closed:
            self.warnings.append(f"{element} is already {'in' if closed else 'out of'} service.")

    def note_idle(self, element: str, in_service: bool) -> None:
        if not in_service:
            self.warnings.append(f"{element} is out of service, so changing it has no effect.")

    def slack_error(self, element: str) -> InputError:
        return InputError(f"{element} is a slack, whose power follows from the others. Change those.")
