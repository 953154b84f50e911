"""Carry the mean and the loadings from the modelled channels to all, and smooth them.

A channel that was left out, because few series have it or because it only repeats its neighbours,
is regressed on the scores of the series that have it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...base.array_types import Floats, Indices
from ..selectors.noise import principal_components, running_mean
from .common import CLEARLY, Common
from .noise import NEIGHBOURS, cosines, innovations
from .screening import TRUSTED, Rows, observed_median

Smoother = Callable[[Floats, Floats], Floats]  # the adaptive smooth of rows, with 1-D weights

_SPARE = 8  # series that a regression needs beyond two for each term
_ALONE = 4.0  # standard errors, from which one channel of a curve is no noise
_STRONG = 0.99  # c²
_TOGETHER = 24  # channels that predict each other
_BANDS = 40  # of the spectrum, each of which is averaged


class Scored(NamedTuple):
    """The series from which the components were found."""

    rows: Indices
    size: Floats  # (series, 1)
    scores: Floats  # (series, components), over the size
    cosine: Floats  # c², for each component
    are_counts: bool


def on_all_channels(common: Common, scored: Scored, rows: Rows, smoother: Smoother) -> Common:
    """`common` is on the modelled channels."""
    used, present = rows.modelled, rows.trust > 0
    share = present.mean(axis=0)

    def widened(values: Floats, fill: float) -> Floats:
        wide = np.full((*values.shape[:-1], used.size), fill)
        wide[..., used] = values
        return wide

    curves = widened(np.vstack([common.mean, common.loadings]), np.nan)
    level = widened(common.level / np.sqrt(share[used]), np.nan)  # filled gaps had no noise
    highest = np.max(rows.y, 0, where=present, initial=-np.inf)
    varies = highest > np.min(rows.y, 0, where=present, initial=np.inf)
    _regress(scored, rows, np.flatnonzero(varies & ~used), curves, level)
    known = np.flatnonzero(level > 0)
    lacking = known[~used[known] & (share[known] < 0.5 * share.max())]
    most = _noise_in(scored, rows, lacking, curves, level, common)
    level[lacking] = np.minimum(level, most)[lacking]
    level = np.interp(np.arange(used.size), known, level[known])
    level[~used] = np.maximum(level[~used], level[used].min())

    doubt = np.where(used, widened(common.level, 1.0), level / np.sqrt(share + 1e-9))
    smooth = smoother(curves, (level.min() / np.maximum(level, doubt)) ** 2)
    # What the smoother removed goes back in as far as it exceeds the noise: fine common structure.
    errors = np.concatenate([[1 / np.sum(scored.size**-2.0)], (1 - scored.cosine) / used.sum()])
    removed = (curves - smooth)[:, known] / doubt[known]
    power = np.array([running_mean(row**2, 2 * NEIGHBOURS) for row in removed])
    gain = np.maximum(1 - 1.2 * errors[:, None] / (power + 1e-300), 0)
    gain = np.maximum(gain, 1 - (_ALONE**2 * errors[:, None] / (removed**2 + 1e-300)) ** 2)
    smooth[:, known] += gain * removed * doubt[known]
    if scored.are_counts:  # weights that follow the counts, and any flattened line, lose some
        # A dim series is the mean less nearly as much of the strong loadings, so they need it too.
        for row in np.flatnonzero(np.append(1.0, scored.cosine) > _STRONG):
            smooth[row, known] += running_mean((curves - smooth)[row, known], NEIGHBOURS)
    # A loading that has lost its noise needs less shrinking.
    norms = (cosines(smooth[1:, used] / common.level) ** 2 / common.spectrum).sum(axis=1)
    smooth[1:] *= np.clip(1 / (norms + 1e-300), 1, 1 / scored.cosine)[:, None]

    constant = ~varies & (share >= 0.5 * share.max())
    smooth[:, constant] = 0.0
    smooth[0, constant] = observed_median(rows.y[:, constant], present[:, constant])
    wide = replace(
        common,
        mean=smooth[0],
        loadings=smooth[1:],
        analysis=widened(common.analysis.T, 0.0).T.copy(),
        basis=widened(_rebased(common.basis, common.level / level[used]), 0.0),
        level=level,
        usual_weight=rows.usual_weight,
        modelled=used.astype(float),
        rare_basis=_rare_basis(scored, rows, lacking, smooth, level, common),
    )
    if rows.stride == 1:
        return wide
    spectrum = _spectrum(scored, rows, np.where(np.isnan(curves), smooth, curves), level)
    return replace(wide, spectrum=spectrum, thinned_spectrum=common.spectrum)


def _rebased(basis: Floats, gain: Floats) -> Floats:
    """Return `Common.basis` for another level, with the same prior."""
    scaled, prior = basis * gain, np.eye(len(basis)) - basis @ basis.T
    return np.asarray(np.linalg.solve(np.linalg.cholesky(scaled @ scaled.T + prior), scaled), float)


def _terms(scored: Scored) -> Floats:
    return np.hstack([1 / scored.size, scored.scores])


def _regress(scored: Scored, rows: Rows, others: Indices, curves: Floats, level: Floats) -> None:
    """Fill in the curves and the level at those of the other channels that enough series have."""
    if not others.size:
        return
    terms, seen = _terms(scored), rows.trust[np.ix_(scored.rows, others)] >= TRUSTED
    kinds = np.unique(np.packbits(seen, axis=0), axis=1, return_inverse=True)[1].ravel()
    order = np.argsort(kinds, kind="stable")
    for alike in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
        having, columns = seen[:, alike[0]], others[alike]
        if (spare := having.sum() - terms.shape[1]) < terms.shape[1] + _SPARE:
            continue
        places = np.ix_(scored.rows[having], columns)
        own, y = terms[having], rows.y[places] / scored.size[having]
        unit = np.linalg.norm(own, axis=0) + 1e-300
        own = own / unit
        fit = np.linalg.solve(own.T @ own + 1e-14 * np.eye(unit.size), own.T @ y)
        curves[:, columns] = fit / unit[:, None]
        squares = np.sum((y - own @ fit) ** 2 * rows.trust[places], axis=0)
        level[columns] = np.sqrt(squares / spare) + 1e-300


def _noise_in(
    scored: Scored, rows: Rows, lacking: Indices, curves: Floats, level: Floats, common: Common
) -> Floats:
    """Return the most that the noise can be, at the channels that most series lack.

    What the scores leave there includes any substance that shows nowhere else. So a channel is
    only louder than the modelled ones around it as far as its neighbours cannot predict it either.
    """
    used = np.flatnonzero(rows.modelled)
    found = np.asarray(np.interp(np.arange(level.size), used, level[used]))
    colour = np.mean(1 / common.spectrum)  # a variance over that of its innovation
    for columns in np.array_split(lacking, -(-lacking.size // _TOGETHER)) if lacking.size else ():
        having = np.all(rows.trust[np.ix_(scored.rows, columns)] >= TRUSTED, axis=1)
        if having.sum() < _SPARE:
            continue
        places = np.ix_(scored.rows[having], columns)
        rest = rows.y[places] / scored.size[having] - _terms(scored)[having] @ curves[:, columns]
        squares = innovations(rest) ** 2 * rows.trust[places]
        found[columns] = np.maximum(found[columns], np.sqrt(colour * squares.mean(axis=0)))
    return found


def _rare_basis(
    scored: Scored, rows: Rows, lacking: Indices, curves: Floats, level: Floats, common: Common
) -> Floats | None:
    """Find the components of what the scores leave, at the channels that most series lack."""
    trust = rows.trust[np.ix_(scored.rows, lacking)]
    if (having := trust.any(axis=1)).sum() < _SPARE or lacking.size < 2:
        return None
    y = rows.y[np.ix_(scored.rows[having], lacking)] / scored.size[having]
    rest = (y - _terms(scored)[having] @ curves[:, lacking]) / level[lacking]
    values, leading = principal_components(rest * np.sqrt(trust[having]))
    edge = np.sqrt(rest.shape).sum() * np.sqrt(common.spectrum.max() * rows.stride)
    if not (count := int((values > CLEARLY * edge).sum())):
        return None
    basis = np.zeros((count, level.size))
    basis[:, lacking] = leading(count) * np.sqrt(1 - (edge / values[:count, None]) ** 2)
    return basis


def _spectrum(scored: Scored, rows: Rows, curves: Floats, level: Floats) -> Floats:
    """Measure the noise's spectrum over all channels, on a few hundred series."""
    some = slice(None, None, -(-len(scored.rows) // 256))
    y, trust = rows.y[scored.rows[some]], rows.trust[scored.rows[some]]
    rest = (y / scored.size[some] - _terms(scored)[some] @ curves) * np.sqrt(trust) / level
    power = running_mean(np.mean(cosines(rest) ** 2, axis=0), max(1, level.size // (4 * _BANDS)))
    return np.asarray(np.maximum(power / (power.mean() or 1.0), 1e-9))
