"""An electrical circuit in per unit, as a reader hands it over.

A *terminal* is one of the user's buses, in the user's order, or one of the auxiliary points after them.
Nothing is merged, left out or solved yet.
"""

# ruff: noqa: RUF009 (_column makes a dataclass field, not a shared default)

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

import numpy as np

from gridsync.base import errors
from gridsync.base.arrays import Bools, Complexes, Floats, Ints, Labels
from gridsync.model.grid import Buses

# Converters write "no limit" as 9900, 9999 or 99999 MVA. No real branch is rated that high.
_PLACEHOLDER_MVA = 9899.0
_PLACEHOLDER_MW = 1e6


def _column(dtype: type, default: object = None) -> Any:
    return field(metadata={"dtype": dtype, "default": default})


@dataclass(frozen=True, kw_only=True, eq=False)
class _Table:
    element: Labels = _column(object)

    @classmethod
    def of(cls, element: Labels, **given: Any) -> Self:
        """One row an element. A single value fills its column, and so does the default of one not given."""
        for item in fields(cls)[1:]:
            column = np.empty(len(element), item.metadata["dtype"])
            column[:] = given.get(item.name, item.metadata["default"])
            given[item.name] = column
        return cls(element=element, **given)

    @classmethod
    def stack(cls, tables: Iterable[Self]) -> Self:
        """The rows of several tables, one after the other."""
        parts = [cls.of(np.empty(0, object)), *tables]
        return cls(**{f.name: np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)})

    def take(self, rows: Ints | Bools) -> Self:
        return type(self)(**{item.name: getattr(self, item.name)[rows] for item in fields(self)})


@dataclass(frozen=True, kw_only=True, eq=False)
class Links(_Table):
    """Branches: from the tail, an ideal transformer tap · exp(j shift), then a π section."""

    winding: Labels = _column(object, "")
    name: Labels = _column(object, "")
    from_bus: Labels = _column(object)
    to_bus: Labels = _column(object)
    rating_mw: Floats = _column(float, np.nan)
    tail: Ints = _column(np.int64, -1)  # terminals
    head: Ints = _column(np.int64, -1)
    in_service: Bools = _column(bool, True)
    open_tail: Bools = _column(bool, False)
    open_head: Bools = _column(bool, False)
    z: Complexes = _column(complex, 0)
    z_asymmetry: Complexes = _column(complex, 0)  # what the series impedance has more, seen from the head
    y_tail: Complexes = _column(complex, 0)  # to earth
    y_head: Complexes = _column(complex, 0)
    tap: Floats = _column(float, 1)
    shift: Floats = _column(float, 0)  # rad


@dataclass(frozen=True, kw_only=True, eq=False)
class Injections(_Table):
    """Whatever injects power or holds a voltage. The fields of `Units` mean what they mean there."""

    name: Labels = _column(object, "")
    bus: Labels = _column(object)
    terminal: Ints = _column(np.int64, -1)  # -1 when out of service
    s_mva: Complexes = _column(complex, 0)  # injected at 1 pu
    s_current: Complexes = _column(complex, 0)  # the part of s_mva that grows with V
    s_impedance: Complexes = _column(complex, 0)  # the part that grows with V²
    vm_pu: Floats = _column(float, np.nan)  # the voltage that it holds, if any
    angle: Floats = _column(float, 0)  # rad; held by a slack
    gain: Floats = _column(float, 1)
    min_p_mw: Floats = _column(float, np.nan)
    max_p_mw: Floats = _column(float, np.nan)
    min_q_mvar: Floats = _column(float, np.nan)
    max_q_mvar: Floats = _column(float, np.nan)
    sn_mva: Floats = _column(float, np.nan)
    is_unit: Bools = _column(bool, True)  # false for wards, compensators and the ends of DC links
    is_generator: Bools = _column(bool, False)
    is_slack: Bools = _column(bool, False)
    is_machine: Bools = _column(bool, False)


@dataclass(frozen=True, kw_only=True, eq=False)
class Circuit:
    name: str
    kind: Literal["pandapower", "matpower"]
    base_mva: float
    f_hz: float
    buses: Buses  # `node` is negative for a bus out of service
    auxiliary: Labels  # the element that owns each further terminal
    shunt: Complexes  # each terminal's admittance to earth
    ties: Ints  # shape (2, count): the terminals that closed switches join
    links: Links
    injections: Injections
    start: Complexes | None = None  # each terminal's voltage, where the data offer a first guess
    warnings: tuple[str, ...] = ()
    source: Any = None


def real_rating(mva: Floats) -> Floats:
    """Branch ratings, with NaN for zeros and placeholders."""
    return np.where((mva > 0) & (mva < _PLACEHOLDER_MVA), mva, np.nan)


def real_limit(mw: Floats) -> Floats:
    """Limits of a unit's power, with NaN for placeholders: 9999, 99999, or a million and more."""
    size = np.abs(mw)
    return np.where((size < _PLACEHOLDER_MW) & (size != 9999) & (size != 99999), mw, np.nan)


def listed(names: Iterable[object], most: int = 5) -> str:
    """The first few distinct names, for a message."""
    return errors.listed(dict.fromkeys(names), most)
