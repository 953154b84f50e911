"""Read HDF5, with its links, dimension scales and NeXus attributes."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...base.optional import require
from ..disk import OnDemand, copy
from ..model import Source, Variable, as_text
from ..options import Options, UnreadableError
from .assembly import assemble
from .catalog import Catalog

_STRUCTURE = re.compile(
    r"DIMENSION_(LIST|LABELS)|REFERENCE_LIST|CLASS|NAME|_Netcdf4.*|_NCProperties|_nc3_strict"
)


class Tree:
    """A file's groups and datasets by path, with links followed."""

    def __init__(self, path: Path, keep: ExitStack) -> None:
        with path.open("rb") as file:
            if file.read(4) == b"\x0e\x03\x13\x01":
                raise UnreadableError("HDF4 is not supported; convert it with h4toh5 or GDAL")
        self.h5py = require("h5py", "io")
        self.file = keep.enter_context(self.h5py.File(path, "r"))
        self.broken: list[str] = []
        self.nodes: dict[str, Any] = dict(self._walk("", self.file, ()))
        self.datasets = {k: n for k, n in self.nodes.items() if isinstance(n, self.h5py.Dataset)}
        # Another file stays open for as long as one of its objects does.
        for other in {n.file.filename: n.file for n in self.nodes.values()}.values():
            keep.callback(other.close)

    def _walk(self, path: str, group: Any, above: tuple[Any, ...]) -> Iterator[tuple[str, Any]]:
        yield path, group
        for leaf in group:
            name, node = f"{path}/{leaf}".lstrip("/"), group.get(leaf)
            if node is None:
                self.broken.append(name)
            elif isinstance(node, self.h5py.Dataset):
                is_placeholder = "not a netCDF variable" in as_text(node.attrs.get("NAME", ""))
                if not is_placeholder and node.shape is not None:
                    yield name, node
            elif isinstance(node, self.h5py.Group) and node not in (*above, group):
                yield from self._walk(name, node, (*above, group))

    def files(self) -> tuple[Path, ...]:
        """Return the files behind links, virtual datasets and external storage."""
        found = {Path(node.file.filename) for node in self.nodes.values()}
        for node in self.datasets.values():
            found |= set(_parts(node))
        return tuple(found)

    def copy_into(self, file: Any, main: str) -> None:
        """Copy what the model does not carry. The spectra's place in a group gets the smooth."""
        done = {self.datasets[main]: "smoothed"}
        for name, node in self.nodes.items():
            in_model = name in self.datasets and "/" not in name and _is_plain(node)
            if not name or in_model:
                continue
            top, _, rest = name.partition("/")
            if top in ("smoothed", "lam", "spikes", "status", "x") or (top in file and not rest):
                name = f"input_{name}"
            if isinstance(node, self.h5py.Group):
                file.require_group(name).attrs.update(attributes(node))
            elif node in done:
                file[name] = file[done[node]]
            else:
                if node.is_virtual or node.external:  # its sources may not follow the output
                    copy(node, file.create_dataset(name, node.shape, node.dtype))
                else:
                    file.copy(node, name, without_attrs=True)
                file[name].attrs.update(attributes(node))
                done[node] = name


def _parts(node: Any) -> Iterator[Path]:
    folder = Path(node.file.filename).parent
    names = [part.file_name for part in node.virtual_sources()] if node.is_virtual else []
    for name in {*names, *(part[0] for part in node.external or ())} - {"."}:
        places = folder / name, Path(name), folder / Path(name).name  # where HDF5 looks
        yield next((place for place in places if place.exists()), places[0])


def _is_plain(node: Any) -> bool:
    h5py = require("h5py", "io")
    return node.dtype.kind in "biuf" or h5py.check_string_dtype(node.dtype) is not None


def attributes(node: Any) -> dict[str, Any]:
    h5py, found = require("h5py", "io"), {}
    for name in node.attrs:
        if not _STRUCTURE.fullmatch(name):
            value = node.attrs[name]
            if not isinstance(value, h5py.Reference | h5py.Empty):
                found[name] = value
    return found


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    tree = Tree(path, keep)
    groups = {name: attributes(n) for name, n in tree.nodes.items() if name not in tree.datasets}
    variables = {name: _variable(name, n) for name, n in tree.datasets.items() if _is_plain(n)}
    is_netcdf = "_NCProperties" in tree.file.attrs
    catalog = Catalog(variables, groups, is_netcdf=is_netcdf and "smoothed" not in variables)
    _follow_nexus(catalog, tree.broken)
    if options.key is None or str(options.key).strip("/") not in variables:
        _drop_aliases(catalog, tree)
    else:
        _drop_aliases(replace(catalog, main=str(options.key).strip("/")), tree)
    for node in tree.datasets.values():
        _load_filters(node)
    if str(options.key).strip("/") in tree.broken or (tree.broken and not variables):
        raise UnreadableError(f"{tree.broken[0]} links to a file or dataset that is missing")
    odd = tuple(name for name, node in tree.datasets.items() if not _is_plain(node))
    broken = tuple(f"{name} (a broken link)" for name in tree.broken)
    source = assemble(catalog, options, files=tree.files(), native_only=odd, unread=broken)
    # HDF5 would read what is absent as zeros.
    if absent := [part for part in _parts(tree.datasets[source.y.name]) if not part.exists()]:
        raise UnreadableError(f"{source.y.name} is kept in {absent[0]}, which is missing")
    return source if is_netcdf else replace(source, native=tree)


def _variable(name: str, node: Any) -> Variable:
    data = node
    if node.dtype.kind in "SO":
        data = OnDemand(
            node.shape, object, lambda: np.array(node.asstr(errors="replace")[()], object)
        )
    if node.is_scale and node.ndim == 1:
        return Variable(name, (posixpath.basename(name),), data, attributes(node))
    dims = (dim.label or (posixpath.basename(dim[0].name) if len(dim) else "") for dim in node.dims)
    return Variable(name, tuple(dims), data, attributes(node))


def _drop_aliases(catalog: Catalog, tree: Tree) -> None:
    """List each dataset once, by its declared name or else its shortest."""
    seen, declared = set(), posixpath.dirname(catalog.main or "")
    for name in sorted(
        catalog.variables,
        key=lambda k: (k != catalog.main, posixpath.dirname(k) != declared, k.count("/")),
    ):
        if tree.datasets[name] in seen:
            del catalog.variables[name]
        seen.add(tree.datasets[name])


def _load_filters(node: Any) -> None:
    h5py, settings = require("h5py", "io"), node.id.get_create_plist()
    for position in range(settings.get_nfilters()):
        if not h5py.h5z.filter_avail(settings.get_filter(position)[0]):
            require("hdf5plugin", "io")  # importing it registers the filters


def _follow_nexus(catalog: Catalog, broken: list[str]) -> None:
    """Name the dimensions of each NXdata signal after its axes, and take the default signal."""
    found, signals = catalog.variables, []
    for group, about in catalog.groups.items():
        marked = [v.leaf for v in found.values() if v.group == group and v.text("signal") == "1"]
        leaf = as_text(about.get("signal", marked[0] if marked else ""))
        name = posixpath.join(group, leaf)
        if name in broken:
            signals.append(name)
        if not leaf or name not in found:
            continue
        # NXcanSAS calls the attribute I_axes. For an image, it names arrays of the same shape.
        own = about.get(f"{leaf}_axes", ()) if len(found[name].shape) == 1 else ()
        declared = about.get("axes", found[name].attrs.get("axes", own))
        axes = [a for item in np.ravel(declared) for a in re.split("[:,]", as_text(item))]
        dims = list(found[name].dims)
        for position, axis in enumerate(axes):
            dim = int(np.ravel(about.get(f"{axis}_indices", position))[0])
            scale = found.get(posixpath.join(group, axis))
            if scale is None or axis == leaf or dim >= len(dims):
                continue
            dims[dim], size = axis, found[name].shape[dim]
            if scale.shape == (size + 1,):  # the edges of a histogram's bins
                edges = scale.data[...]
                scale = replace(scale, data=(edges[1:] + edges[:-1]) / 2)
            if scale.shape == (size,):
                found[scale.name] = replace(scale, dims=(axis,))
        found[name] = replace(found[name], dims=tuple(dims))
        signals.append(name)
    place = ""
    while default := as_text(catalog.groups.get(place, {}).get("default", "")):
        place = posixpath.join(place, default)
    signals = [name for name in signals if f"{name}/".startswith(f"{place}/".lstrip("/"))]
    kinds = {
        s: catalog.groups.get(posixpath.dirname(s), {}).get("canSAS_class", "") for s in signals
    }
    signals = [s for s in signals if as_text(kinds[s]) != "SAStransmission_spectrum"] or signals
    if len(signals) == 1 and signals[0] in broken:
        raise UnreadableError(f"its signal {signals[0]} links to a file that is missing")
    catalog.main = signals[0] if len(signals) == 1 else None
