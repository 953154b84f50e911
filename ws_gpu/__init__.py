"""The Whittaker-Eilers smoother, with λ chosen for every series, on CPUs and GPUs."""

from .api import old_pickles
from .api.baseline import baseline
from .api.denoise import denoise
from .api.despike import despike
from .api.effective_dof import effective_dof
from .api.lam_profile import lam_profile
from .api.results import Baseline, Despiked, Fit, Sweep
from .api.smooth import smooth
from .api.spectral_entropy import spectral_entropy
from .api.standard_error import standard_error
from .api.sweep import sweep
from .base.status import Status
from .base.version import __version__ as __version__
from .file_verbs.baseline_file import baseline_file
from .file_verbs.denoise_file import denoise_file
from .file_verbs.despike_file import despike_file
from .file_verbs.report import Report
from .file_verbs.smooth_file import smooth_file
from .file_verbs.view import view
from .formats import Spectra, read

__all__ = [
    "Baseline",
    "Despiked",
    "Fit",
    "Report",
    "Spectra",
    "Status",
    "Sweep",
    "baseline",
    "baseline_file",
    "denoise",
    "denoise_file",
    "despike",
    "despike_file",
    "effective_dof",
    "lam_profile",
    "read",
    "smooth",
    "smooth_file",
    "spectral_entropy",
    "standard_error",
    "sweep",
    "view",
]

old_pickles.register(globals())
del old_pickles
