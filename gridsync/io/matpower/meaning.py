"""What MATPOWER means by a case, as a per-unit circuit."""

from enum import IntEnum

import numpy as np

from gridsync.base.arrays import Bools, Floats, Ints, Labels, labels
from gridsync.base.errors import InputError
from gridsync.io.matpower.case import Branch, Bus, BusType, Case, DcLine, Gen
from gridsync.model.change import with_reference
from gridsync.model.circuit import (
    AT_REFERENCE,
    NEVER,
    STANDS_BY,
    Buses,
    Circuit,
    DcLines,
    Injections,
    Links,
    PowerFlow,
    real_limit,
    real_mbase,
    real_rating,
    real_voltage,
    terminal_names,
)

_LARGEST_BUS_NUMBER = 2**53  # beyond it, floating point no longer tells whole numbers apart
_VMAX = 11  # the column, before that of VMIN; a case may end before them


class _Matrix:
    """Checked columns of one matrix. A row out of service need hold no sense, and is then among `defects`."""

    def __init__(self, case: Case, table: str, defects: dict[str, str]) -> None:
        self.case, self.table, self.values, self.defects = case, table, getattr(case, table), defects
        self.in_service: Bools = np.ones(len(self.values), bool)

    def __getitem__(self, column: IntEnum) -> Floats:
        return self.values[:, column]

    def refuse(self, wrong: Bools, column: IntEnum, remedy: str) -> None:
        for row in np.flatnonzero(wrong).tolist():
            place = self.case.place(self.table, row)
            message = f"{place} has {column.name} = {self[column][row]:.15g}. {remedy}"
            if self.in_service[row]:
                raise InputError(message)
            index = f"{self[Bus.BUS_I][row]:.0f}" if self.table == "bus" else row + 1
            self.defects.setdefault(f"{self.table}:{index}", message)

    def number(self, column: IntEnum) -> Floats:
        self.refuse(~np.isfinite(self[column]), column, "Give a finite number.")
        return np.where(np.isfinite(self[column]), self[column], 0.0)

    def voltage(self, column: IntEnum, held: Bools) -> Floats:
        """Set points where they are held, and NaN elsewhere."""
        sound = (self[column] > 0) & (self[column] < np.inf)
        self.refuse(held & ~sound, column, "Give a voltage above 0.")
        return np.where(held & sound, self[column], np.nan)

    def elements(self) -> Labels:
        return labels(f"{self.table}:{row + 1}" for row in range(len(self.values)))


def circuit_of(case: Case, power_flow: PowerFlow) -> Circuit:
    """The circuit of a case. Voltage set points are asked for only under `ac`."""
    reader = _Reader(case, power_flow == "ac")
    bus, n = reader.bus, len(case.bus)
    generators = reader.generators()
    vm = np.where((bus[Bus.VM] > 0) & (bus[Bus.VM] < np.inf), bus[Bus.VM], 1.0)
    band = np.c_[case.bus[:, _VMAX : _VMAX + 2], np.full((n, 2), np.nan)]
    lines, ends = reader.dc_lines()
    circuit = Circuit(
        name=case.name,
        kind="matpower",
        power_flow=power_flow,
        base_mva=case.base_mva,
        f_hz=case.f_hz or 50.0,
        f_hz_is_assumed=case.f_hz is None,
        buses=Buses(
            id=reader.ids,
            name=labels([*case.bus_names, *[""] * n][:n]),
            node=np.where(bus.in_service, np.arange(n), -1),
            vn_kv=np.where((bus[Bus.BASE_KV] > 0) & (bus[Bus.BASE_KV] < np.inf), bus[Bus.BASE_KV], np.nan),
            x=np.full(n, np.nan),
            y=np.full(n, np.nan),
        ),
        terminal_name=terminal_names(reader.ids),
        min_vm_pu=real_voltage(band[:, 1]),
        max_vm_pu=real_voltage(band[:, 0]),
        shunt=(bus.number(Bus.GS) + 1j * bus.number(Bus.BS)).astype(complex) / case.base_mva,
        links=reader.links(),
        injections=Injections.stack([generators, reader.loads(), *ends]),
        dc_lines=lines,
        last_set_point_holds=True,
        start=vm * np.exp(1j * np.deg2rad(bus.number(Bus.VA))),
        defects=reader.defects,
        warnings=case.warnings,
    )
    return with_reference(circuit)


class _Reader:
    def __init__(self, case: Case, ac: bool) -> None:
        self.case, self.ac = case, ac
        self.defects: dict[str, str] = {}
        self.bus = bus = _Matrix(case, "bus", self.defects)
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
        branch = _Matrix(self.case, "branch", self.defects)
        branch.refuse(~np.isin(branch[Branch.BR_STATUS], (0, 1)), Branch.BR_STATUS, "Give 0 or 1.")
        tail, head = self._terminals(branch, Branch.F_BUS), self._terminals(branch, Branch.T_BUS)
        branch.in_service = branch[Branch.BR_STATUS] == 1
        tap, charging = branch.number(Branch.TAP), 0.5j * branch.number(Branch.BR_B)
        branch.refuse(tap < 0, Branch.TAP, "Give a ratio above 0, or 0 for a line.")
        emergency = real_rating(branch[Branch.RATE_C])
        return Links.of(
            branch.elements(),
            from_bus=self.ids[tail],
            to_bus=self.ids[head],
            rating_mw=real_rating(branch[Branch.RATE_A]),
            emergency_mw=np.where(np.isnan(emergency), real_rating(branch[Branch.RATE_B]), emergency),
            tail=tail,
            head=head,
            in_service=branch.in_service,
            z=branch.number(Branch.BR_R) + 1j * branch.number(Branch.BR_X),
            y_tail=charging,
            y_head=charging,
            tap=np.where(tap == 0, 1, tap),
            shift=np.deg2rad(branch.number(Branch.SHIFT)),
        )

    def generators(self) -> Injections:
        gen = _Matrix(self.case, "gen", self.defects)
        at, switched_on = self._terminals(gen, Gen.GEN_BUS), gen.number(Gen.GEN_STATUS) > 0
        gen.in_service = switched_on & self.bus.in_service[at]
        # A bus that is out of service becomes a PV bus if a scenario closes it.
        kind = self.bus[Bus.BUS_TYPE][at]
        is_generator = ~((gen[Gen.PMIN] < 0) & (gen[Gen.PMAX] == 0))  # else a dispatchable load
        p = gen.number(Gen.PG)
        return Injections.of(
            gen.elements(),
            bus=self.ids[at],
            terminal=at,
            in_service=switched_on,
            nominal=p + 1j * gen.number(Gen.QG),
            vm_pu=gen.voltage(Gen.VG, (kind != BusType.PQ) & self.ac),
            angle=np.deg2rad(self.bus.number(Bus.VA)[at]),
            min_p_mw=real_limit(gen[Gen.PMIN]),
            max_p_mw=real_limit(gen[Gen.PMAX]),
            min_q_mvar=gen[Gen.QMIN],
            max_q_mvar=gen[Gen.QMAX],
            sn_mva=real_mbase(real_limit(gen[Gen.MBASE]), p, self.case.base_mva),
            reference=np.select([kind == BusType.REF, kind == BusType.PQ], [AT_REFERENCE, NEVER], STANDS_BY),
            is_generator=is_generator,
            is_machine=is_generator & ~np.isin(np.arange(len(at)), self.case.converter_rows),
        )

    def loads(self) -> Injections:
        return Injections.of(
            labels(f"load:{number}" for number in self.ids),
            bus=self.ids,
            terminal=np.arange(len(self.ids)),
            nominal=self.bus.number(Bus.PD) + 1j * self.bus.number(Bus.QD),
            gain=-1,
        )

    def dc_lines(self) -> tuple[DcLines, list[Injections]]:
        """The DC lines, and their ends. As in MATPOWER, an end's set point comes before a generator's."""
        line = _Matrix(self.case, "dcline", self.defects)
        terminals = [self._terminals(line, column) for column in (DcLine.F_BUS, DcLine.T_BUS)]
        line.in_service = line.number(DcLine.BR_STATUS) > 0
        sent, loss, share = (line.number(column) for column in (DcLine.PF, DcLine.LOSS0, DcLine.LOSS1))
        columns = (
            (-sent, DcLine.QF, DcLine.VF, DcLine.QMINF, DcLine.QMAXF),
            (sent - loss - share * sent, DcLine.QT, DcLine.VT, DcLine.QMINT, DcLine.QMAXT),
        )
        ends = [
            Injections.of(
                line.elements(),
                terminal=at,
                in_service=line.in_service,
                nominal=p + 1j * line.number(q),
                vm_pu=line.voltage(vm, np.full(len(at), self.ac)),
                min_q_mvar=line[low],
                max_q_mvar=line[high],
                is_unit=False,
            )
            for at, (p, q, vm, low, high) in zip(terminals, columns, strict=True)
        ]
        return DcLines.of(line.elements(), sent_mw=sent, loss_mw=loss, loss_share=share), ends

    def _terminals(self, matrix: _Matrix, column: IntEnum) -> Ints:
        found = np.minimum(np.searchsorted(self.numbers, matrix[column]), len(self.numbers) - 1)
        matrix.refuse(
            self.numbers[found] != matrix[column], column, "No bus has that number. Name one that does."
        )
        return self.rows[found]
