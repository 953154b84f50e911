"""Keep every launch short. Windows resets a card whose launch runs for two seconds.

A step is one point of one pass. At order 2 the longest take some hundred float64 operations, which
by estimate is 1.5 µs for a thread alone, and 0.6 ns each for many on an RTX 3070.
"""

from __future__ import annotations

MOST_STEPS = 1 << 28  # of all threads of a launch
THREAD_STEPS = 1 << 16  # of any one


def shifts(steps: int, threads: int, order: int) -> list[tuple[int, int]]:
    """Split each thread's steps into ranges, one to a launch."""
    most = max(1, min(THREAD_STEPS, MOST_STEPS // threads) // max(1, order * order // 4))
    return [(begin, min(begin + most, steps)) for begin in range(0, steps, most)]


def parked_numbers(order: int) -> int:
    """Return the float64 that a thread may keep from shift to shift: PARKED in systems.cuh."""
    return 2 * order * order + 3 * order + 24
