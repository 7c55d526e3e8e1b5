"""DC lines and FACTS devices as injections, at the powers that their set points give."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Bools, Floats, Labels
from gridsync.io.psse.case import Table
from gridsync.io.psse.reading import Reading, reactive_part
from gridsync.model.circuit import DcLines, Injections

_POWER, _CURRENT = 1, 2  # values of MDC
_HOLDS_DC_VOLTAGE, _HOLDS_POWER = 1, 2  # values of a voltage source converter's TYPE
_NO_STATE = "The line has no steady state with it. Check it against the DC voltage and the resistance."


def dc_lines(reading: Reading) -> tuple[DcLines, Injections]:
    """The lines, and their ends. The losses keep their share of a line's power, and Q stays as it is."""
    kinds = [reading.case[kind] for kind in ("twotermdc", "vscdc", "ntermdc")]
    names = reading.elements("dcline", [], [name for table in kinds for name in table.ids("name")])
    classic, modern, meshed = np.split(names, np.cumsum([len(table) for table in kinds[:2]]))
    pairs = [list(_line_commutated(reading, classic)), list(_voltage_sourced(reading, modern))]
    first, second = (Injections.stack(ends) for ends in zip(*pairs, strict=True))
    sent, received = -first.nominal.real, second.nominal.real
    backward = received < 0
    kept = np.where(sent * received > 0, np.where(backward, sent / received, received / sent), 1.0)
    lines = DcLines.of(
        first.element,
        sent_mw=np.where(backward, received, sent),
        loss_mw=np.where(sent * received > 0, 0, sent - received),
        loss_share=1 - kept,
        reverses=True,
    )
    return lines, Injections.stack([first, second, _multi_terminal(reading, meshed)])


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

    def draws(self, vm_pu: Floats, kv: Floats, ka: Floats) -> np.ndarray:
        """The MVA taken from the AC bus. `ka` is positive at a rectifier and negative at an inverter.

        With the commutating voltage E, each bridge has V = (3√2 / π) E cos α − (3 / π) X |I| − 2 R I, and
        commutation ends at the angle δ with cos δ = cos α − √2 X |I| / E. The current's fundamental lags by
        tan φ = (2 (δ − α) + sin 2α − sin 2δ) / (cos 2α − cos 2δ).
        """
        behind = kv / self.in_series + 2 * self.r_ohm * ka
        needed = (behind + 3 / math.pi * self.x_ohm * np.abs(ka)) * math.pi / (3 * math.sqrt(2))  # E cos α
        stored = vm_pu * self.base_kv * self.ratio / self.tap
        # Where the stored tap would take the angle out of its range, the tap changer moves.
        alpha = np.arccos(np.clip(needed / stored, -1, 1))
        alpha = np.clip(
            alpha, np.deg2rad(self.min_degree), np.deg2rad(np.maximum(self.max_degree, self.min_degree))
        )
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
            min_q_mvar=table.number(f"minq{end}", -9999),
            max_q_mvar=table.number(f"maxq{end}", 9999),
            is_unit=False,
        )


def _multi_terminal(reading: Reading, elements: Labels) -> Injections:
    reading.say(
        "Left out, as multi-terminal DC lines are not modelled",
        elements,
        reading.case["ntermdc"].number("mdc") > 0,
    )
    return Injections.none()


def compensators(reading: Reading) -> Injections:
    """The shunt part of each FACTS device, which holds VSET with up to SHMX Mvar."""
    table = reading.case["facts"]
    at, other = reading.terminals(table, "ibus"), reading.terminals(table, "jbus", optional=True)
    elements, running = reading.elements("facts", [], table.ids("name")), table.code("mode", range(9), 1) > 0
    vm, size = table.number("vset", 1), np.abs(table.number("shmx", 9999))
    reading.doubt(table, elements, running, (size > 0) & (vm <= 0), "vset", "Give a voltage above 0.")
    reading.say(
        "Left open, as the series parts of FACTS devices are not modelled",
        elements,
        running & (other >= 0),
        table.number("pdes"),
    )
    return Injections.of(
        elements,
        terminal=at,
        in_service=running,
        vm_pu=np.where((vm > 0) & reading.ac, vm, np.nan),
        regulated=reading.regulated(table, "fcreg", at),
        min_q_mvar=-size,
        max_q_mvar=size,
        is_unit=False,
    ).take(size > 0)
