"""The options `tolerance` and `interval`, which every run through time takes."""

import math
from typing import Annotated

import numpy as np

from gridsync.base.arrays import Floats
from gridsync.base.errors import InputError, check_number
from gridsync.base.limits import SAMPLED, check_limit
from gridsync.studies import option

_SAMPLES = 1_000
_FEWEST_SAMPLES = 200
_USUAL_VALUES = 10_000_000
_TIGHTEST, _LOOSEST = 1e-12, 1e-3


def check_tolerance(key: str, value: object) -> float:
    """The error allowed in one step, in rad."""
    tolerance = check_number(key, value, least=_TIGHTEST)
    if tolerance > _LOOSEST:
        raise InputError(f"{key} is {tolerance:g}. Give at most {_LOOSEST:g} rad.")
    return tolerance


Tolerance = Annotated[float, option.number("RAD", "Error allowed in one step.", check_tolerance)]


def sample_times(until: float, interval: float | None, width: int) -> Floats:
    """By default a round interval that gives up to 1,000 samples, and fewer if each has many values."""
    if interval is None:
        shortest = until / min(max(_USUAL_VALUES // width, _FEWEST_SAMPLES), _SAMPLES)
        decade = 10.0 ** math.floor(math.log10(max(shortest, 1e-300)))
        interval = next(decade * size for size in (1, 2, 5, 10) if decade * size >= shortest * (1 - 1e-9))
    interval = check_number("interval", interval, above=0)
    check_limit(SAMPLED, until / interval * width, "interval")
    times = np.arange(math.floor(until / interval) + 1, dtype=np.float64) * np.float64(interval)
    # Rounding makes the sample at 0.3 s fall on an event at 0.3 s.
    return times.round(min(9 - math.floor(math.log10(interval)), 100))
