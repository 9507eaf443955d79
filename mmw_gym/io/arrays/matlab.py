"""Real arrays from MATLAB's version 5 to 7 files, also inside structs.

SciPy's reader trusts the lengths and type codes in a file, and one wrong byte can crash the
interpreter. This one checks each of them, and skips whatever is not a real array.
"""

import math
import re
import struct
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from mmw_gym.io.arrays.numpy_files import check_claim
from mmw_gym.support.checks import MAX_RSS_VALUES
from mmw_gym.support.errors import InputError

_HEADER_BYTES = 128
_PEEK_BYTES = 512  # holds any array's flags, shape and name
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _NUMERIC_CLASSES = 2, range(6, 16)
_COMPLEX_OR_LOGICAL = 0x0800 | 0x0200
_DTYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MAX_BYTES = 8 * MAX_RSS_VALUES + _PEEK_BYTES
_MAX_DEPTH = 8


def is_mat5(head: bytes) -> bool:
    """Whether a file's first bytes are those of this format."""
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def _name(data: memoryview) -> str:
    """MATLAB's names are short words; anything else must not reach a terminal."""
    return re.sub(rb"\W", b"?", bytes(data[:255]).split(b"\0")[0]).decode()


class Mat5File:
    """`shapes` has every real array by name, a struct's field as "struct.field"."""

    def __init__(self, path: Path) -> None:
        if path.stat().st_size > 2 * _MAX_BYTES:
            raise InputError(f"it is past the size limit of {2 * _MAX_BYTES:,} bytes")
        self._data = memoryview(path.read_bytes())
        self._order = "<" if self._data[126:128] == b"IM" else ">"
        self.shapes = {name: shape for name, shape, _ in self._arrays(())}

    def read(self, names: Collection[str]) -> dict[str, np.ndarray]:
        for name in names:
            check_claim(name, self.shapes[name])
        return {
            name: self._values(name, shape, rest)
            for name, shape, rest in self._arrays(names)
            if name in names
        }

    def _arrays(self, names: Collection[str]) -> Iterator[tuple[str, tuple[int, ...], memoryview]]:
        """Name, shape and data element of each array; the data is whole only for `names`."""
        rest = self._data[_HEADER_BYTES:]
        try:
            while len(rest) >= 8:
                kind, body, rest = self._element(rest)
                if kind == _COMPRESSED:
                    body = self._inflate(body, names)
                elif kind != _MATRIX:
                    raise InputError(f"the file is damaged (an element has type {kind})")
                yield from self._walk(body, "", 0)
        except (struct.error, zlib.error) as error:
            raise InputError(f"the file is damaged ({error})") from error

    def _inflate(self, packed: memoryview, names: Collection[str]) -> memoryview:
        start = memoryview(zlib.decompressobj().decompress(packed, _PEEK_BYTES))
        _, size_bytes = struct.unpack_from(f"{self._order}II", start)
        array_class, shape, name, _ = self._describe(start[8:])
        if name not in names and array_class != _STRUCT_CLASS:
            return start[8:]
        most_bytes = 8 * math.prod(shape) + _PEEK_BYTES if name in names else _MAX_BYTES
        if size_bytes > most_bytes:
            raise InputError(f"{name} claims {size_bytes:,} bytes, past the size limit")
        inflater = zlib.decompressobj()
        whole = inflater.decompress(packed, size_bytes + 16)
        if not inflater.eof:
            raise InputError(f"the file is damaged ({name} does not end where it should)")
        return memoryview(whole)[8:]

    def _element(self, data: memoryview) -> tuple[int, memoryview, memoryview]:
        """Split off the first element: its type, its content and what follows."""
        kind, size_bytes = struct.unpack_from(f"{self._order}II", data)
        if kind >> 16:  # up to four bytes share the tag's word
            return kind & 0xFFFF, data[4 : 4 + min(kind >> 16, 4)], data[8:]
        end = 8 + size_bytes
        if end > len(data):
            raise InputError("the file is damaged or cut short (an element runs past its end)")
        return kind, data[8:end], data[end if kind == _COMPRESSED else end + -end % 8 :]

    def _describe(self, matrix: memoryview) -> tuple[int, tuple[int, ...], str, memoryview]:
        """A matrix's class (0 if it is of no use), shape and name, and the elements after them."""
        _, flag_bytes, rest = self._element(matrix)
        (flags,) = struct.unpack_from(f"{self._order}I", flag_bytes)
        array_class = 0 if flags & _COMPLEX_OR_LOGICAL else flags & 0xFF
        if array_class != _STRUCT_CLASS and array_class not in _NUMERIC_CLASSES:
            return 0, (), "", rest
        _, sizes, rest = self._element(rest)
        _, name, rest = self._element(rest)
        shape = struct.unpack(f"{self._order}{len(sizes) // 4}i", sizes)
        return array_class, shape, _name(name), rest

    def _walk(
        self, matrix: memoryview, path: str, depth: int
    ) -> Iterator[tuple[str, tuple[int, ...], memoryview]]:
        if len(matrix) == 0:
            return
        array_class, shape, name, rest = self._describe(matrix)
        path = path or name
        if array_class in _NUMERIC_CLASSES and path:
            yield path, shape, rest
        elif array_class == _STRUCT_CLASS and math.prod(shape) == 1 and depth < _MAX_DEPTH:
            _, width_bytes, rest = self._element(rest)
            _, field_names, rest = self._element(rest)
            (width,) = struct.unpack(f"{self._order}I", width_bytes)
            for start in range(0, len(field_names), max(width, 1)):
                field = _name(field_names[start : start + width])
                _, value, rest = self._element(rest)
                yield from self._walk(value, f"{path}.{field}", depth + 1)

    def _values(self, name: str, shape: tuple[int, ...], element: memoryview) -> np.ndarray:
        if len(element) >= 8:
            kind, data, _ = self._element(element)
            if kind in _DTYPES:
                dtype = np.dtype(self._order + _DTYPES[kind])
                if len(data) == math.prod(shape) * dtype.itemsize:
                    return np.frombuffer(data, dtype).reshape(shape, order="F")
        raise InputError(f"the file is damaged (the data of {name} does not fit shape {shape})")
