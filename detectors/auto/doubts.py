"""Whether a change is more likely a flaw in what the cycles expect."""

import math
from typing import NamedTuple

import numpy as np

from detectors.auto.report import BEFORE
from detectors.auto.stages.cycles import BLURRED, YOUNG
from detectors.auto.state import LEVEL, MEDIAN, SHORT, STD, Record, wanders
from detectors.auto.story import KEPT, Story, median
from detectors.auto.stream import Stream
from detectors.core.numeric import Floats

SLIGHT = 0.9  # while a cycle's shape is in doubt, a change must be this share of its standard deviation,
LOCAL = 0.3  # or of the level at the time, if that is less
SLOW = 32.0  # twice that, if it took more values than this to find, or a quarter as many and is gradual
LATEST = 0.7  # a gradual change is at least this share of how far its latest values have gone
ALIKE = 0.6  # the least ratio of a change and the same time's earlier one that makes it a recurrence
UNFOUNDED = 0.2  # the share of a change by which an unused shape may have erred, and still foretell it
UNEVEN = 0.25  # laps whose means differ by this share of the shape's standard deviation may differ in shape too
MOSTLY = 0.6  # the share of a change's values that must be one and the same for it to stand still
SURE = 3.5  # three standard errors of the log of a median step, which is 1.17 for one step
BLUR = 6.0  # the standard deviations that a level needs to show by what factor it is off


def is_idle(stream: Stream, story: Story) -> bool:
    """Whether the stream mostly stands still, at hours when its cycle expects hardly more. That may yet grow."""
    cycles = stream.state["cycles"]
    if not cycles["on"].any():
        return False
    traces = stream.traced(min(story.length, KEPT))
    still = traces["weight"][traces["value"] == median(traces["value"])]
    if len(still) < MOSTLY * len(traces):
        return False
    return abs(story.shift) * float(still[-1]) < BLURRED * _swing(cycles)


def is_an_echo(state: Record, story: Story) -> bool:
    """Whether half of a move is the week's shape. That has had few laps, so it may hold an old incident."""
    week = state["cycles"][1]
    return bool(week["on"] and -week["shape"] / story.shift > 0.5)


def is_young(state: Record) -> bool:
    """Whether a cycle in use has had so few laps that it may hold an incident."""
    return bool((state["cycles"]["on"] & (state["cycles"]["laps"] < YOUNG)).any())


def _swing(cycles: Record) -> float:
    """The standard deviation of the shapes in use."""
    return math.sqrt(cycles["squares"] @ cycles["on"])


class _Sides(NamedTuple):
    """A change in the values as they came: their level before it, and the cycles' figures before it and since."""

    span: int
    was: float
    then: float
    now: float
    old_weight: float
    weight: float
    hinted: float
    shift: float


def is_the_cycle(stream: Stream, story: Story) -> bool:
    state = stream.state
    cycles = stream.state["cycles"]
    young = is_young(state)
    if story.figure >= STD:
        return young or _scatter_recurs(stream, story)
    if not (cycles["on"].any() or 0 < cycles[0]["laps"] < 5 or 0 < cycles[1]["laps"] < 3):
        return False
    slots = state["departures"]
    stale = bool(slots["open"].any() or cycles[0]["laps"] < state["stale_until"])
    weeks = math.inf if cycles[0]["given"] else (cycles[0]["laps"] - 1) // 7  # until two are over, weekends blur it
    sides = _sides(stream, story)
    slow = story.length > SLOW / (4 if story.gradual or story.trending else 1)
    if (young or (slow and (stale or weeks < 2 or wanders(state)))) and _is_slight(stream, story, sides, slow):
        return True
    has_left = (slots["open"] * slots["told"] * (slots["figure"] < STD)).any()
    in_doubt = young or weeks < 1 or has_left or (stale and _is_uneven(cycles[int(cycles[1]["on"])]))
    if in_doubt and cycles["on"].any() and not np.ptp(stream.traced(sides.span)["value"]):
        return True
    if story.length > KEPT:
        return False
    return _recurs(cycles, sides) or _has_another_reading(stream, story, sides, bool(in_doubt))


def _recurs(cycles: Record, sides: _Sides) -> bool:
    """Whether a shape that is not in use has this change too, and has not often shown such moves that never came."""
    unfounded = np.maximum(-cycles["explained"], 0) @ (1 - cycles["on"])
    return bool(ALIKE < sides.hinted / sides.shift < 1 / ALIKE and math.sqrt(unfounded) < UNFOUNDED * abs(sides.shift))


def _sides(stream: Stream, story: Story) -> _Sides:
    cycles = stream.state["cycles"]
    cut = min(story.length, KEPT)
    age = stream.age
    traces = stream.traced(min(cut + max(cut, 8), age) if age > cut else cut + 8)
    longest = cycles[int(cycles[1]["on"])]
    gaps = (stream.adjusted(len(traces)) - longest["origin"] - longest["typical"]) * traces["weight"]
    rows = np.array([traces["value"] - gaps, traces["weight"], traces["hint"]])
    then, old_weight, old_hint = rows[:, :-cut].mean(axis=1)
    now, weight, hint = rows[:, -cut:].mean(axis=1)
    was = then + median(gaps[:-cut])
    return _Sides(len(traces), was, then, now, old_weight, weight, hint - old_hint, story.shift * weight)


def _is_slight(stream: Stream, story: Story, sides: _Sides, slow: bool) -> bool:
    """Whether it is small beside the shape. A gradual change may have gone far beyond its median."""
    level = max(abs(sides.now), abs(sides.was), abs(sides.was + sides.shift))
    slight = min(SLIGHT * _swing(stream.state["cycles"]), LOCAL * level)
    size = abs(sides.shift)
    if story.gradual:
        latest = (median(stream.adjusted(2 * SHORT)) - story.before[MEDIAN]) * stream.traced(1)["weight"][0]
        size = max(size, LATEST * story.way * latest)
    return bool(size < (1 + slow) * slight)


def _has_another_reading(stream: Stream, story: Story, sides: _Sides, in_doubt: bool) -> bool:
    """The cycle may add or multiply. While in doubt, it may not be there at all, or be as on a few of its laps."""
    cycles = stream.state["cycles"]
    span, was, then, now, old_weight, weight, _, shift = sides
    readings = [was + now - then]
    if min(then, now) > 0:  # unless in doubt, no great factor is to be expected, and in a trough it could be noise
        deviation = math.sqrt(stream.state["lanes"][LEVEL]["noise"]["variance"])
        blur = 0.0 if in_doubt else BLUR * old_weight * deviation
        readings.append(now * (was + blur) / (then + blur))
    if in_doubt:
        readings.append(was)
    if in_doubt and cycles[0]["on"] and not cycles[1]["on"]:
        readings.append(was + _earlier_move(stream.visits(span), min(story.length, KEPT), story.way))
    assumed = now + (was - then) * weight / old_weight
    return any((each - assumed) / shift > 0.5 for each in readings)


def _earlier_move(visits: Floats, count: int, way: int) -> float:
    """The greatest move that way, into the last `count` values, that two laps made. NaN if there were few laps."""
    moves = sorted(way * (median(lap[-count:]) - median(lap[:-count])) for lap in visits)
    return way * moves[-2] if len(moves) > 2 else math.nan


def _scatter_recurs(stream: Stream, story: Story) -> bool:
    """Whether earlier laps grew rougher, or smoother, at this time too: by at least the root of this factor."""
    since = max(story.length, BEFORE // 2)
    steps = abs(np.diff(stream.visits(story.length + max(story.length, BEFORE), since - story.length)))
    sides = [side[side > 0] for side in np.split(steps, [-since], axis=1)]
    if not all(map(len, sides)):
        return False
    weights = stream.traced(story.length + BEFORE)["weight"]
    then = median(sides[0]) / median(weights[: BEFORE // 2])
    now = median(sides[1]) / median(weights[-story.length :])
    chance = SURE * math.sqrt(1 / len(sides[0]) + 1 / len(sides[1]))
    observed = abs(math.log(max(story.after[STD], 1e-200) / max(story.before[STD], 1e-200)))
    return bool(story.way * math.log(now / then) > max(observed / 2, chance))


def _is_uneven(cycle: Record) -> bool:
    """Whether the laps that gave its shape were at different levels."""
    levels = np.append(cycle["levels"], cycle["level"])
    return bool(np.nanmax(levels) - np.nanmin(levels) > UNEVEN * math.sqrt(cycle["squares"]))
