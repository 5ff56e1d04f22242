"""When a change began, what moved, and by how much."""

import dataclasses
import math

import numpy as np

from detectors.auto.stages import history
from detectors.auto.state import BLOCK_SIZE, LEVEL, MEAN, MEDIAN, P95, RECENT, SHORT, SPREAD, STD, Record, newest
from detectors.core.numeric import Floats

KEPT = RECENT - 32  # the longest change that leaves enough older values at hand to compare it with
PLAIN = 15.0  # a plain change is this many times the usual difference between neighbouring values
BEFORE_CLIMB = 32  # the values that show the level from which a climb began
RAMP_EVIDENCE = 2.0  # the squared standard errors by which a ramp must beat a step
_LEVELS = np.array([1, 1, 0, 1, 1])  # the figures that a shift moves: all but the standard deviation


@dataclasses.dataclass
class Story:
    """A change in the values without their cycles. `figure` is the entry of `before` and `after` that tells of it."""

    length: int
    figure: int
    before: Floats
    after: Floats
    gradual: bool = False
    plain: bool = False
    trending: bool = False
    stuck: bool = False
    sparse: bool = False
    """Whether the values before it were a few whole numbers, or the like, and not all one."""
    lap: int = 0
    """The values over which the stream's swings even out, if the change shows only over so many."""

    @property
    def shift(self) -> float:
        return float(self.after[self.figure] - self.before[self.figure])

    @property
    def way(self) -> int:
        return 1 if self.shift > 0 else -1


def median(values: Floats) -> float:
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def figures(values: Floats) -> Floats:
    ordered = np.sort(values)
    last = len(values) - 1
    tails = ordered[round(0.05 * last)], ordered[round(0.95 * last)]
    return np.array([median(ordered), values.mean(), values.std(), *tails])


def split(scores: Floats, variance: float) -> tuple[int, bool]:
    """The likeliest length of a rise from 0 to 1 in `scores`, newest first, and whether a ramp fits it better."""
    lengths = np.arange(1, len(scores) + 1)
    sums = np.cumsum(scores)
    step = sums / np.sqrt(lengths)
    ramp = np.cumsum(sums) / np.sqrt(np.cumsum(lengths**2))
    if ramp.argmax() > SHORT and max(ramp.max(), 0) ** 2 - step.max() ** 2 > RAMP_EVIDENCE * variance:
        return int(ramp.argmax()) + 1, True
    return int((sums - lengths / 2).argmax()) + 1, False


def locate(state: Record) -> tuple[int, bool]:
    """How many values ago the change in `state.alarm` began, and whether it was gradual."""
    lane, scale, width, expected, found, slope, variance, _ = state["alarm"].item()
    seen = int(state["seen"])
    group = 4 if lane == SPREAD else 1
    shift = found - expected or 1.0
    age = seen - int(state["start"])
    variance = variance / shift / shift
    if width * group > KEPT:
        held = int(state["lanes"][lane]["fed"]) >> scale
        size = 1 << scale
        means = state["lanes"][lane]["scales"][scale]["blocks"]["mean"][(held - np.arange(8)) & 7]
        trend = slope * (size * (np.arange(8) + 0.5) - width / 2)
        blocks, gradual = split(
            np.clip((means - expected + trend) / shift, -9, 9), variance / size if lane == LEVEL else math.inf
        )
        if blocks * size * group > KEPT:
            return blocks * size * group, gradual
    values = newest(state["recent"], seen, max(min(3 * width * group, age - SHORT, KEPT), 1))[::-1]
    if lane == SPREAD:
        steps = np.diff(values, append=values[-1])
        gaps = np.minimum(abs(steps - median(steps)), 3 * max(found, expected)) / 1.2  # as a group's root mean square
        return max(split(np.clip((gaps - expected) / shift, -1e9, 1e9), math.inf)[0], SHORT), False
    scores = (values - expected + slope * (np.arange(len(values)) - (width - 1) / 2)) / shift
    size = max(median(scores[:3]), 1.0) if scale == 0 else 1.0  # the first values of a great step were pulled in
    reach = 0.5 + min(3 * math.sqrt(variance) / size, 1e3) + (scale > 0) / 2
    return split(np.clip(scores / size, 0.5 - reach, 0.5 + reach), variance / size / size)


def describe(state: Record, length: int, gradual: bool) -> Story:
    """The last `length` values against some of the regime before them."""
    alarm = state["alarm"]
    level = state["lanes"][LEVEL]
    seen = int(state["seen"])
    cut = min(length, KEPT)
    values = newest(
        state["recent"], seen, max(min(seen - int(state["start"]), length + max(60, 2 * length)), length + 1)
    )
    line = level["scales"][0]["reference"]
    variance = (alarm if alarm["lane"] == LEVEL else level["noise"])["variance"]
    if alarm["lane"] == SPREAD and line["slope"] ** 2 * line["count"] ** 3 / 12 > 30 * variance:
        values = values + line["slope"] * np.arange(len(values))[::-1]  # a trend is no part of the spread
    story = compare(values[:-cut], values[-cut:], length, alarm, bool(state["binary"]))
    story.gradual |= gradual
    return story


def compare(old: Floats, new: Floats, length: int, alarm: Record, binary: bool) -> Story:
    """A great shift can trip the spread's lane first, and a burst the level's, so the values have the last word."""
    before = figures(old)
    after = figures(new)
    tested = float(alarm["found"] - alarm["expected"])
    moved = after - before
    is_level = alarm["lane"] == LEVEL
    story = Story(length, MEDIAN, before, after, trending=bool(is_level and alarm["slope"] and not binary))
    if is_plain(old, moved[MEDIAN]) and not binary and not story.trending:
        story.gradual = bool((median(new[:SHORT]) - median(old[-SHORT:])) / moved[MEDIAN] < 0.5)
        story.plain = not story.gradual
    story.sparse = _is_sparse(old)
    discrete = 2 * len(np.unique(new)) <= len(new) and (length > KEPT or not moved[MEDIAN])
    if binary:
        story.figure = MEAN
        before[MEAN] = alarm["expected"] if len(old) > 4 * SHORT else before[MEAN]
        after[MEAN] = alarm["found"] if length > KEPT else after[MEAN]
    elif is_level and (length > KEPT or story.trending):
        story.figure = MEAN if discrete else MEDIAN
        if length <= KEPT:  # the test saw a great step with its first values pulled in
            tested = after[story.figure] - alarm["expected"] - alarm["slope"] * (alarm["width"] - length) / 2
        story.before = after - tested * np.array([not discrete, 1, 0, 1, 1])
    elif length > KEPT:
        ratio = min(float(alarm["expected"] / max(alarm["found"], 1e-200)), 1e3)
        story.figure = STD
        story.before = after[MEDIAN] + (after - after[MEDIAN]) * ratio
        story.before[STD] = after[STD] * ratio or alarm["expected"]
    elif is_level and moved[MEDIAN] * tested > 0.3 * tested * tested:
        pass
    elif discrete and (is_level or abs(moved[MEAN]) > abs(moved[STD]) / 4):
        story.figure = MEAN
    elif abs(moved[MEDIAN]) <= 1.5 * max(before[STD], after[STD] / 2):
        bulk = median(abs(new - after[MEDIAN])) > 1.4 * median(abs(old - before[MEDIAN]))
        story.figure = P95 if moved[P95] > before[STD] / 4 and moved[STD] > 0 and not bulk else STD
    return story


def latest(state: Record, length: int, figure: int) -> Story:
    """The last `length` values against those before them, where no lane raised an alarm."""
    cut = min(length, KEPT)
    values = newest(state["recent"], int(state["seen"]), cut + min(60, max(state["seen"] - state["start"] - cut, 1)))
    old = values[:-cut]
    story = Story(length, figure, figures(old), figures(values[-cut:]))
    story.plain = not state["binary"] and is_plain(old, story.after[MEDIAN] - story.before[MEDIAN])
    story.sparse = _is_sparse(old)
    return story


def _is_sparse(old: Floats) -> bool:
    return 1 < len(np.unique(old)) <= len(old) // 8


def is_plain(old: Floats, shift: float) -> bool:
    return bool(abs(shift) > PLAIN * (median(abs(np.diff(old))) if len(old) > 1 else 0.0))


def strayed(state: Record) -> Story:
    """The mean of the last blocks has strayed. That began when it left its range."""
    seen = int(state["seen"])
    known = state["history"]
    width = int(known["width"])
    blocks = history.means(state, 0, seen)
    usual = known["origin"] + (known["low"] + known["high"]) / 2
    excesses = np.convolve(blocks - usual, np.full(width, 1 / width), "valid")[::-1]
    outside = max(int(np.argmax(excesses * np.sign(excesses[0]) <= (known["high"] - known["low"]) / 2)), 1)
    before = figures(blocks[: -max(outside, width)])
    before[MEAN] = usual
    after = before + excesses[0] * max(width / outside, 1) * _LEVELS
    return Story(outside * BLOCK_SIZE, MEAN, before, after, lap=width * BLOCK_SIZE)


def climbed(trail: Floats, adjusted: Floats) -> Story | None:
    """The last two blocks of the `trail` are far out. None if that is only a burst that fell across them."""
    older = trail[: len(trail) // 2]
    gaps = trail - median(older)
    previous, latest = map(median, np.split(gaps[-2 * BLOCK_SIZE :], 2))
    if min(abs(previous), abs(latest)) <= 2 * older.std():
        return None
    length, gradual = split(gaps[BEFORE_CLIMB:][::-1] / latest, 0.0)
    shift = latest - median(gaps[:-length][-BEFORE_CLIMB:])
    after = figures(adjusted[-BLOCK_SIZE:])  # it may still be on its way
    before = after - shift * _LEVELS
    return Story(length, MEDIAN, before, after, gradual, lap=BLOCK_SIZE) if shift * latest > 0 else None
