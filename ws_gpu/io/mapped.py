"""See that outputs are no longer mapped, since Windows neither moves nor deletes one that is.

A map ends with its last array. To close it sooner would crash whatever still reads one.
"""

from __future__ import annotations

import gc
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ..base.tracebacks import drop_locals

Value = TypeVar("Value")

_files: WeakKeyDictionary[Any, Path] = WeakKeyDictionary()


def watch(array: np.memmap[Any, Any], path: Path) -> None:
    _files[array.base] = path


def unmapping(folder: Path, work: Callable[[], Value]) -> Value:
    """Do work that maps files in a folder, and end those maps. Its result must hold none."""
    callers = sys.exception()
    try:
        value = work()
    except BaseException as error:
        drop_locals(error)
        if _stays_mapped(folder):  # a frame also holds its function's closure
            _drop_frames(error, callers)
            gc.collect()
        raise
    _stays_mapped(folder)
    return value


def _stays_mapped(folder: Path) -> bool:
    """Collect garbage only if a map is left, as that takes longer than a small file does."""
    if _is_mapped(folder):
        gc.collect()
    return _is_mapped(folder)


def _is_mapped(folder: Path) -> bool:
    paths = (_files.get(buffer) for ref in _files.keyrefs() if (buffer := ref()) is not None)
    return any(path is not None and path.is_relative_to(folder) for path in paths)


def _drop_frames(error: BaseException | None, spared: BaseException | None) -> None:
    """Keep the tracebacks of an error and of those before it as text only."""
    if error is None or error is spared or error.__traceback__ is None:
        return
    error.add_note("".join(["Raised at:\n", *traceback.format_tb(error.__traceback__)]).rstrip())
    error.__traceback__ = None
    _drop_frames(error.__cause__, spared)
    _drop_frames(error.__context__, spared)
