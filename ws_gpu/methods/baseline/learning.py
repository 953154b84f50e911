"""Learn a collaborative `Filter` from a sample of a map, on the host.

The shares are arPLS's weights for the mean spectrum, as in pybaselines' collaborative PLS, but its
baseline may hold any amount of the `glows`. What those leave needs a far stiffer λ, which keeps
broad, crowded bands. Where they leave a curve, as when a compound has both bands and a glow, a
fit of a higher order finds the sample's baselines, and their shapes become the glows.
"""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from ...backends import host_backend
from ...backends.protocol import Backend, Stack
from ...base.abscissa import penalty_at
from ...base.array_types import Array, Floats, Indices
from ...base.status import Status
from ..stacking import prepare, smooth_of, stacked
from ..step import Learnt, Sample
from . import filtering
from .checking import cuts_a_corner, is_astray, sags, step_for
from .dropouts import without_dropouts
from .ends import tails_of
from .filter import Filter
from .glows import are_rare, find_glows, glows_among, noise_between
from .mean import Fitted, Mean
from .recipe import BaselineRecipe
from .scoring import LEAST_REACH, resolution
from .seasons import beside_seasons

_LOUDER = 3.0  # than the usual noise, from which a series is scaled down
# Bending costs this many times as much as in one spectrum, since it also lets more noise into each
# band's area.
_STIFFER = 2.0
_FINER = 0.25  # an error that all pixels share matters from this much of their noise
_BENT_ORDER = 4  # it follows a curved background with a far longer reach than order 2 does
_BETTER = 0.85  # more shapes take from crowded bands, so they must lower the score by this factor
_PULL = 0.03  # `Mean.pull` beside tails; elsewhere it only lifts the baseline into crowded bands
_FOLLOWING = 0.02  # λ^¼ over the axis, at which a baseline follows any glow
_NEGLIGIBLE = 0.03  # of a height
_FEWEST_BARE = 6  # points; a line through fewer shows nothing of what lies between them
# What varies in a way that is neither band nor glow, as fringes do, is left on the bare ground. It
# matters from this share of a height, and is no noise from this many times the jitter.
_MOST_MISSED, _NO_NOISE = 0.2, 2.0
_WITH_BANDS = 0.02  # the height is that of the best series, as most may be bare substrate
# A dip under the baseline counts from these shares of a series' height and of the tallest bands.
_DEEPEST, _OF_A_BAND = 0.6, 0.12
_MOST_LIFTED = 0.03  # the share of series that may have one
_COMMON_LINE = 0.05  # the share of series from which a spike is a narrow line
_CLIPPED = 0.2  # the share of steps that lead to or from the lowest value, in clipped noise


def learn_filter(recipe: BaselineRecipe, lam: float | None, sample: Sample) -> Learnt:
    """`lam` is the user's, if there is one."""
    backend, penalty = host_backend(), recipe.abscissa.penalty
    backend.scratch, n = backend.memory(None), penalty.length
    with np.errstate(all="ignore"):
        y: Array = -sample.y if recipe.side == "upper" else sample.y
        y, weights = prepare(backend, recipe, y, sample.weights)
        stack = _screened(backend, stacked(backend, y, weights, penalty))
        if not stack.y.shape[0]:  # no series has a baseline, so any filter will do
            return Learnt(filter=Filter(np.ones(n), 1.0, np.empty((0, n)), n, np.ones(1)))
        _warn_of_clipping(np.asarray(stack.y))
        relative = None if lam is None else lam / float(np.median(stack.survey.unit))
        return Learnt(filter=_learn(backend, recipe, stack, relative))


def _screened(backend: Backend, stack: Stack) -> Stack:
    """Leave out dropouts and empty series. Where most series have a dropout, all do."""
    y, kept = np.asarray(stack.y), np.asarray(without_dropouts(backend, stack).y)
    is_common = 2 * (np.isfinite(y) & np.isnan(kept)).sum(axis=0) > np.isfinite(y).sum(axis=0)
    stack = stacked(backend, np.where(is_common, np.nan, kept), stack.weights, stack.penalty)
    return stack.rows(np.flatnonzero(stack.solvable))


def _warn_of_clipping(y: Floats) -> None:
    """Few counts pile up at zero too, but there their mean is the background."""
    values = y[np.isfinite(y)]
    at_floor = y == values.min()
    flickers = np.count_nonzero(at_floor[:, 1:] != at_floor[:, :-1])
    if flickers > _CLIPPED * max(values.size, 200) and np.unique(values).size > values.size / 20:
        warnings.warn(
            f"the noise seems to be clipped at {abs(values.min()):g}, so a collaborative baseline "
            "is off by up to half of the noise; use the values from before the clipping",
            RuntimeWarning,
            stacklevel=1,
        )


def _learn(backend: Backend, recipe: BaselineRecipe, stack: Stack, lam: float | None) -> Filter:
    penalty, peaks = stack.penalty, backend.peaks(stack)
    # A bright series counts as an ordinary one. Its noise shows that, as its peaks would not: the
    # few pixels that have any must not lose their say.
    loudness = np.asarray(peaks.noise * stack.survey.scale)
    loudness = np.maximum(loudness / (_LOUDER * np.median(loudness)), 1.0)
    size = loudness * np.median(resolution(peaks) * stack.survey.scale)
    rows, weights = _completed(backend, stack, size)
    noise = float(np.median(peaks.noise * stack.survey.scale / size))
    noise = min(noise, 1.2 * noise_between(rows))  # crowded, narrow bands pass for noise in one
    usual = np.flatnonzero(~are_rare(rows * (weights > 0), noise))
    mean = stacked(backend, rows[usual].mean(axis=0, keepdims=True), weights, penalty)
    whole = replace(mean, y=rows.mean(axis=0, keepdims=True))
    own = backend.peaks(whole)
    # After denoising, ripples would set λ. But an error this far below the bands does not matter.
    between, noise = noise, max(noise, _NEGLIGIBLE * float(own.height[0] * mean.survey.scale[0]))
    # The mean has hardly any noise, but the series that its filter is for have.
    own = own._replace(noise=np.maximum(own.noise, noise / mean.survey.scale))
    own, ceiling = beside_seasons(mean, own, recipe.side)
    glows = find_glows(backend, penalty, rows, weights, float(own.width[0]), between)
    lowest = min((LEAST_REACH * float(own.width[0])) ** 4, float(recipe.grid[-1]))
    lams = recipe.grid[recipe.grid >= lowest]
    lams = lams[lams <= max(float(ceiling[0]), lams[0])]
    wider = own._replace(width=own.width * _STIFFER)
    finer = wider._replace(
        noise=np.maximum(_FINER * own.noise, _NEGLIGIBLE * own.height),
        crowding=_FINER * own.crowding,
    )
    fitter, block = Mean(backend, recipe.scheme, mean, finer, noise), int(step_for(own.width)[0])
    best = fitter.best(glows, penalty, lams)
    if penalty.length >= 4 * _BENT_ORDER and np.isinf(ceiling[0]):
        # A glow may hold a blurred tail, so look for one above a fit that follows all else.
        bare = fitter.best(glows[:0], penalty, np.array([(_FOLLOWING * penalty.span) ** 4]))
        tails = tails_of(mean, own._replace(noise=finer.noise), bare.z)
        sample = stacked(backend, rows[usual], weights, penalty)
        drawn = replace(fitter, pull=_PULL) if len(tails) else fitter
        if better := _better_fit(drawn, sample, glows, tails, lams, best.score):
            glows = glows_among(_baselines(backend, *better, block), penalty, noise)
            fitter, best = drawn, drawn.best(glows, penalty, lams)
    if lam is not None or len(usual) < len(rows):  # rare rows have a say in the shares alone
        mean, lams = whole, np.array([best.lam if lam is None else lam])
        best = replace(fitter, stack=mean).best(glows, penalty, lams)
    # With no noise, a band's flank may look bare at one scale, and a crowd's top at the other.
    is_doubtful = all(is_astray(backend, mean, each, best.z)[0] for each in (own, wider))
    is_doubtful = is_doubtful or bool(cuts_a_corner(mean, own, best.z)[0])
    is_doubtful = is_doubtful or bool(np.isinf(ceiling[0]) and sags(mean, own, best.z)[0])
    is_doubtful = is_doubtful or best.shares.sum() < min(_FEWEST_BARE, penalty.length / 2)
    status = Status.DOUBTFUL if is_doubtful else Status.OK
    found = Filter(best.shares, best.lam, glows, block, np.ones(1), int(status))
    return _tried_on(backend, found, stack, usual)


def _better_fit(
    mean: Mean, sample: Stack, glows: Floats, tails: Floats, lams: Floats, least: float
) -> tuple[Stack, Fitted, Floats] | None:
    """Try more shapes and a higher order. Return the sample's stack, the fit and its shapes."""
    bent = replace(sample, penalty=penalty_at(sample.penalty.positions, _BENT_ORDER, 0.0))
    both, found = np.concatenate([glows, tails]), None
    trials = [(sample, both)] if len(tails) else []
    trials += [(bent, tails)]  # before the glows, which bring some noise
    trials += [(bent, both)] if len(glows) else []
    for stack, shapes in trials:
        if (fit := mean.best(shapes, stack.penalty, lams)).score < _BETTER * least:
            least, found = fit.score, (stack, fit, shapes)
    return found


def _baselines(backend: Backend, stack: Stack, fit: Fitted, glows: Floats, block: int) -> Floats:
    """Return the rows' baselines under the mean's fit, but for doubtful ones among sound ones."""
    found = _tried_on(backend, Filter(fit.shares, fit.lam, glows, block, np.ones(1)), stack)
    z, astray = (np.asarray(each) for each in filtering.apply(backend, found, stack))
    sound: Floats = z if 2 * astray.sum() > astray.size else z[~astray]
    return np.nan_to_num(sound)


def _completed(backend: Backend, stack: Stack, size: Floats) -> tuple[Floats, Floats]:
    """Return the rows over their size with no gaps or spikes, and each channel's usual weight.

    A gap takes the mean spectrum, on the series' own level there. So a band that few have stays.
    """
    assert stack.weights is not None
    weights = np.asarray(stack.weights / stack.survey.unit[:, None])
    seen = np.isfinite(stack.y) & (weights > 0)
    usual = np.where(seen, weights, 0.0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    spikes = np.asarray(backend.spikes(stack.y, stack.weights))
    known = seen & ~(spikes & (spikes.sum(axis=0) <= _COMMON_LINE * seen.sum(axis=0)))
    rows = np.where(known, np.asarray(stack.y) / size[:, None], np.nan)
    if (gappy := np.flatnonzero(~known.all(axis=1))).size:
        lam = max(1.0, float(np.median((~known[gappy]).sum(axis=1))) / 8) ** 4
        mean = (np.nansum(rows, axis=0) / known.sum(axis=0))[None, :]
        mean = np.where(usual > 0, mean, smooth_of(backend, mean, None, stack.penalty, lam))
        filling = mean + smooth_of(backend, rows[gappy] - mean, None, stack.penalty, lam)
        rows[gappy] = np.where(known[gappy], rows[gappy], filling)
    return np.nan_to_num(rows), usual[None, :]


def _running_low(values: Floats) -> Floats:
    """Return the least of three points in a row, which noise seldom raises."""
    return np.minimum(np.minimum(values[:, :-2], values[:, 1:-1]), values[:, 2:])


def _tried_on(
    backend: Backend, found: Filter, stack: Stack, meant: Indices | slice = slice(None)
) -> Filter:
    """Measure the spread, and doubt a filter that misses the bare ground of the series `meant`."""
    shared = filtering.weighted(backend, stack, found.shares[None, :])
    z = np.asarray(filtering.filtered(backend, found, shared))
    pooled = backend.pooled(shared, z, found.block)
    blocks = np.abs(np.nan_to_num(pooled.blocks))
    spread = np.median(blocks, axis=0).astype(float) / 0.6745
    # Few series give each block's own spread poorly, and a block under a band has none.
    usual = max(float(np.quantile(spread, 0.75)), float(spread.max()) / 10) or 1.0
    heights = backend.peaks(stack).height * stack.survey.scale
    missed = usual * float(np.quantile(pooled.jitter / heights, _WITH_BANDS))
    # Many compounds leave no ground bare in all series, and their bands then lift the baseline.
    y = np.where(np.asarray(stack.weights) > 0, stack.y, np.nan)
    dips, rises = (np.nanmax(_running_low(r), axis=1, initial=0.0) for r in (z - y, y - z))
    least_dip = _OF_A_BAND * float(np.quantile(rises, 1 - _WITH_BANDS))
    is_lifted = ((dips > _DEEPEST * heights) & (dips > least_dip))[meant]
    is_doubtful = (missed > _MOST_MISSED and usual > _NO_NOISE) or is_lifted.mean() > _MOST_LIFTED
    status = int(Status.DOUBTFUL) if is_doubtful else found.status
    # Noise dips too, and a series that shows no more than that needs no closer look.
    least_dip = max(least_dip, 2 * float(np.median(np.nanmax(z - y, axis=1, initial=0.0))))
    return replace(found, spread=np.maximum(spread, usual), status=status, least_dip=least_dip)
