"""netCDF-3 and netCDF-4. An HDF5 output is a netCDF-4 file too, so that xarray opens it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...base.array_types import AnyArray
from ...base.optional import require
from ..disk import copy, map_output
from ..model import Sink, Source, Variable, as_text
from ..options import Options
from . import hdf5
from .assembly import assemble
from .catalog import Catalog
from .classic import check_length
from .labelled import catalog_of
from .layout import Layout, arrange, as_attribute, converted, room_needed


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    check_length(path)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "numpy.ndarray size changed")  # harmless, says NumPy
        require("netCDF4", "io")
    catalog = replace(catalog_of(path, keep, engine="netcdf4"), is_netcdf=True)
    odd = [name for name, v in catalog.variables.items() if not _can_be_carried(v)]
    catalog.variables = {k: v for k, v in catalog.variables.items() if k not in odd}
    _add_retention_time(catalog)
    return assemble(catalog, options, unread=tuple(odd))


def _can_be_carried(variable: Variable) -> bool:
    if variable.data.dtype.kind == "O" and 0 not in variable.shape:
        return isinstance(variable.data[(0,) * len(variable.shape)].item(), str | bytes)
    return bool(variable.data.dtype.kind != "V")


def _add_retention_time(catalog: Catalog) -> None:
    """Follow the ANDI convention for chromatograms, which gives x as a start and a step."""
    found, about = catalog.variables, catalog.groups[""]
    if not {"ordinate_values", "actual_sampling_interval"} <= set(found):
        return
    signal, catalog.main = found["ordinate_values"], "ordinate_values"
    if "raw_data_retention" in found:
        times = found["raw_data_retention"].data[...]
    else:
        start = found["actual_delay_time"].data[...] if "actual_delay_time" in found else 0.0
        times = start + found["actual_sampling_interval"].data[...] * np.arange(signal.shape[0])
    units = {"units": as_text(about.get("retention_unit", "seconds")).lower()}
    found.setdefault("time", Variable("time", signal.dims, times, units))
    units = {"units": as_text(about.get("detector_unit", ""))}
    found[signal.name] = replace(signal, attrs=units | dict(signal.attrs))


def outputs(path: Path, measure: str) -> list[Path]:
    return [path]


@contextmanager
def create(path: Path, source: Source, dtype: str, settings: dict[str, Any]) -> Iterator[Sink]:
    """Lay the file out, close it, and map its arrays: HDF5 can crash when a write fails."""
    h5py, is_hdf5 = require("h5py", "io"), path.suffix.lower() != ".nc"
    layout = arrange(source, dtype, settings, x_is_spectral=is_hdf5)
    tree = source.native if is_hdf5 and isinstance(source.native, hdf5.Tree) else None
    map_output(path, "u1", (room_needed(layout),))  # fails cleanly on a full disk
    if tree is not None:  # HDF5 copies its own groups more faithfully
        carried = [variable for variable in layout.carried if not variable.group]
        layout = Layout(layout.results, carried, {"": layout.groups.get("", {})})
    require("h5netcdf", "io")
    for group, dataset in layout.datasets(as_attribute, str):
        dataset.to_netcdf(path, "a" if group else "w", group=group or None, engine="h5netcdf")
    mapped = [*layout.results, *layout.large]
    _reserve(path, mapped)
    with h5py.File(path, "r+") as file:
        offsets = [file[variable.name].id.get_offset() for variable in mapped]
        file["smoothed"].attrs["spectral_axis"] = source.axis  # h5netcdf makes it an array of one
        if tree is not None:
            tree.copy_into(file, source.y.name)
    smoothed, lam_map, status_map, *others = (
        map_output(path, v.data.dtype.newbyteorder("="), v.shape, offset)
        for v, offset in zip(mapped, offsets, strict=True)
    )

    def finish(lam: AnyArray, status: AnyArray) -> None:
        lam_map[...], status_map[...] = lam, status
        for variable, target in zip(layout.large, others, strict=True):
            copy(variable.data, target)

    yield Sink(smoothed, finish, source.left_out(source.everything(), native=tree is not None))


def _reserve(path: Path, variables: list[Variable]) -> None:
    """Add variables whose values have a place in the file, but are not written."""
    h5py = require("h5py", "io")
    with require("h5netcdf", "io").File(path, "a") as file:
        for v in variables:
            group = file[v.group] if v.group else file
            for dim, size in zip(v.dims, v.shape, strict=True):
                if dim not in group.dimensions:
                    group.dimensions[dim] = size
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            early.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            about, dtype = converted(v.attrs, as_attribute), v.data.dtype.newbyteorder("=")
            fill = about.pop("_FillValue", None)
            created = group.create_variable(v.leaf, v.dims, dtype, fillvalue=fill, dcpl=early)
            created.attrs.update(about)
            if not v.dims:  # h5py ignores `early` for a scalar, which gets its place when written
                created[...] = 0
