"""The thread that waits for the workers can be interrupted, on Windows too."""

import _thread
import signal
import threading
from types import SimpleNamespace

import pytest

from ws_gpu.engine.workers import distribute

BLOCKS = [(slice(k, k + 1),) for k in range(50)]
WORKERS = [SimpleNamespace(most_series=1)] * 2


def test_an_interrupt_that_wakes_no_wait_still_stops_the_work(monkeypatch):
    """`interrupt_main` is like Ctrl-C on Windows: it is seen only once a wait has ended."""
    started, stopped, done = threading.Barrier(2), threading.Event(), []
    set_event = threading.Event.set

    def noticing(event):
        set_event(event)
        if threading.get_ident() == threading.main_thread().ident:
            set_event(stopped)

    def work(_, block):
        if block in BLOCKS[:2]:
            if started.wait(30) == 0:
                threading.Event().wait(0.3)  # until the main thread is in its wait
                _thread.interrupt_main()
            assert stopped.wait(30)
        done.append(block)

    monkeypatch.setattr(threading.Event, "set", noticing)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        with pytest.raises(KeyboardInterrupt):
            distribute(work, iter(BLOCKS), WORKERS)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert sorted(block[0].start for block in done) == [0, 1]  # finished, and no more begun


def test_a_workers_error_reaches_the_caller_and_leaves_no_thread():
    def work(_, block):
        if block == BLOCKS[7]:
            raise OSError("the disk is full")

    before = set(threading.enumerate())
    with pytest.raises(OSError, match="the disk is full"):
        distribute(work, iter(BLOCKS), WORKERS)
    assert set(threading.enumerate()) <= before
