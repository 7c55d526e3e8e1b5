"""Transformers as links.

PSS/E's model is bus I, a ratio t1 exp(j ANG1) : 1, the impedance, a ratio 1 : t2, and bus J. That is one
ratio t1 / t2 before t2² times the impedance. Three windings meet in a star, each behind its own ratio. The
magnetising admittance hangs on bus I itself, outside the ratio.
"""

from functools import cached_property

import numpy as np

from gridsync.base.arrays import Bools, Complexes, Floats, Ints, Labels
from gridsync.io.psse.reading import Reading, ratings
from gridsync.model.circuit import Links

_PAIRS = ("1_2", "2_3", "3_1")
_WINDING_OUT = (4, 2, 3)  # the STAT at which winding 1, 2 or 3 alone is out of service
_SHIFTS_PHASE = (3, 5)  # values of COD
_NEEDS_KV = "It rests on the base voltage of its bus, which has none. Give the bus its BASKV."


class Transformers:
    """The stars are the terminals after the buses."""

    def __init__(self, reading: Reading) -> None:
        self.reading, self.table = reading, reading.case["transformer"]
        table = self.table
        self.ends = [reading.terminals(table, f"{end}bus", optional=end == "k") for end in "ijk"]
        self.is_star = three = self.ends[2] >= 0
        self.status = table.code("stat", range(5), 1)
        table.refuse(~three & (self.status > 1), "stat", "Give 0 or 1 for two windings.")
        self.elements, ids = np.empty(len(table), object), np.array(table.ids("ckt"), object)
        for kind, chosen, count in (("trafo", ~three, 2), ("trafo3w", three, 3)):
            self.elements[chosen] = reading.elements(
                kind, [end[chosen] for end in self.ends[:count]], ids[chosen]
            )

    @property
    def stars(self) -> Labels:
        return self.elements[self.is_star]

    def star_voltages(self) -> Complexes:
        vm, angle = self.table.number("vmstar", 1), np.deg2rad(self.table.number("anstar"))
        return (np.where(vm > 0, vm, 1) * np.exp(1j * angle))[self.is_star]

    def is_controlled(self) -> Bools:
        return (self.status > 0) & np.any([self.table.number(f"cod{k}") > 0 for k in "123"], axis=0)

    def links(self) -> Links:
        table, ids, three = self.table, self.reading.ids, self.is_star
        ratio, pair = [self._ratio(k) for k in range(3)], [self._impedance(k) for k in range(3)]
        shift = [np.deg2rad(table.number(f"ang{k}")) for k in "123"]
        factor = [self._correction(k, ratio[k]) for k in range(3)]
        y, name = self._magnetising(), table.text("name")
        two = Links.of(
            self.elements,
            name=name,
            from_bus=ids[self.ends[0]],
            to_bus=ids[self.ends[1]],
            tail=self.ends[0],
            head=self.ends[1],
            in_service=self.status > 0,
            z=pair[0] * factor[0] * ratio[1] ** 2,
            y_tail=y * (ratio[0] / ratio[1]) ** 2,
            tap=ratio[0] / ratio[1],
            shift=shift[0],
            **ratings(table, "wdg1"),
        )
        by_pair = table.code("zcod", (0, 1), 0) == 1
        pair = [z * np.where(by_pair, own, 1) for z, own in zip(pair, factor, strict=True)]
        windings = [
            Links.of(
                self.elements,
                winding=str(k + 1),
                name=name,
                from_bus=ids[self.ends[k]],
                tail=self.ends[k],
                head=len(ids) + np.cumsum(three) - 1,
                in_service=(self.status > 0) & (self.status != _WINDING_OUT[k]),
                z=(pair[k] + pair[k - 1] - pair[k - 2]) / 2 * np.where(by_pair, 1, factor[k]),
                y_tail=y * ratio[k] ** 2 * (k == 0),
                tap=ratio[k],
                shift=shift[k],
                rated_head=np.nan,
                **ratings(table, f"wdg{k + 1}"),
            ).take(three)
            for k in range(3)
        ]
        by_transformer = np.arange(3 * three.sum()).reshape(3, -1).T.ravel()
        return Links.stack([two.take(~three), Links.stack(windings).take(by_transformer)])

    def _doubt(self, wrong: Bools, column: str, remedy: str) -> None:
        self.reading.doubt(self.table, self.elements, self.status > 0, wrong, column, remedy)

    def _nominal(self, k: int) -> Floats:
        """A winding's nominal voltage in per unit of its bus, or NaN where that has no base voltage."""
        nominal = self.table.number(f"nomv{k + 1}")
        return np.where(nominal == 0, 1.0, nominal / self.reading.kv[self.ends[k]])

    def _ratio(self, k: int) -> Floats:
        """In per unit of its bus. WINDV is that (CW = 1), in kV (2), or in per unit of NOMV (3)."""
        code, column = self.table.code("cw", (1, 2, 3), 1), f"windv{k + 1}"
        given, exists = self.table.number(column, np.nan), self.ends[k] >= 0
        self.reading.say(
            f"A {column.upper()} of 0 is taken for the nominal ratio", self.elements, exists & (given == 0)
        )
        unit = np.select([code == 2, code == 3], [1 / self.reading.kv[self.ends[k]], self._nominal(k)], 1.0)
        ratio = np.where(np.isnan(given) | (given == 0), np.where(code == 3, unit, 1.0), given * unit)
        self._doubt(exists & np.isnan(ratio), column, _NEEDS_KV)
        sound = (ratio > 1e-6) & (ratio < 1e6)
        self._doubt(exists & ~sound, column, "Give a ratio above 0, in the unit that CW names.")
        return np.where(sound, ratio, 1.0)

    def _own_base(self, k: int, needed: Bools) -> Floats:
        """The MVA base of a pair of windings."""
        column = f"sbase{_PAIRS[k]}"
        base = self.table.number(column, self.reading.base_mva)
        self._doubt(needed & (base < 1e-9), column, "Give the base in MVA.")
        return np.where(base < 1e-9, self.reading.base_mva, base)

    def _impedance(self, k: int) -> Complexes:
        """On the system's base. R and X are on that (CZ = 1), on the pair's (2), or watts and |Z| (3)."""
        table, pair = self.table, _PAIRS[k]
        code, exists = table.code("cz", (1, 2, 3), 1), self.is_star | (k == 0)
        r, x, base = (
            table.number(f"r{pair}"),
            table.number(f"x{pair}", np.nan),
            self._own_base(k, exists & (code > 1)),
        )
        self._doubt(exists & np.isnan(x), f"x{pair}", "Give the reactance.")
        r, x = np.where(code == 3, r / 1e6 / base, r), np.nan_to_num(x)
        self._doubt(
            exists & (code == 3) & (np.abs(x) < np.abs(r)), f"x{pair}", "Give a |Z| above the load loss."
        )
        x = np.where(code == 3, np.sign(x) * np.sqrt(np.maximum(x**2 - r**2, 0)), x)
        return (r + 1j * x) * np.where(code == 1, 1, self.reading.base_mva / base)

    def _magnetising(self) -> Complexes:
        """At bus I. MAG1 and MAG2 are that (CM = 1), or watts and a current on SBASE1-2 and NOMV1 (2)."""
        first, second = self.table.number("mag1"), self.table.number("mag2")
        measured = (self.table.code("cm", (1, 2), 1) == 2) & ((first != 0) | (second != 0))
        base, nominal = self._own_base(0, measured), self._nominal(0)
        self._doubt(measured & ~(nominal > 1e-6), "nomv1", _NEEDS_KV)
        g = first / 1e6 / base
        # Data sheets often give the loss alone, and the current is then the loss's own.
        y = (g - 1j * np.sqrt(np.maximum(second**2 - g**2, 0))) * base / self.reading.base_mva
        return np.where(measured, y / np.where(nominal > 1e-6, nominal, 1) ** 2, first + 1j * second)

    def _correction(self, k: int, ratio: Floats) -> Complexes:
        """The factor on an impedance at its ratio or angle: linear between points, and flat beyond."""
        table, factor = self.table, np.ones(len(self.table), complex)
        index = np.where(self.is_star | (k == 0), table.whole(f"tab{k + 1}"), 0)
        angle, control = table.number(f"ang{k + 1}"), np.abs(table.whole(f"cod{k + 1}"))
        missing = (index != 0) & ~np.isin(index, list(self._corrections))
        self.reading.say(
            "Not corrected, as the file lacks its impedance correction table", self.elements, missing
        )
        for row in np.flatnonzero((index != 0) & ~missing):
            at, values = self._corrections[index[row]]
            by_angle = control[row] in _SHIFTS_PHASE or at[0] <= 0 or at[-1] > 2
            factor[row] = np.interp(angle[row] if by_angle else ratio[row], at, values)
        return factor

    @cached_property
    def _corrections(self) -> dict[int, tuple[Floats, Complexes]]:
        table = self.reading.case["impcor"]
        index, at = table.whole("itable", None), table.number("tap")
        factor = table.number("refact", None) + 1j * table.number("imfact")
        table.refuse(factor.real <= 0, "refact", "Give a factor above 0.")
        order: Ints = np.lexsort((at, index))
        groups = np.split(order, np.flatnonzero(np.diff(index[order])) + 1)
        return {int(index[rows[0]]): (at[rows], factor[rows]) for rows in groups if len(rows)}
