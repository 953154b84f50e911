"""Find the shapes in which a map's background varies, on the host.

One spectrum cannot tell a crowd of broad bands from a bent background. A map often can: a mixture
of its spectra that has no narrow feature is a glow, such as a fluorescence. It shows the
background's shape under the bands too.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ...backends.protocol import Backend
from ...base.abscissa import Penalty, penalty_at
from ...base.array_types import Floats
from ..stacking import smooth_of

Marks = NDArray[np.bool_]

_MOST_COMPONENTS, MOST_GLOWS = 24, 12
_FEW, _FAR_OUT = 0.15, 1.5  # a share of the rows; and times the range of the others
_NO_NOISE, _FAINT = (
    2.0,
    0.1,
)  # a shape's least length, and its least size at a point, over the noise
# Detail is what a smooth removes that reaches over so many widths of a peak. A high order lets
# least of a bent background pass for it.
_REACH, _ORDER = 2.0, 4
_PARTS = 30  # a glow is smooth over this part of the axis at least, unlike a broad band
# A band in a glow has so many times its usual detail, is over within so many reaches, and has this
# share of its area on one side.
_STANDS_OUT, _UNDER_A_BAND, _ONE_SIDED = 12.0, 1.5, 0.85
_BRIDGE_ORDER = 3
# A glow's detail is under these shares of itself, and of the spectra's detail. Halving or doubling
# the first changes the error on simulated maps by 2%.
_OF_ITSELF, _OF_THE_BANDS = 0.05, 0.1


def noise_between(rows: Floats) -> float:
    """Return the size of what the rows do not have in common, or inf for too few of them."""
    few, many = sorted(rows.shape)
    if few < 16:
        return math.inf
    gram = rows @ rows.T if len(rows) == few else rows.T @ rows
    # Marchenko and Pastur's law gives the median of pure noise's eigenvalues.
    return math.sqrt(max(float(np.median(np.linalg.eigvalsh(gram))), 0.0) / (many - few / 3))


def are_rare(rows: Floats, noise: float) -> Marks:
    """Mark the few rows that hold far more of some component than the others.

    Their broad bands would be a faint hump in the mean, and pass for background there.
    """
    count, n = rows.shape
    centred = rows - rows.mean(axis=0)
    power, amounts = np.linalg.eigh(centred @ centred.T)
    amounts = amounts[:, -_MOST_COMPONENTS:] * np.sqrt(np.maximum(power[-_MOST_COMPONENTS:], 0.0))
    low, middle, high = np.quantile(amounts, [_FEW, 0.5, 1 - _FEW], axis=0)
    spread = np.maximum(high - low, noise * math.sqrt(n))
    marks: Marks = (np.abs(amounts - middle) > _FAR_OUT * spread).any(axis=1)
    return marks if marks.sum() < 2 * _FEW * count else np.zeros_like(marks)


def find_glows(
    backend: Backend, penalty: Penalty, rows: Floats, weights: Floats, width: float, noise: float
) -> Floats:
    """Return the glows of complete rows, each as large as its usual amount in them."""
    count, n = rows.shape
    if count < 2 or n < 4 * _ORDER:
        return np.empty((0, n))
    sharp = penalty_at(penalty.positions, _ORDER, 0.0)

    def detail(values: Floats, reach: float = _REACH * width) -> Floats:
        broad = smooth_of(backend, values, weights, sharp, reach ** (2 * _ORDER))
        return np.where(weights > 0, values - broad, 0.0)

    # Its noise would make a faint glow look rough, and any baseline follows a straight line.
    light = np.asarray(smooth_of(backend, rows, weights, penalty, (width / 2) ** 4))
    seen = weights[0] > 0  # in a long gap, a light smooth is magnified noise
    line = np.linalg.qr(np.stack([np.ones(n), penalty.positions], axis=1) * seen[:, None])[0]
    light *= seen
    light -= light @ line @ line.T
    power, vectors = np.linalg.eigh(light @ light.T)
    least = max(1e-12 * power[-1], 1.2 * (noise * (math.sqrt(count) + math.sqrt(n))) ** 2)
    strong = np.flatnonzero(power > least)[::-1][: min(_MOST_COMPONENTS, count // 2 + 1)]
    glows: Floats = (vectors[:, strong] / np.sqrt(power[strong])).T @ light
    widest = max(_REACH * width, penalty.span / _PARTS)
    if len(glows):
        glows = _mixtures_under(glows, detail(glows, widest), _OF_ITSELF**2)
    if len(glows):
        _, sizes, turn = np.linalg.svd(light @ glows.T / math.sqrt(count), full_matrices=False)
        glows = sizes[:, None] * turn @ glows
        # Bands that ride on a far stronger background are little of it, but much of all bands.
        share = _OF_THE_BANDS**2 + min(3 / count, 0.1)  # a glow keeps some noise of its own
        glows = _mixtures_under(glows, detail(glows), share * np.sum(detail(light) ** 2) / count)
    return np.array([_bridged(backend, penalty, glow, seen, widest) for glow in glows]).reshape(
        -1, n
    )


def glows_among(baselines: Floats, penalty: Penalty, noise: float) -> Floats:
    """Return the main shapes of baselines. These include a glow that comes with bands."""
    line = np.linalg.qr(np.stack([np.ones(penalty.length), penalty.positions], axis=1))[0]
    bent = (baselines - baselines @ line @ line.T) / math.sqrt(len(baselines))
    power, vectors = np.linalg.eigh(bent @ bent.T)
    least = noise**2 * max(_NO_NOISE**2, _FAINT**2 * penalty.length)
    strong = np.flatnonzero(power > least)[::-1][:MOST_GLOWS]
    glows: Floats = vectors[:, strong].T @ bent
    return glows


def _bridged(backend: Backend, penalty: Penalty, glow: Floats, seen: Marks, reach: float) -> Floats:
    """Carry a glow across the gaps, and under a band that varies with it.

    Such a band is the glow's only detail, and bridging leaves it on one side, unlike a step.
    """
    bent = penalty_at(penalty.positions, _BRIDGE_ORDER, 0.0)

    def across(used: Marks, span: float) -> Floats:
        lam = span ** (2 * _BRIDGE_ORDER)
        return np.ravel(
            np.asarray(smooth_of(backend, glow[None], used[None].astype(float), bent, lam))
        )

    if seen.sum() < 4 * _BRIDGE_ORDER:
        return glow
    detail = np.where(seen, np.abs(glow - across(seen, reach / 2)), 0.0)
    glow, tip = np.where(seen, glow, across(seen, reach)), int(np.argmax(detail))
    away = np.abs(penalty.positions - penalty.positions[tip]) > _UNDER_A_BAND * reach
    beside = seen & away
    if not (beside[:tip].any() and beside[tip:].any()) or detail[tip] < _STANDS_OUT * np.median(
        detail[seen]
    ):
        return glow
    band = np.where(away, 0.0, glow - across(beside, reach / 2))
    return np.asarray(glow - band * (abs(band.sum()) > _ONE_SIDED * np.abs(band).sum()))


def _mixtures_under(shapes: Floats, details: Floats, limit: float) -> Floats:
    """Return the orthonormal mixtures of the shapes whose detail has less power than the limit."""
    power, mixtures = np.linalg.eigh(details @ details.T)
    kept: Floats = mixtures[:, power < limit].T @ shapes
    return kept
