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
from . import frame
from .notes import for_lines, noise_power, rest_of, scored
from .record import MOST_COMPONENTS, Neighbours
from .steps import LONGEST_WITH_LINES
from .stripes import are_stripes
from .survey import surveyed

_BINS = (2, 4, 8)  # pixels on a side, over which weak components are sought in turn
_MARGIN = 1.05  # over the edge
_FEWEST = 16  # live pixels, and bins
_NUDGE = 0.3  # of the noise, for Stein's estimate
_LEAST_GAIN = 0.01  # of a score's variance, for its image to be worth filtering
_PROBES = 16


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
    parts = list(_seen(recipe, common, patches))
    evened = (_evened(common, seen) for seen in parts)
    rest, is_plain = map(np.concatenate, zip(*evened, strict=True))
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
    components, spreads = _joined(found), None
    scores, power, *left = _taken(common, components, parts)
    if common.level.size <= LONGEST_WITH_LINES:
        spreads, shapes = surveyed(common, *(each.reshape(*patches.shape, -1) for each in left))
        for shape in shapes:
            components = _with_line(common, components, shape)
        if len(shapes):
            scores, power, *_ = _taken(common, components, parts)
    del parts, left
    analysis, loadings, kept = components

    turn = np.random.default_rng(1).normal(size=(white.shape[1], max(len(kept), _PROBES)))
    axes = _axes(common, analysis)
    turn -= axes.T @ (axes @ turn)
    probes = white @ (turn / (np.linalg.norm(turn, axis=0) + 1e-6)).astype(np.float32)
    measured = max(float(np.mean(probes[is_plain] ** 2)), 1e-12)
    del white

    # The probes include any nearly empty channels, which are quieter than the components' own.
    loudness = max(measured, np.count_nonzero(power) / (float(power.sum()) or 1.0))
    probes *= np.sqrt(power * (loudness / measured))
    images, variance = _images(patches, scores), _images(patches, power * loudness)[0]
    bands, shares, gains = _tried(images, variance, _images(patches, probes), kept)
    gains[are_stripes(images, variance)] = 0.0
    best = np.sort(np.argsort(-gains)[: min(MOST_COMPONENTS, int((gains > _LEAST_GAIN).sum()))])
    return Neighbours(
        analysis[:, best], loadings[best], kept[best], shares[best], loudness, bands, spreads
    )


def _joined(found: list[_Components]) -> _Components:
    analysis, loadings, kept = zip(*found, strict=True)
    return _Components(np.hstack(analysis), np.vstack(loadings), np.concatenate(kept))


def _taken(common: Common, components: _Components, parts: list[Examined]) -> list[Floats]:
    """Return the scores, their noise's power, and the rest with its weights."""
    (analysis, loadings, kept), found = components, []
    for seen in parts:
        own = scored(common, analysis, kept, seen, rest := rest_of(seen))
        found.append((*own, *for_lines(host_backend(), common, loadings, kept, seen, own, rest)))
    return [np.concatenate(each) for each in zip(*found, strict=True)]


def _with_line(common: Common, components: _Components, shape: Floats) -> _Components:
    """Add what the components leave of a line's shape, if that is most of it."""
    used, axes = common.modelled > 0, _axes(common, components.analysis)
    whole = _whitened(common, shape[None])
    vector = whole - whole @ axes.T @ axes
    if not (size := np.linalg.norm(vector)) > np.linalg.norm(whole) / 2:
        return components
    analysis = np.zeros((used.size, 1))
    analysis[used] = (channels(vector / size / _colour(common)) / common.level[used]).T
    loading = (shape - shape @ components.analysis @ components.loadings) / size
    return _joined([components, _Components(analysis, loading[None], np.zeros(1))])


def _seen(recipe: Recipe, common: Common, patches: Patches) -> Iterator[Examined]:
    backend, (y, weights) = host_backend(), patches.sample
    backend.scratch, size = backend.memory(None), max(1, backend.cached_points // y.shape[1])
    for top in range(0, len(y), size):
        checkpoint()
        part = y[top : top + size], weights[top : top + size]
        yield examined(recipe, Batch(backend, *part, None, None, Learnt()), common)


def _evened(common: Common, seen: Examined) -> tuple[Floats, Marks]:
    """Return the rest over its noise, and marks where that is all that it seems to be."""
    is_plain = np.asarray(seen.is_live & ~seen.evidence.found)
    rest = (seen.rows.values - seen.shared) * np.sqrt(seen.rows.trust) / common.level
    rest = np.where(is_plain[:, None], rest / np.sqrt(noise_power(common, seen)), 0.0)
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

    Waves have independent noise even if pixels have not, and each is scaled by its noise.
    """
    from scipy.fft import dctn

    (_, height, width), used, colour = patches.shape, common.modelled > 0, _colour(common)
    white, rest = (
        dctn(each.reshape(*patches.shape, -1), axes=(1, 2), norm="ortho")[
            :, : height // 2, : width // 2
        ]
        for each in (white, rest)
    )
    taken, sizes = _axes(common, common.analysis), _noise_of_waves(white)
    for size in _BINS:
        checkpoint()
        slow = (each[:, : height // size, : width // size] for each in (white, rest))
        rows, whole = (each.reshape(-1, each.shape[3]).astype(float) for each in slow)
        if len(rows) < _FEWEST:
            continue
        norms = sizes[:, : height // size, : width // size].reshape(-1, 1)
        values, leading = principal_components(rows := rows / norms)
        values = values / noise_edge(values, *rows.shape)
        if not (count := min(int((values > _MARGIN).sum()), len(rows) // 4)):
            continue
        ratio, whole = rows.shape[1] / len(rows), whole / norms
        variance, cosine = spikes_of(values[:count], ratio)
        # An eigenvector has sought out the waves' own noise, which the filter would take for
        # signal. Once smoothed it has far less of that, and so gives the scores.
        rough = _whitened(common, _loadings(common, rows @ leading(count).T, whole, smoother))
        left = np.clip((np.sum(rough**2, axis=1) - cosine) / (1 - cosine), 0, 1)
        vectors = np.linalg.qr(np.vstack([taken, rough]).T)[0].T[len(taken) :]
        if len(vectors) < count:  # the channels have no more directions
            return
        loadings = _loadings(common, rows @ vectors.T, whole, smoother)
        found, taken = white @ vectors.T, np.vstack([taken, vectors])
        white, rest = white - found @ vectors, rest - found @ (loadings / common.level)
        analysis = np.zeros((used.size, count))
        analysis[used] = (channels(vectors / colour) / common.level[used]).T
        yield _Components(
            analysis / (1 + patches.share * left * ratio / variance), loadings, np.zeros(count)
        )


def _noise_of_waves(white: Floats) -> Floats:
    """A wave's own size would hide a component that it alone holds, so it takes its neighbours'.

    It is louder only if its fine detail is, as when whole lines of the map share their noise.
    """
    from scipy.ndimage import median_filter

    fine = white[..., white.shape[3] // 2 :]
    usual = median_filter(np.mean(white**2, axis=3), (1, 5, 5), mode="mirror")
    own = np.mean(fine**2, axis=3) / (1 + 2 * math.sqrt(2 / fine.shape[3]))
    return np.asarray(np.sqrt(np.maximum(usual, own), dtype=float) + 1e-300)


def _loadings(common: Common, scores: Floats, rest: Floats, smoother: Smoother) -> Floats:
    shapes = np.linalg.lstsq(scores, rest)[0] * common.level
    return smoother(shapes, (common.level.min() / common.level) ** 2)


def _whitened(common: Common, rows: Floats) -> Floats:
    used = common.modelled > 0
    return cosines(rows[:, used] / common.level[used]) / _colour(common)


def _images(patches: Patches, rows: Floats) -> Floats:
    """Return (series, k) as (k, patches, height, width)."""
    images: Floats = np.asarray(rows.T.astype(np.float32, order="C"))
    return images.reshape(rows.shape[1], *patches.shape)


def _tried(
    scores: Floats, variance: Floats, noise: Floats, kept: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return `Neighbours.bands` and `shares`, and the error that each component is spared.

    Stein's estimate is taken with a nudge of the map's own noise, which neighbours may share.
    """
    known = frame.usable(variance)
    variance, inside = np.asarray(frame.filled(variance, known, far=1.0)), np.asarray(known > 0)
    if not inside.any():
        return np.ones(frame.BANDS), np.zeros_like(kept), np.zeros_like(kept)
    noise_bands = frame.analysed(frame.filled(noise[:_PROBES], known), 0)
    pairs = zip(noise_bands, frame.band_variances(variance), strict=True)
    bands = np.array([np.mean(frame.within(a * a / b, known)[:, inside]) for a, b in pairs])
    shares, gains = np.zeros((2, len(kept)))
    for index, (image, probe) in enumerate(zip(scores, noise, strict=False)):
        checkpoint()
        both = frame.filled(np.stack([image, image + _NUDGE * probe]), known)
        smooth = frame.filtered(both, variance, bands)
        steps = (smooth - both) * frame.fading(frame.loneliness(both, smooth, variance), 1)
        steps = steps + float(1 - kept[index]) * both
        step, nudged, x, e, v = (
            np.asarray(each, float)[inside] for each in (steps[0], steps[1], image, probe, variance)
        )
        agreement = (step * x * (1 - kept[index]) - (nudged - step) / _NUDGE * e) / v
        size = np.sum(step**2 / v) + 1e-30
        share = agreement.sum() / size
        doubt = np.sum((agreement - share * step**2 / v) ** 2) / size**2
        shares[index] = np.clip(share - doubt / max(share, 1e-9), 0, 1)
        gains[index] = shares[index] * (2 * share - shares[index]) * size / step.size
    return bands, shares, gains
