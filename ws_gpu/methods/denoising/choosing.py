"""Learn what `denoise` needs: choose the scale, and warn of values that no model of ours fits."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from ..recipe import Recipe
from ..step import Learnt, Sample
from .common import Common
from .rest import RAY
from .scaling import calibrated, scale_for
from .screening import FEWEST, Rows, counted, live_rows
from .verdict import Denoiser, in_order, learn_common

_LOOKED_AT = 768  # series
_MORE = 1.1  # the power that a scale removes, over that without it, from which it is taken
_SPARSE, _SOME = 0.7, 0.05  # the share of a series that is 0, and the share of such series
# The mean's steps in a table: over those between far channels, and over the noise.
_UNRELATED, _OVER_NOISE = 0.6, 2.0


def learn_denoising(recipe: Recipe, total: int, denoiser: Denoiser, sample: Sample) -> Learnt:
    """`total` counts the cube's series."""
    some = slice(None, None, -(-len(sample.y) // _LOOKED_AT) or 1)
    with np.errstate(all="ignore"):
        merged = recipe.abscissa.merge(sample.y[some], sample.weights[some])
        rows = live_rows(*map(np.asarray, merged))
        if min(len(rows.y), rows.modelled.sum()) < FEWEST:
            return learn_common(recipe, total, denoiser, sample)
        rows = counted(rows)
    learnt = _on_the_best_scale(recipe, total, denoiser, sample, rows)
    if learnt.common is not None:
        _warn_of_scaled_counts(rows)
        if not rows.are_lines:  # the noise of counts is known
            _warn_of_a_table(learnt.common)
    return learnt


def _on_the_best_scale(
    recipe: Recipe, total: int, denoiser: Denoiser, sample: Sample, rows: Rows
) -> Learnt:
    """Take a `Scale` if clearly more is removed on it. Weights that differ rule instead."""
    plain = learn_common(recipe, total, denoiser, sample)
    if np.any((sample.weights > 0) & (sample.weights != sample.weights.max(initial=0))):
        return plain
    with np.errstate(all="ignore"):
        if (scale := scale_for(rows)) is None:
            return plain
        even = sample._replace(y=np.asarray(scale.forward(sample.y)))
        if (learnt := learn_common(recipe, total, denoiser, even)).common is None:
            return plain
        ordered, seen = replace(in_order(recipe), robust=recipe.robust), rows.trust > 0
        scaled = np.asarray(scale.forward(rows.y))
        before, z = (
            np.asarray(denoiser(ordered, given, None, y, seen.astype(float)).smoothed)
            for given, y in ((plain, rows.y), (learnt, scaled))
        )
        seen &= np.abs(z - scaled) < RAY * learnt.common.level.max()  # not rays
        scale = calibrated(scale, rows.y[seen], z[seen])
        old, new = (np.sum((rows.y - each)[seen] ** 2) for each in (before, scale.back(z)))
    return replace(learnt, scale=scale) if plain.common is None or new > _MORE * old else plain


def _warn_of_a_table(common: Common) -> None:
    """In a spectrum, a change that is no noise shows in the channels beside it too."""
    mean, level = common.mean, common.level
    step, far = (float(np.median(np.abs(mean[k:] - mean[:-k]))) for k in (1, mean.size // 4))
    if step > _UNRELATED * far and step > _OVER_NOISE * np.median(level):
        warnings.warn(
            "neighbouring channels seem unrelated, as in a table of peaks, so a change in one "
            "channel alone can pass for noise and be removed; compare groups on the raw data",
            RuntimeWarning,
            stacklevel=1,
        )


def _warn_of_scaled_counts(rows: Rows) -> None:
    """The noise has one size of a count, and larger ones pass for lines."""
    is_sparse = np.mean(rows.y == 0, axis=1) > _SPARSE
    totals = rows.y.sum(axis=1)
    if is_sparse.mean() > _SOME and np.ptp(totals) < 1e-4 * totals.min():
        warnings.warn(
            "these seem to be few counts that were scaled to one total, so the dim series may "
            "keep their noise; denoise the counts, and scale them afterwards",
            RuntimeWarning,
            stacklevel=1,
        )
