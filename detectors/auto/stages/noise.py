"""Stage 2, the transform: pull outliers in, and measure the noise of single values."""

import math

import numpy as np

from detectors.auto.state import Record
from detectors.core.base import NEAR
from detectors.core.kernel import kernel

REFERENCE = 64  # the values, or blocks, that a line remembers. More finds small steps sooner, and follows wander less
SLOPED = 8.0  # the squared t of a slope that is real
HELD = 2.0  # the most caps that a value counts for in the noise and in the spread
MEMORY = 512.0  # the values, not counting repeats, that the noise remembers
# The cap on independent noise remembers more, since a cap that moves shifts the mean of skewed values.
INDEPENDENT, INDEPENDENT_MEMORY = 0.2, 4096.0
IDLE_MEMORY = 2048.0  # and the idle ones, or a brief nightly job would keep its first noise for weeks
LATELY = 8.0  # the values that show a surge of noise
COMMON = 12  # if over one value in so many is an outlier, the cap creeps up until none is
FEWEST = 3  # the separate outliers that it takes to show that

# The gains of recursive least squares, by count. They stop falling where the errors are those of REFERENCE values.
COUNTS = np.maximum(np.arange(REFERENCE + 1.0), 2)
_FIT = np.minimum(COUNTS, 0.7 * REFERENCE)
_GAINS = np.c_[1 / np.minimum(COUNTS, REFERENCE / 2), (4 * _FIT - 2) / (_FIT * (_FIT + 1)), 6 / (_FIT * (_FIT + 1))]
_GAINS[1] = 1, 1, 0
SLOPE_PRECISION = COUNTS * (COUNTS**2 - 1) / 12


@kernel
def extend(line: Record, value: float) -> None:
    line.count = n = min(line.count + 1, REFERENCE)
    miss = value - line.level - line.slope
    line.mean += _GAINS[n, 0] * (value - line.mean)
    line.level += line.slope + _GAINS[n, 1] * miss
    line.slope += _GAINS[n, 2] * miss


@kernel
def are_common(outliers: int, values: int) -> bool:
    return outliers >= FEWEST and COMMON * outliers > values


@kernel
def pull_in(gap: float, cap: float, gaps: Record) -> float:
    """An outlier passes the cap only as far as the three values before it did, unless it is a shock dying away."""
    way = math.copysign(1.0, gap)
    if abs(gap) < NEAR * way * gaps[2]:
        return way * cap
    return float(way * max(cap, min(abs(gap), way * gaps[0], way * gaps[1], way * gaps[2])))


@kernel
def tame(lane: Record, value: float, caps: float, noiseless: bool) -> tuple[float, bool]:
    """The value with any outlier pulled in, and whether it is off the line, no repeat and not `noiseless`."""
    line = lane.line
    noise = lane.noise
    moved = lane.line.count > 1 and value != lane.noise.previous
    trend = line.slope**2 * SLOPE_PRECISION[line.count]
    doubt = SLOPED * noise.variance
    centre = line.mean if line.count else value
    if trend > doubt:
        centre += (1 - (doubt / trend) ** 2) * (line.level + line.slope - centre)
    gap = value - centre
    cap = caps * noise.unit
    gaps = noise.gaps
    noise.previous = value
    whole = gap
    last = min(max(gaps[0], -cap), cap)
    if abs(gap) > cap:
        gap = pull_in(gap, cap, gaps)
        value = centre + gap
    gaps[0], gaps[1], gaps[2] = whole, gaps[0], gaps[1]
    extend(line, value)
    if noiseless:
        noise.weight *= 1 - 1 / IDLE_MEMORY
        noise.moves *= 1 - 1 / IDLE_MEMORY
        return value, False
    if moved:
        noise.moves = min(noise.moves + 1, INDEPENDENT_MEMORY if lane.clumping < INDEPENDENT else MEMORY)
        noise.unit += (min(abs(whole), HELD * cap or math.inf) - noise.unit) / noise.moves
        noise.weight = noise.weight * (1 - 1 / MEMORY)
    noise.weight += 1
    gain = 1 / noise.weight
    held = min(max(gap, -HELD * cap), HELD * cap)
    noise.variance += (held * held - noise.variance) * gain
    noise.cubes += (held * held * held - noise.cubes) * gain
    noise.lagged += (held * last - noise.lagged) * gain
    noise.lately += (held * held - noise.lately) * gain * max(min(noise.moves, MEMORY) / LATELY, 1.0)
    return value, moved and abs(whole) > 1e-13 * abs(value)
