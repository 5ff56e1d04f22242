"""Searches in arrays of numbers."""

import math

from detectors.core.kernel import kernel
from detectors.core.numeric import Floats


@kernel
def count_below(ordered: Floats, value: float) -> int:
    """How many of the sorted values are less than `value`."""
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        if ordered[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def first_outside(times: Floats, start: int, end: int, low: float, high: float) -> int:
    """The first place from `start` whose time is known and not between the two, or else `end`."""
    for at in range(start, end):
        if times[at] >= high or -math.inf < times[at] <= low:
            return at
    return end
