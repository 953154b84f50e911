"""`smooth`."""

from __future__ import annotations

from collections.abc import Sequence

from ..adapters import Arguments
from ..base.array_types import AnyArray
from ..engine.job import Means
from ..methods.recipe import Treatment
from ..methods.smoothing import Smoothed, smoothing
from .call import Call, opened
from .direct import directly
from .pooling import pooled
from .results import Fit
from .short_series import warn_if_signal_is_removed


def smooth(
    y: AnyArray,
    lam: AnyArray | None = None,
    *,
    order: int = 2,
    axis: int | str = -1,
    weights: AnyArray | None = None,
    x: AnyArray | None = None,
    exclude: AnyArray | None = None,
    method: str = "scurve",
    lams: AnyArray | None = None,
    guard: bool = True,
    shared: bool = False,
    robust: bool = False,
    adaptive: bool = False,
    derivative: int = 0,
    at: AnyArray | None = None,
    max_gap: int | None = None,
    backend: str | None = None,
    devices: str | Sequence[int] | None = None,
    solver: str = "auto",
    out: AnyArray | None = None,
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
    exclude : list of pairs, optional
        Ranges of x, ends included, that count as missing, such as `[(1380, 1520)]`. Without x they
        go by the labels of y's axis, if it has any, or else by 0, 1, 2, ...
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
    adaptive : bool
        Let λ vary along each series, from the chosen or given one: down on sharp peaks, and up on
        flat stretches. `Fit.lam` is the λ that it started from, and `lam_profile` gives the rest.
    derivative : int
        Return this derivative of the smooth, per unit of x: per day for times, and per point
        without x. It must be below `order`; take order 3 for the first, and 4 for the second.
    at : array, optional
        Return the result at these positions instead of at x. It is NaN outside the range of x.
        Without x they go by the labels of y's axis, if it has any, or else by 0, 1, 2, ...
    max_gap : int, optional
        Runs of more missing points than this stay NaN, at the ends too.
    backend : {"numpy", "cupy"}, optional
        Where to compute. By default that follows y.
    devices : "all" or list of int, optional
        The GPUs over which `backend="cupy"` spreads an array from the host, such as `[0, 1]`.
        By default, the current one. An array that is on a GPU stays there.
    solver : {"auto", "banded", "sparse"}
        `"auto"` sweeps in closed form where it can. `"banded"` always solves stacked systems.
        `"sparse"` solves them as one sparse matrix: a slow, independent cross-check.
    out : array, optional
        Where the smooth goes. It may be y itself, a memory map, or an HDF5 or Zarr array.
    workers : int, optional
        The number of threads, for each GPU if there are several. By default, all cores.
    memory : int or str, optional
        The scratch budget on the host or on each device, in bytes or as in `"256MB"`.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Fit
        The smooth, and each series' λ and status. Where λ was chosen, the status is `DOUBTFUL` if
        what was removed is plainly not noise.

    Warns
    -----
    RuntimeWarning
        Once, if any series has too few observed points to be smoothed; if `"risk"` cannot
        learn the noise from a cube; and if what is removed from short series is mostly the same.
    """
    arguments = Arguments(
        y,
        axis,
        weights,
        x,
        order,
        lam,
        lams,
        at=at,
        out=out,
        exclude=exclude,
        treatment=Treatment(
            method=method,
            guard=guard,
            shared=shared,
            robust=robust,
            adaptive=adaptive,
            derivative=derivative,
            max_gap=max_gap,
            solver=solver,
        ),
        means=Means.of(backend, devices, workers, memory, progress),
    )
    return smoothed(arguments)


def smoothed(arguments: Arguments) -> Fit:
    if (fit := directly(arguments)) is not None:
        return fit
    with opened(arguments) as call:
        warn_if_signal_is_removed(call)
        fit = call.fit(run(call), arguments.out)
    if arguments.at is not None:
        object.__setattr__(fit, "_at", arguments.at)
    return fit


def run(call: Call) -> Smoothed:
    """Do the work of a checked call, on plain arrays."""
    if call.job.lam is not None:
        return call.main(smoothing(call.recipe, lam_given=True))
    return call.main(smoothing(call.recipe, lam_given=False), pooled(call))
