"""Count what GPU calls launch and execute on the emulator, and estimate their times from that.

The first table is for an 8 GB card, and skips the solvers' arithmetic. The others run it all, on
few series. Arguments keep only the calls whose names contain one of them. This times nothing.
"""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np

import cuda_on_cpu
import ws_gpu as ws
from cuda_on_cpu.counts import CARDS, Launch, Work, total
from simulated import mixtures
from timing import figure, table

SERIES = 40_000
COUNTED, POINTS = 64, 1000  # whole warps, even where a thread takes a series
SMALL = 0.01  # of a call's time: kernels below this share a row


def counts() -> Iterator[list[object]]:
    import cupy

    y = mixtures(SERIES, 1000).astype(np.float32)
    weights = np.random.default_rng(0).uniform(0.5, 2, y.shape).astype(np.float32)
    calls = {
        "equal weights": (lambda: ws.smooth(y, backend="cupy"), "sweep"),
        "the exact sweep, with weights": (
            lambda: ws.smooth(y, weights=weights, backend="cupy", solver="banded"),
            "residuals",
        ),
        'the same, `memory="256MB"`': (
            lambda: ws.smooth(y, weights=weights, backend="cupy", solver="banded", memory="256MB"),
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


def as_map(y: np.ndarray) -> np.ndarray:
    """Sorted rows make a picture that is worth filtering."""
    return y[np.argsort(y.sum(axis=1))].reshape(8, -1, POINTS)


def verbs() -> dict[str, Callable[[], object]]:
    rng = np.random.default_rng(0)
    y = mixtures(COUNTED, POINTS).astype(np.float32)
    weights = rng.uniform(0.5, 2, y.shape).astype(np.float32)
    gappy = np.where(rng.random(y.shape) < 0.2, np.nan, y)
    x = np.linspace(1, 1.3, POINTS).cumsum()
    calls = {
        "plain": partial(ws.smooth, y),
        "weights per series": partial(ws.smooth, y, weights=weights),
        "20% gaps": partial(ws.smooth, gappy),
        "uneven x": partial(ws.smooth, y, x=x),
        "exact sweep with weights": partial(ws.smooth, y, weights=weights, guard=False),
        "robust": partial(ws.smooth, y, robust=True),
        "adaptive": partial(ws.smooth, y, adaptive=True),
        "risk": partial(ws.smooth, y, method="risk"),
        "denoise": partial(ws.denoise, y),
        "denoise, a map": partial(ws.denoise, as_map(y)),
        "baseline, λ given": partial(ws.baseline, y, 1e6),
        "baseline, λ chosen": partial(ws.baseline, y),
        "baseline, collaborative": partial(ws.baseline, y, method="collaborative"),
        "standard_error": partial(ws.standard_error, y, 1e3),
    }
    return {name: partial(call, backend="cupy", workers=1) for name, call in calls.items()}


def microseconds(seconds: float) -> float:
    """Return a series' share of the time."""
    return float(seconds) / COUNTED * 1e6


def kernel_rows(launches: list[Launch]) -> Iterator[list[object]]:
    card, kernels, rows = CARDS["RTX 3070"], defaultdict(list), defaultdict(list)
    for launch in launches:
        kernels[f"`{launch.name}`" if launch.threads else f"{launch.name}, by formula"] += [launch]
    for name, own in sorted(kernels.items(), key=lambda kernel: -card.seconds(kernel[1])):
        rows[name if card.seconds(own) >= SMALL * card.seconds(launches) else "the rest"] += own
    for name, own in (rows | {"**all**": launches}).items():
        each = (round(count / COUNTED / POINTS, 1) for count in total(own))
        limit = Work._fields[np.argmax(card.limits(total(own)))]
        yield [name, len(own), *each, microseconds(card.seconds(own)), limit]


def estimates(launches: list[Launch], copied: int) -> Iterator[str]:
    """Yield each card's time. Copies overlap kernels, so the slower of the two sets it."""
    for card in CARDS.values():
        kernels, link = microseconds(card.seconds(launches)), microseconds(copied / card.link)
        yield figure(kernels) if kernels >= link else f"{figure(link)}, PCIe"


def operations(wanted: list[str]) -> None:
    summary = []
    for name, call in verbs().items():
        if wanted and not any(word in name for word in wanted):
            continue
        with cuda_on_cpu.ledger() as used, cuda_on_cpu.operations() as launches:
            call()
        header = [f"{name}: a point", "Launches", *Work._fields, "RTX 3070, µs a series", "Limit"]
        table(header, kernel_rows(launches))
        copied = max(used["bytes_to_device"], used["bytes_to_host"])
        uncounted = used["launches"] - len(launches)  # CUB, Thrust and memset
        summary.append([name, *estimates(launches, copied), copied / COUNTED / POINTS, uncounted])
    table(["Estimate, µs a series", *CARDS, "PCIe, bytes a point", "Launches left out"], summary)


if __name__ == "__main__":
    if problem := cuda_on_cpu.problem():
        raise SystemExit(problem)
    cuda_on_cpu.install()
    if not sys.argv[1:]:
        header = ["New kernels compiled", "Threads in a sweep's launch"]
        header += ["Launches per 10,000 series", "Waits", "Peak, MB"]
        table([f"{SERIES:,} series", *header], counts())
    operations(sys.argv[1:])
