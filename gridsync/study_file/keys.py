"""The keys of format version 1. Users keep these files, so a key is never renamed or given a new meaning.

An analysis's keys are its command's flags, with underscores, and so its function's keywords.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from gridsync.base.errors import InputError, check_count, check_number, did_you_mean

FORMAT_VERSION = 1
Check = Callable[[str, Any], Any]  # from a key and its value to the value to use


def text(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{key} is {value!r}. Give some text in quotes.")
    return value


def file(key: str, value: Any) -> Path:
    """A file that was written on Windows opens elsewhere too."""
    return Path(text(key, value).replace("\\", "/"))


def _switch(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key} is {value!r}. Give true or false, without quotes.")
    return value


def _name(key: str, value: Any) -> str:
    """A bus or an element. A bus may be given by its number."""
    return str(value) if type(value) is int else text(key, value)


def _names(key: str, value: Any) -> list[str]:
    if value == []:
        raise InputError(f"{key} is an empty list. Fill it, or leave the key out.")
    return [_name(key, item) for item in (value if isinstance(value, list) else [value])]


def _elements(key: str, value: Any) -> list[str] | Path:
    """A list of elements, or a table of them. A colon that is no drive's marks elements."""
    if isinstance(value, str) and ":" in value[2:]:
        return _names(key, [item for item in value.split(",") if item.strip()])
    return file(key, value) if isinstance(value, str) else _names(key, value)


def _couplings(key: str, value: Any) -> list[float] | str:
    return [check_number(key, item) for item in value] if isinstance(value, list) else text(key, value)


def _one_of(*choices: str) -> Check:
    def check(key: str, value: Any) -> str:
        if value not in choices:
            advice = did_you_mean(value, choices) or f" Use one of: {', '.join(choices)}."
            raise InputError(f"{key} is {value!r}.{advice}")
        return str(value)

    return check


_positive, _not_negative = partial(check_number, above=0), partial(check_number, least=0)
TABLES: dict[str, Check] = {"encoding": text, "decimal": _one_of(".", ","), "sheet": text}
_CASES: dict[str, Check] = {"coupling": _positive, "balance": _one_of("slack", "generators")}
_MACHINES: dict[str, Check] = {"machines": file, "f_hz": _positive, **TABLES}
_NETWORK: dict[str, Check] = {"inertia": _not_negative, "damping": _not_negative, "coupling": _positive}
_SWING: dict[str, Check] = {"dynamics": _one_of("network", "classical"), **_NETWORK, **_MACHINES}

COMMANDS: dict[str, dict[str, Check]] = {
    "analyze": {"coupling": _positive, "modes": check_count, "ac_limit": _switch},
    "rank": {"points": file, "by": _one_of("margin", "r_uni", "lambda_2"), **_CASES, **TABLES},
    "outages": {
        "elements": _elements,
        "generators": _switch,
        "pairs": _switch,
        "dynamic": _switch,
        "horizon": _positive,
        "trip_overloads": _switch,
        **_CASES,
        **_SWING,
    },
    "whatif": {"scenarios": file, **_CASES},
    "reinforce": {
        "target_margin": check_number,
        "redispatch": _switch,
        "factor": partial(check_number, above=1),
        "top": check_count,
        **_CASES,
    },
    "sweep": {
        "couplings": _couplings,
        "unit_weights": _switch,
        "max_error": check_number,
        "effort": check_number,
    },
    "states": {"coupling": check_number, "tries": check_count, "unit_weights": _switch},
    "machines": {"machines": file, **TABLES},
    "modes": {"count": check_count, **_SWING},
    "simulate": {
        "until": check_number,
        "open": _names,
        "close": _names,
        "step": _names,
        "fault": _names,
        "fault_reactance": check_number,
        "trip_overloads": _switch,
        "watch": _names,
        "interval": check_number,
        "tolerance": check_number,
        **_SWING,
    },
    "cct": {
        "fault_bus": _name,
        "open": _names,
        "horizon": check_number,
        "max_clearing": check_number,
        "fault_reactance": check_number,
        **_MACHINES,
    },
    "basin": {
        "bus": _names,
        "samples": check_count,
        "max_frequency": check_number,
        "frequency_limit": check_number,
        "horizon": check_number,
        "seed": partial(check_count, least=0),
        **_NETWORK,
        **_MACHINES,
    },
}
REQUIRED = {"whatif": ("scenarios",), "simulate": ("until",)}
HEADING: dict[str, Check] = {"title": text, "description": text}
STUDY: dict[str, Check] = {"grid": text, "power_flow": _one_of("ac", "dc"), **HEADING, **TABLES}
command = _one_of(*COMMANDS)
