"""The transformer behaves as scikit-learn expects."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import noisy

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
