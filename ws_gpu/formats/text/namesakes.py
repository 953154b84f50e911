"""Samples that are named like an uncertainty or a label, such as `Std`, `ID` or `Mask`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from ...base.array_types import Floats
from .. import uncertainty
from ..evidence import NOISELIKE, is_ordered, roughness
from ..names import words
from .table import Table

_ALSO_A_SAMPLE = re.compile(r"\b(std|sd|s d|su|esd|sigma|unc|var|stat)\b(?! (dev|err))")
_FEWEST, _MOST = 16, 1 << 14  # rows that are compared
_NEIGHBOURS = 8  # series that are compared
_FLAG_VALUES = 12  # distinct ones
_FAR = 10.0  # times the noise, which an uncertainty seldom exceeds
_ALIKE = 0.9  # a correlation
_LARGEST = 1e100  # beyond which products overflow


class Verdict(Enum):
    AS_NAMED = auto()
    DOUBTFUL = auto()
    SAMPLE = auto()


def judge_label(table: Table, column: int, series: Sequence[int]) -> Verdict:
    """Flags take a few values, and identifiers are whole numbers that rise or form no curve."""
    (values,) = _known(table, column)
    is_whole = not (values % 1).any()
    if np.unique(values).size <= _FLAG_VALUES or (is_whole and is_ordered(values, 0.99)):
        return Verdict.AS_NAMED
    if has_twin(table, column, series, 3.0):
        return Verdict.SAMPLE
    return Verdict.AS_NAMED if is_whole and not _is_curve(values) else Verdict.DOUBTFUL


def judge_error(table: Table, column: int, owner: int, series: Sequence[int]) -> Verdict:
    """An uncertainty is near its values' noise, or else small and unlike a measurement."""
    name, (errors, values) = table.name(column), _known(table, column, owner)
    is_statistic = set(words(table.name(owner)).split()) & set(uncertainty.AVERAGES)
    if is_statistic or errors.size < _FEWEST or not _ALSO_A_SAMPLE.search(words(name)):
        return Verdict.AS_NAMED
    sigma = np.sqrt(errors) if uncertainty.power_of(name) == uncertainty.VARIANCE else errors
    noise = _noise(values)
    # A sample would have noise of its own.
    if sigma.mean() <= _FAR * noise or _FAR * _noise(errors) < noise:
        return Verdict.AS_NAMED
    is_large = _is_curve(errors) and 2 * sigma.mean() > np.abs(values).mean()
    if is_large and has_twin(table, column, series, _FAR):
        return Verdict.SAMPLE
    is_as_noisy = noise / 2 < _noise(errors) < 2 * noise
    return Verdict.DOUBTFUL if is_large or is_as_noisy else Verdict.AS_NAMED


def _known(table: Table, *columns: int) -> Floats:
    """Return the columns as rows, where all have values."""
    step = table.height // _MOST + 1
    values = np.array([table.values(k)[::step] for k in columns], float)
    return values[:, (np.abs(values) < _LARGEST).all(axis=0)]


def _noise(values: Floats) -> float:
    return float(np.abs(np.diff(values, 2)).mean() / 2)  # about σ, if it is white


def _is_curve(values: Floats) -> bool:
    return values.size >= _FEWEST and roughness(values, 0) < NOISELIKE


def has_twin(table: Table, column: int, series: Sequence[int], times: float) -> bool:
    """Tell whether a series nearby has the column's shape, and its size within this factor."""
    for other in sorted(series, key=lambda k: abs(k - column))[:_NEIGHBOURS]:
        a, b = _known(table, column, other)
        if a.size < _FEWEST or not a.std() / times < b.std() < a.std() * times:
            continue
        if np.corrcoef(a, b)[0, 1] > _ALIKE:
            return True
    return False
