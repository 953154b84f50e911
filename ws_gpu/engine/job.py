"""The data of a call, and the means to work on it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np

from ..backends import BACKENDS
from ..base.array_types import Array
from ..base.options import byte_count, device_ids, flag, integer, one_of, option
from ..methods.step import Field


@dataclass(frozen=True)
class Means:
    """The options that change no result. Each takes the public argument of the same name."""

    backend: str | None = option(None, one_of(BACKENDS))
    devices: Literal["all"] | tuple[int, ...] | None = option(None, device_ids)
    workers: int | None = option(None, partial(integer, low=1))
    memory: int | None = option(None, byte_count)
    progress: bool = option(False, flag)


@dataclass(frozen=True, eq=False)
class Job:
    y: Array
    axis: int
    weights: Array | None = None  # has y's dimensions, each of y's size or of 1
    lam: Array | None = None  # likewise, with size 1 along `axis`
    means: Means = field(default_factory=Means)
    out: Array | None = None
    # Makes a result from a shape and a dtype, for results that are too large for memory.
    allocate: Callable[[tuple[int, ...], str], Array] | None = None
    # Checks the values of a job once they exist: before any work, or else in each lazy block.
    vet: Callable[[Job], Job] | None = None
    extra: Array | None = None  # an interim field of an earlier step on the same series

    def vetted(self) -> Job:
        return self if self.vet is None else self.vet(self)

    @property
    def length(self) -> int:
        return int(self.y.shape[self.axis])

    @property
    def series_shape(self) -> tuple[int, ...]:
        return tuple(size for dim, size in enumerate(self.y.shape) if dim != self.axis)

    @property
    def dtype(self) -> str:
        """The name of the smooth's dtype."""
        dtype = self.y.dtype
        single = (
            dtype.char == "f" if isinstance(dtype, np.dtype) else str(dtype).endswith("float32")
        )
        return "float32" if single else "float64"

    def dtype_of(self, result: Field) -> str:
        return result.dtype or self.dtype

    def width_of(self, result: Field) -> int:
        return self.length if result.width is None else result.width
