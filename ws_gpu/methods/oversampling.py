"""Recognise zero-filled and regridded series, whose noise is smooth from point to point.

To the rules for λ such noise is signal. But every k-th point makes an ordinary series, and what
suits that one suits the whole, with λ multiplied by k²ᵈ.

The jitter of smooth signal grows on and on with the lag. That of oversampled noise grows up to the
old step, and then levels off. So does that of a few tones, but their spectrum is not flat; and
that of a thicket of lines, but those all point one way. A wrong guess would wipe them out, and a
missed one only leaves noise in. So the tests are strict.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..backends.jitter import GAIN, KEPT
from ..backends.protocol import Backend, Request, Stack
from ..base.abscissa import Abscissa, Penalty, locate
from ..base.array_types import Array
from ..base.arrays import as_float64, beside, namespace
from ..base.fusion import elementwise

_STRIDES = (2, 3, 4, 6, 8, 12, 16)
_FEWEST = 64  # points in a thinned series
# The jitter at lag 4 over that at lag 1. AR(1) at 0.8 has 4, and zero filling by two has 17.
_STEEP, _LEVEL = 9.0, 2.5
_FLAT = 1.3  # nats below the entropy of a flat spectrum; what λ = 1 leaves of white noise has 0.8
_SKEWED = 12.0  # the squared skewness, times the thinned points
_PEAKED = 8.0  # a kurtosis. Noise has 3, or about 6 after linear interpolation
_LOUDEST = 0.17  # noise, over half the range. A thicket of lines on its own has more


class Thinned(NamedTuple):
    rows: Array  # of the whole stack
    stride: int
    stack: Stack


def thinned(backend: Backend, stack: Stack, suspects: Array | None = None) -> Iterator[Thinned]:
    """Yield the oversampled ones among the series, or among those at some rows, by their stride."""
    xp, n = namespace(stack.y), stack.penalty.length
    if n < _STRIDES[0] * _FEWEST:
        return
    rows = beside(np.arange(stack.y.shape[0]), stack.y) if suspects is None else suspects
    jitter = backend.jitter(stack.rows(rows))
    left = _is_steep(jitter.near, jitter.far, _STEEP)
    for stride in (k for k in _STRIDES if n >= k * _FEWEST):
        if not (rows := xp.take(rows, backend.positions(left), axis=0)).shape[0]:
            return
        thin = _every(backend, stack.rows(rows), stride)
        jitter = backend.jitter(thin)
        left = _is_steep(jitter.near, jitter.far, _LEVEL)
        if not (level := backend.positions(~left)).shape[0]:
            continue
        thin, places = thin.rows(level), xp.take(rows, level, axis=0)
        power = xp.take(jitter.near, level, axis=0) / (GAIN * KEPT)
        is_noise = _is_flat(backend, thin) & _is_gaussian(stack.rows(places), stride)
        if (noisy := backend.positions(is_noise & (power < _LOUDEST**2))).shape[0]:
            yield Thinned(xp.take(places, noisy, axis=0), stride, thin.rows(noisy))


@elementwise
def _is_steep(near: Array, far: Array, limit: float) -> Array:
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
    n, x = penalty.length, None
    if penalty.steps is not None:
        x = np.concatenate([[0.0], np.cumsum(penalty.steps[: n - 1, 0])])[::stride]
    return locate(x, -(-n // stride), penalty.order)
