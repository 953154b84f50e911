"""A result record in a few lines. Nothing lazy is computed, and nothing large is copied."""

from __future__ import annotations

import math
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import AnyArray
from ..base.arrays import is_lazy, to_host
from ..base.optional import is_instance
from ..base.status import Status

_MOST = 1 << 20  # values that are looked at


class Summarised:
    """A base for a dataclass with `repr=False`: the values first, then fields of one per series."""

    def __repr__(self) -> str:
        record: Any = self
        first, *others = (field.name for field in fields(record))
        texts = {first: _kind(getattr(self, first))}
        texts |= {name: _per_series(name, getattr(self, name)) for name in others}
        width = max(map(len, texts))
        lines = [f"  {name:{width}}  {text}" for name, text in texts.items()]
        return "\n".join([type(self).__name__, *lines])


def _inner(array: AnyArray) -> AnyArray:
    return array.data if is_instance(array, "xarray", "DataArray") else array


def _kind(array: AnyArray) -> str:
    if not hasattr(array, "shape"):
        return type(array).__name__
    library = type(array).__module__.partition(".")[0].removesuffix("lib")
    dtype = str(getattr(array, "dtype", "")).rpartition(".")[2]
    lazy = ", not computed yet" * bool(is_lazy(array) or _is_chunked_xarray(array))
    return f"{tuple(array.shape)} {dtype}".rstrip() + f", {library}{lazy}"


def _is_chunked_xarray(array: AnyArray) -> bool:
    return is_instance(array, "xarray", "DataArray") and array.chunks is not None


def _per_series(name: str, given: AnyArray) -> str:
    array = _inner(given)
    if is_lazy(array):
        return "not computed yet"
    if not hasattr(array, "shape"):
        return repr(array)
    size, steps = math.prod(array.shape), [1] * len(array.shape)
    if not size:
        return "no series"
    while math.prod(taken := [-(-n // k) for n, k in zip(array.shape, steps, strict=True)]) > _MOST:
        steps[int(np.argmax(taken))] += 1
    thin = array if size <= _MOST else array[tuple(slice(None, None, step) for step in steps)]
    values = np.ravel(to_host(thin))
    text = _statuses(values) if name == "status" else _spread(values)
    return text if values.size == size else f"{text} (in a sample of {values.size:,})"


def _statuses(codes: NDArray[Any]) -> str:
    counts = {code.name: np.count_nonzero(codes == code) for code in Status}
    found = [f"{n:,} {name}" if codes.size > 1 else name for name, n in counts.items() if n]
    return ", ".join(found)


def _spread(values: NDArray[Any]) -> str:
    if values.dtype.kind in "iu":  # counts, such as of spikes
        return f"{values.sum():,} in {np.count_nonzero(values):,} of {values.size:,} series"
    if not (values := values[np.isfinite(values)]).size:
        return "nan"
    if values.min() == values.max():
        return f"{values[0]:.4g}"
    return "median {1:.3g}; 90% between {0:.3g} and {2:.3g}".format(
        *np.percentile(values, [5, 50, 95])
    )
