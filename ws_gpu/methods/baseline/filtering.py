"""Apply a collaborative `Filter`.

With S the smoother for the weights v, the baseline is z = Sy + cΨ, where Ψ = Φ - SΦ is what S
misses of the glows, and (ΨVΦᵀ + 1) c = ΨVy. Complete series share all of that but two products.

A series that rises above its baseline where the others do not has a band of its own. Such points
lose their weight, as in arPLS, and it is fitted again.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...backends.protocol import Backend, Stack
from ...backends.stages.peaks import Peaks
from ...base.abscissa import Penalty, observed
from ...base.array_types import Array, Floats
from ...base.arrays import as_float64, at_least, beside, clamp, namespace, replace_rows, to_host
from ...base.fusion import elementwise
from ..stacking import smooth_of, stacked
from .checking import is_astray, rise_at_ends
from .dropouts import without_dropouts
from .filter import Filter

# In units of `Filter.spread`: a block above the first is no noise, and one at the second keeps
# half of its weight.
_UNUSUAL, _HALF_WEIGHT = 5.0, 3.0
_MOSTLY = 0.6  # of the filter's points, that a baseline must rest on
_RIPPLES = 0.25  # of a height; a denoised series may leave its baseline by that much everywhere
_MOST_AT_AN_END, _END_STEPS = 2.0, (0, 2, 4, 6)  # in heights, so many steps in
_WIDEST_BAND, _ALL_ALONG = 0.15, 0.9  # a share of the axis; and of the bare ground within it
_DEEPEST = 1.0  # heights, from which a dip counts
_ROUNDS, _SETTLED = 12, 0.05  # the most that a share may still change


def apply(backend: Backend, filter: Filter, stack: Stack) -> tuple[Array, Array]:
    """Return the baselines, and marks where they fail the check."""
    xp = namespace(stack.y)
    shared = weighted(backend, stack, beside(filter.shares[None, :], stack.y))
    z = filtered(backend, filter, shared)
    pooled = backend.pooled(shared, z, filter.block)
    unusual = xp.any(xp.abs(pooled.blocks) > beside(_UNUSUAL * filter.spread, z), axis=1)
    # The blocks do not see under the bands, where a series that lacks one may dip.
    dip = -as_float64(xp.min(stack.y - z, axis=1))
    unusual = unusual | (dip > filter.least_dip)
    # One that lacks many of the points that others' baselines rest on needs the check too.
    unusual = unusual | (shared.survey.observed < _MOSTLY * int(np.count_nonzero(filter.shares)))
    if not (rows := backend.positions(unusual & shared.solvable)).shape[0]:
        return z, ~shared.solvable
    part = without_dropouts(backend, stack.rows(rows))
    own, kept = _with_own_bands(backend, filter, part)
    peaks = backend.peaks(part)
    # A band has two flanks, so what rises to an end is a background that the filter does not know.
    misses = xp.any(
        xp.all(rise_at_ends(part, peaks, own, _END_STEPS) > _MOST_AT_AN_END, axis=2), axis=1
    )
    y, weights = observed(part.y, part.weights)
    left = xp.where(weights > 0, xp.abs(y - own), 0.0) * beside(filter.shares, y)
    left = xp.sum(left, axis=1) / (float(filter.shares.sum()) * peaks.height * part.survey.scale)
    astray = is_astray(backend, part, peaks, own) | (kept < _MOSTLY) & (left > _RIPPLES) | misses
    astray = (
        astray | _has_own_glow(filter, part, peaks, own) | _dips_below(filter, part, peaks, own)
    )
    return replace_rows(z, rows, own), replace_rows(~shared.solvable, rows, astray)


def _dips_below(filter: Filter, stack: Stack, peaks: Peaks, z: Array) -> Array:
    """Mark where three points in a row lie clearly under the baseline, beside the map's bands."""
    xp, (y, weights) = namespace(z), observed(stack.y, stack.weights)
    if z.shape[1] < 3:
        return xp.zeros_like(stack.solvable)
    over = xp.where(weights > 0, y - z, 0.0)
    dip = -xp.min(xp.maximum(xp.maximum(over[:, :-2], over[:, 1:-1]), over[:, 2:]), axis=1)
    marks: Array = (dip > _DEEPEST * peaks.height * stack.survey.scale) & (dip > filter.least_dip)
    return marks


def _has_own_glow(filter: Filter, stack: Stack, peaks: Peaks, z: Array) -> Array:
    """Mark where the others' bare ground is raised all along a stretch too long for a band."""
    xp, size = namespace(z), int(_WIDEST_BAND * z.shape[1])
    y, weights = observed(stack.y, stack.weights)
    shares = xp.where(weights > 0, beside(filter.shares, y), 0.0)
    least = _RIPPLES * peaks.height * stack.survey.scale
    is_raised = _running_mean(xp.where(weights > 0, y - z, 0.0) * shares, filter.block) > least[
        :, None
    ] * _running_mean(shares, filter.block)
    raised, whole = (
        _running_mean(each, size) for each in (xp.where(is_raised, shares, 0.0), shares)
    )
    return xp.any((raised > _ALL_ALONG * whole) & (whole > _ALL_ALONG / 4), axis=1)


def weighted(backend: Backend, stack: Stack, shares: Array) -> Stack:
    """Multiply the weights, in their own unit, by the shares."""
    weights = shares
    if stack.weights is not None and stack.weights.shape[0] > 1:
        weights = stack.weights * shares / stack.survey.unit[:, None]
    elif stack.weights is not None:
        xp = namespace(shares)
        unit = xp.sum(stack.weights) / at_least(xp.sum(as_float64(stack.weights > 0)), 1.0)
        weights = stack.weights * shares / at_least(unit, 1e-300)
    return stacked(backend, stack.y, weights, stack.penalty)


def filtered(backend: Backend, filter: Filter, stack: Stack) -> Array:
    """Return z for a stack that is `weighted`."""
    xp, weights = namespace(stack.y), stack.weights
    assert weights is not None
    if not len(filter.glows) or weights.shape[0] > 1:
        return each_by_itself(backend, filter.glows, filter.lam, stack)
    missed, gains = _common(backend, filter, stack.penalty, weights)
    z = backend.solve(replace(stack, has_one_lam=True), filter.lam / stack.survey.unit, None)
    amounts = xp.matmul(_known(stack.y, weights), xp.matrix_transpose(gains))
    z = xp.astype(z + xp.matmul(amounts, missed), z.dtype, copy=False)
    lacking = stack.survey.observed < xp.sum(as_float64(weights > 0))
    if not (rows := backend.positions(lacking)).shape[0]:
        return z
    whole: Array = replace_rows(
        z, rows, each_by_itself(backend, filter.glows, filter.lam, stack.rows(rows))
    )
    return whole


@elementwise
def _known(y: Array, weights: Array) -> Array:
    xp = namespace(y)
    return xp.where(xp.isfinite(y) & (weights > 0), as_float64(y), 0.0)


def _common(
    backend: Backend, filter: Filter, penalty: Penalty, weights: Array
) -> tuple[Array, Array]:
    """Return Ψ, and the rows that give c from y."""
    glows = beside(filter.glows, weights)
    missed = glows - smooth_of(backend, glows, weights, penalty, filter.lam)
    host: list[Floats] = [to_host(each) for each in (missed * weights, glows)]
    gains = np.linalg.solve(host[0] @ host[1].T + np.eye(len(filter.glows)), host[0])
    return missed, beside(gains, weights)


def each_by_itself(backend: Backend, shapes: Floats, lam: Array | float, stack: Stack) -> Array:
    """Solve for c by elimination, with a system for each series."""
    xp, count = namespace(stack.y), len(shapes)
    alike = isinstance(lam, float) and stack.weights is not None and stack.weights.shape[0] == 1
    z = backend.solve(replace(stack, has_one_lam=alike), lam / stack.survey.unit, None)
    if not count:
        return z
    y, weights = observed(stack.y, stack.weights)
    glows, missed, system = beside(shapes, y), [], []
    for k in range(count):
        glow = xp.broadcast_to(glows[k : k + 1, :], y.shape)
        missed.append(glow - smooth_of(backend, glow + 0.0, weights, stack.penalty, lam))
        gains = missed[k] * weights
        row = xp.matmul(gains, xp.matrix_transpose(glows)) + beside(np.eye(count)[k], y)
        system.append(xp.concat([row, xp.sum(gains * y, axis=1, keepdims=True)], axis=1))
    for k in range(count):  # the matrix is positive definite, so it needs no pivoting
        pivot = system[k] / system[k][:, k : k + 1]
        system = [
            pivot if j == k else row - row[:, k : k + 1] * pivot for j, row in enumerate(system)
        ]
    wide = as_float64(z)
    for row, shape in zip(system, missed, strict=True):
        wide = wide + row[:, count:] * shape
    return xp.astype(wide, z.dtype, copy=False)


def _with_own_bands(backend: Backend, filter: Filter, stack: Stack) -> tuple[Array, Array]:
    """Return the baselines, and the share of the filter's weight that each still rests on."""
    xp, n = namespace(stack.y), stack.penalty.length
    shares = beside(filter.shares[None, :], stack.y)
    spread = beside(filter.spread[np.arange(n) // filter.block], stack.y)
    kept, rows = xp.ones_like(stack.y, dtype=xp.float64), backend.positions(stack.survey.unit > 0)
    found = z = each_by_itself(backend, filter.glows, filter.lam, weighted(backend, stack, shares))
    resting = xp.ones_like(stack.survey.unit)
    for _ in range(_ROUNDS):
        whole = weighted(backend, stack, shares)
        y, weights = observed(whole.y, whole.weights)
        jitter = backend.pooled(weighted(backend, stack, shares * kept), z, filter.block).jitter
        excess = _running_mean(weights * (y - z), filter.block)
        excess = excess / (spread * at_least(jitter, 1e-300)[:, None])
        low = clamp(excess, -math.inf, 0.0)
        depth = xp.sum(low * low, axis=1) / at_least(
            xp.sum(xp.where(low < 0, weights, 0.0), axis=1), 1.0
        )
        before, kept = kept, _share(excess, at_least(xp.sqrt(depth) / 2, 1.0)[:, None])
        z = each_by_itself(
            backend, filter.glows, filter.lam, weighted(backend, stack, shares * kept)
        )
        found = replace_rows(found, rows, z)
        resting = replace_rows(resting, rows, xp.sum(shares * kept, axis=1) / xp.sum(shares))
        moving = backend.positions(xp.max(xp.abs(kept - before), axis=1) > _SETTLED)
        if not moving.shape[0]:
            break
        stack = stack.rows(moving)
        rows, kept, z = (xp.take(each, moving, axis=0) for each in (rows, kept, z))
    return found, resting


@elementwise
def _share(excess: Array, scale: Array) -> Array:
    return 1 / (1 + namespace(excess).exp(clamp(3 * (excess / scale - _HALF_WEIGHT), -50.0, 50.0)))


def _running_mean(rows: Array, size: int) -> Array:
    xp, n = namespace(rows), rows.shape[1]
    sums = xp.cumulative_sum(rows, axis=1, include_initial=True)
    low, high = (np.clip(np.arange(n) + k, 0, n) for k in (-(size // 2), size // 2 + 1))
    ends = [xp.take(sums, beside(edge, rows), axis=1) for edge in (low, high)]
    return (ends[1] - ends[0]) / (size // 2 * 2 + 1)
