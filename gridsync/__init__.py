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
