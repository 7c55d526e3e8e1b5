"""The coefficients that the Rosenbrock integrators share.

RODAS is from Hairer and Wanner, Solving Ordinary Differential Equations II, section VI.4.
"""

import numpy as np

from gridsync.base.arrays import Floats


def lower_triangle(*rows: list[float]) -> Floats:
    """A square matrix with these rows below its diagonal, from the second row on."""
    size = len(rows) + 1
    return np.array([row + [0.0] * (size - len(row)) for row in ([], *rows)])


RODAS_GAMMA = 0.25
_FIFTH = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
RODAS_A = lower_triangle(
    [1.544],
    [0.9466785280815826, 0.2557011698983284],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817],
    _FIFTH,
    [*_FIFTH, 1.0],
)
RODAS_C = lower_triangle(
    [-5.6688],
    [-2.430093356833875, -0.2063599157091915],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
)
