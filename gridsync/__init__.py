"""Synchronisation stability of power grids.

The names listed here are the public interface. Each is imported when it is first used, so
`import gridsync` costs nothing.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_PUBLIC = {
    "errors": "GridsyncError InputError SolverError",
    "grid": "Grid",
    "io.load": "load cases",
    "io.pandapower_net": "from_pandapower",
    "io.graph": "from_networkx",
    "io.tables": "TableFormat",
    "studies.result": "Result",
    "studies.analyze": "analyze",
    "studies.critical": "critical_coupling",
    "studies.order": "r_uni r_kuramoto r_net r_mf r_link",
    "studies.kuramoto": "kuramoto",
    "studies.sweep": "sweep",
    "studies.states": "states",
    "report.kuramoto": "plot_sweep plot_states",
    "studies.rank": "rank",
    "io.profiles": "profile_points",
    "studies.outages": "outages",
    "studies.whatif": "whatif",
    "io.scenarios": "Scenario",
    "studies.reinforce": "reinforce",
    "report.steady": "plot_map plot_curve plot_spectrum",
    "report.ranking": "plot_ranking plot_timeline",
    "report.planning": "plot_outages plot_scenarios plot_reinforcement",
    "studies.machines": "machines",
    "studies.modes": "modes",
    "studies.simulate": "simulate",
    "report.swing": "plot_modes plot_simulation",
    "studies.cct": "cct",
    "studies.basin": "basin",
    "report.transient": "plot_cct plot_basin",
    "report.write": "write_report",
    "report.study_file.run": "study",
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names.split()}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'gridsync' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"gridsync.{_HOME[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
