"""A home: the share of a source's keys that one worker owns at a time, and that is checkpointed as one.

Its state follows from its inputs' order alone, so a replay after a crash raises the same alerts. Resets and the
closing of a quiet home's buckets do not come from those inputs. Each is first saved as a plan, with the home at a
standstill, and only then carried out, so that a replay does it at the same point.
"""

import time
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from operator import attrgetter
from typing import Any

from pipeline.engine.fields import Columns, record_key
from pipeline.errors import DriftlineError
from pipeline.kafka import control, dead_letters
from pipeline.kafka.checkpoint_log import Checkpoint, DamagedLog, Entry, Log, Write
from pipeline.kafka.control import UNREAD, Board, Report, Reset
from pipeline.kafka.layout import Layout
from pipeline.worker.batch import Batch, Place
from pipeline.worker.repartition.envelope import PER_RECORD, Parcel
from pipeline.worker.repartition.placement import Placement
from pipeline.worker.shard_engine import Post, Progress
from pipeline.worker.sinks import Outlet
from producers.read import RecordDecoder
from producers.read.formats import packs

_VERSION = 1


@dataclass(frozen=True)
class Capture:
    """A checkpoint on its way to Kafka."""

    write: Write
    report: Report
    offsets: dict[Place, int]
    has_plan: bool


class Home:
    def __init__(self, layout: Layout, number: int, log: Log, board: Board, outlet: Outlet) -> None:
        self.layout, self.number, self.outlet, self._board = layout, number, outlet, board
        self._source, self._inbox = Place(layout.source.topic, number), Place(layout.inbox_topic, number)
        self._posts = {
            lane.name: Post(lane, number, outlet, counts_events=lane is layout.lanes[0])
            for lane in layout.lanes
            if number in layout.homes_of(lane)
        }
        self._decoder = RecordDecoder(layout.source.read_options())
        self._placement = Placement(layout.source.partition_by, layout.homes)
        self._writer = log.writer()
        self._inbox_offset, self._work = UNREAD, 0
        self._resets: dict[str, int] = {}
        self._last_record: float | None = None
        self.plan: list[dict[str, Any]] = []
        self.dirty = False
        if checkpoint := log.latest():
            self._restore(checkpoint)
        self.report = self._report()
        """Of the last durable checkpoint."""
        self._carry_out()

    @property
    def _direct_post(self) -> Post | None:
        return next((post for post in self._posts.values() if post.direct), None)

    @property
    def unsaved_keys(self) -> int:
        return sum(post.engine.unsaved_keys for post in self._posts.values())

    def wanted(self) -> dict[Place, int]:
        """The offset to read next in each of its inputs."""
        return {} if self.plan else self._offsets()

    def _offsets(self) -> dict[Place, int]:
        post = self._direct_post
        return {self._inbox: self._inbox_offset} | ({self._source: post.progress.direct} if post else {})

    def feed(self, batch: Batch) -> None:
        """Process a batch, or as much of it as comes before a reset. One that is not the next wanted is ignored."""
        self._plan_resets()
        if self.wanted().get(batch.place) != batch.start:
            return
        if batch.jumped:
            self.outlet.jump(batch)
        if batch.place == self._inbox:
            self._read_inbox(batch)
        elif post := self._direct_post:
            self._read_source(post, batch)
        self._advanced(len(batch.records))
        self._plan_resets()

    def _advanced(self, work: int = 0) -> None:
        self._work += work + 1
        self.dirty = True

    def _read_source(self, post: Post, batch: Batch) -> None:
        barrier = min((reset.end(self.number) for reset in self._pending_resets(post)), default=batch.end)
        if barrier < batch.end and not batch.jumped:
            kept = bisect_left(batch.records, barrier, key=attrgetter("offset"))
            batch = replace(batch, end=barrier, records=batch.records[:kept])
        events, refused = self._decode([record.value for record in batch.records])
        if post.lane.fields and (reason := self._misplacement(batch, events)):
            self.divert(reason)
            return
        self.outlet.refusals(batch, refused)
        post.process(events)
        post.progress.direct = batch.end
        if batch.records:
            self._heard()

    def _decode(self, values: list[bytes | None]) -> tuple[Columns, list[tuple[int, str]]]:
        if table := packs.read_table(values):
            return Columns(table), []
        decoded = self._decoder.decode(values)
        return Columns(decoded.events), decoded.refused

    def _misplacement(self, batch: Batch, events: Columns) -> str | None:
        fields = self.layout.source.partition_by
        if set(self._placement.homes(events)) <= {self.number} and not _keyed_otherwise(batch, events, fields):
            return None
        start = dead_letters.origin(*batch.place, batch.records[0].offset)
        return f"records from {start} on are not placed by the murmur2 of a key of {', '.join(fields)}"

    def _read_inbox(self, batch: Batch) -> None:
        for position, record in enumerate(batch.records):
            post = self._posts.get((record.key or b"").decode(errors="replace"))
            if not post:
                continue
            try:
                parcel = Parcel.decode(record.value or b"")
            except ValueError as error:
                self.outlet.refusals(batch, [(position, str(error))])
                continue
            if post.direct:
                self.divert("another partition has records that are not placed by partition_by", quietly=True)
            if parcel.events:
                self._heard()
            if barrier := post.receive(parcel, self._pending_resets(post)):
                self._plan_reset(post, barrier)
            self._plan_resets()
            if self.plan:
                self._inbox_offset = record.offset if barrier else record.offset + 1
                return
        self._inbox_offset = batch.end

    def _heard(self) -> None:
        self._last_record = time.time()

    def divert(self, reason: str, *, quietly: bool = False) -> None:
        """Stop reading the source: its events now come re-keyed. The state stays."""
        if post := self._direct_post:
            post.progress.diverted = reason
            self._advanced()
            if not quietly:
                self.outlet.warn(f"{reason}. From now on it is re-keyed, which is slower", once="diverted")

    def _pending_resets(self, post: Post) -> list[Reset]:
        return [
            reset
            for reset in self._board.resets.values()
            if reset.id not in self._resets and reset.topic == self._source.topic
            if any(monitor.name == reset.monitor for monitor in post.lane.monitors)
        ]

    def _plan_resets(self) -> None:
        for post in () if self.plan else self._posts.values():
            for reset in self._pending_resets(post):
                if post.has_reached(dict(enumerate(reset.ends))):
                    self._plan_reset(post, reset)

    def _plan_reset(self, post: Post, reset: Reset) -> None:
        self.plan.append({"lane": post.lane.name, "reset": reset.model_dump(include={"id", "monitor", "key"})})
        self._advanced()

    def tend(self, drained: Mapping[Place, float]) -> None:
        """Plan what is due with no new input. `drained` says when Kafka last had nothing more in a partition."""
        self._plan_resets()
        post = self._posts.get(self.layout.lanes[0].name)
        if self.plan or not post or not post.lane.has_buckets:
            return
        drained_at = drained.get(self._source if post.direct else self._inbox, 0)
        if (clock := post.overdue(self._board.reports_of(self._source.topic), drained_at)) is not None:
            self.plan.append({"lane": post.lane.name, "advance": clock})
            self._advanced()

    def _carry_out(self) -> None:
        for step in self.plan:
            post = self._posts.get(step["lane"])
            if post and (reset := step.get("reset")):
                key = None if reset["key"] is None else tuple(reset["key"])
                self._resets[reset["id"]] = post.engine.reset(reset["monitor"], key)
            elif post:
                self.outlet.alerts(post.engine.advance(step["advance"]))
            self._advanced()
        self.plan = []

    def capture(self) -> Capture:
        note = {
            "version": _VERSION,
            "homes": self.layout.homes,
            "lanes": {name: asdict(post.progress) for name, post in self._posts.items()},
            "inbox": self._inbox_offset,
            "resets": self._resets,
            "plan": self.plan,
            "last_record": self._last_record,
        }
        self.dirty = False
        write = self._writer.write(self._entries(self._writer.wants_base), self._work, note)
        offsets = {place: offset for place, offset in self._offsets().items() if offset != UNREAD}
        return Capture(write, self._report(), offsets, bool(self.plan))

    def _entries(self, whole: bool) -> Iterator[Entry]:
        for name, post in self._posts.items():
            prefix = name.encode() + b"\0"
            if whole:
                post.engine.forget_changes()
            for key, value in post.engine.snapshot() if whole else post.engine.changes():
                yield prefix + key, value

    def saved(self, capture: Capture) -> None:
        """Kafka has the checkpoint."""
        for monitor, tally in capture.report.tallies.items():
            for what, count in tally.items():
                self.outlet.tallies[monitor, what] += count - self.report.tallies[monitor][what]
            if tally["overflow"]:
                self.outlet.warn(f"monitor {monitor!r} has reached max_keys: further keys are counted, not watched")
        self.report = capture.report
        if capture.has_plan:
            self._carry_out()

    def _report(self) -> Report:
        return Report(
            topic=self._source.topic,
            source=self.layout.source.name,
            home=self.number,
            homes=self.layout.homes,
            lanes={name: post.report() for name, post in self._posts.items()},
            tallies={name: tally for post in self._posts.values() for name, tally in post.engine.tallies().items()},
            resets=self._resets,
            last_record=self._last_record,
            saved=time.time(),
        )

    def _restore(self, checkpoint: Checkpoint) -> None:
        note = checkpoint.note
        if note["version"] > _VERSION:
            raise DriftlineError("the saved state is from a newer release: upgrade Driftline")
        if note["homes"] != self.layout.homes:
            raise DamagedLog(f"it had {note['homes']} partitions, and adding more has moved the keys' homes")
        self._work, self._inbox_offset, self._resets = checkpoint.progress, note["inbox"], note["resets"]
        self.plan, self._last_record = note["plan"], note["last_record"]
        entries: dict[str, dict[bytes, bytes]] = {name: {} for name in note["lanes"]}
        for key, value in checkpoint.entries.items():
            lane, _, entry = key.partition(b"\0")
            entries[lane.decode()][entry] = value
        for name, post in self._posts.items():
            if name in note["lanes"]:
                post.progress = Progress(**note["lanes"][name])
                for notice in post.engine.restore(entries[name]):
                    self.outlet.warn(notice)
                    self._advanced()
            else:
                self._join_late(post)

    def _join_late(self, post: Post) -> None:
        """A lane that a new config brings starts where the others are, and not at the start of the topic."""
        reports = self._board.reports_of(self._source.topic)
        lanes = {lane for report in reports for lane in report.lanes}
        width = max([self.layout.homes, *(len(lane.forwarded) for report in reports for lane in report.lanes.values())])
        offsets = [
            max((control.saved_offset(reports, [lane], partition) for lane in lanes), default=UNREAD)
            for partition in range(width)
        ]
        if post.direct:
            post.progress.direct = offsets[self.number]
        else:
            post.progress.forwarded = [offset * PER_RECORD for offset in offsets]
        for monitor in post.lane.monitors:
            self.outlet.warn(
                f"monitor {monitor.name!r} is new, or its key or partition_by has changed: it starts afresh"
            )
        self._advanced()


def _keyed_otherwise(batch: Batch, events: Columns, fields: tuple[str, ...]) -> bool:
    """Such records are in their home by luck, and earlier events of the same key may be elsewhere."""
    if not 1 < events.size == len(batch.records):
        return False
    ends = [(batch.records[at], record_key(events.identities(fields)[at])) for at in (0, -1)]
    return all(record.key != key and not (record.value or b"").startswith(packs.START) for record, key in ends)
