"""The flags that say where a command computes."""

from __future__ import annotations

import argparse
from collections.abc import Callable

from ..api.support import BACKENDS


def configure(add: Callable[..., object]) -> None:
    add("--backend", choices=BACKENDS, help="cupy runs on the GPU (default: numpy)")
    add_devices(add, "the GPUs for --backend cupy (default: the first)")


def add_devices(add: Callable[..., object], purpose: str) -> None:
    add("--devices", type=_devices, metavar="all|0,1", help=purpose)


def _devices(text: str) -> str | list[int]:
    try:
        return text if text == "all" else [int(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give all, or ids such as 0,1, not {text!r}") from None
