"""One receiver's place in the alerts topic."""

import time
from collections.abc import Callable

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from detectors.core.duration import seconds
from pipeline.config.notify import Receiver
from pipeline.engine.incidents import LOOK_BACK
from pipeline.errors import DriftlineError
from pipeline.kafka import topics
from pipeline.kafka.cluster import TIMEOUT, Cluster

# The longest that Kafka allows: nothing is read while a receiver is down.
_POLL_INTERVAL_MS = 86_400_000
_REFUSALS = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)


class Inbox:
    def __init__(self, cluster: Cluster, receiver: Receiver, tell: Callable[[str], None]) -> None:
        self._topic = topics.alerts(cluster.kafka).name
        self._backlog = seconds(receiver.backlog)
        self._tell = tell
        self._started = time.time()
        self._committed: dict[int, int] = {}
        self._first: dict[int, int] = {}
        """Where this receiver began. It is kept in each commit's metadata."""
        self._read: dict[int, int] = {}
        self._consumer = cluster.consumer(f"driftline-notify.{receiver.name}", max_poll_interval_ms=_POLL_INTERVAL_MS)
        self._consumer.subscribe([self._topic], on_assign=self._resume)

    def take(self, most: int) -> list[Message]:
        """The next records, within a moment."""
        messages = []
        for message in self._consumer.consume(most, 0.1):
            error = message.error()
            if error and (error.fatal() or error.code() in _REFUSALS):
                raise DriftlineError(f"cannot read {self._topic}: {error.str()}")
            if not error:
                messages.append(message)
                self._read[message.partition() or 0] = (message.offset() or 0) + 1
        return messages

    def is_settled(self, message: Message) -> bool:
        """Whether an earlier commit covers it."""
        return (message.offset() or 0) < self._committed.get(message.partition() or 0, 0)

    @property
    def caught_up(self) -> bool:
        """Whether it has reread all that was settled."""
        return all(self._read.get(number, offset) >= offset for number, offset in self._committed.items())

    def was_handled(self, message: Message) -> bool:
        """Whether it is settled because this receiver dealt with it, and not because it came before its time."""
        return self.is_settled(message) and (message.offset() or 0) >= self._first.get(message.partition() or 0, 0)

    def commit(self) -> None:
        """Settle all that was taken."""
        ahead = {number: offset for number, offset in self._read.items() if offset > self._committed.get(number, 0)}
        if not ahead:
            return
        places = [self._place(number, offset) for number, offset in ahead.items()]
        try:
            self._consumer.commit(offsets=places, asynchronous=False)
        except KafkaException as error:
            self._tell(f"cannot commit ({error.args[0].str()}): a restart now would send the last alerts again")
            time.sleep(1)
        else:
            self._committed |= ahead

    def close(self) -> None:
        self._consumer.close()

    def _place(self, partition: int, offset: int) -> TopicPartition:
        return TopicPartition(self._topic, partition, offset, f"1 {self._first.get(partition, 0)}")

    def _resume(self, consumer: Consumer, assigned: list[TopicPartition]) -> None:
        """Start some way back: that shows a crashed worker's repeats for what they are, and rebuilds the incidents."""
        self._read.clear()
        starts = []
        for place in consumer.committed(assigned, TIMEOUT):
            low, high = consumer.get_watermark_offsets(place, TIMEOUT)
            first = (place.metadata or "").partition(" ")[2]
            self._first[place.partition] = int(first) if first.isdecimal() and place.offset <= high else 0
            offset = place.offset if place.offset >= 0 else self._first_place(place.partition, low, high)
            if offset < low:
                self._tell(f"{low - offset} alerts passed the topic's retention before they were sent")
            # An offset past the end is from a topic that has since been made anew.
            self._committed[place.partition] = offset if offset <= high else low
            starts.append(TopicPartition(self._topic, place.partition, max(low, min(offset, high) - LOOK_BACK)))
        consumer.assign(starts)

    def _first_place(self, partition: int, low: int, high: int) -> int:
        """Where a new receiver starts. It is committed at once, so that a long first outage loses nothing."""
        since = TopicPartition(self._topic, partition, max(0, int((self._started - self._backlog) * 1000)))
        found = self._consumer.offsets_for_times([since], TIMEOUT)[0].offset
        offset = found if found >= 0 else high
        if offset > low:
            self._tell(f"starting afresh: {offset - low} alerts are older than backlog and will not be sent")
        self._first[partition] = offset
        self._consumer.commit(offsets=[self._place(partition, offset)], asynchronous=False)
        return offset
