"""Positions on the command line: numbers or dates, in lists, ranges and files."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..file_verbs.inspection import positions_in

_FLAGS = ("--at", "--exclude")
# A colon that is no part of a time such as 2020-01-31T12:30:00.
_DATE = r"\d{4}-\d\d(?:-\d\d(?:T\d\d(?::\d\d(?![\d-])){0,2})?)?"


def attached(words: Sequence[str]) -> list[str]:
    """Write `--at -5:5:11` as `--at=-5:5:11`, since argparse would take it for another flag."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in _FLAGS and re.match(r"-(\.?\d|inf)", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def grid(text: str) -> Any:
    if os.path.exists(text):  # unlike a Path's, this bears a text that is too long for a name
        try:
            return positions_in(Path(text))
        except (ValueError, OSError) as error:
            raise argparse.ArgumentTypeError(str(error)) from None
    try:
        if ":" not in re.sub(_DATE, "", text) and (":" not in text or "," in text):
            return _numbers_or_dates(text.split(","))
        ends, _, count = text.rpartition(":")
        first, last = _numbers_or_dates(_split(ends))
        if isinstance(first, np.datetime64):
            return first + (last - first).astype("timedelta64[s]") * np.linspace(0, 1, int(count))
        return np.linspace(first, last, int(count))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not FIRST:LAST:COUNT, a list such as 400,450,500, or a file"
        ) from None


def interval(text: str) -> Any:
    try:
        first, last = _split(text)
        are_dates = bool(re.fullmatch(_DATE, first or last))
        lowest, highest = ("1678-01-01", "2262-01-01") if are_dates else ("-inf", "inf")
        return _numbers_or_dates([first or lowest, last or highest])
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a range such as 1380:1520") from None


def _split(text: str) -> list[str]:
    dates = re.fullmatch(f"({_DATE})?:({_DATE})?", text)
    return list(dates.groups("")) if dates else text.split(":")


def _numbers_or_dates(cells: list[str]) -> Any:
    try:
        return np.array(cells, float)
    except ValueError:
        return np.array(cells, "datetime64")
