"""Times as a zone's clock moves them in summer, so that a daily cycle keeps its place across a clock change."""

import functools
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from producers.read.time.spellings import find_zone

_QUARTER = 900  # clocks change on the quarter hour


def shifted(times: NDArray[np.float64], zone: str) -> NDArray[np.float64]:
    """Only daylight saving is added: where in the day a cycle lies does not matter, so long as it stays there."""
    quarters, places = np.unique(np.where(np.abs(times) < 1e11, times, 0) // _QUARTER, return_inverse=True)
    return np.asarray(times + np.array([_saving(zone, quarter) for quarter in quarters.tolist()])[places])


@functools.lru_cache(maxsize=4096)
def _saving(zone: str, quarter: float) -> float:
    try:
        saving = datetime.fromtimestamp(quarter * _QUARTER, find_zone(zone)).dst()
    except (OverflowError, ValueError, OSError):
        return 0.0
    return saving.total_seconds() if saving else 0.0
