"""Read a FITS table: a point in each row, or a spectrum in each row."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import uncertainty
from ..disk import check_whole
from ..model import Source, Variable, described, spectra
from ..names import is_spectral_name, is_time_name, safe_name
from ..options import Options, UnreadableError, listing
from ..ragged import Ragged
from .bins import energies
from .hdus import Native, flux_columns, title


def read(native: Native, options: Options) -> Source:
    options.only("key", "x_column", "y_column", "weights_column")
    hdu = native.hdus[native.main]
    if "TFIELDS" not in hdu.header:
        raise UnreadableError(f"extension {hdu.name} is neither an image nor a table")
    check_whole(hdu.size)
    names = hdu.columns.names
    if len(options.y_columns) > 1:
        raise UnreadableError("a FITS table is smoothed one --y-column at a time")

    def column(option: str, wanted: Any, usual: list[str]) -> str | None:
        found = [n for k, n in enumerate(names) if str(wanted).upper() in (n.upper(), str(k))]
        found = usual if wanted is None else found
        if not found and (wanted is not None or option == "y"):
            raise UnreadableError(f"choose one --{option}-column from {', '.join(names)}")
        return found[0] if found else None

    def tagged(start: str) -> list[str]:
        """Return the columns whose UCD, the Virtual Observatory's kind of content, starts so."""
        ucds = (str(hdu.header.get(f"TUCD{k}", "")) for k in range(1, len(names) + 1))
        return [name for name, ucd in zip(names, ucds, strict=True) if ucd.startswith(start)]

    recorded = [name for name in names if name == hdu.header.get("WSCOLUMN")]
    usual = recorded + flux_columns(hdu) + tagged("phot.")
    y_name = str(column("y", next(iter(options.y_columns), None), usual))
    y = _values(hdu, y_name)
    alike = [n for n in names if n != y_name and _holds_numbers(hdu, n)]
    alike = [n for n in alike if _values(hdu, n).shape == y.shape]
    axes = [*tagged("em."), *filter(is_spectral_name, alike), *filter(is_time_name, alike)]
    x_name = column("x", options.x_column, [name for name in axes if name in alike])
    position = uncertainty.match(y_name, alike, bare=y_name in usual[:1] + flux_columns(hdu)[:1])
    w_name = column(
        "weights", options.weights_column, [] if position is None else [alike[position]]
    )

    note, weights = f"table {title(hdu)}, column {y_name}", None
    if w_name:
        weights = uncertainty.as_weights(_values(hdu, w_name), uncertainty.power_of(w_name))[...]
        if weights.any() or options.weights_column is not None:
            note += ", " + uncertainty.described(w_name, uncertainty.power_of(w_name))
        else:
            note, weights = f"{note}; {w_name} is empty, so there are no weights", None
    if rivals := [n for n in usual if n in alike and n != w_name and not options.y_columns]:
        note += f"; --y-column picks {listing(dict.fromkeys(rivals), 6)} instead"
    x, x_label, x_units = None, x_name or "", ""
    if x_name:
        x, x_units = _values(hdu, x_name).astype(float), hdu.columns[x_name].unit or ""
        if x_name.lower() == "loglam":
            x, x_label, x_units = 10**x, "wavelength", "Angstrom"
        if x.ndim == 2 and "NELEM" in names:  # rows are padded to one length
            x[np.arange(x.shape[1]) >= hdu.data["NELEM"][:, None]] = np.nan
    by_channel = options.x_column is None and x_label.upper() in ("", "CHANNEL")
    listed = energies(native.hdus, hdu) if by_channel else None
    if listed and listed.x.size == y.shape[options.axis_or(-1, y.ndim)]:
        x, x_label, x_units = listed.x, "energy", listed.units
        note += f", x from {listed.table}"
    is_table = True
    if x is None and options.axis_or(-1, y.ndim) == y.ndim - 1 and hdu.data[y_name].ndim > 1:
        x, x_label, x_units = _axis_of_rows(hdu, y.shape)
        note += ", x from CRVAL1, CRPIX1 and CDELT1" * (x is not None)
        is_table = x is None or x.ndim == 1  # even steps need no series to be smoothed apart
    source = spectra(
        y,
        options.axis_or(-1, y.ndim),
        x,
        x_label=x_label,
        x_units=x_units,
        y_label=y_name,
        y_units=hdu.columns[y_name].unit or str(native.hdus[0].header.get("BUNIT", "")),
        weights=weights,
        native=native._replace(column=y_name),
        is_table=is_table,
        notes=(note,),
    )
    others = (name for name in names if name not in (x_name, y_name))
    return replace(source, variables=tuple(_variable(hdu, name, source) for name in others))


def _axis_of_rows(hdu: Any, shape: tuple[int, ...]) -> tuple[Any, str, str]:
    """Return SDFITS' x, its name and its unit. Each keyword is a column, or else in the header."""

    def field(name: str, default: Any = None) -> Any:
        is_column = name in (column.upper() for column in hdu.columns.names)
        return np.ravel(hdu.data[name] if is_column else hdu.header.get(name, default))

    fields = field("CRVAL1"), field("CDELT1"), field("CRPIX1")
    if any(f.dtype.kind not in "iuf" or f.size not in (1, len(hdu.data)) for f in fields):
        return None, "", ""
    rows = np.column_stack(np.broadcast_arrays(*fields)).astype(float)
    name = str(field("CTYPE1", "")[0]).strip()
    if not (np.isfinite(rows).all() and rows[:, 1].all()) or name.startswith(("RA", "GLON")):
        return None, "", ""
    start, step, reference = (rows[:1] if (rows == rows[0]).all() else rows).T[..., None]
    x = start + (np.arange(1, shape[-1] + 1) - reference) * step
    x = (
        x[0]
        if len(x) == 1
        else np.broadcast_to(x.reshape(-1, *[1] * len(shape[2:]), shape[-1]), shape)
    )
    return x, name, str(field("CUNIT1", "Hz" * name.startswith("FREQ"))[0]).strip()


def _holds_numbers(hdu: Any, name: str) -> bool:
    return hdu.data[name].dtype.kind in "iuf" or hdu.columns[name].format.lstrip("1")[:1] in "PQ"


def _values(hdu: Any, name: str) -> NDArray[Any]:
    data, column = hdu.data[name], hdu.columns[name]
    if data.dtype.kind == "O":  # rows of varying length
        data = Ragged.of(list(data))[...]
    data = np.array(data, data.dtype.newbyteorder("="))
    if isinstance(column.null, int) and data.dtype.kind in "iuf":
        null = column.null * (column.bscale or 1) + (column.bzero or 0)
        data = np.where(data == null, np.nan, data) if (data == null).any() else data
    return data[0] if data.ndim > 1 and len(data) == 1 else data  # one row of vectors


def _variable(hdu: Any, name: str, source: Source) -> Variable:
    is_text = hdu.data[name].dtype.kind == "O" and not _holds_numbers(hdu, name)
    data = np.array(["".join(row) for row in hdu.data[name]]) if is_text else _values(hdu, name)
    own = tuple(f"{safe_name(name)}_dim_{k}" for k in range(data.ndim))
    dims = {source.series_shape: source.series_dims, source.y.shape: source.y.dims}.get(data.shape)
    about = described("", hdu.columns[name].unit or "")
    return Variable(safe_name(name), dims or own, data, about, dims == source.series_dims)
