"""The one model of a cycle: what is usual at a time is the median of its visits on the last laps.

Time is cut into slots, of which `lap` make a lap, and a ring has a number for each slot of the last laps. A visit is
what a slot held some whole laps earlier. Where the ring has running totals, it can be what any stretch of slots held.

Slots are on the local clock (see `Detector.follows_clock`), so a cycle keeps its place when the clocks change. An hour
is then missed, or comes twice, and each of its values is set against the visits of its own time of day.
"""

import math
from typing import Any

import numpy as np

from detectors.core.kernel import kernel, scratch

DAY = 86_400
WEEK = 7 * DAY
VISITS = 7  # the most laps that a cycle remembers
ALONE = 0  # the length that asks for a slot's own number, and not for a difference of running totals


@kernel
def place(ring: Any, slot: int) -> np.uint64:
    """Of a slot that is at most one ring before zero. An unsigned remainder takes far less code than Python's."""
    return np.uint64(slot + len(ring)) % np.uint64(len(ring))


@kernel
def total(ring: Any, end: int, length: int) -> float:
    """The amount in the `length` slots up to slot `end`, from running totals."""
    amount: float = ring[place(ring, end)] - ring[place(ring, end - length)]
    return amount


@kernel
def visits(ring: Any, lap: int, laps: int, end: int, length: int, ordered: Any) -> int:
    """Put a stretch's visits on the last `laps` in rising order, and say how many there were. NaN is no visit."""
    last = np.int64(place(ring, end))
    first = np.int64(place(ring, end - length))
    count = 0
    for _ in range(laps):
        last += len(ring) - lap if last < lap else -lap
        first += len(ring) - lap if first < lap else -lap
        visit = float(ring[last]) - (ring[first] if length != ALONE else 0.0)
        if not math.isnan(visit):
            insert(ordered, count, visit)
            count += 1
    return count


@kernel
def insert(ordered: Any, count: int, visit: float) -> None:
    """There is no branch to mispredict."""
    for at in range(count):
        lower = min(ordered[at], visit)
        visit = max(ordered[at], visit)
        ordered[at] = lower
    ordered[count] = visit


@kernel
def usual(ring: Any, lap: int, laps: int, end: int, length: int) -> float:
    """The median of those visits, or NaN if there were none."""
    ordered = scratch(VISITS)
    count = visits(ring, lap, laps, end, length, ordered)
    return float(ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else math.nan
