"""The results of Schröder, Timme and Witthaut's paper on the universal order parameter."""

import math
from typing import Any

import networkx as nx
import numpy as np
from scipy import optimize, special, stats

import gridsync as gs
from reports.page import BLUE, GREY, GRIDS, INK, VERMILION, Page, cell, claim, legend, new_figure

# For infinitely many oscillators with standard normal frequencies, 2 / (π g(0)) (Kuramoto 1984).
MEAN_FIELD_K_C1 = 2 / (math.pi * stats.norm.pdf(0))
FOLD_EXPONENT = -0.5  # of the slope at a saddle-node bifurcation
COMPLETE_NODES = 100


def describe_sweep(page: Page, grid: gs.Grid) -> None:
    sweep = gs.sweep(grid)
    rows = sweep.table
    drifting, locked = rows[~rows.locked], rows[rows.locked]
    apart = drifting[drifting.coupling < sweep.k_c1]
    claim((locked.r_uni.diff().dropna() > 0).all(), "r_uni rises in the locked state")
    claim(np.allclose(locked.r_link, 1), "r_link is 1 in the locked state")
    claim(drifting.r_net.max() < 0.05, "r_net misses partial locking")
    claim(apart.r_uni.abs().max() < 0.01 < apart.r_mf.min(), "r_uni, unlike r_mf, vanishes without locking")
    dips = drifting.r_uni.diff() < -(drifting.error + drifting.error.shift())
    page.heading("Five order parameters on one graph")
    page.say(f"""The paper does not list the edges and frequencies of its random graph, so
        [this graph](../../grids/random10) is our own, and only the shapes of the curves can be compared. Its
        first neighbours lock at K_c1 = {sweep.k_c1:.3f}, and all nodes at K_c2 = {sweep.k_c2:.3f}.""")
    page.show("sweep", gs.plot_sweep(sweep), "Order parameters, mean frequencies and clusters against K")
    page.points(
        f"r_net is at most {drifting.r_net.max():.4f} at the steps below K_c2, so it misses partial locking.",
        "r_link is 1 from K_c2 on, so it misses the approach to full synchrony.",
        f"""r_mf is at least {apart.r_mf.min():.2f}, and r_kuramoto {apart.r_kuramoto.min():.2f}, while no two
        nodes are locked.""",
        f"""r_uni is within {apart.r_uni.abs().max():.5f} of zero below K_c1, reaches
        {drifting.r_uni.iloc[-1]:.2f} just below K_c2, and then rises at every step, to
        {locked.r_uni.iloc[-1]:.2f} at K = {locked.coupling.iloc[-1]:.1f}. The paper proves that rise for the
        locked state only. Below K_c2, r_uni falls by more than its error at {dips.sum()} of
        {len(drifting) - 1} steps.""",
    )
    page.say(f"""The time averages did not settle at {(~rows.settled).sum()} of {len(rows)} couplings. Their
        estimated error is at most {rows.error.max():.4f}.""")


def describe_slope(page: Page, grid: gs.Grid) -> None:
    k_c2 = gs.critical_coupling(grid).k_c2
    distances = np.logspace(-8, 0, 17)
    slopes, quotients = np.array([slope(grid, k_c2 * (1 + each), 1e-3 * each * k_c2) for each in distances]).T
    near = distances <= 1e-6
    exponent = np.polyfit(np.log(distances[near]), np.log(slopes[near]), 1)[0]
    claim(abs(exponent - FOLD_EXPONENT) < 0.05, "the slope diverges as at a fold")
    page.heading("The slope diverges at K_c2")
    page.say(f"""On the same graph, dr_uni/dK from the paper's Lemma 2 agrees with difference quotients of
        r_uni to a relative {np.abs(quotients / slopes - 1).max():.0e}. Within {distances[near].max():.0e} of
        K_c2 it grows as (K − K_c2) to the power {cell(exponent, ".3f")}; a saddle-node bifurcation gives
        {cell(FOLD_EXPONENT, "g")}.""")
    figure, axes = new_figure(height=3)
    axes.loglog(distances, slopes, color=BLUE, label="Lemma 2")
    axes.loglog(distances, quotients, "o", color=INK, markerfacecolor="none", label="difference quotient")
    asymptote = slopes[0] * (distances / distances[0]) ** FOLD_EXPONENT
    axes.loglog(distances, asymptote, "--", color=GREY, label="inverse square root")
    axes.set(xlabel="K / K_c2 − 1", ylabel="dr_uni/dK")
    legend(figure)
    page.show("slope", figure, "The slope of r_uni against the distance from K_c2")


def slope(grid: gs.Grid, coupling: float, step: float) -> tuple[float, float]:
    """dr_uni/dK by the lemma, and by a central difference."""
    below, at, above = (gs.analyze(grid, coupling=coupling + side * step) for side in (-1, 0, 1))
    return at.dr_dk, (above.r_uni - below.r_uni) / (2 * step)


def describe_ring(page: Page) -> None:
    states = gs.states(gs.load(GRIDS / "ring10"))
    rows = states.table.assign(m=states.table.winding.str[0])
    nodes = states.theta.shape[1]
    claim(np.allclose(rows.r_uni, np.cos(2 * np.pi * rows.m / nodes)), "r_uni is cos(2πm/N)")
    claim((rows.stable == (rows.m.abs() < nodes / 4)).all(), "the states with |m| < N/4 are the stable ones")
    claim((rows.stable == (rows.r_uni > 0)).all(), "the sign of r_uni tells stability")
    claim(np.allclose(rows.r_link, 1) and np.allclose(rows.r_mf, rows.m == 0), "r_link and r_mf do not tell")
    page.heading(f"The ring of {nodes}")
    page.say(f"""On a [ring](../../grids/ring10) of identical oscillators, `states` finds {len(rows)} locked
        states, which wind m turns around it. As in the paper, r_uni is cos(2πm/{nodes}), and the
        {rows.stable.sum()} states with |m| ≤ {rows.m[rows.stable].max()} are stable. They are the ones with a
        positive r_uni. r_link is 1 for all, and r_mf is 0 for all but m = 0.""")
    page.show("ring", gs.plot_states(states), "Order parameters and lambda_2 of the states of the ring")


def describe_chain(page: Page) -> None:
    grid = gs.load(GRIDS / "chain8")
    rows = gs.sweep(grid, couplings=gs.critical_coupling(grid).k_c2 * np.linspace(1.001, 2, 200)).table
    falling = rows[rows.r_mf.diff() < 0]
    first, last = rows.loc[falling.index[0] - 1], falling.iloc[-1]
    claim(rows.locked.all() and rows.r_uni.is_monotonic_increasing, "r_uni rises in the locked chain")
    page.heading("r_mf can fall as the coupling rises")
    page.say(f"""The paper says so without an example. Ours is a [chain](../../grids/chain8) with a source at
        one end and a sink at the other. From K = {first.coupling:.2f} to {last.coupling:.2f} it is locked,
        and r_mf falls from {first.r_mf:.2f} to {last.r_mf:.2f} while r_uni rises from {first.r_uni:.2f} to
        {last.r_uni:.2f}. Neighbours draw closer, but the phases come to spread evenly around the circle.""")
    figure, axes = new_figure(height=2.8)
    axes.plot(rows.coupling, rows.r_uni, color=BLUE, label="r_uni")
    axes.plot(rows.coupling, rows.r_mf, color=VERMILION, label="r_mf")
    axes.axvspan(first.coupling, last.coupling, color=GREY, alpha=0.15, linewidth=0, label="r_mf falls")
    axes.set(xlabel="coupling K", ylabel="order parameter")
    legend(figure)
    page.show("chain", figure, "r_uni and r_mf of the chain against K")


def mean_field(coupling: float) -> float:
    """Kuramoto's r for infinitely many oscillators with standard normal frequencies."""
    if coupling <= MEAN_FIELD_K_C1:
        return 0.0

    def excess(r: float) -> float:
        x = (coupling * r) ** 2 / 4
        return coupling / MEAN_FIELD_K_C1 * (special.i0e(x) + special.i1e(x)) - 1

    return optimize.brentq(excess, 0, 1)


def complete_sweep(nodes: int) -> Any:
    graph = nx.complete_graph(nodes)
    nx.set_node_attributes(graph, dict(enumerate(stats.norm.ppf((np.arange(nodes) + 0.5) / nodes))), "p")
    nx.set_edge_attributes(graph, 1 / nodes, "coupling")
    return gs.sweep(gs.load(graph), couplings=np.linspace(1, 3.2, 12), max_error=0.01, effort=0.2)


def describe_onset(page: Page) -> None:
    nodes, sweep = COMPLETE_NODES, complete_sweep(COMPLETE_NODES)
    rows = sweep.table
    claim(np.allclose(rows.r_uni, (nodes * rows.r_kuramoto**2 - 1) / (nodes - 1)), "r_uni follows from r")
    page.heading("The onset on a complete graph")
    page.say(f"""With {nodes} nodes, couplings of K/{nodes} and frequencies at the quantiles of a standard
        normal distribution g, a tenth of the nodes lock at K_c1 = {sweep.k_c1:.2f}. For infinitely many,
        Kuramoto's onset is 2 / (π g(0)) = {MEAN_FIELD_K_C1:.2f}; the two differ by
        {abs(sweep.k_c1 / MEAN_FIELD_K_C1 - 1):.1%}. At every coupling r_uni equals (N r² − 1) / (N − 1), with
        Kuramoto's r, so on a large complete graph it is the square of the classical order parameter. These
        runs are short: {(~rows.settled).sum()} of {len(rows)} did not settle, and the estimated error is at
        most {rows.error.max():.3f}.""")
    figure, axes = new_figure(height=3)
    couplings = np.linspace(rows.coupling.min(), rows.coupling.max(), 400)
    axes.plot(
        couplings, [mean_field(each) ** 2 for each in couplings], color=GREY, label="r², infinite graph"
    )
    axes.plot(rows.coupling, rows.r_uni, "o", color=BLUE, label=f"r_uni, {nodes} nodes")
    axes.axvline(sweep.k_c1, color=VERMILION, linestyle="--", linewidth=1, label=f"K_c1, {nodes} nodes")
    axes.set(xlabel="coupling K", ylabel="order parameter")
    legend(figure)
    page.show("onset", figure, "r_uni of a complete graph beside mean-field theory")


def compose() -> Page:
    page = Page("The paper's results")
    page.say("""M. Schröder, M. Timme and D. Witthaut, *A universal order parameter for synchrony in networks
        of limit cycle oscillators*, argue that r_uni alone follows every stage from incoherence to full
        synchrony. Each result below bears them out, on small graphs of first-order oscillators. For real
        grids, see [the German year](../german_year/README.md).""")
    grid = gs.load(GRIDS / "random10")
    describe_sweep(page, grid)
    describe_slope(page, grid)
    describe_ring(page)
    describe_chain(page)
    describe_onset(page)
    return page
