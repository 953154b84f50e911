"""The formats of microscopes and Raman spectrometers that RosettaSciIO reads."""

from __future__ import annotations

import importlib.util
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...base.optional import require
from .. import uncertainty
from ..disk import check_whole
from ..model import Source, Variable, described, spectra, unused
from ..names import is_spectral_name, is_spectral_unit, safe_name
from ..options import Options, UnreadableError, choose, listing, others
from . import renishaw, velox
from .quiet import quiet

_PICKLING = ("PantaRhei", "ZSPY")
_COMMON = (".wdf", ".dm3", ".dm4", ".hspy", ".emd", ".bcf", ".spc", ".msa", ".sur", ".tvf")


def plugins_for(path: Path) -> list[dict[str, Any]]:
    suffix = path.suffix.lower()
    if suffix not in _COMMON and not importlib.util.find_spec("rsciio"):
        return []
    plugins = require("rsciio", "io").IO_PLUGINS
    return [p for p in plugins if suffix[1:] in map(str.lower, p["file_extensions"])]


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    options.only("key")
    check_whole(_unpacked_size(path))
    has_map = velox.has_map(path)
    signals = _load(path, **{"lazy": True} if has_map else {})
    found = [_spectral_axis(signal) for signal in signals]
    # Spectra come first, and then camera images and the like.
    order = sorted(range(len(signals)), key=lambda k: found[k] is None)
    titles = [str(_about(signals[k], "General").get("title", "")) or "image" for k in order]
    rivals = [*range(sum(k is not None for k in found))]
    if has_map:  # it outranks the sums of its spectra
        maps = [k for k in rivals if signals[order[k]]["data"].ndim > 1]
        if not maps and options.key is None:
            sums = listing(f"{k}: {titles[k]!r}" for k in rivals)
            raise UnreadableError(
                "its map was pruned in Velox, and cannot be read; save it with its stream of "
                f"counts, or choose with --key from {sums}"
            )
        rivals = maps
    chosen = choose(titles, options.key, rivals or None)
    signal, spectral = signals[order[chosen]], found[order[chosen]]
    notes: tuple[str, ...] = ()
    if path.suffix.lower() == ".wdf":
        signal, notes = renishaw.placed(path, signal)
    y, axes = velox.values_of(signal["data"]), _axes(signal)
    if spectral is None and options.axis is None:
        raise UnreadableError(f"its data of shape {y.shape} have no one spectral axis; pass --axis")
    axis = options.axis_or(spectral or 0, y.ndim)
    variables: list[Variable] = []
    dims: list[str] = []
    for dim in (dim for dim in range(y.ndim) if dim != axis):
        dims.append(unused(safe_name(_text(axes[dim], "name")) or f"dim_{dim}", dims))
        if (values := _positions(axes[dim], y.shape[dim])) is not None:
            about = described("", _text(axes[dim], "units"))
            variables.append(Variable(dims[-1], (dims[-1],), values, about, True))
    x, along = _positions(axes[axis], y.shape[axis]), axes[axis]
    weights = _weights(signal, y.shape)
    if options.axis is None and along.get("navigate"):  # a stack of images, which HyperSpy turns
        y, axis = np.moveaxis(y[...], axis, -1), y.ndim - 1
        weights = None if weights is None else np.moveaxis(weights, spectral or 0, -1)
    source = spectra(
        y,
        axis,
        x,
        x_label=_text(along, "name"),
        x_units=_text(along, "units"),
        y_label=_text(_about(signal, "Signal"), "quantity"),
        dims=dims,
        weights=weights,
        variables=tuple(variables),
        native={name: part for name, part in signal.items() if name != "data"},
        native_only=("the instrument's metadata",),
        unread=others(titles, chosen),
        notes=notes + ("weights from the variance in the metadata",) * (weights is not None),
    )
    if source.x is None or "is_binned" not in along:
        return source
    return replace(
        source, x=replace(source.x, attrs={**source.x.attrs, "binned": along["is_binned"]})
    )


def _unpacked_size(path: Path) -> int:
    h5py = require("h5py", "io")
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    sizes = [0]
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            file.visititems(
                lambda _, node: sizes.append((getattr(node, "shape", 0) and node.nbytes) or 0)
            )
    return max(sum(sizes), path.stat().st_size)


def _load(path: Path, **settings: Any) -> list[dict[str, Any]]:
    plugins = [plugin for plugin in plugins_for(path) if plugin["name"] not in _PICKLING]
    if not plugins:
        raise UnreadableError("this format is stored with pickle, which is never loaded")
    for position, plugin in enumerate(plugins, 1):
        try:
            with quiet("rsciio"):  # it warns about HyperSpy's plugins
                signals = list(require(plugin["api"], "io").file_reader(str(path), **settings))
        except ModuleNotFoundError as error:  # of what a plugin imports only for some files
            require(str(error.name), "io")
            raise
        except Exception:  # several vendors share some suffixes
            if position == len(plugins):
                raise
        else:
            if signals:  # for another vendor's file, a plugin may find nothing
                return signals
    vendors = " or ".join(plugin["name"] for plugin in plugins)
    raise UnreadableError(
        f"it holds no data of {vendors}, and is not a known format; export it as text or ENVI"
    )


def _about(signal: dict[str, Any], topic: str) -> dict[str, Any]:
    return dict(signal.get("metadata", {}).get(topic, {}))


def _text(about: dict[str, Any], name: str) -> str:
    return about[name] if isinstance(about.get(name), str) else ""


def _axes(signal: dict[str, Any]) -> dict[int, dict[str, Any]]:
    listed = enumerate(signal.get("axes", []))
    bare: dict[int, dict[str, Any]] = {dim: {} for dim in range(np.ndim(signal["data"]))}
    return bare | {int(about.get("index_in_array", dim)): about for dim, about in listed}


def _positions(axis: dict[str, Any], size: int) -> Any:
    if axis.get("axis") is not None:
        return np.asarray(axis["axis"])
    if "scale" not in axis:
        return None
    return float(axis.get("offset", 0)) + float(axis["scale"]) * np.arange(size)


def _spectral_axis(signal: dict[str, Any]) -> int | None:
    """Take the signal's one axis, or else the one whose name or unit alone is spectral."""
    axes = _axes(signal)
    own = [dim for dim, about in axes.items() if not about.get("navigate", False)]
    if len(own) == 1:
        return own[0]
    units = [_text(about, "units") for about in axes.values()]
    found = [
        dim
        for (dim, about), unit in zip(axes.items(), units, strict=True)
        if is_spectral_name(_text(about, "name"))
        or (is_spectral_unit(unit) and units.count(unit) == 1)
    ]
    return found[0] if len(found) == 1 else None


def _weights(signal: dict[str, Any], shape: tuple[int, ...]) -> Any:
    noise = _about(signal, "Signal").get("Noise_properties", {})
    variance = noise.get("_sig_variance", {}).get("data")
    if np.shape(variance) != shape:
        return None
    return uncertainty.as_weights(np.asarray(variance), uncertainty.VARIANCE)[...]
