"""SimBench profiles and pandapower time series as a table of operating points."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from gridsync.base.errors import InputError, import_extra
from gridsync.io.files import damaged
from gridsync.io.load import load
from gridsync.io.pandapower.quiet import quiet
from gridsync.io.pandapower.saved.series import KEY
from gridsync.io.pypsa.read import Snapshots
from gridsync.io.pypsa.tables import is_pypsa_network
from gridsync.model.grid import Grid

_TABLES = ("load", "gen", "sgen", "storage")
_PHASED = ("asymmetric_load", "asymmetric_sgen")
_PHASE = re.compile(r"p_[abc]_mw|q_[abc]_mvar")
_Series = list[tuple[Any, Any]]  # a table or a (table, variable), with a column for each index


def profile_points(source: Any) -> pd.DataFrame:
    """The operating points in time series of `p_mw`, `q_mvar` and `in_service`, for `rank`.

    `source` is a pandapower net, or anything that `load` makes one of, with SimBench profiles or with
    ConstControl controllers, which may also set `scaling`. Or it maps "load", ("load", "p_mw") or
    "load.p_mw" to a DataFrame with a column for each index. A PyPSA network gives its snapshots.
    A Grid under dc gives no reactive power.

    The columns are `load:3`, `q_mvar.load:3` and `in_service.load:3`, so that those which start with
    `load:` are all in MW.
    """
    return series_points(source, not isinstance(source, Grid) or source.circuit.power_flow == "ac")


def series_points(source: Any, reactive: bool) -> pd.DataFrame:
    if isinstance(source, str | os.PathLike) or is_pypsa_network(source):
        source = load(source, power_flow="dc")
    net = source.source if isinstance(source, Grid) else source
    if isinstance(net, Snapshots):
        return net.points(reactive)
    if not isinstance(net, Mapping):
        raise InputError("There are no profiles here. Give a table of operating points.")
    if "controller" not in net:
        return _joined(list(net.items()), reactive)
    if (saved := net.get(KEY)) is None:
        return _own_points(net, reactive)
    with damaged(saved.place, "time series"):
        return _own_points(saved.restored(net), reactive)


def _own_points(net: Any, reactive: bool) -> pd.DataFrame:
    return _simbench(net, reactive) if net.get("profiles") else _controlled_points(net, reactive)


def _header(table: str, variable: str) -> str:
    """What stands before the index."""
    return f"{table}:" if variable == "p_mw" else f"{variable}.{table}:"


def _simbench(net: Any, reactive: bool) -> pd.DataFrame:
    simbench = import_extra("simbench", extra="simbench", purpose="Reading SimBench profiles")
    absolute = simbench.get_absolute_profiles_from_relative_profiles
    with quiet():
        series = [(table, absolute(net, table, "p_mw")) for table in _TABLES if len(net[table])]
        # Only loads have profiles of reactive power.
        others = [absolute(net, "load", "q_mvar")] if reactive and len(net.load) else []
    if net.ext_grid.in_service.sum() > 1:
        series.append(("ext_grid", _slack_outputs(net, series)))
    times = pd.to_datetime(net.profiles["load"]["time"], format="%d.%m.%Y %H:%M")
    frames = [frame.add_prefix(f"{table}:") for table, frame in series]
    frames += [frame.add_prefix(_header("load", "q_mvar")) for frame in others]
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


def _is_used(variable: object, reactive: bool) -> bool:
    name = str(variable)
    is_power = name in ("p_mw", "q_mvar") or _PHASE.fullmatch(name) is not None
    return name in ("scaling", "in_service") or (is_power and (reactive or name.startswith("p")))


def _controlled(net: Any, reactive: bool) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """The table, the variable and the values of each controller that sets a power."""
    controllers = net["controller"]
    for control in controllers.object[controllers.in_service.astype(bool)]:
        data = getattr(control, "data_source", None)
        if data is None or not _is_used(getattr(control, "variable", None), reactive):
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
        frame = data.df[names].set_axis(indices, axis=1)
        yield control.element, control.variable, control.scale_factor * frame


def _controlled_points(net: Any, reactive: bool) -> pd.DataFrame:
    series: _Series = []
    parts: dict[tuple[str, Any], dict[str, pd.Series]] = {}  # what is no column of points by itself
    found = list(_controlled(net, reactive))
    for table, variable, frame in found:
        _check_steps((table, variable), frame, found[0][2])
        if table in (*_TABLES, *_PHASED) and (variable == "scaling" or _PHASE.fullmatch(variable)):
            for index, values in frame.items():
                parts.setdefault((table, index), {})[variable] = values
        else:
            series.append(((table, variable), frame))
    if not parts:
        return _joined(series, reactive)
    points = _joined(series, reactive) if series else found[0][2].iloc[:, :0]
    columns: dict[str, pd.Series] = {}
    for (table, index), given in parts.items():
        columns |= _combined(net, table, index, given, points, reactive)
    return pd.concat([points.drop(columns=list(columns), errors="ignore"), pd.DataFrame(columns)], axis=1)


def _combined(
    net: Any, table: str, index: Any, given: dict[str, pd.Series], points: pd.DataFrame, reactive: bool
) -> Iterator[tuple[str, pd.Series]]:
    """A unit's powers: the sum of its phases, and a series of `scaling` as a factor, as its own applies."""
    if index not in net[table].index:
        raise InputError(f"{table}:{index} has a time series, but is not in the net. Remove its controller.")
    own = net[table].loc[index]
    if "scaling" in given and not abs(own.scaling) > 0:
        raise InputError(
            f"{table}:{index} has a time series of scaling, but a scaling of 0 in the net. Set that to 1."
        )
    factor = given["scaling"] / own.scaling if "scaling" in given else pd.Series(1.0, points.index)
    for variable in ("p_mw", "q_mvar") if reactive and table != "gen" else ("p_mw",):
        header = f"{_header(table, variable)}{index}"
        if table in _PHASED:
            phases = [variable.replace("_", f"_{phase}_") for phase in "abc"]
            yield header, factor * sum(given.get(phase, own[phase]) for phase in phases)
        else:
            yield header, factor * points.get(header, own[variable])


def _check_steps(key: Any, frame: pd.DataFrame, first: pd.DataFrame) -> None:
    if not frame.index.equals(first.index):
        raise InputError(f"The time series {key!r} has other time steps than the first. Align them.")


def _joined(series: _Series, reactive: bool) -> pd.DataFrame:
    frames: list[pd.DataFrame] = []
    for key, frame in series:
        table, *rest = key if isinstance(key, tuple) else str(key).split(".")
        variable = ".".join(map(str, rest)) or "p_mw"
        if not _is_used(variable, reactive):
            continue
        tables = {"p_mw": _TABLES, "q_mvar": _TABLES, "in_service": (*_TABLES, *_PHASED, "motor", "ext_grid")}
        if table not in tables.get(variable, ()) or not isinstance(frame, pd.DataFrame):
            raise InputError(
                f"The time series {key!r} cannot be used. Give DataFrames of p_mw, q_mvar or in_service "
                f"for {', '.join(_TABLES)}."
            )
        if frame.shape[1]:
            _check_steps(key, frame, frames[0] if frames else frame)
            frames.append(frame.add_prefix(_header(table, variable)))
    if not frames:
        raise InputError(
            "There are no SimBench profiles or time series of p_mw. Give a table of operating points."
        )
    return pd.concat(frames, axis=1)
