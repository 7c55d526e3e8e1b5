"""Outages, a Braess line and a reinforcement plan for the IEEE 118-bus case."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import gridsync as gs
from reports.page import BLUE, GREY, VERMILION, Page, cell, claim, joined, new_figure

TARGET = 0.87
NOTABLE = 1e-3  # the least relative change of K_c2 that is counted


def ends(base: Any, element: str) -> str:
    branch = base.branch.loc[element]
    return f"`{element}` (bus {branch.from_bus} to {branch.to_bus})"


def describe_outages(page: Page, base: Any, outages: Any) -> None:
    table = outages.table
    claim((table.margin > 0).all(), "every outage leaves an operating state")
    whole = table[table.status == "stable"]
    worst = table.iloc[0]
    agreement = whole[["margin", "r_uni", "lambda_2"]].corr("spearman").margin
    page.heading("Outages")
    page.say(f"""Each of the {len(table)} single outages leaves an operating state, and
        {(table.status == "islanded").sum()} of them cut off some buses. The worst is
        {ends(base, worst.element)}, which cuts off {worst.cut_off_mw:.0f} MW and leaves a margin of
        {worst.margin:.1%}. The worst that leaves the grid whole is {ends(base, whole.element.iloc[0])}, with
        {whole.margin.iloc[0]:.1%}. Over the outages that leave it whole, the margin's rank correlation is
        {cell(agreement.r_uni, ".2f")} with r_uni and {cell(-agreement.lambda_2, ".2f")} with |lambda_2|.""")
    page.show("outages", gs.plot_outages(outages, top=10), "The worst outages of case118")


def braess_figure(element: str, circuits: list[int], results: list[Any]) -> Figure:
    figure, (margin, order) = new_figure(1, 2, height=2.8, sharex=True)
    margin.plot(circuits, [100 * result.margin for result in results], "o-", color=VERMILION)
    order.plot(circuits, [1e3 * (1 - result.r_uni) for result in results], "o-", color=BLUE)
    margin.set_ylabel("margin (%)")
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
    page.say(f"""More coupling can lower the margin. {len(helpful)} outages that leave the grid whole lower
        K_c2 by over {NOTABLE:.1%}, and for {plan.table.braess.sum()} of the {len(plan.table)} branches a
        slightly stronger coupling would raise it. The clearest outage is {ends(base, element)}. With a new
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
    shift = gs.reinforce(grid, target_margin=TARGET, redispatch=True)
    claim(plan.reached and shift.reached, "both ways reach the target")
    steps, moves = plan.plan, shift.redispatch
    upgrades = [element for step in steps.element for element in step.split("+")]
    outputs = dict(zip(moves.element, moves.new_p_mw, strict=True))
    scenarios = [gs.Scenario(name="plan", double=upgrades), gs.Scenario(name="shift", set_p_mw=outputs)]
    _, built, moved = gs.whatif(grid, scenarios).table.itertuples()
    best = steps.loc[steps.margin.diff().fillna(steps.margin_change).idxmax()]
    alone = plan.table.set_index("element").upgraded_margin[best.element]
    page.heading(f"Reaching a margin of {TARGET:.0%}")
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
    page.say(f"""Both searches hold the voltages and losses of the base case. With a new AC power flow, the
        plan gives {built.margin:.2%} where the search had {plan.reached_margin:.2%}, and the redispatch
        {moved.margin:.2%} where it had {shift.reached_margin:.2%}.""")
    page.heading("Limits")
    page.points(
        f"""The margin is an angle limit at fixed voltages. It lets all injections grow by a factor of
        {base.loadability:.2f}, but the voltage collapses at {base.ac_limit.loadability:.2f}.""",
        """The target is an example. The plan is greedy, knows no costs and is made for the intact grid
        alone.""",
        f"""The redispatch raises {(moves.p_mw == 0).sum()} units that produce nothing in the base case. It
        takes their stated maximum at face value, although such a unit may be a synchronous condenser.""",
        "Outages are judged by the state after them, not by the swing on the way there.",
    )


def compose() -> Page:
    grid = gs.load("case118")
    base, outages = gs.analyze(grid, ac_limit=True), gs.outages(grid)
    plan = gs.reinforce(grid, target_margin=TARGET)
    page = Page("case118: outages, a Braess line and a plan")
    page.say(f"""The IEEE 118-bus case, as pandapower has it, could lose {base.margin:.1%} of its coupling
        before it loses synchrony (K_c2 = {base.k_c2:.4f}). Then {len(base.separating_buses)} buses would
        separate across {len(base.cut_branches)} branches, led by {ends(base, base.critical_branch)}. Buses
        and branches go by pandapower's indices, which count from 0.""")
    page.show("map", gs.plot_map(base), "case118 with its branches by angle, and the critical cut")
    describe_outages(page, base, outages)
    describe_braess(page, grid, base, outages, plan)
    describe_plan(page, grid, base, plan)
    return page
