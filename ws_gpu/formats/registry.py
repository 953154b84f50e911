"""The formats: which one a file has, and which module reads or writes it.

A reader has `read(path, options, keep) -> Source`, where `keep` holds open files until the work is
done. A writer has `outputs(path, measure)`, with the main file last, and `create(path, source,
dtype, settings)`, which yields a `Sink`.
"""

from __future__ import annotations

import importlib
import re
from pathlib import Path
from typing import Any, NamedTuple

from .ole import OLE


class Format(NamedTuple):
    name: str
    reader: str
    suffixes: tuple[str, ...] = ()  # read, beside those that are written
    signature: bytes | None = None  # a pattern for the first bytes, which outranks the suffix
    writer: str = ""
    written: tuple[str, ...] = ()
    usual_output: str = ".h5"  # in a folder of outputs, for an input that cannot be written


def _instrument(
    name: str, module: str, suffixes: tuple[str, ...], signature: bytes | None
) -> Format:
    return Format(name, f"instruments.{module}", suffixes, signature, usual_output=".csv")


NETCDF = Format(
    "netCDF", "arrays.netcdf", (".nc4", ".cdf"), rb"CDF[\1\2\5]", "arrays.netcdf", (".nc",), ".nc"
)
ENVI = Format("ENVI", "envi", (), None, "envi", (".hdr",), ".hdr")
ZARR = Format("Zarr", "arrays.zarr", (), None, "arrays.zarr", (".zarr",), ".zarr")
TEXT = Format("text", "text", (), None, "text", (".csv", ".tsv", ".txt", ".dat", ".tab"), ".csv")
HDF5 = Format(
    "HDF5", "arrays.hdf5", (".he5", ".nxs", ".hdf"), None, "arrays.netcdf", (".h5", ".hdf5")
)
ROSETTA = Format("a vendor's format", "instruments.rosetta", (), None, "hspy", (".hspy",), ".hspy")
FORMATS = (
    Format("NumPy", "arrays.npy", (), rb"\x93NUMPY", "arrays.npy", (".npy",), ".npy"),
    Format("NumPy archive", "arrays.npz", (), None, "arrays.npz", (".npz",), ".npz"),
    ENVI,
    Format("FITS", "fits", (), rb"SIMPLE  =", "fits", (".fits", ".fit", ".fts"), ".fits"),
    HDF5,
    NETCDF,
    ZARR,
    Format("TIFF", "tiff", (".btf",), None, "tiff", (".tif", ".tiff"), ".tif"),
    ROSETTA,
    TEXT,
    Format("MATLAB", "arrays.matlab", (".mat",)),
    Format("Excel", "text.excel", (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), usual_output=".csv"),
    _instrument("JCAMP-DX", "jcamp", (".jdx", ".dx", ".jcm", ".jcamp"), None),
    _instrument("Bruker OPUS", "opus", (), rb"\n\n\xfe\xfe"),
    _instrument("OMNIC", "omnic", (".spa", ".spg", ".srs"), None),
    Format("OMNIC map", "instruments.omnic_map", (), rb"Spectral Exte File"),
    _instrument("PerkinElmer", "perkinelmer", (), rb"PEPE(2D|DataSet)"),
    Format("imzML", "instruments.imzml", (".imzml",)),
    Format("Agilent FTIR", "instruments.agilent", (".bsp", ".dmt")),
    Format("WITec", "instruments.witec", (), rb"WIT_(PRCT|DATA|PR06|DA06)"),
    _instrument("ASD", "asd", (), rb"(ASD|as[d2-8])[^\0]{0,156}\0"),
)
_GALACTIC = _instrument("Galactic SPC", "spc", (), None)
_COMPRESSED = (".gz", ".xz", ".bz2", ".fz")
WRITTEN = tuple(suffix for known in FORMATS for suffix in known.written)


def module(name: str) -> Any:
    return importlib.import_module(f".{name}", __package__)


def plain_name(path: Path) -> Path:
    """Return `a.csv` for `a.csv.gz`."""
    return path.with_suffix("") if path.suffix.lower() in _COMPRESSED else path


def main_file(path: Path) -> Path:
    """Return the file that describes this one, where a format is several files."""
    header = module("envi.pairs").header_of(path)
    main: Path = header or module("instruments.companions").described_by(path) or path
    return main


def format_of(path: Path) -> Format:
    if path.is_dir():
        return ZARR
    suffix = plain_name(path).suffix.lower()
    if module("envi.pairs").header_of(path):  # raw data may begin with anything
        return ENVI
    if (main := main_file(path)) != path:
        return format_of(main)
    with path.open("rb") as file:
        start = file.read(512)
    for known in FORMATS:
        if known.signature and re.match(known.signature, start):
            return known
    if suffix == ".spc" and start.startswith(OLE):  # Shimadzu's, which that reader refuses by name
        return TEXT
    if suffix == ".spc" and start[1:2] in (b"K", b"L", b"M"):  # other vendors use the suffix too
        return _GALACTIC
    is_plain = b"\n" in start and b"\0" not in start and not re.match(rb"MATLAB|.*Octave", start)
    if suffix == ".mat" and is_plain:  # ellipsometers keep a material's constants so
        return TEXT
    for known in FORMATS:
        if suffix in (*known.suffixes, *known.written):
            return known
    if module(ROSETTA.reader).plugins_for(path):
        return ROSETTA
    return HDF5 if start.startswith(b"\x89HDF") else TEXT


def can_write(path: Path) -> bool:
    if path.suffix.lower() in (".gz", ".xz"):
        return plain_name(path).suffix.lower() in TEXT.written
    return path.suffix.lower() in WRITTEN


def writer_for(path: Path) -> Any:
    """Return the module that writes this kind of file."""
    if not can_write(path):
        raise ValueError(
            f"cannot write {path.name}; end the output's name in one of {', '.join(WRITTEN)}"
        )
    suffix = plain_name(path).suffix.lower()
    return module(next(known.writer for known in FORMATS if suffix in known.written))
