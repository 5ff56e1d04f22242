"""A stream cut into steps, and which of them were calm. Events go by their position, so disorder does not matter."""

import math
from bisect import bisect_left
from itertools import pairwise
from typing import Any

import numpy as np

from detectors.slices.outcomes import Span
from detectors.tally.rows import Rows

_MOST_CALM = 92
_FEWEST_CALM = 16
_SHORTEST_CALM = 4
_MOST_EDGES = 700
CLOCK_SLACK = 300.0
"""The seconds by which an event's own time may differ from the stream's, and be believed."""


class Steps:
    def __init__(self) -> None:
        self.count = 0
        self.earliest_onset = 0
        """Where the last fault ended."""
        self._edges: list[list[float]] = []
        """The position and the time at which each of the latest steps ended."""
        self._calm: list[list[float]] = []
        """The latest steps with no fault open: each its first position, its end and its seconds."""

    @property
    def last(self) -> tuple[int, float]:
        return (int(self._edges[-1][0]), self._edges[-1][1]) if self._edges else (-(1 << 62), -1e300)

    def close(self, position: int, time: float, *, calm: bool) -> None:
        start, since = self.last
        if time <= since:
            self._edges = []
            self._calm = []
        elif self._edges and calm:
            self._calm.append([start, position, time - since])
        self._edges.append([position, time])
        del self._calm[:-_MOST_CALM]
        del self._edges[:-_MOST_EDGES]
        self.count += 1

    def back(self, steps: int) -> int:
        """The position at which the latest so many steps began."""
        return int(self._edges[max(0, len(self._edges) - 1 - steps)][0])

    def seconds(self, steps: int) -> float:
        return self._edges[-1][1] - self._edges[max(0, len(self._edges) - 1 - steps)][1]

    def has_baseline(self, window: int) -> bool:
        """Whether enough calm steps came before the latest so many."""
        is_long = len(self._edges) > window and len(self._calm) >= _FEWEST_CALM
        return is_long and self._calm[_FEWEST_CALM - 1][1] <= self.back(window)

    def pace(self, before: int) -> float:
        """Events a second, in the latest quarter of the calm steps before a position."""
        count = bisect_left(self._calm, [before])
        starts, ends, seconds = zip(*self._calm[count * 3 // 4 : count], strict=True)
        return float((sum(ends) - sum(starts)) / sum(seconds))

    @property
    def first_calm(self) -> int:
        return int(self._calm[0][0]) if self._calm else 0

    @property
    def calm_end(self) -> int:
        return int(self._calm[-1][1]) if self._calm else 0

    def calm_since(self, onset: int) -> int:
        """Where the unbroken calm before an onset began. One that is too short to count is passed over."""
        steps = [step for step in self._calm if step[1] <= onset]
        breaks = [at for at in range(1, len(steps) - _SHORTEST_CALM + 1) if steps[at][0] != steps[at - 1][1]]
        return int(steps[breaks[-1]][0]) if breaks else self.first_calm

    def unsettle(self, onset: int) -> None:
        """A fault has been found to have begun here. Enough of a baseline is kept to follow it by."""
        kept = sum(end <= onset for _, end, _ in self._calm)
        del self._calm[max(kept, _FEWEST_CALM) :]

    def settle(self) -> None:
        """What the stream has been like of late is the baseline from now on."""
        edges = self._edges[-_MOST_CALM:]
        self._calm = [[start, end, until - since] for (start, since), (end, until) in pairwise(edges)]

    def baseline(self, rows: Rows, before: int) -> Span:
        calm = np.array([step for step in self._calm if step[1] <= before]).reshape(-1, 3)
        return _within(rows, calm)

    def span(self, rows: Rows, start: int, end: int | None = None) -> Span:
        edges = np.array(self._edges[max(bisect_left(self._edges, [start]) - 1, 0) :])
        rows = rows.cut(rows.place_of(start), rows.place_of(edges[-1, 0] if end is None else end))
        steps = np.column_stack((edges[:-1, 0], edges[1:, 0], np.diff(edges[:, 1])))
        return _within(rows, steps)

    def time_near(self, rows: Rows, at: int) -> float:
        """A row's own time, unless that is far from the stream's."""
        edges = np.array(self._edges)
        after = int(np.searchsorted(edges[:, 0], rows.positions[at]).clip(1, len(edges) - 1))
        time = float(rows.times[at])
        if math.isnan(time) or not edges[after - 1, 1] - CLOCK_SLACK <= time <= edges[after, 1] + CLOCK_SLACK:
            return float(np.interp(rows.positions[at], edges[:, 0], edges[:, 1]))
        return time

    def dump(self) -> list[Any]:
        return [self.count, self.earliest_onset, self._edges, self._calm]

    def restore(self, saved: list[Any]) -> None:
        self.count, self.earliest_onset, self._edges, self._calm = saved


def _within(rows: Rows, steps: np.ndarray) -> Span:
    """The rows of these steps, each with its share of its step's seconds."""
    starts, ends = np.searchsorted(rows.positions, steps[:, :2].T)
    sizes = ends - starts
    if len(steps) and sizes.sum() == ends[-1] - starts[0]:
        chosen = rows.cut(starts[0], ends[-1])
    else:
        chosen = rows.at(np.arange(sizes.sum()) + np.repeat(starts - (np.cumsum(sizes) - sizes), sizes))
    return Span(chosen, chosen.weights * np.repeat(steps[:, 2] / (steps[:, 1] - steps[:, 0]), sizes))
