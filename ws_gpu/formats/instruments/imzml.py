"""Mass spectrometry images in imzML. pyimzML reads the index, and the spectra stay on disk."""

from __future__ import annotations

import re
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.array_types import Indices
from ...base.optional import require
from ..disk import map_input
from ..model import Caution, Source, Variable, spectra
from ..options import Options, UnreadableError
from .companions import beside, described_by

_DTYPES = {"f": "<f4", "d": "<f8", "i": "<i4", "l": "<i8"}
_IDENTIFIER = "universally unique identifier"
_LEAST_FILLED = 0.25  # of the rectangle around the pixels, for them to be laid out as an image


class _Pixels:
    """Slices like an array (…, longest), with NaN past a spectrum's end and where there is none."""

    chunks = None

    def __init__(self, raw: Any, code: str, offsets: Any, lengths: Any, numbers: Indices) -> None:
        """`numbers` has each place's spectrum, or -1."""
        self.raw, self.stored, self.numbers = raw, np.dtype(_DTYPES[code]), numbers
        self.offsets, self.lengths = np.array(offsets, np.int64), np.array(lengths, np.int64)
        self.shape, self.ndim = (*numbers.shape, int(self.lengths.max())), numbers.ndim + 1
        self.dtype = np.dtype(np.float32 if code == "f" else np.float64)
        ends = self.offsets + self.lengths * self.stored.itemsize
        if ends.max() > raw.size or min(self.offsets.min(), self.lengths.min()) < 0:
            raise UnreadableError(
                f"truncated: it describes {ends.max()} bytes, but the .ibd file has {raw.size}"
            )

    def spectrum(self, number: Any) -> NDArray[Any]:
        return np.frombuffer(self.raw, self.stored, self.lengths[number], self.offsets[number])

    def __getitem__(self, index: Any) -> NDArray[Any]:
        *places, points = (slice(None),) * self.ndim if index is Ellipsis else index
        numbers, points = self.numbers[tuple(places)], np.arange(self.shape[-1])[points]
        block = np.empty((*numbers.shape, *points.shape), self.dtype)
        row = np.empty(self.shape[-1], self.dtype)
        for place, number in np.ndenumerate(numbers):
            values = self.spectrum(number) if number >= 0 else ()
            row[: len(values)], row[len(values) :] = values, np.nan
            block[place] = row[points]
        return block

    def common(self) -> NDArray[Any] | None:
        """Return the values that all spectra have, if they have the same."""
        first = self.spectrum(0)
        others = np.flatnonzero((self.offsets != self.offsets[0]) | (self.lengths != first.size))
        is_common = all(np.array_equal(self.spectrum(number), first) for number in others)
        return first.astype(float) if is_common else None


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    options.only()
    main = described_by(path) or path
    if (binary := beside(main, f"{main.stem}.ibd")) is None:
        raise UnreadableError(f"its spectra, in {main.stem}.ibd, are not beside it")
    with main.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of misspelt terms
        index = require("pyimzml.ImzMLParser", "io").ImzMLParser(file, ibd_file=None)
    raw = map_input(binary, "u1", (binary.stat().st_size,), 0)
    _check(index, raw)
    numbers, coordinates = _laid_out(np.array(index.coordinates))
    y = _Pixels(raw, index.intensityPrecision, index.intensityOffsets, index.mzLengths, numbers)
    masses = _Pixels(raw, index.mzPrecision, index.mzOffsets, index.mzLengths, numbers)
    common, is_centroided = masses.common(), index.spectrum_mode == "centroid"
    if is_centroided and common is None:
        raise UnreadableError(
            "its spectra are centroided: lists of peaks, which are no curves; export profiles"
        )
    options.only_last_axis(y.ndim)
    notes = [Caution("it says that its spectra are centroided, so they may be no curves")]
    source = spectra(
        y,
        y.ndim - 1,
        masses if common is None else common,
        x_label="mz",
        y_label="intensity",
        dims=list(dict.fromkeys(variable.dims[0] for variable in coordinates)),
        variables=coordinates,
        groups={"": {name: np.asarray(value).item() for name, value in index.imzmldict.items()}},
        unread=("the instrument's metadata",),
        is_table=common is None,  # the points of such spectra lie wherever there was a signal
        notes=tuple(notes * is_centroided),
        files=(main, binary),
    )
    assert source.x is not None
    return replace(source, x=replace(source.x, attrs={"long_name": "m/z"}))


def _check(index: Any, raw: Any) -> None:
    """Refuse what the library would read as noise."""
    groups = index.metadata.referenceable_param_groups
    for name in (index.mzGroupId, index.intGroupId):
        terms = groups[name].param_by_name
        if packed := [t for t in terms if "compression" in t and t != "no compression"]:
            raise UnreadableError(f"{packed[0]} is not supported; export it without compression")
    if None in (index.mzPrecision, index.intensityPrecision):
        raise UnreadableError("its numbers are not of 32 or 64 bits; export it with those")
    if index.mzLengths != index.intensityLengths:
        raise UnreadableError("it is damaged: a spectrum's masses and intensities differ in number")
    stated = index.metadata.file_description.param_by_name.get(_IDENTIFIER, "")
    digits = re.sub(r"[^0-9a-f]", "", str(stated).lower())
    # Programs differ in the order in which they store the identifier's bytes.
    if len(digits) == 32 and raw.size >= 16 and sorted(bytes.fromhex(digits)) != sorted(raw[:16]):
        raise UnreadableError(
            "the .ibd file beside it has another identifier, so it is not its own"
        )


def _laid_out(places: Indices) -> tuple[Indices, tuple[Variable, ...]]:
    """Return the spectra's numbers as an image if they fill one, and else as a list."""
    low, sizes = places.min(axis=0), np.ptp(places, axis=0) + 1
    is_dense = len(places) >= _LEAST_FILLED * sizes.prod(dtype=float)
    if sizes[2] > 1 or not is_dense or len(np.unique(places, axis=0)) < len(places):
        pairs = zip("xyz", places.T, strict=True)
        listed = (Variable(f"pixel_{name}", ("spectrum",), v, {}, True) for name, v in pairs)
        return np.arange(len(places)), tuple(listed)
    numbers = np.full(sizes[1::-1], -1)
    numbers[tuple((places - low).T[1::-1])] = np.arange(len(places))
    sides = ((name, low[k] + np.arange(sizes[k])) for name, k in (("y", 1), ("x", 0)))
    return numbers, tuple(Variable(name, (name,), v, {}, True) for name, v in sides)
