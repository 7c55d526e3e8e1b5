"""Analyse every network that comes with pandapower, with ac and with dc.

    python benchmarks/all_networks.py [NAME ...]

Each is also held against pandapower's own power flows. The exit status is 1 if one fails or disagrees.
"""

import sys
from pathlib import Path

import numpy as np
import pandapower as pp

sys.path.insert(0, str(Path(__file__).parent.parent))

import gridsync as gs
from gridsync.io.pandapower.builtin import builtin_net, case_names
from gridsync.io.pandapower.quiet import quiet
from tests.electrical import linear_flows, reported_flows

MOST = 1e-6  # pu of voltage, or MW of flow


def gap(net: pp.pandapowerNet, grid: gs.Grid) -> float:
    """The largest difference from pandapower: of the voltages with ac, of the linearised flows with dc."""
    if grid.ac is not None:
        pp.runpp(net, numba=False, max_iteration=30)
        voltage = net.res_bus.vm_pu * np.exp(1j * np.deg2rad(net.res_bus.va_degree))
        return np.abs(grid.ac.voltage[grid.buses.node] - voltage)[grid.buses.node >= 0].max()
    # pandapower's DC power flow drops asymmetric loads, so it gets them as ordinary ones.
    for load in net.asymmetric_load.query("in_service").itertuples():
        pp.create_load(net, load.bus, load.p_a_mw + load.p_b_mw + load.p_c_mw, scaling=load.scaling)
    net.asymmetric_load["in_service"] = False
    pp.rundcpp(net)
    return np.nanmax(np.abs(linear_flows(grid) - reported_flows(grid, net)))


def main(names: list[str]) -> int:
    faults = 0
    print(f"{'network':45}{'model':>6}{'nodes':>7}{'k_c2':>11}{'gap':>8}")
    for name in names:
        net = builtin_net(name)
        for power_flow in ("ac", "dc"):
            try:
                grid = gs.from_pandapower(net, power_flow=power_flow, name=name)
                k_c2 = gs.analyze(grid).k_c2
            except gs.GridsyncError as error:
                faults += 1
                print(f"{name:45}{power_flow:>6}  {error}")
                continue
            with quiet():
                difference = gap(net, grid)
            faults += not difference < MOST
            row = f"{name:45}{power_flow:>6}{grid.n_nodes:7}{k_c2:11.7f}{difference:8.0e}"
            print(row, *grid.warnings, sep="  ", flush=True)
    print(f"{len(names)} networks, {faults} faults")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or case_names()))
