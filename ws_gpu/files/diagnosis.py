"""A second look at a call's input and result, for the summary."""

from __future__ import annotations

import math

import numpy as np

from ..api.call import Call
from ..api.closeups import excerpt, smooth_again
from ..base.array_types import Floats
from ..base.arrays import is_store, to_host
from ..base.blocks import blocks
from ..engine.sample import sample_positions

_COUNTED = 1 << 28  # values, up to which a second look at the input costs little
_FEWEST_COMPARED, _MOST_COMPARED = 16, 64  # series
_MUCH_IN_COMMON = 0.2  # of the five public cubes, the airborne one has 0.72 and the others less


def common_signal(call: Call, lam: Floats) -> list[str]:
    if (share := _common_share(call, lam)) <= _MUCH_IN_COMMON:
        return []
    learns = call.job.lam is None and call.recipe.method == "risk"
    advice = "ws-gpu denoise" + ("" if learns else " or --method risk") + " can tell it from noise"
    return [
        f"{share:.0%} of what was removed is common to all series, so it is likely signal; {advice}"
    ]


def _common_share(call: Call, lam: Floats) -> float:
    if lam.size < _FEWEST_COMPARED:
        return 0.0
    positions = sample_positions(call.job, _MOST_COMPARED)
    rows = excerpt(call, positions)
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
    if (count := int(live.sum())) < _FEWEST_COMPARED:
        return 0.0
    total = (removed[live] / sizes[live, None]).sum(axis=0)
    return float(total @ total - count) / (count * (count - 1))


def missing(call: Call) -> str:
    job = call.job
    if job.y.dtype.kind != "f" and not is_store(job.y):
        return "missing points: 0"
    if math.prod(job.y.shape) > _COUNTED:
        sample = call.engine.sample(job, sample_positions(job)).get()
        return f"missing points: {np.mean(~np.isfinite(sample.y)):.2%} of a sample"
    parts = (np.count_nonzero(~np.isfinite(job.y[block])) for block in blocks(job.y, None, 1 << 22))
    return f"missing points: {sum(parts)}"
