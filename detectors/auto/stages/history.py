"""The last 4,096 values in blocks: where the stream has been, and whether it has left that range.

Swings that the baseline does not know, such as a sawtooth, even out over their own length. So the range is that of the
means over whichever number of blocks makes them steadiest. Until a cycle is proven, it is left in the values, since a
sawtooth can fit a day or a week by chance.
"""

import math

import numpy as np

from detectors.auto.stages import cycles, scan
from detectors.auto.state import BLOCK_SIZE, BLOCKS, LEVEL, Record
from detectors.core.kernel import kernel, scratch
from detectors.core.numeric import Floats
from detectors.families.cycle import WEEK

NARROWEST, WIDEST = 3, 64  # the blocks in a mean
LAPS = 3  # the range covers at least this many times as many
NEWEST = 4  # the newest quarter of the blocks is no part of the range, since a change may have begun there
MARGIN = 2.8  # the margin is this many swings, times the square of the share of a swing that may not even out
WIDEST_MARGIN = 0.55  # in swings. If no width has less, they do not even out
RECORD = 0.25  # a mean has strayed if it is beyond that, and beyond all earlier ranges by this share of theirs,
EVIDENCE = 14.0  # and that has this log likelihood ratio, both for normal noise and for rare events


@kernel
def _range(sums: Floats, count: int, width: int) -> tuple[float, float]:
    """That of the means of so many blocks in a row, from the blocks' running sums."""
    low = high = sums[width]
    for at in range(count - width + 1):
        total = sums[at + width] - sums[at]
        low = min(low, total)
        high = max(high, total)
    return low / width, high / width


@kernel
def _fit(history: Record, end: int) -> None:
    """Choose the width with the least margin, from the blocks before this one."""
    held = min(end - history.first, BLOCKS)
    count = held - held // NEWEST
    sums = scratch(BLOCKS)
    for at in range(count):
        sums[at + 1] = sums[at] + history.means[(end - held + at) % BLOCKS]
    low, high = _range(sums, count, 1)
    swing = high - low + 1e-200
    history.width = 0
    history.margin = WIDEST_MARGIN * swing
    history.fitted = end - held + count
    history.due = end + max(held // NEWEST, NARROWEST)
    width = NARROWEST
    while width <= min(count // LAPS, WIDEST):
        low, high = _range(sums, count, width)
        margin = MARGIN * swing * ((high - low) / swing + (width + 1) / count) ** 2  # a few laps can be alike by chance
        if margin < history.margin:
            history.width = width
            history.margin = margin
            history.low = low
            history.high = high
        width += 1 + width // 12
    if history.width and 2 * count >= BLOCKS:
        history.lowest = min(history.lowest, history.low)
        history.highest = max(history.highest, history.high)


@kernel
def feed(state: Record, value: float, raw: float) -> bool:
    """Take a value, tamed and as it came. Say whether the latest mean has strayed."""
    history = state.history
    history.total += value - history.origin
    if state.seen % BLOCK_SIZE:
        return False
    end = state.seen // BLOCK_SIZE
    history.means[(end - 1) % BLOCKS] = min(max(history.total / BLOCK_SIZE, -1e37), 1e37)
    history.samples[(end - 1) % BLOCKS] = min(max(raw - history.origin, -1e37), 1e37)
    history.total = 0.0
    took = state.clock - history.closed
    history.closed = state.clock
    if took > 0:  # a gap in the times hardly counts
        history.pace += (min(took, 4 * history.pace) - history.pace) / 16 if history.pace else took
    if history.adjusted != cycles.are_proven(state.cycles):
        history.adjusted = not history.adjusted
        history.first = history.due = end
    if history.adjusted:  # this is for swings that no cycle explains
        return False
    if end >= history.due:
        _fit(history, end)
    if not history.width or (history.fitted - history.width) * BLOCK_SIZE < state.told_at:
        return False
    mean = 0.0
    for at in range(end - history.width, end):
        mean += history.means[at % BLOCKS]
    mean /= history.width
    beyond = max(mean - history.high, history.low - mean)
    # A cycle that is longer than the history has been here before.
    if max(mean - history.highest, history.lowest - mean) <= RECORD * (history.highest - history.lowest):
        return False
    if beyond <= history.margin + 1e-6 * abs(mean):
        return False
    noise = state.lanes[LEVEL].noise
    count = history.width * BLOCK_SIZE
    jump = abs(noise.cubes) / (noise.variance + 1e-200)
    rare = scan.poisson(beyond, noise.variance, jump, count, min(state.seen, BLOCKS * BLOCK_SIZE))
    variance = noise.variance * state.lanes[LEVEL].scales[0].inflation
    return bool(min(beyond * beyond * count / (2 * variance + 1e-200), rare) > EVIDENCE)


def begin(state: Record, origin: float) -> None:
    history = state["history"]
    history["origin"] = origin
    history["lowest"] = math.inf
    history["highest"] = -math.inf
    history["closed"] = state["clock"] = math.nan


def means(state: Record, first: int, end: int) -> Floats:
    """Those of the whole blocks between two positions, as far as they are kept."""
    history = state["history"]
    oldest = max(-(-first // BLOCK_SIZE), history["first"], state["seen"] // BLOCK_SIZE - BLOCKS)
    found: Floats = history["means"].take(np.arange(oldest, end // BLOCK_SIZE), mode="wrap") + history["origin"]
    return found


def week(state: Record) -> int:
    """The values in a week, up to all that are kept."""
    pace = state["history"]["pace"]
    return int(BLOCK_SIZE * (min(WEEK / pace, BLOCKS) if pace else BLOCKS))


def samples(state: Record, first: int, end: int) -> Floats:
    """For each position, the value that was kept of its block, or of the oldest block."""
    history = state["history"]
    blocks = np.maximum(np.arange(first, end) // BLOCK_SIZE, state["seen"] // BLOCK_SIZE - BLOCKS)
    found: Floats = history["samples"].take(blocks, mode="wrap") + history["origin"]
    return found
