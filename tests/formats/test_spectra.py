"""What `read` returns prints in a few lines."""

import numpy as np

import ws_gpu as ws


def test_it_prints_as_a_summary():
    found = ws.Spectra(np.zeros((3, 50), "f4"), np.linspace(400, 700, 50), None, 1, "nm", "counts")
    assert str(found).splitlines() == [
        "Spectra",
        "  y        (3, 50) float32, counts",
        "  x        (50,) float64, 400 to 700, nm",
        "  weights  none",
        "  axis     1",
    ]
