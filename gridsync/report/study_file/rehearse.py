"""The checks of an analysis that need the grid: its tables, its element names, and options that clash."""

import inspect
from typing import Any

from gridsync.errors import InputError, import_extra
from gridsync.grid import Grid
from gridsync.io.points import read_points
from gridsync.io.profiles import profile_points
from gridsync.studies import basin, cct, disturbances, reinforce, simulate, sweep, whatif
from gridsync.studies.outage_cases import choose
from gridsync.studies.swing_model import machine_data, swing_model


def rehearse(command: str, grid: Grid, given: dict[str, Any]) -> None:
    """Raise what the command would raise about its input. `given` holds all its arguments, defaults too."""
    match command:
        case "analyze" if given["ac_limit"]:
            import_extra("lightsim2grid", extra="ac", purpose="ac_limit")
            if grid.circuit is None:
                raise InputError('ac_limit needs an AC power flow. Use a grid with power_flow = "ac".')
        case "rank":
            points = profile_points(grid) if given["points"] is None else given["points"]
            read_points(points, grid, given["table_format"])
        case "outages":
            _outages(grid, given)
        case "whatif":
            whatif.checked_scenarios(grid, given["scenarios"])
        case "reinforce":
            reinforce.check_target(grid, given["target_margin"], given["redispatch"])
        case "sweep" if given["couplings"] is not None:
            sweep.given_couplings(given["couplings"])
        case "machines":
            machine_data(grid, given["machines"], given["table_format"])
        case "modes":
            _model(grid, given)
        case "simulate":
            _events(grid, given)
        case "cct":
            _model(grid, given | {"dynamics": "classical"})
            cct._cases(grid, given["fault_bus"], given["open"])
            if (given["max_clearing"] or 0) >= given["horizon"]:
                raise InputError(
                    f"max_clearing must be less than the horizon, which is {given['horizon']:g} s."
                )
        case "basin":
            from gridsync.dynamics.basin import can_be_displaced

            basin._choose(grid, can_be_displaced(_model(grid, given)), given["buses"])


def _model(grid: Grid, given: dict[str, Any]) -> Any:
    known = inspect.signature(swing_model).parameters
    return swing_model(grid, **{key: value for key, value in given.items() if key in known}).model


def _outages(grid: Grid, given: dict[str, Any]) -> None:
    choose(grid, given["elements"], **{key: given[key] for key in ("generators", "pairs", "table_format")})
    swing = [key for key in ("horizon", "machines", "inertia", "damping", "f_hz") if given[key] is not None]
    if given["dynamic"]:
        _model(grid, given)
    elif swing or given["trip_overloads"] or given["dynamics"] != "network":
        raise InputError(
            "the keys of the swing model have no effect on a static screening. Add dynamic = true."
        )


def _events(grid: Grid, given: dict[str, Any]) -> None:
    requests = [
        request
        for option in ("open", "close", "step", "fault")
        for request in simulate.read_requests(option, given[option], given["until"])
    ]
    reactance, trips = given["fault_reactance"], given["trip_overloads"]
    model = disturbances.schedule(_model(grid, given), requests, reactance, trips=trips)[0]
    simulate.watched_names(model.grid, simulate.oscillator_names(model), given["watch"])
