"""Launch the kernel of spikes.cu."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.array_types import AnyArray
from ..stages import spikes
from .kernels import Variant, kernels
from .rows import transposed
from .shifts import MOST_STEPS, THREAD_STEPS
from .workspace import Workspace, even_share

_STEPS = 8  # a point of the search takes about as long as this many of a solve
LONGEST = 2 * THREAD_STEPS // _STEPS  # the series that one thread may search


class Rule(NamedTuple):
    """The struct of this name in spikes.cu."""

    misfits: AnyArray
    jump: float = spikes.JUMP
    second_jump: float = spikes.SECOND_JUMP
    over_bend: float = spikes.OVER_BEND
    over_misfit: float = spikes.OVER_MISFIT
    flat: float = spikes.FLAT
    mad: float = spikes.MAD
    geometric: float = spikes.GEOMETRIC
    counts: float = spikes.COUNTS
    common: float = spikes.COMMON
    fewest: int = spikes.FEWEST


def search(space: Workspace, y: AnyArray, weights: AnyArray | None) -> AnyArray:
    cupy, (count, n) = space.cupy, y.shape
    marks, numbers = cupy.zeros((n, count), bool), 5 * (n + 2 * (spikes.MARGIN + spikes.WIDEST))
    given = {
        "y": transposed(cupy, y),
        "weights": None if weights is None else transposed(cupy, weights),
        "weight_rows": 1 if weights is None else weights.shape[0],
        "rule": Rule(space.table(spikes.MISFITS)),
    }
    step = even_share(count, min(space.room // (8 * numbers), MOST_STEPS // (_STEPS * n)))
    for first in range(0, count, step):
        size = min(step, count - first)
        (table,) = space.scratch(((size * numbers,), np.float64))
        kernels("spikes.cu", Variant(value=y.dtype.name)).per_thread(
            "search",
            size,
            n=n,
            series=count,
            first=first,
            size=size,
            table=table,
            marks=marks,
            **given,
        )
    return marks.T
