"""Write the fixtures in this folder. Each set was written once, by a release:

PYTHONPATH=CHECKOUT_OF_THE_RELEASE python write.py FOLDER

`0.1.0` is from commit 5857d24, and `c399fc2` from the commit of that name.
"""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np

import ws_gpu as ws
from ws_gpu.sklearn import WhittakerSmoother

Path(sys.argv[1]).mkdir()
os.chdir(sys.argv[1])
x = np.geomspace(400, 900, 24)
y = np.sin(x / 80) + np.random.default_rng(0).normal(0, 0.1, (2, 3, 24))
np.savez("in.npz", cube=y, wavelength=x)
for suffix in ("npy", "npz", "hdr", "fits", "h5", "zarr", "csv"):
    command = ["-m", "ws_gpu", "smooth", "in.npz", "-o", f"out.{suffix}", "--lam", "5"]
    subprocess.run([sys.executable, *command], check=True)
objects = {
    "fit": ws.smooth(y, 5),
    "sweep": ws.sweep(y[0, 0], x=x, weights=x / 400, order=3, method="risk"),
    "sweep of a cube": ws.sweep(y, guard=False),
    "status": ws.Status.GRID_EDGE,
    "spectra": ws.read("in.npz"),
    "transformer": WhittakerSmoother(x=x).fit(y[0]),
}
if hasattr(ws, "denoise"):
    from ws_gpu.sklearn import BaselineCorrector, Denoiser

    for suffix in ("nc", "tif", "hspy"):
        ws.smooth_file("in.npz", f"out.{suffix}", lam=5)
    report = ws.baseline_file("in.npz", "corrected.h5", lam=50)
    rng = np.random.default_rng(1)
    rows = rng.uniform(2, 9, (80, 1)) * np.sin(x / 30) + rng.normal(0, 0.1, (80, 24))
    fitted = {"denoiser": Denoiser().fit(rows), "corrector": BaselineCorrector(lam=50).fit(rows)}
    objects |= fitted | {"report": report, "baseline": ws.baseline(y, 50), "rows": rows[:5]}
    objects |= {f"by the {name}": each.transform(rows[:5]) for name, each in fitted.items()}
Path("objects.pickle").write_bytes(pickle.dumps(objects))
