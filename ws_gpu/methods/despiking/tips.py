"""The tips of events, and what lies near them, in rows of heights."""

from __future__ import annotations

from ...backends.stages.spikes import WIDEST
from ...base.array_types import Array
from ...base.arrays import as_float64, clamp, namespace, take_along
from .edges import before

NOTED = 6  # events of each series, which are its tallest
_FARTHEST = 1e30  # what a note's float32 holds


def tallest_around(heights: Array, reach: int = WIDEST - 1) -> Array:
    xp, n = namespace(heights), heights.shape[1]
    margin = xp.zeros_like(heights[:, :reach])
    padded = xp.concat([margin, heights, margin], axis=1)
    for k in range(2 * reach + 1):
        heights = xp.maximum(heights, padded[:, k : k + n])
    return heights


def near(marks: Array) -> Array:
    return tallest_around(as_float64(marks), 2) > 0


def tips_of(heights: Array) -> Array:
    """Keep one height of each event."""
    xp = namespace(heights)
    return xp.where(
        (heights >= tallest_around(heights, 2)) & (heights > before(heights)), heights, 0.0
    )


def tallest_of(tips: Array) -> tuple[Array, Array]:
    """Return the heights of each row's `NOTED` tallest tips, or 0; and their channels."""
    xp = namespace(tips)
    channels = xp.argsort(-tips, axis=1, stable=True)[:, :NOTED]
    tallest = take_along(tips, channels)
    return xp.where(tallest > 0, clamp(tallest, 1 / _FARTHEST, _FARTHEST), 0.0), channels
