"""What series learn from each other: the noise's spectrum, and one λ for all.

The shared λ is the lower median of the series' own choices. Each series that had a choice gets one
vote, however bright it is. Doubtful ones vote only if there are no others.

A derivative of a flat or broad spectrum asks for a λ that would wipe out any band. So for a
derivative, series that ask for far less outvote the rest, if they are more than a few.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backends import host_backend
from ..backends.protocol import Stack
from ..base.array_types import Array, Floats
from ..base.arrays import as_float64, namespace
from ..base.fusion import elementwise
from ..base.status import Status
from .evening import choose_lam, has_closed_form
from .recipe import Recipe
from .selection import Chosen
from .stacking import prepare, stack_of
from .step import NUMBER, STATUS, Batch, Drawn, Learnt, Step

_NARROWER = 2.0  # a factor on the smoother's width, which alike series seldom differ by
_UNLIKE = 0.6  # the power of that factor from which a band loses much of its height
_FEW, _FEWEST = 0.02, 3  # a share of the series, and a number


def learn_noise(recipe: Recipe, drawn: Drawn) -> Learnt:
    assert recipe.selector.learn is not None
    with np.errstate(all="ignore"):
        y, weights = prepare(host_backend(), recipe, *drawn.sample)
        return Learnt(noise=recipe.selector.learn(np.asarray(y), np.asarray(weights)))


def choosing(recipe: Recipe) -> Step[Chosen]:
    """Find each series' own λ, and no smooth."""
    fields = {"lam": NUMBER, "status": STATUS}
    return Step(recipe, _choose, Chosen, fields, sweeps=True, closed_form=has_closed_form(recipe))


def _choose(recipe: Recipe, batch: Batch) -> Chosen:
    return choose_lam(batch.backend, recipe, stack_of(recipe, batch), batch.learnt.noise)


def far_below(recipe: Recipe) -> float:
    """Return the factor on λ from which series outvote the median."""
    return _NARROWER ** (2 * recipe.order) if recipe.derivative else math.inf


def learn_shared_lam(
    learnt: Learnt | None, lam: Floats, status: NDArray[Any], far: float = math.inf
) -> Learnt:
    """Add the median of the choices to what is known. See `far_below` for `far`."""
    learnt, lam, status = learnt or Learnt(), lam.ravel(), status.ravel()
    # A baseline that has not converged still votes, but that status is its own.
    status = np.where(status == Status.NOT_CONVERGED, Status.OK, status)
    voters = np.flatnonzero((status == Status.OK) | (status == Status.GRID_EDGE))
    for otherwise in (Status.DOUBTFUL, Status.NOTHING_TO_CHOOSE):
        voters = voters if voters.size else np.flatnonzero(status == otherwise)
    if not voters.size:  # no series can be smoothed, so any λ will do
        return replace(learnt, shared_lam=1.0)
    voters = voters[np.argsort(lam[voters], kind="stable")]
    few = max(_FEW * voters.size, _FEWEST)
    while (lower := voters[lam[voters] * far < lam[voters[(voters.size - 1) // 2]]]).size >= few:
        voters = lower
    winner = voters[(voters.size - 1) // 2]
    others = lam[np.flatnonzero(status == Status.OK)] / lam[winner]
    flattened, noisy = np.sum(others * far**_UNLIKE < 1), np.sum(others > far)
    if flattened >= few or 2 * noisy > others.size:
        count, fate = (flattened, "flattened") if flattened >= few else (noisy, "noisy")
        warnings.warn(
            f"no one λ suits the derivatives of all series, so {count} of them are {fate}; "
            "smooth each phase by itself, or pass the lam that suits the one you care about",
            RuntimeWarning,
            stacklevel=1,
        )
    is_doubted = far < math.inf and np.mean(status == Status.DOUBTFUL) > 0.5  # as a derivative
    shared_status = int(Status.DOUBTFUL if is_doubted else status[winner])
    return replace(learnt, shared_lam=float(lam[winner]), shared_status=shared_status)


def shared_choice(stack: Stack, learnt: Learnt) -> Chosen:
    """Give the shared λ and its status to each series that can be smoothed."""
    observed, order = stack.survey.observed, stack.penalty.order
    assert learnt.shared_lam is not None
    return Chosen(*_if_solvable(observed, order, learnt.shared_lam, float(learnt.shared_status)))


@elementwise
def _if_solvable(observed: Array, order: int, lam: float, status: float) -> tuple[Array, Array]:
    xp, solvable = namespace(observed), observed >= order
    ones = as_float64(solvable)
    codes = xp.where(solvable, ones * status, float(Status.TOO_FEW_POINTS))
    return xp.where(solvable, ones * lam, xp.nan), xp.astype(codes, xp.uint8)
