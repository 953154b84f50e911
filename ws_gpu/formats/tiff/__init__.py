"""TIFF: rasters of many bands through GDAL, and stacks of pages through tifffile."""

from .load import read
from .write import create, outputs

__all__ = ["create", "outputs", "read"]
