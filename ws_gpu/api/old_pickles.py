"""Load what release 0.1.0 pickled. A pickle names the modules that its classes were in then."""

from __future__ import annotations

import sys
from types import ModuleType, SimpleNamespace
from typing import Any

from ..base.abscissa import Abscissa, Penalty
from ..base.array_types import Array
from ..base.arrays import to_host
from ..base.status import Status
from ..engine.job import Job
from ..methods.recipe import Recipe
from .call import Call
from .closeups import SweepPicture
from .effective_dof import effective_dof
from .results import Fit, Sweep
from .smooth import smooth
from .spectral_entropy import spectral_entropy
from .standard_error import standard_error
from .sweep import sweep


def draw(job: SimpleNamespace, lam: Array, status: Array) -> Any:
    """Draw an old `Sweep`, whose job and recipe were loaded as bare attributes."""
    kept = ("abscissa", "lams", "common_weight", "method", "guard", "robust", "solver")
    recipe = Recipe(**{name: getattr(job.recipe, name) for name in kept})
    x = None if job.x is None else to_host(job.x)
    return SweepPicture(Call(Job(job.y, job.axis, job.weights), recipe, x), lam, status)()


_VERBS = (effective_dof, smooth, spectral_entropy, standard_error, sweep)
_MOVED: dict[str, dict[str, object]] = {
    "_results": {"Fit": Fit, "Status": Status, "Sweep": Sweep},
    "_abscissa": {"Abscissa": Abscissa, "Penalty": Penalty},
    "_job": {"Job": SimpleNamespace, "Recipe": SimpleNamespace},
    # A pipeline may hold one of the public functions.
    "_api": {"_draw": draw} | {verb.__name__: verb for verb in _VERBS},
}


def register(spectra: type) -> None:
    """`spectra` is the class of that name, which lies in a layer that this one cannot import."""
    of_files: dict[str, dict[str, object]] = {
        "io.base": {"Spectra": spectra, "Origin": SimpleNamespace},
        "io.text.columns": {"Layout": SimpleNamespace},
    }
    for name, contents in (_MOVED | of_files).items():
        module = sys.modules[f"ws_gpu.{name}"] = ModuleType(f"ws_gpu.{name}", __doc__)
        vars(module).update(contents)
