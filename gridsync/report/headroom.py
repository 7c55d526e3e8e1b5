"""Headroom on the map."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gridsync.base.arrays import Floats, Ints
from gridsync.report.maps import GridMap, draw_grid
from gridsync.report.style import INK, VERMILION, check_result, legend, literal
from gridsync.studies.planning.headroom import Headroom
from gridsync.studies.planning.words import megawatts
from gridsync.studies.result import counted


def plot_headroom(result: Headroom, *, ax: Axes | None = None) -> Figure:
    """Each bus coloured by its headroom, with the best one and the element that limits the most buses."""
    check_result(result, Headroom, "plot_headroom", "headroom")
    grid, table, has_unit = result.grid, result.table, result.grid.kind != "graph"
    node, room = _nodes(result), table.headroom_mw.to_numpy(float)
    known, (values, top) = np.isfinite(room), node_headroom(result)
    label = f"{'N-1 headroom' if result.outages else 'Headroom'} for {result.kind}{' (MW)' * has_unit}"
    chart = draw_grid(grid, node_values=values, label=label, limits=(0, top), ax=ax)
    keys = []
    best = known & (np.arange(len(room)) == 0) & (room > 0)
    limiting = table.limit_element[known].value_counts().head(1)
    for chosen, marker, words in (
        (best, "D", f"The most: {megawatts(room[0], has_unit)} at bus:{literal(table.bus[0], 16)}"),
        (room == np.inf, "s", "No limit in the network"),
        (table.limit == "failed", "X", "Not solved"),
        (table.cut_off_by.notna() & known, "o", "An outage cuts it off"),
    ):
        if chosen.any():
            keys.append(_ring(chart, node[chosen], marker, INK, words))
    for element, count in limiting.items():
        words = f"{literal(element)} limits {counted(count, 'bus', 'buses')}"
        if table.limit[table.limit_element == element].iloc[0] in ("voltage", "collapse"):
            at = grid.buses.node[[grid.buses.row(element, "bus", grid.name)]]
            keys.append(_ring(chart, at, "o", VERMILION, words))
        else:
            edges = grid.edges_of(str(element), "the map")
            chart.edges(edges, colors=VERMILION, linewidths=chart.line_width + 2)
            keys.append(Line2D([], [], color=VERMILION, linewidth=3, label=words))
    legend(ax or chart.figure, keys)
    return chart.figure


def _nodes(result: Headroom) -> Ints:
    buses = result.grid.buses
    return buses.node[[buses.row(bus, "bus", result.grid.name) for bus in result.table.bus]]


def node_headroom(result: Headroom) -> tuple[Floats, float]:
    """The least headroom at each node, and the one at which a scale of colours should end."""
    room, values = result.table.headroom_mw.to_numpy(float), np.full(result.grid.n_nodes, np.nan)
    known = np.isfinite(room)
    np.fmin.at(values, _nodes(result)[known], room[known])
    # A few buses beside a slack can take many times what the others can, and would leave those one colour.
    top = float(np.quantile(room[known], 0.95 if known.sum() > 20 else 1)) if known.any() else 0.0
    return values, top or 1.0


def _ring(chart: GridMap, nodes: Ints, marker: str, colour: str, label: str) -> Line2D:
    """Frame some nodes. Returns the key for the legend."""
    width, size = 0.8 if colour == INK else 1.8, 60 + 3 * chart.node_size + 50 * (chart.size < 300)
    chart.nodes(nodes, s=size * width**0.5, marker=marker, fc="none", ec=colour, linewidths=width, zorder=6)
    return Line2D([], [], marker=marker, mfc="none", mec=colour, mew=width, linestyle="", label=label)
