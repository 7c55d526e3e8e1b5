"""The critical clearing time of a fault in the detailed model, by a scan upwards and then by halving."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridsync.swing.detailed.model import DetailedModel
from gridsync.swing.transient.bands import Bands
from gridsync.swing.transient.course import course_of
from gridsync.swing.transient.motion import Event
from gridsync.swing.transient.verdict import Verdict

WIDEST_S = 0.05  # between two clearing times that are tried
RESOLUTION_S = 5e-4


def first_lost(
    model: DetailedModel,
    fault: Event,
    clearing: Sequence[Event],
    *,
    horizon: float,
    longest: float,
    bands: Bands,
) -> tuple[float, float, str | None]:
    """The last stable and the first unstable time, each NaN if there is none, and the machine that leads."""

    def verdict(time: float) -> Verdict:
        events = [fault, replace(fault, action="clear"), *clearing][0 if time else 2 :]
        events = [event if event is fault else replace(event, time=time) for event in events]
        return course_of(model, events, horizon, bands=bands).verdict

    stable = math.nan
    for unstable in np.linspace(0.0, longest, math.ceil(longest / WIDEST_S) + 1).tolist():
        if (lost := verdict(unstable)).in_step is False:
            break
        stable = unstable
    else:
        return longest, math.nan, None
    while unstable - stable > RESOLUTION_S:
        middle = (stable + unstable) / 2
        if (found := verdict(middle)).in_step is False:
            unstable, lost = middle, found
        else:
            stable = middle
    return stable, unstable, lost.leader or None
