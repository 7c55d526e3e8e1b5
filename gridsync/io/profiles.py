"""SimBench profiles and pandapower time series as a table of operating points."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from gridsync.errors import InputError, import_extra
from gridsync.grid import Grid
from gridsync.io.pandapower_model.quiet import quiet

_TABLES = ("load", "gen", "sgen", "storage")


def profile_points(source: Any) -> pd.DataFrame:
    """The operating points in time series of `p_mw`, for `rank`.

    `source` is a pandapower net or its Grid, with SimBench profiles or with ConstControl controllers.
    Or it maps "load", ("load", "p_mw") or "load.p_mw" to a DataFrame with a column for each index.
    Series of anything but active power are left out.
    """
    net = source.source if isinstance(source, Grid) else source
    if not isinstance(net, Mapping):
        raise InputError("There are no profiles here. Give a table of operating points.")
    if "bus" not in net:
        return _joined(list(net.items()))
    if net.get("profiles"):
        return _simbench(net)
    return _joined(_controlled(net))


def _simbench(net: Any) -> pd.DataFrame:
    simbench = import_extra("simbench", extra="simbench", purpose="Reading SimBench profiles")
    with quiet():
        series = [
            (table, simbench.get_absolute_profiles_from_relative_profiles(net, table, "p_mw"))
            for table in _TABLES
            if len(net[table])
        ]
    times = pd.to_datetime(net.profiles["load"]["time"], format="%d.%m.%Y %H:%M")
    return _joined(series).set_axis(pd.DatetimeIndex(times, name="time"))


def _controlled(net: Any) -> list[tuple[Any, Any]]:
    series = []
    controllers = net["controller"]
    for control in controllers.object[controllers.in_service.astype(bool)]:
        data = getattr(control, "data_source", None)
        if getattr(control, "variable", None) != "p_mw" or data is None:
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
        series.append((control.element, control.scale_factor * data.df[names].set_axis(indices, axis=1)))
    return series


def _joined(series: list[tuple[Any, Any]]) -> pd.DataFrame:
    frames = []
    for key, frame in series:
        table, *variable = key if isinstance(key, tuple) else str(key).split(".")
        if variable not in ([], ["p_mw"]):
            continue
        if table not in _TABLES or not isinstance(frame, pd.DataFrame):
            raise InputError(
                f"The time series {key!r} cannot be used. Give a DataFrame for {', '.join(_TABLES)}."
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
