"""Version 2 kept a transformer's impedance against its tap as an object. It is rebuilt from its numbers."""

from typing import Any

import pandas as pd

from gridsync.base.errors import InputError
from gridsync.io.pandapower.saved.content import SavedTable, embedded, is_object


def restore_curves(net: Any, saved: SavedTable | None, place: str) -> int:
    """Give the net the curves that its transformers use, and count them."""
    used: set[int] = set()
    for frame in (net.trafo, net.trafo3w):
        if "tap_dependent_impedance" in frame:
            references = frame[frame["tap_dependent_impedance"]].filter(regex="^vk.*_characteristic$")
            used |= {int(value) for value in references.to_numpy().ravel() if pd.notna(value)}
    records = {}
    if saved is not None and "object" in saved.header:
        column = saved.header.index("object")
        records = {str(label): row[column] for label, row in zip(saved.index, saved.rows, strict=True)}
    curves = {label: _curve(embedded(records.get(str(label))), label, place) for label in sorted(used)}
    if curves:
        net["characteristic"] = pd.DataFrame({"object": pd.Series(curves)})
    return len(curves)


def _curve(record: Any, label: int, place: str) -> Any:
    from pandapower import pandapowerNet
    from pandapower.control.util.characteristic import Characteristic, SplineCharacteristic

    if not is_object(record, "Characteristic", "SplineCharacteristic"):
        raise InputError(
            f"{place}: a transformer's impedance follows characteristic {label}, which is missing or of a "
            "kind that is not read. Load the file with pandapower, and use gridsync.from_pandapower."
        )
    fields = embedded(record["_object"])
    x, y = ([float(value) for value in fields[axis]] for axis in ("x_vals", "y_vals"))
    scratch = pandapowerNet({})  # a characteristic enters itself into a net
    if record["_class"] == "Characteristic":
        return Characteristic(scratch, x, y)
    settings = fields | fields.get("kwargs", {})
    kept = {key: settings[key] for key in ("kind", "fill_value", "extrapolate") if key in settings}
    if isinstance(kept.get("fill_value"), list):
        kept["fill_value"] = tuple(kept["fill_value"])
    return SplineCharacteristic(scratch, x, y, fields.get("interpolator_kind", "interp1d"), **kept)
