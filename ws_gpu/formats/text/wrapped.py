"""One spectrum that is wrapped over several values to a line, as Fortran programs write it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...base.array_types import Floats
from .. import uncertainty
from ..evidence import is_regular
from ..model import Caution, Source, spectra
from ..options import Options, UnreadableError, choose, others
from .cells import Kind, as_numbers, kind_of
from .dialect import Dialect, split
from .edges import is_bare
from .joining import FEWEST_ROWS, joins_up, jumps, may_join_up
from .leftovers import check_last_number, unread_numbers
from .lines import Lines, is_blank
from .scales import HEADER, Scale, scales_above, scales_in
from .table import Table

_WIDTHS = range(3, 33)  # values to a line
_LARGEST = 8 << 20  # bytes
_LIKELY, _CERTAIN = 3.0, 4.5  # standard errors


class _Block(NamedTuple):
    """Lines of equally many numbers. A shorter one ends them, or each of their two halves."""

    header: list[str]
    lines: Lines
    rows: list[list[str]]
    values: Floats

    @property
    def first(self) -> int:
        return int(self.lines.numbers[0])

    @property
    def width(self) -> int:
        return len(self.rows[0])

    @property
    def matrix(self) -> Floats:
        full = next((k for k, row in enumerate(self.rows) if len(row) < self.width), len(self.rows))
        return self.values[: full * self.width].reshape(full, -1)


def is_plain(tables: Sequence[Table]) -> bool:
    """Tell one table whose rows do not join up, which spares splitting each of its lines again."""
    table = tables[0]
    if table.width not in _WIDTHS or len(table.lines.raw) > _LARGEST:
        return not tables[1:]
    if tables[1:] or scales_above(table):
        return False
    is_numeric = set(table.kinds) == {Kind.NUMBER}
    return not is_numeric or joins_up(table.matrix(range(table.width))) <= _LIKELY


def doubt_of_wrapping(table: Table, source: Source) -> tuple[Caution, ...]:
    """Warn where a bare matrix is read as series, though it may as well be one."""
    if len(source.y.shape) != 2 or not is_bare(table):
        return ()
    if table.width not in _WIDTHS or len(table.lines.raw) > _LARGEST:
        return ()
    doubt = (
        f"read as several series, but it may be one, wrapped {table.width} to a line; if so, save "
        "one value to a line, and if not, pass --axis 0 for columns or --axis 1 for rows"
    )
    return (Caution(doubt),) * may_join_up(table.matrix(range(table.width)))


def from_wrapped(lines: Lines, dialect: Dialect, options: Options) -> Source | None:
    mark = options.decimal or min(dialect.marks, default=".")
    if not _columns_are_alike(lines, dialect, mark):
        return None
    blocks = list(_blocks(lines, dialect, mark))
    if any(_ends_at_a_slip(block, dialect) for block in blocks):  # the table's reader names it
        return None
    curves = [_curve(block) for block in blocks]
    if not blocks or curves[max(range(len(blocks)), key=lambda k: blocks[k].values.size)] is None:
        return None
    titles = [f"the values from line {block.first}" for block in blocks]
    chosen = choose(titles, options.key, [k for k, curve in enumerate(curves) if curve])
    if (curve := curves[chosen]) is None:
        return None
    (y, x, deviations), block = curve, blocks[chosen]
    if (last := block.lines.numbers[-1]) == len(lines.breaks) - 1:
        check_last_number([cell for row in block.rows for cell in row], f"line {last} stops")
    note = f"one series, wrapped {block.width} to a line from line {block.first}"
    notes = [
        f"{note}; x from its header"
        if x is not None
        else Caution(f"{note}, as the rows join up; --axis 0 reads columns, and --axis 1 rows")
    ]
    taken = [other.lines.numbers for other in blocks]
    notes += unread_numbers(block.lines, taken, block.width, int(x is not None))
    weights = None
    if deviations is not None:
        weights = uncertainty.as_weights(deviations, uncertainty.DEVIATION)[...]
        notes.append(uncertainty.described("the second half", uncertainty.DEVIATION))
    rest = sum(not is_blank(lines[k]) for k in range(len(lines))) - sum(len(b.rows) for b in blocks)
    unread = others(titles, chosen) + (f"{rest} line(s) of titles and notes",) * (rest > 0)
    return spectra(y, 0, x, weights=weights, is_table=True, notes=tuple(notes), unread=unread)


def _columns_are_alike(lines: Lines, dialect: Dialect, mark: str) -> bool:
    """Rule out most tables from a sample of their rows."""
    kinds = dialect.kinds[: -1 if dialect.kinds[-1] is Kind.MISSING else None]
    if len(lines.raw) > _LARGEST or len(kinds) not in _WIDTHS or set(kinds) != {Kind.NUMBER}:
        return False
    rows = [_numbers(text, dialect) for text in lines.typical()]
    cells = [cell for row in rows if len(row) == len(kinds) for cell in row]
    try:
        sample = as_numbers(cells, mark).reshape(-1, len(kinds))
    except UnreadableError:  # the table's reader says which decimal mark is meant
        return False
    sample = sample[(np.abs(sample) < 1e100).all(axis=1)]
    return len(sample) < FEWEST_ROWS or bool(
        np.ptp(sample.mean(axis=0)) <= 3 * sample.std(axis=0).min()
    )


def _numbers(text: str, dialect: Dialect) -> list[str]:
    """Return a line's cells, or none if one is a word."""
    cells = split(text.rstrip(" \t,;"), dialect.separator)
    kinds = set(map(kind_of, cells))
    return cells if Kind.NUMBER in kinds and kinds <= {Kind.NUMBER, Kind.MISSING} else []


def _blocks(lines: Lines, dialect: Dialect, mark: str) -> Iterator[_Block]:
    lines = lines.only([k for k in range(len(lines)) if not is_blank(lines[k])])
    rows = [_numbers(lines[k], dialect) for k in range(len(lines))]
    runs = [list(run) for _, run in groupby(range(len(rows)), lambda k: len(rows[k]))]
    floor = 0
    for position, run in enumerate(runs):
        first, last, width = run[0], run[-1], len(rows[run[0]])
        if first < floor or len(run) < 2 or width not in _WIDTHS:
            continue
        for number, later in enumerate(runs[position + 1 : position + 4]):
            size = len(rows[later[0]])
            if not (size == width if number == 1 else len(later) == 1 and 0 < size < width):
                break
            last = later[-1]
        header = [lines[k] for k in range(max(floor, first - HEADER), first)]
        own, floor = rows[first : last + 1], last + 1
        values = as_numbers([cell for row in own for cell in row], mark)
        yield _Block(header, lines.only(slice(first, last + 1)), own, values)


def _ends_at_a_slip(block: _Block, dialect: Dialect) -> bool:
    """Tell whether the next line would be one of the block's, but for a mistyped number."""
    following = int(block.lines.numbers[-1]) + 1
    if following == len(block.lines.breaks):
        return False
    cells = split(block.lines.line(following).rstrip(" \t,;"), dialect.separator)
    return sum(kind_of(cell) is Kind.NUMBER for cell in cells) + 1 == len(cells) == block.width


def _curve(block: _Block) -> tuple[Floats, Floats | None, Floats | None] | None:
    """Return y, x and standard deviations, if the block is one series."""
    values, matrix = block.values, block.matrix
    if is_regular(matrix[:, 0]):  # it is x
        return None
    scales = list(scales_in(block.header))
    if any(scale.size in matrix.shape for scale in scales):
        return None
    for scale in scales:
        if scale.size == values.size:
            return values, scale.x, None
        if _has_deviations(values, scale):
            return values[: scale.size], scale.x, values[scale.size :]
    names = block.header[-1].replace(",", " ").replace(";", " ").split() if block.header else []
    if len(names) == block.width:
        return None
    evidence = joins_up(matrix)
    if (scales and evidence > _LIKELY) or any(scale.is_fractional for scale in scales):
        raise UnreadableError(
            f"truncated or damaged: its header promises {scales[0].size} points, and there are "
            f"{values.size} from line {block.first}; if they are a table, pass --axis"
        )
    if evidence > _CERTAIN and values.size < matrix.size + block.width and not jumps(matrix).any():
        return values, None, None
    if evidence > _LIKELY:
        raise UnreadableError(
            f"the rows from line {block.first} may join up into curves, wrapped {block.width} to "
            "a line; if so, save one value to a line, and if not, pass --axis 0 for spectra in "
            "columns or --axis 1 for rows"
        )
    return None


def _has_deviations(values: Floats, scale: Scale) -> bool:
    """Tell whether the counts are followed by as many standard deviations."""
    counts, rest = values[: scale.size], values[scale.size :]
    return rest.size == scale.size and bool((rest >= 0).all() and 2 * rest.sum() < counts.sum())
