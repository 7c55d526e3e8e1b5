"""The AC limit, rows of outages and their flows beside lightsim2grid, and the cost of a scenario."""

from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest import mock

import lightsim
import numpy as np
from harness import Comparison, in_turns, show
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
from lightsim2grid.continuationPowerflow import run_cpf

import gridsync as gs
from gridsync.studies.planning.together import Together

PEER = "lightsim2grid's continuation"


def _peer(grid: gs.Grid) -> partial:
    """With KLU and its best steps. From a solved state it has no Jacobian, so it starts just beside."""
    guess = grid.ac.voltage * np.exp(
        1e-4j * ~np.isin(range(grid.n_nodes), grid.units.node[grid.units.is_slack])
    )
    steps = {"adapt_step": True, "step": 0.2, "step_max": 1}
    return partial(run_cpf, lightsim.lossy(grid), loading_factor=2, v_init=guess, **steps)


def _ac_limit(grid: gs.Grid, q_limits: bool) -> Any:
    """As in a first call on a loaded grid, which has yet to order its nodes."""
    del vars(grid.dispatch.frame)["islands"]
    return gs.ac_limit(grid, q_limits)


def limits(grid: gs.Grid, every: int) -> Iterator[Comparison]:
    elements = list(grid.branches.element[::every])
    gs.ac_limit(grid)
    jobs = [partial(_ac_limit, grid, q_limits) for q_limits in (False, True)]
    jobs.append(partial(gs.outages, grid, elements=elements, jobs=1))
    gs.outages(grid, elements=elements[:9], jobs=1)
    (peer_s, curve), (free_s, free), (limited_s, _), (rows_s, rows) = in_turns(_peer(grid), *jobs, rounds=3)
    apart = abs(free.loadability / (1 + curve.lam_max) - 1)
    beside = partial(Comparison, peer=PEER, peer_s=peer_s)
    yield beside(
        job=f"AC limit, {grid.name}",
        ours_s=free_s,
        target=50,
        agreement=f"within {apart:.0e}",
        agrees=apart < 1e-6,
    )
    none_failed = bool((rows.table.status != "failed").all())
    for job, seconds, target in (
        ("with reactive limits", limited_s, 15),
        (f"a row of {len(elements):,} `outages` under `ac`", rows_s / len(elements), 60),
    ):
        agreement = "the peer has no reactive limits"
        yield beside(
            job=f"{job}, {grid.name}", ours_s=seconds, target=target, agreement=agreement, agrees=none_failed
        )


def flows(grid: gs.Grid, every: int) -> Comparison:
    """The peer too solves the main part where an outage splits the grid, and gives the currents."""
    edges = np.arange(grid.n_edges)[::every]
    elements = list(grid.branches.element[edges])
    # Its model has the lines first, and then the phase shifters.
    numbers = np.argsort(np.argsort(grid.shift != 0, kind="stable"))[edges]
    model, options = lightsim.lossy(grid), {"flows_only": True, "q_limits": False, "jobs": 1}

    def peer() -> ContingencyAnalysisCPP:
        analysis = ContingencyAnalysisCPP(model)
        analysis.change_algorithm(AlgorithmType.NR_KLU)
        analysis.handle_disconnected_grid = True
        analysis.add_multiple_n1(numbers.tolist())
        analysis.compute(grid.ac.voltage.copy(), 10, 1e-8)
        analysis.compute_flows()
        return analysis

    gs.screen(grid, elements=elements[:9], **options)
    ours = partial(gs.screen, grid, elements=None if every == 1 else elements, **options)
    (ours_s, result), (peer_s, analysis) = in_turns(ours, peer, rounds=3 if every == 1 else 2)
    vm = np.abs(analysis.get_voltages())[np.argsort(np.argsort(numbers))]
    lowest = result.outages.set_index("outage").min_vm_pu[elements].to_numpy()
    apart = np.abs(np.where(vm > 0, vm, np.inf).min(axis=1) - lowest)
    apart = apart[np.isfinite(apart) & (grid.shift[edges] == 0)]
    same = int((apart < 1e-8).sum())  # now and then the peer ends on a low-voltage branch
    return Comparison(
        job=f"a case of {len(elements):,} in `screen --flows-only --no-q-limits`, {grid.name}",
        peer="lightsim2grid's contingency analysis",
        ours_s=ours_s / len(elements),
        peer_s=peer_s / len(elements),
        target=5,
        agreement=f"lowest voltage within 1e-8 in {same:,} of the {len(apart):,} that are compared",
        agrees=same > 0.99 * len(apart) > 0.95 * len(elements),
    )


def scenarios(grid: gs.Grid) -> Comparison:
    """An equal mix of the kinds of edit, beside outages that are solved one by one, as scenarios are."""
    rng, buses, units = np.random.default_rng(0), grid.buses.id[grid.buses.vn_kv == 380], grid.units
    edits = []
    for element in grid.branches.element[::50]:
        first, second = rng.choice(buses, 2, replace=False)
        edits += [
            {"open": [element]},
            {"double": [element]},
            {"scale": {"load": rng.uniform(0.98, 1.02)}},
            {"set_p_mw": {rng.choice(units.element[~units.is_slack]): 100}},
            {"add_gen": [{"bus": first, "p_mw": 200}]},
            {"add_line": [{"from_bus": first, "to_bus": second, "length_km": 100, "x_ohm_per_km": 0.3}]},
        ]
    chosen = [gs.Scenario(name=str(number), **edit) for number, edit in enumerate(edits)]
    elements = list(grid.branches.element[::8])
    with mock.patch.object(Together, "answers", return_value=()):
        (ours, result), (theirs, _) = in_turns(
            partial(gs.whatif, grid, chosen), partial(gs.outages, grid, elements=elements, jobs=1), rounds=3
        )
    return Comparison(
        job=f"a scenario under `{grid.power_flow}`, {grid.name}",
        peer="a row of `outages` that is solved alone",
        ours_s=ours / len(chosen),
        peer_s=theirs / len(elements),
        target=0.5,
        agreement=f"{len(chosen)} scenarios of six kinds",
        agrees=bool((result.table.status != "failed").all()),
    )


def compare() -> Iterator[Comparison]:
    medium, large = gs.load("case1354pegase"), gs.load("case9241pegase")
    yield from limits(medium, every=1)
    yield from limits(large, every=40)
    yield flows(medium, every=1)
    yield flows(large, every=10)
    yield scenarios(medium)
    yield scenarios(gs.load("case1354pegase", power_flow="dc"))


if __name__ == "__main__":
    raise SystemExit(not show(compare()))
