"""Pictures show the numbers that the call returned."""

import numpy as np
from numpy.testing import assert_array_equal

import ws_gpu as ws
from conftest import need
from reference import noisy


def test_pictures_show_the_result():
    pyplot, y = need("matplotlib.pyplot"), noisy(80, 6)
    found = ws.sweep(y[0], x=np.arange(80) * 2.0)
    fit, score = found.plot().axes[:2]
    assert_array_equal(fit.lines[1].get_xydata().T, [np.arange(80) * 2.0, ws.smooth(y[0]).smoothed])
    assert score.lines[1].get_xdata()[0] == found.lam
    cube = ws.sweep(y.reshape(2, 3, 80))
    assert_array_equal(cube.plot().axes[0].images[0].get_array(), np.log10(cube.lam))
    pyplot.close("all")
