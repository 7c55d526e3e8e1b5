"""A wind farm of 1 GW in the IEEE 118-bus case: where it fits, and what must be built."""

import copy
import math
import warnings
from typing import Any

import pandapower as pp
import pandapower.networks
import pandas as pd

import gridsync as gs
from reports.page import Page, claim, joined

FARM_MW = 1000.0
REMOTE_BUS = 43
BAND = (0.9, 1.1)
LEAST_MVA = {"138 kV": 200, "345 kV": 800, "trafo": 400}
OHM_PER_KM = {"138 kV": 0.4, "345 kV": 0.3}
COST_PER_KM = {"138 kV": 1.0, "345 kV": 2.0}
TRAFO_COST, BANK_COST, BANK_MVAR = 20.0, 2.0, 20.0


def level(net: Any, table: str, index: int) -> str:
    if table == "trafo":
        return table
    return "345 kV" if net.bus.vn_kv[net.line.from_bus[index]] > 300 else "138 kV"


def branches(net: Any) -> list[tuple[str, int]]:
    return [(table, index) for table in ("line", "trafo") for index in net[table].index]


def rate(net: Any, table: str, index: int, mva: float) -> None:
    if table == "line":
        net.line.loc[index, "max_i_ka"] = mva / math.sqrt(3) / net.bus.vn_kv[net.line.from_bus[index]]
    else:
        own = net.trafo.loc[index]
        # These are per cent of sn_mva, and must keep their values in ohms and siemens.
        ratio = mva / own.sn_mva
        values = [mva, own.vk_percent * ratio, own.vkr_percent * ratio, own.i0_percent / ratio]
        net.trafo.loc[index, ["sn_mva", "vk_percent", "vkr_percent", "i0_percent"]] = values


def rated_net() -> tuple[Any, int]:
    """case118 with ratings and a band, and how many branches have more than the rating of their class."""
    net = pandapower.networks.case118()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = BAND
    for table, index in branches(net):
        rate(net, table, index, LEAST_MVA[level(net, table, index)])
    heavy = gs.screen(net, max_loading=80, flows_only=True).elements.query("kind == 'overload'")
    for row in heavy.itertuples():
        table, index = row.element.split(":")
        needed = LEAST_MVA[level(net, table, int(index))] * row.value / 80
        rate(net, table, int(index), 50 * math.ceil(needed / 50))
    return net, len(heavy)


def candidates(net: Any) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    for table, index in branches(net):
        cost, kind = TRAFO_COST, level(net, table, index)
        if table == "line":
            km = net.line.x_ohm_per_km[index] * net.line.length_km[index] / OHM_PER_KM[kind]
            cost = math.ceil(km * COST_PER_KM[kind])
        rows.append({"kind": "parallel", "element": f"{table}:{index}", "cost": cost, "max_count": 4})
    for bus in net.bus.index.difference([*net.gen.bus, *net.ext_grid.bus]):
        rows.append({"kind": "capacitor", "bus": bus, "q_mvar": BANK_MVAR, "cost": BANK_COST, "max_count": 4})
    return pd.DataFrame(rows)


def with_farm(net: Any, bus: int) -> Any:
    """The generators make room in proportion to their outputs, and the slack takes the rest."""
    net = copy.deepcopy(net)
    net.gen["p_mw"] *= 1 - FARM_MW / net.load.p_mw.sum()
    pp.create_sgen(net, bus, FARM_MW, name="wind farm", controllable=False)
    return net


def built(net: Any, scenario: gs.Scenario) -> Any:
    """The plan, made with pandapower's own means."""
    net = copy.deepcopy(net)
    for values in scenario.add_parallel:
        table, index = values["element"].split(":")
        net[table] = pd.concat([net[table], net[table].loc[[int(index)]]], ignore_index=True)
    for values in scenario.add_shunt:
        pp.create_shunt(net, values["bus"], values["q_mvar"])
    return net


def judged(net: Any) -> dict[str, float]:
    """The extremes of pandapower's power flow with reactive limits, intact and after each outage."""
    rows = []
    for table, index in [("", 0), *branches(net)]:
        if table:
            net[table].loc[index, "in_service"] = False
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            pp.runpp(net, enforce_q_lims=True, numba=False)
        loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        rows.append((loading, net.res_bus.vm_pu.min(), net.res_bus.vm_pu.max()))
        if table:
            net[table].loc[index, "in_service"] = True
    found = pd.DataFrame(rows, columns=["loading", "low", "high"])
    return {
        "cases": len(found),
        "loading": found.loading.max(),
        "low": found.low.min(),
        "high": found.high.max(),
    }


def ends(net: Any, element: str) -> str:
    table, index = element.split(":")
    if table == "bus":
        return f"bus {index}"
    columns = ["from_bus", "to_bus"] if table == "line" else ["hv_bus", "lv_bus"]
    return "`{}` ({}–{})".format(element, *net[table].loc[int(index), columns])


def describe_assumptions(page: Page, net: Any, raised: int) -> None:
    own, before = gs.screen(pandapower.networks.case118()), gs.screen(net)
    claim(list(before.elements.kind) == ["voltage"], "one voltage is all that fails before the farm")
    weak = before.elements.iloc[0]
    page.heading("What is assumed")
    page.points(
        f"""**Ratings.** The case has none, only placeholders. Here a line has {LEAST_MVA["138 kV"]} MVA, or
        {LEAST_MVA["345 kV"]} MVA at 345 kV, and a transformer {LEAST_MVA["trafo"]} MVA. The {raised} branches
        that some outage would load above 80% of that get more, in steps of 50 MVA. So each overload below is
        the farm's doing.""",
        f"""**Voltages.** Under single outages {len(own.elements)} buses leave the case's own band even
        without the farm. The band here is gridsync's default, {BAND[0]} to {BAND[1]} pu. One finding remains,
        which a plan must cure too: {ends(net, weak.element)} falls to {weak.value:.3f} pu without
        {ends(net, weak.outage)}.""",
        """**The farm** gives its full power at unity power factor. The other generators make room in
        proportion to their outputs.""",
        f"""**Costs** are invented, in units of one km of 138 kV line. A line's length is its reactance at
        {OHM_PER_KM["138 kV"]} Ω/km; at 345 kV it is at {OHM_PER_KM["345 kV"]} Ω/km, and a km costs
        {COST_PER_KM["345 kV"]:g}. A transformer costs {TRAFO_COST:g}, and a capacitor bank of {BANK_MVAR:g}
        Mvar {BANK_COST:g}. Each branch may get four more circuits, and each bus without a generator four
        banks.""",
    )


def describe_headroom(page: Page, net: Any, room: Any) -> None:
    table = room.table
    claim(table.headroom_mw.max() < FARM_MW < table.intact_headroom_mw.max(), "it fits only without outages")
    limits = table.limit.value_counts()
    page.heading("Where it fits")
    page.say(f"""With nothing out, {(table.intact_headroom_mw >= FARM_MW).sum()} buses could take the farm.
        Under N-1 none can, and the median bus takes {table.headroom_mw.median():.0f} MW. A rating is the
        limit at {limits["overload"]} buses, and a voltage at {limits["voltage"]}. Below are the best five,
        and bus {REMOTE_BUS} as a weak site.""")
    page.table(
        {
            "bus": row.bus,
            "intact (MW)": f"{row.intact_headroom_mw:,.0f}",
            "N-1 (MW)": f"{row.headroom_mw:,.0f}",
            "stopped by": f"{row.limit} of {ends(net, row.limit_element)}",
            "without": ends(net, row.outage),
        }
        for row in pd.concat([table.head(5), table[table.bus == REMOTE_BUS]]).itertuples()
    )


def describe_plans(page: Page, net: Any, best: int) -> None:
    farms = {bus: with_farm(net, bus) for bus in (best, REMOTE_BUS)}
    plans: dict[int, Any] = {
        bus: gs.reinforce(farm, n_1=True, candidates=candidates(net), max_plans=0)
        for bus, farm in farms.items()
    }
    claim(all(plan.reached for plan in plans.values()), "both sites can be made N-1 secure")
    near, far = plans.values()
    page.heading("What must be built")
    page.say(
        f"At bus {best}, `reinforce --n-1` needs {len(near.plan)} new elements, at a cost of {near.cost:g}."
    )
    page.show("plan", gs.plot_reinforcement(near), f"The plan for bus {best}, and why each part is needed")
    unbuilt = gs.analyze(farms[REMOTE_BUS])
    claim(unbuilt.security == "collapse", f"the farm leaves no AC state at bus {REMOTE_BUS}")
    circuits = far.plan[far.plan.kind == "parallel"].element.value_counts(sort=False)
    added = joined(f"{count} beside {ends(net, element)}" for element, count in circuits.items())
    page.say(f"""At bus {REMOTE_BUS} the farm leaves no AC state, even with nothing out. The plan costs
        {far.cost:g}, or {far.cost / near.cost:.1f} times as much. It has
        {(far.plan.kind == "capacitor").sum()} capacitor banks and {circuits.sum()} circuits: {added}.""")
    page.heading("pandapower's verdict")
    page.say("""Each plan is built in the pandapower net, and `runpp` solves it with reactive limits: intact,
        and without each branch, the new ones too. Both are N-1 secure. gridsync's own figures are in
        brackets.""")
    rows = []
    for bus, plan in plans.items():
        found, ours = judged(built(farms[bus], plan.scenario)), plan.screen.table.iloc[0]
        is_secure = found["loading"] <= 100 and BAND[0] <= found["low"] and found["high"] <= BAND[1]
        claim(is_secure, f"pandapower confirms the plan for bus {bus}")
        rows.append(
            {
                "farm at bus": bus,
                "cases": found["cases"],
                "highest loading (%)": f"{found['loading']:.2f} ({ours.max_loading_percent:.2f})",
                "lowest voltage (pu)": f"{found['low']:.4f} ({ours.min_vm_pu:.4f})",
                "highest voltage (pu)": f"{found['high']:.4f}",
                "least AC margin": f"({plan.ac_margin:.1%})",
            }
        )
    page.table(rows)
    page.heading("Limits")
    page.points(
        """The plans are good ones, and not proven the cheapest: there are too many cheaper ones to try. They
        leave next to no room at some limit.""",
        """There is one operating point, at full wind. With no wind the banks would raise the voltages, and
        `--points` would plan for both.""",
        f"""{near.screen.table.cut_off_outages.iloc[0]} outages cut off load, as they do without the farm. The
        loss of a generator, or of the farm, is not screened.""",
    )


def compose() -> Page:
    net, raised = rated_net()
    room = gs.headroom(net, balance="generators")
    page = Page("A wind farm of 1 GW in case118")
    page.say("""Where can the IEEE 118-bus case take 1,000 MW of wind, what stops it, and what must be built
        for N-1 security? Buses and branches go by pandapower's indices, which count from 0.""")
    describe_assumptions(page, net, raised)
    describe_headroom(page, net, room)
    describe_plans(page, net, room.table.bus.iloc[0])
    return page
