"""The labels of operating points as times."""

import re
from collections.abc import Iterable
from datetime import date
from typing import Any, Literal

import pandas as pd

DateOrder = Literal["dmy", "mdy"]

DATE = re.compile(r"\d{1,4}([-./])\d{1,2}\1\d{1,4}")
CLOCK = re.compile(r"\d{1,2}:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?")
_LOCAL = re.compile(
    r"(\d{1,2})([-./])(\d{1,2})\2(\d{4}|\d\d)(?:[ ,T]+(\d{1,2}):(\d\d)(?::(\d\d))? ?([AP]M)?)?"
)
_SPELT = re.compile(
    rf"(?:\d\d?[ -][A-Za-z]{{3,9}}[ -]|[A-Za-z]{{3,9}} \d\d?, ?)\d{{4}}(?:,? {CLOCK.pattern})?"
)


def as_times(points: Iterable[Any], order: DateOrder | None = None) -> pd.Series | None:
    """The points as times, if all are times, and it is clear which number is the day."""
    found = readings(points, order)
    return found[0] if len(found) == 1 else None


def readings(points: Iterable[Any], order: DateOrder | None = None) -> list[pd.Series]:
    """The different ways to read all points as times. Of two, the first has the day before the month."""
    labels = pd.Series(points)
    if not all(isinstance(each, date) or (isinstance(each, str) and len(each) >= 6) for each in labels):
        return []
    if all(isinstance(each, str) and _SPELT.fullmatch(each) for each in labels):
        times = pd.to_datetime(labels, format="mixed", errors="coerce")
        return [times] if times.notna().all() else []
    local = [_LOCAL.fullmatch(each.upper()) if isinstance(each, str) else None for each in labels]
    parts = [match.groups() for match in local if match]
    if len(parts) == len(labels) > 0:
        # Nobody who writes dates with full stops puts the month first.
        orders = [order] if order else ["dmy"] if parts[0][1] == "." else ["dmy", "mdy"]
        texts = [pd.Series([_iso(each, way) for each in parts], labels.index) for way in orders]
    else:
        texts = [labels] if all(isinstance(each, date) or len(each) >= 8 for each in labels) else []
    found = [pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True) for text in texts]
    found = [times.dt.tz_localize(None) for times in found if times.notna().all()]
    return found[:1] if len(found) == 2 and found[0].equals(found[1]) else found


def _iso(parts: tuple[Any, ...], order: str) -> str:
    first, _, second, year, hour, minute, seconds, half = parts
    day, month = (first, second) if order == "dmy" else (second, first)
    hours = int(hour) % 12 + 12 * (half == "PM") if half else int(hour or 0)
    century = "" if len(year) == 4 else "20" if year < "69" else "19"
    return f"{century}{year}-{month:0>2}-{day:0>2} {hours:02}:{minute or '00'}:{seconds or '00'}"
