"""DC lines and FACTS devices as injections, at the powers that their set points give."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridsync.base import limits
from gridsync.base.arrays import Bools, Complexes, Floats, Ints, Labels, labels
from gridsync.io.psse.case import Table
from gridsync.io.psse.reading import Reading, reactive_part
from gridsync.model.circuit import DcLines, Elements, Injections

_POWER, _CURRENT = 1, 2  # values of MDC
_HOLDS_DC_VOLTAGE, _HOLDS_POWER = 1, 2  # values of a voltage source converter's TYPE
_PAST_DEGREE = 5.0  # a solved case leaves an angle this far past its range, as taps have steps and ends
_LEAST_OHM = 1e-4
_NO_STATE = "The line has no steady state with it. Check it against the DC voltage and the resistance."


def converters(reading: Reading) -> tuple[DcLines, Injections]:
    """What has two ends, and all injections. The losses keep their share of the power, and Q stays."""
    kinds = [reading.case[kind] for kind in ("twotermdc", "vscdc")]
    names = reading.elements("dcline", [], [name for table in kinds for name in table.ids("name")])
    *series, compensators = _facts(reading)
    pairs = (
        _line_commutated(reading, names[: len(kinds[0])]),
        _voltage_sourced(reading, names[len(kinds[0]) :]),
    )
    first, second = (Injections.stack(ends) for ends in zip(*pairs, series, strict=True))
    sent, received = -first.nominal.real, second.nominal.real
    carries = sent * received > 0
    backward = carries & (sent < 0)
    lines = DcLines.of(
        first.element,
        sent_mw=np.where(backward, received, sent),
        loss_mw=np.where(carries, 0, sent - received),
        loss_share=np.where(carries, 1 - np.where(backward, sent / received, received / sent), 0),
        reverses=carries | (sent == received),
    )
    return lines, Injections.stack([first, second, compensators, _multi_terminal(reading)])


class _Bridges(NamedTuple):
    """A line-commutated converter's data, in the order of its record."""

    in_series: Floats
    max_degree: Floats  # of the firing angle, or of an inverter's extinction angle
    min_degree: Floats
    r_ohm: Floats  # of each bridge's transformer
    x_ohm: Floats
    base_kv: Floats
    ratio: Floats
    tap: Floats

    @classmethod
    def of(cls, table: Table, columns: str) -> "_Bridges":
        defaults = (None, None, None, 0, None, None, 1, 1)
        return cls(*map(table.number, columns.split(), defaults))

    def draws(self, vm_pu: Floats, kv: Floats, ka: Floats) -> Complexes:
        """The MVA taken from the AC bus. `ka` is positive at a rectifier and negative at an inverter.

        With the commutating voltage E, each bridge has V = (3√2 / π) E cos α − (3 / π) X |I| − 2 R I, and
        commutation ends at the angle δ with cos δ = cos α − √2 X |I| / E. The current's fundamental lags by
        tan φ = (2 (δ − α) + sin 2α − sin 2δ) / (cos 2α − cos 2δ).
        """
        behind = kv / self.in_series + 2 * self.r_ohm * ka
        needed = (behind + 3 / math.pi * self.x_ohm * np.abs(ka)) * math.pi / (3 * math.sqrt(2))  # E cos α
        stored = vm_pu * self.base_kv * self.ratio / self.tap
        # Where the stored tap would take the angle far out of its range, the tap changer moves.
        degree = np.minimum(
            np.rad2deg(np.arccos(np.clip(needed / stored, -1, 1))), self.max_degree + _PAST_DEGREE
        )
        alpha = np.deg2rad(np.maximum(degree, self.min_degree))
        delta = np.arccos(np.cos(alpha) * (1 - math.sqrt(2) * self.x_ohm * np.abs(ka) / needed))
        lag = (2 * (delta - alpha) + np.sin(2 * alpha) - np.sin(2 * delta)) / (
            np.cos(2 * alpha) - np.cos(2 * delta)
        )
        p = self.in_series * behind * ka
        return np.where(ka == 0, 0, p + 1j * np.abs(p) * np.where(delta - alpha > 1e-6, lag, np.tan(alpha)))


def _current(kv: Floats, ohm: Floats, mw: Floats) -> Floats:
    """The kA that solve (kv + ohm I) I = mw."""
    return 2 * mw / (kv + np.sqrt(kv**2 + 4 * ohm * mw))


def _line_commutated(reading: Reading, elements: Labels) -> Iterator[Injections]:
    """The inverter holds V + RCOMP I at VSCHD. SETVL is in A, or in MW: at the inverter if it is negative."""
    table = reading.case["twotermdc"]
    mode, order = table.code("mdc", (0, _POWER, _CURRENT), 0), table.number("setvl", None)
    kv, ohm, compounding = table.number("vschd", None), table.number("rdc", None), table.number("rcomp")
    by_power = _current(kv, np.where(order > 0, ohm, 0) - compounding, np.abs(order))
    ka = np.where(mode == _CURRENT, np.abs(order) / 1000, by_power)
    for end, current, drop in (("r", ka, ohm - compounding), ("i", -ka, -compounding)):
        at = reading.terminals(table, f"ip{end}")
        bridges = _Bridges.of(table, "nb# anmx# anmn# rc# xc# ebas# tr# tap#".replace("#", end))
        reading.doubt(table, elements, mode > 0, bridges.in_series < 1, f"nb{end}", "Give 1 bridge or more.")
        power = -bridges.draws(reading.vm[at], kv + drop * ka, current)
        wrong = ~np.isfinite(power) | (kv + drop * ka <= 0)
        reading.doubt(table, elements, mode > 0, wrong, "setvl", _NO_STATE)
        has_capacitor = (mode > 0) & (table.number(f"xcap{end}") != 0)
        reading.say("Its commutating capacitors are left out of the reactive power", elements, has_capacitor)
        yield Injections.of(
            elements, terminal=at, in_service=mode > 0, nominal=np.where(wrong, 0, power), is_unit=False
        )


def _voltage_sourced(reading: Reading, elements: Labels) -> Iterator[Injections]:
    """One end feeds DCSET MW into its bus, and the other holds DCSET kV. Each loses ALOSS + BLOSS |I|."""
    table = reading.case["vscdc"]

    def both(column: str, default: float = 0.0) -> Floats:
        return np.array([table.number(f"{column}{end}", default) for end in "12"])

    kind = np.array([table.code(f"type{end}", (0, _HOLDS_DC_VOLTAGE, _HOLDS_POWER), 0) for end in "12"])
    switched_on, carries = table.running("mdc"), (kind > 0).all(axis=0)
    reading.doubt(
        table,
        elements,
        switched_on,
        carries & (kind[0] == kind[1]),
        "type2",
        "Give one end 1 and the other 2.",
    )
    orders, setting, ohm = kind == _HOLDS_POWER, both("dcset"), table.number("rdc")
    mw, kv, ka = (setting * orders).sum(axis=0), (setting * ~orders).sum(axis=0), np.zeros(len(table))
    idle, slope, least = both("aloss") / 1000, both("bloss"), both("minloss") / 1000
    for _ in range(20):  # the losses are a few per cent, and so is each step of the one before
        loss = np.maximum(idle + slope * np.abs(ka), least)
        ka = np.where(carries, _current(kv, -ohm, mw + (loss * orders).sum(axis=0)), 0)
    wrong = carries & ~(np.isfinite(ka) & (kv > 0))
    reading.doubt(table, elements, switched_on, wrong, "dcset1", _NO_STATE)
    p = np.where(wrong | (kind == 0), 0, np.where(orders & carries, mw, -kv * ka - loss))
    for k, end in enumerate("12"):
        at, setpoint = reading.terminals(table, f"ibus{end}"), table.number(f"acset{end}", 1)
        by_voltage = table.code(f"mode{end}", (1, 2), 1) == 1
        holds: Bools = by_voltage & (kind[k] > 0) & reading.ac
        reading.doubt(
            table, elements, switched_on, holds & (setpoint <= 0), f"acset{end}", "Give a voltage above 0."
        )
        yield Injections.of(
            elements,
            terminal=at,
            in_service=switched_on,
            nominal=p[k] + 1j * np.where(by_voltage, 0, reactive_part(p[k], setpoint)),
            vm_pu=np.where(holds & (setpoint > 0), setpoint, np.nan),
            regulated=np.where(holds, reading.regulated(table, f"vsreg{end}", at), -1),
            min_q_mvar=table.limit(f"minq{end}", -9999),
            max_q_mvar=table.limit(f"maxq{end}", 9999),
            is_unit=False,
        )


def _multi_terminal(reading: Reading) -> Injections:
    """A fixed injection for each converter, from the power flow in its DC network."""
    lines, table, buses, cables = (reading.case[f"ntermdc{part}"] for part in ("", "conv", "bus", "link"))
    at, owners = reading.terminals(table, "ib"), table.ids("name")
    elements, order = reading.elements("converter", [at], owners), table.number("setvl", None)
    own, parts = _rows_by_name(table), (_rows_by_name(buses), _rows_by_name(cables))
    dc_bus, ac_bus = buses.whole("idc", None), buses.whole("ib")
    ends, ohm = (
        np.array([np.abs(cables.whole(end, None)) for end in ("idc", "jdc")]),
        cables.number("rdc", None),
    )
    holders = np.array([lines.whole(column) for column in ("vconv", "vconvn")])
    kv, ka, running = np.full(len(table), np.nan), np.zeros(len(table)), np.zeros(len(table), bool)
    modes = lines.code("mdc", (0, _POWER, _CURRENT), 0)
    for row, name in enumerate(lines.ids("name")):
        rows, (nodes, edges) = own.pop(name, []), (part.get(name, []) for part in parts)
        limits.check_limit(limits.DC_BUSES, len(rows) + len(nodes), lines.place(row))
        numbers, running[rows] = reading.ids[at[rows]].astype(np.int64), modes[row] > 0
        # Which DC bus each converter feeds, and where each cable starts and ends.
        feeds, meets = numbers[:, None] == ac_bus[nodes], 1.0 * (ends[:, edges, None] == dc_bus[nodes])
        if (feeds.sum(axis=1) == 1).all() and (meets.sum(axis=2) == 1).all() and rows:
            conductance = (meets[0] - meets[1]).T / np.maximum(ohm[edges], _LEAST_OHM) @ (meets[0] - meets[1])
            holds = np.isin(numbers, holders[:, row])
            kv[rows], ka[rows] = _dc_flow(conductance, feeds.argmax(axis=1), holds, order[rows], modes[row])
    power = -_Bridges.of(table, "n angmx angmn rc xc ebas tr tap").draws(reading.vm[at], kv, ka)
    wrong = ~(np.isfinite(power) & (kv > 0))
    remedy = "Its DC network has no steady state. Check VCONV, and the DC buses and links."
    reading.doubt(table, elements, running, wrong, "setvl", remedy)
    returns = np.isin(buses.ids("name"), np.array(owners)[running]) & (buses.number("idc2") != 0)
    reading.say("The losses in its return conductors are left out", labels(buses.ids("name")), returns)
    return Injections.of(
        elements, terminal=at, in_service=running, nominal=np.where(wrong, 0, power), is_unit=False
    )


def _rows_by_name(table: Table) -> dict[str, list[int]]:
    return Elements.of(labels(table.ids("name"))).rows


def _dc_flow(
    conductance: Floats, node: Ints, holds: Bools, order: Floats, mode: int
) -> tuple[Floats, Floats]:
    """Each converter's kV and kA, or NaN. `order` is the kV that it holds, or the MW or A that it sends."""
    n, matrix = len(conductance), conductance.copy()
    matrix[node[holds]] = np.eye(n)[node[holds]]
    inverse, kv = np.linalg.pinv(matrix), np.full(len(node), np.abs(order).max() + 1)
    for _ in range(100):  # each step cuts the error by the ratio of the drop to the voltage
        given = np.where(holds, np.abs(order), order / (kv if mode == _POWER else 1000))
        voltage = inverse @ np.bincount(node, given, n)
        kv = voltage[node]
    ka = (conductance @ voltage)[node]
    solved = np.allclose(np.where(holds, order, ka * (kv if mode == _POWER else 1000)), order, 1e-6, 1e-3)
    return np.where(solved, kv, np.nan), ka


def _facts(reading: Reading) -> tuple[Injections, Injections, Injections]:
    """Both ends of the devices whose series part delivers PDES + j QDES, and the shunt parts of the others.

    A shunt part holds VSET with up to SHMX Mvar.
    """
    table = reading.case["facts"]
    at, other = reading.terminals(table, "ibus"), reading.terminals(table, "jbus", optional=True)
    elements, mode = reading.elements("facts", [], table.ids("name")), table.code("mode", range(9), 1)
    vm, size, running = table.number("vset", 1), np.abs(table.number("shmx", 9999)), mode > 0
    reading.doubt(table, elements, running, (size > 0) & (vm <= 0), "vset", "Give a voltage above 0.")
    sends, power = (other >= 0) & (mode <= 1), table.number("pdes") + 1j * table.number("qdes")
    reading.say(
        "Taken as a fixed flow, whatever the series part's limits", elements, running & sends, power.real
    )
    reading.say(
        "Left open, as this mode of a series part is not modelled",
        elements,
        (other >= 0) & ~sends,
        power.real,
    )
    near = Injections.of(
        elements,
        terminal=at,
        in_service=running,
        nominal=-np.where(size > 0, power.real, power) * sends,
        vm_pu=np.where((vm > 0) & (size > 0) & reading.ac, vm, np.nan),
        regulated=np.where(size > 0, reading.regulated(table, "fcreg", at), -1),
        min_q_mvar=-size,
        max_q_mvar=size,
        is_unit=False,
    )
    far = Injections.of(elements, terminal=other, in_service=running, nominal=power, is_unit=False)
    return near.take(sends), far.take(sends), near.take(~sends)
