"""The result of a simulation, and its verdict in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from gridsync.base.arrays import Bools
from gridsync.base.errors import listed
from gridsync.model.grid import Grid
from gridsync.studies.dynamics.swing_model import Setup
from gridsync.studies.result import Result, Summary, counted, number
from gridsync.swing.transient.course import Course

Status = Literal["synchronized", "undecided", "islanded", "lost"]

_FIELDS = (
    "synchronized status reason acceptable concerns slip_s end_s islands cut_off_mw nadir_hz nadir_s "
    "rocof_hz_per_s rocof_500ms_hz_per_s voltage_recovery_s events"
)


def reason_of(course: Course) -> str:
    """Why the rotors are, or are not, in step."""
    verdict = course.verdict
    when, where = f"{verdict.time:.4g} s", verdict.where
    slipped = "" if np.isnan(verdict.time) else f" The angle across {where} passed 180° at {when}."
    return {
        "in step": slipped and f"{slipped[1:-1]}, but the slipping has stopped.",
        "undecided": f"The angles are still moving apart at {course.end:g} s.{slipped}",
        "spread": f"The rotors of {where} at {when}.",
        "slipped": f"At {when} a pole slips between {where} and the rest.",
        "slipping": f"The frequencies do not settle to one value.{slipped}",
        "no rest": f"The grid that is left has no operating state to settle in.{slipped}",
        "collapse": f"At {when} the branches can no longer carry the power of the buses around {where}.",
        "blackout": f"At {when} no machine is left.",
    }[verdict.outcome]


def rating_warnings(grid: Grid, loading: float) -> Iterator[str]:
    """What stands in the way of trips that mean something. `loading` is the highest at rest."""
    if (unrated := ~(grid.branches.rating_mw > 0)).any():
        yield (
            f"No rating, and so no trip, for {unrated.sum():,} of "
            f"{counted(grid.n_edges, 'branch', 'branches')}: {listed(grid.branches.element[unrated], 3)}."
        )
    if loading >= 1:
        yield f"A branch is loaded to {loading:.0%} at rest, so trips start at 0 s, whatever else happens."


def status_of(course: Course) -> Status:
    if course.verdict.in_step is False:
        return "lost"
    return "islanded" if course.split else "synchronized" if course.verdict.in_step else "undecided"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulation(Result):
    """`table` has a row for each sample, and two at each switching: before and after."""

    synchronized: bool | None  # None if the run is too short to tell
    status: Status
    reason: str
    acceptable: bool | None  # synchronised, and without concerns
    concerns: tuple[str, ...]  # a frequency or a voltage that is out of its band, or still drifting
    slip_s: (
        float  # when a pole first slipped, the spread passed its limit, or the run broke down; NaN if never
    )
    end_s: float
    islands: int  # that have a machine at the end
    cut_off_mw: float  # the consumption of the parts that lost all their machines
    nadir_hz: float  # the lowest frequency of the centre of inertia
    nadir_s: float
    rocof_hz_per_s: float  # its steepest rate of change, with its sign
    rocof_500ms_hz_per_s: float  # the same as a mean over 500 ms
    voltage_recovery_s: float  # from the last event until no voltage is below its band; NaN if never
    estimated: bool
    events: pd.DataFrame
    machine: pd.DataFrame  # a row for each machine, or for each node where there are none
    branch: pd.DataFrame
    angle_degree: pd.DataFrame  # samples by machines
    frequency_hz: pd.DataFrame
    flow_mw: pd.DataFrame  # samples by branches
    vm_pu: pd.DataFrame  # samples by buses; without columns in the network model
    efd_pu: pd.DataFrame  # samples by machines: field voltages; with columns only in the detailed model
    pm_mw: pd.DataFrame  # the same for the mechanical powers
    _joined: Bools  # samples by machines: whether it is on the island of the centre
    _setup: Setup

    def _summary(self) -> Summary:
        name, table, events = self.grid.name, self.table, self.events
        verdict = {
            "synchronized": f"{name} is synchronised at {self.end_s:g} s"
            + (", but not in an acceptable state." if self.concerns else "."),
            "undecided": "The run is too short to tell; give a later --until.",
            "islanded": f"{name} splits into {self.islands:,} islands, which run on by themselves.",
            "lost": f"{name} loses synchronism.",
        }[self.status]
        lowest, highest = self.machine.min_frequency_hz.min(), self.machine.max_frequency_hz.max()
        trips, spread = events[events.action == "trip"], table.spread_degree
        falling = ", and still falling" if 0 < self.end_s * (1 - 1e-6) <= self.nadir_s else ""
        which = ", on the largest island that is disturbed" if self.islands > 1 else ""

        mean = self.rocof_500ms_hz_per_s
        mean_words = "" if np.isnan(mean) else f", {number(mean)} Hz/s over 500 ms"

        def timed(rows: pd.DataFrame, text: str) -> str:
            return listed(text.format(**row) for row in rows.to_dict("records")) or "none"

        facts = [
            ("Events", timed(events[events.action != "trip"], "{action} {element} at {time_s:g} s")),
            (counted(len(trips), "trip"), timed(trips, "{element} at {time_s:.4f} s") if len(trips) else ""),
            ("Left without supply", f"{number(self.cut_off_mw)} MW" if self.cut_off_mw else ""),
            ("Frequency nadir", f"{self.nadir_hz:.4f} Hz at {self.nadir_s:.4g} s{falling}{which}"),
            ("Rate of change", f"{number(self.rocof_hz_per_s)} Hz/s at its steepest{mean_words}"),
            ("Single frequencies", f"{lowest:.4f} to {highest:.4f} Hz"),
            (
                "Spread of angles",
                f"{spread.iloc[0]:,.1f}° at the start, {spread.max():,.1f}° at most",
            ),
            (
                "1 − r_uni",
                f"{number(1 - table.r_uni.iloc[0])} at the start, {number(1 - table.r_uni.min())} at most",
            ),
        ]
        if "min_vm_pu" in table:
            facts.append(("Voltages", self._voltage_words()))
        if table.loading_percent.notna().any():
            worst = self.branch.loc[self.branch.max_loading_percent.round(6).idxmax()]
            facts.append(("Highest loading", f"{worst.max_loading_percent:,.1f}% on {worst.element}"))
        return Summary(
            title=f"Simulation of {name}",
            verdict=" ".join(filter(None, (verdict, self.reason, *self.concerns))),
            tone="neutral" if self.synchronized is None else "good" if self.acceptable else "bad",
            facts=tuple(fact for fact in facts if fact[1] and not fact[1].startswith("- ")),
            notes=self._setup.notes,
        )

    def _voltage_words(self) -> str:
        low, recovery = self.table.min_vm_pu, self.voltage_recovery_s
        back = f", back in their band {recovery:.3g} s after the last event" if recovery > 0 else ""
        return f"{low.min():.3f} pu at the lowest{back}; at least {low.iloc[-1]:.3f} pu at the end"

    def _fields(self) -> dict[str, Any]:
        return self._setup.fields() | {name: getattr(self, name) for name in _FIELDS.split()}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"rows": self.table, "events": self.events, "machines": self.machine, "flows": self.branch}
