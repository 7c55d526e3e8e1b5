"""What each column of operating points sets in a grid, and which columns have no effect."""

from collections.abc import Callable

import numpy as np

from gridsync.base.arrays import Bools
from gridsync.base.errors import InputError, did_you_mean
from gridsync.io.tables.layout import normalise
from gridsync.io.tables.quantity import Heading, readings
from gridsync.io.tables.table import Table
from gridsync.model.grid import Grid
from gridsync.model.names import called, element_key

Placed = dict[int, int]  # the column of each unit, or of each node


class Targets:
    """The checked columns of a table. `flags` are by unit, and `factor` by column.

    Where the values `are_results`, each unit's scaling is in them already.
    """

    def __init__(self, table: Table, grid: Grid, are_results: bool) -> None:
        self._table, self._grid, self._are_results = table, grid, are_results
        self._injections = grid.circuit.injections.take(grid.circuit.injections.is_unit)
        self._nodes: Placed = {}
        self._units: dict[str, Placed] = {"p_mw": {}, "q_mvar": {}, "in_service": {}, "scale": {}}
        self._names = {normalise(name) for name in grid.buses.id} if grid.kind == "graph" else set()
        self.factor: dict[int, float] = {}
        self.warnings: list[str] = []
        for column, header in enumerate(table.headers):
            if header not in ("", "scale"):
                self._place(column)
        self.flags = {unit: table.flags(column) for unit, column in self._units["in_service"].items()}

    def chosen(self) -> tuple[Placed, Placed, Placed, Placed, Placed]:
        """The columns that have an effect, in the order of the fields of `Columns`."""
        units, reactive, switched, scaled = self._units.values()
        runs, has_gain = self._may_run(), self._grid.units.gain != 0
        idle = "columns of units that are out of service, unsupplied or scaled by 0 have no effect"
        if self._grid.circuit.power_flow != "ac":
            (reactive,) = self._kept([reactive], lambda unit: False, "columns of Q have no effect under dc")
        units, reactive, scaled = self._kept(
            [units, reactive, scaled], lambda unit: runs[unit] and has_gain[unit], idle
        )
        (switched,) = self._kept(
            [switched], lambda unit: runs[unit], "flags of units that never run have no effect"
        )
        holds = ~np.isnan(self._injections.vm_pu)
        (reactive,) = self._kept(
            [reactive],
            lambda unit: not holds[unit],
            "columns of Q have no effect where a unit holds its voltage",
        )
        for unit, column in (*units.items(), *switched.items(), *scaled.items()):
            node = self._grid.buses.node[self._injections.terminal[unit]] if self._nodes else -1
            if node in self._nodes:
                bus = self._table.typed_headers[self._nodes[node]]
                raise self._table.error(
                    f"{bus} sets the whole injection of this unit's bus. Keep one of them.", column=column
                )
        return units, self._nodes, reactive, switched, scaled

    def _place(self, column: int) -> None:
        table = self._table
        header, typed = table.headers[column], table.typed_headers[column]
        try:
            heading, is_node, target = self._target(readings(typed), table.place(column=column))
        except InputError:
            if advice := self._advice(header, typed):
                raise table.error(f"this column is not known.{advice}", column=column) from None
            raise
        if is_node and heading.quantity not in (None, "p_mw"):
            raise table.error("only the P of a bus can be set. Name a unit at that bus.", column=column)
        placed = self._nodes if is_node else self._units[heading.quantity or "p_mw"]
        if target in placed:
            first = table.typed_headers[placed[target]]
            same = f"this bus and {first} are one node" if is_node else f"it sets the same as {first}"
            raise table.error(f"{same}. Keep one of them.", column=column)
        placed[target], self.factor[column] = column, heading.factor or 1.0
        if self._are_results and not is_node:
            self.factor[column] /= abs(self._injections.gain[target]) or 1.0

    def _advice(self, header: str, typed: str) -> str:
        grid = self._grid
        if (
            ":" in header
            or header in self._names
            or called([grid.circuit.injections.directory], element_key(typed))
        ):
            return ""
        if grid.kind != "graph" and called([grid.buses.directory], element_key(typed)):
            return f" For the injection of that bus, generation positive, write bus:{typed}."
        return did_you_mean(header, ["scale"])

    def _target(self, headings: list[Heading], place: str) -> tuple[Heading, bool, int]:
        """The first reading that names something, whether that is a node, and its position."""
        grid = self._grid

        def is_node(heading: Heading) -> bool:
            return grid.kind == "graph" or normalise(heading.element).startswith("bus:")

        def exists(heading: Heading) -> bool:
            if is_node(heading):
                return grid.buses.find(heading.element, place) is not None
            return grid.circuit.find(heading.element, place, grid.circuit.injections) is not None

        heading = next(filter(exists, headings), headings[-1])
        find = grid.node_of if is_node(heading) else grid.unit_of
        return heading, is_node(heading), find(heading.element, place)

    def _may_run(self) -> Bools:
        """Whether each unit is in service and supplied at some point."""
        grid, units = self._grid, self._injections
        runs: Bools = grid.units.node >= 0
        put_in = np.zeros(len(runs), bool)
        for unit, flags in self.flags.items():
            put_in[unit] = flags.any() and not units.in_service[unit]
            if put_in[unit] and (defect := grid.circuit.defects.get(units.element[unit])):
                column = self._units["in_service"][unit]
                raise self._table.error(f"it cannot be put in. {defect}", int(flags.argmax()), column)
        if not put_in.any():
            return runs
        supplied, live = grid.buses.node[units.terminal] >= 0, grid.circuit.live_terminals()[units.terminal]
        if (put_in & units.is_generator & live & ~supplied).any():
            # A generator that is put in may bring its island to life.
            return (put_in | units.in_service) & live
        return runs | (put_in & supplied)

    def _kept(self, parts: list[Placed], keeps: Callable[[int], object], why: str) -> list[Placed]:
        """Leave out the other columns, with a warning."""
        dropped = sorted(column for part in parts for unit, column in part.items() if not keeps(unit))
        if dropped:
            table = self._table
            for column in set(dropped) & set(self._units["p_mw"].values()):
                table.numbers(column)
            self.warnings.append(
                f"{table.name}: {why}: {len(dropped):,}, the first being {table.typed_headers[dropped[0]]}."
            )
        return [{unit: column for unit, column in part.items() if keeps(unit)} for part in parts]
