"""The tables of a result as a page shows them: what tells most first, and nothing that tells nothing."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridsync.io.tables.writers import printable, with_index
from gridsync.report.glossary import TABLE_TITLES
from gridsync.report.headings import figure, heading
from gridsync.studies.dynamics.outcome import Simulation
from gridsync.studies.oscillators.kuramoto import Trajectory
from gridsync.studies.planning.analyze import Analysis
from gridsync.studies.planning.comparison import Comparison, severity
from gridsync.studies.planning.reinforce.result import Reinforcement
from gridsync.studies.planning.screening.result import Screening
from gridsync.studies.planning.whatif import BASE
from gridsync.studies.planning.words import Names
from gridsync.studies.result import Result, counted, percent

LONG_TEXT = 24  # letters from which a cell wraps
_FIRST_ROWS, _SHORT_TABLE = 10, 15
_MOST_CELLS = 600_000  # more than a page has room for
_WIDTH = 128  # letters that fit across the page and across a sheet of paper
_CASES = ("outages", "points", "scenarios", "violations")
_FIRST = ("limits", "violations", "weakest_buses")  # these tables of an analysis come first
# What a figure shows already, or only a specialist asks for.
_ASIDE = (
    *("bottlenecks", "islands", "spectrum", "curve", "pv_curve", "reactive_limits", "critical_branches"),
    *("injections", "angles", "probes", "nodes", "disturbances"),
)
_OF_ANGLES = ("branches", "upgrades", "injections")
_BUSES = ("bus", "from_bus", "to_bus", "weakest_bus", "min_vm_bus", "max_vm_bus")
_ELEMENTS = (
    *("element", "outage", "worst_outage", "critical_branch", "max_loading_branch", "limit_element"),
    *("intact_limit_element", "cut_off_by", "machine"),
)
_KEYS = ("element", "bus", "outage", "scenario", "point", "value")  # the map finds a row's case by them
# The columns that a reader needs, where a table has many more.
_LEADING = {
    "branch": "element name winding from_bus to_bus status angle_degree flow_mw rating_mw "
    "ac_loading_percent|loading_percent in_cut",
    "bus": "bus name island p_mw ac_vm_pu|vm_pu ac_va_degree|va_degree separates",
    "screen": "scenario point security insecure_outages worst_outage max_loading_percent min_vm_pu ac_margin "
    "margin failed_outages intact_security",
    "plan": "step element kind cost new_element needed_for ac_margin margin",
    "headroom": "bus name headroom_mw limit limit_element outage already_violated intact_headroom_mw "
    "cut_off_by reason",
}
_OF_A_SCREEN = (
    "outage name security insecure failed max_loading_percent min_vm_pu ac_margin margin cut_off_load_mw "
    "scenario point"
)


@dataclass(frozen=True, eq=False)
class Column:
    key: str  # its name in CSV and JSON
    heading: str
    cells: list[str]
    is_numeric: bool
    is_extra: bool  # shown only on request


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # unique in the report, and fit for a file name
    key: str  # its name in the result
    title: str
    frame: pd.DataFrame  # whole, for a file
    size: int  # the rows that are worth showing, of which the columns may hold only the first
    columns: list[Column]
    remarks: list[str]  # on what is left out
    is_aside: bool  # folded away on the screen, and not printed

    @property
    def visible(self) -> int:
        """How many rows a reader sees at first."""
        return self.size if self.size <= _SHORT_TABLE or self.key == "plan" else _FIRST_ROWS

    @cached_property
    def main(self) -> list[Column]:
        return [column for column in self.columns if not column.is_extra]

    def rows(self) -> Iterator[tuple[str, ...]]:
        return zip(*(column.cells for column in self.columns), strict=True)


def tables_of(result: Result, name: str) -> list[Table]:
    """In a study, `name` leads the names of the files."""
    names, tables = getattr(result, "_names", None) or Names(result.grid), []
    if isinstance(result, Reinforcement) and result.screen is not None:
        names = result.screen._names
    for at, (key, frame) in enumerate(result._tables().items()):
        whole = with_index(_telling_first(frame) if isinstance(result, Analysis) else frame)
        rows, remarks = _telling_rows(result, key, whole)
        columns, same = _columns(result, key, rows, names)
        title = TABLE_TITLES.get(key, key.replace("_", " ").capitalize())
        if isinstance(result, Reinforcement) and key == "violations":
            title = f"Violations under single outages{' after the plan' * bool(result._means())}"
        own = (name or key) if at == 0 else f"{name}-{key}".lstrip("-")
        tables.append(
            Table(
                own,
                key,
                title,
                whole,
                len(rows) * bool(columns),
                columns,
                same + remarks,
                _is_aside(result, key),
            )
        )
    return sorted(tables, key=lambda table: not (isinstance(result, Analysis) and table.key in _FIRST))


def _is_aside(result: Result, key: str) -> bool:
    if isinstance(result, Reinforcement) and not result._is_about_angles and key in _OF_ANGLES:
        return True
    if isinstance(result, Simulation | Trajectory) and key == "rows":
        return True
    return key in _ASIDE or (isinstance(result, Screening) and key == "violations")


def _telling_first(frame: pd.DataFrame) -> pd.DataFrame:
    """A page shows few of a grid's branches and buses, so it starts with those that matter."""
    for column in ("angle_degree", "limit_angle_degree", "separates"):
        if column in frame and frame[column].notna().any():
            return frame.sort_values(column, key=abs, ascending=False, kind="stable")
    return frame


def _telling_rows(result: Result, key: str, whole: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The rows for the page, the worst first, and words for those that are left out."""
    if isinstance(result, Comparison) and key == "violations":
        return whole.iloc[np.lexsort((-severity(whole), whole.kind != "overload", ~whole.new))], []
    if isinstance(result, Comparison) and key in _CASES:
        return whole if (rows := result._summary().rows) is None else with_index(rows), []
    if isinstance(result, Reinforcement) and key in ("branches", "injections"):
        effect = whole["elasticity" if key == "branches" else "k_c2_per_mw"].abs()
        idle = ~(effect > 1e-9 * effect.max())
        if key == "branches":
            idle &= ~((whole.upgraded_margin - result.margin).abs() > 1e-9)
        remark = f"Left out: {counted(int(idle.sum()), 'row')} without an effect on K_c2."
        return whole[~idle], [remark] * bool(idle.any())
    return whole, []


def _leading(result: Result, key: str, filled: list[Any]) -> list[Any]:
    """The columns that come first, and alone are in sight. By default all, as far as they fit."""
    wanted = _OF_A_SCREEN if isinstance(result, Screening) and key == "outages" else _LEADING.get(key, "")
    if isinstance(result, Comparison) and key in _CASES[:3]:
        label, *others = result._summary().columns
        wanted = " ".join([label, "name", *(name for name in others if name != "cut_off_mw")])
        wanted += " max_loading_branch ac_reserve_mw" * result._is_ac + " cut_off_load_mw"
    choices = ([name for name in each.split("|") if name in filled] for each in wanted.split())
    return list(dict.fromkeys(present[0] for present in choices if present)) or filled


def _columns(result: Result, key: str, rows: pd.DataFrame, names: Names) -> tuple[list[Column], list[str]]:
    """The columns that hold anything, and words for those that are the same in every row."""
    filled = [name for name, cells in rows.items() if _says_something(str(name), cells, rows)]
    total, rows = len(rows), rows.head(max(_SHORT_TABLE, _MOST_CELLS // max(len(filled), 1)))
    leading, columns, same, room = _leading(result, key, filled), list[Column](), [], _WIDTH
    for name in dict.fromkeys([*leading, *filled]):
        own, label = rows[name], str(name)
        if isinstance(result, Trajectory) and name != "time":  # these columns go by the user's names
            label, words = "theta_rad", str(name)
        else:
            words = heading(label, result.grid.kind != "graph")
        cells = _cells(label, own, rows, None if "name" in filled and not columns else names, result)
        is_numeric = pd.api.types.infer_dtype(own) in ("floating", "integer", "mixed-integer-float")
        is_extra = name not in leading
        if (
            columns
            and 3 < len(rows) == total
            and len(set(cells)) == 1
            and name not in _KEYS
            and label == name
        ):
            same += [f"{words}: {cells[0]}"] * (not is_extra and name != "island")
            is_extra = True
        if not is_extra:
            room -= max(min(max(map(len, cells)), LONG_TEXT), *map(len, words.split() or [""])) + 3
            is_extra = room < 0
        columns.append(Column(str(name), words, cells, is_numeric and name not in _BUSES, is_extra))
    return columns, [f"In every row, {'; '.join(same)}."] * bool(same)


def _says_something(name: str, cells: pd.Series, rows: pd.DataFrame) -> bool:
    if name in ("scenario", "point") and len(rows.columns) > 1 and cells.isin([BASE, "plan"]).all():
        return name == rows.columns[0] and "outage" not in rows and "worst_outage" not in rows
    if name == "name" and (cells.astype(str) == rows.iloc[:, 0].astype(str)).all():
        return False
    return bool((cells.dropna().astype(object) != "").any())


def _cells(name: str, own: pd.Series, rows: pd.DataFrame, names: Names | None, result: Result) -> list[str]:
    if name in ("value", "limit") and {"kind", "value"} <= set(rows):
        return list(map(_measured, rows.kind, own, rows.limit))
    values = own.tolist()
    if names and name in _ELEMENTS:
        return [printable(names(value)) if isinstance(value, str) else "-" for value in values]
    if names and name in _BUSES and result.grid.kind != "graph":
        return ["-" if pd.isna(bus) else printable(names.bus(bus).removeprefix("bus:")) for bus in values]
    sizes = np.abs(own.to_numpy(float, na_value=np.nan)) if own.dtype.kind == "f" else np.zeros(1)
    largest = float(sizes[np.isfinite(sizes)].max(initial=0.0))
    return [figure(name, value, largest) for value in values]


def _measured(kind: str, value: float, limit: float) -> str:
    """A violation's value or limit with its unit, and with the digits that tell the two apart."""
    is_close = 0 < abs(value - limit) < 1e-3 * limit
    if kind == "voltage":
        return f"{value:.{5 if is_close else 3}f} pu"
    return f"{value:.{3 if is_close else 1}f}%" if kind == "overload" else f"{percent(value)} of the load"
