"""Edits of a MATPOWER case."""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from gridsync.base.errors import check_number
from gridsync.io.edit.editor import Editor, Values
from gridsync.io.matpower.case import WIDTHS, Branch, Bus, BusType, DcLine, Gen
from gridsync.io.matpower.read import from_case
from gridsync.io.scenarios import check_keys
from gridsync.model.grid import Grid, element_key

_STATUS = {"branch": Branch.BR_STATUS, "gen": Gen.GEN_STATUS, "dcline": DcLine.BR_STATUS}
_SCALED: dict[str, list[int]] = {"load": [Bus.PD, Bus.QD], "gen": [Gen.PG], "dcline": [DcLine.PF]}


class CaseEditor(Editor):
    def __init__(self, base: Grid) -> None:
        super().__init__(base)
        self.matrix = {table: np.array(getattr(base.source, table)) for table in WIDTHS}

    def grid(self) -> Grid:
        return from_case(replace(self.base.source, **self.matrix), power_flow=self.base.power_flow or "ac")

    def _row(self, element: str, *tables: str) -> tuple[str, np.ndarray]:
        """An element's table, and a view of its row. Buses and their loads go by number, the rest from 1."""
        numbers = list(self.base.buses.id)
        known = {
            table: numbers if table in ("bus", "load") else range(1, len(self.matrix[table]) + 1)
            for table in tables
        }
        table, index = self.find(element, known)
        return table, self.matrix["bus" if table == "load" else table][known[table].index(index)]

    def switch(self, element: str, closed: bool) -> None:
        table, row = self._row(element, *_STATUS, "bus", "load")
        if table == "load":
            self.note_state(element, True, closed)
            row[_SCALED[table]] *= closed
        elif table == "bus":
            self.note_state(element, row[Bus.BUS_TYPE] != BusType.NONE, closed)
            if (row[Bus.BUS_TYPE] != BusType.NONE) != closed:
                row[Bus.BUS_TYPE] = BusType.PV if closed else BusType.NONE
        else:
            self.note_state(element, row[_STATUS[table]] > 0, closed)
            row[_STATUS[table]] = closed

    def double(self, element: str) -> None:
        _, row = self._row(element, "branch")
        self.note_idle(element, row[Branch.BR_STATUS] > 0)
        row[[Branch.BR_R, Branch.BR_X]] /= 2
        row[[Branch.BR_B, Branch.RATE_A]] *= 2

    def _injection(self, element: str) -> tuple[str, np.ndarray]:
        """The table and row of an element whose power is to change."""
        table, row = self._row(element, *_SCALED)
        if element_key(element) in self.base.units.element[self.base.units.is_slack]:
            raise self.slack_error(element)
        self.note_idle(element, table == "load" or row[_STATUS[table]] > 0)
        return table, row

    def set_p(self, element: str, p_mw: float) -> None:
        table, row = self._injection(element)
        row[_SCALED[table][0]] = p_mw

    def scale(self, target: str, factor: float) -> None:
        key = element_key(target)
        if key and key not in _SCALED:
            table, row = self._injection(target)
            row[_SCALED[table]] *= factor
            return
        for table in [key] if key else _SCALED:
            self.matrix["bus" if table == "load" else table][:, _SCALED[table]] *= factor

    def _append(self, table: str, cells: dict[IntEnum, float]) -> None:
        row = np.zeros(self.matrix[table].shape[1])
        row[list(cells)] = list(cells.values())
        self.matrix[table] = np.vstack([self.matrix[table], row])

    def add_line(self, values: Values) -> None:
        optional = {"r_pu": Branch.BR_R, "b_pu": Branch.BR_B, "rating_mw": Branch.RATE_A}
        check_keys(values, ("from_bus", "to_bus", "x_pu"), list(optional))
        first, second = self.base.buses.id[list(self.ends(values))]
        cells: dict[IntEnum, float] = {Branch.F_BUS: first, Branch.T_BUS: second, Branch.BR_STATUS: 1}
        cells[Branch.BR_X] = check_number("x_pu", values["x_pu"])
        cells |= {
            column: check_number(key, values.get(key, 0.0), least=0) for key, column in optional.items()
        }
        self._append("branch", cells)

    def add_gen(self, values: Values) -> None:
        check_keys(values, ("bus", "p_mw"), ("vm_pu",))
        bus, p_mw = self.matrix["bus"][self.bus_row(values, "bus")], check_number("p_mw", values["p_mw"])
        if bus[Bus.BUS_TYPE] == BusType.PQ:
            bus[Bus.BUS_TYPE] = BusType.PV
        cells: dict[IntEnum, float] = {
            Gen.GEN_BUS: bus[Bus.BUS_I],
            Gen.GEN_STATUS: 1,
            Gen.VG: self.voltage(values),
        }
        self._append("gen", cells | {Gen.PG: p_mw, Gen.PMAX: p_mw})

    def add_load(self, values: Values) -> None:
        check_keys(values, ("bus", "p_mw"), ("q_mvar",))
        bus = self.matrix["bus"][self.bus_row(values, "bus")]
        bus[_SCALED["load"]] += [check_number(key, values.get(key, 0.0)) for key in ("p_mw", "q_mvar")]
