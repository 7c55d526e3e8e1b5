"""The calls whose checkpoints lie beside this file, as release 25146ee wrote them.

They were written by running this file with that release on the path. Never write them with a later one.
"""

import shutil
import tempfile
from functools import cache
from pathlib import Path

import pandas as pd

import gridsync as gs

HERE = Path(__file__).parent
GRIDS = HERE.parents[2] / "grids"
STUDY = """format_version = 1
grid = '{grid}'
{power_flow}
[[analysis]]
command = "outages"
[[analysis]]
command = "basin"
samples = 4
horizon = 20.0
max_frequency = 3.0
"""


@cache
def grid_of(kind):
    if kind == "plain":
        return gs.load(GRIDS / "five_node")
    if kind != "xward":
        return gs.load(GRIDS / "wscc9" / "wscc9.json", power_flow=kind)
    import pandapower as pp

    # The release kept the outages of the xward and of the line without reactance from its runner.
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 110)
    pp.create_ext_grid(net, 0)
    for start, end, reactance in ((0, 1, 40), (1, 2, 0), (2, 3, 30), (3, 0, 50)):
        pp.create_line_from_parameters(net, start, end, 1, 0.1, reactance, 0, 1)
    pp.create_load(net, 2, 60)
    pp.create_xward(net, 3, 10, 0, 0, 0, 0, 20, 1.0)
    return gs.from_pandapower(net, power_flow="dc")


def study_file(kind, **options):
    grid = GRIDS / "five_node" if kind == "plain" else GRIDS / "wscc9" / "wscc9.json"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study.toml"
        path.write_text(
            STUDY.format(grid=grid, power_flow="" if kind == "plain" else f'power_flow = "{kind}"')
        )
        results = gs.study(path, report=Path(folder) / "report.md", **options).results
    return [result.table for result in results.values()]


CALLS = {
    "rank": lambda grid, **options: gs.rank(grid, pd.DataFrame({"scale": [0.5, 1.0, 1.2]}), **options),
    "outages": gs.outages,
    "dynamic": lambda grid, **options: gs.outages(grid, dynamic=True, horizon=2, **options),
    "sweep": lambda grid, **options: gs.sweep(grid, effort=0.05, **options),
    "cct": lambda grid, **options: gs.cct(
        grid, open="line:7", machines=GRIDS / "wscc9" / "machines.csv", horizon=2, **options
    ),
    "basin": lambda grid, **options: gs.basin(grid, samples=4, horizon=20, max_frequency=3, **options),
}
STORED = [
    *(
        (name, kind)
        for name in (*CALLS, "study")
        for kind in ("ac", "dc", "plain")
        if name != "cct" or kind == "ac"  # the classical model needs an AC power flow
    ),
    ("outages", "xward"),
]


def tables(name, kind, **options):
    if name == "study":
        return study_file(kind, jobs=1, **options)
    return [CALLS[name](grid_of(kind), jobs=1, **options).table]


def copy_of(name, kind, folder):
    return shutil.copytree(HERE / f"{name}_{kind}", folder / "kept")


if __name__ == "__main__":
    for name, kind in STORED:
        if not (HERE / f"{name}_{kind}").exists():
            tables(name, kind, checkpoint=HERE / f"{name}_{kind}")
