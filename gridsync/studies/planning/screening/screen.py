"""Every outage at every operating point of every scenario."""

import logging
import math
import os
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Unpack

import numpy as np
import pandas as pd

from gridsync.base.errors import InputError
from gridsync.io.tables.table import TableFormat, TableSource
from gridsync.io.tables.writers import check_target
from gridsync.model.grid import Grid
from gridsync.runner import RunOptions, stream
from gridsync.studies import option
from gridsync.studies.declaration import analysis
from gridsync.studies.planning.case import Case
from gridsync.studies.planning.outage_cases import choose_among, with_all_running
from gridsync.studies.planning.rank import checked_points
from gridsync.studies.planning.rows import Base, control_warnings, study_warnings
from gridsync.studies.planning.screening.batches import STREAMED, Listing, Stage, Work, batch_rows
from gridsync.studies.planning.screening.result import Labels, Screening, screening_of
from gridsync.studies.planning.screening.spool import spooled
from gridsync.studies.planning.screening.tally import Tally
from gridsync.studies.planning.site import Rules
from gridsync.studies.planning.whatif import BASE, Scenarios, changes_of
from gridsync.studies.result import counted
from gridsync.studies.shared_options import Balancing, Coupling, Elements, MaxLoading, QLimits, VmRange

_TIMED = 32  # outages, for the estimate
_WORTH_TIMING = 20_000  # cases times hundreds of edges


def _prepared(
    grid: Grid,
    *,
    scenarios: Scenarios | None,
    points: Any,
    profiles: bool,
    every: int,
    elements: Any,
    generators: bool,
    pairs: bool,
    flows_only: bool,
    cases: str | os.PathLike[str] | None,
    table_format: TableFormat | None,
    **given: Any,
) -> tuple[Work, Labels, list[str]]:
    """All checks of the input, and the work to do with the names and the warnings for its result."""
    if cases is not None:
        check_target(cases, (".csv",))
    if profiles and points is not None:
        raise InputError("points and profiles both give the operating points. Keep one of the two.")
    if every > 1 and not profiles and points is None:
        raise InputError("every has no effect without operating points. Give --points or --profiles.")
    shared = {name: given[name] for name in ("coupling", "balance", "q_limits", "max_loading", "vm_range")}
    rules = Rules(**shared, to_limit=not flows_only)
    root, warnings = Case.of(grid, rules), [*study_warnings(grid), *control_warnings(grid)]
    changes = {BASE: None} if scenarios is None else changes_of(root, scenarios)
    grids = []
    for name, change in changes.items():
        try:
            grids.append(grid if change is None else root.after(change, whole=True).to_grid(grid))
        except InputError as error:
            raise InputError(f'scenario "{name}": {error}') from None
        own = [*(change.warnings if change else ()), *study_warnings(grids[-1])]
        warnings += [f"{name}: {text}" for text in own if text not in grid.warnings]
    stages: list[Stage] = []
    labels: list[Any] = [BASE]
    for change, own_grid in zip(changes.values(), grids, strict=True):
        columns, values = None, np.empty((1, 0))
        if profiles or points is not None:
            read = checked_points(own_grid, points, table_format)
            columns, values, labels = read.columns, read.values[::every].copy(), read.labels[::every]
            values = stages[0].points if stages and np.array_equal(values, stages[0].points) else values
            warnings += [text for text in read.warnings if text not in warnings]
        stages.append(Stage(change, frozenset(), columns, values))
    fullest = [with_all_running(own, stage.columns) for own, stage in zip(grids, stages, strict=True)]
    singles, absent = choose_among(fullest, elements, generators=generators, table_format=table_format)
    listing = Listing(singles, pairs, elements is not None)
    if not len(listing):
        least = "two" if pairs else "one"
        raise InputError(f"{grid.name}: there is no outage to screen. Name at least {least}.")
    stages = [replace(stage, absent=own) for stage, own in zip(stages, absent, strict=True)]
    states = len(stages) * len(labels)
    base = Base(grid, rules, states, outages=states * len(listing))
    return Work(base, stages, listing, cases is not None), Labels(list(changes), labels, grids), warnings


@analysis(rehearsal=_prepared, gated=True)
def screen(
    grid: Grid,
    *,
    scenarios: Annotated[Scenarios | None, option.file("Screen each scenario of this TOML file.")] = None,
    points: Annotated[
        TableSource | Mapping[Any, pd.DataFrame] | None, option.file("A table of operating points.")
    ] = None,
    profiles: Annotated[bool, option.switch("Take the grid's own time series as the points.")] = False,
    every: Annotated[int, option.count("N", "Take only every Nth point.")] = 1,
    elements: Elements = None,
    generators: Annotated[bool, option.switch("Add the outage of every generator.")] = False,
    pairs: Annotated[bool, option.switch("Take out each two of them (N-2).")] = False,
    flows_only: Annotated[bool, option.switch("Check ratings and voltages, and seek no margins.")] = False,
    cases: Annotated[
        str | os.PathLike[str] | None, option.output("Write a row for every case to this .csv file.")
    ] = None,
    coupling: Coupling = 1.0,
    balance: Balancing = "slack",
    q_limits: QLimits = True,
    max_loading: MaxLoading = 100.0,
    vm_range: VmRange = None,
    table_format: TableFormat | None = None,
    **options: Unpack[RunOptions],
) -> Screening:
    """Check N-1 security at every operating point of every scenario, worst first.

    Without `scenarios` or `points`, the grid is screened as it stands.
    """
    work, labels, warnings = _prepared(**locals())
    if options.get("progress"):
        _announce(work, options)
    tally = Tally(work, _pictured(work))
    header = ["scenario", "point", "outage", *STREAMED, "new_violations", "violations", "reason"]
    stages = [(stage.change, stage.columns, stage.points) for stage in work.stages]
    inputs = grid, work.base.rules, stages, work.listing, work.block_size, work.streams, work.most_violations
    batches = stream(
        batch_rows, work, range(work.states * work.blocks), label="screen", inputs=inputs, **options
    )
    with spooled(None if cases is None else Path(cases), header) as spool, closing(batches):
        for start, rows in batches:
            for batch, row in enumerate(rows, start):
                tally.add(batch, row)
                if spool:
                    block, state = divmod(batch, work.states)
                    named = zip(map(work.listing.name, row["outage"]), row["cases"], strict=True)
                    spool.add((state, block), ([*labels.of(state), outage, *own] for outage, own in named))
    return screening_of(tally, labels, warnings)


def _pictured(work: Work) -> str:
    """The measure that tells most about this grid."""
    grid = work.base.grid
    if not np.isnan(grid.branches.rating_mw).all():
        return "max_loading_percent"
    if grid.circuit.power_flow == "dc":
        return "margin"
    return "ac_margin" if work.base.rules.to_limit else "min_vm_pu"


def _announce(work: Work, options: RunOptions) -> None:
    """Say how long the work will take, from a few of its cases."""
    from loky import cpu_count

    grid, count, log = work.base.grid, work.base.count + work.base.outages, logging.getLogger("gridsync")
    if count * max(grid.n_edges / 100, 1) < _WORTH_TIMING:
        log.info("Screening %s, in a few seconds.", counted(count, "case"))
        return
    step, each = max(len(work.listing) // _TIMED, 1), math.inf
    sample = range(len(work.listing))[::step]
    for state in (0, work.states // 2):
        _seconds(work, state, sample[:1])  # which compiles, and sets up what all outages share
        alone = _seconds(work, state, range(0))
        spent = max(_seconds(work, state, sample) - alone, 0.0) / len(sample)
        each = min(each, spent + alone * work.blocks / len(work.listing))
    cores = 1 if options.get("scheduler") else min(options.get("jobs") or cpu_count(), cpu_count())
    where = "divided by the cluster's workers" if options.get("scheduler") else f"on {counted(cores, 'core')}"
    log.info("Screening %s, in about %s %s.", counted(count, "case"), _duration(each * count / cores), where)


def _seconds(work: Work, state: int, numbers: range) -> float:
    started = time.perf_counter()
    work.findings(state, numbers, with_intact=True)
    return time.perf_counter() - started


def _duration(seconds: float) -> str:
    for unit, length in (("day", 86_400), ("hour", 3_600), ("minute", 60)):
        if seconds >= 2 * length:
            return counted(round(seconds / length), unit)
    return counted(math.ceil(seconds), "second")
