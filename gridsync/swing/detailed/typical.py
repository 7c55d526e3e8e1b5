"""Typical models, for units that have no dynamic data. They are estimates, and describe no real plant.

Each is for a unit of `size` times the base that its values are on.
"""

import math

from gridsync.swing.detailed.fleet import Part
from gridsync.swing.detailed.unit import Role

DROOP = 0.05

_REACTANCES = 1.8, 1.7, 0.3, 0.55, 0.25, 0.2  # Xd, Xq, X′d, X′q, X″ and Xl of Kundur's two-area system
_CURRENT = 1.2  # the most that an inverter gives, over its rating


def _part(model: str, *values: float) -> Part:
    """With the digits that a DYR file gets, so that it gives the same results."""
    return Part(model, tuple(float(f"{value:.6g}") for value in values))


def machine(size: float, h_s: float, xd_pu: float, d_pu: float, most: float) -> dict[Role, Part]:
    """`most` is the turbine's highest power, over the base. A unit with none gets no governor."""
    if math.isinf(h_s):
        return {"machine": _part("GENCLS", 0, 0)}
    reactances = (each * xd_pu / _REACTANCES[2] / size for each in _REACTANCES)
    parts: dict[Role, Part] = {
        "machine": _part("GENROU", 8, 0.03, 0.4, 0.05, h_s * size, d_pu * size, *reactances, 0, 0),
        "exciter": _part("SEXS", 0.2, 10, 100, 0.05, -3, 5),
        "stabiliser": _part("STAB1", 5, 5, 3, 0.05, 3, 0.05, 0.05),
    }
    return parts | ({"governor": _part("TGOV1", DROOP / size, 0.5, most, 0, 2.1, 7, 0)} if most > 0 else {})


def grid_following(size: float) -> dict[Role, Part]:
    """It holds P and Q, and gives 2 pu of reactive current for each pu of voltage outside ±0.1 pu."""
    most = _CURRENT * size
    converter = (
        1,
        0.02,
        10 * size,
        0.9,
        0.4,
        1.22 * size,
        1.2,
        0.8,
        0.4,
        -1.3 * size,
        0.02,
        0.7 * size,
        0,
        0,
        0.7,
    )
    flags, support = (0, 0, 1, 0, 0), (0.9, 1.1, 0.02, -0.1, 0.1, 2 * size, most, -most, 0)
    reactive = 0.02, size, -size, 1.1, 0.9, 0, 0, 0, 0, 0.02
    active = 99 * size, -99 * size, most, 0, most, 0.02
    return {
        "converter": _part("REGCA1", *converter),
        "controller": _part("REECB1", *flags, *support, *reactive, *active),
    }


def grid_forming(size: float) -> dict[Role, Part]:
    return {"source": _part("GFMDROOP", 0.15 / size, DROOP / size, 0.02, 0.05 / size, 0.02, 1.5 * size)}
