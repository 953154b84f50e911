"""Tell uncertainties by their names, match them to their values, and turn them into weights."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.array_types import AnyArray
from .disk import Decoded
from .names import split_label, words

# The power that turns each kind into a weight.
DEVIATION, VARIANCE, WEIGHT = -2, -1, 1
_KINDS = {
    WEIGHT: ("inverse variance", "inv var", "invvar", "ivar", "weights", "weight", "wht"),
    VARIANCE: ("variances", "variance", "var", "stat"),
    DEVIATION: (
        *("standard deviation", "standard error", "std dev", "std err", "stddev", "stdev"),
        *("stderr", "std", "sd", "esd", "sigma", "σ", "errors", "error", "errs", "err"),
        *("uncertainties", "uncertainty", "uncert", "unc", "su", "s u", "e s d", "s d"),
    ),
}
_JOINED = {"yerr": "y", "dy": "y", "di": "i", "ferr": "flux", "eflux": "flux"}
# What an uncertainty's name may leave out, as in B_IVAR.
_VALUES = ("flux", "data", "sci", "obs", "observed")
AVERAGES = ("avg", "ave", "av", "average", "mean", "median")
_FLAGS = re.compile(r"\b(mask|dq|qual(ity)?|flags?)$")


def _parsed(name: str) -> tuple[int, str] | None:
    """Return an uncertainty's power, and the rest of its name."""
    text = words(split_label(name)[0])
    if text in _JOINED:
        return DEVIATION, _JOINED[text]
    if joined := re.fullmatch(r"(\w{3,})err(or)?", text.replace("stderr", "")):  # such as magerr
        return DEVIATION, joined[1]
    if re.match(r"e (?!s d\b)[^\W\d]", text):  # as in catalogues: e_flux
        return DEVIATION, text[2:]
    for power, kinds in _KINDS.items():
        for kind in kinds:
            before, found, after = f" {text} ".partition(f" {kind} ")
            if found:
                return power, f"{before} {after}".strip()
    return None


def power_of(name: str) -> int | None:
    """Return the power for a name that holds the word for an uncertainty."""
    parsed = _parsed(name)
    return parsed[0] if parsed else None


def is_bare(name: str) -> bool:
    """Tell whether a name says only that it is an uncertainty, and not of what."""
    parsed = _parsed(name)
    return parsed is not None and not parsed[1]


def belongs_to(name: str, values: str) -> bool:
    """Tell whether an uncertainty's name says that it is that of `values`."""
    parsed, whole = _parsed(name), words(split_label(values)[0])
    short = " ".join(word for word in whole.split() if word not in _VALUES)
    averaged = " ".join(word for word in whole.split() if word not in AVERAGES)
    return parsed is not None and bool(parsed[1]) and parsed[1] in (whole, short, averaged)


def match(values: str, names: Sequence[str], bare: bool = True) -> int | None:
    """Return the position of the uncertainty of `values`. If `bare`, a plain ERR will do."""
    found = [k for k, name in enumerate(names) if belongs_to(name, values)]
    found += [k for k, name in enumerate(names) if _shares_prefix(name, values, names)]
    found += [k for k, name in enumerate(names) if bare and is_bare(name)]
    return found[0] if found else None


def _shares_prefix(name: str, values: str, names: Sequence[str]) -> bool:
    """Tell F_VAR for that of F_OBS, where no other values begin with F."""
    parsed = _parsed(name)
    if parsed is None or not parsed[1]:
        return False
    kin = [n for n in (values, *names) if f"{words(n)} ".startswith(f"{parsed[1]} ")]
    return [n for n in kin if not _parsed(n) and not _FLAGS.search(words(n))] == [values]


def as_weights(values: AnyArray, power: int | None) -> AnyArray:
    """Convert an array on disk or in memory. Values that are not positive weigh nothing."""

    def convert(block: NDArray[Any]) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            weights = block.astype(np.float64) ** (power or WEIGHT)
        return np.where((block > 0) & np.isfinite(weights), weights, 0.0)

    return Decoded(convert, np.float64, values)


def described(name: str, power: int | None) -> str:
    kind = {DEVIATION: ", a standard deviation", VARIANCE: ", a variance"}.get(power or WEIGHT, "")
    return f"weights from {name}{kind}"
