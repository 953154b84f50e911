"""CuPy's cache of kernels, made such that a full or unwritable one costs only time.

CuPy itself tells a damaged entry by its checksum.
"""

from __future__ import annotations

import atexit
import importlib.util
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

_FOLDER = "CUPY_CACHE_DIR"


class _Dispensable:
    def __init__(self, backend: Any) -> None:
        self.backend = backend

    def __getattr__(self, name: str) -> Any:
        return getattr(self.backend, name)

    def load(self, *arguments: Any, **named: Any) -> Any:
        with suppress(OSError):
            return self.backend.load(*arguments, **named)
        return None

    def save(self, *arguments: Any, **named: Any) -> None:
        with suppress(OSError):
            self.backend.save(*arguments, **named)


def import_cupy() -> Any:
    if "cupy" not in sys.modules:
        _provide_folder()
    cupy = importlib.import_module("cupy")
    compiler = getattr(cupy.cuda, "compiler", None)
    backend = getattr(compiler, "_kernel_cache_backend", None)  # it is private, and so may go
    if compiler and backend and not isinstance(backend, _Dispensable):
        compiler._kernel_cache_backend = _Dispensable(backend)
    return cupy


def _provide_folder() -> None:
    """CuPy cannot even be imported unless it can make its folder."""
    if importlib.util.find_spec("cupy") is None:
        return
    try:
        usual = os.path.expanduser("~/.cupy/kernel_cache")
        Path(os.environ.get(_FOLDER, usual)).mkdir(parents=True, exist_ok=True)
    except OSError:
        os.environ[_FOLDER] = tempfile.mkdtemp(prefix="ws-gpu-kernels-")
        atexit.register(shutil.rmtree, os.environ[_FOLDER], ignore_errors=True)
