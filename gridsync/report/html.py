"""A report as one HTML file that needs nothing else."""

import base64
import hashlib
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from gridsync.io.tables.writers import printable, write_text
from gridsync.report.document import Document, render
from gridsync.report.tables import LONG_TEXT, Table

TABLE_BYTES = 3_200_000  # for all the tables of a page, so that it can still be sent by mail
_VECTOR_BYTES = 400_000  # a drawing that needs more is stored as pixels
_SCRIPTS = ("tables.js", "map.js")


@dataclass(frozen=True)
class _Rows:
    """A table as the page holds it."""

    kept: int
    data: Markup  # the kept rows as JSON, for sorting and searching


def write_html(document: Document, target: Path, csv_files: Mapping[str, str]) -> None:
    """`csv_files` gives the relative address of each table that was also written as CSV."""
    folder = resources.files("gridsync.report") / "templates"
    script = "".join((folder / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    style = (folder / "report.css").read_text(encoding="utf-8")
    page = render(
        "report.html",
        document,
        {"finalize": _text, "address": _address, "json": _json},
        rows=_fitted(document.tables),
        csv_files=csv_files,
        long_text=LONG_TEXT,
        style=Markup(style),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    write_text(target, page)


def _text(value: Any) -> Any:
    return value if isinstance(value, Markup) else printable(value)


def _address(figure: Figure) -> Markup:
    """The figure as a data address. In SVG the text stays text, so the reader's fonts draw any script."""
    picture, kind = io.BytesIO(), "svg+xml"
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "", "svg.image_inline": True}):
        figure.savefig(picture, format="svg", dpi=170, metadata={"Date": None})
    if picture.tell() > _VECTOR_BYTES:
        picture, kind = io.BytesIO(), "png"
        figure.savefig(picture, format="png", dpi=170)
    return Markup(f"data:image/{kind};base64,{base64.b64encode(picture.getvalue()).decode()}")


def _fitted(tables: list[Table]) -> dict[str, _Rows]:
    """Each table gets an equal share of the room, and what a small one leaves goes to the larger ones."""
    fitted, room = {}, TABLE_BYTES
    for done, table in enumerate(sorted(tables, key=lambda table: table.frame.size)):
        fitted[table.name] = _rows(table, room // (len(tables) - done))
        room -= len(fitted[table.name].data.encode())
    return fitted


def _rows(table: Table, room: int) -> _Rows:
    lines: list[str] = []
    for row in table.rows():
        line = _json(row)
        room -= len(line.encode()) + 1
        if room < 0 and len(lines) >= table.visible:
            break
        lines.append(line)
    return _Rows(len(lines), Markup(f"[{','.join(lines)}]"))


def _json(value: Any) -> Markup:
    """No text in it can end a script element, or an attribute in single quotes."""
    text = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    return Markup(text.replace("<", r"\u003c").replace("'", r"\u0027").replace("&", r"\u0026"))
