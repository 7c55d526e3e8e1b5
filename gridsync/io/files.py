"""Opening users' files: sizes, encodings, archives and TOML."""

import codecs
import os
import re
import stat
import tomllib
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gridsync.base import limits
from gridsync.base.errors import GridsyncError, InputError, did_you_mean
from gridsync.base.limits import Limit, check_limit

PathLike = str | os.PathLike[str]

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: PathLike, *, limit: Limit = limits.FILE_SIZE) -> bytes:
    """The content of a file or a pipe."""
    path = Path(path)
    with _opening(path):
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder. Name a file.")
        if not (stat.S_ISREG(status.st_mode) or stat.S_ISFIFO(status.st_mode)):
            raise InputError(f"{path} is a device or a socket. Name a file.")
        check_limit(limit, status.st_size, path)
        if stat.S_ISREG(status.st_mode):
            return path.read_bytes()
        data = bytearray()
        with path.open("rb") as pipe:
            while chunk := pipe.read(1 << 20):
                data += chunk
                check_limit(limit, len(data), path)
        return bytes(data)


def read_start(path: Path) -> bytes:
    """Enough of a file to tell its format; nothing of a pipe, which can be read only once."""
    with _opening(path):
        status = path.stat()
        check_limit(limits.FILE_SIZE, status.st_size, path)
        if not stat.S_ISREG(status.st_mode):
            return b""
        with path.open("rb") as file:
            return file.read(4096)


def list_folder(path: Path) -> list[Path]:
    with _opening(path):
        return sorted(path.iterdir())


@contextmanager
def _opening(path: Path) -> Iterator[None]:
    try:
        yield
    except GridsyncError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise missing(path) from None
    except PermissionError:
        raise InputError(
            f"{path} cannot be read: permission denied. Close it in other programs, or ask for access."
        ) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}. Check the path.") from None


def missing(path: Path) -> InputError:
    """The error for a path that does not exist, with the nearest names beside it."""
    try:
        advice = did_you_mean(path.name, os.listdir(path.parent))
    except (OSError, ValueError):
        advice = ""
    return InputError(f"{path}: no such file or folder.{advice or ' Check the path.'}")


def check_encoding(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError, TypeError):
        raise InputError(
            f"--encoding is {encoding!r}, which is not known. Use a name such as utf-8, cp1252 or cp1251."
        ) from None


def marked_encoding(data: bytes) -> str | None:
    """The encoding that the first bytes show, by a byte-order mark or by the zeros of UTF-16."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > max(min(len(data), 400) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(data: bytes, place: object, encoding: str | None = None) -> tuple[str, tuple[str, ...]]:
    """The text, with every line end as \\n, and a warning if its encoding had to be assumed.

    A byte-order mark overrides `encoding`. Without either, UTF-8 is tried and then Windows-1252.
    """
    if encoding is not None:
        check_encoding(encoding)
    known = marked_encoding(data) or encoding
    warnings: tuple[str, ...] = ()
    try:
        try:
            text = data.decode(known or "utf-8")
        except UnicodeDecodeError:
            if known:
                raise
            text = data.decode("cp1252")
            warnings = (
                f"{place} is not UTF-8 and was read as Windows-1252. If names look wrong, give --encoding.",
            )
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{place}, line {line}: this is not text in {known or 'UTF-8 or Windows-1252'}. "
            "Save the file as UTF-8, or give a table's code page with --encoding."
        ) from None
    if "\0" in text:
        raise InputError(f"{place} holds binary data where text is expected. Save it as UTF-8 text.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a"), warnings


def read_toml(path: PathLike) -> dict[str, Any]:
    text, assumed = decode(read_bytes(path, limit=limits.SETTINGS_SIZE), path)
    if assumed:
        line = text.count("\n", 0, next(at for at, letter in enumerate(text) if not letter.isascii())) + 1
        raise InputError(f"{path}, line {line}: TOML must be Unicode, and this is not. Save it as UTF-8.")
    # The parser's time and memory grow with the square of a dotted key's length.
    if re.search(rf"(?m)^[\[ \t]*+(?:[^.=#,\n]++\.){{{limits.NESTING.most}}}[^\n]*[=\]]", text):
        raise too_deep(path)
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise too_deep(path) from None
    except ValueError as error:
        reason, _, where = str(error).partition(" (at ")
        where = where.rstrip(")") if where.startswith("line") else f"line {text.rstrip().count(chr(10)) + 1}"
        raise InputError(f"{path}, {where}: this is not valid TOML ({reason}). Correct that line.") from None
    check_nesting(content, path)
    return content


def too_deep(place: object) -> InputError:
    limit = limits.NESTING
    return InputError(f"{place} is past the limit on nesting, which is {limit.most} levels. {limit.remedy}")


def check_nesting(content: Any, place: object) -> None:
    """Refuse lists and dicts that lie too deep inside each other."""
    level = [content] if isinstance(content, dict | list) else []
    for _ in range(limits.NESTING.most):
        level = [
            item
            for holder in level
            for item in (holder.values() if isinstance(holder, dict) else holder)
            if isinstance(item, (dict, list))
        ]
        if not level:
            return
    raise too_deep(place)


def check_zip(file: Any, place: object) -> list[str]:
    """The names in a zip archive (a path or a binary stream), unless it unpacks to too much.

    The declared sizes can be trusted, because zipfile reads no member past its own.
    """
    with damaged(place, "a zip archive or workbook"), zipfile.ZipFile(file) as archive:
        check_limit(limits.UNPACKED_SIZE, sum(member.file_size for member in archive.infolist()), place)
        return archive.namelist()


@contextmanager
def damaged(place: object, kind: str) -> Iterator[None]:
    """Word whatever another library raises on a broken file as our own error."""
    try:
        yield
    except GridsyncError:
        raise
    except Exception as error:
        reason = type(error).__name__
        with suppress(IndexError):
            reason = str(error).strip().splitlines()[0][:200]
        raise InputError(
            f"{place} cannot be read as {kind} ({reason}). It may be damaged: save or export it again."
        ) from error
