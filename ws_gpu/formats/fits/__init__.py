"""FITS, through Astropy."""

from .load import read
from .write import create, outputs

__all__ = ["create", "outputs", "read"]
