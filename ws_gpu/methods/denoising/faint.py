"""Find narrow bands that vary in many series, but too faintly to be a principal component.

A component must outweigh the noise of all channels together. A band of known shape need only
outweigh that of its own, so bell curves of five widths are tried at every place. On the host.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import Floats
from ..selectors.noise import running_mean

_SCALES, _MOST_PLACES = 5, 100
_NOMINATED, _FAR_OUT = 3.5, 5.0  # standard errors
_LEAST_SHARED = 0.1
_AROUND = 41  # places, whose median is what noise gives there
_WIDTHS, _SHIFTS = (0.7, 1.0, 1.4), (-0.4, -0.2, 0.0, 0.2, 0.4)  # of a find's own width


class Band(NamedTuple):
    shape: Floats  # over the noise's level, with a length of 1
    variance: float  # of its true score, over the noise's


class _Place(NamedTuple):
    strength: float
    centre: int
    width: float
    usual: float  # the mean square that noise gives, over that of all points


def faint_bands(rest: Floats, level: Floats) -> Iterator[Band]:
    """Yield them from the clearest on. `rest` is whitened, and they are taken out of it."""
    unit = float(np.vdot(rest, rest)) / rest.size
    for place in sorted(_places(rest, level, unit), reverse=True)[:_MOST_PLACES]:
        reach = int(5 * place.width) + 1
        near = slice(max(place.centre - reach, 0), place.centre + reach + 1)
        offsets = (np.arange(level.size)[near] - place.centre) / place.width
        bells = [np.exp(-(((offsets - s) / w) ** 2) / 2) for w in _WIDTHS for s in _SHIFTS]
        shapes = np.array(bells) / level[near]
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
        scores = rest[:, near] @ shapes.T
        # A channel may be louder than its level, so only what channels share counts.
        expected = place.usual * np.maximum(shapes**2 @ np.mean(rest[:, near] ** 2, axis=0), unit)
        strengths, ratios = _excess(scores, expected)
        if strengths[best := int(np.argmax(strengths))] > _FAR_OUT:
            shape = np.zeros(level.size)
            shape[near] = shapes[best]
            rest[:, near] -= np.outer(scores[:, best], shapes[best])
            own = float(np.sum(shape**4))  # the part of the band that passed for such loudness
            yield Band(shape, (ratios[best] - 1) / max(1 - own * ratios[best], _LEAST_SHARED))


def _places(rest: Floats, level: Floats, unit: float) -> Iterator[_Place]:
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter

    gain = 1 / level / np.sqrt(running_mean(level**-2.0, min(4, level.size)))
    sums = rest.astype(np.float32) * gain.astype(np.float32)
    for scale in range(_SCALES):
        if sums.shape[1] < 8:
            return
        blurred = 2 * sums
        blurred[:, 1:] += sums[:, :-1]
        blurred[:, :-1] += sums[:, 1:]
        width = math.sqrt((4 ** (scale + 1) - 1) / 6)
        spread = gaussian_filter1d(gain**2, width / math.sqrt(2))[:: 2**scale]
        spread *= unit * 16.0 ** (scale + 1) / (2 * math.sqrt(math.pi) * width)
        # Noise that is not quite as it was learnt would pass for a band everywhere.
        usual = np.einsum("ij,ij->j", blurred, blurred) / len(rest) / spread
        usual = np.maximum(median_filter(usual, _AROUND, mode="reflect"), 1.0)
        strengths = _excess(blurred, usual * spread)[0]
        for k in np.flatnonzero(
            strengths >= np.maximum(maximum_filter1d(strengths, 3), _NOMINATED)
        ):
            yield _Place(float(strengths[k]), int(k) * 2**scale, width, float(usual[k]))
        sums = blurred[:, ::2]


def _excess(scores: NDArray[np.floating], expected: Floats | float) -> tuple[Floats, Floats]:
    """Return each column's excess of power in standard errors, and its power over the expected.

    The error is that of the squares themselves, so counts and one series' own line show none. The
    cube root is Wilson and Hilferty's, and makes a mean of few squares Gaussian.
    """
    squares = scores * scores
    power = squares.mean(axis=0, dtype=float) + 1e-300
    spread = np.einsum("ij,ij->j", squares, squares) / len(scores) / power / power - 1
    error = np.sqrt(np.maximum(spread, 2.0) / len(scores))
    return 3 * (np.cbrt(power / expected) - 1) / error, power / expected
