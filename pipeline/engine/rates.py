"""`transform = "rate"`: a counter is watched by its increase a second, or by its increase where there are no times."""

import math
from typing import Any

import numpy as np

from detectors.core.kernel import kernel
from detectors.core.numeric import LARGEST, Floats
from producers.read.column import Places

_WRAP = 2.0**32
_READING, _TIME, _GAUGE_FOR, _REACH = range(4)
_MEMORY = 7  # after a fall that no reset explains, another within so many readings shows a gauge
_FADING = 0.97  # what a fall leaves of the reach, so that a gauge which once leapt is still seen to decline
_WHOLE_ROW = b"="


class Rates:
    """Each row's last reading, its time, for how many more readings it may be a gauge, and its reach.

    The reach is how far it could count from zero between two readings: twice its greatest increase since a reset.
    """

    def __init__(self) -> None:
        self._last = np.zeros((0, 4))

    def of(self, rows: Places, readings: Floats, times: Floats) -> Floats:
        """The rate since each reading's predecessor, or NaN where there is none to tell."""
        self._grow(int(rows.max(initial=0)))
        rates = readings.copy()
        _differentiate(self._last, rows, rates, times)
        return rates

    def clear(self, row: int) -> None:
        self._last[row : row + 1] = math.nan

    def dump(self, row: int, label: bytes) -> bytes:
        return _WHOLE_ROW + label + bytes(self._last[row].tobytes())

    def restore(self, row: int, saved: bytes) -> None:
        self._grow(row)
        self._last[row] = _parts(saved)[1]

    def _grow(self, row: int) -> None:
        if row >= len(self._last):
            self._last = np.concatenate([self._last, np.full((row + 1, 4), math.nan)])


def label_in(saved: bytes) -> bytes:
    return _parts(saved)[0]


def _parts(saved: bytes) -> tuple[bytes, list[float]]:
    """A key's label and its row. An entry of version 2 has only the reading and its time."""
    if saved.startswith(_WHOLE_ROW):
        return saved[1:-32], np.frombuffer(saved[-32:], count=4).tolist()
    return saved[:-16], [*np.frombuffer(saved[-16:], count=2).tolist(), 0, 0]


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
        reach = row[_REACH] if row[_REACH] > 0 else 0.0
        if _has_wrapped(row[_READING], reading):
            increase += _WRAP
        elif 0 <= reading < row[_READING] - _WRAP / 2 < _WRAP / 2:  # a reset, or a wrap that only just went round
            increase = math.nan
        elif 0 <= reading < row[_READING] / 2:  # a reset
            increase = reading
            reach = 0.0
        elif increase < 0 <= reading <= reach:  # a reset soon after another, or a gauge near zero
            increase = math.nan
            reach *= _FADING
        elif increase < 0:  # a stray reading, unless it goes on falling as a gauge does
            increase = increase if row[_GAUGE_FOR] > 0 else math.nan
            gauge_for = _MEMORY
            reach = 0.0
        elapsed = 1.0 if math.isnan(times[at]) and math.isnan(row[_TIME]) else times[at] - row[_TIME]
        values[at] = increase / elapsed if elapsed > 0 and abs(increase) <= LARGEST * elapsed else math.nan
        if elapsed != 0:  # the increase between two readings of one moment goes to the next
            row[_READING] = reading
            row[_TIME] = times[at]
            row[_GAUGE_FOR] = gauge_for
            row[_REACH] = 2 * increase if 2 * increase > reach else reach
