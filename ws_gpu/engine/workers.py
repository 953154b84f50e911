"""Share blocks out among threads, each of which works with one back end."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from ..backends.protocol import Backend
from ..base.blocks import Block, halves, series_in
from ..base.tracebacks import drop_locals

_PATIENCE = 0.1  # seconds; on Windows, Ctrl-C does not end a wait that has no timeout


class _Pending:
    """The blocks that no thread has yet."""

    def __init__(self, blocks: Iterator[Block]) -> None:
        self._blocks, self._lock = blocks, threading.Lock()
        self._returned: list[Block] = []

    def take(self, most_series: int) -> Block | None:
        with self._lock:
            block = self._returned.pop() if self._returned else next(self._blocks, None)
            while block is not None and series_in(block) > most_series:
                block, rest = halves(block)
                self._returned.append(rest)
            return block

    def put_back(self, block: Block) -> None:
        with self._lock:
            self._returned.append(block)


def distribute(
    work: Callable[[Backend, Block], None], blocks: Iterator[Block], workers: Sequence[Backend]
) -> None:
    """Work on all blocks. `workers` has each thread's back end."""
    pending, stop = _Pending(blocks), threading.Event()

    def drain(backend: Backend, block: Block | None) -> None:
        with np.errstate(all="ignore"):  # degenerate series are found by their status
            while block is not None and not stop.is_set():
                try:
                    work(backend, block)
                except MemoryError as error:
                    backend.make_room(series_in(block), error)
                    pending.put_back(block)
                block = pending.take(backend.most_series)

    # Each thread is dealt its first block, so that a card that is slow to start still takes part.
    dealt = [(backend, pending.take(backend.most_series)) for backend in workers]
    jobs = [partial(drain, backend, block) for backend, block in dealt if block is not None]
    if len(workers) > 1:
        _in_threads(jobs, stop)
    elif jobs:
        jobs[0]()


def _in_threads(jobs: Sequence[Callable[[], None]], stop: threading.Event) -> None:
    """Threads live for one call only, so a fork never inherits any.

    This thread only waits. Ctrl-C lands here, and inside numba it could leave a lock held that the
    others would wait on for ever.
    """
    errors: list[BaseException] = []

    def run(job: Callable[[], None], done: threading.Event) -> None:
        try:
            job()
        except BaseException as error:
            stop.set()
            errors.append(error)
        finally:
            done.set()

    # Before Python 3.13, a thread whose `join` is interrupted counts as finished. Hence the events.
    ends = [threading.Event() for _ in jobs]
    threads = [threading.Thread(target=run, args=pair) for pair in zip(jobs, ends, strict=True)]
    try:
        for thread in threads:
            thread.start()
        for done in ends:
            _wait_for(done)
    finally:
        stop.set()
        for thread, done in zip(threads, ends, strict=True):
            if thread.ident is not None:
                _wait_for(done)
                thread.join(_PATIENCE)
        for other in errors[1:]:  # their frames hold a batch's memory
            drop_locals(other)
    if errors:
        raise errors[0]


def _wait_for(event: threading.Event) -> None:
    while not event.wait(_PATIENCE):
        pass
