"""The S-curve (Bernal-Arencibia et al., arXiv 2510.01798).

With H the spectral entropy, each λ gives a point (ln H(w (y - z)), ln H(Dz)). The published rule
takes the longest step between neighbouring λ.

On a wide grid the longest steps come where peaks are wiped out. So with the guard,

    score = step / Δ ln roughness · exp(-loss / 0.6 - 1 / k),

where `guard` defines the loss, and the smooth has about k half-waves. The choice is then the centre
of the squared score, so that it moves gradually where two humps compete.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ...backends.stages.deciding import Rule
from ...base.array_types import Array, Floats, Indices
from ...base.arrays import as_float64, at_least, namespace
from ...base.fusion import elementwise
from . import guard
from .base import Curves, Selector, candidates

_LEAST_ENTROPY = 1e-3  # below this, rounding would decide the logarithm
_LEAST_DECAY = 1e-3  # of ln roughness per ln λ; likewise
_LEAST_LAM = 1e-2  # where the default grid starts
# The loss of entropy that divides a score by e. At 0.4 the regret on the simulations is 0.02
# higher, and at 0.9 that on real shapes is.
_DISCOUNT = 0.6


def _log_step(before: Array, after: Array, floor: float) -> Array:
    """Return ln (after / before) in float32, whose logarithm is several times quicker."""
    xp = namespace(before)
    ratio = xp.astype(at_least(after, floor) / at_least(before, floor), xp.float32)
    return xp.log(at_least(ratio, 1e-37))


@elementwise
def _length(residual: Array, next_residual: Array, rough: Array, next_rough: Array) -> Array:
    """Return the length of a step between two pairs of entropies."""
    across = _log_step(residual, next_residual, _LEAST_ENTROPY)
    up = _log_step(rough, next_rough, _LEAST_ENTROPY)
    return as_float64(namespace(across).sqrt(across * across + up * up))


@elementwise
def _per_roughness(
    length: Array,
    roughness: Array,
    next_roughness: Array,
    lam: Array,
    next_lam: Array,
    observed: Array,
    order: int,
) -> Array:
    """Measure a step per unit of ln roughness removed, and discount a smooth with few bends."""
    xp = namespace(length)
    low, high = xp.log(lam), xp.log(next_lam)
    least = xp.astype(_LEAST_DECAY * at_least(high - low, 1e-9), xp.float32)
    removed = xp.maximum(-_log_step(roughness, next_roughness, 1e-300), least)
    # The shortest half-wave that passes, over the series' length, is about 1 / degrees of freedom.
    middle = (low + high) / 2
    half_wave = math.pi * xp.exp(middle / (2 * order))
    # Below the default grid the score would level off, and drag the centre down.
    handicap = half_wave / observed + at_least(math.log(_LEAST_LAM) - middle, 0.0)
    return length * (xp.exp(-xp.astype(handicap, xp.float32)) / removed)


@elementwise
def _discounted(score: Array, loss: Array, in_running: Array) -> Array:
    xp = namespace(score)
    return xp.where(in_running, score * xp.exp(xp.astype(loss, xp.float32) / -_DISCOUNT), 0.0)


def _neighbours(values: Array) -> tuple[Array, Array]:
    return values[:, :-1], values[:, 1:]


def _score(curves: Curves) -> Array:
    found = curves.statistics
    entropy = found["residual_entropy"]
    score = _length(*_neighbours(entropy), *_neighbours(found["roughness_entropy"]))
    if curves.loss is None:
        return score
    steps = *_neighbours(found["roughness"]), *_neighbours(curves.lams)
    score = _per_roughness(score, *steps, curves.observed, curves.order)
    return _discounted(score, curves.loss.nats[:, 1:], guard.pairs_in_running(curves.loss))


def rule_for(grid: Floats, order: int, nodes: Indices, shares: Floats) -> Rule:
    """Return the guarded rule on the default grid, for a back end's own kernel."""
    middles = np.concatenate([[math.nan], candidates(SELECTOR, grid)])
    return Rule(
        nodes=nodes,
        shares=shares,
        half_wave=math.pi * middles ** (0.5 / order),
        per_lam=1 / middles,
        per_root=middles ** (-0.5 / order),
        least_entropy=_LEAST_ENTROPY,
        least_removed=_LEAST_DECAY * math.log(grid[1] / grid[0]),
        discount=_DISCOUNT,
        max_loss=guard.MAX_LOSS,
    )


SELECTOR = Selector(
    _score, partial(guard.request, entropy=True), maximise=True, pairs=True, centred=True
)
