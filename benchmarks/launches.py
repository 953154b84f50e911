"""Count what a GPU call compiles, launches and waits for, on the emulator of an 8 GB card.

The solvers' arithmetic is skipped, so every series takes the usual path. This times nothing.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np

import cuda_on_cpu
import ws_gpu as ws
from simulated import mixtures
from timing import table

SERIES = 40_000


def counts() -> Iterator[list[object]]:
    import cupy

    y = mixtures(SERIES, 1000).astype(np.float32)
    weights = np.random.default_rng(0).uniform(0.5, 2, y.shape).astype(np.float32)
    calls = {
        "equal weights": (lambda: ws.smooth(y, backend="cupy"), "sweep"),
        "weights per series": (lambda: ws.smooth(y, weights=weights, backend="cupy"), "residuals"),
        'the same, `memory="256MB"`': (
            lambda: ws.smooth(y, weights=weights, backend="cupy", memory="256MB"),
            "residuals",
        ),
        '`"risk"` on a device array': (lambda: ws.smooth(cupy.asarray(y), method="risk"), "sweep"),
    }
    for name, (call, main) in calls.items():
        cupy.get_default_memory_pool().free_all_blocks()
        compiled = len(cuda_on_cpu.compilations)
        with cuda_on_cpu.settings(dry=True), cuda_on_cpu.ledger() as used:
            call()
        yield [
            name,
            len(cuda_on_cpu.compilations) - compiled,
            f"{used[f'threads:{main}'] // used[f'launches:{main}']:,}",
            f"{used['launches'] * 10_000 // SERIES:,}",
            used["waits"],
            f"{used['peak_bytes'] / 1e6:,.0f}",
        ]


if __name__ == "__main__":
    if problem := cuda_on_cpu.problem():
        raise SystemExit(problem)
    cuda_on_cpu.install()
    header = ["New kernels compiled", "Threads in a sweep's launch", "Launches per 10,000 series"]
    table([f"{SERIES:,} series", *header, "Waits", "Peak, MB"], counts())
