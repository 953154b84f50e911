"""An x that a header gives by its start, step and end, for values that have none beside them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...base.array_types import Floats
from ..model import Source, spectra
from ..names import words
from .cells import Kind
from .sentinels import blank_out
from .table import Table

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_THREE = re.compile(rf"\s*({_NUMBER})[\s,;]+({_NUMBER})[\s,;]+({_NUMBER})(?![^\s,;])")
_SETTING = re.compile(rf"([^=:\t,;]+)[=:\t,;]\s*({_NUMBER})(?![\d:/.-])")
_ROLES = {
    "start": re.compile(r"\b(start|first|begin|from)"),
    "end": re.compile(r"\b(stop|end|last|finish|to\b)"),
    "step": re.compile(r"\b(step|increment|interval|delta)"),
}
HEADER = 200  # lines that are searched
_NEAR = 3  # lines above the values, among which three bare numbers may be a scale
_FEWEST, _MOST = 16, 1e9  # points; a shorter scale may fit by chance


class Scale(NamedTuple):
    start: float
    end: float
    size: int
    is_fractional: bool  # whole numbers in a header fit each other by chance

    @property
    def x(self) -> Floats:
        return np.linspace(self.start, self.end, self.size)


def with_header_x(table: Table) -> Source | None:
    """Return a lone column with the scale above it, if there is one of its length."""
    if table.kinds != [Kind.NUMBER]:
        return None
    for scale in scales_above(table):
        if scale.size == table.height:
            y = table.matrix([0])
            notes = (*table.notes, "x from its header", *blank_out(y))
            return spectra(y[:, 0], 0, scale.x, is_table=True, notes=notes)
    return None


def scales_above(table: Table) -> list[Scale]:
    first = int(table.lines.numbers[0])
    header = (table.lines.line(number) for number in range(max(1, first - HEADER), first))
    return list(scales_in([text for text in header if text.strip()]))


def scales_in(header: Sequence[str]) -> Iterator[Scale]:
    """Yield those whose step goes into their range a whole number of times."""
    for start, step, end in _triples(header):
        steps = abs((end - start) / step) if step else 0
        if _FEWEST <= steps + 1 < _MOST and abs(steps - round(steps)) < 0.05:
            yield Scale(start, end, round(steps) + 1, step % 1 != 0)


def _triples(header: Sequence[str]) -> Iterator[tuple[float, float, float]]:
    for text in reversed(header[-_NEAR:]):
        if three := _THREE.match(text):
            start, second, third = map(float, three.groups())
            yield from ((start, second, third), (start, third, second))
    found: dict[str, list[float]] = {role: [] for role in _ROLES}
    for setting in filter(None, map(_SETTING.match, reversed(header))):
        for role in (role for role, name in _ROLES.items() if name.search(words(setting[1]))):
            found[role].append(float(setting[2]))
    for step in found["step"][:_NEAR]:
        yield from ((a, step, b) for a in found["start"][:_NEAR] for b in found["end"][:_NEAR])
