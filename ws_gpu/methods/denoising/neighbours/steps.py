"""The three passes over a map."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ....base.abscissa import locate
from ....base.array_types import Array
from ....base.arrays import as_float64, beside, namespace, replace_rows
from ....base.waiting import checkpoint
from ...recipe import Recipe
from ...smoothing import Smoothed
from ...step import Batch, Field, Step
from ..common import Common, Deviations, is_irregular
from ..step import denoised, denoising, examined, is_doubtful, on_its_scale, scaled
from . import frame, lines
from .notes import for_lines, rest_of, scored
from .record import IS_SPECIAL, LINE_NOTES, SCORES, VARIANCE, Neighbours

LONGEST_WITH_LINES = 25_000  # points; the smallest tile then takes 400 MB
_PARTS = 8  # of a tile, which are examined in turn
_CACHED = 1 << 15  # values of the score images that are filtered at once


class Notes(NamedTuple):
    notes: Array


def _fields(components: int) -> dict[str, Field]:
    return {"notes": Field("float32", SCORES + components, is_interim=True)}


def noting(recipe: Recipe, components: int) -> Step[Notes]:
    """The notes have room for this many components."""
    reach = lines.REACH * (recipe.abscissa.penalty.length <= LONGEST_WITH_LINES)
    plain = replace(recipe, adaptive=False)
    compute = partial(_take_notes, components)
    return Step(plain, compute, Notes, _fields(components), temporaries=5, reach=reach)


def filtering(components: int) -> Step[Notes]:
    """It takes the notes in place of y."""
    recipe = Recipe(locate(None, 1, 1))
    return Step(recipe, _filter, Notes, _fields(components), temporaries=5, reach=frame.REACH)


def lending(recipe: Recipe) -> Step[Smoothed]:
    """It takes the filtered notes beside y."""
    alone = denoising(recipe)
    return replace(alone, compute=partial(on_its_scale, _lend), temporaries=alone.temporaries + 3)


def _take_notes(components: int, recipe: Recipe, batch: Batch) -> Notes:
    xp, common, neighbours = namespace(batch.y), batch.learnt.common, batch.learnt.neighbours
    count, picture = batch.y.shape[0], batch.picture
    blank = beside(np.zeros(SCORES + components, np.float32), batch.y)
    notes = blank + xp.zeros_like(batch.y[:, :1], dtype=xp.float32)
    if common is not None and neighbours is not None:
        size = min(-(-count // _PARTS), max(1, batch.backend.cached_points // batch.y.shape[1]))
        spans = (slice(top, min(top + size, count)) for top in range(0, count, size))
        parts = [_note(recipe, scaled(batch.rows(span)), common, neighbours) for span in spans]
        marks, scores, *rest = (xp.concat(each, axis=0) for each in zip(*parts, strict=True))
        del parts
        found = notes[:, LINE_NOTES]
        if picture is not None and neighbours.spreads is not None:
            images = map(picture.image, rest)
            found = lines.found_in(batch.backend, common, neighbours.spreads, *images)
        unused = notes[:, SCORES + neighbours.components :]
        notes = xp.concat([marks, found, scores, unused], axis=1)
    return Notes(notes if picture is None else picture.wanted(picture.image(notes)))


def _note(recipe: Recipe, batch: Batch, common: Common, neighbours: Neighbours) -> list[Array]:
    """Return the first two columns, the scores, and any rest with its weights."""
    checkpoint()
    xp, seen = namespace(batch.y), examined(recipe, batch, common)
    rest = rest_of(seen)
    found = scored(common, neighbours.analysis, neighbours.kept, seen, rest)
    is_special = ~seen.is_live | seen.evidence.found | is_irregular(common, seen.rows.trust)
    is_special = is_special | xp.any(seen.towers, axis=1) | (common.rare_basis is not None)
    removed = Deviations(seen.rows.values - seen.shared, seen.rows.trust)
    is_special = is_special | is_doubtful(batch.backend, recipe, common, removed)
    marks = [xp.astype(is_special, xp.float32)[:, None], found.power * neighbours.loudness]
    notes = [xp.concat(marks, axis=1), found.scores]
    if neighbours.spreads is None:
        return notes
    return [
        *notes,
        *for_lines(batch.backend, common, neighbours.loadings, neighbours.kept, seen, found, rest),
    ]


def _filter(_: Recipe, batch: Batch) -> Notes:
    xp, picture, neighbours = namespace(batch.y), batch.picture, batch.learnt.neighbours
    assert picture is not None
    notes = picture.image(batch.y)
    if neighbours is None or not (count := neighbours.components):
        return Notes(picture.wanted(notes))
    layers = xp.permute_dims(notes[:, :, SCORES : SCORES + count], (2, 0, 1))
    changes = xp.permute_dims(_changes(neighbours, layers, notes[:, :, VARIANCE]), (1, 2, 0))
    parts = notes[:, :, :SCORES], changes, notes[:, :, SCORES + count :]
    return Notes(picture.wanted(xp.concat(parts, axis=2)))


def _changes(neighbours: Neighbours, scores: Array, variance: Array) -> Array:
    """Return what to add to the scores that each pixel keeps alone."""
    xp, count, known = namespace(scores), scores.shape[0], frame.usable(variance)
    variance = frame.filled(variance, known, far=1.0)
    size, steps, together = max(1, _CACHED // math.prod(variance.shape)), [], 0 * variance
    for first in range(0, count, size):
        checkpoint()
        some = frame.filled(scores[first : min(first + size, count), ...], known)
        smooth = frame.filtered(some, variance, neighbours.bands)
        far = frame.loneliness(some, smooth, variance)
        steps.append((smooth - some) * frame.fading(far, 1))
        together = together + xp.sum(far, axis=0)
    # A lone pixel may stand out in no one image, and clearly in all of them together.
    step = xp.concat(steps, axis=0) * frame.fading(together, count)
    shares, kept = (
        beside(each.astype(np.float32)[:, None, None], scores)
        for each in (neighbours.shares, 1 - neighbours.kept)
    )
    return (step + scores * kept) * known * shares


def _lend(recipe: Recipe, batch: Batch) -> Smoothed:
    common, neighbours, notes = batch.learnt.common, batch.learnt.neighbours, batch.extra
    if common is None or neighbours is None:
        return denoised(recipe, batch)
    assert notes is not None
    xp, backend, count = namespace(batch.y), batch.backend, batch.y.shape[0]
    changes = as_float64(notes[:, SCORES : SCORES + neighbours.components])

    def mixed(scores: Array, loadings: Array, line_notes: Array) -> Array:
        mixture = xp.matmul(scores, beside(loadings, scores))
        return lines.with_lines(backend, common, mixture, line_notes)

    rows = backend.positions(notes[:, IS_SPECIAL] > 0)
    if rows.shape[0]:
        own, line_notes = (xp.take(each, rows, axis=0) for each in (changes, notes[:, LINE_NOTES]))
        special = denoised(recipe, batch.rows(rows), mixed(own, neighbours.loadings, line_notes))
        if rows.shape[0] == count:
            return special

    y = recipe.abscissa.merge(batch.y, batch.weights)[0]
    values = xp.where(xp.isfinite(y), as_float64(y) - beside(common.mean, y), 0.0)
    scores = xp.matmul(values, beside(common.analysis, y))
    ones = xp.ones_like(values[:, :1])
    loadings = np.vstack([common.loadings, neighbours.loadings, common.mean])
    z = mixed(xp.concat([scores, changes, ones], axis=1), loadings, notes[:, LINE_NOTES])
    fields = [
        xp.astype(recipe.abscissa.expand(z), batch.y.dtype, copy=False),
        ones[:, 0] * recipe.grid[-1].item(),
        xp.zeros_like(ones[:, 0], dtype=xp.uint8),
    ]
    if rows.shape[0]:
        fields = [replace_rows(a, rows, b) for a, b in zip(fields, special, strict=False)]
    return Smoothed(*fields)
