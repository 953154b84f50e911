"""Share blocks out among threads, each of which works with one back end."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from ..backends.protocol import Backend
from ..base.blocks import Block, halves, series_in
from ..base.waiting import Lock, checkpoint, in_threads, interruptibly


class _Pending:
    """The blocks that no thread has yet."""

    def __init__(self, blocks: Iterator[Block]) -> None:
        self._blocks, self._lock = blocks, Lock()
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
    work: Callable[[Backend, Block], None],
    blocks: Iterator[Block],
    workers: Sequence[Backend],
    is_brief: bool = False,
) -> None:
    """Work on all blocks. `workers` has each thread's back end."""
    pending = _Pending(blocks)

    def drain(backend: Backend, block: Block | None) -> None:
        with np.errstate(all="ignore"):  # degenerate series are found by their status
            while block is not None:
                checkpoint()
                try:
                    work(backend, block)
                except MemoryError as error:
                    backend.make_room(series_in(block), error)
                    pending.put_back(block)
                block = pending.take(backend.most_series)

    # Each thread is dealt its first block, so that a card that is slow to start still takes part.
    dealt = [(backend, pending.take(backend.most_series)) for backend in workers]
    jobs = [partial(drain, backend, block) for backend, block in dealt if block is not None]
    may_leave = all(backend.may_be_left for backend in workers)
    if len(workers) > 1:
        in_threads(jobs, may_leave)
    elif jobs and may_leave and not is_brief:
        interruptibly(jobs[0])
    elif jobs:
        jobs[0]()
