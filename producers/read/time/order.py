"""Tells a stream that is out of time order from one that only jitters, as every real log does."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from producers.read.results import Event
from producers.read.table import Table, taken, times_of

_MOST_POINTS = 2048
# A request or a flow is logged when it ends or times out, which may be this long after its time.
_USUAL_DELAY = 900
_VOTERS = 5


class Outline:
    """Evenly spaced events of a stream, of which it keeps the start and the end. It costs next to nothing to feed."""

    def __init__(self) -> None:
        self._points = np.empty((0, 2))
        self._stride = 1
        self._seen = 0

    def add(self, events: Sequence[Event]) -> None:
        while (self._seen + len(events)) > _MOST_POINTS * self._stride:
            self._points = self._points[::2]
            self._stride *= 2
        if len(places := np.arange(-self._seen % self._stride, len(events), self._stride)):
            self._points = np.concatenate([self._points, _starts_and_ends(taken(events, places))])
        self._seen += len(events)

    @property
    def newest_first(self) -> bool:
        steps = np.diff(self._dated()[0])
        return bool(np.count_nonzero(steps < 0) > 3 * np.count_nonzero(steps > 0))

    def is_disordered(self, kind: str) -> bool:
        """Whether many events come far behind those before them. A log is allowed more of that than a table."""
        starts, ends = self._dated()
        if len(starts) < 2:
            return False
        span = np.ptp(np.sort(starts)[[len(starts) // 20, -1 - len(starts) // 20]])
        if kind == "table":
            return bool(np.mean(_reached(starts) - starts > min(_USUAL_DELAY, span / 20)) > 0.01)
        lags = _reached(starts) - ends
        is_shuffled = np.mean(lags > span / 3) > 0.3 and (span > 60 or self.newest_first)
        return bool(np.mean(lags > _USUAL_DELAY) > 0.05 or is_shuffled)

    def _dated(self) -> NDArray[np.float64]:
        return self._points[~np.isnan(self._points[:, 0])].T


def _reached(starts: NDArray[np.float64]) -> NDArray[np.float64]:
    """How far the stream has come at each event. A vote keeps one wild time from putting all the rest behind."""
    voters = _VOTERS if len(starts) >= 4 * _VOTERS else 1
    votes = np.sort(np.lib.stride_tricks.sliding_window_view(starts, voters))[:, voters // 2]
    return np.maximum.accumulate(np.concatenate([np.full(voters - 1, -np.inf), votes]))


def _starts_and_ends(events: Sequence[Event]) -> NDArray[np.float64]:
    given = events.coded("duration").entries if isinstance(events, Table) else [each.get("duration") for each in events]
    lengths = [max(length, 0) if isinstance(length, int | float) else 0 for length in given]
    starts = times_of(events)
    return np.column_stack([starts, starts + np.array(lengths, np.float64)])
