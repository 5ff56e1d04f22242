"""`transform = "rate"`: a counter is watched by its increase a second, or by its increase where there are no times."""

import math
from typing import Any

import numpy as np

from detectors.core.kernel import kernel
from detectors.core.numeric import LARGEST, Floats
from producers.read.column import Places

_SAVED_SIZE = 16
_WRAP = 2.0**32
_READING, _TIME, _GAUGE_FOR = range(3)
_MEMORY = 7  # after a fall by under half, another within so many readings shows a gauge


class Rates:
    """Each row's last reading, its time, and for how many more readings it may be a gauge."""

    def __init__(self) -> None:
        self._last = np.zeros((0, 3))

    def of(self, rows: Places, readings: Floats, times: Floats) -> Floats:
        """The rate since each reading's predecessor, or NaN where there is none to tell."""
        self._grow(int(rows.max(initial=0)))
        rates = readings.copy()
        _differentiate(self._last, rows, rates, times)
        return rates

    def clear(self, row: int) -> None:
        self._last[row : row + 1] = math.nan

    def dump(self, row: int, label: bytes) -> bytes:
        """A key's label, and then its reading and time. From version 3 a digit may come first, for a gauge."""
        gauge_for = self._last[row, _GAUGE_FOR]
        digit = b"%d" % gauge_for if gauge_for > 0 else b""
        return digit + label + bytes(self._last[row, :_GAUGE_FOR].tobytes())

    def restore(self, row: int, saved: bytes) -> None:
        self._grow(row)
        self._last[row, :_GAUGE_FOR] = np.frombuffer(saved[-_SAVED_SIZE:], count=2)
        self._last[row, _GAUGE_FOR] = int(saved[:1]) if saved[:1].isdigit() else 0

    def _grow(self, row: int) -> None:
        if row >= len(self._last):
            self._last = np.concatenate([self._last, np.full((row + 1, 3), math.nan)])


def label_in(saved: bytes) -> bytes:
    return saved[saved[:1].isdigit() : -_SAVED_SIZE]


def has_wrapped(last: Any, reading: Any) -> Any:
    """Whether a counter of 32 bits has gone round. After a reset, the reading is no real part of such an increase."""
    increase = reading + _WRAP - last
    return (last < _WRAP) & (increase < _WRAP / 2) & (1000 * reading > increase)


_has_wrapped = kernel(has_wrapped)


@kernel
def _differentiate(last: Floats, rows: Places, values: Floats, times: Floats) -> None:
    for at in range(len(rows)):
        row = last[rows[at]]
        reading = values[at]
        increase = reading - row[_READING]
        gauge_for = row[_GAUGE_FOR] - 1 if row[_GAUGE_FOR] > 0 else 0.0
        if _has_wrapped(row[_READING], reading):
            increase += _WRAP
        elif 0 <= reading < row[_READING] - _WRAP / 2 < _WRAP / 2:  # a reset, or a wrap that only just went round
            increase = math.nan
        elif 0 <= reading < row[_READING] / 2:  # a reset
            increase = reading
        elif increase < 0:  # a reset soon after another, unless it goes on falling as a gauge does
            increase = increase if row[_GAUGE_FOR] > 0 else math.nan
            gauge_for = _MEMORY
        elapsed = 1.0 if math.isnan(times[at]) and math.isnan(row[_TIME]) else times[at] - row[_TIME]
        values[at] = increase / elapsed if elapsed > 0 and abs(increase) <= LARGEST * elapsed else math.nan
        if elapsed != 0:  # the increase between two readings of one moment goes to the next
            row[_READING] = reading
            row[_TIME] = times[at]
            row[_GAUGE_FOR] = gauge_for
