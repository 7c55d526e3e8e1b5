"""The commands machines, modes and simulate, and the options that choose a swing model."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gridsync
from gridsync.cli.command import Coupling, analysis

MachinesOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A machine table; what it leaves out is estimated.")
]
DynamicsOption = Annotated[str, typer.Option(metavar="network|classical", help="The swing model.")]
InertiaOption = Annotated[
    float | None, typer.Option(metavar="M", help="One inertia for every bus, in place of machines.")
]
DampingOption = Annotated[
    float | None, typer.Option(metavar="D", help="One damping for every bus that has no machine data.")
]
FrequencyOption = Annotated[
    float | None, typer.Option(metavar="HZ", help="The system frequency; by default the grid's own.")
]
ReactanceOption = Annotated[
    float, typer.Option(metavar="PU", help="A short circuit's reactance on 100 MVA; 0 is a bolted fault.")
]


def repeated(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{text} May be repeated.")


@analysis()
def machines(grid: Any, table_format: Any, machines: MachinesOption = None) -> Any:
    """List the machine data, given or estimated. --out writes a table to correct."""
    return gridsync.machines(grid, machines=machines, table_format=table_format)


@analysis()
def modes(
    grid: Any,
    table_format: Any,
    count: Annotated[
        int | None,
        typer.Option(metavar="N", help="Only the N slowest; by default all, or 20 on a large grid."),
    ] = None,
    machines: MachinesOption = None,
    dynamics: DynamicsOption = "network",
    inertia: InertiaOption = None,
    damping: DampingOption = None,
    coupling: Coupling = 1.0,
    f_hz: FrequencyOption = None,
) -> Any:
    """Find the modes of small swings: frequency, damping, and who swings against whom."""
    return gridsync.modes(**locals())


@analysis()
def simulate(
    grid: Any,
    table_format: Any,
    until: Annotated[float, typer.Option(metavar="SECONDS", help="When the run ends.")],
    open: Annotated[
        list[str] | None, repeated("ELEMENT@SECONDS", "Open a branch, or lose a generator or load.")
    ] = None,
    close: Annotated[list[str] | None, repeated("ELEMENT@SECONDS", "Close a branch.")] = None,
    step: Annotated[
        list[str] | None, repeated("ELEMENT=+MW@SECONDS", "Change the power of a generator, load or bus.")
    ] = None,
    fault: Annotated[
        list[str] | None, repeated("BUS@START:END", "A short circuit, in the classical model.")
    ] = None,
    fault_reactance: ReactanceOption = 0.0,
    trip_overloads: Annotated[
        bool, typer.Option("--trip-overloads", help="Open each branch when it reaches its rating.")
    ] = False,
    watch: Annotated[
        list[str] | None, repeated("ELEMENT|all", "A machine or branch that gets columns in the table.")
    ] = None,
    interval: Annotated[float | None, typer.Option(metavar="SECONDS", help="Time between samples.")] = None,
    tolerance: Annotated[float, typer.Option(metavar="RAD", help="Error allowed in one step.")] = 1e-7,
    machines: MachinesOption = None,
    dynamics: DynamicsOption = "network",
    inertia: InertiaOption = None,
    damping: DampingOption = None,
    coupling: Coupling = 1.0,
    f_hz: FrequencyOption = None,
) -> Any:
    """Simulate the swings after switchings, power steps and short circuits."""
    return gridsync.simulate(**locals())
