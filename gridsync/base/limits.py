"""The stated limits on inputs and on work. Each lies well above real use."""

from dataclasses import dataclass

from gridsync.base.errors import InputError


@dataclass(frozen=True)
class Limit:
    name: str
    most: int
    unit: str
    remedy: str


FILE_SIZE = Limit("file size", 2_000_000_000, "bytes", "Split the file.")
UNPACKED_SIZE = Limit("unpacked size", 2_000_000_000, "bytes", "Split the file, or save a table as CSV.")
SETTINGS_SIZE = Limit("the size of a TOML file", 20_000_000, "bytes", "Split the file.")
NESTING = Limit("nesting", 64, "levels", "Check that this is the right file.")
NODES = Limit("nodes", 2_000_000, "nodes", "Analyse a part of the grid.")
LINES = Limit("the lines of a RAW or DYR file", 20_000_000, "lines", "Analyse a part of the grid.")
LINE_LENGTH = Limit("a line of a RAW or DYR file", 10_000, "characters", "Check its line ends.")
DC_BUSES = Limit("a multi-terminal DC line", 200, "converters and buses", "Check its counts.")
ROWS = Limit("rows", 5_000_000, "rows", "Split the table.")
COLUMNS = Limit("columns", 500_000, "columns", "Leave out the columns that do not change.")
CELLS = Limit("cells", 250_000_000, "cells", "Split the table.")
CONVERSIONS = Limit("unit conversions in a MATPOWER case", 100, "statements", "Write it out with savecase.")
OUTAGES = Limit("outages", 20_000_000, "outages", "Choose fewer, or use `screen --pairs`, which streams.")
SAMPLES = Limit("samples", 10_000_000, "samples", "Ask for fewer.")
RUN_STEPS = Limit("the steps of a simulation", 2_000_000, "steps", "End it sooner, or loosen --tolerance.")
SAMPLED = Limit("the values that a simulation keeps", 100_000_000, "values", "Give a longer --interval.")
MODE_CELLS = Limit("modes times oscillators", 10_000_000, "values", "Ask for fewer modes.")
NOISY_OSCILLATORS = Limit(
    "the oscillators of an island under noise",
    5_000,
    "oscillators",
    "Use machines, without --inertia and --damping, or a part of the grid.",
)
STEPS = Limit("steps", 100_000_000, "steps", "Ask for a shorter run or for longer steps.")
CLEARING_TIME = Limit("the clearing time", 60, "seconds", "Give the time in seconds, not milliseconds.")
COUPLINGS = Limit("couplings in a sweep", 100_000, "couplings", "Ask for fewer.")


def check_limit(limit: Limit, count: float, place: object) -> None:
    """Refuse a `count` past `limit`. `place` is the file or option that it comes from."""
    if not count <= limit.most:
        found = f"{int(count):,}" if count < 1e18 else "more than 1e18"
        raise InputError(
            f"{place}: {found} {limit.unit} are past the limit on {limit.name}, which is "
            f"{limit.most:,}. {limit.remedy}"
        )
