"""Sending records to Kafka without losing one in silence."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, Producer

PRODUCER_SETTINGS: dict[str, Any] = {
    "enable.idempotence": True,
    # The default partitioner puts a key where Java's and aiokafka's do not.
    "partitioner": "murmur2_random",
    "compression.type": "lz4",
    "linger.ms": 5,
    "message.timeout.ms": 60_000,
    "queue.buffering.max.kbytes": 64 << 10,
}


class Sender:
    """Waits when the producer's queue is full, and counts what Kafka did not take."""

    def __init__(self, producer: Producer, waiting: Callable[[float], None] = lambda _: None) -> None:
        """`waiting` is told again and again for how many seconds Kafka has taken nothing. It may raise, to give up."""
        self._producer, self._waiting = producer, waiting
        self._answered, self._queued = time.monotonic(), 0
        self.undelivered = 0
        self.cause = ""

    def send(
        self,
        topic: str,
        value: bytes | None,
        key: bytes | None = None,
        *,
        partition: int = -1,
        headers: Sequence[tuple[str, bytes]] = (),
        events: int = 1,
    ) -> None:
        """Queue a record. `events` is how many to count if it is lost."""
        delivered = self._delivered if events == 1 else partial(self._delivered, events=events)
        blocked = None
        while True:
            try:
                self._producer.produce(topic, value, key, partition, delivered, headers=list(headers))
            except BufferError:
                blocked = blocked or time.monotonic()
                self._producer.poll(0.1)
                self._wait(blocked)
                continue
            except KafkaException as error:
                delivered(error.args[0], None)
            return

    def send_all(self, topic: str, values: Iterable[bytes], keys: Iterator[bytes], partition: int = -1) -> None:
        """`send` each with the next of the keys, at less cost."""
        produce, delivered = self._producer.produce, self._delivered
        for value, key in zip(values, keys, strict=False):
            try:
                produce(topic, value, key, partition, delivered)
            except (BufferError, KafkaException):
                self.send(topic, value, key, partition=partition)
        self.poll()

    def _delivered(self, error: KafkaError | None, _: Message | None, events: int = 1) -> None:
        if error:
            self.undelivered += events
            self.cause = self.cause or error.str()

    def poll(self) -> None:
        """Take note of the deliveries so far."""
        self._producer.poll(0)

    def flush(self, patience: float = math.inf) -> bool:
        """Wait until every record is delivered or has timed out, and say whether all so far were delivered.

        A longer `flush` of the client's goes on calling back after a fatal error, which turns that into a SystemError.
        """
        began = time.monotonic()
        while self._producer.flush(0.1):
            if time.monotonic() - began > patience:
                self.cause = self.cause or "no answer"
                return False
            self._wait(began)
        return not self.undelivered

    def _wait(self, since: float) -> None:
        # Nothing is queued during a wait, so a shorter queue means that Kafka has answered.
        if (queued := len(self._producer)) < self._queued:
            self._answered = time.monotonic()
        self._queued = queued
        self._waiting(time.monotonic() - max(since, self._answered))
