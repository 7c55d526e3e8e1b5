"""The fields of a case in a MAT-file of level 5, which `save -v6` and `save -v7` write.

scipy.io.loadmat is not used: a damaged file can crash the interpreter in it, and it unpacks without limit.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridsync.base import limits
from gridsync.base.errors import InputError
from gridsync.io.files import damaged
from gridsync.model.circuit import listed

_HEADER_BYTES = 128
# The format's codes for the type of a data element, and for the class of an array.
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TEXT_TYPES = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_ARRAY, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800


def parse_mat(data: bytes, place: str) -> dict[str, Any]:
    """The fields of the one struct that holds a case, or else the file's variables."""
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(data[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        kind = (
            "a MAT-file of version 7.3" if data.startswith(b"MATLAB 7.3") else "no MAT-file of version 5 to 7"
        )
        raise InputError(
            f"{place} is {kind}. In MATLAB or Octave, write it with: save('case.mat', 'mpc', '-v7')"
        )
    with damaged(place, "a MAT-file"):
        variables = dict(_Reader(order, place).variables(memoryview(data)[_HEADER_BYTES:]))
    structs = {name: value for name, value in variables.items() if isinstance(value, dict)}
    cases = [name for name, fields in structs.items() if isinstance(fields.get("bus"), np.ndarray)]
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{place} holds several cases: {listed(cases)}. Save one alone, or call it mpc.")
    return variables["mpc" if "mpc" in cases else cases[0]] if cases else variables


class _Reader:
    def __init__(self, order: str, place: str) -> None:
        self.order, self.place = order, place
        self.unpacked = self.arrays = self.cells = 0

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        for kind, content in self._elements(data):
            if kind == _COMPRESSED:
                kind, content = next(self._elements(self._inflate(content)), (0, content))
            if kind != _ARRAY:
                raise ValueError("a variable is no array")
            yield self._array(content, depth=0)

    def _inflate(self, packed: memoryview) -> memoryview:
        """The one element in a compressed one. Its tag gives its size, before anything large is unpacked."""
        (size,) = struct.unpack_from(f"{self.order}I", zlib.decompressobj().decompress(packed, 8), 4)
        self.unpacked += size
        limits.check_limit(limits.UNPACKED_SIZE, self.unpacked, self.place)
        stream = zlib.decompressobj()
        content = stream.decompress(packed, size + 16)
        if not stream.eof:
            raise ValueError("compressed data do not end where they should")
        return memoryview(content)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(f"{self.order}II", data, at)
            if kind >> 16:  # up to four bytes are kept inside the tag
                kind, size, start, at = kind & 0xFFFF, min(kind >> 16, 4), at + 4, at + 8
            else:
                start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > len(data):
                raise ValueError("the data end too early")
            yield kind, data[start : start + size]

    def _array(self, data: memoryview, depth: int) -> tuple[str, Any]:
        """The name and value of an array. The value is None for what no case needs, such as an object."""
        self.arrays += 1
        limits.check_limit(limits.ROWS, self.arrays, self.place)
        if not len(data):
            return "", np.empty((0, 0))
        parts = self._elements(data)
        flags = int(self._numbers(parts)[0])
        kind = flags & 0xFF
        if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
            return "", None
        shape = self._numbers(parts)
        name = bytes(_next(parts)[1]).decode("latin-1")
        # The fields of mpc lie at depth 1, and the texts in their cells at depth 2.
        if len(shape) != 2 or (kind in (_CELL, _STRUCT) and depth > (kind == _CELL)):
            return name, None
        if kind == _CELL:
            return name, [self._array(cell, depth + 1)[1] for _, cell in parts]
        if kind == _STRUCT:
            return name, self._struct(parts, depth) if math.prod(shape) == 1 else None
        if kind == _CHAR:
            return name, self._text(*next(parts, (1, memoryview(b""))))
        values = self._numbers(parts)
        if shape.min() < 0 or math.prod(shape) != len(values):
            raise ValueError("a matrix does not have the size that it states")
        if flags & _COMPLEX_FLAG and self._numbers(parts).any():
            return name, None
        return name, values.reshape(shape.astype(int), order="F")

    def _struct(self, parts: Iterator[tuple[int, memoryview]], depth: int) -> dict[str, Any]:
        width, names = int(self._numbers(parts)[0]), bytes(_next(parts)[1])
        fields = {}
        for at in range(0, len(names), max(width, 1)):
            name = names[at : at + width].partition(b"\0")[0].decode("latin-1")
            fields[name] = self._array(_next(parts)[1], depth + 1)[1]
        return fields

    def _numbers(self, parts: Iterator[tuple[int, memoryview]]) -> np.ndarray:
        kind, content = _next(parts)
        if kind not in _NUMBER_TYPES:
            raise ValueError("numbers are of an unknown type")
        values = np.frombuffer(content, self.order + _NUMBER_TYPES[kind])
        self.cells += len(values)
        limits.check_limit(limits.CELLS, self.cells, self.place)
        with np.errstate(invalid="ignore"):
            return values.astype(float)

    def _text(self, kind: int, content: memoryview) -> str:
        encoding = _TEXT_TYPES.get(kind, "latin-1")
        if encoding in ("utf-16", "utf-32"):
            encoding += "-le" if self.order == "<" else "-be"
        return bytes(content).decode(encoding, "replace")


def _next(parts: Iterator[tuple[int, memoryview]]) -> tuple[int, memoryview]:
    for part in parts:
        return part
    raise ValueError("an array ends too early")
