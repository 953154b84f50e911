"""The model of the noise, and a first guess at it that needs no components.

The noise has a size for each series, a level for each channel and one spectrum. Over a few
neighbouring channels, signal has few degrees of freedom. So what a regression on its neighbours
leaves of a channel, its innovation, is nearly all noise, however the level jumps.
"""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...base.array_types import Floats
from ..selectors.noise import RESOLVED

NEIGHBOURS = 5  # on each side, whose level a channel takes unless it clearly has its own
_QUIETEST = 0.5  # a series' noise over the typical one; a flat series must not dominate
_WINDOW = 24  # channels in a regression, of which the middle half are kept
_SERIES_PER_TERM, _AMPLE = 3, 1024
_SHARES = np.linspace(0.03, 0.97, 48)  # whose quantiles give a shape, which rays must not bend
_LOUD = 3.0  # a level over the least one nearby, from which a channel may be mostly line
_OVER_MISFIT = 5.0  # a line over the quiet channels, against how well those predict each other
_SINGLES = 0.1  # the share of sparse counts' events that are a single count, at least
_FAR_OUT, _TAIL_ROUNDS = 5.5, 16  # standard deviations, as in `rest`
_MISFIT = 2.0  # over the root of their number, what Gaussian values seldom reach


@dataclass(frozen=True, eq=False)
class Noise:
    size: Floats  # (series, 1), about 1
    level: Floats
    spectrum: Floats


def sizes(found: Floats) -> Floats:
    return np.maximum(found / (np.median(found) or found.mean() or 1.0), _QUIETEST)


def evened(y: Floats) -> tuple[Floats, Floats]:
    """Return the deviations from the mean over each series' size, and that size."""
    rough = np.abs(np.diff(y - np.median(y[:: -(-len(y) // 64)], axis=0), 3))
    size = sizes(rough.mean(axis=1, keepdims=True))
    return (y - np.average(y, axis=0, weights=size[:, 0] ** -2)) / size, size


def innovations(deviations: Floats) -> Floats:
    """With P the inverse of a window's covariance, they are the deviations times P / diag P."""
    count, n = deviations.shape
    width = max(1, min(_WINDOW, count // _SERIES_PER_TERM, n))
    hop, spread = max(1, width // 2), np.linalg.norm(deviations, axis=0) + 1e-300
    starts = np.clip(np.arange(0, n, hop) - (width - hop) // 2, 0, n - width)
    found, step = np.empty_like(deviations), max(1, (1 << 18) // (count * width))
    for first in range(0, starts.size, step):  # some windows at a time, to save memory
        columns = starts[first : first + step, None] + np.arange(width)
        windows = (deviations[:, columns] / spread[columns]).transpose(1, 2, 0)
        inverse = np.linalg.inv(windows @ windows.mT + RESOLVED**2 * np.eye(width))
        left = inverse @ windows / np.diagonal(inverse, axis1=1, axis2=2)[..., None]
        channels = np.arange(first * hop, min((first + step) * hop, n))
        found[:, channels] = left[channels // hop - first, channels - starts[channels // hop]].T
    found *= spread * np.sqrt(count / (count - width))
    return found


def first_guess(y: Floats, kept: NDArray[np.bool_], quantum: float) -> Noise:
    """The level is that of the `kept` series. `quantum` is that of `Common`."""
    deviations, size = evened(y)
    mean, deviations = np.average(y, axis=0, weights=size[:, 0] ** -2), deviations[kept]
    deviations = deviations[:: -(-len(deviations) // _AMPLE)]
    signed = innovations(deviations)
    left = np.abs(signed)
    # Counts have no median, and a line in a few series raises the mean.
    level = np.maximum(np.median(left, axis=0), 0.5 * left.mean(axis=0))
    level = np.maximum(level / 0.6745, RESOLVED * deviations.std(axis=0).max())
    # A line of one channel is as unpredictable as loud noise, and erasing it is the greater harm.
    # So a channel keeps its level only if it is Gaussian, and the mean has no line there.
    is_noise = _is_gaussian(signed) & ~_shows_in_mean(mean, level, deviations)
    around = _noise_around(level, is_noise)
    doubt = 3 * 1.2 / np.sqrt(len(left))  # three standard errors of a median's logarithm
    level = np.where(is_noise | (level < around), drawn_to(around, level, doubt), around)
    level = np.maximum(level, np.sqrt(quantum * left.mean(axis=0) / 2))  # that of lone counts
    return Noise(size, np.maximum(level, 1e-3 * np.median(level)), np.ones(y.shape[1]))


def one_count(y: Floats, most_events: float = 0.5) -> float:
    """Return the value of a count, if these are sparse counts: mostly none, and else often one."""
    events = y[y != 0]
    if not 0 < events.size < most_events * y.size or (least := float(events.min())) < 0:
        return 0.0
    return least if np.mean(events == least) > _SINGLES else 0.0


def skew_quantum(y: Floats) -> float:
    """Return the noise's third cumulant over its variance, which for Poisson's is one count.

    It also shows in counts that a gain and read noise have blurred. Lines keep to a few channels,
    so the median channel decides. Rays stand apart, so the tail is followed out from the middle.
    """
    left, quantum = innovations(y - y.mean(axis=0)), 0.0
    spread = np.abs(left).mean(axis=0) * np.sqrt(np.pi / 2)
    for _ in range(_TAIL_ROUNDS):
        inside = np.abs(left) <= _FAR_OUT * spread + quantum * _FAR_OUT**2 / 6
        kept = (left - np.sum(left * inside, axis=0) / inside.sum(axis=0)) * inside
        squares = kept * kept
        ratios = np.einsum("ij,ij->j", squares, kept) / (squares.sum(axis=0) + 1e-300)
        low, middle, high = np.quantile(ratios, (0.25, 0.5, 0.75))
        before, quantum = quantum, float(middle)
        if quantum <= 1.02 * before:
            break
    # The quartiles' distance over this root is about the standard error of a median.
    return max(quantum - 4 * float(high - low) / ratios.size**0.5, 0.0)


def with_shot_noise(noise: Noise, y: Floats, count: float, most: Floats) -> Noise:
    """No channel of counts is quieter than Poisson's law, which few of them cannot show.

    A count falls in one channel or two, so what is slower than that is signal. `most` is each
    channel's highest level.
    """
    noise = Noise(noise.size, np.minimum(noise.level, most), noise.spectrum)
    if not count:
        return noise
    variance = count * (noise.size[:, 0] ** -2 @ y) / len(y)
    spectrum = np.minimum(noise.spectrum, np.quantile(noise.spectrum, 0.6))
    return Noise(noise.size, np.maximum(noise.level, np.sqrt(variance)), spectrum / spectrum.mean())


def _is_gaussian(values: Floats) -> NDArray[np.bool_]:
    """Mark the columns whose quantiles lie on a line against the normal ones."""
    normal = np.array([NormalDist().inv_cdf(share) for share in _SHARES])
    found = np.quantile(values, _SHARES, axis=0)
    found -= found.mean(axis=0)
    slope = normal @ found / (normal @ normal)
    misfit = (found - normal[:, None] * slope).std(axis=0)
    return np.asarray(misfit * np.sqrt(len(values)) <= _MISFIT * slope)


def _shows_in_mean(mean: Floats, level: Floats, deviations: Floats) -> NDArray[np.bool_]:
    """Where lines crowd, their median is a line too, so the quiet channels give a second base."""
    quiet = np.flatnonzero(level <= _LOUD * _windows(level, 2 * NEIGHBOURS).min(axis=1))
    height = mean - np.interp(np.arange(mean.size), quiet, mean[quiet])
    over_quiet = height > level * max(0.5, 3 / np.sqrt(len(deviations)))
    if quiet.size > 2:  # in a spectrum that is rough itself, they are no base
        a, b, c = (mean[quiet[k : quiet.size - 2 + k]] for k in range(3))
        share = np.diff(quiet)[:-1] / (quiet[2:] - quiet[:-2])
        misfit = _running_median(np.abs(a + share * (c - a) - b), 1)
        over_quiet &= height > _OVER_MISFIT * np.interp(np.arange(mean.size), quiet[1:-1], misfit)
    # What its neighbours mostly predict is part of a wider line, whose counts make it louder.
    over_quiet &= _LOUD * level > deviations.std(axis=0)
    return np.asarray(over_quiet | (np.abs(mean - _running_median(mean, 2)) > level))


def _noise_around(level: Floats, is_noise: NDArray[np.bool_]) -> Floats:
    """Return the median level of the noise nearby, or the least level if all may be lines."""
    levels, marks = _windows(level, NEIGHBOURS), _windows(is_noise.astype(float), NEIGHBOURS) > 0
    ranked = np.sort(np.where(marks, levels, np.inf), axis=1)
    middle = ranked[np.arange(level.size), (marks.sum(axis=1) - 1) // 2]
    found = np.where(marks.any(axis=1), middle, _windows(level, 2 * NEIGHBOURS).min(axis=1))
    return np.asarray(np.minimum(found, _running_median(level)))


def drawn_to(around: Floats, values: Floats, doubt: Floats | float) -> Floats:
    """Move positive values towards those around them, by up to `doubt` in the logarithm."""
    return np.asarray(values * np.exp(-np.clip(np.log(values / around), -doubt, doubt)))


def _running_median(values: Floats, span: int = NEIGHBOURS) -> Floats:
    return np.asarray(np.median(_windows(values, span), axis=1))


def _windows(values: Floats, span: int) -> Floats:
    return sliding_window_view(np.pad(values, span, "reflect"), 2 * span + 1)


def cosines(values: Floats) -> Floats:
    from scipy.fft import dct  # SciPy would double the time that importing ws_gpu takes

    return np.asarray(dct(values, norm="ortho")) if values.size else values


def channels(coefficients: Floats) -> Floats:
    from scipy.fft import idct

    return np.asarray(idct(coefficients, norm="ortho")) if coefficients.size else coefficients
