"""JCAMP-DX: blocks of labelled records, with XYDATA, XYPOINTS or the pages of NTUPLES."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...base.array_types import Floats
from ..disk import check_whole
from ..evidence import even_step
from ..model import Source
from ..options import Options, UnreadableError, choose, others
from ..text.decode import read_text
from .asdf import decode
from .rows import from_rows

Block = list[tuple[str, str]]  # labels and values, in order
_DATA = ("XYDATA", "XYPOINTS", "DATATABLE")
_NUMBER = re.compile(r"\?|[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_DENSE = 256  # evenly spaced peaks, from which they are a curve
_LARGEST = 1e150  # whose square is still a number
_OF_THE_TABLE = re.compile(
    r"[XY](UNITS|FACTOR)|(FIRST|LAST|MIN|MAX|DELTA)[XY]?|VAR.*|SYMBOL|UNITS|FACTOR|NPOINTS|PAGE"
)


class Page(NamedTuple):
    name: str
    x: Floats
    y: Floats
    x_units: str
    y_units: str


def read(path: Path, options: Options, keep: ExitStack) -> Source:
    options.only("key")
    every = list(_blocks(read_text(path)))
    blocks = [block for block in every if any(_is_curve(*record) for record in block)]
    blocks = blocks or [block for block in map(_peaks_as_points, every) if block]
    if not blocks:
        is_peaks = any("PEAK" in label + value.upper() for block in every for label, value in block)
        problem = (
            "a table of peaks, which is no curve" if is_peaks else "no XYDATA, XYPOINTS or NTUPLES"
        )
        raise UnreadableError(f"it holds {problem} to smooth")
    titles = [dict(block)["TITLE"] for block in blocks]
    picks_page = len(blocks) == 1 and "NTUPLES" in dict(blocks[0]) and options.key not in titles
    chosen = choose(titles, None if picks_page else options.key)
    pages, unread = list(_pages(blocks[chosen])), others(titles, chosen)
    if picks_page and options.key is not None:
        names = [page.name for page in pages]
        pages, unread = [pages[k := choose(names, options.key)]], others(names, k)
    about = {k: v for k, v in blocks[chosen] if k not in _DATA and not _OF_THE_TABLE.fullmatch(k)}
    return from_rows(
        [page.y for page in pages],
        [page.x for page in pages],
        options,
        {"page": [page.name for page in pages]},
        x_units=pages[0].x_units,
        y_units=pages[0].y_units,
        groups={"": about},
        unread=unread,
    )


def _is_curve(label: str, value: str) -> bool:
    return label in _DATA and "PEAKS" not in value.partition("\n")[0].upper()


def _peaks_as_points(block: Block) -> Block:
    """Restate a table of peaks that is a whole curve. Masses are evenly spaced too, but whole."""
    form, _, lines = dict(block).get("PEAKTABLE", "").partition("\n")
    x = np.array([item for item in _NUMBER.findall(lines)[::2] if item != "?"], float)
    if "XY..XY" not in form or x.size < _DENSE or not (np.abs(x) < _LARGEST).all():
        return []
    if abs(even_step(x, 0.05)) in (0, 1):
        return []
    return [("XYPOINTS" if label == "PEAKTABLE" else label, value) for label, value in block]


def _blocks(text: str) -> Iterator[Block]:
    """Yield the blocks, each of which runs from ##TITLE to ##END and may hold others."""
    unfinished: list[Block] = []
    for record in re.split(r"(?m)^\s*##", re.sub(r"\$\$.*", "", text))[1:]:
        label, _, value = record.partition("=")
        label = re.sub(r"[\s/_-]", "", label.upper())
        if label == "TITLE":
            unfinished.append([])
        if label == "END" and unfinished:
            yield unfinished.pop()
        elif unfinished:
            unfinished[-1].append((label, value.strip()))
    if any(_is_curve(*record) for block in unfinished for record in block):
        raise UnreadableError("truncated: there is no ##END= line")


def _pages(block: Block) -> Iterator[Page]:
    known = dict(block) if "NTUPLES" not in dict(block) else {}
    for label, value in block:
        known[label] = value  # a page may restate what came before
        if _is_curve(label, value):
            form, _, lines = value.partition("\n")
            fields = _of_page(known, form) if label == "DATATABLE" else known
            yield _page(fields, form, lines)


def _of_page(known: dict[str, str], form: str) -> dict[str, str]:
    """Restate NTUPLES' lists, which have an entry for each variable, as a plain block's records."""
    symbols = [symbol.strip() for symbol in known.get("SYMBOL", "").split(",")]
    words = re.findall(r"[A-Z]\w*", form.partition(",")[0])
    pair = words[:2] if not words or "++" in form or words[0] in symbols else list(words[0])
    if len(pair) != 2 or not set(pair) <= set(symbols):
        raise UnreadableError(f"{form[:40]!r} does not name an x and a y from ##SYMBOL=")
    x, y = map(symbols.index, pair)

    def entry(label: str, variable: int) -> str:
        return (known.get(label, "").split(",")[variable:] or [""])[0].strip()

    return {
        "name": " ".join(filter(None, (entry("VARNAME", y), known.get("PAGE", "")))),
        "NPOINTS": known.get("NPOINTS") or entry("VARDIM", y) or entry("VARDIM", x),
        "XDIM": entry("VARDIM", x),
        **{f"{end}X": entry(end, x) for end in ("FIRST", "LAST")},
        **{
            f"{a}{label}": entry(label, k)
            for a, k in (("X", x), ("Y", y))
            for label in ("UNITS", "FACTOR")
        },
    }


def _page(fields: dict[str, str], form: str, lines: str) -> Page:
    def number(label: str, default: float | None = None) -> float:
        found = _NUMBER.match(fields.get(label, "").replace(",", "."))
        if found and found[0] != "?":
            if abs(float(found[0])) > _LARGEST:
                raise UnreadableError(f"##{label}= cannot be {found[0][:40]}; correct it")
            return float(found[0])
        if default is None:
            raise UnreadableError(f"it lacks ##{label}=, without which it has no x")
        return default

    if "++" in form:
        count = int(number("NPOINTS"))
        check_whole(64 * count)
        y = np.array(decode(lines.split("\n"), count))
        x = np.linspace(number("FIRSTX"), number("LASTX"), y.size)
        # Some programs count the points of all pages, or one too many. Then x must bear y out.
        step = abs(number("DELTAX", 0))
        fits_step = step and y.size and abs(np.ptp(x) / step + 1 - y.size) < 0.1
        if y.size == number("XDIM", -1) or (y.size == count - 1 and fits_step):
            count = y.size
    else:
        items = [np.nan if item == "?" else float(item) for item in _NUMBER.findall(lines)]
        width = max(2, len(re.findall("[A-Z]", form.partition(".")[0])))
        if len(items) % width:
            raise UnreadableError(f"truncated: its {len(items)} numbers are not sets of {width}")
        x, y = np.reshape(items, (-1, width)).T[:2]
        x, count = x * number("XFACTOR", 1), int(number("NPOINTS", y.size))
    if y.size != count:
        raise UnreadableError(f"the data fail JCAMP's own check: {y.size} of {count} points")
    units = (fields.get(label, "") for label in ("XUNITS", "YUNITS"))
    return Page(fields.get("name", ""), x, y * number("YFACTOR", 1), *units)
