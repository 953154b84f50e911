"""Find the `Scale` that a sample needs, if any, on the host.

The usual noise has a size for each series and a level for each channel. That fails where a band is
bright in some series alone, and its shot noise with it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.array_types import Floats
from .noise import innovations
from .scale import Scale
from .screening import TRUSTED, Marks, Rows, bridged

_SERIES, _FEWEST, _POINTS = 384, 48, 1 << 16
_POWERS = (0.5, 0.05, -8.0)  # shot noise; a share of the value; the noise of an absorbance
_GROWTHS = (2, 3.5, 6, 10, 20, 40, 100)  # of the noise, from the low end of the range to the high
_LOW, _HIGH = 0.002, 0.9995  # quantiles that make the range
_WILD = 8.0  # a point's error over the usual one, beyond which it counts no more
_LEAST_GAIN = 0.002  # in the log-likelihood of a point
_WITHOUT_LEVELS = 0.25
_JAGGED = 2.0  # a line of one channel gives 3, and one 2.4 channels wide at half height 1.2
_JUMP, _JUMPING = 0.7, 0.02  # in the logarithm of the level; and a share of the channels
_BINS, _IN_A_BIN = 24, 200


def scale_for(rows: Rows) -> Scale | None:
    some = slice(None, None, -(-len(rows.y) // _SERIES))
    y, trust = rows.y[some, rows.modelled], rows.trust[some, rows.modelled]
    if len(y) < _FEWEST:
        return None
    y, every = bridged(y, trust), slice(None, None, -(-y.size // _POINTS))
    errors = innovations(y - y.mean(axis=0))
    if _has_lone_lines(y, errors, rows.one_count):
        return None
    errors = errors[:, every]
    y, seen = y[:, every], trust[:, every] >= TRUSTED
    expected, errors = y - errors, np.abs(errors)
    low, high = float(np.quantile(y, _LOW)), float(np.quantile(expected, _HIGH))
    if not high > low:
        return None
    # A scale may not bend within the noise, or within one count.
    least = max(float(errors[expected <= np.median(expected)].mean()), rows.one_count)
    scales = [
        Scale(low, high, knee, power)
        for power in _POWERS[: 1 if rows.one_count else None]  # lone counts mislead the fit
        for growth in _GROWTHS
        if (knee := (high - low) / (growth ** (1 / (1 - power)) - 1)) > least
    ]
    noises = (each.noise_at(expected) for each in scales)
    found = np.array([_surprises(errors, noise, seen) for noise in noises]).reshape(-1, 2)
    if not (_surprises(errors, np.ones_like(y), seen)[1] - found[:, 1] > _LEAST_GAIN).any():
        return None
    # Sizes and levels make up for much of a wrong scale, so the fit without them counts a little.
    return scales[int(np.argmin(found @ [_WITHOUT_LEVELS, 1.0]))]


def _has_lone_lines(y: Floats, errors: Floats, count: float) -> bool:
    """Lines of one channel are as unpredictable as noise, and would pass for noise that grows."""
    steps, bends = (np.sum(np.diff(y.mean(axis=0), k) ** 2) for k in (1, 2))
    level = np.log(errors.std(axis=0) + count + 1e-300)
    return bool(bends > _JAGGED * steps or np.mean(np.abs(np.diff(level)) > _JUMP) > _JUMPING)


def _surprises(errors: Floats, noise: Floats, seen: Marks) -> tuple[float, float]:
    """Return minus Laplace's log-likelihood: with one factor, and with sizes and levels."""
    even, found = errors / noise, []
    for axes in ((None, None), (0, 1, 0, 1)):
        for axis in axes:
            usual = np.sum(even * seen, axis, keepdims=True) / (seen.sum(axis, keepdims=True) + 1)
            usual += 0.01 * usual.mean() + 1e-300
            even, noise = np.minimum(even / usual, _WILD), noise * usual
        found.append(float(np.mean((np.log(noise) + np.minimum(errors / noise, _WILD))[seen])))
    return found[0], found[1]


def calibrated(scale: Scale, y: Floats, scaled: Floats) -> Scale:
    """Measure the biases on observed values and their denoised ones, so that totals are kept."""
    back = np.asarray(scale.back(scaled))
    order = np.argsort(back)
    # Bright points are few, so they get narrower shares.
    ends = y.size - np.geomspace(y.size, min(_IN_A_BIN, y.size / 2), _BINS // 2)
    edges = np.unique(np.concatenate([np.linspace(0, y.size, _BINS // 2, False), ends]).astype(int))
    edges = edges[np.diff(edges, append=y.size) >= min(_IN_A_BIN, y.size / 4)]
    counts = np.diff(edges, append=y.size)
    values, biases = (np.add.reduceat(each[order], edges) / counts for each in (back, y - back))
    values, distinct = np.unique(values, return_index=True)
    return replace(scale, values=values, biases=biases[distinct]) if values.size > 1 else scale
