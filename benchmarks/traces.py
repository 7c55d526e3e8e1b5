"""The detailed model against the traces of PSS/E and OpenModelica, as the table of the docs.

    python benchmarks/traces.py FOLDER [CASE ...]

FOLDER has a folder for each case, with case.raw, case.dyr and trace.csv. The docs name their sources.
"""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gridsync as gs

DEGREE, VOLTAGE = 0.05, 5e-4  # the errors allowed
_NEAR_AN_EVENT = 1e-3  # s


class Trace(NamedTuple):
    """A column is `delta`, `rad`, `v`, `speed`, `efd` or `-`, and then its machine or bus."""

    columns: str
    events: dict[str, Any]
    file: str = "trace.csv"


def _three_bus(columns: str, **more: Any) -> Trace:
    return Trace(columns, {"open": "line:101-102-1@1", **more})


def _faulted(columns: str) -> Trace:
    return Trace(columns, {"fault": "4@2:2.15", "loads": "mixed"})


def _multigen(event: str) -> Trace:
    units = ["101-1", *(f"102-{name}" for name in ["EG", "ND", "RG", "S", "SG", "SH", "SW", "WG"])]
    own = " ".join(
        "- - - - -" if unit in ("102-S", "102-SW") else f"apart:{unit} - - speed:{unit} -" for unit in units
    )
    return Trace(f"{own} v:101 - v:102 - v:103 - v:104", {"open": event})


_ALONE = "GENCLS GENROU GENROU_NO_SAT GENROU_HIGH_SAT GENROE GENROE_HIGH_SAT GENSAL GENSAE"
_FEEDER, _PLANT = {"open": "line:1-4-1@1"}, {"open": "line:101-103-1@1"}
_IEEE14 = {"open": "line:2-4-1@1"}
TRACES = {
    **{name: _three_bus("delta:102-1") for name in _ALONE.split()},
    "LOAD_CONST_P": _three_bus("v:102 - v:103", loads="power"),
    "LOAD_CONST_I": _three_bus("v:102 - v:103", loads="current"),
    **{name: _three_bus("v:102 - - - - efd:102-1") for name in ("SEXS", "SEXS_NO_TE")},
    **{name: _three_bus("delta:102-1 v:102") for name in ("ESAC1A", "ESAC1A_SAT")},
    "EXAC1": Trace("v:1 v:2 v:3 v:4 speed:2-1", _FEEDER),
    "EXST1": Trace("v:1 v:2 v:3 v:4 speed:2-1 efd:2-1", _FEEDER),
    "ESST1A": Trace("v:2 v:3 - efd:2-1", _FEEDER),
    **{name: _three_bus("delta:102-1 efd:102-1") for name in ("TGOV1", "GAST")},
    "HYGOV": _three_bus("v:102 delta:102-1 speed:102-1"),
    **{name: _three_bus("efd:102-1 v:102") for name in ("IEEEST", "IEEEST_FILTER")},
    "STAB1": Trace("v:1 speed:1-1 delta:1-1", {"step": "gen:1-1.vref=+0.027325@1", "f_hz": 60}),
    "PSS2A": Trace("- v:1", {"step": "gen:1-1.vref=+0.025378@1"}),
    **{name: Trace("- - v:103", _PLANT) for name in ("REGCA1_REECB1", "REGCA1_REECB1_FREQ")},
    **{name: Trace("- v:103", _PLANT) for name in ("REPCA1_VREF", "REPCA1_VREF_QFLAG")},
    "MULTIGEN_GEN_TRIP": _multigen("gen:102-SW@1"),
    "MULTIGEN_LINE_TRIP": _multigen("line:101-103-1@1"),
    "IEEE14_GAST": Trace("v:1 v:2 v:3 v:6 v:8", _IEEE14, "trace_voltage.csv"),
    "OPENIPSL_ESST4B": _faulted("v:1 speed:1-1 - - rad:1-1 efd:1-1"),
    "OPENIPSL_IEEET1": _faulted("v:1 speed:1-1 - - rad:1-1" + " -" * 10 + " efd:1-1"),
    "OPENIPSL_IEEEG1": _faulted("v:1 speed:1-1 - - rad:1-1" + " -" * 10 + " efd:1-1"),
    "OPENIPSL_SCRX": _faulted("rad:1-1 speed:1-1 v:1 - - - efd:1-1"),
}


def errors(folder: Path, name: str, **options: Any) -> dict[str, float]:
    """The largest error of each kind over the whole trace: `delta` in degrees, the others in per unit."""
    trace, case = TRACES[name], folder / name
    lines = [line.rstrip(", ") for line in (case / trace.file).read_text("utf-8-sig").splitlines()]
    data = np.loadtxt([line for line in lines if line.strip()[:1] in tuple("-0123456789")], delimiter=",")
    grid = gs.load(case / "case.raw")
    until = round(data[-1, 0], 1)
    result = gs.simulate(
        grid,
        dyr=case / "case.dyr",
        dynamics="detailed",
        until=until,
        interval=0.005,
        **trace.events,
        **options,
    )
    apart = np.abs(data[:, :1] - result.events.time_s.to_numpy()).min(axis=1)
    data = data[(apart > _NEAR_AN_EVENT) & (data[:, 0] >= 0) & (data[:, 0] <= until)]
    found: dict[str, float] = {}
    for column, theirs in zip(trace.columns.split(), data.T[1:], strict=False):
        if column != "-":
            kind, error = _error(result, *column.split(":"), data, theirs)
            found[kind] = max(found.get(kind, 0.0), error)
    return found


def _error(result: Any, kind: str, name: str, data: np.ndarray, theirs: np.ndarray) -> tuple[str, float]:
    """Angles count from the infinite bus's own at rest, or else from the first machine."""
    angles = result.angle_degree
    if kind == "v":
        ours = result.vm_pu[int(name)]
    elif kind == "speed":
        ours = result.frequency_hz[f"gen:{name}"] / result.table.frequency_hz.iloc[0] - 1
    elif kind == "efd":
        ours = result.efd_pu[f"gen:{name}"]
    elif kind == "apart":
        ours, theirs = angles[f"gen:{name}"] - angles.iloc[:, 0], theirs - data[:, 1]
    else:
        model = result._setup.model
        held = np.rad2deg(model.machines.own_angle[np.isinf(model.inertia)][0])
        ours, theirs = angles[f"gen:{name}"] + held, np.rad2deg(theirs) if kind == "rad" else theirs
    error = float(np.abs(np.interp(data[:, 0], ours.index, ours) - theirs).max())
    return kind if kind in ("v", "speed", "efd") else "delta", error


def is_met(found: dict[str, float]) -> bool:
    return found.get("delta", 0) <= DEGREE and found.get("v", 0) <= VOLTAGE


if __name__ == "__main__":
    print("| trace | angle, ° | voltage, pu | speed, pu | field voltage, pu |\n|---|---|---|---|---|")
    for each in sys.argv[2:] or TRACES:
        found = errors(Path(sys.argv[1]), each)
        cells = [f"{found[kind]:.2g}" if kind in found else "" for kind in ("delta", "v", "speed", "efd")]
        print(f"| {each}{'' if is_met(found) else ' (missed)'} | {' | '.join(cells)} |", flush=True)
