"""The commands machines, modes and simulate, and the options that choose a swing model."""

from pathlib import Path
from typing import Annotated

import typer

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
