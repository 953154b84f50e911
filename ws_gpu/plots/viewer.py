"""The viewer's figure, and what the mouse and the keys do in it."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from ..base.array_types import Indices
from ..base.optional import require
from ..base.status import Status
from . import images
from .comparison import Holds
from .cube import Window
from .panes import MapPane, Pane, TablePane
from .pictures import plain, x_title
from .scene import Scene, channels_between

# Rows, columns and planes.
_MOVES = {
    "up": (-1, 0, 0),
    "down": (1, 0, 0),
    "left": (0, -1, 0),
    "right": (0, 1, 0),
    "pageup": (0, 0, -1),
    "pagedown": (0, 0, 1),
}
_SETTLING = 250  # milliseconds
_STATUSES = {int(code): code.name.lower().replace("_", " ") for code in Status if code}


class Viewer:
    """It lives as long as its figure does."""

    def __init__(self, figure: Any, scene: Scene) -> None:
        self.figure, self.scene = figure, scene
        self.pixel, self.band = scene.first_pixel, scene.first_band
        self.pane: Pane | None = None
        self.shading: Any = None
        lower = figure
        if scene.data.dims:
            upper, lower = figure.subfigures(2)
            self.pane = (MapPane if scene.data.is_map else TablePane)(upper, scene)
            what = "a pixel for its spectrum" if scene.data.is_map else "a row for its series"
            hint = f"Click {what}, or use the arrow keys. Drag over the spectrum to choose a band."
            lower.supxlabel(hint, fontsize="small", color="0.4")
        self._add_spectra(lower)
        if self.pane is not None:
            self._connect()  # first, since a selector stretches the limits to x = 0
        self.pick(self.pixel)
        if self.pane is not None:
            self.choose(self.band)

    def _add_spectra(self, figure: Any) -> None:
        scene, labels = self.scene, self.scene.data.labels
        ratios = [1] if scene.pair is None else [2, 1] if scene.holds is Holds.SMOOTH else [1, 1]
        rows = figure.subplots(len(ratios), sharex=True, height_ratios=ratios, squeeze=False)
        self.axes, self.lines = list(rows[:, 0]), []
        # What follows the data is drawn over them, and the other part below.
        over = {Holds.SMOOTH: 1, Holds.OTHER: None}.get(scene.holds, 2)
        for k, (x, y) in enumerate(scene.spectra(self.pixel)):
            axes = self.axes[0 if k in (0, over) else 1]
            colour = "C0" if k == over else "0.6" if k == 0 and over else "0.25"
            width = 1.3 if k == over else 0.8
            self.lines += axes.plot(x, y, color=colour, linewidth=width, label=scene.titles[k])
        self.axes[0].set_ylabel(textwrap.fill(plain(labels.y_label or "y"), 22))
        self.axes[-1].set_xlabel(x_title(labels))
        for axes in self.axes:
            axes.margins(x=0.01)
        if scene.pair is not None:
            self.axes[0].legend(loc="upper right", fontsize="small", ncols=2)
            self.axes[1].set_ylabel(self.axes[1].lines[0].get_label())

    def _connect(self) -> None:
        canvas, widgets = self.figure.canvas, require("matplotlib.widgets", "plot")
        style = {"facecolor": images.BAND, "alpha": 0.3}
        self.selectors = [
            widgets.SpanSelector(
                axes, self._dragged, "horizontal", minspan=-1, button=1, useblit=True, props=style
            )
            for axes in self.axes
        ]
        # Matplotlib holds a bound method weakly, and a function for good.
        canvas.mpl_connect("button_press_event", lambda event: self._clicked(event))
        canvas.mpl_connect("key_press_event", lambda event: self._pressed(event))
        canvas.mpl_connect("button_release_event", lambda event: self._follow_zoom())
        # Dragging the map changes its limits all the time, so it is read once they have settled.
        self.settled = canvas.new_timer(interval=_SETTLING)
        self.settled.single_shot = True
        self.settled.add_callback(self._follow_zoom)
        assert self.pane is not None
        for axes in self.pane.axes:
            axes.callbacks.connect("ylim_changed", lambda axes: self._wait())
        # The toolbar's own keys would take the arrows for back and forward.
        if (manager := canvas.manager) is not None and manager.key_press_handler_id is not None:
            canvas.mpl_disconnect(manager.key_press_handler_id)

    def pick(self, pixel: Window) -> None:
        self.pixel, spectra = pixel, self.scene.spectra(pixel)
        self.x = spectra[0][0]
        for line, (x, y) in zip(self.lines, spectra, strict=True):
            order = np.argsort(x, kind="stable")
            line.set_data(x[order], y[order])
        if self.shading is not None and self.scene.data.own_x is not None:
            self._shade()
        for axes in self.axes:
            axes.relim(visible_only=True)
        for axes in self.axes:  # they share x, so all must know their data first
            axes.autoscale(axis="y")
            axes.autoscale_view()  # x stays as it is once it has been zoomed
        notes = [f"at {self.scene.data.place(pixel)}"] if self.pane is not None else []
        if status := _STATUSES.get(int(self.scene.statuses(pixel)[0, 0])):
            notes.append(status)
        elif np.isnan(spectra[0][1]).all():
            notes.append("no data")
        self.axes[0].set_title(": ".join(notes), fontsize="medium")
        if self.pane is not None:
            self.pane.mark(pixel)

    def choose(self, band: Indices) -> None:
        assert self.pane is not None
        self.band = band
        self.pane.show(band, self.pixel.plane)
        self._shade()

    def _shade(self) -> None:
        x = self.x[self.band]
        if (x := x[np.isfinite(x)]).size:  # a short series may end before the band
            if self.shading is not None:
                self.shading.remove()
            self.shading = images.shade(self.axes[0], x)

    def _dragged(self, low: float, high: float) -> None:
        self.choose(channels_between(np.asarray(self.axes[0].convert_xunits(self.x)), low, high))
        self.figure.canvas.draw_idle()

    def _clicked(self, event: Any) -> None:
        assert self.pane is not None
        is_zooming = self.figure.canvas.widgetlock.locked()
        if event.button == 1 and event.inaxes in self.pane.axes and not is_zooming:
            self._go(round(event.ydata), round(event.xdata), self.pixel.plane)

    def _pressed(self, event: Any) -> None:
        if event.key not in _MOVES:
            require("matplotlib.backend_bases", "plot").key_press_handler(event)
            return
        down, across, on = _MOVES[event.key]
        self._go(self.pixel.rows[0] + down, self.pixel.columns[0] + across, self.pixel.plane + on)

    def _go(self, row: int, column: int, plane: int) -> None:
        assert self.pane is not None
        sizes = (*self.scene.data.whole.shape, self.scene.data.planes)
        inside = np.clip(np.array([row, column, plane], float), 0, np.subtract(sizes, 1))
        self.pick(Window.of_pixel(*map(int, inside)))
        self.pane.follow_zoom(self.band, self.pixel.plane)
        self.figure.canvas.draw_idle()

    def _wait(self) -> None:
        self.settled.stop()
        self.settled.start()

    def _follow_zoom(self) -> None:
        assert self.pane is not None
        if self.pane.follow_zoom(self.band, self.pixel.plane):
            self.figure.canvas.draw_idle()
