"""What differs from verb to verb on the route from file to file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from numpy.typing import NDArray

from ..api.call import Call
from ..api.closeups import Closeups
from ..base.array_types import Floats
from ..methods.smoothing import Smoothed
from ..plots import overview, pictures
from ..plots.subject import Labels, Subject
from ..plots.survey import Survey
from . import report


class Maps(NamedTuple):
    lam: Floats
    status: NDArray[Any]


class Verb(ABC):
    """One is made for each file, so it may keep what it learns of that file."""

    fixed: ClassVar[Mapping[str, Any]] = {}  # what the output records beside the options
    measure: ClassVar[str] = "lam"  # what `Maps.lam` holds, as the output names it
    too_few: ClassVar[str] = "are NaN"  # what becomes of series with too few points
    # What the status DOUBTFUL means for this verb, and what to try.
    doubt: ClassVar[str] = (
        "what was removed is not noise; try --robust for wild values, --adaptive, no --shared, or "
        "ws-gpu denoise for few counts. A derivative may instead be mostly noise; raise --lam"
    )

    def __init__(self, apart: bool) -> None:
        self.apart = apart  # each series has its own x, and gets a call of its own

    @abstractmethod
    def run(self, call: Call) -> Smoothed:
        """Do the work of a checked call, on plain arrays."""

    def summary(self, call: Call | None, maps: Maps) -> list[str]:
        """Return the report's lines on the result. There is no one call if the series go apart."""
        return report.lam_range(*maps)

    def closeups(self, call: Call) -> Subject:
        return Closeups(call)

    def draw(self, subject: Subject, maps: Maps, labels: Labels, survey: Survey | None) -> Any:
        """Return the report's figure. Only a map has a survey."""
        return pictures.draw(subject, *maps, labels, part=overview.above(survey))
