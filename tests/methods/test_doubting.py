"""The smoother's own check flags what is plainly not noise, and no kind of noise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import doubts
import ws_gpu as ws
from disturbances import clean
from reference import noisy
from ws_gpu.backends import open_backend
from ws_gpu.backends.protocol import Rows, Stack
from ws_gpu.backends.stages.residuals import GAIN
from ws_gpu.base.abscissa import locate
from ws_gpu.base.arrays import beside, to_host

DOUBTFUL = ws.Status.DOUBTFUL


def spectra(side=5):
    return clean(np.random.default_rng(0), side).y.reshape(side * side, -1)


@pytest.mark.parametrize(("n", "weighted"), [(3, False), (37, True), (600, False), (600, True)])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_sums_are_those_of_a_plain_loop(every, n, weighted, dtype):
    rng = np.random.default_rng(0)
    y, z = (1e3 * noisy(n, noise=size).astype(dtype) for size in (0.1, 0))
    w = 50 * rng.lognormal(size=n) * (rng.random(n) > 0.1) if weighted else np.ones(n)
    y[20:23], y[30:31] = np.nan, np.inf
    rows = every.convert(y[None])
    backend = open_backend(every.options.get("backend"), "auto", rows)

    def measure(batch):
        survey = backend.survey(batch.y, batch.weights)
        stack = Stack(batch.y, batch.weights, locate(None, n, 2).penalty, survey)
        return list(backend.residuals(stack, beside(z[None], batch.y)))

    with np.errstate(all="ignore"):  # as in the engine
        found = backend.run(
            measure, Rows(rows, beside(w[None], rows) if weighted else None, None, None)
        )
        seen = np.isfinite(y) & (w > 0)
        e = GAIN * np.sqrt(w / w[seen].mean()) * (y - z) / (np.ptp(y[seen]) / 2)
    a, b, c = np.array([e[k : k + 3] for k in range(n - 2) if seen[k : k + 3].all()]).T
    sums = [np.sum(t) for t in (b * b, a * b, (a * b) ** 2, abs(a - b), abs(a - 2 * b + c))]
    expected = [a.size, *sums, np.abs([a, c]).max()]
    assert_allclose([to_host(values)[0] for values in found], expected, rtol=1e-4)


def test_lines_that_the_published_rule_wipes_out_are_noticed(tuned):
    channel = np.arange(600)
    y = noisy(600, 8, noise=0.002) + np.exp(-(((channel - 450) / 8) ** 2))
    fit = tuned.smooth(y, guard=False)
    wrong = np.std(fit.smoothed - y, axis=1) > 10 * 0.002
    assert wrong.any()
    assert (fit.status[wrong] == DOUBTFUL).all()
    assert not tuned.smooth(y, fit.lam).status.any()  # a given λ is the user's business


@pytest.mark.parametrize("options", [{}, {"adaptive": True}, {"order": 3, "derivative": 1}])
def test_a_value_that_drowns_its_series_is_noticed(tuned, options):
    y = spectra(2)
    y[1, 100] = -3e38
    status = tuned.smooth(y, **options).status
    assert (status != 0).tolist() == [False, True, False, False]


def test_a_series_that_the_shared_lam_does_not_suit_is_noticed_in_place_too(tuned):
    scene = clean(np.random.default_rng(0), 5)
    y = (scene.y + 20 * scene.truth * (np.arange(25) == 7).reshape(5, 5, 1)).reshape(25, -1)
    fit = tuned.smooth(y, shared=True)
    assert_array_equal(fit.status, DOUBTFUL * (np.arange(25) == 7))
    assert_array_equal(tuned.smooth(y, shared=True, out=y).status, fit.status)
    assert_array_equal(y, fit.smoothed)


@pytest.mark.parametrize("verb", doubts.VERBS)
def test_noise_of_any_kind_raises_under_one_doubt_in_a_thousand(verb):
    found = [doubts.doubtful(verb, y) for _, y in doubts.cubes(seed=7, count=100, lengths=(400,))]
    assert np.mean(found) < 1e-3


def test_zero_filled_noise_is_doubtful_only_where_it_was_left_in():
    for name, y in doubts.cubes(seed=7, count=100, lengths=(400,)):
        if name == "zero-filled":
            fit = ws.smooth(y)
            assert (fit.lam[fit.status == ws.Status.DOUBTFUL] <= 4).all()


def test_the_summary_counts_them_and_says_what_to_try(tmp_path):
    y = spectra()
    y[3, 100] = 1e5
    np.save(tmp_path / "in.npy", y)
    report = ws.smooth_file(tmp_path / "in.npy", tmp_path / "out.npy", shared=True, axis=1)
    assert "1 series are doubtful" in report.text
    assert "--robust" in report.text


def test_short_series_of_crowded_lines_get_a_warning_and_copies_of_one_do_not():
    scene = clean(np.random.default_rng(0), 6, 40)
    with pytest.warns(RuntimeWarning, match="common to all series"):
        fit = ws.smooth(scene.y)
    assert np.std(fit.smoothed - scene.truth) > 2  # it is right to warn: the noise is 1
    ws.smooth(np.tile(noisy(40), (36, 1)))


def test_lone_counts_are_no_lines_to_adapt_to(tuned):
    y = np.random.default_rng(0).poisson(0.03, (8, 800)).astype(float)
    assert np.std(tuned.smooth(y, adaptive=True).smoothed - 0.03) < 0.3 * np.std(y)
