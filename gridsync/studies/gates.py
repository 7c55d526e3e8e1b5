"""What a result may be asked to meet: flags for scripts, and the criteria of study files and reports.

A new gate is one entry in GATES.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gridsync.base.errors import InputError, check_number
from gridsync.studies import option
from gridsync.studies.catalogue import declaration_of


@dataclass(frozen=True)
class Gate:
    option: option.Option  # the flag's help and check
    missed: Callable[[Any, Any], str | None]  # from a result and the flag's value to why it fails, or None
    asks: str = ""  # the criterion in words, with a format field for the value
    found: Callable[[Any], str] | None = None  # the number that is judged; without it, the worst finding
    commands: tuple[str, ...] = ()  # those that take it; by default all with `gated=True`


def _share(flag: str, value: object) -> float:
    if (share := check_number(flag, value)) > 1:
        raise InputError(f"{flag} is {share:g}. Give a share, such as 0.7 for 70%.")
    return share


def _no_state(result: Any) -> str | None:
    """A case without an AC state misses every gate."""
    cases = [*getattr(result.table, "security", ()), getattr(result, "security", None)]
    for security, text in (("collapse", "has no AC state"), ("failed", "could not be solved")):
        if security in cases:
            return f"{'a case' if len(cases) > 1 else 'the grid'} {text}"
    return None


def _at_least(field: str, words: str, flag: str) -> Callable[[Any, float], str | None]:
    def missed(result: Any, least: float) -> str | None:
        margin = getattr(result, field, math.nan)
        # A margin that could not be computed is NaN, and must not pass.
        found = f"the least {words} " + (f"is {margin:.2%}" if math.isfinite(margin) else "is not known")
        reason = _no_state(result) or (None if margin >= least else found)
        return reason and f"{reason}, and {flag} asks for {least:.2%}."

    return missed


def _insecure(result: Any, _: bool) -> str | None:
    found = {
        "secure": None,
        "overload": "a branch is overloaded",
        "voltage": "a voltage is outside its band",
    }.get(getattr(result, "security", None), "security is not known without an AC power flow")  # type: ignore[arg-type]
    reason = (
        _no_state(result) or found or (None if not result.margin <= 0 else "the angle model has no state")
    )
    return reason and f"{reason}, and --secure asks for no violation."


def _least(field: str) -> Callable[[Any], str]:
    def found(result: Any) -> str:
        margin = getattr(result, field, math.nan)
        words = f"{margin:.2%}" if math.isfinite(margin) else "not known"
        # Of a reinforcement, `margin` is that of the grid as it stands.
        if getattr(result, "reached", None) is not None:
            words += " before the plan" if field == "margin" else " after the plan"
        return f"{words}; {reason}" if (reason := _no_state(result)) else words

    return found


def _least_room(result: Any) -> str:
    table = result.table
    if (unknown := table.headroom_mw.isna()).any():
        return f"the headroom of {result._names.bus(table.bus[unknown].iloc[0])} is not known"
    least = table.loc[table.headroom_mw.idxmin()]
    room = "any amount" if least.headroom_mw == math.inf else result._mw(least.headroom_mw)
    return f"{result._names.bus(least.bus)} can take {room}"


def _too_little_room(result: Any, least: float) -> str | None:
    if (result.table.headroom_mw >= least).all():
        return None
    return f"{_least_room(result)}, and --min-headroom asks for {result._mw(least)}."


GATES = {
    "min_margin": Gate(
        option.number("SHARE", "Exit with status 1 if a margin is below this.", _share),
        _at_least("margin", "margin", "--min-margin"),
        "An angle margin of at least {:.1%}",
        _least("margin"),
    ),
    "min_ac_margin": Gate(
        option.number("SHARE", "Exit with status 1 if an AC margin is below this.", _share),
        _at_least("ac_margin", "AC margin", "--min-ac-margin"),
        "A margin to voltage collapse of at least {:.1%}",
        _least("ac_margin"),
    ),
    "secure": Gate(
        option.switch("Exit with status 1 unless every case is secure."), _insecure, "Secure in every case"
    ),
    "min_headroom": Gate(
        option.number("MW", "Exit with status 1 if a bus can take less than this.", above=0),
        _too_little_room,
        "Room for {:,g} MW",
        _least_room,
        ("headroom",),
    ),
}


def gates_of(command: str) -> dict[str, Gate]:
    is_gated = declaration_of(command).gated
    return {
        name: gate
        for name, gate in GATES.items()
        if (command in gate.commands if gate.commands else is_gated)
    }
