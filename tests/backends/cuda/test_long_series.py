"""No launch grows with a series' length: it is cut into shifts, or spread over the card."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from cuda_on_cpu.counts import CARDS, LATENCY
from reference import noisy
from ws_gpu.backends.cuda import backend, banded, fourier, shifts, spikes

Y = noisy(90, 35)
Y[3, 40:55] = np.nan
UNEVEN = {"x": np.arange(90) ** 1.3, "weights": 1 + np.abs(noisy(90, 35, seed=1))}
GPU = {"backend": "cupy"}
CALLS = {
    "shared factors": lambda: [ws.smooth(Y, 50.0, **GPU).smoothed],
    "a sweep": lambda: [ws.sweep(Y[:4], lams=[1, 30, 900], **GPU).residual_entropy],
    "leverages": lambda: [ws.sweep(Y[:4], lams=[1, 30, 900], method="reml", **GPU).score],
    "variances": lambda: [ws.standard_error(Y, 9.0, **UNEVEN, **GPU)],
    "adaptive": lambda: [ws.lam_profile(Y[:5].astype(t), 30.0, **GPU) for t in ("f4", "f8")],
    "baselines": lambda: [
        array
        for method in ("arpls", "asls", "airpls")
        for found in [ws.baseline(Y[:5], 1e3, method=method, **GPU)]
        for array in (found.baseline, found.status)
    ],
}


@pytest.mark.parametrize("steps", [37, 90, 200])
@pytest.mark.parametrize("call", CALLS)
def test_shifts_change_no_bit(emulator, monkeypatch, call, steps):
    with emulator.ledger() as whole:
        expected = CALLS[call]()
    monkeypatch.setattr(shifts, "THREAD_STEPS", steps)
    with emulator.ledger() as split:
        found = CALLS[call]()
    assert split["launches"] > whole["launches"] or steps >= 2 * Y.shape[1]
    for values, wanted in zip(found, expected, strict=True):
        assert_array_equal(values, wanted)


@pytest.mark.parametrize("options", [{}, {"weights": UNEVEN["weights"][:4]}, {"guard": False}])
def test_the_longest_series_give_the_same_without_a_block_to_each(emulator, monkeypatch, options):
    y = Y[:4].copy()
    y[1, 20] = 30
    monkeypatch.setattr(backend, "LONGEST", 50)
    monkeypatch.setattr(spikes, "LONGEST", 50)
    plans = need("cupy").fft.config.get_plan_cache()
    plans.clear()
    with emulator.ledger() as used:
        found = ws.smooth(y, robust=True, **options, **GPU)
    expected = ws.smooth(y, robust=True, **options)
    assert_allclose(found.lam, expected.lam, rtol=1e-12)
    assert_allclose(found.smoothed, expected.smoothed, atol=1e-10)
    assert plans.get_curr_size() == 0  # a cached plan would keep its work area
    by_row = {"survey", "jitter", "levels", "even", "prepare", "sweep", "entropies", "search"}
    by_row.add("residual_sums")
    assert not by_row & set(emulator.named(used, "launches"))


def test_few_long_series_are_told_once_that_the_cpu_is_quicker(emulator):
    with emulator.settings(dry=True), pytest.warns(RuntimeWarning, match="quicker on the") as said:
        ws.smooth(noisy(50_000, 2), shared=True, **GPU)
    assert len(said) == 1


VERBS = {
    "weights": lambda y: ws.smooth(y, weights=np.exp(noisy(y.shape[1], noise=1)), **GPU),
    "precise sweeps": lambda y: [ws.sweep(y, method=m, **GPU) for m in ("lcurve", "cv")],
    "adaptive": lambda y: [ws.smooth(y.astype(t), adaptive=True, **GPU) for t in ("f4", "f8")],
    "baseline": lambda y: ws.baseline(y, 1e3, robust=True, **GPU),
    "a baseline's λ": lambda y: [
        ws.baseline(y, method=m, **GPU) for m in ("asls", "collaborative")
    ],
}


@pytest.mark.parametrize("verb", VERBS)
def test_no_thread_comes_near_the_watchdog(emulator, monkeypatch, verb):
    """Shrink every limit and the series alike, count, and scale the longest thread back up."""
    shrinking, card = 256, CARDS["T4"]
    monkeypatch.setattr(shifts, "THREAD_STEPS", shifts.THREAD_STEPS // shrinking)
    longest = backend.LONGEST if verb != "baseline" else spikes.LONGEST
    with emulator.operations() as launches:
        VERBS[verb](noisy(longest // shrinking, 3))
    alone = {launch.name: 0.0 for launch in launches}
    for launch in launches:
        seconds = shrinking * np.dot(launch.busiest, LATENCY) / card.clock
        alone[launch.name] = max(alone[launch.name], seconds)
    assert max(alone.values()) < 0.5, alone


@pytest.mark.parametrize("verb", VERBS)
def test_no_full_launch_comes_near_the_watchdog(emulator, monkeypatch, verb):
    """Likewise for all threads together, with a batch that is as much smaller than the largest."""
    y = noisy(128, 64)
    shrinking = backend.CudaBackend.batch_points // y.size
    most = shifts.MOST_STEPS // shrinking
    for module in (shifts, banded, fourier, spikes):
        monkeypatch.setattr(module, "MOST_STEPS", most)
    with emulator.operations() as launches:
        VERBS[verb](y)
    slowest = max(launches, key=lambda launch: CARDS["T4"].seconds([launch]))
    assert shrinking * CARDS["T4"].seconds([slowest]) < 0.5, slowest
