"""Find the spectral axis of one of a file's arrays, and the array that holds its x."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ...base.array_types import AnyArray
from .. import geo
from ..disk import OnDemand
from ..evidence import is_count, is_ordered, is_regular, last_long_axis, smoothest
from ..model import Variable
from ..names import is_spectral_name, is_spectral_unit, is_time_name, is_x_name, words
from ..options import Options, UnreadableError
from .catalog import Catalog

_SHORTEST_SCALE = 16  # points, from which an array is not evenly spaced by chance
_BANDS = re.compile(r"\b(bands?|spectral|bins?)\b")
_COLLECTION = re.compile(
    r"\b(site|station|sample|location|id|spectrum|spectra|series|member|scan|plot|cell|level)s?\b"
)


def find_axis(
    catalog: Catalog, main: Variable, values: AnyArray, options: Options
) -> tuple[int, Variable | None]:
    ndim, near = len(main.shape), [_as_vector(variable) for variable in catalog.near(main)]
    axis = _recorded(main) if options.axis is None else options.axis_or(0, ndim)
    allowed = [k for k in range(ndim) if main.shape[k] > 1] or [ndim - 1]
    allowed = allowed if axis is None else [axis]
    if options.x_column is not None:
        x = _as_vector(catalog.named(options.x_column, "--x-column"))
        if x.shape == main.shape and ndim > 1:
            return axis if axis is not None else _by_names(main, near, values, allowed), x
        if not (fitting := _lies_along(x, main, allowed)):
            raise UnreadableError(
                f"--x-column {x.name} does not match the axis of {main.name} {main.shape}"
            )
        return _settled(fitting, values, main), x
    spectral = [variable for variable in near if _is_spectral(variable)]
    named = [k for k in allowed if is_spectral_name(main.dims[k])]
    # Of two spectral dimensions, as in an excitation-emission map, the last is scanned.
    allowed = named[-1:] or allowed
    for x in sorted(spectral, key=lambda x: (not is_spectral_name(x.leaf), _is_length(x))):
        if (fitting := _lies_along(x, main, allowed)) and _could_be_x(catalog, x):
            axis = _settled(fitting, values, main)
            is_ours = "ws_gpu" in main.attrs and main.dims[axis] == "x"
            return axis, catalog.variables.get("x", x) if is_ours else x
    for x in (v for v in near if is_x_name(v.leaf) and not named and ndim <= 2):
        # In a cube, it is as likely the side of an image.
        if (fitting := _lies_along(x, main, allowed)) and _could_be_x(catalog, x):
            return _settled(fitting, values, main), x
    axis = allowed[0] if len(allowed) == 1 else _by_names(main, near, values, allowed)
    return axis, _plain_x(catalog, main, axis)


def _as_vector(variable: Variable) -> Variable:
    """Return an array of shape (1, n) or (n, 1), as USID and MATLAB store an x, as one of (n,)."""
    long = [k for k, size in enumerate(variable.shape) if size > 1]
    if len(variable.shape) < 2 or len(long) != 1:
        return variable
    stored = variable.data
    data = OnDemand((variable.shape[long[0]],), stored.dtype, lambda: np.ravel(stored[...]))
    return replace(variable, dims=(variable.dims[long[0]],), data=data)


def unused_scales(catalog: Catalog, main: Variable, axis: int) -> list[str]:
    """Return the arrays that are as long as the spectra and spaced like an x, but not named so."""
    if not _is_unnamed(main.dims[axis]) or main.shape[axis] < _SHORTEST_SCALE:
        return []
    near = (_as_vector(v) for v in catalog.near(main) if v.group == main.group and v.is_numeric)
    along = {v.name: np.asarray(v.data[...], float) for v in near if _lies_along(v, main, [axis])}
    return [name for name, x in along.items() if is_regular(x) and not is_count(x)]


def is_default(main: Variable, axis: int) -> bool:
    """Tell whether nothing in the file spoke for this axis but its place."""
    dim = main.dims[axis]
    is_named = is_spectral_name(dim) or is_time_name(dim) or _BANDS.search(words(dim))
    return _recorded(main) is None and not is_named


def _recorded(main: Variable) -> int | None:
    """Return the axis that we recorded. Its number goes stale when the array is transposed."""
    if "spectral_axis" not in main.attrs:
        return None
    name = main.text("spectral_dimension") or "x"  # release 0.1.0 always called it that
    if name in main.dims and "ws_gpu" in main.attrs:
        return main.dims.index(name)
    number = int(np.ravel(main.attrs["spectral_axis"])[0])
    is_bare = not any(dim and not re.fullmatch(r"(phony_)?dim_\d+", dim) for dim in main.dims)
    return number % len(main.dims) if is_bare and abs(number) < len(main.dims) else None


def _is_spectral(variable: Variable) -> bool:
    names = variable.leaf, variable.text("standard_name"), variable.text("long_name")
    # A stage may move in nanometres.
    by_unit = is_spectral_unit(variable.text("units")) and not geo.direction(
        variable.leaf, variable
    )
    return any(map(is_spectral_name, names)) or (by_unit and variable.dims == (variable.leaf,))


def _is_length(variable: Variable) -> bool:
    """Tell a unit that a position may have too."""
    return variable.text("units").lower().startswith(("n", "a", "å"))


def _lies_along(x: Variable, main: Variable, allowed: list[int]) -> list[int]:
    """Match by the dimension's name. Only where one has none does the length decide."""
    if len(x.shape) != 1:
        return []
    fitting = [k for k in allowed if main.shape[k] == x.shape[0]]
    named = [k for k in fitting if x.dims[0] and main.dims[k] == x.dims[0]]
    return named or [k for k in fitting if _is_unnamed(x.dims[0]) or _is_unnamed(main.dims[k])]


def _is_unnamed(dim: str) -> bool:
    return not dim or dim.startswith("phony_dim")


def _could_be_x(catalog: Catalog, x: Variable) -> bool:
    values = np.asarray(catalog.decoded(x).data[...])
    return x.dims == (x.leaf,) or values.size < 3 or is_ordered(values, 0.8)


def _settled(axes: list[int], values: AnyArray, main: Variable) -> int:
    axis = axes[0] if len(axes) == 1 else smoothest(values, axes)
    if axis is None:
        shown = " or ".join(f"{k} ({main.dims[k]})" if main.dims[k] else str(k) for k in axes)
        raise UnreadableError(
            f"the spectra in {main.name} {main.shape} may run along axis {shown}; pass --axis"
        )
    return axis


def _by_names(main: Variable, near: list[Variable], values: AnyArray, allowed: list[int]) -> int:
    """Choose among dimensions of which none is spectral by name."""
    dims, coordinates = main.dims, {v.leaf: v for v in reversed(near) if v.dims == (v.leaf,)}
    if banded := [k for k in allowed if _BANDS.search(words(dims[k]))]:
        return banded[-1]
    ways = [geo.direction(dim, coordinates.get(dim)) for dim in dims]
    on_ground = {"X", "Y"} <= set(ways)
    free = [k for k in allowed if not (on_ground and ways[k])] or allowed
    free = [k for k in free if not _COLLECTION.search(words(dims[k]))] or free
    timed = [k for k in free if _is_time(dims[k], coordinates.get(dims[k]))]
    if timed and timed[-1] != free[-1]:  # such as (time, pixel)
        return _settled([timed[-1], free[-1]], values, main)
    return free[-1] if any(dims) else last_long_axis(main.shape)


def _is_time(dim: str, coordinate: Variable | None) -> bool:
    return is_time_name(dim) or (coordinate is not None and " since " in coordinate.text("units"))


def _plain_x(catalog: Catalog, main: Variable, axis: int) -> Variable | None:
    near, dim = catalog.near(main), main.dims[axis]
    along = [v for v in near if _lies_along(v, main, [axis])]
    if found := [v for v in along if v.leaf == dim]:
        return found[0]
    if found := [v for v in along if v.leaf.lower() == "x" or is_time_name(v.leaf)]:
        return found[0] if _could_be_x(catalog, found[0]) else None
    declared = main.text("coordinates").split()
    whole = [v for v in near if v.shape == main.shape and v.group == main.group and v.shape[1:]]
    own = (v for v in whole if _is_spectral(v) or v.leaf in declared or v.leaf == "x")
    return next((v for v in own if len(v.shape) > 1 and _first_is_ordered(v, axis)), None)


def _first_is_ordered(x: Variable, axis: int) -> bool:
    first = tuple(slice(None) if dim == axis else 0 for dim in range(len(x.shape)))
    return is_ordered(np.asarray(x.data[first]), 0.8)
