"""How the work on one series went."""

from enum import IntEnum


class Status(IntEnum):
    """How the smoothing of one series went."""

    OK = 0
    """All is well."""
    TOO_FEW_POINTS = 1
    """Fewer observed points than the order. The smooth and λ are NaN."""
    NOTHING_TO_CHOOSE = 2
    """A polynomial below the order, or just one point more than the order. λ is the lowest."""
    GRID_EDGE = 3
    """The choice lies at an end of the grid, or below: the series is all noise, or has none."""
    NOT_CONVERGED = 4
    """A baseline still moved after 51 rounds, or had no points below it. The last is returned."""
    DOUBTFUL = 5
    """The result fails the verb's own check. It is returned, but look at it before you use it."""
