"""Counting each visitor once in a stretch of time.

A visitor is an address. An address that is there for a fifth of the time, as a proxy is, is split by the other
`visitor` fields. If one of those visitors is there that much too, it begins a new visit every 30 requests.
"""

from typing import Any

import numpy as np

from detectors.core.kernel import kernel
from detectors.core.numeric import Floats
from detectors.core.random import mix
from detectors.families.symbols.alphabet import Array, signed
from detectors.traffic.base import pack_rows, unpack_rows
from pipeline.engine.values import Mask

_SIZE, _WAYS = 8192, 4
_DOMINANT = 0.2
# A proxy is there from the start, so the first ten minutes have 100 votes each. A newcomer then needs four hours.
_FIRST_WEIGHT, _FEWEST_VOTES, _MOST_VOTES = 100, 1000, 2880
_REQUESTS, _SECONDS = 30, 20.0

_VISIT = np.dtype([("mark", "<u4"), ("start", "<u4"), ("counted", "<u4")])
_LEADER = np.dtype([("who", "<u8"), ("votes", "<i8"), ("visit", "<u8"), ("requests", "<i8"), ("start", "<f8")])
_STATE = np.dtype([("seen", "<i8"), ("shared", "<i8"), ("minute", "<f8"), ("votes", "<i8")])


class Visits:
    """One key's open visits. When there are over about 8,000, the oldest end early."""

    def __init__(self, saved: list[bytes] | None = None) -> None:
        self._arrays = (np.zeros(1, _STATE), np.zeros((2, 8), _LEADER), np.zeros(_SIZE, _VISIT))
        for array, packed in zip(self._arrays, saved, strict=True) if saved else ():
            unpack_rows(array, packed)

    def count(self, who: Array, what: Array, times: Floats, stretch: float, limit: int) -> tuple[Array, Mask]:
        """Each event's visitor, and whether the event is among the first `limit` of its visit that have its `what`.

        `who` has two hashes for each event: of its address, and of all its `visitor` fields.
        """
        visitors, counted = np.empty(len(times), np.uint64), np.empty(len(times), np.bool_)
        _count(*self._arrays, who, what, times, stretch, limit, visitors, counted)
        return visitors, counted

    @property
    def behind_proxy(self) -> bool:
        """Whether most events came from addresses that stand for many visitors."""
        state = self._arrays[0][0]
        return bool(2 * state["shared"] > state["seen"])

    def dump(self) -> list[bytes]:
        return list(map(pack_rows, self._arrays))


@kernel
def _count(
    states: Array,
    leaders: Array,
    table: Array,
    who: Array,
    what: Array,
    times: Floats,
    stretch: float,
    limit: int,
    visitors: Array,
    counted: Mask,
) -> None:
    state = states[0]
    for at in range(len(times)):
        time = float(state.seen) if np.isnan(times[at]) else times[at]
        state.seen += 1
        # One vote a minute, so that a scanner's burst does not make it a proxy.
        if time // 60 != state.minute:
            state.minute = time // 60
            _vote(state, leaders, who[at])
        visitors[at] = _visitor(state, leaders, who[at], time)
        now = signed(time) & 0xFFFFFFFF
        counted[at] = _admit(table, mix(visitors[at] ^ mix(what[at])), now, stretch, limit)
        stale = table[state.seen % _SIZE]
        if abs(now - np.int64(stale.start)) >= stretch:
            stale.mark = stale.start = stale.counted = 0


@kernel
def _vote(state: Any, leaders: Array, who: Array) -> None:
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
def _visitor(state: Any, leaders: Array, who: Array, time: float) -> Any:
    needed = _DOMINANT * max(state.votes, _FEWEST_VOTES)
    shared = False
    for each in range(leaders.shape[1]):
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
def _admit(table: Array, word: np.uint64, now: int, stretch: float, limit: int) -> bool:
    first, mark = signed(word % np.uint64(_SIZE // _WAYS)) * _WAYS, np.uint32(word >> np.uint64(32))
    oldest = first
    for place in range(first, first + _WAYS):
        visit = table[place]
        if visit.mark == mark and abs(now - np.int64(visit.start)) < stretch:
            counts: bool = visit.counted < limit
            visit.counted += counts
            return counts
        if abs(now - np.int64(visit.start)) > abs(now - np.int64(table[oldest].start)):
            oldest = place
    table[oldest].mark, table[oldest].start, table[oldest].counted = mark, now, 1
    return True
