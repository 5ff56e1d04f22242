"""Stage 4, the policy: which changes are news. It reads and writes only the memo of the last departure."""

import math

import numpy as np

from detectors.auto.state import SHORT, VISITS, Record
from detectors.auto.story import KEPT, MEDIAN, STD, Story, median
from detectors.auto.stream import Stream

BRIEF = 64.0  # the values after a departure in which a run near the old level is a return
BURST = 30.0  # a departure that is over within this many values gets no alert for its end, unless that is plain
SOON = 32.0  # a change that begins within this many values of an alert, the same way, is more of the same
RAMP = 4.0  # as is a gradual one within this many times its own length
GREAT = 2.0  # unless it is this many times the size
NEAR = 0.4  # a return ends within this share of the departure's size from the old level
PUNCTUAL = 0.01  # the share by which the intervals of a routine may differ
EXPLAINED = 0.5  # the share of a change that a cycle may leave unexplained
LONGEST = 10_000  # the values in its longest interval, since learning it leaves two laps unwatched
SLIGHT = 0.6  # while a cycle's shape is in doubt, a change must be this share of its standard deviation
EDGE = 6.0  # an edge moves by this many standard deviations of its flatter side; a steady slope moves by 3.5
SLOW = 32.0  # twice that, if it is gradual or took more values than this to find


def is_the_cycle(stream: Stream, story: Story) -> bool:
    """Whether a change is more likely a flaw in what the cycles expect."""
    cycles, memo, cut = stream.state["cycles"], stream.state["memo"], min(story.length, KEPT)
    if not (cycles["on"].any() or 0 < cycles[0]["laps"] < 5 or 0 < cycles[1]["laps"] < 3):
        return False
    young = bool((cycles["on"] & (cycles["laps"] < 4)).any())
    stale = bool(memo["away"] and cycles[0]["laps"] <= memo["lap"] + VISITS)
    weeks = math.inf if cycles[0]["given"] else (cycles[0]["laps"] - 1) // 7  # until two are over, weekends blur it
    if story.figure >= STD:
        return young
    span = min(cut + max(cut, 8), max(int(stream.state["seen"] - stream.state["start"]), cut + 1))
    traces, typical = stream.traced(span), cycles[0]["origin"] + cycles[0]["typical"]
    expected = traces["value"] - (stream.adjusted(span) - typical) * traces["weight"]
    was, then, old_weight, old_hint = (
        median(x[:-cut]) for x in (traces["value"], expected, traces["weight"], traces["hint"])
    )
    now, weight, hint = (median(x[-cut:]) for x in (expected, traces["weight"], traces["hint"]))
    slow, shift = story.gradual or story.trending or story.length > SLOW, story.shift * weight
    if slow and cycles[0]["laps"] == 1 and cycles[0]["scored"] < cycles[0]["occupied"] / 4:
        return True  # the second day is about to show whether this is a cycle
    if (young or (slow and (stale or weeks < 2))) and abs(shift) < (1 + slow) * SLIGHT * math.sqrt(
        cycles["squares"] @ cycles["on"]
    ):
        return True
    edge = abs(now - then) > max(EDGE * min(expected[:-cut].std(), expected[-cut:].std()), EXPLAINED * abs(shift))
    # Other readings of the cycle: it adds, it multiplies, or one that is still off is at work.
    assumed = now + (was - then) * weight / old_weight
    guesses = [was + now - then, was * (now / then) if min(then, now) > 0 else assumed]
    return story.length <= KEPT and bool(
        (edge and (young or stale or weeks < 1))
        or any((guess - assumed) / shift > EXPLAINED for guess in guesses)
        or EXPLAINED < (hint - old_hint) / shift < 1 / EXPLAINED
    )


def routine(memo: Record, story: Story, onset: int) -> int:
    """Note a change. If rises and falls of one size have come by turns at one interval, return that interval."""
    side, size = int(story.shift > 0), abs(story.shift)
    interval = onset - int(memo["onsets"][side]) if memo["onsets"][side] else 0
    punctual = abs(interval - memo["intervals"]).max() <= 2 + PUNCTUAL * interval and 4 * SHORT < interval < LONGEST
    alike = memo["sizes"][side] / 2 < size < memo["sizes"][side] * 2 and memo["onsets"][1 - side] > onset - interval
    memo["onsets"][side], memo["intervals"][side], memo["sizes"][side] = onset, interval, size
    return interval if punctual and alike else 0


def is_return(memo: Record, story: Story) -> bool:
    figure = memo["figure"]
    off, went = story.after[figure] - memo["home"][figure], story.after[figure] - story.before[figure]
    in_place = figure < STD or abs(story.after[MEDIAN] - memo["home"][MEDIAN]) <= 1.5 * memo["home"][STD]
    return bool(memo["away"] and in_place and went * memo["way"] < 0 and abs(off) < NEAR * max(memo["size"], abs(went)))


def is_only_a_trough(stream: Stream, story: Story) -> bool:
    """A metric that was halved comes near its old level in each trough, though it is still half of it."""
    cycles, memo = stream.state["cycles"], stream.state["memo"]
    if not cycles["on"].any() or memo["figure"] != MEDIAN:
        return False
    traces, typical = stream.traced(min(story.length, KEPT)), cycles[0]["origin"] + cycles[0]["typical"]
    weight, off = median(traces["weight"]), story.after[MEDIAN] - memo["home"][MEDIAN]
    home, clear = median(traces["value"]) - off * weight, off * memo["way"] > 2 * memo["home"][STD]
    return bool(
        clear and 0 < home < 0.9 * typical * weight and abs(off) * weight / home > NEAR * memo["size"] / typical
    )


def has_lasted(memo: Record, end: int) -> bool:
    return bool(end - memo["onset"] > BURST)


def is_repeat(memo: Record, story: Story, onset: int) -> bool:
    """Whether a departure is the last one going on, or flaring up again."""
    since = onset - memo["at"] if memo["at"] else math.inf
    alike = story.figure >= STD or (story.shift * memo["way"] > 0 and abs(story.shift) < GREAT * memo["size"])
    return bool(alike and not story.plain and since <= max(SOON, RAMP * story.length * story.gradual))


def depart(state: Record, story: Story, onset: int) -> None:
    """Note a departure. It is held until it has been told."""
    memo = state["memo"]
    memo["home"], memo["figure"], memo["variance"] = story.before, story.figure, story.variance
    memo["onset"], memo["lap"], memo["review_at"] = onset, state["cycles"][0]["laps"], state["seen"] + SOON
    memo["away"], memo["held"], memo["way"], memo["size"] = True, True, math.copysign(1, story.shift), abs(story.shift)


def learn_swing(state: Record, story: Story) -> None:
    """A slow swing is a precedent for the next, at its own scale and the coarser one: it may be a long cycle."""
    alarm = state["alarm"]
    if alarm["scale"] >= 3 and (story.gradual or story.trending):
        scales = state["lanes"][alarm["lane"]]["scales"][alarm["scale"] :][:2]
        swing = abs(scales[0]["blocks"][(state["lanes"][alarm["lane"]]["fed"] >> alarm["scale"]) & 7]["swing"])
        scales["rise"], scales["fall"] = np.maximum(scales["rise"], swing), np.maximum(scales["fall"], swing)


def settle(memo: Record) -> None:
    memo["away"] = memo["held"] = memo["brief_until"] = memo["review_at"] = 0


def expect_return(memo: Record, story: Story, seen: int) -> None:
    memo["midway"] = (memo["home"][MEDIAN] + story.after[MEDIAN]) / 2
    memo["at"], memo["needed"], memo["run"] = seen, max(story.length, SHORT), 0
    left = memo["away"] and memo["figure"] == MEDIAN and (story.after[MEDIAN] - memo["midway"]) * memo["way"] > 0
    memo["brief_until"] = seen + BRIEF if left and not story.trending else 0
