"""Scenario files, in TOML."""

from dataclasses import fields

from gridsync.base.errors import InputError, check_keys
from gridsync.io.files import PathLike, read_toml
from gridsync.model.scenario import Scenario

FORMAT_VERSION = 1


def read_scenarios(path: PathLike) -> list[Scenario]:
    content, place = read_toml(path), str(path)
    scenarios = []
    try:
        check_keys(content, (), ("scenario", "format_version"))
        if content.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
            raise InputError(
                f"format_version is {content['format_version']!r}, and this gridsync reads {FORMAT_VERSION}. "
                "Upgrade gridsync."
            )
        entries = content.get("scenario")
        if not (entries and isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)):
            raise InputError("there are no scenarios. Start each with the line [[scenario]].")
        for position, entry in enumerate(entries, 1):
            place = f"{path}, scenario {position}"
            check_keys(entry, ["name"], [item.name for item in fields(Scenario)[1:]])
            scenarios.append(Scenario(**entry))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return scenarios
