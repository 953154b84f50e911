"""Move a λ that was chosen for the values to the one that suits their derivative.

The k-th derivative magnifies frequency ω by ωᵏ, so noise that costs the values little may swamp it.
Many models of signal S plus noise N are weighed against the series' periodogram I, by Whittle's
likelihood (1953). With G the mean of S / (S + N) over them, and H the smoother's gain, the
derivative's expected squared error is, but for a constant,

    Σ ω²ᵏ I (H - G)².

A periodogram cannot tell narrow lines from noise. So the λ that minimises this is taken only if all
that it removes besides is spread along the series, as noise is. That allows for noise
that is louder in some parts, whose periodogram is that of its mean variance.

The noise that the derivative keeps is Σ ω²ᵏ I (1 - G) H². If that is most of it, it is in doubt.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..backends.protocol import Backend, Stack
from ..base.abscissa import Abscissa, Penalty, observed
from ..base.array_types import Array, Floats, Indices
from ..base.arrays import as_float64, at_least, beside, clamp, namespace, replace_rows, rfft
from ..base.status import Status
from ..base.stencils import Stencils, applied, stencils
from .loudness import loudness
from .oversampling import was_interpolated
from .recipe import Recipe

# These were chosen on seed 1 of the simulated set.
_SHORTEST, _BANDS, _CROSSINGS = 32, 40, 16
_POLES = (0, -0.3, 0.2, 0.4, 0.55, 0.7, 0.8, 0.87)  # of AR(1) noise
_AVERAGES = ([1, 1], [1, 2, 1], [1, 1, 1], [1, 1, 1, 1, 1])  # of white noise
_BLURS = (0.7, 0.9, 1.2)  # of white noise, by a Gaussian of this σ in points
_TAPERED = 0.15  # of the points at each end, which would otherwise leak into all frequencies
_TEMPER = 2.0  # no model is exact, so the likelihood counts for less than it says
_END = 5.0  # widths of the smoother, within which it feels an end
_BEYOND_CHANCE = 5.0  # over 2 ln n, which is about the largest square of so much noise
_MOST_KURTOSIS = 5.0  # Gaussian noise has 3
_CLEARLY = 1.4  # the least factor on the width; the two choices differ by less through chance alone
_FINEST = 3.5  # ω², as differences have it: periods under 2.6 points
_UNEVEN = 2.0  # the mean step over the median
_MOSTLY = 0.5  # of a derivative's power


class _Tables(NamedTuple):
    trend: Floats  # (4, n): an orthonormal basis of the cubics
    taper: Floats
    edges: Indices  # of the bands, among the frequencies
    squares: Floats  # (bands,): ω², as differences have it
    inverse: Floats  # (bands, models): 1 / (S + N)
    log_size: Floats  # (models,): Σ ln (S + N)
    gain: Floats  # (models, bands): S / (S + N)
    whole: Floats  # likewise: S + N
    counts: Floats  # (bands,): of frequencies


class _Spectrum(NamedTuple):
    power: Array  # (series, bands): ω²ᵏ I, whose sum is the derivative's mean square
    gain: Array  # G
    has_wave: Array  # marks a single strong frequency
    floor: Array  # `power` for white noise at the level of the highest frequencies


def applies_to(recipe: Recipe) -> bool:
    """A rule that is asked for as published stays so."""
    is_ours = recipe.guard and recipe.selector.capped and recipe.lams is None
    is_long = recipe.abscissa.penalty.length >= _SHORTEST
    return bool(recipe.derivative) and is_ours and is_long


def for_derivative(
    backend: Backend, recipe: Recipe, stack: Stack, lam: Array, status: Array
) -> tuple[Array, Array]:
    """Return λ and the status, given those for the values."""
    xp, survey = namespace(stack.y), stack.survey
    had_choice = (status == int(Status.OK)) | (status == int(Status.GRID_EDGE))
    own = xp.where(had_choice, lam / survey.unit, 1.0)
    z = as_float64(backend.solve(stack, own, None))
    y, weights = observed(stack.y, stack.weights)
    roots = xp.sqrt(weights / survey.unit[:, None])
    penalty, scale = stack.penalty, survey.scale[:, None]
    evened = (_on_even_steps(penalty, z) - survey.centre[:, None] + roots * (y - z)) / scale
    seen, odd = roots > 0, beside((-1.0) ** np.arange(penalty.length), y)
    # A detector's odd and even pixels differ. No model has that, and any higher λ removes it.
    evened = evened - odd * xp.mean(evened * odd, axis=1, keepdims=True)
    loud = loudness(evened, seen)
    spectrum = _spectrum(recipe, evened, loud.unevenness)
    is_polygon = was_interpolated(y, seen)
    del y, weights, roots, evened
    per_step = (penalty.span / (penalty.length - 1)) ** (2 * recipe.order)
    best = least = _least_error(recipe, spectrum, penalty.length) * per_step
    power = _power(recipe, z / scale)

    noise = spectrum.power * (1 - spectrum.gain)
    gains = had_choice & (best > own * _CLEARLY ** (2 * recipe.order))
    if (rows := backend.positions(gains)).shape[0]:
        best, z, seen, scale = (xp.take(each, rows, axis=0) for each in (best, z, seen, scale))
        stiffer = as_float64(backend.solve(stack.rows(rows), best, None))
        variances, width = loud.of_points(rows, penalty.length), best ** (0.5 / recipe.order)
        is_noise = _is_spread((stiffer - z) / scale, seen, width, *variances)
        raised = replace_rows(had_choice & False, rows, is_noise)
        own = xp.where(raised, replace_rows(own, rows, best), own)
        power = xp.where(raised, replace_rows(power, rows, _power(recipe, stiffer / scale)), power)
        lam = xp.where(raised, own * survey.unit, lam)
        status = xp.where(raised, xp.zeros_like(status), status)
        # Where the models took lines for noise, only the floor is sure to be noise.
        noise = xp.where((gains & ~raised)[:, None], xp.minimum(noise, spectrum.floor), noise)

    # A faint wave costs the values little, and may be most of the derivative.
    is_lower = had_choice & spectrum.has_wave & (least * _CLEARLY ** (2 * recipe.order) < own)
    if (rows := backend.positions(is_lower)).shape[0]:
        part, own = stack.rows(rows), xp.where(is_lower, least, own)
        z = as_float64(backend.solve(part, xp.take(own, rows, axis=0), None))
        power = replace_rows(power, rows, _power(recipe, z / part.survey.scale[:, None]))
        lam = xp.where(is_lower, own * survey.unit, lam)

    tables = _tables(penalty.length)
    squares = beside(tables.squares**recipe.order, own)
    passed = 1 / (1 + own[:, None] / per_step * squares)
    noise = xp.sum(noise * passed * passed, axis=1) / loud.seen_through(tables.taper)
    # What alternates from point to point is a detector's, and no band's.
    finest = xp.sum(
        spectrum.power * passed * passed * beside((tables.squares > _FINEST) * 1.0, own), axis=1
    )
    is_noise = (xp.maximum(noise, finest) > _MOSTLY * power) | is_polygon & (
        own < 2.0**recipe.order
    )
    # Where the steps differ this much, the spectrum knows too little to overrule a stiffer λ.
    if per_step > _UNEVEN ** (2 * recipe.order):
        is_noise = is_noise | (least > own * _CLEARLY ** (2 * recipe.order))
    doubts = xp.full_like(status, int(Status.DOUBTFUL))
    return lam, xp.where(had_choice & is_noise, doubts, status)


def _on_even_steps(penalty: Penalty, z: Array) -> Array:
    return z if penalty.steps is None else applied(_to_even_steps(penalty), z, 0)


def _power(recipe: Recipe, z: Array) -> Array:
    """Return the derivative's mean square. The spectrum lacks the trend's part, and the ends'."""
    z = _on_even_steps(recipe.abscissa.penalty, z)
    for _ in range(recipe.derivative):
        z = z[:, 1:] - z[:, :-1]
    return namespace(z).mean(z * z, axis=1)


@lru_cache(2)
def _to_even_steps(penalty: Penalty) -> Stencils:
    """A spectrum would take a slope over uneven steps for noise. Cubics swing little in between."""
    even = np.linspace(0, penalty.positions[-1], penalty.length)
    return stencils(penalty.positions, Abscissa(replace(penalty, order=2)), even, 0)


def _spectrum(recipe: Recipe, y: Array, unevenness: Array) -> _Spectrum:
    xp, n = namespace(y), y.shape[1]
    tables = _tables(n)
    trend = beside(tables.trend, y)
    y = (y - xp.matmul(xp.matmul(y, xp.matrix_transpose(trend)), trend)) * beside(tables.taper, y)
    spectrum = rfft(xp.concat([y, xp.zeros_like(y)], axis=1))
    # From the top down, or the sums of the highest bands would drown in rounding.
    above = xp.cumulative_sum(
        xp.flip(xp.real(spectrum) ** 2 + xp.imag(spectrum) ** 2, axis=1), axis=1
    )
    above = xp.take(above, beside(n - tables.edges, y), axis=1)
    power = above[:, :-1] - above[:, 1:]

    level = at_least(xp.matmul(power, beside(tables.inverse, y)), 1e-300)
    cost = ((n - 1) * xp.log(level) + beside(tables.log_size, y)) / (2 * _TEMPER)
    belief = xp.exp(
        -xp.minimum(cost - xp.min(cost, axis=1, keepdims=True), beside(np.array(50.0), y))
    )
    total = xp.sum(belief, axis=1, keepdims=True)
    gain = xp.matmul(belief, beside(tables.gain, y)) / total

    # No model has a single strong frequency, such as fringes give. It is signal all the same.
    expected = xp.matmul(belief * level, beside(tables.whole, y)) / ((n - 1) * total)
    counts = beside(tables.counts, y)
    is_wave = power > expected * (2 * counts + 8 * xp.sqrt(counts * unevenness))
    gain = xp.where(is_wave, 1.0, gain)
    magnified = tables.squares**recipe.derivative / (n * np.sum(tables.taper**2))
    floor = xp.sum(power[:, -3:], axis=1, keepdims=True) * (
        counts / float(tables.counts[-3:].sum())
    )
    return _Spectrum(
        power * beside(magnified, y), gain, xp.any(is_wave, axis=1), floor * beside(magnified, y)
    )


def _least_error(recipe: Recipe, spectrum: _Spectrum, n: int) -> Array:
    xp, (power, gain, *_) = namespace(spectrum.power), spectrum
    passed = beside(1 / (1 + recipe.grid * _tables(n).squares[:, None] ** recipe.order), power)
    error = xp.matmul(power, passed * passed) - 2 * xp.matmul(power * gain, passed)
    return xp.take(beside(recipe.grid, power), xp.argmin(error, axis=1), axis=0)


def _is_spread(removed: Array, seen: Array, width: Array, variance: Array, at_most: Array) -> Array:
    """The ends are left out, as two smooths always differ most there."""
    xp, n = namespace(removed), removed.shape[1]
    inward = beside(np.minimum(np.arange(n), np.arange(n)[::-1]).astype(float), removed)
    seen = seen & (inward > clamp(_END * width[:, None], 0.0, n / 6))
    squares = xp.where(seen, removed * removed, 0.0)
    power = xp.sum(squares, axis=1) / at_least(xp.sum(xp.where(seen, variance, 0.0), axis=1), 1e-9)
    # The error goes by the mean noise, so what is below that in a quiet part is no loss.
    squares = squares / at_least(at_most, 1.0)
    is_gaussian = xp.sum(squares * squares, axis=1) < _MOST_KURTOSIS * power * xp.sum(
        squares, axis=1
    )
    return is_gaussian & (xp.max(squares, axis=1) < (2 * math.log(n) + _BEYOND_CHANCE) * power)


@lru_cache(2)
def _tables(n: int) -> _Tables:
    places = np.geomspace(1, n, _BANDS) + n * np.linspace(0, 1, _BANDS) ** 3
    edges = np.unique(np.ceil(places / 2 - 1e-9).astype(np.intp))
    counts, angle = np.diff(edges), np.pi * (edges[1:] + edges[:-1] - 1) / (2 * n)
    noise, signal = _noises(n, edges)[:, None], _signals(angle)
    whole = (noise + signal).reshape(-1, angle.size)
    inward = np.minimum(np.arange(n), np.arange(n)[::-1]) / (_TAPERED * n)
    return _Tables(
        trend=np.linalg.qr(np.vander(np.linspace(-1, 1, n), 4))[0].T.copy(),
        taper=np.sin(np.pi / 2 * np.minimum(inward, 1.0)) ** 2,
        edges=edges,
        squares=(2 * np.sin(angle / 2)) ** 2,
        inverse=(1 / whole).T.copy(),
        log_size=np.log(whole) @ counts,
        whole=whole,
        counts=counts.astype(float),
        gain=np.tile(signal, (len(noise), 1)) / whole,
    )


def _noises(n: int, edges: Indices) -> Floats:
    """Return spectra with a mean of about 1, as means over the bands."""
    wave = np.exp(1j * np.pi * np.arange(n) / n)

    def banded(power: Floats) -> Floats:
        return np.asarray(np.add.reduceat(power, edges[:-1]) / np.diff(edges))

    spectra = [banded((1 - a * a) / np.abs(1 - a * wave) ** 2) for a in _POLES]
    spectra += [banded(np.abs(np.polyval(k, wave)) ** 2 / np.dot(k, k)) + 0.01 for k in _AVERAGES]
    # Linear interpolation and blurs leave next to nothing at the highest frequencies.
    spectra += [banded(np.abs(1 + wave) ** 4 / 6) + 1e-4]
    for sigma in _BLURS:
        kernel = np.exp(-((np.arange(-6, 7) / sigma) ** 2) / 2)
        spectra += [banded(np.abs(np.polyval(kernel, wave)) ** 2 / np.dot(kernel, kernel)) + 1e-5]
    return np.array(spectra)


def _signals(angle: Floats) -> Floats:
    """Return power laws, and Lorentzian and Gaussian peaks on a smooth background."""
    crossings = np.geomspace(2 * angle[0], np.pi, _CROSSINGS)[:, None]
    background = (3 * angle[0] / angle) ** 4
    spectra = [(crossings / angle) ** power for power in (4, 8, 16)]
    spectra += [
        np.exp(depth * (1 - (angle / crossings) ** shape)) + np.exp(depth) * background
        for depth in (4, 9)
        for shape in (1, 2)
    ]
    # Tall bands end in a cliff, which only a finer choice of crossings can meet.
    steep = angle / np.geomspace(2 * angle[0], np.pi, 2 * _CROSSINGS)[:, None]
    spectra += [np.exp(12) * (np.exp(-12 * steep) + background**2), 1 / (steep**12 + np.exp(-12))]
    return np.minimum(np.concatenate(spectra), 1e14)


# What is held at once, for the models.
NUMBERS_PER_SERIES = 4 * (len(_POLES) + len(_AVERAGES) + len(_BLURS) + 1) * 11 * _CROSSINGS
