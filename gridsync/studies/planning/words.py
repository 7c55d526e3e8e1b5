"""Elements, limits and powers as they stand in the sentences of a steady study."""

from typing import Any

import numpy as np

from gridsync.model.grid import Grid
from gridsync.studies.planning.site import Rules
from gridsync.studies.result import counted, margin_notes, number

_LONGEST_NAME = 60
EMERGENCY_NOTE = (
    "Loadings are in per cent of the normal rating. After an outage a branch may carry its emergency rating, "
    "so a secure case can be above 100%."
)


class Names:
    """The user's own names of a grid's elements and buses."""

    def __init__(self, *grids: Grid) -> None:
        self._names: dict[str, str] = {}
        for circuit in (grid.circuit for grid in reversed(grids)):
            self._names |= zip(circuit.terminal_name, circuit.buses.name, strict=False)
            for table in (circuit.injections, circuit.links):
                self._names |= zip(table.element, table.name, strict=True)

    def own(self, element: str) -> str:
        return str(self._names.get(element, ""))

    def __call__(self, element: Any) -> str:
        """Such as `line:7 "North"`. Elements that go together are joined by a plus."""
        return (
            " + ".join(map(self._one, str(element).split("+"))) if self._has_name(element) else str(element)
        )

    def _has_name(self, element: Any) -> bool:
        return any(self._one(part) != part for part in str(element).split("+"))

    def _one(self, element: str) -> str:
        name = self.own(element)
        if name in ("", element, element.partition(":")[2]):
            return element
        return f'{element} "{name if len(name) <= _LONGEST_NAME else name[:_LONGEST_NAME] + "…"}"'

    def bus(self, bus: Any) -> str:
        return self._one(f"bus:{bus}")

    def violation(self, found: Any) -> str:
        """Such as "line:7 at 158% of its rating", from anything with the fields of a Violation."""
        if found.kind == "overload":
            return f"{self(found.element)} at {found.value:.1f}% of its rating"
        digits = 3 if abs(found.value - found.limit) > 1e-3 else 5
        return f"{self(found.element)} at {found.value:.{digits}f} pu"


def megawatts(power: float, has_unit: bool = True) -> str:
    return number(power, 3) + " MW" * has_unit


def unrated(grid: Grid) -> tuple[str, ...]:
    """What must be said of a grid that no flow can overload."""
    return ("No branch has a rating, so overloads are not checked.",) * bool(
        np.isnan(grid.branches.rating_mw).all()
    )


def for_chosen(count: int) -> str:
    """What a verdict is limited to; nothing for a count of 0, which stands for every branch."""
    return f" for {counted(count, 'chosen outage')}" * bool(count)


def limit_notes(grid: Grid, rules: Rules) -> tuple[str, ...]:
    """What the limits of a study mean, and what they leave out."""
    if grid.circuit.power_flow != "ac":
        return margin_notes(grid)
    links = grid.circuit.links
    ratings = (EMERGENCY_NOTE,) if (links.emergency_mw > links.rating_mw).any() else ()
    limits = "within their reactive limits" if rules.q_limits else "at any reactive output"
    return (
        f"The reserve is how far all loads and generators could grow together, with voltages held {limits}. "
        "The margin and K_c2 are those of the angle model, at fixed voltages.",
        *ratings,
    )
