"""The data of a call, and the means to work on it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ..backends import BACKENDS
from ..base.array_types import Array, Floats
from ..base.arrays import beside, namespace
from ..base.blocks import Block, cut
from ..base.options import Devices, byte_count, device_ids, flag, integer, one_of
from ..methods.step import Field


@dataclass(frozen=True)
class Means:
    """The options that change no result."""

    backend: str | None = None
    devices: Devices | None = None
    workers: int | None = None
    memory: int | None = None
    progress: bool = False

    @classmethod
    def of(
        cls,
        backend: str | None = None,
        devices: str | Sequence[int] | None = None,
        workers: int | None = None,
        memory: int | str | None = None,
        progress: bool = False,
    ) -> Means:
        """Check the public arguments of these names."""
        return cls(
            None if backend is None else one_of(BACKENDS)("backend", backend),
            None if devices is None else device_ids("devices", devices),
            None if workers is None else integer("workers", workers, low=1),
            None if memory is None else byte_count("memory", memory),
            flag("progress", progress),
        )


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
    # (n,): 0 at the points that count as missing, and 1 elsewhere. It multiplies each block's
    # weights, so that the cube's need no copy.
    kept: Floats | None = None

    def keeping(self, marks: NDArray[np.bool_] | None) -> Job:
        """Return the job with all other points missing."""
        if marks is None:
            return self
        if self.weights is not None:
            return replace(self, kept=marks.astype(float))
        return replace(self, weights=self._along_axis(marks.astype(float)))

    def weights_of(self, block: Block) -> Array | None:
        weights = None if self.weights is None else cut(self.weights, block)
        if weights is None or self.kept is None:
            return weights
        kept = beside(self._along_axis(self.kept), weights)
        return namespace(weights).astype(weights, kept.dtype) * kept

    def _along_axis(self, values: Floats) -> Floats:
        return values.reshape([-1 if dim == self.axis else 1 for dim in range(self.y.ndim)])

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
