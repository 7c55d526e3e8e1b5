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
from matplotlib.patheffects import withStroke

from gridsync.grid import Floats, Grid, Ints
from gridsync.report.layout import positions
from gridsync.report.style import GREY, INK, MANY, SCALE, SMALL, WIDTH, literal, new_figure

NAMED_NODES = 40  # up to this many nodes carry their names
HALO = [withStroke(linewidth=2.2, foreground="white")]
_PLAIN = "#B4BCC5"
_SOURCES = {
    "coordinates": "",
    "partial": "Buses without coordinates are placed by their neighbours",
    "computed": "Computed layout, not geography",
}


class GridMap:
    """A figure with a grid on it. `draw_grid` makes one; its methods mark branches and nodes on top."""

    def __init__(self, grid: Grid) -> None:
        layout = positions(grid)
        self.grid, self.xy = grid, layout.xy
        low, high = self.xy.min(axis=0), self.xy.max(axis=0)
        extent = float((high - low).max()) or 1.0
        width, height = high - low + 0.12 * extent
        figure, axes = new_figure(height=float(np.clip(0.85 * WIDTH * height / width + 0.6, 2.6, 6.2)))
        self.figure: Figure = figure
        self.axes: Axes = axes
        axes.set_axis_off()
        axes.update_datalim([low - 0.02 * extent, high + 0.02 * extent])
        axes.margins(0.03)
        axes.set_aspect("equal", adjustable="datalim")
        axes.text(0, 0, _SOURCES[layout.source], transform=axes.transAxes, va="top", color=GREY, size=7.5)
        self.line_width = float(np.clip(11 / math.sqrt(grid.n_nodes), 0.35, 2.4))
        self.node_size = float(np.clip(1600 / grid.n_nodes, 0.3, 55))
        self.paths = _paths(grid, self.xy)

    def edges(self, edges: Ints | Sequence[int], **style: Any) -> LineCollection:
        lines = LineCollection(list(self.paths[edges]), capstyle="round", **style)
        lines.set_rasterized(len(edges) > MANY)
        self.axes.add_collection(lines)
        return lines

    def nodes(self, nodes: Ints | Sequence[int], **style: Any) -> Any:
        x, y = self.xy[nodes].T
        return self.axes.scatter(x, y, rasterized=len(nodes) > MANY / 4, **{"zorder": 4} | style)

    def name(self, place: Floats, text: str, offset: tuple[float, float], **style: Any) -> None:
        """Users' text, `offset` points away from `place`."""
        self.axes.annotate(
            literal(text, 22),
            (place[0], place[1]),
            offset,
            textcoords="offset points",
            ha="left" if offset[0] > 3 else "right" if offset[0] < -3 else "center",
            va="bottom" if offset[1] > 3 else "top" if offset[1] < -3 else "center",
            **{"size": SMALL - 1, "color": INK, "zorder": 8} | style,
        )

    def name_nodes(self, distance: float) -> None:
        """Each node's name, in the widest gap between its branches."""
        for node, name in enumerate(self.grid.node_name):
            ways = self.paths[(self.grid.tail == node) | (self.grid.head == node), 1] - self.xy[node]
            angles = np.sort(np.arctan2(ways[:, 1], ways[:, 0])) if len(ways) else np.array([-math.pi / 2])
            gaps = np.diff(angles, append=angles[0] + 2 * math.pi)
            angle = angles[gaps.argmax()] + gaps.max() / 2
            text = name if self.grid.kind == "graph" else name.removeprefix("bus:")
            self.name(self.xy[node], text, (distance * math.cos(angle), distance * math.sin(angle)))

    def colour_bar(self, norm: Normalize, colours: Colormap, label: str) -> None:
        bar = self.figure.colorbar(
            ScalarMappable(norm, colours), ax=self.axes, shrink=0.7, aspect=24, fraction=0.04, pad=0.02
        )
        bar.set_label(label, color=INK, size=9.5)
        bar.ax.tick_params(color=GREY, labelcolor=INK, labelsize=SMALL)
        bar.ax.spines[:].set_visible(False)


def _paths(grid: Grid, xy: Floats) -> Floats:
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
) -> GridMap:
    """A map whose edges or nodes are coloured by their values, under a colour bar with `label`.

    The scale spans `limits`, by default from zero to the largest value. NaN is drawn plain. What is
    dark in `colours` lies on top, so pass `SCALE.reversed()` where low values are the ones that matter.
    """
    chart = GridMap(grid)
    on_edges = np.full(grid.n_edges, np.nan) if edge_values is None else np.asarray(edge_values, float)
    on_nodes = np.full(grid.n_nodes, np.nan) if node_values is None else np.asarray(node_values, float)
    values = np.concatenate([on_edges, on_nodes])
    norm = _norm(values, limits)

    def light_to_dark(values: Floats) -> tuple[Ints, Floats]:
        valued = np.flatnonzero(np.isfinite(values))
        shades = colours(np.asarray(norm(values[valued]))).reshape(-1, 4)
        order = np.argsort(-shades[:, :3] @ (0.3, 0.6, 0.1), kind="stable")
        return valued[order], shades[order]

    chart.edges(np.flatnonzero(~np.isfinite(on_edges)), colors=_PLAIN, linewidths=0.7 * chart.line_width)
    edges, shades = light_to_dark(on_edges)
    share = np.clip(np.asarray(norm(on_edges[edges])), 0, 1)
    chart.edges(edges, colors=shades, linewidths=0.8 * chart.line_width + 1.8 * share, zorder=3)
    plain = np.flatnonzero(~np.isfinite(on_nodes))
    chart.nodes(plain, s=0.5 * chart.node_size, color=INK if node_values is None else GREY, linewidths=0)
    nodes, shades = light_to_dark(on_nodes)
    size = float(np.clip(5000 / max(len(nodes), 1), 4, min(130, 40 + 3 * chart.node_size)))
    chart.nodes(nodes, s=size, c=shades, edgecolors="white", linewidths=0.5 if size > 12 else 0, zorder=5)
    if grid.n_nodes <= NAMED_NODES:
        chart.name_nodes(3 + 0.5 * math.sqrt(size if len(nodes) else 0.5 * chart.node_size))
    if np.isfinite(values).any():
        chart.colour_bar(norm, colours, label)
    chart.axes.autoscale_view()
    return chart
