"""The exceptions that gridsync raises, and the checks that word them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from importlib import import_module
from numbers import Integral, Real
from types import ModuleType
from typing import Any


class GridsyncError(Exception):
    """The base of every error that gridsync raises on purpose."""


class InputError(GridsyncError, ValueError):
    """The input cannot be used. The message names the place and the remedy."""


class SolverError(GridsyncError):
    """A numerical method failed. This says nothing about the stability of the grid."""


def did_you_mean(word: object, known: Iterable[str]) -> str:
    """A sentence, led by a space, that offers the known words nearest to `word`; else nothing."""
    spelling = {name.lower(): name for name in known}
    close = [spelling[name] for name in get_close_matches(str(word).lower(), spelling, n=3)]
    return f" Did you mean {' or '.join(close)}?" if close else ""


def listed(names: Iterable[object], most: int = 6) -> str:
    """The first few names, and how many more there are."""
    items = [str(name) for name in names]
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def unknown(
    place: str, owner: str, kind: str, name: object, known: Iterable[str], others: Iterable[str] = ()
) -> InputError:
    """The error for a name that the grid `owner` does not have. One of the `others` may be suggested too."""
    names = list(known)
    remedy = f" Its names run from {names[0]} to {names[-1]}." if names else " It has none."
    advice = did_you_mean(name, [*names, *(other for other in others if other and not other.isdecimal())])
    return InputError(f"{place}: {owner} has no {kind} {name!r}.{remedy}{advice}")


def check_choice(option: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of `choices`."""
    allowed = list(choices)
    if value not in allowed:
        raise InputError(f"{option} is {value!r}. Use one of: {', '.join(allowed)}.")


def check_keys(given: Mapping[str, Any], required: Sequence[str], optional: Sequence[str] = ()) -> None:
    known = [*required, *optional]
    for key in given:
        if key not in known:
            advice = did_you_mean(key, known) or f" The keys are {', '.join(known)}."
            raise InputError(f"the key {key!r} is not known.{advice}")
    for key in required:
        if key not in given:
            raise InputError(f"{key} is missing. Add it.")


def check_number(option: str, value: object, *, above: float = -math.inf, least: float = -math.inf) -> float:
    """`value` as a finite float, greater than `above` and no less than `least`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{option} is {value!r}. Give a finite number.")
    number = float(value)
    if number <= above:
        raise InputError(f"{option} is {number:g}. Give a number above {above:g}.")
    if number < least:
        raise InputError(f"{option} is {number:g}. Give a number of at least {least:g}.")
    return number


def check_count(option: str, value: object, *, least: int = 1) -> int:
    """`value` as a whole number no less than `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{option} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module.partition('.')[0]}. In gridsync's source folder, run: "
            f'pip install ".[{extra}]"'
        ) from error
