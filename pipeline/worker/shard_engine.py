"""One lane in one home: its engine, and how far into the source that engine's state reaches."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pipeline.engine import Engine
from pipeline.engine.fields import Columns
from pipeline.kafka import control
from pipeline.kafka.control import UNREAD, LaneReport, Report, Reset
from pipeline.kafka.layout import Lane
from pipeline.worker.repartition.envelope import PER_RECORD, Integers, Parcel
from pipeline.worker.sinks import Outlet

_QUIET_SECONDS = 3.0
# After an outage the wait starts again, so that producers can catch up.
_STALE_SECONDS = 1.5


class _Quiet(NamedTuple):
    since: float
    events: int
    clock: float


@dataclass
class Progress:
    direct: int = UNREAD
    """The next offset in the home's own partition of the source, while it reads that itself."""
    forwarded: list[int] = field(default_factory=list)
    """For each partition of the source, the position before which a re-keyed event is a repeat."""
    diverted: str = ""
    events: int = 0


class Post:
    def __init__(self, lane: Lane, home: int, outlet: Outlet, *, counts_events: bool) -> None:
        self.lane = lane
        self.engine = Engine(lane.monitors)
        self.progress = Progress()
        self._home, self._outlet, self._counts_events = home, outlet, counts_events
        self._quiet: _Quiet | None = None

    @property
    def direct(self) -> bool:
        """Whether it reads the source's partition, and not the inbox."""
        return self.lane.aligned and not self.progress.diverted

    def process(self, events: Columns) -> None:
        self._outlet.alerts(self.engine.process(events))
        self.progress.events += events.size
        if self._counts_events:
            self._outlet.counts["events"] += events.size

    def receive(self, parcel: Parcel, resets: Sequence[Reset]) -> Reset | None:
        """Process the parcel's new events. If one of them comes after a reset, stop before it and return the reset."""
        marks = self._marks(parcel)
        fresh = parcel.positions >= marks[parcel.partitions]
        barrier = None
        for reset in resets:
            ends = np.array([reset.end(partition) for partition in range(len(marks))]) * PER_RECORD
            beyond = np.flatnonzero(fresh & (parcel.positions >= ends[parcel.partitions]))
            if len(beyond):
                barrier, fresh[beyond[0] :] = reset, False
        parcel = parcel if fresh.all() else parcel.take(np.flatnonzero(fresh))
        self.process(Columns(parcel.events))
        if barrier or not parcel.upto:
            np.maximum.at(marks, parcel.partitions, parcel.positions + 1)
        else:
            marks[: len(parcel.upto)] = np.maximum(marks[: len(parcel.upto)], parcel.upto)
        self.progress.forwarded = marks.tolist()
        return barrier

    def _marks(self, parcel: Parcel) -> Integers:
        known = self.progress.forwarded
        marks = np.full(max(len(known), len(parcel.upto), parcel.partitions.max(initial=self._home) + 1), UNREAD)
        marks[: len(known)] = known
        marks[parcel.rewound] = UNREAD
        if self._home in parcel.rewound:
            self.progress.direct = UNREAD
        marks[self._home] = max(marks[self._home], self.progress.direct * PER_RECORD)
        return marks

    def has_reached(self, ends: Mapping[int, int]) -> bool:
        """Whether it has had all its events from before these offsets of the source's partitions."""
        if self.direct:
            return max(self.progress.direct, 0) >= ends.get(self._home, 0)
        offsets = dict(enumerate(self.report().forwarded))
        return all(max(offsets.get(partition, 0), 0) >= end for partition, end in ends.items())

    def overdue(self, reports: Sequence[Report], drained_at: float) -> float | None:
        """The clock that other homes had reached a while ago, if no event has come here since, nor waits to."""
        name, quiet = self.lane.name, self._quiet
        self._quiet = None
        if time.time() - drained_at > _STALE_SECONDS:
            return None
        if quiet and quiet.events == self.progress.events:
            if drained_at > quiet.since + _QUIET_SECONDS:
                return quiet.clock
            self._quiet = quiet
            return None
        clock = control.latest_clock(reports, name)
        read_directly = {report.home: report.lanes[name].direct for report in reports if name in report.lanes}
        if clock is not None and control.trails(self.report(), clock) and self.has_reached(read_directly):
            self._quiet = _Quiet(time.time(), self.progress.events, clock)
        return None

    def report(self) -> LaneReport:
        offsets = [position // PER_RECORD for position in self.progress.forwarded]
        fields: dict[str, Any] = asdict(self.progress) | {"forwarded": offsets}
        return LaneReport(**fields, clock=self.engine.watermark, has_buckets=self.lane.has_buckets)
