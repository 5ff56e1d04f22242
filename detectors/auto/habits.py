"""What a series does all the time is no news: it goes there often, or it does so on schedule.

Such a departure is held back until it goes further or lasts longer.
"""

import itertools

import numpy as np

from detectors.auto.stages import history, shortcuts, tail
from detectors.auto.state import BLOCK_SIZE, BLOCKS, MEDIAN, RECENT, STD, Record, wanders
from detectors.auto.story import Story, median
from detectors.auto.stream import Stream

VISITS = 4  # the separate visits to a level, in the last week, that make it usual
FAR, FAR_VISITS = 3.0, 6  # beyond so many standard deviations of the week's levels, it takes so many
REACH = 0.75  # a visit goes this share of the way there from their mean,
NEARLY = 1.2  # or to within so many standard deviations
SWING = 1.4  # it ends so many mean deviations further back, and at least half way
BEHIND = -2.0  # a value within so many times the change of its new level is no outlier
SLOW = 16  # where a series wanders, a change that is no plain step, and took more values than this to find,
USUAL = 2.2  # needs no visits, within so many standard deviations of their mean
OUTAGE = 16  # more zeros in a row than this may be an outage, where the series is often near zero
ALIKE = 1.5  # departures are alike if their sizes, and their lengths, are within this factor
RHYTHM, PUNCTUAL = 3, 0.11  # the earlier ones that make a rhythm, and the share by which its intervals may differ
FLIPS, LAST_DIGIT = 2, 0.1  # so many flips between readings within this share of each other are a flicker
_FARTHEST = 1e100  # its square is finite


def is_usual(stream: Stream, story: Story) -> bool:
    if _flickers(stream.state, story):
        return True
    if story.lap:  # it has left the range of all that the history holds
        return False
    is_often = not _is_out(stream.state, story) and is_often_there(stream, story)
    return is_often or _bursts_often(stream.state, story) or is_due(stream.state, story)


def _is_out(state: Record, story: Story) -> bool:
    """Whether it has fallen to zero for far longer than ever. Visits near zero are no precedent for that."""
    runs = state["runs"]
    longest = max(shortcuts.LONGER[1] * runs["longest"][1], OUTAGE)
    return bool(story.way < 0 and not state["signed"] and runs["value"] == 0 and runs["length"] > longest)


def _bursts_often(state: Record, story: Story) -> bool:
    """The history has one value of each block, and so misses most briefer visits. Those count as departures.

    Under long memory a burst is no part of the noise, as for a spike, and each is told.
    """
    alike = _alike(state, story)
    bursts = alike[alike["length"] <= BLOCK_SIZE]
    lately = state["seen"] - bursts["onset"] < min(2 * history.week(state), BLOCKS * BLOCK_SIZE)
    return bool(story.length <= BLOCK_SIZE and np.count_nonzero(lately) >= VISITS and not tail.has_long_memory(state))


def is_often_there(stream: Stream, story: Story, since: int = 0) -> bool:
    """Whether stretches half as long as this change have often been at its level. It ended `since` values ago."""
    state = stream.state
    count = min(story.length, stream.age)
    values = stream.trail(max(history.week(state), RECENT) + story.length, count < 2 * BLOCK_SIZE)
    earlier = values[: -story.length]
    latest = values[-count : -since or None]
    width = min(max(count // 2 - 1, 1), len(earlier) // VISITS)
    if story.figure >= STD or not width or not story.shift:
        return False
    level = median(latest) if story.figure == MEDIAN else latest.mean()
    with np.errstate(over="ignore"):
        gaps = np.clip((earlier - level) / story.shift, -_FARTHEST, _FARTHEST)
    # Outliers on the side that the change left would make the old level itself pass for a visit.
    sums = np.cumsum(np.append(0, np.maximum(gaps, min(_fences(gaps)[0], BEHIND))))
    levels = (sums[width:] - sums[:-width]) / width
    middle = levels.mean()
    distance = abs(middle)
    deviation = levels.std()
    is_slow = story.gradual or (story.length > SLOW and not story.plain)
    swings = levels.clip(*_fences(levels))  # one great incident must not make every smaller change usual
    if wanders(state) and is_slow and abs(swings.mean()) < USUAL * swings.std():
        return True
    progress = (middle - levels) * np.sign(middle)
    swing = SWING * abs(progress).mean()
    # Of two levels, even the commoner is over a third of a swing from their mean.
    reach = max(min(REACH * distance, distance - NEARLY * deviation), swing / 3)
    back = min(reach / 2, reach - swing)
    there = progress[(progress >= reach) | (progress < back)] >= reach
    return bool(np.count_nonzero(there[1:] > there[:-1]) >= (VISITS if distance < FAR * deviation else FAR_VISITS))


def _fences(values: Record) -> tuple[float, float]:
    """Tukey's outer ones."""
    low, high = np.sort(values)[[len(values) // 4, 3 * len(values) // 4]]
    return low - 3 * (high - low), high + 3 * (high - low)


def recall(state: Record, departure: Record, end: int) -> None:
    """Note a departure's latest step, which has ended or been overtaken."""
    past = state["past"]
    size = min(departure["greatest"], 1e37)
    onset = departure["step"]
    past[past["onset"].argmin()] = onset, departure["way"] * size, end - onset, departure["figure"] >= STD


def _alike(state: Record, story: Story) -> Record:
    """The earlier departures of about its size, and at least about its length."""
    onset = int(state["seen"]) - story.length
    past = state["past"]
    sizes = story.way * past["size"].astype(float)
    error = 2 * story.after[STD] / story.length**0.5
    as_large = (ALIKE * sizes >= max(abs(story.shift) - error, 0)) & (sizes <= ALIKE * (abs(story.shift) + error))
    as_long = ALIKE * past["length"] + 8 >= story.length
    return past[as_large & as_long & (past["of_spread"] == (story.figure >= STD)) & (past["onset"] < onset)]


def is_due(state: Record, story: Story) -> bool:
    """Whether its like have come at one interval, and lasted alike. One may have been out of turn."""
    onset = int(state["seen"]) - story.length
    alike = _alike(state, story)
    latest = alike[np.argsort(-alike["onset"])][: RHYTHM + 1]
    return any(
        _agree(-np.diff([onset, *kept["onset"]]), PUNCTUAL, 2) and _agree(kept["length"], 1 / 3, 8)
        for kept in (latest[list(chosen)] for chosen in itertools.combinations(range(len(latest)), RHYTHM))
    )


def _agree(lengths: Record, share: float, slack: int) -> bool:
    return bool(lengths.max() - lengths.min() <= share * lengths.max() + slack)


def _flickers(state: Record, story: Story) -> bool:
    """Whether it only goes to and fro between two neighbouring readings, as a gauge that rounds does."""
    runs = state["runs"]
    readings = abs(runs["value"]), abs(runs["other"])
    digit = abs(runs["value"] - runs["other"])
    if abs(story.shift) > 2 * digit or not min(readings):
        return False
    if digit <= LAST_DIGIT * max(readings):
        return bool(runs["flips"] >= FLIPS)
    return bool(runs["flips"] > FLIPS and wanders(state))
