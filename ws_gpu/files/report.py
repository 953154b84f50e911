"""What is said about a file and its result."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..api.call import Call
from ..api.closeups import excerpt, smooth_again
from ..base.array_types import Floats
from ..base.arrays import is_store, to_host
from ..base.blocks import blocks
from ..base.status import Status
from ..engine.sample import sample_positions
from ..io import Spectra

_COUNTED = 1 << 28  # values, up to which a second look at the input costs little
_FEWEST_COMPARED, _MOST_COMPARED = 16, 64  # series
_MUCH_IN_COMMON = 0.2  # of the five public cubes, the airborne one has 0.72 and the others less
_OUTCOMES = {
    Status.TOO_FEW_POINTS: "had too few points, and are NaN",
    Status.NOTHING_TO_CHOOSE: "left nothing to choose",
    Status.GRID_EDGE: "chose an end of the grid",
}


@dataclass(frozen=True)
class Report:
    """The result of `smooth_file`. Printed, it is what the command says.

    Attributes
    ----------
    files : tuple of Path
        What was written, starting with the target.
    statuses : dict
        The number of series that have each `Status`.
    text : str
        What was read, and how it went.
    """

    files: tuple[Path, ...]
    statuses: dict[Status, int]
    text: str

    def __str__(self) -> str:
        return self.text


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


def count_statuses(status: NDArray[Any]) -> dict[Status, int]:
    counts = np.zeros(len(Status), int)
    for block in blocks(status, None, 1 << 20):
        counts += np.bincount(status[block].ravel(), minlength=len(Status))
    return {code: int(counts[code]) for code in Status}


def outcome(call: Call, lam: Floats, status: NDArray[Any], counts: dict[Status, int]) -> str:
    sample, verdicts = (values.flat[:: lam.size // 1_000_000 + 1] for values in (lam, status))
    chosen = np.isfinite(sample) & (verdicts != Status.NOTHING_TO_CHOOSE)
    sample = sample[chosen if chosen.any() else np.isfinite(sample)]
    lines = [_missing(call)]
    if sample.size and sample.min() == sample.max():
        lines.append(f"λ: {sample[0]:.4g}")
    elif sample.size:
        lines.append(
            "λ: median {1:.3g}; 90% between {0:.3g} and {2:.3g}".format(
                *np.percentile(sample, [5, 50, 95])
            )
        )
    lines += [
        f"{count} series {text}" for code, text in _OUTCOMES.items() if (count := counts[code])
    ]
    if (share := _common_share(call, lam)) > _MUCH_IN_COMMON:
        learns = call.job.lam is None and call.recipe.method == "risk"
        advice = "a smaller --lam keeps more" if learns else "--method risk can tell it from noise"
        lines.append(
            f"{share:.0%} of what was removed is common to all series, so it is likely signal; "
            + advice
        )
    return "\n".join(f"  {line}" for line in lines)


def _common_share(call: Call, lam: Floats) -> float:
    """Return the mean correlation between the residuals of different series. Noise gives 0."""
    if lam.size < _FEWEST_COMPARED:
        return 0.0
    positions = sample_positions(call.job, _MOST_COMPARED)
    rows = excerpt(call, positions)
    smoothed = smooth_again(rows, lam[tuple(np.delete(positions, call.job.axis, axis=1).T)])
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


def _missing(call: Call) -> str:
    job = call.job
    if job.y.dtype.kind != "f" and not is_store(job.y):
        return "missing points: 0"
    if math.prod(job.y.shape) > _COUNTED:
        sample = call.engine.sample(job, sample_positions(job)).get()
        return f"missing points: {np.mean(~np.isfinite(sample.y)):.2%} of a sample"
    parts = (np.count_nonzero(~np.isfinite(job.y[block])) for block in blocks(job.y, None, 1 << 22))
    return f"missing points: {sum(parts)}"
