"""The thread engine keeps to its budget, and lives with other threads and forks."""

import multiprocessing
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ws_gpu as ws
from reference import noisy


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lam": 5},
        {"method": "cv"},
        {"solver": "banded"},
        {"robust": True},
        {"adaptive": True},
        {"derivative": 1, "max_gap": 3},
        {"at": np.linspace(0, 499, 5000), "lam": 5},
        {"verb": ws.baseline},
        {"verb": ws.baseline, "lam": 1e4, "robust": True},
        {"x": np.arange(500) // 2},
    ],
)
def test_scratch_stays_within_the_budget(options):
    y = np.asfortranarray(noisy(500, 1200).astype(">f4"))
    options = dict(options)
    verb = options.pop("verb", ws.smooth)
    out = np.empty_like(y, shape=(1200, len(options.get("at", y[0]))))
    verb(y[:100], memory=2_000_000, **options)  # compiling takes memory of its own
    tracemalloc.start()
    verb(y, out=out, memory=2_000_000, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2_000_000


def _lams(seed):
    return ws.smooth(noisy(300, 200, seed), workers=2).lam


@pytest.mark.filterwarnings("ignore:.*fork")
def test_calls_work_from_other_threads_and_after_a_fork():
    expected = [_lams(seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(_lams, range(4))), expected)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert_array_equal(pool.map_async(_lams, range(4)).get(120), expected)


def test_progress_counts_the_series(capsys):
    ws.smooth(noisy(50, 20), progress=True)
    assert "100%" in capsys.readouterr().err
