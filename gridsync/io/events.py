"""Timed disturbances as the user writes them: line:7@1, load:3=+50@2 and 7@1:1.08."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from gridsync.base.errors import InputError

Timed = str | Iterable[str]

_FORMS = {
    "open": "ELEMENT@SECONDS, such as line:7@1",
    "close": "ELEMENT@SECONDS, such as line:7@1.5",
    "step": "ELEMENT=+MW@SECONDS, such as load:3=+50@1 or bus:7=-20@1",
    "fault": "BUS@START:END, such as 7@1:1.08",
}


@dataclass(frozen=True, kw_only=True)
class Request:
    option: str  # open, close, step or fault
    place: str  # for errors
    name: str
    time: float  # s
    end: float | None = None  # of a fault that is cleared
    mw: float = 0.0


def read_requests(option: str, given: Timed | None, until: float) -> Iterator[Request]:
    """The requests of one option, each with its times between 0 and `until`."""
    many = isinstance(given, Iterable) and not isinstance(given, str)
    for text in given if many else () if given is None else (given,):  # type: ignore[union-attr]
        if not isinstance(text, str):
            raise InputError(f"{option} holds {text!r}. Give text of the form {_FORMS[option]}.")
        yield _request(option, text, until)


def _request(option: str, text: str, until: float) -> Request:
    place = f"--{option} {text[:80]}"

    def number(part: str) -> float:
        try:
            value = float(part)
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) and name.strip()):
            raise InputError(f"{place}: this is not of the form {_FORMS[option]}.")
        return value

    name, _, when = text.rpartition("@")
    times = [number(part) for part in when.split(":", 1 if option == "fault" else 0)]
    if min(times) < 0:
        raise InputError(f"{place}: the run starts at 0 s. Give a time of 0 or more.")
    if max(times) > until:
        raise InputError(
            f"{place}: {max(times):g} s is after the end of the run at {until:g} s. Give a later --until."
        )
    if times[1:] and times[1] <= times[0]:
        raise InputError(
            f"{place}: the fault must end after it starts. Give both times from the run's start."
        )
    mw = 0.0
    if option == "step":
        name, _, size = name.rpartition("=")
        mw = number(size)
        if not size.strip().startswith(("+", "-")):
            raise InputError(f"{place}: a step is a change, so give it a sign, as in {name}=+{size.strip()}.")
        if abs(mw) > 1e12:
            raise InputError(f"{place}: the step is too large to compute with. Give it in MW.")
    end = times[1] if times[1:] else None
    return Request(option=option, place=place, name=name.strip(), time=times[0], end=end, mw=mw)
