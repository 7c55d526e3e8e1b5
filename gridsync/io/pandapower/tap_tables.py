"""The tables that give a transformer's or a shunt's data for each step."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridsync.io.pandapower.rows import Rows

_TAP_TABLE = "trafo_characteristic_table"
_KEYS = ["id_characteristic", "step"]


def check_steps(rows: Rows) -> None:
    """Refuse a step that its table lacks, for which pandapower would take a 1 in place of each value."""
    flag, step, table = "tap_dependency_table", "tap_pos", _TAP_TABLE
    if rows.table == "shunt":
        flag, step, table = "step_dependency_table", "step", "shunt_characteristic_table"
    if not (used := rows.flag(flag, False)).any():
        return
    frame = rows.beside(table).frame.reindex(columns=_KEYS).apply(pd.to_numeric, errors="coerce")
    listed = frame.dropna().astype(float)
    own, steps = rows.optional("id_characteristic_table"), rows.optional(step)
    remedy = f"Name an id_characteristic of {table}, or set {flag} to False."
    rows.refuse(used & ~np.isin(own, listed.id_characteristic), "id_characteristic_table", remedy)
    known = set(zip(listed.id_characteristic, listed.step, strict=True))
    found = np.array([pair in known for pair in zip(own, steps, strict=True)])
    rows.refuse(used & ~found, step, f"Its rows in {table} have no such step. Add it, or give one of theirs.")


def apart(net: Any, tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The tables that give each transformer a characteristic of its own.

    Of those that share one, pandapower puts all at the step of one of them.
    """
    changed, parts, count = {}, [], 0
    for name in ("trafo", "trafo3w"):
        frame = tables[name]
        if "tap_dependency_table" not in frame or not frame.tap_dependency_table.any():
            continue
        own = count + np.arange(len(frame))
        shared = pd.to_numeric(frame.id_characteristic_table, errors="coerce").astype(float)
        users = pd.DataFrame({"id_characteristic": shared, "own": own})[frame.tap_dependency_table]
        steps = net[_TAP_TABLE].astype({"id_characteristic": float}).merge(users, on="id_characteristic")
        parts.append(steps.assign(id_characteristic=steps.own))
        changed[name], count = frame.assign(id_characteristic_table=own), count + len(frame)
    return changed | ({_TAP_TABLE: pd.concat(parts, ignore_index=True)} if parts else {})
