"""Take a pixel's scores, and what they leave."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....backends.protocol import Backend
from ....base.array_types import Array, Floats
from ....base.arrays import as_float64, at_least, beside, namespace, replace_rows
from ..common import Common, lucky_size
from ..rest import loudness_around
from ..step import Examined
from .lines import usual_level

_LEAST_SEEN = 0.3  # of a component, for its score to be more than a guess
_FAINT = 12.0  # a mean square over the noise's, up to which a pixel's own rest is pooled
_WILD = 1e9  # in units of the noise; squares must be finite in float32
_QUIETEST = 0.05  # a pixel's variance over the typical one


class Scored(NamedTuple):
    """Both are float32, and 0 for a pixel that tells nothing."""

    scores: Array  # (series, components)
    power: Array  # (series, 1): of its noise, allowing for gaps


def rest_of(seen: Examined) -> Array:
    return (seen.rows.values - seen.shared) * seen.rows.trust


def noise_power(common: Common, seen: Examined) -> Array:
    """Among few counts a quiet pixel is mostly luck, and trusting it more would lose counts."""
    luck = lucky_size(common.quantum, common.level)
    return at_least(seen.evidence.power[:, None], max(luck**2, _QUIETEST))


def scored(common: Common, analysis: Floats, kept: Floats, seen: Examined, rest: Array) -> Scored:
    xp, weights = namespace(rest), beside(analysis, rest)
    scores = xp.matmul(rest, weights) + xp.matmul(seen.shared, beside(analysis * (kept > 0), rest))
    squares = (analysis * common.level[:, None]) ** 2
    visible = xp.matmul(seen.rows.trust, beside(squares / squares.sum(axis=0), rest))
    least = xp.min(xp.concat([visible, xp.ones_like(rest[:, :1])], axis=1), axis=1, keepdims=True)
    power = noise_power(common, seen) / at_least(least, _LEAST_SEEN)
    is_tame = (power < _WILD) & xp.all(xp.abs(scores) < _WILD, axis=1, keepdims=True)
    tells = seen.is_live[:, None] & is_tame & (least >= _LEAST_SEEN)
    return Scored(*(xp.astype(xp.where(tells, each, 0.0), xp.float32) for each in (scores, power)))


def for_lines(
    backend: Backend,
    common: Common,
    loadings: Floats,
    kept: Floats,
    seen: Examined,
    found: Scored,
    rest: Array,
) -> tuple[Array, Array]:
    """Return the weighted rest and the weights that `lines` pools.

    What stands far out in a pixel is its own, and is left out, or it would show in its neighbours.
    """
    xp, power = namespace(rest), seen.evidence.power[:, None]
    takes_part = seen.is_live[:, None] & (power < _WILD)
    weights = xp.where(takes_part, 1 / at_least(power, 1.0), 0.0)
    taken = xp.matmul(as_float64(found.scores), beside(loadings * (1 - kept[:, None]), rest))
    gain = beside(np.asarray(usual_level(common) / common.level**2), rest)
    left = rest - taken * seen.rows.trust
    if (rows := backend.positions(seen.evidence.found)).shape[0]:
        own, trust, noise = (xp.take(a, rows, axis=0) for a in (left, seen.rows.trust, power[:, 0]))
        is_faint = loudness_around(common, own, trust, noise) < _FAINT
        left = replace_rows(left, rows, xp.where(is_faint, own, 0.0))
    left = xp.where(takes_part, left * gain * weights, 0.0)
    return xp.astype(left, xp.float32), xp.astype(weights, xp.float32)
