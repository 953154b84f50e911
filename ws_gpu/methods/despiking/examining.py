"""Look for rays in a batch: in what a cube's components leave, or else in each series alone."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...backends.protocol import Backend
from ...backends.stages.spikes import COUNTS
from ...base.abscissa import Penalty
from ...base.array_types import Array
from ...base.arrays import as_float64, at_least, beside, namespace, replace_rows
from ..denoising.common import Common
from ..denoising.step import deviations_of, without_towers
from ..recipe import Recipe
from ..step import Batch
from .edges import after, at_edges, before
from .finding import Found, bridged, find, rise_of
from .shapes import REACH
from .tips import near, tallest_around, tips_of

# The narrowest line that is surely kept, in points at half height. What a cube's components leave
# holds no line that other series have, so there a ray may be wider.
_NARROWEST_ALONE, _NARROWEST_IN_REST = 3.5, 5.0
_OF_A_LINE = 0.25
_STUMP = 6.0  # standard deviations, left beside a ray
_FAR_OUT, _OF_ITS_BAND = 15.0, 0.05  # what stays on a band is in doubt from both of these on
# For a series alone, in units of the range around an event: a wide one must pass the first, and
# one below the second is in doubt, since it stands on a band that it may belong to.
_AMONG_LINES, _CLEAR_OF_BANDS = 1.5, 3.0
_OF_A_BAND, _MISSING = 0.25, 4.0  # standard deviations, that a moved line lacks at its usual place
_SHIFT, _MOVED = 10, 3.0  # a line may move so many points, and then leave so many times its height
_SHARP_LINES = 2  # from which the instrument is known to give lines as narrow as a wide ray
_OF_ITS_TIP = 0.2  # the part of a ray that is surely none of a line


class Examined(NamedTuple):
    """Arrays at the distinct points."""

    y: Array  # NaN where it is missing
    heights: Array  # of the rays, and 0 elsewhere
    narrow: Array  # marks the tips of all that stands out as a narrow line does
    unsure: Array  # marks rays that may be lines, and what was kept as a line but may be a ray


def examined(recipe: Recipe, batch: Batch) -> Examined:
    backend, penalty, common = batch.backend, recipe.abscissa.penalty, batch.learnt.common
    y, weights = distinct(recipe, batch)
    if common is None:
        return _each_alone(backend, penalty, y, weights)
    return _on_a_map(backend, penalty, common, y, weights)


def distinct(recipe: Recipe, batch: Batch) -> tuple[Array, Array | None]:
    """Return y, with NaN where it is missing, and the weights, at the distinct points."""
    y, weights = recipe.abscissa.merge(batch.y, batch.weights)
    return y if weights is None else namespace(y).where(weights > 0, y, math.nan), weights


def _each_alone(backend: Backend, penalty: Penalty, y: Array, weights: Array | None) -> Examined:
    xp, found = namespace(y), find(backend, y, weights, penalty, _NARROWEST_ALONE)
    heights, unsure = xp.zeros_like(y, dtype=xp.float64), found.ambiguous & found.rays
    if not (rows := backend.positions(xp.any(found.rays, axis=1))).shape[0]:
        return Examined(y, heights, found.narrow, unsure)
    part, rays, sharp, doubts = (
        xp.take(a, rows, axis=0) for a in (y, found.rays, found.sharp, unsure)
    )
    own, more = _alone(*_over_bridges(backend, penalty, part, rays), sharp & ~rays)
    doubts = doubts & (own > 0) | more
    return Examined(
        y, replace_rows(heights, rows, own), found.narrow, replace_rows(unsure, rows, doubts)
    )


def _on_a_map(
    backend: Backend, penalty: Penalty, common: Common, y: Array, weights: Array | None
) -> Examined:
    xp, (model, trust) = namespace(y), model_of(backend, common, y, weights)
    rest = as_float64(y) - model
    gains = trust * beside((common.level.min() / common.level) ** 2, trust)
    found = find(backend, rest, gains, penalty, _NARROWEST_IN_REST)
    # A tall ray draws the model to itself, and so leaves a false dip in a line beside it.
    tall = found.rays & (rest > _FAR_OUT * beside(common.level, rest))
    if (rows := backend.positions(xp.any(tall, axis=1))).shape[0]:
        part, tall, heights, own = (xp.take(a, rows, axis=0) for a in (y, tall, rest, gains))
        tall = tall & (heights > _OF_ITS_TIP * tallest_around(heights, 2))
        given = (
            weights if weights is None or weights.shape[0] == 1 else xp.take(weights, rows, axis=0)
        )
        refitted = model_of(backend, common, xp.where(tall, math.nan, part), given)[0]
        again = find(backend, as_float64(part) - refitted, own, penalty, _NARROWEST_IN_REST)
        found = Found(*(replace_rows(a, rows, b) for a, b in zip(found, again, strict=True)))
        rest = as_float64(y) - (model := replace_rows(model, rows, refitted))
    cut = at_edges(backend, rest * xp.sqrt(trust) / beside(common.level, y)) & ~found.rays
    rays, heights = found.rays | cut, xp.zeros_like(rest)
    unsure = found.ambiguous & found.rays | cut | _odd_on_bands(common, model, rest, rays)
    if not (rows := backend.positions(xp.any(rays, axis=1))).shape[0]:
        return Examined(y, heights, found.narrow, unsure)
    part, model, rest, rays, doubts = (
        xp.take(a, rows, axis=0) for a in (y, model, rest, rays, unsure)
    )
    own = _over_bridges(backend, penalty, rest, rays)[0]
    # Components miss part of a line that is rare, shifted or bright, in the line's own width.
    band, sharp = (tallest_around(xp.abs(rise_of(model, lag)), 1) for lag in (3, 1))
    lines = xp.where(near(_middles(own)), band, xp.maximum(sharp, _OF_A_LINE * band))
    least = at_least(_OF_A_LINE * lines, COUNTS**2 * common.quantum)
    is_ray = tallest_around(xp.where(own > least, tips_of(own), 0.0)) > 0
    faintest = max(_FAR_OUT * float(common.level.min()), COUNTS**2 * common.quantum)
    doubts = doubts & (is_ray | ~rays) | ~is_ray & (own > at_least(least / 3, faintest))
    own = xp.where(is_ray, own, 0.0)
    doubts = doubts | (tips_of(own) > 0) & (own < band)  # part of it may be left, in the model
    is_stump = rest > xp.maximum(
        _STUMP * beside(common.level, rest), _OF_ITS_BAND * tallest_around(own)
    )
    doubts = doubts | is_stump & near(own) & (own == 0)  # of a ray that is too wide
    is_moved = _moved_lines(backend, penalty, common, part, rest, own)
    own, doubts = xp.where(is_moved, 0.0, own), doubts | is_moved
    return Examined(
        y, replace_rows(heights, rows, own), found.narrow, replace_rows(unsure, rows, doubts)
    )


def _over_bridges(backend: Backend, penalty: Penalty, y: Array, rays: Array) -> tuple[Array, Array]:
    """Return the rays' heights, and the rows with the rays bridged."""
    xp = namespace(y)
    under = as_float64(bridged(backend, xp.where(rays, math.nan, y), penalty))
    return xp.where(rays, xp.abs(as_float64(y) - under), 0.0), under


def _odd_on_bands(common: Common, model: Array, rest: Array, rays: Array) -> Array:
    """Mark sharp points far above a sharp band. Its components take in part of a ray there."""
    xp = namespace(rest)
    band, point = xp.abs(rise_of(model)), rise_of(rest, 2)
    is_odd = (point > _FAR_OUT * beside(common.level, rest)) & (point > _OF_ITS_BAND * band)
    marks: Array = is_odd & ~rays & (point > COUNTS**2 * common.quantum) & (band > point / 2)
    return marks


def _moved_lines(
    backend: Backend, penalty: Penalty, common: Common, y: Array, rest: Array, heights: Array
) -> Array:
    """Mark wide events and dips beside a common line, if the series itself shows no ray there.

    A line that has shifted in one pixel leaves those in the rest.
    """
    xp, usual = namespace(y), beside(common.mean[None, :], y)
    # A broad band leaves nothing narrow, so its share of the rise is taken off.
    line = xp.abs(rise_of(usual)) - _OF_A_BAND * xp.abs(rise_of(usual, _SHIFT))
    line = tallest_around(line, _SHIFT)
    is_odd = (_middles(heights) | (heights > 0) & (rest < 0)) & (
        tallest_around(heights, 2) < _MOVED * line
    )
    white = rest / beside(common.level, y)
    is_odd = is_odd & (tallest_around(xp.where(white < 0, -white, 0.0), _SHIFT) > _MISSING)
    if not backend.positions(xp.any(is_odd, axis=1)).shape[0]:
        return is_odd
    is_ray = near(find(backend, y, None, penalty, _NARROWEST_ALONE).rays)
    return near(is_odd & ~is_ray) & (heights > 0)


def _middles(heights: Array) -> Array:
    """Mark the inner points of events of three points or more."""
    marks = heights > 0
    inner: Array = marks & before(marks) & after(marks)
    return inner


def _alone(heights: Array, under: Array, lines: Array) -> tuple[Array, Array]:
    """Spare wide events among lines that are as tall, or as sharp. Also return the `unsure`."""
    xp, middles = namespace(heights), _middles(heights)
    lifted = under - xp.min(under, axis=1, keepdims=True)
    sunk = xp.max(lifted, axis=1, keepdims=True) - lifted
    relief = tallest_around(lifted, REACH) - lifted + tallest_around(sunk, REACH) - sunk
    tallest, sharp = tallest_around(heights, 2), xp.sum(as_float64(lines), axis=1, keepdims=True)
    is_low = middles & (tallest < _AMONG_LINES * relief)
    is_spared = near(is_low | middles & (sharp >= _SHARP_LINES))
    is_unsure = middles | (heights > 0) & ((tallest < _CLEAR_OF_BANDS * relief) | (sharp > 0))
    return xp.where(is_spared, 0.0, heights), is_unsure & ~near(is_low)


def model_of(
    backend: Backend, common: Common, y: Array, weights: Array | None
) -> tuple[Array, Array]:
    """Return what the components make of the rows, and the trust in each point."""
    rows = deviations_of(backend, common, y, weights)[1]
    return without_towers(backend, common, rows)[1] + beside(common.mean, y), rows.trust
