"""Learn the noise and the common components from a sample, on the host.

The noise has a size for each series, a level for each channel and one spectrum. Rounds alternate
between whitening by these, removing the principal components above the edge of Marchenko and
Pastur (1967), and measuring the three again on what is left.

With γ = channels / series, a component of true variance ℓ shows as (1 + ℓ)(1 + γ / ℓ), and its
loading has a squared cosine c² = (1 - γ / ℓ²) / (1 + γ / ℓ) with the true one. Scores are shrunk by
ℓ c² / (ℓ + 1), which is Gavish and Donoho's rule for the squared error (2017). A series from
outside the sample takes ℓ c² / (ℓ c² + 1) instead.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...base.array_types import Floats
from ...base.waiting import checkpoint
from ..selectors.noise import RESOLVED, noise_edge, principal_components, running_mean
from .common import Common, Deviations, lucky_size, seems_signal, weighted_fit
from .extending import Scored, Smoother, on_all_channels
from .faint import faint_bands
from .noise import (
    NEIGHBOURS,
    Noise,
    channels,
    cosines,
    drawn_to,
    first_guess,
    sizes,
    with_shot_noise,
)
from .screening import TRUSTED, Marks, Rows, bridged, loudest_levels

# These were chosen on seed 1 of the cubes in benchmarks/shapes.py.
# Coloured noise passes for components at first, and rounds go on while they are being dropped.
_USUAL_ROUNDS, _MOST_ROUNDS = 3, 9
# A component must pass the edge by these factors. While the noise is only roughly known, a wider
# margin keeps its errors from passing for components.
_EARLY_MARGIN, _LAST_MARGIN = 1.15, 1.03
_LEAST_LEFT = 0.25  # of a channel's noise, for the rest to tell its level
_MOST_RAISED = 4.0  # a variance by its neighbours, which in a mass spectrum may all be bright lines
_BANDS = 40  # of the spectrum, each of which is averaged
# Below this frequency, in radians per point, noise is held to twice its power there. What is
# redder is taken for signal: baselines that differ from series to series.
_KNEE = 0.15
_FEW_COUNTS = 0.5  # a count over the noise, times the share of ties
_ONE_COUNT = 2.0  # the least that the edge may be, in counts
_MOST_BANDS, _MOST_KEPT = 24, 0.9  # some shrinking keeps a band steady beside a gap
_STRONG = 30.0  # ℓ
_AT_ONCE = 1 << 19  # values whose gaps are filled together


class _Split(NamedTuple):
    """Whitened series, taken apart."""

    mean: Floats
    vectors: Floats  # (components, channels), in the whitened cosine basis
    scores: Floats
    rest: Floats  # whitened likewise
    values: Floats  # all singular values, over the edge
    bands: tuple[float, ...] = ()  # ℓ for the last vectors, if they are `faint_bands`


def learn(rows: Rows, share: float, smoother: Smoother) -> Common:
    """`share` is the part of the cube that the sample holds."""
    quantum, used = rows.quantum, slice(None) if rows.modelled.all() else rows.modelled
    y, trust = rows.y[:, used], rows.trust[:, used]
    complete = bridged(y, trust)
    # Bridges are poor, so the first round goes by the series that need the fewest.
    bridges = (trust < TRUSTED).sum(axis=1)
    kept = bridges <= np.median(bridges)
    noise = first_guess(complete, kept, quantum)
    spread = ((complete - complete[noise.size.argmin()]) / noise.size).std(axis=0).max()
    # Among few counts a series' size is mostly luck, and weighing by it would lose counts.
    are_counts = quantum > _FEW_COUNTS * float(np.median(noise.level))
    # Nor may one count by itself reach the edge, as it would in a nearly empty channel.
    least = max(RESOLVED * spread, are_counts * _ONE_COUNT * quantum / np.sqrt(y.shape).sum())
    # A series with fewer counts has no smaller ones, so it is only quieter if it has many.
    least_size = are_counts * lucky_size(quantum, noise.level)
    noise = Noise(
        np.maximum(noise.size, least_size), np.maximum(noise.level, least), noise.spectrum
    )
    count, most = rows.one_count or rows.dense_count, loudest_levels(y, rows.are_lines) + least
    noise = with_shot_noise(noise, y, count, most)
    irregular = np.flatnonzero(np.abs(trust - 1).max(axis=1) > 1e-9)
    counts: list[int] = []
    while _needs_round(counts, noise, irregular.size > 0):
        split = _split(complete, kept, noise, _EARLY_MARGIN, are_counts)
        so_far, step = _assembled(split, noise, 1.0), max(1, _AT_ONCE // y.shape[1])
        for top in range(0, irregular.size, step):
            some = irregular[top : top + step]
            deviations = Deviations(y[some] - split.mean, trust[some])
            fit = np.asarray(weighted_fit(so_far, deviations))
            # The root gives every point the same noise, as the edge assumes.
            complete[some] = split.mean + fit + np.sqrt(trust[some]) * (deviations.values - fit)
        noise = with_shot_noise(_measured(split, noise, kept, least, least_size), y, count, most)
        kept = ~_is_unique(split, kept)
        counts.append(len(split.vectors))
        del split  # it is as large as the sample
    split = _split(complete, kept, noise, _LAST_MARGIN, are_counts)
    # Among few counts a band's score is a lone event, and keeping it would keep the noise.
    split = split if are_counts else _with_faint_bands(split, noise)
    cosine = _spikes_of(split)[1]
    scored = Scored(np.flatnonzero(kept), noise.size[kept], split.scores, cosine, are_counts)
    common = _assembled(split, noise, share)
    del split, complete, y, trust
    common = on_all_channels(common, scored, rows, smoother)
    return replace(common, quantum=quantum, variance_slope=rows.variance_slope, one_count=count)


def _needs_round(counts: list[int], noise: Noise, has_gaps: bool) -> bool:
    """`counts` has the number of components in each round so far."""
    if len(counts) < _USUAL_ROUNDS:
        return len(counts) < 2 or has_gaps or counts[0] != counts[1]
    dropping = len(counts) < _MOST_ROUNDS and counts[-1] < counts[-2] - 2
    return dropping and not seems_signal(noise.spectrum)


def drawn_noise(common: Common, count: int) -> Floats:
    """Return seeded noise like that of typical series."""
    n, spectrum = common.level.size, common.spectrum
    power = np.interp(np.linspace(0, 1, n), np.linspace(0, 1, spectrum.size), spectrum)
    white = np.random.default_rng(0).normal(size=(count, n))
    return channels(white * np.sqrt(power)) * common.level


def _split(complete: Floats, kept: Marks, noise: Noise, margin: float, are_counts: bool) -> _Split:
    """Series of few counts all weigh the same in the mean."""
    checkpoint()
    white, size = complete[kept], noise.size[kept]
    weights = np.ones(len(size)) if are_counts else size[:, 0] ** -2
    white -= (mean := weights @ white / weights.sum())
    white /= size
    white /= noise.level
    white = cosines(white)
    white /= np.sqrt(noise.spectrum)
    values, leading = principal_components(white)
    # Nearly empty channels are quieter than their level, and would lower the median value.
    known = are_counts * float(np.sqrt(white.shape).sum())
    edge = max(noise_edge(values, *white.shape), RESOLVED * values[0], known)
    vectors = leading(int((values > margin * edge).sum()))
    scores = white @ vectors.T
    white -= scores @ vectors
    return _Split(mean, vectors, scores, white, values / edge)


def _with_faint_bands(split: _Split, noise: Noise) -> _Split:
    """A band's score is shrunk half as much as would be best, which is no worse than dropping it.

    That keeps most of a difference between groups of series.
    """
    for shape, variance in islice(faint_bands(channels(split.rest), noise.level), _MOST_BANDS):
        vector = cosines(shape[None])
        vector -= vector @ split.vectors.T @ split.vectors
        if (size := np.linalg.norm(vector)) > 0.5:  # or the components hold most of it
            vector, kept = vector / size, min(2 * variance / (variance + 1), _MOST_KEPT)
            split = split._replace(
                vectors=np.vstack([split.vectors, vector]),
                scores=np.hstack([split.scores, split.rest @ vector.T]),
                bands=(*split.bands, max(variance, kept / (1 - kept))),
            )
    return split


def _measured(split: _Split, noise: Noise, kept: Marks, least: float, least_size: float) -> Noise:
    """Measure the noise on the rest, allowing for what the components took along."""
    (count, n), colour = split.rest.shape, np.sqrt(noise.spectrum)
    spare, span = count - len(split.vectors) - 1, max(1, n // (2 * _BANDS))
    own = np.sqrt(np.mean(split.rest**2, axis=1, keepdims=True) / (1 - _leverage(split))[:, None])
    size = noise.size.copy()
    size[kept] = np.maximum(sizes(size[kept] * own), least_size)
    rest = split.rest * (noise.size / size)[kept] * colour

    left = 1 - (split.vectors**2).sum(axis=0)
    power = running_mean((rest**2).sum(axis=0) / spare, span) / running_mean(left + 1e-9, span)
    knee = int(_KNEE / np.pi * n)
    power[:knee] = np.minimum(power[:knee], 2 * power[knee])
    power = np.maximum(power / (power.mean() or 1.0), 1e-3)

    left = np.maximum(1 - (channels(split.vectors * colour) ** 2).sum(axis=0), 0.1)
    rest = channels(rest)
    rest *= rest
    squares = rest.sum(axis=0) + 1e-300
    variance = squares / spare / left * noise.level**2 + least**2
    rest /= squares
    error = np.sqrt(np.maximum(np.einsum("ij,ij->j", rest, rest) - 1 / count, 2 / spare))
    # A channel that is nearly a component by itself leaves no rest. Its level would sink round by
    # round, so it takes its neighbours', if that is no louder.
    if (shown := np.flatnonzero(left > _LEAST_LEFT)).size:
        taken = np.exp(np.interp(np.arange(n), shown, np.log(variance[shown])))
        variance = np.where(left > _LEAST_LEFT, variance, np.minimum(taken, noise.level**2))
    around = np.exp(running_mean(np.log(variance), NEIGHBOURS))
    # `error` is the standard error of the logarithm. It is large for counts, and for a rare line.
    drawn = drawn_to(around, variance, 3 * error / left)
    variance = np.minimum(
        drawn, np.where(left > _LEAST_LEFT, _MOST_RAISED, 1.0) * variance
    ) * np.exp(1 / spare)
    level = np.sqrt(np.maximum(variance, 1e-6 * np.median(variance)))
    return Noise(size, level, power / power.mean())


def _leverage(split: _Split) -> Floats:
    shares: Floats = (split.scores**2 / (split.scores**2).sum(axis=0)).sum(axis=1)
    return np.minimum(shares, 0.99)


def _is_unique(split: _Split, kept: Marks) -> Marks:
    """Mark series that have a component to themselves, such as a cosmic ray.

    In all other series it would only let noise through, so it is left to that series' rest.
    """
    unique, leverage = np.zeros_like(kept), _leverage(split)
    unique[kept] = leverage > max(0.5, 5 * np.median(leverage))
    return unique


def _spikes_of(split: _Split) -> tuple[Floats, Floats]:
    count, n = split.rest.shape
    variance, cosine = spikes_of(split.values[: len(split.vectors) - len(split.bands)], n / count)
    return np.append(variance, split.bands), np.append(cosine, np.ones(len(split.bands)))


def spikes_of(values: Floats, ratio: float) -> tuple[Floats, Floats]:
    """Return each component's true variance ℓ and its c², from its value over the edge and γ."""
    middle = (values * (1 + np.sqrt(ratio))) ** 2 - 1 - ratio
    variance = (middle + np.sqrt(middle**2 - 4 * ratio)) / 2
    return variance, (1 - ratio / variance**2) / (1 + ratio / variance)


def _assembled(split: _Split, noise: Noise, share: float) -> Common:
    """Return the model on the modelled channels alone."""
    variance, cosine = _spikes_of(split)
    shrink = variance * cosine / (variance * (share + (1 - share) * cosine) + 1)
    colour, ones = np.sqrt(noise.spectrum), np.ones_like(noise.level)
    shapes = channels(split.vectors * colour)
    prior = (shapes**2).sum(axis=1) * (1 / shrink - 1)
    triangle = np.linalg.cholesky(shapes @ shapes.T + np.diag(prior))
    # A principal component has sought out the noise of the sample, and a band has not.
    own_noise = share * split.rest.shape[1] / len(split.rest) / variance * (cosine < 1)
    # Shrinking a strong one gains nothing, and lends the mean's brightness to the dimmest series.
    shrink = np.where(variance > _STRONG, 1 / (1 + own_noise), shrink)
    return Common(
        mean=split.mean,
        analysis=(channels(split.vectors / colour) / noise.level).T * shrink,
        loadings=shapes * noise.level,
        basis=np.asarray(np.linalg.solve(triangle, shapes), float),
        level=noise.level,
        spectrum=noise.spectrum,
        usual_weight=ones,
        modelled=ones,
        strengths=split.values[: 2 * len(shapes) + 20],
        series=len(split.rest),
        unshrinking=1 / (shrink * (1 + own_noise)),
    )
