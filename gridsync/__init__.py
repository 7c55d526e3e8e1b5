"""Synchronisation stability of power grids.

`__init__.pyi` lists the public names. Each is imported when it is first used, so `import gridsync` is quick.
"""

from importlib import import_module

from gridsync.base.public import HOMES as _HOMES

__version__ = "0.1.0"
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridsync' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
