"""A pandapower net of today's format from the checked content of a file."""

import copy
import math
import re
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base import limits
from gridsync.base.errors import InputError, check_number, did_you_mean
from gridsync.base.limits import check_limit
from gridsync.io.pandapower.results import RESULT_TABLES
from gridsync.io.pandapower.saved.columns import geometry, typed_frame
from gridsync.io.pandapower.saved.content import Content, is_object
from gridsync.io.pandapower.saved.curves import restore_curves
from gridsync.io.pandapower.saved.series import KEY, SavedSeries
from gridsync.io.tables import numbers

_NO_PART_OF_THE_MODEL = ("controller", "group", "measurement", "poly_cost", "pwl_cost")
_TAP_TABLES = ("trafo_characteristic_table", "shunt_characteristic_table")
_STD_TYPES = ("line", "line_dc", "trafo", "trafo3w")
_BUS_COLUMNS = {"bus", "from_bus", "hv_bus"}


def assemble(content: Content, place: str, decimal: str | None) -> tuple[Any, list[str]]:
    """The net, and warnings about what was left out. Only known tables and plain values reach pandapower."""
    import pandapower

    net = copy.deepcopy(_empty_net())
    warnings: list[str] = []
    version = _format_version(content, place)
    current = _version(pandapower.__format_version__)
    if version > current:
        warnings.append(f"{place} comes from a newer pandapower. What that version added is not read.")
    models = {
        name: table
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and not name.startswith(("_", "res_"))
    }
    for name in models.keys() & content.values.keys() - set(_NO_PART_OF_THE_MODEL):
        raise InputError(f"{place}: {name} is not a table. Save the net again with pandapower.")
    for name, read in content.tables.items():
        if name in _TAP_TABLES or (name in models and name not in _NO_PART_OF_THE_MODEL):
            frame = typed_frame(read(), models.get(name, pd.DataFrame()), decimal, warnings)
            if len(frame):
                net[name] = frame.infer_objects() if name in _TAP_TABLES else frame
    check_limit(limits.NODES, len(net.bus), place)
    _set_values(net, content.values, place, warnings)
    _upgrade(net, min(version, current))
    _set_old_coordinates(net, content, decimal)
    for name in content.tables.keys() & set(RESULT_TABLES):
        with suppress(InputError):  # they are only a check
            net[name] = typed_frame(content.tables[name](), net[name], decimal, [])
    curves = restore_curves(net, content.tables.get("characteristic", lambda: None)(), place)
    if series := SavedSeries.of(content, place):
        net[KEY] = series
    return net, warnings + _left_out(content, list(models), curves, place, bool(series and series.controls))


@cache
def _empty_net() -> Any:
    import pandapower

    return pandapower.create_empty_network()


def _version(text: object) -> tuple[int, ...]:
    match = re.match(r"(\d{1,4})(?:\.(\d{1,4}))?(?:\.(\d{1,4}))?", str(text).strip())
    return tuple(int(part or 0) for part in match.groups()) if match else ()


def _format_version(content: Content, place: str) -> tuple[int, ...]:
    versions = [_version(content.values.get(key)) for key in ("version", "format_version")]
    version = min((version for version in versions if version), default=())
    if version < (2,):
        raise InputError(
            f"{place} states no pandapower version of 2.0 or later. Open and save it with pandapower."
        )
    return version


def _set_values(net: Any, values: dict[str, Any], place: str, warnings: list[str]) -> None:
    if values.get("f_hz") is None:
        warnings.append(f"{place} states no f_hz, so 50 Hz is assumed.")
    for key in ("f_hz", "sn_mva"):
        if (value := values.get(key)) is not None:
            if isinstance(value, str):
                value = numbers.parse(value, "," if "," in value else ".") or value
            net[key] = check_number(f"{place}: {key}", value, above=0)
    net.name = values["name"] if isinstance(values.get("name"), str) else ""
    net.user_pf_options = _scalars(values.get("user_pf_options"))
    for kind in _STD_TYPES:
        saved = _mapping(_mapping(values.get("std_types")).get(kind))
        net.std_types[kind].update({name: _scalars(entry) for name, entry in saved.items()})


def _mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) and not is_object(value) else {}


def _scalars(value: Any) -> dict[str, Any]:
    return {key: item for key, item in _mapping(value).items() if isinstance(item, str | int | float)}


def _upgrade(net: Any, version: tuple[int, ...]) -> None:
    from pandapower.convert_format import convert_format

    # convert_format guesses the kind of a tap changer from its steps, and so takes an ideal phase
    # shifter with a step in percent for a ratio tap. Version 2 stated the kind.
    ideal = {
        tap: net.trafo.pop(f"{tap}_phase_shifter")
        for tap in ("tap", "tap2")
        if f"{tap}_phase_shifter" in net.trafo and (version < (3,) or f"{tap}_changer_type" not in net.trafo)
    }
    net.version = net.format_version = ".".join(map(str, version))
    for tap in ideal:
        if f"{tap}_step_degree" not in net.trafo:
            net.trafo[f"{tap}_step_degree"] = math.nan
    convert_format(net)
    for tap, flags in ideal.items():
        net.trafo[f"{tap}_changer_type"] = np.where(flags, "Ideal", "Ratio").astype(object)


def _set_old_coordinates(net: Any, content: Content, decimal: str | None) -> None:
    """Version 2 kept the coordinates in tables of their own."""
    model = pd.DataFrame({"x": [], "y": []}, dtype=float)
    for name, kind in (("bus", "Point"), ("line", "LineString")):
        if f"{name}_geodata" not in content.tables:
            continue
        frame = typed_frame(content.tables[f"{name}_geodata"](), model, decimal, [])
        if name == "bus":
            shapes = frame.reindex(columns=["x", "y"]).to_numpy().tolist()
        elif "coords" in frame:
            shapes = frame["coords"].tolist()
        else:
            rows = frame.filter(regex=r"^[xy]\d+$").itertuples(index=False)
            shapes = [
                [pair for pair in zip(row[::2], row[1::2], strict=False) if None not in pair] for row in rows
            ]
        geo = {
            label: geometry({"type": kind, "coordinates": shape})
            for label, shape in zip(frame.index, shapes, strict=True)
        }
        if geo:
            net[name]["geo"] = pd.Series(
                [geo.get(label) for label in net[name].index], net[name].index, object
            )


def _left_out(content: Content, known: list[str], curves: int, place: str, has_series: bool) -> list[str]:
    objects = [name for name, value in content.values.items() if is_object(value)]
    warnings = []
    for name, read in content.tables.items():
        if name in ("controller", "characteristic", "protection", "output_writer"):
            count = len(read().rows) - (curves if name == "characteristic" else 0)
            objects += [f"{name} ({count:,})"] if count > 0 else []
        elif name not in known and not name.startswith("res_") and not name.endswith(("geodata", "profiles")):
            try:
                saved = read()
            except InputError:
                continue  # a user's own table may have any shape
            if saved.rows and _BUS_COLUMNS & set(saved.header):
                warnings.append(
                    f"{saved.place} is not a table of pandapower and is not used.{did_you_mean(name, known)}"
                )
    if objects:
        warnings.append(
            f"{place} is read as data only, so these objects are left out: {', '.join(objects)}. "
            "Taps and set points are used as they stand."
            + " The time series of ConstControl are kept as operating points."
            * has_series
        )
    return warnings
