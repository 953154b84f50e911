"""Learn, from patches of a map and on the host, what its neighbours have to lend."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....backends import host_backend
from ....base.array_types import Floats
from ....base.waiting import checkpoint
from ...recipe import Recipe
from ...selectors.noise import noise_edge, principal_components
from ...step import Batch, Learnt, Sample
from ..common import Common
from ..extending import Smoother
from ..learning import drawn_noise, spikes_of
from ..noise import channels, cosines
from ..screening import Marks
from ..step import Examined, examined
from . import frame, lines
from .notes import for_lines, noise_power, rest_of, scored
from .record import MOST_COMPONENTS, Neighbours
from .steps import LONGEST_WITH_LINES

_BINS = (2, 4, 8)  # pixels on a side, over which weak components are sought in turn
_MARGIN = 1.05  # over the edge
_FEWEST = 16  # live pixels, and bins
_NUDGE = 0.3  # of the noise, for Stein's estimate
_LEAST_GAIN = 0.01  # of a score's variance, for its image to be worth filtering
_PROBES = 16
_AT_ONCE = 1 << 18  # values


class Patches(NamedTuple):
    sample: Sample  # patch by patch, and line by line
    shape: tuple[int, int, int]  # patches, height, width
    share: float  # of the map's live pixels


class _Components(NamedTuple):
    analysis: Floats
    loadings: Floats
    kept: Floats


def learn_neighbours(
    recipe: Recipe, common: Common, patches: Patches, smoother: Smoother
) -> Neighbours | None:
    """Return None if the patches hold too few live pixels."""
    assert common.unshrinking is not None
    parts = (_evened(common, seen) for seen in _seen(recipe, common, patches))
    rest, is_plain = map(np.concatenate, zip(*parts, strict=True))
    if is_plain.sum() < _FEWEST:
        return None
    # The other pixels get noise in place of their rest, since the edge assumes that all have some.
    size = math.sqrt(np.vdot(rest, rest) / (is_plain.sum() * rest.shape[1]))
    rest[~is_plain] = drawn_noise(common, int((~is_plain).sum())) * (size / common.level)
    axes, white = _axes(common, common.analysis), cosines(rest[:, common.modelled > 0])
    white /= _colour(common)
    white -= white @ axes.T @ axes
    gains = common.unshrinking
    found = [_Components(common.analysis * gains, common.loadings, 1 / gains)]
    found += _weak(common, patches, white, rest, smoother)
    del rest
    analysis = np.hstack([each.analysis for each in found])
    loadings, kept = (np.concatenate(each) for each in list(zip(*found, strict=True))[1:])

    turn = np.random.default_rng(1).normal(size=(white.shape[1], max(len(kept), _PROBES)))
    axes = _axes(common, analysis)
    turn -= axes.T @ (axes @ turn)
    probes = white @ (turn / (np.linalg.norm(turn, axis=0) + 1e-6)).astype(np.float32)
    loudness = max(float(np.mean(probes[is_plain] ** 2)), 1e-6)
    del white

    def take(seen: Examined) -> tuple[Floats, ...]:
        rest = rest_of(seen)
        own = scored(common, analysis, kept, seen, rest)
        return tuple(map(np.asarray, (*own, *for_lines(common, loadings, kept, seen, own, rest))))

    scores, power, *left = map(
        np.concatenate, zip(*map(take, _seen(recipe, common, patches)), strict=True)
    )
    images = (
        _images(patches, each) for each in (scores, power * loudness, probes * np.sqrt(power))
    )
    bands, shares, gains = _tried(*images, kept)
    best = np.sort(np.argsort(-gains)[: min(MOST_COMPONENTS, int((gains > _LEAST_GAIN).sum()))])
    spreads = _spreads(common, patches, *left) if common.level.size <= LONGEST_WITH_LINES else None
    return Neighbours(
        analysis[:, best], loadings[best], kept[best], shares[best], loudness, bands, spreads
    )


def _seen(recipe: Recipe, common: Common, patches: Patches) -> Iterator[Examined]:
    backend, (y, weights) = host_backend(), patches.sample
    backend.scratch, size = backend.memory(None), max(1, _AT_ONCE // y.shape[1])
    for top in range(0, len(y), size):
        checkpoint()
        part = y[top : top + size], weights[top : top + size]
        yield examined(recipe, Batch(backend, *part, None, None, Learnt()), common)


def _evened(common: Common, seen: Examined) -> tuple[Floats, Marks]:
    """Return the rest over its noise, and marks where that is all that it seems to be."""
    is_plain = np.asarray(seen.is_live & ~seen.evidence.found)
    rest = (seen.rows.values - seen.shared) * np.sqrt(seen.rows.trust) / common.level
    rest = np.where(is_plain[:, None], rest / np.sqrt(noise_power(seen)), 0.0)
    return np.asarray(rest, np.float32), is_plain


def _colour(common: Common) -> Floats:
    return np.sqrt(common.spectrum if common.thinned_spectrum is None else common.thinned_spectrum)


def _axes(common: Common, analysis: Floats) -> Floats:
    """Return orthonormal rows that span the scores' directions in whitened cosines."""
    used = common.modelled > 0
    axes = cosines(analysis[used].T * common.level[used]) * _colour(common)
    return np.asarray(np.linalg.qr(axes.T)[0].T, np.float32)


def _weak(
    common: Common, patches: Patches, white: Floats, rest: Floats, smoother: Smoother
) -> Iterator[_Components]:
    """Find components in the slow waves across the patches, where noise is scarcer than signal.

    Waves have independent noise even if pixels have not, and each is scaled to the same size.
    """
    from scipy.fft import dctn

    (_, height, width), used, colour = patches.shape, common.modelled > 0, _colour(common)
    white, rest = (
        dctn(each.reshape(*patches.shape, -1), axes=(1, 2), norm="ortho") for each in (white, rest)
    )
    for size in _BINS:
        checkpoint()
        white, rest = (each[:, : height // size, : width // size] for each in (white, rest))
        rows, whole = (each.reshape(-1, each.shape[3]).astype(float) for each in (white, rest))
        if len(rows) < _FEWEST:
            return
        norms = np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
        values, leading = principal_components(rows := rows / norms)
        values = values / noise_edge(values, *rows.shape)
        if not (count := min(int((values > _MARGIN).sum()), len(rows) // 4)):
            continue
        vectors, ratio = leading(count), rows.shape[1] / len(rows)
        (variance, cosine), scores = spikes_of(values[:count], ratio), rows @ vectors.T
        shapes = (scores / np.sum(scores**2, axis=0)).T @ (whole / norms)
        found = white @ vectors.T
        white, rest = white - found @ vectors, rest - found @ shapes
        loadings = smoother(shapes * common.level, (common.level.min() / common.level) ** 2)
        # As in `extending`, a loading that has lost its noise needs less shrinking.
        squares = np.sum((cosines(loadings[:, used] / common.level[used]) / colour) ** 2, axis=1)
        loadings = loadings * np.clip(1 / (squares + 1e-300), 1, 1 / cosine)[:, None]
        analysis = np.zeros((used.size, count))
        analysis[used] = (channels(vectors / colour) / common.level[used]).T
        yield _Components(
            analysis / (1 + patches.share * ratio / variance), loadings, np.zeros(count)
        )


def _images(patches: Patches, rows: Floats) -> Floats:
    """Return (series, k) as (k, patches, height, width)."""
    return np.ascontiguousarray(rows.T, np.float32).reshape(rows.shape[1], *patches.shape)


def _tried(
    scores: Floats, variance: Floats, noise: Floats, kept: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return `Neighbours.bands` and `shares`, and the error that each component is spared.

    Stein's estimate is taken with a nudge of the map's own noise, which neighbours may share.
    """
    known = frame.usable(variance[0])
    variance, inside = frame.filled(variance[0], known, far=1.0), np.asarray(known > 0)
    if not inside.any():
        return np.ones(frame.BANDS), *np.zeros((2, len(kept)))
    noise_bands = frame.analysed(frame.filled(noise[:_PROBES], known), 0)
    pairs = zip(noise_bands, frame.band_variances(variance), strict=True)
    bands = np.array([np.mean(frame.within(a * a / b, known)[:, inside]) for a, b in pairs])
    shares, gains = np.zeros((2, len(kept)))
    for index, (image, probe) in enumerate(zip(scores, noise, strict=False)):
        checkpoint()
        both = frame.filled(np.stack([image, image + _NUDGE * probe]), known)
        steps = frame.filtered(both, variance, bands) - float(kept[index]) * both
        step, nudged, x, e, v = (
            np.asarray(each, float)[inside] for each in (*steps, image, probe, variance)
        )
        agreement = (step * x * (1 - kept[index]) - (nudged - step) / _NUDGE * e) / v
        size = np.sum(step**2 / v) + 1e-30
        share = agreement.sum() / size
        doubt = np.sum((agreement - share * step**2 / v) ** 2) / size**2
        shares[index] = np.clip(share - doubt / max(share, 1e-9), 0, 1)
        gains[index] = shares[index] * (2 * share - shares[index]) * size / step.size
    return bands, shares, gains


def _spreads(common: Common, patches: Patches, rest: Floats, weights: Floats) -> list[Floats]:
    """Take the root mean square, which suits counts too, without what is far out."""
    images, profiles = (
        (each.reshape(*patches.shape, -1) for each in (rest, weights)),
        list(lines.profiles(common)),
    )
    found = [
        [
            (np.asarray(sums)[weight[:, :, 0] > 0][::3] / profile).ravel()
            for sums, profile in zip(lines.pooled(image, weight), profiles, strict=True)
        ]
        for image, weight in zip(*images, strict=True)
    ]
    spreads = []
    for profile, *parts in zip(profiles, *found, strict=True):
        squares, spread = np.concatenate(parts) ** 2, math.inf
        for _ in range(3):
            spread = math.sqrt(np.minimum(squares, (4 * spread) ** 2).sum() / max(squares.size, 1))
        spreads.append(profile * (spread or math.inf))
    return spreads
