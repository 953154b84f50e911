"""Where Matplotlib can show a figure, and what to say where it cannot."""

from __future__ import annotations

import os
import sys
from enum import Enum, auto

from ..base.optional import require


class Display(Enum):
    WINDOW = auto()
    NOTEBOOK = auto()
    STILL = auto()  # a notebook or an editor that shows pictures only
    NONE = auto()


def display() -> Display:
    pyplot, backends = require("matplotlib.pyplot", "plot"), require("matplotlib.backends", "plot")
    name = pyplot.get_backend().lower()
    if name in backends.backend_registry.list_builtin(backends.BackendFilter.NON_INTERACTIVE):
        return Display.NONE
    if any(part in name for part in ("ipympl", "widget", "nbagg", "notebook")):
        return Display.NOTEBOOK
    if "inline" in name:
        return Display.STILL
    return Display.WINDOW


def why_no_window() -> str:
    """Return the cause, and its remedy."""
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        return "there is no display to open a window on. Log in with ssh -X"
    if chosen := os.getenv("MPLBACKEND"):
        return f"MPLBACKEND is {chosen}, which opens no window. Unset it"
    return (
        "Matplotlib cannot open a window. Check the display, and that there is a toolkit: "
        "pip install PySide6"
    )
