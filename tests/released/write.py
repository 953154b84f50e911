"""Write the fixtures in this folder. They were written once, by release 0.1.0 (commit 5857d24):

PYTHONPATH=CHECKOUT_OF_THE_RELEASE python write.py FOLDER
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
Path("objects.pickle").write_bytes(pickle.dumps(objects))
