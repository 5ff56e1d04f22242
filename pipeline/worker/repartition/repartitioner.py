"""Repartitioning: one reader merges all of a source's partitions and sends each event to the inbox of its shard.

It keeps no state. It starts from what the shards have saved, and they drop what they have had before.
"""

import asyncio
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
import orjson
from aiokafka import AIOKafkaConsumer, TopicPartition

from pipeline.engine.fields import Columns, record_keys
from pipeline.kafka import dead_letters, order
from pipeline.kafka.topology import Route, Topology
from pipeline.worker.batch import Batch, Place, Record
from pipeline.worker.faust_adapter import Tap
from pipeline.worker.producer import Producer
from pipeline.worker.repartition.envelope import PER_RECORD, Envelope, Integers
from pipeline.worker.repartition.merge import Queue, merge
from pipeline.worker.repartition.placement import Placement
from pipeline.worker.sink import Sink
from producers.read import Event, RecordDecoder
from producers.read.table import Table

_QUEUED_RECORDS = 60_000
# A table takes little memory, and gains from its size.
_TABLE_RECORDS = 50_000
# A partition that has just gone quiet may still get events that belong before the others'. It is waited for briefly,
# or for longer in a burst, when a producer's partitions drift further apart.
_BRIEF_WAIT, _BURST_WAIT, _BURST_EVENTS = 0.1, 1.0, 200
_ONE_ORDER_KEY = record_keys([{}], ())[0]


class Repartitioner:
    def __init__(
        self, topology: Topology, routes: Sequence[Route], offsets: Sequence[int], producer: Producer, sink: Sink
    ) -> None:
        self._topology, self._routes, self._producer, self._sink = topology, routes, producer, sink
        self._places = [Place(topology.source.topic, partition) for partition in range(len(offsets))]
        self._queues = [Queue(offset) for offset in offsets]
        self._decoder = RecordDecoder(topology.source.read_options())
        self._placements = [Placement(route.fields, topology.shards) for route in routes]
        fields = [field for route in routes for monitor in route.monitors for field in monitor.fields]
        self._fields = {f"{field}.".lower() for field in fields}
        self._open_ended = [monitor for route in routes for monitor in route.monitors if monitor.open_ended]
        self._heard = [0.0] * len(offsets)
        self._flowing: set[int] = set()
        """Partitions that have given records, and have not been found empty since."""
        self._rewound: list[int] = []
        self._upto: list[int] = []
        self._by_column = False

    async def run(self, connection: dict[str, Any]) -> None:
        consumer = AIOKafkaConsumer(**connection)
        try:
            await consumer.start()
            consumer.assign([TopicPartition(*place) for place in self._places])
            tap = Tap(consumer)
            while True:
                await self._step(tap)
        finally:
            await consumer.stop()

    async def _step(self, tap: Tap) -> None:
        share = max(1000, _QUEUED_RECORDS // len(self._queues))
        queues = dict(zip(self._places, self._queues, strict=True))
        wanted = {place: queue.offset for place, queue in queues.items() if len(queue.events) < share}
        holding = any(queue.events for queue in self._queues)
        most, wait = max(share, _TABLE_RECORDS * self._by_column), 20 if holding else 100
        for batch in await tap.pull({} if self._producer.full else wanted, most, wait, long_records=self._by_column):
            while (why := self._decoder.awaited(record.value for record in batch.records)) is not None:
                if why:
                    self._sink.warn(why)
                await asyncio.sleep(0.5)
            self._read(batch)
        self._flowing -= {place.partition for place in tap.drained}
        envelope = merge(self._queues, self._awaited(tap))
        if envelope.upto != self._upto:
            self._send(replace(envelope, rewound=self._rewound, topic_id=self._topology.topic_id))
            self._upto, self._rewound = envelope.upto, []
        # A pull from a backlog never waits, and the shards in this process need their turn.
        await asyncio.sleep(0.002)

    def _read(self, batch: Batch) -> None:
        partition = batch.place.partition
        if batch.jumped:
            self._sink.jump(batch)
        if batch.rewound:
            self._queues[partition] = Queue(batch.end)
            self._rewound.append(partition)
        self._queues[partition].offset = batch.end
        decoded = self._decoder.decode([record.value for record in batch.records])
        self._sink.survey(None, Columns(decoded.block), decoded.refused)
        if self._topology.routes[0] in self._routes:
            self._sink.refusals(batch, decoded.refused)
        if decoded.block:
            origins, self._by_column = decoded.origins(), isinstance(decoded.block, Table)
            offsets, stamps = _offsets(batch.records), _numbers(batch.records, "timestamp")
            sent = order.moments((record.headers for record in batch.records), len(origins))
            self._queues[partition].add(self._project(decoded.block), offsets[origins], stamps[origins], sent)
            if batch.records[-1].key != _ONE_ORDER_KEY:
                self._hear(partition)

    def _project(self, events: Sequence[Event]) -> Sequence[Event]:
        """Only what the monitors read. A name may be in another letter case, or the start of a dotted one."""
        present = set(events.names) if isinstance(events, Table) else set().union(*events)
        kept = {name for name in present if any(field.startswith(f"{name}.".lower()) for field in self._fields)}
        kept.update(name for name in present for monitor in self._open_ended if monitor.may_watch(name))
        if isinstance(events, Table):
            return events.only(kept)
        kept |= present & {"time"}
        if kept == present:
            return events
        return [{name: value for name, value in event.items() if name in kept} for event in events]

    def _hear(self, partition: int) -> None:
        """After a silence the other partitions may follow. A pause in reading a backlog is no silence."""
        now = time.monotonic()
        if not self._flowing and now - max(self._heard) > _BURST_WAIT:
            self._heard = [now] * len(self._heard)
        self._flowing.add(partition)
        self._heard[partition] = now

    def _awaited(self, tap: Tap) -> list[int]:
        burst = sum(len(queue.events) for queue in self._queues) > _BURST_EVENTS
        lately = time.monotonic() - (_BURST_WAIT if burst else _BRIEF_WAIT)
        return [
            place.partition
            for place, heard in zip(self._places, self._heard, strict=True)
            if place not in tap.drained or heard > lately
        ]

    def _send(self, envelope: Envelope) -> None:
        """Every shard hears of the progress, also when none of the events is for it."""
        columns = Columns(envelope.events)
        for route, placement in zip(self._routes, self._placements, strict=True):
            shards = placement.shards(columns) if route.fields else None
            for shard in self._topology.shards_of(route):
                share = envelope if shards is None else envelope.take(np.flatnonzero(shards == shard))
                for value in self._records(share):
                    self._producer.send(self._topology.inbox_topic, route.name.encode(), value, shard)

    def _records(self, envelope: Envelope) -> Iterator[bytes]:
        """An event that alone is too large for the inbox goes to the dead letters, and its envelope goes empty."""
        inbox = self._topology.inbox_topic
        room = self._sink.limits.room(inbox)
        for value in envelope.encode(room):
            if len(value) > room and (large := Envelope.decode(value)).events:
                partition, offset = int(large.partitions[0]), int(large.positions[0]) // PER_RECORD
                origin = dead_letters.origin(self._topology.source.topic, partition, offset)
                self._sink.oversized(origin, inbox, orjson.dumps(large.events[0]))
                yield from large.take(np.arange(0)).encode()
            else:
                yield value


def _offsets(records: Sequence[Record]) -> Integers:
    first, count = records[0].offset, len(records)
    return np.arange(first, first + count) if records[-1].offset < first + count else _numbers(records, "offset")


def _numbers(records: Sequence[Record], name: str) -> Integers:
    return np.fromiter(map(attrgetter(name), records), np.int64, len(records))
