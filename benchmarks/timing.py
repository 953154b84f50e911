"""Fair timing, and Markdown tables."""

import os
import platform
import time
from collections.abc import Callable, Iterable
from pathlib import Path


def one_thread() -> None:
    """Call this before NumPy is imported."""
    for name in ("OMP", "OPENBLAS", "MKL", "RAYON"):
        os.environ[f"{name}_NUM_THREADS"] = "1"


def best_times(
    calls: dict[str, tuple[Callable[[], object], int]], rounds: int = 5
) -> dict[str, float]:
    """Return each call's best µs per series. They take turns, so a busy spell hits all alike."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, (call, count) in calls.items():
            started = time.perf_counter()
            call()
            best[name] = min(best[name], (time.perf_counter() - started) / count * 1e6)
    return best


def figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    header = list(header)
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (figure(cell) if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def machine() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    model = models[0] if models else platform.processor()
    return f"{model}, {os.cpu_count()} CPUs, Python {platform.python_version()}"
