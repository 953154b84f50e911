"""The weight that the default grid is relative to.

Scaling the weights and λ alike changes no smooth, so the grid is a multiple of the mean weight. But
a few huge weights can set that mean, and would shift the grid off all the other points.
"""

from __future__ import annotations

from dataclasses import replace

from ..backends.protocol import Backend, Stack
from ..base.array_types import Array
from ..base.arrays import as_float64, namespace, pick, replace_rows
from ..base.fusion import elementwise

_BULK = 0.1  # a round figure, not tuned; ordinary weights are far from it


def in_bulk_units(backend: Backend, stack: Stack) -> Stack:
    """Replace the mean weight where a few points set it.

    That is where under a tenth of the points reach a tenth of the mean. The heaviest tenth then
    count for no more than the next.
    """
    assert stack.weights is not None
    xp, survey = namespace(stack.y), stack.survey
    heavy = xp.sum(_reaches(stack.y, stack.weights, survey.unit[:, None]), axis=1)
    rows = backend.positions(_too_few(heavy, survey.observed))
    if not rows.shape[0]:
        return stack
    part = stack.rows(rows)
    count = part.survey.observed
    ranked = xp.sort(xp.where(xp.isfinite(part.y), part.weights, 0.0), axis=1)
    limit = pick(ranked, ranked.shape[1] - 1 - xp.astype(_BULK * count, xp.int64))
    unit = xp.sum(xp.minimum(ranked, limit[:, None]), axis=1) / count
    return replace(stack, survey=survey._replace(unit=replace_rows(survey.unit, rows, unit)))


@elementwise
def _reaches(y: Array, weights: Array, unit: Array) -> Array:
    return as_float64(namespace(y).isfinite(y) & (weights >= _BULK * unit))


@elementwise
def _too_few(heavy: Array, observed: Array) -> Array:
    return heavy < _BULK * observed
