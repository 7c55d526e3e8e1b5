"""The results that a net holds, as a check on our power flow."""

from typing import Any

import numpy as np
import pandas as pd

from gridsync.io.stored import compared
from gridsync.model.grid import Grid

# The results that repeat a value of the data, and so show whether those were edited since.
_ECHOES = {
    "load": ["p_mw", "q_mvar"],
    "sgen": ["p_mw", "q_mvar"],
    "storage": ["p_mw", "q_mvar"],
    "gen": ["p_mw"],
}
RESULT_TABLES = ("res_bus", *(f"res_{table}" for table in _ECHOES))


def with_results_checked(grid: Grid, net: Any) -> Grid:
    """Editing a solved net is everyday work, so results that are seen to be older are passed over."""
    results = net.get("res_bus")
    if grid.ac is None or not isinstance(results, pd.DataFrame) or results.empty:
        return grid
    try:
        if not all(_is_current(grid, net, table) for table in _ECHOES):
            return grid
        vm, va = results.loc[net["bus"].index, ["vm_pu", "va_degree"]].to_numpy(float).T
    except (AttributeError, KeyError, TypeError, ValueError):
        return grid  # results are no input, so they may lack rows or hold anything
    return compared(grid, vm, va) if len(vm) == len(grid.buses.id) and _has_shifts(grid, va) else grid


def _has_shifts(grid: Grid, va_degree: np.ndarray) -> bool:
    """Without `calculate_voltage_angles`, pandapower leaves out the vector groups of transformers."""
    links = grid.circuit.links
    va = np.deg2rad(np.r_[va_degree, np.full(len(grid.circuit.terminal_name) - len(va_degree), np.nan)])
    across, turns = np.exp(1j * (va[links.tail] - va[links.head])), np.cos(links.shift) < np.cos(np.pi / 7)
    is_unturned = np.abs(across - 1) < np.abs(across - np.exp(1j * links.shift))
    return not (turns & links.in_service & is_unturned).any()


def _is_current(grid: Grid, net: Any, table: str) -> bool:
    data, columns = net[table], _ECHOES[table]
    if data.empty:
        return True
    given = data[columns].to_numpy(float) * (data.scaling * data.in_service).to_numpy(float)[:, None]
    found = net[f"res_{table}"].loc[data.index, columns].to_numpy(float)
    units = [grid.unit_of(f"{table}:{index}", table) for index in data.index]
    is_set = (grid.units.node[units] >= 0) & ~grid.units.is_slack[units] | ~data.in_service.to_numpy(bool)
    return np.allclose(given[is_set], np.nan_to_num(found[is_set]), rtol=1e-6, atol=1e-9)
