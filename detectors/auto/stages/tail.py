"""Spikes: a few values that lie beyond the tail of the gaps before them (peaks over a threshold; Siffer et al., 2017).

The peaks are the greatest gaps of blocks, so that one burst counts once. Their upper half is given a Pareto tail.
"""

import math

import numpy as np

from detectors.auto.state import LEVEL, MAXIMA, Record
from detectors.core.base import NEAR
from detectors.core.kernel import kernel
from detectors.core.numeric import Floats

LARGEST_BLOCK = 64  # so the tail is that of the last 2,048 values
BEYOND = 1.5  # a spike is at least this many times the greatest gap among those
LONGEST = 16  # the values that it may last
CALM = 2  # the values in a row that must be back, since one can be a stray value of a lasting change
TRIMMED = 2  # the greatest peaks, which may be earlier spikes, and are left out of the fit
LIGHTEST, LIGHTEST_SPARSE = 0.1, 0.3  # the least tail index, and that of a few whole numbers, which can seem to be 0
OFFSET = 4.0  # the evidence that a spike needs, beyond the log of the blocks in `false_alarm_every` values
YOUNG = 6.5  # or beyond the log of the blocks so far, if that is less
FEWEST = 256  # before so many values, a single one may be of a kind that is common and has not come yet
FADE = 1 - LARGEST_BLOCK / 120_000  # what a block leaves of the record, which fades as the test's precedents do
# Where correlation outlasts that of any short-memory noise, there is no steady tail, and earlier incidents make it look
# heavy. After so many values, a spike there needs so much less evidence, or none if it is beyond the record.
ESTABLISHED = 750
RELIEF = 6.0
LEAP = 0.2  # or if it passes the all-time high or low at a single step, by this share of the range between them
LONG_MEMORY = 3.0  # the inflation at the scale of 64 values is over this many times that at the scale of 4,
WANDERING = 25.0  # and over this. A few small steps give a steady series less,
LEAPING = 8.0  # though enough for a leap to count


@kernel
def _leaps(extremes: Floats, value: float) -> bool:
    """Take a value into the lowest and the highest, and say whether it was well beyond them."""
    low = extremes[0]
    high = extremes[1]
    if low <= value <= high:
        return False
    extremes[0] = min(low, value)
    extremes[1] = max(high, value)
    return bool(max(low - value, value - high) > LEAP * (high - low))


@kernel
def _close(tail: Record, value: float) -> None:
    for side in range(2):
        tail.extremes[side] += (1 - FADE) * (value - tail.extremes[side])
        maxima = tail.maxima[side]
        maxima[tail.blocks % MAXIMA] = min(tail.current[side], 1e37)
        tail.records[side] = max(tail.records[side] * FADE, tail.current[side])
        tail.current[side] = greatest = 0.0
        for peak in maxima:
            greatest = max(greatest, peak)
        tail.limits[side] = BEYOND * greatest
    tail.filled = 0
    tail.blocks += 1
    if tail.blocks == MAXIMA and 2 << tail.size < LARGEST_BLOCK:
        for side in range(2):
            maxima = tail.maxima[side]
            for at in range(MAXIMA):
                maxima[at] = max(maxima[2 * at], maxima[2 * at + 1]) if 2 * at < MAXIMA else 0.0
        tail.blocks = MAXIMA // 2
        tail.size += 1


@kernel
def feed(tail: Record, gap: float, value: float) -> bool:
    """Whether this value ends a brief run beyond the recent peaks. A run joins the peaks only when it is over."""
    side = int(gap > 0)
    leaps = _leaps(tail.extremes, value)
    if tail.run:
        tail.leapt |= leaps
        excess = gap if tail.side else -gap
        is_back = excess <= min(NEAR * tail.total / tail.run, tail.limits[tail.side])
        tail.calm = tail.calm + 1 if is_back else 0
        tail.run += 1
        tail.total += excess
        tail.peak = max(tail.peak, excess)
        tail.lasted = tail.run - tail.calm
        if tail.calm < CALM and tail.lasted <= LONGEST:
            return False
        tail.run = 0
        tail.current[tail.side] = max(tail.current[tail.side], tail.peak)
        tail.limits[tail.side] = max(tail.limits[tail.side], BEYOND * tail.peak)
        return bool(tail.lasted <= LONGEST)
    if (leaps or abs(gap) > tail.limits[side]) and tail.blocks >= MAXIMA // 2:
        tail.run = 1
        tail.leapt = leaps
        tail.calm = 0
        tail.side = side
        tail.peak = tail.total = abs(gap)
        return False
    tail.current[side] = max(tail.current[side], abs(gap))
    tail.filled += 1
    if tail.filled == 2 << tail.size:
        _close(tail, value)
    return False


def fit(peaks: Floats) -> tuple[float, float]:
    """The median peak, and Hill's estimate of the tail index above it."""
    ordered = np.sort(peaks)[::-1]
    half = len(peaks) // 2
    threshold = float(ordered[half])
    if threshold <= 0:
        return 0.0, math.inf
    excesses = np.log(np.minimum(ordered[:half], ordered[TRIMMED]) / threshold)
    return threshold, float(excesses.sum()) / (half - TRIMMED)


def is_spike(state: Record, gaps: Floats, sparse: bool, false_alarm_every: float) -> bool:
    """Whether the run that has just ended, with these gaps, is beyond chance."""
    tail = state["tail"]
    lane = state["lanes"][LEVEL]
    peaks = tail["maxima"][tail["side"]][: tail["blocks"]].astype(float)
    size = 2 << int(tail["size"])
    established = size * tail["blocks"] >= ESTABLISHED
    threshold, index = fit(peaks)
    if established and has_long_memory(state, LEAPING) and tail["leapt"] and gaps.max() > threshold:
        return True
    beyond = np.count_nonzero(gaps > BEYOND * peaks.max())
    if not threshold or not beyond or (beyond == 1 and state["seen"] < FEWEST):
        return False
    index = max(index, LIGHTEST_SPARSE if sparse else LIGHTEST)
    # A further value adds to the evidence only with what it does not owe to the one before: a shock takes time to die.
    correlation = np.clip(lane["noise"]["lagged"] / (lane["noise"]["variance"] + 1e-200), 0, 1)
    news = gaps - correlation * np.append(0, np.maximum(gaps[:-1], 0))
    news[gaps.argmax()] = gaps.max()
    greatest, *others = np.log(np.maximum(np.sort(news)[::-1][:3] / threshold, 1)) / index
    evidence = greatest + (1 - correlation) * sum(others)
    needed = math.log(false_alarm_every / size) + OFFSET
    is_record = gaps.max() > BEYOND * tail["records"][tail["side"]]
    if established and has_long_memory(state):
        return bool(is_record or evidence > needed - RELIEF)
    return bool(is_record and evidence > min(needed, math.log(state["seen"] / size) + YOUNG))


def has_long_memory(state: Record, least: float = WANDERING) -> bool:
    inflations = state["lanes"][LEVEL]["scales"]["inflation"]
    return bool(inflations[6] > max(LONG_MEMORY * inflations[2], least))
