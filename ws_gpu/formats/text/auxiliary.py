"""Columns that serve the series: their labels, uncertainties and other scales of x."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import uncertainty
from ..evidence import is_count, is_ordered
from ..model import Caution
from ..names import is_spectral_name, is_time_name, split_label, words
from .cells import Kind
from .namesakes import Verdict, judge_error, judge_label
from .table import Table
from .xcolumn import SHORTEST_ORDERED, counts_rows, is_axis_name, is_unnamed

_LABEL = re.compile(r"(\w+ )?id|name|label|(flag|mask|dq|quality)s?")
_STEP = re.compile(r"(time )?(step|interval|increment|delta|dt|dx|δ)\b")
_RECIPROCALS = (1e7, 1e4, 1239.842, 12398.42)  # nm and µm with 1/cm; nm and Å with eV
_COMPARED = 200  # rows


def _may_step(table: Table, column: int, x: int | None) -> bool:
    """A bare `Delta` is also a quantity, as in ellipsometry, so it must be of the steps' size."""
    is_bare = words(split_label(table.name(column))[0]) in ("delta", "δ")
    if not is_bare or x is None or table.kinds[x] is not Kind.NUMBER:
        return True
    own, steps = (
        np.abs(v[np.isfinite(v)]) for v in (table.values(column), np.diff(table.values(x)))
    )
    return bool(own.size and steps.size and np.isclose(np.median(own), np.median(steps), 0.5, 0))


def only_describes(table: Table, column: int, x: int | None) -> bool:
    """Tell a row's number, another scale for x, or the step in x from a series."""
    name = table.name(column)
    is_step = _STEP.match(words(name)) and _may_step(table, column, x)
    if is_step and _is_steady(table.values(column)):
        return True
    if x is not None and _rescales(table, column, x):
        return True
    if x == column + 1 and is_unnamed(table, column) and is_count(table.values(column)):
        return True
    if x is None or not table.headers:
        return False
    if counts_rows(table, column):
        return True
    if words(split_label(name)[0]).endswith("time") and is_spectral_name(table.name(x)):
        steps = np.diff(table.values(column))  # a clock may tick more slowly than the scan steps
        if (steps >= 0).all() and steps.any():
            return True
    if is_axis_name(name) and (is_time_name(name) or not is_time_name(table.name(x))):
        values = table.values(column)
        return is_ordered(values[np.isfinite(values)])
    if not is_step or table.kinds[x] is not Kind.NUMBER:
        return False
    with np.errstate(all="ignore"):
        return _is_steady(table.values(column)[1:] / np.diff(table.values(x)))


def _rescales(table: Table, column: int, x: int) -> bool:
    """Tell x in another unit or from another origin, as a binding energy is of a kinetic one."""
    if table.kinds[x] is not Kind.NUMBER or table.height < SHORTEST_ORDERED:
        return False
    step = table.height // _COMPARED + 1
    other = table.values(column)[::step]
    if (other[1:] > other[:-1]).any() == (other[1:] < other[:-1]).any():
        return False
    own = table.values(x)[::step]
    known = np.isfinite(own) & np.isfinite(other)
    if known.sum() < SHORTEST_ORDERED:
        return False
    with np.errstate(all="ignore"):
        scales = [own[known], *(constant / own[known] for constant in _RECIPROCALS)]
        return any(
            np.ptp(other[known] + way * s) < 2e-3 * np.ptp(s) for s in scales for way in (1, -1)
        )


def _is_steady(values: NDArray[Any]) -> bool:
    values = values[np.isfinite(values)]
    return bool(values.size and np.mean(np.isclose(values, np.median(values), rtol=0.05)) > 0.8)


def label_columns(table: Table, free: list[int], doubts: list[Caution]) -> list[int]:
    """Return the columns of identifiers and flags."""
    named = [k for k in free if _LABEL.fullmatch(words(table.name(k)))]
    series = [k for k in free if k not in named]
    verdicts = {k: judge_label(table, k, series) for k in named}
    doubts += [
        Caution(f"{table.name(k)!r} is taken for a label; if it is a sample, list it in --y-column")
        for k in named
        if series and verdicts[k] is Verdict.DOUBTFUL
    ]
    return [k for k in named if verdicts[k] is not Verdict.SAMPLE]


def error_columns(
    table: Table, free: list[int], chosen: list[int], doubts: list[Caution]
) -> dict[int, int]:
    """Return the column of uncertainties of each column that has one."""
    # A column called weight is as likely a measurement.
    found = [k for k in free if uncertainty.power_of(table.name(k)) and k not in chosen]
    found = [k for k in found if not re.search("weight", table.name(k), re.IGNORECASE)]
    values = [k for k in free if k not in found]
    pairs: dict[int, int] = {}
    for error in found:
        if (table.values(error) < 0).any():
            continue
        name = table.name(error)
        owners = [k for k in values if uncertainty.belongs_to(name, table.name(k))]
        is_bare = uncertainty.is_bare(re.sub(r"\.\d+$", "", name)) or name.lower() in ("dy", "yerr")
        owners = owners or (values if is_bare else [])
        before = [k for k in owners if k < error] or owners[:1]
        if not before or (owner := before[-1]) in pairs:
            continue
        verdict = judge_error(table, error, owner, values)
        if verdict is not Verdict.SAMPLE:
            pairs[owner] = error
        if verdict is not Verdict.AS_NAMED and (owner in chosen or not chosen):
            role = f"the uncertainty of {table.name(owner)!r}"
            remedy = f"pass --weights-column {error}"
            doubts.append(
                Caution(
                    f"{name!r} is taken for a sample; if it is {role}, {remedy}"
                    if verdict is Verdict.SAMPLE
                    else f"{name!r} is taken for {role}; if it is a sample, list it in --y-column"
                )
            )
    for counts, error in _roots(table, values):
        if error not in chosen:
            pairs.setdefault(counts, error)
    return pairs


def _roots(table: Table, columns: list[int]) -> Iterator[tuple[int, int]]:
    """Yield columns of counts, each with the next one, which holds their square roots."""
    if len(columns) < 2:
        return
    step = table.height // _COMPARED + 1
    sample = table.matrix(columns)[::step].copy()
    large = sample[:, :-1] > 4
    exact = np.sqrt(np.where(large, sample[:, :-1], 0))
    misfit = np.where(large, np.abs(sample[:, 1:] - exact), 0).max(axis=0)
    for k in np.flatnonzero(large.any(axis=0) & (misfit <= 0.051)):  # rounded to one decimal
        roots = np.unique(exact[large[:, k], k])
        if roots.size >= SHORTEST_ORDERED and misfit[k] <= 0.05 * np.ptp(roots):
            yield columns[k], columns[k + 1]
