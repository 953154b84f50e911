"""The passes: note each series' rays, to see where they fall; then replace them."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backends import host_backend
from ...backends.stages.spikes import FEWEST
from ...base.array_types import Array, Floats
from ...base.arrays import as_float64, beside, clamp, namespace, replace_rows, take_along
from ...base.status import Status
from ..recipe import Recipe
from ..smoothing import Smoothed
from ..step import LIKE_Y, NUMBER, STATUS, Batch, Drawn, Field, Learnt, Sample, Step
from .examining import Examined, examined, model_of, near, tallest_around, tips_of
from .finding import bridged, rise_of
from .lines import Events, ceilings

_NOTED = 6  # events of each series, which are its tallest
_WIDTH = 2 * _NOTED + 1
_MANY = 8, 0.01  # so many events, and this many for each point, are more likely lines
_FARTHEST = 1e30  # what a note's float32 holds


class Notes(NamedTuple):
    notes: Array  # the heights of `_NOTED` events, or 0; their channels; and 1 if it needs a look


def noting(recipe: Recipe) -> Step[Notes]:
    return Step(recipe, _note, Notes, {"notes": Field("float32", _WIDTH)}, temporaries=16)


def replacing(recipe: Recipe) -> Step[Smoothed]:
    """Its `lam` counts the points replaced. Given notes, it examines only series that have any."""
    fields = {"smoothed": LIKE_Y, "lam": NUMBER, "status": STATUS}
    return Step(recipe, _replace, Smoothed, fields, temporaries=18)


def without_rays(recipe: Recipe, shape: tuple[int, ...], drawn: Drawn) -> tuple[Sample, Floats]:
    """Judge each series of a sample alone. Return them with rays missing, and the `ceilings`.

    `shape` is y's, with 1 along the axis.
    """
    backend, penalty, sample = host_backend(), recipe.abscissa.penalty, drawn.sample
    backend.scratch = backend.memory(None)
    weights = None if (sample.weights == 1).all() else sample.weights
    y, heights, narrow, _ = examined(
        recipe, Batch(backend, sample.y, weights, None, None, Learnt())
    )
    rise = np.abs(rise_of(bridged(backend, y, penalty)))
    rows, channels = np.nonzero(narrow | (tips_of(heights) > 0) & ~near(narrow))
    events = Events(
        np.ravel_multi_index(tuple(drawn.positions[rows].T), shape), channels, rise[rows, channels]
    )
    ceiling = ceilings(events, shape, y.shape[0], penalty.length)
    rays = recipe.abscissa.expand((heights > 0) & (tallest_around(heights) > ceiling[0]))
    return Sample(np.where(rays, np.nan, sample.y), sample.weights), ceiling


def with_ceilings(axis: int, n: int, learnt: Learnt, notes: Floats) -> Learnt:
    if learnt.common is None:
        return learnt
    notes = np.moveaxis(notes, axis, -1)
    sides, notes = notes.shape[:-1], notes.reshape(-1, _WIDTH)
    pixels, places = np.nonzero(notes[:, :_NOTED])
    events = Events(pixels, notes[pixels, _NOTED + places].astype(np.intp), notes[pixels, places])
    return replace(learnt, ceiling=ceilings(events, sides, len(notes), n))


def _note(recipe: Recipe, batch: Batch) -> Notes:
    xp, blank = namespace(batch.y), beside(np.zeros(_WIDTH, np.float32), batch.y)
    notes = blank + xp.zeros_like(batch.y[:, :1], dtype=xp.float32)
    if batch.learnt.common is None:  # known only now on Dask; every series is then examined later
        return Notes(notes + 1)
    _, heights, _, unsure = examined(recipe, batch)
    if not (rows := batch.backend.positions(xp.any((heights > 0) | unsure, axis=1))).shape[0]:
        return Notes(notes)
    tips = tips_of(xp.take(heights, rows, axis=0))
    channels = xp.argsort(-tips, axis=1, stable=True)[:, :_NOTED]
    tallest = take_along(tips, channels)
    tallest = xp.where(tallest > 0, clamp(tallest, 1 / _FARTHEST, _FARTHEST), 0.0)
    own = xp.astype(
        xp.concat([tallest, as_float64(channels), xp.ones_like(tips[:, :1])], axis=1), xp.float32
    )
    return Notes(replace_rows(notes, rows, own))


def _replace(recipe: Recipe, batch: Batch) -> Smoothed:
    xp, backend = namespace(batch.y), batch.backend
    observed = backend.survey(*recipe.abscissa.merge(batch.y, batch.weights)).observed
    status = as_float64(observed < FEWEST) * float(Status.TOO_FEW_POINTS)
    cleaned, count = batch.y, xp.zeros_like(observed)
    wanted = observed >= FEWEST
    wanted = wanted if batch.extra is None else wanted & (batch.extra[:, _WIDTH - 1] > 0)
    if (rows := backend.positions(wanted)).shape[0]:
        part = batch if rows.shape[0] == wanted.shape[0] else batch.rows(rows)
        found = examined(recipe, part)
        if (hit := backend.positions(xp.any((found.heights > 0) | found.unsure, axis=1))).shape[0]:
            found = Examined(*(xp.take(each, hit, axis=0) for each in found))
            own = _cleaned(recipe, part.rows(hit), found)
            rows = xp.take(rows, hit, axis=0)
            cleaned, count, status = (
                replace_rows(old, rows, new)
                for old, new in zip((cleaned, count, status), own, strict=True)
            )
    return Smoothed(cleaned, count, xp.astype(status, xp.uint8))


def _cleaned(recipe: Recipe, batch: Batch, found: Examined) -> tuple[Array, Array, Array]:
    """Return the rows, the number of points replaced, and the status."""
    (y, heights, _, unsure), backend, learnt = found, batch.backend, batch.learnt
    xp, rays = namespace(y), heights > 0
    if learnt.ceiling is not None:
        may_be_line, is_line = (tallest_around(heights) <= beside(row, y) for row in learnt.ceiling)
        is_known = beside(learnt.ceiling[1] > 0, y)
        rays, unsure = rays & ~may_be_line, (unsure | rays & may_be_line) & ~(is_line & is_known)
    left, model = xp.where(rays, math.nan, as_float64(y)), 0.0 * heights
    if learnt.common is not None:
        weights = recipe.abscissa.merge(batch.y, batch.weights)[1]
        model = model_of(backend, learnt.common, left, weights)[0]
    filling = model + bridged(backend, left - model, recipe.abscissa.penalty)
    events = xp.sum(as_float64(rays & (tips_of(heights) > 0)), axis=1)
    is_doubtful = xp.any(unsure, axis=1) | (events > max(_MANY[0], _MANY[1] * y.shape[1]))
    rays = recipe.abscissa.expand(rays) & xp.isfinite(batch.y)
    filling = xp.astype(recipe.abscissa.expand(filling), batch.y.dtype)
    status = as_float64(is_doubtful) * float(Status.DOUBTFUL)
    return xp.where(rays, filling, batch.y), xp.sum(as_float64(rays), axis=1), status
