"""SimBench profiles and pandapower time series as a table of operating points."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from gridsync.base.errors import InputError, import_extra
from gridsync.io.pandapower.quiet import quiet
from gridsync.model.grid import Grid

_TABLES = ("load", "gen", "sgen", "storage")
_SET_POWER = ("p_mw", "scaling", "in_service")
_Series = list[tuple[Any, Any]]


def profile_points(source: Any) -> pd.DataFrame:
    """The operating points in time series of `p_mw`, for `rank`.

    `source` is a pandapower net or its Grid, with SimBench profiles or with ConstControl controllers.
    Or it maps "load", ("load", "p_mw") or "load.p_mw" to a DataFrame with a column for each index.
    A net's controllers may also set `scaling`. Series that leave the active power alone are left out.
    """
    net = source.source if isinstance(source, Grid) else source
    if not isinstance(net, Mapping):
        raise InputError("There are no profiles here. Give a table of operating points.")
    if "controller" not in net:
        return _joined(list(net.items()))
    if net.get("profiles"):
        return _simbench(net)
    return _controlled_points(net)


def _simbench(net: Any) -> pd.DataFrame:
    simbench = import_extra("simbench", extra="simbench", purpose="Reading SimBench profiles")
    with quiet():
        series = [
            (table, simbench.get_absolute_profiles_from_relative_profiles(net, table, "p_mw"))
            for table in _TABLES
            if len(net[table])
        ]
    if net.ext_grid.in_service.sum() > 1:
        series.append(("ext_grid", _slack_outputs(net, series)))
    times = pd.to_datetime(net.profiles["load"]["time"], format="%d.%m.%Y %H:%M")
    frames = [frame.add_prefix(f"{table}:") for table, frame in series]
    return pd.concat(frames, axis=1).set_axis(pd.DatetimeIndex(times, name="time"))


def _slack_outputs(net: Any, series: _Series) -> pd.DataFrame:
    """Several slacks share what the profiles leave open, by their capacity.

    The stored case is no hour of the year, so the split that its power flow gave them must not be held.
    """
    demand = sum(
        frame @ (net[table].scaling * net[table].in_service) * (1 if table in ("load", "storage") else -1)
        for table, frame in series
    )
    slacks = net.ext_grid[net.ext_grid.in_service]
    capacity = slacks.reindex(columns=["max_p_mw"]).max_p_mw.astype(float)
    weight = capacity if (capacity > 0).all() else pd.Series(1.0, slacks.index)
    return pd.DataFrame({index: share * demand for index, share in (weight / weight.sum()).items()})


def _controlled(net: Any) -> tuple[_Series, _Series]:
    """The controllers' series of power, and those of scaling."""
    series: _Series = []
    factors: _Series = []
    controllers = net["controller"]
    for control in controllers.object[controllers.in_service.astype(bool)]:
        data = getattr(control, "data_source", None)
        variable = getattr(control, "variable", None)
        if variable not in _SET_POWER or data is None:
            continue
        if not hasattr(data, "df"):
            raise InputError(
                f"controller:{control.index} has no DFData. Give its values as a table of points."
            )
        indices, names = (
            pd.Series(value).tolist() for value in (control.element_index, control.profile_name)
        )
        names *= len(indices) if len(names) == 1 else 1
        if len(names) != len(indices) or not set(names) <= set(data.df.columns):
            raise InputError(
                f"controller:{control.index}: its data lack a profile for each element. Add them."
            )
        frame = control.scale_factor * data.df[names].set_axis(indices, axis=1)
        if variable == "scaling" and control.element in _TABLES:
            factors.append((control.element, frame))
        else:
            series.append(((control.element, variable), frame))
    return series, factors


def _controlled_points(net: Any) -> pd.DataFrame:
    """A unit's own `scaling` applies to a point, so a series of it goes in as a factor on `p_mw`."""
    series, factors = _controlled(net)
    if not factors:
        return _joined(series)
    scaling = _joined(factors)
    own = pd.concat([net[table][["p_mw", "scaling"]].add_prefix(f"{table}:", axis=0) for table in _TABLES])
    own = own.reindex(scaling.columns).astype(float)
    if (unusable := ~(own.scaling.abs() > 0)).any():
        raise InputError(
            f"{unusable.idxmax()} has a time series of scaling, but is not in the net or has a scaling of 0 "
            "there. Set its scaling to 1."
        )
    points = _joined(series) if series else scaling.iloc[:, :0]
    if not points.index.equals(scaling.index):
        raise InputError("The time series of scaling have other time steps than those of p_mw. Align them.")
    scaled = {
        element: points.get(element, own.p_mw.iloc[at]) * scaling.iloc[:, at] / own.scaling.iloc[at]
        for at, element in enumerate(scaling.columns)
    }
    return pd.concat([points.drop(columns=list(scaled), errors="ignore"), pd.DataFrame(scaled)], axis=1)


def _joined(series: _Series) -> pd.DataFrame:
    frames: list[pd.DataFrame] = []
    for key, frame in series:
        table, *variable = key if isinstance(key, tuple) else str(key).split(".")
        if variable and variable[0] not in _SET_POWER:
            continue
        if table not in _TABLES or variable not in ([], ["p_mw"]) or not isinstance(frame, pd.DataFrame):
            raise InputError(
                f"The time series {key!r} cannot be used. Give DataFrames of p_mw for {', '.join(_TABLES)}."
            )
        if frame.shape[1]:
            if frames and not frame.index.equals(frames[0].index):
                raise InputError(f"The time series {key!r} has other time steps than the first. Align them.")
            frames.append(frame.add_prefix(f"{table}:"))
    if not frames:
        raise InputError(
            "There are no SimBench profiles or time series of p_mw. Give a table of operating points."
        )
    return pd.concat(frames, axis=1)
