"""Bruker OPUS, through brukeropus. A file holds a result, and the spectra that led to it."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ...base.optional import require
from ..disk import check_whole
from ..model import Source, spectra
from ..options import Options, UnreadableError, choose, others

# The keys of single-channel spectra, interferograms and phases, of the sample and the reference.
# A match is a library's spectrum, and was not measured.
_STAGES = ("sm", "rf", "igsm", "igrf", "phsm", "phrf", "pwsm", "pwrf", "match")
_AXES = {"WN": "wavenumber (1/cm)", "MI": "wavelength (µm)", "MIN": "time (min)"}


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    options.only("key")
    check_whole(path.stat().st_size)
    file = require("brukeropus", "io").read_opus(str(path))
    keys = sorted(file.all_data_keys, key=_stage)
    if not keys:
        raise UnreadableError("it holds no spectrum, and may be truncated")
    titles = [getattr(file, key).label for key in keys]
    wanted = keys.index(options.key) if options.key in keys else options.key
    chosen = choose(
        titles, wanted, [k for k, key in enumerate(keys) if _stage(key) == _stage(keys[0])]
    )
    block = getattr(file, keys[chosen])
    y = np.array(block.y)
    return spectra(
        y,
        options.axis_or(-1, y.ndim),
        block.x if options.axis_or(-1, y.ndim) == y.ndim - 1 else None,
        x_label=_AXES.get(getattr(block.params, "dxu", ""), ""),
        y_label=block.label,
        groups={"": dict(file.params.items())},
        unread=others(titles, chosen),
        is_table=y.ndim == 1,
        notes=(f"block {block.label}",),
    )


def _stage(key: str) -> int:
    """Rank results first. A numbered key, such as `a_2`, is an earlier version of `a`."""
    name, _, version = key.partition("_")
    return 2 * (_STAGES.index(name) + 1 if name in _STAGES else 0) + bool(version)
