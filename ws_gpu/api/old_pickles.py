"""Load what earlier releases pickled. A pickle names the modules that its classes were in then."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from types import ModuleType, SimpleNamespace
from typing import Any

from ..base.abscissa import Abscissa, Penalty
from ..base.array_types import Array
from ..base.arrays import to_host
from ..base.status import Status
from ..engine.job import Job
from ..methods.baseline.filter import Filter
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
    "methods.baselines.filter": {"Filter": Filter},
    # A pipeline may hold one of the public functions.
    "_api": {"_draw": draw} | {verb.__name__: verb for verb in _VERBS},
}


def register(public: Mapping[str, object]) -> None:
    """`public` has the package's own names, as some lie in layers that this one cannot import."""

    def named(*names: str) -> dict[str, object]:
        return {name: public[name] for name in names}

    verbs = ("smooth_file", "denoise_file", "baseline_file")
    of_files: dict[str, dict[str, object]] = {
        "io": named("read", "Spectra"),
        "io.base": named("Spectra") | {"Origin": SimpleNamespace},
        "io.spectra": named("Spectra"),
        "io.text.columns": {"Layout": SimpleNamespace},
        "files.report": named("Report"),
        **{f"files.{verb}": named(verb) for verb in verbs},
    }
    for name, contents in (_MOVED | of_files).items():
        module = sys.modules[f"ws_gpu.{name}"] = ModuleType(f"ws_gpu.{name}", __doc__)
        vars(module).update(contents)
