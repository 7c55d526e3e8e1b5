"""The checks of an analysis that need the grid: its tables, its element names, and options that clash."""

from collections.abc import Callable
from typing import Any

from gridsync.io.pandapower.profiles import profile_points
from gridsync.io.tables.points import read_points
from gridsync.model.grid import Grid
from gridsync.studies.dynamics import basin, cct, modes, simulate
from gridsync.studies.dynamics.swing_model import machine_data, swing_model
from gridsync.studies.oscillators import states, sweep
from gridsync.studies.planning import reinforce, whatif
from gridsync.studies.planning.outage_cases import choose
from gridsync.studies.planning.outages import swing_options
from gridsync.sync.ac_limit import check_ac_limit

_CHECKS: dict[str, Callable[..., object]] = {
    "sweep": sweep.check_sweep,
    "states": states.check_states,
    "modes": modes.check_modes,
    "simulate": simulate.check_simulate,
    "cct": cct.check_cct,
    "basin": basin.check_basin,
}


def rehearse(command: str, grid: Grid, given: dict[str, Any]) -> None:
    """Raise what the command would raise about its input. `given` holds all its arguments, defaults too."""
    match command:
        case "analyze" if given["ac_limit"]:
            check_ac_limit(grid)
        case "rank":
            points = profile_points(grid) if given["points"] is None else given["points"]
            read_points(points, grid, given["table_format"])
        case "outages":
            _outages(grid, given)
        case "whatif":
            whatif.checked_scenarios(grid, given["scenarios"])
        case "reinforce":
            reinforce.check_target(grid, given["target_margin"], given["redispatch"])
        case "machines":
            machine_data(grid, given["machines"], given["table_format"])
        case _ if command in _CHECKS:
            _CHECKS[command](grid, **given)


def _outages(grid: Grid, given: dict[str, Any]) -> None:
    choose(grid, given["elements"], **{key: given[key] for key in ("generators", "pairs", "table_format")})
    swing_options(**given)
    if given["dynamic"]:
        names = ("machines", "table_format", "dynamics", "inertia", "damping", "coupling", "f_hz")
        swing_model(grid, **{name: given[name] for name in names})
