"""Choose a band whose image tells most about a map, and name it."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import Floats, Indices
from ..base.optional import require
from .cube import is_live, mean_of
from .pictures import plain
from .subject import Labels

_FEWEST = 8  # channels, to tell a band from its surroundings


def telling_band(rows: Floats) -> Indices:
    """Return the channels of the band that varies most among these series, for its noise.

    Neither the background, a cosmic ray nor a noisy channel counts.
    """
    length, rows = rows.shape[1], rows[is_live(rows)]
    if not rows.size:
        return np.array([length // 2])
    seen = np.isfinite(rows).mean(axis=0)
    usable = seen >= seen.max() / 2
    if length < _FEWEST:
        return np.array([np.argmax(usable * np.nan_to_num(np.ptp(rows, axis=0), nan=1e-300))])
    filters = require("scipy.ndimage", "all")
    rows = _bridged(rows / np.nanmax(np.abs(rows)))
    calm = np.median([rows[:, :-2], rows[:, 1:-1], rows[:, 2:]], axis=0)
    calm = filters.uniform_filter1d(np.pad(calm, [(0, 0), (1, 1)], "edge"), 3)
    jitter = rows - calm
    noise = np.median(np.abs(jitter - np.median(jitter, axis=0)), axis=0)
    # No channel gains by being quiet, and a noisy one spoils those that it was averaged with.
    noise = filters.maximum_filter1d(np.maximum(noise / (np.median(noise) or 1.0), 1.0), 3)
    around = partial(filters.uniform_filter1d, size=max(5, length // 10) | 1, mode="nearest")
    weights = np.minimum(noise, 1e3) ** -2
    bands = calm - around(calm * weights) / around(weights)
    typical = np.median(bands, axis=0)
    # The two most extreme series of each channel may hold wide rays.
    squares = np.sort((bands - typical) ** 2, axis=0)[: -2 if len(rows) > 20 else None]
    strength = np.sqrt(squares.mean(axis=0) + 0.02 * typical**2)
    score = usable * strength / noise
    margin = max(1, length // 30)  # where the surroundings lie to one side only
    score[:margin] *= 1e-3
    score[-margin:] *= 1e-3
    peak = int(np.argmax(score))
    inside = usable & (strength >= 0.6 * strength[peak])
    low = high = peak
    while low > max(0, peak - length // 60) and inside[low - 1]:
        low -= 1
    while high < min(length - 1, peak + length // 60) and inside[high + 1]:
        high += 1
    return np.arange(low, high + 1)


def _bridged(rows: Floats) -> Floats:
    channels = np.arange(rows.shape[1])
    for row in rows:
        if not (present := np.isfinite(row)).all():
            row[:] = np.interp(channels, channels[present], row[present])
    return rows


def band_name(channels: Indices, about: Labels) -> str:
    x: NDArray[Any] = channels if about.x is None else about.x[channels]
    ends = np.unique([x.min(), x.max()])
    texts = np.datetime_as_string(ends, "auto") if x.dtype.kind == "M" else map(_number, ends)
    name = "channel" + "s" * (ends.size > 1) if about.x is None else plain(about.x_label) or "x"
    return f"{name} {' to '.join(texts)}"


def _number(value: Any) -> str:
    return f"{value:.5g}" if np.asarray(value).dtype.kind == "f" else str(value)


def band_mean(values: Floats, channels: Indices) -> Floats:
    return mean_of(values[..., channels], -1)
