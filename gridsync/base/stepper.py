"""One step of B ẏ = f(y), for any model and any method of tableau.py. With J = ∂f/∂y at y, stage i solves

    (B / (h γ) − J) u_i = f(y + Σ a_ij u_j) + B Σ c_ij u_j / h,   or with γ = 0:  u_i = h f(y + Σ a_ij u_j).

The sums are made here. The model solves the equation, as only it knows the shape of J.
SciPy has no Rosenbrock method, and its integrators cannot be called from kernels.
"""

from collections.abc import Callable
from typing import Any

from gridsync.base.arrays import Floats
from gridsync.base.compiled import kernel
from gridsync.base.tableau import Tableau


def stepper(
    solve_stage: Callable[[Any, float, float, int, Floats, Floats, Floats], bool],
) -> Callable[..., bool]:
    """The kernel that takes steps of one kind of model.

    The kernel `solve_stage(model, gamma, h, i, point, past, u)` fills u_i, given point = y + Σ a_ij u_j and
    past = Σ c_ij u_j / h. It factorises at i = 0, where the point is y, and returns False to refuse the step.
    """

    @kernel
    def fill_stages(
        model: Any, method: Tableau, y: Floats, h: float, known: int, stages: Floats, sums: Floats
    ) -> bool:
        """Fill the stages after the `known` ones, unless the model refuses. `sums` is room for two states."""
        point, past = sums[0], sums[1]
        for stage in range(known, len(stages)):
            if method.gamma == 0.0:
                combine(y, 1.0, method.a[stage], stage, stages, point)
            else:
                for at in range(len(y)):
                    point[at], past[at] = y[at], 0.0
                for earlier in range(stage):
                    a, c, u = method.a[stage, earlier], method.c[stage, earlier] / h, stages[earlier]
                    for at in range(len(y)):
                        point[at] += a * u[at]
                        past[at] += c * u[at]
            if not solve_stage(model, method.gamma, h, stage, point, past, stages[stage]):
                return False
        return True

    return fill_stages


@kernel
def combine(start: Floats, scale: float, weights: Floats, count: int, stages: Floats, result: Floats) -> None:
    """result = scale · start + the weighted sum of the first stages."""
    for at in range(len(result)):
        result[at] = scale * start[at]
    for stage in range(count):
        weight = weights[stage]
        if weight != 0.0:
            for at in range(len(result)):
                result[at] += weight * stages[stage, at]


@kernel
def weights_at(method: Tableau, share: float, weights: Floats) -> None:
    """The weights of the stages in y(t + share · h) − y."""
    dense = method.dense
    for stage in range(len(weights)):
        bend = 0.0
        for row in range(len(dense) - 1, 0, -1):
            bend = bend * share + dense[row, stage]
        weights[stage] = share * (dense[0, stage] + (1.0 - share) * bend)
