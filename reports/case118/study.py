"""Outages, a Braess line and a reinforcement plan for the IEEE 118-bus case."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import gridsync as gs
from reports.page import BLUE, GREY, VERMILION, Page, cell, claim, joined, new_figure
from reports.predictors import LABELS, correlations, found_among_worst, measured

WORST = 10
TARGET = 0.87
NOTABLE = 1e-3  # the least relative change of K_c2 that is counted


def ends(base: Any, element: str) -> str:
    branch = base.branch.loc[element]
    return f"`{element}` (bus {branch.from_bus} to {branch.to_bus})"


def describe_limits(page: Page, grid: gs.Grid, base: Any) -> None:
    words = {"overload": "rating", "voltage": "voltage band", "collapse": "voltage collapse"}
    rows = [
        (words.get(limit.limit, "loss of synchrony"), limit.loadability, limit.element)
        for limit in base.limits.itertuples()
    ]
    free = gs.ac_limit(grid, q_limits=False)
    rows.append(("voltage collapse without reactive limits", free.loadability, f"bus:{free.weakest_bus}"))
    load = base.ac_reserve_mw / (base.ac_loadability - 1)
    page.heading("The limits, in order")
    page.table(
        {
            "limit": name,
            "factor on the load": f"{factor:.3f}",
            "more load (MW)": f"{(factor - 1) * load:,.0f}",
        }
        | {"at": f"`{element}`"}
        for name, factor, element in sorted(rows, key=lambda row: row[1])
    )
    units = base.reactive_limits
    claim("overload" not in set(base.limits.limit), "no rating is reached")
    claim(base.ac_limit_kind == "reactive limit", "the curve ends at a reactive limit")
    claim(units.bus.iloc[-1] == base.weakest_bus, "the last unit to reach its limit is at the weakest bus")
    page.say(f"""The case has no real ratings. {(units.loadability == 1).sum()} units are at a reactive limit
        now, and {len(units)} at the end. The state is lost when the last of them, `{units.element.iloc[-1]}`,
        gets there. It holds the weakest bus until then, so that bus's voltage gives no warning.""")
    page.show("pv_curve", gs.plot_pv_curve(base), "The voltages of case118 as its load grows")


def describe_outages(page: Page, base: Any, outages: Any) -> None:
    table = outages.table
    claim((table.margin > 0).all() and (table.ac_margin > 0).all(), "every outage leaves an operating state")
    claim(set(table.security) == {"secure", "voltage"}, "only voltage bands are broken")
    lowest, nearest, worst = (
        table.loc[table[name].idxmin()] for name in ("min_vm_pu", "ac_margin", "margin")
    )
    page.heading("Outages")
    page.say(f"""Each of the {len(table)} single outages leaves an operating state, but
        {(table.security == "voltage").sum()} take a bus out of its voltage band, down to
        {lowest.min_vm_pu:.3f} pu without {ends(base, lowest.element)}. {(table.status == "islanded").sum()}
        split the grid, and {(table.cut_off_load_mw > 0).sum()} of those cut off load, up to
        {table.cut_off_load_mw.max():.0f} MW. The least AC margin is {nearest.ac_margin:.1%}, without
        {ends(base, nearest.element)}. The least angle margin is {worst.margin:.1%}, without
        {ends(base, worst.element)}.""")
    page.show("outages", gs.plot_outages(outages, top=10), "The worst outages of case118")


def predictors_figure(whole: pd.DataFrame) -> Figure:
    figure, panels = new_figure(1, 3, height=2.9, sharey=True)
    across = {"1 − r_uni (thousandths)": 1e3 * (1 - whole.r_uni), "lambda_2 (MW/rad)": whole.lambda_2}
    for axes, (label, values) in zip(panels, (across | {"K_c2": whole.k_c2}).items(), strict=True):
        axes.plot(values, 100 * whole.ac_margin, "o", color=BLUE, markersize=3.5, alpha=0.6)
        axes.set_xlabel(label)
    panels[0].set_ylabel("AC margin (%)")
    return figure


def describe_predictors(page: Page, grid: gs.Grid, base: Any, outages: Any) -> None:
    whole, free = measured(outages.table), measured(gs.outages(grid, q_limits=False).table)
    found, hits = correlations(whole), found_among_worst(whole, WORST)
    rows = {
        f"the {len(whole)} outages that leave the grid whole": found,
        f"all {len(outages.table)} outages": correlations(outages.table),
        f"the {len(free)}, without reactive limits": correlations(free),
    }
    page.heading("Do r_uni, lambda_2 and K_c2 predict the AC margin?")
    page.table(
        {"rank correlation with the AC margin, over": words}
        | {LABELS[name]: cell(value, ".2f") for name, value in row.items()}
        for words, row in rows.items()
    )
    claim(found["r_uni"] > found["k_c2"], "r_uni does better than K_c2")
    claim(correlations(free)["r_uni"] < correlations(free)["k_c2"], "K_c2 wins without reactive limits")
    claim(max(found.values()) < 0.7, "no measure predicts the AC margin well")
    page.say(f"""The correlations are Spearman's, signed so that 1 is the right order. r_uni does better than
        K_c2 with reactive limits and worse without them, and none of the three can stand in for the AC
        margin. Of the {WORST} outages with the least AC
        margin that leave the grid whole, the {WORST} worst by each measure hold
        {joined(f"{count} ({LABELS[name]})" for name, count in hits.items())}.
        {((whole.ac_margin - base.ac_margin).abs() < 0.01).sum()} of these {len(whole)} outages move the AC
        margin by less than one point, so the correlations are largely about small differences.""")
    page.show(
        "predictors", predictors_figure(whole), "The AC margin of each outage against the three measures"
    )


def braess_figure(element: str, circuits: list[int], results: list[Any]) -> Figure:
    figure, (margin, order) = new_figure(1, 2, height=2.8, sharex=True)
    margin.plot(circuits, [100 * result.margin for result in results], "o-", color=VERMILION)
    order.plot(circuits, [1e3 * (1 - result.r_uni) for result in results], "o-", color=BLUE)
    # On a scale of its own, a span of a fraction of a point would look large.
    middle = round(100 * results[1].margin)
    margin.set(ylabel="angle margin (%)", ylim=(middle - 3, middle + 3))
    order.set_ylabel("1 − r_uni (thousandths)")
    for axes in (margin, order):
        axes.axvline(1, color=GREY, linewidth=1)
        axes.set(xticks=circuits, xlabel=f"circuits of {element} (1 is as built)")
    return figure


def describe_braess(page: Page, grid: gs.Grid, base: Any, outages: Any, plan: Any) -> None:
    whole = outages.table.query("status == 'stable'")
    helpful = whole[whole.k_c2 < (1 - NOTABLE) * base.k_c2]
    element = helpful.element[helpful.k_c2.idxmin()]
    scenarios = [gs.Scenario(name="open", open=[element]), gs.Scenario(name="double", double=[element])]
    built, opened, doubled = gs.whatif(grid, scenarios).table.itertuples()
    claim(opened.margin > built.margin > doubled.margin, f"{element} is a Braess line")
    page.heading("A Braess line")
    page.say(f"""More coupling can lower the angle margin. {len(helpful)} outages that leave the grid whole
        lower K_c2 by over {NOTABLE:.1%}, and for {plan.table.braess.sum()} of the {len(plan.table)} branches
        a slightly stronger coupling would raise it. The clearest outage is {ends(base, element)}. With a new
        AC power flow for each case, the margin is {opened.margin:.2%} without the line, {built.margin:.2%} as
        built and {doubled.margin:.2%} with a second circuit. That is a span of
        {100 * (opened.margin - doubled.margin):.2f} points, against the
        {100 * (base.margin - whole.margin.min()):.1f} that the worst such outage costs: a reason to check an
        upgrade before building it, and no case for switching the line off. r_uni does not show the
        effect: it improves with each circuit.""")
    claim(opened.r_uni < built.r_uni < doubled.r_uni, "r_uni improves with each circuit")
    claim(opened.margin - doubled.margin < 0.1 * (base.margin - whole.margin.min()), "the effect is small")
    figure = braess_figure(element, [0, 1, 2], [opened, built, doubled])
    page.show("braess", figure, f"The margin and 1 − r_uni with none, one and two circuits of {element}")


def describe_plan(page: Page, grid: gs.Grid, base: Any, plan: Any) -> None:
    shift: Any = gs.reinforce(grid, target_margin=TARGET, redispatch=True)
    claim(plan.reached and shift.reached, "both ways reach the target")
    steps, moves = plan.plan, shift.redispatch
    scenarios = [plan.scenario, replace(shift.scenario, name="shift")]
    _, built, moved = gs.whatif(grid, scenarios).table.itertuples()
    best = steps.loc[steps.margin.diff().fillna(steps.margin_change).idxmax()]
    alone = plan.table.set_index("element").upgraded_margin[best.element]
    page.heading(f"Reaching an angle margin of {TARGET:.0%}")
    page.say(f"""`reinforce` gets there in {len(steps)} steps, each of which doubles the coupling that one
        branch has by then. The best single upgrade gains {100 * plan.upgrades.margin_change.max():.1f}
        points. Step {best.step}, `{best.element}`, gains {100 * steps.margin.diff().max():.1f}, but only
        {100 * (alone - base.margin):.1f} if it is built alone, because the next bottleneck then takes
        over.""")
    claim(best.step > 1 and alone - base.margin < steps.margin.diff().max(), "upgrades gain more together")
    page.table(
        {
            "step": step.step,
            "doubled": joined(ends(base, element) for element in step.element.split("+")),
            "margin": f"{step.margin:.2%}",
            "next bottleneck": f"`{step.critical_branch}`",
        }
        for step in steps.itertuples()
    )
    page.show("plan", gs.plot_reinforcement(plan), "Elasticities, single upgrades and the plan")
    page.say(f"""A redispatch reaches the target with no new branch, by moving
        {np.maximum(moves.change_mw, 0).sum():.0f} MW among {len(moves)} generators.""")
    page.table(
        {
            "generator": f"`{move.element}`",
            "before (MW)": f"{move.p_mw:.0f}",
            "change (MW)": cell(move.change_mw, "+.0f"),
            "maximum (MW)": cell(move.max_p_mw, ".0f"),
        }
        for move in moves.itertuples()
    )
    claim(min(built.margin, moved.margin) > TARGET - 1e-4, "whatif confirms both")
    page.heading("Limits")
    page.points(
        f"""The target is an angle margin. The AC margin is {base.ac_margin:.1%} as built,
        {built.ac_margin:.1%} with the plan and {moved.ac_margin:.1%} with the redispatch.""",
        """The target is an example. The plan is greedy, knows no costs and is made for the intact grid
        alone.""",
        f"""The redispatch raises {(moves.p_mw == 0).sum()} units that produce nothing in the base case. It
        takes their stated maximum at face value, although such a unit may be a synchronous condenser.""",
        "Outages are judged by the state after them, not by the swing on the way there.",
    )


def compose() -> Page:
    grid = gs.load("case118")
    base, outages = gs.analyze(grid), gs.outages(grid)
    plan = gs.reinforce(grid, target_margin=TARGET)
    claim(base.security == "secure", "the intact grid is secure")
    page = Page("case118: its limits, its outages, a Braess line and a plan")
    page.say(f"""The IEEE 118-bus case, as pandapower has it, is secure. It meets its first limit at
        {base.limits.loadability[0] - 1:.0%} more load, and its voltage collapses at
        {base.ac_loadability - 1:.0%} more, an AC margin of {base.ac_margin:.1%}. The angle margin is
        {base.margin:.1%} (K_c2 = {base.k_c2:.4f}). Buses and branches go by pandapower's indices, which count
        from 0.""")
    describe_limits(page, grid, base)
    page.say(f"""In the angle model, {len(base.separating_buses)} buses would separate across
        {len(base.cut_branches)} branches, led by {ends(base, base.critical_branch)}.""")
    page.show("map", gs.plot_map(base), "case118 with its branches by angle, and the critical cut")
    describe_outages(page, base, outages)
    describe_predictors(page, grid, base, outages)
    describe_braess(page, grid, base, outages, plan)
    describe_plan(page, grid, base, plan)
    return page
