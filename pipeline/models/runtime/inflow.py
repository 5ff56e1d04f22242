"""A model's topics as one stream in order of time, with a position that can fall inside a packed record."""

import contextlib
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, NamedTuple

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, Message, TopicPartition

from pipeline.config import Source
from pipeline.errors import DriftlineError
from pipeline.kafka.cluster import Cluster
from producers.read import Event, RecordDecoder
from producers.times import epoch_seconds

_BUFFERED = 20_000
_LOOK_FOR_PARTITIONS = 30.0


class Item(NamedTuple):
    time: float
    source: Source
    message: Message
    place: int
    """Which of the record's events it is."""
    event: Event | None
    refusal: str


@dataclass
class _Partition:
    source: Source
    number: int
    position: tuple[int, int]
    """The offset of the last record used, and how many of its events were."""
    items: deque[Item] = field(default_factory=deque)
    fetched: bool = False
    at_end: bool = False
    paused: bool = False

    def handle(self) -> TopicPartition:
        return TopicPartition(self.source.topic, self.number, self.position[0])


class Reading:
    """Every partition of some topics, outside any group's membership."""

    def __init__(self, cluster: Cluster, group: str) -> None:
        self.consumer = cluster.consumer(group, enable_partition_eof=True, queued_max_messages_kbytes=8 << 10)

    def poll(self, most: int, timeout: float) -> list[Message]:
        """Records, and messages with an error that mark the end of a partition."""
        messages = []
        for message in self.consumer.consume(most, timeout):
            error = message.error()
            if not error or error.code() == KafkaError._PARTITION_EOF:
                messages.append(message)
            elif error.fatal() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise DriftlineError(f"cannot read {message.topic()}: {error.str()}")
        return messages


class Inflow(Reading):
    """It waits for each partition that has records still to give, so a backlog keeps its order across them."""

    def __init__(self, cluster: Cluster, group: str, sources: Sequence[Source], positions: dict[str, Any]) -> None:
        super().__init__(cluster, group)
        self._cluster, self._sources, self._saved = cluster, sources, positions
        self._decoders = {source.topic: RecordDecoder(source.read_options()) for source in sources}
        self._partitions: dict[tuple[str | None, int | None], _Partition] = {}
        self._unread: deque[Message] = deque()
        self._assign_new_partitions()

    def _assign_new_partitions(self) -> None:
        self._looked = monotonic()
        counts = self._cluster.partitions()
        for source in self._sources:
            for number in range(counts.get(source.topic, 0)):
                if (source.topic, number) not in self._partitions:
                    offset, used = self._saved.get(f"{source.topic}/{number}", (OFFSET_BEGINNING, 0))
                    partition = self._partitions[source.topic, number] = _Partition(source, number, (offset, used))
                    self.consumer.incremental_assign([partition.handle()])

    def fetch(self) -> str | None:
        """Says what it waits for, if a Schema Registry is away."""
        if monotonic() - self._looked > _LOOK_FOR_PARTITIONS:
            self._assign_new_partitions()
        self._unread = self._unread or deque(self.poll(2000, 0))
        while self._unread:
            message = self._unread[0]
            partition = self._partitions[message.topic(), message.partition()]
            decoder = self._decoders[partition.source.topic]
            if not message.error() and (why := decoder.awaited([message.value()])) is not None:
                partition.at_end = False
                return why
            self._unread.popleft()
            partition.at_end = bool(message.error())
            if not partition.at_end:
                partition.items.extend(self._items(partition, message))
        for partition in self._partitions.values():
            full = len(partition.items) > (_BUFFERED // 2 if partition.paused else _BUFFERED)
            if full != partition.paused:
                (self.consumer.pause if full else self.consumer.resume)([partition.handle()])
                partition.paused = full
        return None

    def _items(self, partition: _Partition, message: Message) -> list[Item]:
        decoded = self._decoders[partition.source.topic].decode([message.value()])
        sent = max(message.timestamp()[1], 0) / 1000
        times = epoch_seconds([event.get("time") for event in decoded.events]).tolist()
        source = partition.source
        items = [Item(-math.inf, source, message, at, None, why) for at, (_, why) in enumerate(decoded.refused)]
        for time, event in zip(times, decoded.events, strict=True):
            items.append(Item(sent if math.isnan(time) else time, source, message, len(items), event, ""))
        resumes, partition.fetched = not partition.fetched and message.offset() == partition.position[0], True
        return items[partition.position[1] :] if resumes else items

    def take(self) -> Item | None:
        """The earliest item, unless one that has not yet been fetched may be earlier."""
        first = None
        for partition in self._partitions.values():
            if not partition.items and not partition.at_end:
                return None
            if partition.items and (first is None or partition.items[0].time < first.items[0].time):
                first = partition
        if first is None:
            return None
        item = first.items.popleft()
        first.position = (item.message.offset() or 0, item.place + 1)
        return item

    def positions(self) -> dict[str, Any]:
        return {f"{topic}/{number}": partition.position for (topic, number), partition in self._partitions.items()}

    def publish_progress(self) -> None:
        """Commit offsets for the tools that show a group's lag. Recovery does not use them."""
        offsets = [
            TopicPartition(partition.source.topic, partition.number, partition.position[0] + 1)
            for partition in self._partitions.values()
            if partition.position[0] >= 0
        ]
        with contextlib.suppress(KafkaException):
            self.consumer.commit(offsets=offsets, asynchronous=True)
