"""The `dtype` of an output. The work is done as ever, and its result is rounded as it is stored."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import AnyArray

DTYPES = ("float32", "float64")
_RANGE = np.finfo(np.float32)


def checked_dtype(given: Any) -> str | None:
    if given is None:
        return None
    with suppress(TypeError, ValueError, SyntaxError):
        if (name := np.dtype(given).name) in DTYPES:
            return str(name)
    raise ValueError(f"dtype must be {' or '.join(DTYPES)}, not {given!r}")


def fitting(values: AnyArray, axis: int, dtype: Any) -> AnyArray:
    """Return whole series, unless one would turn into infinities or zeros in this dtype."""
    if values.itemsize > np.dtype(dtype).itemsize:
        peaks = np.ravel(np.abs(values).max(axis, initial=0, where=np.isfinite(values)))
        lost = peaks[(peaks > _RANGE.max) | ((peaks > 0) & (peaks < _RANGE.tiny))]
        if lost.size:
            raise ValueError(
                f"a series of the result peaks at {lost[0]:.3g} in magnitude, and float32 holds "
                f"{_RANGE.tiny:.2g} to {_RANGE.max:.2g}; leave out --dtype"
            )
    return values


class Narrowed:
    """An output in float32, as a store that takes whole series in float64."""

    dtype = np.dtype(np.float64)

    def __init__(self, out: AnyArray, axis: int) -> None:
        self.out, self.axis, self.shape, self.ndim = out, axis, tuple(out.shape), len(out.shape)
        self.chunks, self.strides = getattr(out, "chunks", None), getattr(out, "strides", None)

    def __getitem__(self, index: Any) -> NDArray[Any]:
        return np.asarray(self.out[index], self.dtype)

    def __setitem__(self, index: Any, values: NDArray[Any]) -> None:
        self.out[index] = fitting(values, self.axis, np.float32)
