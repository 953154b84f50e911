"""Tell weights that follow the noise, as inverse variances do that were taken from the values.

A point that came out low then weighs more, so any weighted mean is too low.
"""

from __future__ import annotations

import numpy as np

from ...base.array_types import Floats
from .common import FLAG
from .noise import innovations

_SERIES, _CHANNELS = 512, 512
_ROUNDING = 1e-4  # of a variance
# Of signs. True variances go with a series' lines, of which little is in its innovations.
_AGREEING = 0.25
_LOUD, _FEWEST = 2.0, 30  # a variance over the usual one; and points that have it
_RAISED = 0.3  # of their own standard deviations, on average


def variance_slope(deviations: Floats, weights: Floats, usual_weight: Floats) -> float:
    """Return by how much the variance rises with a point's own noise, or 0 if it does not."""
    first = max(0, (usual_weight.size - _CHANNELS) // 2)
    some = slice(None, None, -(-len(weights) // _SERIES)), slice(first, first + _CHANNELS)
    weights, usual, present = weights[some], usual_weight[some[1]], weights[some] > 0
    values, ratio = np.where(present, deviations[some], 0.0), np.where(present, usual / weights, 1)
    # The ratio is flat where the weights are a product of the channels' and the series' own.
    bends = -np.diff(ratio, 2)
    telling = np.abs(bends) > _ROUNDING * ratio[:, 1:-1]
    telling &= present[:, :-2] & present[:, 1:-1] & present[:, 2:]
    if not (count := int(telling.sum())):
        return 0.0
    agreement = np.sign(bends * innovations(values)[:, 1:-1])[telling].mean()
    if not agreement > _AGREEING + 4 / np.sqrt(count):
        return 0.0
    rise, run = np.abs(bends / usual[1:-1])[telling], np.abs(np.diff(values, 2))[telling]
    return float(np.median(rise) / (np.median(run) + 1e-300))


def follows_bands(deviations: Floats, weights: Floats, usual_weight: Floats) -> bool:
    """Tell whether the variances are large just where a series has a band, as with counts.

    Such a band would count as next to missing, and so be filled in from the series that lack it.
    """
    some = slice(None, None, -(-len(weights) // _SERIES))
    deviations, weights = deviations[some], weights[some]
    is_loud = (weights * _LOUD < usual_weight) & (weights * FLAG > usual_weight)
    if (count := int(is_loud.sum())) < _FEWEST:
        return False
    return bool((deviations * np.sqrt(weights))[is_loud].mean() > _RAISED + 4 / np.sqrt(count))
