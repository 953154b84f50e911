"""How a table is spelt: its separator, its width, what its columns hold, and its decimal mark."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from ..evidence import is_ordered
from ..names import is_spectral_unit, numbered, words
from ..options import UnreadableError
from .cells import Kind, as_numbers, kind_of, proven_decimals
from .lines import Lines, is_blank, is_comment
from .quoted import with_breaks

SPACE, WHOLE = " ", ""  # runs of white space; one cell to a line
_SEPARATORS = ("\t", ";", "|", ",", SPACE, WHOLE)
_TWO_INTEGERS = re.compile(r"([-+]?\d+),(\d+)")
_LABEL = re.compile(r"\b(ids?|names?|labels?|samples?|class|code|file(name)?)\b")
_TITLES = 3  # rows above the data, such as names, units and a remark
_LOOKED_AT = 30_000  # characters, for each decision


class Dialect(NamedTuple):
    separator: str
    kinds: tuple[Kind, ...]  # MISSING for a column in which nothing was seen
    marks: frozenset[str]  # the decimal marks that some cell proves

    @property
    def width(self) -> int:
        return len(self.kinds)


def find_dialect(lines: Lines, decimal: str | None, separator: str | None = None) -> Dialect:
    sample = lines.typical()
    if not sample:
        raise UnreadableError("found no table of numbers")
    separator = _find_separator(sample, lines, decimal) if separator is None else separator
    rows = [split(text, separator) for text in _thinned(sample)]
    counts = Counter(
        len(row) for row in rows if any(kind_of(c) in (Kind.NUMBER, Kind.DATE) for c in row)
    )
    if not counts:
        raise UnreadableError("found no table of numbers")
    width = max(counts, key=lambda size: (counts[size], size))
    rows = [row for row in rows if len(row) == width]
    kinds = column_kinds(rows)
    for column in _empty_points(rows, kinds):
        kinds[column] = Kind.MISSING
    numeric = (cell for row in rows for cell, k in zip(row, kinds, strict=True) if k is Kind.NUMBER)
    marks = frozenset(proven_decimals(numeric))
    for column in _named_as_labels(lines, separator, rows):
        kinds[column] = Kind.TEXT
    return Dialect(separator, tuple(kinds), marks)


def column_kinds(rows: Sequence[Sequence[str]]) -> list[Kind]:
    def commonest(column: Sequence[str]) -> Kind:
        counts = Counter(map(kind_of, column))
        counts[Kind.MISSING] = 0
        return max(Kind, key=counts.__getitem__)

    return [commonest(column) for column in zip_longest(*rows, fillvalue="")]


def _empty_points(rows: Sequence[Sequence[str]], kinds: Sequence[Kind]) -> list[int]:
    """Find the columns whose only text is a name such as `400 nm`, among others like it."""
    texts = [k for k, kind in enumerate(kinds) if kind is Kind.TEXT]
    empty = [k for k in texts if all(kind_of(row[k]) is Kind.MISSING for row in rows[1:])]
    run = numbered(rows[0]) if empty and rows[1:] else None
    return [k for k in empty if run and k in run.places]


def _named_as_labels(lines: Lines, separator: str, rows: Sequence[Sequence[str]]) -> list[int]:
    """Find the identifiers beside rows of spectra, which may mix `17` with `17b`."""
    width = len(rows[0])
    top = (split(lines[k], separator) for k in range(min(len(lines), 3)))
    header = next((row for row in top if len(row) == width), [])
    run = numbered(header) if width > 8 else None
    if run is None or not run.is_physical:
        return []
    named = (k for k, name in enumerate(header) if _LABEL.search(words(name)))
    return [k for k in named if k not in run.places and not _is_scale([row[k] for row in rows])]


def _is_scale(cells: Sequence[str]) -> bool:
    """Tell an x under a corner that holds a title, such as `Sample - Blank`."""
    numbers = [cell for cell in cells if kind_of(cell) is Kind.NUMBER]
    if len(numbers) < max(3, len(cells) - _TITLES) or kind_of(cells[-1]) is not Kind.NUMBER:
        return False
    try:
        values = as_numbers(numbers, min(proven_decimals(numbers), default="."))
    except UnreadableError:
        return False
    # Whole numbers are likelier to number samples, unless a unit stands above them.
    has_unit = any(is_spectral_unit(cell) for cell in cells)
    return is_ordered(values) and (has_unit or bool((values % 1).any()))


def _thinned(texts: list[str]) -> list[str]:
    step = sum(map(len, texts)) // _LOOKED_AT + 1
    return texts[:: max(1, min(step, len(texts) // 3))]


def split(line: str, separator: str) -> list[str]:
    if separator == WHOLE:
        return [with_breaks(line.strip().strip('"'))]
    if '"' in line:
        line = re.sub(r"[ \t]+", " ", line.strip()) if separator == SPACE else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        return list(map(with_breaks, cells))
    cells = re.split(r"[ \t]+", line.strip()) if separator == SPACE else line.split(separator)
    return [cell.strip() for cell in cells]


def _find_separator(typical: list[str], lines: Lines, decimal: str | None) -> str:
    """Take the separator that leaves the least text among the numbers."""
    sample = _thinned([text[:2000] for text in typical[:: len(typical) // 40 + 1]])

    def merit(separator: str) -> tuple[float, int]:
        rows = [split(text, separator) for text in sample]
        if separator != WHOLE and sum(len(row) > 1 for row in rows) <= len(rows) / 2:
            return 0.0, 0
        good = sum(
            sum(len(cell) + 1 for cell in row if kind_of(cell) is not Kind.TEXT)
            / sum(len(cell) + 1 for cell in row)
            for row in rows
            if any(kind_of(cell) in (Kind.NUMBER, Kind.DATE) for cell in row)
        )
        return good / len(rows), -_SEPARATORS.index(separator)

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    best = max(score for score, _ in merits.values())
    if not best:
        raise UnreadableError("found no table of numbers")
    # Labels with spaces in them must not make white space look better than a real separator.
    close = [
        s
        for s in _SEPARATORS
        if merits[s][0] >= best * (0.95 if s == "," else 0.6 if s in ("\t", ";", "|") else 1)
    ]
    if close[0] == "\t" and SPACE in close and _is_aligned(_thinned(typical)):
        return SPACE
    if merits[","][0] and merits[WHOLE][0] >= 0.95 * best and close[0] in (",", WHOLE):
        return _comma_or_decimal(lines, decimal)
    if close[0] == SPACE and merits[WHOLE][0] == best and not _has_two_values(sample):
        return WHOLE
    return close[0]


def _is_aligned(sample: list[str]) -> bool:
    """Tell whether tabs only line the columns up, rather than mark empty cells."""
    by_space, by_tab = (
        Counter(len(split(text.rstrip(), s)) for text in sample) for s in (SPACE, "\t")
    )
    mixed = any(
        " " in cell and kind_of(cell) is Kind.TEXT for text in sample for cell in split(text, "\t")
    )
    return len(by_space) == 1 and (
        len(by_tab) > 1
        or (mixed and all(kind_of(cell) is not Kind.TEXT for cell in split(sample[0], SPACE)))
    )


def _has_two_values(sample: list[str]) -> bool:
    return all(len(split(text, SPACE)) > 1 for text in sample)


def _comma_or_decimal(lines: Lines, decimal: str | None) -> str:
    """Settle whether `12,5` is one number or two."""
    if decimal is not None:
        return WHOLE if decimal == "," else ","
    top = (lines[k] for k in range(min(len(lines), 2000)))
    texts = [text.strip() for text in top if not (is_blank(text) or is_comment(text))]
    numeric = [k for k, text in enumerate(texts) if kind_of(text) is Kind.NUMBER]
    pairs = [match for k in numeric if (match := _TWO_INTEGERS.fullmatch(texts[k]))]
    if not pairs:  # as in 400,123.5
        return (
            ","
            if all("," in texts[k] and not re.search(r",0\d", texts[k]) for k in numeric)
            else WHOLE
        )
    header = texts[numeric[0] - 1] if numeric[0] else ""
    if any(pair[1] == "-0" or re.match(r"0\d", pair[2]) for pair in pairs) or any(
        "," not in texts[k] for k in numeric
    ):
        return WHOLE
    steps = {(int(b[1]) > int(a[1])) - (int(b[1]) < int(a[1])) for a, b in pairwise(pairs)}
    if header.count(",") == 1 or steps in ({1}, {-1}):
        return ","
    if header and "," not in header:
        return WHOLE
    raise UnreadableError(
        f"{pairs[0][0]!r} may be one number or two; pass --decimal , for one or --decimal . for two"
    )
