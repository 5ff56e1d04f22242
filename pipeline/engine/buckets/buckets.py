"""A monitor's open buckets, and their closing."""

import math
from collections.abc import Container, Iterable, Iterator
from functools import reduce
from itertools import islice, repeat
from typing import Any

import numpy as np

from detectors.core.duration import seconds
from detectors.core.numeric import Floats
from pipeline.config import Monitor
from pipeline.engine.buckets import steady
from pipeline.engine.buckets.aggregates import AGGREGATES
from pipeline.engine.buckets.cells import Cell, Closed, add_lives
from pipeline.engine.buckets.quiet import Label, QuietKeys
from pipeline.engine.fields import Columns, Identity, identify
from pipeline.engine.ledger import Ledger
from pipeline.engine.values import Mask, Values
from pipeline.engine.watermark import LONGEST_CHALLENGE, Dismissal, Watermark
from producers.read.column import Places

# A quiet key gets this many zeros and then rests, which also bounds the work that a leap in time can cause.
LONGEST_QUIET = 1440
# Events up to this many buckets ahead of the watermark wait for it in their buckets.
_SPARE_BUCKETS = 32
# A time that is off by more than this many buckets, beyond the lateness, is put down to a wrong clock.
_DISORDER = 2
_HANDOVER = 100_000

_Group = tuple[int, Identity, Label, int, int]
"""Values for one cell: its bucket, key and label, how many they are, and where their contents end."""


class Buckets:
    def __init__(self, monitor: Monitor, ledger: Ledger) -> None:
        assert monitor.every
        assert monitor.bucket_aggregate
        self._every = seconds(monitor.every)
        self.lateness = seconds(monitor.lateness or monitor.every)
        self._aggregate = AGGREGATES[monitor.bucket_aggregate]
        self._room = int(self.lateness // self._every) + _SPARE_BUCKETS
        self._most_open = self._room + LONGEST_CHALLENGE
        self._most_keys, self._key = monitor.max_keys, monitor.key
        self._ledger = ledger
        self.watermark = Watermark(trust=max(self.lateness, self._every / 60), unit=max(self.lateness, self._every))
        longest_quiet = min(LONGEST_QUIET, seconds(monitor.ttl) // self._every if monitor.ttl else math.inf)
        self.quiet = QuietKeys(longest_quiet, monitor.max_keys)
        self.only: Container[Identity] | None = None
        """The keys that there is room for, while there is none for more."""
        self.is_endless = bool(monitor.where) and not monitor.key and "buckets" in monitor.method.needs
        """Whether it gives zeros for as long as the source runs, so that a surge shows in what was never there."""
        self._first_open = -math.inf
        self._open: dict[int, dict[Identity, Cell]] = {}
        self._closed = Closed()
        self._gaps: list[tuple[int, int]] = []
        """The first and last bucket of each stretch that gives no values."""

    @property
    def waiting(self) -> int:
        """Events in buckets that are still open."""
        return sum(cell.events for cells in self._open.values() for cell in cells.values())

    def add(self, values: Values, columns: Columns) -> Iterator[Values]:
        """Every event of the batch moves the watermark, also those that gave no value."""
        before = self.watermark.now
        watermarks, dismissals = self.watermark.follow(columns, self._key)
        frontier = self._frontier(watermarks)
        # A bucket stays closed also when `lateness` has been raised since.
        np.maximum(frontier, self._first_open, out=frontier, where=np.minimum.accumulate(watermarks) >= before)
        dismissed = {dismissal.place: dismissal for dismissal in dismissals}
        moved = frontier != np.concatenate(([self._first_open], frontier[:-1]))
        stopping = moved.copy()
        stopping[list(dismissed)] = True
        stops = np.flatnonzero(stopping)
        edges = np.concatenate(([0], np.searchsorted(values.places, stops), [len(values.places)]))
        for start, end, is_steady in self._runs(values, frontier, stops, list(dismissed)):
            own = values.between(edges[start], edges[end])
            if is_steady and (counted := self._count_at_once(own, stops[start:end], frontier[stops[start:end]])):
                yield from [*self._hand_over(1), counted]
            elif start < end:
                yield from self._step_through(own, frontier, stops[start:end], moved, dismissed)
        yield from self._hand_over(1)

    def _step_through(
        self, values: Values, frontier: Floats, stops: Places, moved: Mask, dismissed: dict[int, Dismissal]
    ) -> Iterator[Values]:
        """At each stop the watermark passes a bucket, or dismisses some events."""
        groups, firsts, contents = self._group(values, frontier, stops)
        counts = np.diff(np.searchsorted(values.places[firsts], stops), prepend=0)
        for place, count, moves, first_open in zip(
            stops.tolist(), counts.tolist(), moved[stops].tolist(), frontier[stops].tolist(), strict=True
        ):
            self._fill(islice(groups, count), contents)
            if moves:
                yield from self._close_before(first_open, place)
            if place in dismissed:
                self._dismiss(dismissed[place])
        self._fill(groups, contents)

    def _runs(
        self, values: Values, frontier: Floats, stops: Places, dismissed: list[int]
    ) -> Iterable[tuple[int, int, bool]]:
        """Of the stops, each with the values before it. The last run takes the values after them all, too."""
        only_counts = not (self._key or self._aggregate.add or self.is_endless)
        if not only_counts or len(stops) < steady.SHORTEST_RUN or not math.isfinite(self._first_open):
            return [(0, len(stops) + 1, False)]
        troubled = np.zeros(len(stops) + 1, np.bool_)
        troubled[:-1] = ~(np.diff(frontier[stops], prepend=self._first_open) > 0)
        troubled[np.searchsorted(stops, dismissed)] = True
        troubled[np.searchsorted(stops, values.places[~self._place(values, frontier)[2]], "right")] = True
        return steady.runs(troubled[:-1], int(self._current - self._first_open) + _DISORDER)

    def _count_at_once(self, values: Values, stops: Places, frontiers: Floats) -> Values | None:
        """What `_step_through` would give, for a count with no key. None if anything but counting would happen."""
        first = self._first_open
        closing = frontiers[-1] - first
        if self._gaps or not closing <= _HANDOVER or max(self._open, default=first) >= first + self._room:
            return None
        counts = np.bincount((np.floor(values.times / self._every) - first).astype(np.intp), None, int(closing))
        counts = np.pad(counts, (0, self._room))
        for bucket, cells in self._open.items():
            counts[bucket - int(first)] += sum(cell.events for cell in cells.values())
        closed, later = np.split(counts, [int(closing)])
        if not self.quiet.heard_steadily(np.flatnonzero(closed) + int(first), int(frontiers[-1])):
            return None
        self._first_open = float(frontiers[-1])
        self._open = {
            int(self._first_open) + at: {(): Cell((), int(later[at]), 0)} for at in np.flatnonzero(later).tolist()
        }
        return steady.as_values(closed, int(first), self._every, stops, frontiers)

    def advance(self, time: float) -> Iterator[Values]:
        self.watermark.advance(time)
        yield from self._close_before(max(float(self._frontier(np.array(self.watermark.now))), self._first_open), 0)
        yield from self._hand_over(1)

    @property
    def end(self) -> float:
        """For an input that is over: just after its last believable event."""
        return self.watermark.now + 1e-3

    def close_last(self) -> Iterator[Values]:
        """After the last whole bucket: the part of one that the input ended in, if it adds up its events."""
        bucket = int(self.end // self._every)
        for identity, cell in self._open.pop(bucket, {}).items() if self._aggregate.zero_when_empty else ():
            self._closed.backdate(0, cell)
            self._closed.add(
                [identity], [cell.label], [self._aggregate.result(cell.state, cell.events)], (1, bucket, 0, bucket)
            )
        yield from self._hand_over(1)

    def skip(self, since: float, until: float) -> None:
        self._gaps.append((int(since // self._every), int(until // self._every)))

    def _frontier(self, watermarks: Floats) -> Floats:
        return np.floor((watermarks - self.lateness) / self._every)

    @property
    def _current(self) -> float:
        """The last bucket that the watermark may be in."""
        return self._first_open + math.ceil(self.lateness / self._every)

    def _place(self, values: Values, frontier: Floats) -> tuple[Floats, Floats, Mask]:
        """Each value's bucket, how far that is ahead of the first open one, and whether it is sure to be taken."""
        buckets = np.floor(values.times / self._every)
        ahead = buckets - frontier[values.places]
        return buckets, ahead, (ahead >= 0) & (ahead < self._room) & (self.only is None)

    def _group(self, values: Values, frontier: Floats, stops: Places) -> tuple[Iterator[_Group], Places, list[Any]]:
        """The values that go to one cell between two stops, each group in the turn of its first.

        A value that may be refused stays alone, since the order of refusals decides which keys are blamed.
        """
        size = len(values.places)
        buckets, ahead, safe = self._place(values, frontier)
        stretches = np.cumsum(np.bincount(stops, minlength=len(frontier)))[values.places]
        cells = (stretches * self._room + np.where(safe, ahead, 0).astype(np.intp)) * size + values.keys.firsts[1]
        cells[~safe] = -1 - np.flatnonzero(~safe)
        order = np.argsort(cells, kind="stable")
        ranked = cells[order]
        starts = np.flatnonzero(np.diff(ranked, prepend=ranked[:1] - 1))
        events = np.diff(starts, append=size)
        turns = np.argsort(order[starts])
        firsts, events, ends = order[starts[turns]], events[turns].tolist(), (starts + events)[turns].tolist()
        labels = zip(*(column.at(firsts).entries for column in values.labels), strict=True) if self._key else repeat(())
        keys = values.keys.at(firsts).entries
        groups = zip(buckets[firsts].astype(np.int64).tolist(), keys, labels, events, ends, strict=False)
        if not self._aggregate.add:
            return groups, firsts, []
        if values.lives and max(values.lives.values) > 1:
            return (
                groups,
                firsts,
                list(zip(values.numbers[order].tolist(), values.lives.at(order).entries, strict=True)),
            )
        return (
            groups,
            firsts,
            values.item_column.at(order).entries if values.item_column else values.numbers[order].tolist(),
        )

    def _fill(self, groups: Iterable[_Group], contents: list[Any]) -> None:
        add = self._aggregate.add
        for bucket, identity, label, events, end in groups:
            cells = self._open.get(bucket)
            if cell := (cells and cells.get(identity)) or self._new_cell(bucket, identity, label, events):
                cell.events += events
                if contents and type(contents[0]) is tuple:
                    add_lives(cell, contents[end - events : end])
                elif add:
                    cell.state = reduce(add, contents[end - events : end], cell.state)

    def _new_cell(self, bucket: int, identity: Identity, label: Label, events: int) -> Cell | None:
        crowded = bucket not in self._open and len(self._open) >= self._most_open
        if bucket < self._first_open or (crowded and bucket > max(self._open)):
            self._refuse(identity, bucket, events)
            return None
        if self.only is not None and identity not in self.only:
            self._ledger.blame("no_memory", identity, 1, "")
            return None
        if crowded:
            self._discard(max(self._open))
        cells = self._open.setdefault(bucket, {})
        if len(cells) >= self._most_keys and identity not in self.quiet:
            self._ledger.counts["overflow"] += events
            return None
        cell = cells[identity] = Cell(label, 0, self._aggregate.start())
        return cell

    def _refuse(self, identity: Identity, bucket: int, events: int) -> None:
        current = self._current if math.isfinite(self._first_open) else min(self._open, default=bucket)
        if self._first_open - _DISORDER <= bucket <= current:
            self._ledger.counts["late"] += events
            return
        self._ledger.blame("early" if bucket > current else "late", identity, events, (bucket - current) * self._every)
        self.quiet.excuse(identity, int(current))

    def _discard(self, bucket: int) -> None:
        for identity, cell in self._open.pop(bucket).items():
            self._refuse(identity, bucket, cell.events)

    def _dismiss(self, dismissal: Dismissal) -> None:
        current = self._current
        for time, identity in dismissal.strays:
            if time > (current + 1 + _DISORDER) * self._every + self.lateness:
                self.quiet.excuse(identity, int(current))
        furthest = (dismissal.horizon + self.lateness) // self._every + _SPARE_BUCKETS
        self._gaps = [(first, last if last <= furthest else int(current)) for first, last in self._gaps]
        for bucket in [bucket for bucket in self._open if bucket > furthest]:
            self._discard(bucket)

    def _close_before(self, frontier: float, place: int) -> Iterator[Values]:
        if frontier < self._first_open or math.isinf(self._first_open):
            # The watermark has just started or gone back: what lies far from it had a wild time.
            self.quiet.forget()
            gone_back, self._first_open = math.isfinite(self._first_open), frontier
            for bucket in [bucket for bucket in self._open if gone_back or bucket < frontier - LONGEST_QUIET]:
                self._discard(bucket)
        if self.is_endless and math.isfinite(self._first_open):
            self.quiet.heard((), (), int(self._first_open), 0)
        closed, aggregate = self._closed, self._aggregate
        while (due := self._first_open if self.quiet.regulars else min(self._open, default=frontier)) < frontier:
            bucket = int(due)
            if ends := [last + 1 for first, last in self._gaps if first <= bucket <= last]:
                self._first_open = min(max(ends), frontier)
                self._open = {later: cells for later, cells in self._open.items() if later >= self._first_open}
                continue
            cells = self._open.pop(bucket, {})
            identities, labels = self.quiet.absent(bucket, cells)
            numbers = [0.0] * len(identities)
            for identity, cell in cells.items():
                if aggregate.zero_when_empty and (owed := self.quiet.heard(identity, cell.label, bucket, cell.events)):
                    closed.add([identity], [cell.label], [0.0], (owed, bucket - owed, place, bucket))
                    yield from self._hand_over(_HANDOVER)
                identities.append(identity)
                labels.append(cell.label)
                numbers.append(aggregate.result(cell.state, cell.events))
            for at, cell in enumerate(cells.values(), len(numbers) - len(cells)):
                closed.backdate(at, cell)
            alike = 1 if cells else self._alike(bucket, frontier)
            closed.add(identities, labels, numbers, (alike, bucket, place, bucket))
            self._first_open = due + alike
            yield from self._hand_over(_HANDOVER)
        self._first_open = frontier
        self._gaps = [(first, last) for first, last in self._gaps if last >= frontier]

    def _alike(self, bucket: int, frontier: float) -> int:
        """How many buckets, from this empty one on, give the same zeros."""
        end = min(frontier, self.quiet.unchanged_until(), *self._open)
        end = min([end, *(first for first, _ in self._gaps if first > bucket)])
        return int(max(1, min(end - bucket, _HANDOVER // max(len(self.quiet.regulars), 1))))

    def _hand_over(self, least: int) -> list[Values]:
        return [self._closed.take(self._every, len(self._key))] if len(self._closed.numbers) >= least else []

    def dump(self) -> dict[str, Any]:
        return {
            "clock": self.watermark.dump(),
            "first_open": repr(float(self._first_open)),
            "open": [
                [
                    bucket,
                    [[cell.label, cell.events, cell.state, *filter(None, [cell.earlier])] for cell in cells.values()],
                ]
                for bucket, cells in sorted(self._open.items())
            ],
            **self.quiet.dump(),
        } | ({"gaps": self._gaps} if self._gaps else {})

    def restore(self, saved: dict[str, Any]) -> None:
        self.watermark.restore(saved["clock"])
        self._first_open = float(saved["first_open"])
        self._open = {bucket: {identify(cell[0]): Cell(*cell) for cell in cells} for bucket, cells in saved["open"]}
        self._gaps = [(int(first), int(last)) for first, last in saved.get("gaps", ())]
        self.quiet.restore(saved)
