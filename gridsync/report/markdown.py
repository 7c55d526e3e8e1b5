"""A report as a Markdown page, with its figures as PNG files."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from gridsync.io.tables.writers import atomic, printable, write_text
from gridsync.report.document import Document, render

_SPECIAL = re.compile(
    r"""[\\`*\[\]|$~#{}^]
    | (?<![^\W_])_ | _(?![^\W_])  # inside a word, as in r_uni, an underscore is plain
    | :(?=[a-z0-9_+-]+:)(?<!\d:)  # an emoji's name
    | ^[-+=](?![\d.]) | ^-$       # a list, a rule, or the underline of a heading
    """,
    re.VERBOSE,
)
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


class _Verbatim(str):
    """Markdown of our own making."""


def escaped(value: Any) -> str:
    """Text on one line, with nothing left that Markdown or HTML would act on."""
    if isinstance(value, _Verbatim):
        return value
    line = " ".join(printable(value).split()).translate(_ENTITIES)
    return re.sub(r"^(\d+)([.)](?: |$))", r"\1\\\2", _SPECIAL.sub(r"\\\g<0>", line))


def _code(text: str) -> str:
    """An indented block, which has no end mark that the text could hold."""
    return _Verbatim("\n".join(f"    {line}" for line in printable(text).split("\n")))


def write_markdown(
    document: Document, target: Path, csv_files: Mapping[str, str], beside: Callable[[str], tuple[Path, str]]
) -> None:
    """`beside` gives the path and the relative address for a file that belongs to the page."""
    addresses: dict[Any, str] = {}

    def save(key: Any, name: str, figure: Figure) -> None:
        path, addresses[key] = beside(f"{name}.png".lstrip("-"))
        with atomic(path) as scratch:
            figure.savefig(scratch, format="png", dpi=130)

    if document.atlas:
        save("overview", "overview", document.atlas.figure(document.findings))
    for section in document.sections:
        for picture in section.pictures:
            save(picture, f"{section.name}-{picture.name}", picture.figure)
    filters = {"finalize": escaped, "verbatim": _Verbatim, "code": _code}
    page = render("report.md", document, filters, addresses=addresses, csv_files=csv_files)
    write_text(target, page)
