"""Checks that the tests of pandapower nets and of MATPOWER cases share."""

import warnings

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve


def incidence(grid):
    edges = np.arange(grid.n_edges)
    signs = np.repeat([1.0, -1.0], grid.n_edges)
    shape = grid.n_edges, grid.n_nodes
    return coo_array((signs, (np.r_[edges, edges], np.r_[grid.tail, grid.head])), shape=shape).tocsc()


def islands(grid):
    return connected_components(incidence(grid).T @ incidence(grid), directed=False)[1]


def linear_flows(grid):
    """The MW on each edge when sin δ is replaced by δ."""
    free = np.setdiff1d(np.arange(grid.n_nodes), np.unique(islands(grid), return_index=True)[1])
    matrix = incidence(grid)[:, free]
    laplacian = matrix.T @ diags_array(grid.w) @ matrix
    angle = spsolve(laplacian.tocsc(), grid.p[free] + matrix.T @ (grid.w * grid.shift))
    return grid.w * (matrix @ angle - grid.shift)


def reported_flows(grid, net):
    """The MW that pandapower reports at the tail of each edge; NaN where that is no bus of the user's."""
    columns = {"trafo": "p_hv_mw", "trafo3w": "p_hv_mw", "xward": None}
    flows = np.full(grid.n_edges, np.nan)
    for edge, element in enumerate(grid.branches.element):
        table, index = element.split(":")
        column = columns.get(table, "p_from_mw")
        if column and grid.branches.from_bus[edge] is not None:
            flows[edge] = net[f"res_{table}"].at[int(index), column]
    return flows


def end_powers(grid):
    """The MVA that enter each edge at its tail and at its head, in the AC solution."""
    ac = grid.ac
    tail, head = ac.voltage[grid.tail], ac.voltage[grid.head]
    ff, ft, tf, tt = ac.admittance.T
    return ac.base_mva * np.array(
        [tail * np.conj(ff * tail + ft * head), head * np.conj(tf * tail + tt * head)]
    )


def beyond_units(grid):
    """The MVA that enter the network at each node, less what its units inject."""
    ac, units = grid.ac, grid.units
    total = ac.base_mva * np.abs(ac.voltage) ** 2 * np.conj(ac.shunt)
    np.add.at(total, np.r_[grid.tail, grid.head], end_powers(grid).ravel())
    np.subtract.at(total, units.node[units.node >= 0], (units.p_mw + 1j * ac.q_mvar)[units.node >= 0])
    return total


def warning_with(grid, *words):
    """Whether one warning has all these words."""
    return any(all(word in warning for word in words) for warning in grid.warnings)


def run_pypower(case, power_flow):
    """PYPOWER's solved case, or None. It knows no DC lines, so each end is a demand and a held voltage."""
    from pypower.api import ppoption, runpf

    bus, gen, branch = (
        np.pad(matrix, ((0, 0), (0, max(width - matrix.shape[1], 0))))
        for matrix, width in ((case.bus, 13), (case.gen, 21), (case.branch, 13))
    )
    for start, end, status, *_, at_start, at_end in case.dcline[:, :9]:
        for number, vm in ((start, at_start), (end, at_end)) if status else ():
            bus[(bus[:, 0] == number) & (bus[:, 1] == 1), 1] = 2
            gen = np.vstack([gen, np.pad([number, 0, 0, 999, -999, vm, 100, 1], (0, gen.shape[1] - 8))])
            gen[gen[:, 0] == number, 5] = vm
    for start, end, status, sent, *_, fixed_loss, loss_share in case.dcline[:, :17]:
        bus[bus[:, 0] == start, 2] += status * sent
        bus[bus[:, 0] == end, 2] -= status * (sent - fixed_loss - loss_share * sent)
    data = {"version": "2", "baseMVA": case.base_mva, "bus": bus, "gen": gen, "branch": branch}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Rounding keeps a case with very short branches from the finer tolerance.
        for tolerance in (1e-9, 1e-6):
            options = ppoption(VERBOSE=0, OUT_ALL=0, PF_DC=power_flow == "dc", PF_TOL=tolerance, PF_MAX_IT=20)
            solved, success = runpf(data, options)
            if success:
                return solved
    return None


def pypower_dc_gap(grid):
    """The largest difference from PYPOWER's DC flows, in MW."""
    rows = [int(element.partition(":")[2]) - 1 for element in grid.branches.element]
    return np.abs(linear_flows(grid) - run_pypower(grid.source, "dc")["branch"][rows, 13]).max()


def pypower_ac_gap(grid):
    """The largest difference from PYPOWER's complex voltages, in pu; None if it finds none."""
    solved = run_pypower(grid.source, "ac")
    if solved is None or grid.ac is None:
        return solved and np.inf
    voltage, node = solved["bus"][:, 7] * np.exp(1j * np.deg2rad(solved["bus"][:, 8])), grid.buses.node
    return np.abs(grid.ac.voltage[node] - voltage)[node >= 0].max()
