"""What the command and the transformers need beside the public functions. They import no more."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np

from .. import backends
from ..adapters import Arguments
from ..adapters.carriers import peel
from ..base.arrays import computed
from ..base.optional import is_instance, require
from ..base.options import device_ids
from ..engine.job import Means
from ..methods.baseline.recipe import METHODS as BASELINE_METHODS
from ..methods.baseline.recipe import SIDES, WRITTEN, BaselineTreatment
from ..methods.recipe import Treatment
from ..methods.selectors import SELECTORS
from .baseline import baseline_with, baselines, filter_from
from .denoise import DenoisingTreatment, denoise_with, learn_from
from .smooth import smoothed

__all__ = [
    "BACKENDS",
    "BASELINE_METHODS",
    "METHODS",
    "SIDES",
    "SOLVERS",
    "WRITTEN",
    "Arguments",
    "BaselineTreatment",
    "DenoisingTreatment",
    "Means",
    "Treatment",
    "baseline_with",
    "baselines",
    "column_labels",
    "denoise_with",
    "filter_from",
    "hardware_of",
    "in_order_of",
    "learn_from",
    "positions_in",
    "require",
    "smoothed",
    "unmasked",
]

BACKENDS, METHODS, SOLVERS = tuple(backends.BACKENDS), tuple(SELECTORS), backends.SOLVERS


def hardware_of(backend: str, devices: Any = None) -> list[str]:
    """Name each thing that a back end would run on, or raise the reason why it cannot."""
    chosen = None if devices is None else device_ids("devices", devices)
    return [
        each.describe() for each in backends.open_backends(backend, "auto", np.empty(0), chosen)
    ]


def column_labels(table: Any) -> Any:
    """Return the labels of a table's columns, or None if it has none."""
    if is_instance(table, "xarray", "DataArray") and table.ndim == 2:
        return table.indexes.get(table.dims[1])
    return table.columns if is_instance(table, "pandas", "DataFrame") else None


def in_order_of(labels: Any, name: str, values: Any) -> Any:
    """Put an argument that has one value per column in the order of `labels`, if both have any."""
    if labels is None:
        return values
    adapter = importlib.import_module("..adapters.pandas", __package__)  # pandas is optional
    return adapter.by_label(name, values, [labels], labels, lenient=True)


def positions_in(labels: Any) -> Any:
    """Return the labels of a table's columns as numbers or times, or None if they are neither."""
    if labels is None:
        return None
    return importlib.import_module("..adapters.pandas", __package__).positions_in(labels)


def unmasked(name: str, table: Any) -> Any:
    """Put NaN where there is a mask, for a library that would drop it."""
    values = computed(peel(name, table).values)
    if not np.ma.isMaskedArray(values):
        return values
    return np.ma.filled(values if values.dtype.kind == "f" else values.astype(float), np.nan)
