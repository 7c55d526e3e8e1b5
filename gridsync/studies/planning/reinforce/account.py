"""A plan confirmed from its own scenario, and put into words."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridsync.base.errors import listed
from gridsync.io.tables.points import read_points
from gridsync.model.edits import change_of
from gridsync.model.grid import Grid
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.comparison import worst_security
from gridsync.studies.planning.reinforce.plan import Plan
from gridsync.studies.planning.reinforce.redispatch import SENSIBLE, movable
from gridsync.studies.planning.reinforce.search import MOST_BUILT, WORTH, without
from gridsync.studies.planning.reinforce.task import Aims, Finding, Task, Trial, worst_of_each
from gridsync.studies.planning.reinforce.upgrades import OUTCOME, outcome
from gridsync.studies.planning.screening.batches import case_row
from gridsync.studies.planning.words import Names
from gridsync.studies.result import percent

STEP_COLUMNS = ["step", "element", *OUTCOME, "kind", "cost", "new_element", "needed_for"]


def in_words(finding: Finding, trial: Trial, names: Names) -> str:
    """Such as "line:7 is at 158.0% of its rating without line:8"."""
    task, element, value = trial.task, names(finding.element), finding.value
    if finding.kind in ("overload", "voltage"):
        text = f"{element} is{names.violation(finding)[len(element) :]}"
    elif finding.kind == "collapse":
        lost = "the voltage collapses" if task.root.is_ac else "synchrony is lost"
        text = f"{lost} at {percent(value)} of the load" if value else "the main part loses its supply"
    elif finding.kind == "failed":
        text = "the power flow could not be solved"
    else:
        text = f"the {'AC' if finding.kind == 'ac_margin' else 'angle'} margin is {value:.2%}"
    if outage := trial.lost(finding.situation):
        text += f" without {names('+'.join(outage))}"
    return f"{text} at point {task.points.labels[finding.situation.point]}" if task.points else text


def intact_measures(task: Task, grid: Grid, plan: Plan | None = None) -> dict[str, Any]:
    """The worst over the operating points, solved afresh from what a user would be given."""
    root, points = Case.of(grid, replace(task.root.rules, to_limit=True)), task.points
    if plan:
        root = root.after(change_of(root.circuit, plan.scenario(), root.bus_voltages), whole=True)
        points = None if (table := plan.points(grid)) is None else read_points(table, grid)
    trial = Trial(Task(root, Aims(secure=True), points, (), False, ()))
    rows = pd.DataFrame(case_row(trial.intact(point)) for point in range(task.n_points))
    worst = trial.worst if (rows.security != "secure").any() else []
    return {
        "security": worst_security(rows.security),
        "reached_margin": float(rows.margin.min(skipna=False)),
        "ac_margin": float(rows.ac_margin.min(skipna=False)),
        "_finding": in_words(worst[0], trial, Names(grid)) if worst else None,
    }


def steps(plan: Plan, grid: Grid, base_k_c2: float) -> pd.DataFrame:
    """The measures are those of the intact grid at its own operating point, with the steps so far."""
    trial, task, names = plan.trial, plan.trial.task, Names(grid)
    measured = replace(task, root=Case.of(grid, replace(task.root.rules, to_limit=True)))
    remaining, rows = {finding.key: finding.excess for finding in trial.worst}, []
    for step, at in enumerate(trial.built, 1):
        fewer, candidate = Trial(task, without(trial.built, at), trial.moves), task.candidates[at]
        found = worst_of_each(fewer.findings(plan.watched))
        worse = (each for each in found if each.excess > remaining.get(each.key, 0.0) + 1e-4)
        need = next((in_words(each, fewer, names) for each in worse), "")
        after = outcome(Trial(measured, trial.built[:step]).case, base_k_c2)
        rows.append(
            [step, candidate.name, *after, candidate.kind, candidate.cost, trial.new_elements[step - 1], need]
        )
    return pd.DataFrame(rows, columns=STEP_COLUMNS)


def why_missed(plan: Plan, grid: Grid) -> str:
    trial, names = plan.trial, Names(grid)
    if not trial.worst:
        return "The search found no miss, but the screen of the plan does not confirm that."
    worst, others = trial.worst[0], len(trial.worst) - 1
    more = f", and {others:,} further {'finding remains' if others == 1 else 'findings remain'}" * bool(
        others
    )
    is_known = (
        worst.kind == "margin" and trial.task.aims == Aims(margin=worst.limit) and not trial.task.points
    )
    return " ".join(
        [*[f"Still, {in_words(worst, trial, names)}{more}."] * (not is_known), *_causes(plan, worst, names)]
    )


def _causes(plan: Plan, worst: Finding, names: Names) -> Iterator[str]:
    trial, point = plan.trial, worst.situation.point
    if worst.kind == "voltage":
        units, circuit = trial.case.circuit.injections, trial.case.circuit
        holds = (circuit.terminal_name[units.terminal] == worst.element) & (
            np.abs(units.vm_pu - worst.value) < 1e-7
        )
        if holds.any():
            yield f"That is the set point of {names(units.element[holds][0])}: change it, or give --vm-range."
            return
    if plan.cost_bound == math.inf:
        yield "No choice among the candidates meets the target."
    elif len(trial.built) >= MOST_BUILT:
        yield f"The search ends at {MOST_BUILT} new elements."
    elif trial.task.candidates:
        yield f"No further candidate was found that eases it by {WORTH:.0%}."
    if point not in plan.stops:
        return
    if not len(movable(trial, trial.intact(point))):
        yield "No generator may be moved."
    elif stops := [f"the {kind} of {names(element)}" for kind, element in plan.stops[point]]:
        yield f"The redispatch is stopped by {listed(stops, 3)}."
    else:
        gain = f"{SENSIBLE:g} points for each 1% of the load that is moved"
        yield f"Within the generators' limits, a further redispatch gains less than {gain}."
