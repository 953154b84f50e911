"""Few kernels for CuPy, which otherwise compiles and launches one for each small operation."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import cache, wraps
from itertools import pairwise
from typing import Any, TypeVar, cast

import array_api_compat as compat
import numpy as np

from .array_types import AnyArray
from .arrays import namespace

Function = TypeVar("Function", bound=Callable[..., Any])
_NUMBERS: dict[type, Any] = {int: np.int64, float: np.float64}


def elementwise(function: Function) -> Function:
    """Mark a function that CuPy may turn into one kernel. Other libraries just call it.

    Its arguments are arrays that broadcast together, the first one leading, or numbers. It may not
    index, reduce or branch on any of them, and all that it returns has their common shape.
    """

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if isinstance(arguments[0], np.ndarray) or not compat.is_cupy_array(arguments[0]):
            return function(*arguments)
        return _fused(function)(*map(_typed, arguments))

    return cast(Function, call)


def _typed(value: Any) -> Any:
    """CuPy would work out `0.5 / order` in float16 if `order` were one of Python's numbers."""
    return _NUMBERS[type(value)](value) if type(value) in _NUMBERS else value


@cache
def _fused(function: Callable[..., Any]) -> Any:
    return sys.modules["cupy"].fuse(kernel_name=function.__name__.strip("_"))(function)


def running_max(values: AnyArray) -> AnyArray:
    """Return the cumulative maximum along the rows. A NaN stays to the end of its row."""
    xp = namespace(values)
    if xp is np:
        if values.shape[0] < 2 * values.shape[1]:
            return np.maximum.accumulate(values, axis=1)
        columns = values.T.copy()  # `accumulate` takes three times as long over many short rows
        for before, column in pairwise(columns):
            np.maximum(before, column, out=column)
        return columns.T.copy()
    if compat.is_cupy_array(values):
        out = xp.empty(values.shape, dtype=values.dtype)
        return _running_max_kernel()(values, values.shape[1], out, size=values.shape[0])
    reach = 1
    while reach < values.shape[-1]:
        later = xp.maximum(values[..., reach:], values[..., :-reach])
        values = xp.concat([values[..., :reach], later], axis=-1)
        reach *= 2
    return values


@cache
def _running_max_kernel() -> Any:
    body = """
        T most = values[i * width];
        for (ptrdiff_t k = i * width; k < (i + 1) * width; ++k)
            out[k] = most = values[k] > most || values[k] != values[k] ? values[k] : most;
    """
    make = sys.modules["cupy"].ElementwiseKernel
    return make("raw T values, int64 width", "raw T out", body, "running_max")
