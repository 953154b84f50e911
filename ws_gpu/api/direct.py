"""A short way through `smooth` for a few plain series at one given λ, as in a loop over spectra.

There, unwrapping, checking and batching cost several times what the solve does. This runs the same
step without them. Whatever might need an error or a warning is left to the full call.
"""

from __future__ import annotations

import operator
import sys
from functools import cache, lru_cache
from typing import cast

import numpy as np

from ..adapters import Arguments
from ..backends import host_backend
from ..backends.protocol import Backend
from ..base.abscissa import locate
from ..methods.recipe import Recipe, Treatment
from ..methods.smoothing import Smoothed, smoothing
from ..methods.step import Batch, Learnt, Step
from .call import MAX_ORDER
from .results import Fit

_SMALL = 1 << 13  # values; the full call would give them to one thread too
_NUMBERS = (int, float, np.float64)
_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
_PLAIN = tuple(vars(Treatment()).values())


def directly(given: Arguments) -> Fit | None:
    """Return the fit for `smooth`'s arguments, or None if they need the full call."""
    if not _applies(given):
        return None
    y, backend = given.y, _backend()
    step, rows = _step(y.shape[-1], given.order), y.reshape(-1, y.shape[-1])
    lam = np.array([[given.lam]], float)
    with np.errstate(all="ignore"):
        found = step.compute(step.recipe, Batch(backend, rows, None, lam, None, Learnt()))
    if np.count_nonzero(found.status):
        return None
    return Fit(
        smoothed=np.reshape(found.smoothed, y.shape),
        lam=np.reshape(found.lam, y.shape[:-1])[()],  # a scalar for one series
        status=np.reshape(found.status, y.shape[:-1])[()],
    )


def _applies(given: Arguments) -> bool:
    y, lam, order, means = given.y, given.lam, given.order, given.means
    return (
        (type(lam) in _NUMBERS and 0 <= cast(float, lam) <= sys.float_info.max)
        and (type(y) is np.ndarray and y.dtype in _FLOATS and y.ndim > 0 and 0 < y.size <= _SMALL)
        and (type(order) is int and 1 <= order <= MAX_ORDER)
        and (type(given.axis) is int and given.axis == -1)
        and given.weights is given.x is given.lams is given.at is given.exclude is given.out is None
        and not (means.backend or means.devices or means.memory or means.progress)
        and all(map(operator.is_, vars(given.treatment).values(), _PLAIN))
    )


@cache
def _backend() -> Backend:
    """One serves all calls and threads: the CPU's keeps nothing between batches."""
    backend = host_backend()
    backend.scratch = backend.memory(None)
    return backend


@lru_cache(64)
def _step(length: int, order: int) -> Step[Smoothed]:
    return smoothing(Recipe(locate(None, length, order)), lam_given=True)
