"""Pick from a sample the series and the channels that can be learnt from.

Principal components tell signal from noise only if each value brings noise of its own. After zero
filling or regridding, neighbouring channels do not; after resampling a map, neighbouring series.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import Floats, Indices
from .common import trust_of, unfollowed
from .following import follows_bands, variance_slope
from .noise import evened, innovations, one_count, skew_quantum
from .rest import OVER_REST, TOWER

Marks: TypeAlias = NDArray[np.bool_]

FEWEST = 16  # series and channels, from which principal components tell signal from noise
TRUSTED = 0.1  # a point with less trust is as good as missing
_WILD = 1e4  # a series' reach over the median one, past which it would drown the rest in rounding
# By how much a channel's innovation grows when its neighbours are twice as far away. It does by 2
# for AR(1) at 0.8, and by up to 15 for a mean of three points.
_OVERSAMPLED, _SAMPLED = 30.0, 3.0
_STRIDES = (1, 2, 3, 4, 6, 8, 12, 16)
_PROBES, _PROBED = 64, 512  # the series and the channels that a first look takes
_COUNTED_SERIES = 1024
_DENSE, _AGREED = 0.8, 0.25  # the most values that are not 0; the skew's error, in counts
_SHARED = 0.25  # a correlation between signs; halfway between two old pixels it is 0.5
_ALIKE = 0.8  # the share of a series' events that another one has too
_MOSTLY_EMPTY = 0.8  # a share of the series
_NOISELESS, _COUNTED = 1e-4, 2.0


class Rows(NamedTuple):
    """The sample's live series."""

    y: Floats  # 0 where missing
    trust: Floats
    usual_weight: Floats
    modelled: Marks  # the channels from which the components are found
    stride: int = 1  # from one of those to the next
    one_count: float = 0.0  # its value, if these are sparse counts
    are_lines: bool = False  # of whole counts, as in mass spectra
    quantum: float = 0.0  # see `Common`
    variance_slope: float = 0.0  # likewise
    dense_count: float = 0.0  # its value, if these are counts of which fewer are 0


def live_rows(y: Floats, weights: Floats) -> Rows:
    """Drop dead, wild and mostly missing series. Model the channels that vary, and most have."""
    present = np.isfinite(y) & (weights > 0)

    def reach(axis: int) -> Floats:
        highest = np.max(y, axis, where=present, initial=-np.inf)
        return np.asarray(highest - np.min(y, axis, where=present, initial=np.inf))

    reaches = reach(1)
    counts = present.sum(axis=1) * (reaches > 0)
    live = counts > 0
    if live.any():
        live &= (counts >= 0.5 * np.median(counts[live])) & (
            reaches <= _WILD * np.median(reaches[live])
        )
    y, weights, present = y[live], np.where(present, weights, 0.0)[live], present[live]
    counts = present.sum(axis=0)
    modelled = (reach(0) > 0) & (counts >= 0.5 * counts.max())
    usual = observed_median(weights, present)
    usual[counts == 0] = np.median(usual[counts > 0]) if counts.any() else 1.0
    y[~present], slope = 0.0, 0.0
    if len(y) >= FEWEST and np.any(present & (weights != usual)):
        deviations = y - observed_median(y, present)
        slope = variance_slope(deviations, weights, usual)
        slope = slope or (math.inf if follows_bands(deviations, weights, usual) else 0.0)
        if slope:
            weights = np.asarray(unfollowed(weights, deviations, usual, slope))
    trust = np.asarray(trust_of(weights, usual, modelled.astype(float)))
    return Rows(y, trust, usual, modelled, variance_slope=slope)


def observed_median(values: Floats, present: Marks) -> Floats:
    if not len(values):
        return np.ones(values.shape[1])
    ranked = np.where(present, values, np.inf)
    ranked.sort(axis=0)
    return np.asarray(ranked[(present.sum(axis=0) - 1) // 2, np.arange(values.shape[1])])


def bridged(y: Floats, trust: Floats) -> Floats:
    """Fill gaps with the median spectrum, plus a line between the deviations on either side."""
    present, complete, points = trust >= TRUSTED, y.copy(), np.arange(y.shape[1])
    if present.all():
        return complete
    middle = observed_median(y, trust > 0)
    for row in np.flatnonzero(~present.all(axis=1)):
        seen = present[row]
        own = np.interp(points, points[seen], (y[row] - middle)[seen]) if seen.any() else 0.0
        complete[row] = middle + own
    return complete


def counted(rows: Rows) -> Rows:
    """Say whether the values are counts, and of what kind."""
    some = slice(None, None, -(-len(rows.y) // _COUNTED_SERIES))
    y, present = rows.y[:256, rows.modelled], rows.trust[:256, rows.modelled] > 0
    count, are_lines = one_count(rows.y[some, rows.modelled]), _are_lines_of_counts(y)
    # Between the lines of a mass spectrum, a step of 0 says nothing of the size of a count.
    quantum = _quantum(y, present, 1.0 if are_lines else count)
    return rows._replace(one_count=count, are_lines=are_lines, quantum=quantum)


def with_long_tail(rows: Rows) -> Rows:
    """Raise the quantum to what the noise's skew shows, unless single counts can be seen."""
    if rows.one_count:
        return rows
    some, channels = (
        slice(None, None, -(-len(rows.y) // _COUNTED_SERIES)),
        np.flatnonzero(rows.modelled),
    )
    channels = channels[max(0, (channels.size - _PROBED) // 2) :][:_PROBED]
    y = bridged(rows.y[some, channels], rows.trust[some, channels])
    # Dense counts cannot be told from rounded values by their zeros, unless the skew agrees.
    quantum, count = skew_quantum(y), one_count(y, _DENSE) * (not rows.are_lines)
    count *= abs(quantum - count) < _AGREED * count
    return rows._replace(quantum=max(rows.quantum, quantum), dense_count=count)


def _quantum(y: Floats, present: Marks, unit: float) -> float:
    """Return the unit, or else the usual step, times the share of steps that are exactly 0."""
    steps = np.abs(np.diff(y))[present[:, 1:] & present[:, :-1]]
    if not steps.any():
        return 0.0
    return float((unit or np.median(steps[steps > 0])) * np.mean(steps == 0))


def _are_lines_of_counts(y: Floats) -> bool:
    """Tell whether these are whole numbers whose zeros and other values keep to their series.

    Lone events fall anywhere, so two series seldom have theirs at the same channels.
    """
    marks = (y != 0).astype(np.float32)
    if len(y) < 2 or not marks.any() or not np.array_equal(y, np.round(y)):
        return False
    shared = marks @ marks.T - np.diag(marks.sum(axis=1))
    return bool(shared.max(axis=1).sum() > _ALIKE * marks.sum() and marks.mean() < _ALIKE)


def loudest_levels(y: Floats, are_lines: bool) -> Floats:
    """In a mass spectrum, a channel that is nearly always empty has only its counts' noise."""
    is_rare = are_lines and np.mean(y == 0, axis=0) > _MOSTLY_EMPTY
    return np.where(is_rare, np.sqrt(np.abs(y.mean(axis=0))), np.inf)


def lone_towers(rows: Rows) -> Marks:
    """Mark single points that dwarf both their neighbours and their series' usual deviation.

    Two in one channel would make a component, which would spread them over their series.
    """
    present = rows.trust > 0
    size = np.abs(rows.y - observed_median(rows.y, present))
    size[~present] = 0.0
    usual = np.maximum(observed_median(size.T, present.T), rows.quantum)
    found: Marks = size > TOWER * usual[:, None]
    found[:, 1:] &= size[:, 1:] > OVER_REST * size[:, :-1]
    found[:, :-1] &= size[:, :-1] > OVER_REST * size[:, 1:]
    return found


def independent(rows: Rows) -> Rows:
    """Thin the modelled channels and the series, until their noise is their own."""
    if rows.one_count or rows.are_lines:  # their zeros only look shared
        return rows
    channels = np.flatnonzero(rows.modelled)

    def probed(stride: int) -> Indices:
        columns = channels[::stride]
        return columns[max(0, (columns.size - _PROBED) // 2) :][:_PROBED]

    def middle(series: slice, stride: int) -> Floats:
        y, trust = (values[series, probed(stride)] for values in (rows.y, rows.trust))
        return evened(bridged(y, trust))[0]

    def innovation(stride: int) -> float:
        some = slice(None, None, -(-len(rows.y) // (4 * _PROBES)))
        return float(np.median(np.mean(innovations(middle(some, stride)) ** 2, axis=0)))

    stride = _stride(cache(innovation), channels.size)
    modelled = np.zeros_like(rows.modelled)
    modelled[channels[::stride]] = True
    rows = rows._replace(modelled=modelled, stride=stride)
    deviations = middle(slice(None), stride)
    noise = innovations(deviations)
    # Series without noise are all alike in it, and so are those of a few counts.
    if not noise.std() > max(_NOISELESS * deviations.std(), _COUNTED * rows.quantum):
        return rows
    own = _unshared(noise, rows.trust[:, probed(stride)] >= TRUSTED)
    return rows if own.all() else rows._replace(y=rows.y[own], trust=rows.trust[own])


def _stride(innovation: Callable[[int], float], length: int) -> int:
    """Return the step between channels from which on their innovations level off."""
    strides = [k for k in _STRIDES if length >= 2 * k * FEWEST]
    if len(strides) < 2:
        return 1
    # Many times oversampled, all the near neighbours give only rounding.
    least = _OVERSAMPLED * innovation(1)
    if max(innovation(2), innovation(strides[-1]) / _OVERSAMPLED) <= least:
        return 1
    levelled = (k for k in strides[1:] if least < innovation(k) > innovation(2 * k) / _SAMPLED)
    return next(levelled, 1)


def _unshared(noise: Floats, present: Marks) -> Marks:
    """Mark series that share no noise with one marked before; or all, if few share any."""
    # Signs, so that no loud channel makes two series alike. Nor may a gap that both have.
    centred = (np.sign(noise - observed_median(noise, present)) * present).astype(np.float32)
    count, own = len(noise), np.ones(len(noise), bool)
    n = float(np.median(present.sum(axis=1)))
    chance, probes = 3.3 * np.sqrt(n), centred[:: -(-count // _PROBES)]
    if np.median(np.sum(probes @ centred.T > _SHARED * n + chance, axis=1)) < 2:
        return own
    limit = max(chance, _SHARED / 2 * n)
    for row in range(count):
        if own[row]:
            own[row + 1 :] &= centred[row + 1 :] @ centred[row] <= limit
    return own if own.sum() >= FEWEST else np.ones_like(own)
