"""The commands cct and basin."""

from typing import Annotated, Any

import typer

import gridsync
from gridsync.cli.command import Coupling, analysis
from gridsync.cli.swing import (
    DampingOption,
    FrequencyOption,
    InertiaOption,
    MachinesOption,
    ReactanceOption,
    repeated,
)


@analysis()
def cct(
    grid: Any,
    table_format: Any,
    run: Any,
    fault_bus: Annotated[
        str | None, typer.Option(metavar="INDEX", help="The faulted bus; by default each end of every line.")
    ] = None,
    open: Annotated[list[str] | None, repeated("ELEMENT", "A branch that opens to clear the fault.")] = None,
    horizon: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long each run lasts, from the start of the fault.")
    ] = 5.0,
    max_clearing: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The longest clearing time to try; by default 1.")
    ] = None,
    fault_reactance: ReactanceOption = 0.0,
    machines: MachinesOption = None,
    f_hz: FrequencyOption = None,
) -> Any:
    """Critical clearing times of short circuits, shortest first."""
    given = dict(locals())
    return gridsync.cct(**given.pop("run"), **given)


@analysis()
def basin(
    grid: Any,
    table_format: Any,
    run: Any,
    bus: Annotated[
        list[str] | None, repeated("INDEX", "A bus to disturb; by default all with inertia.")
    ] = None,
    samples: Annotated[int, typer.Option(metavar="N", help="Disturbances at each bus.")] = 100,
    max_frequency: Annotated[
        float, typer.Option(metavar="W", help="Frequencies are drawn within ±W, in rad/s.")
    ] = 10.0,
    frequency_limit: Annotated[
        float | None,
        typer.Option(metavar="W", help="To survive is to stay within ±W rad/s; by default --max-frequency."),
    ] = None,
    horizon: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The longest run; by default 25 settling times.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same table.")] = 0,
    machines: MachinesOption = None,
    inertia: InertiaOption = None,
    damping: DampingOption = None,
    coupling: Coupling = 1.0,
    f_hz: FrequencyOption = None,
) -> Any:
    """Basin stability and survivability of each bus, with 95% intervals."""
    given = dict(locals())
    return gridsync.basin(**given.pop("run"), **given)
