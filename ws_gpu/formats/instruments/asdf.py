"""JCAMP-DX's lines of values, `(X++(Y..Y))`, in any mix of its plain and compressed forms.

A letter stands for a number's sign and first digit. It also says whether the number is a value
(SQZ), a difference from the value before (DIF), or how often the last item occurs (DUP). After a
line that ends in a difference, the next repeats its last value as a check.

The libraries fall short here: jcamp loses a difference that comes before a value, and nmrglue
drops the `?` of a missing value and makes no check.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from ..options import UnreadableError

_VALUE, _DIFFERENCE, _COUNT = "value", "difference", "count"
_LETTERS = {
    letter: (kind, f"{sign}{digit}")
    for kind, sign, first, letters in (
        (_VALUE, "", 0, "@ABCDEFGHI"),
        (_VALUE, "-", 1, "abcdefghi"),
        (_DIFFERENCE, "", 0, "%JKLMNOPQR"),
        (_DIFFERENCE, "-", 1, "jklmnopqr"),
        (_COUNT, "", 1, "STUVWXYZs"),
    )
    for digit, letter in enumerate(letters, first)
}
# E is also the letter for 5, so an exponent needs its sign, unless nothing is compressed.
_ITEM = re.compile(r"\?|[@%A-Za-s][\d.]*|[-+]?[\d.]+(?:[eE][-+]\d+)?|[^\s,;]")
_PLAIN_ITEM = re.compile(r"\?|[-+]?[\d.]+(?:[eE][-+]?\d+)?|[^\s,;]")
_COMPRESSED = re.compile(r"[@%A-DF-Za-df-s]|^\s*[-+]?[\d.]+[eE]\d*(?:[eE]\d*)*\s*$|\s[eE]")


def decode(lines: Sequence[str], count: int) -> list[float]:
    """Return the values of all lines. More than `count` is an error, and takes no memory."""
    pattern = _ITEM if any(map(_COMPRESSED.search, lines)) else _PLAIN_ITEM
    values: list[float] = []
    is_checked = False
    for line in filter(str.strip, lines):
        found, ends_in_difference = _line(pattern.findall(line)[1:], count + 1 - len(values), line)
        if is_checked and found:
            # Some programs end the table with a check of 0.
            is_sign_off = len(values) == count and found == [0]
            if not (math.isclose(found[0], values[-1], abs_tol=1e-9) or is_sign_off):
                raise UnreadableError(f"the data fail JCAMP's own check at {line[:40]!r}")
            found = found[1:]
        values += found
        is_checked = ends_in_difference
    return values


def _line(items: list[str], room: int, line: str) -> tuple[list[float], bool]:
    values: list[float] = []
    step = None  # the last difference, if the last item was one
    for item in items:
        kind, first = _LETTERS.get(item[0], (_VALUE, item[0]))
        try:
            number = math.nan if item == "?" else float(first + item[1:])
        except ValueError:
            raise UnreadableError(f"{item!r} in {line[:40]!r} is no JCAMP number") from None
        if kind == _VALUE:
            values.append(number)
            step = None
        elif not values or (kind == _COUNT and number > room):
            raise UnreadableError(f"the data fail JCAMP's own check at {line[:40]!r}")
        else:
            step = number if kind == _DIFFERENCE else step
            for _ in range(1 if kind == _DIFFERENCE else int(number) - 1):
                values.append(values[-1] + (step or 0))
    return values, step is not None
