"""The passes: note each series' rays, to see where they fall; then replace them."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backends import host_backend
from ...backends.protocol import Backend
from ...backends.stages.spikes import COUNTS, FEWEST, WIDEST
from ...base.array_types import Array, Floats
from ...base.arrays import as_float64, at_least, beside, clamp, namespace, replace_rows, take_along
from ...base.status import Status
from ..denoising.common import Common
from ..denoising.step import deviations_of, without_towers
from ..recipe import Recipe
from ..smoothing import Smoothed
from ..step import LIKE_Y, NUMBER, STATUS, Batch, Field, Learnt, Sample, Step
from .finding import Found, bridged, find, rise_of
from .lines import ceilings
from .shapes import REACH

# The narrowest line that is surely kept, in points at half height. What a cube's components leave
# holds no line that other series have, so there a ray may be wider.
_NARROWEST_ALONE, _NARROWEST_IN_REST = 3.5, 5.0
_OF_A_LINE = 0.25  # components miss this much of a line that is rare, shifted or bright
_AMONG_LINES = 1.5  # of the range around it, that a wide ray must pass in a series alone
_NOTED = 6  # events of each series, which are its tallest
_MANY = 8, 0.01  # so many events, and this many for each point, are more likely lines
_FARTHEST = 1e30  # what a note's float32 holds


class Notes(NamedTuple):
    notes: Array  # the heights of `_NOTED` events, or 0; then their channels


class _Examined(NamedTuple):
    y: Array  # at the distinct points, and NaN where missing
    found: Found
    heights: Array  # of the rays, and 0 elsewhere


def noting(recipe: Recipe) -> Step[Notes]:
    return Step(recipe, _note, Notes, {"notes": Field("float32", 2 * _NOTED)}, temporaries=16)


def replacing(recipe: Recipe) -> Step[Smoothed]:
    """Its `lam` counts the points replaced. Given notes, it examines only series that have any."""
    fields = {"smoothed": LIKE_Y, "lam": NUMBER, "status": STATUS}
    return Step(recipe, _replace, Smoothed, fields, temporaries=18)


def without_rays(recipe: Recipe, sample: Sample) -> tuple[Sample, Floats]:
    """Judge each series of a sample alone. Return them with rays missing, and the `ceilings`."""
    backend, n = host_backend(), recipe.abscissa.penalty.length
    backend.scratch = backend.memory(None)
    weights = None if (sample.weights == 1).all() else sample.weights
    batch = Batch(backend, sample.y, weights, None, None, Learnt())
    y, found, heights = _examined(recipe, batch)
    rise = np.abs(rise_of(bridged(backend, y, recipe.abscissa.penalty)))
    pixels, channels = np.nonzero(found.narrow | (_tips(heights) > 0) & ~_beside(found.narrow))
    ceiling = ceilings(pixels, channels, rise[pixels, channels], y.shape[:1], n)
    rays = recipe.abscissa.expand(_tallest_around(heights) > ceiling) & recipe.abscissa.expand(
        found.rays
    )
    return Sample(np.where(rays, np.nan, sample.y), sample.weights), ceiling


def with_ceilings(axis: int, n: int, learnt: Learnt, notes: Floats) -> Learnt:
    if learnt.common is None:
        return learnt
    notes = np.moveaxis(notes, axis, -1)
    shape, notes = notes.shape[:-1], notes.reshape(-1, 2 * _NOTED)
    pixels, places = np.nonzero(notes[:, :_NOTED])
    channels = notes[pixels, _NOTED + places].astype(np.intp)
    sides = tuple(size for size in shape if size > 1)
    return replace(learnt, ceiling=ceilings(pixels, channels, notes[pixels, places], sides, n))


def _examined(recipe: Recipe, batch: Batch) -> _Examined:
    backend, penalty, common = batch.backend, recipe.abscissa.penalty, batch.learnt.common
    y, weights = recipe.abscissa.merge(batch.y, batch.weights)
    xp = namespace(y)
    y = y if weights is None else xp.where(weights > 0, y, math.nan)
    model, rest, narrowest = None, y, _NARROWEST_ALONE
    if common is not None:
        model, trust = _model_of(backend, common, y, weights)
        rest, narrowest = as_float64(y) - model, _NARROWEST_IN_REST
        weights = trust * beside((common.level.min() / common.level) ** 2, trust)
    found = find(backend, rest, weights, penalty, narrowest)
    heights = xp.zeros_like(y, dtype=xp.float64)
    if not (rows := backend.positions(xp.any(found.rays, axis=1))).shape[0]:
        return _Examined(y, found, heights)
    rest, rays = (xp.take(each, rows, axis=0) for each in (rest, found.rays))
    under = bridged(backend, xp.where(rays, math.nan, rest), penalty)
    own = xp.where(rays, xp.abs(as_float64(rest) - as_float64(under)), 0.0)
    if common is not None and model is not None:
        lines = _tallest_around(xp.abs(rise_of(xp.take(model, rows, axis=0))), 1)
        least = at_least(_OF_A_LINE * lines, COUNTS**2 * common.quantum)
        own = xp.where(_tallest_around(xp.where(own > least, _tips(own), 0.0)) > 0, own, 0.0)
    heights = replace_rows(
        heights, rows, own if common is not None else _unless_crowded(own, under)
    )
    return _Examined(y, found._replace(rays=heights > 0), heights)


def _unless_crowded(heights: Array, under: Array) -> Array:
    """Drop wide events that are lower than the lines that they stand among: they may be one."""
    xp, marks = namespace(heights), as_float64(heights > 0)
    margin = xp.zeros_like(marks[:, :1])
    middles = xp.concat([margin, marks[:, :-2] * marks[:, 1:-1] * marks[:, 2:], margin], axis=1)
    lifted = as_float64(under) - xp.min(as_float64(under), axis=1, keepdims=True)
    sunk = xp.max(lifted, axis=1, keepdims=True) - lifted
    relief = _tallest_around(lifted, REACH) - lifted + _tallest_around(sunk, REACH) - sunk
    is_low = (middles > 0) & (_tallest_around(heights, 2) < _AMONG_LINES * relief)
    return xp.where(_tallest_around(as_float64(is_low), 2) > 0, 0.0, heights)


def _model_of(
    backend: Backend, common: Common, y: Array, weights: Array | None
) -> tuple[Array, Array]:
    """Return what the components make of the rows, and the trust in each point."""
    rows = deviations_of(backend, common, y, weights)[1]
    return without_towers(backend, common, rows)[1] + beside(common.mean, y), rows.trust


def _tallest_around(heights: Array, reach: int = WIDEST - 1) -> Array:
    xp, n = namespace(heights), heights.shape[1]
    margin = xp.zeros_like(heights[:, :reach])
    padded = xp.concat([margin, heights, margin], axis=1)
    for k in range(2 * reach + 1):
        heights = xp.maximum(heights, padded[:, k : k + n])
    return heights


def _beside(marks: Array) -> Array:
    return _tallest_around(as_float64(marks), 2) > 0


def _tips(heights: Array) -> Array:
    """Keep one height of each event."""
    xp = namespace(heights)
    before = xp.concat([xp.zeros_like(heights[:, :1]), heights[:, :-1]], axis=1)
    return xp.where((heights >= _tallest_around(heights, 2)) & (heights > before), heights, 0.0)


def _note(recipe: Recipe, batch: Batch) -> Notes:
    xp, blank = namespace(batch.y), beside(np.zeros(2 * _NOTED, np.float32), batch.y)
    notes = blank + xp.zeros_like(batch.y[:, :1], dtype=xp.float32)
    if batch.learnt.common is None:  # known only now on Dask; every series is then examined later
        return Notes(notes + 1)
    heights = _examined(recipe, batch).heights
    if not (rows := batch.backend.positions(xp.any(heights > 0, axis=1))).shape[0]:
        return Notes(notes)
    tips = _tips(xp.take(heights, rows, axis=0))
    channels = xp.argsort(-tips, axis=1, stable=True)[:, :_NOTED]
    tallest = take_along(tips, channels)
    tallest = xp.where(tallest > 0, clamp(tallest, 1 / _FARTHEST, _FARTHEST), 0.0)
    own = xp.astype(xp.concat([tallest, as_float64(channels)], axis=1), xp.float32)
    return Notes(replace_rows(notes, rows, own))


def _replace(recipe: Recipe, batch: Batch) -> Smoothed:
    xp, backend = namespace(batch.y), batch.backend
    observed = backend.survey(*recipe.abscissa.merge(batch.y, batch.weights)).observed
    status = as_float64(observed < FEWEST) * float(Status.TOO_FEW_POINTS)
    cleaned, count = batch.y, xp.zeros_like(observed)
    wanted = observed >= FEWEST
    wanted = wanted if batch.extra is None else wanted & (batch.extra[:, 0] > 0)
    if (rows := backend.positions(wanted)).shape[0]:
        part = batch if rows.shape[0] == wanted.shape[0] else batch.rows(rows)
        examined = _examined(recipe, part)
        if (hit := backend.positions(xp.any(examined.found.rays, axis=1))).shape[0]:
            y, heights, ambiguous = (
                xp.take(each, hit, axis=0)
                for each in (examined.y, examined.heights, examined.found.ambiguous)
            )
            own = _cleaned(recipe, part.rows(hit), y, heights, ambiguous)
            rows = xp.take(rows, hit, axis=0)
            cleaned, count, status = (
                replace_rows(old, rows, new)
                for old, new in zip((cleaned, count, status), own, strict=True)
            )
    return Smoothed(cleaned, count, xp.astype(status, xp.uint8))


def _cleaned(
    recipe: Recipe, batch: Batch, y: Array, heights: Array, ambiguous: Array
) -> tuple[Array, Array, Array]:
    """Return the rows of a batch that all have rays, the points replaced, and the status."""
    xp, backend, learnt, rays = namespace(y), batch.backend, batch.learnt, heights > 0
    if learnt.ceiling is not None:
        rays = rays & (_tallest_around(heights) > beside(learnt.ceiling, y))
    left, model = xp.where(rays, math.nan, as_float64(y)), 0.0 * heights
    if learnt.common is not None:
        weights = recipe.abscissa.merge(batch.y, batch.weights)[1]
        model = _model_of(backend, learnt.common, left, weights)[0]
    filling = model + bridged(backend, left - model, recipe.abscissa.penalty)
    events = xp.sum(as_float64(rays & (_tips(heights) > 0)), axis=1)
    is_doubtful = xp.any(rays & ambiguous, axis=1) | (events > max(_MANY[0], _MANY[1] * y.shape[1]))
    rays = recipe.abscissa.expand(rays) & xp.isfinite(batch.y)
    filling = xp.astype(recipe.abscissa.expand(filling), batch.y.dtype)
    status = as_float64(is_doubtful) * float(Status.DOUBTFUL)
    return xp.where(rays, filling, batch.y), xp.sum(as_float64(rays), axis=1), status
