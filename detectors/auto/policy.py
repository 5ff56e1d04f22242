"""Stage 4, the policy: which changes are news. It reads and writes only the memo of the last departure."""

import math

import numpy as np

from detectors.auto.state import SHORT, VISITS, Record
from detectors.auto.story import KEPT, MEDIAN, STD, Story, median
from detectors.auto.stream import Stream

BRIEF = 32.0  # the values after a departure in which a run near the old level is a return
BURST = 40.0  # a departure that is over within this many values gets no alert for its end, unless it was flat
SOON = 32.0  # a change that begins within this many values of an alert, the same way, is more of the same
RAMP = 4.0  # as is a gradual one within this many times its own length
GREAT = 2.0  # unless it is this many times the size
NEAR = 0.4  # a return ends within this share of the departure's size from the old level
PUNCTUAL = 0.01  # the share by which the intervals of a routine may differ
LONGEST = 10_000  # the values in its longest interval, since learning it leaves two laps unwatched
WANDERING = 2.0  # the inflation from which a scale's change is taken for one swing of many
SLIGHT = 0.9  # while a cycle's shape is in doubt, a change must be this share of its standard deviation,
LOCAL = 0.3  # or of the level at the time, if that is less
SLOW = 32.0  # twice that, if it took more values than this to find, or a quarter as many and is gradual
ALIKE = 0.6  # the least ratio of a change and the same time's earlier one that makes it a recurrence


def is_the_cycle(stream: Stream, story: Story) -> bool:
    """Whether a change is more likely a flaw in what the cycles expect."""
    state, cycles, cut = stream.state, stream.state["cycles"], min(story.length, KEPT)
    if not (cycles["on"].any() or 0 < cycles[0]["laps"] < 5 or 0 < cycles[1]["laps"] < 3):
        return False
    young = bool((cycles["on"] & (cycles["laps"] < 4)).any())
    stale = bool(state["memo"]["away"] and cycles[0]["laps"] <= state["memo"]["lap"] + VISITS)
    weeks = math.inf if cycles[0]["given"] else (cycles[0]["laps"] - 1) // 7  # until two are over, weekends blur it
    if story.figure >= STD:
        return young
    span = min(cut + max(cut, 8), max(int(state["seen"] - state["start"]), cut + 1))
    traces, typical = stream.traced(span), cycles[0]["origin"] + cycles[0]["typical"]
    expected = traces["value"] - (stream.adjusted(span) - typical) * traces["weight"]
    sides = [
        (median(x[:-cut]), median(x[-cut:])) for x in (traces["value"], expected, traces["weight"], traces["hint"])
    ]
    (was, _), (then, now), (old_weight, weight), (old_hint, hint) = sides
    slow, shift = story.length > SLOW / (4 if story.gradual or story.trending else 1), story.shift * weight
    slight = SLIGHT * math.sqrt(cycles["squares"] @ cycles["on"])
    slight = slight if state["signed"] else min(slight, LOCAL * max(now, was, was + shift))
    if (young or (slow and (stale or weeks < 2))) and abs(shift) < (1 + slow) * slight:
        return True
    # Other readings of the cycle: it adds, it multiplies, or, while in doubt, it is not there.
    assumed = now + (was - then) * weight / old_weight
    readings = [was + now - then, was * (now / then) if min(then, now) > 0 else assumed]
    readings.append(was if young or stale or weeks < 1 else assumed)
    recurs = ALIKE < (hint - old_hint) / shift < 1 / ALIKE
    return story.length <= KEPT and (recurs or any((each - assumed) / shift > 0.5 for each in readings))


def routine(memo: Record, story: Story, onset: int) -> int:
    """Note a change. If rises and falls of one size have come by turns at one interval, return that interval."""
    side, size = int(story.shift > 0), abs(story.shift)
    interval = onset - int(memo["onsets"][side]) if memo["onsets"][side] else 0
    punctual = abs(interval - memo["intervals"]).max() <= 2 + PUNCTUAL * interval and 4 * SHORT < interval < LONGEST
    alike = memo["sizes"][side] / 2 < size < memo["sizes"][side] * 2 and memo["onsets"][1 - side] > onset - interval
    memo["onsets"][side], memo["intervals"][side], memo["sizes"][side] = onset, interval, size
    return interval if punctual and alike else 0


def learn_swing(state: Record) -> None:
    """Where a stream wanders, a slow change is a precedent at its own scale and the next: it may be a long cycle."""
    alarm = state["alarm"]
    scales = state["lanes"][alarm["lane"]]["scales"][alarm["scale"] :][:2]
    if alarm["scale"] >= 3 and scales[0]["inflation"] > WANDERING:
        scales["peaks"] = np.maximum(scales["peaks"], alarm["z"] * np.sqrt([[1], [2]])[: len(scales)])


def is_return(memo: Record, story: Story) -> bool:
    figure = memo["figure"]
    off, went = story.after[figure] - memo["home"][figure], story.after[figure] - story.before[figure]
    in_place = figure < STD or abs(story.after[MEDIAN] - memo["home"][MEDIAN]) <= 1.5 * memo["home"][STD]
    return bool(memo["away"] and in_place and went * memo["way"] < 0 and abs(off) < NEAR * max(memo["size"], abs(went)))


def is_repeat(memo: Record, story: Story, onset: int) -> bool:
    """Whether a departure is the last one going on, or flaring up again."""
    since = onset - memo["at"] if memo["at"] else math.inf
    alike = story.figure >= STD or (story.shift * memo["way"] > 0 and abs(story.shift) < GREAT * memo["size"])
    return bool(alike and not story.plain and since <= max(SOON, RAMP * story.length * story.gradual))


def depart(state: Record, story: Story, onset: int, noise: Record) -> None:
    """Note a departure, and the noise to go back to. It is held until it has been told."""
    memo = state["memo"]
    memo["home"], memo["figure"], memo["noise"] = story.before, story.figure, noise
    memo["onset"], memo["lap"], memo["review_at"] = onset, state["cycles"][0]["laps"], state["seen"] + SOON
    memo["away"], memo["held"], memo["way"], memo["size"] = True, True, math.copysign(1, story.shift), abs(story.shift)


def come_back(memo: Record, story: Story, seen: int) -> bool:
    """Note a return, and say whether it is news."""
    news = bool(not memo["held"] and (seen - story.length - memo["onset"] > BURST or story.plain))
    memo["at"], memo["way"] = seen, -memo["way"] if news else memo["way"]
    settle(memo)
    return news


def settle(memo: Record) -> None:
    memo["away"] = memo["held"] = memo["brief_until"] = memo["review_at"] = 0


def expect_return(memo: Record, story: Story, seen: int) -> None:
    memo["midway"] = (memo["home"][MEDIAN] + story.after[MEDIAN]) / 2
    memo["at"], memo["needed"], memo["run"] = seen, max(story.length, SHORT), 0
    left = memo["away"] and memo["figure"] == MEDIAN and (story.after[MEDIAN] - memo["midway"]) * memo["way"] > 0
    memo["brief_until"] = seen + BRIEF if left and not story.trending else 0
