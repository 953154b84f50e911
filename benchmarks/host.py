"""Time the host's own work in a GPU call, on the emulator of an 8 GB card that does nothing.

No kernel and no copy over the link runs, so every series takes the usual path. The figures are the
CPU time of the process, so they count all its threads and little of what else the machine does.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np

import cuda_on_cpu
import ws_gpu as ws
from cuda_on_cpu.host import idle_device
from timing import machine, table

SIDE, POINTS, ROUNDS = 320, 1000, 7
SERIES = SIDE * SIDE
PLAIN = "float32 rows"


def cases() -> dict[str, dict[str, object]]:
    import cupy

    y = 1 + np.random.default_rng(0).random((SIDE, SIDE, POINTS), np.float32)
    return {
        "a device array": {"y": cupy.empty(y.shape, y.dtype)},
        # A host array's four streams share the default budget, and have batches of this size.
        "the same, in a stream's batches": {"y": cupy.empty(y.shape, y.dtype), "memory": "1.28GB"},
        PLAIN: {"y": y},
        "int16": {"y": (1000 * y).astype(np.int16)},
        "float32 weights per series": {"y": y, "weights": y},
        "the spectral axis first": {"y": y.reshape(POINTS, SIDE, SIDE), "axis": 0},
        "big-endian": {"y": y.view(">f4")},
    }


def cpu_time(call: Callable[[], object]) -> float:
    started = time.process_time()
    call()
    return (time.process_time() - started) / SERIES * 1e6


def measured() -> list[list[object]]:
    calls, room = {}, np.ones(SERIES * POINTS)
    for name, given in cases().items():
        y, call = given["y"], partial(ws.smooth, backend="cupy", **given)
        dtype = np.float32 if y.dtype.kind == "f" else np.float64
        out = room.view(dtype)[: y.size].reshape(y.shape) if isinstance(y, np.ndarray) else y
        calls[name] = call, partial(call, out=out)
    # The calls take turns, so that a busy spell hits all alike. The first round also compiles.
    rounds = [[list(map(cpu_time, pair)) for pair in calls.values()] for _ in range(1 + ROUNDS)]
    times = np.median(rounds[1:], axis=0)
    ratios = times / times[list(calls).index(PLAIN)]
    return [
        [name, spent[0], ratio[0], spent[1], ratio[1]]
        for name, spent, ratio in zip(calls, times, ratios, strict=True)
    ]


if __name__ == "__main__":
    if problem := cuda_on_cpu.problem():
        raise SystemExit(problem)
    cuda_on_cpu.install()
    print(machine())
    header = ["CPU µs a series", f"Over {PLAIN}", "Into an existing `out`, µs", f"Over {PLAIN}"]
    with idle_device(), warnings.catch_warnings(action="ignore"):  # the statuses mean nothing
        table([f"{SERIES:,} series of {POINTS:,} points", *header], measured())
