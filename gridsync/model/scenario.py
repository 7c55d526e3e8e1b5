"""A scenario: edits of a grid in the user's own words and units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gridsync.base.errors import InputError, check_number

ADDITIONS = ("add_line", "add_gen", "add_load", "add_sgen", "add_shunt", "add_trafo", "add_parallel")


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
    inverters: Mapping[str, str] = field(default_factory=dict)
    add_line: Sequence[Mapping[str, Any]] = ()
    add_gen: Sequence[Mapping[str, Any]] = ()
    add_load: Sequence[Mapping[str, Any]] = ()
    add_sgen: Sequence[Mapping[str, Any]] = ()
    add_shunt: Sequence[Mapping[str, Any]] = ()
    add_trafo: Sequence[Mapping[str, Any]] = ()
    add_parallel: Sequence[Mapping[str, Any]] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f'name is {self.name!r}. Give the scenario a name, as in name = "Line out".')
        for keys, kind, example in (
            (("open", "close", "double"), str, '["line:7"]'),
            (ADDITIONS, Mapping, "[{ bus = 3, p_mw = 50 }]"),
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
        if not isinstance(self.inverters, Mapping):
            raise InputError(
                f'inverters is {self.inverters!r}. Give a table such as {{ "gen:4" = "grid-forming" }}.'
            )
        for target, factor in self.factors.items():
            check_number(f"scale of {target}" if target else "scale", factor, least=0)

    @property
    def factors(self) -> Mapping[str, float]:
        """The factors of `scale`; the key "" stands for all injections."""
        if isinstance(self.scale, Mapping):
            return self.scale
        return {} if self.scale == 1 and not isinstance(self.scale, bool) else {"": self.scale}
