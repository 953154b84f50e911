"""Check the array arguments of a call, and say what is wrong with them."""

from __future__ import annotations

import math
import warnings
from typing import Any

import array_api_compat as compat
import numpy as np
from numpy.typing import NDArray

from ..backends import native_backend
from ..base.array_types import AnyArray, Array, Floats
from ..base.arrays import computed, device_of, filled, is_lazy, is_store, namespace, to_host
from ..base.blocks import blocks, with_length
from ..base.options import integer
from ..base.overlap import is_broadcast, overlaps, same_view
from ..engine.job import Job, Means

_SCAN_POINTS = 1 << 17  # 1 MB of float64, so that a block stays in the cache from min to max
# A simulated GPU's thread solves a point in 2 µs, in which one core smooths a point of each of 100
# series. Shorter series keep nobody waiting.
_LONG, _FEW = 50_000, 100


def series(y: Any, axis: Any) -> tuple[Array, int]:
    """Return y as an array, and its axis counted from the front."""
    y = real_array("y", y)
    if y.ndim == 0:
        raise ValueError("y is a single number; pass a series, or an array of series")
    axis, shape = integer("axis", axis, -y.ndim, y.ndim - 1) % y.ndim, tuple(y.shape)
    if any(math.isnan(size) for size in shape):
        raise ValueError("y has chunks of unknown size; call y.compute_chunk_sizes() first")
    if shape[axis] == 0:
        raise ValueError(f"y has shape {shape}, so no points along axis {axis}; check the axis")
    return y, axis


def real_array(name: str, values: Any) -> AnyArray:
    if not (compat.is_array_api_obj(values) or is_store(values)) or isinstance(values, np.generic):
        try:
            values = np.asarray(values)
            # None marks a missing value, and Python's integers may be too large for NumPy's.
            if values.dtype == object and (values.ndim or isinstance(values.item(), int)):
                values = values.astype(np.float64)
        except (OverflowError, TypeError, ValueError) as error:
            raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from error
    if isinstance(values, np.matrix):
        values = np.asarray(values)
    dtype = values.dtype
    if isinstance(dtype, np.dtype):
        real = dtype.kind in "biuf"
    else:
        real = bool(namespace(values).isdtype(dtype, ("bool", "integral", "real floating")))
    if not real:
        kind = str(dtype).rpartition(".")[2]
        remedy = "smooth the real and imaginary parts apart" if "complex" in kind else "convert it"
        raise TypeError(f"{name} must hold real numbers, but its dtype is {kind}; {remedy}")
    return values


def common_weight(weights: AnyArray | None) -> float:
    """Check the weights' values. Return the one that they all have, or else 1."""
    if weights is None or is_lazy(weights):  # lazy blocks are checked as they come
        return 1.0
    xp = namespace(weights)
    seen: set[float] = set()
    points = _SCAN_POINTS if isinstance(weights, np.ndarray) else 32 * _SCAN_POINTS
    whole = compat.is_cupy_array(weights)  # it needs no conversion, and each look is a wait
    for index in blocks(weights, None, weights.size if whole else points):
        block = weights[index]
        if xp is np and len(seen) > 1 and _plainly_valid(np.ma.getdata(block)):
            continue
        block = np.ma.filled(block, 0) if xp is np else block
        block = block if whole else xp.astype(block, xp.float64, copy=False)
        for value in (float(xp.min(block)), float(xp.max(block))):
            if not 0 <= value < math.inf:
                raise ValueError(
                    f"weights must be finite and not negative, but one is {value}; "
                    "give a point a weight of 0 to leave it out"
                )
            seen = seen if len(seen) > 1 else seen | {value}
    return (seen.pop() or 1.0) if len(seen) == 1 else 1.0


def _plainly_valid(weights: NDArray[Any]) -> bool:
    """Tell in at most one pass, with no conversion, that all are finite and not negative."""
    dtype = weights.dtype
    if dtype.kind != "f":
        return dtype.kind != "i" or bool(weights.min() >= 0)
    if dtype.itemsize > 8:
        return False
    # Read as unsigned integers, negative numbers and NaN lie above infinity.
    bits = f"{dtype.byteorder}u{dtype.itemsize}"
    return bool(weights.view(bits).max() < np.array(np.inf, dtype).view(bits))


def lam_values(lam: Array) -> Floats:
    values: Floats = to_host(filled(lam, math.nan)).astype(np.float64, copy=False)
    wrong = values[(values < 0) | np.isinf(values)]
    if wrong.size:
        raise ValueError(
            f"lam must be finite and not negative, but is {wrong[0]}; pass None to have it chosen"
        )
    return values


def _broadcasts(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(size in (1, full) for size, full in pairs)


def weights(weights: Any, shape: tuple[int, ...], axis: int) -> AnyArray:
    weights = real_array("weights", weights)
    given = tuple(weights.shape)
    fitted = given + (1,) * (len(shape) - 1 - axis) if len(given) == 1 else given
    if not _broadcasts(fitted, shape):
        raise ValueError(
            f"weights has shape {given}, which does not fit y's {shape}; "
            f"pass one for each of the {shape[axis]} points, or an array that broadcasts to y"
        )
    fitted = (1,) * (len(shape) - len(fitted)) + fitted
    if fitted != given:
        weights = namespace(weights).reshape(weights[...], fitted)
    if isinstance(weights, np.ndarray):  # rows that are one in memory can share a factorisation
        return weights[tuple(slice(None if stride else 1) for stride in weights.strides)]
    return weights


def lam(lam: Any, shape: tuple[int, ...], axis: int) -> AnyArray:
    if isinstance(lam, bool):
        raise TypeError(f"lam must be a number, one per series, or None, not {lam!r}")
    lam, series = real_array("lam", lam), shape[:axis] + shape[axis + 1 :]
    given = tuple(lam.shape)
    if not _broadcasts(given, series):
        raise ValueError(
            f"lam has shape {given}, but the series have shape {series}; pass one number or one "
            "per series. A grid to choose from goes in lams"
        )
    lam = lam if is_lazy(lam) else lam_values(lam)
    given = (1,) * (len(series) - len(given)) + given
    return lam.reshape((*given[:axis], 1, *given[axis:]))


def positions(x: Any, length: int) -> NDArray[Any]:
    given = computed(x)
    if (shape := to_host(given).shape) != (length,):
        raise ValueError(f"x has shape {shape}; pass one position for each of the {length} points")
    return _finite("x", given)


def targets(at: Any, x: NDArray[Any]) -> NDArray[Any]:
    given, are_times = computed(at), x.dtype.kind in "mM"
    if len(shape := to_host(given).shape) != 1 or not shape[0]:
        raise ValueError(f"at has shape {shape}; pass a 1-D list of one or more positions")
    found = _finite("at", given)
    if (are_times or found.dtype.kind in "mM") and found.dtype.kind != x.dtype.kind:
        raise TypeError(f"at holds {found.dtype}, but x holds {x.dtype}; give both the same kind")
    return found


def _finite(name: str, given: Any) -> NDArray[Any]:
    x = to_host(given)
    x = x if x.dtype.kind in "mM" else real_array(name, x.tolist() if x.dtype == object else x)
    missing = np.flatnonzero(~np.isfinite(x) | np.ma.getmask(given))
    if missing.size:
        raise ValueError(f"{name} must be finite, but {name}[{missing[0]}] is not; drop that point")
    # Months and years differ in length.
    coarse = x.dtype.kind == "M" and np.datetime_data(x.dtype)[0] in ("Y", "M")
    return np.asarray(x.astype("datetime64[D]") if coarse else x)


def grid(lams: Any) -> Floats:
    grid: Floats = to_host(filled(computed(real_array("lams", lams)), math.nan)).astype(np.float64)
    if grid.ndim != 1 or grid.size < 2:
        raise ValueError(
            f"lams must be a 1-D grid of at least 2 values, but has shape {grid.shape}; "
            "a single λ goes in lam"
        )
    wrong = grid[~((grid > 0) & np.isfinite(grid))]
    if wrong.size:
        raise ValueError(f"lams must be positive and finite, but holds {wrong[0]}; remove it")
    falls = np.flatnonzero(np.diff(grid) <= 0)
    if falls.size:
        raise ValueError(
            f"lams must be strictly increasing, but {grid[falls[0] + 1]} follows {grid[falls[0]]}; "
            "sort it with numpy.unique"
        )
    return grid


def devices(means: Means, y: AnyArray) -> None:
    """Which GPUs there are is left to the back end, as Dask's workers may have others."""
    if means.devices is None:
        return
    if not _is_for_gpu(means, y):
        raise ValueError(
            'devices chooses GPUs, but this call would not compute on one; pass backend="cupy" '
            "(--backend cupy) with it, or leave it out"
        )


def worth_a_gpu(means: Means, y: AnyArray, axis: int) -> None:
    length = y.shape[axis]
    count = math.prod(y.shape) // length
    if length >= _LONG and 0 < count < _FEW and _is_for_gpu(means, y):
        warnings.warn(
            "so few long series would be quicker on the CPU, as a GPU gives each series one "
            'thread; pass backend="numpy" (--backend numpy)',
            RuntimeWarning,
            stacklevel=1,  # so that a loop over files hears it once
        )


def _is_for_gpu(means: Means, y: AnyArray) -> bool:
    return (means.backend or native_backend(y._meta if is_lazy(y) else y)) == "cupy"


def out(job: Job, width: int | None) -> None:
    y, out = job.y, job.out
    if is_lazy(y):
        raise TypeError("out cannot take a lazy result; store it with dask.array.store instead")
    if not (compat.is_array_api_obj(out) or is_store(out)) or namespace(out) is not namespace(y):
        raise TypeError(f"out is a {type(out).__name__}; pass the same kind of array as y")
    assert out is not None
    if device_of(out) != device_of(y):
        raise ValueError(f"out is on {device_of(out)}, but y is on {device_of(y)}; move one")
    shape = with_length(y.shape, job.axis, width)
    if tuple(out.shape) != shape:
        raise ValueError(f"out has shape {tuple(out.shape)}; it must have the result's, {shape}")
    if not str(out.dtype).endswith(("float64", "f8", job.dtype, f"f{int(job.dtype[5:]) // 8}")):
        kind = str(out.dtype).rpartition(".")[2]
        raise TypeError(f"out has dtype {kind}, which cannot hold the smooth; use {job.dtype}")
    if is_broadcast(out) or (isinstance(out, np.ndarray) and not out.flags.writeable):
        raise ValueError("out is read-only or broadcast; pass an array that can be written")
    for name, array in {"y": y, "weights": job.weights, "lam": job.lam}.items():
        if array is not None and overlaps(out, array) and not (name == "y" and same_view(out, y)):
            raise ValueError(f"out overlaps {name} in memory; pass y itself or a separate array")
