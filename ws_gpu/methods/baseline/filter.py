"""What a collaborative baseline has learnt."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...base.array_types import Floats


@dataclass(frozen=True, eq=False)
class Filter:
    """The baseline is z = s + cΦ, where s and c minimise Σ v (y - z)² + λ ‖D²s‖² + ‖c‖².

    Arrays lie along the distinct, sorted points. Transformers are pickled with this record.
    """

    shares: Floats  # (n,): v, which is 0 under the bands and about 1 between them
    lam: float  # in units of the series' mean weight
    glows: Floats  # (glows, n): Φ, the shapes in which the background varies
    block: int  # points, about as many as a band is wide
    spread: Floats  # (blocks,): the usual size of `Pooled.blocks`
    status: int = 0  # that of the mean spectrum's baseline
    least_dip: float = math.inf  # under the baseline, that matters beside the map's tallest bands
