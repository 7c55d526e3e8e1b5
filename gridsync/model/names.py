"""From what the user wrote to an element: `line:7`, an alias of it, `line:Its name`, or `Its name`."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from gridsync.base.errors import InputError, listed


def element_key(text: object) -> str:
    """What all spellings of one text share: lower case, no stray spaces, and accents joined to letters."""
    plain = unicodedata.normalize("NFC", str(text).casefold())
    return ":".join(" ".join(part.split()) for part in plain.split(":"))


class Directory:
    """The elements of one table, by key and by the names that the user's data give them."""

    def __init__(self, elements: Iterable[str], names: Iterable[str]) -> None:
        self.keyed: dict[str, list[str]] = {}
        self.named: dict[str, list[tuple[str, str]]] = {}
        for element, name in dict.fromkeys(zip(elements, names, strict=True)):
            if element:
                self.keyed.setdefault(element_key(element), []).append(element)
            if element and name.strip():
                self.named.setdefault(element_key(name), []).append((element, name.strip()))


def resolve(text: object, tables: Sequence[Directory], aliases: Mapping[str, str], place: str) -> str | None:
    """The element of these tables that `text` stands for, if any. `aliases` are by key.

    An index comes before a name, and the letter case counts only where it tells two elements apart.
    """
    typed, key = str(text).strip(), element_key(text)
    kind, _, index = key.partition(":")
    plain = f"{kind}:{index.lstrip('0') or '0'}" if index.isdecimal() else key
    for spelling in (key, plain, element_key(aliases.get(key, ""))):
        if found := [(each, each) for table in tables for each in table.keyed.get(spelling, ())]:
            return _only(found, aliases.get(key, typed) if spelling not in (key, plain) else typed, place)
    if found := called(tables, key):
        return _only(found, typed, place)
    found = [(element, name) for element, name in called(tables, index) if element.startswith(f"{kind}:")]
    return _only(found, typed.partition(":")[2].strip(), place) if found else None


def called(tables: Sequence[Directory], key: str) -> list[tuple[str, str]]:
    """The elements that have a name, each with its spelling of it.

    A whole number is no name: many nets call bus 0 "1", and a wrong index must not pass for its neighbour.
    """
    return [] if key.isdecimal() else [pair for table in tables for pair in table.named.get(key, ())]


def _only(found: list[tuple[str, str]], typed: str, place: str) -> str:
    exact = [element for element, spelling in found if spelling == typed]
    elements = list(dict.fromkeys(exact or [element for element, _ in found]))
    if len(elements) > 1:
        raise InputError(
            f"{place}{': ' * bool(place)}{typed!r} is the name of {listed(elements, 12)}. "
            "Give one of these in its place."
        )
    return elements[0]
