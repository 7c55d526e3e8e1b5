"""The pieces that the kernels share: a sine, the splitting method and the turning point of a step."""

import math

from gridsync.base.compiled import kernel
from gridsync.base.packs import Pack, if_less, nearest

TURN = 2 * math.pi

# A fourth-order splitting for second-order equations: kick, drift, kick, ..., kick, in shares of a step.
# It is the method SRKN₆ᵇ of Blanes and Moan, J. Comput. Appl. Math. 142 (2002) 313.
_KICKS = (0.0829844064174052, 0.396309801498368, -0.0390563049223486)
_DRIFTS = (0.245298957184271, 0.604872665711080, 0.5 - 0.245298957184271 - 0.604872665711080)
KICKS = (*_KICKS, 1 - 2 * sum(_KICKS), *_KICKS[::-1])
DRIFTS = (*_DRIFTS, *_DRIFTS[::-1])
DAMPING_RATES = 6.0  # a step is no longer than M/D over this, which `glide` needs

# sin(2π x) / x as a polynomial in x², for |x| ≤ 1/2, highest power first: Chebyshev interpolation.
_SINE = (
    -0.6207367777824402,
    3.781282164156437,
    -15.086552631575614,
    42.057751863590966,
    -76.70580003037628,
    81.60524741397006,
    -41.34170221825741,
    6.283185307136348,
)


@kernel
def sine(angle: Pack) -> Pack:
    """sin(angle), to 1e-10."""
    turns = angle * (1.0 / TURN)
    x = turns - nearest(turns)
    square = x * x
    total = _SINE[0] * square + _SINE[1]
    for term in _SINE[2:]:
        total = total * square + term
    return x * total


@kernel
def cosine(angle: Pack) -> Pack:
    return sine(angle + TURN / 4)


@kernel
def glide(decay: float, time: Pack) -> Pack:
    """(1 − exp(−decay · time)) / decay: how far a rotor of unit speed coasts under damping alone."""
    x = decay * time
    return time * (1.0 + x * (-1 / 2 + x * (1 / 6 + x * (-1 / 24 + x * (1 / 120)))))


@kernel
def crest(start: Pack, start_slope: Pack, end: Pack, end_slope: Pack) -> Pack:
    """The value at the turning point within a step, by cubic interpolation; `end` where there is none.

    The slopes are changes for a whole step.
    """
    at = if_less(start_slope * end_slope, 0.0, start_slope / (start_slope - end_slope), 1.0)
    rise = end - start
    return start + at * (rise + (1.0 - at) * ((1.0 - at) * (start_slope - rise) + at * (rise - end_slope)))
