"""Measure the pooled rest on patches of a map, and find the lines that spread over many pixels.

Pooling keeps a line only around the places where it is far out, so a faint boundary would come back
as spots. As a component, such a line has an image of its own, whose filter follows the boundary.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....base.array_types import Floats
from ..common import Common
from . import lines

_MOST = 8  # lines
_ELSEWHERE = 0.7  # of the limit; once a line is found, only its own channel is searched


class Survey(NamedTuple):
    spreads: list[Floats]  # see `Neighbours`
    widespread: Floats  # (lines, n): their shapes, the strongest first


def surveyed(common: Common, rest: Floats, weights: Floats) -> Survey:
    """Both are (patches, height, width, ...), as `notes.for_lines` gives them."""
    patches = [lines.pooled(*patch) for patch in zip(rest, weights, strict=True)]
    spreads, finds, live = [], [], weights[..., 0] > 0
    for scale, profile in enumerate(lines.profiles(common)):
        sums = np.stack([np.asarray(next(patch)) for patch in patches])
        spreads.append(profile * _spread(sums[live][::3] / profile.astype(np.float32)))
        limit = lines.limit_at(common, spreads[-1], scale)
        tallest = np.maximum(sums.max(axis=(0, 1, 2)), -sums.min(axis=(0, 1, 2)))
        for column in np.flatnonzero(tallest > limit):
            is_there = np.abs(sums[..., column]) > _ELSEWHERE * limit[column]
            extent = max(is_there.any(axis=dim).sum() for dim in (1, 2))
            if extent > 2 * lines.REACH + 1:  # more than one find covers
                heights = np.where(is_there, sums[..., column], 0.0)
                strength = np.linalg.norm(heights) / spreads[-1][column]
                finds.append((strength, column * 2**scale, lines.width_at(scale), heights))
    shapes: list[Floats] = []
    taken = [(-math.inf, 0.0)]
    for _, centre, width, heights in sorted(finds, key=lambda find: -find[0]):
        if len(shapes) < _MOST and all(
            abs(centre - c) >= lines.APART * (width + w) for c, w in taken
        ):
            taken.append((centre, width))
            shapes.append(lines.fitted(common, np.tensordot(heights, rest, 3), centre, width))
    return Survey(spreads, np.reshape(shapes, (len(shapes), common.level.size)))


def _spread(sums: Floats) -> float:
    """Take the root mean square, which suits counts too, without what is far out."""
    squares, spread = sums**2, math.inf
    for _ in range(3):
        total = np.minimum(squares, (4 * spread) ** 2).sum(dtype=float)
        spread = math.sqrt(total / max(squares.size, 1))
    return spread or math.inf
