"""Time the CuPy back end on a real GPU, and print a table for a report."""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np

import ws_gpu as ws
from simulated import mixtures
from timing import best_times, machine, table
from ws_gpu.backends import open_backend
from ws_gpu.backends.cuda.runtime import load_cupy


def plain_cupy(cupy: Any, y: Any, lams: Any) -> Any:
    """The published S-curve with no kernel of its own: diagonalise DᵀD, then multiply per λ."""
    n = y.shape[1]
    _, singular, basis = np.linalg.svd(np.diff(np.eye(n), 2, axis=0))
    roots, basis = cupy.asarray(np.append(singular, [0, 0])), cupy.asarray(basis.astype(y.dtype))

    def smooth() -> Any:
        coefficients, points = y @ basis.T, []
        for lam in lams.tolist():
            z = (coefficients / (1 + lam * roots**2).astype(y.dtype)) @ basis
            power = (
                cupy.abs(cupy.stack([cupy.fft.rfft(y - z), cupy.fft.rfft(cupy.diff(z, 2), n)])) ** 2
            )
            share = power / power.sum(axis=-1, keepdims=True)
            points.append(cupy.log(-(share * cupy.log(share + 1e-37)).sum(axis=-1)))
        best = (cupy.diff(cupy.stack(points), axis=0) ** 2).sum(axis=1).argmax(axis=0)
        lam = cupy.asarray(np.sqrt(lams[1:] * lams[:-1]))[best]
        return (coefficients / (1 + lam[:, None] * roots**2).astype(y.dtype)) @ basis

    return smooth


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1_000_000)
    count, cupy = parser.parse_args().series, load_cupy()
    y = np.resize(mixtures(min(count, 10_000), 1000).astype(np.float32), (count, 1000))
    some, weights = y[:100_000], np.random.default_rng(0).uniform(0.5, 2, y[:100_000].shape)
    resident = cupy.asarray(some)
    same = np.mean(ws.smooth(some, backend="cupy").lam == ws.smooth(some).lam)
    assert same > 0.999, f"only {same:.2%} of the choices agree with the CPU's"

    def finished(call: Callable[[], object]) -> Callable[[], object]:
        return lambda: (call(), cupy.cuda.get_current_stream().synchronize())

    calls = {
        "GPU, host to host": (lambda: ws.smooth(y, backend="cupy"), count),
        "GPU, device-resident": (lambda: ws.smooth(resident), len(some)),
        "GPU, fixed λ, device-resident": (lambda: ws.smooth(resident, 100), len(some)),
        "GPU, weights per series, host to host": (
            lambda: ws.smooth(some, weights=weights, backend="cupy"),
            len(some),
        ),
        'GPU, `solver="sparse"`': (lambda: ws.smooth(resident[:4], solver="sparse"), len(some[:4])),
        "plain CuPy, device-resident": (
            plain_cupy(cupy, resident[:20_000], ws.sweep(y[0]).lams),
            len(some[:20_000]),
        ),
        "CPU, all cores": (lambda: ws.smooth(some), len(some)),
    }
    times = best_times({name: (finished(call), size) for name, (call, size) in calls.items()}, 3)
    print(f"{open_backend('cupy', 'auto', y).describe()}; {machine()}; 1,000 float32 channels")
    rows = (
        [name, f"{calls[name][1]:,}", cost, times["CPU, all cores"] / cost]
        for name, cost in times.items()
    )
    table(["Route", "Series timed", "µs per series", "Speed over the CPU"], rows)


if __name__ == "__main__":
    try:
        main()
    except (ImportError, RuntimeError) as error:
        raise SystemExit(str(error)) from None
