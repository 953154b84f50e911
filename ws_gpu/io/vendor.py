"""Instruments' own formats, through RosettaSciIO. They are read whole."""

from __future__ import annotations

import importlib.util
import logging
from pathlib import Path
from typing import Any

import numpy as np

from ..base.optional import require
from .base import Column, Options, Origin, Spectra, UnreadableError, check_whole, label

_PICKLING = ("PantaRhei", "ZSPY")
_COMMON = (".wdf", ".dm3", ".dm4", ".hspy", ".emd", ".bcf", ".spc", ".msa", ".sur", ".tvf")


def plugins_for(path: Path) -> list[dict[str, Any]]:
    suffix = path.suffix.lower()
    if suffix not in _COMMON and not importlib.util.find_spec("rsciio"):
        return []
    return [
        p
        for p in require("rsciio", "io").IO_PLUGINS
        if suffix[1:] in map(str.lower, p["file_extensions"])
    ]


def choose_block(titles: list[str], key: Column | None) -> int:
    """Return the position of the block with this title or zero-based number."""
    if key in titles:
        return titles.index(str(key))
    if str(key) in map(str, range(len(titles))) or (key is None and len(titles) == 1):
        return int(key or 0)
    listing = ", ".join(f"{number}: {title!r}" for number, title in enumerate(titles))
    problem = "there are several datasets" if key is None else f"there is no dataset {key!r}"
    raise UnreadableError(f"{problem}; choose with --key from {listing}")


def read(path: Path, options: Options) -> Spectra:
    options.only("key")
    check_whole(path.stat().st_size)
    signals = _load(path)
    if options.key is None:  # leave out camera images and the like
        signals = [signal for signal in signals if len(_signal_axes(signal)) == 1] or signals
    titles = [
        str(signal.get("metadata", {}).get("General", {}).get("title", "")) for signal in signals
    ]
    signal = signals[choose_block(titles, options.key)]
    y, spectral = np.asarray(signal["data"]), _signal_axes(signal)
    if len(spectral) != 1 and options.axis is None:
        raise UnreadableError(f"its data of shape {y.shape} have no one spectral axis; pass --axis")
    axis = options.axis_or(spectral[0] if spectral else -1, y.ndim)
    about = _axes(signal).get(axis, {})
    x = about.get("axis")
    if x is None and "scale" in about:
        x = float(about.get("offset", 0)) + float(about["scale"]) * np.arange(y.shape[axis])
    quantity = str(signal.get("metadata", {}).get("Signal", {}).get("quantity", ""))
    x_label = label(about.get("name"), about.get("units"))
    return Spectra(y, None if x is None else np.asarray(x), None, axis, x_label, quantity, Origin())


def _load(path: Path) -> list[dict[str, Any]]:
    plugins = [plugin for plugin in plugins_for(path) if plugin["name"] not in _PICKLING]
    if not plugins:
        raise UnreadableError("this format is stored with pickle, which is never loaded")
    logger = logging.getLogger("rsciio")
    level = logger.level
    logger.setLevel(logging.ERROR)  # it warns about HyperSpy's plugins
    try:
        for plugin in plugins:
            try:
                return list(require(plugin["api"], "io").file_reader(str(path)))
            except Exception:  # several vendors share some suffixes
                if plugin is plugins[-1]:
                    raise
    finally:
        logger.setLevel(level)
    raise AssertionError("the last plugin returns or raises")


def _axes(signal: dict[str, Any]) -> dict[int, dict[str, Any]]:
    return {
        int(about.get("index_in_array", dim)): about
        for dim, about in enumerate(signal.get("axes", []))
    }


def _signal_axes(signal: dict[str, Any]) -> list[int]:
    return [dim for dim, about in _axes(signal).items() if not about.get("navigate", False)]
