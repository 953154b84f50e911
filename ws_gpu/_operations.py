"""The public operations on a checked job: which steps they run, and what they pool."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import array_api_compat as compat
import numpy as np

from . import _engine, _steps
from ._arrays import Array, beside, namespace, to_host
from ._engine import Field, Step
from ._job import Job
from ._results import Status
from ._sample import sample_positions, sample_rows
from .selectors import SELECTORS
from .selectors.base import candidates

_CHOICE = (Field("float64"), Field("uint8"))


def smooth(job: Job, shared: bool) -> list[Array]:
    """Return the smooth, λ and the status, all with y's dimensions."""
    fields = (Field(job.dtype, job.length), *_CHOICE)
    if job.lam is not None:
        return _run(job, Step(_steps.smooth, fields))
    job = _with_noise(job)
    if not shared:
        return _run(job, Step(_steps.smooth, fields, sweeps=True))
    common, verdict = _pool(job, *_run(replace(job, out=None), Step(_steps.select, _CHOICE, True)))
    smoothed, lam, status = _run(replace(job, lam=common), Step(_steps.smooth, fields))
    return [smoothed, lam, _unless_too_few(status, verdict, status)]


def sweep(job: Job, shared: bool) -> list[Array]:
    """Return the fields of `_steps.trace`."""
    job, width = _with_noise(job), job.recipe.grid.size
    scores = candidates(SELECTORS[job.recipe.method], job.recipe.grid).size
    curves = (Field("float64", scores), Field("float64", width), Field("float64", width))
    *found, lam, status, unit = _run(job, Step(_steps.trace, (*curves, *_CHOICE, _CHOICE[0]), True))
    if shared:
        common, verdict = _pool(job, lam, status)
        lam, status = _unless_too_few(status, common, lam), _unless_too_few(status, verdict, status)
    return [*found, lam, status, unit]


def standard_error(job: Job) -> Array:
    return _run(job, Step(_steps.standard_error, (Field(job.dtype, job.length),), temporaries=4))[0]


def effective_dof(job: Job) -> Array:
    return _run(job, Step(_steps.effective_dof, (Field("float64"),)))[0]


def spectral_entropy(job: Job) -> Array:
    return _run(job, Step(_steps.entropy, (Field("float64"),), temporaries=8))[0]


def rows_at(job: Job, positions: Array) -> tuple[Array, Array]:
    """Return some series and their weights now, on the host."""
    if compat.is_dask_array(job.y):
        from .adapters import dask

        y, weights = dask.sample_rows(job, positions).compute()
        return y, weights
    return sample_rows(job, positions)


def run_eagerly(job: Job, step: Step) -> list[Array]:
    if job.lam is not None and np.isnan(job.lam).any():
        counting = Step(_steps.count_observed, (Field("float64"),))
        (observed,) = _engine.run(replace(job, out=None, lam=None, progress=False), counting)
        if (np.isnan(job.lam) & (to_host(observed) >= job.recipe.abscissa.penalty.order)).any():
            raise ValueError(
                "lam is nan for a series that can be smoothed; pass a number, or None to have "
                "it chosen"
            )
    return _engine.run(job, step)


def _run(job: Job, step: Step) -> list[Array]:
    if compat.is_dask_array(job.y):
        from .adapters import dask

        return dask.run(job, step, run_eagerly)
    return run_eagerly(job, step)


def _with_noise(job: Job) -> Job:
    learn = SELECTORS[job.recipe.method].learn
    if learn is None:
        return job
    if compat.is_dask_array(job.y):
        from .adapters import dask

        rows = dask.sample_rows(job, sample_positions(job))
        noise = dask.later(_learn, learn, job.recipe, rows)
    else:
        noise = _learn(learn, job.recipe, sample_rows(job))
    return replace(job, recipe=replace(job.recipe, noise=noise))


def _learn(learn: Callable[..., Any], recipe: Any, rows: tuple[Array, Array]) -> Any:
    with np.errstate(all="ignore"):
        return learn(*_steps.prepare(recipe, *rows))


def _pool(job: Job, lam: Array, status: Array) -> tuple[Array, Array]:
    """Return the shared λ and its status, shaped to broadcast to y."""
    shape = (1,) * job.y.ndim
    if compat.is_dask_array(lam):
        from .adapters import dask

        return dask.as_arrays(
            dask.later(_median_choice, dask.on_host(lam), dask.on_host(status), shape),
            shape,
            _CHOICE,
        )
    return _median_choice(lam, status, shape)


def _median_choice(lam: Array, status: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Take the lower median: each series that had a choice gets one vote, however bright it is."""
    lam, status = to_host(lam).ravel(), to_host(status).ravel()
    voters = np.flatnonzero((status == Status.OK) | (status == Status.GRID_EDGE))
    voters = voters if voters.size else np.flatnonzero(status == Status.NOTHING_TO_CHOOSE)
    if not voters.size:
        return np.ones(shape), np.zeros(shape, np.uint8)
    winner = voters[np.argsort(lam[voters], kind="stable")[(voters.size - 1) // 2]]
    return lam[winner].reshape(shape), status[winner].reshape(shape)


def times(values: Array, factors: Array) -> Array:
    """Multiply by a host array that broadcasts, wherever the values are."""
    if compat.is_dask_array(values):
        from .adapters import dask

        return dask.spread(times, values, factors)
    return values * beside(factors, values)


def _unless_too_few(status: Array, value: Array, otherwise: Array) -> Array:
    if compat.is_dask_array(status):
        from .adapters import dask

        return dask.elementwise(_unless_too_few, status, value, otherwise)
    too_few = status == int(Status.TOO_FEW_POINTS)
    return namespace(status).where(too_few, otherwise, beside(value, status))
