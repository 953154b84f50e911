"""numba's cache of kernels, made such that a full, damaged or unwritable one costs only time."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core import serialize
from numba.core.caching import FunctionCache


class _Sealed:
    """Stores each entry with its key and a checksum.

    numba would run damaged machine code. It also lists an entry before it writes it, so after a
    failed write the list may lead to another signature's code.
    """

    def __init__(self, files: Any) -> None:
        self.files, self.flush = files, files.flush

    def save(self, key: Any, kernel: Any) -> None:
        content = serialize.dumps((key, kernel))
        self.files.save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        if (entry := self.files.load(key)) is None:
            return None
        checksum, content = entry
        if hashlib.sha256(content).digest() != checksum:
            return None
        own_key, kernel = pickle.loads(content)
        return kernel if own_key == key else None


class _Dispensable(FunctionCache):
    def __init__(self, function: Callable[..., None]) -> None:
        super().__init__(function)
        self._cache_file: Any = _Sealed(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # a damaged pickle fails in any way
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            try:
                super().save_overload(signature, compiled)
            except Exception:  # if the list of entries is damaged, start it anew
                self.flush()
                super().save_overload(signature, compiled)


def keep_on_disk(dispatcher: Any) -> None:
    with suppress(RuntimeError, OSError):  # no folder is writable, as in a locked-down container
        dispatcher._cache = _Dispensable(dispatcher.py_func)
