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


def _low_margin(result: Any, least: float) -> str | None:
    # A margin that could not be computed is NaN, and must not pass.
    if result.margin >= least:
        return None
    found = f"is {result.margin:.2%}" if math.isfinite(result.margin) else "is not known"
    return f"the least margin {found}, and --min-margin asks for {least:.2%}."


GATES = {
    "min_margin": Gate(
        option.number("SHARE", "Exit with status 1 if a margin is below this.", _share), _low_margin
    ),
}
