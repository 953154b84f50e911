"""Tell the images that are stripes: noise that a whole row or column of the map shares.

Such noise makes components of its own, and along its stripe it looks like the smoothest of signals.
But a scene goes on from one row to the next, and a stripe does not. Nor does a thin boundary, but
most rows have none.
"""

from __future__ import annotations

import numpy as np

from ....base.array_types import Floats
from ..screening import Marks

_ACROSS = 0.5  # the most that is shared across the stripes, over what is along them
_USUAL = 0.3  # the least of that which the median row shows
_MEDIAN_SQUARE = 0.455  # of a normal value


def are_stripes(images: Floats, variance: Floats) -> Marks:
    """Images are (components, patches, height, width), and 0 where the variance is."""
    live = variance > 0
    centre = images.sum(axis=(1, 2, 3), keepdims=True) / max(int(live.sum()), 1)
    white = (images - centre) * live / np.sqrt(np.where(live, variance, 1.0))
    along, in_rows = _shared(white, live)
    down, in_columns = _shared(white.mT, live.mT)
    rows = (down < _ACROSS * along) & (in_rows > _USUAL * along)
    return np.asarray(rows | (along < _ACROSS * down) & (in_columns > _USUAL * down))


def _shared(white: Floats, live: Marks) -> tuple[Floats, Floats]:
    """Return the variance that neighbours in a row share, and that which a usual row does."""
    pairs = max(np.count_nonzero(live[..., 1:] & live[..., :-1]), 1)
    near = np.einsum("kpij,kpij->k", white[..., 1:], white[..., :-1]) / pairs
    if not (rows := (counts := live.sum(axis=2)) > 1).any():
        return near, np.zeros_like(near)
    means = white.sum(axis=3)[:, rows] / counts[rows]
    return near, np.median(means**2, axis=1) / _MEDIAN_SQUARE - np.median(1 / counts[rows])
