"""Let λ vary along a series: minimise Σ w (y - z)² + Σ λᵢ (Dz)ᵢ², and choose each λᵢ.

The best λ balances the smooth's bias against the noise that it lets through, and both can be
measured at each point. With H the hat matrix, and e the degrees of freedom spent at a point,

    b = H (y - z)    is the part of the residual just above the cut-off. It estimates the bias
                     (Tukey's twicing, 1977), and pure noise of power S gives it w b² = ν S e.

So each round solves twice, and moves λ by how far b is from what is tolerated:

    λᵢ ← λᵢ · step(tolerance · pool(e)ᵢ / pool(w b² / ν S)ᵢ).

`pool` sums over a window that decays with the e that it passes. It is always a few degrees of
freedom wide: narrow on a peak, and wide on a flat stretch. The rule is our own.

S is the product of two things. The noise's level along the series is measured once, at a small λ.
Its colour is measured in each round, from the residual's correlation at lags 1 and 2. S may not
rise above the first round's: signal that a round has lost would pass for noise, and excuse the loss
of more, until a seasonal series is flat. That costs up to 15% under strongly correlated noise.

This file is the definition, in any array namespace. The tuned back ends repeat it in kernels.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ...base.abscissa import Penalty
from ...base.array_types import Array
from ...base.arrays import as_float64, namespace
from . import banded
from .pointwise import larger, root, smaller
from .recurrence import TINY, Value


class Tuning(NamedTuple):
    """The rule's constants, from a pattern search on seed 1 of the benchmarks' scoring sets."""

    first_tolerance: float  # high at first, so that flat stretches get stiff in few rounds
    last_tolerance: float
    probe: float  # the λ at which the level is measured
    white: float  # S for white noise, in units of the squared level
    rounds: int = 10
    window: float = 2.4  # the degrees of freedom over which a pool decays by e
    level_window: float = 400.0  # likewise in points, for the level
    level_clip: float = 3.0  # in mean absolute residuals
    level_passes: int = 4  # with these, a line of 3,000 deviations no longer raises it
    least_level: float = 1e-15  # of the series' range: rounding
    colour_passes: int = 4
    # The smooth takes this much noise power from the residual, for each degree of freedom.
    absorbed: float = 1.05
    wiggle: float = 1.3  # that noise loses its correlation at lag ℓ as wiggle · (ℓ e)²
    most_correlation: float = 0.8
    most_damping: float = 0.45  # the partial correlation at lag 2; a mean of 3 points has -0.2
    least_power: float = 0.7  # S over `white`. A tiny λ leaves no residual to measure S by.
    most_power: float = 100.0  # AR(1) at 0.8 has about 60; what seems redder is signal
    roll_off: float = 1.75  # how fast coloured noise fades as the cut-off rises with e
    least_step: float = 1e-3
    most_step: float = 30.0


@cache
def tuning(order: int) -> Tuning:
    share = 1 / (2 * order)
    nu = share * (1 - share**2) / 6  # ∫ g² (1 - g)² / ∫ g, for the smoother's gain g
    tolerance = 2.35 * (order / 2) ** 0.6 * nu
    probe = 2.0**-order
    removed = 1 - 1 / (1 + probe * (2 * np.sin(np.linspace(0, np.pi / 2, 1000))) ** (2 * order))
    white = float(removed.mean() ** 2 / (removed**2).mean()) * math.pi / 2
    return Tuning(2.5 * tolerance, tolerance, probe, white)


def stiffest(penalty: Penalty) -> float:
    """Return the λ past which the smooth is a polynomial, so that a profile need not rise."""
    return float(max(penalty.span, 1.0) ** (2 * penalty.order))


def numbers_per_point(order: int) -> int:
    """Return the float64 that a kernel keeps for each point of a series."""
    return 4 * order + 9


class Moments(NamedTuple):
    """Sums over the observed points of a series. x is the residual over the noise's level."""

    square: Value  # Σ x²
    first: Value  # Σ x times the x before it
    second: Value  # Σ x times the x two before it
    edof: Value  # Σ e
    first_edof: Value  # Σ `still_correlated` at lag 1
    second_edof: Value  # and at lag 2


def still_correlated(rule: Tuning, spent: Value, lag: float) -> Value:
    """Return e times the correlation of the noise that the smooth has taken."""
    return spent * larger(1.0 - spent * spent * (rule.wiggle * lag * lag), 0.0)


def noise_power(rule: Tuning, sums: Moments, count: Value) -> tuple[Value, Value]:
    """Return S at low frequencies, and the rate at which it falls. The model is AR(2).

    The residual lacks the noise that the smooth took. That depends on S, hence the repeats.
    """
    power = colour = sums.square / count
    for _ in range(rule.colour_passes):
        absorbed = power * rule.absorbed
        total = sums.square + absorbed * sums.edof + TINY
        first = smaller(larger((sums.first + absorbed * sums.first_edof) / total, 0.0), 0.95)
        second = (sums.second + absorbed * sums.second_edof) / total
        partial = (second - first * first) / (1.0 - first * first)
        partial = smaller(larger(partial, -rule.most_damping), 0.0)
        first = smaller(first, rule.most_correlation)
        colour = (1.0 + first) * (1.0 + partial) / ((1.0 - first) * (1.0 - partial))
        power = total / count * colour
    power = smaller(larger(power, rule.least_power * rule.white), rule.most_power * rule.white)
    return power, larger(colour * colour - 1.0, 0.0) * rule.roll_off


def excess(bias: Value, spent: Value, roll_off: Value) -> Value:
    """Return b², as it would be if the noise were as loud at the cut-off as at low frequencies."""
    return bias * bias * (1.0 + roll_off * smaller(spent * spent, 0.5))


def decay(rule: Tuning, spent: Value) -> Value:
    """Return what is left of a pool after half of a point."""
    return 2 * rule.window / (spent + 2 * rule.window)


def tolerance_in(rule: Tuning, turn: int) -> float:
    rise = rule.last_tolerance - rule.first_tolerance
    return rule.first_tolerance + rise * turn / (rule.rounds - 1)


def step(rule: Tuning, ratio: Value) -> Value:
    """Return ratio^(5/4) to go up, and ratio^(3/4) to go down, where b falls faster than λ."""
    ratio = smaller(larger(ratio, rule.least_step), rule.most_step)
    quarter = root(root(ratio))
    return ratio * larger(quarter, 1.0 / quarter)


def adapt(y: Array, weights: Array, lams: Array, penalty: Penalty) -> Array:
    """Return the profile: each point's λ over `lams`. The shapes are those of `banded`."""
    xp, rule = namespace(y), tuning(penalty.order)
    present = weights > 0
    count = xp.sum(as_float64(present), axis=-1, keepdims=True)

    def residual_of(factors: banded.Factors) -> Array:
        return xp.where(present, y - banded.substitute(factors, y)[0], 0.0)

    probed = banded.factorise(weights, xp.full_like(lams, rule.probe), penalty)
    gain = _over_level(rule, weights, residual_of(probed), weights * banded.variance(probed))
    profile, highest = xp.ones_like(y), larger(stiffest(penalty) / lams, 1.0)[:, :, None]
    for turn in range(rule.rounds):
        factors = banded.factorise(weights, lams, penalty, profile)
        residual, spent = residual_of(factors), _on_points(banded.freedom(factors), penalty.order)
        power, roll_off = noise_power(rule, _moments(rule, residual * gain, spent, present), count)
        if turn == 0:
            first_power = power
        power = smaller(power, first_power)
        found = excess(banded.substitute(factors, residual)[0] * gain, spent, roll_off)
        kept = decay(rule, spent)
        pools = _pool(_pool(xp.concat([spent, found], axis=1), kept), kept)
        ratio = tolerance_in(rule, turn) * power * pools[:, :1, :] / (pools[:, 1:, :] + TINY)
        profile = smaller(profile * step(rule, ratio), highest)
    return profile


def _on_points(freedom: Array, order: int) -> Array:
    """Move each difference's freedom to its middle point, or share it between its middle two."""
    xp, n = namespace(freedom), freedom.shape[-1]
    padded = xp.concat([*[xp.zeros_like(freedom[:, :, :1])] * order, larger(freedom, 0.0)], axis=-1)
    left, right = order // 2, (order + 1) // 2
    return (padded[:, :, left : left + n] + padded[:, :, right : right + n]) * 0.5


def _over_level(rule: Tuning, weights: Array, residual: Array, leverage: Array) -> Array:
    """Return √w over the noise's level, which is a running mean of |√w (y - z)| without peaks."""
    xp, gain = namespace(weights), root(weights)
    size = xp.abs(residual) * gain
    spare = xp.where(weights > 0, larger(1.0 - leverage, 0.0), 0.0)
    kept = xp.full_like(size, 2 * rule.level_window / (1 + 2 * rule.level_window))
    total, level = _pool(spare, kept) + TINY, xp.full_like(size, 1 / TINY)
    for _ in range(rule.level_passes):
        level = _pool(smaller(size, rule.level_clip * level * spare), kept) / total
    over: Array = gain / larger(level, rule.least_level)
    return over


def _moments(rule: Tuning, x: Array, spent: Array, present: Array) -> Moments:
    """Gaps are stepped over, so the neighbours of a point are the nearest observed ones."""
    xp = namespace(x)
    last = before = first = second = xp.zeros_like(x[:, :, :1])
    for point in range(x.shape[-1]):
        value, seen = x[:, :, point : point + 1], present[:, :, point : point + 1]
        first, second = first + value * last, second + value * before
        last, before = xp.where(seen, value, last), xp.where(seen, last, before)
    terms = (x * x, spent, still_correlated(rule, spent, 1.0), still_correlated(rule, spent, 2.0))
    square, *edofs = (xp.sum(term, axis=-1, keepdims=True) for term in terms)
    return Moments(square, first, second, *edofs)


def _pool(values: Array, kept: Array) -> Array:
    """Sum to both sides of each point. Half of a point leaves `kept` of what passes it."""
    xp, n = namespace(values), values.shape[-1]

    def behind(points: range) -> list[Array]:
        running, sums = xp.zeros_like(values[:, :, 0]), []
        for point in points:
            sums.append(running * kept[:, :, point])
            running = (sums[-1] + values[:, :, point]) * kept[:, :, point]
        return sums

    left, right = behind(range(n)), behind(range(n - 1, -1, -1))[::-1]
    return xp.stack(left, axis=-1) + values + xp.stack(right, axis=-1)
