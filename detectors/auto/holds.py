"""A reading that is repeated until the next, as by a slow exporter or a gauge that counts in whole steps.

A regime that begins within one reading shows no noise, so that each later reading would be a change.
"""

import numpy as np

from detectors.auto.state import BLOCK_SIZE, BLOCKS, RECENT
from detectors.auto.story import Story, median
from detectors.auto.stream import Stream

HOLD = 5  # the fewest values that a reading stands for, on average
FEWEST, MOST = 3, 16  # the moves that show what is usual
LARGER = 4.0  # a move of this many times their median is a change
LEARNT = 5  # a regime with more moves than this has them in its noise
_PRECISION = 1e-6  # of the history's values


def usual_moves(stream: Stream, story: Story) -> int:
    """If a change is only the next reading: how many of the latest values show the noise. Otherwise 0."""
    seen = int(stream.state["seen"])
    latest = stream.traced(RECENT)["value"]
    if not latest[-1] or np.ptp(latest[-story.length :]) or HOLD * np.count_nonzero(np.diff(latest)) > len(latest):
        return 0
    values = stream.observed(max(seen - BLOCKS * BLOCK_SIZE, 0), seen)
    moves = abs(np.diff(values))
    places = np.flatnonzero(moves > _PRECISION * abs(values).max())[-MOST:]
    learnt = np.count_nonzero(len(values) - places <= stream.age)
    if len(np.unique(values[places])) < FEWEST or learnt > LEARNT:
        return 0
    if len(values) - places[-1] > 2 * story.length:  # it is the cycle that has moved
        return 0
    changes = places[moves[places] >= LARGER * median(moves[places[:-1]])]
    length = len(values) - 1 - int(changes.max(initial=-1))
    return min(length, RECENT) if length > story.length else 0
