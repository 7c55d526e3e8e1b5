"""What a header of operating points says beside its element: `load:3.q_mvar`, `gen:1 [kW]`."""

import re
from dataclasses import dataclass
from typing import Literal

Quantity = Literal["p_mw", "q_mvar", "in_service", "scale"]

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
UNITS: dict[str, tuple[Quantity, float]] = {
    **{f"{prefix}w": ("p_mw", factor) for prefix, factor in _PREFIXES.items()},
    **{f"{prefix}var": ("q_mvar", factor) for prefix, factor in _PREFIXES.items()},
}
# A factor of None leaves the unit open.
_WORDS: dict[str, tuple[Quantity, float | None]] = {
    **{f"{quantity[0]}_{unit}": (quantity, factor) for unit, (quantity, factor) in UNITS.items()},
    **dict.fromkeys(("in_service", "inservice", "status"), ("in_service", None)),
    "scale": ("scale", None),
    "p": ("p_mw", None),
    "q": ("q_mvar", None),
    **UNITS,
}
_WORD = "|".join(word.replace("_", "[ _]") for word in sorted(_WORDS, key=len, reverse=True))
_BEFORE = re.compile(r"(p_[kmg]?w|q_[kmg]?var|in_service)[ .:/]+(.+)", re.IGNORECASE | re.ASCII)
_AFTER = re.compile(rf"[ .:/_(\[]({_WORD})[ )\]]*$", re.IGNORECASE | re.ASCII)
_VALUE = re.compile(r"(?:value|power|wert|leistung)(?![a-z])")


@dataclass(frozen=True)
class Heading:
    """A header, taken apart. `factor` turns its cells into MW or Mvar."""

    element: str
    quantity: Quantity | None = None
    factor: float | None = None

    def with_word(self, word: str, element: str | None = None) -> "Heading | None":
        """The heading with a quantity or a unit more; None if that is unknown or contradicts it."""
        quantity, factor = _WORDS.get(word.strip(" ()[]").lower().replace(" ", "_"), (None, None))
        clashes = factor and self.factor not in (None, factor)
        if quantity is None or self.quantity not in (None, quantity) or clashes:
            return None
        return Heading(self.element if element is None else element, quantity, factor or self.factor)


def readings(header: str) -> list[Heading]:
    """The ways to read a header, from the longest name to the shortest, as a load may be called "Mill Q"."""
    found: list[Heading | None] = [Heading(header)]
    while (last := found[-1]) and len(found) < 4:
        if match := _AFTER.search(last.element, max(len(last.element) - 30, 0)):
            found.append(last.with_word(match[1], last.element[: match.start()].rstrip(" .:/_,")))
        elif match := _BEFORE.fullmatch(last.element):
            found.append(last.with_word(match[1], match[2]))
        else:
            break
    return [heading for heading in found if heading]


def value_suffix(header: str) -> str | None:
    """What a long table's column of values says of them, as "[kw]" of value_[kw]; None for another column."""
    suffix = header[match.end() :].lstrip("_") if (match := _VALUE.match(header)) else header
    return suffix if header and readings(f"x {suffix}".strip())[-1].element == "x" else None
