"""The tables of an operating state, under the user's own indices and names."""

import math
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base.arrays import Bools, Floats, Ints
from gridsync.base.errors import SolverError
from gridsync.model.grid import Grid
from gridsync.runner import Row
from gridsync.studies.planning.limits import Limits
from gridsync.sync.bottleneck import NEAR, at_limit
from gridsync.sync.network import Solution, solve, wrapped

_CURVE_POINTS = 24


def at_buses(grid: Grid, values: Floats | Ints | Bools, missing: object = math.nan) -> np.ndarray:
    """Node values for the user's buses, with `missing` at those that are left out."""
    return np.where(grid.buses.node >= 0, values[grid.buses.node], missing)  # type: ignore[call-overload]


def bus_index(grid: Grid) -> pd.Index:
    return pd.Index(list(grid.buses.id), name="bus", tupleize_cols=False)


def bus_injections(grid: Grid) -> Floats:
    """Each bus keeps its own units' power. What else its node injects goes to the node's first bus."""
    buses, units = grid.buses, grid.units
    running = units.node >= 0
    own = np.zeros(len(buses.id))
    np.add.at(own, bus_index(grid).get_indexer(units.bus[running]), units.p_mw[running])
    nodes, first = np.unique(buses.node, return_index=True)
    rest = grid.p - np.bincount(units.node[running], units.p_mw[running], grid.n_nodes)
    own[first] += rest[nodes]
    return np.where(buses.node >= 0, own, np.nan)


def bus_table(solution: Solution, coupling: float, separates: Bools) -> pd.DataFrame:
    grid, island = solution.network.grid, solution.network.forest.island
    theta = solution.theta(coupling) if solution.is_stable(coupling) else np.full(grid.n_nodes, np.nan)
    zero = np.zeros(island.max() + 1)
    for node in grid.units.node[grid.units.is_slack & (grid.units.node >= 0)][::-1]:
        zero[island[node]] = theta[node]
    voltage = np.ones(grid.n_nodes) if grid.ac is None else np.abs(grid.ac.voltage)
    columns = {
        "name": grid.buses.name,
        "island": pd.array(at_buses(grid, island), dtype="Int64"),
        "p_mw": bus_injections(grid),
        "vm_pu": at_buses(grid, voltage),
        "va_degree": at_buses(grid, np.degrees(wrapped(theta - zero[island]))),
        "separates": at_buses(grid, separates, False),
    }
    return pd.DataFrame(columns, index=bus_index(grid))


def branch_table(solution: Solution, coupling: float, separates: Bools) -> pd.DataFrame:
    """One row for each edge in the Grid's order, and then the branches that couple nothing."""
    grid, missing = solution.network.grid, np.full(solution.network.grid.n_edges, np.nan)
    branches = grid.branches
    delta = solution.delta(coupling) if solution.is_stable(coupling) else missing
    flow = coupling * grid.w * np.sin(delta)
    edges = {
        "element": branches.element,
        "winding": branches.winding,
        "name": branches.name,
        "from_bus": branches.from_bus,
        "to_bus": branches.to_bus,
        "status": np.full(grid.n_edges, "in service", dtype=object),
        "coupling_mw": grid.w,
        "angle_degree": np.degrees(delta),
        "flow_mw": flow,
        "rating_mw": branches.rating_mw,
        "loading_percent": 100 * np.abs(flow) / branches.rating_mw,
        "block_k_c2": solution.limits.k[solution.network.forest.block],
        "limit_angle_degree": np.degrees(at_limit(solution)[0]) if solution.critical_block >= 0 else missing,
        "in_cut": separates[grid.tail] != separates[grid.head],
    }
    idle = [vars(branch) | {"winding": "", "status": branch.reason, "in_cut": False} for branch in grid.idle]
    columns = {
        column: np.concatenate([values, np.fromiter((row.get(column, np.nan) for row in idle), values.dtype)])
        for column, values in edges.items()
    }
    return pd.DataFrame(columns).set_index("element")


def add_ac_columns(bus: pd.DataFrame, branch: pd.DataFrame, limits: Limits, troubles: list[str]) -> None:
    """The AC state under the study's rules, and the derivatives of its limit. `troubles` gets what failed."""
    case, flow = limits.case, limits.outcome.flow if limits.outcome else None
    node = case.site.frame.topology.node[: len(bus)]
    at_bus = {
        name: np.full(len(bus), math.nan) for name in ("ac_vm_pu", "ac_va_degree", "ac_per_mw", "ac_per_mvar")
    }
    at_edge = {name: np.full(len(branch), math.nan) for name in ("ac_loading_percent", "ac_elasticity")}
    edges, live = slice(len(case.site.frame.rows)), node >= 0
    if flow:
        voltage = (flow.voltage[node] * case.site.frame.topology.ratio[: len(bus)])[live]
        at_bus["ac_vm_pu"][live], at_bus["ac_va_degree"][live] = np.abs(voltage), np.angle(voltage, deg=True)
        at_edge["ac_loading_percent"][edges] = case.site.monitor.loading(case.mesh, flow.voltage)
    try:
        if found := limits.sensitivity:
            at_bus["ac_per_mw"][live], at_bus["ac_per_mvar"][live] = (
                found.per_mw[node[live]],
                found.per_mvar[node[live]],
            )
            at_edge["ac_elasticity"][edges] = found.elasticity
    except SolverError as error:
        troubles.append(str(error))
    for table, columns in ((bus, at_bus), (branch, at_edge)):
        for name, values in columns.items():
            table[name] = values


def limit_table(
    limits: Limits, row: Row, loadability: float, critical_branch: str | None, troubles: list[str]
) -> pd.DataFrame:
    """The limits in the order in which a growing load meets them. One that is `passed` has no loadability."""
    found: list[tuple[str, float, Any]] = []
    try:
        found += limits.reached()
    except SolverError as error:
        troubles.append(f"The first rating and voltage band that a growing load meets are not known. {error}")
    if row["ac_limit_kind"]:
        bus = row["weakest_bus"]
        found.append(("collapse", row["ac_loadability"], None if bus is None else f"bus:{bus}"))
    if critical_branch and row["security"] != "collapse":
        found.append(("synchrony", loadability, critical_branch))
    table = pd.DataFrame(found, columns=["limit", "loadability", "element"]).astype({"loadability": float})
    load = math.nan if limits.case.circuit.kind == "graph" else limits.case.dispatch.load_mw
    table["reserve_mw"], table["passed"] = (table.loadability - 1) * load, ~(table.loadability >= 1)
    # Where every voltage is held, the two last are one limit, and the AC one names it.
    order = table.loadability.fillna(0) * np.where(table.limit == "synchrony", 1 + 1e-6, 1)
    return table.iloc[np.argsort(order.to_numpy(), kind="stable")].reset_index(drop=True)


def bottleneck_table(solution: Solution, coupling: float) -> pd.DataFrame:
    """The loaded blocks, weakest first."""
    laplacian, limits = solution.network.laplacian, solution.limits
    branches = np.diff(laplacian.edge_start)
    table = pd.DataFrame(
        {
            "critical_branch": solution.network.grid.branches.element[limits.critical_edge],
            "kind": np.where(branches == 1, "bridge", "mesh").astype(object),
            "k_c2": limits.k,
            "margin": 1 - limits.k / coupling,
            "nodes": np.diff(laplacian.node_start) + 1,
            "branches": branches,
        }
    )
    later = np.arange(len(table)) != solution.critical_block
    table = table.iloc[np.lexsort((limits.critical_edge, -limits.k, later))]
    return table[(table.k_c2 > 0) & solution.network.can_lock].reset_index(drop=True)


def island_table(solution: Solution, coupling: float) -> pd.DataFrame:
    """Each island by itself. One that is stable has an r_uni even if another is not."""
    network, limits = solution.network, solution.limits
    grid, forest = network.grid, network.forest
    k_c2, critical = np.zeros(forest.islands), np.full(forest.islands, None)
    for block in np.lexsort((-limits.critical_edge, limits.k)):
        if limits.k[block] > 0:
            island = forest.island[forest.root[block]]
            k_c2[island], critical[island] = (
                limits.k[block],
                grid.branches.element[limits.critical_edge[block]],
            )
    if not network.can_lock:
        k_c2[forest.island[grid.tail[grid.w < 0]]] = np.nan
    holds = NEAR * k_c2 < coupling
    of_edge = forest.island[grid.tail]
    if not solution.is_stable(coupling):
        solution = solve(network, solution.p * holds[forest.island], [coupling])
    cos = np.cos(solution.delta(coupling)) if solution.is_stable(coupling) else np.full(grid.n_edges, np.nan)
    total = np.bincount(of_edge, grid.w, forest.islands)
    r_uni = np.bincount(of_edge, grid.w * cos, forest.islands) / np.where(holds & (total != 0), total, np.nan)
    columns = {
        "buses": np.bincount(forest.island[grid.buses.node[grid.buses.node >= 0]], minlength=forest.islands),
        "k_c2": k_c2,
        "margin": 1 - k_c2 / coupling,
        "r_uni": r_uni,
        "critical_branch": critical,
    }
    return pd.DataFrame(columns).rename_axis("island")


def curve_table(solution: Solution, coupling: float) -> pd.DataFrame:
    """r_uni and lambda_2 from above the operating point down to k_c2, closely spaced where they turn."""
    network, k_c2 = solution.network, solution.k_c2
    columns = ["coupling", "r_uni", "lambda_2"]
    if solution.critical_block < 0:
        return pd.DataFrame(columns=columns, dtype=float)
    top = 1.2 * max(coupling, 2 * k_c2)
    spaced = k_c2 * (top / k_c2) ** (np.linspace(0, 1, _CURVE_POINTS)[1:] ** 2)
    couplings = sorted({*spaced, *([coupling] if coupling > NEAR * k_c2 else [])}, reverse=True)
    along = solve(network, solution.p, couplings)
    rows = [(k, measures.r_uni, measures.lambda_2) for k in couplings for measures in [along.measures(k)]]
    delta, goes_soft = at_limit(solution)
    rows.append((k_c2, network.w @ np.cos(delta) / network.w.sum(), 0.0 if goes_soft else math.nan))
    return pd.DataFrame(rows, columns=columns)
