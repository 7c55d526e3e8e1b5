"""What PSS/E means by a case, as a per-unit circuit. Taps and switched shunts stay as they are stored."""

from collections.abc import Iterator

import numpy as np

from gridsync.base.arrays import Complexes, add_up
from gridsync.io.psse.case import Case
from gridsync.io.psse.converters import converters
from gridsync.io.psse.reading import LOAD_BUS, SWING_BUS, Reading, ratings, reactive_part
from gridsync.io.psse.transformers import Transformers
from gridsync.model.change import with_reference
from gridsync.model.circuit import (
    AT_REFERENCE,
    NEVER,
    STANDS_BY,
    Buses,
    Circuit,
    Injections,
    Links,
    Nameplates,
    PowerFlow,
    Shunts,
    real_limit,
    real_voltage,
    terminal_names,
)

_LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR = 2, 3  # values of WMOD; any above 0 is no synchronous machine


def circuit_of(case: Case, power_flow: PowerFlow) -> Circuit:
    """The circuit of a case. Voltage set points are asked for only under `ac`."""
    reading = Reading(case, power_flow == "ac")
    bus, n = case["bus"], len(reading.ids)
    loads, (generators, nameplates) = list(_loads(reading)), _generators(reading)
    branches, transformers = list(_branches(reading)), Transformers(reading)
    links, shunts = Links.stack([*branches, transformers.links()]), Shunts.stack(_shunts(reading))
    lines, ends = converters(reading)
    injections = Injections.stack([generators, *loads, ends])
    _name_the_rest(reading, transformers, shunts)
    shunt = add_up(n + len(transformers.stars), shunts.terminal, shunts.y * shunts.in_service)
    circuit = Circuit(
        name=case.name,
        kind="psse",
        power_flow=power_flow,
        base_mva=reading.base_mva,
        f_hz=reading.f_hz,
        buses=Buses(
            id=reading.ids,
            name=bus.text("name"),
            node=np.where(reading.live, np.arange(n), -1),
            vn_kv=reading.kv,
            x=np.full(n, np.nan),
            y=np.full(n, np.nan),
        ),
        terminal_name=terminal_names(reading.ids, transformers.stars),
        min_vm_pu=real_voltage(bus.number("nvlo")),
        max_vm_pu=real_voltage(bus.number("nvhi")),
        shunt=shunt,
        links=links,
        injections=injections,
        shunts=shunts,
        dc_lines=lines,
        nameplates=nameplates,
        start=np.r_[reading.vm * np.exp(1j * reading.angle), transformers.star_voltages()],
        defects=reading.defects,
        aliases=reading.aliases,
        warnings=tuple(dict.fromkeys(reading.warnings)),
    )
    return with_reference(circuit)


def _generators(reading: Reading) -> tuple[Injections, Nameplates]:
    table = reading.case["generator"]
    at, switched_on = reading.terminals(table, "ibus"), table.running()
    elements, bus_type = reading.elements("gen", [at], table.ids("machid")), reading.bus_type[at]
    running, mode = switched_on & reading.live[at], table.code("wmod", range(5), 0)
    p, low, high = table.number("pg"), table.limit("qb", -9999), table.limit("qt", 9999)
    q = reactive_part(p, table.number("wpf", 1))
    by_mode = [mode == _LIMITS_BY_POWER_FACTOR, mode == _FIXED_POWER_FACTOR]
    low, high = np.select(by_mode, [-np.abs(q), q], low), np.select(by_mode, [np.abs(q), q], high)
    is_fixed = (low == high) & (bus_type != SWING_BUS) & (bus_type != LOAD_BUS)
    holds, vm = (bus_type != LOAD_BUS) & ~is_fixed & reading.ac, table.number("vs", 1)
    reading.doubt(table, elements, running, holds & (vm <= 0), "vs", "Give a voltage above 0.")
    idle = running & (bus_type == LOAD_BUS)
    reading.say("Out of service as in PSS/E, which runs no generator at a bus of type 1", elements, idle, p)
    base = np.where((base := table.number("mbase")) > 0, base, reading.base_mva)
    # Many cases leave MBASE at the system's base, which says nothing about the machine's size.
    is_rated = (real_limit(base) >= p) & (base != reading.base_mva) & (base != 100)
    units = Injections.of(
        elements,
        bus=reading.ids[at],
        terminal=at,
        in_service=switched_on & ~idle,
        nominal=p + 1j * np.where(is_fixed, high, table.number("qg")),
        vm_pu=np.where(holds & (vm > 0), vm, np.nan),
        regulated=np.where(holds, reading.regulated(table, "ireg", at), -1),
        angle=reading.angle[at],
        min_p_mw=real_limit(table.limit("pb", -9999)),
        max_p_mw=real_limit(table.limit("pt", 9999)),
        min_q_mvar=low,
        max_q_mvar=high,
        sn_mva=np.where(is_rated, base, np.nan),
        reference=np.select(
            [bus_type == SWING_BUS, is_fixed | (bus_type == LOAD_BUS)], [AT_REFERENCE, NEVER], STANDS_BY
        ),
        is_generator=True,
        is_machine=mode == 0,
    )
    step_up, tap = table.number("rt") + 1j * table.number("xt"), table.number("gtap", 1)
    return units, Nameplates.of(
        elements,
        base_mva=base,
        z_source=table.number("zr") + 1j * table.number("zx", 1),
        z_step_up=step_up,
        step_up_tap=np.where((step_up != 0) & (tap > 0), tap, 1),
    )


def _loads(reading: Reading) -> Iterator[Injections]:
    """Each takes PL + j QL + (IP + j IQ) V + (YP − j YQ) V², and may have generation of its own."""
    table = reading.case["load"]
    at, running = reading.terminals(table, "ibus"), table.running()
    elements = reading.elements("load", [at], table.ids("loadid"))
    constant, current, impedance, generation = (
        table.number(p) + 1j * table.number(q)
        for p, q in (("pl", "ql"), ("ip", "iq"), ("yp", "yq"), ("dgenp", "dgenq"))
    )
    impedance, common = impedance.conj(), {"bus": reading.ids[at], "terminal": at}
    total = constant + current + impedance
    # Parts that cancel at 1 pu are no percentages of their sum, and get rows of their own.
    apart = np.zeros(len(table), bool)
    for axis in (np.real, np.imag):
        apart |= np.abs(axis(total)) < 1e-6 * (np.abs(axis(current)) + np.abs(axis(impedance)))
    parts = {"current_percent": current, "impedance_percent": impedance}
    shares = {name: _percent(part * ~apart, total) for name, part in parts.items()}
    yield Injections.of(
        elements, **common, in_service=running, nominal=np.where(apart, constant, total), gain=-1, **shares
    )
    for name, part in parts.items():
        whole = {name: 100 + 100j}
        yield Injections.of(
            elements, **common, in_service=running, nominal=part, gain=-1, is_unit=False, **whole
        ).take(apart)
    yield Injections.of(
        np.array([f"sgen{element.removeprefix('load')}" for element in elements], object),
        **common,
        in_service=running & (table.number("dgenm") != 0),
        nominal=generation,
        is_generator=True,
        is_controllable=False,
    ).take(generation != 0)


def _percent(part: Complexes, total: Complexes) -> Complexes:
    p, q = (100 * axis(part) / np.where(axis(total) == 0, 1, axis(total)) for axis in (np.real, np.imag))
    return p + 1j * q


def _branches(reading: Reading) -> Iterator[Links]:
    for kind, name, default_x in (("acline", "line", None), ("sysswd", "switch", 1e-4)):
        table = reading.case[kind]
        tail, head = reading.terminals(table, "ibus"), reading.terminals(table, "jbus")
        charging = 0.5j * table.number("bpu")
        yield Links.of(
            reading.elements(name, [tail, head], table.ids("ckt")),
            name=table.text("name"),
            from_bus=reading.ids[tail],
            to_bus=reading.ids[head],
            tail=tail,
            head=head,
            # A breaker that is stuck closed has 2.
            in_service=table.running() if kind == "acline" else table.code("stat", (0, 1, 2), 1) > 0,
            z=table.number("rpu") + 1j * table.number("xpu", default_x),
            y_tail=charging + table.number("gi") + 1j * table.number("bi"),
            y_head=charging + table.number("gj") + 1j * table.number("bj"),
            **ratings(table),
        )


def _shunts(reading: Reading) -> Iterator[Shunts]:
    """Version 30 has the fixed ones in its bus records."""
    for kind, name in (("bus", "shunt"), ("fixshunt", "shunt"), ("swshunt", "switched_shunt")):
        table = reading.case[kind]
        at, y = reading.terminals(table, "ibus"), table.number("gl") + 1j * table.number("bl")
        if kind == "swshunt":
            y = 1j * table.number("binit")
            # The versions differ most in this record. Text in these columns shows that it is another.
            for column in ("vswhi", "swreg", "rmpct", "n1"):
                table.number(column)
        kept = np.flatnonzero((y != 0) | (kind != "bus"))
        elements = reading.elements(name, [at[kept]], np.array(table.ids("shntid"), object)[kept])
        yield Shunts.of(
            elements, terminal=at[kept], in_service=table.running()[kept], y=y[kept] / reading.base_mva
        )


def _name_the_rest(reading: Reading, transformers: Transformers, shunts: Shunts) -> None:
    """Warn about what is not modelled."""
    banks = reading.case["swshunt"]
    reading.say(
        "Automatic control is not modelled, so these keep their stored settings",
        np.r_[transformers.elements, shunts.element[len(shunts) - len(banks) :]],
        np.r_[transformers.is_controlled(), banks.running() & (banks.number("modsw", 1) > 0)],
    )
    motors, devices = reading.case["indmach"], reading.case["gne"]
    at = reading.terminals(motors, "ibus")
    reading.say(
        "Left out, as induction machines are not modelled",
        reading.elements("motor", [at], motors.ids("imid")),
        motors.running() & reading.live[at],
        motors.number("pset"),
    )
    reading.say(
        "Left out, as GNE devices are not modelled and state no power",
        devices.text("name"),
        devices.number("stat", 1) != 0,
    )
    if len(reading.case["sub"]):
        reading.warnings.append(
            "The substations' nodes and breakers are not read, so each bus is taken whole."
        )
