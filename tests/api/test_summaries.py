"""Records print in a few lines, at little cost."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import ws_gpu as ws
from conftest import need


def test_a_fit_shows_its_shape_lam_and_statuses():
    status = np.array([0, 0, 5, 1], np.uint8)
    fit = ws.Fit(np.zeros((4, 9), np.float32), np.array([10, 20, 30, np.nan]), status)
    assert repr(pickle.loads(pickle.dumps(fit))).splitlines() == [
        "Fit",
        "  smoothed  (4, 9) float32, numpy",
        "  lam       median 20; 90% between 11 and 29",
        "  status    2 OK, 1 TOO_FEW_POINTS, 1 DOUBTFUL",
    ]


@pytest.mark.parametrize(("module", "kind"), [("pandas", "DataFrame"), ("xarray", "DataArray")])
def test_containers_are_summarised_too(module, kind):
    y = np.random.default_rng(0).normal(size=(3, 40))
    text = repr(ws.smooth(getattr(need(module), kind)(y), 7.0))
    assert module in text
    assert text.endswith("lam       7\n  status    3 OK")
    assert repr(ws.baseline(y[0], 1e4)).startswith("Baseline\n  baseline  (40,) float64")


@pytest.mark.parametrize("is_labelled", [False, True])
def test_nothing_lazy_is_computed(is_labelled):
    y = need("dask.array").ones((4, 40), chunks=(2, -1))
    fit = ws.smooth(need("xarray").DataArray(y) if is_labelled else y, 1.0)
    with need("dask").config.set(scheduler=lambda *_, **__: pytest.fail("it computed")):
        assert repr(fit).count("not computed yet") == 3


def test_of_a_huge_map_only_a_sample_is_copied():
    lam, status = (np.broadcast_to(one, (10**6, 10**6)) for one in (3.0, np.uint8(0)))
    assert "lam       3 (in a sample of" in repr(ws.Fit(lam[..., None], lam, status))


def test_a_report_is_its_text_unless_that_is_long():
    files = tuple(Path(f"{k}.npy") for k in range(50))
    assert repr(ws.Report(files[:1], {}, "all\nwell")) == "all\nwell"
    text = repr(ws.Report(files, {ws.Status.OK: 1200}, "a line\n" * 300, {Path("bad"): "why"}))
    assert text.splitlines()[1:] == [
        "  files     0.npy, 1.npy, 2.npy and 47 more",
        "  statuses  1,200 OK",
        "  failures  bad",
    ]
