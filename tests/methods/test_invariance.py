"""What must not change a result: units, trends, neighbours, batches and threads."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from reference import noisy


@st.composite
def problems(draw):
    n, seed = draw(st.integers(30, 300)), draw(st.integers(0, 10_000))
    rng, y = np.random.default_rng(seed), noisy(n, seed=seed)
    y[rng.integers(0, n, draw(st.sampled_from([0, 3])))] = np.nan
    return y, {
        "order": draw(st.integers(1, 3)),
        "method": draw(st.sampled_from(["scurve", "vcurve", "gcv", "reml"])),
        "weights": rng.uniform(0.5, 2, n) if draw(st.booleans()) else np.ones(n),
    }


def assert_same(fit, lam, smoothed):
    assert_allclose(fit.lam, lam, rtol=1e-5)
    assert_allclose(fit.smoothed, smoothed, rtol=0, atol=1e-6 * np.abs(smoothed).max())


@given(problems(), st.integers(-200, 200))
def test_the_units_of_y_do_not_change_lam(problem, exponent):
    y, options = problem
    fit, factor = ws.smooth(y, **options), -(10.0**exponent)
    assert_same(ws.smooth(factor * y, **options), fit.lam, factor * fit.smoothed)


@given(problems(), st.floats(-1e4, 1e4))
def test_a_trend_below_the_order_does_not_change_lam(problem, size):
    y, options = problem
    trend = size * np.polyval(np.ones(options["order"]), np.linspace(-1, 1, y.size))
    fit = ws.smooth(y, **options)
    assert_same(ws.smooth(y + trend, **options), fit.lam, fit.smoothed + trend)


@given(problems())
def test_reversing_a_series_reverses_its_smooth(problem):
    y, options = problem
    fit = ws.smooth(y, **options)
    assert_same(
        ws.smooth(y[::-1], **options | {"weights": options["weights"][::-1]}),
        fit.lam,
        fit.smoothed[::-1],
    )


@given(problems(), st.integers(-100, 100))
def test_lam_scales_with_the_weights(problem, exponent):
    y, options = problem
    fit, factor = ws.smooth(y, **options), 10.0**exponent
    assert_same(
        ws.smooth(y, **options | {"weights": factor * options["weights"]}),
        factor * fit.lam,
        fit.smoothed,
    )


@pytest.mark.parametrize("weighted", [False, True])
def test_neighbours_batches_and_workers_change_no_bit(tuned, weighted):
    y, weights = noisy(200, 70), np.linspace(1, 2, 200) if weighted else None
    y[::17, 30:35] = np.nan
    fit = tuned.smooth(y, weights=weights)
    for options in (
        {"workers": 1},
        {"workers": 3, "memory": "4MB"},
    ):
        assert_array_equal(tuned.smooth(y, weights=weights, **options).smoothed, fit.smoothed)
    tight = tuned.smooth(y[:3], weights=weights, memory="200kB")
    assert_array_equal(tight.smoothed, fit.smoothed[:3])
    for row in (0, 1, 69):
        assert_array_equal(tuned.smooth(y[row], weights=weights).smoothed, fit.smoothed[row])
    assert_array_equal(tuned.smooth(y, fit.lam, weights=weights).smoothed, fit.smoothed)


def test_a_few_gaps_leave_the_rest_on_the_closed_form(monkeypatch):
    from ws_gpu.backends.cpu.backend import CpuBackend

    swept, original = [], CpuBackend.sweep_banded

    def counting(self, stack, *arguments):
        swept.append(len(stack.y))
        return original(self, stack, *arguments)

    monkeypatch.setattr(CpuBackend, "sweep_banded", counting)
    y = noisy(130, 200)
    y[[3, 150], 9:119] = y[70, 9] = y[71, 9:19] = np.nan  # the smaller gaps are filled instead
    ws.smooth(y)
    assert sum(swept) == 2
