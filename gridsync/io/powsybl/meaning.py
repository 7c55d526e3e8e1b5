"""What PowSyBl means by the elements of a network, as parts of a circuit."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gridsync.base.errors import InputError
from gridsync.io.physical import Draft, TwoPort
from gridsync.io.powsybl.network import rows
from gridsync.model.circuit import listed

_CONVERTER_FED = ("WIND", "SOLAR")


class End(NamedTuple):
    terminal: int
    connected: bool


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Where the elements are and what they are called, by their ids. That depends on the format."""

    draft: Draft
    end: Callable[[Any, str], End]  # of a row, at the side "1", "2" or "3", or "" where it has only one
    held: Callable[[Any], int]  # the terminal whose voltage a row regulates; -1 for its own
    names: dict[str, str] = field(default_factory=dict)  # others get the next index of their table
    slacks: dict[str, float] = field(default_factory=dict)  # with their angles in radians
    placed: set[str] = field(default_factory=set)  # those that are in the draft

    def element(self, row: Any, table: str) -> str:
        self.placed.add(row.Index)
        return self.names.get(row.Index) or self.draft.next_in(table)


def add_elements(network: Any, layout: Layout) -> None:
    """Put all but the switches into the layout's draft."""
    draft = layout.draft
    if converters := [*rows(network, "voltage_source_converters"), *rows(network, "dc_lines")]:
        raise InputError(
            f"{draft.name}: DC grids and their converters are not converted: "
            f"{listed(map(name_of, converters))}. "
            "Export each link as an HVDC line, or its converters as loads."
        )
    if moved := _take_solved_steps(network):
        draft.warnings.append(
            f"Controllers are not run. These have the steps of the stored solution: {listed(moved)}."
        )
    branches = _Branches(network, layout)
    branches.lines()
    branches.transformers()
    branches.stars()
    _units(network, layout)
    branches.boundaries()
    _compensators(network, layout)
    _dc_lines(network, layout)


def name_of(row: Any) -> str:
    return str(row.name or row.Index)


def _take_solved_steps(network: Any) -> list[str]:
    """The step of a controller that regulates is only where its search began. Gives those that moved."""
    moved = set()
    for table, given, solved, regulates in (
        ("ratio_tap_changers", "tap", "solved_tap_position", "regulating"),
        ("phase_tap_changers", "tap", "solved_tap_position", "regulating"),
        ("shunt_compensators", "section_count", "solved_section_count", "voltage_regulation_on"),
    ):
        frame = getattr(network, f"get_{table}")(all_attributes=True)
        frame = frame[frame[regulates] & frame[solved].notna() & (frame[solved] != frame[given])]
        for identity, row in frame.iterrows():
            # Only a transformer with three windings has sides, and pypowsybl refuses an empty one.
            side = {"side": row["side"]} if row.get("side") else {}
            getattr(network, f"update_{table}")(id=identity, **side, **{given: int(row[solved])})
            moved.add(identity)
    owners = ("2_windings_transformers", "3_windings_transformers", "shunt_compensators") if moved else ()
    return [name_of(row) for table in owners for row in rows(network, table) if row.Index in moved]


class _Branches:
    def __init__(self, network: Any, layout: Layout) -> None:
        self.network, self.layout, self.draft = network, layout, layout.draft
        self.limits: dict[tuple[str, str], list[tuple[str, float]]] = {}
        sides = {"ONE": "1", "TWO": "2", "THREE": "3"}
        for (identity, side, kind, seconds, _), value in network.get_loading_limits()["value"].items():
            if seconds == -1:  # permanent
                self.limits.setdefault((identity, sides.get(side, "")), []).append((kind, value))

    def lines(self) -> None:
        for row in rows(self.network, "lines"):
            tail, head = self.layout.end(row, "1"), self.layout.end(row, "2")
            y_tail, y_head = complex(row.g1, row.b1), complex(row.g2, row.b2)
            port = TwoPort(
                tail=tail.terminal, head=head.terminal, z=complex(row.r, row.x), y_tail=y_tail, y_head=y_head
            )
            rating = self._rating(row, dict.fromkeys("12", self.draft.kv[tail.terminal]))
            self._link(self.layout.element(row, "line"), row, port, [tail, head], rating_mw=rating)

    def transformers(self) -> None:
        for row in rows(self.network, "2_windings_transformers"):
            ends, kv = [self.layout.end(row, side) for side in "12"], (row.rated_u1, row.rated_u2)
            port = _winding(row, "", ends[0].terminal, ends[1].terminal, kv)
            rating = row.rated_s if row.rated_s > 0 else self._rating(row, dict(zip("12", kv, strict=True)))
            self._link(self.layout.element(row, "trafo"), row, port, ends, rating_mw=rating)

    def stars(self) -> None:
        for row in rows(self.network, "3_windings_transformers"):
            element, ends = (
                self.layout.element(row, "trafo3w"),
                [self.layout.end(row, side) for side in "123"],
            )
            star = self.draft.star(element, self.draft.kv[ends[0].terminal])
            for side, end, winding in zip("123", ends, ("hv", "mv", "lv"), strict=True):
                kv, size = getattr(row, f"rated_u{side}"), getattr(row, f"rated_s{side}")
                port = _winding(row, side, end.terminal, star, (kv, math.nan))
                self.draft.link(
                    element,
                    port if winding == "hv" else port.reversed(),
                    () if end.connected or not any(end.connected for end in ends) else (end.terminal,),
                    name=name_of(row),
                    winding=winding,
                    in_service=any(end.connected for end in ends),
                    rating_mw=size if size > 0 else self._rating(row, {side: kv}),
                )

    def boundaries(self) -> None:
        """Lines to a boundary point, with all their charging at the near end. Two make a tie line."""
        generation = {row.Index: row for row in rows(self.network, "boundary_lines_generation")}
        for row in rows(self.network, "boundary_lines"):
            near, far = self.layout.end(row, ""), self.layout.end(row, "2")
            port = TwoPort(
                tail=near.terminal, head=far.terminal, z=complex(row.r, row.x), y_tail=complex(row.g, row.b)
            )
            rating = self._rating(row, {"": self.draft.kv[near.terminal]})
            self._link(self.layout.element(row, "line"), row, port, [near, far], rating_mw=rating)
            if row.paired:
                continue
            power, kv = -complex(row.p0, row.q0), math.nan
            if source := generation.get(row.Index):
                kv = source.target_v if source.voltage_regulator_on else math.nan
                power += complex(_or_zero(source.target_p), _or_zero(source.target_q))
            element = self.draft.next_in("ward" if math.isnan(kv) else "xward")
            self.draft.injection(element, far.terminal, power, kv, name=name_of(row))

    def _link(self, element: str, row: Any, port: TwoPort, ends: list[End], **columns: Any) -> None:
        is_live = any(end.connected for end in ends)
        open_at = tuple(end.terminal for end in ends if is_live and not end.connected)
        self.draft.link(element, port, open_at, name=name_of(row), in_service=is_live, **columns)

    def _rating(self, row: Any, kv: dict[str, float]) -> float:
        """The least permanent limit at some sides, in MVA; a current counts at these voltages."""
        found = [
            value * (math.sqrt(3) * kv[side] / 1000 if kind == "CURRENT" else 1)
            for side in kv
            for kind, value in self.limits.get((row.Index, side), [])
            if value > 0
        ]
        return min(found, default=math.nan)


def _winding(row: Any, side: str, tail: int, head: int, rated_kv: tuple[float, float]) -> TwoPort:
    """The voltage behind the ideal transformer is ρ exp(jα) times that of the tail."""
    r, x, g, b = (getattr(row, f"{value}{side}_at_current_tap") for value in "rxgb")
    ratio = 1 / cmath.rect(getattr(row, f"rho{side}"), math.radians(getattr(row, f"alpha{side}")))
    return TwoPort(
        tail=tail, head=head, z=complex(r, x), y_tail=complex(g, b), ratio=ratio, rated_kv=rated_kv
    )


def _inject(
    layout: Layout, element: str, row: Any, mva: complex, kv: float = math.nan, **columns: Any
) -> None:
    at, held = layout.end(row, ""), -1 if math.isnan(kv) else layout.held(row)
    layout.draft.injection(
        element, at.terminal, mva, kv, held, name=name_of(row), in_service=at.connected, **columns
    )


def _units(network: Any, layout: Layout) -> None:
    for row in rows(network, "generators"):
        holds = row.voltage_regulator_on and row.target_v > 0
        element = layout.element(row, "gen" if holds else "sgen")
        is_unit = not element.startswith(("ward", "xward"))
        is_equivalent = getattr(row, "original_class", "") not in ("", "SynchronousMachine")
        _inject(
            layout,
            element,
            row,
            complex(
                _or_zero(row.target_p) if row.Index in layout.slacks else row.target_p,
                0 if holds else _or_zero(row.target_q),
            ),
            row.target_v if holds else math.nan,
            angle=layout.slacks.get(row.Index, 0.0),
            min_p_mw=row.min_p,
            max_p_mw=row.max_p,
            sn_mva=row.rated_s,
            is_slack=holds and row.Index in layout.slacks,
            is_machine=is_unit and row.energy_source not in _CONVERTER_FED and (holds or not is_equivalent),
            **_reactive_range(row),
        )
    for row in rows(network, "loads"):
        _inject(layout, layout.element(row, "load"), row, -complex(row.p0, row.q0))
    for row in rows(network, "batteries"):
        power = complex(row.target_p, row.target_q)
        _inject(layout, layout.element(row, "storage"), row, power, min_p_mw=row.min_p, max_p_mw=row.max_p)


def _compensators(network: Any, layout: Layout) -> None:
    for row in rows(network, "shunt_compensators"):
        at, siemens = layout.end(row, ""), complex(_or_zero(row.g), row.b)
        layout.draft.shunt(layout.element(row, "shunt"), at.terminal, siemens, at.connected, name_of(row))
    for row in rows(network, "static_var_compensators"):
        element, at = layout.element(row, "shunt"), layout.end(row, "")
        mode, square = row.regulation_mode if row.regulating else "", layout.draft.kv[at.terminal] ** 2
        q = -_or_zero(row.target_q) if mode == "REACTIVE_POWER" else 0.0
        kv = row.target_v if mode == "VOLTAGE" else math.nan
        _inject(
            layout, element, row, 1j * q, kv, min_q_mvar=row.b_min * square, max_q_mvar=row.b_max * square
        )
        # So that a scenario's new shunt gets another index.
        layout.draft.shunt(element, at.terminal, 0, at.connected, name_of(row))


def _dc_lines(network: Any, layout: Layout) -> None:
    """The rectifier draws the set power. Each converter loses its share, and the line R (P / U)²."""
    stations = {
        row.Index: row for kind in ("vsc", "lcc") for row in rows(network, f"{kind}_converter_stations")
    }
    for line in rows(network, "hvdc_lines"):
        element, ends = (
            layout.element(line, "dcline"),
            [stations[line.converter_station1_id], stations[line.converter_station2_id]],
        )
        forward = line.converters_mode.startswith("SIDE_1_RECTIFIER")
        kept = [1 - end.loss_factor / 100 for end in (ends if forward else ends[::-1])]
        sent, direct = line.target_p, line.target_p * kept[0]
        arrives = (direct - line.r * (direct / line.nominal_v) ** 2) * kept[1]
        runs = all(layout.end(end, "").connected for end in ends)
        share = 1 - arrives / sent if sent else 1 - kept[0] * kept[1]
        layout.draft.dc_line(element, sent_mw=sent if forward else -sent, loss_share=share, reverses=True)
        for end, p in zip(ends, (-sent, arrives) if forward else (arrives, -sent), strict=True):
            layout.placed.add(end.Index)
            if hasattr(end, "power_factor"):
                _inject(
                    layout, element, end, runs * complex(p, -abs(p * math.tan(math.acos(end.power_factor))))
                )
            elif end.voltage_regulator_on:
                _inject(layout, element, end, runs * p, end.target_v, **_reactive_range(end))
            else:
                _inject(layout, element, end, complex(runs * p, _or_zero(end.target_q)))
    droop = network.get_extensions("hvdcAngleDroopActivePowerControl")
    if len(emulating := droop.index[droop["enabled"]]):
        layout.draft.warnings.append(
            f"These DC lines keep their set power, whatever the angles: {listed(emulating)}."
        )


def _reactive_range(row: Any) -> dict[str, float]:
    low, high = (q if abs(q) < 1e9 else math.nan for q in (row.min_q_at_target_p, row.max_q_at_target_p))
    return {"min_q_mvar": low, "max_q_mvar": high}


def _or_zero(value: float) -> float:
    return 0.0 if math.isnan(value) else value
