"""Recognise zero-filled and regridded series, whose noise is smooth from point to point.

To the rules for λ such noise is signal. But every k-th point makes an ordinary series, and what
suits that one suits the whole, with λ multiplied by k²ᵈ.

The jitter of smooth signal grows on and on with the lag. That of oversampled noise grows up to the
old step, and then levels off. So does that of fringes, but at any one place they have one period.
A thicket of lines can look like such noise in every way. Since a wrong guess would wipe it out, and
a missed one only leaves noise in, thinning also takes proof that the series was resampled:

- zero filling leaves nothing but rounding above the old Nyquist frequency;
- linear interpolation leaves nothing but rounding in the bends between the old points.

A series with noise of its own has neither, and nor have lines, whose spectrum fades gradually.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ..backends.protocol import Backend, Request, Stack
from ..backends.stages.jitter import GAIN, KEPT
from ..base.abscissa import Abscissa, Penalty, locate
from ..base.array_types import Array, Floats
from ..base.arrays import as_float64, beside, clamp, namespace
from ..base.fusion import elementwise

_STRIDES = (2, 3, 4, 6, 8, 12, 16)
_FEWEST = 64  # points in a thinned series
# The jitter at lag 4 over that at lag 1. AR(1) at 0.8 has 4, and zero filling by two has 17.
_STEEP, _LEVEL = 9.0, 2.5
_SUSPECT = 20.0  # for a doubt without proof: a mean of three points reaches 16 by chance
_FLAT = 1.3  # nats below the entropy of a flat spectrum; what λ = 1 leaves of white noise has 0.8
_SKEWED = 12.0  # the squared skewness, times the thinned points
_PEAKED = 8.0  # a kurtosis. Noise has 3, or about 6 after linear interpolation
_LOUDEST = 0.17  # noise, over half the range. A thicket of lines on its own has more
# Spectra are taken of pieces of 32 thinned points, so the thinned Nyquist frequency is in bin 16.
# The window of the empty bins reaches 6 to each side, and the stride may be a fifth too long.
_PIECE, _LOW, _HIGH, _EMPTY = 32, range(5, 9), range(11, 15), range(25, 32)
_FAINT = 0.05  # of the noise's power; a band of a piece has less once in some hundred times
_MOST = 0.75  # of the pieces
_ROUNDING = 1e-6  # of the largest value: a few roundings to float32
_STRAIGHT = 0.25  # of the points; interpolating by a factor of 3 leaves a third
_NEGLIGIBLE = 1e-3  # of the noise, since on a high pedestal noise may be under that rounding


class Thinned(NamedTuple):
    rows: Array  # of the whole stack
    stride: int
    stack: Stack
    proven: bool  # otherwise they only look oversampled, and must not be thinned


def thinned(backend: Backend, stack: Stack, suspects: Array | None = None) -> Iterator[Thinned]:
    """Yield the oversampled ones among the series, or among those at some rows, by their stride."""
    xp, n = namespace(stack.y), stack.penalty.length
    if n < _STRIDES[0] * _FEWEST:
        return
    rows = beside(np.arange(stack.y.shape[0]), stack.y) if suspects is None else suspects
    jitter = backend.jitter(stack.rows(rows))
    left = is_steep(jitter.near, jitter.far, _STEEP)
    for stride in (k for k in _STRIDES if n >= k * _FEWEST):
        if not (rows := xp.take(rows, backend.positions(left), axis=0)).shape[0]:
            return
        thin = _every(backend, stack.rows(rows), stride)
        jitter = backend.jitter(thin)
        left = is_steep(jitter.near, jitter.far, _LEVEL)
        if not (level := backend.positions(~left)).shape[0]:
            continue
        thin, places = thin.rows(level), xp.take(rows, level, axis=0)
        power = xp.take(jitter.near, level, axis=0) / (GAIN * KEPT)
        is_noise = _is_flat(backend, thin) & _is_gaussian(stack.rows(places), stride)
        if not (noisy := backend.positions(is_noise & (power < _LOUDEST**2))).shape[0]:
            continue
        thin, places = thin.rows(noisy), xp.take(places, noisy, axis=0)
        noise = xp.sqrt(xp.take(power, noisy, axis=0)) * thin.survey.scale
        is_broad, is_proven = _evidence(stack.rows(places), stride, noise)
        jitter = backend.jitter(stack.rows(places))
        is_suspect = is_broad & ~is_proven & is_steep(jitter.near, jitter.far, _SUSPECT)
        for proven, marks in ((True, is_broad & is_proven), (False, is_suspect)):
            if (some := backend.positions(marks)).shape[0]:
                yield Thinned(xp.take(places, some, axis=0), stride, thin.rows(some), proven)


def was_interpolated(y: Array, seen: Array) -> Array:
    """Mark rows that often run straight through three points, on a slope. y is finite."""
    xp, steps = namespace(y), y[:, 1:] - y[:, :-1]
    rounding = _ROUNDING * xp.max(xp.abs(y), axis=1, keepdims=True)
    bends = xp.abs(steps[:, 1:] - steps[:, :-1])
    counted = seen[:, :-2] & seen[:, 1:-1] & seen[:, 2:] & (xp.abs(steps[:, 1:]) > 100 * rounding)
    is_straight = counted & (bends < rounding)
    return _count(is_straight) > _STRAIGHT * _count(counted)


def _evidence(stack: Stack, stride: int, noise: Array) -> tuple[Array, Array]:
    """Mark the series that have all periods everywhere, and those that were surely resampled."""
    xp, survey = namespace(stack.y), stack.survey
    present = xp.isfinite(stack.y)
    if stack.weights is not None:
        present = present & (stack.weights > 0)
    y = xp.where(present, as_float64(stack.y) - survey.centre[:, None], 0.0) / noise[:, None]
    rounding = _ROUNDING * (xp.abs(survey.centre) + survey.scale) / noise
    rounding = clamp(rounding, 0.0, _NEGLIGIBLE)[:, None]

    width = _PIECE * stride
    count = y.shape[1] // width
    pieces = xp.reshape(y[:, : count * width], (-1, width))
    whole = xp.all(xp.reshape(present[:, : count * width], (-1, count, width)), axis=2)
    low, high, empty = (
        xp.reshape(xp.sum(xp.matmul(pieces, beside(probes, y)) ** 2, axis=1), (-1, count))
        for probes in _probes(stride)
    )
    filled = whole & (low > _FAINT * stride) & (high > _FAINT * stride)
    most = _MOST * _count(whole)
    is_broad = _count(filled) >= most  # with no whole piece there is a doubt, but no proof
    is_cut_off = _count(filled & (empty < rounding**2)) > _count(whole) / 2
    return is_broad, is_cut_off | ((most > 0) & _is_polygon(y, present, rounding, stride))


def _is_polygon(y: Array, present: Array, rounding: Array, stride: int) -> Array:
    """A corner bends one point or two. Three in a row are noise, even if it is rounded."""
    xp, whole = namespace(y), present[:, :-2] & present[:, 1:-1] & present[:, 2:]
    bent = whole & (xp.abs(y[:, :-2] - 2 * y[:, 1:-1] + y[:, 2:]) > rounding)
    curved = xp.any(bent[:, :-2] & bent[:, 1:-1] & bent[:, 2:], axis=1)
    # A stride that skips corners would fold the signal between them into the noise.
    return ~curved & (_count(bent[:, 1:] & ~bent[:, :-1]) * stride <= 1.25 * _count(whole))


def _count(marks: Array) -> Array:
    return namespace(marks).sum(as_float64(marks), axis=1)


@cache
def _probes(stride: int) -> tuple[Floats, ...]:
    """Return windowed waves for each band, as columns. White noise has its variance in each."""
    width = _PIECE * stride
    turns = np.arange(width)[:, None] / width
    cubics = np.linalg.qr(turns ** np.arange(4))[0]

    def waves(bins: range, window: Floats) -> Floats:
        phases = 2 * np.pi * turns * np.array(bins)
        found = np.hstack([np.cos(phases), np.sin(phases)]) * window[:, None]
        found -= cubics @ (cubics.T @ found)  # or the continuum would leak in
        return np.asarray(found / np.linalg.norm(found))

    narrow, deep = np.hanning(width), np.kaiser(width, 18.0)
    return waves(_LOW, narrow), waves(_HIGH, narrow), waves(_EMPTY, deep)


@elementwise
def is_steep(near: Array, far: Array, limit: float) -> Array:
    return (far > limit * near) & (near > 0)


def _is_flat(backend: Backend, stack: Stack) -> Array:
    lam = beside(np.ones((1, 1)), stack.y)
    entropy = backend.sweep_banded(stack, lam, Request(entropy=True))["residual_entropy"][:, 0]
    return entropy > float(np.log(stack.penalty.length / 2)) - _FLAT


def _is_gaussian(stack: Stack, stride: int) -> Array:
    """Test the skewness and the kurtosis of second differences, at half the stride."""
    xp, lag, y, gain = namespace(stack.y), stride // 2, stack.y, 1 / stack.survey.scale[:, None]
    if stack.weights is not None:
        y = xp.where(stack.weights > 0, y, xp.nan)
        gain = gain * xp.sqrt(stack.weights[:, lag:-lag] / stack.survey.unit[:, None])
    powers = _powers(y[:, : -2 * lag], y[:, lag:-lag], y[:, 2 * lag :], gain)
    count, second, third, fourth = (as_float64(xp.sum(each, axis=1)) for each in powers)
    # Neighbouring bends have opposite signs, so the skewness of noise is unusually small.
    is_symmetric = third**2 * count**2 < _SKEWED * stride * second**3
    return is_symmetric & (fourth * count < _PEAKED * second**2)


@elementwise
def _powers(before: Array, value: Array, after: Array, gain: Array) -> tuple[Array, ...]:
    """Return 1, and a bend's square, cube and fourth power, in float32; or 0 at a gap."""
    xp = namespace(value)
    bend = xp.astype(((before - value) + (after - value)) * gain, xp.float32)
    whole = xp.isfinite(bend)
    bend = xp.where(whole, bend, 0.0)
    square = bend * bend
    return xp.astype(whole, xp.float32), square, square * bend, square * square


def _every(backend: Backend, stack: Stack, stride: int) -> Stack:
    xp, kept = namespace(stack.y), beside(np.arange(0, stack.y.shape[1], stride), stack.y)
    y = xp.take(stack.y, kept, axis=1)
    weights = None if stack.weights is None else xp.take(stack.weights, kept, axis=1)
    return Stack(y, weights, _abscissa(stack.penalty, stride).penalty, backend.survey(y, weights))


def _abscissa(penalty: Penalty, stride: int) -> Abscissa:
    n, x = penalty.length, None if penalty.steps is None else penalty.positions[::stride]
    return locate(x, -(-n // stride), penalty.order)
