"""The time series in a saved net, as data. They are large, so they are parsed only when asked for."""

from collections.abc import Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import pandas as pd

from gridsync.base.errors import InputError
from gridsync.io.pandapower.saved.content import Content, embedded, is_object, unwrapped
from gridsync.io.pandapower.saved.from_json import saved_table

KEY = "_saved_series"  # of the net
_FIRST_DATE_MS = 31_536_000_000  # pandas saves times as milliseconds, and takes smaller numbers for steps


@dataclass(frozen=True)
class SavedSeries:
    place: str
    controls: dict[Any, Any]  # by index, the record of each ConstControl in service
    profiles: dict[str, Any]  # the records of SimBench's tables

    @classmethod
    def of(cls, content: Content, place: str) -> "SavedSeries | None":
        profiles = content.values.get("profiles")
        tables = profiles.items() if isinstance(profiles, dict) else ()
        frames = {name: record for name, record in tables if is_object(record, "DataFrame")}
        controls = dict(_controls(content))
        return cls(place, controls, frames) if controls or frames else None

    def restored(self, net: Any) -> Any:
        """A shallow copy of the net with its profiles, and with stand-ins for its controllers."""
        controls = [self._control(index, record) for index, record in self.controls.items()]
        profiles = {name: self._frame(record, name) for name, record in self.profiles.items()}
        controller = pd.DataFrame({"object": pd.Series(controls, dtype=object), "in_service": True})
        return type(net)({**net, "controller": controller, "profiles": profiles})

    def _control(self, index: Any, record: Any) -> SimpleNamespace:
        fields, data = embedded(record["_object"]), None
        if is_object(source := fields.get("data_source"), "DFData"):
            frame = self._frame(embedded(source["_object"])["df"], f"controller:{index}")
            data = SimpleNamespace(df=frame)
        elif source is not None:
            data = SimpleNamespace()
        return SimpleNamespace(
            index=index,
            data_source=data,
            element=str(fields["element"]),
            variable=str(fields["variable"]),
            element_index=_listed(fields["element_index"]),
            profile_name=list(map(str, _listed(fields.get("profile_name")))),
            scale_factor=float(fields.get("scale_factor", 1.0)),
        )

    def _frame(self, record: Any, name: str) -> pd.DataFrame:
        saved = saved_table(record, f"{self.place}, {name}")
        index = pd.Index(saved.index)
        if index.dtype.kind == "i" and len(index) and index.min() > _FIRST_DATE_MS:
            index = pd.to_datetime(index, unit="ms")
        return pd.DataFrame(saved.rows, index, saved.header)


def _controls(content: Content) -> Iterator[tuple[Any, Any]]:
    try:
        saved = content.tables["controller"]()
    except (KeyError, InputError):
        return
    for index, cells in zip(saved.index, saved.rows, strict=True):
        row = dict(zip(saved.header, cells, strict=True))
        record = embedded(row.get("object"))
        if is_object(record, "ConstControl") and row.get("in_service", True) in (True, "True", "true"):
            yield index, record


def _listed(value: Any) -> list[Any]:
    """One value, a list, or the record of an index or an array."""
    value = unwrapped(value["_object"]) if is_object(value) else value
    return value if isinstance(value, list) else [value]
