"""Take other libraries' containers apart, and put results back into them."""

from __future__ import annotations

import importlib
from typing import Any

import array_api_compat as compat
import numpy as np

from .._arrays import Array
from .._optional import is_instance
from ..backends import BACKENDS, native_backend
from .base import Arguments, MaskedWrapping, Wrapping

__all__ = ["Wrapping", "unwrap"]


def unwrap(y: Any, arguments: Arguments) -> tuple[Array, Arguments, Wrapping]:
    """Return a plain array, arguments that fit it, and the way back."""
    if (adapter := _adapter(y, arguments.get("backend"))) is None:
        return y, arguments, MaskedWrapping() if np.ma.isMaskedArray(y) else Wrapping()
    y, arguments, wrap = importlib.import_module(adapter, __name__).unwrap(y, dict(arguments))
    y, arguments, wrap.inner = unwrap(y, arguments)
    return y, arguments, wrap


def _adapter(y: Any, backend: object) -> str | None:
    if is_instance(y, "xarray", "DataArray", "Dataset"):
        return ".xarray"
    if is_instance(y, "pandas", "Series", "DataFrame"):
        return ".pandas"
    if not compat.is_array_api_obj(y) or compat.is_dask_array(y):
        return None
    elsewhere = backend in tuple(BACKENDS) and native_backend(y) not in ("numpy", backend)
    tracked = compat.is_torch_array(y) and y.requires_grad
    return ".dlpack" if elsewhere or tracked or compat.is_jax_array(y) else None
