"""Find the spectra among a file's arrays, and their uncertainty and mask."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import uncertainty
from ..disk import masked
from ..model import Caution, Source, Variable, as_text, other_axes
from ..names import is_spectral_name, is_time_name, is_x_name, safe_name
from ..options import Options, SeveralError, UnreadableError, listing
from ..safeguard import doubt_of_named_axis
from .axis import find_axis, is_default, unused_scales
from .catalog import Catalog, holds_numbers, with_shapes

_BY_PRODUCTS = re.compile(
    r"(.*_)?(mask|dq|qa|quality|flags?|bnds|bounds|fwhm)|lam|spikes|status|axis"
    r"|position_values|(position|spectroscopic)_indices"
)
_HANDFUL = 16  # points
_POINTERS = ("bounds", "climatology", "ancillary_variables", "grid_mapping", "coordinates")
_OURS = ("ws_gpu", "spectral_axis", "spectral_dimension", "ws_gpu_members")


def assemble(catalog: Catalog, options: Options, **rest: Any) -> Source:
    options.only("key", "x_column", "weights_column")
    stored = _main(catalog, options) if options.key is None else catalog.named(options.key, "--key")
    y = catalog.decoded(stored)
    if not y.is_numeric:
        raise UnreadableError(f"{y.name} holds {y.data.dtype}, not real spectra")
    axis, stored_x = find_axis(catalog, stored, y.data, options)
    notes = [f"dataset {y.name}" + (f", x from {stored_x.name}" if stored_x else "")]
    if stored_x is None and (scales := unused_scales(catalog, stored, axis)):
        notes.append(Caution(f"read without x; if {listing(scales, 4)} is x, pass --x-column"))
    alike = [v for v in catalog.near(stored) if v.shape == y.shape]
    alike = [v for v in alike if stored_x is None or v.name != stored_x.name]
    alike = [v for v in alike if v.group == y.group and (not all(v.dims) or v.dims == y.dims)]
    weights = None
    if error := _uncertainty(catalog, stored, alike, options):
        power = uncertainty.power_of(error.text("standard_name")) or uncertainty.power_of(
            error.leaf
        )
        if power is None and error.leaf in _pointed_at([stored], ("uncertainties",)):
            power = uncertainty.DEVIATION  # as NeXus defines them
        weights = catalog.decoded(error).data
        weights = weights if power is None else uncertainty.as_weights(weights, power)
        notes.append(uncertainty.described(error.name, power))
    if {v.name for v in alike} >= {"mask"} and y.name == "data" and not catalog.groups:
        mask = catalog.variables["mask"].data  # how a masked array is saved in a .npz
        y = replace(y, data=masked(y.data, mask))
        notes.append("missing where mask is true")

    is_ours = "ws_gpu" in stored.attrs
    measure = "lam" if "lam" in catalog.variables else "spikes"
    gone = {stored.name, stored_x and stored_x.name, *((measure, "status") if is_ours else ())}
    dims = _dimension_names(stored, axis, stored_x)
    coordinates = _pointed_at([stored], ("coordinates",)) | set(dims)
    coordinates |= set(as_text(catalog.groups.get("", {}).get("coordinates", "")).split())
    variables = tuple(
        _placed(variable, stored, dims, coordinates)
        for variable in catalog.variables.values()
        if variable.name not in gone
    )
    x = None
    if stored_x is not None:
        x = catalog.decoded(stored_x)
        values = np.asarray(x.data[...]) if len(x.shape) == 1 else x.data
        x = replace(x, name=x.leaf, dims=dims if x.shape[1:] else (dims[axis],), data=values)
    y = replace(y, dims=dims, attrs=_not_ours(y.attrs))
    groups = {path: _not_ours(about) for path, about in catalog.groups.items()}
    rest["open_axes"] = other_axes(y.shape, axis) if is_default(stored, axis) else {}
    is_checked = x is None and rest["open_axes"]  # later, and more strictly
    if options.axis is None and options.x_column is None and not (is_ours or is_checked):
        notes += doubt_of_named_axis(y.data, dims, axis)
    return Source(y, axis, x, weights, variables, groups, notes=tuple(notes), **rest)


def _not_ours(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in attrs.items() if name not in _OURS}


def _pointed_at(variables: Iterable[Variable], attributes: Iterable[str]) -> set[str]:
    texts = (variable.text(name) for variable in variables for name in attributes)
    return {word.rpartition("/")[2] for text in texts for word in text.split()}


def _main(catalog: Catalog, options: Options) -> Variable:
    every = [variable for variable in catalog.variables.values() if holds_numbers(variable)]
    if not every:
        raise UnreadableError("the file holds no array of numbers")
    ours = catalog.variables.get("smoothed")
    if ours is not None and "ws_gpu" in ours.attrs:
        return ours
    if catalog.main in catalog.variables:
        return catalog.variables[str(catalog.main)]
    serving = _pointed_at(every, _POINTERS) | {str(options.x_column), str(options.weights_column)}

    def is_auxiliary(variable: Variable) -> bool:
        name = variable.leaf
        return (
            bool({name, variable.name} & serving or _BY_PRODUCTS.fullmatch(name.lower()))
            or variable.dims == (name,)
            or variable.data.dtype.kind in "bM"
            or bool({"flag_values", "flag_masks"} & set(variable.attrs))
            or uncertainty.is_bare(name)
            or any(uncertainty.belongs_to(name, other.leaf) for other in every)
        )

    def is_axis(variable: Variable) -> bool:
        name = variable.leaf
        is_scale = rank(variable) == 1 and (is_time_name(name) or is_x_name(name))
        return is_spectral_name(name) or name == "x" or is_scale

    def rank(variable: Variable) -> int:
        return sum(size > 1 for size in variable.shape)

    found = [variable for variable in every if not is_auxiliary(variable)] or every
    series = [variable for variable in found if not is_axis(variable)]
    # A small matrix, such as a rotation, does not outrank a long spectrum.
    length = max((max(variable.shape) for variable in series), default=0)
    found = [v for v in found if max(v.shape) >= _HANDFUL or 4 * math.prod(v.shape) > length]
    most = max(map(rank, found))
    found = [variable for variable in found if rank(variable) == most]
    found = [variable for variable in found if not is_axis(variable)] or found
    # Nor does a picture, beside spectra that have their wavelengths.
    scales = {max(v.shape) for v in every if rank(v) == 1 and is_spectral_name(v.leaf)}
    if most == 2 and not any(
        scales & set(v.shape) or any(map(is_spectral_name, v.dims)) for v in found
    ):
        found = [v for v in series if max(v.shape) in scales and max(v.shape) >= _HANDFUL] + found
    # A few settings or results do not rival a series.
    longest = max(math.prod(variable.shape) for variable in found)
    found = [variable for variable in found if math.prod(variable.shape) >= min(longest, 5)]
    if len(found) > 1:
        raise SeveralError([variable.name for variable in found], with_shapes(found))
    return found[0]


def _uncertainty(
    catalog: Catalog, main: Variable, alike: list[Variable], options: Options
) -> Variable | None:
    if options.weights_column is not None:
        return catalog.named(options.weights_column, "--weights-column")
    declared = _pointed_at([main], ("ancillary_variables", "uncertainties"))
    for variable in alike:
        if variable.leaf in declared and uncertainty.power_of(
            variable.text("standard_name") or variable.leaf
        ):
            return variable
    if named := [v for v in alike if v.leaf in _pointed_at([main], ("uncertainties",))]:
        return named[0]
    if uncertainty.power_of(main.leaf):
        return None
    names = [variable.leaf for variable in alike]
    # Among several datasets, a plain "error" may be any one's.
    is_alone = all(
        uncertainty.power_of(name) or _BY_PRODUCTS.fullmatch(name.lower()) or is_spectral_name(name)
        for name in names
    )
    is_signal = as_text(catalog.groups.get(main.group, {}).get("signal", "")) == main.leaf
    position = uncertainty.match(
        main.text("source_name") or main.leaf, names, is_alone or is_signal
    )
    return None if position is None else alike[position]


def _dimension_names(main: Variable, axis: int, x: Variable | None) -> tuple[str, ...]:
    along = safe_name(x.leaf) if x is not None and len(x.shape) == 1 else "channel"
    names = [dim or (along if k == axis else f"dim_{k}") for k, dim in enumerate(main.dims)]
    return tuple(name if name not in names[:k] else f"{name}_{k}" for k, name in enumerate(names))


def _placed(
    variable: Variable, main: Variable, dims: tuple[str, ...], coordinates: set[str]
) -> Variable:
    """Name a variable's dimensions, and bring the spectra's coordinates up to the root."""
    if not all(variable.dims):
        if variable.shape == main.shape:
            return replace(variable, dims=dims)
        fitting = [
            [d for d, n in zip(dims, main.shape, strict=True) if n == size]
            for size in variable.shape
        ]
        if all(len(found) == 1 for found in fitting) and len(set(variable.shape)) == len(fitting):
            variable = replace(variable, dims=tuple(found[0] for found in fitting))
        else:
            own = (f"{safe_name(variable.leaf)}_dim_{k}" for k in range(len(variable.shape)))
            return replace(variable, dims=tuple(own))
    sizes = dict(zip(dims, main.shape, strict=True))
    fits = all(
        sizes.get(dim) == size for dim, size in zip(variable.dims, variable.shape, strict=True)
    )
    wanted = variable.leaf in coordinates or variable.leaf in _pointed_at([main], ("grid_mapping",))
    if fits and wanted and main.name.startswith(variable.group):
        return replace(variable, name=variable.leaf, is_coordinate=True)
    return variable
