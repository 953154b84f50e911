"""The smooth at the data's own points, where the output holds a derivative or another grid."""

from __future__ import annotations

import numpy as np

from ..api.call import Call
from ..api.closeups import excerpt, smooth_again
from ..base.array_types import Floats
from ..base.arrays import to_host
from ..base.blocks import Block, as_block, as_rows, companion_rows, cut
from ..methods.step import Sample


class Resmoothed:
    """Slices like the data, in whole series, which it smooths again at their own λ."""

    def __init__(self, call: Call, lam: Floats) -> None:
        self.call, self.shape = call, call.job.y.shape
        self.lam = np.expand_dims(lam, call.job.axis)

    def __getitem__(self, block: Block) -> Floats:
        job = self.call.job
        values = job.y[block]
        y = to_host(as_rows(values, job.axis, "float64", np.nan))
        weights = np.ones_like(y)
        if (own := job.weights_of(block)) is not None:
            weights *= companion_rows(own, values, job.axis, job.length)
        lam = np.nan_to_num(np.ravel(cut(self.lam, block)), nan=1.0)
        smooth = smooth_again(excerpt(self.call, Sample(y, weights)), lam)
        return to_host(as_block(smooth, values.shape, job.axis))
