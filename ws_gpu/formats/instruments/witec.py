"""WITec's projects (.wip) and data (.wid), through witio. A project holds many graphs."""

from __future__ import annotations

import struct
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ...base.optional import require
from ..disk import check_whole
from ..model import Source, Variable, spectra
from ..options import Options, UnreadableError, choose, others

_AXES = {"rel. 1/cm": "Raman shift", "1/cm": "wavenumber", "nm": "wavelength", "eV": "energy"}


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    options.only("key")
    _check_length(path)
    project = require("witio", "io").read(path)
    graphs = project.find(class_name="TDGraph")
    if not graphs:
        raise UnreadableError("it holds no spectra")
    titles = [str(graph.caption or "graph") for graph in graphs]
    # A map outranks the single spectra beside it, which are mostly its averages.
    maps = [k for k, graph in enumerate(graphs) if _pixels(graph) > 1]
    chosen = choose(titles, options.key, maps or None)
    graph = graphs[chosen]
    cube = graph.array().transpose(1, 0, 2)
    sides = {name: size for name, size in zip("yx", cube.shape, strict=False) if size > 1}
    y = cube.reshape(*sides.values(), -1)
    options.only_last_axis(y.ndim)
    x, units = graph.x_axis() if _links(graph, "XTransformationID") else (None, "")
    variables = []
    if sides and _links(graph, "SpaceTransformationID"):
        for name, values in zip(("map_x", "map_y"), graph.position_grid(), strict=True):
            places = values.T.reshape(y.shape[:-1])
            variables.append(Variable(name, tuple(sides), places, {"units": "um"}, True))
    pictures = len(project.find("TDImage")) + len(project.find("TDBitmap"))
    return spectra(
        y,
        y.ndim - 1,
        None if x is None else np.asarray(x, float),
        x_label=_AXES.get(units, ""),
        x_units=units,
        dims=list(sides),
        variables=tuple(variables),
        groups={"": {"title": titles[chosen]}},
        unread=(
            *others(titles, chosen),
            *(f"{pictures} image(s)",) * bool(pictures),
            "the instrument's metadata",
        ),
        notes=(f"graph {titles[chosen]!r}",),
    )


def _check_length(path: Path) -> None:
    """Compare the end of the outermost tag. The library stops quietly between two tags."""
    check_whole(size := path.stat().st_size)
    with path.open("rb") as file:
        file.seek(8)
        file.seek(int.from_bytes(file.read(4), "little"), 1)  # past the tag's name
        tag = file.read(20)
    if len(tag) < 20 or struct.unpack("<IQQ", tag)[2] > size:
        raise UnreadableError(f"truncated: it describes more than its {size} bytes")


def _pixels(graph: Any) -> int:
    return int(graph.payload["SizeX"].scalar() * graph.payload["SizeY"].scalar())


def _links(graph: Any, name: str) -> bool:
    tag = graph.payload.find(name)
    return tag is not None and graph.project.find_by_id(tag.scalar()) is not None
