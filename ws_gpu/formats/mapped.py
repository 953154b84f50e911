"""End the maps of files, since Windows neither moves nor deletes a file that is mapped."""

from __future__ import annotations

import gc
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeVar
from weakref import WeakSet

import numpy as np

from ..base.tracebacks import drop_locals

Value = TypeVar("Value")

_made: ContextVar[WeakSet[Any] | None] = ContextVar("maps", default=None)


def watched(array: np.memmap[Any, Any]) -> np.memmap[Any, Any]:
    if (maps := _made.get()) is not None:
        maps.add(array.base)
    return array


@contextmanager
def closing_maps() -> Iterator[WeakSet[Any]]:
    """If all goes well, close the maps made meanwhile. To read one afterwards would be a crash.

    Dropping them is not enough: a library that keeps an error of its import keeps our frames too.
    """
    maps: WeakSet[Any] = WeakSet()
    before = _made.set(maps)
    try:
        yield maps
    finally:
        _made.reset(before)
    _close(maps)


def unmapping(work: Callable[[], Value]) -> Value:
    """Do some work, and end the maps that it made even if it fails."""
    callers = sys.exception()
    with closing_maps() as maps:
        try:
            return work()
        except BaseException as error:
            drop_locals(error)
            if maps:  # a frame also holds its function's closure
                _drop_frames(error, callers)
                gc.collect()
            if isinstance(error, Exception):  # after Ctrl-C, a thread may still be at work
                _close(maps)
            raise


def _close(maps: WeakSet[Any]) -> None:
    for buffer in list(maps):
        with suppress(BufferError):  # something has borrowed it, and will end it
            buffer.close()


def _drop_frames(error: BaseException | None, spared: BaseException | None) -> None:
    """Keep the tracebacks of an error and of those before it as text only."""
    if error is None or error is spared or error.__traceback__ is None:
        return
    error.add_note("".join(["Raised at:\n", *traceback.format_tb(error.__traceback__)]).rstrip())
    error.__traceback__ = None
    _drop_frames(error.__cause__, spared)
    _drop_frames(error.__context__, spared)
