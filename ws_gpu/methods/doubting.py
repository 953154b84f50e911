"""The smoother's own check: is what it removed plainly not noise?

Noise may be correlated, and louder at some points than at others. So each of three signs is one
that neither gives. `stages.residuals` has the sums, and the rule is our own.

- **A hump on a floor.** Neighbours agree by more than the residual's finest detail allows. With C
  their mean product, and S and B the variances of the steps and the bends, C B / S² is 0 for white
  noise, 4.4 for AR(1) at 0.8, and about 1 for oversampled noise. Lines on top of any of them raise
  it without limit. S and B come from mean sizes, which lines hardly move.
- **Lone events.** A few points make up nearly all of the residual's ups and downs: a wild value, a
  tall line, or a dozen counts, which are too few to choose λ by.
- **Unlike the others.** Under a shared λ, neighbours agree far more than in the typical series.

Agreement counts in units of √Σ (ab)². So a few loud points cannot pass for it, whatever their size.
"""

from __future__ import annotations

import math

from ..backends.protocol import Backend, Stack
from ..backends.stages.residuals import Residuals
from ..base.array_types import Array
from ..base.arrays import at_least, clamp, namespace
from ..base.fusion import elementwise
from ..base.status import Status

SHORTEST = 3  # points in a series, for any check
# These were set on seed 1 of the benchmarks' sets, and on counts and sky lines.
_HUMP, _SURELY = 9.0, 3.0
_FEW, _POINTS_PER_EVENT = 12.0, 25.0  # in a short series, noise has few ups and downs too
_UNLIKE, _USUAL_SPREAD = 5.5, 0.05  # standard errors; and how much series differ anyway


def checked(backend: Backend, stack: Stack, z: Array, status: Array, usual: float | None) -> Array:
    """Return the status, with DOUBTFUL for OK where need be. `usual` is a typical `agreement`."""
    if stack.penalty.length < SHORTEST:
        return status
    usual = math.inf if usual is None else usual
    return _verdict(*backend.residuals(stack, z), status, usual, 1 - math.tanh(usual) ** 2)


def agreement(products: Array, power: Array) -> Array:
    """Return the correlation between neighbours, on Fisher's scale."""
    correlation = clamp(products / at_least(power, 1e-300), -0.9999, 0.9999)
    return namespace(power).log((1 + correlation) / (1 - correlation)) / 2


def is_hump(found: Residuals) -> Array:
    xp = namespace(found.power)
    shape = found.products * found.runs * (2 / math.pi) * found.bends**2
    is_sure = found.products > _SURELY * xp.sqrt(found.squared_products)
    return is_sure & (shape > _HUMP * found.steps**4)


@elementwise
def _verdict(
    runs: Array,
    power: Array,
    products: Array,
    squared_products: Array,
    steps: Array,
    bends: Array,
    largest: Array,
    status: Array,
    usual: float,
    usual_slope: float,
) -> Array:
    xp = namespace(runs)
    hump = is_hump(Residuals(runs, power, products, squared_products, steps, bends, largest))
    few = clamp(runs / _POINTS_PER_EVENT, 0.0, _FEW)
    # k equal spikes have steps of 2k times their height, and a power of k times its square.
    lone = (steps < largest * few) | ((steps * steps < 4 * power * few) & (4 * products < power))
    variance = squared_products / at_least(power * power * usual_slope, 1e-200) + _USUAL_SPREAD**2
    unlike = agreement(products, power) - usual > _UNLIKE * xp.sqrt(variance)
    fails = (hump | lone | unlike) & (status == int(Status.OK))
    return xp.astype(xp.where(fails, int(Status.DOUBTFUL), status), xp.uint8)
