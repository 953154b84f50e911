"""`smooth_file`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..api.smooth import run, smooth
from .many import carry_out_all
from .pipeline import Errand, Verb
from .report import Report

_SMOOTH = Verb(smooth, run)


def smooth_file(
    source: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    target: str | os.PathLike[str],
    *,
    plot: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    use_x: bool | None = None,
    use_weights: bool = True,
    scheduler: str | None = None,
    verbose: bool = False,
    suffix: str | None = None,
    **options: Any,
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

    Returns
    -------
    Report
        The files that were written, and how the series fared.

    Warns
    -----
    RuntimeWarning
        If some of several sources failed, and `verbose` has not said so. See `Report.failures`.
    """
    errand = Errand(
        source=Path(),
        target=Path(target),
        plot=None if plot is None else Path(plot),
        overwrite=overwrite,
        use_x=use_x,
        use_weights=use_weights,
        scheduler=scheduler,
        verbose=verbose,
    )
    return carry_out_all(_SMOOTH, source, errand, suffix, options)
