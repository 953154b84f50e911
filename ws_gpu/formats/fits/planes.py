"""Images whose rows or planes are declared as a spectrum, its errors, its mask and so on.

The SDSS and UVES_popler name rows in ARRAYn, and IRAF names planes in BANDIDn.
"""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from .. import uncertainty
from ..disk import check_whole, size_of
from ..model import Source, Variable, unused
from ..names import is_spectral_name, words
from ..options import Options, listing
from ..picking import number_of

KEYWORD = re.compile(r"(ARRAY|BANDID)\d+")
_SPECTRUM = re.compile(r"\b(spectrum|flux|object|science|intensity)\b")
_BY_PRODUCT = re.compile(r"\b(sky|background|continuum|mask|quality|flags?|status|raw|arc)\b")


def names_in(header: Any, shape: tuple[int, ...]) -> list[str]:
    """Return a name for each index of the first axis, or none if they are all spectra alike."""
    for stem in ("ARRAY", "BANDID") if shape[1:] and 1 < shape[0] < 100 else ():
        texts = (str(header.get(f"{stem}{k + 1}", "")) for k in range(shape[0]))
        # IRAF goes on with the settings: "spectrum - background fit, weights variance".
        names = [re.split(r" - |:", text)[0].strip() for text in texts]
        if any(uncertainty.power_of(n) or _BY_PRODUCT.search(words(n)) for n in names):
            return names
    return []


def separated(source: Source, names: list[str], options: Options) -> Source:
    """Keep the spectrum as y. The other planes become variables, which FITS gets as extensions."""
    check_whole(size_of(source.y.data))
    planes, dims = np.asarray(source.y.data[...]), source.y.dims
    errors = [k for k, name in enumerate(names) if uncertainty.power_of(name)]
    scales = [k for k, name in enumerate(names) if is_spectral_name(name)]
    plain = [k for k, name in enumerate(names) if not _BY_PRODUCT.search(words(name))]
    plain = [k for k in plain if k not in errors and k not in scales]
    usual = next((k for k in plain if _SPECTRUM.search(words(names[k]))), [*plain, 0][0])
    ys = [number_of(wanted, "--y-column", names) for wanted in options.y_columns] or [usual]
    errors = errors if ys == [usual] else []
    scales = scales if source.x is None else []
    if options.weights_column is not None:
        errors = [number_of(options.weights_column, "--weights-column", names)]
    if options.x_column is not None:
        scales = [number_of(options.x_column, "--x-column", names)]
    index = ys if ys[1:] else ys[0]
    y = replace(source.y, dims=dims if ys[1:] else dims[1:], data=planes[index])
    notes = [f"y from {listing(repr(names[k] or k) for k in ys)}"]
    weights = None if source.weights is None else np.asarray(source.weights[...])[index]
    if errors:
        power = uncertainty.power_of(names[errors[0]]) or uncertainty.DEVIATION
        found = uncertainty.as_weights(np.broadcast_to(planes[errors[0]], y.shape), power)[...]
        if found.any():
            weights = found
            notes.append(uncertainty.described(repr(names[errors[0]] or errors[0]), power))
    x = source.x
    if scales:
        own = np.array(planes[scales[0]], float)
        own = np.broadcast_to(own, y.shape) if own.ndim > 1 else own
        x = Variable("x", y.dims[-own.ndim :], own, {"long_name": names[scales[0]]}, True)
    elif x is not None and source.has_own_x:
        x = replace(x, dims=y.dims, data=np.asarray(x.data[...])[index])
    rest: list[Variable] = []
    for k in (k for k in range(len(names)) if k not in ys):
        name = words(names[k]).replace(" ", "_")[:60] or f"plane_{k}"
        rest.append(Variable(unused(name, {v.name for v in rest}), dims[1:], planes[k]))
    if rest:
        notes.append(f"not smoothed: {listing((v.name for v in rest), 6)} (see --y-column)")
    return replace(
        source,
        y=y,
        axis=len(y.dims) - 1,
        x=x,
        weights=weights,
        variables=tuple(rest),
        native=source.native._replace(planes=tuple(v.name for v in rest)),
        open_axes={},
        notes=(*source.notes, ", ".join(notes)),
    )
