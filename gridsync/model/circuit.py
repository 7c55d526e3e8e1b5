"""The circuit that every reader ends in: per unit, under the user's names, with its limits.

A *terminal* is one of the user's buses, in the user's order, or one of the auxiliary points after them.
Nothing is merged, left out or solved yet, and what is out of service keeps its data.
"""

# ruff: noqa: RUF009 (_column makes a dataclass field, not a shared default)

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Literal, Self, get_args

import numpy as np

from gridsync.base import errors
from gridsync.base.arrays import Bools, Complexes, Floats, FrozenArrays, Ints, Labels, labels
from gridsync.model.names import Directory, element_key, resolve

Kind = Literal["pandapower", "matpower", "psse", "powsybl", "pypsa", "graph"]
PowerFlow = Literal["ac", "dc"]
Balance = Literal["slack", "generators", "weights"]
BALANCES = get_args(Balance)

# Whether a generator can become the slack, in a format where the reference is a bus and not a unit.
NEVER, STANDS_BY, AT_REFERENCE = 0, 1, 2

GRID_FOLLOWING, GRID_FORMING = 1, 2
INVERTERS = {"grid-following": GRID_FOLLOWING, "grid-forming": GRID_FORMING}

# Converters write "no limit" as 9900, 9999 or 99999 MVA. No real branch is rated that high.
_PLACEHOLDER_MVA = 9899.0
_PLACEHOLDER_MW = 1e6


def _column(dtype: type, default: object = None) -> Any:
    return field(metadata={"dtype": dtype, "default": default})


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Buses(FrozenArrays):
    """Every bus of the user's data, in the user's order."""

    id: Labels  # the index or number; in a plain graph the node's name
    name: Labels  # text, "" where there is none
    node: Ints  # -1 for a bus that is out of service, and in a Grid also for one that is unsupplied
    vn_kv: Floats  # NaN where unknown
    x: Floats  # NaN where unknown
    y: Floats

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {str(bus): row for row, bus in enumerate(self.id)}

    @cached_property
    def directory(self) -> Directory:
        return Directory(terminal_names(self.id), self.name)

    def find(self, bus: object, place: str) -> int | None:
        """The position of a bus given as 12, as "bus:12" or by its name, if there is one."""
        text = str(bus)
        if (row := self._rows.get(text, self._rows.get(text.strip()))) is not None:
            return row
        kind, _, index = text.partition(":")
        if element_key(kind) == "bus" and index.strip() in self._rows:
            return self._rows[index.strip()]
        found = resolve(text, [self.directory], {}, place)
        return None if found is None else self._rows[found.removeprefix("bus:")]

    def row(self, bus: object, place: str, owner: str) -> int:
        """Like `find`. An error names `place` and the grid `owner`."""
        if (row := self.find(bus, place)) is None:
            raise errors.unknown(place, owner, "bus", bus, self._rows, self.name)
        return row


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Elements:
    """A table of parts of the circuit. One element can own several rows, in several tables."""

    element: Labels = _column(object)
    name: Labels = _column(object, "")  # what the user's data call it

    @classmethod
    def of(cls, element: Labels, **given: Any) -> Self:
        """One row an element. A single value fills its column, and so does the default of one not given."""
        for item in fields(cls)[1:]:
            column = np.empty(len(element), item.metadata["dtype"])
            column[:] = given.get(item.name, item.metadata["default"])
            given[item.name] = column
        return cls(element=element, **given)

    @classmethod
    def none(cls) -> Self:
        return cls.of(np.empty(0, object))

    @classmethod
    def stack(cls, tables: Iterable[Self]) -> Self:
        """The rows of several tables, one after the other."""
        parts = list(tables) or [cls.none()]
        return cls(**{f.name: np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)})

    def __len__(self) -> int:
        return len(self.element)

    def take(self, rows: Ints | Bools) -> Self:
        return type(self)(**{item.name: getattr(self, item.name)[rows] for item in fields(self)})

    def edited(self, **columns: np.ndarray) -> Self:
        """The same elements with other values in some columns. All else is shared, the index too."""
        table = object.__new__(type(self))
        vars(table).update(vars(self), **columns)
        return table

    @cached_property
    def rows(self) -> dict[str, list[int]]:
        """The rows of each element."""
        rows: dict[str, list[int]] = {}
        for row, element in enumerate(self.element.tolist()):
            rows.setdefault(element, []).append(row)
        return rows

    @cached_property
    def directory(self) -> Directory:
        return Directory(self.element, self.name)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Links(Elements):
    """Branches: from the tail, an ideal transformer tap · exp(j shift), then a π section."""

    winding: Labels = _column(object, "")
    from_bus: Labels = _column(object)
    to_bus: Labels = _column(object)
    tail: Ints = _column(np.int64, -1)  # terminals
    head: Ints = _column(np.int64, -1)
    in_service: Bools = _column(bool, True)
    stays_charged: Bools = _column(bool, False)  # from one end, if the bus at the other is out of service
    z: Complexes = _column(complex, 0)
    z_asymmetry: Complexes = _column(complex, 0)  # what the series impedance has more, seen from the head
    y_tail: Complexes = _column(complex, 0)  # to earth
    y_head: Complexes = _column(complex, 0)
    tap: Floats = _column(float, 1)
    shift: Floats = _column(float, 0)  # rad
    weight: Floats = _column(float, 1)  # a factor on all its admittances: 2 with a second circuit
    rating_mw: Floats = _column(float, np.nan)
    emergency_mw: Floats = _column(float, np.nan)  # the rating after an outage, where it has its own
    # A rating is a current at the rated voltage of each end. These are those voltages in per unit of their
    # terminals; NaN at an end that is not rated.
    rated_tail: Floats = _column(float, 1)
    rated_head: Floats = _column(float, 1)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Switches(Elements):
    """Each joins its terminal to another terminal, or to the end that a link has there."""

    closed: Bools = _column(bool, True)
    terminal: Ints = _column(np.int64, -1)
    other: Ints = _column(np.int64, -1)  # a terminal, or -1
    link: Ints = _column(np.int64, -1)  # a row of the links, or -1


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Shunts(Elements):
    """The parts of `Circuit.shunt` that have a name, so that they can be switched."""

    terminal: Ints = _column(np.int64, -1)
    in_service: Bools = _column(bool, True)
    y: Complexes = _column(complex, 0)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Injections(Elements):
    """Whatever injects power or holds a voltage. The fields of `Units` mean what they mean there."""

    bus: Labels = _column(object)
    terminal: Ints = _column(np.int64, -1)
    in_service: Bools = _column(bool, True)
    nominal: Complexes = _column(complex, 0)  # MVA at 1 pu, with the sign that the user's data have
    gain: Floats = _column(float, 1)  # it injects gain · nominal
    # The parts that grow with V and with V², in per cent: of P as the real and of Q as the imaginary part.
    current_percent: Complexes = _column(complex, 0)
    impedance_percent: Complexes = _column(complex, 0)
    vm_pu: Floats = _column(float, np.nan)  # the voltage that it holds, if any
    regulated: Ints = _column(np.int64, -1)  # the terminal at which it holds that, if not its own
    angle: Floats = _column(float, 0)  # rad; held by a slack
    min_p_mw: Floats = _column(float, np.nan)
    max_p_mw: Floats = _column(float, np.nan)
    min_q_mvar: Floats = _column(float, np.nan)
    max_q_mvar: Floats = _column(float, np.nan)
    sn_mva: Floats = _column(float, np.nan)
    slack_weight: Floats = _column(float, 0)
    reference: Ints = _column(np.int64, NEVER)
    is_unit: Bools = _column(bool, True)  # false for wards, compensators and the ends of DC links
    is_generator: Bools = _column(bool, False)
    is_slack: Bools = _column(bool, False)
    is_scheduled: Bools = _column(bool, False)  # as a slack, it keeps to its power and not to its angle
    is_machine: Bools = _column(bool, False)
    inverter: Ints = _column(np.int64, 0)  # one of INVERTERS, where a scenario says so
    is_controllable: Bools = _column(bool, True)  # whether a redispatch may move it

    def part(self, percent: Complexes) -> np.ndarray:
        """The MVA of `current_percent` or `impedance_percent`."""
        return self.gain * ((self.nominal.real * percent.real + 1j * self.nominal.imag * percent.imag) / 100)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DcLines(Elements):
    """What ties together the two injections of a DC line, of which the first is at its from-bus."""

    sent_mw: Floats = _column(float, 0)
    loss_mw: Floats = _column(float, 0)
    loss_share: Floats = _column(float, 0)
    reverses: Bools = _column(bool, False)  # whether the losses are at the from-bus when sent_mw is negative

    def ends(self, row: int) -> tuple[float, float]:
        """The MW that a line injects at its two ends."""
        sent, kept = self.sent_mw[row], 1 - self.loss_share[row]
        if self.reverses[row] and sent <= 0:
            return -sent * kept - self.loss_mw[row], sent
        return -sent, sent * kept - self.loss_mw[row]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Nameplates(Elements):
    """What a PSS/E case says of its generators for their dynamic data, in per unit on each one's base."""

    base_mva: Floats = _column(float)  # MBASE
    z_source: Complexes = _column(complex)  # ZSORCE
    # A transformer that the power flow does not see: from the machine, the impedance and then 1 : tap.
    z_step_up: Complexes = _column(complex, 0)
    step_up_tap: Floats = _column(float, 1)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Circuit:
    """All numbers are finite wherever an element is in service, or could be put there."""

    name: str = field(compare=False)  # what is not compared has no bearing on a checkpoint
    kind: Kind
    power_flow: PowerFlow  # the one that was asked for; voltages and Q are read only for "ac"
    base_mva: float
    f_hz: float = 50.0
    f_hz_is_assumed: bool = field(default=False, compare=False)
    buses: Buses
    terminal_name: Labels  # "bus:12", or the element that owns an auxiliary point; see `terminal_names`
    min_vm_pu: Floats  # for each bus; NaN where the data give none
    max_vm_pu: Floats
    shunt: Complexes  # each terminal's admittance to earth
    links: Links
    injections: Injections
    switches: Switches = field(default_factory=Switches.none)
    shunts: Shunts = field(default_factory=Shunts.none)
    dc_lines: DcLines = field(default_factory=DcLines.none)
    nameplates: Nameplates = field(default_factory=Nameplates.none)
    balance: Balance = "slack"
    after_outage: bool = False  # so that emergency ratings apply
    last_set_point_holds: bool = False  # where the units at one bus disagree; else the first does
    start: Complexes | None = field(default=None, compare=False)  # a first guess of each terminal's voltage
    inertia: Floats | None = None  # for each node of a plain graph, where given
    damping: Floats | None = None
    # The standard types of "line" and "trafo", for new ones.
    types: Mapping[str, Mapping[str, Mapping[str, Any]]] = field(default_factory=dict, compare=False)
    defects: Mapping[str, str] = field(default_factory=dict, compare=False)  # why one cannot be switched
    # Other ways to write an element, as {"line:102-101-1": "line:101-102-1"}. Letter case needs none.
    aliases: Mapping[str, str] = field(default_factory=dict, compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)

    def edited(self, **parts: Any) -> "Circuit":
        """Like `dataclasses.replace`, in a fifth of the time, which counts for the rows of a small grid."""
        circuit = object.__new__(Circuit)
        vars(circuit).update(vars(self), **parts)
        return circuit

    @cached_property
    def _aliases(self) -> dict[str, str]:
        return {element_key(alias): element for alias, element in self.aliases.items()}

    def find(self, text: object, place: str, *tables: Elements | Buses) -> str | None:
        """The element that the user's text stands for, in some tables or else among branches and injections.

        None if there is none. A name that several elements have is an error, which starts with `place`.
        """
        tables = tables or (self.links, self.injections)
        if isinstance(text, str) and text and any(text in getattr(table, "rows", ()) for table in tables):
            return text
        return resolve(text, [table.directory for table in tables], self._aliases, place)

    def find_each(self, text: object, place: str, *tables: Elements) -> list[str]:
        """The elements in "line:1+gen:2". A name may hold a plus sign. What is not found stays as it is."""
        parts = [text] if self.find(text, place, *tables) else str(text).split("+")
        return [self.find(part, place, *tables) or str(part).strip() for part in parts]

    def dc_ends(self) -> list[int]:
        """The rows of the injections that are the ends of DC lines."""
        return [row for line in self.dc_lines.element for row in self.injections.rows[line]]

    def taken_mw(self) -> Floats:
        """For each injection, the load that goes unserved without it."""
        units = self.injections
        taken = np.maximum(-units.gain * units.nominal.real, 0) * ~units.is_generator
        taken[self.dc_ends()] = 0
        return taken

    def live_terminals(self) -> Bools:
        """Whether each terminal is in service."""
        live = np.ones(len(self.terminal_name), bool)
        live[: len(self.buses.node)] = self.buses.node >= 0
        return live


def check_power_flow(power_flow: object) -> None:
    errors.check_choice("power_flow", power_flow, ("ac", "dc"))


def terminal_names(bus_ids: Iterable[object], auxiliary: Iterable[str] = ()) -> Labels:
    return labels([*(f"bus:{bus}" for bus in bus_ids), *auxiliary])


def real_rating(mva: Floats) -> Floats:
    """Branch ratings, with NaN for zeros and placeholders."""
    return np.where((mva > 0) & (mva < _PLACEHOLDER_MVA), mva, np.nan)


def real_limit(mw: Floats) -> Floats:
    """Limits of a unit's power, with NaN for placeholders: 9999, 99999, or a million and more."""
    size = np.abs(mw)
    return np.where((size < _PLACEHOLDER_MW) & (size != 9999) & (size != 99999), mw, np.nan)


def real_mbase(mbase: Floats, p_mw: Floats, base_mva: float) -> Floats:
    """Ratings of machines from MBASE. Most cases fill that with the system's base, which says nothing."""
    is_rated = (mbase > 0) & (mbase >= p_mw) & (mbase != base_mva) & (mbase != 100)
    return np.where(is_rated, mbase, np.nan)


def real_voltage(vm_pu: Floats) -> Floats:
    """Limits of a voltage, with NaN for 0 and 2 pu, which pandapower writes for none."""
    return np.where((vm_pu > 0) & (vm_pu < 2), vm_pu, np.nan)


def listed(names: Iterable[object], most: int = 5) -> str:
    """The first few distinct names, for a message."""
    return errors.listed(dict.fromkeys(names), most)
