"""The upper half of the viewer: a map's images, or a table's rows."""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np

from ..base.array_types import Indices
from ..base.status import Status
from . import images
from .bands import band_name
from .cube import Window
from .images import Extent, Panel
from .scene import Scene

_CURSOR = "#ff5a1f"


class Pane(Protocol):
    axes: list[Any]  # in which a click picks a pixel

    def show(self, band: Indices, plane: int) -> None: ...

    def follow_zoom(self, band: Indices, plane: int) -> bool:
        """Read again if other pixels have come into view, and tell whether they have."""

    def mark(self, pixel: Window) -> None: ...


def _extent(window: Window) -> Extent:
    (left, right), (top, bottom) = (
        (part[0] - part.step / 2, part[-1] + part.step / 2)
        for part in (window.columns, window.rows)
    )
    return left, right, bottom, top


def _within(limits: tuple[float, float], size: int) -> range:
    low = min(max(math.floor(min(limits) + 0.5), 0), size - 1)
    return range(low, max(min(math.ceil(max(limits) + 0.5), size), low + 1))


class MapPane:
    def __init__(self, figure: Any, scene: Scene) -> None:
        self.figure, self.scene, self.visible = figure, scene, scene.first_window
        row = figure.subplots(1, len(scene.titles), sharex=True, sharey=True, squeeze=False)
        self.axes, blank = list(row[0]), Panel("", np.full((1, 1), np.nan), (0, 1))
        extent = _extent(self.visible)
        self.images = [images.show(axes, blank, extent, self.visible.shape) for axes in self.axes]
        self.axes[0].set(xlim=extent[:2], ylim=extent[2:])
        self.cursors = [
            axes.plot([], [], "+", color=_CURSOR, markersize=14, markeredgewidth=1.6)[0]
            for axes in self.axes
        ]
        self.outline: Any = None

    def show(self, band: Indices, plane: int) -> None:
        scene, self.visible = self.scene, self._in_view(plane)
        read, found = scene.images(self.visible, band)
        step, extent = max(read.rows.step, read.columns.step), _extent(read)
        panels = images.band_panels(found, scene.holds, pools=step == 1)
        for image, panel in zip(self.images, panels, strict=True):
            images.update(image, panel if scene.pair else panel._replace(title=""), extent)
        if self.outline is not None:
            self.outline.remove()
        if scene.pair is not None:
            doubtful = scene.statuses(read) == Status.DOUBTFUL
            self.outline = images.outline(self.axes[1], doubtful, extent)
            self.axes[1].set_xlabel("outlined: doubtful" * doubtful.any().item(), c=images.DOUBT)
        notes = [band_name(band, scene.data.labels)]
        if scene.data.planes > 1:
            notes.append(f"plane {plane} of 0 to {scene.data.planes - 1} (Page Up, Page Down)")
        if self.visible.shape != scene.data.whole.shape:
            notes.append("part of {} × {} pixels".format(*scene.data.whole.shape))
        if step > 1:
            notes.append(f"one pixel in {read.rows.step} × {read.columns.step}; zoom in for more")
        self.figure.suptitle("; ".join(notes))

    def follow_zoom(self, band: Indices, plane: int) -> bool:
        if moved := self._in_view(plane) != self.visible:
            self.show(band, plane)
        return moved

    def mark(self, pixel: Window) -> None:
        for cursor in self.cursors:
            cursor.set_data([pixel.columns[0]], [pixel.rows[0]])

    def _in_view(self, plane: int) -> Window:
        (rows, columns), axes = self.scene.data.whole.shape, self.axes[0]
        return Window(_within(axes.get_ylim(), rows), _within(axes.get_xlim(), columns), plane)


class TablePane:
    """The series as the rows of an image, and beside it the band's mean in each."""

    def __init__(self, figure: Any, scene: Scene) -> None:
        self.scene = scene
        self.axes = list(figure.subplots(1, 2, sharey=True, width_ratios=[3, 1]))
        read, rows = scene.table()
        extent = (-0.5, scene.data.length - 0.5, *_extent(read)[2:])
        panel = Panel("the data", rows, images.limits_of(rows))
        images.show(self.axes[0], panel, extent, (len(scene.data.whole.rows), scene.data.length))
        self.axes[0].set(aspect="auto", xlabel="channel", ylabel="series", ylim=extent[2:])
        self.lines = [
            self.axes[1].plot([], [], ".-", color=colour, linewidth=0.7, ms=3, label=title)[0]
            for title, colour in zip(scene.titles, ("0.6", "C0"), strict=False)
        ]
        self.doubts = self.axes[1].plot([], [], "o", color=images.DOUBT, fillstyle="none")[0]
        self.cursors = [axes.axhline(0, color=_CURSOR, linewidth=1) for axes in self.axes]

    def show(self, band: Indices, plane: int) -> None:
        read, found = self.scene.images(self.scene.first_window, band)
        rows, profile = np.array(read.rows), self.axes[1]
        for line, image in zip(self.lines, found, strict=False):
            line.set_data(image[:, 0], rows)
        doubtful = self.scene.statuses(read)[:, 0] == Status.DOUBTFUL
        self.doubts.set_data(found[0][doubtful, 0], rows[doubtful])
        profile.set_title(band_name(band, self.scene.data.labels), fontsize="medium")
        profile.relim()
        profile.autoscale(axis="x")

    def follow_zoom(self, band: Indices, plane: int) -> bool:
        return False

    def mark(self, pixel: Window) -> None:
        for cursor in self.cursors:
            cursor.set_ydata([pixel.rows[0]] * 2)
