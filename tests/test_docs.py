"""Every Python example in the manual runs, and so does every line of the verbs' commands."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from conftest import ROOT, need
from reference import mixtures, noisy
from ws_gpu._cli import main

PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/manual/*.md")))
    if re.search("```python|\nws-gpu (smooth|denoise|despike|baseline)", page.read_text())
]


@pytest.mark.filterwarnings("ignore:::hyperspy", "ignore::DeprecationWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_run(page, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "cupy" in page.read_text():
        request.getfixturevalue("cupy")
    if "map.wdf" in page.read_text():
        real = request.getfixturevalue("data") / "cubes" / "renishaw_streamline.wdf"
        shutil.copy(real, "map.wdf")
    np.save("cube.npy", mixtures(30, 60)[1].reshape(5, 6, 60))
    for name in ("map.hdr", "map.fits", "in.zarr"):
        assert main(["smooth", "cube.npy", "-o", name, "--lam", "0"]) == 0
    rows = (f"{site},{day},{value}\n" for site in "ab" for day, value in enumerate(noisy(40)))
    Path("sites.csv").write_text("site,day,NDVI\n" + "".join(rows))
    names, text = {}, page.read_text()
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(example, names)
    need("matplotlib.pyplot").close("all")
    for line in re.findall(r"^ws-gpu ((?:smooth|denoise|despike|baseline) .*)", text, re.MULTILINE):
        # The cluster has a test of its own, on an address that it sets up.
        assert (
            main([*shlex.split(line.partition("--scheduler")[0], comments=True), "--overwrite"])
            == 0
        )
