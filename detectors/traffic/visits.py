"""Counting each visitor once in a stretch of time.

A visitor is an address. An address that is there for a fifth of the time, as a proxy is, is split by the other
`visitor` fields. If one of those visitors is there that much too, it begins a new visit every 30 requests.

A lasting change of mix shows in a sample. So where visitors are many, its monitor follows one in 2, 4, 8... of them,
chosen by their hashes (distinct sampling: Gibbons, 2001).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.core import codec
from detectors.core.kernel import kernel
from detectors.core.numeric import Floats
from detectors.core.random import mix
from detectors.families.symbols.alphabet import Array, signed
from detectors.traffic.base import pack_rows, unpack_rows

Places = NDArray[np.intp]
Mask = NDArray[np.bool_]

SIZE, _WAYS = 8192, 4
_DOMINANT = 0.2
# A proxy is there from the start, so the first ten minutes have 100 votes each. A newcomer then needs four hours.
_FIRST_WEIGHT, _FEWEST_VOTES, _MOST_VOTES = 100, 1000, 2880
_REQUESTS, _SECONDS = 30, 20.0
_MOST_FOLLOWED = 1024  # values in the time that a change must last

VISIT = np.dtype([("mark", "<u4"), ("start", "<u4"), ("counted", "u1")])
_LEADER = np.dtype([("who", "<u8"), ("votes", "<i8"), ("visit", "<u8"), ("requests", "<i8"), ("start", "<f8")])
_STATE = np.dtype([("seen", "<i8"), ("shared", "<i8"), ("minute", "<f8"), ("votes", "<i8")])
_STEP = np.dtype([("time", "<f8"), ("word", "<u8")])
_SAMPLE = np.dtype([("since", "<f8"), ("values", "<i8"), ("halvings", "<i8")])
"""`values` is how many there would have been since then, with every visitor followed."""


class Counting(NamedTuple):
    stretch: int
    """How many seconds a visit is."""
    limit: int
    """How many values of a visit count."""
    lasts: float
    """How long a change of mix must last, or 0 to follow every visitor."""
    by_outcome: bool
    """For a condition: a visitor who is served and then meets a fault is evidence of both."""


class Events(NamedTuple):
    """A monitor's events of one batch."""

    places: Places
    """Of each in the two arrays of hashes, which are those of the whole batch."""
    addresses: Array
    clients: Array
    """Hashes of all the `visitor` fields."""
    parts: Array
    outcomes: Floats
    times: Floats


class Counted(NamedTuple):
    """What is found of each event."""

    visitors: Array
    repeats: Mask
    """Whether its visit has been counted already, with the other outcome."""
    weights: Floats
    """How many values it stands for, or 0 if it does not count."""


class Visits:
    """One key's open visits. When there are over about 8,000, the oldest end early."""

    def __init__(self) -> None:
        self._arrays = (np.zeros(1, _STATE), np.zeros((2, 8), _LEADER), np.zeros(SIZE, VISIT), np.zeros(1, _SAMPLE))

    def count(self, events: Events, chosen: Places, counting: Counting, found: Counted) -> None:
        """An event counts if it is among the first of its visit, in its part."""
        states, leaders, table, samples = self._arrays
        _count(states, leaders, table, samples, chosen, counting, events, found, np.empty(len(chosen), _STEP))

    @property
    def behind_proxy(self) -> bool:
        """Whether most events came from addresses that stand for many visitors."""
        state = self._arrays[0][0]
        return bool(2 * state["shared"] > state["seen"])

    def dump(self) -> bytes:
        return codec.framed(list(map(pack_rows, self._arrays)))

    def restore(self, saved: bytes) -> None:
        for array, packed in zip(self._arrays, codec.frames(saved), strict=True):
            unpack_rows(array, packed)


@kernel
def _count(
    states: Array,
    leaders: Array,
    table: Array,
    samples: Array,
    chosen: Places,
    counting: Counting,
    events: Events,
    found: Counted,
    steps: Array,
) -> None:
    """The hashing has a loop of its own, so that no search of the table waits for it."""
    stretch, limit, lasts, by_outcome = counting
    visitors, repeats, weights = found
    sample = samples[0]
    seen = states[0].seen
    _identify(states[0], leaders, chosen, events, visitors, steps)
    for turn in range(len(chosen)):
        at = np.uintp(chosen[turn])
        steps[turn].word = _word(visitors[at], events.parts[at], by_outcome and events.outcomes[at] == 1)
    for turn in range(len(chosen)):
        at = np.uintp(chosen[turn])
        time = steps[turn].time
        now = signed(time) & 0xFFFFFFFF
        if lasts and abs(time - sample.since) >= lasts:
            _resample(sample, time)
        weight = 1 << sample.halvings
        is_followed = signed(visitors[at] >> np.uint64(16)) & (weight - 1) == 0
        counts = is_followed and _admit(table, steps[turn].word, now, stretch, limit)
        weights[at] = weight * counts
        if counts:
            opposite = _word(visitors[at], events.parts[at], events.outcomes[at] != 1)
            repeats[at] = by_outcome and _is_open(table, opposite, now, stretch)
        if counts and lasts:
            sample.values += weight
            sample.halvings += sample.values > _MOST_FOLLOWED * weight
        stale = table[np.uintp((seen + turn + 1) & (SIZE - 1))]
        if abs(now - signed(stale.start)) >= stretch:
            stale.mark = stale.start = stale.counted = 0


@kernel
def _identify(state: Any, leaders: Array, chosen: Places, events: Events, visitors: Array, steps: Array) -> None:
    """Fill in each event's visitor, and its step's time."""
    needed, reach = _dominant(state, leaders)
    for turn in range(len(chosen)):
        at = np.uintp(chosen[turn])
        place = np.uintp(events.places[at])
        who = events.addresses[place], events.clients[place]
        time = steps[turn].time = float(state.seen) if np.isnan(events.times[at]) else events.times[at]
        state.seen += 1
        # One vote a minute, so that a scanner's burst does not make it a proxy.
        if np.floor(time / 60) != state.minute:
            state.minute = np.floor(time / 60)
            _vote(state, leaders, who)
            needed, reach = _dominant(state, leaders)
        visitors[at] = _visitor(state, leaders, needed, reach, who, time)


@kernel
def _word(visitor: np.uint64, part: np.uint64, outcome: bool) -> np.uint64:
    return mix(visitor ^ mix(part + np.uint64(outcome)))


@kernel
def _resample(sample: Any, time: float) -> None:
    """Begin a new stretch, at the share of the visitors that would have done for the last."""
    sample.halvings = 0
    while sample.values > _MOST_FOLLOWED << sample.halvings:
        sample.halvings += 1
    sample.values = 0
    sample.since = time


@kernel
def _vote(state: Any, leaders: Array, who: tuple[Any, Any]) -> None:
    """Misra and Gries's count of frequent items, for addresses and for whole visitors."""
    weight = _FIRST_WEIGHT if state.votes < _FEWEST_VOTES else 1
    state.votes += weight
    halve = state.votes >= _MOST_VOTES
    state.votes >>= halve
    for tier in range(2):
        place = -1
        for each in range(leaders.shape[1]):
            if leaders[tier, each].who == who[tier]:
                place = each
                break
            if leaders[tier, each].votes == 0:
                place = each
        if place >= 0:
            leaders[tier, place].who = who[tier]
            leaders[tier, place].votes += weight
        for each in range(leaders.shape[1]):
            leaders[tier, each].votes = max(0, leaders[tier, each].votes - weight * (place < 0)) >> halve


@kernel
def _dominant(state: Any, leaders: Array) -> tuple[int, int]:
    """The votes that make an address a proxy, and the place after the last leader that has them."""
    needed, reach = math.ceil(_DOMINANT * max(state.votes, _FEWEST_VOTES)), 0
    for each in range(leaders.shape[1]):
        reach = each + 1 if leaders[0, each].votes >= needed else reach
    return needed, reach


@kernel
def _visitor(state: Any, leaders: Array, needed: int, reach: int, who: tuple[Any, Any], time: float) -> Any:
    shared = False
    for each in range(reach):
        shared |= leaders[0, each].who == who[0] and leaders[0, each].votes >= needed
    if not shared:
        return who[0]
    state.shared += 1
    for each in range(leaders.shape[1]):
        leader = leaders[1, each]
        if leader.who == who[1] and leader.votes >= needed:
            leader.requests += 1
            if leader.requests > _REQUESTS and abs(time - leader.start) >= _SECONDS:
                leader.visit, leader.requests, leader.start = state.seen, 1, time
            return mix(who[1] + leader.visit)
    return who[1]


@kernel
def _first_way(word: np.uint64) -> int:
    return signed(word % np.uint64(SIZE // _WAYS)) * _WAYS


@kernel
def _mark(word: np.uint64) -> np.uint32:
    return np.uint32(word >> np.uint64(32))


@kernel
def _marked(table: Array, word: np.uint64) -> np.uintp:
    """The place that has its mark, if any does. No branch could be predicted here."""
    first = _first_way(word)
    found = 0
    for way in range(1, _WAYS):
        found = max(found, way * (table[np.uintp(first + way)].mark == _mark(word)))
    return np.uintp(first + found)


@kernel
def _oldest(table: Array, word: np.uint64, now: int) -> np.uintp:
    first = _first_way(word)
    oldest = 0
    for way in range(_WAYS):
        oldest = max(oldest, abs(now - signed(table[np.uintp(first + way)].start)) * _WAYS + way)
    return np.uintp(first + (oldest & (_WAYS - 1)))


@kernel
def _is_open(table: Array, word: np.uint64, now: int, stretch: int) -> bool:
    visit = table[_marked(table, word)]
    return bool(visit.mark == _mark(word) and abs(now - signed(visit.start)) < stretch)


@kernel
def _admit(table: Array, word: np.uint64, now: int, stretch: int, limit: int) -> bool:
    visit = table[_marked(table, word)]
    if visit.mark != _mark(word):
        visit = table[_oldest(table, word, now)]
    elif abs(now - signed(visit.start)) < stretch:
        counts: bool = visit.counted < limit
        visit.counted += counts
        return counts
    visit.mark = _mark(word)
    visit.start = now
    visit.counted = 1
    return True
