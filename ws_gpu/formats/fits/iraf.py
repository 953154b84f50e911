"""IRAF's WAT keywords. In its "multispec" system each row has its own wavelengths.

Row N is described by `specN = "aperture beam type start step points redshift low high"`. Type 0 is
linear and 1 logarithmic. Type 2 goes on with functions of the pixel number, which are summed: each
is `weight offset kind` and then the kind's own parameters.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.interpolate import BSpline

from ...base.array_types import Floats
from ..options import UnreadableError

_CARD = 68  # characters of the text in each keyword; FITS drops the spaces at their end


def _text(header: Any, axis: int) -> str:
    keys = sorted(
        (key for key in header if key.startswith(f"WAT{axis}_")), key=lambda k: int(k[5:])
    )
    return "".join(str(header[key]).ljust(_CARD) for key in keys)


def _attribute(header: Any, axis: int, name: str) -> str:
    found = re.search(rf'\b{name} *= *(?:"([^"]*)"|(\S+))', _text(header, axis))
    return (found[1] or found[2] or "") if found else ""


def system(header: Any) -> str:
    return _attribute(header, 0, "system").lower()


def label(header: Any, axis: int) -> tuple[str, str]:
    return _attribute(header, axis, "label"), _attribute(header, axis, "units")


def is_multispec(header: Any) -> bool:
    return bool(_attribute(header, 2, "spec1"))


def wavelengths(header: Any, shape: tuple[int, ...]) -> Floats:
    """Return x in the image's shape. A third axis holds versions of the same rows."""
    rows, described = (
        shape[-2] if shape[1:] else 1,
        dict(re.findall(r'spec(\d+) *= *"([^"]*)"', _text(header, 2))),
    )
    # A section of an image refers to the pixels of the whole.
    pixels = (np.arange(1, shape[-1] + 1) - header.get("LTV1", 0.0)) / header.get("LTM1_1", 1.0)
    numbers = (np.arange(1, rows + 1) - header.get("LTV2", 0.0)) / header.get("LTM2_2", 1.0)
    x = np.array([_row(described[str(round(number))], pixels) for number in numbers])
    return np.broadcast_to(x if shape[1:] else x[0], shape)


def _row(text: str, pixels: Floats) -> Floats:
    numbers = [float(word) for word in text.upper().replace("D", "E").split()]
    kind, start, step, _, redshift = numbers[2:7]
    if kind < 2:
        x = (start + step * (pixels - 1)) / (1 + redshift)
        return 10**x if kind == 1 else x if kind == 0 else pixels
    total, rest = np.zeros(pixels.size), iter(numbers[9:])
    for weight in rest:
        offset, function = next(rest), int(next(rest))
        total += weight * (offset + _function(function, rest, pixels))
    return total / (1 + redshift)


def _function(kind: int, numbers: Iterator[float], pixels: Floats) -> Any:
    def take(count: int) -> Floats:
        return np.array(list(islice(numbers, count)))

    count = int(next(numbers))
    if kind == 5:  # a wavelength for each pixel
        return np.interp(pixels, np.arange(1, count + 1), take(count))
    if kind == 6:  # pairs of pixel and wavelength, after a spare number
        return np.interp(pixels, *take(2 * count + 1)[1:].reshape(-1, 2).T)
    first, last = take(2)
    share = (pixels - first) / (last - first)
    if kind in (1, 2):
        return (chebyshev.chebval if kind == 1 else legendre.legval)(2 * share - 1, take(count))
    if kind in (3, 4):  # uniform B-splines; IRAF's cubic ones sum to 6
        degree, factor = (3, 6) if kind == 3 else (1, 1)
        knots = np.arange(-degree, count + degree + 1.0)
        return BSpline(knots, factor * take(count + degree), degree)(share * count)
    raise UnreadableError(f"its dispersion function is of type {kind}, which IRAF does not define")
