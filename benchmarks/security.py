"""The AC limit beside lightsim2grid's continuation, and the cost of rows with their own power flow."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import lightsim
import numpy as np
from harness import Comparison, in_turns, show
from lightsim2grid.continuationPowerflow import run_cpf

import gridsync as gs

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
    (peer_s, curve), (free_s, free), (limited_s, _), (rows_s, rows) = in_turns(_peer(grid), *jobs, rounds=5)
    apart = abs(free.loadability / (1 + curve.lam_max) - 1)
    beside = partial(Comparison, peer=PEER, peer_s=peer_s)
    yield beside(
        job=f"AC limit, {grid.name}",
        ours_s=free_s,
        target=30,
        agreement=f"within {apart:.0e}",
        agrees=apart < 1e-6,
    )
    none_failed = bool((rows.table.status != "failed").all())
    for job, seconds in (
        ("with reactive limits", limited_s),
        ("a row of `outages` under `ac`", rows_s / len(elements)),
    ):
        agreement = "the peer has no reactive limits"
        yield beside(
            job=f"{job}, {grid.name}", ours_s=seconds, target=None, agreement=agreement, agrees=none_failed
        )


def scenarios(grid: gs.Grid) -> Comparison:
    """An equal mix of the kinds of edit."""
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
    (ours, result), (theirs, _) = in_turns(
        partial(gs.whatif, grid, chosen), partial(gs.outages, grid, elements=elements, jobs=1), rounds=3
    )
    return Comparison(
        job=f"a scenario under `{grid.power_flow}`, {grid.name}",
        peer="a row of `outages`",
        ours_s=ours / len(chosen),
        peer_s=theirs / len(elements),
        target=0.5,
        agreement=f"{len(chosen)} scenarios of six kinds",
        agrees=bool((result.table.status != "failed").all()),
    )


def compare() -> Iterator[Comparison]:
    medium = gs.load("case1354pegase")
    yield from limits(medium, every=10)
    yield from limits(gs.load("case9241pegase"), every=400)
    yield scenarios(medium)
    yield scenarios(gs.load("case1354pegase", power_flow="dc"))


if __name__ == "__main__":
    raise SystemExit(not show(compare()))
