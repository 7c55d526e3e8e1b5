"""A league table of pandapower's transmission cases."""

import math
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import gridsync as gs
from reports.page import BLUE, GREY, ORANGE, PURPLE, VERMILION, Page, cell, claim, joined, legend, new_figure
from reports.predictors import LABELS, correlations, measured

EXACT = 1e-6  # a relative error below this is the solver's own
POOR_FIT_DEGREE = 5
SCREENED_BUSES = range(14, 1400)  # fewer give too few outages for a correlation, and more take too long
# The heading, the marker and the colour of each limit.
LIMITS = {
    "overload": ("first rating", "^", ORANGE),
    "voltage": ("first voltage band", "D", PURPLE),
    "collapse": ("voltage collapse", "X", VERMILION),
    "unlimited": ("collapse without Q limits", "s", GREY),
    "synchrony": ("loss of synchrony", "o", BLUE),
}


def measure(name: str) -> dict[str, Any]:
    grid = gs.load(name)
    result = gs.analyze(grid)
    limits = result.limits.set_index("limit")
    fields = ("k_c2", "r_uni", "lambda_2", "critical_branch", "ac_fit_degree", "security", "ac_margin")
    row = {field: getattr(result, field) for field in fields} | {
        "buses": len(result.bus),
        "error": result.k_c2_linear / result.k_c2 - 1,
        "separating": len(result.separating_buses),
        "cut": len(result.cut_branches),
        "overload": limits.loadability.get("overload", math.nan),
        "voltage": limits.loadability.get("voltage", math.nan),
        "collapse": result.ac_loadability,
        "unlimited": gs.ac_limit(grid, q_limits=False).loadability
        if result.security != "failed"
        else math.nan,
        "synchrony": result.loadability,
        "passed": list(limits.index[limits.passed]),
        "power_flow": result.to_dict()["power_flow"],
    }
    if len(result.bus) in SCREENED_BUSES and result.security not in ("collapse", "failed"):
        outages = measured(gs.outages(grid).table)
        row |= {"outages": len(outages)} | {
            f"by_{key}": value for key, value in correlations(outages).items()
        }
    return row


def limits_figure(cases: pd.DataFrame) -> Figure:
    figure, (limits, errors) = new_figure(1, 2, height=6.6, sharey=True, width_ratios=(5, 2))
    for name, (label, marker, colour) in reversed(LIMITS.items()):
        fill = "none" if name == "unlimited" else colour
        limits.plot(cases[name], cases.index, marker, color=colour, mfc=fill, markersize=5.5, label=label)
    limits.axvline(1, color=GREY, linewidth=1)
    limits.set(xscale="log", xlabel="factor on all loads and generators", ylim=(len(cases), -1))
    limits.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    limits.xaxis.set_major_formatter("{x:g}")
    errors.barh(cases.index, 100 * cases.error, color=BLUE, height=0.6)
    errors.set_xlabel("error of the linear K_c2 (%)")
    legend(figure, 3)
    return figure


def describe_limits(page: Page, cases: pd.DataFrame) -> None:
    solved = cases[cases.power_flow == "ac"]
    ratio, counts = solved.synchrony / solved.collapse, cases.security.value_counts()
    page.say(f"""Of the {len(cases)} transmission cases of pandapower, {counts.get("secure", 0)} are secure as
        they stand. {counts.get("voltage", 0)} are outside a voltage band, {counts.get("overload", 0)}
        overload a branch, and {counts.get("collapse", 0)} have no AC state within their reactive limits:
        {joined(cases.index[cases.security == "collapse"])}. The angle model calls them all stable, with
        margins of {1 - cases.k_c2.max():.0%} to {1 - cases.k_c2.min():.0%}. Its limit is {ratio.min():.2f} to
        {ratio.max():.1f} times the AC limit, {ratio.median():.1f} times in the median, so it is no measure of
        how much more load a grid can take. Reactive limits alone take
        {(1 - solved.collapse / solved.unlimited).median():.0%} off the AC limit in the median case.""")
    claim((cases.k_c2 < 1).all(), "the angle model calls every case stable")
    page.show("limits", limits_figure(cases), "The limits of each case, and the linear estimate's error")
    page.table(
        {"case": name, "buses": f"{case.buses:,}", "security": case.security}
        | {
            label: "passed" if limit in case.passed and math.isnan(case[limit]) else cell(case[limit], ".2f")
            for limit, (label, _, _) in LIMITS.items()
        }
        for name, case in cases.iterrows()
    )
    page.say("""The limits are factors on all loads and generators, and the last is 1 / K_c2. One that is
        "passed" is broken as the case stands, and is not in the figure. A dash means that none is given, that
        none is reached before the collapse, or that there is no state to check.""")
    if len(failed := cases.index[cases.security == "failed"]):
        page.say(f"The AC power flow fails on {joined(failed)}, which says nothing about the grid.")
    case300 = cases.loc["case300"]
    claim(case300.collapse < 1 < case300.unlimited, "case300 has a state only without reactive limits")
    page.say(f"""pandapower's case300 is not MATPOWER's. It has no state with reactive limits, and could serve
        {case300.collapse:.1%} of its load; MATPOWER's own case300.m has one, and reaches 1.06.""")


def describe_predictors(page: Page, cases: pd.DataFrame) -> None:
    screened, solved = cases.dropna(subset="outages"), cases[cases.power_flow == "ac"]
    within = screened[[f"by_{name}" for name in LABELS]].set_axis(list(LABELS.values()), axis=1)
    medians, wins = within.median().sort_values(ascending=False), within.idxmax(axis=1).value_counts()
    across, by_size = correlations(solved), -solved.buses.corr(solved.ac_margin, method="spearman")
    page.heading("Do r_uni, lambda_2 and K_c2 predict the AC margin?")
    page.say(f"""Each figure is Spearman's rank correlation with the AC margin, signed so that 1 is the right
        order. **Across the {len(solved)} grids** that have these measures under `ac`, it is
        {joined(f"{cell(value, '.2f')} for {LABELS[name]}" for name, value in across.items())}. Size is mixed
        up in that: "the smaller, the safer" alone gets {cell(by_size, ".2f")}.
        **Within one grid**, over its single outages, the median of {len(within)} grids is
        {joined(f"{cell(value, '.2f')} for {name}" for name, value in medians.items())}. The best of the three
        is {joined(f"{name} on {count}" for name, count in wins.items())} of them. Each falls to
        {cell(within.min().max(), ".2f")} or less on some grid, so none can stand in for the AC margin.""")
    claim(within.min().max() < 0.5, "no measure predicts the AC margin on every grid")
    page.table(
        {"case": name, "outages": f"{screened.outages[name]:,.0f}"}
        | {label: cell(value, ".2f") for label, value in row.items()}
        for name, row in within.iterrows()
    )
    page.say(f"""These are the cases of {SCREENED_BUSES.start} to {SCREENED_BUSES.stop:,} buses that have a
        state, and the outages that leave them whole. An outage after which there is no power flow even
        without reactive limits has none of the three measures, and is left out.""")


def describe_angles(page: Page, cases: pd.DataFrame) -> None:
    page.heading("The angle model")
    page.table(
        {
            "case": case.Index + (" (dc)" if case.power_flow == "dc" else ""),
            "K_c2": f"{case.k_c2:.4f}",
            "linear error": cell(case.error, "+z.1%"),
            "1 − r_uni": f"{1 - case.r_uni:.6f}",
            "lambda_2 (MW/rad)": cell(case.lambda_2, ".4g"),
            "bottleneck": f"`{case.critical_branch}`",
            "buses that separate": f"{case.separating:,}",
        }
        for case in cases.sort_values("k_c2", ascending=False).itertuples()
    )
    exact, low = cases.error.abs() < EXACT, cases.error <= -EXACT
    claim(cases.error.median() >= -EXACT, "the linear estimate is rarely too low")
    below = joined(f"{name} ({cell(error, '.2%')})" for name, error in cases.error[low].items())
    agreement = cases[["k_c2", "r_uni", "lambda_2", "buses"]].corr("spearman")
    page.points(
        f"""**The linear estimate of K_c2** is exact in {exact.sum()} cases and too high, which is the safe
        side, in {(cases.error >= EXACT).sum()}, by up to {cases.error.max():.0%} ({cases.error.idxmax()}).
        It is too low in {below if low.any() else "none of them, though it is no bound"}.""",
        f"""**The bottleneck** cuts off a single bus in {(cases.separating == 1).sum()} cases, and the cut is
        a single branch in {(cases.cut == 1).sum()}. There K_c2 describes one connection and says little
        about the rest of the grid; `k_c2_meshed` and `bottlenecks` look past it.""",
        f"""**Across grids**, the rank correlation of K_c2 is {cell(-agreement.k_c2.r_uni, ".2f")} with
        1 − r_uni and {cell(agreement.k_c2.lambda_2, ".2f")} with lambda_2. Both also follow the number of
        buses ({cell(-agreement.buses.r_uni, ".2f")} and {cell(agreement.buses.lambda_2, ".2f")}), so use
        them to compare states of one grid.""",
    )
    poor = cases.ac_fit_degree[cases.ac_fit_degree > POOR_FIT_DEGREE]
    page.heading("Limits")
    page.points(
        f"""The angle model is lossless. Its branch angles are within {cases.ac_fit_degree.median():.1f}° of
        the AC solution in the median case, and more than {POOR_FIT_DEGREE}° off in
        {joined(f"{name} ({fit:.1f}°)" for name, fit in poor.items())}.""",
        """Loads grow at a constant power factor, and the slack takes up the losses. Taps and shunts stay, and
        generators' limits of active power are not applied.""",
        """Each case is one published dispatch, with its own ratings and voltage bands. The order is one of
        test cases, not of the real grids that some are named after.""",
    )
    page.say("""The cases are those of `pandapower.networks`, whose
        [manual](https://pandapower.readthedocs.io/en/latest/networks/power_system_test_cases.html) gives the
        source of each.""")


def compose() -> Page:
    known = gs.cases()
    names = known.name[known.description.str.contains("transmission|New England", case=False)]
    cases = pd.DataFrame([measure(name) for name in names], index=list(names)).sort_values("collapse")
    page = Page("League table of the transmission cases")
    describe_limits(page, cases)
    describe_predictors(page, cases)
    describe_angles(page, cases)
    return page
