"""The transformer behaves as scikit-learn expects."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import mixtures, noisy

CUBE = noisy(60, 30).reshape(5, 6, 60)
CUBE[0, 0, 9] = np.nan


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("shared", [True, False])
def test_the_transformer_passes_the_estimator_checks_and_learns_in_fit(shared):
    pd = need("pandas")
    from sklearn.utils.estimator_checks import check_estimator

    from ws_gpu.sklearn import WhittakerSmoother

    check_estimator(WhittakerSmoother(shared=shared))
    train, test = (pd.DataFrame(rows).add_prefix("band") for rows in CUBE[:2])
    smoother = WhittakerSmoother(shared=shared).set_output(transform="pandas").fit(train)
    lam = ws.smooth(CUBE[0], shared=True).lam[0] if shared else None
    assert smoother.lam_ == lam
    assert list(smoother.transform(test).columns) == list(test.columns)
    assert_array_equal(smoother.transform(test), ws.smooth(CUBE[1], lam).smoothed)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning", "ignore:denoise became")
def test_the_denoiser_passes_the_estimator_checks():
    checks = need("sklearn.utils.estimator_checks")
    checks.check_estimator(need("ws_gpu.sklearn").Denoiser())


def test_the_denoiser_learns_in_fit_only():
    truth, y = mixtures(300)
    denoiser = need("ws_gpu.sklearn").Denoiser().fit(y[:200])
    assert denoiser.n_components_ == 2  # three spectra whose shares add up to 1
    assert_array_equal(denoiser.transform(y[:200]), ws.denoise(y[:200]).smoothed)
    unseen = pickle.loads(pickle.dumps(denoiser)).transform(y[200:])
    assert_allclose(denoiser.transform(y[250:251])[0], unseen[50], rtol=1e-12)
    assert np.mean((unseen - truth[200:]) ** 2) < 0.04


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_the_corrector_passes_the_estimator_checks_and_subtracts_the_baseline():
    corrector = need("ws_gpu.sklearn").BaselineCorrector
    need("sklearn.utils.estimator_checks").check_estimator(corrector())
    fitted = corrector(method="asls").fit(CUBE[1])
    assert fitted.lam_ == ws.baseline(CUBE[1], method="asls", shared=True).lam[0]
    expected = CUBE[0] - ws.baseline(CUBE[0], fitted.lam_, method="asls").baseline
    assert_array_equal(fitted.transform(CUBE[0]), expected)


def test_the_smoother_gives_derivatives_on_a_new_grid_with_its_names():
    need("pandas")
    options = {"derivative": 1, "at": [3.5, 9.0, 20.0], "max_gap": 0}
    smoother = need("ws_gpu.sklearn").WhittakerSmoother(7.0, **options)
    found = smoother.set_output(transform="pandas").fit_transform(CUBE[0])
    assert list(found) == ["3.5", "9.0", "20.0"]
    assert_array_equal(found, ws.smooth(CUBE[0], 7.0, **options).smoothed)
