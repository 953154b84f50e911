"""What is learnt of a map's features."""

from __future__ import annotations

from typing import NamedTuple

from ...base.array_types import Floats


class Fates(NamedTuple):
    """The sorted keys of noted features; see `features`."""

    moving: Floats  # lines, that the next series continue
    lone: Floats  # like a ray, and like nothing that other series have
