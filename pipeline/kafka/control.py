"""The control topic: who is at work, what each shard has saved, the resets asked for, and the records lost."""

import time
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self

import orjson
from confluent_kafka import Message
from pydantic import BaseModel, ConfigDict, Field

from pipeline.errors import DriftlineError
from pipeline.kafka import topology
from pipeline.kafka.cluster import Cluster

UNREAD = -1
"""The offset of a partition from which nothing has been read: it stands for the earliest that Kafka still has."""

REPORT_SECONDS = 5.0
"""Workers repeat their reports this often."""

_VERSION = 1


def _stored_as(name: str, **options: Any) -> Any:
    return Field(validation_alias=name, serialization_alias=name, **options)


class _Stored(BaseModel):
    model_config = ConfigDict(populate_by_name=True)


class Notice(_Stored):
    """A record of the control topic. It replaces the earlier one with its key."""

    kind: ClassVar[str]
    version: int = _VERSION
    topic: str

    def name(self) -> str:
        raise NotImplementedError

    def record(self) -> tuple[bytes, bytes]:
        return f"{self.kind}/{self.topic}/{self.name()}".encode(), self.model_dump_json(by_alias=True).encode()


class RouteReport(_Stored):
    direct: int = UNREAD
    """The next offset in the shard's own partition, as far as it read that without re-keying."""
    forwarded: list[int] = []
    """The next offset in each partition of the source, as far as re-keyed events go."""
    diverted: str = ""
    """Why an aligned route is re-keyed after all."""
    events: int = 0
    watermark: float | None = _stored_as("clock", default=None)
    """The event time that its buckets have reached."""
    has_buckets: bool = False


class Report(Notice):
    """A shard's last durable checkpoint."""

    kind = "report"
    source: str
    shard: int = _stored_as("home")
    shards: int = _stored_as("homes")
    routes: dict[str, RouteReport] = _stored_as("lanes")
    tallies: dict[str, dict[str, int]]
    resets: dict[str, int]
    """How many keys each finished reset forgot."""
    last_record: float | None
    saved: float
    """When the checkpoint was last known to hold all that the shard had done."""
    generation: int = 0

    def name(self) -> str:
        return str(self.shard)


class Reset(Notice):
    kind = "reset"
    id: str
    monitor: str
    key: tuple[str, ...] | None
    ends: list[int]
    """It takes effect at these offsets of the source's partitions."""

    def name(self) -> str:
        return self.id

    def end(self, partition: int) -> int:
        return self.ends[partition] if partition < len(self.ends) else 0


class Loss(Notice):
    """Records that retention removed before they were read."""

    kind = "loss"
    partition: int
    start: int
    end: int

    def name(self) -> str:
        return f"{self.partition}/{self.start}"


class Presence(Notice):
    """A worker's sign of life. Asking Kafka about the group instead can abort librdkafka when a broker goes."""

    kind = "worker"
    topic: str = ""
    id: str
    time: float

    def name(self) -> str:
        return self.id

    @property
    def recent(self) -> bool:
        return time.time() - self.time < 3 * REPORT_SECONDS


class ControlTable:
    """The control topic as it stands."""

    def __init__(self) -> None:
        self.reports: dict[str, dict[int, Report]] = {}
        self.resets: dict[str, Reset] = {}
        self.losses: dict[bytes, Loss] = {}
        self.presences: dict[bytes, Presence] = {}
        self.offset = 0
        """The next to read."""

    @classmethod
    def read(cls, cluster: Cluster) -> Self:
        table = cls()
        topic = topology.control_topic(cluster.kafka).name
        table.absorb([message for batch in cluster.read(topic) for message in batch])
        return table

    def absorb(self, messages: Sequence[Message]) -> None:
        if messages:
            self.offset = (messages[-1].offset() or 0) + 1
        for key, value in {message.key(): message.value() for message in messages}.items():
            if key and not value:
                self.presences.pop(key, None)
            elif key and value:
                try:
                    self._absorb(key, value)
                except (ValueError, KeyError, TypeError):
                    raise DriftlineError(f"the record {key!r} of the control topic is damaged") from None

    def _absorb(self, key: bytes, value: bytes) -> None:
        kind = key.partition(b"/")[0].decode(errors="replace")
        if kind not in (Report.kind, Reset.kind, Loss.kind, Presence.kind):
            return
        fields = orjson.loads(value)
        if fields["version"] > _VERSION:
            raise DriftlineError("the control topic has records from a newer release: upgrade Driftline")
        if kind == Report.kind:
            self.reports.setdefault(fields["topic"], {})[fields["home"]] = Report(**fields)
        elif kind == Reset.kind:
            self.resets[fields["id"]] = Reset(**fields)
        elif kind == Loss.kind:
            self.losses[key] = Loss(**fields)
        else:
            self.presences[key] = Presence(**fields)

    @property
    def workers(self) -> int:
        return sum(presence.recent for presence in self.presences.values())

    def reports_of(self, topic: str) -> list[Report]:
        """Without those left from before the state was deleted and made anew with fewer shards."""
        reports = self.reports.get(topic, {})
        return [report for report in reports.values() if report.shard < reports.get(0, report).shards]

    def lost(self, topic: str) -> int:
        return sum(loss.end - loss.start for loss in self.losses.values() if loss.topic == topic)


def saved_offset(reports: Sequence[Report], routes: Iterable[str], partition: int) -> int:
    """The offset before which each record of a source partition is in a checkpoint of all these routes."""
    if not reports or len(reports) < reports[0].shards:
        return UNREAD
    return min((_saved_in_route(reports, route, partition) for route in routes), default=UNREAD)


def _saved_in_route(reports: Sequence[Report], route: str, partition: int) -> int:
    shards = {report.shard: report.routes[route] for report in reports if route in report.routes}
    offsets = [shard.forwarded[partition] if partition < len(shard.forwarded) else UNREAD for shard in shards.values()]
    return max(shards[partition].direct if partition in shards else UNREAD, min(offsets, default=UNREAD))


def latest_watermark(reports: Iterable[Report], route: str) -> float | None:
    watermarks = [report.routes[route].watermark for report in reports if route in report.routes]
    return max((watermark for watermark in watermarks if watermark is not None), default=None)


def is_behind(route: RouteReport, watermark: float | None) -> bool:
    """Whether a shard has buckets that the other shards' watermark would close."""
    return (
        watermark is not None
        and route.has_buckets
        and route.events > 0
        and (route.watermark is None or route.watermark < watermark)
    )
