"""`transform = "rate"`: a counter is watched by its increase a second, or by its increase where there are no times."""

import math
from typing import Any

import numpy as np

from detectors.core.kernel import kernel
from detectors.core.numeric import LARGEST, Floats
from producers.read.column import Places

SAVED_SIZE = 16
_WRAP = 2.0**32
_READING, _TIME, _GAUGE_FOR = range(3)
# After a fall by under half, another within so many readings shows a gauge. The count is saved in the lowest bits of
# the time, which stand for less than two microseconds.
_MEMORY = 0b111


class Rates:
    """Each row's last reading, its time, and for how many more readings it may be a gauge."""

    def __init__(self) -> None:
        self._last = np.zeros((0, 3))

    def of(self, rows: Places, readings: Floats, times: Floats) -> Floats:
        """The rate since each reading's predecessor, or NaN where there is none to tell."""
        self._grow(int(rows.max(initial=0)))
        rates = readings.copy()
        _differentiate(self._last, rows, rates, (times.view(np.int64) & ~_MEMORY).view(np.float64))
        return rates

    def clear(self, row: int) -> None:
        self._last[row : row + 1] = math.nan

    def dump(self, row: int) -> bytes:
        saved = self._last[row, :_GAUGE_FOR].copy()
        saved.view(np.int64)[_TIME] |= int(np.nan_to_num(self._last[row, _GAUGE_FOR]))
        return saved.tobytes()

    def restore(self, row: int, saved: bytes) -> None:
        self._grow(row)
        bits = np.frombuffer(saved, np.int64, count=2)
        self._last[row, :_GAUGE_FOR] = (bits & [-1, ~_MEMORY]).view(np.float64)
        self._last[row, _GAUGE_FOR] = bits[_TIME] & _MEMORY

    def _grow(self, row: int) -> None:
        if row >= len(self._last):
            self._last = np.concatenate([self._last, np.full((row + 1, 3), math.nan)])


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
