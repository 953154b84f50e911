"""The length that a netCDF-3 file must have. Its library reads what is cut off as zeros."""

from __future__ import annotations

import math
from pathlib import Path
from typing import BinaryIO

from ..options import UnreadableError

_ITEM_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))  # by the code of a type


def check_length(path: Path) -> None:
    with path.open("rb") as file:
        if (start := file.read(4))[:3] != b"CDF":
            return
        header = _Header(file, start[3], size := path.stat().st_size)
        if (needed := header.end_of_data()) > size:
            raise UnreadableError(f"truncated: the header describes {needed} bytes, of {size}")


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    """Walks the header, whose layout Unidata's "File Format Specifications" give."""

    def __init__(self, file: BinaryIO, version: int, size: int) -> None:
        self.file, self.size = file, size
        self.count_width, self.offset_width = 8 if version == 5 else 4, 4 if version == 1 else 8

    def end_of_data(self) -> int:
        records = self._count()
        lengths = []
        for _ in self._list():
            self._skip(self._count())
            lengths.append(self._count())
        self._skip_attributes()
        variables = [self._variable(lengths) for _ in self._list()]
        sizes = [size for _, size, by_record in variables if by_record]
        stride = sum(map(_padded, sizes)) if sizes[1:] else sum(sizes)
        is_counted = 0 < records < 256**self.count_width - 1  # all ones mean "to the file's end"
        ends = (
            start + size + by_record * (records - 1) * stride
            for start, size, by_record in variables
            if is_counted or not by_record
        )
        return max(ends, default=0)

    def _variable(self, lengths: list[int]) -> tuple[int, int, bool]:
        """Return its offset, its bytes in all or in each record, and whether it has records."""
        self._skip(self._count())
        dims = [self._count() for _ in range(self._count())]
        if max(dims, default=-1) >= len(lengths):
            raise UnreadableError("its header is damaged: a variable has an unknown dimension")
        self._skip_attributes()
        size = self._item_size() * math.prod(lengths[dim] or 1 for dim in dims)
        self._count()  # the size once more, but capped
        return self._number(self.offset_width), size, bool(dims) and not lengths[dims[0]]

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip(self._count())
            self._skip(self._item_size() * self._count())

    def _item_size(self) -> int:
        if (code := self._number(4)) not in _ITEM_SIZES:
            raise UnreadableError(f"its header is damaged: there is no type {code}")
        return _ITEM_SIZES[code]

    def _list(self) -> range:
        self._number(4)  # what it is a list of
        return range(self._count())

    def _count(self) -> int:
        return self._number(self.count_width)

    def _number(self, width: int) -> int:
        if len(raw := self.file.read(width)) < width:
            raise UnreadableError("truncated: it ends within its header")
        return int.from_bytes(raw, "big")

    def _skip(self, size: int) -> None:
        self.file.seek(min(_padded(size), self.size), 1)
