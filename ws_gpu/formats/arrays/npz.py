"""NumPy's .npz. An array is read whole."""

from __future__ import annotations

import json
import math
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...base.array_types import AnyArray
from .. import cf
from ..disk import OnDemand, check_whole, copy, map_output
from ..model import Sink, Source, Variable, X, unused
from ..options import Options, UnreadableError
from .assembly import assemble
from .catalog import Catalog
from .npy import read_header


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    archive = keep.enter_context(zipfile.ZipFile(path))

    def load(member: zipfile.ZipInfo, size: int) -> AnyArray:
        if size > member.file_size:
            raise UnreadableError(f"truncated: {member.filename} is smaller than its header says")
        check_whole(size)
        with archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    variables, unread = {}, []
    for member in archive.infolist():
        name = member.filename.removesuffix(".npy")
        if name == member.filename:
            unread.append(name)
            continue
        with archive.open(member) as file:
            shape, _, dtype = read_header(file)
        if dtype.kind not in "biufcMSU":
            unread.append(name)
            continue
        data = OnDemand(shape, dtype, partial(load, member, math.prod(shape) * dtype.itemsize))
        variables[name] = Variable(name, ("",) * len(shape), data)
    if {"smoothed", "axis", "settings"} <= set(variables):
        axis, settings = (variables.pop(name).data[...].item() for name in ("axis", "settings"))
        about = {"spectral_axis": axis, "ws_gpu": settings}
        variables["smoothed"] = replace(variables["smoothed"], attrs=about)
    return assemble(Catalog(variables), options, unread=tuple(unread))


def outputs(path: Path, measure: str) -> list[Path]:
    return [path]


@contextmanager
def create(path: Path, source: Source, dtype: str, settings: dict[str, Any]) -> Iterator[Sink]:
    smoothed = map_output(path.with_name("smoothed.scratch"), dtype, source.y.shape)

    def whole(position: int, values: AnyArray) -> AnyArray:
        """Return an array that NumPy can save without pickle."""
        if values.dtype.kind not in "biuf":
            values = np.asarray(values[...])
            return np.array(values.tolist(), str) if values.dtype.kind in "OT" else values
        if isinstance(values, np.ndarray) or 0 in values.shape:
            return values[...]
        mapped = map_output(path.with_name(f"{position}.carried"), values.dtype, values.shape)
        copy(values, mapped)
        return mapped

    def finish(lam: AnyArray, status: AnyArray) -> None:
        ours = (*source.result_names, "axis", "settings", "x")
        arrays = {"smoothed": smoothed, source.measure: lam, "status": status}
        arrays |= {"axis": np.array(source.axis), "settings": np.array(json.dumps(settings))}
        if source.x is not None:
            arrays |= dict.fromkeys({"x", source.x.name} - set(ours[:-1]), source.x.data)
        for variable in source.variables:
            name = f"input_{variable.name}" if variable.name in ours else variable.name
            arrays[unused(name, arrays)] = cf.decoded(variable).data
        with zipfile.ZipFile(path, "w") as archive:
            for position, (name, values) in enumerate(arrays.items()):
                with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                    np.lib.format.write_array(file, np.asarray(whole(position, values)))

    kept = {X, *(variable.name for variable in source.variables)}
    yield Sink(smoothed, finish, source.left_out(kept))
