"""A second look at a call's result, for the summary."""

from __future__ import annotations

import numpy as np

from ..api.call import Call
from ..api.closeups import excerpt, smooth_again
from ..api.sampling import drawn
from ..base.array_types import Floats
from ..base.arrays import to_host
from ..methods.denoising.common import MUCH_IN_COMMON, common_share

_FEWEST_COMPARED, _MOST_COMPARED = 16, 64  # series


def common_signal(call: Call, lam: Floats) -> list[str]:
    if (share := _common_share(call, lam)) <= MUCH_IN_COMMON:
        return []
    learns = call.job.lam is None and call.recipe.method == "risk"
    advice = "ws-gpu denoise" + ("" if learns else " or --method risk") + " can tell it from noise"
    return [
        f"{share:.0%} of what was removed is common to all series, so it is likely signal; {advice}"
    ]


def _common_share(call: Call, lam: Floats) -> float:
    if lam.size < _FEWEST_COMPARED:
        return 0.0
    sample, positions, _ = drawn(call, _MOST_COMPARED).get()
    rows = excerpt(call, sample)
    own = lam[tuple(np.delete(positions, call.job.axis, axis=1).T)]
    return shared_by_residuals(rows, smooth_again(rows, own))


def shared_by_residuals(rows: Call, smoothed: Floats) -> float:
    """Return the mean correlation between the residuals of different series. Noise gives 0."""
    y, weights = to_host(rows.job.y), 1.0 if rows.job.weights is None else to_host(rows.job.weights)
    with np.errstate(all="ignore"):
        removed = (y - smoothed) * np.sqrt(weights)
        removed = np.where(np.isfinite(removed), removed, 0.0)
        sizes = np.linalg.norm(removed, axis=1)
        # What is removed from a dead or a noise-free series is rounding.
        live = sizes > 1e-9 * np.linalg.norm(np.nan_to_num(y * np.sqrt(weights)), axis=1)
    return common_share(removed[live]) if live.sum() >= _FEWEST_COMPARED else 0.0
