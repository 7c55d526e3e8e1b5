"""What the runs of a sweep share, and their way through the runner."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridsync.base.arrays import Floats
from gridsync.runner import Revision, Row, RunOptions, run
from gridsync.sync.kuramoto.averages import LongRun, at_rest, long_run, work_allowed
from gridsync.sync.kuramoto.trajectory import Model, build
from gridsync.sync.network import Network, solve
from gridsync.sync.order_parameters import Order, Weights, weigh

AT_LIMIT = 1e-8  # a coupling within this share of K_c2 is K_c2


@dataclass(frozen=True, eq=False)
class Study:
    network: Network
    unit_weights: bool
    max_error: float
    effort: float
    start: Floats | None = None  # None for the state at no load
    inertia: Floats | None = None  # for each node, like the damping; None in the first-order model
    damping: Floats | None = None

    @cached_property
    def weights(self) -> Weights:
        return weigh(self.network.grid, unit_weights=self.unit_weights, network=self.network)

    @cached_property
    def model(self) -> Model:
        return build(self.network.grid, self.inertia, self.damping)

    @property
    def work(self) -> float:
        return work_allowed(self.model, self.effort)

    @property
    def inputs(self) -> tuple[Any, ...]:
        """What a checkpoint knows the study by. Those of format 1 know only the first four."""
        first = self.network.grid, self.unit_weights, self.max_error, self.effort
        further = self.start, self.inertia, self.damping
        return first if all(each is None for each in further) else (*first, *further)

    def motion(self, coupling: float, start: Floats | None) -> LongRun:
        return long_run(self.network, self.model, self.weights, coupling, self.max_error, self.work, start)


def row_of(motion: LongRun) -> Row:
    """A motion without its last state."""
    names = (item.name for item in fields(motion) if item.name != "end")
    return {name: np.asarray(getattr(motion, name)).tolist() for name in names}


def motion_of(row: Row) -> LongRun:
    arrays: Row = {name: np.array(row[name]) for name in ("frequency", "cluster")}
    return replace(LongRun(**row), order=Order(*row["order"]), **arrays)


def _integrate(study: Study, couplings: Sequence[float]) -> list[Row]:
    return [row_of(study.motion(coupling, study.start)) for coupling in couplings]


def drifting(study: Study, couplings: list[float], label: str, options: RunOptions) -> dict[float, LongRun]:
    """A run from the study's start at each coupling."""
    if not couplings:
        return {}
    revision = Revision(derived_cases=label != "sweep")
    rows = run(_integrate, study, couplings, label=label, inputs=study.inputs, revision=revision, **options)
    return dict(zip(couplings, map(motion_of, rows), strict=True))


def operating_angles(network: Network, couplings: list[float], k_c2: float) -> dict[float, Floats]:
    """The operating state at each coupling. At the limit itself or below, it is the nearest state above."""
    if not couplings:
        return {}
    near = [k_c2 * (1 + gap) for gap in (1e-9, 1e-7, 1e-5)] if k_c2 else [max(couplings) or 1.0]
    solution = solve(network, couplings=[*couplings, *near])
    least = min(solution.states)
    return {k: solution.theta(max(k, least)) for k in couplings}


def operating(study: Study, couplings: list[float], k_c2: float) -> dict[float, LongRun]:
    states = operating_angles(study.network, couplings, k_c2)
    return {k: at_rest(study.network, study.weights, theta) for k, theta in states.items()}
