"""The coefficients of the methods that stepper.py takes steps with.

Those of the Rosenbrock methods agree in every digit with `Rodas4Tableau` and `Rodas5PTableau` in
rosenbrock_tableaus.jl of SciML's OrdinaryDiffEq.jl (commit 0054db2).
"""

from typing import NamedTuple

import numpy as np

from gridsync.base.arrays import Floats


class Tableau(NamedTuple):
    """For s from 0 to 1, y(t + s h) = y + s (d_0 + (1 − s) (d_1 + s (d_2 + s d_3))), with d = dense @ u."""

    gamma: float  # 0 for an explicit method
    a: Floats
    c: Floats
    error: Floats  # the weights of the stages u in the estimate of the error
    dense: Floats
    error_order: float  # the estimate falls with this power of h


def _lower_triangle(rows: list[list[float]]) -> Floats:
    """A square matrix with these rows below its diagonal, from the second row on."""
    return np.array([row + [0.0] * (len(rows) + 1 - len(row)) for row in ([], *rows)])


def _stiffly_accurate(
    gamma: float, a: list[list[float]], c: list[list[float]], bends: list[list[float]], order: int
) -> Tableau:
    """The last stage starts from the embedded solution and leads to the end, so it is the error."""
    dense = np.array([[*a[-1], 1.0], *bends])
    last = np.eye(len(a) + 1)[-1].copy()
    return Tableau(gamma, _lower_triangle(a), _lower_triangle(c), last, dense, float(order))


def dormand_prince() -> Tableau:
    """The explicit pair of orders 5 and 4, with SciPy's coefficients."""
    from scipy.integrate import RK45

    a = np.zeros((7, 7))
    a[:6, :5], a[6, :6] = RK45.A, RK45.B
    # SciPy's interpolant is in powers of s.
    dense = np.vstack([a[6], np.cumsum(RK45.P.T[:3], axis=0) - a[6]])
    return Tableau(0.0, a, np.zeros((7, 7)), np.array(RK45.E), np.ascontiguousarray(dense), 5.0)


# fmt: off
_FIFTH = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
# Hairer and Wanner's L-stable pair of orders 4 and 3.
RODAS = _stiffly_accurate(
    gamma=0.25,
    a=[
        [1.544],
        [0.9466785280815826, 0.2557011698983284],
        [3.314825187068521, 2.896124015972201, 0.9986419139977817],
        _FIFTH,
        [*_FIFTH, 1.0],
    ],
    c=[
        [-5.6688],
        [-2.430093356833875, -0.2063599157091915],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
        [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160],
        [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
    ],
    bends=[
        [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662, 0],
        [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872, 0],
    ],
    order=4,
)

_SIXTH = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
          0.030198172008377946]
# Steinebach's (2023) L-stable pair of orders 5 and 4, which is made for algebraic equations too.
RODAS5P = _stiffly_accurate(
    gamma=0.21193756319429014,
    a=[
        [3.0],
        [2.849394379747939, 0.45842242204463923],
        [-6.954028509809101, 2.489845061869568, -10.358996098473584],
        [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
        _SIXTH,
        [*_SIXTH, 1.0],
        [*_SIXTH, 1.0, 1.0],
    ],
    c=[
        [-14.155112264123755],
        [-17.97296035885952, -2.859693295451294],
        [147.12150275711716, -1.41221402718213, 71.68940251302358],
        [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
        [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471],
        [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
         -28.087943162872662],
        [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
         -54.66780262877968, -9.48861652309627],
    ],
    bends=[
        [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
         0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
        [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
         20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372],
        [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
         -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722],
    ],
    order=5,
)
# fmt: on
