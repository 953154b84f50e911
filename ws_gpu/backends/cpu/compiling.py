"""Turn functions into numba kernels that are cached, announced and can be called off."""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Callable
from functools import cache
from importlib import resources
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import overload

from ...base.waiting import checkpoint
from ..stages import recurrence
from .cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])
# Kernels allocate nothing, so they need no reference counts.
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@cache
def _digest_of_sources() -> str:
    """Return a hash of all the files from which a kernel may take code or constants."""
    digest = hashlib.sha256()
    for package in (__package__, recurrence.__package__):
        for file in sorted(resources.files(package).iterdir(), key=lambda file: file.name):
            if file.name.endswith(".py"):
                digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


class _Announcer(event.Listener):
    """Logs each kernel that is not in the cache, as compiling one takes a second or more."""

    def on_start(self, started: Any) -> None:
        if (function := started.data["dispatcher"].py_func) in _kernels:
            logging.getLogger("ws_gpu").info("compiling the kernel %s", function.__name__)

    def on_end(self, ended: Any) -> None:
        pass


_kernels: set[Callable[..., None]] = set()
event.register("numba:compile", _Announcer())


class _Stoppable:
    """A kernel that is not begun once Ctrl-C has called the work off."""

    def __init__(self, compiled: Callable[..., None]) -> None:
        self.compiled = compiled

    def __call__(self, *arguments: Any, **named: Any) -> None:
        checkpoint()
        self.compiled(*arguments, **named)


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Compile an entry point on first use, release the GIL in it, and cache it on disk."""
    _kernels.add(function)
    # numba names the cache after the function, and looks for changes in that function's file only.
    function.__qualname__ += f"_{_digest_of_sources()}"
    keep_on_disk(compiled := numba.njit(nogil=True, **OPTIONS)(function))
    return _Stoppable(compiled)


def inlined(function: Function) -> Function:
    """Let kernels call a function. It is compiled anew for each `constant` that it is given."""
    options = {"forceinline": True, **OPTIONS}
    overload(function, options, strict=False, prefer_literal=True)(lambda *_: function)
    return function
