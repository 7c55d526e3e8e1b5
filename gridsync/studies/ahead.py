"""Compile every kernel ahead of its first use, by asking each kind of question of a small grid."""

from collections.abc import Callable

from gridsync.base.compiled import every_form
from gridsync.io.load import load
from gridsync.studies.dynamics.basin import basin
from gridsync.studies.dynamics.cct import cct
from gridsync.studies.dynamics.simulate import simulate
from gridsync.studies.oscillators.kuramoto import kuramoto
from gridsync.studies.planning.analyze import analyze
from gridsync.studies.planning.outages import outages


def compile_ahead(begin: Callable[[str], None]) -> None:
    """`begin` is told of each part."""
    grid = load("case9")
    with every_form():
        begin("the power flow, the AC limit and the angle model")
        analyze(grid).to_dict()
        begin("outages")
        outages(grid, jobs=1)
        begin("oscillators and basins")
        kuramoto(grid, until=1e-3)
        for inertia in (None, 1.0):  # with buses that have none, and without
            basin(grid, bus="1", samples=8, horizon=0.1, inertia=inertia, damping=inertia, jobs=1)
        begin("dynamics")
        simulate(grid, until=0.2, open="line:1@0.1")
        simulate(grid, until=0.2, open="line:1@0.1", dynamics="detailed")
        cct(grid, open="line:1", horizon=0.2, max_clearing=0.1, jobs=1)
