"""Multichannel analysers' text: IAEA's and Ortec's .spe, and the .mca of Amptek and of EPICS."""

from __future__ import annotations

import re

import numpy as np
from numpy.polynomial import polynomial

from ...base.array_types import Floats
from ..evidence import is_ordered
from ..instruments.rows import from_rows
from ..model import Source
from ..options import Options, UnreadableError
from .cells import Kind, as_numbers, kind_of
from .leftovers import check_last_number
from .lines import Lines

_HEADER = 1 << 16  # bytes, within which the counts begin


def from_analyser(lines: Lines, options: Options) -> Source | None:
    start = lines.raw[:_HEADER]
    if re.search(rb"(?m)^\$DATA:", start):
        return _spe(lines.raw.decode(), options)
    if start.lstrip().startswith(b"<<PMCA SPECTRUM>>"):
        return _amptek(lines.raw.decode(), options)
    if all(re.search(rb"(?m)^%b:" % key, start) for key in (b"ELEMENTS", b"CHANNELS", b"DATA")):
        return _epics(lines.raw.decode(), options)
    return None


def _spe(text: str, options: Options) -> Source:
    sections = _sections(text, r"\$(\w+):")
    values = _numbers(sections["DATA"], "$DATA")
    if values.size < 3 or not np.isfinite(values[:2]).all():
        raise UnreadableError("truncated: $DATA has no counts")
    (first, last), counts = values[:2], values[2:]
    # Some programs give the number of channels in place of the last one.
    _check_count(counts.size, last if counts.size == last else last - first + 1, "$DATA")
    cells = sections.get("MCA_CAL", "").split()[1:]
    units = cells.pop() if cells and cells[-1].isalpha() else "keV"
    terms = _numbers(" ".join(cells), "$MCA_CAL")
    terms = terms if terms[1:].any() else _numbers(sections.get("ENER_FIT", ""), "$ENER_FIT")
    return _calibrated(counts[None], first, terms[None], units, options)


def _amptek(text: str, options: Options) -> Source:
    sections = _sections(text, r"<<(.+)>>")
    if not {"DATA", "END"} <= set(sections):
        raise UnreadableError("truncated: there is no <<END>> after <<DATA>>")
    label, _, points = sections.get("CALIBRATION", "").strip().partition("\n")
    pairs, terms = _numbers(points, "<<CALIBRATION>>"), np.zeros(1)
    if pairs.size % 2 == 0 and np.isfinite(pairs).all() and np.unique(pairs[::2]).size > 1:
        terms = np.array(polynomial.polyfit(pairs[::2], pairs[1::2], 1), float)
    units = label.partition("-")[2].strip()
    counts = _numbers(sections["DATA"], "<<DATA>>")
    return _calibrated(counts[None], 0, terms[None], units * (units != "Channel"), options)


def _epics(text: str, options: Options) -> Source:
    fields = _sections(text, r"(\w+):")
    counts = _numbers(fields["DATA"], "DATA")
    sizes = _numbers(f"{fields['ELEMENTS']} {fields['CHANNELS']}", "CHANNELS")
    if sizes.size != 2 or not (sizes >= 1).all() or (sizes % 1).any():
        raise UnreadableError("ELEMENTS and CHANNELS must each give one whole number")
    _check_count(counts.size, sizes.prod(), "CHANNELS")
    counts = counts.reshape(int(sizes[1]), -1).T
    terms = np.zeros((len(counts), 3))
    for power, name in enumerate(("CAL_OFFSET", "CAL_SLOPE", "CAL_QUAD")):
        if (given := _numbers(fields.get(name, ""), name)).size == len(counts):
            terms[:, power] = given
        elif given.size:
            raise UnreadableError(f"{name} has {given.size} values for {len(counts)} detectors")
    return _calibrated(counts, 0, terms, "keV", options)


def _sections(text: str, title: str) -> dict[str, str]:
    parts = re.split(f"(?m)^{title}", text)
    if parts[1::2].count("DATA") > 1:
        raise UnreadableError("it has several sections of data; save each in a file of its own")
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def _numbers(text: str, where: str) -> Floats:
    cells = text.split()
    if odd := [cell for cell in cells if kind_of(cell) not in (Kind.NUMBER, Kind.MISSING)]:
        raise UnreadableError(f"{odd[0][:40]!r} in {where} is not a number; correct it")
    if text[-1:].strip():
        check_last_number(cells, f"{where} stops")
    return as_numbers(cells, "," if "," in text else ".")


def _check_count(found: int, promised: float, where: str) -> None:
    if found != promised:
        raise UnreadableError(
            f"truncated or damaged: {where} promises {promised:g} counts, and there are {found}"
        )


def _calibrated(
    counts: Floats, first: float, terms: Floats, units: str, options: Options
) -> Source:
    """`terms` has a polynomial in the channel for each detector, or zeros if there is none."""
    options.only("decimal", "date_order")
    if not counts.size:
        raise UnreadableError("it holds no counts")
    channels = first + np.arange(counts.shape[1], dtype=float)
    with np.errstate(all="ignore"):
        xs = [polynomial.polyval(channels, np.append(each, 0)) for each in terms]
    is_calibrated = all(map(is_ordered, xs))
    return from_rows(
        counts,
        xs if is_calibrated else [channels],
        options,
        x_label="energy" if is_calibrated else "channel",
        x_units=units * is_calibrated,
        y_label="counts",
        unread=("the instrument's metadata",),
        notes=("x from its calibration" if is_calibrated else "it has no calibration",),
    )
