"""Take masks and units off whatever carries them, and put them back on results.

The engine knows one kind of mask, NumPy's, and no units. `numpy.asarray` would drop both in
silence, so every array argument passes through `peel` first.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import array_api_compat as compat
import numpy as np

from ..base.array_types import AnyArray
from ..base.arrays import is_lazy, is_store
from ..base.optional import is_instance
from ..base.units import TIME_UNIT
from .times import are_times

_NUMBERS = {bool, int, float, type(None), np.float32, np.float64, np.int64}
Dress: TypeAlias = Callable[[AnyArray, Any], Any]  # (values, unit)


class Peeled(NamedTuple):
    values: AnyArray  # with no unit, and with any mask as NumPy's
    unit: Any = None
    dress: Dress = lambda values, unit: values  # makes a result look like the original again


def peel(name: str, values: Any) -> Peeled:
    """Return an argument as a plain array, sharing its memory wherever it is an array already."""
    if values is None or type(values) in (np.ndarray, *_NUMBERS) or isinstance(values, str):
        return Peeled(values)
    if isinstance(values, list | tuple):
        return _peel_sequence(name, values)
    if isinstance(values, np.ndarray):
        return _peel_subclass(values)
    if is_instance(values, "pint", "Quantity"):
        inner = peel(name, values.magnitude)
        return Peeled(inner.values, values.units, partial(_as_pint, type(values), inner.dress))
    if is_instance(values, "astropy.nddata", "NDData"):
        return _peel_nddata(name, values)
    if is_instance(values, "xarray", "DataArray"):
        return peel(name, data_of(name, values))
    if is_lazy(values):
        return _peel_lazy(name, values)
    if compat.is_torch_array(values):
        return Peeled(_plain_tensor(name, values))
    if is_instance(values, "jax.core", "Tracer"):
        raise TypeError(
            f"{name} is being traced by JAX, but ws-gpu needs its values; call it outside jit, "
            "grad and vmap, or through jax.pure_callback"
        )
    known = compat.is_array_api_obj(values) or is_store(values) or hasattr(values, "to_numpy")
    if known or not hasattr(values, "__array__") or is_instance(values, "astropy.time", "TimeBase"):
        return Peeled(values)
    return peel(name, np.asanyarray(values))  # such as a netCDF variable, which reads as masked


def data_of(name: str, labelled: Any) -> AnyArray:
    """Return a DataArray's data, without the values that its attributes mark as missing."""
    marks = [
        labelled.attrs[key] for key in ("_FillValue", "missing_value") if key in labelled.attrs
    ]
    if not marks or labelled.dtype.kind not in "iuf" or name == "out":
        return labelled.data
    missing: Any = False
    for code in np.hstack(marks).astype(labelled.dtype):
        missing = (
            missing | (labelled.variable == code) | (labelled.variable.isnull() & np.isnan(code))
        )
    floats = labelled.variable if labelled.dtype.kind == "f" else labelled.variable.astype(float)
    return floats.where(~missing, 0.0 if name == "weights" else np.nan).data


def in_unit(name: str, peeled: Peeled, unit: Any) -> AnyArray:
    """Return the values converted to `unit`, where None is no unit."""
    if peeled.unit is None or (unit is not None and peeled.unit == unit):
        return peeled.values
    try:
        converted = peeled.dress(peeled.values, peeled.unit).to("" if unit is None else unit)
    except (AttributeError, TypeError, ValueError) as error:
        wanted = "have no unit" if unit is None else f"be in {unit}"
        raise ValueError(f"{name} is in {peeled.unit}, but it must {wanted}") from error
    return peel(name, converted).values


def unit_of_differences(unit: Any) -> Any:
    """Return the unit of an error, which is another for °C or magnitudes."""
    if unit is None or is_instance(unit, "astropy.units", "UnitBase"):
        return unit
    if is_instance(unit, "pint", "Unit"):
        one = unit._REGISTRY.Quantity(1.0, unit)
        return (one - one).units
    return unit.function_unit


def per_unit_of(y: Peeled, x: Peeled, derivative: int) -> Peeled:
    """Return y with the unit of its derivative."""
    step = unit_of_differences(x.unit)
    if y.unit is None:
        is_plain = type(y.values) is np.ndarray and x.dress is not _as_masked
        if step is None or not is_plain:
            return y
        return Peeled(y.values, step**-derivative, x.dress if _is_pint(step) else _as_quantity)
    unit = unit_of_differences(y.unit)
    if step is None and not are_times(x.values):
        return y._replace(unit=unit)
    if step is None or _is_pint(step) != _is_pint(unit):
        make = unit._REGISTRY.Unit if _is_pint(unit) else sys.modules["astropy.units"].Unit
        step = make(TIME_UNIT if step is None else f"{step:~}" if _is_pint(step) else str(step))
    return y._replace(unit=unit / step**derivative)


def _is_pint(unit: Any) -> bool:
    return is_instance(unit, "pint", "Unit")


def _peel_subclass(values: AnyArray) -> Peeled:
    unit = values.unit if is_instance(values, "astropy.units", "Quantity") else None
    if is_instance(values, "astropy.table", "Column", "MaskedColumn"):
        return Peeled(values.data, values.unit, partial(_as_column, values))
    if is_instance(values, "astropy.utils.masked", "Masked"):
        masked = np.ma.MaskedArray(values.unmasked.view(np.ndarray), values.mask, copy=False)
        return Peeled(masked, unit, _as_astropy_masked)
    if isinstance(values, np.ma.MaskedArray):
        inner = _peel_subclass(values.data)
        if inner.unit is not None or type(inner.values) is np.matrix:
            values = np.ma.MaskedArray(np.asarray(inner.values), np.ma.getmask(values), copy=False)
        return Peeled(values, inner.unit, _as_masked)
    return Peeled(values) if unit is None else Peeled(values.view(np.ndarray), unit, _as_quantity)


def _peel_nddata(name: str, values: Any) -> Peeled:
    data = peel(name, values.data).values
    dress = _as_masked if values.mask is not None or np.ma.isMaskedArray(data) else _as_quantity
    if is_lazy(data):
        dress = partial(_dress_blocks, dress)
    if values.mask is None:
        return Peeled(data, values.unit, dress)
    mask = np.broadcast_to(np.asarray(values.mask, bool), data.shape) | np.ma.getmask(data)
    masking = sys.modules["dask.array"].ma if is_lazy(data) else np.ma
    return Peeled(masking.masked_array(data, mask), values.unit, dress)


def _peel_sequence(name: str, items: list[Any] | tuple[Any, ...]) -> Peeled:
    if set(map(type, items)) <= _NUMBERS:
        return Peeled(items)
    parts = [peel(name, item) for item in items]
    if all(part.values is item for part, item in zip(parts, items, strict=True)) and not any(
        map(np.ma.isMaskedArray, items)
    ):
        return Peeled(items)
    leader = next((part for part in parts if part.unit is not None), parts[0])
    if any((part.unit is None) != (leader.unit is None) for part in parts):
        raise ValueError(f"only some items of {name} have a unit; give all of them one")
    rows = [in_unit(name, part, leader.unit) for part in parts]
    rows = [row.compute() if is_lazy(row) else row for row in rows]
    if len({np.shape(row) for row in rows}) > 1:
        raise ValueError(f"{name} is not a rectangular array of numbers: its rows differ in shape")
    masked = [part for part, row in zip(parts, rows, strict=True) if np.ma.isMaskedArray(row)]
    if not masked:
        return Peeled(rows, leader.unit, leader.dress)
    return Peeled(np.ma.stack(rows), leader.unit, masked[0].dress)


def _peel_lazy(name: str, values: AnyArray) -> Peeled:
    """Peel each block: Dask's idea of their type may be wrong."""
    if compat.is_cupy_array(values._meta):
        return Peeled(values)
    sample = peel(name, values._meta)
    blocks = values.map_blocks(partial(_peel_block, name), meta=np.asarray(sample.values))
    if sample.unit is None:
        return Peeled(blocks)
    return Peeled(blocks, sample.unit, partial(_dress_blocks, sample.dress))


def _peel_block(name: str, block: AnyArray) -> AnyArray:
    return peel(name, block).values


def _dress_blocks(dress: Dress, values: AnyArray, unit: Any) -> AnyArray:
    return values.map_blocks(partial(_dress_block, dress, unit), meta=dress(values._meta, unit))


def _dress_block(dress: Dress, unit: Any, block: AnyArray) -> Any:
    return dress(block, unit)


def _plain_tensor(name: str, tensor: AnyArray) -> AnyArray:
    if is_instance(tensor, "torch.masked", "MaskedTensor"):
        data, torch = tensor.get_data(), sys.modules["torch"]
        data = data if data.is_floating_point() else data.double()
        tensor = torch.where(tensor.get_mask(), data, 0.0 if name == "weights" else np.nan)
    # A negated or conjugated view holds other values than its memory does.
    return tensor.detach().resolve_conj().resolve_neg()


def _as_quantity(values: AnyArray, unit: Any) -> Any:
    return values if unit is None else values << unit


def _as_masked(values: AnyArray, unit: Any) -> Any:
    if unit is not None:
        return _as_astropy_masked(values, unit)
    return np.ma.MaskedArray(values, mask=_missing(values))


def _as_astropy_masked(values: AnyArray, unit: Any) -> Any:
    from astropy.utils.masked import Masked

    return Masked(_as_quantity(np.asarray(values), unit), mask=_missing(values))


def _as_column(column: Any, values: AnyArray, unit: Any) -> Any:
    from astropy.table import Column, MaskedColumn

    about = {"name": column.name, "description": column.description, "meta": column.meta}
    if isinstance(column, MaskedColumn):
        return MaskedColumn(values, mask=_missing(values), unit=unit, copy=False, **about)
    return Column(values, unit=unit, copy=False, **about)


def _as_pint(kind: Any, inner: Dress, values: AnyArray, unit: Any) -> Any:
    return kind(inner(values, None), unit)


def _missing(values: AnyArray) -> AnyArray:
    return np.ma.filled(np.isnan(values), True)
