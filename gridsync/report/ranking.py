"""The figures of many operating points."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from gridsync.base.errors import InputError
from gridsync.report.steady import eigenvalue_label
from gridsync.report.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    MANY,
    ORANGE,
    SECURITY,
    SMALL,
    VERMILION,
    check_result,
    legend,
    literal,
    log_scale,
    new_figure,
    say_empty,
)
from gridsync.studies.planning.rank import Ranking
from gridsync.studies.result import counted, percent

_MARKS = ((BLUE, "o"), (ORANGE, "s"), (GREEN, "^"))
_LOADING = "Highest\nloading (%)"
_LINE_POINTS = 1500  # a longer series is drawn as the band that it fills


def plot_ranking(result: Ranking) -> Figure:
    """The margin against 1 − r_uni and against lambda_2, marked by the critical branch.

    Under ac, both margins against them and against each other, marked by security.
    """
    check_result(result, Ranking, "plot_ranking", "rank")
    table = result.table
    if result._is_ac and table.r_uni.notna().any():
        return _ac_ranking(result)
    stable = table[table.status == "stable"].dropna(subset=["margin", "r_uni"])
    if stable.empty:
        figure, axes = new_figure(height=1.2)
        say_empty(axes, "No point has an r_uni to set against its margin.")
        return figure
    figure, (left, right) = new_figure(1, 2, height=3.9, sharey=True)
    # `agreement` compares orders from worst to best. A title has the sign of the cloud below it.
    _scatter(left, stable, 1 - stable.r_uni, -result.agreement["margin_r_uni"])
    _scatter(right, stable, stable.lambda_2, -result.agreement["margin_lambda_2"])
    if 0 < 20 * (1 - stable.r_uni.max()) < 1 - stable.r_uni.min():
        log_scale(left, "x")
    left.set(xlabel="1 − r_uni", ylabel="Margin (%)")
    left.ticklabel_format(axis="y", useOffset=False)
    right.set_xlabel(eigenvalue_label("lambda_2", result.grid))
    if missing := len(table) - len(stable):
        right.plot([], [], " ", label=f"Not drawn: {counted(missing, 'point')}, unstable or failed")
    legend(figure, columns=3)
    return figure


def _ac_ranking(result: Ranking) -> Figure:
    table = result.table.dropna(subset="r_uni")
    figure, panels = new_figure(2, 3, height=5.6)
    ac, angle = ("AC margin (%)", 100 * table.ac_margin), ("Angle margin (%)", 100 * table.margin)
    disorder, slowest = (
        ("1 − r_uni", 1 - table.r_uni),
        (eigenvalue_label("lambda_2", result.grid), table.lambda_2),
    )
    pairs = [(disorder, ac), (slowest, ac), (angle, ac), (disorder, angle), (slowest, angle)]
    for axes, ((across, x), (up, y)) in zip(panels.flat, pairs, strict=False):
        for order, (security, (colour, marker, label)) in enumerate(SECURITY.items()):
            if (rows := table.security == security).any():
                _dots(
                    axes, x[rows], y[rows], len(table), label, color=colour, marker=marker, zorder=5 - order
                )
        varies = min(x.nunique(), y.nunique()) > 1
        _correlated(axes, x.corr(y, method="spearman") if varies else np.nan)
        axes.set(xlabel=across, ylabel=up)
        axes.locator_params(axis="x", nbins=3)
        if (y <= 0).any():
            axes.axhline(0, color=VERMILION, linestyle="--", linewidth=1)
    often, bars = result.critical_branches.head(6), panels[1, 2]
    bars.barh(range(len(often)), 100 * often.share, 0.62, color=GREY)
    bars.set_yticks(range(len(often)), [literal(branch, 14) for branch in often.critical_branch])
    bars.set(ylim=(5.6, -0.6), xlabel="Share of the points (%)")
    bars.set_title("Critical branch", loc="left", size=SMALL, color=INK)
    rest = result.table.drop(table.index[table.security != "failed"])
    for count, words in (
        (int((rest.security == "collapse").sum()), "with a collapse and no r_uni"),
        (int((rest.security != "collapse").sum()), "unstable or failed"),
    ):
        if count:
            bars.plot([], [], " ", label=f"Not drawn: {counted(count, 'point')} {words}")
    legend(figure)
    return figure


def _dots(axes: Axes, x: pd.Series, y: pd.Series, total: int, label: str, **style: Any) -> None:
    """Some of `total` points. The legend gets a mark of full size."""
    size, alpha = np.clip(3000 / total, 2.5, 30), np.clip(1500 / total, 0.35, 0.9)
    axes.scatter(x, y, size, alpha=alpha, rasterized=total > MANY / 4, linewidths=0, **style)
    axes.scatter([], [], 30, label=label, linewidths=0, **style)


def _correlated(axes: Axes, agreement: float) -> None:
    axes.locator_params(axis="x", nbins=5)
    axes.ticklabel_format(useOffset=False)
    if np.isfinite(agreement):
        axes.set_title(
            f"Rank correlation {agreement:.2f}".replace("-", "−"), loc="left", size=SMALL, color=INK
        )


def _scatter(axes: Axes, stable: pd.DataFrame, x: pd.Series, agreement: float) -> None:
    often = stable.critical_branch.value_counts().index[: len(_MARKS)]
    groups = [
        (stable.critical_branch == branch, f"Breaks at {literal(branch)}", *mark)
        for branch, mark in zip(often, _MARKS, strict=False)
    ]
    groups.append((~stable.critical_branch.isin(often), "Other points", GREY, "D"))
    for rows, label, colour, marker in groups:
        if rows.any():
            style = {"color": colour, "marker": marker, "zorder": 1 if colour == GREY else 2}
            _dots(axes, x[rows], 100 * stable.margin[rows], len(stable), label, **style)
    worst = stable.margin.idxmin()
    label = f"Least stable of these: {literal(stable.point[worst])}"
    axes.plot(x[worst], 100 * stable.margin[worst], "o", ms=11, mfc="none", mec=VERMILION, label=label)
    _correlated(axes, agreement)


def plot_timeline(result: Ranking) -> Figure:
    """The margins, the highest loading, 1 − r_uni and lambda_2 of points whose labels are times."""
    check_result(result, Ranking, "plot_timeline", "rank")
    if result.times is None:
        raise InputError("The points are not times, so there is no timeline. Label them as 2026-01-15 18:00.")
    table = (
        result.table.assign(time=result.times.dt.as_unit("ms"))
        .sort_index()
        .sort_values("time", kind="stable")
    )
    ac = {"AC margin (%)": 100 * table.ac_margin.clip(lower=-1), _LOADING: table.max_loading_percent}
    ac = {label: values for label, values in ac.items() if values.notna().any()}
    ratios = (5, *[3] * (2 + len(ac)))
    figure, panels = new_figure(len(ratios), 1, height=5.2 + len(ac), sharex=True, height_ratios=ratios)
    series = ac | {
        "Angle\nmargin (%)" if ac else "Margin (%)": 100 * table.margin,
        "1 − r_uni": 1 - table.r_uni,
        eigenvalue_label("lambda_2", result.grid).replace(" ", "\n"): table.lambda_2,
    }
    for axes, (label, values) in zip(panels, series.items(), strict=True):
        _over_time(axes, table.time, values.replace(-np.inf, np.nan))
        axes.set_ylabel(label)
        axes.ticklabel_format(axis="y", useOffset=False)
    if ac:
        _mark_security(panels[0], table)
    if _LOADING in ac:
        panels[1].axhline(result._rules.max_loading, color=ORANGE, linestyle="--", linewidth=1)
    _mark_events(panels[len(ac)], table, "angle margin" if ac else "margin")
    locator = AutoDateLocator(minticks=3, maxticks=13)
    panels[-1].xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    first, last = date2num(table.time.to_numpy()[[0, -1]])  # in days
    rim = max(0.015 * (last - first), 5 / 86_400 if last > first else 1 / 24)
    zoned = isinstance(point := table.point.iloc[0], str | pd.Timestamp) and _has_zone(point)
    panels[-1].set(xlim=(first - rim, last + rim), xlabel="Time (UTC)" if zoned else "Time")
    legend(figure, columns=3)
    return figure


def _has_zone(point: str | pd.Timestamp) -> bool:
    return pd.to_datetime(point, format="ISO8601", errors="coerce").tzinfo is not None


def _over_time(axes: Axes, times: pd.Series, values: pd.Series) -> None:
    if len(values) <= _LINE_POINTS:
        # A point between two gaps has no line, and shows only by its mark.
        marked = (values.shift(1).isna() & values.shift(-1).isna()) | (len(values) <= 100)
        axes.plot(times, values, color=BLUE, linewidth=1.2, marker="o", ms=3, markevery=list(marked))
        return
    span = times.iloc[-1] - times.iloc[0]
    period = max(span / 400, pd.Timedelta(seconds=1))
    period = period.ceil("D") if span > pd.Timedelta(days=60) else period.ceil("s")
    band = pd.Series(values.to_numpy(), pd.DatetimeIndex(times)).resample(period).agg(["min", "max", "mean"])
    middle, each = band.index + period / 2, "day" if period == pd.Timedelta(days=1) else "period"
    axes.fill_between(
        middle, band["min"], band["max"], color=BLUE, alpha=0.3, linewidth=0.5, label=f"Range of each {each}"
    )
    axes.plot(middle, band["mean"], color=BLUE, linewidth=0.9, label=f"Mean of each {each}")


def _mark_security(axes: Axes, table: pd.DataFrame) -> None:
    """A row of ticks above the axes for each finding, so that a rare one is not hidden by a common one."""
    found = [security for security in SECURITY if security != "secure" and (table.security == security).any()]
    for row, security in enumerate(reversed(found)):
        times, (colour, _, words) = table.time[table.security == security], SECURITY[security]
        width, many = 2 if len(table) < 200 else 0.8, len(times) > MANY / 4
        height, place = np.full(len(times), 1.04 + 0.07 * row), axes.get_xaxis_transform()
        axes.plot(
            times, height, "|", color=colour, mew=width, transform=place, clip_on=False, rasterized=many
        )
        axes.plot([], [], "|", color=colour, mew=3, label=f"{words}: {counted(len(times), 'point')}")
    axes.set_title(" ", pad=9 * len(found), size=1)
    worst = table.loc[table.ac_margin.idxmin()]
    label = f"Least AC margin: {percent(worst.ac_margin)} at {literal(worst.point)}"
    axes.plot([worst.time], [100 * max(worst.ac_margin, -1)], "s", ms=9, mfc="none", mec=INK, label=label)
    if "collapse" in found:
        axes.axhline(0, color=VERMILION, linestyle="--", linewidth=1)


def _mark_events(axes: Axes, table: pd.DataFrame, margin: str) -> None:
    known = table[np.isfinite(table.margin)]
    if len(known):
        worst = known.loc[known.margin.idxmin()]
        label = f"Least {margin}: {percent(worst.margin)} at {literal(worst.point)}"
        axes.plot([worst.time], [100 * worst.margin], "o", ms=10, mfc="none", mec=VERMILION, label=label)
    if lost := int((table.margin <= 0).sum()):
        label = f"No operating state below this line: {counted(lost, 'point')}"
        axes.axhline(0, color=VERMILION, linestyle="--", linewidth=1, label=label)
    if len(failed := table.time[table.status == "failed"]):
        axes.plot(
            failed,
            np.full(len(failed), 0.03),
            "|",
            color=INK,
            transform=axes.get_xaxis_transform(),
            label=f"Not solved: {counted(len(failed), 'point')}",
        )
