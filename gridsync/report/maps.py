"""A grid as a map, with its branches and nodes coloured by any values."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from gridsync.base.arrays import Bools, Floats, Ints
from gridsync.model.grid import Grid
from gridsync.report.layout import positions, surroundings
from gridsync.report.style import GREY, INK, MANY, SCALE, SMALL, WIDTH, literal, new_figure, panel

_ROOMY_NODES = 40  # up to this many nodes have room for any name
_NAMED_NODES = 130  # and up to this many for short ones
_DOTTED_NODES = 1000  # with more nodes than this, dots would hide the branches
_CLOSE_UP = 20  # nodes
_PLAIN = "#B4BCC5"
SOURCES = {
    "coordinates": "",
    "partial": "Buses without coordinates are placed by their neighbours",
    "computed": "Computed layout, not geography",
}


class GridMap:
    """A grid on axes. `draw_grid` makes one; its methods mark branches and nodes on top.

    Nodes whose place in `xy` is NaN are left out, and so are their edges.
    """

    def __init__(self, grid: Grid, xy: Floats, figure: Figure, axes: Axes) -> None:
        self.grid, self.xy, self.figure, self.axes = grid, xy, figure, axes
        self.close_up: GridMap | None = None
        self.paths = edge_paths(grid, xy)
        self._has_node, self._has_edge = np.isfinite(xy[:, 0]), np.isfinite(self.paths[:, 1, 0])
        self.size = int(self._has_node.sum())
        self.line_width = float(np.clip(15 / math.sqrt(self.size), 0.5, 2.4))
        self.node_size = float(np.clip(1600 / self.size, 0.3, 55))
        low, high = np.nanmin(xy, axis=0), np.nanmax(xy, axis=0)
        rim = (float((high - low).max()) or 1.0) * (0.06 if self.size <= _ROOMY_NODES else 0.01)
        axes.set_axis_off()
        axes.update_datalim([low - rim, high + rim])
        axes.margins(0.01)
        axes.set_aspect("equal", adjustable="datalim")

    def edges(self, edges: Ints | Sequence[int], **style: Any) -> LineCollection:
        lines = LineCollection(list(self.paths[edges][self._has_edge[edges]]), capstyle="round", **style)
        lines.set_rasterized(len(edges) > MANY)
        self.axes.add_collection(lines)
        return lines

    def nodes(self, nodes: Ints | Sequence[int], **style: Any) -> Any:
        x, y = self.xy[nodes][self._has_node[nodes]].T
        style.setdefault("zorder", 4)
        return self.axes.scatter(x, y, rasterized=len(x) > MANY / 4, **style)

    def paint(self, on_edges: Floats, on_nodes: Floats, norm: Normalize, colours: Colormap) -> None:
        """Draw all edges and nodes, those with a finite value in its colour."""

        def light_to_dark(values: Floats, present: Bools) -> tuple[Ints, Floats]:
            valued = np.flatnonzero(np.isfinite(values) & present)
            shades = colours(np.asarray(norm(values[valued]))).reshape(-1, 4)
            order = np.argsort(-shades[:, :3] @ (0.3, 0.6, 0.1), kind="stable")
            return valued[order], shades[order]

        self.edges(np.flatnonzero(~np.isfinite(on_edges)), colors=_PLAIN, linewidths=0.7 * self.line_width)
        edges, shades = light_to_dark(on_edges, self._has_edge)
        share = np.clip(np.asarray(norm(on_edges[edges])), 0, 1)
        self.edges(edges, colors=shades, linewidths=0.8 * self.line_width + 1.8 * share, zorder=3)
        plain = ~np.isfinite(on_nodes)
        if self.size > _DOTTED_NODES:
            plain[self.grid.tail] = plain[self.grid.head] = False
        dot = max(0.5 * self.node_size, 2)
        self.nodes(np.flatnonzero(plain), s=dot, color=GREY if np.isfinite(on_nodes).any() else INK, lw=0)
        nodes, shades = light_to_dark(on_nodes, self._has_node)
        size = float(np.clip(5000 / max(len(nodes), 1), 4, min(130, 40 + 3 * self.node_size)))
        self.nodes(nodes, s=size, c=shades, edgecolors="white", linewidths=0.5 if size > 12 else 0, zorder=5)
        is_short = self.size <= _NAMED_NODES and all(
            len(self._label(node)) <= 4 for node in np.flatnonzero(self._has_node)
        )
        if self.size <= _ROOMY_NODES or is_short:
            self.name_nodes(3.5 + 0.5 * math.sqrt(size if len(nodes) else self.node_size))
        self.axes.autoscale_view()

    def name(self, place: Floats, text: str, offset: tuple[float, float], **style: Any) -> None:
        """Users' text, `offset` points away from `place`."""
        style.setdefault("size", SMALL - 1)
        self.axes.annotate(
            literal(text, 22),
            (place[0], place[1]),
            offset,
            textcoords="offset points",
            ha="left" if offset[0] > 3 else "right" if offset[0] < -3 else "center",
            va="bottom" if offset[1] > 3 else "top" if offset[1] < -3 else "center",
            color=INK,
            zorder=8,
            **style,
        )

    def name_nodes(self, distance: float) -> None:
        """Each node's name, on the side where it is farthest from branches, nodes and other names."""
        start, middle, end = (self.paths[self._has_edge, at] @ (1, 1j) for at in range(3))
        share, places = np.linspace(0, 1, 8)[:, None], self.xy @ (1, 1j)
        halves = [(middle + share * (tip - middle)).ravel() for tip in (start, end)]
        taken = np.concatenate([*halves, places[self._has_node]])
        reach = (0.09 if self.size < self.grid.n_nodes else 0.04) * max(
            np.ptp(taken.real), np.ptp(taken.imag)
        )
        size, named = SMALL - 1, np.empty(0, complex)
        if self.size > _ROOMY_NODES:
            size, reach, distance = SMALL - 2, reach / 2.5, 0.7 * distance
        sides = np.exp(1j * np.pi * (0.5 - np.arange(12) / 6))
        for node in np.flatnonzero(self._has_node):
            spots = places[node] + reach * sides
            room = np.abs(spots[:, None] - taken[taken != places[node]]).min(axis=1, initial=np.inf)
            # A name on a line can still be read, but not one on another name.
            side = np.minimum(room, 0.4 * np.abs(spots[:, None] - named).min(axis=1, initial=np.inf)).argmax()
            named = np.append(named, spots[side])
            offset = distance * sides[side]
            self.name(self.xy[node], self._label(node), (offset.real, offset.imag), size=size)

    def _label(self, node: int | np.integer) -> str:
        name: str = self.grid.node_name[node]
        return name if self.grid.kind == "graph" else name.removeprefix("bus:")

    def colour_bar(self, norm: Normalize, colours: Colormap, label: str, is_capped: bool) -> None:
        """With `is_capped` it ends in an arrow, as some values lie above it."""
        panels = [chart.axes for chart in (self, self.close_up) if chart is not None]
        bar = self.axes.figure.colorbar(
            ScalarMappable(norm, colours),
            ax=panels,
            shrink=0.7,
            aspect=24,
            fraction=0.04,
            pad=0.02,
            extend="max" if is_capped else "neither",
        )
        bar.set_label(label, color=INK, size=9.5)
        bar.ax.tick_params(color=GREY, labelcolor=INK, labelsize=SMALL)
        bar.ax.spines[:].set_visible(False)


def edge_paths(grid: Grid, xy: Floats) -> Floats:
    """Start, middle and end of each edge. Parallel circuits bow apart, so that each one shows."""
    low, high = np.minimum(grid.tail, grid.head), np.maximum(grid.tail, grid.head)
    _, pair, circuits = np.unique(low * grid.n_nodes + high, return_inverse=True, return_counts=True)
    turn = np.empty(grid.n_edges)
    turn[np.argsort(pair, kind="stable")] = np.arange(grid.n_edges) - np.repeat(
        np.cumsum(circuits) - (circuits + 1) / 2, circuits
    )
    across = (xy[high] - xy[low])[:, ::-1] * (1, -1)
    middle = (xy[low] + xy[high]) / 2 + across * (0.16 * turn / circuits[pair])[:, None]
    return np.stack([xy[low], middle, xy[high]], axis=1)


def _norm(values: Floats, limits: tuple[float, float] | None) -> Normalize:
    if limits is not None:
        return Normalize(*limits)
    low, high = values[np.isfinite(values)].min(initial=0.0), values[np.isfinite(values)].max(initial=0.0)
    return Normalize(low, high if high > low else low + 1.0)


def draw_grid(
    grid: Grid,
    *,
    edge_values: Floats | None = None,
    node_values: Floats | None = None,
    label: str = "",
    limits: tuple[float, float] | None = None,
    colours: Colormap = SCALE,
    close_up: int | None = None,
    ax: Axes | None = None,
) -> GridMap:
    """A map whose edges or nodes are coloured by their values, under a colour bar with `label`.

    The scale spans `limits`, by default from zero to the largest value. NaN is drawn plain. What is
    dark in `colours` lies on top, so pass `SCALE.reversed()` where low values are the ones that matter.
    `close_up` is an edge whose surroundings are drawn again, beside the map, but not on a user's `ax`.
    """
    on_edges = np.full(grid.n_edges, np.nan) if edge_values is None else np.asarray(edge_values, float)
    on_nodes = np.full(grid.n_nodes, np.nan) if node_values is None else np.asarray(node_values, float)
    values = np.concatenate([on_edges, on_nodes])
    norm, layout = _norm(values, limits), positions(grid)
    width, height = np.ptp(layout.xy, axis=0) + 0.12 * (np.ptp(layout.xy, axis=0).max() or 1.0)
    close_up = close_up if ax is None else None
    ratios = [1.0] if close_up is None else [0.64, 0.36]
    least, most = (2.2, min(3.0 + grid.n_nodes / 6, 6.2)) if close_up is None else (4.0, 6.2)
    inches = float(np.clip(0.85 * WIDTH * ratios[0] * height / width + 0.6, least, most))
    if close_up is None:
        figure, axes = panel(ax, height=inches)
    else:
        figure, (axes, beside) = new_figure(1, 2, height=inches, width_ratios=ratios)
    chart = GridMap(grid, layout.xy, figure, axes)
    chart.paint(on_edges, on_nodes, norm, colours)
    chart.axes.text(0, 0, SOURCES[layout.source], transform=chart.axes.transAxes, va="top", c=GREY, size=7.5)
    if close_up is not None:
        near = chart.close_up = GridMap(grid, surroundings(grid, close_up, _CLOSE_UP), figure, beside)
        near.axes.set_box_aspect(1.35)
        near.axes.margins(0.1)
        near.paint(on_edges, on_nodes, norm, colours)
        near.axes.add_patch(
            Rectangle((0, 0), 1, 1, transform=near.axes.transAxes, fill=False, ec=_PLAIN, clip_on=False)
        )
        near.axes.set_title(
            f"Around {literal(grid.branches.element[close_up])}, schematic", size=SMALL, c=INK
        )
    if np.isfinite(values).any():
        chart.colour_bar(norm, colours, label, is_capped=bool((values > norm.vmax).any()))
    return chart
