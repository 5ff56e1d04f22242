"""The watermark: the event time that a stream has reached, as far as its times can be believed.

An event near the watermark is in the *present*, and moves it on. Events away from it form a *challenge*, ahead or
behind, which each event in the present weakens. The watermark goes over to a challenge that wins enough votes. So it
follows a stream that has moved as a whole, and never a few wild times, one wrong clock or a backfill.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import sub
from statistics import median_high, median_low
from typing import Any, NamedTuple

import numpy as np
import orjson

from detectors.core.numeric import Floats
from pipeline.engine.fields import Columns, Identity, from_json

Stray = tuple[float, Identity]
"""The time and the key of an event that is away from the watermark."""

LONGEST_CHALLENGE = 100
"""The most votes that any leap forward takes."""

_TO_START, _FEWEST_VOTES = 5, 3
# An event in the present cancels this many votes, so a challenge grows only with over two thirds of the stream.
_WEIGHT_OF_PRESENT = 2
# To go back takes this many votes for each event that bore the watermark out.
_WEIGHT_OF_PAST = 10
_PACE_KEPT = 0.75
_SHORTEST_STRETCH = 32
_FIRST_VERSION = struct.Struct("<dq")


class Dismissal(NamedTuple):
    """Events ahead of the watermark that the stream did not bear out."""

    place: int
    strays: list[Stray]
    unlisted: int
    """How many more came before these."""
    horizon: float
    """The latest time that may yet be believed."""


@dataclass(slots=True)
class _Challenge:
    votes: int = 0
    events: int = 0
    first: float = 0.0
    """Its earliest time."""
    strays: list[Stray] = field(default_factory=list)
    """Its latest events."""
    keys: list[Identity] = field(default_factory=list)
    """Up to two of its keys: enough to tell one from several."""

    def add(self, time: float, key: Identity) -> None:
        self.first = min(self.first, time) if self.events else time
        self.votes += 1
        self.events += 1
        self.strays.append((time, key))
        del self.strays[:-LONGEST_CHALLENGE]
        _include(self.keys, key)

    def falls_to(self, key: Identity) -> bool:
        """Weigh an event in the present. One key alone, however busy, cannot outvote another."""
        self.votes -= _WEIGHT_OF_PRESENT
        return self.votes <= 0 or (len(self.keys) == 1 and self.keys[0] != key)

    def dump(self) -> list[Any]:
        return [self.votes, self.events, self.first, self.strays, self.keys]

    @classmethod
    def restore(cls, saved: list[Any]) -> "_Challenge":
        votes, events, first, strays, keys = saved
        listed = [(float(time), from_json(key)) for time, key in strays]
        return cls(int(votes), int(events), float(first), listed, list(map(from_json, keys)))


class Watermark:
    """Follows a step of up to `trust` seconds at once. A longer one takes a vote for each `unit` that it skips."""

    def __init__(self, trust: float, unit: float) -> None:
        self._trust, self._unit = trust, unit
        self.now = -math.inf
        self.base = math.nan
        """Where it started, plus all its leaps. Parts of a stream that keep the same time have the same base."""
        self._origin = math.nan
        self._support = 0
        """Undisputed events since it started or took a long leap."""
        self._keys: list[Identity] = []
        self._pace = 0.0
        """The usual step of a sparse stream. It holds until `_calm` shows that the stream is dense again."""
        self._calm = 0
        self._ahead, self._behind = _Challenge(), _Challenge()
        self._dismissals: list[Dismissal] = []

    def follow(self, columns: Columns, key: tuple[str, ...]) -> tuple[Floats, list[Dismissal]]:
        """`observe` a whole batch, once for all the watermarks that are alike and stand alike."""
        readings, dismissals, saved = columns.shared(_followed, key, self._trust, self._unit, orjson.dumps(self.dump()))
        self.restore(saved)
        return readings, dismissals

    def observe(self, times: Floats, keys: Sequence[Identity]) -> tuple[Floats, list[Dismissal]]:
        """The watermark after each of these events, which is minus infinity until it has started."""
        readings, self._dismissals = np.empty(len(times)), []
        start, length = 0, len(times)
        while start < len(times):
            stretch = slice(start, start + length)
            taken = self._while_present(times[stretch], keys[stretch], readings[stretch])
            start += taken
            if taken < length:
                stretch = slice(start, start + _SHORTEST_STRETCH)
                events = enumerate(zip(times[stretch].tolist(), keys[stretch], strict=True), start)
                readings[stretch] = [self._step(time, key, place) for place, (time, key) in events]
                start += _SHORTEST_STRETCH
            # So that looking ahead costs little where events are often out of line.
            length = 8 * max(taken, _SHORTEST_STRETCH)
        return readings, self._dismissals

    def _while_present(self, times: Floats, keys: Sequence[Identity], readings: Floats) -> int:
        """What `_step` does, all at once, up to the first event that is out of line. Say how many that was."""
        if self._ahead.votes or self._behind.votes:
            return 0
        reached = np.maximum.accumulate(np.concatenate(([self.now], times)))
        present = (times <= reached[:-1] + self._trust) & (times >= reached[:-1] - self._trust / 2)
        taken = len(times) if present.all() else int(present.argmin())
        readings[:taken], self.now = reached[1 : taken + 1], float(reached[taken])
        self._support += taken
        self._calm += taken
        if len(self._keys) < 2 and sum(map(keys.count, self._keys)) < len(keys):
            for key in dict.fromkeys(keys[:taken]):
                _include(self._keys, key)
        return taken

    def _step(self, time: float, key: Identity, place: int) -> float:
        if time > self.now + self._trust:
            self._ahead.add(time, key)
            self._try_leap(time, place)
        elif time < self.now - self._trust / 2:
            self._behind.add(time, key)
            self._try_going_back(time)
        elif not math.isnan(time):
            self._present(time, key, place)
        return self.now

    def _present(self, time: float, key: Identity, place: int) -> None:
        ahead, behind = self._ahead, self._behind
        # It waits while most of the stream trails just behind, or a clock that runs fast would drag it along.
        if time > self.now and not (behind.votes >= _FEWEST_VOTES and not self._is_past(behind.strays[-1][0])):
            self.now = time
        self._support += not behind.votes
        self._calm += 1
        _include(self._keys, key)
        if behind.votes and behind.falls_to(key):
            self._behind = _Challenge()
        if ahead.votes and ahead.falls_to(key):
            self._dismissals.append(Dismissal(place, ahead.strays, ahead.events - len(ahead.strays), self.now))
            self._ahead = _Challenge()

    def _is_past(self, time: float) -> bool:
        return time < self.now - 2 * self._unit

    def _try_leap(self, time: float, place: int) -> None:
        """Go to the middle of the challenge, if it has the votes for its longest step and has lasted a while."""
        ahead, starting = self._ahead, math.isinf(self.now)
        if ahead.votes < (_TO_START if starting else _FEWEST_VOTES):
            return
        pace = self._pace if self._calm < LONGEST_CHALLENGE else 0.0
        if not starting and (time - ahead.first < self._trust or self._lacks_votes(ahead.first - self.now, pace)):
            return
        times = sorted([time for time, _ in ahead.strays])
        passed = times[: (len(times) + 1) // 2]
        if starting:
            self._begin(ahead, passed[-1])
        else:
            if passed[-1] - ahead.first < self._trust:
                return
            longest = max(map(sub, passed, [self.now, *passed]))
            if self._lacks_votes(longest, pace):
                return
            self.base += max(ahead.first - self.now, 0)
            if longest // max(self._unit, pace) >= LONGEST_CHALLENGE:
                self._support, self._keys = ahead.votes, ahead.keys
        step = median_high(map(sub, times[1:], times))
        self._pace, self._calm = max(step, _PACE_KEPT * pace), 0
        self.now = max(self.now, passed[-1])
        for time in times:
            self.now = max(self.now, time) if time <= self.now + self._trust else self.now
        self._settle(place)

    def _lacks_votes(self, step: float, pace: float) -> bool:
        return self._ahead.votes < min(2 + step // max(self._unit, pace), LONGEST_CHALLENGE)

    def _settle(self, place: int) -> None:
        """After a leap, what came later than the last event that it reached is the next challenge."""
        strays, self._ahead = self._ahead.strays, _Challenge()
        last = max(at for at, (time, _) in enumerate(strays) if time <= self.now)
        for stray in strays[last + 1 :]:
            self._ahead.add(*stray)
        if refuted := [stray for stray in strays[:last] if stray[0] > self.now]:
            horizon = max((time for time, _ in self._ahead.strays), default=self.now)
            self._dismissals.append(Dismissal(place, refuted, 0, horizon))

    def _try_going_back(self, time: float) -> None:
        behind = self._behind
        if behind.votes < LONGEST_CHALLENGE or not self._is_past(time):
            return
        if behind.votes >= _WEIGHT_OF_PAST * self._support or self._is_next_series(behind):
            self._begin(behind, median_low(time for time, _ in behind.strays))
            self._origin = behind.first
            self._ahead, self._behind = _Challenge(), _Challenge()

    def _is_next_series(self, behind: _Challenge) -> bool:
        """In a file that is sorted by key, time starts over with each key."""
        starts_over = abs(behind.first - self._origin) <= (self.now - self._origin) / 10
        return starts_over and len(self._keys) == len(behind.keys) == 1 and self._keys != behind.keys

    def _begin(self, challenge: _Challenge, time: float) -> None:
        self.now = self.base = self._origin = time
        self._support, self._keys = min(challenge.votes, LONGEST_CHALLENGE), challenge.keys

    def advance(self, time: float) -> None:
        self.now = max(self.now, time)

    def doubt(self) -> None:
        """Let the events behind it have their way, if they are most of the stream."""
        if self._behind.votes >= LONGEST_CHALLENGE:
            self._support = 0

    def dump(self) -> dict[str, Any]:
        return {
            "times": [repr(time) for time in (self.now, self.base, self._origin, self._pace)],
            "counts": [self._support, self._calm],
            "keys": self._keys,
            "ahead": self._ahead.dump(),
            "behind": self._behind.dump(),
        }

    def restore(self, saved: dict[str, Any] | str) -> None:
        if isinstance(saved, str):
            self.now, self._support = _FIRST_VERSION.unpack_from(bytes.fromhex(saved))
            return
        self.now, self.base, self._origin, self._pace = map(float, saved["times"])
        self._support, self._calm = map(int, saved["counts"])
        self._keys = list(map(from_json, saved["keys"]))
        self._ahead, self._behind = _Challenge.restore(saved["ahead"]), _Challenge.restore(saved["behind"])


def _followed(
    columns: Columns, key: tuple[str, ...], trust: float, unit: float, saved: bytes
) -> tuple[Floats, list[Dismissal], dict[str, Any]]:
    watermark = Watermark(trust, unit)
    watermark.restore(orjson.loads(saved))
    return *watermark.observe(columns.times, columns.identities(key).entries), watermark.dump()


def _include(keys: list[Identity], key: Identity) -> None:
    if len(keys) < 2 and key not in keys:
        keys.append(key)
