"""The public functions."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import array_api_compat as compat

from . import _operations
from ._arrays import Array, beside, namespace, on_device_of, to_host
from ._checks import check, flag
from ._job import Job
from ._optional import is_instance
from ._results import Fit, Status, Sweep
from .adapters import Wrapping, unwrap
from .selectors import SELECTORS
from .selectors.base import candidates

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _on_own_device(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make y's GPU the current one for the length of a call."""

    @wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        y: Any = arguments[0] if arguments else keywords.get("y")
        with on_device_of(y.data if is_instance(y, "xarray", "DataArray") else y):
            return function(*arguments, **keywords)

    return call


@_on_own_device
def smooth(
    y: Array,
    lam: Array | None = None,
    *,
    order: int = 2,
    axis: int | str = -1,
    weights: Array | None = None,
    x: Array | None = None,
    method: str = "scurve",
    lams: Array | None = None,
    guard: bool = True,
    shared: bool = False,
    robust: bool = False,
    backend: str | None = None,
    solver: str = "auto",
    out: Array | None = None,
    workers: int | None = None,
    memory: int | str | None = None,
    progress: bool = False,
) -> Fit:
    """Smooth each series by minimising Σ w (y - z)² + λ ‖Dz‖².

    Parameters
    ----------
    y : array
        One series, or any number of them along `axis`. NaN, ±inf and masked values are missing,
        and the smooth fills them. The result is the same kind of array, on the same device and in
        the same unit.
    lam : float or array, optional
        λ, as one number or one per series. Typical values at order 2 run from 1 to 1e6.
        By default it is chosen for each series.
    order : int
        The order of the differences D, from 1 to 8.
    axis : int or str
        The axis to smooth along, or a dimension's name for xarray. A DataFrame is smoothed along
        each row; pass `axis=0` for its columns.
    weights : array, optional
        Finite and not negative; ideally 1 / variance. 1-D weights lie along `axis`, and others
        broadcast to y.
    x : array or str, optional
        The position of each point: numbers or times, in any order and unit. For xarray it may name
        a coordinate. Points that almost coincide are merged. By default the spacing is even.
    method : str
        How λ is chosen: `"scurve"`, `"vcurve"`, `"lcurve"`, `"cv"`, `"gcv"`, `"aic"`, `"bic"`,
        `"reml"` or `"risk"`.
    lams : array, optional
        The increasing grid to choose from. The default runs from almost no smoothing to almost a
        polynomial, and scales with the weights.
    guard : bool
        Protect the S-, V- and L-curve, AIC and BIC from their false optima, and keep λ low enough
        for narrow lines to survive.
        False gives each rule exactly as published.
    shared : bool
        Give all series one λ: the median of their own choices.
    robust : bool
        Treat narrow spikes, such as cosmic rays, as missing.
    backend : {"numpy", "cupy"}, optional
        Where to compute. By default that follows y.
    solver : {"auto", "banded", "sparse"}
        `"auto"` sweeps in closed form where it can. `"banded"` always solves stacked systems.
        `"sparse"` solves them as one sparse matrix: a slow, independent cross-check.
    out : array, optional
        Where the smooth goes. It may be y itself, a memory map, or an HDF5 or Zarr array.
    workers : int, optional
        The number of threads. By default, all cores.
    memory : int or str, optional
        The scratch budget on the host or the device, in bytes or as in `"256MB"`.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Fit
        The smooth, and each series' λ and status.

    Warns
    -----
    RuntimeWarning
        Once, if any series has too few observed points to be smoothed; and if `"risk"` cannot
        learn the noise from a cube.
    """
    job, wrap = _open(
        y, lam=lam, order=order, axis=axis, weights=weights, x=x, method=method, lams=lams,
        guard=guard, robust=robust, backend=backend, solver=solver, out=out, workers=workers,
        memory=memory, progress=progress,
    )  # fmt: skip
    if flag("shared", shared) and job.lam is not None and job.lam.size > 1:
        raise ValueError("shared=True asks for one λ, but lam has several; pass only one of them")
    smoothed, lam, status = _operations.smooth(job, shared)
    _warn_of_failures(job, status)
    return Fit(
        wrap.points(smoothed) if out is None else out,
        wrap.series(_drop_axis(job, lam), "lam"),
        wrap.series(_drop_axis(job, status), "status"),
    )


@_on_own_device
def sweep(
    y: Array,
    *,
    order: int = 2,
    axis: int | str = -1,
    weights: Array | None = None,
    x: Array | None = None,
    method: str = "scurve",
    lams: Array | None = None,
    guard: bool = True,
    shared: bool = False,
    robust: bool = False,
    backend: str | None = None,
    solver: str = "auto",
    workers: int | None = None,
    memory: int | str | None = None,
    progress: bool = False,
) -> Sweep:
    """Return the curves from which `smooth` chooses λ. The arguments are those of `smooth`."""
    job, wrap = _open(
        y, order=order, axis=axis, weights=weights, x=x, method=method, lams=lams, guard=guard,
        robust=robust, backend=backend, solver=solver, workers=workers, memory=memory,
        progress=progress,
    )  # fmt: skip
    *curves, lam, status, unit = _operations.sweep(job, flag("shared", shared))
    _warn_of_failures(job, status)

    def curve(values: Array, name: str) -> Array:
        return wrap.curves(namespace(values).moveaxis(values, job.axis, -1), name)

    def grid(values: Array, name: str) -> Array:
        if job.weights is None or job.recipe.lams is not None:
            return wrap.curves(values if compat.is_dask_array(unit) else beside(values, unit), name)
        units = namespace(unit).moveaxis(unit, job.axis, -1)
        return wrap.curves(_operations.times(units, values), name)

    return Sweep(
        grid(job.recipe.grid.copy(), "lams"),
        grid(candidates(SELECTORS[method], job.recipe.grid), "candidates"),
        curve(curves[0], "candidates"),
        wrap.series(_drop_axis(job, lam), "lam"),
        wrap.series(_drop_axis(job, status), "status"),
        curve(curves[1], "lams"),
        curve(curves[2], "lams"),
        method,
        partial(_draw, job, lam, status),
    )


@_on_own_device
def standard_error(
    y: Array,
    lam: Array,
    *,
    order: int = 2,
    axis: int | str = -1,
    weights: Array | None = None,
    x: Array | None = None,
    robust: bool = False,
    backend: str | None = None,
    workers: int | None = None,
    memory: int | str | None = None,
    progress: bool = False,
) -> Array:
    """Return the smooth's pointwise standard error, shaped like y.

    It is the Bayesian one, σ · √diag (W + λDᵀD)⁻¹, which allows for the smoother's bias.
    σ² is Σ w (y - z)² over the observed points less `effective_dof`; the noise is taken to be
    uncorrelated. The arguments are those of `smooth`.
    """
    job, wrap = _open(
        y, lam=_required(lam), order=order, axis=axis, weights=weights, x=x, robust=robust,
        backend=backend, workers=workers, memory=memory, progress=progress,
    )  # fmt: skip
    return wrap.errors(_operations.standard_error(job))


@_on_own_device
def effective_dof(
    y: Array,
    lam: Array,
    *,
    order: int = 2,
    axis: int | str = -1,
    weights: Array | None = None,
    x: Array | None = None,
    robust: bool = False,
    backend: str | None = None,
    workers: int | None = None,
    memory: int | str | None = None,
    progress: bool = False,
) -> Array:
    """Return the trace of each series' hat matrix. The arguments are those of `smooth`."""
    job, wrap = _open(
        y, lam=_required(lam), order=order, axis=axis, weights=weights, x=x, robust=robust,
        backend=backend, workers=workers, memory=memory, progress=progress,
    )  # fmt: skip
    return wrap.series(_drop_axis(job, _operations.effective_dof(job)), "effective_dof")


@_on_own_device
def spectral_entropy(y: Array, axis: int | str = -1) -> Array:
    """Return -Σ p ln p for each series, where p is |rfft(y)|² over its sum.

    The spectrum is one-sided, with its mean included and no window. A series of zeros gives 0,
    and one with missing values gives NaN.
    """
    job, wrap = _open(y, axis=axis)
    return wrap.series(_drop_axis(job, _operations.spectral_entropy(job)), "spectral_entropy")


def _open(y: Array, **arguments: Any) -> tuple[Job, Wrapping]:
    y, arguments, wrap = unwrap(y, arguments)
    return check(y, **arguments), wrap


def _required(lam: Array | None) -> Array:
    if lam is None:
        raise TypeError("lam must be given, not None; pass smooth(y).lam")
    return lam


def _drop_axis(job: Job, values: Array) -> Array:
    return values[(slice(None),) * job.axis + (0, ...)]


def _warn_of_failures(job: Job, status: Array) -> None:
    if compat.is_dask_array(status):
        return
    codes = to_host(status) if compat.is_cupy_array(status) else status  # a copy needs no kernel
    if failed := int(namespace(codes).count_nonzero(codes == int(Status.TOO_FEW_POINTS))):
        order = job.recipe.abscissa.penalty.order
        warnings.warn(
            f"{failed} of {compat.size(status)} series could not be smoothed: order {order} needs "
            f"at least {order} observed points. Their smooth and lam are NaN; see status",
            RuntimeWarning,
            stacklevel=4,
        )


def _draw(job: Job, lam: Array, status: Array) -> Any:
    from ._plots import draw_sweep

    return draw_sweep(job, lam, status)
