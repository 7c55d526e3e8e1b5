"""The figure of `noise`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridsync.report.maps import draw_grid
from gridsync.report.style import check_result
from gridsync.studies.oscillators.noise import Noise

_LABELS = {
    "frequency_impact": "Frequency impact (rad²/s²)",
    "r_uni_loss": "Loss of r_uni",
}


def plot_noise(result: Noise, *, ax: Axes | None = None) -> Figure:
    """The grid, with each bus coloured by the harm that fluctuating power does there."""
    check_result(result, Noise, "plot_noise", "noise")
    grid, table = result.grid, result.table
    values = np.full(grid.n_nodes, np.nan)
    values[[grid.node_of(bus, "plot_noise") for bus in table.bus]] = table[result.ranked_by]
    known = values[np.isfinite(values)]
    limits = (known.min(), known.max()) if len(known) and np.ptp(known) > 1e-6 * known.max() else None
    return draw_grid(grid, node_values=values, limits=limits, label=_LABELS[result.ranked_by], ax=ax).figure
