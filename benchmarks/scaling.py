"""Time and memory as the input grows, and what a newcomer waits for. Linux only.

`--gigabytes 20` sets the size of the cube that streams from disk to disk.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

import ws_gpu as ws
from simulated import mixtures
from timing import best_times, machine, table

FIRST_CALL = """
import sys, time, numpy
started = time.perf_counter()
import ws_gpu
imported = time.perf_counter()
rng = numpy.random.default_rng(0)
y = rng.uniform(0, 9, (300, 1)) * numpy.sin(numpy.arange(1000) / 9) + rng.normal(size=(300, 1000))
y[0, 100:103] += 20
getattr(ws_gpu, sys.argv[1])(y)
print(imported - started, time.perf_counter() - imported)
"""


def growth() -> Iterator[list[object]]:
    ws.smooth(mixtures(100, 1000))
    for count, n in ((1000, 1000), (10_000, 1000), (1000, 10_000), (100, 100_000), (1, 10**7)):
        y = mixtures(count, n)
        budget, grid = 64e6 if count > 1 else 2.5e9, round((4 * np.log10(n / np.pi) + 2) / 0.2) + 1
        call = partial(ws.smooth, y, out=np.empty_like(y), workers=1, memory=budget)
        cost = best_times({"": (call, y.size * min(grid, 114))}, 3 if count > 1 else 1)[""]
        tracemalloc.start()
        call()
        yield [
            f"{count:,} × {n:,}",
            1e3 * cost,
            tracemalloc.get_traced_memory()[1] / 1e6,
            budget / 1e6,
        ]
        tracemalloc.stop()


def streamed(folder: Path, gigabytes: float) -> Iterator[list[object]]:
    tile, lines = mixtures(1000, 1000).astype(np.float32), int(250 * gigabytes)
    cube = np.lib.format.open_memmap(folder / "0.npy", "w+", np.float32, (lines, 1000, 1000))
    cube[:] = tile
    del cube
    names = (
        ["0.npy", "1.hdr", "2.fits", "3.h5", "4.zarr", "5.npy"]
        if gigabytes <= 4
        else ["0.npy", "1.npy"]
    )
    for step, (source, target) in enumerate(pairwise(names)):
        command = [
            sys.executable,
            "-m",
            "ws_gpu",
            "smooth",
            source,
            "-o",
            target,
            "--memory",
            "256MB",
        ]
        started, peak = time.perf_counter(), 0
        with subprocess.Popen(
            [*command, *["--lam", "1"] * (step > 0)], cwd=folder, stdout=subprocess.DEVNULL
        ) as process:
            while process.poll() is None:
                private = re.search(
                    r"RssAnon:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text()
                )
                peak = max(peak, int(private[1]) if private else 0)
                time.sleep(0.02)
        assert process.returncode == 0
        for file in filter(Path.is_file, folder.glob(f"{step}.*")):
            file.unlink()
        yield [
            f"{source[1:]} to {target[1:]}",
            "fixed" if step else "automatic",
            time.perf_counter() - started,
            peak * 1.024e-3,
        ]


def waits(verb: str) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        settings = os.environ | {"NUMBA_CACHE_DIR": folder}
        command = [sys.executable, "-c", FIRST_CALL, verb]
        first, *others = (subprocess.check_output(command, env=settings).split() for _ in range(4))
    later = np.array(others, float).min(axis=0)
    return [f"`{verb}`", later[0], float(first[1]), later[1]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=2)
    gigabytes = parser.parse_args().gigabytes
    print(machine())
    header = ["Import after NumPy, s", "First call after installing, s", "In a later process, s"]
    table(["Verb", *header], map(waits, ("smooth", "denoise", "baseline")))
    with tempfile.TemporaryDirectory() as folder:
        table(["Series × points", "ns per point and λ", "Peak scratch, MB", "Budget, MB"], growth())
        table(
            [f"{gigabytes:g} GB cube", "λ", "Seconds", "Peak private memory, MB"],
            streamed(Path(folder), gigabytes),
        )


if __name__ == "__main__":
    main()
