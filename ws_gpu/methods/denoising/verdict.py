"""Learn from a sample, and say whether that beats smoothing each series alone.

Both are judged by Stein's unbiased estimate of the squared error (1981), under the learnt noise ε:

    ‖y - f(y)‖² - ‖ε‖² + 2 cov(ε, f(y)).

The covariance comes from adding a little more such noise (Ramani, Blu and Unser, 2008).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ...backends import host_backend
from ...base.abscissa import Abscissa
from ...base.array_types import Floats
from ..recipe import Recipe
from ..selectors.noise import running_mean
from ..smoothing import Smoothed
from ..step import Learnt, Sample
from .common import CLEARLY, MUCH_IN_COMMON, Common, common_share, seems_signal
from .extending import Smoother
from .learning import drawn_noise, learn
from .rest import RAY, correlation
from .screening import (
    FEWEST,
    Marks,
    Rows,
    counted,
    independent,
    live_rows,
    lone_towers,
    observed_median,
    with_long_tail,
)
from .step import OWN_LAM

# Runs the denoising step on the host, given a recipe, what is learnt, any λ, rows and weights.
Denoiser: TypeAlias = Callable[[Recipe, Learnt, Floats | None, Floats, Floats], Smoothed]
Method: TypeAlias = Callable[[Floats, Floats], Smoothed]  # from values and weights

_JUDGED = 64  # series
_AMPLE = 50  # series for each component, from which only a doubt calls for the comparison
_TRACK = 3  # pixels that one ray may cross
_NUDGE = 0.3  # of the noise; less would miss the steps of a smoother that adapts
# Lines that differ from series to series pass for red noise, but for the strongest. So this share
# of series with lines of their own, and this correlation of the noise, together raise a doubt.
_MANY, _RED = 0.3, 0.3


def learn_common(recipe: Recipe, total: int, denoiser: Denoiser, sample: Sample) -> Learnt:
    """`total` counts the cube's series."""
    plain = in_order(recipe)
    with np.errstate(all="ignore"):
        y, weights = map(np.asarray, recipe.abscissa.merge(sample.y, sample.weights))
        rows = live_rows(y, weights)
        if len(rows.y) < FEWEST:
            return Learnt(declined=f"{len(rows.y)} series vary, and learning takes {FEWEST}")
        if (channels := int(rows.modelled.sum())) < FEWEST:
            return Learnt(declined=f"{channels} channels vary, and learning takes {FEWEST}")
        rows = independent(_screened(counted(rows), recipe.robust))
        smoother = smoother_for(recipe, denoiser)
        learnt = Learnt(common=(common := learn(rows, len(y) / total, smoother)))
        alone, together = (partial(denoiser, plain, given, None) for given in (Learnt(), learnt))
        helps = _is_better(together, alone, rows, common)
    return learnt if helps else Learnt(declined="the series have too little in common")


def in_order(recipe: Recipe) -> Recipe:
    """Return the recipe for rows that are sorted and clean."""
    return replace(recipe, abscissa=Abscissa(recipe.abscissa.penalty), robust=False)


def smoother_for(recipe: Recipe, denoiser: Denoiser) -> Smoother:
    def smoother(curves: Floats, weights: Floats) -> Floats:
        start = np.full((1, 1), OWN_LAM * weights.mean())
        found = denoiser(in_order(recipe), Learnt(), start, curves, weights[None, :])
        return np.asarray(found.smoothed)

    return smoother


def _screened(rows: Rows, robust: bool) -> Rows:
    """Strays would pass for a tail of the noise, and a tail for strays; so each is sought twice."""
    clean = with_long_tail(_without_strays(rows, lone_towers(rows)))
    if clean.quantum > rows.quantum:
        rows = rows._replace(quantum=clean.quantum)
        clean = with_long_tail(_without_strays(rows, lone_towers(rows)))
    rows = clean._replace(trust=rows.trust)
    return _without_strays(rows, _spikes_in(rows)) if robust else clean


def _spikes_in(rows: Rows) -> Marks:
    spikes = np.asarray(host_backend().spikes(rows.y, rows.trust * rows.usual_weight))
    if count := rows.one_count or rows.quantum:
        spikes &= np.abs(rows.y - observed_median(rows.y, rows.trust > 0)) >= RAY * count
    return spikes


def _without_strays(rows: Rows, spikes: Marks) -> Rows:
    """Rays and fill values fall anywhere. Spikes that keep coming at one channel are a line."""
    if not spikes.any():
        return rows
    hits = spikes.sum(axis=0)
    usual = np.median(hits)
    is_line = running_mean(hits > usual + 5 * np.sqrt(_TRACK * (usual + 1)), 1) > 0
    return rows._replace(trust=np.where(spikes & ~is_line, 0.0, rows.trust))


class _Terms(NamedTuple):
    """Stein's terms, as means in units of the noise's variance."""

    removed: float
    covariance: float


def _is_better(together: Method, alone: Method, rows: Rows, common: Common) -> bool:
    judged = slice(None, None, -(-len(rows.y) // _JUDGED))
    y, trust = rows.y[judged], rows.trust[judged]
    weights, gain = trust * rows.usual_weight, np.sqrt(trust) * rows.modelled / common.level
    fit = together(y, weights)
    spectrum = common.spectrum if common.thinned_spectrum is None else common.thinned_spectrum
    many_own, is_red = np.mean(fit.lam == OWN_LAM) > _MANY, seems_signal(spectrum)
    if not (many_own or is_red) and common.series >= _AMPLE * (common.components + 1):
        return True
    removed = [y - np.asarray(each.smoothed) for each in (fit, alone(y, weights))]
    crowded = many_own and correlation(replace(common, spectrum=spectrum)) > _RED
    more = np.divide(*(np.sum(weights * part**2, axis=1) + 1e-300 for part in removed))
    is_doubtful = (crowded or is_red) and more.mean() > CLEARLY
    if is_doubtful and common_share(removed[1] * np.sqrt(weights)) < MUCH_IN_COMMON:
        return False
    if common.quantum > np.median(common.level):  # lone counts, for which Stein's estimate fails
        return True

    sizes = np.linalg.norm(removed[0] * gain, axis=1, keepdims=True)
    sizes = np.maximum(sizes / (np.median(sizes) + 1e-300), 1.0)  # or a loud series would decide
    noise = np.where(trust > 0, sizes * drawn_noise(common, len(y)) / np.sqrt(trust), 0.0)
    shares = (gain / sizes) ** 2 / np.count_nonzero(gain)

    def terms(method: Method, part: Floats) -> _Terms:
        change = (np.asarray(method(y + _NUDGE * noise, weights).smoothed) - (y - part)) / _NUDGE
        return _Terms(np.sum(part**2 * shares), np.sum(noise * change * shares))

    joint, single = terms(together, removed[0]), terms(alone, removed[1])
    # The sample also pulls the mean and the loadings towards its own noise. Smoothing them lessens
    # that, though by less than it does for one series.
    pull = (common.components + 1) / common.series * np.sqrt(np.clip(single.covariance, 0, 1))
    risks = joint.removed + 2 * (joint.covariance + pull), single.removed + 2 * single.covariance
    return bool(risks[0] < risks[1])
