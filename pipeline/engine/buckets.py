"""Monitors over time: events go in, and one value comes out for each key and closed bucket."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from detectors.core.duration import seconds
from detectors.core.numeric import Floats
from pipeline.config import Monitor
from pipeline.engine.aggregates import AGGREGATES
from pipeline.engine.fields import Identity, identify
from pipeline.engine.values import Values
from pipeline.engine.watermark import Watermark

# A quiet key gets this many zeros and then rests, which also bounds the work that a leap in time can cause.
LONGEST_QUIET = 1440
# Open buckets allowed beyond those that `lateness` needs. They hold events that are ahead of the watermark.
_SPARE_BUCKETS = 32
_HANDOVER = 50_000


@dataclass(slots=True)
class _Cell:
    label: list[Any]
    events: int
    state: Any


class _Closed(NamedTuple):
    place: int
    identity: Identity
    label: list[Any]
    bucket: int
    value: float


class Buckets:
    def __init__(self, monitor: Monitor, tally: Counter[str]) -> None:
        assert monitor.every
        assert monitor.bucket_aggregate
        self._every = seconds(monitor.every)
        self._lateness = seconds(monitor.lateness or monitor.every)
        self._aggregate = AGGREGATES[monitor.bucket_aggregate]
        self._longest_quiet = min(LONGEST_QUIET, seconds(monitor.ttl) // self._every if monitor.ttl else math.inf)
        self._most_open = self._lateness // self._every + _SPARE_BUCKETS
        self._most_keys, self._key_width = monitor.max_keys, len(monitor.key)
        self._tally = tally
        self.watermark = Watermark(trust=self._lateness, rewind=self._lateness + LONGEST_QUIET * self._every)
        self._first_open = -math.inf
        self._open: dict[int, dict[Identity, _Cell]] = {}
        self._active: dict[Identity, tuple[list[Any], int]] = {}
        """The keys that get a zero for an empty bucket, each with its label and its last bucket with events."""

    @property
    def waiting(self) -> int:
        """Events in buckets that are still open."""
        return sum(cell.events for cells in self._open.values() for cell in cells.values())

    def add(self, values: Values, all_times: Floats) -> Iterator[Values]:
        """Every event of the batch moves the watermark, also those that gave no value."""
        return self._hand_over(self._add(values, self._frontier(self.watermark.observe(all_times))))

    def advance(self, time: float) -> Iterator[Values]:
        self.watermark.advance(time)
        return self._hand_over(self._close_before(float(self._frontier(np.array(self.watermark.now))), 0))

    def _frontier(self, watermarks: Floats) -> Floats:
        return np.floor((watermarks - self._lateness) / self._every)

    def _add(self, values: Values, frontier: Floats) -> Iterator[_Closed]:
        moves = np.flatnonzero(frontier != np.concatenate(([self._first_open], frontier[:-1])))
        buckets = np.floor(values.times / self._every).astype(np.int64).tolist()
        contents = values.items or values.numbers.tolist()
        done = 0
        for place, upto in zip(moves.tolist(), np.searchsorted(values.places, moves).tolist(), strict=True):
            self._fill(values, buckets, contents, range(done, upto))
            done = upto
            yield from self._close_before(float(frontier[place]), place)
        self._fill(values, buckets, contents, range(done, len(buckets)))

    def _fill(self, values: Values, buckets: list[int], contents: list[Any], stretch: range) -> None:
        add, identities = self._aggregate.add, values.identities
        for at in stretch:
            cells = self._open.get(buckets[at])
            cell = (cells and cells.get(identities[at])) or self._new_cell(values, at, buckets[at])
            if cell:
                cell.events += 1
                cell.state = add(cell.state, contents[at])

    def _new_cell(self, values: Values, at: int, bucket: int) -> _Cell | None:
        crowded = bucket not in self._open and len(self._open) >= self._most_open
        if bucket < self._first_open or (crowded and bucket > max(self._open)):
            self._tally["late"] += 1
            return None
        if crowded:
            self._discard(max(self._open))
        cells, identity = self._open.setdefault(bucket, {}), values.identities[at]
        if len(cells) >= self._most_keys and identity not in self._active:
            self._tally["overflow"] += 1
            return None
        cell = cells[identity] = _Cell([labels[at] for labels in values.labels], 0, self._aggregate.start())
        return cell

    def _discard(self, bucket: int) -> None:
        self._tally["late"] += sum(cell.events for cell in self._open.pop(bucket).values())

    def _close_before(self, frontier: float, place: int) -> Iterator[_Closed]:
        if frontier < self._first_open or math.isinf(self._first_open):
            # The watermark has just started or gone back: what lies far from it had a wild time.
            self._active.clear()
            reach = LONGEST_QUIET + self._most_open
            for bucket in [bucket for bucket in self._open if abs(bucket - frontier) > reach]:
                self._discard(bucket)
        while (due := self._first_open if self._active else min(self._open, default=frontier)) < frontier:
            yield from self._close(int(due), place)
            self._first_open = due + 1
        self._first_open = frontier

    def _close(self, bucket: int, place: int) -> Iterator[_Closed]:
        cells = self._open.pop(bucket, {})
        for identity, (label, last) in list(self._active.items()):
            if identity not in cells and bucket - last > self._longest_quiet:
                del self._active[identity]
            elif identity not in cells:
                yield _Closed(place, identity, label, bucket, 0.0)
        for identity, cell in cells.items():
            if self._aggregate.zero_when_empty and (identity in self._active or len(self._active) < self._most_keys):
                self._active[identity] = (cell.label, bucket)
            yield _Closed(place, identity, cell.label, bucket, self._aggregate.result(cell.state, cell.events))

    def _hand_over(self, closed: Iterator[_Closed]) -> Iterator[Values]:
        while some := list(islice(closed, _HANDOVER)):
            places, identities, labels, buckets, numbers = zip(*some, strict=True)
            yield Values(
                np.array(places, np.intp),
                list(identities),
                [[label[field] for label in labels] for field in range(self._key_width)],
                np.array(buckets, np.float64) * self._every,
                np.array(numbers, np.float64),
            )

    def dump(self) -> dict[str, Any]:
        return {
            "clock": self.watermark.dump(),
            "first_open": repr(float(self._first_open)),
            "open": [
                [bucket, [[cell.label, cell.events, cell.state] for cell in cells.values()]]
                for bucket, cells in self._open.items()
            ],
            "active": list(self._active.values()),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.watermark.restore(saved["clock"])
        self._first_open = float(saved["first_open"])
        self._open = {bucket: {identify(cell[0]): _Cell(*cell) for cell in cells} for bucket, cells in saved["open"]}
        self._active = {identify(label): (label, last) for label, last in saved["active"]}
