"""What `rank`, `outages` and `whatif` give: a table of many cases, and its findings in words."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gridsync.ac.security import Violation, violation_key
from gridsync.base.errors import InputError, listed
from gridsync.model.grid import Grid
from gridsync.model.topology import UNSUPPLIED
from gridsync.runner import Revision, Row
from gridsync.studies.planning.rows import NO_AC, NO_ANGLES, SECURITIES, Base
from gridsync.studies.planning.site import Rules
from gridsync.studies.planning.words import Names, limit_notes, megawatts
from gridsync.studies.result import Result, Tone, counted, percent

AC_COLUMNS = [*NO_AC, "new_violations"]
VIOLATION_COLUMNS = [*Violation._fields, "new"]

_EQUAL = 1e-9  # values of k_c2 that are closer than this share differ only by rounding
_CLEARLY = 0.01  # of a limit: by this much an old violation must grow for a summary to say so
_BUS_COLUMNS = ("weakest_bus", "min_vm_bus", "max_vm_bus")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(Result):
    """A table with one row for each of many cases."""

    # The column that names a case, what a case is called, and the word that goes before many.
    _label: ClassVar[str]
    _noun: ClassVar[str]
    _after: ClassVar[str]

    _rules: Rules
    violations: pd.DataFrame  # of every case; `new` unless the base case has it too

    @property
    def coupling(self) -> float:
        return self._rules.coupling

    @property
    def balance(self) -> str:
        return self._rules.balance

    @property
    def margin(self) -> float:
        """The least margin; NaN if that of any case is not known."""
        return float(self.table.margin.min(skipna=False))

    @property
    def ac_margin(self) -> float:
        """The least AC margin; NaN if that of any case is not known."""
        return float(self.table.ac_margin.min(skipna=False))

    @property
    def security(self) -> str | None:
        """The worst finding, the base case's too; "failed" if there is none but some case was not solved."""
        base = self._base()
        return worst_security([*self.table.security, base and base["security"]])

    @property
    def _is_ac(self) -> bool:
        return self.grid.circuit.power_flow == "ac"

    @cached_property
    def _names(self) -> Names:
        return Names(self.grid)

    def _fields(self) -> dict[str, Any]:
        names = ("coupling", "balance", "margin", "ac_margin", "security", "violations")
        fields = {name: getattr(self, name) for name in names} | {"q_limits": self._rules.q_limits}
        return fields | ({"power_flow": "ac"} if self._is_ac else {})

    def _violations(self) -> dict[str, pd.DataFrame]:
        return {"violations": self.violations} if len(self.violations) else {}

    def _counts(self, column: str) -> str:
        return ", ".join(f"{count:,} {status}" for status, count in self.table[column].value_counts().items())

    def _tone(self) -> Tone:
        if not self.margin > 0 or self.security not in (None, "secure"):
            return "bad"
        return "caution" if len(self._load_losses()) else "good"

    def _notes(self) -> tuple[str, ...]:
        return limit_notes(self.grid, self._rules)

    def _changed(self) -> pd.DataFrame:
        """The rows of the cases, without one for the base case."""
        return self.table

    def _base(self) -> Row | None:
        """The row of the base case, where the cases are held against it."""
        return None

    def _where(self, label: Any) -> str:
        """Such as "without line:7"."""
        raise NotImplementedError

    def _of_all(self, count: int) -> str:
        """Such as "after 3 of 46 outages"."""
        total = len(self._changed())
        some = f"{count:,} of " if count < total else "each of " * (total > 1)
        return f"{self._after} {some}{counted(total, self._noun)}"

    def _findings(self) -> list[str]:
        """What the AC states show, in sentences. The first names the worst finding and the least reserve."""
        table = self._changed()
        solved, clauses = table[table.security != "failed"], [*self._collapses()]
        for kind in ("overload", "voltage"):
            clauses += self._violated(kind, is_first=not clauses)
        if not clauses and len(solved):
            rated = "ratings and " * bool(solved.max_loading_percent.notna().any())
            clauses.append(f"stays within its {rated}voltage bands {self._of_all(len(solved))}")
        reserves = solved[np.isfinite(solved.ac_reserve_mw)]
        if len(reserves) and not (table.security == "collapse").any():
            least = reserves.loc[reserves.ac_loadability.idxmin()]
            clauses[0] += (
                f"; its least reserve to voltage collapse is {megawatts(least.ac_reserve_mw)}, "
                f"{self._where(least[self._label])}"
            )
        sentences = [f"{'It' if at else self.grid.name} {clause}." for at, clause in enumerate(clauses)]
        if unsolved := len(table) - len(solved):
            sentences.append(f"The AC power flow of {self.grid.name} failed {self._of_all(unsolved)}.")
        return sentences

    def _collapses(self) -> Iterator[str]:
        table, base = self._changed(), self._base()
        if base and base["security"] == "collapse":
            yield f"has no AC state even as it stands: {_served(base)}"
        if len(collapsed := table[table.security == "collapse"]):
            worst = collapsed.loc[collapsed.ac_loadability.idxmin()]
            where = self._where(worst[self._label])
            yield f"has no AC state {self._of_all(len(collapsed))}: {where} {_served(worst)}"

    def _violated(self, kind: str, *, is_first: bool) -> list[str]:
        """One clause on the violations of a kind: those of the base case, and then the new ones."""
        base, names, found = self._base(), self._names, self.violations
        found = found[(found.kind == kind) & found[self._label].isin(self._changed()[self._label])]
        old = [Violation(*each) for each in base["violations"] if each[0] == kind] if base else []
        state, parts = "is overloaded" if kind == "overload" else "is outside a voltage band", []
        if old:
            parts.append(f"{state} already, with {names.violation(old[0])}")
            known = found[~found.new]
            if len(known) and severity(known).max() > severity(old[0]) + _CLEARLY:
                parts[0] += f" ({self._worst(known)})"
        if len(new := found[found.new] if base else found):
            count = new.index.nunique()
            cases = self._of_all(count) if is_first else f"{self._after} {counted(count, self._noun)}"
            verb = "elsewhere" if old else state if kind == "overload" else "leaves a voltage band"
            parts.append(f"{verb} {cases}, {self._worst(new)}")
        return [", and ".join(parts)] if parts else []

    def _worst(self, violations: pd.DataFrame) -> str:
        worst = violations.iloc[int(np.argmax(severity(violations)))]
        return f"at worst {self._names.violation(worst)} {self._where(worst[self._label])}"

    def _load_losses(self) -> pd.DataFrame:
        table = self._changed()
        return table[table.cut_off_load_mw > 0] if "cut_off_load_mw" in table else table.iloc[:0]

    def _lost_load(self) -> list[str]:
        if not len(losses := self._load_losses()):
            return []
        worst = losses.loc[losses.cut_off_load_mw.idxmax()]
        size = megawatts(worst.cut_off_load_mw, self.grid.kind != "graph")
        return [
            f"Load is cut off {self._of_all(len(losses))}, up to {size} {self._where(worst[self._label])}."
        ]

    def _worst_first(self) -> pd.DataFrame:
        """For a screen that shows few rows: collapses, then new violations, then the least AC margins."""
        table, found = self.table, self.violations[self.violations.new]
        keys = [table.ac_margin.fillna(math.inf)]
        for kind in ("voltage", "overload"):
            own = found[found.kind == kind]
            keys.append(-severity(own).groupby(level=0).max().reindex(table.index, fill_value=0.0))
        return table.iloc[np.lexsort((*keys, table.security != "collapse"))]


def check_order(grid: Grid, by: str) -> None:
    if by == "ac_margin" and grid.circuit.power_flow != "ac":
        raise InputError(f"{grid.name} has no AC margin to order by. Use --power-flow ac, or another order.")


def worst_security(securities: Iterable[Any]) -> str | None:
    present = set(securities)
    order = (*SECURITIES[:3], "failed", "secure")
    return next((security for security in order if security in present), None)


def severity(violations: Any) -> Any:
    """How far a violation, or each in a table, is past its limit, as a share of it."""
    return abs(violations.value / violations.limit - 1)


def _served(row: Any) -> str:
    short = megawatts(-row["ac_reserve_mw"])
    return f"it could serve only {percent(row['ac_loadability'])} of its load, {short} short"


def tabulated(rows: Sequence[Row], own: Sequence[str], base: Row | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table of some rows with the columns `own`, and that of their violations under the rows' index."""
    old = {violation_key(*found) for found in base["violations"]} if base else set()
    listing = [
        (at, *found, violation_key(*found) not in old)
        for at, row in enumerate(rows)
        for found in row["violations"]
    ]
    violations = pd.DataFrame(listing, columns=["row", *VIOLATION_COLUMNS])
    violations = violations.astype({"row": int, "value": float, "limit": float, "new": bool})
    table = pd.DataFrame(rows, columns=["status", *NO_ANGLES, *own, "reason", *NO_AC])
    for column in _BUS_COLUMNS:
        table[column] = pd.Series([row[column] for row in rows], dtype=object)
    new = pd.Series(np.bincount(violations.row, violations.new, len(rows)), dtype="Int64")
    table["new_violations"] = new.where(table.min_vm_pu.notna())
    return table, violations.set_index("row").rename_axis(None)


def labelled(violations: pd.DataFrame, labels: pd.Series) -> pd.DataFrame:
    """The violations with the name of each one's case, in the order of `labels`."""
    order = pd.Series(np.arange(len(labels)), labels.index)[violations.index]
    violations = violations.iloc[np.argsort(order.to_numpy(), kind="stable")].copy()
    violations.insert(0, labels.name, labels[violations.index].to_numpy())
    return violations


def before_reason(table: pd.DataFrame, column: str, values: Any) -> None:
    table.insert(table.columns.get_loc("reason"), column, values)


def levelled(k_c2: pd.Series) -> pd.Series:
    """`k_c2` with values that differ only by rounding made equal, so that a second measure decides ties."""
    falling = k_c2.sort_values(ascending=False)
    tied = falling >= (1 - _EQUAL) * falling.shift()
    return falling.groupby((~tied).cumsum()).transform("first").reindex(k_c2.index)


def failure_warnings(table: pd.DataFrame, label: str) -> Iterator[str]:
    failed = table[table.status == "failed"]
    if len(failed):
        yield (
            f"{counted(len(failed), 'case')} could not be solved, which says nothing about stability: "
            f"{listed(failed[label])}. The first reason: {failed.reason.iloc[0]}"
        )


def row_warnings(rows: Sequence[Row], labels: Sequence[Any]) -> Iterator[str]:
    """Each kind of warning once, with the cases that have it. What is cut off, the rows say themselves."""
    kinds: dict[str, tuple[str, list[Any]]] = {}
    for label, row in zip(labels, rows, strict=True):
        for text in row["warnings"]:
            if not text.startswith(UNSUPPLIED):
                kinds.setdefault(" ".join(text.split()[:3]), (text, []))[1].append(label)
    for text, cases in kinds.values():
        yield f"{cases[0]}: {text}" + (f" Likewise {listed(cases[1:], 4)}." if cases[1:] else "")


def checkpoint_inputs(base: Base) -> tuple[Any, ...]:
    """The rules that a checkpoint is held to. The first release knew only two."""
    rules = base.rules
    later = rules.q_limits, rules.max_loading, rules.vm_range
    return rules.coupling, rules.balance, *(later if later != (True, 100.0, None) else ())


def revision(base: Base, *, loses_load: bool = False, **others: Any) -> Revision:
    """The rows of the first release held the base case's voltages, and had no AC fields."""
    is_ac = base.grid.circuit.power_flow == "ac"

    # UCTE and CGMES files keep pandapower's names, but no longer pass through its converters.
    is_read_anew = base.grid.kind == "pandapower" and base.grid.source is None

    def upgrade(row: Row, number: int) -> Row | None:
        if is_ac or is_read_anew or loses_load or row["status"] in ("islanded", "failed"):
            return None
        return NO_AC | {"cut_off_load_mw": 0.0, "violations": [], "warnings": []} | row

    reason = "Each row now has its own AC power flow." if is_ac else "The rows have new columns."
    reason = "The first release read such a file otherwise." if is_read_anew else reason
    return Revision(2, upgrade, reason, **others)
