"""What all tables of a case share while they become a circuit: buses, names, defects and warnings."""

from collections.abc import Iterable
from itertools import permutations

import numpy as np

from gridsync.base import limits
from gridsync.base.arrays import Bools, Floats, Ints, Labels, labels
from gridsync.base.errors import InputError
from gridsync.io.psse.case import Case, Table
from gridsync.model.circuit import listed, real_rating

LOAD_BUS, GENERATOR_BUS, SWING_BUS, ISOLATED = 1, 2, 3, 4


class Reading:
    def __init__(self, case: Case, ac: bool) -> None:
        self.case, self.ac = case, ac
        self.defects: dict[str, str] = {}
        self.aliases: dict[str, str] = {}
        self.warnings = list(case.warnings)
        header, bus = case["caseid"], case["bus"]
        header.refuse(header.number("ic") != 0, "ic", "This only changes another case. Save the whole case.")
        self.base_mva = float(header.number("sbase", 100)[0])
        header.refuse(np.array([not 1e-6 < self.base_mva < 1e9]), "sbase", "Give the system's base in MVA.")
        self.f_hz = float(header.number("basfrq")[0]) or 60.0
        header.refuse(np.array([not 1 <= self.f_hz < 1e4]), "basfrq", "Give the frequency in Hz.")
        if not len(bus):
            raise InputError(f"{case.name} has no buses. Give a case that has some.")
        limits.check_limit(limits.NODES, len(bus), case.name)
        number = bus.whole("ibus", None)
        bus.refuse(number <= 0, "ibus", "Give a bus number above 0.")
        self._numbers, self._rows = np.unique(number, return_index=True)
        bus.refuse(~np.isin(np.arange(len(bus)), self._rows), "ibus", "An earlier bus has it. Change one.")
        self.ids = labels(number.tolist())
        self._stems = labels(f"{bus}-" for bus in self.ids)
        self.bus_type = bus.code("ide", (LOAD_BUS, GENERATOR_BUS, SWING_BUS, ISOLATED), LOAD_BUS)
        self.live = self.bus_type != ISOLATED
        self.kv = np.where((kv := bus.number("baskv")) > 0, kv, np.nan)
        self.vm = np.where((vm := bus.number("vm", 1)) > 0, vm, 1.0)
        self.angle = np.deg2rad(bus.number("va"))

    def terminals(self, table: Table, column: str, optional: bool = False) -> Ints:
        """The rows of the buses in a column, and -1 for none. A minus sign is only a flag."""
        number = np.abs(table.whole(column, 0 if optional else None))
        found = np.minimum(np.searchsorted(self._numbers, number), len(self._numbers) - 1)
        known = self._numbers[found] == number
        table.refuse(
            ~known & ~(optional & (number == 0)), column, "No bus has that number. Name one that does."
        )
        return np.where(known, self._rows[found], -1)

    def regulated(self, table: Table, column: str, own: Ints) -> Ints:
        """The other bus whose voltage a unit holds, or -1. A swing bus neither holds one nor is held."""
        other = self.terminals(table, column, optional=True)
        is_remote = (
            (other != own) & (self.bus_type[other] <= GENERATOR_BUS) & (self.bus_type[own] != SWING_BUS)
        )
        return np.where(is_remote, other, -1)

    def elements(self, kind: str, ends: Iterable[Ints], ids: Iterable[str]) -> Labels:
        """kind:BUS-BUS-ID, with an alias for each other order of the buses.

        PSS/E allows no two alike, but other writers make them, and all are kept.
        """
        names, repeated = [], []
        taken: dict[str, int] = {}
        for *buses, own in zip(*(self._stems[end] for end in ends), ids, strict=True):
            spellings = [f"{kind}:{''.join(order)}{own}" for order in permutations(buses)]
            taken[min(spellings)] = count = taken.get(min(spellings), 0) + 1
            if count > 1:
                spellings = [f"{spelling}#{count}" for spelling in spellings]
                repeated.append(spellings[0])
            names.append(spellings[0])
            self.aliases.update(dict.fromkeys(spellings[1:], spellings[0]))
        if repeated:
            self.warnings.append(
                f"Numbered, as an earlier record has the same buses and id: {listed(repeated)}."
            )
        return labels(names)

    def doubt(
        self, table: Table, elements: Labels, running: Bools, wrong: Bools, column: str, remedy: str
    ) -> None:
        """Refuse what is wrong and runs. The rest need hold no sense until it is switched on."""
        table.refuse(wrong & running, column, remedy)
        for row in np.flatnonzero(wrong).tolist():
            self.defects.setdefault(elements[row], table.complaint(row, column, remedy))

    def say(self, message: str, elements: Labels, chosen: Bools, mw: Floats | None = None) -> None:
        """A warning that ends with the chosen elements, if there are any."""
        if chosen.any():
            total = "" if mw is None else f", with {np.abs(mw[chosen]).sum():,.6g} MW"
            self.warnings.append(f"{message}{total}: {listed(elements[chosen])}.")


def ratings(table: Table, prefix: str = "") -> dict[str, Floats]:
    """The first rating is the normal one. After an outage the second applies, or else the third."""
    normal, second, third = (real_rating(table.limit(f"{prefix}rate{k}", 0)) for k in "123")
    return {"rating_mw": normal, "emergency_mw": np.where(np.isnan(second), third, second)}


def reactive_part(p_mw: Floats, power_factor: Floats) -> Floats:
    """Q = P tan(acos(power factor)), which has the other sign where the factor is negative."""
    factor = np.where(power_factor == 0, 1.0, np.clip(power_factor, -1, 1))
    return p_mw * np.sqrt(1 - factor**2) / factor
