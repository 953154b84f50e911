"""Pick the spectra, their x and their errors among the series of an array."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from . import uncertainty
from .disk import check_whole, size_of
from .evidence import is_regular
from .model import Source, Variable, unused
from .options import Column, Options, UnreadableError, listing


def without_columns(options: Options) -> Options:
    """Return the options for the reader: beside --y-column, the other columns are series too."""
    return replace(options, x_column=None, y_column=None, weights_column=None)


def number_of(wanted: Column, option: str, names: Sequence[str]) -> int:
    """Return the series with this name or zero-based number."""
    for k, name in enumerate(names):
        if str(wanted).casefold() in (name.casefold(), str(k)):
            return k
    known = listing(f"{k}: {name}" if name else str(k) for k, name in enumerate(names))
    raise UnreadableError(f"{option} is {wanted!r}, but the series are {known}")


def by_number(source: Source, options: Options) -> Source:
    """Apply --y-column, --x-column and --weights-column to a matrix."""
    shape = source.y.shape
    if len(shape) != 2 or source.has_own_x or not options.y_columns:
        raise UnreadableError("--y-column does not apply to this kind of file")
    is_open = options.axis is None and source.x is None and source.open_axes
    axis = int(shape[1] >= shape[0]) if is_open else source.axis
    check_whole(size_of(source.y.data))
    lines, names = np.moveaxis(np.asarray(source.y.data[...]), axis, -1), [""] * shape[1 - axis]
    ys = [number_of(wanted, "--y-column", names) for wanted in options.y_columns]
    index = ys if ys[1:] else ys[0]
    x, weights, notes = source.x, source.weights, [f"series {listing(map(str, ys))}"]
    if weights is not None:
        weights = np.asarray(weights[...])
        weights = np.moveaxis(weights, axis, -1)[index] if weights.shape == shape else weights
    if options.weights_column is not None:
        k = number_of(options.weights_column, "--weights-column", names)
        errors = np.broadcast_to(lines[k], lines[index].shape)
        weights = uncertainty.as_weights(errors, uncertainty.DEVIATION)
        notes.append(uncertainty.described(f"series {k}", uncertainty.DEVIATION))
    spectral, across = source.y.dims[axis], source.y.dims[1 - axis]
    if options.x_column is not None or (x is None and 0 not in ys and is_regular(lines[0])):
        k = number_of(options.x_column or 0, "--x-column", names)
        name = unused("x", {variable.name for variable in source.variables})
        x = Variable(name, (spectral,), np.array(lines[k], float), {}, True)
        notes.append(f"x from series {k}")
    lost = tuple(variable.name for variable in source.variables if across in variable.dims)
    dims = (across, spectral) if ys[1:] else (spectral,)
    return replace(
        source,
        y=replace(source.y, dims=dims, data=lines[index]),
        axis=len(dims) - 1,
        x=x,
        weights=weights,
        variables=tuple(v for v in source.variables if v.name not in lost),
        native=None,  # it describes the whole matrix
        unread=(*source.unread, *source.native_only, *lost),
        native_only=(),
        is_table=source.is_table or x is not source.x,
        open_axes={},
        notes=(*source.notes, ", ".join(notes)),
    )
