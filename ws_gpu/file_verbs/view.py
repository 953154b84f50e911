"""`view`."""

from __future__ import annotations

import os
import warnings
import weakref
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..base.array_types import AnyArray
from ..base.optional import is_instance, require
from ..formats import Options
from ..plots.display import Display, display, why_no_window
from ..plots.viewer import Viewer
from . import viewed

__all__ = ["Options", "view", "view_files"]

_WIDGETS = "pip install ipympl, and run %matplotlib widget"


def view(
    data: AnyArray | str | os.PathLike[str],
    result: AnyArray | str | os.PathLike[str] | None = None,
    *,
    axis: int | str | None = None,
    x: AnyArray | str | None = None,
    key: str | int | None = None,
) -> None:
    """Explore spectra, and perhaps a result beside them, in a window or a notebook.

    Click a pixel to see its spectrum, and drag over the spectrum to see that band's image. Only
    what is shown is read. A script waits until the window is closed.

    Parameters
    ----------
    data : array, Spectra, str or path
        A cube, a table or one spectrum: anything that `smooth` takes, what `read` returns, or a
        file.
    result : record, array, str or path, optional
        What a verb made of the data: a `Fit`, a `Baseline`, a `Report`, an array or a file.
    axis : int or str, optional
        The spectral axis. By default it is a file's own, or else the last.
    x : array or str, optional
        The position of each point, or the name of the coordinate, column or array that holds it.
        By default it is the file's, or the labels along the axis.
    key : str or int, optional
        The dataset, where `data` is a file that has several.

    Warns
    -----
    RuntimeWarning
        If the figure cannot be explored, for lack of a display or of a notebook's widgets. It is
        still pyplot's current figure, for `savefig`.
    """
    reading = Options()
    if viewed.is_path(data):
        if isinstance(axis, str):
            raise TypeError(f"axis is {axis!r}, but a file's axis goes by number")
        reading = Options(key, x_column=x if isinstance(x, str) else None, axis=axis)
        x = None if isinstance(x, str) else x
    elif key is not None:
        raise TypeError("key chooses among the datasets of a file, but data is none; leave it out")
    elif isinstance(x, str):
        if not is_instance(data, "xarray", "DataArray") or x not in getattr(data, "coords", ()):
            raise ValueError(f"x is {x!r}, but the data have no such coordinate; pass its values")
        x = getattr(data, "coords", {})[x]
    _open(data, result, reading, axis, x)
    if (where := display()) is Display.WINDOW:
        require("matplotlib.pyplot", "plot").show()
    elif where is Display.STILL:
        warnings.warn(f"this is a still picture. To click in it, {_WIDGETS}", RuntimeWarning, 2)
    elif where is Display.NONE:
        instead = f"in a notebook, {_WIDGETS}; or save this view with matplotlib.pyplot.savefig"
        warnings.warn(f"{why_no_window()}; or {instead}", RuntimeWarning, 2)


def view_files(data: Path, result: Path | None, reading: Options) -> None:
    """Do as the command does, for which a figure with no window is of no use."""
    if display() is not Display.WINDOW:
        raise OSError(
            f"{why_no_window()}; or call ws_gpu.view in a notebook; or save a picture, with "
            "--plot report.png on the command that makes the result"
        )
    _open(data, result, reading, None, None)
    require("matplotlib.pyplot", "plot").show(block=True)


def _open(data: Any, result: Any, reading: Options, axis: int | str | None, x: Any) -> None:
    """Make the figure. Its files stay open until it is closed or dropped."""
    pyplot = require("matplotlib.pyplot", "plot")
    with ExitStack() as keep:
        if viewed.is_path(data):
            own, title = viewed.from_file(Path(data), reading, keep), Path(data).name
        else:
            own, title = viewed.from_container(data, axis), "ws-gpu"
        if 0 in own.values.shape:
            raise ValueError(f"the data have shape {tuple(own.values.shape)}, so nothing to show")
        cube = own if x is None else viewed.with_x(own, x)
        scene = viewed.scene_of(cube, result, reading, keep, own)
        figure = pyplot.figure(figsize=(11, 7.5 if cube.dims else 5), layout="constrained")
        try:
            Viewer(figure, scene)
        except BaseException:
            pyplot.close(figure)
            raise
        figure.canvas.manager.set_window_title(title)
        close = weakref.finalize(figure, keep.pop_all().close)
        figure.canvas.mpl_connect("close_event", lambda event: close())
