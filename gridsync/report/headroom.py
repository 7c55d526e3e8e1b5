"""Headroom on the map."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gridsync.report.maps import draw_grid
from gridsync.report.style import INK, SMALL, VERMILION, check_result, legend, literal
from gridsync.studies.planning.headroom import Headroom
from gridsync.studies.planning.words import megawatts
from gridsync.studies.result import counted


def plot_headroom(result: Headroom) -> Figure:
    """Each bus coloured by its headroom, with the best one named and the branch that limits most buses."""
    check_result(result, Headroom, "plot_headroom", "headroom")
    grid, table, has_unit = result.grid, result.table, result.grid.kind != "graph"
    rows = [grid.buses.row(bus, "bus", grid.name) for bus in table.bus]
    node, room = grid.buses.node[rows], table.headroom_mw.to_numpy(float)
    known = np.isfinite(room)
    values = np.full(grid.n_nodes, np.nan)
    np.fmin.at(values, node[known], room[known])
    # A few buses beside a slack can take many times what the others can, and would leave those one colour.
    top = float(np.quantile(room[known], 0.95 if known.sum() > 20 else 1)) if known.any() else 0.0
    label = f"{'N-1 headroom' if result.outages else 'Headroom'} for {result.kind}{' (MW)' * has_unit}"
    chart = draw_grid(grid, node_values=values, label=label, limits=(0, top or 1.0))
    keys = []
    for chosen, marker, words in (
        (room == np.inf, "s", "No limit in the network"),
        (table.limit == "failed", "X", "Not solved"),
        (table.cut_off_by.notna() & known, "o", "An outage cuts it off"),
    ):
        if chosen.any():
            size = min(1.6 * chart.node_size + 70 * (chart.size < 300), 190) + 8
            chart.nodes(node[chosen], s=size, marker=marker, fc="none", ec=INK, linewidths=0.7, zorder=6)
            keys.append(Line2D([], [], marker=marker, mfc="none", mec=INK, linestyle="", label=words))
    if len(limiting := table.limit_element[table.limit == "overload"].value_counts()):
        branch = str(limiting.index[0])
        chart.edges(grid.edges_of(branch, "the map"), colors=VERMILION, linewidths=chart.line_width + 2)
        words = f"{literal(branch)} limits {counted(int(limiting.iloc[0]), 'bus', 'buses')}"
        keys.append(Line2D([], [], color=VERMILION, linewidth=3, label=words))
    if known[0] and room[0] > 0:
        chart.name(
            chart.xy[node[0]],
            f"{grid.circuit.terminal_name[rows[0]]}, {megawatts(room[0], has_unit)}",
            (22, 22),
            size=SMALL,
            bbox={"boxstyle": "round,pad=0.25", "fc": "white", "ec": INK, "lw": 0.8},
            arrowprops={"arrowstyle": "-", "color": INK, "lw": 0.8, "shrinkA": 0, "shrinkB": 4},
        )
    legend(chart.figure, keys)
    return chart.figure
