"""Flags that turn a finding into exit status 1, for scripts. A new gate is one entry in GATES."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gridsync.base.errors import InputError, check_number
from gridsync.studies import option


@dataclass(frozen=True)
class Gate:
    option: option.Option  # the flag's help and check
    missed: Callable[[Any, Any], str | None]  # from a result and the flag's value to why it fails, or None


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


GATES = {
    "min_margin": Gate(
        option.number("SHARE", "Exit with status 1 if a margin is below this.", _share),
        _at_least("margin", "margin", "--min-margin"),
    ),
    "min_ac_margin": Gate(
        option.number("SHARE", "Exit with status 1 if an AC margin is below this.", _share),
        _at_least("ac_margin", "AC margin", "--min-ac-margin"),
    ),
    "secure": Gate(option.switch("Exit with status 1 unless every case is secure."), _insecure),
}
