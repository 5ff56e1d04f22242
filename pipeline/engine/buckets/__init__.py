"""Monitors over time: events go in, and one value comes out for each key and closed bucket."""

import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from detectors.core.duration import seconds
from detectors.core.numeric import Floats
from pipeline.config import Monitor
from pipeline.engine.buckets.aggregates import AGGREGATES
from pipeline.engine.buckets.quiet import Label, QuietKeys
from pipeline.engine.fields import Identity, identify
from pipeline.engine.ledger import Ledger
from pipeline.engine.values import Values
from pipeline.engine.watermark import LONGEST_CHALLENGE, Dismissal, Watermark

# A quiet key gets this many zeros and then rests, which also bounds the work that a leap in time can cause.
LONGEST_QUIET = 1440
# Events up to this many buckets ahead of the watermark wait for it in their buckets.
_SPARE_BUCKETS = 32
# A time that is off by more than this many buckets, beyond the lateness, is put down to a wrong clock.
_DISORDER = 2
_HANDOVER = 100_000


@dataclass(slots=True)
class _Cell:
    label: Label
    events: int
    state: Any


class _Closed:
    """Values of closed buckets, on their way out."""

    def __init__(self) -> None:
        self.identities: list[Identity] = []
        self.labels: list[Label] = []
        self.numbers: list[float] = []
        self.runs: list[tuple[int, int, int, int, int]] = []
        """For each run of values: its length, place, first bucket, step in buckets, and the bucket being closed."""

    def take(self, every: float, key_width: int) -> Values:
        lengths, *columns = np.array(self.runs, np.int64).T
        places, firsts, steps, closing = (np.repeat(column, lengths) for column in columns)
        within = np.arange(len(places)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        values = Values(
            places,
            self.identities,
            [[label[field] for label in self.labels] for field in range(key_width)],
            (firsts + steps * within) * float(every),
            np.array(self.numbers, np.float64),
            watermarks=closing * float(every),
        )
        self.identities, self.labels, self.numbers, self.runs = [], [], [], []
        return values


class Buckets:
    def __init__(self, monitor: Monitor, ledger: Ledger) -> None:
        assert monitor.every
        assert monitor.bucket_aggregate
        self._every = seconds(monitor.every)
        self._lateness = seconds(monitor.lateness or monitor.every)
        self._aggregate = AGGREGATES[monitor.bucket_aggregate]
        self._most_open = self._lateness // self._every + _SPARE_BUCKETS + LONGEST_CHALLENGE
        self._most_keys, self._key_width = monitor.max_keys, len(monitor.key)
        self._ledger = ledger
        self.watermark = Watermark(trust=max(self._lateness, self._every / 60), unit=max(self._lateness, self._every))
        longest_quiet = min(LONGEST_QUIET, seconds(monitor.ttl) // self._every if monitor.ttl else math.inf)
        self.quiet = QuietKeys(longest_quiet, monitor.max_keys)
        self.only: Container[Identity] | None = None
        """The keys that there is room for, while there is none for more."""
        self._first_open = -math.inf
        self._open: dict[int, dict[Identity, _Cell]] = {}
        self._closed = _Closed()

    @property
    def waiting(self) -> int:
        """Events in buckets that are still open."""
        return sum(cell.events for cells in self._open.values() for cell in cells.values())

    def add(self, values: Values, all_times: Floats, all_keys: Sequence[Identity]) -> Iterator[Values]:
        """Every event of the batch moves the watermark, also those that gave no value."""
        before = self.watermark.now
        watermarks, dismissals = self.watermark.observe(all_times, all_keys)
        frontier = self._frontier(watermarks)
        # A bucket stays closed also when `lateness` has been raised since.
        np.maximum(frontier, self._first_open, out=frontier, where=np.minimum.accumulate(watermarks) >= before)
        dismissed = {dismissal.place: dismissal for dismissal in dismissals}
        moved = frontier != np.concatenate(([self._first_open], frontier[:-1]))
        stops = np.union1d(np.flatnonzero(moved), np.array(list(dismissed), np.intp))
        buckets = np.floor(values.times / self._every).astype(np.int64).tolist()
        contents = values.items or values.numbers.tolist()
        done = 0
        for place, upto in zip(stops.tolist(), np.searchsorted(values.places, stops).tolist(), strict=True):
            self._fill(values, buckets, contents, range(done, upto))
            done = upto
            if moved[place]:
                yield from self._close_before(float(frontier[place]), place)
            if place in dismissed:
                self._dismiss(dismissed[place])
        self._fill(values, buckets, contents, range(done, len(buckets)))
        yield from self._hand_over(1)

    def advance(self, time: float) -> Iterator[Values]:
        self.watermark.advance(time)
        yield from self._close_before(max(float(self._frontier(np.array(self.watermark.now))), self._first_open), 0)
        yield from self._hand_over(1)

    def _frontier(self, watermarks: Floats) -> Floats:
        return np.floor((watermarks - self._lateness) / self._every)

    @property
    def _current(self) -> float:
        """The last bucket that the watermark may be in."""
        return self._first_open + math.ceil(self._lateness / self._every)

    def _fill(self, values: Values, buckets: list[int], contents: list[Any], stretch: range) -> None:
        add, identities = self._aggregate.add, values.identities
        for at in stretch:
            cells = self._open.get(buckets[at])
            cell = (cells and cells.get(identities[at])) or self._new_cell(values, at, buckets[at])
            if cell:
                cell.events += 1
                cell.state = add(cell.state, contents[at])

    def _new_cell(self, values: Values, at: int, bucket: int) -> _Cell | None:
        identity = values.identities[at]
        crowded = bucket not in self._open and len(self._open) >= self._most_open
        if bucket < self._first_open or (crowded and bucket > max(self._open)):
            self._refuse(identity, bucket, 1)
            return None
        if self.only is not None and identity not in self.only:
            self._ledger.blame("no_memory", identity, 1, "")
            return None
        if crowded:
            self._discard(max(self._open))
        cells = self._open.setdefault(bucket, {})
        if len(cells) >= self._most_keys and identity not in self.quiet:
            self._ledger.tally["overflow"] += 1
            return None
        cell = cells[identity] = _Cell([labels[at] for labels in values.labels], 0, self._aggregate.start())
        return cell

    def _refuse(self, identity: Identity, bucket: int, events: int) -> None:
        current = self._current if math.isfinite(self._first_open) else min(self._open, default=bucket)
        if self._first_open - _DISORDER <= bucket <= current:
            self._ledger.tally["late"] += events
            return
        self._ledger.blame("early" if bucket > current else "late", identity, events, (bucket - current) * self._every)
        self.quiet.excuse(identity, int(current))

    def _discard(self, bucket: int) -> None:
        for identity, cell in self._open.pop(bucket).items():
            self._refuse(identity, bucket, cell.events)

    def _dismiss(self, dismissal: Dismissal) -> None:
        current = self._current
        for time, identity in dismissal.strays:
            if time > (current + 1 + _DISORDER) * self._every + self._lateness:
                self.quiet.excuse(identity, int(current))
        furthest = (dismissal.horizon + self._lateness) // self._every + _SPARE_BUCKETS
        for bucket in [bucket for bucket in self._open if bucket > furthest]:
            self._discard(bucket)

    def _close_before(self, frontier: float, place: int) -> Iterator[Values]:
        if frontier < self._first_open or math.isinf(self._first_open):
            # The watermark has just started or gone back: what lies far from it had a wild time.
            self.quiet.forget()
            gone_back, self._first_open = math.isfinite(self._first_open), frontier
            for bucket in [bucket for bucket in self._open if gone_back or bucket < frontier - LONGEST_QUIET]:
                self._discard(bucket)
        while (due := self._first_open if self.quiet.regulars else min(self._open, default=frontier)) < frontier:
            yield from self._close(int(due), place)
            self._first_open = due + 1
        self._first_open = frontier

    def _close(self, bucket: int, place: int) -> Iterator[Values]:
        cells, closed, aggregate = self._open.pop(bucket, {}), self._closed, self._aggregate
        identities, labels = self.quiet.absent(bucket, cells)
        for identity, cell in cells.items() if aggregate.zero_when_empty else ():
            if owed := self.quiet.heard(identity, cell.label, bucket, cell.events):
                closed.identities += [identity] * owed
                closed.labels += [cell.label] * owed
                closed.numbers += [0.0] * owed
                closed.runs.append((owed, place, bucket - owed, 1, bucket))
                yield from self._hand_over(_HANDOVER)
        closed.identities += [*identities, *cells]
        closed.labels += labels + [cell.label for cell in cells.values()]
        closed.numbers += [0.0] * len(identities) + [aggregate.result(c.state, c.events) for c in cells.values()]
        closed.runs.append((len(identities) + len(cells), place, bucket, 0, bucket))
        yield from self._hand_over(_HANDOVER)

    def _hand_over(self, least: int) -> Iterator[Values]:
        if len(self._closed.identities) >= least:
            yield self._closed.take(self._every, self._key_width)

    def dump(self) -> dict[str, Any]:
        return {
            "clock": self.watermark.dump(),
            "first_open": repr(float(self._first_open)),
            "open": [
                [bucket, [[cell.label, cell.events, cell.state] for cell in cells.values()]]
                for bucket, cells in self._open.items()
            ],
            **self.quiet.dump(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.watermark.restore(saved["clock"])
        self._first_open = float(saved["first_open"])
        self._open = {bucket: {identify(cell[0]): _Cell(*cell) for cell in cells} for bucket, cells in saved["open"]}
        self.quiet.restore(saved)
