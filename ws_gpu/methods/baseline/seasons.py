"""Under an upper baseline, seasons are background, however much each winter looks like a dip."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...backends.protocol import Stack
from ...backends.stages.peaks import RULE, Peaks
from ...base.abscissa import observed
from ...base.array_types import Array
from ...base.arrays import as_float64, at_least, beside, clamp, namespace, take_along
from ...base.entropy import power_spectrum

_FEWEST_WAVES = 4
# Seasons hold this share of all power in two neighbouring frequencies. Evenly spaced lines may too,
# but they have a stronger second harmonic, or less noise for their standard deviation.
_LEAST_SHARE, _MOST_HARMONIC, _LEAST_NOISE = 0.3, 0.3, 0.04
_STEADY = 0.45  # the weakest quarter's power over the strongest's; a band's lines fade out
# Where the dips are single points, as clouds are, they hold much of the power themselves.
_CLOUD_WIDTH, _LEAST_CLOUDED_SHARE = 0.45, 0.12
_CLOUD_SKEW = 0.3  # of the second differences; under many clouds, no width stands out
# These are shares of the period.
_WIDTH = 1 / 70  # of what is left to be a dip, such as a cloud
_MOST_REACH = 1 / 12  # λ^¼ for a baseline that follows the seasons


class Seasoned(NamedTuple):
    peaks: Peaks  # with a width that lets the baseline follow the seasons
    ceiling: Array  # the highest λ that does; inf if there are none


def beside_seasons(stack: Stack, peaks: Peaks, side: str) -> Seasoned:
    xp, n, first = namespace(stack.y), stack.penalty.length, _FEWEST_WAVES
    if side != "upper" or n < 8 * first:
        return Seasoned(peaks, xp.full_like(peaks.width, math.inf))
    y, weights = observed(stack.y, stack.weights)
    count, y = at_least(stack.survey.observed, 1.0), y / stack.survey.scale[:, None]
    y = xp.where(weights > 0, y - (xp.sum(y, axis=1) / count)[:, None], 0.0)
    power = as_float64(power_spectrum(xp.astype(y, xp.float32)))
    pairs = power[:, first : n // 6] + power[:, first + 1 : n // 6 + 1]
    best, strongest = xp.argmax(pairs, axis=1), xp.max(pairs, axis=1)
    double = clamp(2 * (best[:, None] + first) + beside(np.arange(3), y), 0, n // 2)
    share = strongest / xp.sum(power, axis=1)
    quarters = xp.sum(xp.reshape(y[:, : n // 4 * 4] ** 2, (-1, 4, n // 4)), axis=2)
    is_steady = xp.min(quarters, axis=1) > _STEADY * xp.max(quarters, axis=1)
    is_plain = xp.sum(take_along(power, double), axis=1) < _MOST_HARMONIC * strongest
    is_noisy = peaks.noise**2 * count > _LEAST_NOISE**2 * xp.sum(y * y, axis=1)
    bends = 2 * y[:, 1:-1] - y[:, :-2] - y[:, 2:]
    is_skewed = xp.mean(bends**3, axis=1) > _CLOUD_SKEW * xp.mean(bends**2, axis=1) ** 1.5
    is_spiky = is_skewed & (xp.mean(bends**2, axis=1) > xp.mean(y * y, axis=1))
    is_clouded = ((peaks.width < _CLOUD_WIDTH) | is_spiky) & (share > _LEAST_CLOUDED_SHARE)
    is_wave = is_noisy & (is_clouded | (share > _LEAST_SHARE) & is_steady & is_plain)
    period = n / (as_float64(best) + (first + 0.5))
    narrow = xp.minimum(peaks.width, at_least(_WIDTH * period, RULE.width))
    narrow = xp.where(is_spiky, xp.minimum(narrow, 0 * narrow + _CLOUD_WIDTH), narrow)
    found = peaks._replace(
        width=xp.where(is_wave, narrow, peaks.width),
        crowding=xp.where(is_wave, peaks.noise, peaks.crowding),
    )
    return Seasoned(found, xp.where(is_wave, at_least((_MOST_REACH * period) ** 4, 1.0), math.inf))
