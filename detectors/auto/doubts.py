"""Whether a change is more likely a flaw in what the cycles expect."""

import math

import numpy as np

from detectors.auto.state import LEVEL, STD, Record, wanders
from detectors.auto.story import KEPT, Story, median
from detectors.auto.stream import Stream

SLIGHT = 0.9  # while a cycle's shape is in doubt, a change must be this share of its standard deviation,
LOCAL = 0.3  # or of the level at the time, if that is less
SLOW = 32.0  # twice that, if it took more values than this to find, or a quarter as many and is gradual
ALIKE = 0.6  # the least ratio of a change and the same time's earlier one that makes it a recurrence
UNEVEN = 0.25  # laps whose means differ by this share of the shape's standard deviation may differ in shape too
IDLE_ERROR = 0.2  # the share of a shape's standard deviation by which it may be off where the stream stands still
MOSTLY = 0.6  # the share of a change's values that must then be one and the same
BLUR = 3.0  # the standard deviations that a level needs to show by what factor it is off


def is_idle(stream: Stream, story: Story) -> bool:
    """Whether the stream mostly stands still, at hours when its cycle expects hardly more. That may yet grow."""
    cycles = stream.state["cycles"]
    if not cycles["on"].any():
        return False
    traces = stream.traced(min(story.length, KEPT))
    still = traces["weight"][traces["value"] == median(traces["value"])]
    if len(still) < MOSTLY * len(traces):
        return False
    return abs(story.shift) * float(still[-1]) < IDLE_ERROR * math.sqrt(cycles["squares"] @ cycles["on"])


def is_the_cycle(stream: Stream, story: Story) -> bool:
    state = stream.state
    cycles = stream.state["cycles"]
    cut = min(story.length, KEPT)
    if not (cycles["on"].any() or 0 < cycles[0]["laps"] < 5 or 0 < cycles[1]["laps"] < 3):
        return False
    slots = state["departures"]
    young = bool((cycles["on"] & (cycles["laps"] < 4)).any())
    stale = bool((slots["open"] > slots["doubted"]).any() or cycles[0]["laps"] < state["stale_until"])
    weeks = math.inf if cycles[0]["given"] else (cycles[0]["laps"] - 1) // 7  # until two are over, weekends blur it
    if story.figure >= STD:
        return young
    age = int(state["seen"] - state["start"])
    span = min(cut + max(cut, 8), age) if age > cut else cut + 8
    traces = stream.traced(span)
    longest = cycles[int(cycles[1]["on"])]
    typical = longest["origin"] + longest["typical"]
    expected = traces["value"] - (stream.adjusted(span) - typical) * traces["weight"]
    sides = [
        (median(x[:-cut]), median(x[-cut:])) for x in (traces["value"], expected, traces["weight"], traces["hint"])
    ]
    (was, _), (then, now), (old_weight, weight), (old_hint, hint) = sides
    slow = story.length > SLOW / (4 if story.gradual or story.trending else 1)
    shift = story.shift * weight
    slight = SLIGHT * math.sqrt(cycles["squares"] @ cycles["on"])
    slight = slight if state["signed"] else min(slight, LOCAL * max(now, was, was + shift))
    if (young or (slow and (stale or weeks < 2 or wanders(state)))) and abs(shift) < (1 + slow) * slight:
        return True
    # Other readings of the cycle: it adds, it multiplies, or, while in doubt, it is not there.
    assumed = now + (was - then) * weight / old_weight
    has_left = (slots["open"] * slots["told"] * (slots["figure"] < STD)).any()
    in_doubt = young or weeks < 1 or has_left or (stale and _is_uneven(longest))
    # Otherwise no great factor is to be expected, and in a trough it could be only noise.
    blur = 0.0 if in_doubt else BLUR * old_weight * math.sqrt(state["lanes"][LEVEL]["noise"]["variance"])
    readings = [was + now - then, now * (was + blur) / (then + blur) if min(then, now) > 0 else assumed]
    readings.append(was if in_doubt else assumed)
    recurs = ALIKE < (hint - old_hint) / shift < 1 / ALIKE
    return story.length <= KEPT and (recurs or any((each - assumed) / shift > 0.5 for each in readings))


def _is_uneven(cycle: Record) -> bool:
    """Whether the laps that gave its shape were at different levels."""
    levels = np.append(cycle["levels"], cycle["level"])
    return bool(np.nanmax(levels) - np.nanmin(levels) > UNEVEN * math.sqrt(cycle["squares"]))
