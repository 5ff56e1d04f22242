"""A level far beyond any that the history has held. The windows may take it for a wide swing, or its ramp for a trend.

A level is held if two blocks in a row reach it. The latest blocks, in which the stream may have been on its way, are
no part of the range. The more of them are left out, the further it must have gone, as a random walk would.
"""

import math

from detectors.auto.state import BLOCK_SIZE, BLOCKS, LEVEL, Record
from detectors.core.kernel import kernel
from detectors.families.cycle import DAY

FEWEST = 3  # the blocks that are left out: the two under test, and one for the onset
OLDER = 1.5  # the range has at least so many times as many,
YOUNGEST = 18  # and at least so many
LEAST = 0.75  # the share of the range by which a level must pass it,
WALK = 4.0  # or so many times the root of the blocks left out, over those in the range
TIED = 2.0  # or so many, for what a proven cycle leaves, which does not wander as far
APART = 3.0  # and the standard deviations of single values


@kernel
def _pair(history: Record, end: int) -> tuple[float, float]:
    """The lesser and the greater of the two blocks before this one."""
    older = history.means[(end - 2) % BLOCKS]
    newer = history.means[(end - 1) % BLOCKS]
    return min(older, newer), max(older, newer)


@kernel
def _is_beyond(state: Record, end: int, latest: int, older: int) -> bool:
    low, high = _pair(state.history, end)
    floor, ceiling = _pair(state.history, end - latest)
    share = max(LEAST, (TIED if state.history.adjusted else WALK) * math.sqrt(latest / older))
    beyond = 0.0
    for back in range(older - 1):
        lesser, greater = _pair(state.history, end - latest - back)
        ceiling = max(ceiling, lesser)
        floor = min(floor, greater)
        beyond = max(low - ceiling, floor - high)
        if beyond <= share * (ceiling - floor):
            return False
    return bool(ceiling > floor and beyond * beyond > APART**2 * state.lanes[LEVEL].noise.variance)


@kernel
def is_far(state: Record) -> bool:
    """At the end of a block. Only a whole day shows the range of a stream with times."""
    history = state.history
    end = state.seen // BLOCK_SIZE
    held = min(end - history.first, BLOCKS)
    untold = (state.seen - state.told_at) // BLOCK_SIZE
    fewest = max(YOUNGEST, min(DAY / history.pace, BLOCKS / 2) if history.pace else 0.0)
    latest = FEWEST
    while held - latest >= max(OLDER * latest, fewest) and latest < untold:
        if _is_beyond(state, end, latest, held - latest):
            return True
        latest *= 2
    return False
