"""Denoise one batch: the mean, the part that the components explain, and the smooth of the rest."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

from ...backends.protocol import Backend, Stack
from ...base.abscissa import observed
from ...base.array_types import Array
from ...base.arrays import as_float64, at_least, beside, clamp, namespace, replace_rows
from ...base.status import Status
from ..doubting import is_hump
from ..recipe import Recipe
from ..smoothing import Smoothed, smoothing
from ..step import Batch, Step
from .common import (
    Common,
    Deviations,
    completed,
    explained,
    is_irregular,
    trust_of,
    unfollowed,
    weighted_fit,
)
from .rest import RAY, Evidence, evidence_in, rays_in, still_far_out, towers_in, without_line_tops

OWN_LAM = 1.0  # from which the rest is smoothed; from a higher one, lines pass for coloured noise
_FARTHEST = 1e100  # in units of the noise; the square of a wild value must be finite
_NEAR = 4  # points from an observed one, within which a line may go on into a gap
_TOWER_ROUNDS = 6  # each sets aside the tallest points, and those of half their height


class Examined(NamedTuple):
    """A batch at the distinct, sorted points, taken apart."""

    y: Array
    rows: Deviations  # without the towers and any spikes
    shared: Array  # the part of them that the components explain
    towers: Array
    highest: Array
    dead: Array
    solvable: Array
    evidence: Evidence

    @property
    def is_live(self) -> Array:
        return self.solvable & ~self.dead


def denoising(recipe: Recipe) -> Step[Smoothed]:
    """The recipe is that of the adaptive smooth, which serves if nothing was learnt."""
    return replace(
        smoothing(recipe, lam_given=False), compute=partial(on_its_scale, denoised), temporaries=16
    )


def scaled(batch: Batch) -> Batch:
    """Return the batch on the scale on which its noise was learnt."""
    scale = batch.learnt.scale
    return batch if scale is None else batch._replace(y=scale.forward(batch.y), target=None)


def on_its_scale(
    compute: Callable[[Recipe, Batch], Smoothed], recipe: Recipe, batch: Batch
) -> Smoothed:
    """What the step leaves as it is, such as a dead pixel, comes back to the bit."""
    found = compute(recipe, even := scaled(batch))
    if (scale := batch.learnt.scale) is None:
        return found
    xp, z = namespace(batch.y), found.smoothed
    back = xp.astype(scale.back(z), z.dtype, copy=False)
    return found._replace(smoothed=xp.where(z == even.y, batch.y, back))


def deviations_of(
    backend: Backend, common: Common, y: Array, weights: Array | None
) -> tuple[Array, Deviations]:
    """Return y in float64, with 0 where it is missing; and its deviations from the mean."""
    xp, reach = namespace(y), _FARTHEST * float(common.level.max())
    is_even = common.usual_weight.min() == common.usual_weight.max()
    if is_even and not backend.positions(backend.survey(y, weights).uniform == 0).shape[0]:
        given = (y := as_float64(y)) - beside(common.mean, y)  # nothing to weigh or mask
        trust = xp.ones_like(y)
    else:
        y, weights = observed(y, weights)
        if slope := common.variance_slope:
            given = clamp(y - beside(common.mean, y), -reach, reach)
            weights = unfollowed(weights, given, common.usual_weight, slope)
        trust = trust_of(weights, common.usual_weight, common.modelled)
        given = xp.where(trust > 0, y - beside(common.mean, y), 0.0)
    return y, Deviations(clamp(given, -reach, reach), trust)


def examined(recipe: Recipe, batch: Batch, common: Common) -> Examined:
    xp, backend = namespace(batch.y), batch.backend
    y, (given, trust) = deviations_of(
        backend, common, *recipe.abscissa.merge(batch.y, batch.weights)
    )
    rows, shared = without_towers(backend, common, Deviations(given, trust))
    towers = rows.trust != trust
    if recipe.robust:  # in the rest, a narrow line that many series have is no longer there
        spikes = _spikes(backend, common, Deviations(given, trust), rows.trust, shared)
        rows, towers = Deviations(*(xp.where(spikes, 0.0, each) for each in rows)), towers & ~spikes
        shared = _shared_part(backend, common, rows)
    del given

    present = rows.trust > 0
    count = xp.sum(xp.astype(present, xp.int32), axis=1)
    if backend.positions(count < y.shape[1]).shape[0]:
        highest, lowest = xp.where(present, y, -math.inf), xp.where(present, y, math.inf)
    else:
        highest = lowest = y
    highest, solvable = xp.max(highest, axis=1), count >= recipe.order
    dead = highest == xp.min(lowest, axis=1)
    evidence = evidence_in(common, rows.values - shared, rows.trust)
    return Examined(y, rows, shared, towers, highest, dead, solvable, evidence)


def _spikes(
    backend: Backend, common: Common, rows: Deviations, calm_trust: Array, shared: Array
) -> Array:
    """Mark the spikes in the rest. `calm_trust` is 0 at the towers."""
    xp, rest = namespace(shared), rows.values - shared
    spikes = backend.spikes(rest, rows.trust / beside(common.level, rest) ** 2)
    spikes = spikes & (xp.abs(rest) > RAY * common.quantum)  # not a few counts
    suspects = spikes | rays_in(common, rest, rows.trust, calm_trust)
    if not (hit := backend.positions(xp.any(suspects, axis=1))).shape[0]:
        return suspects
    values, trust, calm, runs, aside = (
        xp.take(each, hit, axis=0) for each in (*rows, calm_trust, spikes, suspects)
    )
    # A line draws the fit to itself, and so looks narrower in the rest than it is.
    others = Deviations(*(xp.where(aside | (calm == 0), 0.0, each) for each in (values, calm)))
    rest = values - _shared_part(backend, common, others)
    found = without_line_tops(common, rest, trust, runs) | rays_in(common, rest, trust, calm)
    marks: Array = replace_rows(suspects, hit, found)
    return marks


def denoised(recipe: Recipe, batch: Batch, lent: Array | None = None) -> Smoothed:
    """`lent` is what the neighbouring pixels add to the part that the components explain."""
    if (common := batch.learnt.common) is None:
        return smoothing(recipe, lam_given=False).compute(recipe, batch)
    xp, backend = namespace(batch.y), batch.backend
    y, rows, shared, towers, highest, dead, solvable, evidence = examined(recipe, batch, common)
    shared = shared if lent is None else shared + lent
    own = evidence.found & solvable & ~dead
    if (chosen := backend.positions(own)).shape[0]:
        values, trust, known, power = (
            xp.take(array, chosen, axis=0) for array in (*rows, shared, evidence.power)
        )
        rest = _smoothed(backend, recipe, common, Deviations(values - known, trust))
        rest = rest + still_far_out(common, values - known - rest, trust, power)
        shared = replace_rows(shared, chosen, known + rest)

    own = own | xp.any(towers, axis=1)
    lam = xp.where(own, xp.full_like(highest, OWN_LAM), recipe.grid[-1].item())
    z = shared + beside(common.mean, y)
    status = as_float64(dead) * float(Status.NOTHING_TO_CHOOSE)
    status = xp.where(solvable, status, float(Status.TOO_FEW_POINTS))
    z = xp.where((status > 0)[:, None], xp.where(solvable, highest, math.nan)[:, None], z)
    doubtful = is_doubtful(backend, recipe, common, Deviations(rows.values - shared, rows.trust))
    status = xp.where(doubtful & (status == 0), float(Status.DOUBTFUL), status)
    z = xp.where(towers, y, z)
    return Smoothed(
        smoothed=xp.astype(recipe.abscissa.expand(z), batch.y.dtype, copy=False),
        lam=xp.where(solvable, lam, math.nan),
        status=xp.astype(status, xp.uint8),
    )


def without_towers(backend: Backend, common: Common, rows: Deviations) -> tuple[Deviations, Array]:
    """Set aside the points that tower over a series' rest, and return the others and their fit.

    A projection would spread a little of such a point over the whole series.
    """
    xp, shared = namespace(rows.values), _shared_part(backend, common, rows)
    part, fit, places = rows, shared, None
    for _ in range(_TOWER_ROUNDS):
        towers = towers_in(common, part.values - fit, part.trust)
        if not (chosen := backend.positions(xp.any(towers, axis=1))).shape[0]:
            break
        places = chosen if places is None else xp.take(places, chosen, axis=0)
        aside = xp.take(towers, chosen, axis=0)
        part = Deviations(*(xp.where(aside, 0.0, xp.take(a, chosen, axis=0)) for a in part))
        fit = _shared_part(backend, common, part)
        rows = Deviations(*(replace_rows(a, places, b) for a, b in zip(rows, part, strict=True)))
        shared = replace_rows(shared, places, fit)
    return rows, shared


def is_doubtful(backend: Backend, recipe: Recipe, common: Common, removed: Deviations) -> Array:
    """Lone events are no sign here, as the cube tells what a few counts cannot."""
    xp, white = namespace(removed.trust), removed.values / beside(common.level, removed.trust)
    survey = backend.survey(white, removed.trust)
    stack = Stack(white, removed.trust, recipe.abscissa.penalty, survey)
    return is_hump(backend.residuals(stack, xp.zeros_like(white)))


def _shared_part(backend: Backend, common: Common, rows: Deviations) -> Array:
    part = _modelled_part(backend, common, rows)
    if common.rare_basis is None:
        return part
    rare = replace(common, basis=common.rare_basis)
    return part + weighted_fit(rare, Deviations(rows.values - part, rows.trust))


def _modelled_part(backend: Backend, common: Common, rows: Deviations) -> Array:
    xp, complete = namespace(rows.values), rows.values
    if not common.components:
        return xp.zeros_like(complete)
    if (chosen := backend.positions(is_irregular(common, rows.trust))).shape[0]:
        irregular = Deviations(*(xp.take(values, chosen, axis=0) for values in rows))
        complete = replace_rows(complete, chosen, completed(common, irregular))
    return explained(common, complete)


def _smoothed(backend: Backend, recipe: Recipe, common: Common, rest: Deviations) -> Array:
    weights = rest.trust * beside((common.level.min() / common.level) ** 2, rest.trust)
    survey = backend.survey(rest.values, weights)
    stack = Stack(rest.values, weights, recipe.abscissa.penalty, survey)
    lam = namespace(weights).full_like(survey.unit, OWN_LAM)
    stack = replace(stack, profile=backend.adapt(stack, lam))
    return _faded(backend, common, stack, backend.solve(stack, lam, None))


def _faded(backend: Backend, common: Common, rest: Stack, z: Array) -> Array:
    """Let the smooth of the rest die away in long gaps, where it would carry on its last slope.

    All that is known of it there is that it is 0, give or take its size elsewhere.
    """
    assert rest.weights is not None
    xp, n, present = namespace(z), z.shape[1], rest.weights > 0
    margin = xp.zeros_like(present[:, :_NEAR])
    padded = xp.concat([margin, present, margin], axis=1)
    far = ~reduce(operator.or_, (padded[:, k : k + n] for k in range(2 * _NEAR + 1)))
    if not backend.positions(xp.any(far, axis=1)).shape[0]:
        return z
    seen = xp.where(present, rest.y, 0.0)
    power = xp.sum((seen / float(common.level.min())) ** 2, axis=1) / rest.survey.observed
    weights = xp.where(far, 1 / at_least(power, 1.0)[:, None], rest.weights)
    held = replace(rest, y=seen, weights=weights, survey=backend.survey(seen, weights))
    filling = backend.solve(held, OWN_LAM * rest.survey.unit / held.survey.unit, None)
    return xp.where(present, z, filling)
