"""The figures that set cases beside the base case: outages and scenarios."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridsync.base.errors import check_count
from gridsync.report.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    SECURITY,
    SMALL,
    VERMILION,
    check_result,
    legend,
    literal,
    new_figure,
    panel,
)
from gridsync.studies.planning.comparison import Comparison, severity
from gridsync.studies.planning.outages import Outages
from gridsync.studies.planning.whatif import WhatIf
from gridsync.studies.planning.words import megawatts
from gridsync.studies.result import counted, percent
from gridsync.sync.critical import TIE

MOST_SCENARIOS = 40
_FLOOR = -100.0  # per cent; the AC margin has no lower bound, and one case must not flatten all others
_STATUS = {
    "stable": (BLUE, "o", "Stable"),
    "islanded": (ORANGE, "s", "Splits the grid"),
    "sheds": (ORANGE, "D", "Cuts off load"),
    "transit": (PURPLE, "v", "Fails in transit"),
    "unstable": (VERMILION, "X", "No operating state"),
}


def _height(rows: int) -> float:
    return 1.15 + 0.24 * max(rows, 2)


def _rows(axes: Axes, names: Any, most: int = 32) -> None:
    """One row for each name, from the top down."""
    axes.set_yticks(range(len(names)), [literal(name, most) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def _margins(
    axes: Axes, names: Any, margins: Any, base: float, status: Any = "stable", most: int = 32
) -> None:
    """A dot for each margin, on a stem from that of the base case."""
    margin, rows = 100 * np.asarray(margins, dtype=float), np.arange(len(names))
    kind = np.where(margin <= 0, "unstable", status)
    for name, (colour, marker, label) in _STATUS.items():
        if (drawn := (kind == name) & np.isfinite(margin)).any():
            if math.isfinite(base):
                axes.hlines(rows[drawn], 100 * base, margin[drawn], color=colour, linewidth=1.6)
            axes.plot(margin[drawn], rows[drawn], marker, color=colour, markersize=6.5, label=label, zorder=3)
    if math.isfinite(base):
        axes.axvline(100 * base, color=INK, linewidth=1, label=f"Base case, {percent(base)}")
    _zero_and_scale(axes, margin)
    axes.set_xlabel("Margin (%)")
    _rows(axes, names, most)


def _zero_and_scale(axes: Axes, margin: np.ndarray) -> None:
    if (margin <= 0).any():
        axes.axvline(0, color=VERMILION, linestyle="--", linewidth=1)
    low, high = axes.get_xlim()
    if high - low < 1:  # rounding noise must not look like a difference
        axes.set_xlim((low + high - 1) / 2, (low + high + 1) / 2)
    axes.ticklabel_format(axis="x", useOffset=False)


def _remarks(axes: Axes, remarks: list[str]) -> None:
    """A column of text to the right of the rows."""
    place = axes.get_yaxis_transform()
    for row, remark in enumerate(remarks):
        axes.text(1.02, row, remark, transform=place, va="center", size=SMALL, color=INK)


def _outcome(case: Any, has_unit: bool) -> str:
    if case.status == "failed":
        return "not solved"
    if not math.isfinite(case.margin):
        return "loses its supply" if case.status == "islanded" else "unstable at every K"
    words = percent(case.margin).replace("-", "−")
    words += f" at {literal(case.critical_branch)}" if isinstance(case.critical_branch, str) else ""
    return ", ".join([words, *_cut_off(case, has_unit)])


def _cut_off(case: Any, has_unit: bool = True) -> list[str]:
    if case.cut_off_load_mw > 0:
        return [f"{megawatts(case.cut_off_load_mw, has_unit)} of load cut off"]
    return [f"{megawatts(case.cut_off_mw, has_unit)} cut off"] if case.status == "islanded" else []


def _cases(result: Comparison, table: pd.DataFrame, names: pd.Series, base: Any, ax: Axes | None) -> Figure:
    figure = (_ac_cases if result._is_ac else _angle_cases)(result, table, names, base, ax)
    rest = result.table.drop(table.index)
    counts = (
        ("collapse", (rest.security == "collapse").sum()),
        ("with a new violation", (rest.new_violations > 0).sum()),
        ("with a loss of load", (rest.cut_off_load_mw > 0).sum()),
        ("not solved", (rest.status == "failed").sum()),
    )
    if len(rest):
        some = ", ".join(f"{count:,} {words}" for words, count in counts if count)
        note = f"Not drawn: {counted(len(rest), result._noun)}" + f" ({some})" * bool(some)
        if ax is None:
            figure.suptitle(note, x=0.99, ha="right", size=SMALL, color=GREY)
            figure.set_figheight(figure.get_figheight() + 0.25)
        else:
            ax.set_title(note, loc="right", size=SMALL, color=GREY)
    legend(ax or figure, columns=5)
    return figure


def _angle_cases(
    result: Comparison, table: pd.DataFrame, names: pd.Series, base: Any, ax: Axes | None
) -> Figure:
    figure, axes = panel(ax, height=_height(len(table)))
    # One bridge often sets the margin of many cases. The meshes tell those apart.
    meshed = (table.k_c2_meshed < (1 - TIE) * table.k_c2) & table.margin.round(6).duplicated(keep=False)
    if meshed.sum() > 1:
        margins = 100 * (1 - table.k_c2_meshed[meshed] / result.coupling)
        axes.plot(margins, np.flatnonzero(meshed), "D", mfc="white", mec=INK, ms=4.5, label="Meshes alone")
    status = table.status.mask((table.cut_off_load_mw > 0) & (table.status == "stable"), "sheds")
    _margins(axes, names, table.margin, base["margin"], status.mask(_fails_in_transit(table), "transit"), 36)
    _remarks(axes, [_outcome(case, result.grid.kind != "graph") for case in table.itertuples()])
    return figure


def _ac_cases(
    result: Comparison, table: pd.DataFrame, names: pd.Series, base: Any, ax: Axes | None
) -> Figure:
    """Both margins of each case in the colour of its security, and its worst finding in words."""
    found = result.violations[result.violations.index.isin(table.index)]
    found = found.assign(excess=severity(found)).sort_values(["new", "kind", "excess"], ascending=[0, 1, 0])
    worst = {violation.Index: violation for violation in found[::-1].itertuples()}
    transit = _fails_in_transit(table)
    remarks = [
        [_finding(case, worst.get(case.Index)), ", ".join(_cut_off(case) + ["fails in transit"] * swings)]
        for case, swings in zip(table.itertuples(), transit, strict=True)
    ]
    height = _height(len(table)) + 0.3 + 0.09 * len(table) * any(second for _, second in remarks)
    # A user's axes have room for one margin, and get the one that comes first.
    figure, panels = new_figure(1, 2, height=height, sharey=True) if ax is None else (panel(ax)[0], [ax])
    for axes, column, label in zip(panels, ("ac_margin", "margin"), ("AC", "Angle"), strict=False):
        _by_security(axes, table, np.maximum(100 * table[column].to_numpy(float), _FLOOR), 100 * base[column])
        axes.set_xlabel(f"{label} margin (%)")
        _rows(axes, names, 28)
    for axes in panels[1:]:
        for row in np.flatnonzero(table.margin.isna()).tolist():
            place = axes.get_yaxis_transform()
            axes.text(0.5, row, "no K_c2", transform=place, ha="center", va="center", size=SMALL, c=GREY)
        if table.margin.isna().all():
            axes.set_xticks([])
    _remarks(panels[-1], ["\n".join(filter(None, lines)) for lines in remarks])
    return figure


def _by_security(axes: Axes, table: pd.DataFrame, margin: np.ndarray, base: float) -> None:
    rows, is_old = np.arange(len(table)), (table.new_violations == 0).fillna(False).to_numpy(bool)
    base = max(base, _FLOOR) if not math.isnan(base) else base
    for security, (colour, marker, label) in SECURITY.items():
        own = (table.security == security).to_numpy() & np.isfinite(margin)
        hollow = is_old & (security != "secure")
        for drawn, fill, words in (
            (own & ~hollow, colour, label),
            (own & hollow, "white", f"{label}, not new"),
        ):
            if drawn.any():
                axes.plot(margin[drawn], rows[drawn], marker, c=colour, mfc=fill, ms=6, label=words, zorder=3)
        if math.isfinite(base):
            axes.hlines(rows[own], base, margin[own], color=colour, linewidth=1.6)
    for chosen, marker, label in (
        (table.cut_off_load_mw > 0, "s", "Cuts off load"),
        (_fails_in_transit(table), "o", "Fails in transit"),
    ):
        if (drawn := chosen.to_numpy() & np.isfinite(margin)).any():
            axes.plot(margin[drawn], rows[drawn], marker, mfc="none", mec=INK, ms=11, label=label, zorder=4)
    if math.isfinite(base):
        axes.axvline(base, color=INK, linewidth=1, label="Base case")
    if (margin <= _FLOOR).any():
        axes.plot([], [], " ", label=f"Margins end at −{-_FLOOR:g}%")
    axes.margins(x=0.09)
    axes.locator_params(axis="x", nbins=5)
    _zero_and_scale(axes, margin)


def _finding(case: Any, violation: Any) -> str:
    if case.security == "failed":
        return "not solved"
    if case.security == "collapse":
        served = case.ac_loadability
        return f"collapses at {percent(served)} of its load" if served > 0 else "loses its supply"
    if case.margin <= 0:
        return "loses synchrony"
    if violation is None:
        return f"reserve {megawatts(case.ac_reserve_mw)}" if case.ac_limit_kind else "no limit"
    digits = 3 if abs(violation.value - violation.limit) > 1e-3 else 5
    value = f"{violation.value:.1f}%" if violation.kind == "overload" else f"{violation.value:.{digits}f} pu"
    others = f", +{case.new_violations - 1:,} more" if case.new_violations > 1 else ""
    return f"{literal(violation.element, 20)} at {value}{others}"


def _fails_in_transit(table: pd.DataFrame) -> pd.Series:
    return table.get("fails_in_transit", pd.Series(False, table.index)).astype(bool)


def _worst(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """The first rows, and among five or more the least AC margin and the largest loss of load."""
    extremes = [table.ac_margin.dropna().nsmallest(1), table.cut_off_load_mw[lambda mw: mw > 0].nlargest(1)]
    kept = [row for extreme in extremes for row in extreme.index] if count >= 5 else []
    return table[table.index.isin(list(dict.fromkeys([*kept, *table.index]))[:count])]


def plot_outages(result: Outages, *, top: int = 15, ax: Axes | None = None) -> Figure:
    """The margins of the `top` worst outages, beside those of the base case."""
    check_result(result, Outages, "plot_outages", "outages")
    table = result.table if (rows := result._summary().rows) is None else rows
    if "fails_in_transit" in table:
        lost = table.fails_in_transit | ~((table.margin > 0) | (table.status == "failed"))
        lost |= table.security == "collapse"
        table = pd.concat([table[lost], table[~lost]])
    worst = _worst(table, check_count("top", top))
    names = worst.element.map(result._names) if result._is_ac else worst.element
    return _cases(result, worst, names, result.base, ax)


def plot_scenarios(result: WhatIf, *, ax: Axes | None = None) -> Figure:
    """The margins of each scenario beside those of the base case; of more than 40, the worst 40."""
    check_result(result, WhatIf, "plot_scenarios", "whatif")
    table = result.table
    ranked = (
        result._worst_first()
        if result._is_ac
        else table.sort_values("margin", na_position="first", kind="stable")
    )
    worst = _worst(ranked.drop(table.index[0]), MOST_SCENARIOS)
    drawn = table.loc[[table.index[0], *sorted(worst.index)]]
    return _cases(result, drawn, drawn.scenario, table.iloc[0], ax)
