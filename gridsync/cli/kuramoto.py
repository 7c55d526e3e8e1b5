"""The commands `sweep` and `states`."""

from typing import Annotated, Any

import typer

import gridsync
from gridsync.cli.command import Coupling, analysis

UnitWeights = Annotated[
    bool,
    typer.Option(
        "--unit-weights", help="Weigh every branch by 1 in the order parameters, not by its coupling."
    ),
]


@analysis()
def sweep(
    grid: Any,
    run: dict[str, Any],
    couplings: Annotated[
        str | None,
        typer.Option(metavar="START:STOP:COUNT", help="The couplings; by default 50 from 0 to 2 K_c2."),
    ] = None,
    unit_weights: UnitWeights = False,
    max_error: Annotated[
        float, typer.Option(metavar="CHANGE", help="Averages have settled when they change by less.")
    ] = 1e-3,
    effort: Annotated[
        float, typer.Option(metavar="FACTOR", help="Factor on the work that a run may take.")
    ] = 1.0,
) -> Any:
    """Order parameters and locked clusters, from incoherence to full synchrony."""
    return gridsync.sweep(
        grid, couplings=couplings, unit_weights=unit_weights, max_error=max_error, effort=effort, **run
    )


@analysis()
def states(
    grid: Any,
    coupling: Coupling = 1.0,
    tries: Annotated[int, typer.Option(metavar="N", help="The most winding vectors to try.")] = 500,
    unit_weights: UnitWeights = False,
) -> Any:
    """The phase-locked states that exist side by side, and their stability."""
    return gridsync.states(grid, coupling=coupling, tries=tries, unit_weights=unit_weights, progress=True)
