"""What is said about a file and its result."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import Floats
from ..base.blocks import Block, along, blocks
from ..base.status import Status
from ..formats import Source
from ..formats.options import listing
from ..formats.ragged import Ragged

_MOST_LINES = 25  # of a report that a prompt or a notebook shows whole
_OUTCOMES = {
    Status.TOO_FEW_POINTS: "had too few points",
    Status.NOTHING_TO_CHOOSE: "left nothing to choose",
    Status.GRID_EDGE: "chose an end of the grid",
    Status.NOT_CONVERGED: "did not converge; the last round's baseline was used",
    Status.DOUBTFUL: "are doubtful",
}


@dataclass(frozen=True, repr=False)
class Report:
    """The result of `smooth_file` and its siblings. Printed, it is what the command says.

    Attributes
    ----------
    files : tuple of Path
        What was written, starting with the target.
    statuses : dict
        The number of series that have each `Status`.
    text : str
        What was read, and how it went.
    failures : dict
        Of several sources, those that could not be done, each with the reason.
    """

    files: tuple[Path, ...]
    statuses: dict[Status, int]
    text: str
    failures: dict[Path, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        """Return the text, or only the totals where many files make it long."""
        if self.text.count("\n") < _MOST_LINES:
            return self.text
        counts = [f"{count:,} {code.name}" for code, count in self.statuses.items() if count]
        lines = [
            "Report; print it for the whole text",
            f"files     {listing(map(str, self.files), 3) or 'none'}",
            f"statuses  {', '.join(counts) or 'none'}",
            f"failures  {listing(map(str, self.failures), 3) or 'none'}",
        ]
        return indented(lines)


def understood(path: Path, source: Source, use_x: bool, use_weights: bool) -> str:
    y = source.y.data
    length = f"up to {y.shape[1]}" if isinstance(y, Ragged) else y.shape[source.axis]
    lines = [
        f"{path}: {source.format}, shape {tuple(y.shape)}, {y.dtype.name}",
        *source.notes,
        f"axis {source.axis}: {math.prod(source.series_shape)} series of {length} points",
    ]
    if source.x is None:
        lines.append("x: none; smoothing by channel")
    else:
        use = "used" if use_x else "smoothing by channel (--use-x uses it)"
        lines.append(f"x: {_extent(source)} {source.x_label}".rstrip() + f"; {use}")
    lines.append("weights: " + ("from the file" if use_weights else "none"))
    return indented(lines)


def computing_on(cards: list[str]) -> str:
    return f"  GPU: {'; '.join(cards)}"


def indented(lines: list[str]) -> str:
    return "\n  ".join(line if line.isprintable() else ascii(line) for line in lines)


def _extent(source: Source) -> str:
    assert source.x is not None
    x, own = source.x.data, ""
    if source.has_own_x:
        own = "each series has its own; the first runs from "
        x = x[along([0] * (x.ndim - 1), source.axis)]
    ends = x[np.isfinite(x)][[0, -1]] if np.isfinite(x).any() else x[[0, -1]]
    first_x, last_x = (
        np.datetime_as_string(ends, "auto") if x.dtype.kind == "M" else (f"{end:g}" for end in ends)
    )
    return f"{own}{first_x} to {last_x}"


def left_out(target: Path, names: tuple[str, ...]) -> str:
    return indented(["", f"not in {target.name}: {listing(names)}"]).lstrip("\n")


def count_statuses(status: NDArray[Any]) -> dict[Status, int]:
    counts = np.zeros(len(Status), int)
    for block in blocks(status, None, 1 << 20):
        counts += np.bincount(status[block].ravel(), minlength=len(Status))
    return {code: int(counts[code]) for code in Status}


def lam_range(lam: Floats, status: NDArray[Any]) -> list[str]:
    def thinned(marks: Callable[[Block], NDArray[np.bool_]]) -> Floats:
        """Thin the marked series only, as a scene may be a small part of the map."""
        parts = list(blocks(lam, None, 1 << 20))
        stride = sum(np.count_nonzero(marks(part)) for part in parts) // 1_000_000 + 1
        return np.concatenate([[], *(lam[part][marks(part)][::stride].copy() for part in parts)])

    sample = thinned(lambda at: np.isfinite(lam[at]) & (status[at] != Status.NOTHING_TO_CHOOSE))
    sample = sample if sample.size else thinned(lambda at: np.isfinite(lam[at]))
    lines = []
    if sample.size and sample.min() == sample.max():
        lines.append(f"λ: {sample[0]:.4g}")
    elif sample.size:
        lines.append(
            "λ: median {1:.3g}; 90% between {0:.3g} and {2:.3g}".format(
                *np.percentile(sample, [5, 50, 95])
            )
        )
    return lines


def outcomes(counts: dict[Status, int], doubt: str, too_few: str) -> list[str]:
    """`doubt` says what the verb's own check found, and what to try."""
    texts = _OUTCOMES | {Status.DOUBTFUL: f"{_OUTCOMES[Status.DOUBTFUL]}: {doubt}"}
    texts[Status.TOO_FEW_POINTS] += f", and {too_few}"
    return [f"{counts[code]} series {text}" for code, text in texts.items() if counts[code]]
