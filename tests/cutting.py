"""Cut a file short at twenty places."""

from pathlib import Path

import numpy as np
from numpy.testing import assert_array_equal

import ws_gpu as ws


def places(size):
    """Return twenty lengths: spread over the file, and close to its end."""
    return [*np.linspace(0, size, 18, dtype=int)[1:-1], *(size - n for n in (1, 5, 17, 90))]


def assert_cuts_are_refused(path, holder=None, **options):
    """A cut may pass only if it took nothing but padding or notes, and so changes no result."""
    holder = Path(holder or path)
    whole, raw = ws.read(path, **options), holder.read_bytes()
    expected, refused = [np.array(part) for part in (whole.y, whole.x, whole.weights)], 0
    del whole
    for length in places(len(raw)):
        holder.write_bytes(raw[:length])
        try:
            found = ws.read(path, **options)
        except ValueError:
            refused += 1
            continue
        for part, wanted in zip((found.y, found.x, found.weights), expected, strict=True):
            assert_array_equal(part, wanted, f"cut to {length} of {len(raw)} bytes")
        del found
    holder.write_bytes(raw)
    assert refused
