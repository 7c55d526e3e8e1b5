"""`reinforce`: its options, their checks, and the order of the work."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd

from gridsync.base.errors import InputError, listed
from gridsync.io.scenarios import write_scenario
from gridsync.io.tables.points import Points
from gridsync.io.tables.table import TableFormat, TableSource
from gridsync.io.tables.writers import check_target, write_csv
from gridsync.model.grid import Grid
from gridsync.model.splits import MainPartLost
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.outage_cases import Outage, choose, with_all_running
from gridsync.studies.planning.rank import checked_points
from gridsync.studies.planning.reinforce import account
from gridsync.studies.planning.reinforce.candidates import (
    Candidate,
    parallel,
    read_candidates,
    second_circuits,
)
from gridsync.studies.planning.reinforce.plan import Plan, find_plan
from gridsync.studies.planning.reinforce.redispatch import movable
from gridsync.studies.planning.reinforce.result import Reinforcement
from gridsync.studies.planning.reinforce.task import Aims, Task, Trial
from gridsync.studies.planning.reinforce.upgrades import (
    MOST_STEPS,
    Levers,
    Solved,
    Upgrades,
    no_levers,
    outcome,
)
from gridsync.studies.planning.rows import control_warnings, expect_solves, study_warnings
from gridsync.studies.planning.screening.result import Screening
from gridsync.studies.planning.screening.screen import screen
from gridsync.studies.planning.site import Rules
from gridsync.studies.planning.words import Names
from gridsync.studies.shared_options import Balancing, Coupling, Elements, MaxLoading, QLimits, VmRange
from gridsync.sync.bottleneck import tied_blocks

_QUICK_SCREEN = 1e6  # cases times edges, up to which a plan is screened even without an N-1 target
_NEED_A_TARGET = ("points", "profiles", "candidates", "circuit_cost", "save_plan")


def _aims(grid: Grid, given: Mapping[str, Any]) -> tuple[Aims, bool]:
    """The aims, and whether they hold after outages too."""
    for name, example in (("target_margin", "0.85 for 85%"), ("target_ac_margin", "0.1 for 10%")):
        if given[name] is not None and given[name] >= 1:
            raise InputError(f"{name} is {given[name]:g}. Give a share below 1, such as {example}.")
    n_1 = given["n_1"] or given["generators"] or given["elements"] is not None
    aims = Aims(n_1 or given["target_secure"], given["target_ac_margin"], given["target_margin"])
    for name in ("redispatch", *_NEED_A_TARGET):
        if aims == Aims() and given[name] is not None and given[name] is not False:
            raise InputError(
                f"{'A redispatch' if name == 'redispatch' else name} needs a target. "
                "Give --target-margin, --target-ac-margin, --target-secure or --n-1."
            )
    if given["redispatch"] and grid.kind == "graph":
        raise InputError(
            f"{grid.name} is a plain graph, with no generators to redispatch. Plan upgrades instead."
        )
    if aims.ac_margin is not None and grid.circuit.power_flow != "ac":
        raise InputError(f"{grid.name} has no AC margin. Use --power-flow ac, or --target-margin.")
    return aims, n_1


def _task(grid: Grid, table_format: TableFormat | None, **given: Any) -> tuple[Task, list[str]]:
    """All checks of the input, and the warnings about it."""
    (aims, n_1), warnings = _aims(grid, given), list(study_warnings(grid))
    if given["save_plan"] is not None:
        _check_files(Path(given["save_plan"]), given)
    shared = {name: given[name] for name in ("coupling", "balance", "q_limits", "max_loading", "vm_range")}
    has_cases = n_1 or given["profiles"] or given["points"] is not None
    if given["redispatch"] and given["balance"] == "generators" and not has_cases:
        shared["balance"] = "slack"  # there is no difference to share, and so the slack can be redispatched
    root = Case.of(grid, Rules(**shared, to_limit=aims.ac_margin is not None))
    points, outages, candidates = None, list[Outage](), list[Candidate]()
    if given["profiles"] and given["points"] is not None:
        raise InputError("points and profiles both give the operating points. Keep one of the two.")
    if given["profiles"] or given["points"] is not None:
        points, every = checked_points(grid, given["points"], table_format), given["every"]
        points = replace(points, labels=points.labels[::every], values=points.values[::every])
        warnings += points.warnings
        _check_supply(root, points)
    elif given["every"] > 1:
        raise InputError("every has no effect without operating points. Give --points or --profiles.")
    if n_1:
        warnings += control_warnings(grid)
        fullest = with_all_running(grid, points.columns if points else None)
        outages = choose(
            fullest, given["elements"], generators=given["generators"], pairs=False, table_format=table_format
        )
    if given["candidates"] is not None:
        candidates, notes = read_candidates(given["candidates"], root, table_format)
        warnings += notes
    if (cost := given["circuit_cost"]) is not None or not (candidates or given["redispatch"]):
        candidates += second_circuits(root, 1.0 if cost is None else cost, given["factor"] - 1, candidates)
    return Task(root, aims, points, outages, n_1 and given["elements"] is None, candidates), warnings


def _check_supply(root: Case, points: Points) -> None:
    for label, values in zip(points.labels, points.values, strict=True):
        try:
            root.after(points.columns.change(root.dispatch.roles, root.circuit, values))
        except MainPartLost:
            raise InputError(
                f"point {label} leaves an island of {root.circuit.name} without a generator. "
                "Put one in service there, or leave the point out."
            ) from None


def _check_files(plan: Path, given: Mapping[str, Any]) -> None:
    check_target(plan, (".toml",))
    for source in (given[name] for name in ("points", "candidates", "elements")):
        if isinstance(source, str | os.PathLike) and os.path.realpath(source) == os.path.realpath(
            _points_file(plan)
        ):
            raise InputError(f"save_plan {plan} could replace the input {source}. Choose another name.")


def _points_file(plan: Path) -> Path:
    return plan.with_suffix(".points.csv")


@analysis(rehearsal=_task, gated=True)
def reinforce(
    grid: Grid,
    *,
    n_1: Annotated[
        bool, option.switch("Plan for N-1 security. Margins must then hold after each outage.")
    ] = False,
    target_secure: Annotated[bool, option.switch("Plan for no violation in the intact grid.")] = False,
    target_ac_margin: Annotated[
        float | None, option.number("SHARE", "Plan for this AC margin, such as 0.1.")
    ] = None,
    target_margin: Annotated[
        float | None, option.number("SHARE", "Plan for this angle margin, such as 0.85.")
    ] = None,
    points: Annotated[
        TableSource | Mapping[Any, pd.DataFrame] | None,
        option.file("Meet the targets at these operating points."),
    ] = None,
    profiles: Annotated[bool, option.switch("Take the grid's own time series as the points.")] = False,
    every: Annotated[int, option.count("N", "Take only every Nth point.")] = 1,
    elements: Elements = None,
    generators: Annotated[bool, option.switch("Add the outage of every generator.")] = False,
    candidates: Annotated[
        TableSource | None, option.file("A table of what may be built, with costs.")
    ] = None,
    circuit_cost: Annotated[
        float | None, option.number("COST", "Also offer a circuit beside any branch, at this cost.", least=0)
    ] = None,
    redispatch: Annotated[
        bool, option.switch("Move generators, and build only what is offered besides.")
    ] = False,
    max_plans: Annotated[
        int, option.count("N", "How many cheaper plans to try, for a proof.", least=0)
    ] = 2000,
    save_plan: Annotated[
        str | os.PathLike[str] | None, option.output("Write the plan as a .toml scenario.")
    ] = None,
    factor: Annotated[float, option.number("F", "An upgrade multiplies a coupling by this.", above=1)] = 2.0,
    top: Annotated[int, option.count("N", "How many upgrades to list.")] = 10,
    coupling: Coupling = 1.0,
    balance: Balancing = "slack",
    q_limits: QLimits = True,
    max_loading: MaxLoading = 100.0,
    vm_range: VmRange = None,
    table_format: TableFormat | None = None,
    progress: bool = False,
) -> Reinforcement:
    """Find what to build or redispatch, and the upgrades that would hurt.

    The sensitivity of k_c2 to every coupling and injection, and the `top` upgrades by `factor`.

    With a target, also a plan that reaches it: of second circuits, of `candidates`, or a `redispatch`.
    """
    task, warnings = _task(**locals())
    aims, rules = task.aims, replace(task.root.rules, to_limit=True)
    expect_solves(grid, 3 * top + 100 * len(task.outages) + 10 * task.n_points)
    levers = _levers(grid, rules, factor, warnings)
    if levers:
        table, injections = levers.sensitivities(balance)
        upgrades, base = levers.confirm(table, top), levers.base.solution
        k_c2, bottlenecks = base.k_c2, grid.branches.element[base.limits.critical_edge[tied_blocks(base)]]
    else:
        (table, injections, upgrades), k_c2, bottlenecks = no_levers(grid), math.nan, np.empty(0, object)
    has_prices = candidates is not None or circuit_cost is not None
    fields: dict[str, Any]
    if aims == Aims():
        fields = account.intact_measures(task, grid) | {"reached_margin": math.nan}
    elif levers and aims == Aims(margin=target_margin) and not (has_prices or redispatch or task.points):
        fields = _upgraded(levers, task, progress)
    else:
        warnings += _unraised(task) if redispatch else ()
        plan = find_plan(task, redispatch=redispatch, max_plans=max_plans)
        fields = _confirmed(plan, grid, progress) | {
            "plan": account.steps(plan, grid, k_c2) if task.candidates else None,
            "redispatch": plan.redispatch() if redispatch else None,
            "_start": account.in_words(plan.start[0], Trial(task), Names(grid)) if plan.start else None,
        }
    if save_plan is not None:
        _save(Path(save_plan), grid, fields, warnings)
    return Reinforcement(
        grid=grid,
        table=table.sort_values("elasticity", kind="stable", na_position="first").reset_index(drop=True),
        warnings=tuple(warnings),
        coupling=coupling,
        factor=factor,
        k_c2=k_c2,
        margin=1 - k_c2 / coupling,
        bottlenecks=tuple(bottlenecks),
        upgrades=upgrades,
        injections=injections,
        target_margin=target_margin,
        target_ac_margin=target_ac_margin,
        target_secure=aims.secure,
        n_1=bool(task.outages),
        _rules=rules,
        _n_points=task.n_points,
        _has_prices=has_prices,
        _chosen=0 if task.loses_new else len(task.outages),
        **fields,
    )


def _levers(grid: Grid, rules: Rules, factor: float, warnings: list[str]) -> Levers | None:
    """None where there is no AC state."""
    case = Case.of(grid, rules, holds_slacks=True)
    if case.oscillators is None:
        return None
    base = Solved.of(case)
    if not base.solution.network.can_lock:
        raise InputError(
            f"{grid.name} is unstable at every coupling, so it has no k_c2. Weaken its negative couplings."
        )
    element, names = pd.factorize(grid.branches.element)
    return Levers(grid, base, Upgrades(element, names, factor), warnings)


def _upgraded(levers: Levers, task: Task, progress: bool) -> dict[str, Any]:
    """The plan for an angle margin alone. Each step multiplies what its branches have by then."""
    assert task.aims.margin is not None
    upgrades, base, coupling = levers.upgrades, levers.base, task.root.rules.coupling
    steps = list(upgrades.plan(base, coupling * (1 - task.aims.margin)))
    order = [name for elements, _ in steps for name in upgrades.names[list(elements)]]
    sizes = [
        (upgrades.factor - 1) * upgrades.factor ** order[:at].count(name) for at, name in enumerate(order)
    ]
    circuits = [parallel(task.root, name, 1.0, size) for name, size in zip(order, sizes, strict=True)]
    trial = Trial(replace(task, candidates=circuits), tuple(range(len(order))))
    new = iter(trial.new_elements)
    rows = [
        [
            step,
            "+".join(upgrades.names[list(elements)]),
            *outcome(now.case, base.solution.k_c2),
            *("parallel", float(len(elements)), "+".join(next(new) for _ in elements), None),
        ]
        for step, (elements, now) in enumerate(steps, 1)
    ]
    margin = 1 - (steps[-1][1] if steps else base).solution.k_c2 / coupling
    reached, ended = margin >= task.aims.margin, "No further upgrade was found that raises it."
    return _confirmed(Plan(trial, min(len(order), 1.0)), levers.grid, progress) | {
        "plan": pd.DataFrame(rows, columns=account.STEP_COLUMNS),
        "reached_margin": margin,
        "reached": reached,
        "least_cost": reached and len(order) <= 1,
        "reason": None
        if reached
        else ended
        if len(steps) < MOST_STEPS
        else f"A plan ends at {MOST_STEPS} steps.",
    }


def _confirmed(plan: Plan, grid: Grid, progress: bool) -> dict[str, Any]:
    """The fields of a plan. Its verdict comes from its scenario, and not from the search."""
    task, aims = plan.trial.task, plan.trial.task.aims
    screening = _screened(plan, grid, progress)
    fields: dict[str, Any]
    if screening and task.outages:
        fields = {"security": screening.security, "ac_margin": screening.ac_margin, "_finding": None}
        fields["reached_margin"] = screening.margin
    else:
        fields = account.intact_measures(task, grid, plan)
    reached = (
        fields["security"] in (("secure",) if aims.secure else ("secure", "overload", "voltage"))
        and (aims.ac_margin is None or fields["ac_margin"] >= aims.ac_margin)
        and (aims.margin is None or fields["reached_margin"] >= aims.margin)
    )
    cost = task.cost(plan.trial.built)
    return fields | {
        "reached": bool(reached),
        "reason": None if reached else account.why_missed(plan, grid),
        "cost": float(cost),
        "cost_bound": plan.cost_bound,
        "least_cost": bool(reached and not plan.trial.moves and plan.cost_bound >= cost * (1 - 1e-9)),
        "scenario": plan.scenario(),
        "points": plan.points(grid) if plan.trial.moves else None,
        "screen": screening,
    }


def _screened(plan: Plan, grid: Grid, progress: bool) -> Screening | None:
    task = plan.trial.task
    if not task.outages and not 0 < task.n_points * grid.n_edges**2 <= _QUICK_SCREEN:
        return None
    units = set(grid.units.element)
    rules = asdict(task.root.rules)
    del rules["to_limit"]
    return screen(
        grid,
        scenarios=[plan.scenario()],
        points=plan.points(grid),
        elements=None if task.loses_new else task.outages or None,
        generators=task.loses_new and any(outage[0] in units for outage in task.outages),
        progress=progress,
        **rules,
    )


def _unraised(task: Task) -> Iterator[str]:
    units = task.root.circuit.injections
    rows = movable(Trial(task), task.root)
    if task.root.rules.balance != "slack" and units.is_slack.any():
        yield f"Only --balance slack lets a redispatch move {listed(units.element[units.is_slack])}."
    if len(unknown := rows[np.isnan(units.max_p_mw[rows])]):
        yield f"These generators have no max_p_mw, so they are not raised: {listed(units.element[unknown])}."


def _save(path: Path, grid: Grid, fields: Mapping[str, Any], warnings: list[str]) -> None:
    comment = f"A plan for {grid.name}, which {'meets' if fields['reached'] else 'misses'} its target."
    if fields["points"] is not None:
        write_csv(_points_file(path), fields["points"])
        comment += f" Its redispatch is in the operating points of {_points_file(path).name}."
        warnings.append(
            f"The redispatch differs by point, so it is written to {_points_file(path)}, for --points."
        )
    write_scenario(path, fields["scenario"], comment)
