"""The Whittaker-Eilers smoother, with λ chosen for every series, on CPUs and GPUs."""

from ._api import effective_dof, smooth, spectral_entropy, standard_error, sweep
from ._results import Fit, Status, Sweep
from .io import Spectra, read

__version__ = "0.1.0"
__all__ = [
    "Fit",
    "Spectra",
    "Status",
    "Sweep",
    "effective_dof",
    "read",
    "smooth",
    "spectral_entropy",
    "standard_error",
    "sweep",
]
