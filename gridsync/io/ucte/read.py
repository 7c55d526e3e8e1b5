"""What a UCTE file means, as a Grid.

Elements have the table and the index that pandapower's converter gives them, which scenario files rely on.
"""

import cmath
import math
from pathlib import Path

from gridsync.ac.conversion import to_grid
from gridsync.io import files
from gridsync.io.physical import Bus, Draft, TwoPort
from gridsync.io.ucte.records import Record, read_blocks
from gridsync.model.circuit import PowerFlow, listed
from gridsync.model.grid import Grid

# By the seventh character of a node's code. The letters are a common extension for generators' terminals.
_KV = dict(zip("0123456789", (750, 380, 220, 150, 120, 110, 70, 27, 330, 500), strict=True))
_KV_OF_LETTERS = (*range(26, 16, -1), 15.7, 15, 13.7, 13, 12, 11, 9.8, *range(9, 0, -1))
_LEVELS = _KV | dict(zip("ABCDEFGHIJKLMNOPQRSTUVWXYZ", _KV_OF_LETTERS, strict=True))
_PV, _SLACK = 2, 3
_EQUIVALENT, _COUPLER = (1, 9), (2, 7)  # statuses: in and out of operation
_SYNCHRONOUS = tuple("HNLCGO")  # hydro, nuclear, lignite, coal, gas and oil
_LEAST_OHM = 0.05


def read_ucte(path: Path, power_flow: PowerFlow, encoding: str | None = None) -> Grid:
    text, assumed = files.decode(files.read_bytes(path), str(path), encoding)
    blocks = read_blocks(text, str(path))
    reader = _Reader(path.resolve().name, blocks["N"])
    reader.injections(blocks["N"])
    for record in blocks["L"]:
        reader.line(record)
    reader.transformers(blocks["T"], blocks["R"])
    draft = reader.draft
    draft.warnings[:0] = assumed
    if reader.raised:
        draft.warnings.append(
            f"As in PowSyBl, a reactance below {_LEAST_OHM} Ω is raised to that: {listed(reader.raised)}."
        )
    if blocks["TT"]:
        draft.warnings.append(
            f"{path}: block ##TT is not read, so transformers keep the impedance of their neutral tap."
        )
    return to_grid(draft.circuit("pandapower", power_flow))


class _Reader:
    def __init__(self, name: str, nodes: list[Record]) -> None:
        self.terminal: dict[str, int] = {}
        self.raised: list[str] = []
        buses = {}
        for index, node in enumerate(nodes):
            code = node.text("node")
            if self.terminal.setdefault(code, index) != index:
                raise node.error(f"the node {code!r} is listed twice. Remove one.")
            if code[6:7] not in _LEVELS:
                raise node.error(f"the node {code!r} has no voltage level. Put its digit in column 7.")
            buses[index] = Bus(name=code, kv=_LEVELS[code[6]])
        self.draft = Draft(name, buses)

    def injections(self, nodes: list[Record]) -> None:
        draft, kinds = self.draft, [node.code("node type", (0, 1, 2, 3), 0) for node in nodes]
        for at, node in enumerate(nodes):
            if load := complex(node.number("active load", 0), node.number("reactive load", 0)):
                draft.injection(draft.next_in("load"), at, -load, name=node.text("node"))
        for at in sorted(range(len(nodes)), key=lambda at: kinds[at] != _SLACK):
            self._generator(nodes[at], at, kinds[at])
        holders = [node for node, kind in zip(nodes, kinds, strict=True) if kind >= _PV]
        if unset := [node.text("node") for node in holders if not node.number("voltage") > 0]:
            draft.warnings.append(f"Taken for PQ nodes, as they state no voltage: {listed(unset)}.")

    def _generator(self, node: Record, at: int, kind: int) -> None:
        """Generation is negative in the file."""
        power = -complex(node.number("active generation", 0), node.number("reactive generation", 0))
        holds = kind >= _PV and node.number("voltage") > 0
        if not (power or holds):
            return
        (min_p, max_p), (min_q, max_q) = _range(node, "active"), _range(node, "reactive")
        self.draft.injection(
            self.draft.next_in("gen" if kind >= _PV else "sgen"),
            at,
            power.real if holds else power,
            node.number("voltage") if holds else math.nan,
            name=node.text("node"),
            min_p_mw=min_p,
            max_p_mw=max_p,
            min_q_mvar=min_q,
            max_q_mvar=max_q,
            is_slack=holds and kind == _SLACK,
            is_machine=kind >= _PV or node.text("plant type") in _SYNCHRONOUS,
        )

    def line(self, record: Record) -> None:
        draft, (tail, head) = self.draft, self._ends(record)
        status = record.code("status", (0, 1, 2, 7, 8, 9))
        values = [record.number(field) for field in "RXB"]
        is_switch = status in _COUPLER or values == [0, 0, 0]
        # A coupler that is also an equivalent uses up an index of both tables.
        if status in _EQUIVALENT or values[1] < 0:
            element = draft.next_in("impedance")
        elif not is_switch:
            element = draft.next_in("line")
        if is_switch:
            draft.switch(draft.next_in("switch"), tail, head, status <= 2, _name(record))
            return
        charging = 0.5e-6j * record.number("B", 0)
        port = TwoPort(tail=tail, head=head, z=self._ohm(record, element), y_tail=charging, y_head=charging)
        rating = math.sqrt(3) * draft.kv[tail] * record.number("current limit") / 1000
        draft.link(element, port, name=_name(record), in_service=status <= 2, rating_mw=rating)

    def transformers(self, records: list[Record], regulations: list[Record]) -> None:
        by_key: dict[tuple[str, ...], Record] = {}
        for regulation in regulations:
            self._ends(regulation)
            if by_key.setdefault(regulation.key, regulation) is not regulation:
                raise regulation.error("an earlier record regulates the same transformer. Remove one.")
        for record in records:
            self._transformer(record, by_key.get(record.key))
        known = {record.key for record in records}
        if stray := [record.line for record in regulations if record.key not in known]:
            self.draft.warnings.append(
                f"Not used, as block ##T lacks the transformer: the regulation in line {listed(stray)}."
            )

    def _transformer(self, record: Record, regulation: Record | None) -> None:
        """The data are those of winding 1. Winding 2 has the taps, with the magnetising branch beside."""
        draft, (first, second) = self.draft, self._ends(record)
        kv = record.number("voltage 1", None), record.number("voltage 2", None)
        if min(kv) <= 0:
            raise record.error("a rated voltage is not above 0. Give those of both windings in kV.")
        has_taps = regulation is not None and bool(regulation.text("phase step") or regulation.text("angle"))
        is_plain = draft.kv[first] == draft.kv[second] and record.number("G") == record.number("B") == 0
        element = draft.next_in("impedance" if is_plain and not has_taps else "trafo")
        port = TwoPort(
            tail=second,
            head=first,
            z=self._ohm(record, element),
            y_tail=1e-6 * complex(record.number("G", 0), record.number("B", 0)),
            ratio=kv[1] / kv[0] * (1 if regulation is None else _taps(regulation)),
            rated_kv=(kv[1], kv[0]),
        )
        amperes = record.number("current limit")
        draft.link(
            element,
            port.reversed() if kv[0] > kv[1] or element.startswith("impedance") else port,
            name=_name(record),
            in_service=record.code("status", (0, 1, 8, 9)) <= 1,
            rating_mw=math.sqrt(3) * kv[0] * amperes / 1000
            if amperes > 0
            else record.number("nominal power"),
        )

    def _ends(self, record: Record) -> tuple[int, int]:
        for node in record.key[:2]:
            if node not in self.terminal:
                raise record.error(f"block ##{record.block} names the node {node!r}. Add it to block ##N.")
        return self.terminal[record.key[0]], self.terminal[record.key[1]]

    def _ohm(self, record: Record, element: str) -> complex:
        if abs(x := record.number("X", None)) < _LEAST_OHM:
            self.raised.append(element)
            x = -_LEAST_OHM if x < 0 else _LEAST_OHM
        return complex(record.number("R", 0), x)


def _name(record: Record) -> str:
    return record.text("name") or "_".join(record.key)


def _range(node: Record, kind: str) -> tuple[float, float]:
    """The limits of what is injected. Files give them in either order, and equal ones for none."""
    low, high = (-node.number(f"{end} {kind} generation") for end in ("least", "most"))
    return (math.nan, math.nan) if low == high else (high, low) if low > high else (low, high)


def _taps(record: Record) -> complex:
    """The factor on the voltage of winding 2: (1 + n δu) (1 + n' δu' exp(jΘ)).

    A symmetrical shifter adds half of its voltage on each side, and so keeps the magnitude.
    """
    phase, angle = (
        record.number(f"{kind} step", 0)
        / 100
        * record.number(f"{kind} tap", 0)
        * (record.number(f"{kind} taps", 0) != 0)
        for kind in ("phase", "angle")
    )
    added = cmath.rect(angle, math.radians(record.number("angle", None))) if angle else 0j
    if (kind := record.text("type")) not in ("", "ASYM", "SYMM"):
        raise record.error(f"the type of regulation is {kind!r}. Put ASYM or SYMM in columns 65 to 68.")
    turn = cmath.rect(1, 2 * math.atan2(added.imag, 2 * (1 + added.real))) if kind == "SYMM" else 1 + added
    if 1 + phase <= 0 or abs(turn) < 1e-6:
        raise record.error("the taps take away the whole voltage. Correct their step or position.")
    return (1 + phase) * turn
