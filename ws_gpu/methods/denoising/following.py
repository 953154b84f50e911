"""Tell weights that follow the noise, as inverse variances do that were taken from the values.

A point that came out low then weighs more, so any weighted mean is too low.
"""

from __future__ import annotations

import numpy as np

from ...base.array_types import Floats
from .noise import innovations

_SERIES, _CHANNELS = 512, 512
_ROUNDING = 1e-4  # of a variance
# Of signs. True variances go with a series' lines, of which little is in its innovations.
_AGREEING = 0.25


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
