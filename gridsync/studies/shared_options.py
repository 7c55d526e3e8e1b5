"""The options that several analyses take."""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

from gridsync.base.errors import InputError, check_number
from gridsync.io.tables.table import TableSource
from gridsync.model.circuit import Balance
from gridsync.studies import option
from gridsync.swing.detailed.model import Loads

Dynamics = Literal["network", "classical", "detailed"]


def _read_elements(key: str, value: Any) -> list[str] | Path:
    """A list of elements, or a table of them. A colon that is no drive's marks elements."""
    if isinstance(value, str) and ":" in value[2:]:
        return option.read_names(key, [item for item in value.split(",") if item.strip()])
    return option.read_path(key, value) if isinstance(value, str) else option.read_names(key, value)


def _ends(value: Any) -> tuple[float, float]:
    try:
        low, high = (float(end) for end in (value.split(":") if isinstance(value, str) else value))
    except (TypeError, ValueError):
        low = high = math.nan
    return low, high


def _vm_range(key: str, value: Any) -> tuple[float, float]:
    low, high = _ends(value)
    if not 0 <= low < high < 10:
        raise InputError(
            f"{key} is {value!r}. Give the lowest and the highest voltage in pu, such as 0.95:1.05."
        )
    return low, high


def _f_range(key: str, value: Any) -> tuple[float, float]:
    low, high = _ends(value)
    if not 0 <= low < high < math.inf:
        raise InputError(f"{key} is {value!r}. Give the lowest and the highest frequency in Hz, as in 49:51.")
    return low, high


def _loading(key: str, value: Any) -> float:
    if (loading := check_number(key, value, above=0)) <= 2:
        raise InputError(f"{key} is {loading:g}. Give it in per cent, such as 80.")
    return loading


def _swing_constant(metavar: str, help: str) -> option.Option:
    """A number that Python hands on as it was given, because checkpoints of format 1 tell 2 from 2.0."""

    def check(key: str, value: Any) -> Any:
        check_number(key, value, least=0)
        return value

    return option.Option(metavar, help, float, check, from_toml=check_number)


Coupling = Annotated[float, option.number("K", "Factor on every coupling; 1 is the grid as built.", above=0)]
Balancing = Annotated[Balance, option.choice(Balance, "Who takes up a difference in the injections.")]
QLimits = Annotated[bool, option.switch("Whether generators keep to their reactive limits.")]
MaxLoading = Annotated[float, option.number("PERCENT", "A branch is overloaded above this.", _loading)]
VmRange = Annotated[
    tuple[float, float] | None,
    option.Option("LOW:HIGH", "The voltage band in pu, in place of each bus's own.", str, _vm_range),
]
Elements = Annotated[
    str | os.PathLike[str] | Iterable[str | Iterable[str]] | None,
    option.Option(
        "LIST|FILE",
        "Only these: line:3,gen:1, or a table with the column element. line:3+line:4 loses both.",
        str,
        from_toml=_read_elements,
    ),
]

MachineSource = Annotated[
    TableSource | None, option.file("A machine table; what it leaves out is estimated.")
]
DyrFile = Annotated[str | os.PathLike[str] | None, option.file("Dynamic data in PSS/E's format.")]
SwingModel = Annotated[Dynamics, option.choice(Dynamics, "The swing model.")]
Inertia = Annotated[float | None, _swing_constant("M", "One inertia for every bus, in place of machines.")]
Damping = Annotated[float | None, _swing_constant("D", "One damping for every bus that has no machine data.")]
SystemFrequency = Annotated[
    float | None, option.number("HZ", "The system frequency; by default the grid's own.", above=0)
]
FaultReactance = Annotated[
    float, option.number("PU", "A short circuit's reactance on 100 MVA; 0 is a bolted fault.", least=0)
]
LoadModel = Annotated[Loads, option.choice(Loads, "What the loads keep constant in the detailed model.")]
Substitute = Annotated[bool, option.switch("Put typical models in the place of a DYR file's unknown ones.")]
MaxSpread = Annotated[
    float | None, option.number("DEGREES", "A limit on the angles' spread, in place of a pole slip.", above=0)
]
FrequencyRange = Annotated[
    tuple[float, float] | None,
    option.Option("LOW:HIGH", "The frequency band in Hz; by default ±2%.", str, _f_range),
]
TripOverloads = Annotated[bool, option.switch("Open each branch when it reaches its rating.")]

# A command or a study file loads the grid for its analyses, and takes these for that.
LOADING = {
    "power_flow": option.choice(Literal["ac", "dc"], "The power flow that gives voltages and injections."),
    "scenario": option.file("Work on the grid as the scenario in this TOML file leaves it."),
}
# The fields of a TableFormat, which is one argument in Python.
TABLE_FORMAT = {
    "encoding": option.text("NAME", "Encoding of the input tables, such as cp1252."),
    "decimal": option.choice(Literal[".", ","], "Decimal mark of the input tables."),
    "sheet": option.text("NAME", "Sheet of an input workbook."),
    "table": option.text("NAME", "Whose indices head the columns of operating points, such as load."),
    "dates": option.choice(Literal["dmy", "mdy"], "Whether 01/02/2026 has the day or the month first."),
}
