"""Import optional libraries, and say how to install one that is missing."""

from __future__ import annotations

import importlib
import sys
from typing import Any


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"this needs {error.name}, which is not installed. "
            f'In your clone of ws-gpu, run: pip install ".[{extra}]"',
            name=error.name,
        ) from error


def is_instance(value: object, module: str, *classes: str) -> bool:
    """Test a value's class without importing its library."""
    loaded = sys.modules.get(module)
    return loaded is not None and any(
        isinstance(value, getattr(loaded, name, ())) for name in classes
    )
