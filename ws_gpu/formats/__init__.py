"""File formats. Readers fill one model, `model.Source`, and writers empty it; see `registry`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..base.array_types import AnyArray
from ..base.arrays import is_store
from .disk import blocks_to_copy, check_whole, size_of
from .mixtures import mixture
from .model import Caution, Source
from .options import Column, Options, UnreadableError
from .overlaps import overlaps
from .picking import by_number, without_columns
from .ragged import Ragged
from .registry import format_of, module
from .safeguard import checked
from .spectra import Spectra
from .strangers import strangers

__all__ = ["Options", "Source", "Spectra", "opened", "read"]

# These explain themselves.
_PLAIN_ERRORS = (ValueError, TypeError, OSError, ImportError, MemoryError)


def read(
    path: str | os.PathLike[str],
    *,
    key: str | int | None = None,
    x_column: Column | None = None,
    y_column: Column | Sequence[Column] | None = None,
    weights_column: Column | None = None,
    group_column: Column | None = None,
    axis: int | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> Spectra:
    """Read a spectrum, a table or a cube. Arrays are memory-mapped where the format allows it.

    Parameters
    ----------
    path : str or path
        A table in text or Excel; a NumPy, ENVI, FITS, HDF5, netCDF, Zarr, TIFF, MATLAB or JCAMP-DX
        file; or an instrument's own.
    key : str or int, optional
        The dataset, extension, block, sheet or table, where the file has several.
    x_column, y_column, weights_column : str or int, optional
        Columns by name or by zero-based number; `y_column` may be a list. In a file of several
        arrays, `x_column` and `weights_column` name arrays; beside `y_column` they number the
        series of a matrix. A variance or an error, known by its
        name, is converted into weights.
    group_column : str or int, optional
        The column that tells apart the series that a table stacks.
    axis : int, optional
        The spectral axis. For a text table, 0 is down the columns and 1 is along the rows.
    decimal : {".", ","}, optional
        The decimal mark, where the text leaves it open.
    date_order : {"dmy", "mdy"}, optional
        Day or month first, where the dates leave it open.

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous. The message names the option that settles it.
    """
    options = Options(
        key, x_column, y_column, weights_column, group_column, axis, decimal, date_order
    )
    with opened(Path(path), options) as source:
        x = None if source.x is None else source.x.data
        with _explained(Path(path), source.format):
            y, x, weights = (_in_memory(array) for array in (source.y.data, x, source.weights))
        for note in (note for note in source.notes if isinstance(note, Caution)):
            warnings.warn(f"{path}: {note}", RuntimeWarning, stacklevel=2)
        return Spectra(y, x, weights, source.axis, source.x_label, source.y_label)


@contextmanager
def opened(path: Path, options: Options) -> Iterator[Source]:
    """Like `read`, but leave on disk what can be streamed, and keep all that the file holds."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    if path.is_file() and not path.stat().st_size:
        raise ValueError(f"{path}: the file is empty")
    known = format_of(path)
    is_text = known.reader.startswith("text")
    picks = options.y_column is not None and not is_text and known.reader != "fits"
    passed = without_columns(options) if picks else options
    with ExitStack() as keep:

        def read_along(axis: int | None) -> Source:
            found: Source = module(known.reader).read(path, replace(passed, axis=axis), keep)
            return found

        with _explained(path, known.name):
            source = read_along(options.axis)
        y = source.y.data
        if not source.y.is_numeric or not y.shape or 0 in y.shape:
            raise ValueError(f"{path} holds {y.dtype} of shape {y.shape}, not real spectra")
        with _explained(path, known.name):
            had_x = source.x is not None
            if picks:
                source = by_number(source, options)
            elif options.axis is None:
                source = checked(source, read_along)
            doubts: list[str] = [*overlaps(source)]
            if options.y_column is None:
                first = int(source.x is not None and not had_x)  # the first series became x
                odd = [*strangers(source, options, is_text=is_text, first=first)]
                doubts += odd
                doubts += mixture(
                    source, options, is_text=is_text, first=first, is_warned=bool(odd)
                )
            source = replace(source, notes=(*source.notes, *doubts))
        try:
            yield replace(source, format=known.name, files=(path, *source.files))
        except Exception as error:
            if not isinstance(error, _PLAIN_ERRORS):
                with _explained(path, known.name):
                    _read_through(source)
            raise


def _read_through(source: Source) -> None:
    """Find out whether the input is to blame: a store's damage shows only as it is streamed."""
    arrays: list[AnyArray] = [source.y.data, source.weights, *(v.data for v in source.variables)]
    for array in filter(is_store, arrays):
        for block in blocks_to_copy(array):
            array[block]


def _in_memory(array: AnyArray | None) -> Any:
    if isinstance(array, Ragged):
        check_whole(size_of(array))
    return array[...] if array is not None and is_store(array) else array


@contextmanager
def _explained(path: Path, format_name: str) -> Iterator[None]:
    try:
        yield
    except UnreadableError as error:
        problem = ValueError(f"{path}: {error}")
        problem.__dict__["keys"] = getattr(error, "keys", ())  # for `inspect` to go through
        raise problem from None
    except (ImportError, PermissionError, MemoryError):
        raise
    except Exception as error:  # each library fails in its own way
        raise ValueError(
            f"{path} could not be read as {format_name} ({type(error).__name__}: {error}); "
            "it may be truncated, or of a kind that is not supported"
        ) from error
