"""Take other libraries' containers apart, and put results back into them."""

from __future__ import annotations

import importlib
from contextlib import AbstractContextManager
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import array_api_compat as compat
import numpy as np

from ..backends import BACKENDS, native_backend
from ..base.array_types import AnyArray
from ..base.arrays import as_integer, is_lazy, on_device_of
from ..base.optional import is_instance
from .arguments import Arguments
from .base import Wrapping
from .carriers import Peeled, in_unit, peel, per_unit_of, unit_of_differences
from .ranges import ends_of
from .times import as_numpy_times

__all__ = ["Arguments", "Wrapping", "device_context", "unwrap"]


def device_context(y: Any) -> AbstractContextManager[object]:
    """Return a context in which y's GPU is the current one, if y is on one."""
    y = y.data if is_instance(y, "xarray", "DataArray") else y
    return on_device_of(y.magnitude if is_instance(y, "pint", "Quantity") else y)


def unwrap(arguments: Arguments) -> tuple[Arguments, Wrapping]:
    """Return a call's arguments with y and the others as plain arrays, and the way back.

    Containers come off from the outside in: labels, then masks and units, then a foreign library.
    """
    labels, native = None, Wrapping()
    if adapter := _labelled_adapter(arguments.y):
        arguments, labels = importlib.import_module(adapter, __name__).unwrap(arguments)
    peeled = peel("y", arguments.y)
    if (derivative := as_integer(arguments.treatment.derivative)) and arguments.x is not None:
        peeled = per_unit_of(peeled, peel("x", arguments.x), derivative)
    arguments = _plain(arguments, peeled)
    if _is_lent(arguments.y, arguments.means.backend):
        arguments, native = importlib.import_module(".dlpack", __name__).unwrap(arguments)
    wrap = _Dressed(peeled)
    wrap.inner = native
    if labels is not None:
        labels.inner = wrap
    return arguments, labels or wrap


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


def _plain(given: Arguments, y: Peeled) -> Arguments:
    """Peel the other arrays. The units of weights and x do not change the smooth."""
    weights, x = peel("weights", given.weights), peel("x", given.x)

    def converted(name: str, values: Any, unit: Any) -> AnyArray | None:
        return None if values is None else in_unit(name, peel(name, values), unit)

    labels = peel("x", given.labels) if given.x is None else x
    at = converted("at", given.at, x.unit)
    return replace(
        given,
        y=y.values,
        weights=weights.values,
        lam=converted("lam", given.lam, weights.unit),
        lams=converted("lams", given.lams, weights.unit),
        x=None if given.x is None else as_numpy_times(x.values),
        at=None if at is None else as_numpy_times(at, x.values),
        exclude=None if given.exclude is None else ends_of(given.exclude, labels),
        labels=None if given.labels is None else as_numpy_times(labels.values),
        out=None if given.out is None else _plain_out(given.out, y.unit),
    )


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
