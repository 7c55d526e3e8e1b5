"""The networks that come with pandapower."""

import inspect
import random
from collections.abc import Callable
from functools import cache
from typing import Any

from gridsync.base.errors import InputError, did_you_mean
from gridsync.io.pandapower.quiet import quiet


def case_names() -> list[str]:
    """The functions of `pandapower.networks` that give a net without arguments. None of them is called."""
    return list(_makers())


def builtin_net(name: str) -> Any:
    """A fresh copy of one of pandapower's networks, the same on every call."""
    makers = _makers()
    if name not in makers:
        raise InputError(
            f"pandapower has no network {name!r}.{did_you_mean(name, makers)} `gridsync cases` lists them."
        )
    # Some of the Kerber networks draw their cable types at random.
    state = random.getstate()
    random.seed(0)
    try:
        with quiet():
            return makers[name]()
    finally:
        random.setstate(state)


@cache
def _makers() -> dict[str, Callable[[], Any]]:
    with quiet():
        import pandapower.networks

    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks.")
        and not name.startswith("_")
        and _needs_no_arguments(function)
    }


def _needs_no_arguments(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True
