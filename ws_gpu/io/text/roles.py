"""What each column is for, in a table whose spectra run down it."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import uncertainty
from ..evidence import even_step, is_calibration, is_count, is_ordered, is_regular
from ..model import Caution
from ..names import is_spectral_name, is_spectral_unit, is_time_name, numbered, split_label, words
from ..options import Options, UnreadableError, listing
from .cells import Kind
from .namesakes import Verdict, judge_error, judge_label
from .stacking import is_long_form
from .strays import is_straight, side_notes
from .table import Table

_ROW_NUMBERS = ("", "index", "unnamed 0", "no", "pixel", "pixels", "px", "point", "row")
_LABEL = re.compile(r"(\w+ )?id|name|label|(flag|mask|dq|quality)s?")
_STEP = re.compile(r"(time )?(step|interval|increment|delta|dt|dx|δ)\b")
# These name a quantity that is logged over time as often as they name an axis.
_ALSO_LOGGED = re.compile(
    r"\b(energy|freq\w*|ppm|(?<!raman )shifts?|channels?|theta|θ|wave|peak)\b"
)
_RECIPROCALS = (1e7, 1e4, 1239.842, 12398.42)  # nm and µm with 1/cm; nm and Å with eV
_COMPARED = 200  # rows
_SHORTEST_ORDERED = 10  # rows from which any ordered column suggests x


class Roles(NamedTuple):
    ys: list[int]
    xs: list[int | None]  # for each of `ys`
    errors: list[int | None]  # likewise
    keys: list[int]  # they tell stacked series apart
    is_map: bool
    is_paired: bool  # x, y, x, y, …
    doubts: list[Caution]


def find_roles(table: Table, options: Options) -> Roles:
    ys = [table.find(name, "--y-column") for name in options.y_columns]
    weight, group, x = (
        None if name is None else table.find(name, option)
        for name, option in (
            (options.weights_column, "--weights-column"),
            (options.group_column, "--group-column"),
            (options.x_column, "--x-column"),
        )
    )
    taken = {k for k in (*ys, weight, group) if k is not None}
    indices = our_indices(table) if group is None else []
    x = len(indices) if x is None and indices and table.width > len(indices) + 1 else x
    axes = _paired(table) if x is None and group is None else []
    if not axes:
        x = _x_column(table, taken, group is None) if x is None else x
        axes = [] if x is None else [x]
    is_map = group is None and len(axes) == 1 and is_long_form(table, axes[0])
    keys = list(range(axes[0])) if is_map else indices if group is None else [group]
    free = [
        k
        for k, kind in enumerate(table.kinds)
        if kind is Kind.NUMBER and k not in (*axes, *keys, weight, *(table.labels or ()))
    ]
    doubts: list[Caution] = []
    if notes := [k for k in side_notes(table, free, axes) if k not in ys]:
        free = [k for k in free if k not in notes]
        where = listing(table.name(k) or f"column {k}" for k in notes)
        doubt = f"the few numbers in {where} are taken for notes; --y-column reads them as series"
        doubts += [] if ys else [Caution(doubt)]
    labels = _labels(table, [k for k in free if k not in ys], [] if ys else doubts)
    errors = _errors(
        table, [k for k in free if k not in labels], ys, doubts if weight is None else []
    )
    if not ys:
        ys = [k for k in free if k not in errors.values() and not _is_empty(table, k)]
        ys = [k for k in ys if k not in labels and not _only_describes(table, k, x)] or ys
        lines = [k for k in ys if x is not None and is_straight(table, k, x)]
        if 0 < len(lines) < len(ys):
            ys = [k for k in ys if k not in lines]
            doubts.append(
                Caution(
                    f"column(s) {listing(map(str, lines))} are straight lines, so not smoothed; "
                    "pass --x-column if one is x, or list them in --y-column"
                )
            )
    if not ys or any(table.kinds[k] is not Kind.NUMBER for k in ys):
        is_signed = any(cell.endswith("%") for cell in table.row(0))
        hint = ", and remove the per cent sign (%) from the values" * is_signed
        raise UnreadableError(f"found no column of numbers to smooth; check --y-column{hint}")
    if not options.names_columns and x is not None and _is_clock(table, x):
        doubts += _rivals_of_clock(table, ys)
    # A series' x is the nearest before it, or after it where the pairs are y, x.
    way = -1 if len(axes) > 1 and axes[-1] > max(free, default=0) else 1
    xs = [min(axes, key=lambda a: (way * (k - a)) % table.width, default=None) for k in ys]
    return Roles(
        ys,
        xs,
        [errors.get(k) if weight is None else weight for k in ys],
        keys,
        is_map,
        len(axes) > 1,
        doubts,
    )


def our_indices(table: Table) -> list[int]:
    """Return the columns by which an output of ours numbers another format's series."""
    return list(takewhile(lambda k: re.fullmatch(r"index_\d+", table.name(k)), range(table.width)))


def x_columns(table: Table, leaving: Collection[int] = ()) -> list[int]:
    """Return the columns that are named like an axis, and ordered."""
    return [
        k
        for k, kind in enumerate(table.kinds)
        if kind is not Kind.TEXT
        and k not in leaving
        and _is_axis_name(table.name(k))
        and (kind is Kind.DATE or is_ordered(table.values(k), 0.9))
    ]


def _is_axis_name(name: str) -> bool:
    is_numbered_channel = re.search(r"channel \d", words(name))
    is_named = is_spectral_name(name) or is_time_name(name) or re.match(r"x\b", name.lower())
    return bool(is_named and not is_numbered_channel)


def _paired(table: Table) -> list[int]:
    """Return the x columns of a table that repeats x, y or x, y, error side by side."""
    # pandas tells repeated names apart by a number.
    stems = [re.sub(r"[\W_]*\d+$", "", table.name(k)) for k in range(table.width)]
    if any(stems.count(stem) > 1 and _is_axis_name(stem) for stem in set(stems[:4])):
        named = x_columns(table)
        axes = [k for k in named if stems[k] == stems[named[0]]]
        if len(axes) > 1 and min(np.diff(axes)) > 1:
            return axes
    numeric = table.kinds.count(Kind.NUMBER)
    if table.height < _SHORTEST_ORDERED or set(table.kinds[:numeric]) != {Kind.NUMBER}:
        return []
    if numbered([table.name(k) for k in range(table.width)]):
        return []  # the columns are named as one family
    for period in (p for p in (2, 3) if numeric % p == 0 and numeric > p):
        spaced = range(0, numeric, period)
        if all(is_regular(table.values(k)) > is_regular(table.values(k + 1)) for k in spaced):
            return list(spaced)
    return []


def _x_column(table: Table, taken: Collection[int], may_be_map: bool) -> int | None:
    free = [k for k, kind in enumerate(table.kinds) if kind is not Kind.TEXT and k not in taken]
    if table.width == 1 or not free:
        return None
    if _is_timed_scan(table, free, taken):
        taken = {*taken, *(k for k in free if _is_clock(table, k))}
        free = [k for k in free if k not in taken]
    if dated := [k for k in free if table.kinds[k] is Kind.DATE]:
        return dated[0]
    if may_be_map and is_long_form(table, table.width - 2):
        return table.width - 2
    for column in free[:4] if len(free) > 2 else ():  # a spectral x that starts again and again
        if (
            is_spectral_name(table.name(column))
            and _is_axis_name(table.name(column))
            and _cycles(table.values(column))
        ):
            return column
    if len(free) > 2 and _names_groups(table, *free[:2]):
        return free[1]
    first, named = free[0], x_columns(table, taken)
    # Of several scales for one axis, a Raman shift is the one that people use.
    if shifts := [
        k for k in named if "shift" in table.name(k).lower() and k < named[0] + len(named)
    ]:
        return shifts[0]
    has_more = len(free) + len(taken) > 2 and len(free) > 1
    is_numbered = table.headers and has_more and _counts_rows(table, first)
    if is_numbered and (named or is_ordered(table.values(free[1]), 0.9)):
        return next((k for k in named if k != first), free[1])
    if len(free) > 1 and is_count(table.values(first)) and may_be_scale(table, free[1]):
        return free[1]
    spectral = [k for k in named if is_spectral_name(table.name(k))]
    if first in named or _is_axis_name(table.name(first)):
        return spectral[0] if spectral and is_count(table.values(first)) and has_more else first
    if spectral and (has_more or not is_count(table.values(first)) or _counts_rows(table, first)):
        return spectral[0]
    if (not taken or first < max(taken) or len(free) > 1) and is_ordered(table.values(first), 0.9):
        return first
    is_tall = table.height > _SHORTEST_ORDERED
    ordered = named or [k for k in free if is_tall and is_ordered(table.values(k))]
    return ordered[0] if len(ordered) == 1 else None


def _is_clock(table: Table, column: int) -> bool:
    if table.kinds[column] is Kind.DATE:
        return True
    name = table.name(column)
    is_named = is_time_name(name) and not is_spectral_name(name)
    return is_named and is_ordered(table.values(column), 0.9)


def _is_timed_scan(table: Table, free: list[int], taken: Collection[int]) -> bool:
    """Tell whether a clock only says when each point of a spectral axis was measured."""
    rest = [k for k in free if not _is_clock(table, k)]
    has_series = len(rest) + len(taken) > 1
    return has_series and len(rest) < len(free) and any(_is_scanned(table, k) for k in rest)


def _is_scanned(table: Table, column: int) -> bool:
    name = table.name(column)
    if not (is_spectral_name(name) and _is_axis_name(name)):
        return False
    values = table.values(column)
    known = values[np.isfinite(values)]
    if 2 * known.size <= values.size or known.size < 3:
        return False
    if _ALSO_LOGGED.search(words(name)) and not is_spectral_unit(split_label(name)[1]):
        return known.size >= _SHORTEST_ORDERED and bool(even_step(known, 0.01))
    return is_regular(known) or is_calibration(known)


def _rivals_of_clock(table: Table, ys: list[int]) -> Iterator[Caution]:
    for column in ys if len(ys) > 1 else ():
        name = table.name(column)
        is_named = is_spectral_name(name) and not _ALSO_LOGGED.search(words(name))
        if is_named and is_ordered(table.values(column), 0.8):
            yield Caution(f"{name!r} is smoothed over time; if it is x, pass --x-column {column}")


def may_be_scale(table: Table, column: int) -> bool:
    """Tell whether a column without a name is spaced like an x, unlike the series after it."""
    if not _is_unnamed(table, column) or table.kinds[column : column + 2] != [Kind.NUMBER] * 2:
        return False
    return is_calibration(table.values(column)) and not is_calibration(table.values(column + 1))


def _is_unnamed(table: Table, column: int) -> bool:
    return table.name(column) in ("", f"column {column}")  # the latter as we write it


def _cycles(values: NDArray[Any]) -> bool:
    period = int((values[1:] == values[0]).argmax()) + 1 if values.size > 1 else 1
    return (
        period > 3
        and is_ordered(values[:period])
        and bool((values[period:] == values[:-period]).all())
    )


def _names_groups(table: Table, column: int, following: int) -> bool:
    """Tell whether a column numbers stacked series, whose x is in the following column."""
    values = table.values(column)
    repeats = 3 * np.count_nonzero(values[1:] != values[:-1]) < table.height
    is_followed = _is_axis_name(table.name(following)) or is_ordered(table.values(following), 0.8)
    return bool(repeats) and is_followed and not _is_axis_name(table.name(column))


def _counts_rows(table: Table, column: int) -> bool:
    is_named = words(table.name(column)) in _ROW_NUMBERS
    return is_named and table.height > 1 and bool((np.diff(table.values(column)) == 1).all())


def _is_empty(table: Table, column: int) -> bool:
    return not table.name(column) and bool(np.isnan(table.values(column)).all())


def _only_describes(table: Table, column: int, x: int | None) -> bool:
    """Tell a row's number, another scale for x, or the step in x from a series."""
    name = table.name(column)
    if _STEP.match(words(name)) and _is_steady(table.values(column)):
        return True
    if x is not None and _rescales(table, column, x):
        return True
    if x == column + 1 and _is_unnamed(table, column) and is_count(table.values(column)):
        return True
    if x is None or not table.headers:
        return False
    if _counts_rows(table, column):
        return True
    if words(split_label(name)[0]).endswith("time") and is_spectral_name(table.name(x)):
        steps = np.diff(table.values(column))  # a clock may tick more slowly than the scan steps
        if (steps >= 0).all() and steps.any():
            return True
    if _is_axis_name(name) and (is_time_name(name) or not is_time_name(table.name(x))):
        values = table.values(column)
        return is_ordered(values[np.isfinite(values)])
    if not _STEP.match(words(name)) or table.kinds[x] is not Kind.NUMBER:
        return False
    with np.errstate(all="ignore"):
        return _is_steady(table.values(column)[1:] / np.diff(table.values(x)))


def _rescales(table: Table, column: int, x: int) -> bool:
    """Tell x in another unit or from another origin, as a binding energy is of a kinetic one."""
    if table.kinds[x] is not Kind.NUMBER or table.height < _SHORTEST_ORDERED:
        return False
    step = table.height // _COMPARED + 1
    other = table.values(column)[::step]
    if (other[1:] > other[:-1]).any() == (other[1:] < other[:-1]).any():
        return False
    own = table.values(x)[::step]
    known = np.isfinite(own) & np.isfinite(other)
    if known.sum() < _SHORTEST_ORDERED:
        return False
    with np.errstate(all="ignore"):
        scales = [own[known], *(constant / own[known] for constant in _RECIPROCALS)]
        return any(
            np.ptp(other[known] + way * s) < 2e-3 * np.ptp(s) for s in scales for way in (1, -1)
        )


def _is_steady(values: NDArray[Any]) -> bool:
    values = values[np.isfinite(values)]
    return bool(values.size and np.mean(np.isclose(values, np.median(values), rtol=0.05)) > 0.8)


def _labels(table: Table, free: list[int], doubts: list[Caution]) -> list[int]:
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


def _errors(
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
        if roots.size >= _SHORTEST_ORDERED and misfit[k] <= 0.05 * np.ptp(roots):
            yield columns[k], columns[k + 1]
