"""Tell by the values whether a matrix is one curve, whose rows follow each other."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import Floats

FEWEST_ROWS = 8
_AGAINST = 3.5  # standard errors
_SPANS = (1, 4, 16)  # rows on each side, over which the curve's slope is measured


def jumps(matrix: Floats) -> NDArray[np.bool_]:
    """Mark the ends of rows at which another curve begins."""
    with np.errstate(all="ignore"):
        seams = np.abs(matrix[1:, 0] - matrix[:-1, -1])
        return np.asarray(seams > 3 * np.nan_to_num(np.abs(np.diff(matrix))).max())


def joins_up(matrix: Floats) -> float:
    """Return how strongly each row carries on from the one before, in standard errors."""
    matrix = np.where(np.isfinite(matrix), matrix, np.nan)
    matrix = matrix / (np.nan_to_num(np.abs(matrix)).max() or 1.0)
    kept = np.isfinite(matrix[1:] + matrix[:-1]).all(axis=1) & ~jumps(matrix)
    if kept.sum() < max(FEWEST_ROWS - 1, 0.8 * kept.size):
        return 0.0
    above, below = matrix[:-1][kept], matrix[1:][kept]
    seam = float(np.mean((below[:, 0] - above[:, -1]) ** 2))
    if not 0 < seam <= 3 * np.mean(np.diff(above) ** 2, axis=0).max():
        return 0.0
    spans = (span for span in _SPANS if len(above) >= 2 * span + 5)
    return max(_by_ends(above, below, seam), *(_by_slope(above, below, span) for span in spans))


def _by_ends(above: Floats, below: Floats, seam: float) -> float:
    """Sharp peaks: a row's end is nearer to the next row's start than the other corners are."""
    pairs = (above[:, 0], above[:, -1]), (above[:, 0], below[:, 0]), (above[:, -1], below[:, -1])
    farther = min(float(np.mean((one - other) ** 2)) for one, other in pairs)
    return math.log(farther / seam) * math.sqrt(len(above)) / 2 if farther > 1.3 * seam else 0.0


def _by_slope(above: Floats, below: Floats, span: int) -> float:
    """Broad peaks under noise: the slope within a row is that of the rows around it."""
    ratio, error = _slope_ratio(above, below, span)
    return ratio / error if abs(ratio - 1) < 0.1 + 2 * error else 0.0


def _slope_ratio(above: Floats, below: Floats, span: int) -> tuple[float, float]:
    """Return the slope within rows over that between them, and its standard error."""
    places = np.arange(width := above.shape[1]) - (width - 1) / 2
    steps = (below - above).mean(axis=1) / width
    around = np.convolve(steps, np.full(2 * span, 0.5 / span), "valid")
    within = (above @ places / (places @ places))[span:][: around.size]
    around, within = around - around.mean(), within - within.mean()
    if (power := around @ around) < 1e-24:
        return 0.0, math.inf
    ratio = within @ around / power
    error = max(np.std(within - ratio * around, ddof=2) / math.sqrt(power), 1e-9)
    return float(ratio), float(error)


def may_join_up(matrix: Floats) -> bool:
    """Tell whether nothing speaks against one curve, as where noise hides how the rows meet."""
    if len(matrix) < FEWEST_ROWS or not (np.abs(matrix) < 1e100).all() or not np.ptp(matrix):
        return False
    matrix = matrix / np.abs(matrix).max()
    if np.ptp(matrix.mean(axis=0)) > matrix.std(axis=0).min():  # as beside an x
        return False
    above, below = matrix[:-1], matrix[1:]
    steps = np.column_stack([np.diff(above), below[:, 0] - above[:, -1]])
    # Along one curve, the step from each place in a row to the next is like any other.
    usual, chance = np.median(np.abs(steps)), _AGAINST / math.sqrt(len(steps))
    if np.abs(np.median(steps, axis=0) - np.median(steps)).max() > 2 * chance * usual:
        return False
    sizes = np.median(np.abs(steps), axis=0)
    if sizes.max() > (1 + 2 * chance) * usual:
        return False
    spans = (span for span in _SPANS if len(above) >= 2 * span + 5)
    slopes = (_slope_ratio(above, below, span) for span in spans)
    return not any(ratio + _AGAINST * error < 0.4 for ratio, error in slopes)
