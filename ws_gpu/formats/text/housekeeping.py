"""Columns that record how a spectrum was measured: settings, counters and conditions."""

from __future__ import annotations

import re

import numpy as np

from ...base.array_types import Floats
from ..model import Caution
from ..names import is_spectral_name, is_time_name, numbered, split_label, words
from ..options import listing
from .namesakes import has_twin
from .table import Table
from .xcolumn import SHORTEST_ORDERED, cycle_of, is_unnamed

# Whole names, since `Scan 2` and `Temp 25` are samples.
_COUNTER = re.compile(
    r"((scan|frame|cycle|run|roi|row|col|column|strip|stripe|pixel|point|record|step|sweep|repeat"
    r"|sample|spectrum|sequence|seq|event) ?)?(index|idx|number|num|nr|no|id|counter)?"
)
_SETTING = re.compile(
    r"(\w+ )*(integration|integ|int|exposure|exp|dwell|count|counting|preset|acquisition|acq|live"
    r"|real|dead) ?time( [mµu]?s(ec)?)?|exposure|dwell|epoch|seconds|time|averages|accumulations"
    r"|slit( width)?"
)
_CONDITION = re.compile(
    r"([^\W\d]+ )?(temp|temperature|temperatur|humidity|pressure)( (deg ?)?[cfk])?|ring current"
)
_COMPARED = 1 << 12  # rows
_STEADY = 0.1  # of its level, within which a condition is held


def without_housekeeping(
    table: Table, ys: list[int], x: int | None, doubts: list[Caution]
) -> list[int]:
    """Return the columns that remain to be smoothed. The others are named in `doubts`."""
    if len(ys) < 2 or table.height < SHORTEST_ORDERED:
        return ys
    sample = table.matrix(ys)[:: table.height // _COMPARED + 1]
    is_flat = np.fmax.reduce(sample, axis=0) == np.fmin.reduce(sample, axis=0)
    flat = {k for k, found in zip(ys, is_flat, strict=True) if found and _is_constant(table, k)}
    aside = {k for k in ys if _is_housekeeping(table, k, x, ys, k in flat)}
    aside |= _held_in_each_run(table, ys, x) - flat
    if not set(ys) - aside - flat:
        return ys

    def named(columns: set[int]) -> str:
        return listing((table.name(k) or f"column {k}" for k in sorted(columns)), 6)

    if aside:
        doubts.append(
            Caution(
                f"not smoothed, as settings, counters or conditions: {named(aside)}; "
                "--y-column reads them as series"
            )
        )
    if kept := flat - aside:  # a blank or a dead channel keeps its place among the series
        doubts.append(
            Caution(f"constant, but read as series: {named(kept)}; --y-column picks the series")
        )
    unnamed = {k for k in set(ys) - aside - flat if x is not None and is_unnamed(table, k)}
    stepped = {k for k in unnamed if _is_stepped(table, k)}
    if stepped and stepped != set(ys) - aside - flat:
        doubts.append(
            Caution(
                f"held and then raised like a setting, but read as series: {named(stepped)}; "
                "--y-column picks the series"
            )
        )
    return [k for k in ys if k not in aside]


def _held_in_each_run(table: Table, ys: list[int], x: int | None) -> set[int]:
    """Find the positions or settings of stacked spectra, which change only as x starts again."""
    period = 0 if x is None else cycle_of(table.values(x))
    if period < SHORTEST_ORDERED or table.height % period:
        return set()
    runs = ((k, table.values(k).reshape(-1, period)) for k in ys)
    return {k for k, v in runs if (np.fmax.reduce(v, axis=1) == np.fmin.reduce(v, axis=1)).all()}


def _known(table: Table, column: int) -> Floats:
    values: Floats = table.values(column)
    return values[np.abs(values) < 1e300]


def _is_constant(table: Table, column: int) -> bool:
    values = _known(table, column)
    return values.size >= SHORTEST_ORDERED and bool((values == values[0]).all())


def _is_housekeeping(
    table: Table, column: int, x: int | None, ys: list[int], is_flat: bool
) -> bool:
    if is_unnamed(table, column):
        return _shows_by_values(table, column, x, is_flat)
    name = words(split_label(table.name(column))[0])
    if not name or not any(form.fullmatch(name) for form in (_COUNTER, _SETTING, _CONDITION)):
        return _counts(table, column)
    if is_flat or not (values := _known(table, column)).size:
        return is_flat
    if _COUNTER.fullmatch(name):
        steps = np.diff(values)
        return not (values % 1).any() and bool(np.isin(steps, (0, 1)).mean() > 0.9)
    others = [k for k in ys if k != column]
    if x is None or has_twin(table, column, others, 3.0):
        return False
    if _SETTING.fullmatch(name) or is_spectral_name(table.name(x)):
        return True
    # Over time, a temperature may be what is measured, unless it stands beside a set of samples.
    is_timed = is_time_name(table.name(x)) or table.values(x).dtype.kind == "M"
    if is_timed and not numbered([table.name(k) for k in others]):
        return False
    return bool(np.ptp(values) <= _STEADY * abs(values.mean()))


def _shows_by_values(table: Table, column: int, x: int | None, is_flat: bool) -> bool:
    if is_flat:
        return x is not None and bool(_known(table, column)[0])
    return x is not None and (_counts(table, column) or (column < x and _is_stepped(table, column)))


def _is_stepped(table: Table, column: int) -> bool:
    """Tell a setting such as a dwell time, which grows in steps along a scan."""
    values = table.values(column)
    if not 0 < values[0] == values[1]:
        return False
    return bool((values[1:] >= values[:-1]).all() and np.mean(values[1:] == values[:-1]) > 0.1)


def _counts(table: Table, column: int) -> bool:
    values = table.values(column)
    is_started = abs(values[0]) < 1e15 and values[0] % 1 == 0 and values[1] == values[0] + 1
    return bool(is_started and (values[1:] == values[:-1] + 1).all())
