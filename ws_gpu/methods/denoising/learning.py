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

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import Floats
from ..selectors.noise import RESOLVED, noise_edge, principal_components, running_mean
from .common import Common, Deviations, seems_signal, trust_of, weighted_fit

Smoother = Callable[[Floats, Floats], Floats]  # the adaptive smooth of rows, with 1-D weights

# These were chosen on seed 1 of the cubes in benchmarks/shapes.py.
# Coloured noise passes for components at first, and rounds go on while they are being dropped.
_USUAL_ROUNDS, _MOST_ROUNDS = 3, 9
# A component must pass the edge by these factors. While the noise is only roughly known, a wider
# margin keeps its errors from passing for components.
_EARLY_MARGIN, _LAST_MARGIN = 1.15, 1.03
_QUIETEST = 0.5  # a series' noise over the typical one; a flat series must not dominate
_NEIGHBOURS = 5  # on each side, whose level a channel takes unless it clearly has its own
_LEAST_LEFT = 0.25  # of a channel's noise, for the rest to tell its level
_BANDS = 40  # of the spectrum, each of which is averaged
# Below this frequency, in radians per point, noise is held to twice its power there. What is
# redder is taken for signal: baselines that differ from series to series.
_KNEE = 0.15


class Rows(NamedTuple):
    """The sample's live series."""

    y: Floats  # 0 where missing
    trust: Floats
    usual_weight: Floats
    modelled: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class _Noise:
    size: Floats  # (series, 1), about 1
    level: Floats
    spectrum: Floats


class _Split(NamedTuple):
    """Whitened series, taken apart."""

    mean: Floats
    vectors: Floats  # (components, channels), in the whitened cosine basis
    scores: Floats
    rest: Floats  # whitened likewise
    values: Floats  # all singular values, over the edge


def live_rows(y: Floats, weights: Floats) -> Rows:
    """Drop dead and mostly missing series. Model the channels that vary, and that most have."""
    present = np.isfinite(y) & (weights > 0)

    def varies(axis: int) -> NDArray[np.bool_]:
        highest = np.max(y, axis, where=present, initial=-np.inf)
        return np.asarray(highest > np.min(y, axis, where=present, initial=np.inf))

    counts = present.sum(axis=1) * varies(1)
    live = (counts > 0) & (counts >= 0.5 * np.median(counts[counts > 0] if counts.any() else 0))
    y, weights, present = y[live], np.where(present, weights, 0.0)[live], present[live]
    counts = present.sum(axis=0)
    modelled = varies(0) & (counts >= 0.5 * counts.max())
    usual = _observed_median(weights, present)
    usual[counts == 0] = np.median(usual[counts > 0]) if counts.any() else 1.0
    trust = np.asarray(trust_of(weights, usual, modelled.astype(float)))
    return Rows(np.where(present, y, 0.0), trust, usual, modelled)


def _observed_median(values: Floats, present: NDArray[np.bool_]) -> Floats:
    if not len(values):
        return np.ones(values.shape[1])
    ranked = np.sort(np.where(present, values, np.inf), axis=0)
    return np.asarray(ranked[(present.sum(axis=0) - 1) // 2, np.arange(values.shape[1])])


def learn(rows: Rows, share: float, smoother: Smoother) -> Common:
    """`share` is the part of the cube that the sample holds."""
    used = rows.modelled
    y, trust = rows.y[:, used], rows.trust[:, used]
    complete = _bridged(y, trust)
    noise = _first_guess(complete)
    least = RESOLVED * complete.std(axis=0).max()
    # Bridges are poor, so the first round goes by the series that need the fewest.
    bridges = (trust < 0.1).sum(axis=1)
    kept = bridges <= np.median(bridges)
    irregular = np.abs(trust - 1).max(axis=1) > 1e-9
    counts: list[int] = []
    while _needs_round(counts, noise, bool(irregular.any())):
        split = _split(complete[kept], replace(noise, size=noise.size[kept]), _EARLY_MARGIN)
        if irregular.any():
            so_far = _assembled(split, noise, 1.0)
            deviations = Deviations((y - split.mean)[irregular], trust[irregular])
            fit = np.asarray(weighted_fit(so_far, deviations))
            # The root gives every point the same noise, as the edge assumes.
            own = np.sqrt(trust[irregular]) * (deviations.values - fit)
            complete[irregular] = split.mean + fit + own
        noise = _measured(split, noise, kept, least)
        kept = ~_is_unique(split, kept)
        counts.append(len(split.vectors))
    split = _split(complete[kept], replace(noise, size=noise.size[kept]), _LAST_MARGIN)
    common = _assembled(split, noise, share)
    return replace(_on_all_channels(common, split, noise, rows, smoother), quantum=_quantum(rows))


def _needs_round(counts: list[int], noise: _Noise, has_gaps: bool) -> bool:
    """`counts` has the number of components in each round so far."""
    if len(counts) < _USUAL_ROUNDS:
        return len(counts) < 2 or has_gaps or counts[0] != counts[1]
    dropping = len(counts) < _MOST_ROUNDS and counts[-1] < counts[-2] - 2
    return dropping and not seems_signal(noise.spectrum)


def _quantum(rows: Rows) -> float:
    """Return the usual step, times the share of steps that are exactly 0."""
    y, present = rows.y[:256, rows.modelled], rows.trust[:256, rows.modelled] > 0
    steps = np.abs(np.diff(y))[present[:, 1:] & present[:, :-1]]
    return float(np.median(steps[steps > 0]) * np.mean(steps == 0)) if steps.any() else 0.0


def _bridged(y: Floats, trust: Floats) -> Floats:
    """Fill gaps with the median spectrum, plus a line between the deviations on either side."""
    present, complete, points = trust >= 0.1, y.copy(), np.arange(y.shape[1])
    if present.all():
        return complete
    middle = _observed_median(y, trust > 0)
    for row in np.flatnonzero(~present.all(axis=1)):
        seen = present[row]
        own = np.interp(points, points[seen], (y[row] - middle)[seen]) if seen.any() else 0.0
        complete[row] = middle + own
    return complete


def _first_guess(y: Floats) -> _Noise:
    """Take third differences for white noise. They remove most of what is smooth."""
    rough = np.abs(np.diff(y - y.mean(axis=0), 3))
    size = _sizes(rough.mean(axis=1, keepdims=True))
    rough /= size
    level = np.maximum(np.median(rough, axis=0), 0.3 * rough.mean(axis=0))  # counts have no median
    level = running_mean(np.pad(level, (1, 2), "edge"), _NEIGHBOURS) / 3
    level = np.maximum(level, max(1e-3 * np.median(level), RESOLVED * y.std(axis=0).max()))
    return _Noise(size, level, np.ones(y.shape[1]))


def _sizes(found: Floats) -> Floats:
    return np.maximum(found / (np.median(found) or found.mean() or 1.0), _QUIETEST)


def _cosines(values: Floats) -> Floats:
    from scipy.fft import dct  # SciPy would double the time that importing ws_gpu takes

    return np.asarray(dct(values, norm="ortho")) if values.size else values


def _channels(cosines: Floats) -> Floats:
    from scipy.fft import idct

    return np.asarray(idct(cosines, norm="ortho")) if cosines.size else cosines


def drawn_noise(common: Common, count: int) -> Floats:
    """Return seeded noise like that of typical series."""
    n, spectrum = common.level.size, common.spectrum
    power = np.interp(np.linspace(0, 1, n), np.linspace(0, 1, spectrum.size), spectrum)
    white = np.random.default_rng(0).normal(size=(count, n))
    return _channels(white * np.sqrt(power)) * common.level


def _split(y: Floats, noise: _Noise, margin: float) -> _Split:
    mean = np.average(y, axis=0, weights=noise.size[:, 0] ** -2)
    white = _cosines((y - mean) / noise.size / noise.level) / np.sqrt(noise.spectrum)
    values, leading = principal_components(white)
    edge = max(noise_edge(values, *white.shape), RESOLVED * values[0])
    vectors = leading(int((values > margin * edge).sum()))
    scores = white @ vectors.T
    white -= scores @ vectors
    return _Split(mean, vectors, scores, white, values / edge)


def _measured(split: _Split, noise: _Noise, kept: NDArray[np.bool_], least: float) -> _Noise:
    """Measure the noise on the rest, allowing for what the components took along."""
    (count, n), colour = split.rest.shape, np.sqrt(noise.spectrum)
    spare, span = count - len(split.vectors) - 1, max(1, n // (2 * _BANDS))
    own = np.sqrt(np.mean(split.rest**2, axis=1, keepdims=True) / (1 - _leverage(split))[:, None])
    size = noise.size.copy()
    size[kept] = _sizes(size[kept] * own)
    rest = split.rest * (noise.size / size)[kept] * colour

    left = 1 - (split.vectors**2).sum(axis=0)
    power = running_mean((rest**2).sum(axis=0) / spare, span) / running_mean(left + 1e-9, span)
    knee = int(_KNEE / np.pi * n)
    power[:knee] = np.minimum(power[:knee], 2 * power[knee])
    power = np.maximum(power / (power.mean() or 1.0), 1e-3)

    left = np.maximum(1 - (_channels(split.vectors * colour) ** 2).sum(axis=0), 0.1)
    variance = (_channels(rest) ** 2).sum(axis=0) / spare / left * noise.level**2 + least**2
    # A channel that is nearly a component by itself leaves no rest. Its level would sink round by
    # round, so it takes its neighbours'.
    if (shown := np.flatnonzero(left > _LEAST_LEFT)).size:
        variance = np.exp(np.interp(np.arange(n), shown, np.log(variance[shown])))
    around = running_mean(np.log(variance), _NEIGHBOURS)
    doubt = 3 * np.sqrt(2 / spare) / left  # three standard errors of the logarithm
    variance *= np.exp(-np.clip(np.log(variance) - around, -doubt, doubt) + 1 / spare)
    level = np.sqrt(np.maximum(variance, 1e-6 * np.median(variance)))
    return _Noise(size, level, power / power.mean())


def _leverage(split: _Split) -> Floats:
    shares: Floats = (split.scores**2 / (split.scores**2).sum(axis=0)).sum(axis=1)
    return np.minimum(shares, 0.99)


def _is_unique(split: _Split, kept: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark series that have a component to themselves, such as a cosmic ray.

    In all other series it would only let noise through, so it is left to that series' rest.
    """
    unique, leverage = np.zeros_like(kept), _leverage(split)
    unique[kept] = leverage > max(0.5, 5 * np.median(leverage))
    return unique


def _spikes_of(split: _Split) -> tuple[Floats, Floats]:
    """Return each component's true variance ℓ, and its c²."""
    count, n = split.rest.shape
    ratio = n / count
    middle = (split.values[: len(split.vectors)] * (1 + np.sqrt(ratio))) ** 2 - 1 - ratio
    variance = (middle + np.sqrt(middle**2 - 4 * ratio)) / 2
    return variance, (1 - ratio / variance**2) / (1 + ratio / variance)


def _assembled(split: _Split, noise: _Noise, share: float) -> Common:
    """Return the model on the modelled channels alone."""
    variance, cosine = _spikes_of(split)
    shrink = variance * cosine / (variance * (share + (1 - share) * cosine) + 1)
    colour, ones = np.sqrt(noise.spectrum), np.ones_like(noise.level)
    shapes = _channels(split.vectors * colour)
    prior = (shapes**2).sum(axis=1) * (1 / shrink - 1)
    triangle = np.linalg.cholesky(shapes @ shapes.T + np.diag(prior))
    return Common(
        mean=split.mean,
        analysis=(_channels(split.vectors / colour) / noise.level).T * shrink,
        loadings=shapes * noise.level,
        basis=np.asarray(np.linalg.solve(triangle, shapes), float),
        level=noise.level,
        spectrum=noise.spectrum,
        usual_weight=ones,
        modelled=ones,
        strengths=split.values[: 2 * len(shapes) + 20],
        series=len(split.rest),
    )


def _on_all_channels(
    common: Common, split: _Split, noise: _Noise, rows: Rows, smoother: Smoother
) -> Common:
    """Smooth the mean and the loadings, which hold noise too, and so bridge the bad channels."""
    used, present = rows.modelled, rows.trust > 0

    def widened(values: Floats, fill: float) -> Floats:
        wide = np.full((*values.shape[:-1], used.size), fill)
        wide[..., used] = values
        return wide

    level = common.level / np.sqrt(present[:, used].mean(axis=0))  # filled gaps had no noise
    level = np.interp(np.arange(used.size), np.flatnonzero(used), level)
    _, cosine = _spikes_of(split)
    curves = np.vstack([common.mean, common.loadings])
    smooth = smoother(widened(curves, np.nan), (level.min() / level) ** 2)
    # What the smoother removed goes back in as far as it exceeds the noise: fine common structure.
    errors = np.concatenate([[1 / np.sum(noise.size**-2.0)], (1 - cosine) / used.sum()])
    removed = (curves - smooth[:, used]) / common.level
    power = np.array([running_mean(row**2, 2 * _NEIGHBOURS) for row in removed])
    gain = np.maximum(1 - 1.2 * errors[:, None] / (power + 1e-300), 0)
    smooth[:, used] += gain * removed * common.level
    # A loading that has lost its noise needs less shrinking.
    norms = (_cosines(smooth[1:, used] / common.level) ** 2 / common.spectrum).sum(axis=1)
    smooth[1:] *= np.clip(1 / (norms + 1e-300), 1, 1 / cosine)[:, None]

    constant = ~used & (present.sum(axis=0) >= 0.5 * present.sum(axis=0).max())
    smooth[:, constant] = 0.0
    smooth[0, constant] = _observed_median(rows.y[:, constant], present[:, constant])
    return replace(
        common,
        mean=smooth[0],
        loadings=smooth[1:],
        analysis=widened(common.analysis.T, 0.0).T.copy(),
        basis=widened(common.basis, 0.0),
        level=level,
        usual_weight=rows.usual_weight,
        modelled=used.astype(float),
    )
