"""The names and signatures that every later release must keep."""

import inspect
import subprocess
import sys

import ws_gpu as ws


def test_import_is_light():
    heavy = (
        "{'numba', 'cupy', 'matplotlib', 'astropy', 'h5py', 'dask', 'xarray', 'pandas', 'scipy'}"
    )
    code = f"import sys, ws_gpu; print(*{heavy} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", code]).strip()


def test_the_public_surface_is_as_released():
    data = "order=2 axis=-1 weights=None x=None exclude=None"
    treatment = "robust=False adaptive=False backend=None devices=None"
    choice = f"method='scurve' lams=None guard=True shared=False {treatment} solver='auto'"
    means = "workers=None memory=None progress=False"
    files = "source target plot=None overwrite=False use_x=None use_weights=True scheduler=None "
    files += "verbose=False suffix=None **options"
    expected = {
        "smooth": f"y lam=None {data} {choice} out=None {means}".replace(
            " backend", " derivative=0 at=None max_gap=None backend"
        ),
        "baseline": "y lam=None method='arpls' side='lower' axis=-1 weights=None x=None "
        f"exclude=None shared=False robust=False backend=None devices=None out=None {means}",
        "baseline_file": files,
        "Baseline": "baseline lam status",
        "sweep": f"y {data} {choice} {means}",
        "standard_error": f"y lam {data} {treatment} {means}",
        "effective_dof": f"y lam {data} {treatment} {means}",
        "lam_profile": f"y lam {data} robust=False backend=None devices=None {means}",
        "denoise": f"y axis=-1 weights=None x=None exclude=None robust=False spatial=True "
        f"backend=None devices=None out=None {means}",
        "despike": "y axis=-1 weights=None x=None exclude=None backend=None devices=None "
        f"out=None {means}",
        "despike_file": files,
        "Despiked": "cleaned spikes status",
        "spectral_entropy": "y axis=-1",
        "read": "path key=None x_column=None y_column=None weights_column=None group_column=None "
        "axis=None decimal=None date_order=None",
        "view": "data result=None axis=None x=None key=None",
        "smooth_file": files,
        "denoise_file": files,
        "Report": "files statuses text failures=<factory>",
        "Fit": "smoothed lam status",
        "Sweep": "lams candidates score lam status residual_entropy roughness_entropy method",
        "Spectra": "y x weights axis x_label='' y_label=''",
    }
    assert set(ws.__all__) == {*expected, "Status"}
    for name, text in expected.items():
        parameters = inspect.signature(getattr(ws, name)).parameters.values()
        public = [str(p.replace(annotation=p.empty)) for p in parameters if p.name[0] != "_"]
        assert " ".join(public) == text
    statuses = {
        "OK": 0,
        "TOO_FEW_POINTS": 1,
        "NOTHING_TO_CHOOSE": 2,
        "GRID_EDGE": 3,
        "NOT_CONVERGED": 4,
        "DOUBTFUL": 5,
    }
    assert {status.name: status.value for status in ws.Status} == statuses
