"""Take other libraries' containers apart, and put results back into them."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from contextlib import AbstractContextManager
from importlib.util import find_spec
from typing import Any

import array_api_compat as compat
import numpy as np

from ..backends import BACKENDS, native_backend
from ..base.array_types import AnyArray
from ..base.arrays import as_integer, is_lazy, on_device_of
from ..base.optional import is_instance
from .base import Arguments, Wrapping
from .carriers import Peeled, in_unit, peel, per_unit_of, unit_of_differences
from .times import as_numpy_times

__all__ = ["Wrapping", "device_context", "unwrap"]


def device_context(y: Any) -> AbstractContextManager[object]:
    """Return a context in which y's GPU is the current one, if y is on one."""
    y = y.data if is_instance(y, "xarray", "DataArray") else y
    return on_device_of(y.magnitude if is_instance(y, "pint", "Quantity") else y)


def unwrap(given: Mapping[str, Any]) -> tuple[Arguments, Wrapping]:
    """Return a call's arguments with y and the others as plain arrays, and the way back.

    Containers come off from the outside in: labels, then masks and units, then a foreign library.
    """
    y, arguments, labels = given["y"], dict(given), None
    if adapter := _labelled_adapter(y):
        y, arguments, labels = importlib.import_module(adapter, __name__).unwrap(y, arguments)
    peeled, native = peel("y", y), Wrapping()
    if (derivative := as_integer(arguments.get("derivative"))) and arguments.get("x") is not None:
        peeled = per_unit_of(peeled, peel("x", arguments["x"]), derivative)
    y, arguments = peeled.values, _plain_companions(arguments, peeled.unit)
    if _is_lent(y, arguments.get("backend")):
        y, arguments, native = importlib.import_module(".dlpack", __name__).unwrap(y, arguments)
    wrap = _Dressed(peeled)
    wrap.inner = native
    if labels is not None:
        labels.inner = wrap
    return arguments | {"y": y}, labels or wrap


def _labelled_adapter(y: Any) -> str | None:
    if isinstance(y, np.ndarray):
        return None
    if is_instance(y, "xarray", "DataArray", "Dataset"):
        return ".xarray"
    return ".pandas" if is_instance(y, "pandas", "Series", "DataFrame") else None


def _is_lent(y: Any, backend: object) -> bool:
    if isinstance(y, np.ndarray) or not compat.is_array_api_obj(y) or is_lazy(y):
        return False
    if backend is None and compat.is_torch_array(y):  # the portable back end is far slower
        return y.device.type == "cpu" or (y.device.type == "cuda" and bool(find_spec("cupy")))
    elsewhere = backend in tuple(BACKENDS) and native_backend(y) not in ("numpy", backend)
    return elsewhere or compat.is_jax_array(y)


def _plain_companions(arguments: Arguments, unit: Any) -> Arguments:
    """Peel the other arrays. The units of weights and x do not change the smooth."""
    plain, weight_unit = dict(arguments), None
    if (weights := arguments.get("weights")) is not None:
        plain["weights"], weight_unit, _ = peel("weights", weights)
    for name in ("lam", "lams"):
        if (given := arguments.get(name)) is not None:
            plain[name] = in_unit(name, peel(name, given), weight_unit)
    if (x := arguments.get("x")) is not None:
        x = peel("x", x)
        plain["x"] = as_numpy_times(x.values)
    if (at := arguments.get("at")) is not None:
        at = in_unit("at", peel("at", at), None if x is None else x.unit)
        plain["at"] = as_numpy_times(at, None if x is None else x.values)
    if (out := arguments.get("out")) is not None:
        plain["out"] = _plain_out(out, unit)
    return plain


def _plain_out(out: Any, unit: Any) -> Any:
    """Return a view of `out`, so that what is written there reaches it."""
    if compat.is_torch_array(out):
        if out.is_neg() or is_instance(out, "torch.masked", "MaskedTensor"):
            raise ValueError("out is a negated view or a masked tensor; pass a plain tensor")
    elif not (isinstance(out, np.ndarray) or is_instance(out, "pint", "Quantity")):
        return out  # peeling would copy it; the checks refuse what cannot be written
    if getattr(out, "hardmask", False):
        raise ValueError("out has a hard mask, which blocks writing; call out.soften_mask()")
    view, own_unit, _ = peel("out", out)
    if own_unit is not None and own_unit != unit:
        wanted = "has no unit" if unit is None else f"is in {unit}"
        raise ValueError(f"out is in {own_unit}, but y {wanted}; give them the same unit")
    return view


class _Dressed(Wrapping):
    """Gives results y's mask and unit. λ and the status have neither."""

    def __init__(self, y: Peeled) -> None:
        self.dress, self.unit = y.dress, y.unit

    def points(self, values: AnyArray) -> Any:
        return self.dress(self.inner.points(values), self.unit)

    def errors(self, values: AnyArray) -> Any:
        return self.dress(self.inner.points(values), unit_of_differences(self.unit))

    def numbers(self, values: AnyArray, name: str) -> Any:
        return self.inner.points(values)

    def series(self, values: AnyArray, name: str) -> Any:
        return self.inner.series(values, name)

    def curves(self, values: AnyArray, grid: str) -> Any:
        return self.inner.curves(values, grid)
