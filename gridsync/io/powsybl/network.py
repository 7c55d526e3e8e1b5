"""The one way into pypowsybl."""

import logging
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any

from gridsync.base.errors import InputError, import_extra


def pypowsybl(kind: str) -> ModuleType:
    """The package, which on its import would tell of extras of its own that are of no use here."""
    logger = logging.getLogger("powsybl")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        return import_extra("pypowsybl", extra="converters", purpose=f"Reading {kind}")
    finally:
        logger.disabled = was_disabled


def refuse_doctype(data: bytes, place: object) -> None:
    if b"<!DOCTYPE" in data.replace(b"\0", b""):  # so that UTF-16 is searched too
        raise InputError(f"{place}: document types and entities are not read. Remove the DOCTYPE.")


def imported(data: bytes, suffix: str, kind: str, place: object, **parameters: str) -> Any:
    """The network in a file's content. It gets a folder to itself, or PowSyBl would read its neighbours."""
    package = pypowsybl(kind)
    with TemporaryDirectory() as folder:
        copy = Path(folder, f"grid{suffix}")
        copy.write_bytes(data)
        try:
            return package.network.load(copy, parameters)
        except package.PyPowsyblError as error:
            raise converter_failed(place, kind, error) from error


def converter_failed(place: object, kind: str, error: Exception) -> InputError:
    reason = (str(error).strip() or type(error).__name__).splitlines()[0][:200]
    boundary = ", and that the boundary set is with them" * (kind == "CGMES")
    return InputError(
        f"{place}: the {kind} converter failed ({reason}). Check that the files are whole{boundary}."
    )


def rows(network: Any, table: str) -> list[Any]:
    """The rows of one of a network's tables, each with its id as `Index`."""
    frame = getattr(network, f"get_{table}")(all_attributes=True)
    return list(frame.rename(columns={"CGMES.originalClass": "original_class"}).itertuples())
