"""A second look at a call's result, for the summary."""

from __future__ import annotations

import numpy as np

from ..api.call import Call
from ..api.closeups import excerpt, shared_by_residuals, smooth_again
from ..api.pooling import FEWEST
from ..api.sampling import drawn
from ..base.array_types import Floats
from ..methods.denoising.common import MUCH_IN_COMMON
from ..methods.step import Sample

_MOST_COMPARED = 64  # series
_SURELY, _MATTERS = 5.0, 0.01  # a bias in standard errors, and as a share of the mean


def doubts_about(call: Call, lam: Floats) -> list[str]:
    if lam.size < FEWEST:
        return []
    sample, positions, _ = drawn(call, _MOST_COMPARED).get()
    rows = excerpt(call, sample)
    smoothed = smooth_again(rows, lam[tuple(np.delete(positions, call.job.axis, axis=1).T)])
    return _common_signal(call, shared_by_residuals(rows, smoothed)) + _bias(rows, sample, smoothed)


def _common_signal(call: Call, share: float) -> list[str]:
    if share <= MUCH_IN_COMMON:
        return []
    learns = call.job.lam is None and call.recipe.method == "risk"
    advice = "ws-gpu denoise" + ("" if learns else " or --method risk") + " can tell it from noise"
    return [
        f"{share:.0%} of what was removed is common to all series, so it is likely signal; {advice}"
    ]


def _bias(rows: Call, sample: Sample, smoothed: Floats) -> list[str]:
    """Variances that were estimated from the values give the low ones more weight."""
    present = np.isfinite(sample.y - smoothed) & (sample.weights > 0)
    if rows.job.weights is None or rows.recipe.robust or not present.any():
        return []
    removed, level = (sample.y - smoothed)[present], np.abs(sample.y[present].mean())
    lost, error = removed.mean(), removed.std() / np.sqrt(removed.size)
    if abs(lost) <= max(_SURELY * error, _MATTERS * level):
        return []
    return [
        f"the weights {'lower' if lost > 0 else 'raise'} the mean by {abs(lost):.3g}, from "
        f"{level:.3g}, as variances do that follow the noise; --no-use-weights or ws-gpu denoise "
        "keeps it"
    ]
