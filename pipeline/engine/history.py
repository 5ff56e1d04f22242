"""A key's recent past, in a fixed space: for the time of an onset, and for the small series in an alert.

Each level is a ring of marks. A mark stands for a block of values and holds the time of its first and their mean.
"""

import numpy as np
from numpy.typing import NDArray

from detectors.core.kernel import kernel
from detectors.core.numeric import Floats
from producers.read.column import Places

_STRIDES = (1, 8, 64, 1024)
_SLOTS = (64, 24, 24, 16)
_FIRST_SLOT = (0, 64, 88, 112)
_LEVELS = len(_STRIDES)
_MARK_SIZE = 16

HISTORY = np.dtype(
    [
        ("count", "<i8"),
        ("marks_used", "<i8"),
        ("first_time", "<f8"),
        ("block_time", "<f8", _LEVELS),
        ("block_sum", "<f8", _LEVELS),
        ("marks", "<f8", (sum(_SLOTS), 2)),
    ]
)
_HEAD_SIZE = HISTORY.itemsize - sum(_SLOTS) * _MARK_SIZE


@kernel
def extend(histories: np.ndarray, rows: Places, times: Floats, values: Floats) -> None:
    """Add each value to the history of its row. A negative row is passed over."""
    for at in range(len(rows)):
        if rows[at] < 0:
            continue
        history = histories[rows[at]]
        if history.count == 0:
            history.first_time = times[at]
        for level in range(_LEVELS):
            stride = _STRIDES[level]
            within = history.count & (stride - 1)
            if within == 0:
                history.block_time[level], history.block_sum[level] = times[at], 0.0
            history.block_sum[level] += values[at]
            if within == stride - 1:
                slot = _FIRST_SLOT[level] + (history.count // stride) % _SLOTS[level]
                history.marks[slot, 0] = history.block_time[level]
                history.marks[slot, 1] = history.block_sum[level] / stride
                history.marks_used = max(history.marks_used, slot + 1)
        history.count += 1


def saved_sizes(histories: np.ndarray, rows: list[int]) -> NDArray[np.int64]:
    """How many leading bytes of each history are in use."""
    sizes: NDArray[np.int64] = _HEAD_SIZE + _MARK_SIZE * histories["marks_used"][rows]
    return sizes


def is_whole(history: np.void, size: int) -> bool:
    """Whether a history that was read from `size` bytes agrees with that."""
    return int(history["count"]) >= 0 and size == _HEAD_SIZE + _MARK_SIZE * int(history["marks_used"])


def _blocks(history: np.void, level: int) -> list[tuple[int, float, float]]:
    """The first index, first time and mean of each block that a level holds, the unfinished one included."""
    stride, slots = _STRIDES[level], _SLOTS[level]
    whole, rest = divmod(int(history["count"]), stride)
    marks = history["marks"][_FIRST_SLOT[level] :][:slots].tolist()
    held = range(max(0, whole - slots), whole)
    blocks = [(block * stride, marks[block % slots][0], marks[block % slots][1]) for block in held]
    if rest:
        blocks.append((whole * stride, float(history["block_time"][level]), float(history["block_sum"][level]) / rest))
    return blocks


def levels(history: np.void) -> list[list[tuple[int, float, float]]]:
    """The blocks of each level, the finest first."""
    return [_blocks(history, level) for level in range(_LEVELS)]


def time_of(history: np.void, index: int) -> float:
    """The time of the value at `index`: exact for the last 64, and interpolated before that."""
    known = {0: float(history["first_time"])}
    for level in range(_LEVELS):
        known.update((first, time) for first, time, _ in _blocks(history, level))
    if index in known:
        return known[index]
    indexes = sorted(known)
    return round(float(np.interp(index, indexes, [known[first] for first in indexes])), 3)


def around(history: np.void, onset: int) -> list[tuple[int, float, float]]:
    """The finest blocks that show both sides of an onset."""
    count = int(history["count"])
    span = min(count, 1.4 * (count - onset))
    level = next((level for level in range(_LEVELS) if _STRIDES[level] * _SLOTS[level] >= span), _LEVELS - 1)
    return _blocks(history, level)
