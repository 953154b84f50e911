"""Turn a call's arguments into a `Job`, or say what is wrong with them."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Collection
from typing import Any

import array_api_compat as compat
import numpy as np
from numpy.typing import NDArray

from ._abscissa import locate
from ._arrays import (
    Array,
    Floats,
    as_integer,
    computed,
    device_of,
    filled,
    is_store,
    namespace,
    to_host,
    within_reach,
)
from ._batches import blocks
from ._job import Job, Recipe
from ._overlap import is_broadcast, overlaps, same_view
from .backends import BACKENDS, SOLVERS
from .selectors import SELECTORS

MAX_ORDER = 8
_SCAN_POINTS = 1 << 16  # stays in the cache from min to max
_BYTES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_BYTES |= {f"{prefix}i": 1024 ** (power + 1) for power, prefix in enumerate("kmgt")}


def check(
    y: Any,
    lam: Any = None,
    *,
    order: Any = 2,
    axis: Any = -1,
    weights: Any = None,
    x: Any = None,
    method: Any = "scurve",
    lams: Any = None,
    guard: Any = True,
    robust: Any = False,
    backend: Any = None,
    solver: Any = "auto",
    out: Any = None,
    workers: Any = None,
    memory: Any = None,
    progress: Any = False,
) -> Job:
    y = real_array("y", y)
    if y.ndim == 0:
        raise ValueError("y is a single number; pass a series, or an array of series")
    order = _integer("order", order, 1, MAX_ORDER)
    axis = _integer("axis", axis, -y.ndim, y.ndim - 1) % y.ndim
    shape = tuple(y.shape)
    if any(math.isnan(size) for size in shape):
        raise ValueError("y has chunks of unknown size; call y.compute_chunk_sizes() first")
    if shape[axis] == 0:
        raise ValueError(f"y has shape {shape}, so no points along axis {axis}; check the axis")
    if lam is not None and lams is not None:
        raise ValueError("lam fixes λ and lams is a grid to choose it from; pass only one of them")
    if not compat.is_dask_array(y):
        weights, lam = computed(weights), computed(lam)
    weights = within_reach(weights, y)
    weights = None if weights is None else _weights(weights, shape, axis)
    recipe = Recipe(
        locate(None if x is None else _positions(x, shape[axis]), shape[axis], order),
        _choice("method", method, SELECTORS),
        None if lams is None else _grid(lams),
        flag("guard", guard),
        flag("robust", robust),
        _choice("solver", solver, SOLVERS),
        common_weight(weights),
    )
    job = Job(
        y,
        axis,
        weights,
        None if lam is None else _lam(lam, shape, axis),
        recipe,
        None if backend is None else _choice("backend", backend, BACKENDS),
        None if workers is None else _integer("workers", workers, 1, None),
        None if memory is None else byte_count(memory),
        flag("progress", progress),
        out,
        None if x is None else to_host(x),
    )
    if out is not None:
        _check_out(job)
    return job


def real_array(name: str, values: Any) -> Array:
    if not (compat.is_array_api_obj(values) or is_store(values)) or isinstance(values, np.generic):
        try:
            values = np.asarray(values)
            if values.dtype == object and values.ndim:  # None marks a missing value
                values = values.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from error
    if isinstance(values, np.matrix):
        values = np.asarray(values)
    dtype = values.dtype
    if isinstance(dtype, np.dtype):
        real = dtype.kind in "biuf"
    else:
        real = namespace(values).isdtype(dtype, ("bool", "integral", "real floating"))
    if not real:
        kind = str(dtype).rpartition(".")[2]
        remedy = "smooth the real and imaginary parts apart" if "complex" in kind else "convert it"
        raise TypeError(f"{name} must hold real numbers, but its dtype is {kind}; {remedy}")
    return values


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def byte_count(memory: Any) -> int:
    """Read a number of bytes, or a size such as "256MB" or "2GiB"."""
    count = memory
    if isinstance(memory, str):
        match = re.fullmatch(r"(\d+\.?\d*(?:e\d+)?)\s*([kmgt]i?|)b?", memory.strip().lower())
        count = float(match[1]) * _BYTES[match[2]] if match else math.nan
    problem = f'memory must be a positive number of bytes or a size like "256MB", not {memory!r}'
    if isinstance(count, bool) or not isinstance(count, numbers.Real):
        raise TypeError(problem)
    if not 1 <= float(count) < math.inf:
        raise ValueError(problem)
    return int(float(count))


def common_weight(weights: Array | None) -> float:
    """Check the weights' values. Return the one that they all have, or else 1."""
    if weights is None or compat.is_dask_array(weights):  # lazy blocks are checked as they come
        return 1.0
    xp = namespace(weights)
    seen: set[float] = set()
    points = _SCAN_POINTS if isinstance(weights, np.ndarray) else 64 * _SCAN_POINTS
    whole = compat.is_cupy_array(weights)  # it needs no conversion, and each look is a wait
    for index in blocks(weights, None, weights.size if whole else points):
        block = np.ma.filled(weights[index], 0) if xp is np else weights[index]
        block = block if whole else xp.astype(block, xp.float64, copy=False)
        for value in (float(xp.min(block)), float(xp.max(block))):
            if not 0 <= value < math.inf:
                raise ValueError(
                    f"weights must be finite and not negative, but one is {value}; "
                    "give a point a weight of 0 to leave it out"
                )
            seen = seen if len(seen) > 1 else seen | {value}
    return (seen.pop() or 1.0) if len(seen) == 1 else 1.0


def lam_values(lam: Array) -> Floats:
    values: Floats = to_host(filled(lam, math.nan)).astype(np.float64, copy=False)
    wrong = values[(values < 0) | np.isinf(values)]
    if wrong.size:
        raise ValueError(
            f"lam must be finite and not negative, but is {wrong[0]}; pass None to have it chosen"
        )
    return values


def _integer(name: str, value: Any, low: int, high: int | None) -> int:
    allowed = f"at least {low}" if high is None else f"from {low} to {high}"
    problem = f"{name} must be an integer {allowed}, not {value!r}"
    if (number := as_integer(value)) is None:
        raise TypeError(problem)
    if number < low or (high is not None and number > high):
        raise ValueError(problem)
    return number


def _choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def _broadcasts(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(size in (1, full) for size, full in pairs)


def _weights(weights: Any, shape: tuple[int, ...], axis: int) -> Array:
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


def _lam(lam: Any, shape: tuple[int, ...], axis: int) -> Array:
    if isinstance(lam, bool):
        raise TypeError(f"lam must be a number, one per series, or None, not {lam!r}")
    lam, series = real_array("lam", lam), shape[:axis] + shape[axis + 1 :]
    given = tuple(lam.shape)
    if not _broadcasts(given, series):
        raise ValueError(
            f"lam has shape {given}, but the series have shape {series}; pass one number or one "
            "per series. A grid to choose from goes in lams"
        )
    lam = lam if compat.is_dask_array(lam) else lam_values(lam)
    given = (1,) * (len(series) - len(given)) + given
    return lam.reshape((*given[:axis], 1, *given[axis:]))


def _positions(x: Any, length: int) -> NDArray[Any]:
    given = computed(x)
    x = to_host(given)
    if x.shape != (length,):
        raise ValueError(
            f"x has shape {x.shape}; pass one position for each of the {length} points"
        )
    x = x if x.dtype.kind in "mM" else real_array("x", x.tolist() if x.dtype == object else x)
    missing = np.flatnonzero(~np.isfinite(x) | np.ma.getmask(given))
    if missing.size:
        raise ValueError(f"x must be finite, but x[{missing[0]}] is not; drop that point")
    if x.dtype.kind in "mM":  # months and years differ in length
        coarse = x.dtype.kind == "M" and np.datetime_data(x.dtype)[0] in ("Y", "M")
        x = (x.astype("datetime64[D]") if coarse else x).astype(np.int64)
    return np.asarray(x)


def _grid(lams: Any) -> Floats:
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


def _check_out(job: Job) -> None:
    y, out = job.y, job.out
    if compat.is_dask_array(y):
        raise TypeError("out cannot take a lazy result; store it with dask.array.store instead")
    if not (compat.is_array_api_obj(out) or is_store(out)) or namespace(out) is not namespace(y):
        raise TypeError(f"out is a {type(out).__name__}; pass the same kind of array as y")
    assert out is not None
    if device_of(out) != device_of(y):
        raise ValueError(f"out is on {device_of(out)}, but y is on {device_of(y)}; move one")
    if tuple(out.shape) != tuple(y.shape):
        raise ValueError(f"out has shape {tuple(out.shape)}; it must have y's, {tuple(y.shape)}")
    if not str(out.dtype).endswith(("float64", "f8", job.dtype, f"f{int(job.dtype[5:]) // 8}")):
        kind = str(out.dtype).rpartition(".")[2]
        raise TypeError(f"out has dtype {kind}, which cannot hold the smooth; use {job.dtype}")
    if is_broadcast(out) or (isinstance(out, np.ndarray) and not out.flags.writeable):
        raise ValueError("out is read-only or broadcast; pass an array that can be written")
    for name, array in {"y": y, "weights": job.weights, "lam": job.lam}.items():
        if array is not None and overlaps(out, array) and not (name == "y" and same_view(out, y)):
            raise ValueError(f"out overlaps {name} in memory; pass y itself or a separate array")
