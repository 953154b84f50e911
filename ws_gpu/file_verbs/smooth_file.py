"""`smooth_file`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

from ..api.call import Call
from ..api.smooth import run
from ..base.array_types import AnyArray
from ..methods.recipe import Treatment
from ..methods.smoothing import Smoothed
from . import diagnosis
from .choices import FileOptions, choices_of
from .many import Named, carry_out_all, errand_of
from .report import Report
from .verb import Maps, Verb


class _Smoothing(Verb):
    def run(self, call: Call) -> Smoothed:
        return run(call)

    def summary(self, call: Call | None, maps: Maps) -> list[str]:
        doubts = [] if call is None else diagnosis.doubts_about(call, maps.lam)
        return [*super().summary(call, maps), *doubts]


class SmoothOptions(FileOptions, total=False):
    lam: AnyArray | None
    order: int
    method: str
    lams: AnyArray | None
    guard: bool
    shared: bool
    robust: bool
    adaptive: bool
    derivative: int
    at: AnyArray | None
    max_gap: int | None
    solver: str


def smooth_file(
    source: Named | Sequence[Named],
    target: Named,
    *,
    plot: Named | None = None,
    overwrite: bool = False,
    use_x: bool | None = None,
    use_weights: bool = True,
    scheduler: str | None = None,
    verbose: bool = False,
    suffix: str | None = None,
    **options: Unpack[SmoothOptions],
) -> Report:
    """Smooth a file into another, with its λ and status maps, as `ws-gpu smooth` does.

    Formats that allow it are streamed, so the file may be larger than memory. The outputs appear
    whole or not at all.

    Parameters
    ----------
    source : str, path or list
        Any file that `read` takes, several of them, or a folder of them.
    target : str or path
        An output, whose suffix sets its format; or a folder, in which outputs keep their sources'
        names. There, a source that fails does not stop the others.
    plot : str or path, optional
        Where to save a picture of the result, such as `"report.png"`. In a folder, each source
        gets its own, such as `a.report.png`.
    overwrite : bool
        Replace existing outputs. The source is never replaced.
    use_x : bool, optional
        Space the points by the file's x. By default a table's is used, and a cube's is not.
    use_weights : bool
        Use the file's variances or its list of bad bands.
    scheduler : str, optional
        The address of a Dask cluster, to run from Zarr to Zarr on.
    verbose : bool
        Print the report, starting with what was read, before the work begins.
    suffix : str, optional
        The format of the outputs in a folder, such as `".csv"`. By default it is each source's
        own, or a near one if that cannot be written.
    **options
        The keyword arguments of `read`, and those of `smooth` but for `x`, `weights` and `out`.
        Also `dtype`, the output's type: `"float32"` or `"float64"`. By default it is float32 for
        float32 input, and otherwise float64.

    Returns
    -------
    Report
        The files that were written, and how the series fared.

    Warns
    -----
    RuntimeWarning
        If some of several sources failed, and `verbose` has not said so. See `Report.failures`.
    """
    errand = errand_of(target, plot, overwrite, use_x, use_weights, scheduler, verbose, suffix)
    return carry_out_all(_Smoothing, source, errand, choices_of(options, SmoothOptions, Treatment))
