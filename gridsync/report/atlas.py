"""The map of a report's first page: one state of the grid, and what the findings and plans mark on it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gridsync.base.arrays import Floats
from gridsync.base.errors import GridsyncError
from gridsync.io.tables.writers import printable
from gridsync.model.grid import Grid
from gridsync.report.findings import Finding
from gridsync.report.headroom import node_headroom
from gridsync.report.layout import positions
from gridsync.report.maps import SOURCES, draw_grid, edge_paths
from gridsync.report.style import GREEN, SCALE, SMALL, VERMILION, legend
from gridsync.studies.planning.analyze import Analysis
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.headroom import Headroom
from gridsync.studies.planning.reinforce.result import Reinforcement
from gridsync.studies.planning.words import Names
from gridsync.studies.result import Result

_SPAN = 20_000  # places are whole numbers up to this, which keeps the page small
_SHADES = 12
_FEW_BUSES = 3
_LOADED = 20.0  # per cent; where no branch carries this much, the ratings are likely placeholders


@dataclass(frozen=True, eq=False)
class Layer:
    """Values by which the map can be coloured."""

    name: str
    unit: str
    on: str  # "edges" or "nodes"
    values: Floats
    low: float  # the value with the lightest colour
    high: float
    limit: float | None = None  # above it a value is marked


@dataclass(frozen=True, eq=False)
class Atlas:
    result: Any  # its grid is drawn, under its rules
    results: Sequence[Result]  # all of the report

    @property
    def grid(self) -> Grid:
        grid: Grid = self.result.grid
        return grid

    @cached_property
    def layers(self) -> list[Layer]:
        """The first is shown at first."""
        result, layers = self.result, list[Layer]()
        case = result._limits.case if isinstance(result, Analysis) else None
        with suppress(GridsyncError):  # the findings say why there is no state
            layers = _state(case or Case.of(self.grid, replace(result._rules, to_limit=False)), result)
        for each in self.results:
            if isinstance(each, Headroom) and each._has_state and each.grid.n_nodes == self.grid.n_nodes:
                is_first = len(self.results) == 1 and len(each.table) > _FEW_BUSES
                layers.insert(0 if is_first else len(layers), _room(each))
        return [layer for layer in layers if np.isfinite(layer.values).any()]

    @property
    def caption(self) -> str:
        state = "with nothing out, at its own load" if self.layers else "which has no state to colour"
        source = SOURCES[self._layout.source]
        return f"{self.grid.name}, {state}." + f" {source}." * bool(source)

    @cached_property
    def _layout(self) -> Any:
        return positions(self.grid)

    @cached_property
    def built(self) -> list[list[int]]:
        """The nodes of each element that a plan adds: two of a branch, one of a shunt."""
        grid, found = self.grid, []
        edges = {element: edge for edge, element in enumerate(grid.branches.element)}
        for result in self.results:
            if isinstance(result, Reinforcement) and (plan := result.scenario):
                for new in (*plan.add_parallel, *plan.add_line, *plan.add_trafo, *plan.add_shunt):
                    if "element" in new:
                        edge = edges.get(
                            result.grid.circuit.find(new["element"], "the plan", result.grid.circuit.links)
                        )
                        found.append([] if edge is None else [int(grid.tail[edge]), int(grid.head[edge])])
                    else:
                        rows = (
                            grid.buses.find(bus, "the plan")
                            for key, bus in new.items()
                            if key.endswith("bus")
                        )
                        found.append([-1 if row is None else int(grid.buses.node[row]) for row in rows])
        return [nodes for nodes in found if nodes and min(nodes) >= 0]

    def _sites(self) -> Iterator[list[str]]:
        """The buses whose headroom was asked for by name, each with its label."""
        for result in self.results:
            if isinstance(result, Headroom) and len(result.table) <= _FEW_BUSES:
                for row in result.table[np.isfinite(result.table.headroom_mw)].itertuples():
                    yield [printable(f"bus:{row.bus}"), f"room for {result._mw(row.headroom_mw)}"]

    def data(self, findings: Sequence[Finding]) -> dict[str, Any]:
        """What the page's script draws from."""
        grid, xy, names = self.grid, self._layout.xy, Names(self.grid)
        scale = _SPAN / (np.ptp(xy, axis=0).max() or 1.0)
        corner = xy[:, 0].min(), xy[:, 1].max()

        def whole(places: Floats) -> list[int]:
            found: list[int] = np.rint((places - corner) * (scale, -scale)).astype(int).ravel().tolist()
            return found

        def label(element: str) -> list[str]:
            return [printable(element), printable(names.own(element))][: 1 + (names(element) != element)]

        paths, units = edge_paths(grid, xy), grid.units
        bowed = np.flatnonzero(
            np.abs(paths[:, 1] - paths[:, ::2].mean(axis=1)).max(axis=1, initial=0) * scale > 1
        )
        return {
            "xy": whole(xy),
            "ends": np.column_stack([grid.tail, grid.head]).ravel().tolist(),
            "bows": {edge: whole(paths[edge, 1]) for edge in bowed.tolist()},
            "edges": list(map(label, grid.branches.element)),
            "buses": [
                [node, *label(f"bus:{bus}")]
                for bus, node in zip(grid.buses.id, grid.buses.node.tolist(), strict=True)
                if node >= 0
            ],
            "units": [
                [int(units.node[at]), *label(units.element[at])]
                for at in np.flatnonzero(units.is_generator & (units.node >= 0))
            ],
            "layers": [vars(layer) | {"values": _rounded(layer.values)} for layer in self.layers],
            "shades": [to_hex(SCALE(share)) for share in np.linspace(0, 1, _SHADES)],
            "built": self.built,
            "sites": list(self._sites()),
            "findings": [[printable(each.element or ""), printable(each.outage or "")] for each in findings],
        }

    def figure(self, findings: Sequence[Finding]) -> Figure:
        """The same map for a page without a script."""
        grid, values = self.grid, dict[str, Any]()
        for layer in self.layers[:1]:
            values = {f"{layer.on[:-1]}_values": layer.values, "limits": (layer.low, layer.high)}
            values["label"] = layer.name + f" ({layer.unit})" * bool(layer.unit)
        chart = draw_grid(grid, **values)
        for nodes in self.built:
            chart.axes.plot(
                *chart.xy[nodes].T, "o-" if len(nodes) == 1 else "-", c=GREEN, alpha=0.4, lw=9, ms=16
            )
        places = dict(zip(grid.branches.element, chart.paths[:, 1], strict=True))
        places |= {
            f"bus:{bus}": chart.xy[node]
            for bus, node in zip(grid.buses.id, grid.buses.node, strict=True)
            if node >= 0
        }
        for number, finding in enumerate(findings, 1):
            if (place := places.get(finding.element or finding.outage)) is not None:
                ring = {"boxstyle": "circle,pad=0.2", "fc": "white", "ec": VERMILION, "lw": 1.5}
                chart.name(place, str(number), (0, 0), size=SMALL, bbox=ring)
        key = Line2D([], [], color=GREEN, alpha=0.4, linewidth=9, label="To be built")
        legend(chart.figure, [key] * bool(self.built))
        return chart.figure


def _rounded(values: Floats) -> list[float | None]:
    finite = np.isfinite(values)
    decimals = int(np.clip(4 - np.log10(np.abs(values[finite]).max() or 1.0), 1, 9))
    return [
        value if known else None for value, known in zip(values.round(decimals).tolist(), finite, strict=True)
    ]


def _state(case: Case, result: Result) -> list[Layer]:
    grid, monitor, voltages = result.grid, case.site.monitor, []
    if case.is_ac:
        if (flow := case.full.flow) is None:
            return []
        voltage, vm = flow.voltage, np.abs(flow.voltage)
        loading = monitor.loading(case.mesh, voltage)
        angle = np.angle(voltage[grid.tail] / voltage[grid.head] * np.exp(-1j * grid.shift))
        voltages = [Layer("Voltage", "pu", "nodes", vm, float(vm.max()) + 1e-6, float(vm.min()))]
    else:
        coupling = case.rules.coupling
        solution = result._solution if isinstance(result, Analysis) else case.solution([coupling])
        if not solution.is_stable(coupling):
            return []
        angle = solution.delta(coupling)
        loading = monitor.share(case.mesh, np.abs(coupling * grid.w * np.sin(angle)))
    degrees, highest = np.degrees(np.abs(angle)), float(np.nan_to_num(loading).max(initial=0))
    limit = case.rules.max_loading
    loadings = Layer(
        "Loading", "%", "edges", loading, 0, limit if highest >= _LOADED else highest or 1.0, limit
    )
    angles = Layer("Angle", "°", "edges", degrees, 0, float(degrees.max(initial=0)) or 1.0)
    return [loadings, *voltages, angles] if highest >= _LOADED else [angles, *voltages, loadings]


def _room(result: Headroom) -> Layer:
    values, top = node_headroom(result)
    return Layer(f"Headroom for {result.kind}", "MW" * (result.grid.kind != "graph"), "nodes", values, 0, top)
