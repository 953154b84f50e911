"""What a name or a unit says about a quantity."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .evidence import is_count, is_ordered, is_regular
from .stamps import dates_in

# These match whole words, so that a redshift is no shift and a waveform no wavelength.
_SPECTRAL = re.compile(
    r"\b(a?waves?|wave ?(len(gth)?|num(ber)?)s?|wellen(länge|zahl)|lambdas?|λ|(raman)?shifts?"
    r"|freq(uency|uencies|s)?|energy|energies|ppm|channels?|(two)?theta|θ|m z|cm 1|1 cm"
    r"|spectral axis|spectroscopic values|loglam)\b|^(wl|wls|wn|wvl|wavs?|nm|ev|mz)\b"
    r"|^[kb] e( e ?v)?$"
)
_X = re.compile(r"x ?(ax|axis|data|vals?|values|scale|vec|vector)|axis ?x|abscissae?")
_NOT_AN_AXIS = re.compile(r"\b(bnds|bounds|edges|width|err|error|sigma|height|fwhm|min|max)$")
_SPECTRAL_UNIT = re.compile(
    r"(1/cm|cm\^?-1|cm⁻¹|rel\. 1/cm|[km]?ev|[kmgt]?hz|ppm|å|aa|angstroms?|nm|nanomet(er|re)s?)"
)
_TIME = re.compile(r"^(t|r time|rt)\b|\b(time|times|date|dates|datetime|timestamp|year|day)\b")
_UNIT_IN_LABEL = re.compile(r"(.*?)\s*[(\[]([^()\[\]]+)[)\]]\s*")
_NUMBER = re.compile(r"(?:(?<![^\s(=\[])[-+])?(?:\d+(?:[.,]\d+)?|^[.,]\d+)(?:[eE][-+]?\d+)?")
_CLEANED = re.compile(r"(\D*)(\d+)(?:_(\d+))?(\D*)")
_NEARLY_ALL = 0.9  # of the steps: an axis may step back where two detectors overlap


@lru_cache(maxsize=1 << 12)
def words(name: str) -> str:
    """Return `Raman_Shift2` or `RamanShift2` as `raman shift 2`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced.lower()))


def is_spectral_name(name: str) -> bool:
    return bool(_SPECTRAL.search(words(name)) and not _NOT_AN_AXIS.search(words(name)))


def is_x_name(name: str) -> bool:
    """Tell a name that says it is x, such as `xaxis`. A bare `x` may as well be a position."""
    return bool(_X.fullmatch(words(name)))


def is_spectral_unit(unit: str) -> bool:
    return bool(_SPECTRAL_UNIT.fullmatch(unit.strip().lower()))


def is_time_name(name: str) -> bool:
    return "%" not in name and bool(_TIME.search(words(name)))  # %T is a transmittance


def label(name: str, unit: str) -> str:
    if not name or not unit:
        return name or unit
    return name if split_label(name)[1] == unit or name == unit else f"{name} ({unit})"


def split_label(text: str) -> tuple[str, str]:
    """Return the name and the unit in `Wavelength (nm)`."""
    match = _UNIT_IN_LABEL.fullmatch(text)
    return (match[1], match[2].strip()) if match else (text.strip(), "")


def band_axis_name(x: NDArray[Any] | None) -> str:
    return "channel" if x is None else "time" if x.dtype.kind == "M" else "wavelength"


def safe_name(text: str) -> str:
    """Return a name that netCDF, HDF5 and Zarr all accept."""
    return re.sub(r"^[\W_]+", "", re.sub(r"[/\\\x00-\x1f]", "_", text)).strip()[:200]


class Numbered(NamedTuple):
    """A run of names that differ only in a number, such as `NIR.900 nm`, `NIR.902 nm`, …"""

    places: range
    x: NDArray[Any]
    pattern: str  # with # for each number

    @property
    def units(self) -> str:
        parts = re.findall(r"1/cm|cm-#|[^\W\d_]+", self.pattern)
        known = ("µm", "um", "micrometers", "microns")
        units = (part.replace("#", "1") for part in parts)
        return next((u for u in units if is_spectral_unit(u) or u.lower() in known), "")

    @property
    def is_physical(self) -> bool:
        """Tell whether the numbers are positions on an axis, rather than serial numbers."""
        named = is_spectral_name(self.pattern) and "channel" not in self.pattern.lower()
        return named or bool(self.units) or not is_count(self.x)


def numbered(names: Sequence[str | None]) -> Numbered | None:
    """Find the longest run of three or more names whose numbers rise or fall. None ends a run."""
    names = _with_fractions(names)
    patterns = [None if name is None else _NUMBER.sub("#", name) for name in names]
    found: list[Numbered] = []
    for pattern, group in groupby(range(len(names)), patterns.__getitem__):
        places = list(group)
        x = _axis_in([str(names[k]) for k in places]) if pattern and places[2:] else None
        if pattern and x is not None:
            run = Numbered(range(places[0], places[-1] + 1), x, pattern)
            found.append((_joined(found[-1], run) if found else None) or run)
    return max(found, key=lambda run: len(run.places), default=None)


def _with_fractions(names: Sequence[str | None]) -> list[str | None]:
    """Respell `x400_5`, which R and MATLAB make of 400.5, where that gives a steady axis."""
    respelt, start = list(names), 0
    matches = (_CLEANED.fullmatch(name or "") for name in names)
    for ends, group in groupby(matches, lambda match: (match[1], match[4]) if match else ()):
        run = list(group)
        start += len(run)
        parts = [(match[2], match[3] or "0") for match in run if match]
        if not ends or not any(match and match[3] for match in run):
            continue
        wholes, fractions = (set(column) for column in zip(*parts, strict=True))
        # Replicates are numbered from 1, and one suffix on all names is as likely a block's number.
        is_serial = fractions == {str(k + 1) for k in range(len(fractions))}
        if len(wholes) < 2 or is_serial or (len(fractions) == 1 and ends[0].lower() != "x"):
            continue
        numbers = [".".join(part) for part in parts]
        if is_regular(np.array(numbers, float)):
            respelt[start - len(run) : start] = [number.join(ends) for number in numbers]
    return respelt


def _axis_in(names: list[str]) -> NDArray[Any] | None:
    if (days := dates_in(names)) is not None and (days != days[0]).any():
        return days if is_ordered(days) else None
    found = [_NUMBER.findall(name) for name in names]
    if len(set(map(len, found))) > 1:
        return None
    columns = np.array([[float(n.replace(",", ".")) for n in row] for row in found]).T
    axes = [x for x in columns if is_ordered(x, _NEARLY_ALL) and np.unique(x).size > x.size / 2]
    return min(axes, key=is_count, default=None)  # in `Band 1 (400 nm)`, the one that is no count


def _joined(first: Numbered, second: Numbered) -> Numbered | None:
    """Join neighbours whose numbers carry on, such as VIS700 and NIR702."""
    if first.places.stop != second.places.start or "M" in (first.x.dtype.kind, second.x.dtype.kind):
        return None
    # R spells -5 as X.5.
    before = -first.x if first.pattern == second.pattern.replace("#", ".#") else first.x
    after = -second.x if second.pattern == first.pattern.replace("#", ".#") else second.x
    x = np.concatenate([before, after])
    seam = is_ordered(x[before.size - 2 : before.size + 2])
    return (
        Numbered(range(first.places.start, second.places.stop), x, second.pattern) if seam else None
    )
