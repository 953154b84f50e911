"""Parse many regular lines at once. Both parsers give the same values, or else refuse the lines.

NumPy's is always there. That of pandas is up to eight times as fast, but slow to import and to
start, so it takes only large parts, and only if it is installed.
"""

from __future__ import annotations

import importlib.util
import io
import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import Floats
from ...base.optional import require
from . import dates
from .cells import Kind
from .dialect import SPACE, WHOLE, Dialect
from .lines import Lines
from .quoted import with_breaks

_FIELDS = {Kind.NUMBER: "f8", Kind.MISSING: "f8", Kind.DATE: f"S{dates.LONGEST}", Kind.TEXT: "U1"}
# Make the decimal mark a point, and make any other mark fail. A lone 1.234 or 1,234 proves nothing,
# so with no mark known both fail.
_TO_POINT: Mapping[str | None, Mapping[int, int]] = {
    ".": {},
    ",": str.maketrans(",.", ".,"),
    None: str.maketrans(",.\1\2", "\1\2,."),
}
_LARGE_FILE, _LARGE_PART = 1 << 20, 40 << 10  # bytes, from which pandas is quicker
_WIDE = 32  # columns, each of which costs pandas as much as 500 cells


def parse(
    lines: Lines, dialect: Dialect, mark: str | None, missing: Sequence[str]
) -> tuple[Floats, NDArray[np.bool_]] | None:
    """Return the columns of numbers and which lines have a date, or None if any line is irregular.

    `missing` lists the spellings of a missing value.
    """
    if dialect.separator == "," and mark != ".":
        return None
    if len(lines) and lines[-1].count('"') % 2:  # an open quote shows only by the lines it takes
        return None
    try:
        if mark and Kind.DATE not in dialect.kinds and _suits_pandas(lines, dialect):
            return _by_pandas(lines, dialect, mark, missing), np.zeros(len(lines), bool)
        return _by_numpy(lines, dialect, mark, missing)
    except ValueError:
        return None


def column(lines: Lines, dialect: Dialect, position: int) -> tuple[NDArray[Any], list[str]]:
    """Return one column of regular lines as codes, and the text that each code stands for."""
    if dialect.width < _WIDE and _suits_pandas(lines, dialect):
        found = _read_csv(
            lines.joined(), dialect, usecols=[position], dtype=object, na_filter=False
        )
        codes, cells = found[position].factorize()
        return codes, list(map(with_breaks, cells.tolist()))
    cells = _loadtxt(lines.text(), dialect.separator, object, usecols=position)
    return np.arange(len(cells)), list(map(with_breaks, cells.tolist()))


def date_column(lines: Lines, dialect: Dialect, position: int) -> NDArray[np.bytes_]:
    return _loadtxt(lines.text(), dialect.separator, _FIELDS[Kind.DATE], usecols=position)


def _loadtxt(text: str, separator: str, dtype: Any, **options: Any) -> NDArray[Any]:
    delimiter = {SPACE: None, WHOLE: "\x1f"}.get(separator, separator)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of blank lines
        return np.loadtxt(
            text.split("\n"), dtype, None, delimiter, quotechar='"', ndmin=1, **options
        )


@cache
def _record(kinds: tuple[Kind, ...]) -> np.dtype[Any]:
    runs = groupby(_FIELDS[kind] for kind in kinds)
    return np.dtype([("", field, (len(list(run)),)) for field, run in runs])


def _by_numpy(
    lines: Lines, dialect: Dialect, mark: str | None, missing: Sequence[str]
) -> tuple[Floats, NDArray[np.bool_]]:
    text = _with_nan(lines.text(), dialect.separator or "\n", missing)
    text = text.translate(_TO_POINT[mark]) if mark != "." else text
    records = _loadtxt(text, dialect.separator, _record(dialect.kinds))
    if len(records) != len(lines):
        raise ValueError("a line is blank, or a quote is left open")
    blocks, dated = (
        [records[name] for name in records.dtype.names or ()],
        np.zeros(len(lines), bool),
    )
    for cells in (cells for block in blocks if block.dtype.kind == "S" for cells in block.T):
        kinds = dates.kinds_of(cells, _TO_POINT[mark])
        if not np.isin(kinds, (Kind.DATE, Kind.MISSING)).all():
            raise ValueError("a cell is no date")
        dated |= kinds == Kind.DATE
    numbers = [block for block in blocks if block.dtype.kind == "f"]
    return np.hstack([np.empty((len(lines), 0)), *numbers]), dated


def _with_nan(text: str, gap: str, missing: Sequence[str]) -> str:
    if not missing:
        return text
    text = f"\n{text}\n".replace("\t", " ") if gap == SPACE else f"\n{text}\n"
    for spelling in missing:
        # Neighbours share a separator, so it takes two passes.
        for left, right in ((gap, gap), (gap, gap), ("\n", gap), (gap, "\n")):
            text = text.replace(f"{left}{spelling}{right}", f"{left}nan{right}")
    return text[1:-1]


def _suits_pandas(lines: Lines, dialect: Dialect) -> bool:
    is_large = len(lines.raw) > _LARGE_FILE and lines.size() > _LARGE_PART
    if not (is_large and importlib.util.find_spec("pandas")):
        return False
    if dialect.separator == SPACE:
        return Kind.TEXT not in dialect.kinds and dialect.width < _WIDE
    # It pads short rows in silence, so each line must have just its share of separators.
    codes = np.frombuffer(lines.joined(), np.uint8)
    marks = codes[np.flatnonzero((codes == ord(dialect.separator or "\n")) | (codes == ord("\n")))]
    ends = marks[dialect.width - 1 :: dialect.width]
    return bool(marks.size + 1 == len(lines) * dialect.width and (ends == ord("\n")).all())


def _read_csv(text: bytes, dialect: Dialect, **options: Any) -> Any:
    pandas = require("pandas", "all")
    separator = {SPACE: r"\s+", WHOLE: "\x1f"}.get(dialect.separator, dialect.separator)
    if tuple(map(int, pandas.__version__.split(".")[:2])) < (3, 1):  # its default loses a digit
        options["float_precision"] = "round_trip"
    options |= {"sep": separator, "header": None, "skip_blank_lines": False, "low_memory": False}
    return pandas.read_csv(io.BytesIO(text), **options)


def _by_pandas(lines: Lines, dialect: Dialect, mark: str, missing: Sequence[str]) -> Floats:
    numeric = [k for k, kind in enumerate(dialect.kinds) if kind is not Kind.TEXT]
    spellings = ["nan", *(spelling.strip('"') for spelling in missing)]
    options = {
        "dtype": np.float64,
        "decimal": mark,
        "keep_default_na": False,
        "na_values": spellings,
    }
    if dialect.width >= _WIDE:
        values = _read_csv(_one_column(lines, dialect), dialect, names=[0], **options).to_numpy()
        return np.asarray(values.reshape(len(lines), dialect.width)[:, numeric])
    wanted = numeric if len(numeric) < dialect.width else None
    values = _read_csv(lines.joined(), dialect, usecols=wanted, **options).to_numpy()
    if values.shape != (len(lines), len(numeric)):
        raise ValueError("a line is too long, or a quote is left open")
    if dialect.separator == SPACE and np.isnan(values[:, -1]).any():  # which may be a short row
        return _by_numpy(lines, dialect, mark, missing)[0]
    return np.asarray(values)


def _one_column(lines: Lines, dialect: Dialect) -> bytes:
    """Put each cell on a line of its own, with zeros in place of labels."""
    text = (lines.joined() + b"\n").replace(dialect.separator.encode(), b"\n")
    labels = [k for k, kind in enumerate(dialect.kinds) if kind is Kind.TEXT]
    if not labels:
        return text
    codes = np.frombuffer(text, np.uint8).copy()
    ends = np.append(-1, np.flatnonzero(codes == ord("\n")))
    for cell in np.add.outer(dialect.width * np.arange(len(lines)), labels).flat:
        codes[ends[cell] + 1 : ends[cell + 1]] = ord("0")
    return codes.tobytes()
