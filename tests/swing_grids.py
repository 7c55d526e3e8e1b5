"""The example grids of the swing models, each loaded once."""

import functools

import gridsync as gs
from tests.support import GRIDS


@functools.cache
def example(name):
    folder = GRIDS / name
    return gs.load(folder if name == "five_node" else folder / f"{name}.json")


def with_table(name, dynamics="classical"):
    """The options that give an example its own machines."""
    return {"machines": GRIDS / name / "machines.csv", "dynamics": dynamics}
