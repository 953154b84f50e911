"""Read FITS images. Uncompressed ones are memory-mapped."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import picking, uncertainty
from ..disk import OnDemand, masked
from ..model import Caution, Source, Variable, other_axes, spectra, unused
from ..names import is_spectral_name, safe_name, split_label
from ..options import Options, UnreadableError
from . import bins, iraf, planes, tables, wcs
from .hdus import Native, find, is_image, leniently, main, open_hdus, title, values

# The kinds of uncertainty that ESO's HDUCLAS3 and astropy's UTYPE declare.
_DECLARED = {
    **dict.fromkeys(("MSE", "VARIANCEUNCERTAINTY", "VARIANCE", "VAR"), uncertainty.VARIANCE),
    **dict.fromkeys(("RMSE", "STDDEVUNCERTAINTY", "ERR"), uncertainty.DEVIATION),
    **dict.fromkeys(("INVMSE", "INVERSEVARIANCE", "IERR", "IVAR"), uncertainty.WEIGHT),
    "INVRMSE": 2,
}


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    with leniently():
        hdus = open_hdus(path, keep)
        hdu = main(hdus) if options.key is None else find(hdus, options.key)
        ours = ("LAM", "SPIKES", "STATUS", "X") if "WSGPU" in hdu.header else ()
        others = [other for other in hdus if other is not hdu and other.size]
        native = Native(path, hdus, hdus.index(hdu))
        if hdu.is_image:
            source, used = _spectra(native, [other for other in others if is_image(other)], options)
        else:
            source, used = tables.read(native, options), None
        others = [other for other in others if other is not used and other.name not in ours]
        variables = [*source.variables]
        for other in filter(is_image, others):
            variables.append(_variable(path, other, source, {v.name for v in variables}))
        headers = {"fits_header": hdus[0].header.tostring("\n", padding=False)}
        if hdu is not hdus[0]:
            headers["fits_extension_header"] = hdu.header.tostring("\n", padding=False)
    lost = tuple(f"table {title(other)}" for other in others if not is_image(other))
    return replace(source, variables=tuple(variables), groups={"": headers}, native_only=lost)


def _variable(path: Path, hdu: Any, source: Source, taken: set[str]) -> Variable:
    name = unused(safe_name(title(hdu).replace(",", "_")) or "image", taken)
    dims = {
        source.y.shape: source.y.dims,
        source.series_shape: source.series_dims,
        (source.y.shape[source.axis],): (source.y.dims[source.axis],),
    }.get(hdu.shape) or tuple(f"{name}_dim_{k}" for k in range(len(hdu.shape)))
    units = {"units": hdu.header["BUNIT"]} if hdu.header.get("BUNIT") else {}
    return Variable(name, dims, values(path, hdu), units)


def _spectra(native: Native, others: list[Any], options: Options) -> tuple[Source, Any]:
    """Like `_image`, but leave out the rows that are no spectra."""
    hdu = native.hdus[native.main]
    names = planes.names_in(hdu.header, hdu.shape) if "WSGPU" not in hdu.header else []
    picks = options.y_column is not None
    # An option that names an extension is no row's.
    of_rows = {
        option: wanted
        for option in ("x_column", "weights_column")
        if (wanted := getattr(options, option)) is not None
        and (picks or names)
        and str(wanted).upper() not in (other.name for other in others)
    }
    source, used = _image(native, others, replace(options, y_column=None, **dict.fromkeys(of_rows)))
    wanted = Options(y_column=options.y_column, axis=options.axis, **of_rows)
    if names and source.axis == len(hdu.shape) - 1:
        return planes.separated(source, names, wanted), used
    if picks:
        return picking.by_number(source, wanted), used
    return _image(native, others, options) if of_rows else (source, used)


def _image(native: Native, others: list[Any], options: Options) -> tuple[Source, Any]:
    """Return the source, and the extension that gave its x."""
    options.only("key", "x_column", "weights_column")
    path, hdus, hdu = native.path, native.hdus, native.hdus[native.main]
    if not is_image(hdu):
        raise UnreadableError(f"extension {hdu.name} holds no data; choose another with --key")
    header, ndim, y = hdu.header, len(hdu.shape), values(path, hdu)
    y = y.loaded if isinstance(y, OnDemand) else y
    if sum(other.name == hdu.name for other in hdus) > 1:  # one for each detector or exposure
        others = [other for other in others if other.ver == hdu.ver]
    scales = _wavelength_extensions(hdu, others)
    if options.x_column is not None:
        scales = [find(hdus, options.x_column)]
    listed = bins.energies(hdus, hdu)
    x_shapes = [scale.shape for scale in scales] + ([listed.x.shape] if listed else [])
    number = wcs.spectral_axis(header, hdus[0].header, hdu.shape, x_shapes)
    axis = options.axis_or(ndim - number, ndim)
    if header.get("WSAXIS", ndim - axis) != ndim - axis:
        scales = [scale for scale in scales if scale.name != "X"]
    scale = next((s for s in scales if s.shape in ((hdu.shape[axis],), hdu.shape)), None)
    notes = [f"extension {title(hdu)}"]
    if scale is not None:
        x = values(path, scale)
        x = np.array(x[...], float) if len(scale.shape) == 1 else x
        name, units = _label_of(scale.header, scale.name)
        notes.append(f"x from {title(scale)}")
    elif options.x_column is not None:
        raise UnreadableError(f"--x-column {options.x_column} does not match the axis")
    elif listed and axis == ndim - number and listed.x.size == hdu.shape[axis]:
        x, name, units = listed.x, "energy", listed.units
        notes.append(f"x from {listed.table}")
    elif iraf.is_multispec(header) and axis == ndim - 1:
        x, name, units = iraf.wavelengths(header, hdu.shape), *iraf.label(header, 1)
    else:
        x, name, units = wcs.positions(header, hdus, ndim - axis, hdu.shape[axis])
    alike = [other for other in others if other.shape == hdu.shape and other is not scale]
    weights = None
    if (error := _uncertainty(hdus, hdu, alike, options)) is not None:
        weights = uncertainty.as_weights(values(path, error), _power(error))
        notes.append(uncertainty.described(title(error), _power(error)))
    for mask in alike:
        if mask.name == "MASK" and mask.header["BITPIX"] == 8:  # as astropy's CCDData has it
            y = masked(y, values(path, mask))
            notes.append("missing where MASK is set")
    y_label, y_units = _label_of(header, "")
    source = spectra(y, axis, x, x_label=name, x_units=units, y_label=y_label, y_units=y_units)
    sky = wcs.sky_coordinates(header, hdus, source)
    source = replace(source, weights=weights, variables=sky, notes=(", ".join(notes),))
    is_chosen = options.axis is not None or "WSAXIS" in header or "DISPAXIS" in header
    if x is None and not is_chosen and wcs.is_on_sky(header, ndim - axis):
        doubt = "it is an image of the sky, and its rows are smoothed as spectra"
        caution = Caution(f"{doubt}; choose other data with --key, or confirm with --axis {axis}")
        source = replace(source, notes=(*source.notes, caution))
    is_declared = "DISPAXIS" in hdus[0].header or any(
        key in header for key in ("WSAXIS", "DISPAXIS", "CTYPE1", f"CTYPE{ndim - axis}")
    )
    open_axes = {} if is_declared else other_axes(hdu.shape, axis)
    may_hold_x = "WSGPU" not in header
    return replace(source, native=native, open_axes=open_axes, may_hold_x=may_hold_x), scale


def _label_of(header: Any, default: str) -> tuple[str, str]:
    units = str(header.get("BUNIT", ""))
    name = str(header.get("BTYPE", "" if default == "X" else default))
    # Release 0.1.0 wrote the whole label there.
    if default == "X" and split_label(units)[1] and not name:
        return split_label(units)
    return name, units


def _wavelength_extensions(hdu: Any, others: list[Any]) -> list[Any]:
    """Return the extensions that may hold x: ours, then B_WAVE for B_FLUX, then WAVE."""
    prefix = hdu.name.rpartition("_")[0]
    named = [other for other in others if is_spectral_name(other.name)]
    return [
        *(other for other in others if other.name == "X" and "WSGPU" in hdu.header),
        *(other for other in named if prefix and other.name.startswith(f"{prefix}_")),
        *(other for other in named if "_" not in other.name),
        *(other for other in others if other.name == "X" and len(other.shape) == 1),
    ]


def _power(hdu: Any) -> int | None:
    kinds = (str(hdu.header.get(key, "")).upper() for key in ("HDUCLAS3", "UTYPE", "ERRTYPE"))
    return next((_DECLARED[k] for k in kinds if k in _DECLARED), uncertainty.power_of(hdu.name))


def _uncertainty(hdus: Any, hdu: Any, alike: list[Any], options: Options) -> Any:
    if options.weights_column is not None:
        named = [other for other in alike if other.name == str(options.weights_column).upper()]
        return named[0] if named else find(hdus, options.weights_column)
    if _power(hdu):
        return None
    if declared := [other for other in alike if other.name == hdu.header.get("ERRDATA")]:
        return declared[0]
    position = uncertainty.match(hdu.name, [other.name for other in alike])
    return None if position is None else alike[position]
