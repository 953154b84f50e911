"""Each verb's kernels keep to a budget of executed operations and bytes. Nothing is timed."""

from functools import partial

import numpy as np
import pytest

import ws_gpu as ws
from cuda_on_cpu.counts import CARDS
from reference import noisy

Y = noisy(1000, 32).astype(np.float32)
WEIGHTS = np.random.default_rng(0).uniform(0.5, 2, Y.shape)
# What the counts come to on an RTX 3070, in µs a series.
BUDGETS = {
    "plain": (partial(ws.smooth, Y), 1.5),
    "weights": (partial(ws.smooth, Y, weights=WEIGHTS), 3.5),
    "adaptive": (partial(ws.smooth, Y, adaptive=True), 9.0),
    "a baseline's choice of λ": (partial(ws.baseline, Y), 90.0),
    "collaborative": (partial(ws.baseline, Y, method="collaborative"), 1.5),
}


@pytest.mark.parametrize("verb", BUDGETS)
def test_the_counted_work_is_within_the_budget(emulator, verb):
    call, budget = BUDGETS[verb]
    with emulator.operations() as launches:
        call(backend="cupy", workers=1)
    assert budget / 5 < CARDS["RTX 3070"].seconds(launches) / len(Y) * 1e6 < budget
