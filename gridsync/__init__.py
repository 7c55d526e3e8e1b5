"""Synchronisation stability of power grids.

The names listed here are the public interface. Each is imported when it is first used, so
`import gridsync` costs nothing.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_PUBLIC = {
    "base.errors": "GridsyncError InputError SolverError",
    "model.grid": "Grid",
    "io.load": "load cases",
    "io.pandapower.net": "from_pandapower",
    "io.graph.plain": "from_networkx",
    "io.tables.table": "TableFormat",
    "studies.result": "Result",
    "studies.planning.analyze": "analyze",
    "studies.planning.critical": "critical_coupling",
    "studies.oscillators.order_parameters": "r_uni r_kuramoto r_net r_mf r_link",
    "studies.oscillators.kuramoto": "kuramoto",
    "studies.oscillators.sweep": "sweep",
    "studies.oscillators.states": "states",
    "report.kuramoto": "plot_sweep plot_states",
    "studies.planning.rank": "rank",
    "io.pandapower.profiles": "profile_points",
    "studies.planning.outages": "outages",
    "studies.planning.whatif": "whatif",
    "io.scenarios": "Scenario",
    "studies.planning.reinforce": "reinforce",
    "report.steady": "plot_map plot_curve plot_spectrum",
    "report.ranking": "plot_ranking plot_timeline",
    "report.planning": "plot_outages plot_scenarios plot_reinforcement",
    "studies.dynamics.machines": "machines",
    "studies.dynamics.modes": "modes",
    "studies.dynamics.simulate": "simulate",
    "report.swing": "plot_modes plot_simulation",
    "studies.dynamics.cct": "cct",
    "studies.dynamics.basin": "basin",
    "report.withstand": "plot_cct plot_basin",
    "report.write": "write_report",
    "study_file.run": "study",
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
