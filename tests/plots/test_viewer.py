"""`view` shows the pixel that is clicked and the band that is dragged, and reads little else."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ws_gpu as ws
from conftest import ROOT, _unavailable, need
from ws_gpu._cli import main

X = np.linspace(1800, 610, 120)
RNG = np.random.default_rng(0)
Y = 50 + RNG.uniform(5, 30, (5, 6, 1)) * np.exp(-(((X - 1000) / 30) ** 2)) + X / 100
Y = Y + RNG.normal(size=Y.shape)
BAND = (X > 1195) & (X < 1305)


class Seen:
    """The figure, as a user meets it."""

    def __init__(self, *arguments, **options):
        with pytest.warns(RuntimeWarning, match="savefig"):
            ws.view(*arguments, **options)
        self.figure = need("matplotlib.pyplot").gcf()
        self.figure.set_layout_engine("none")
        self.figure.canvas.draw_idle = lambda: None  # rendering would take most of the time
        self.maps = [axes for axes in self.figure.axes if axes.images]
        self.lines = {line.get_label(): line for a in self.figure.axes for line in a.lines}
        self.spectrum = self.lines.get("before", self.lines.get("data")).axes

    def mouse(self, axes, *steps):
        for kind, point in steps:
            axes.apply_aspect()
            at, canvas = axes.transData.transform(point), self.figure.canvas
            event = need("matplotlib.backend_bases").MouseEvent(f"{kind}_event", canvas, *at, 1)
            canvas.callbacks.process(event.name, event)

    def click(self, row, column):
        self.mouse(self.maps[0], ("button_press", (column, row)), ("button_release", (column, row)))

    def drag(self, low, high):
        start, end = ((x, np.mean(self.spectrum.get_ylim())) for x in (low, high))
        steps = ("button_press", start), ("motion_notify", end), ("button_release", end)
        self.mouse(self.spectrum, *steps)

    def press(self, key):
        event = need("matplotlib.backend_bases").KeyEvent(
            "key_press_event", self.figure.canvas, key
        )
        self.figure.canvas.callbacks.process(event.name, event)

    def image(self, k):
        return self.maps[k].images[0].get_array().filled(np.nan)

    def curve(self, title):
        return self.lines[title].get_ydata()


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    need("matplotlib.pyplot").close("all")


def labelled(y):
    return need("xarray").DataArray(y, {"shift": X}, ("row", "column", "shift"))


CONTAINERS = {
    "numpy": lambda: (Y, {"x": X}),
    "axis first": lambda: (np.moveaxis(Y, 2, 0), {"x": X, "axis": 0}),
    "masked": lambda: (np.ma.array(Y), {"x": X}),
    "dask": lambda: (need("dask.array").from_array(Y, (2, 3, -1)), {"x": X}),
    "xarray": lambda: (labelled(Y).transpose("row", "shift", "column"), {"axis": "shift"}),
    "units": lambda: (Y * need("astropy.units").Jy, {"x": X}),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_click_shows_the_pixel_and_a_drag_the_band(container):
    y, options = CONTAINERS[container]()
    seen = Seen(y, ws.smooth(y, 10, axis=options.get("axis", -1), workers=1), **options)
    smooth = ws.smooth(Y, 10).smoothed
    assert_allclose(seen.spectrum.get_xlim(), [610, 1800], atol=20)
    seen.click(3, 1)
    seen.press("right")
    assert_array_equal(seen.lines["before"].get_xydata().T, [X[::-1], Y[3, 2, ::-1]])
    assert_allclose(seen.curve("removed"), (Y - smooth)[3, 2, ::-1], atol=1e-9)
    seen.drag(1305, 1195)
    assert_allclose(seen.image(0), Y[..., BAND].mean(axis=-1))
    assert_allclose(seen.image(1), smooth[..., BAND].mean(axis=-1))


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".h5", ".zarr", ".fits", ".hdr", ".csv"])
def test_a_result_file_brings_its_statuses(suffix):
    y = Y.copy()
    y[4, 0] = np.nan
    np.savez("in.npz", cube=np.moveaxis(y, 2, 0), wavenumber=X)
    seen = Seen("in.npz", ws.smooth_file("in.npz", "out" + suffix, lam=10, workers=1))
    seen.click(1, 2)
    assert_allclose(seen.curve("after"), ws.smooth(Y[1, 2], 10).smoothed[::-1])
    seen.click(4, 0)
    assert seen.spectrum.get_title() == "at [4, 0]: too few points"


def test_doubtful_pixels_are_outlined():
    status = np.zeros((5, 6), np.uint8)
    status[2, 4] = ws.Status.DOUBTFUL
    (outline,) = Seen(Y, ws.Fit(Y, status, status)).maps[1].collections
    assert_allclose(np.mean(outline.get_segments(), axis=(0, 1)), [4, 2])


def test_a_bare_result_is_recognised():
    under = ws.baseline(Y, 1e5).baseline
    for result in (under, Y - under):
        assert_allclose(Seen(Y, result).image(2), Seen(Y, ws.Baseline(under, 1, 0)).image(2))
    for result in (Y / under, ws.smooth(Y, 10, derivative=1)):
        seen = Seen(Y, result)
        assert "removed" not in seen.lines
        assert seen.lines["after"].axes is not seen.spectrum


def test_a_labelled_derivative_is_named():
    y = labelled(Y).assign_attrs(long_name="counts")
    seen = Seen(y, ws.smooth(y, 10, x="shift", order=3, derivative=2))
    assert seen.lines["2nd derivative"].axes.get_ylabel() == "2nd derivative"


def test_a_result_on_another_grid_is_shown_by_its_own_x():
    at = np.arange(700.0, 1700, 50)
    fit = ws.smooth(labelled(Y), 10, at=at)
    seen = Seen(labelled(Y), fit)
    seen.drag(1195, 1305)
    assert_allclose(seen.image(1), fit.smoothed.sel(shift=[1200, 1250, 1300]).mean("shift"))
    with pytest.raises(ValueError, match="has no x"):
        ws.view(Y, fit.smoothed.values)
    with pytest.raises(ValueError, match=r"has shape \(6, 5, 120\)"):
        ws.view(Y, Y.transpose(1, 0, 2))


def test_a_table_with_dates():
    pandas, dates = need("pandas"), need("matplotlib.dates")
    table = pandas.DataFrame(Y[0].T, pandas.date_range("2020-01-01", periods=120))
    seen = Seen(table, axis="index")
    seen.click(4, 50)
    assert_array_equal(seen.curve("data"), Y[0, 4])
    seen.drag(*dates.date2num(table.index[[10, 20]]) + 0.5)
    assert_allclose(seen.figure.axes[1].lines[0].get_xdata(), Y[0, :, 11:21].mean(axis=1))


def test_one_spectrum_and_a_stack_of_maps():
    seen = Seen(Y[0, 0], fit := ws.smooth(Y[0, 0], 10))
    assert not seen.maps
    assert_array_equal(seen.curve("after"), fit.smoothed)
    seen = Seen(np.stack([Y, -Y]))
    first = seen.image(0)
    seen.press("pagedown")
    assert_array_equal(seen.image(0), -first)


def test_of_a_huge_store_little_is_read_and_zooming_reads_more():
    class Store:
        shape, ndim, dtype, chunks, read = (20_000, 20_000, 120), 3, Y.dtype, None, 0

        def __getitem__(self, index):
            rows, columns, _ = (np.arange(n)[k] for n, k in zip(self.shape, index, strict=True))
            self.read += rows.size * columns.size
            return Y[np.ix_(rows % 5, columns % 6)][..., index[2]]

    seen = Seen(store := Store(), x=X)
    assert store.read < 20_000
    seen.drag(1195, 1305)
    seen.maps[0].set(xlim=(599.5, 605.5), ylim=(1004.5, 999.5))
    seen.click(1002, 601)
    assert_allclose(seen.image(0), Y[..., BAND].mean(axis=-1))


def test_few_chunks_of_a_lazy_cube_are_computed():
    computed = set()

    def block(block_id=None):
        computed.add(block_id)
        return np.broadcast_to(Y[0, 0], (100, 100, 120))

    chunks = ((100,) * 40, (100,) * 40, (120,))
    Seen(need("dask.array").map_blocks(block, chunks=chunks, meta=Y[:0, :0, :0]))
    assert 0 < len(computed) < 16


def test_a_dataarray_stays_in_its_file():
    labelled(Y).to_netcdf("in.nc")
    with need("xarray").open_dataarray("in.nc", cache=True) as lazy:
        Seen(lazy)
        assert not lazy.variable._in_memory


def test_closing_the_figure_closes_the_file():
    h5py = need("h5py")
    with h5py.File("in.h5", "w") as file:
        file["y"] = Y
    canvas = Seen("in.h5").figure.canvas
    with pytest.raises(OSError, match="already open"):
        h5py.File("in.h5", "r+")
    canvas.callbacks.process("close_event", None)
    h5py.File("in.h5", "r+").close()


def test_with_no_display_the_command_says_what_to_do(capsys):
    np.save("in.npy", Y)
    assert main(["view", "in.npy"]) == 1
    assert "--plot report.png" in capsys.readouterr().err


# It tells where a pixel and a range are on the screen, and what is shown, at each redraw.
_WATCHED = """
import sys, matplotlib.pyplot as plt
from ws_gpu._cli import main

def tell(event):
    figure, widget = event.canvas.figure, event.canvas.get_tk_widget()
    image, spectrum = figure.axes[0], figure.axes[-1]
    middle = sum(spectrum.get_ylim()) / 2
    points = [image.transData.transform((4, 1))]
    points += list(spectrum.transData.transform([(1195, middle), (1305, middle)]))
    left, bottom = widget.winfo_rootx(), widget.winfo_rooty() + figure.bbox.height
    places = [round(k) for x, y in points for k in (left + x, bottom - y)]
    print(*places, spectrum.get_title(), figure.subfigs[0].get_suptitle(), flush=True)

def watched(show=plt.show, **options):
    plt.gcf().canvas.mpl_connect("draw_event", tell)
    show(**options)

plt.show = watched
sys.exit(main(["view", "in.npz"]))
"""


def test_a_real_window_answers_the_mouse():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        _unavailable("Xvfb and xdotool are not installed")
    need("_tkinter")
    np.savez("in.npz", cube=Y, wavenumber=X)
    screen = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1280x900x24"]
    with subprocess.Popen(screen, stdout=subprocess.PIPE) as server, open("log", "w") as log:
        env = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
        env |= {"DISPLAY": f":{int(server.stdout.readline())}", "PYTHONPATH": str(ROOT)}
        window = subprocess.Popen([sys.executable, "-c", _WATCHED], env=env, stdout=log)

        def until(text, actions=""):
            """Repeat the actions, as the layout may still be settling."""
            for _ in range(120):
                lines = Path("log").read_text().splitlines()
                if lines and text in lines[-1]:
                    return
                assert window.poll() is None
                if lines:
                    steps = actions.format(*lines[-1].split()).split()
                    subprocess.run(["xdotool", *steps], env=env, check=True)
                time.sleep(0.5)
            pytest.fail(f"the window never showed {text}: {lines}")

        try:
            until("at [1, 4]", "mousemove {0} {1} click 1")
            until("1200 to 1300", "mousemove {2} {3} mousedown 1 mousemove {4} {5} mouseup 1")
            subprocess.run(["xdotool", "key", "q"], env=env, check=True)
            assert window.wait(60) == 0
        finally:
            window.kill()
            window.wait()
            server.terminate()


def test_it_opens_on_the_ray_that_was_removed():
    struck = Y.copy()
    struck[3, 1, 20] += 200
    seen = Seen(struck, Y, x=X)
    assert_array_equal(seen.lines["before"].get_ydata(), struck[3, 1, ::-1])
    assert_array_equal(seen.image(0), struck[..., 20])


def test_it_opens_on_a_band_where_a_derivative_is_large():
    slope = np.gradient(Y, X, axis=-1)
    heights = np.ptp(Y[..., np.abs(X - 1000) < 100], axis=-1)
    image = np.abs(Seen(Y, slope, x=X).image(1))
    assert np.corrcoef(image.ravel(), heights.ravel())[0, 1] > 0.8


def test_a_result_at_as_many_other_points_is_drawn_at_those():
    at = X[::-1].copy()
    line = Seen(Y, ws.smooth(Y, 1.0, x=X, at=at), x=X).lines["after"]
    assert abs(line.get_xdata()[np.argmax(line.get_ydata())] - 1000) < 15
