"""T X + X Tᵀ + Q = 0 for a matrix T in real Schur form.

SciPy's solver would find that form again for each Q, and hands the whole of it to LAPACK's trsyl, which
works entry by entry. Halving the problem first leaves nearly all the work to matrix products.
"""

import numpy as np
from scipy.linalg.lapack import dtrsyl

from gridsync.base.arrays import Floats

_LEAF = 48  # rows or columns that trsyl takes at once


def lyapunov(form: Floats, source: Floats) -> Floats:
    """X, for the upper quasi-triangular T = `form` and Q = `source`."""
    solution = -np.array(source, order="C")
    if len(form):
        _sylvester(form, form, solution)
    return solution


def adjoint_lyapunov(form: Floats, weight: Floats) -> Floats:
    """P in Tᵀ P + P T + W = 0, so that tr(W X) = tr(P Q) for every Q. Tᵀ read backwards is upper again."""
    return lyapunov(form[::-1, ::-1].T.copy(), weight[::-1, ::-1])[::-1, ::-1].copy()


def decay_rates(form: Floats) -> Floats:
    """−Re λ of each eigenvalue. For a 2 by 2 block it is the mean of the two."""
    rates, first = -form.diagonal(), np.flatnonzero(form.diagonal(-1))
    rates[first] = rates[first + 1] = (rates[first] + rates[first + 1]) / 2
    return rates


def _sylvester(left: Floats, right: Floats, x: Floats) -> None:
    """Replace `x` by the X with left X + X rightᵀ = x."""
    if max(x.shape) <= _LEAF:
        solution, scale, _ = dtrsyl(left, right, x, tranb="T")
        x[:] = solution / scale
    elif len(left) < len(right):
        _sylvester(right, left, x.T)
    else:
        half = len(left) // 2
        half += left[half, half - 1] != 0  # a 2 by 2 block stays whole
        _sylvester(left[half:, half:], right, x[half:])
        if left[:half, half:].any():
            x[:half] -= left[:half, half:] @ x[half:]
        _sylvester(left[:half, :half], right, x[:half])
