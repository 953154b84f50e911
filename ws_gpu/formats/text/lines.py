"""A text's lines, as bytes and offsets: a list of strings would take several times the file."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .cells import Kind, kind_of

_COMMENT = re.compile(r'\s*"?(#|%|//|!|;\s*[^\W\d]+ )')
_TRAILING_COMMENT = re.compile(r"\s+(#|//)\s.*")
_SAMPLED = 150  # lines
_SEARCHED = 1 << 18  # bytes at a time


@dataclass(frozen=True, eq=False)
class Lines:
    """Some of a text's lines, in order."""

    raw: bytes
    breaks: NDArray[np.int32]  # line n, counted from 1, lies between breaks n - 1 and n
    numbers: NDArray[np.int32]

    @classmethod
    def of(cls, raw: bytes) -> Lines:
        """Take all but the empty lines."""
        codes = np.frombuffer(raw, np.uint8)
        found = [
            (np.flatnonzero(codes[start : start + _SEARCHED] == ord("\n")) + start).astype(np.int32)
            for start in range(0, len(raw), _SEARCHED)
        ]
        breaks = np.concatenate([[-1], *found, [len(raw)]], dtype=np.int32)
        return cls(raw, breaks, np.arange(1, breaks.size, dtype=np.int32)[np.diff(breaks) > 1])

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, position: Any) -> str:
        return self.line(self.numbers[position])

    def line(self, number: Any) -> str:
        return self.raw[self.breaks[number - 1] + 1 : self.breaks[number]].decode()

    def only(self, index: Any) -> Lines:
        return replace(self, numbers=self.numbers[index])

    def text(self) -> str:
        return self.joined().decode()

    def joined(self) -> bytes:
        first, last = self.numbers[[0, -1]]
        if last - first + 1 == len(self):
            return self.raw[self.breaks[first - 1] + 1 : self.breaks[last]]
        cuts = np.flatnonzero(np.diff(self.numbers) != 1)
        starts = self.breaks[np.append(first, self.numbers[cuts + 1]) - 1] + 1
        stops = self.breaks[np.append(self.numbers[cuts], last)]
        spans = zip(starts.tolist(), stops.tolist(), strict=True)
        return b"\n".join([self.raw[start:stop] for start, stop in spans])

    def starting_with(self, characters: bytes) -> NDArray[Any]:
        firsts = np.frombuffer(self.raw, np.uint8)[self.breaks[self.numbers - 1] + 1]
        return np.flatnonzero(np.isin(firsts, list(characters)))

    def size(self) -> int:
        """Return the bytes from the first line to the last."""
        return int(self.breaks[self.numbers[-1]] - self.breaks[self.numbers[0] - 1])

    def parts(self) -> list[slice]:
        """Cut the lines into parts, so that working on one takes little memory."""
        if not len(self):
            return []
        most = min(self.size() // 16, 1 << 21)
        step = -(-len(self) * max(most, 1 << 14) // self.size())
        return [slice(start, start + step) for start in range(0, len(self), step)]

    def typical(self) -> list[str]:
        """Return lines that are likely to be data: those with about the usual share of digits."""
        positions: Any = range(len(self))
        if len(self) > _SAMPLED:  # evenly by bytes, since a footer may have many short lines
            first, last = self.breaks[self.numbers[[0, -1]]]
            places = np.linspace(first, last, _SAMPLED)
            numbers = np.searchsorted(self.breaks, places.astype(np.int32)).astype(np.int32)
            positions = np.unique(np.searchsorted(self.numbers, numbers))
        texts = [self[position] for position in positions]
        texts = [without_remark(text) for text in texts if not (is_blank(text) or is_comment(text))]
        starts = [text[:200] for text in texts]
        digits = np.array([sum(map(str.isdigit, start)) for start in starts])
        if not digits.any():
            return []
        shares = digits / np.maximum([sum(map(str.isalnum, start)) for start in starts], 1)
        order = np.argsort(shares)
        usual = shares[order][np.searchsorted(np.cumsum(digits[order]), digits.sum() / 2)]
        kept = [text for text, share in zip(texts, shares, strict=True) if share >= usual / 2]
        return kept[len(kept) // 3 :]


def is_blank(text: str) -> bool:
    return not text.strip(" \t,;|\u00a0\f") or bool(re.fullmatch(r'"?sep=."?|(""[,;\t])+""', text))


def is_comment(text: str) -> bool:
    """Tell whether a line starts with a comment's mark, and not with a value such as #N/A."""
    if not _COMMENT.match(text):
        return False
    return kind_of(re.split(r"[\s,;]", text.strip())[0].strip('"')) is not Kind.MISSING


def without_remark(text: str) -> str:
    return _TRAILING_COMMENT.sub("", text) if "#" in text or "//" in text else text
