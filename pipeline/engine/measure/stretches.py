"""Which of a tally's events are those before a change, and which are those during it."""

import math
from typing import NamedTuple

import numpy as np

from detectors.tally.rows import Rows
from pipeline.engine.episodes.signal import Point

_BASELINE = 4  # times the length of the change
_LEAST_EVENTS = 1000
_LEAST_BUCKETS = 360
_FEWEST_CALM_EVENTS = 200
_LONGEST_BASELINE = 14 * 86_400.0


class Ruler(NamedTuple):
    """Buckets go by time. Single values go by position, since they may have no times, or equal ones."""

    every: float | None

    def of_rows(self, rows: Rows) -> np.ndarray:
        return rows.times if self.every else rows.positions

    def of_point(self, point: Point) -> float:
        return point.time if self.every else point.position

    def between(self, rows: Rows, start: float, end: float) -> Rows:
        return rows.between(start, end) if self.every else rows.cut(rows.place_of(start), rows.place_of(end))

    def baseline(self, rows: Rows, onset: float, end: float, calm_since: float) -> float:
        """Where the baseline starts. It keeps clear of the change before, if that leaves enough of it."""
        earlier = self.between(rows, onset - _LONGEST_BASELINE if self.every else -math.inf, onset)
        if not earlier.size:
            return onset - _LEAST_BUCKETS * (self.every or 0)
        marks = self.of_rows(earlier)
        enough = np.searchsorted(np.cumsum(earlier.weights[::-1]), _LEAST_EVENTS)
        start = min(onset - _BASELINE * (end - onset), marks[max(0, len(marks) - 1 - int(enough))])
        if self.every:
            start = min(start, onset - _LEAST_BUCKETS * self.every)
        is_long_enough = onset - calm_since >= end - onset
        if start < calm_since and is_long_enough and earlier.weights[marks >= calm_since].sum() >= _FEWEST_CALM_EVENTS:
            start = calm_since
        start = max(start, marks[0])
        return float(start // self.every * self.every if self.every else start)
