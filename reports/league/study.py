"""A league table of pandapower's transmission cases."""

import math
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import gridsync as gs
from reports.page import BLUE, GREEN, GREY, VERMILION, Page, cell, claim, joined, legend, new_figure

EXACT = 1e-6  # a relative error below this is the solver's own
POOR_FIT_DEGREE = 5


def measure(name: str) -> dict[str, Any]:
    grid = gs.load(name)
    try:
        result, failure = gs.analyze(grid, ac_limit=True), ""
    except gs.GridsyncError as error:
        if "pip install" in str(error):  # a missing extra is no finding about the case
            raise
        result, failure = gs.analyze(grid), str(error)
    limit = result.ac_limit
    fields = ("k_c2", "loadability", "r_uni", "lambda_2", "critical_branch", "ac_fit_degree")
    return {field: getattr(result, field) for field in fields} | {
        "buses": len(result.bus),
        "error": result.k_c2_linear / result.k_c2 - 1,
        "separating": len(result.separating_buses),
        "cut": len(result.cut_branches),
        "collapse": limit.loadability if limit else math.nan,
        "rating": limit.rating_loadability if limit else math.nan,
        "failure": failure,
        "power_flow": result.to_dict()["power_flow"],
    }


def limits_figure(cases: pd.DataFrame) -> Figure:
    figure, (limits, errors) = new_figure(1, 2, height=6.4, sharey=True, width_ratios=(2, 1))
    limits.plot(cases.loadability, cases.index, "o", color=BLUE, label="loss of synchrony")
    limits.plot(cases.collapse, cases.index, "s", color=VERMILION, markersize=5, label="voltage collapse")
    limits.plot(
        cases.rating.where(cases.rating > 0),
        cases.index,
        "^",
        color=GREEN,
        markersize=5,
        label="first rating",
    )
    limits.axvline(1, color=GREY, linewidth=1)
    limits.set(xscale="log", xlabel="factor on all injections", ylim=(len(cases), -1))
    limits.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    limits.xaxis.set_major_formatter("{x:g}")
    errors.barh(cases.index, 100 * cases.error, color=BLUE, height=0.6)
    errors.set_xlabel("error of the linear estimate (%)")
    legend(figure)
    return figure


def compose() -> Page:
    known = gs.cases()
    names = known.name[known.description.str.contains("transmission|New England", case=False)]
    cases = pd.DataFrame([measure(name) for name in names], index=list(names))
    cases = cases.sort_values("k_c2", ascending=False)
    solved = cases.dropna(subset="collapse")
    ratio = solved.loadability / solved.collapse

    claim((cases.k_c2 < 1).all(), "every case has an operating state")
    page = Page("League table of the transmission cases")
    page.say(f"""All {len(cases)} transmission cases of pandapower have an operating state. {cases.index[0]}
        is nearest to losing synchrony, with a margin of {1 - cases.k_c2.iloc[0]:.1%}, and {cases.index[-1]}
        is farthest, with {1 - cases.k_c2.iloc[-1]:.1%}. Voltage collapse comes before the loss of synchrony
        in {(ratio > 1).sum()} of the {len(solved)} cases that have an AC limit, all but
        {joined(ratio.index[ratio <= 1])}. The angle limit is {ratio.min():.2f} to {ratio.max():.1f} times the
        AC limit, {ratio.median():.1f} times in the median, so it is no measure of how much more load a grid
        can take.""")
    page.show("limits", limits_figure(cases), "Three limits of each case, and the linear estimate's error")
    page.table(
        {
            "case": case.Index + (" (dc)" if case.power_flow == "dc" else ""),
            "buses": f"{case.buses:,}",
            "K_c2": f"{case.k_c2:.4f}",
            "linear error": cell(case.error, "+z.1%"),
            "1 − r_uni": f"{1 - case.r_uni:.6f}",
            "lambda_2 (MW/rad)": cell(case.lambda_2, ".4g"),
            "bottleneck": f"`{case.critical_branch}`",
            "buses that separate": f"{case.separating:,}",
            "angle limit": f"{case.loadability:.2f}",
            "AC limit": cell(case.collapse, ".2f"),
            "first rating": cell(case.rating, ".2f"),
        }
        for case in cases.itertuples()
    )
    page.say("""The last three columns are factors on all injections: at the loss of synchrony (1 / K_c2), at
        voltage collapse, and where the first branch reaches its rating. A dash under "first rating" means
        that none is given or none is reached before the collapse. A zero, which the figure leaves out, means
        that some branch is past its rating at every lower factor tried.""")
    for name, failure in cases.failure[cases.failure != ""].items():
        page.say(f'For {name} there is no AC limit, and gridsync says: "{failure}"')

    exact, low = cases.error.abs() < EXACT, cases.error <= -EXACT
    claim(cases.error.median() >= -EXACT, "the linear estimate is rarely too low")
    below = joined(f"{name} ({cell(error, '.2%')})" for name, error in cases.error[low].items())
    agreement = cases[["k_c2", "r_uni", "lambda_2", "buses"]].corr("spearman")
    page.heading("What the table shows")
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
        f"""The model is lossless. Its branch angles are within {cases.ac_fit_degree.median():.1f}° of the AC
        solution in the median case, and more than {POOR_FIT_DEGREE}° off in
        {joined(f"{name} ({fit:.1f}°)" for name, fit in poor.items())}.""",
        """The AC limit has loads at constant power factor and no reactive limits. With such limits the
        collapse would usually come earlier.""",
        f"""Each case is one published dispatch, and {(cases.rating < 1).sum()} of them overload a branch as
        they stand. The order is one of test cases, not of the real grids that some are named after.""",
    )
    page.say("""The cases are those of `pandapower.networks`, whose
        [manual](https://pandapower.readthedocs.io/en/latest/networks/power_system_test_cases.html) gives the
        source of each.""")
    return page
