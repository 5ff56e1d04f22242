"""Putting the events of several partitions into one order, by time, while each partition keeps its own."""

from collections.abc import Iterable, Sequence

import numpy as np

from detectors.core.numeric import Floats
from pipeline.worker.repartition.envelope import PER_RECORD, Envelope, Integers
from producers.read import Event
from producers.read.table import Table, joined, times_of


class Queue:
    """One partition's events that have been read and not yet sent on."""

    def __init__(self, offset: int) -> None:
        self.offset = offset
        """The next to read."""
        self.events: Sequence[Event] = []
        self.positions: Integers = np.empty(0, np.int64)
        self.times: Floats = np.empty(0)
        self.stamps: Integers = np.empty(0, np.int64)
        self.reached = -np.inf
        """The time of the last event read."""

    def add(self, events: Sequence[Event], offsets: Integers, stamps: Integers, sent: Floats | None = None) -> None:
        """`offsets` and `stamps` (milliseconds) are those of each event's record. `sent` replaces event time."""
        times = times_of(events) if sent is None else sent
        known = times[~np.isnan(times)]
        times = np.nan_to_num(times, nan=known.max()) if len(known) else stamps / 1000
        # No event counts as later than one that follows it, so that a wild time cannot hold its partition back.
        self.times = np.minimum.accumulate(np.concatenate([self.times, times])[::-1])[::-1]
        self.reached = self.times[-1]
        within_record = np.arange(len(offsets)) - np.searchsorted(offsets, offsets)
        self.positions = np.concatenate([self.positions, offsets * PER_RECORD + within_record])
        self.stamps = np.concatenate([self.stamps, stamps])
        self.events = _detached(joined([self.events, events]))

    def pop(self, until: float) -> tuple[Sequence[Event], Integers, Floats, Integers]:
        count = int(np.searchsorted(self.times, until, "right"))
        events: Sequence[Event] = []
        if count == len(self.events):
            events, self.events = self.events, events
        elif count:
            events, self.events = self.events[:count], _detached(self.events[count:])
        taken = events, self.positions[:count], self.times[:count], self.stamps[:count]
        self.positions = self.positions[count:]
        self.times, self.stamps = self.times[count:], self.stamps[count:]
        return taken

    @property
    def position(self) -> int:
        """Of the next event to be sent on."""
        return int(self.positions[0]) if self.events else self.offset * PER_RECORD


def _detached(events: Sequence[Event]) -> Sequence[Event]:
    """A table made from others holds on to them until its columns are read."""
    return events.only(events.held) if isinstance(events, Table) else events


def merge(queues: list[Queue], awaited: Iterable[int]) -> Envelope:
    """Take the events that no event still to come in the `awaited` partitions should precede."""
    until = min((queues[partition].reached for partition in awaited), default=np.inf)
    events, positions, times, stamps = zip(*(queue.pop(until) for queue in queues), strict=True)
    sizes = list(map(len, events))
    partitions = np.repeat(np.arange(len(queues)), sizes)
    upto = [queue.position for queue in queues]
    envelope = Envelope(joined(events), partitions, np.concatenate(positions), upto)
    if np.count_nonzero(sizes) <= 1:
        return envelope
    ties = np.concatenate([np.maximum.accumulate(some) for some in stamps])
    return envelope.take(np.lexsort((ties, np.concatenate(times))))
