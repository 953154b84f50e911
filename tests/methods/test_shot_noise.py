"""`smooth` removes the shot noise of a tall band, and does not take a thicket of lines for it."""

import numpy as np
import pytest

import ws_gpu as ws

POINTS = np.arange(600)


def bell(centre, width):
    return np.exp(-(((POINTS - centre) / width) ** 2) / 2)


@pytest.mark.parametrize(("height", "floor"), [(5000, 20), (200, 5)])
def test_a_tall_band_on_a_low_floor_is_smoothed_about_as_well_as_any_lam_can(tuned, height, floor):
    truth = floor + height * bell(300, 22)
    y = np.random.default_rng(0).poisson(truth, (8, 600))
    best = min(np.std(ws.smooth(y, lam).smoothed - truth) for lam in np.logspace(0, 4, 9))
    assert np.std(tuned.smooth(y).smoothed - truth) < 1.5 * best


@pytest.mark.parametrize("width", [0.3, 0.6, 1.0])
def test_a_thicket_of_lines_is_kept(width):
    rng = np.random.default_rng(0)
    truth = (rng.exponential(100, (8, 30, 1)) * bell(rng.uniform(250, 350, (8, 30, 1)), width)).sum(
        1
    )
    found = ws.smooth(truth + rng.normal(size=truth.shape))
    assert np.std(found.smoothed - truth, axis=1).max() < 1.2
