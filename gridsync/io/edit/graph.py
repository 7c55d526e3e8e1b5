"""Edits of a plain graph."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from gridsync.base.errors import InputError, check_number
from gridsync.io.edit.editor import Editor, Values
from gridsync.io.graph.plain import read_tables
from gridsync.io.scenarios import check_keys
from gridsync.io.tables.table import TableFormat
from gridsync.model.grid import Grid


class GraphEditor(Editor):
    def __init__(self, base: Grid) -> None:
        super().__init__(base)
        self.p = np.array(base.p)
        node = {bus: row for row, bus in enumerate(base.buses.id)}
        rows = {
            branch.element: [node[branch.from_bus], node[branch.to_bus], 0.0, math.nan]
            for branch in base.idle
        }
        for element, *row in zip(
            base.branches.element, base.tail, base.head, base.w, base.branches.rating_mw, strict=True
        ):
            rows[element] = row
        self.edges = [rows[f"edge:{row}"] for row in range(1, len(rows) + 1)]

    def grid(self) -> Grid:
        base = self.base
        given = {"inertia": base.inertia, "damping": base.damping}
        nodes = pd.DataFrame({"node": np.arange(base.n_nodes), "p": self.p})
        nodes = nodes.assign(**{key: values for key, values in given.items() if values is not None})
        edges = pd.DataFrame(self.edges, columns=["from", "to", "coupling", "limit"])
        grid = read_tables(nodes, edges, 2 * [TableFormat()], name=base.name)
        ids = base.buses.id
        return replace(
            grid,
            node_name=base.node_name,
            buses=base.buses,
            branches=replace(grid.branches, from_bus=ids[grid.tail], to_bus=ids[grid.head]),
            idle=tuple(
                replace(edge, from_bus=ids[int(edge.from_bus)], to_bus=ids[int(edge.to_bus)])
                for edge in grid.idle
            ),
            warnings=(),
        )

    def _edge(self, element: str) -> list[float]:
        return self.edges[self.find(element, {"edge": range(1, len(self.edges) + 1)})[1] - 1]

    def switch(self, element: str, closed: bool) -> None:
        edge = self._edge(element)
        if closed and edge[2] == 0:
            raise InputError(f"{element} has no coupling to go back to. Use add_line.")
        self.note_state(element, edge[2] != 0, closed)
        edge[2] *= closed

    def double(self, element: str) -> None:
        edge = self._edge(element)
        self.note_idle(element, edge[2] != 0)
        edge[2:] = 2 * edge[2], 2 * edge[3]

    def set_p(self, element: str, p_mw: float) -> None:
        self.p[self.base.bus_row(element, "node")] = p_mw

    def scale(self, target: str, factor: float) -> None:
        self.p[self.base.bus_row(target, "node") if target else slice(None)] *= factor

    def add_line(self, values: Values) -> None:
        check_keys(values, ("from_bus", "to_bus"), ("coupling", "limit"))
        limit = check_number("limit", values["limit"], above=0) if "limit" in values else math.nan
        self.edges.append([*self.ends(values), check_number("coupling", values.get("coupling", 1.0)), limit])

    def add_gen(self, values: Values, sign: float = 1.0) -> None:
        check_keys(values, ("bus", "p_mw"))
        self.p[self.bus_row(values, "bus")] += sign * check_number("p_mw", values["p_mw"])

    def add_load(self, values: Values) -> None:
        self.add_gen(values, -1.0)
