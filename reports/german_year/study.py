"""A year of quarter hours in SimBench's German extra-high-voltage grid."""

import copy
from typing import Any

import pandapower as pp
import pandas as pd
import simbench
from matplotlib.figure import Figure

import gridsync as gs
from reports.page import BLUE, Page, cell, claim, joined, new_figure

CODE = "1-EHV-mixed--0-no_sw"
STRIDE = 23  # for the comparison of options; it shares no factor with the 96 quarter hours of a day
WORST_SHARE = 0.01
WORST_DAYS = 5


def total(points: pd.DataFrame, table: str) -> pd.Series:
    return points.filter(regex=f"^{table}:").sum(axis=1)


def snapshot(net: Any, point: pd.Series) -> Any:
    """The net at one point, with one slack, so that a power flow keeps the other plants' outputs."""
    net = copy.deepcopy(net)
    for table in ("load", "gen", "sgen"):
        power = point[[f"{table}:{index}" for index in net[table].index]].to_numpy()
        if table == "load":
            net.load["q_mvar"] *= (power / net.load.p_mw).fillna(0)
        net[table]["p_mw"] = power
    for plant in net.ext_grid.iloc[1:].itertuples():
        pp.create_gen(net, plant.bus, point[f"ext_grid:{plant.Index}"], vm_pu=plant.vm_pu)
    net.ext_grid = net.ext_grid.iloc[:1]
    net.name = CODE
    return net


def stress(table: pd.DataFrame) -> pd.DataFrame:
    """The measures, each signed so that more is less stable."""
    return table[["k_c2", "k_c2_meshed", "lambda_2"]].assign(r_uni=1 - table.r_uni)


def describe_worst(page: Page, net: Any, points: pd.DataFrame, year: Any) -> Any:
    table = year.table
    point = points.iloc[table.index[0]]
    worst, check = (gs.analyze(gs.load(snapshot(net, point), power_flow=flow)) for flow in ("dc", "ac"))
    claim(abs(worst.margin - table.margin.iloc[0]) < 1e-6, "a net set to the worst point has its margin")
    claim(check.critical_branch == worst.critical_branch, "the AC power flow has the same bottleneck")
    claim(worst.bottlenecks.kind.iloc[0] == "bridge", "the bottleneck is a radial line")
    line, often = worst.branch.loc[worst.critical_branch], year.critical_branches.iloc[0]
    claim(often.critical_branch == worst.critical_branch, "the worst point has the usual bottleneck")
    behind = list(worst.separating_buses)
    claim(worst.bus.p_mw[behind].sum() < 0, "the line feeds a demand")
    first = table.head(round(WORST_SHARE * len(table)))
    months = first.point.dt.month_name().value_counts(normalize=True).head(3)

    page.heading("The least stable hours")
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
    page.heading("Do r_uni and lambda_2 predict the margin?")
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


def describe_options(page: Page, net: Any, profiles: pd.DataFrame, points: pd.DataFrame, year: Any) -> None:
    ac, dc = (gs.load(net, power_flow=flow) for flow in ("ac", "dc"))
    slacks = total(points, "ext_grid")
    capacity = net.ext_grid.max_p_mw
    claim(slacks.between(0, capacity.sum()).all(), "the slack plants can supply the rest")
    claim(year.table.balancing_mw.abs().max() < 1, "nothing is left to balance")
    claim(net.storage.empty and net.dcline.empty, "there is no storage and no DC line")
    stored = gs.analyze(ac).bus.p_mw[net.ext_grid.bus]
    own = net.profiles["powerplants"][net.ext_grid.profile].to_numpy() * capacity.to_numpy()
    scheduled = profiles[::STRIDE].assign(
        **{f"ext_grid:{index}": power[::STRIDE] for index, power in zip(capacity.index, own.T, strict=True)}
    )
    variants = {
        "this study": year.table.sort_index()[::STRIDE],
        "the defaults of `rank`: voltages and losses of the stored AC case": gs.rank(
            ac, points[::STRIDE]
        ).table,
        "slack plants on their own profile, all generators balance": gs.rank(
            dc, scheduled, balance="generators"
        ).table,
        "AC, with the slack plants left as in the stored case": gs.rank(ac, profiles[::STRIDE]).table,
    }
    page.heading("How the year was set up")
    page.say(f"""The stored case is no hour of the year: its load is {net.load.p_mw.sum() / 1000:.0f} GW, and
        the year's peak {total(points, "load").max() / 1000:.0f} GW. Its {len(capacity)} slacks are power
        plants of at most {capacity.max():,.0f} MW, but the power flow holds them at one angle, which gives
        their buses {cell(stored.min(), ",.0f")} to {cell(stored.max(), "+,.0f")} MW. That case's
        losses do not suit the year either, so this study uses `power_flow="dc"`. In `profile_points`, the
        slack plants share what the other profiles leave open, {slacks.min() / 1000:.1f} to
        {slacks.max() / 1000:.1f} GW, in proportion to their {capacity.sum() / 1000:.1f} GW of capacity, and
        nothing is left to balance. The grid has no storage and no DC line. The table compares the choices on
        one quarter hour in {STRIDE}.""")
    page.table(
        {
            "set-up": name,
            "most balancing (GW)": f"{table.balancing_mw.abs().max() / 1000:.1f}",
            "margin": f"{table.margin.min():.1%} to {table.margin.max():.1%}",
            "most often critical": _most_critical(table),
            "correlation with r_uni": cell(stress(table).corr("spearman").k_c2.r_uni, ".2f"),
            "with lambda_2": cell(stress(table).corr("spearman").k_c2.lambda_2, ".2f"),
        }
        for name, table in variants.items()
    )
    *chosen, default = variants.values()
    least = [table.margin.min() for table in variants.values()]
    bottleneck = year.critical_branches.critical_branch.iloc[0]
    shares = [(table.critical_branch == bottleneck).mean() for table in (*chosen, default)]
    claim(min(shares[:-1]) > 0.95 > shares[-1], "only the defaults change the bottleneck")
    page.say(f"""The least margin differs by {100 * (max(least) - min(least)):.1f} points among them, and the
        bottleneck is the same wherever the slack plants are set. Where they are not, another one sets the
        margin in {1 - shares[-1]:.0%} of the quarter hours. That is an artefact of the stored case.""")


def _most_critical(table: pd.DataFrame) -> str:
    shares = table.critical_branch.value_counts(normalize=True)
    return f"`{shares.index[0]}` ({shares.iloc[0]:.0%})"


def compose() -> Page:
    net = simbench.get_simbench_net(CODE)
    points = gs.profile_points(net)
    profiles = points.drop(columns=points.filter(like="ext_grid:").columns)
    year = gs.rank(gs.load(net, power_flow="dc"), points)
    table, agreement = year.table, year.agreement
    claim((table.status == "stable").all(), "every quarter hour is stable")
    claim(year.critical_branches.share.iloc[0] > 0.95, "one line nearly always sets the margin")

    page = Page("A year of the German extra-high-voltage grid")
    page.say(f"""SimBench's `{CODE}`, with {len(net.bus)} buses, has an operating state in each of the
        {len(table):,} quarter hours of {table.point.dt.year.min()}. Its margin runs from
        {table.margin.min():.1%} to {table.margin.max():.1%}, and one radial line nearly always sets it. The
        margin's rank correlation is {agreement["margin_r_uni"]:.2f} with r_uni and
        {agreement["margin_lambda_2"]:.2f} with |lambda_2|, but neither picks out the worst hours.""")
    check = describe_worst(page, net, points, year)
    describe_prediction(page, points, table)
    describe_options(page, net, profiles, points, year)
    page.heading("Limits")
    page.points(
        f"""The margin is an angle limit of the intact grid, at 1 pu and without losses. With an AC power flow
        of its own, the worst point has {check.margin:.1%} in place of {table.margin.min():.1%}, at the same
        line.""",
        f"""SimBench is a benchmark, not an operator's model, and no redispatch is applied here: the worst
        point loads {(check.branch.loading_percent > 100).sum()} branches past their rating, one to
        {check.branch.loading_percent.max():.0f}%. The bottleneck is a finding about this model, not about the
        real grid.""",
        f"""Times are SimBench's clock times. {profiles.index.duplicated().sum()} of them occur twice, when
        summer time ends, and all are kept.""",
    )
    page.say("""The figures and findings are produced from the [SimBench](https://simbench.de) database, ©
        University of Kassel, TU Dortmund, RWTH Aachen University, Fraunhofer IEE and contributors, which is
        available under the [Open Database License](https://opendatacommons.org/licenses/odbl/1.0/). The
        `simbench` package supplies the data.""")
    return page
