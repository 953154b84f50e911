"""The passes: note each series' rays, to see where they fall; then replace them."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backends import host_backend
from ...backends.stages.spikes import COUNTS, FEWEST
from ...base.array_types import Array, Floats
from ...base.arrays import as_float64, beside, namespace, replace_rows
from ...base.status import Status
from ..recipe import Recipe
from ..smoothing import Smoothed
from ..step import LIKE_Y, NUMBER, STATUS, Batch, Drawn, Field, Learnt, Sample, Step
from . import features
from .edges import after, before
from .examining import Examined, distinct, examined, model_of
from .finding import bridged, rise_of
from .lines import Events, ceilings
from .record import Fates
from .tips import NOTED, near, tallest_around, tallest_of, tips_of

_FEATURES = 2 * NOTED + 1  # where the notes on those start
_WIDTH = _FEATURES + features.WIDTH
_MANY = 8, 0.01  # so many events, and this many for each point, are more likely lines
_STUMP, _FAR_OUT = 0.2, 12.0  # its least height: over the ray's, and over the noise
_OF_A_FEATURE = 4  # points on each side of its tip


class Notes(NamedTuple):
    # The heights of `NOTED` rays, or 0; their channels; 1 if it needs a look; and its `features`.
    notes: Array


def noting(recipe: Recipe) -> Step[Notes]:
    return Step(recipe, _note, Notes, {"notes": Field("float32", _WIDTH)}, temporaries=16)


def replacing(recipe: Recipe) -> Step[Smoothed]:
    """Its `lam` counts the points replaced. Given notes, it examines only series that have any."""
    fields = {"smoothed": LIKE_Y, "lam": NUMBER, "status": STATUS}
    return Step(recipe, _replace, Smoothed, fields, temporaries=18)


def without_rays(recipe: Recipe, shape: tuple[int, ...], drawn: Drawn) -> tuple[Sample, Learnt]:
    """Judge each series of a sample alone. Return them with rays missing, and what they teach.

    `shape` is y's, with 1 along the axis.
    """
    backend, penalty, sample = host_backend(), recipe.abscissa.penalty, drawn.sample
    backend.scratch = backend.memory(None)
    weights = None if (sample.weights == 1).all() else sample.weights
    y, heights, narrow, _ = examined(
        recipe, Batch(backend, sample.y, weights, None, None, Learnt())
    )
    complete = np.asarray(bridged(backend, y, penalty))
    rise = np.abs(rise_of(complete))
    rows, channels = np.nonzero(narrow | (tips_of(heights) > 0) & ~near(narrow))
    events = Events(
        np.ravel_multi_index(tuple(drawn.positions[rows].T), shape), channels, rise[rows, channels]
    )
    ceiling = ceilings(events, shape, y.shape[0], penalty.length)
    rays = recipe.abscissa.expand((heights > 0) & (tallest_around(heights) > ceiling[0]))
    return Sample(np.where(rays, np.nan, sample.y), sample.weights), Learnt(
        ceiling=ceiling, usual_heights=features.usual_in(complete)
    )


def with_notes(axis: int, n: int, learnt: Learnt, notes: Floats) -> Learnt:
    notes = np.moveaxis(notes, axis, -1)
    sides, notes = notes.shape[:-1], notes.reshape(-1, _WIDTH)
    fates = features.fates(notes[:, _FEATURES:], sides, n)
    if learnt.common is None:  # in unrelated series, every sharp line is lone
        return replace(learnt, fates=fates._replace(lone=np.empty(0)))
    pixels, places = np.nonzero(notes[:, :NOTED])
    events = Events(pixels, notes[pixels, NOTED + places].astype(np.intp), notes[pixels, places])
    return replace(learnt, ceiling=ceilings(events, sides, len(notes), n), fates=fates)


def _note(recipe: Recipe, batch: Batch) -> Notes:
    xp, blank = namespace(batch.y), beside(np.zeros(_FEATURES, np.float32), batch.y)
    notes = blank + xp.zeros_like(batch.y[:, :1], dtype=xp.float32)
    if batch.learnt.common is None:  # every series is then examined later
        y, notes = distinct(recipe, batch)[0], notes + 1
    else:
        y, heights, _, unsure = examined(recipe, batch)
        if (rows := batch.backend.positions(xp.any((heights > 0) | unsure, axis=1))).shape[0]:
            tallest, channels = tallest_of(tips_of(xp.take(heights, rows, axis=0)))
            own = xp.concat([tallest, as_float64(channels), xp.ones_like(tallest[:, :1])], axis=1)
            notes = replace_rows(notes, rows, xp.astype(own, xp.float32))
    return Notes(xp.concat([notes, _features_of(recipe, batch, y)], axis=1))


def _features_of(recipe: Recipe, batch: Batch, y: Array) -> Array:
    xp, common, usual = namespace(y), batch.learnt.common, batch.learnt.usual_heights
    assert usual is not None
    y = bridged(batch.backend, y, recipe.abscissa.penalty)
    least = 0.0 if common is None else COUNTS**2 * common.quantum
    return xp.astype(features.noted(batch.backend, y, usual, least), xp.float32)


def _replace(recipe: Recipe, batch: Batch) -> Smoothed:
    xp, backend = namespace(batch.y), batch.backend
    observed = backend.survey(*recipe.abscissa.merge(batch.y, batch.weights)).observed
    status = as_float64(observed < FEWEST) * float(Status.TOO_FEW_POINTS)
    cleaned, count = batch.y, xp.zeros_like(observed)
    wanted = observed >= FEWEST
    if batch.extra is not None:
        needs_look = batch.extra[:, _FEATURES - 1] > 0
        if (fates := batch.learnt.fates) is not None:
            is_lone = features.among(batch.extra[:, _FEATURES:], fates.lone)
            needs_look = needs_look | xp.any(is_lone, axis=1)
        wanted = wanted & needs_look
    if (rows := backend.positions(wanted)).shape[0]:
        part = batch if rows.shape[0] == wanted.shape[0] else batch.rows(rows)
        found = examined(recipe, part)
        lone = xp.zeros_like(found.heights)
        if batch.learnt.fates is not None:
            if batch.extra is None:  # a series that is done again, for a picture
                notes = _features_of(recipe, part, found.y)
            else:
                notes = xp.take(batch.extra, rows, axis=0)[:, _FEATURES:]
            found, lone = _given_fates(found, notes, batch.learnt.fates)
        is_hit = xp.any((found.heights > 0) | found.unsure | (lone > 0), axis=1)
        if (hit := backend.positions(is_hit)).shape[0]:
            found = Examined(*(xp.take(each, hit, axis=0) for each in found))
            own = _cleaned(recipe, part.rows(hit), found, xp.take(lone, hit, axis=0))
            rows = xp.take(rows, hit, axis=0)
            cleaned, count, status = (
                replace_rows(old, rows, new)
                for old, new in zip((cleaned, count, status), own, strict=True)
            )
    return Smoothed(cleaned, count, xp.astype(status, xp.uint8))


def _given_fates(found: Examined, notes: Array, fates: Fates) -> tuple[Examined, Array]:
    """Spare the lines that move. Also return the lone features' heights, at their tips."""
    xp, n = namespace(notes), found.y.shape[1]
    if fates.moving.size:
        line = features.placed(notes, fates.moving, n, _OF_A_FEATURE)
        is_line = (line > 0) & (tallest_around(found.heights) < line)
        heights, unsure = xp.where(is_line, 0.0, found.heights), found.unsure & ~is_line
        found = found._replace(heights=heights, unsure=unsure)
    return found, features.placed(notes, fates.lone, n, 0)


def _least_stump(learnt: Learnt, y: Array) -> Array | float:
    return math.inf if learnt.common is None else beside(_FAR_OUT * learnt.common.level, y)


def _cleaned(
    recipe: Recipe, batch: Batch, found: Examined, lone: Array
) -> tuple[Array, Array, Array]:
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
    taken = features.heights_of(xp.where(rays, as_float64(y) - filling, 0.0))
    unsure = unsure | (lone > 0) & (taken < lone / 2)  # a wide ray may lose only a corner
    # Components may have learnt the stump of a wide ray, but it stands beside the filling.
    mended = xp.where(rays, filling, as_float64(y))
    rise = xp.maximum(
        *(xp.where(side(rays), mended - side(mended), 0.0) for side in (before, after))
    )
    unsure = unsure | ~rays & (rise > _STUMP * tallest_around(heights)) & (
        rise > _least_stump(learnt, y)
    )
    events = xp.sum(as_float64(rays & (tips_of(heights) > 0)), axis=1)
    is_doubtful = xp.any(unsure, axis=1) | (events > max(_MANY[0], _MANY[1] * y.shape[1]))
    rays = recipe.abscissa.expand(rays) & xp.isfinite(batch.y)
    filling = xp.astype(recipe.abscissa.expand(filling), batch.y.dtype)
    status = as_float64(is_doubtful) * float(Status.DOUBTFUL)
    return xp.where(rays, filling, batch.y), xp.sum(as_float64(rays), axis=1), status
