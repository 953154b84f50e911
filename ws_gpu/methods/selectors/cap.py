"""The cap: a ceiling on λ that keeps narrow lines, which the entropies cannot see.

A narrow line's power spectrum is as flat as white noise's. What tells them apart is place: noise
is everywhere, and a line is in one spot. So the noise's variance σ² and colour are taken from the
series' jitter (see `stages.jitter`), which lines do not move. Mallows' Cp (1973) estimates each
λ's squared error, in units of σ² and plus one:

    risk = rss / (m σ²) + 2t,      t = the share of the noise that the smooth lets through.

No smoothing has a risk of 2. The ceiling is the last λ whose risk is within its sampling error of
the least, and not above 2. So the cap overrules a method only on evidence.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...backends.stages.deciding import Noise
from ...backends.stages.jitter import GAIN, KEPT, Jitter
from ...base.abscissa import Penalty
from ...base.array_types import Array
from ...base.arrays import at_least, beside, clamp, namespace
from ...base.fusion import elementwise

# Noise is modelled as AR(1). Its correlation ρ is about 0.62 ln(far / near), and its variance is
# near / GAIN · g / (1 + ρ/4), where g = (1 + ρ) / (1 - ρ) is its excess of low frequencies.
_CORRELATION_PER_LOG, _MOST_CORRELATION = 0.62, 0.8
# Over √stencils, this is about one standard error of ln(far / near), and is added to it. On seed 1
# of benchmarks/quality.py, 2 raises the regret under noise that differs by channel from 1.30 to
# 1.51, and 8 raises that on real shapes by 0.04.
_DOUBT = 4.0
_MOST_STRETCH = 2.0  # a larger mean step comes from a few holes, which few points feel
_FEWEST = 8.0  # stencils, below which a lag says nothing
_FAR = 1e100  # stands for an rss that was not computed; unlike inf, it can be multiplied by 0


class Candidates(NamedTuple):
    lams: Array  # (series or 1, candidates)
    rss: Array  # (series, candidates)


def noise_of(jitter: Jitter, observed: Array, penalty: Penalty, headroom: float) -> Noise:
    # The hat matrix's mean diagonal h has odds h / (1 - h) near A/λ at small λ, and B/λ^(1/2d) at
    # large λ. Their sum serves in between.
    order = penalty.order
    small, large = 1 / math.comb(2 * order, order), 1 / (2 * order * math.sin(math.pi / 2 / order))
    if penalty.steps is not None:  # λ goes by the median step, and holds longer ones less
        stretch = min(max(penalty.span / (penalty.length - 1), 1.0), _MOST_STRETCH)
        small, large = small * stretch ** (2 * order), large * stretch
    found = _noise(*jitter, observed, float(penalty.length), order, small, large, headroom)
    return Noise(*(values[:, None] for values in found))


@elementwise
def _noise(
    near: Array,
    near_stencils: Array,
    far: Array,
    far_stencils: Array,
    observed: Array,
    length: float,
    order: int,
    small: float,
    large: float,
    headroom: float,
) -> tuple[Array, ...]:
    xp, count = namespace(near), at_least(observed, 1.0)
    has_near, has_far = near_stencils >= _FEWEST, far_stencils >= _FEWEST
    fine = at_least(xp.where(has_near, near, far), 1e-40)
    coarse = at_least(xp.where(has_far, far, near), 1e-40)
    doubt = _DOUBT / xp.sqrt(at_least(xp.minimum(near_stencils, far_stencils), _FEWEST))
    correlation = _CORRELATION_PER_LOG * (xp.log(coarse / fine) + doubt)
    correlation = clamp(correlation, 0.0, _MOST_CORRELATION)
    colour = (1 + correlation) / (1 - correlation)
    variance = headroom * fine / (GAIN * KEPT) * colour / (1 + correlation / 4)
    # Where a share p of the points is observed at random, so is p³ of their stencils.
    density = xp.maximum(((near_stencils + 3) / count) ** (1 / 3), count / length)
    per_power = xp.where(has_near | has_far, 1 / (count * variance), 0.0)
    sparseness = density ** (0.5 / order - 1)  # how far the gaps raise the cut-off
    rough, smooth = small * colour * sparseness ** (2 * order), large * colour * sparseness
    return per_power, xp.sqrt(colour / count), rough, smooth


def at(lams: Array, rss: Array, trusted: Array | None) -> Candidates:
    """Offer the grid's own values. `trusted` marks those whose rss was computed."""
    return Candidates(lams, rss if trusted is None else namespace(rss).where(trusted, rss, _FAR))


def between(lams: Array, rss: Array, trusted: Array | None) -> Candidates:
    """Offer the geometric mean of each pair of neighbours."""
    known = at(lams, rss, trusted).rss
    return Candidates(_middle(lams[:, :-1], lams[:, 1:]), _middle(known[:, :-1], rss[:, 1:]))


@elementwise
def _middle(low: Array, high: Array) -> Array:
    return namespace(low).sqrt(low * high)


def ceiling(candidates: Candidates, noise: Noise, order: int) -> Array:
    """Return the index of the last candidate allowed, or -1 if no smoothing beats them all."""
    lams, rss = candidates
    xp = namespace(rss)
    risk, bound = _risk(rss, *noise, lams, order)
    places = beside(np.arange(1, rss.shape[1] + 1, dtype=np.float32), rss)
    allowed = _allowed(risk, xp.min(bound, axis=1, keepdims=True), noise.per_power, places)
    return xp.astype(xp.max(allowed, axis=1) - 1, xp.int64)


def _stopped_share(rough: Array, smooth: Array, lams: Array, order: int) -> Array:
    """Return 1 - t, in float32."""
    odds = _single(rough) * _single(1 / lams) + _single(smooth) * _single(lams ** (-0.5 / order))
    return 1 / (1 + odds)


def _single(values: Array) -> Array:
    """Convert to float32, which is ample for a risk and halves the time that the cap takes."""
    return namespace(values).astype(values, namespace(values).float32)


@elementwise
def _risk(
    rss: Array,
    per_power: Array,
    spread: Array,
    rough: Array,
    smooth: Array,
    lams: Array,
    order: int,
) -> tuple[Array, Array]:
    """Return the risk, and the most that another λ's may be without being clearly worse."""
    stopped = _stopped_share(rough, smooth, lams, order)
    passed = 1 - stopped
    risk = _single(rss * per_power) + 2 * passed
    doubt = _single(spread) * namespace(rss).sqrt(passed * stopped)
    return risk, risk + doubt


@elementwise
def _allowed(risk: Array, bound: Array, per_power: Array, places: Array) -> Array:
    limit = namespace(risk).where(per_power > 0, clamp(bound, 0.0, 2.0), math.inf)
    return _single(~(risk > limit)) * places  # a NaN is no evidence
