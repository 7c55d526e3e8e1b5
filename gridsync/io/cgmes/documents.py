"""The XML documents of a CGMES model, out of files and archives, and the objects that they describe."""

import io
import math
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree

from gridsync.base import limits
from gridsync.base.errors import InputError
from gridsync.base.limits import check_limit
from gridsync.io import files
from gridsync.io.powsybl.network import converter_failed, refuse_doctype

_SUFFIXES = (".xml", ".rdf", ".zip")
RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_ID, _ABOUT, _RESOURCE = (f"{{{RDF}}}{name}" for name in ("ID", "about", "resource"))
_HYPOTHESIS = re.compile(rb"/SteadyStateHypothesis(?:-EU)?/")
_NEEDED = {
    "equipment (EQ)": re.compile(rb"/(?:EquipmentCore|CoreEquipment-EU)/"),
    "steady-state hypothesis (SSH)": _HYPOTHESIS,
}
_BOUNDARY = re.compile(rb"/(?:Equipment|Topology)Boundary")


@dataclass(frozen=True, eq=False)
class Document:
    name: str
    data: bytes

    @cached_property
    def head(self) -> bytes:
        """Its start, also if it is in UTF-16."""
        return self.data[:80_000].replace(b"\0", b"")[:20_000]

    @cached_property
    def is_boundary(self) -> bool:
        return bool(_BOUNDARY.search(self.head))

    @property
    def is_hypothesis(self) -> bool:
        return bool(_HYPOTHESIS.search(self.head))

    @property
    def namespace(self) -> str:
        found = re.search(rb"https?://iec.ch/TC57/(?:CIM100|\d+/CIM-schema-cim\d+)#", self.head)
        return found[0].decode() if found else ""


@dataclass(eq=False)
class Item:
    """An object, with its values from all profiles. A reference is a `key`, and a literal its last word."""

    id: str  # as it is written
    kind: str
    document: Document  # that defines it
    values: dict[str, str] = field(default_factory=dict)

    def __getitem__(self, name: str) -> str:
        return self.values.get(name, "")

    def number(self, name: str, default: float = math.nan) -> float:
        return float(self[name] or default)

    def flag(self, name: str, default: bool = False) -> bool:
        return self[name].lower() in ("true", "1") if self[name] else default

    @property
    def label(self) -> str:
        return f"{self.kind} {self['name'] or self.id!r}"


def key(reference: str) -> str:
    """What is the same in all the ways to write an id."""
    return reference.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_")


def is_cgmes_part(name: str) -> bool:
    """macOS adds a file that starts with "._" beside each real one."""
    return name.lower().endswith(_SUFFIXES) and not name.rpartition("/")[2].startswith(".")


def read_documents(paths: list[Path], place: str) -> tuple[list[Document], list[str]]:
    """The documents, with the boundary set last, and warnings about those that are none of CGMES."""
    missing, documents, warnings = dict(_NEEDED), [], []
    for name, data in _unpacked(paths, place):
        refuse_doctype(data, name)
        document = Document(name, data)
        if b"FullModel" not in document.head:
            warnings.append(f"{name} has no CGMES header and is not used.")
            continue
        missing = {profile: mark for profile, mark in missing.items() if not mark.search(document.head)}
        documents.append(document)
    if missing:
        raise InputError(
            f"{place} is not a whole CGMES model: it has no {' and no '.join(missing)} profile. "
            "Name a folder or zip archive with all the model's files, the boundary set too."
        )
    return sorted(documents, key=lambda document: document.is_boundary), warnings


def _unpacked(paths: list[Path], place: str) -> Iterator[tuple[str, bytes]]:
    unpacked = 0

    def within(name: str, data: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        nonlocal unpacked
        if not name.lower().endswith(".zip"):
            yield name, data
            return
        check_limit(limits.NESTING, depth, place)
        with files.damaged(name, "a zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if is_cgmes_part(member.filename)]
            # Each member counts for a disk block at least, which bounds their number too.
            unpacked += sum(max(member.file_size, 65_536) for member in members)
            check_limit(limits.UNPACKED_SIZE, unpacked, place)
            for member in members:
                yield from within(f"{name}/{member.filename}", archive.read(member), depth + 1)

    for path in paths:
        yield from within(str(path), files.read_bytes(path), 1)


def read_items(documents: list[Document], place: str) -> dict[str, Item]:
    """All objects by their keys, in the order in which they are defined."""
    items: dict[str, Item] = {}
    additions: list[Item] = []
    for document in documents:
        for item, defines in _described(document):
            if not defines or items.setdefault(key(item.id), item) is not item:
                additions.append(item)
    for item in additions:
        known = items.setdefault(key(item.id), item)
        if known is not item and known.values.keys() & item.values.keys() & {"p", "x", "ConductingEquipment"}:
            raise InputError(f"{place} describes the {known.label} twice. Keep the files of one moment only.")
        known.values |= item.values
    return items


def _described(document: Document) -> Iterator[tuple[Item, bool]]:
    """What a document says of each object, and whether it defines it."""
    try:
        for _, node in ElementTree.iterparse(io.BytesIO(document.data)):
            own = node.get(_ID)
            if identity := own or node.get(_ABOUT):
                values = {part.tag.rpartition(".")[2]: _value(part) for part in node}
                yield Item(identity, node.tag.rpartition("}")[2], document, values), bool(own)
                node.clear()
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise converter_failed(document.name, "CGMES", error) from None


def _value(node: ElementTree.Element) -> str:
    if (reference := node.get(_RESOURCE)) is None:
        return (node.text or "").strip()
    return reference.rpartition(".")[2] if re.match(r"https?:.*#\w+\.\w+$", reference) else key(reference)
