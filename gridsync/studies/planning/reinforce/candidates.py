"""What a plan may build, and at what cost."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridsync.base.errors import InputError, did_you_mean
from gridsync.io.tables.table import Table, TableFormat, TableSource, read_table
from gridsync.model.additions import Additions
from gridsync.model.scenario import ADDITIONS
from gridsync.studies.planning.case import Case

MOST_CIRCUITS = 3  # beside one branch, unless a table allows more

_KEYS = {
    "line": "add_line",
    "trafo": "add_trafo",
    "capacitor": "add_shunt",
    "reactor": "add_shunt",
    "parallel": "add_parallel",
}
_BUSES = ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus")
_TEXT = ("name", "element", "std_type", *_BUSES)
_NUMBERS = (
    *("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"),
    *("r_pu", "x_pu", "b_pu", "rating_mw", "coupling", "limit", "q_mvar", "size"),
    *("sn_mva", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "vn_hv_kv", "vn_lv_kv", "shift_degree"),
)


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str
    kind: str
    cost: float
    most: int  # how often it may be built
    values: Mapping[str, Any]  # as a scenario has them
    terminals: tuple[int, ...]

    @property
    def key(self) -> str:
        return _KEYS[self.kind]


def additions_of(built: Iterable[Candidate]) -> dict[str, Any]:
    """The keys of a scenario."""
    chosen = list(built)
    return {key: [each.values for each in chosen if each.key == key] for key in ADDITIONS}


def second_circuits(case: Case, cost: float, size: float, listed: Iterable[Candidate]) -> list[Candidate]:
    """A circuit beside each branch, which never undercuts the price that is listed for the same circuit."""
    circuit = case.circuit
    prices: dict[str | None, float] = {}
    for each in listed:
        if each.kind == "parallel" and each.values.get("size", 1.0) == size:
            element = circuit.find(each.values["element"], "", circuit.links)
            prices[element] = min(each.cost, prices.get(element, math.inf))
    # An xward's edge leads to its inner source; it is no branch of the grid.
    elements = [
        name for name in dict.fromkeys(case.site.frame.edges.element) if not name.startswith("xward:")
    ]
    return [parallel(case, element, max(cost, prices.get(element, cost)), size) for element in elements]


def parallel(case: Case, element: str, cost: float, size: float) -> Candidate:
    links, values = case.circuit.links, {"element": element} | ({"size": size} if size != 1 else {})
    ends = (*links.tail[links.rows[element]], *links.head[links.rows[element]])
    return Candidate(element, "parallel", cost, MOST_CIRCUITS, values, ends)


def read_candidates(
    source: TableSource, case: Case, table_format: TableFormat | None
) -> tuple[list[Candidate], tuple[str, ...]]:
    """Each row checked against the grid, and the warnings."""
    table = read_table(
        source,
        required=("kind", "cost"),
        optional=("max_count", *_TEXT, *_NUMBERS),
        text=("kind", *_TEXT),
        what="candidates",
        table_format=table_format,
    )
    cost, most = table.numbers("cost"), table.numbers("max_count", default=1)
    table.refuse(cost < 0, "cost", "Give a cost of zero or more.")
    table.refuse(
        (most < 1) | (most > 100) | (most % 1 != 0), "max_count", "Give a whole number from 1 to 100."
    )
    found, warnings = [], list(table.warnings)
    for row, (kind, values) in enumerate(zip(_kinds(table), _values(table), strict=True)):
        name, additions = (
            values.get("name") or _described(kind, values),
            Additions(case.circuit, lambda: None),
        )
        if kind in ("capacitor", "reactor") and "q_mvar" in values:
            if values["q_mvar"] <= 0:
                raise table.error(f"give the size of the {kind}, above zero.", row, "q_mvar")
            values["q_mvar"] *= -1 if kind == "capacitor" else 1
        if case.circuit.kind == "graph":
            values.pop("name", None)
        try:
            additions.add(_KEYS[kind], values)
        except InputError as error:
            raise table.error(str(error), row) from None
        new: Any = additions.new[0]
        ends = np.r_[new.terminal] if _KEYS[kind] == "add_shunt" else np.r_[new.tail, new.head]
        found.append(Candidate(name, kind, float(cost[row]), int(most[row]), values, tuple(ends)))
        warnings += [f"{table.place(row)}: {text}" for text in additions.warnings]
    if not case.is_ac and any(each.key == "add_shunt" for each in found):
        warnings.append(f"{table.name}: capacitors and reactors have no effect under dc.")
    return found, tuple(warnings)


def _kinds(table: Table) -> list[str]:
    kinds = [kind.lower().replace("transformer", "trafo") for kind in table.labels("kind")]
    for row, kind in enumerate(kinds):
        if kind not in _KEYS:
            advice = f"{did_you_mean(kind, _KEYS)} Use one of: {', '.join(_KEYS)}."
            raise table.error(f"{kind[:60]!r} is not known.{advice}", row, "kind")
    return kinds


def _values(table: Table) -> list[dict[str, Any]]:
    """The filled cells of each row."""
    rows: list[dict[str, Any]] = [{} for _ in range(len(table))]
    for key in filter(table.__contains__, _TEXT):
        for values, text in zip(rows, table.labels(key, default=""), strict=True):
            if text:
                is_number = key in _BUSES and text.isdecimal() and len(text) < 19 and str(int(text)) == text
                values[key] = int(text) if is_number else text
    for key in filter(table.__contains__, _NUMBERS):
        for values, number in zip(rows, table.numbers(key, default=math.nan).tolist(), strict=True):
            if not math.isnan(number):
                values[key] = number
    return rows


def _described(kind: str, values: Mapping[str, Any]) -> str:
    if kind == "parallel":
        return str(values.get("element"))
    buses = "-".join(str(values[key]) for key in _BUSES if key in values)
    return f"{kind} of {values['q_mvar']:g} Mvar at bus {buses}" if "q_mvar" in values else f"{kind} {buses}"
