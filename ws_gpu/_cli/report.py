"""What the command says about its input and its result."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from .. import _operations
from .._arrays import Array, is_store
from .._batches import blocks
from .._job import Job
from .._results import Status
from .._sample import sample_positions, sample_rows
from ..io import Spectra

_COUNTED = 1 << 28  # values, up to which a second look at the input costs little
_FEWEST_COMPARED, _MOST_COMPARED = 16, 64  # series
_MUCH_IN_COMMON = 0.2
_OUTCOMES = {
    Status.TOO_FEW_POINTS: "had too few points, and are NaN",
    Status.NOTHING_TO_CHOOSE: "left nothing to choose",
    Status.GRID_EDGE: "chose an end of the grid",
}


def understood(path: Path, spectra: Spectra, settings: dict[str, Any]) -> str:
    y, x = spectra.y, spectra.x
    length = y.shape[spectra.axis]
    lines = [
        f"{path}: shape {tuple(y.shape)}, {y.dtype.name}",
        *spectra._origin.notes,
        f"axis {spectra.axis}: {math.prod(y.shape) // length} series of {length} points",
    ]
    if x is None:
        lines.append("x: none; smoothing by channel")
    else:
        ends = (
            np.datetime_as_string(x[[0, -1]], "auto")
            if x.dtype.kind == "M"
            else [f"{x[k]:g}" for k in (0, -1)]
        )
        use = "used" if settings["use_x"] else "smoothing by channel (--use-x uses it)"
        lines.append(f"x: {ends[0]} to {ends[1]} {spectra.x_label}".rstrip() + f"; {use}")
    lines.append("weights: " + ("from the file" if settings["use_weights"] else "none"))
    return "\n  ".join(line if line.isprintable() else ascii(line) for line in lines)


def outcome(job: Job, lam: Array, status: Array) -> str:
    counts = sum(
        np.bincount(status[block].ravel(), minlength=len(Status))
        for block in blocks(status, None, 1 << 20)
    )
    sample, verdicts = (values.flat[:: lam.size // 1_000_000 + 1] for values in (lam, status))
    chosen = np.isfinite(sample) & (verdicts != Status.NOTHING_TO_CHOOSE)
    sample = sample[chosen if chosen.any() else np.isfinite(sample)]
    lines = [_missing(job)]
    if sample.size and sample.min() == sample.max():
        lines.append(f"λ: {sample[0]:.4g}")
    elif sample.size:
        lines.append(
            "λ: median {1:.3g}; 90% between {0:.3g} and {2:.3g}".format(
                *np.percentile(sample, [5, 50, 95])
            )
        )
    lines += [
        f"{count} series {text}"
        for code, text in _OUTCOMES.items()
        if (count := np.asarray(counts)[code])
    ]
    if (share := _common_share(job, lam)) > _MUCH_IN_COMMON:
        learns = job.lam is None and job.recipe.method == "risk"
        advice = "a smaller --lam keeps more" if learns else "--method risk can tell it from noise"
        lines.append(
            f"{share:.0%} of what was removed is common to all series, so it is likely signal; "
            + advice
        )
    return "\n".join(f"  {line}" for line in lines)


def _common_share(job: Job, lam: Array) -> float:
    """Return the mean correlation between the residuals of different series. Noise gives 0."""
    if lam.size < _FEWEST_COMPARED:
        return 0.0
    positions = sample_positions(job, _MOST_COMPARED)
    y, weights = sample_rows(job, positions)
    lams = np.asarray(lam[tuple(np.delete(positions, job.axis, axis=1).T)])[:, None]
    sample = Job(y, 1, weights, lams, job.recipe, None, 1, None, False)
    with np.errstate(all="ignore"):
        removed = (y - _operations.smooth(sample, False)[0]) * np.sqrt(weights)
        removed = np.where(np.isfinite(removed), removed, 0.0)
        sizes = np.linalg.norm(removed, axis=1)
        # What is removed from a dead or a noise-free series is rounding.
        live = sizes > 1e-9 * np.linalg.norm(np.nan_to_num(y * np.sqrt(weights)), axis=1)
    if (count := int(live.sum())) < _FEWEST_COMPARED:
        return 0.0
    total = (removed[live] / sizes[live, None]).sum(axis=0)
    return float(total @ total - count) / (count * (count - 1))


def _missing(job: Job) -> str:
    if job.y.dtype.kind != "f" and not is_store(job.y):
        return "missing points: 0"
    if math.prod(job.y.shape) > _COUNTED:
        return f"missing points: {np.mean(~np.isfinite(sample_rows(job)[0])):.2%} of a sample"
    parts = (np.count_nonzero(~np.isfinite(job.y[block])) for block in blocks(job.y, None, 1 << 22))
    return f"missing points: {sum(parts)}"
