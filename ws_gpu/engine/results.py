"""Make room for a step's results."""

from __future__ import annotations

import math
import tempfile

import numpy as np

from ..backends.protocol import Backend
from ..base.array_types import Array
from ..base.arrays import device_of, namespace
from ..base.blocks import with_length
from ..methods.step import Field
from .job import Job

_MOST_IN_MEMORY = 1 << 27  # bytes of an interim field
_PIECE = 1 << 22


def allocated(job: Job, field: Field, backends: list[Backend]) -> Array:
    xp, dtype = namespace(job.y), job.dtype_of(field)
    shape = with_length(job.y.shape, job.axis, job.width_of(field))
    if field.is_interim:
        held = backends[0].hold(shape, dtype, job.means.memory) if len(backends) == 1 else None
        if held is not None:
            return held
    if job.allocate is not None:
        return job.allocate(shape, dtype)
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if field.is_interim and xp is np and size > _MOST_IN_MEMORY:
        return _on_disk(shape, dtype, size)
    if isinstance(job.y, np.ndarray):
        return np.empty_like(job.y, dtype, subok=False, shape=shape)
    return xp.empty(shape, dtype=getattr(xp, dtype), device=device_of(job.y))


def _on_disk(shape: tuple[int, ...], dtype: str, size: int) -> Array:
    """The file lasts as long as the array. It is filled first, or a full disk would be fatal."""
    with tempfile.TemporaryFile() as file:
        try:
            for start in range(0, size, _PIECE):
                file.write(bytes(min(_PIECE, size - start)))
            file.flush()
        except OSError as error:
            raise OSError(
                f"{tempfile.gettempdir()} has no room for {size >> 20} MiB of scratch; "
                "set TMPDIR to a folder that has"
            ) from error
        return np.memmap(file, dtype, "r+", shape=shape)
