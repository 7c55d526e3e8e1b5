"""GraphML, read as a stream. A document type is refused, so no entity is expanded or fetched."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from gridsync.base import limits
from gridsync.base.errors import InputError
from gridsync.base.limits import check_limit
from gridsync.io import files
from gridsync.io.graph.plain import Edge, Node, from_attributes
from gridsync.model.grid import Grid

_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)["']""")


def read_graphml(path: Path) -> Grid:
    data = files.read_bytes(path)
    declared = _DECLARED.match(data)
    encoding = declared[1].decode() if declared else "utf-8"
    # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    text, assumed = files.decode(data, path, None if encoding.lower().startswith("utf") else encoding)
    reader = _Reader(str(path))
    reader.parse(text.lstrip())
    for kind, items in (("node", reader.nodes), ("edge", reader.edges)):
        defaults = reader.defaults.get("all", {}) | reader.defaults.get(kind, {})
        for item in items:
            item[-1].update(defaults | item[-1])
    return from_attributes(
        reader.nodes, reader.edges, reader.arcs, name=path.name, place=str(path), warnings=list(assumed)
    )


class _Reader:
    def __init__(self, place: str) -> None:
        self.place = place
        self.nodes: list[Node] = []
        self.edges: list[Edge] = []
        self.arcs: list[tuple[Any, Any]] = []
        self.defaults: dict[str, dict[str, str]] = {}
        self._keys: dict[str, str] = {}
        self._open: list[tuple[str, dict[str, str]]] = []
        self._text: list[str] = []
        self._directed: bool | None = None
        self._parser = expat.ParserCreate()

    def parse(self, text: str) -> None:
        self._parser.buffer_text = True
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text.append
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            reason = expat.ErrorString(error.code)
            raise self._error(f"this is not valid XML ({reason}). Export the graph again.") from None

    def _error(self, message: str) -> InputError:
        return InputError(f"{self.place}, line {self._parser.CurrentLineNumber}: {message}")

    def _doctype(self, *_: object) -> None:
        raise self._error("document types and entities are not read. Remove the DOCTYPE.")

    def _need(self, attributes: dict[str, str], name: str) -> str:
        if name not in attributes:
            raise self._error(f"<{self._open[-1][0]}> has no {name}. Add it.")
        return attributes[name]

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        parent = self._open[-1][0] if self._open else None
        self._open.append((tag, attributes))
        self._text.clear()
        check_limit(limits.NESTING, len(self._open), self.place)
        if parent is None and tag != "graphml":
            raise self._error(f"the file starts with <{tag}>, so it is not GraphML. Export it as GraphML.")
        if tag in ("hyperedge", "locator") or (tag == "graph" and self._directed is not None):
            raise self._error(f"this <{tag}> is not read. Give one flat graph whose edges join two nodes.")
        if tag == "graph":
            self._directed = attributes.get("edgedefault") == "directed"
        elif (parent, tag) == ("graphml", "key"):
            key = self._need(attributes, "id")
            self._keys[key] = attributes.get("attr.name", key)
        elif (parent, tag) == ("graph", "node"):
            self.nodes.append((self._need(attributes, "id"), {}))
            check_limit(limits.NODES, len(self.nodes), self.place)
        elif (parent, tag) == ("graph", "edge"):
            ends = self._need(attributes, "source"), self._need(attributes, "target")
            self.edges.append((*ends, {}))
            check_limit(limits.ROWS, len(self.edges), self.place)
            if attributes.get("directed", str(self._directed)).lower() in ("true", "1"):
                self.arcs.append(ends)

    def _end(self, _: str) -> None:
        path = [tag for tag, _ in self._open[1:]]
        if path == ["key", "default"]:
            key = self._open[1][1]
            self.defaults.setdefault(key.get("for", "all"), {})[self._keys[key["id"]]] = "".join(self._text)
        elif path in (["graph", "node", "data"], ["graph", "edge", "data"]):
            key_id = self._need(self._open[-1][1], "key")
            if key_id not in self._keys:
                raise self._error(f"the key {key_id!r} is not declared. Add a <key> for it above the graph.")
            values = self.nodes[-1][1] if path[1] == "node" else self.edges[-1][2]
            values[self._keys[key_id]] = "".join(self._text)
        self._open.pop()
