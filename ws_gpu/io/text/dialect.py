"""Split lines into cells: find the separator, and set comments aside."""

from __future__ import annotations

import csv
import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from ..base import UnreadableError
from .cells import Kind, kind_of

SPACE, WHOLE = " ", ""  # runs of white space; one cell to a line
_SEPARATORS = ("\t", ";", "|", ",", SPACE, WHOLE)
_COMMENT = re.compile(r'\s*"?(#|%|//|!|;\s*[^\W\d]+ )')
_TRAILING_COMMENT = re.compile(r"\s+(#|//)\s.*")
_TWO_INTEGERS = re.compile(r"([-+]?\d+),(\d+)")
_SAMPLE = 200


class Line(NamedTuple):
    number: int
    text: str


def separate_comments(text: str) -> tuple[list[Line], list[Line]]:
    """Return the lines that have content, and the comments."""
    content, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip(" \t,;|\u00a0\f") or re.fullmatch(r'"?sep=."?|(""[,;\t])+""', line):
            continue
        if (
            _COMMENT.match(line)
            and kind_of(re.split(r"[\s,;]", line.strip())[0]) is not Kind.MISSING
        ):
            comments.append(Line(number, line.lstrip(" \t#%/!;")))
        else:
            content.append(
                Line(
                    number, _TRAILING_COMMENT.sub("", line) if "#" in line or "//" in line else line
                )
            )
    return content, comments


def split(line: str, separator: str) -> list[str]:
    if separator == WHOLE:
        return [line.strip().strip('"').strip()]
    if '"' in line:
        line = re.sub(r"[ \t]+", " ", line.strip()) if separator == SPACE else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = re.split(r"[ \t]+", line.strip()) if separator == SPACE else line.split(separator)
    return [cell.strip() for cell in cells]


def find_separator(lines: list[Line], decimal: str | None) -> str:
    """Take the separator that leaves the least text among the numbers of the later lines."""
    later = lines[len(lines) // 3 :]
    sample = [line.text[:4000] for line in later[:: len(later) // _SAMPLE + 1]]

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
    if close[0] == "\t" and SPACE in close and _is_aligned(sample):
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


def _comma_or_decimal(lines: list[Line], decimal: str | None) -> str:
    """Settle whether `12,5` is one number or two."""
    if decimal is not None:
        return WHOLE if decimal == "," else ","
    texts = [line.text.strip() for line in lines]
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
