"""What MATPOWER means by a case, as a per-unit circuit."""

from enum import IntEnum

import numpy as np

from gridsync.base.arrays import Bools, Floats, Ints, Labels, labels
from gridsync.base.errors import InputError
from gridsync.io.matpower.case import Branch, Bus, BusType, Case, DcLine, Gen
from gridsync.model.circuit import Circuit, Injections, Links, real_limit, real_rating
from gridsync.model.grid import Buses

_LARGEST_BUS_NUMBER = 2**53  # beyond it, floating point no longer tells whole numbers apart


class _Matrix:
    """Checked columns of one matrix. Only the rows in service need to hold sense."""

    def __init__(self, case: Case, table: str) -> None:
        self.case, self.table, self.values = case, table, getattr(case, table)
        self.in_service: Bools = np.ones(len(self.values), bool)

    def __getitem__(self, column: IntEnum) -> Floats:
        return self.values[:, column]

    def refuse(self, wrong: Bools, column: IntEnum, remedy: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            place = self.case.place(self.table, row)
            raise InputError(f"{place} has {column.name} = {self[column][row]:.15g}. {remedy}")

    def number(self, column: IntEnum) -> Floats:
        self.refuse(self.in_service & ~np.isfinite(self[column]), column, "Give a finite number.")
        return np.where(np.isfinite(self[column]), self[column], 0.0)

    def voltage(self, column: IntEnum, held: Bools) -> Floats:
        """Set points where they are held, and NaN elsewhere."""
        self.refuse(held & ~((self[column] > 0) & (self[column] < np.inf)), column, "Give a voltage above 0.")
        return np.where(held, self[column], np.nan)

    def elements(self) -> Labels:
        return labels(f"{self.table}:{row + 1}" for row in range(len(self.values)))


def circuit_of(case: Case, *, ac: bool) -> Circuit:
    """The circuit of a case. Voltage set points are asked for only with `ac`."""
    reader = _Reader(case, ac)
    bus, n = reader.bus, len(case.bus)
    generators, warnings = reader.generators()
    vm = np.where((bus[Bus.VM] > 0) & (bus[Bus.VM] < np.inf), bus[Bus.VM], 1.0)
    return Circuit(
        name=case.name,
        kind="matpower",
        base_mva=case.base_mva,
        f_hz=case.f_hz,
        buses=Buses(
            id=reader.ids,
            name=labels([*case.bus_names, *[""] * n][:n]),
            node=np.where(bus.in_service, np.arange(n), -1),
            vn_kv=np.where((bus[Bus.BASE_KV] > 0) & (bus[Bus.BASE_KV] < np.inf), bus[Bus.BASE_KV], np.nan),
            x=np.full(n, np.nan),
            y=np.full(n, np.nan),
        ),
        auxiliary=labels([]),
        shunt=(bus.number(Bus.GS) + 1j * bus.number(Bus.BS)).astype(complex) / case.base_mva,
        ties=np.empty((2, 0), np.int64),
        links=reader.links(),
        injections=Injections.stack([generators, reader.loads(), *reader.dc_lines(generators)]),
        start=vm * np.exp(1j * np.deg2rad(bus.number(Bus.VA))),
        warnings=(*case.warnings, *warnings),
        source=case,
    )


class _Reader:
    def __init__(self, case: Case, ac: bool) -> None:
        self.case, self.ac = case, ac
        self.bus = bus = _Matrix(case, "bus")
        if not len(case.bus):
            raise InputError(f"{case.name} has no buses. Give a case that has some.")
        number = bus.number(Bus.BUS_I)
        whole = (number == np.floor(number)) & (number >= 0) & (number <= _LARGEST_BUS_NUMBER)
        bus.refuse(~whole, Bus.BUS_I, "Give a whole number that is not negative.")
        self.numbers, self.rows = np.unique(number, return_index=True)
        bus.refuse(
            ~np.isin(np.arange(len(number)), self.rows), Bus.BUS_I, "An earlier row has it. Change one."
        )
        bus.refuse(~np.isin(bus[Bus.BUS_TYPE], list(BusType)), Bus.BUS_TYPE, "Give 1, 2, 3 or 4.")
        bus.in_service = bus[Bus.BUS_TYPE] != BusType.NONE
        self.ids = labels(number.astype(np.int64).tolist())

    def links(self) -> Links:
        branch = _Matrix(self.case, "branch")
        branch.refuse(~np.isin(branch[Branch.BR_STATUS], (0, 1)), Branch.BR_STATUS, "Give 0 or 1.")
        branch.in_service = branch[Branch.BR_STATUS] == 1
        tail, head = self._terminals(branch, Branch.F_BUS), self._terminals(branch, Branch.T_BUS)
        tap, charging = branch.number(Branch.TAP), 0.5j * branch.number(Branch.BR_B)
        branch.refuse(branch.in_service & (tap < 0), Branch.TAP, "Give a ratio above 0, or 0 for a line.")
        return Links.of(
            branch.elements(),
            from_bus=self.ids[tail],
            to_bus=self.ids[head],
            rating_mw=real_rating(branch[Branch.RATE_A]),
            tail=tail,
            head=head,
            in_service=branch.in_service,
            z=branch.number(Branch.BR_R) + 1j * branch.number(Branch.BR_X),
            y_tail=charging,
            y_head=charging,
            tap=np.where(tap == 0, 1, tap),
            shift=np.deg2rad(branch.number(Branch.SHIFT)),
        )

    def generators(self) -> tuple[Injections, list[str]]:
        gen = _Matrix(self.case, "gen")
        at, switched_on = self._terminals(gen, Gen.GEN_BUS), gen.number(Gen.GEN_STATUS) > 0
        gen.in_service = switched_on & self.bus.in_service[at]
        kind = np.where(gen.in_service, self.bus[Bus.BUS_TYPE][at], BusType.NONE)
        reference, warnings = kind == BusType.REF, []
        if not reference.any() and (kind == BusType.PV).any():
            first = at[kind == BusType.PV].min()
            reference = gen.in_service & (at == first)
            warnings.append(
                "No reference bus has a generator in service. As in MATPOWER, the first PV bus takes over: "
                f"bus:{self.ids[first]}."
            )
        is_slack = np.zeros(len(at), bool)
        is_slack[np.flatnonzero(reference)[np.unique(at[reference], return_index=True)[1]]] = True
        # Where the generators at a bus disagree, MATPOWER holds the set point of the last.
        holds = np.isin(kind, (BusType.PV, BusType.REF)) & self.ac
        last = np.zeros(len(self.ids), np.int64)
        np.maximum.at(last, at[holds], np.flatnonzero(holds))
        is_generator = is_slack | ~((gen[Gen.PMIN] < 0) & (gen[Gen.PMAX] == 0))  # else a dispatchable load
        p, rating = gen.number(Gen.PG), real_limit(gen[Gen.MBASE])
        # Most cases fill MBASE with the system's base, which says nothing about the machine.
        is_rated = (rating > 0) & (rating >= p) & (rating != self.case.base_mva) & (rating != 100)
        return Injections.of(
            gen.elements(),
            bus=self.ids[at],
            terminal=np.where(gen.in_service, at, -1),
            s_mva=p + 1j * gen.number(Gen.QG),
            vm_pu=np.where(holds, gen.voltage(Gen.VG, holds)[last[at]], np.nan),
            angle=np.deg2rad(self.bus.number(Bus.VA)[at]),
            min_p_mw=real_limit(gen[Gen.PMIN]),
            max_p_mw=real_limit(gen[Gen.PMAX]),
            min_q_mvar=gen[Gen.QMIN],
            max_q_mvar=gen[Gen.QMAX],
            sn_mva=np.where(is_rated, rating, np.nan),
            is_generator=is_generator,
            is_slack=is_slack,
            is_machine=is_generator & ~np.isin(np.arange(len(at)), self.case.converter_rows),
        ), warnings

    def loads(self) -> Injections:
        return Injections.of(
            labels(f"load:{number}" for number in self.ids),
            bus=self.ids,
            terminal=np.arange(len(self.ids)),
            s_mva=0 - (self.bus.number(Bus.PD) + 1j * self.bus.number(Bus.QD)),
            gain=-1,
        )

    def dc_lines(self, generators: Injections) -> list[Injections]:
        """Both ends of each DC line. An end holds its bus's voltage unless a generator does."""
        line = _Matrix(self.case, "dcline")
        line.in_service = line.number(DcLine.BR_STATUS) > 0
        sent = line.number(DcLine.PF)
        arrives = sent - line.number(DcLine.LOSS0) - line.number(DcLine.LOSS1) * sent
        ends = []
        for column, p, q, vm in (
            (DcLine.F_BUS, -sent, DcLine.QF, DcLine.VF),
            (DcLine.T_BUS, arrives, DcLine.QT, DcLine.VT),
        ):
            at = self._terminals(line, column)
            holds = line.in_service & ~np.isin(at, generators.terminal[generators.vm_pu > 0]) & self.ac
            ends.append(
                Injections.of(
                    line.elements(),
                    terminal=np.where(line.in_service, at, -1),
                    s_mva=p + 1j * line.number(q),
                    vm_pu=line.voltage(vm, holds),
                    is_unit=False,
                )
            )
        return ends

    def _terminals(self, matrix: _Matrix, column: IntEnum) -> Ints:
        found = np.minimum(np.searchsorted(self.numbers, matrix[column]), len(self.numbers) - 1)
        matrix.refuse(
            self.numbers[found] != matrix[column], column, "No bus has that number. Name one that does."
        )
        return self.rows[found]
