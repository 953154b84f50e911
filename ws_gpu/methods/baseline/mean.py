"""Fit the mean spectrum of a map, on the host: arPLS, with any amount of the map's glows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...backends.protocol import Backend, Stack
from ...backends.stages.baseline import Scheme
from ...backends.stages.peaks import Peaks
from ...base.abscissa import Penalty
from ...base.array_types import Floats
from ..stacking import stacked
from . import filtering
from .choosing import score_of
from .scoring import turning

_LEAST_SPREAD = 0.2  # arPLS's s over one series' noise; the mean's own would leave too few points
_LEAST_SHARE = 1e-4  # below it a share is 0, so that the tallest band has no say
_FROM_BELOW = 5  # rounds of AsLS first, or arPLS may settle half way up crowded bands
# The further price of a baseline that turns often. A band of a few pixels is faint in the mean, and
# following it there would take it from them.
_TURNING = 1.1
_POINTS = 1 << 19  # in the trials that run at once


class Fitted(NamedTuple):
    lam: float  # for the order of its penalty
    z: Floats  # (1, n)
    shares: Floats  # (n,)
    score: float


@dataclass(frozen=True)
class Mean:
    backend: Backend
    scheme: Scheme
    stack: Stack
    peaks: Peaks  # by which fits are scored
    noise: float  # of one series
    # Each point above the baseline draws it up as one at this share of arPLS's s would. Without
    # that, shapes that only a few points hold can swing far below the series.
    pull: float = 0.0

    def best(self, glows: Floats, penalty: Penalty, lams: Floats) -> Fitted:
        """Return the fit with the least score. Each λ is that of order 2 with the same reach.

        How far a fit moves with λ does not count. With so little noise, only a fit that misses
        the background stands still.
        """
        raised, fitted = lams ** (penalty.order / 2), []
        parts = min(lams.size, -(-lams.size * penalty.length // _POINTS))
        for part in np.array_split(np.arange(lams.size), parts):
            fits, shares = self._reweighted(glows, penalty, raised[part])
            for k, z, own in zip(part, fits[:, None], shares, strict=True):
                score = score_of(self.backend, self.stack, self.peaks, z, lams[k : k + 1])
                score = score + _TURNING * turning(penalty.span, lams[k : k + 1] ** 0.25)
                fitted.append(Fitted(float(raised[k]), z, own, float(score[0])))
        return fitted[int(np.argmin([fit.score for fit in fitted]))]

    def _reweighted(self, glows: Floats, penalty: Penalty, lams: Floats) -> tuple[Floats, Floats]:
        """Return the baselines and the shares, for each λ."""
        y = np.repeat(self.stack.y, lams.size, axis=0)
        weights = np.asarray(self.stack.weights / self.stack.survey.unit)
        shares, z, going = np.ones_like(y) * (weights > 0), np.empty_like(y), np.arange(lams.size)
        for turn in range(self.scheme.rounds):
            stack = stacked(self.backend, y[going], weights * shares[going], penalty)
            z[going] = filtering.each_by_itself(self.backend, glows, lams[going], stack)
            residuals = (y[going] - z[going]) * np.sqrt(weights)
            if turn < _FROM_BELOW:
                shares = np.where(residuals > 0, self.scheme.asymmetry, 1.0) * (weights > 0)
                continue
            new = _shares(residuals, self.noise, self.pull) * (weights > 0)
            change = np.linalg.norm(new - shares[going], axis=1) / np.linalg.norm(new, axis=1)
            shares[going] = new
            if not (going := going[change > 3 * self.scheme.tolerance]).size:
                break
        return z, shares


def _shares(residuals: Floats, noise: float, pull: float) -> Floats:
    """Return arPLS's weights, for a spread that is not far below the series' own noise."""
    low, count = np.minimum(residuals, 0.0), np.maximum((residuals < 0).sum(axis=1), 1)
    mean = low.sum(axis=1) / count
    spread = np.sqrt(np.maximum((low**2).sum(axis=1) / count - mean**2, 0.0))
    spread = np.maximum(spread, max(_LEAST_SPREAD * noise, 1e-6))[:, None]
    power = np.clip(2 * (residuals - 2 * spread + mean[:, None]) / spread, -50, 50)
    shares = np.maximum(1 / (1 + np.exp(power)), pull * spread / np.maximum(residuals, spread))
    return np.where(shares > _LEAST_SHARE, shares, 0.0)
