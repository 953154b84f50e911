"""What calls share of one device, and how they give its memory back."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...base import pinned
from ...base.tracebacks import drop_locals
from ...base.waiting import Lock
from .link import Link

# A loop of small calls finds this much ready, as allocating would take longer than their work.
KEPT_ON_DEVICE, KEPT_PINNED = 1 << 24, 1 << 20  # bytes: on each card, and for each stream

_cards: dict[int, Card] = {}


def card(cupy: Any, device: int) -> Card:
    return _cards.get(device) or _cards.setdefault(device, Card(cupy, device))


class Card:
    """CuPy's pool keeps freed memory by stream. So only the streams that calls used are emptied."""

    def __init__(self, cupy: Any, device: int) -> None:
        self.cupy, self.device = cupy, device
        # One thread at a time queues work, or each would compile the same kernels. Queueing holds
        # Python's own lock anyway; copies and waits happen outside this one.
        self.turn = Lock()
        self.used_streams: dict[int, Any] = {}
        self._idle: list[Link] = []
        self._counting = Lock()
        self._calls = 0
        self._pooled = 0  # the pool's bytes when the present calls began
        self._kept = 0  # what earlier calls have added to it

    @contextmanager
    def link(self) -> Iterator[Link]:
        """Make the device and one of its idle streams current. It is idle again at the end."""
        with self.cupy.cuda.Device(self.device):
            try:
                link = self._idle.pop()
            except IndexError:
                link = Link(self.cupy)
            self.used_streams[link.stream.ptr] = link.stream
            try:
                with link.stream:
                    yield link
            except BaseException:
                link.stream.synchronize()
                raise
            finally:
                self._idle.append(link)

    @contextmanager
    def in_call(self) -> Iterator[None]:
        """Of calls that overlap, such as Dask's, the last gives back what all have used."""
        with self._counting:
            if not self._calls:
                self._pooled = self._pool_bytes()
                pinned.try_again()
            self._calls += 1
        try:
            yield
        except BaseException as error:
            drop_locals(error)
            raise
        finally:
            with self._counting:
                self._calls -= 1
                if not self._calls:
                    self._give_back()

    def _give_back(self) -> None:
        for link in self._idle:
            link.shrink(KEPT_PINNED)
        self._kept = max(0, self._kept + self._pool_bytes() - self._pooled)
        if self._kept <= KEPT_ON_DEVICE:
            return
        streams, self.used_streams, self._kept = self.used_streams, {}, 0
        with self.cupy.cuda.Device(self.device):
            for stream in streams.values():
                self.cupy.get_default_memory_pool().free_all_blocks(stream)

    def _pool_bytes(self) -> int:
        with self.cupy.cuda.Device(self.device):
            return int(self.cupy.get_default_memory_pool().total_bytes())
