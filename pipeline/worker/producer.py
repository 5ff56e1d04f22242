"""All that a worker writes to Kafka, and the knowledge of what has arrived."""

import asyncio
from collections import deque
from collections.abc import Sequence
from functools import partial

from confluent_kafka import KafkaError, KafkaException, Message

from pipeline.errors import DriftlineError
from pipeline.kafka.cluster import Cluster

_Outgoing = tuple[int, str, bytes | None, bytes | None, int, Sequence[tuple[str, bytes]]]


class Producer:
    """It never blocks, and retries for as long as Kafka is away. After a rejected write it confirms nothing."""

    def __init__(self, cluster: Cluster, *, gapless: bool = False) -> None:
        """With `gapless`, no record that follows a rejected one is written."""
        self._client = cluster.producer(message_timeout_ms=0, linger_ms=2, enable_gapless_guarantee=gapless)
        self._queue: deque[_Outgoing] = deque()
        self._unconfirmed: set[int] = set()
        self._sent = 0
        self._failure = ""

    def send(
        self,
        topic: str,
        key: bytes | None,
        value: bytes | None,
        partition: int = -1,
        headers: Sequence[tuple[str, bytes]] = (),
    ) -> None:
        self._sent += 1
        self._unconfirmed.add(self._sent)
        self._queue.append((self._sent, topic, key, value, partition, headers))
        self._hand_over()

    @property
    def full(self) -> bool:
        return bool(self._queue)

    def check(self) -> None:
        """Take note of Kafka's answers, and raise if any write was rejected."""
        try:
            self._client.poll(0)
        except KafkaException as error:
            self._failure = self._failure or f"Kafka rejected a write: {error.args[0].str()}"
        self._hand_over()
        if self._failure:
            raise DriftlineError(f"{self._failure}. Nothing after the last checkpoint was committed")

    async def confirmed(self) -> None:
        """Wait until Kafka has all that was sent before this call."""
        last = self._sent
        self.check()
        while min(self._unconfirmed, default=last + 1) <= last:
            await asyncio.sleep(0.005)
            self.check()

    def _hand_over(self) -> None:
        while self._queue and not self._failure:
            number, topic, key, value, partition, headers = self._queue[0]
            answered = partial(self._answered, number, topic)
            try:
                self._client.produce(topic, value, key, partition, answered, headers=list(headers))
            except BufferError:
                return
            except KafkaException as error:
                answered(error.args[0], None)
            self._queue.popleft()

    def _answered(self, number: int, topic: str, error: KafkaError | None, _: Message | None) -> None:
        if error:
            self._failure = self._failure or f"Kafka rejected a write to {topic}: {error.str()}"
        else:
            self._unconfirmed.discard(number)
