"""Say which of a handful of series were taken for spectra, and warn if they are not of one kind.

No list of names knows every monitor or model. But spectra from one instrument share their unit
and, roughly, their noise, however much their heights differ.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, permutations
from typing import NamedTuple

import numpy as np

from ..base.array_types import Floats
from ..base.blocks import along
from .evidence import is_regular, noise_of
from .model import Caution, Source
from .names import split_label, words
from .options import Options, listing

_MOST_SERIES = 12
_SHORTEST, _POINTS = 32, 1 << 14
_LARGEST = 1e150
# Ratios. Among public tables, samples differ up to 45 times in size, and quantities from 240 on.
_LARGER, _NOISIER, _FLATTER, _SMOOTHER = 100.0, 10.0, 8.0, 20.0
_HELD = 0.3  # of its size, within which a monitor stays
_VISIBLE = 0.003  # noise, as a share of the span
# Brackets also hold remarks, such as `(control)`.
_UNIT = re.compile(r"[pnµumkM]?(V|A|K|s|W|Pa|bar|deg|Hz|g)|°[CF]?|%.*|[Cc]ounts|cps|a\.u\.|OD")
_MAY_BE_X = re.compile(r" is smoothed.*--x-column")  # a reader's doubt about a series


class _Traits(NamedTuple):
    low: float
    high: float
    noise: float

    @property
    def size(self) -> float:
        return max(abs(self.low), abs(self.high))

    @property
    def span(self) -> float:
        return self.high - self.low


def mixture(
    source: Source, options: Options, *, is_text: bool, first: int, is_warned: bool
) -> Iterator[str]:
    """`first` is the first series' number in the file. `is_warned` if one was already named."""
    columns = source.variable("column") if is_text else None
    if is_text and (columns is None or columns.dims != source.series_dims[-1:]):
        return  # rows are samples
    if columns is None and len(source.series_shape) != 1:
        return
    count = source.series_shape[-1]
    if columns is None and count > _MOST_SERIES:
        return
    names = (f"series {first + k}" for k in range(count)) if columns is None else columns.data
    places: dict[str, int] = {}
    # Stacked groups repeat the names, but a table's own columns may share one too.
    width = len(getattr(source.native, "names", ())) if is_text else count
    for k, name in enumerate(islice(map(str, names), width or count)):
        places[f"{name} #{k + 1}" if name in places else name] = k
    shown = list(places)
    if len(places) > _MOST_SERIES:  # the first of each family stands for it
        families = _families(places)
        places = {family[0]: places[family[0]] for family in families}
        shown = [listing(family, 1) for family in families]
    if not 2 <= len(places) <= _MOST_SERIES:
        return
    is_named = columns is not None and not all(re.fullmatch(r"column \d+", n) for n in places)
    is_family = is_named and len(_families(places)) == 1
    # A series that comes with its own x was recorded as a spectrum.
    sign = (
        "" if source.has_own_x else _by_units(list(places)) or _by_values(source, options, places)
    )
    is_warned |= any(isinstance(n, Caution) and _MAY_BE_X.search(n) for n in source.notes)
    said = f"taken for spectra: {', '.join(shown)}"
    if sign and not is_family and not is_warned:
        yield Caution(f"{said}; but {sign}, so if some are no spectra, pass --y-column")
    elif sign or is_text:
        yield f"{said}; --y-column picks among them"


def _families(names: Iterable[str]) -> list[list[str]]:
    """Group the names that differ only in numbers, or in a letter beside them."""
    found: dict[str, list[str]] = {}
    for name in names:
        found.setdefault(re.sub(r"(\b\w )?\d+|\s", "", words(name)), []).append(name)
    return list(found.values())


def _by_units(names: Sequence[str]) -> str:
    units = dict.fromkeys(u for name in names if _UNIT.fullmatch(u := split_label(name)[1]))
    return f"their units differ ({', '.join(units)})" if len(units) > 1 else ""


def _by_values(source: Source, options: Options, places: dict[str, int]) -> str:
    found: dict[str, _Traits] = {}
    before = [0] * (len(source.series_shape) - 1)
    with np.errstate(all="ignore"):
        for name, k in places.items():
            line = np.array(source.y.data[along([*before, k], source.axis, _POINTS)], float)
            if k == 0 and source.x is None and options.axis is not None and is_regular(line):
                continue  # --axis asks for a first line of x as a series
            if traits := _traits(line[np.abs(line) < _LARGEST]):
                found[name] = traits
    for sign, differs in (
        ("{} is of another order of size than {}", _is_far_larger),
        ("{} is nearly constant, unlike {}", _is_held),
    ):
        for one, other in permutations(found, 2):
            if differs(found[one], found[other]):
                return sign.format(one, other)
    for one, own in found.items():
        noisier = [name for name, other in found.items() if _is_noiseless(own, other)]
        # Among many samples, the quietest and the noisiest may lie as far apart.
        if noisier and 2 * len(noisier) >= len(found) - 1:
            return f"{one} lacks the noise of {noisier[0]}"
    return ""


def _traits(line: Floats) -> _Traits | None:
    if line.size < _SHORTEST:
        return None
    low, high = map(float, np.percentile(line, [1, 99]))
    # Sparse counts and coarsely rounded values mostly repeat, which a median takes for no noise.
    noise = noise_of(line) if np.mean(line[1:] == line[:-1]) < 0.3 else np.abs(np.diff(line)).mean()
    return _Traits(low, high, float(noise)) if high - low > 1 / _LARGEST else None


def _is_far_larger(one: _Traits, other: _Traits) -> bool:
    """A blank is far smaller than a sample too, but about as noisy."""
    return one.size > _LARGER * other.size and one.noise > _NOISIER * other.noise


def _is_held(one: _Traits, other: _Traits) -> bool:
    """A blank is flat too, but lies at a sample's baseline and has its noise."""
    if one.span > one.size * min(_HELD, other.span / other.size / _FLATTER):
        return False
    is_apart = one.size > 3 * other.size or 3 * one.size < other.low
    return is_apart or _NOISIER * one.noise < other.noise


def _is_noiseless(one: _Traits, other: _Traits) -> bool:
    """Tell a continuum, a model or a clock. The spectrum may be noisier by being weaker."""
    if other.noise < _VISIBLE * other.span or _SMOOTHER * one.noise > other.noise:
        return False
    return _SMOOTHER * one.noise / one.span < other.noise / other.span
