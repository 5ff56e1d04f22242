"""Which keys get a zero for a bucket in which they had no event."""

import math
from collections.abc import Iterable, Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from pipeline.engine.fields import Identity, from_json, identify
from producers.read.column import Places

Label = Sequence[Any]

# Among more keys than this, a new one is a passer-by until it has had so many events.
_CROWD, _EVENTS_OF_A_REGULAR = 250, 20


class QuietKeys:
    """A regular key gets each zero as its bucket closes, so that its silence can raise an alert.

    A passer-by gets its zeros when it comes back, and none if it never does. Most of a crowd never does, and
    otherwise each would cost as much as a busy key.
    """

    def __init__(self, longest: float, limit: int) -> None:
        """A key rests after `longest` empty buckets in a row."""
        self._longest, self._limit = longest, limit
        self.regulars: dict[Identity, tuple[Label, int]] = {}
        """Each with its last bucket that had events."""
        self._passers_by: dict[Identity, tuple[int, int]] = {}
        """Each with that bucket, in its order, and its number of events."""
        self._excused: dict[Identity, int] = {}

    def __contains__(self, key: Identity) -> bool:
        return key in self.regulars or key in self._passers_by

    def excuse(self, key: Identity, bucket: int) -> None:
        """A key that is heard from with a wrong time is not silent. It gets no zeros up to this bucket."""
        if key in self.regulars:
            self._excused[key] = bucket

    def absent(self, bucket: int, present: dict[Identity, Any]) -> tuple[list[Identity], list[Label]]:
        """The keys that get a zero for this bucket."""
        oldest = bucket - self._longest
        keys, labels = [], []
        if self._excused:
            self._excused = {key: until for key, until in self._excused.items() if until >= bucket}
        for key, (label, last) in () if self.regulars.keys() <= present.keys() else list(self.regulars.items()):
            if key in present or key in self._excused:
                continue
            if last < oldest:
                del self.regulars[key]
            else:
                keys.append(key)
                labels.append(label)
        if self._passers_by:
            for key in list(takewhile(lambda key: self._passers_by[key][0] < oldest - 1, self._passers_by)):
                del self._passers_by[key]
        return keys, labels

    def unchanged_until(self) -> float:
        """The first bucket for which, with no events, `absent` may do otherwise than it last did."""
        if self._excused or self._passers_by:
            return -math.inf
        return min((last for _, last in self.regulars.values()), default=-math.inf) + self._longest + 1

    def heard(self, key: Identity, label: Label, bucket: int, events: int) -> int:
        """Note a key's events in a bucket, and say how many zeros it is owed for the buckets just before."""
        if key in self.regulars:
            self.regulars[key] = (label, bucket)
            return 0
        last, earlier = self._passers_by.pop(key, (bucket - 1, 0))
        if (keys := len(self.regulars) + len(self._passers_by)) < self._limit:
            if keys < _CROWD or earlier + events >= _EVENTS_OF_A_REGULAR:
                self.regulars[key] = (label, bucket)
            else:
                self._passers_by[key] = (bucket, earlier + events)
        return bucket - 1 - last

    def heard_steadily(self, buckets: Places, end: int) -> bool:
        """Note that the one key of no fields had events in these, unless it would miss a zero before bucket `end`."""
        if self._excused or () not in self.regulars:
            return False
        lasts = np.append(self.regulars[()][1], buckets)
        if np.diff(lasts, append=end).max() > self._longest:
            return False
        self.regulars[()] = ((), int(lasts[-1]))
        return True

    def forget(self, keys: Iterable[Identity] | None = None) -> None:
        if keys is None:
            self.regulars, self._passers_by, self._excused = {}, {}, {}
        for key in keys or ():
            self.regulars.pop(key, None)
            self._passers_by.pop(key, None)

    def dump(self) -> dict[str, Any]:
        return {
            "active": list(self.regulars.values()),
            "passing": [list(self._passers_by), list(self._passers_by.values())],
            "excused": list(self._excused.items()),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.regulars = {identify(label): (label, int(last)) for label, last in saved["active"]}
        passing = zip(*saved.get("passing", ((), ())), strict=True)
        self._passers_by = {from_json(key): (int(last), int(events)) for key, (last, events) in passing}
        self._excused = {from_json(key): int(until) for key, until in saved.get("excused", ())}
