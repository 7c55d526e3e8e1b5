"""The PV curve of one operating point, with the limits on the way and the weakest buses."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridsync.report.style import (
    BLUE,
    FAINT,
    GREY,
    INK,
    SECURITY,
    SMALL,
    VERMILION,
    check_result,
    legend,
    literal,
    new_figure,
    say_empty,
)
from gridsync.studies.planning.analyze import Analysis
from gridsync.studies.result import counted, number

_LIMITS = {"overload": "Rating of", "voltage": "Voltage band of"}


def plot_pv_curve(result: Analysis) -> Figure:
    """The voltages as the load grows to the AC limit, the limits on the way, and the weakest buses."""
    check_result(result, Analysis, "plot_pv_curve", "analyze")
    curve, weakest = result.pv_curve, result.weakest_buses
    if curve.empty:
        figure, axes = new_figure(height=1.2)
        reasons = {None: "A PV curve needs the AC power flow.", "failed": "The AC power flow was not solved."}
        say_empty(
            axes, reasons.get(result.security, "No load is too much for this grid, so there is no curve.")
        )
        return figure
    figure, (axes, bars) = new_figure(1, 2, height=4.3, width_ratios=(3, 1))
    if len(weakest):
        label = f"The weakest, bus:{literal(weakest.bus[0], 16)}"
        axes.plot(curve.loadability, curve.vm_pu, color=BLUE, linewidth=2, label=label, zorder=3)
    if not (curve.vm_pu - curve.min_vm_pu < 1e-3).all():
        axes.plot(curve.loadability, curve.min_vm_pu, color=GREY, linewidth=1.2, label="Lowest voltage")
    _reactive_limits(axes, result, curve.vm_pu if len(weakest) else curve.min_vm_pu)
    _limits(axes, result)
    axes.set(xlabel="Factor on all loads and generators", ylabel="Voltage (pu)")
    axes.ticklabel_format(useOffset=False)
    if (load := curve.load_mw[0] / curve.loadability[0]) > 0:
        top = axes.secondary_xaxis("top", functions=(lambda s: s * load, lambda mw: mw / load))
        top.set_xlabel("Load (MW)", color=INK, size=9.5)
        top.tick_params(color=GREY, labelcolor=INK, labelsize=SMALL)
        top.spines["top"].set_color(GREY)
    _weakest(bars, weakest)
    legend(figure, columns=3)
    return figure


def _reactive_limits(axes: Axes, result: Analysis, voltage: pd.Series) -> None:
    loads, units = result.pv_curve.loadability, result.reactive_limits
    units = units[units.loadability > loads[0]]
    if len(units):
        first = literal(units.element.iloc[0], 16)
        label = f"{counted(len(units), 'unit reaches its', 'units reach their')} Q limit, first {first}"
        at, size = np.interp(units.loadability, loads, voltage), 5 if len(units) < 40 else 3
        axes.plot(units.loadability, at, "o", mfc="white", mec=INK, mew=0.7, ms=size, zorder=4, label=label)


def _limits(axes: Axes, result: Analysis) -> None:
    end, start = result.ac_loadability, result.pv_curve.loadability[0]
    rim = 0.06 * (max(end, 1) - start) or 0.01
    axes.axvline(1, color=INK, linewidth=1, label="Present load")
    for limit in result.limits.itertuples():
        element = literal(limit.element, 20)
        if limit.limit in _LIMITS:
            colour, marker, _ = SECURITY[limit.limit]
            words = f"{_LIMITS[limit.limit]} {element}"
            if limit.passed:
                axes.plot([], [], marker, color=colour, label=f"{words}: passed already")
            else:
                label = f"{words}, at {number(limit.loadability)}"
                axes.axvline(limit.loadability, color=colour, linestyle="-.", linewidth=1.3, label=label)
        elif limit.limit == "synchrony":
            axes.plot([], [], " ", label=f"The angle model's limit is at {number(limit.loadability)}")
    label = f"Collapse at {number(end)}, a {result.ac_limit_kind}"
    axes.axvline(end, color=VERMILION, linestyle="--", linewidth=1.3, label=label)
    axes.axvspan(end, max(end, 1) + rim, color=FAINT, alpha=0.6, linewidth=0)
    axes.set_xlim(start - rim / 2, max(end, 1) + rim)


def _weakest(axes: Axes, weakest: pd.DataFrame) -> None:
    if weakest.empty:
        say_empty(axes, "Every voltage is held.")
        return
    axes.barh(range(len(weakest)), weakest.participation, 0.62, color=[BLUE] + [GREY] * (len(weakest) - 1))
    axes.set_yticks(range(len(weakest)), [literal(f"bus:{bus}", 16) for bus in weakest.bus])
    axes.set(ylim=(max(len(weakest), 6) - 0.4, -0.6), xlabel="Share in the collapse")
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
