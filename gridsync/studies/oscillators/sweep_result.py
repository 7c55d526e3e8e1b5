"""The result of a sweep, and its tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from gridsync.base.errors import listed
from gridsync.model.grid import Grid
from gridsync.studies.result import Result, Summary, number
from gridsync.sync.kuramoto import clusters
from gridsync.sync.kuramoto.averages import LongRun
from gridsync.sync.order_parameters import Order

_FIELDS = "k_c1 k_c1_resolution k_c2 unit_weights start seed transitions nodes probes"
_INERTIAL_FIELDS = "direction k_lock k_lock_resolution k_unlock k_unlock_resolution"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Result):
    """The result of `sweep`. `table` has a row for each coupling: rising, or in the order of the runs."""

    k_c1: float  # NaN where it lies outside the couplings
    k_c1_resolution: float  # the onset lies at most this far below k_c1
    k_c2: float
    unit_weights: bool
    start: Literal["default", "random", "given"]
    seed: int | None  # of a random start
    transitions: pd.DataFrame  # a row for each cluster that grows
    nodes: pd.DataFrame  # the mean frequency and the cluster of each node, in the rows and the probes
    probes: pd.DataFrame  # rows like those of `table`, at the couplings that located the transitions
    # The rest belongs to the second-order model.
    direction: str | None = None
    k_lock: float = math.nan  # on the way up, the last drift ends here or at most its resolution below
    k_lock_resolution: float = math.nan
    k_unlock: float = math.nan  # on the way down, the lock is lost at most its resolution below this
    k_unlock_resolution: float = math.nan

    def _fields(self) -> dict[str, Any]:
        names = _FIELDS.split() + (_INERTIAL_FIELDS.split() if self.direction else [])
        return {name: getattr(self, name) for name in names}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            "rows": self.table,
            "transitions": self.transitions,
            "nodes": self.nodes,
            "probes": self.probes,
        }

    def _summary(self) -> Summary:
        enough = clusters.onset_size(self.grid)
        notes = [
            f"K_c1 is the least coupling at which one cluster holds {enough} "
            "different natural frequencies: a tenth of them, and at least two.",
            self._starts(),
        ]
        if self.grid.kind != "graph" and not self.direction:
            notes.append(
                "Every bus is a first-order oscillator here, so drift is no forecast of a real grid's motion."
            )
        first = ("direction", "coupling", "locked") if self.direction else ("coupling", "locked", "clusters")
        return Summary(
            title=f"Coupling sweep of {self.grid.name}",
            verdict=self._hysteresis() if self.direction else self._verdict(),
            facts=tuple(self._facts()),
            columns=(*first, *Order._fields, "settled"),
            notes=tuple(notes),
        )

    def _starts(self) -> str:
        first = {"random": f"random angles (seed {self.seed})", "given": "the given angles"}.get(self.start)
        if not self.direction:
            if first:
                return f"Every run starts from {first}."
            return "Runs start from the state at no load. From K_c2 on, a row is the operating state."
        up, down = f"up begins at {first or 'the state at no load'}", "down begins at the operating state"
        ways = {"up": up, "down": f"down begins at {first}" if first else down, "both": f"{up}, and {down}"}
        return f"The model is of second order. Each run starts where the last ended: {ways[self.direction]}."

    def _hysteresis(self) -> str:
        parts = []
        for way, verb, k in (("up", "locks", self.k_lock), ("down", "unlocks", self.k_unlock)):
            locked = self.table.locked[self.table.direction == way]
            if not math.isnan(k):
                parts.append(f"{verb} at K = {number(k)} on the way {way}")
            elif len(locked):
                how = (
                    "is locked all"
                    if locked.all()
                    else "is locked on a part of"
                    if locked.any()
                    else "drifts all"
                )
                parts.append(f"{how} the way {way}")
        return f"{self.grid.name} {', and '.join(parts)}."

    def _verdict(self) -> str:
        name = self.grid.name
        if self.k_c2 == 0:
            return f"{name} is locked at every coupling: its natural frequencies do not differ."
        begins = f"begins to lock at K_c1 = {number(self.k_c1, 3)} and " if self.k_c1 < self.k_c2 else ""
        if math.isinf(self.k_c2):
            return f"{name} {begins}has no K_c2: negative couplings make its operating state unstable."
        return f"{name} {begins}is fully locked from K_c2 = {number(self.k_c2)}."

    def _facts(self) -> Iterator[tuple[str, str]]:
        coupling = self.table.coupling
        locked = f"{self.table.locked.sum():,} locked"
        yield (
            "Couplings",
            f"{len(coupling):,} from {number(coupling.min())} to {number(coupling.max())}, {locked}",
        )
        if math.isnan(self.k_c1):
            yield "K_c1", "outside these couplings"
        else:
            yield "K_c1", f"{number(self.k_c1)} (resolution {number(self.k_c1_resolution, 2)})"
        yield "K_c2", "none" if math.isinf(self.k_c2) else number(self.k_c2, 6)
        for label, k, width in (
            ("Locks at", self.k_lock, self.k_lock_resolution),
            ("Unlocks at", self.k_unlock, self.k_unlock_resolution),
        ):
            if not math.isnan(k):
                yield label, f"{number(k)} (resolution {number(width, 2)})"
        if len(self.transitions) and not self.direction:
            couplings, resolution = self.transitions.coupling.unique(), self.transitions.resolution
            span = " to ".join(
                dict.fromkeys(number(width, 1) for width in (resolution.min(), resolution.max()))
            )
            yield "Clusters grow at", f"{listed((number(k, 3) for k in couplings), 12)} (resolution {span})"
        yield "Weights", "1 for each branch" if self.unit_weights else "the couplings"


def row_table(couplings: Sequence[float], motions: Mapping[float, LongRun]) -> pd.DataFrame:
    columns = ["coupling", "locked", "clusters", *Order._fields]
    columns += ["largest_cluster", "settled", "error", "frequency_resolution"]
    rows = []
    for coupling in couplings:
        motion = motions[coupling]
        sizes = np.bincount(motion.cluster)
        quality = motion.settled, motion.error, motion.resolution
        rows.append((coupling, motion.locked, len(sizes), *motion.order, sizes.max(), *quality))
    return pd.DataFrame(rows, columns=columns)


def node_table(grid: Grid, motions: Mapping[float, LongRun]) -> pd.DataFrame:
    couplings = sorted(motions)
    return pd.DataFrame(
        {
            "coupling": np.repeat(couplings, grid.n_nodes),
            "node": np.tile(grid.node_name, len(couplings)),
            "frequency": np.concatenate([motions[k].frequency for k in couplings]),
            "cluster": np.concatenate([motions[k].cluster for k in couplings]) + 1,
        }
    )


def transition_table(grid: Grid, motions: Mapping[float, LongRun]) -> pd.DataFrame:
    rows = [
        (step.above, step.above - step.below, step.size, grid.node_name[step.joined].tolist(), step.settled)
        for step in clusters.growths(motions)
    ]
    return pd.DataFrame(rows, columns=["coupling", "resolution", "cluster_size", "joined", "settled"])
