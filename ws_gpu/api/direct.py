"""A short way through `smooth` for a few plain series at one given λ, as in a loop over spectra.

There, unwrapping, checking and batching cost several times what the solve does. This runs the same
step without them. Whatever might need an error or a warning is left to the full call.
"""

from __future__ import annotations

import operator
import sys
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ..backends import host_backend
from ..backends.protocol import Backend
from ..base.abscissa import locate
from ..methods.recipe import Recipe
from ..methods.smoothing import Smoothed, smoothing
from ..methods.step import Batch, Learnt, Step
from .call import MAX_ORDER
from .results import Fit

_SMALL = 1 << 13  # values; the full call would give them to one thread too
_NUMBERS = (int, float, np.float64)
_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
HANDLED = ("order", "workers")  # the options that may have other values than their defaults


def directly(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> Fit | None:
    """Return the fit for `smooth`'s arguments, or None if they need the full call.

    `defaults` are those of its options that are not `HANDLED`.
    """
    if not _applies(given, defaults):
        return None
    y, backend = given["y"], _backend()
    step, rows = _step(y.shape[-1], given["order"]), y.reshape(-1, y.shape[-1])
    lam = np.array([[given["lam"]]], float)
    with np.errstate(all="ignore"):
        found = step.compute(step.recipe, Batch(backend, rows, None, lam, None, Learnt()))
    if np.count_nonzero(found.status):
        return None
    return Fit(
        smoothed=np.reshape(found.smoothed, y.shape),
        lam=np.reshape(found.lam, y.shape[:-1])[()],  # a scalar for one series
        status=np.reshape(found.status, y.shape[:-1])[()],
    )


def _applies(given: Mapping[str, Any], defaults: Mapping[str, Any]) -> bool:
    y, lam, order, workers = given["y"], given["lam"], given["order"], given["workers"]
    return (
        (type(lam) in _NUMBERS and 0 <= lam <= sys.float_info.max)
        and (type(y) is np.ndarray and y.dtype in _FLOATS and y.ndim > 0 and 0 < y.size <= _SMALL)
        and (type(order) is int and 1 <= order <= MAX_ORDER)
        and (workers is None or (type(workers) is int and workers > 0))
        and all(map(operator.is_, map(given.get, defaults), defaults.values()))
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
