"""Check a reading against the values, wherever the file left the spectral axis open."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.array_types import AnyArray
from ..base.blocks import along
from .evidence import NOISELIKE, Look, is_ordered, is_regular, look_along
from .model import Caution, Source, Variable, unused
from .options import UnreadableError

_HANDFUL = 4  # points, which are too few for a spectrum
_LONG = 16  # points, from which an axis is not smooth by chance
_NARROW = 64  # points, up to which an axis is as likely the side of a small map
# A curve's roughness is under this, and this many times under that of the axis that it rivals.
_CURVED, _CLEARLY, _BY_FAR = 0.25, 2.5, 10.0
# In the public cubes with visible bands, spectra have a likeness of 0.8 to 1, and rows up to 0.5.
_ALIKE, _LEAD = 0.75, 0.3
_LARGEST_TABLE = 1 << 23  # points of an array that may have x among its columns


class _Rival(NamedTuple):
    axis: int
    reason: str
    is_certain: bool = False


def checked(source: Source, read_along: Callable[[int], Source]) -> Source:
    """Return the source, or a better reading of it. `read_along` takes a value of --axis."""
    if source.x is not None:
        return _with_short_x(source)
    if not source.open_axes:
        holds_x = source.may_hold_x and _axis_with_x(source) == source.axis
        return _first_as_x(source) if holds_x else source
    if (axis := _axis_with_x(source)) is not None:
        return _first_as_x(source if axis == source.axis else read_along(source.open_axes[axis]))
    shape = source.y.shape
    if shape[longest := max(source.open_axes, key=shape.__getitem__)] < _LONG:
        return source
    rival = _in_cube(source) if len(source.open_axes) > 1 else _in_matrix(source)
    if rival is None:
        note = "nothing names the spectral axis; if it is the longest, pass --axis"
        notes = (f"{note} {source.open_axes[longest]}",) * (shape[longest] > shape[source.axis])
        return replace(source, notes=source.notes + notes)
    if not rival.is_certain:
        raise _ask(source, rival.axis, rival.reason)
    other = read_along(wanted := source.open_axes[rival.axis])
    return replace(other, notes=(*other.notes, f"read as with --axis {wanted}: {rival.reason}"))


def _in_matrix(source: Source) -> _Rival | None:
    (axis,), y = source.open_axes, source.y.data
    length, is_longer = y.shape[source.axis], y.shape[axis] > y.shape[source.axis]
    if length <= _HANDFUL:
        return _too_short(source, axis, look_along(y, axis).roughness < _CURVED)
    own = look_along(y, source.axis).roughness
    if own <= (_CURVED if is_longer else NOISELIKE):
        return None
    # Among a list of pixels, neighbours form curves too, so nothing here is certain.
    margin = _CLEARLY if own > NOISELIKE else _BY_FAR
    if look_along(y, axis).roughness < min(_CURVED, own / margin):
        return _Rival(axis, "the values form curves along the other axis, and not along this one")
    return None


def _in_cube(source: Source) -> _Rival | None:
    y, shape, length = source.y.data, source.y.shape, source.y.shape[source.axis]
    longest = max(source.open_axes, key=shape.__getitem__)
    if length >= 1.5 * shape[longest]:
        return None
    own = look_along(y, source.axis) if length > _HANDFUL else Look(1.0, 0.0)
    looks = {axis: look_along(y, axis) for axis in source.open_axes if shape[axis] > _HANDFUL}
    alike = max(looks, key=lambda axis: looks[axis].likeness)
    if own.likeness >= _ALIKE and own.likeness > looks[alike].likeness - _LEAD:
        return None
    curved = [axis for axis, look in looks.items() if look.roughness < NOISELIKE]
    is_curve = looks[longest].roughness < _CURVED
    if looks[alike].likeness >= max(_ALIKE, own.likeness + _LEAD):
        is_certain = alike == longest and shape[alike] > length and is_curve
        if length > _HANDFUL or is_certain:
            return _Rival(alike, "the series resemble each other along another axis", is_certain)
    is_only_curve = curved == [longest] and is_curve and shape[longest] > length
    if length <= _HANDFUL:
        return _too_short(source, longest, is_only_curve)
    if own.roughness > NOISELIKE and is_only_curve:
        return _Rival(longest, "the values form curves along one other axis alone", True)
    sides = [size for axis, size in enumerate(shape) if axis != longest and size > 1]
    if max(sides) <= min(_NARROW, 2 * min(sides), shape[longest] / 4):
        return _Rival(longest, "its shape is that of a small map of longer series")
    return None


def _with_short_x(source: Source) -> Source:
    """Any two or three numbers may be in order, so without a name they are weak proof of an x."""
    shape = source.y.shape
    if not source.is_table or source.x_label or shape[source.axis] > _HANDFUL:
        return source
    for axis, wanted in source.open_axes.items():
        if shape[axis] >= _NARROW and look_along(source.y.data, axis).roughness < _CURVED:
            doubt = (
                f"the series are {shape[source.axis]} points long, but the values form curves "
                f"across them; if those are the spectra, pass --axis {wanted}"
            )
            return replace(source, notes=(*source.notes, Caution(doubt)))
    return source


def doubt_of_named_axis(y: AnyArray, dims: Sequence[str], axis: int) -> Iterator[Caution]:
    """Both axes of a matrix may have a name that suits a spectrum, so a name alone is no proof."""
    others = [k for k, size in enumerate(y.shape) if size > 1 and k != axis]
    if len(others) != 1 or not _HANDFUL < y.shape[axis] < y.shape[other := others[0]]:
        return
    if y.shape[other] < _LONG or look_along(y, axis).roughness <= NOISELIKE:
        return
    if look_along(y, other).roughness < _CURVED:
        yield Caution(
            f"the values look like noise along {dims[axis]}, which is smoothed, and form curves "
            f"along {dims[other]}; if those are the spectra, pass --axis {other}"
        )


def _too_short(source: Source, longer: int, is_certain: bool) -> _Rival:
    length = source.y.shape[source.axis]
    return _Rival(longer, f"the series would be {length} points long", is_certain)


def _ask(source: Source, better: int, reason: str) -> UnreadableError:
    wanted = source.open_axes[better]
    # A table numbers its axes otherwise than its series do, and has only two.
    present = source.axis if wanted == better and not source.is_table else 1 - wanted
    shape = source.y.shape
    return UnreadableError(
        f"nothing names the spectral axis, and {reason}; pass --axis {wanted} for series of "
        f"{shape[better]} points, or --axis {present} for series of {shape[source.axis]}"
    )


def _axis_with_x(source: Source) -> int | None:
    """Return the axis of a matrix along which its first line, and no other, is spaced like an x."""
    shape = source.y.shape
    if source.is_table or source.weights is not None or len(shape) != 2 or min(shape) < 2:
        return None
    if math.prod(shape) > _LARGEST_TABLE or any(v.shape == shape for v in source.variables):
        return None
    for axis in (axis for axis in range(2) if shape[axis] >= _LONG):
        first, *others = (
            np.asarray(source.y.data[along([k], axis)], float)
            for k in range(min(shape[1 - axis], _LONG))
        )
        if np.isfinite(first).all() and is_regular(first):
            # Among many series, one may be a straight line; x has a range of its own.
            covered = any((line <= first.min()).any() for line in others) and any(
                (line >= first.max()).any() for line in others
            )
            is_series = any(map(is_ordered, others)) or (covered and len(others) >= _HANDFUL)
            return None if is_series else axis
    return None


def _first_as_x(source: Source) -> Source:
    y, axis = source.y, source.axis
    lines = np.moveaxis(np.asarray(y.data[...]), axis, -1)
    spectral, across = y.dims[axis], y.dims[1 - axis]
    values, dims = np.moveaxis(lines[1:], -1, axis), y.dims
    if len(lines) == 2:
        values, dims = lines[1], (spectral,)
    name = unused("x", {variable.name for variable in source.variables})
    note = f"x from the first {'row' if axis else 'column'}; with --axis, that is smoothed too"
    lost = tuple(variable.name for variable in source.variables if across in variable.dims)
    return replace(
        source,
        y=replace(y, dims=dims, data=values),
        axis=dims.index(spectral),
        x=Variable(name, (spectral,), np.array(lines[0], float), {}, True),
        variables=tuple(v for v in source.variables if v.name not in lost),
        native=None,  # it describes the whole matrix
        unread=(*source.unread, *lost),
        is_table=True,
        notes=(*source.notes, note),
    )
