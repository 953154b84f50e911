"""ENVI: a text header beside raw data. Cubes are (lines, samples, bands) in any interleave."""

from .load import read
from .write import create, outputs

__all__ = ["create", "outputs", "read"]
