"""Counting recent events in logarithmic memory."""

import math

from detectors.estimators.checks import fraction, size


class Buckets:
    """The times of events, merged with age. Row r holds the latest time of each bucket of 2**r events, oldest first."""

    __slots__ = ("_most", "_rows")

    def __init__(self, error: float) -> None:
        self._most = math.ceil(1 / (2 * error)) + 1
        self._rows: list[list[int]] = []

    def add(self, time: int) -> None:
        for row in self._rows:
            row.append(time)
            if len(row) <= self._most:
                return
            time = row[1]
            del row[:2]
        self._rows.append([time])

    def forget(self, until: int) -> None:
        """Drop the buckets whose events all happened at `until` or earlier."""
        while self._rows and self._rows[-1][0] <= until:
            del self._rows[-1][0]
            if not self._rows[-1]:
                self._rows.pop()

    def count(self, after: int) -> float:
        """About how many events came after that time. Only the oldest bucket is in doubt, and it counts for half."""
        self.forget(after)
        if not self._rows:
            return 0.0
        total = sum(len(row) << r for r, row in enumerate(self._rows))
        oldest = 1 << (len(self._rows) - 1)
        return total - (oldest - 1) / 2 if after > 0 else float(total)


class ExponentialHistogram:
    """How many of the last `window` values were 1, to within a relative `error`, in O(log(window) / error) memory.

    Datar, Gionis, Indyk and Motwani, "Maintaining stream statistics over sliding windows" (2002).

    >>> estimator = ExponentialHistogram(window=1000, error=0.05)
    >>> for value in [1, 0, 0, 0] * 5000:
    ...     estimator.update(value)
    >>> abs(estimator.total - 250) <= 0.05 * 250
    True
    """

    __slots__ = ("_buckets", "_time", "window")

    def __init__(self, window: int = 1000, error: float = 0.05) -> None:
        self.window = size("window", window)
        self._buckets = Buckets(fraction("error", error))
        self._time = 0

    def update(self, value: float) -> None:
        if value not in (0, 1):
            raise ValueError(f"an exponential histogram takes 0 or 1, not {value!r}")
        self._time += 1
        if value:
            self._buckets.forget(self._time - self.window)
            self._buckets.add(self._time)

    @property
    def total(self) -> float:
        """The number of ones in the window."""
        return self._buckets.count(self._time - self.window)

    @property
    def mean(self) -> float:
        return min(self.total / max(min(self._time, self.window), 1), 1.0)
