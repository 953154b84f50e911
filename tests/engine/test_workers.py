"""The thread that waits for the workers can be interrupted, on Windows too."""

import _thread
import signal
import threading
from types import SimpleNamespace

import numpy as np
import pytest

import ws_gpu as ws
from reference import mixtures, noisy
from ws_gpu.backends.cpu import adaptive, banded, baseline
from ws_gpu.base import waiting
from ws_gpu.engine.workers import distribute

BLOCKS = [(slice(k, k + 1),) for k in range(50)]
WORKERS = [SimpleNamespace(most_series=1, may_be_left=False)] * 2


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


@pytest.fixture
def ctrl_c():
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)


LONG, MANY = noisy(200_000), noisy(200, 2000)
CALLS = {
    "one long series": (adaptive.adapt, lambda out: ws.smooth(LONG, 9, adaptive=True, out=out)),
    "one worker": (baseline.iterate, lambda out: ws.baseline(MANY, workers=1, out=out)),
    "two workers": (baseline.iterate, lambda out: ws.baseline(MANY, workers=2, out=out)),
    "learning": (adaptive.adapt, lambda out: ws.denoise(mixtures(2000, 200)[1], out=out)),
}


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("name", CALLS)
def test_ctrl_c_does_not_wait_for_a_kernel_and_nothing_follows_it(monkeypatch, name):
    """The kernel never ends until the call has."""
    (kernel, call), returned, first, begun = CALLS[name], threading.Event(), threading.Lock(), []
    out = np.zeros_like(LONG if name == "one long series" else MANY)
    ws.smooth(MANY[:1], 9, adaptive=True)  # so that nothing is compiled meanwhile

    def stuck(*_):
        begun.append(threading.current_thread())
        if first.acquire(blocking=False):
            _thread.interrupt_main()
        assert returned.wait(60)

    monkeypatch.setattr(kernel, "compiled", stuck)
    monkeypatch.setattr(banded.solve, "compiled", lambda *_: begun.append("a later kernel"))
    with pytest.raises(KeyboardInterrupt):
        call(out)
    threads = list(begun)
    assert all(thread.is_alive() for thread in threads)
    returned.set()
    for thread in threads:
        thread.join(60)
    assert begun == threads
    assert len(threads) == len(set(threads))
    assert not out.any()


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_ends_the_wait_for_a_lock():
    def wait_for_ever():
        threading.Timer(0.2, _thread.interrupt_main).start()
        lock.acquire()

    with (lock := waiting.Lock()), pytest.raises(KeyboardInterrupt):
        wait_for_ever()
