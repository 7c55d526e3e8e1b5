"""Scenarios: named edits of a grid, built in Python or read from TOML."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from gridsync.base.errors import InputError, check_number, did_you_mean
from gridsync.io.files import PathLike, read_toml

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Edits of a grid. They apply in the order of these fields, and the first new line gets the next index.

    `scale` is one factor for all injections, or factors by table ("load") or element ("gen:3").
    """

    name: str
    open: Sequence[str] = ()
    close: Sequence[str] = ()
    double: Sequence[str] = ()
    set_p_mw: Mapping[str, float] = field(default_factory=dict)
    scale: float | Mapping[str, float] = 1.0
    add_line: Sequence[Mapping[str, Any]] = ()
    add_gen: Sequence[Mapping[str, Any]] = ()
    add_load: Sequence[Mapping[str, Any]] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f'name is {self.name!r}. Give the scenario a name, as in name = "Line out".')
        for keys, kind, example in (
            (("open", "close", "double"), str, '["line:7"]'),
            (("add_line", "add_gen", "add_load"), Mapping, "[{ bus = 3, p_mw = 50 }]"),
        ):
            for key in keys:
                given = getattr(self, key)
                items = (
                    (given,) if isinstance(given, kind) or not hasattr(given, "__iter__") else tuple(given)
                )
                if not all(isinstance(item, kind) for item in items):
                    raise InputError(f"{key} is {given!r}. Give a list such as {example}.")
                object.__setattr__(self, key, items)
        if not isinstance(self.set_p_mw, Mapping):
            raise InputError(f'set_p_mw is {self.set_p_mw!r}. Give a table such as {{ "gen:4" = 600 }}.')
        for element, value in self.set_p_mw.items():
            check_number(f"set_p_mw of {element}", value)
        for target, factor in self.factors.items():
            check_number(f"scale of {target}" if target else "scale", factor, least=0)

    @property
    def factors(self) -> Mapping[str, float]:
        """The factors of `scale`; the key "" stands for all injections."""
        if isinstance(self.scale, Mapping):
            return self.scale
        return {} if self.scale == 1 and not isinstance(self.scale, bool) else {"": self.scale}


def check_keys(given: Mapping[str, Any], required: Sequence[str], optional: Sequence[str] = ()) -> None:
    known = [*required, *optional]
    for key in given:
        if key not in known:
            advice = did_you_mean(key, known) or f" The keys are {', '.join(known)}."
            raise InputError(f"the key {key!r} is not known.{advice}")
    for key in required:
        if key not in given:
            raise InputError(f"{key} is missing. Add it.")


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
