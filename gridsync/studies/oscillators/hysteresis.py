"""The second-order sweep, in which each coupling starts where the last one ended."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from gridsync.base.arrays import Floats
from gridsync.base.errors import InputError, listed
from gridsync.model.grid import Grid
from gridsync.runner import Revision, Row, RunOptions, run
from gridsync.studies.oscillators.sweep_result import node_table, row_table, transition_table
from gridsync.studies.oscillators.sweep_runs import AT_LIMIT, Study, motion_of, operating_angles, row_of
from gridsync.studies.result import number
from gridsync.swing.network_model import uniform_constants
from gridsync.sync.kuramoto import clusters
from gridsync.sync.kuramoto.averages import LongRun, eased

Direction = Literal["up", "down", "both"]

_STRETCHES = 10  # of a way; a checkpoint keeps each as it ends
_ROUNDS = 12  # of halving the bracket in which the lock is gained or lost
_FINEST = 0.002  # share of K

Leg = tuple[list[float], Floats]  # couplings, and the state at the first, from which the others are run


def node_constants(grid: Grid, inertia: float | None, damping: float | None) -> tuple[Floats, Floats]:
    """M and D for each node: the options, or else a plain graph's own."""
    if grid.kind != "graph" and inertia is None:
        raise InputError(
            f"A second-order sweep of {grid.name} makes every bus an oscillator, and uses no machine data. "
            "Give --inertia in MW s²/rad and --damping in MW s/rad."
        )
    inertias, dampings = uniform_constants(grid, inertia, damping)
    for unfit, fault, flag in (
        (np.isinf(inertias), "an infinite inertia", "--inertia"),
        (dampings == 0, "no damping", "--damping"),
    ):
        if unfit.any():
            raise InputError(
                f"A sweep cannot take nodes with {fault}, and {grid.name} has some: "
                f"{listed(grid.node_name[unfit], 3)}. Give every node a value with {flag}."
            )
    return inertias, dampings


@dataclass(eq=False)
class _Way:
    """One direction of the sweep, as far as it has come."""

    name: str
    couplings: list[float]  # in the order of the runs
    state: Floats  # where the last run ended
    motions: dict[float, LongRun] = field(default_factory=dict)
    # The last drift before the way up stays locked, or the last lock before the way down first drifts.
    before: float = math.nan
    state_before: Floats = field(default_factory=lambda: np.empty(0))
    after: float = math.nan  # the next coupling

    def add(self, coupling: float, motion: LongRun, end: Floats) -> None:
        is_up = self.name == "up"
        if motion.locked == is_up:
            if math.isnan(self.after) and not math.isnan(self.before):
                self.after = coupling
        elif is_up or math.isnan(self.after):
            self.before, self.state_before, self.after = coupling, end, math.nan
        self.motions[coupling], self.state = motion, end

    @property
    def is_vague(self) -> bool:
        return abs(self.after - self.before) > _FINEST * max(self.after, self.before)

    def narrow(self, coupling: float, motion: LongRun, end: Floats) -> None:
        self.motions[coupling] = motion
        if motion.locked == (self.name == "up"):
            self.after = coupling
        else:
            self.before, self.state_before = coupling, end


def _follow(study: Study, legs: list[Leg]) -> list[Row]:
    """A row for each leg, whose cells are lists with an entry for each coupling."""
    rows = []
    for (last, *couplings), state in legs:
        runs = []
        for coupling in couplings:
            motion = study.motion(
                coupling, eased(study.model, state, last, coupling, study.max_error, study.work)
            )
            assert motion.end is not None
            last, state = coupling, motion.end
            runs.append(row_of(motion) | {"end": state.tolist()})
        rows.append({name: [each[name] for each in runs] for name in runs[0]})
    return rows


def _runs_in(row: Row) -> Iterator[tuple[LongRun, Floats]]:
    for values in zip(*row.values(), strict=True):
        cells = dict(zip(row, values, strict=True))
        end = np.array(cells.pop("end"))
        yield motion_of(cells), end


def _ways(study: Study, k_c2: float, couplings: list[float], direction: Direction) -> Iterator[_Way]:
    if direction != "down":
        yield _Way("up", couplings, study.weights.rest if study.start is None else study.start)
    if direction == "down" and study.start is not None:
        yield _Way("down", couplings[::-1], study.start)
    elif direction != "up":
        top = couplings[-1]
        yield _Way("down", couplings[::-1], operating_angles(study.network, [top], k_c2)[top])


def up_and_down(
    study: Study, k_c2: float, wanted: list[float], direction: Direction, options: RunOptions
) -> tuple[dict[str, Any], list[str]]:
    """The fields of the result, and warnings."""
    couplings = sorted(set(wanted))
    ways, inputs = list(_ways(study, k_c2, couplings, direction)), (*study.inputs, couplings, direction)

    def follow(legs: list[Leg], label: str) -> list[Row]:
        revision = Revision(derived_cases=label != "sweep")
        return run(_follow, study, legs, label=label, inputs=inputs, revision=revision, **options)

    length = math.ceil(len(couplings) / _STRETCHES)
    for count, first in enumerate(range(0, len(couplings), length), 1):
        legs = [
            ([way.couplings[max(first - 1, 0)], *way.couplings[first : first + length]], way.state)
            for way in ways
        ]
        rows = follow(legs, f"sweep, stretch {count}" if first else "sweep")
        for way, (stretch, _), row in zip(ways, legs, rows, strict=True):
            for coupling, found in zip(stretch[1:], _runs_in(row), strict=True):
                way.add(coupling, *found)
    warnings = [warning for way in ways for warning in _warnings(study, way, k_c2)]
    for turn in range(1, _ROUNDS + 1):
        if not (vague := [way for way in ways if way.is_vague]):
            break
        legs = [([way.before, (way.before + way.after) / 2], way.state_before) for way in vague]
        rows = follow(legs, f"locating the lock, round {turn}")
        for way, ((_, middle), _), row in zip(vague, legs, rows, strict=True):
            way.narrow(middle, *next(_runs_in(row)))
    return _fields(study.network.grid, ways, k_c2) | {"direction": direction}, warnings


def _warnings(study: Study, way: _Way, k_c2: float) -> Iterator[str]:
    top, limit = max(way.couplings), k_c2 * (1 + AT_LIMIT)
    if way.name == "up":
        if top > limit and not way.motions[top].locked:
            yield (
                f"On the way up, nodes still drift at K = {number(top)}. With little damping they lock only "
                "far above K_c2: give larger --couplings."
            )
    elif top < k_c2 * (1 - AT_LIMIT):
        yield f"There is no operating state at K = {number(top)}, where the way down begins."
    elif way.after > limit:
        yield (
            f"On the way down, the lock is lost by K = {number(way.after)}, although an operating state "
            "is left. The state was another, or K fell too fast: try closer couplings or more effort."
        )


def _fields(grid: Grid, ways: list[_Way], k_c2: float) -> dict[str, Any]:
    def joined(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        parts = [table.assign(direction=name) for name, table in tables.items()]
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    # A probe may begin in another state than the run beside it, so growth is told from the rows alone.
    rows = {way.name: {k: way.motions[k] for k in way.couplings} for way in ways}
    probes = {
        way.name: sorted(set(way.motions) - set(way.couplings), reverse=way.name == "down") for way in ways
    }
    before, k_c1 = (0.0, 0.0) if k_c2 == 0 else clusters.onset(grid, ways[0].motions) or (math.nan,) * 2
    found = {
        "table": joined({way.name: row_table(way.couplings, way.motions) for way in ways}),
        "probes": joined({way.name: row_table(probes[way.name], way.motions) for way in ways}),
        "nodes": joined({way.name: node_table(grid, way.motions) for way in ways}),
        "transitions": joined({name: transition_table(grid, motions) for name, motions in rows.items()}),
        "k_c1": k_c1,
        "k_c1_resolution": k_c1 - before,
    }
    for way in ways:
        if not math.isnan(way.after):
            name = "k_lock" if way.name == "up" else "k_unlock"
            found |= {name: max(way.before, way.after), f"{name}_resolution": abs(way.after - way.before)}
    return found
