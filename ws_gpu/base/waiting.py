"""Let Ctrl-C end any call within a second.

Python sees Ctrl-C only in the main thread, between two of its own instructions; and on Windows not
during a wait that has no timeout. So long work goes to other threads while the main one waits in
short spells. Once it is interrupted, they stop at their next `checkpoint`. One that is too deep in
a kernel to get there soon is left behind, to end by itself.
"""

from __future__ import annotations

import contextvars
import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from .tracebacks import drop_locals

Value = TypeVar("Value")
_PATIENCE = 0.1  # seconds in one wait
_GRACE = 0.5  # seconds after Ctrl-C, for the threads to reach a checkpoint

_stop: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar("stop", default=None)


class _StoppedError(BaseException):
    """Ends a thread whose result is no longer wanted."""


def checkpoint() -> None:
    """End this thread's work if it has been called off. Each kernel's call begins with this."""
    if (stop := _stop.get()) is not None and stop.is_set():
        raise _StoppedError


class Lock:
    """A lock whose wait Ctrl-C can end."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    def acquire(self) -> None:
        while not self._lock.acquire(timeout=_PATIENCE):
            pass

    def release(self, *_: object) -> None:
        self._lock.release()

    __enter__, __exit__ = acquire, release


def interruptibly(function: Callable[[], Value]) -> Value:
    """Call a function that may not return to Python for long, and that is safe to leave behind."""
    if threading.current_thread() is not threading.main_thread():
        return function()
    found: list[Value] = []
    in_threads([lambda: found.append(function())], may_leave=True)
    return found.pop()


def in_threads(jobs: Sequence[Callable[[], None]], may_leave: bool) -> None:
    """Run each job in a thread. They live for one call only, so a fork never inherits any.

    This thread only waits. Ctrl-C lands here, and inside numba it could leave a lock held that the
    others would wait on for ever.
    """
    errors: list[BaseException] = []
    stop, grace = threading.Event(), math.inf

    def run(job: Callable[[], None], done: threading.Event) -> None:
        _stop.set(stop)
        try:
            job()
        except _StoppedError:
            pass
        except BaseException as error:
            stop.set()
            errors.append(error)
        finally:
            done.set()

    # Before Python 3.13, a thread whose `join` is interrupted counts as finished. Hence the events.
    ends = [threading.Event() for _ in jobs]
    threads = [
        threading.Thread(target=contextvars.copy_context().run, args=(run, *pair), daemon=may_leave)
        for pair in zip(jobs, ends, strict=True)
    ]
    try:
        for thread in threads:
            thread.start()
        for done in ends:
            _wait_for(done, math.inf)
    except BaseException:
        grace = _GRACE if may_leave else math.inf
        raise
    finally:
        stop.set()
        deadline = time.monotonic() + grace
        for thread, done in zip(threads, ends, strict=True):
            if thread.ident is not None and _wait_for(done, deadline):
                thread.join(_PATIENCE)
        for other in errors[1:]:  # their frames hold a batch's memory
            drop_locals(other)
    if errors:
        raise errors[0]


def _wait_for(event: threading.Event, deadline: float) -> bool:
    while not event.is_set() and time.monotonic() < deadline:
        event.wait(_PATIENCE)
    return event.is_set()
