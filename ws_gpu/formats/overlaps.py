"""An x that steps back where one detector ends and the next begins."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .evidence import is_ordered
from .model import Caution, Source

_SHORTEST = 5  # points of a detector
_NEARLY_ALL = 0.9  # of the steps


def overlaps(source: Source) -> Iterator[Caution]:
    """Warn of them: detectors seldom agree, so in the order of x their points form a sawtooth."""
    x = source.common_x
    if x is None or x.dtype.kind not in "iuf" or any("x starts again" in n for n in source.notes):
        return
    if is_ordered(x) or not is_ordered(x, _NEARLY_ALL):
        return
    x = np.asarray(x[np.isfinite(x)], float)
    way = 1 if 2 * np.count_nonzero(x[1:] > x[:-1]) > np.count_nonzero(x[1:] != x[:-1]) else -1
    rising = way * x
    back = np.flatnonzero(rising[1:] < rising[:-1])
    lengths = np.diff([-1, *back, x.size - 1])
    back = back[(lengths[:-1] >= _SHORTEST) & (lengths[1:] >= _SHORTEST)]
    # Two rows that changed places, or one shared point, leave no teeth.
    if (back := back[rising[back + 2] <= rising[back]]).size:
        more = f" and at {back.size - 1} more place(s)" * (back.size > 1)
        yield Caution(
            f"x steps back from {x[back[0]]:g} to {x[back[0] + 1]:g}{more}, as where detectors "
            "overlap; smoothing by x interleaves their points, and --no-use-x keeps them in order"
        )
