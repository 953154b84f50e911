"""What is learnt about a map's neighbours, and the notes that are kept of each pixel."""

from __future__ import annotations

from dataclasses import dataclass

from ....base.array_types import Floats

MOST_COMPONENTS = 64
LINES, PER_LINE = 4, 5  # for each pixel: a centre, a width and three amplitudes

# The columns of the notes, which are float32.
IS_SPECIAL = 0  # 1 for a pixel that takes more than a projection
VARIANCE = 1  # that of the noise in its scores, or 0 if they say nothing
LINE_NOTES = slice(2, 2 + LINES * PER_LINE)
SCORES = LINE_NOTES.stop  # from here on: its scores, and once filtered, what to add to them


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The components are those whose images are worth filtering. Scores are not shrunk."""

    analysis: Floats  # (n, components)
    loadings: Floats  # (components, n)
    kept: Floats  # the part of a score that a pixel keeps alone; 0 for a component too weak for it
    shares: Floats  # the part of the filter's change that each takes
    loudness: float  # the variance of a score's noise, over `Evidence.power`
    bands: Floats  # the same in each band of the frame, over that of independent pixels
    spreads: list[Floats] | None  # that of `lines.pooled` noise at each scale, if lines are sought

    @property
    def components(self) -> int:
        return len(self.loadings)
