"""The WSCC 9-bus system and a five-node cascade, beside outside values."""

from typing import Any

import networkx as nx
import pandas as pd
from matplotlib.figure import Figure

import gridsync as gs
from reports.page import BLUE, GREEN, GREY, GRIDS, ORANGE, VERMILION, Page, claim, legend, new_figure

# ANDES 2.0.0 with GENCLS machines, on the data of Anderson and Fouad, Power System Control and Stability.
ANDES_MODES_HZ = (1.38302, 2.12634)
ANDES_CCT_S, ANDES_FAULT_REACTANCE = 0.1612, 1e-4
# The tests of NetworkDynamics.jl, on the grid of Schäfer et al., Nature Communications 9, 1975 (2018).
TRIPS_S = {"edge:7": 2.24768, "edge:4": 2.50252, "edge:1": 3.19476, "edge:3": 3.33805, "edge:2": 3.40427}

FAULT_BUS, CLEARED_BY, HORIZON_S = 7, "line:7", 5
OPENED_ROW, OPENED_AT_S = 5, 1
MACHINES = GRIDS / "wscc9" / "machines.csv"


def fault(grid: gs.Grid, cleared_s: float) -> Any:
    return gs.simulate(
        grid,
        machines=MACHINES,
        dynamics="classical",
        fault=f"{FAULT_BUS}@0:{cleared_s}",
        open=f"{CLEARED_BY}@{cleared_s}",
        until=HORIZON_S,
    )


def swing_figure(runs: dict[float, Any]) -> Figure:
    figure, axes = new_figure(height=3.2)
    for (cleared, run), colour in zip(runs.items(), (BLUE, VERMILION), strict=True):
        label = f"cleared after {1000 * cleared:.0f} ms: {run.status}"
        axes.plot(run.table.time_s, run.table.spread_degree, color=colour, label=label)
    axes.axhline(180, color=GREY, linestyle="--", linewidth=1, label="loss of synchronism")
    axes.set(xlabel="time (s)", ylabel="spread of rotor angles (°)", xlim=(0, HORIZON_S), ylim=(0, 270))
    legend(figure)
    return figure


def describe_nine_bus(page: Page) -> None:
    grid = gs.load(GRIDS / "wscc9" / "wscc9.json")
    modes = gs.modes(grid, machines=MACHINES, dynamics="classical").table.frequency_hz
    stiff = gs.modes(grid, machines=MACHINES).table.frequency_hz
    options = {"machines": MACHINES, "fault_bus": FAULT_BUS, "open": CLEARED_BY, "horizon": HORIZON_S}
    bolted, damped = (
        gs.cct(grid, fault_reactance=reactance, **options).table.cct_s.item()
        for reactance in (0, ANDES_FAULT_REACTANCE)
    )
    pairs = [
        (f"mode {number} (Hz)", ours, theirs, 5)
        for number, (ours, theirs) in enumerate(zip(modes, ANDES_MODES_HZ, strict=True), 1)
    ]
    pairs.append(("critical clearing time (s)", damped, ANDES_CCT_S, 4))
    claim(all(abs(ours - theirs) <= 10**-digits for _, ours, theirs, digits in pairs), "ANDES agrees")
    page.heading("The WSCC 9-bus system")
    page.say(f"""The [grid and machines](../../grids/wscc9) are Anderson and Fouad's, in the classical model
        without damping. The fault is at bus {FAULT_BUS} through {ANDES_FAULT_REACTANCE:g} pu, and is cleared
        by opening `{CLEARED_BY}`.""")
    page.table(
        {"value": name, "gridsync": f"{ours:.{digits + 1}f}", "ANDES 2.0.0": f"{theirs:.{digits}f}"}
        for name, ours, theirs, digits in pairs
    )
    runs = {time: fault(grid, time) for time in (round(bolted - 0.005, 3), round(bolted + 0.005, 3))}
    claim([run.synchronized for run in runs.values()] == [True, False], "simulate confirms the time")
    page.say(f"""For a bolted fault, watched for {HORIZON_S} s, the time is {1000 * bolted:.1f} ms.
        `simulate`, which has an integrator of its own, keeps synchronism with a fault of
        {1000 * min(runs):.0f} ms and loses it with one of {1000 * max(runs):.0f} ms.""")
    page.show("fault", swing_figure(runs), "The spread of rotor angles after a shorter and a longer fault")
    page.say(f"""The choice of model matters far more than these differences. The default, `network`, has no
        transient reactances, and puts the same modes at {stiff.iloc[0]:.2f} and {stiff.iloc[1]:.2f} Hz.""")
    claim((stiff > 1.1 * modes).all(), "the network model is much stiffer")


def static_loading() -> float:
    """The highest loading, in per cent, of the steady state without the opened edge."""
    nodes, edges = (pd.read_csv(GRIDS / "five_node" / f"{table}.csv") for table in ("nodes", "edges"))
    graph = nx.from_pandas_edgelist(edges.drop(index=OPENED_ROW - 1), "from", "to", edge_attr=True)
    nx.set_node_attributes(graph, nodes.set_index("node").p.to_dict(), "p")
    return gs.analyze(gs.load(graph)).branch.loading_percent.max()


def cascade_figure(run: Any, trips: pd.Series, limits: pd.Series) -> Figure:
    figure, axes = new_figure(height=3.4)
    loading = 100 * run.flow_mw.abs() / limits
    for (edge, time), colour in zip(trips.items(), (BLUE, VERMILION, GREEN, ORANGE, "#CC79A7"), strict=True):
        axes.plot(loading[edge][loading.index < time], color=colour, label=edge)
    marks = {"color": "black", "markerfacecolor": "none", "label": "trips in NetworkDynamics.jl"}
    axes.plot(list(TRIPS_S.values()), [100] * len(TRIPS_S), "o", **marks)
    axes.axvline(OPENED_AT_S, color=GREY, linestyle="--", linewidth=1)
    axes.set(xlabel="time (s)", ylabel="flow (% of the limit)")
    legend(figure, columns=6)
    return figure


def describe_cascade(page: Page) -> None:
    grid = gs.load(GRIDS / "five_node")
    run = gs.simulate(grid, open=f"edge:{OPENED_ROW}@{OPENED_AT_S}", trip_overloads=True, until=4)
    trips = run.events.query("action == 'trip'").set_index("element").time_s
    loading = static_loading()
    claim(list(trips.index) == list(TRIPS_S), "the edges trip in the same order")
    claim((trips - pd.Series(TRIPS_S)).abs().max() <= 1e-5, "NetworkDynamics.jl agrees")
    claim(loading < 100, "the static test passes")
    page.heading("A cascade that a static test misses")
    page.say(f"""In the [five-node grid](../../grids/five_node) of Schäfer, Witthaut, Timme and Latora,
        `edge:{OPENED_ROW}` opens at {OPENED_AT_S} s. In the steady state without it, the most loaded edge is
        at {loading:.1f}% of its limit. But the swing overshoots, {len(trips)} more edges trip, and the grid
        ends in {run.islands} islands.""")
    page.table(
        {
            "edge": f"`{edge}`",
            "gridsync (s)": f"{time:.6f}",
            "NetworkDynamics.jl (s)": f"{TRIPS_S[edge]:.5f}",
        }
        for edge, time in trips.items()
    )
    figure = cascade_figure(run, trips, gs.analyze(grid).branch.rating_mw)
    page.show("cascade", figure, "The flow of each edge until it trips")


def compose() -> Page:
    page = Page("Swing dynamics beside outside values")
    page.say("""On two small systems, gridsync's modes, clearing time and trip times match those of other
        programs to one unit in the last digit that is given for them.""")
    describe_nine_bus(page)
    describe_cascade(page)
    page.heading("Limits")
    page.points(
        """The outside values are recorded constants, and the other programs are not run here. Agreement
        shows that the same equations are solved correctly, not that they describe a real grid.""",
        """There are no governors or voltage regulators, and an edge trips the moment it reaches its limit.
        A relay with a delay could ride through the overshoot.""",
    )
    return page
