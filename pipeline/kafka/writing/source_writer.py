"""Events into a source's topic, each in the partition that its key belongs to."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

from aiokafka.partitioner import murmur2

from pipeline.config import Source
from pipeline.engine.fields import record_key, record_keys
from pipeline.errors import DriftlineError
from pipeline.kafka import order, topics
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.dead_letters import DeadLetter
from pipeline.kafka.writing.sender import Sender
from producers.read import Event, Refusal, pack
from producers.read.columnar.events import written

_PACK_EVENTS = 1000
_PACK_BYTES = 512 << 10
# librdkafka spins through the last millisecond of each wait. A flush does not wait.
_LINGER_MS = 100


class SourceWriter:
    """`numbered` records say in what order they were sent, for monitors that must merge the partitions again."""

    def __init__(
        self,
        cluster: Cluster,
        source: Source,
        *,
        packed: bool = False,
        numbered: bool = False,
        waiting: Callable[[float], None] | None = None,
    ) -> None:
        """With `waiting`, which is that of `Sender`, records never time out."""
        self._source, self._packed = source, packed
        self._numbering = order.Numbering() if numbered else None
        dead_letters = topics.dead_letters(cluster.kafka)
        self._dead_letters = dead_letters.name
        self._partitions = cluster.ensure([topics.source(cluster.kafka, source), dead_letters])[source.topic]
        patience = {"message_timeout_ms": 0} if waiting else {}
        producer = cluster.producer(
            batch_size=_PACK_BYTES, linger_ms=_LINGER_MS, delivery_report_only_error=True, **patience
        )
        self._sender = Sender(producer, waiting or (lambda _: None))
        self._only_partition = -1 if source.partition_by else partition_of(record_key(()), self._partitions)
        self._letter_bytes = cluster.limits.room(dead_letters.name)
        self._pack_bytes = min(_PACK_BYTES, cluster.limits.room(source.topic))
        self.sent = self._refused = 0

    def send(self, events: Sequence[Event], refusals: Sequence[Refusal] = ()) -> None:
        """Queue events, and dead letters for lines that could not be read. It fails as soon as a record has."""
        keys, topic = record_keys(events, self._source.partition_by), self._source.topic
        numbers = self._numbering.take(len(events)) if self._numbering else None
        if self._packed:
            each = list(events)
            for partition, places in self._by_partition(keys).items():
                for members, record in _packs(each, places, self._pack_bytes):
                    headers = order.headers(numbers[at] for at in members) if numbers else ()
                    self._sender.send(topic, record, partition=partition, headers=headers, events=len(members))
        elif numbers:
            for value, key, number in zip(chain.from_iterable(written(events)), keys, numbers, strict=True):
                self._sender.send(topic, value, key, headers=order.headers([number]))
        else:
            unsent = iter(keys)
            for values in written(events):
                self._sender.send_all(topic, values, unsent, self._only_partition)
        for refusal in refusals:
            letter = DeadLetter(self._source.name, refusal.origin, refusal.reason, refusal.raw).fitted(
                self._letter_bytes
            )
            self._sender.send(self._dead_letters, letter.raw, headers=letter.headers())
        self.sent += len(events)
        self._refused += len(refusals)
        self._sender.poll()
        if self._sender.undelivered:
            self.flush()

    def flush(self) -> None:
        if not self._sender.flush():
            lost = f"{self._sender.undelivered:,} of {self.sent + self._refused:,} events were not delivered"
            raise DriftlineError(f"{lost} to {self._source.topic}: {self._sender.cause}")

    def _by_partition(self, keys: list[bytes]) -> dict[int, list[int]]:
        shards = {key: partition_of(key, self._partitions) for key in set(keys)}
        places = defaultdict(list)
        for at, key in enumerate(keys):
            places[shards[key]].append(at)
        return places


def partition_of(key: bytes, partitions: int) -> int:
    """Where Java's producer puts a record with this key."""
    return int(murmur2(key) & 0x7FFFFFFF) % partitions


def _packs(events: Sequence[Event], places: list[int], room: int) -> Iterator[tuple[list[int], bytes]]:
    """The events at these places as packed records, each with the places that it holds."""
    for start in range(0, len(places), _PACK_EVENTS):
        some = places[start : start + _PACK_EVENTS]
        record = pack([events[at] for at in some])
        if len(record) <= room or len(some) == 1:
            yield some, record
        else:
            yield from _packs(events, some[: len(some) // 2], room)
            yield from _packs(events, some[len(some) // 2 :], room)
