"""A second look at a call's result, for the summary."""

from __future__ import annotations

import numpy as np

from ..api.call import Call
from ..api.closeups import excerpt, shared_by_residuals, smooth_again
from ..api.pooling import FEWEST
from ..api.sampling import drawn
from ..base.array_types import Floats
from ..methods.denoising.common import MUCH_IN_COMMON

_MOST_COMPARED = 64  # series


def common_signal(call: Call, lam: Floats) -> list[str]:
    if (share := _common_share(call, lam)) <= MUCH_IN_COMMON:
        return []
    learns = call.job.lam is None and call.recipe.method == "risk"
    advice = "ws-gpu denoise" + ("" if learns else " or --method risk") + " can tell it from noise"
    return [
        f"{share:.0%} of what was removed is common to all series, so it is likely signal; {advice}"
    ]


def _common_share(call: Call, lam: Floats) -> float:
    if lam.size < FEWEST:
        return 0.0
    sample, positions, _ = drawn(call, _MOST_COMPARED).get()
    rows = excerpt(call, sample)
    own = lam[tuple(np.delete(positions, call.job.axis, axis=1).T)]
    return shared_by_residuals(rows, smooth_again(rows, own))
