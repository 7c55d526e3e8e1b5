"""K_c2, outages and operating points beside lightsim2grid's continuation on the same lossless graph."""

from collections.abc import Iterator
from dataclasses import replace

import lightsim
import numpy as np
import pandas as pd
from harness import Comparison, show, timed
from lightsim2grid.continuationPowerflow import run_cpf

import gridsync as gs

PEER = "lightsim2grid's continuation"
SAMPLE = 12  # cases that the peer solves; it takes too long for all


def peer_k_c2(grid: gs.Grid) -> tuple[float, float]:
    """The peer's time and answer, with KLU and its best steps. Building its model is not counted."""
    model = lightsim.lossless(grid)
    seconds, curve = timed(
        lambda: run_cpf(model, loading_factor=2, adapt_step=True, step=0.5, step_max=5), repeats=3
    )
    return seconds, 1 / (1 + curve.lam_max)


def _beside_peer(job: str, seconds: float, cases: list[tuple[gs.Grid, float]], target: float) -> Comparison:
    times, answers = np.array([peer_k_c2(grid) for grid, _ in cases]).T
    apart = np.abs(answers / [k_c2 for _, k_c2 in cases] - 1).max()
    return Comparison(
        job=job,
        peer=PEER,
        ours_s=seconds,
        peer_s=times.mean(),
        target=target,
        agreement=f"K_c2 within {apart:.0e}" + (f" on {len(cases)} cases" if len(cases) > 1 else ""),
        agrees=apart < 1e-6,
    )


def critical_coupling(grid: gs.Grid) -> Comparison:
    seconds, limit = timed(lambda: gs.critical_coupling(grid), repeats=10)
    return _beside_peer(f"K_c2, {grid.name}", seconds, [(grid, limit.k_c2)], 20)


def outages(grid: gs.Grid, every: int) -> Comparison:
    elements = list(grid.branches.element[::every])
    gs.outages(grid, elements=elements[:20], jobs=1)
    seconds, result = timed(lambda: gs.outages(grid, elements=elements, jobs=1), repeats=3)
    assert (result.table.status != "failed").all()
    cases = []
    for row in result.table[result.table.status == "stable"].sample(SAMPLE, random_state=0).itertuples():
        kept = grid.branches.element != row.element
        arrays = {name: getattr(grid, name)[kept] for name in ("tail", "head", "w", "shift")}
        cases.append((replace(grid, **arrays), row.k_c2))
    return _beside_peer(f"a row of `outages` under `dc`, {grid.name}", seconds / len(elements), cases, 120)


def random_points(grid: gs.Grid, count: int) -> pd.DataFrame:
    """Every load and generator within 20% of its base value, at a level of 0.7 to 1.1."""
    rng, units = np.random.default_rng(0), grid.units
    free = ~units.is_slack & (units.node >= 0)
    values = units.p_mw[free] / units.gain[free] * rng.uniform(0.8, 1.2, (count, free.sum()))
    return pd.DataFrame(values, columns=units.element[free]).assign(scale=rng.uniform(0.7, 1.1, count))


def rank(grid: gs.Grid, count: int, target: float) -> Comparison:
    points, units = random_points(grid, count), grid.units
    gs.rank(grid, points[:50], jobs=1)
    seconds, result = timed(lambda: gs.rank(grid, points, jobs=1), repeats=3)
    assert (result.table.status != "failed").all()
    cases = []
    for position, point in points[:SAMPLE].iterrows():
        unit_p = (point.reindex(units.element) * units.gain).fillna(pd.Series(units.p_mw, units.element))
        p = point.scale * (grid.p + np.bincount(units.node, unit_p - units.p_mw, grid.n_nodes))
        cases.append((replace(grid, p=p), result.table.k_c2[position]))
    return _beside_peer(f"a row of `rank` under `dc`, {grid.name}", seconds / count, cases, target)


def compare() -> Iterator[Comparison]:
    small, medium, large = (
        gs.load(name, power_flow="dc") for name in ("case118", "case1354pegase", "case9241pegase")
    )
    yield critical_coupling(medium)
    yield critical_coupling(large)
    yield outages(medium, every=1)
    yield outages(large, every=40)
    yield rank(small, 8760, target=10)
    yield rank(medium, 2000, target=40)


if __name__ == "__main__":
    raise SystemExit(not show(compare()))
