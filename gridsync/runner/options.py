"""The options that every long study takes, and their checks."""

import os
from collections.abc import Mapping
from typing import Any, TypedDict

from gridsync.base.errors import InputError, check_count, did_you_mean


class RunOptions(TypedDict, total=False):
    """How long work is run. No option changes a result."""

    jobs: int | None  # processes on this machine; by default all cores, once the work is long enough
    scheduler: str | None  # the address of a dask.distributed scheduler
    checkpoint: str | os.PathLike[str] | None  # a folder that keeps finished rows
    progress: bool  # show a bar on standard error


def check_options(options: Mapping[str, Any]) -> None:
    """Refuse unknown or unusable options. `run` does so too; a study calls this to fail before its set-up."""
    known = list(RunOptions.__annotations__)
    for name in options:
        if name not in known:
            remedy = did_you_mean(name, known) or f" The options for running are {', '.join(known)}."
            raise InputError(f"There is no option {name!r}.{remedy}")
    if options.get("jobs") is not None:
        check_count("jobs", options["jobs"])
    scheduler = options.get("scheduler")
    if scheduler is not None and not (isinstance(scheduler, str) and _has_port(scheduler)):
        raise InputError(f"scheduler is {scheduler!r}. Give an address such as tcp://127.0.0.1:8786.")
    folder = options.get("checkpoint")
    if folder is not None and not (isinstance(folder, str | os.PathLike) and str(folder).strip()):
        raise InputError(f"checkpoint is {folder!r}. Give the path of a folder.")
    if options.get("progress") not in (None, True, False):
        raise InputError(f"progress is {options['progress']!r}. Give True or False.")


def _has_port(address: str) -> bool:
    host, _, port = address.split("://")[-1].rpartition(":")
    return bool(host) and port.isdecimal() and 0 < int(port) < 65536
