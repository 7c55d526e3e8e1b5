"""A year of quarter hours in SimBench's German extra-high-voltage grid."""

from typing import Any

import pandas as pd
import simbench
from matplotlib.figure import Figure

import gridsync as gs
from reports.page import BLUE, Page, cell, claim, joined, new_figure

CODE = "1-EHV-mixed--0-no_sw"
STRIDE = 23  # for the AC power flow; it shares no factor with the 96 quarter hours of a day
SAMPLE = 733  # for N-1; nor does this, nor with the 7 days of a week
WORST_SHARE = 0.01
WORST_DAYS = 5


def total(points: pd.DataFrame, table: str) -> pd.Series:
    return points.filter(regex=rf"^{table}:\d+$").sum(axis=1)


def stress(table: pd.DataFrame) -> pd.DataFrame:
    """The measures, each signed so that more is less stable."""
    return table[["k_c2", "k_c2_meshed", "lambda_2"]].assign(r_uni=1 - table.r_uni)


def describe_worst(page: Page, grids: list[gs.Grid], points: pd.DataFrame, year: Any) -> Any:
    table = year.table
    point = points.iloc[table.index[0]]
    worst, check = (gs.analyze(gs.variant(grid, point=point)) for grid in grids)
    claim(abs(worst.margin - table.margin.iloc[0]) < 1e-6, "a net set to the worst point has its margin")
    claim(check.critical_branch == worst.critical_branch, "the AC power flow has the same bottleneck")
    claim(worst.bottlenecks.kind.iloc[0] == "bridge", "the bottleneck is a radial line")
    line, often = worst.branch.loc[worst.critical_branch], year.critical_branches.iloc[0]
    claim(often.critical_branch == worst.critical_branch, "the worst point has the usual bottleneck")
    behind = list(worst.separating_buses)
    claim(worst.bus.p_mw[behind].sum() < 0, "the line feeds a demand")
    first = table.head(round(WORST_SHARE * len(table)))
    months = first.point.dt.month_name().value_counts(normalize=True).head(3)

    page.heading("The hours with the least angle margin")
    page.show("timeline", gs.plot_timeline(year), "The margin, 1 − r_uni and lambda_2 over the year")
    page.say(f"""Of the least stable {WORST_SHARE:.0%} of quarter hours, {months.sum():.0%} are in
        {joined(months.index)}, {(first.point.dt.weekday < 5).mean():.0%} are on Monday to Friday, and all are
        between {first.point.dt.time.min():%H:%M} and {first.point.dt.time.max():%H:%M}. The table has the
        worst moment of each of the {WORST_DAYS} worst days; rank 1 is the least stable of the year.""")
    page.table(
        {
            "time": f"{row.point:%a %Y-%m-%d %H:%M}",
            "margin": f"{row.margin:.1%}",
            "rank by margin": f"{row.rank_margin:,}",
            "by r_uni": f"{row.rank_r_uni:,}",
            "by lambda_2": f"{row.rank_lambda_2:,}",
        }
        for row in table[~table.point.dt.date.duplicated()].head(WORST_DAYS).itertuples()
    )
    page.say(f"""One line sets the margin in {often.points:,} of the {len(table):,} quarter hours:
        `{worst.critical_branch}`, the only link to {len(behind)} buses. In those, K_c2 of the whole grid is
        just the net demand of these buses divided by the line's coupling. At the worst point the line carries
        {line.loading_percent:.0f}% of its rating, so heat would limit it first. With radial lines left aside,
        the margin is {1 - table.k_c2_meshed.max():.1%} to {1 - table.k_c2_meshed.min():.1%}, and is least at
        {table.point[table.k_c2_meshed.idxmax()]:%Y-%m-%d %H:%M}.""")
    claim(line.loading_percent > 100, "the line is overloaded")
    page.show("map", gs.plot_map(worst), "The grid at the least stable quarter hour")
    return check


def prediction_figure(table: pd.DataFrame) -> Figure:
    figure, axes = new_figure(2, 2, height=5.2, sharex="col", sharey="row")
    across = {"1 − r_uni (millionths)": 1e6 * (1 - table.r_uni), "lambda_2 (MW/rad)": table.lambda_2}
    margins = {"margin (%)": table.margin, "margin of the meshes (%)": 1 - table.k_c2_meshed}
    for row, (margin_label, margin) in zip(axes, margins.items(), strict=True):
        row[0].set_ylabel(margin_label)
        for each, values in zip(row, across.values(), strict=True):
            each.plot(values, 100 * margin, ".", color=BLUE, markersize=2, markeredgewidth=0, alpha=0.25)
    for each, label in zip(axes[-1], across, strict=True):
        each.set_xlabel(label)
    return figure


def describe_prediction(page: Page, points: pd.DataFrame, table: pd.DataFrame) -> None:
    measures = stress(table).assign(load=total(points, "load").reset_index(drop=True))
    agreement, count = measures.corr("spearman"), round(WORST_SHARE * len(table))
    worst = {name: measures[name].nlargest(count).index for name in measures}
    found = pd.DataFrame({a: {b: worst[a].isin(worst[b]).mean() for b in worst} for a in worst})
    page.heading("Do r_uni and lambda_2 predict the angle margin?")
    page.say(f"""The table gives Spearman's rank correlation, and how much of the least stable
        {WORST_SHARE:.0%} a predictor has among its own worst {WORST_SHARE:.0%}. The total load, which needs
        no model, is there for comparison.""")
    page.table(
        {
            "predictor": label,
            "margin: correlation": cell(agreement.k_c2[name], ".2f"),
            "margin: worst found": f"{found.k_c2[name]:.0%}",
            "meshes: correlation": cell(agreement.k_c2_meshed[name], ".2f"),
            "meshes: worst found": f"{found.k_c2_meshed[name]:.0%}",
        }
        for name, label in {"r_uni": "r_uni", "lambda_2": "lambda_2", "load": "total load"}.items()
    )
    page.show("prediction", prediction_figure(table), "Both margins against 1 − r_uni and lambda_2")
    claim(agreement.k_c2_meshed.r_uni > agreement.k_c2.r_uni, "r_uni follows the meshes better")
    claim(found.k_c2[["r_uni", "lambda_2"]].max() < 0.5, "both miss most of the worst hours")
    page.say(f"""r_uni is a mean over all branches, and follows the meshes better than the one radial line.
        lambda_2 varies by only {table.lambda_2.min() / table.lambda_2.max() - 1:.1%} over the year, while
        K_c2 varies by a factor of {table.k_c2.max() / table.k_c2.min():.1f}, so its size is no measure of the
        distance to the limit. Both miss most of the hours with the least margin. To find those, rank by the
        margin itself.""")


def describe_security(page: Page, intact: Any, screened: Any) -> None:
    hours, sample, outages = intact.table, screened.table, screened.outages
    overloaded = (hours.max_loading_percent > 100).mean()
    collapses = outages[outages.collapses > 0]
    claim((hours.ac_margin > 0).all() and overloaded > 0.5, "the intact grid has a state, and is overloaded")
    claim((sample.security != "secure").all(), "no sampled point is N-1 secure")
    claim(not sample.failed_outages.any(), "every case was solved")
    usual = hours.max_loading_branch.value_counts(normalize=True)
    page.heading("Ratings, voltages and N-1")
    page.say(f"""With nothing out, the AC power flow with reactive limits has a state at each of the
        {len(hours):,} points that are one quarter hour in {STRIDE}. But some branch is overloaded at
        {overloaded:.0%} of them, at worst to {hours.max_loading_percent.max():.0f}%; at
        {usual.iloc[0]:.0%} the most loaded is `{usual.index[0]}`. Voltages reach
        {hours.max_vm_pu.max():.2f} pu. The AC margin runs from {hours.ac_margin.min():.1%} to
        {hours.ac_margin.max():.1%}; its rank correlation with the angle margin is
        {cell(hours.ac_margin.corr(hours.margin, "spearman"), ".2f")}.""")
    page.say(f"""`screen` ran all {len(outages):,} single outages at one quarter hour in {SAMPLE}:
        {len(sample)} points, spread over the seasons, weekdays and times of day, and {screened.cases:,}
        cases. None of the points is N-1 secure. At {(sample.security == "collapse").sum()} of them some
        outage leaves no AC state,
        and {len(collapses)} different outages do so. {(outages.cut_off_load_mw > 0).sum()}
        outages cut off load. The table has the worst.""")
    page.table(
        {
            "outage": f"`{row.outage}`",
            "points without a state": row.collapses,
            "with new violations": row.with_new_violations,
            "least AC margin": cell(row.ac_margin, ".1%"),
            "least angle margin": cell(row.margin, ".1%"),
            "highest loading (%)": cell(row.max_loading_percent, ".0f"),
        }
        for row in outages.head(WORST_DAYS).itertuples()
    )
    page.show("outages", gs.plot_screen(screened), "The highest loading after each of the worst outages")
    page.show("duration", gs.plot_duration(screened), "The sampled points from worst to best")


def describe_options(page: Page, net: Any, dc: gs.Grid, points: pd.DataFrame, year: Any, intact: Any) -> None:
    slacks, capacity = total(points, "ext_grid"), net.ext_grid.max_p_mw
    profiles = points.drop(columns=points.filter(like="ext_grid:").columns)[::STRIDE]
    claim(slacks.between(0, capacity.sum()).all(), "the slack plants can supply the rest")
    claim(year.table.balancing_mw.abs().max() < 1, "nothing is left to balance")
    claim(net.storage.empty and net.dcline.empty, "there is no storage and no DC line")
    stored = gs.analyze(intact.grid)
    claim(stored.security == "collapse", "the stored case has no state with reactive limits")
    outputs = stored.bus.p_mw[net.ext_grid.bus]
    own = net.profiles["powerplants"][net.ext_grid.profile].to_numpy() * capacity.to_numpy()
    scheduled = profiles.assign(
        **{f"ext_grid:{index}": power[::STRIDE] for index, power in zip(capacity.index, own.T, strict=True)}
    )
    variants = {
        "`dc`, slack plants by capacity": year.table.sort_index()[::STRIDE],
        "`ac`, slack plants by capacity": intact.table,
        "`dc`, slack plants on their own profile, all generators balance": gs.rank(
            dc, scheduled, balance="generators"
        ).table,
        "`ac`, slack plants hold their angles": gs.rank(intact.grid, profiles).table,
    }
    page.heading("How the year was set up")
    page.say(f"""The stored case is no hour of the year: its load is {net.load.p_mw.sum() / 1000:.0f} GW, and
        the year's peak {total(points, "load").max() / 1000:.0f} GW. With reactive limits it could serve only
        {stored.ac_loadability:.1%} of that. Its {len(capacity)} slacks are power plants of at most
        {capacity.max():,.0f} MW, but the power flow holds them at one angle, which gives their buses
        {cell(outputs.min(), ",.0f")} to {cell(outputs.max(), "+,.0f")} MW. In `profile_points`, the slack
        plants share what the other profiles leave open, {slacks.min() / 1000:.1f} to
        {slacks.max() / 1000:.1f} GW, in proportion to their {capacity.sum() / 1000:.1f} GW of capacity; under
        `ac` they share the losses equally. The grid has no storage and no DC line. The angle margins of the
        whole year are under `dc`. The table compares the choices on one quarter hour in {STRIDE}.""")
    page.table(
        {
            "set-up": name,
            "most balancing (GW)": f"{table.balancing_mw.abs().max() / 1000:.1f}",
            "angle margin": f"{table.margin.min():.1%} to {table.margin.max():.1%}",
            "most often critical": _most_critical(table),
            "correlation with r_uni": cell(stress(table).corr("spearman").k_c2.r_uni, ".2f"),
            "with lambda_2": cell(stress(table).corr("spearman").k_c2.lambda_2, ".2f"),
        }
        for name, table in variants.items()
    )


def _most_critical(table: pd.DataFrame) -> str:
    shares = table.critical_branch.value_counts(normalize=True)
    return f"`{shares.index[0]}` ({shares.iloc[0]:.0%})"


def compose() -> Page:
    net = simbench.get_simbench_net(CODE)
    points = gs.profile_points(net)
    dc, ac = (gs.from_pandapower(net, power_flow=flow, name=CODE) for flow in ("dc", "ac"))
    year, intact = gs.rank(dc, points), gs.rank(ac, points[::STRIDE])
    screened = gs.screen(ac, points=points, every=SAMPLE)
    table, agreement = year.table, year.agreement
    claim((table.status == "stable").all(), "every quarter hour is stable")
    claim(year.critical_branches.share.iloc[0] > 0.95, "one line nearly always sets the margin")

    page = Page("A year of the German extra-high-voltage grid")
    page.say(f"""SimBench's `{CODE}`, with {len(net.bus)} buses, is far from losing synchrony in each of the
        {len(table):,} quarter hours of {table.point.dt.year.min()}: its angle margin runs from
        {table.margin.min():.1%} to {table.margin.max():.1%}, and one radial line nearly always sets it. Yet
        as it is dispatched, it is N-1 secure at none of the {len(screened.table)} points that were screened.
        The angle margin's rank correlation is {agreement["margin_r_uni"]:.2f} with r_uni and
        {agreement["margin_lambda_2"]:.2f} with |lambda_2|, but neither picks out the worst hours.""")
    describe_security(page, intact, screened)
    check = describe_worst(page, [dc, ac], points, year)
    describe_prediction(page, points, table)
    describe_options(page, net, dc, points, year, intact)
    page.heading("Limits")
    page.points(
        f"""The year's angle margins are at 1 pu and without losses. With an AC power flow of its own, the
        worst point has {check.margin:.1%} in place of {table.margin.min():.1%}, at the same line.""",
        """SimBench is a benchmark, not an operator's model. No redispatch is applied here, and taps and set
        points stay as stored all year. The findings are about this model, not about the real grid.""",
        f"""Times are SimBench's clock times. {points.index.duplicated().sum()} of them occur twice, when
        summer time ends, and all are kept.""",
    )
    page.say("""The figures and findings are produced from the [SimBench](https://simbench.de) database, ©
        University of Kassel, TU Dortmund, RWTH Aachen University, Fraunhofer IEE and contributors, which is
        available under the [Open Database License](https://opendatacommons.org/licenses/odbl/1.0/). The
        `simbench` package supplies the data.""")
    return page
