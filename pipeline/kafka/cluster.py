"""Clients of one cluster, all with the same address and security."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient

from pipeline.config import Kafka
from pipeline.errors import DriftlineError, UsageError
from pipeline.kafka import security, topic_setup
from pipeline.kafka.topics import Topic, alerts, dead_letters
from pipeline.kafka.writing import limits
from pipeline.kafka.writing.sender import PRODUCER_SETTINGS

TIMEOUT = 8.0

_Client = TypeVar("_Client")
_BATCH_BYTES = 1_000_000

# librdkafka would print a line for each failed connection; the last cause goes into our one error instead.
_quiet = logging.getLogger("driftline.librdkafka")
_quiet.propagate = False
_quiet.addHandler(logging.NullHandler())


class Cluster:
    def __init__(self, kafka: Kafka) -> None:
        self.kafka = kafka
        self._cause = "no answer"
        self.limits = limits.Limits()
        """Those of the topics that `ensure` has seen."""
        self._checked: dict[str, Topic] = {}
        self._expected = {alerts(kafka).name, dead_letters(kafka).name}
        """Every installation has these. Another topic, and its ACLs, may come only with a feature's first use."""
        address: dict[str, Any] = {"bootstrap.servers": kafka.brokers, "client.id": "driftline"}
        self._tokens = security.token_source(kafka) if kafka.sasl == "OAUTHBEARER" else None
        hooks: dict[str, Any] = {"logger": _quiet, "error_cb": self._remember}
        self._common = address | security.for_librdkafka(kafka, self._tokens) | hooks
        try:
            self.admin = AdminClient(self._common)
        except KafkaException as error:
            raise UsageError(f"cannot set up a Kafka client: {error.args[0].str()}") from None

    def producer(self, **settings: Any) -> Producer:
        """An idempotent producer whose batches fit the topics ensured so far. In `settings`, `_` stands for `.`."""
        settings["batch_size"] = self.limits.batch_bytes(settings.get("batch_size", _BATCH_BYTES))
        return self._client(Producer, PRODUCER_SETTINGS | {"message.max.bytes": limits.MOST} | _dotted(settings))

    def consumer(self, group: str, **settings: Any) -> Consumer:
        """A consumer that starts at the beginning, reads committed records only and commits only when told."""
        defaults = {
            "group.id": self.kafka.named(group),
            "auto.offset.reset": "earliest",
            "enable.auto.commit": False,
            "session.timeout.ms": 10_000,
            "fetch.wait.max.ms": 100,
        }
        return self._client(Consumer, defaults | _dotted(settings))

    def partitions(self) -> dict[str, int]:
        """How many partitions each topic has. This is also how a command learns that Kafka is away."""
        try:
            topics = self.admin.list_topics(timeout=TIMEOUT).topics
        except KafkaException:
            self.admin.poll(0)
            raise self.unreachable() from None
        return {name: len(topic.partitions) for name, topic in topics.items()}

    def unreachable(self) -> DriftlineError:
        if self._tokens and self._tokens.trouble:
            return DriftlineError(self._tokens.trouble)
        return DriftlineError(
            f"cannot reach Kafka at {self.kafka.brokers} ({self._cause}). "
            "Check --brokers and the config's [kafka] table, or start one with `driftline broker`"
        )

    def ensure(self, topics: Iterable[Topic]) -> dict[str, int]:
        """Create the topics that are missing, check their settings, and return how many partitions each topic has."""
        wanted, existing = {topic.name: topic for topic in topics}, self.partitions()
        missing = [name for name in wanted if name not in existing]
        for name in missing:
            topic_setup.create(self.admin, wanted[name], self.kafka.replication_factor or -1)
        deadline = time.monotonic() + 30
        while missing and not all((existing := self.partitions()).get(name) for name in missing):
            if time.monotonic() > deadline:
                raise DriftlineError(f"Kafka created but does not list {', '.join(missing)}")
            time.sleep(0.05)
        unchecked = [topic for name, topic in wanted.items() if self._checked.get(name) != topic]
        self.limits.known |= topic_setup.check(self.admin, unchecked)
        self._checked |= wanted
        return existing

    def read(self, topic: str, *, follow: bool = False) -> Iterator[list[Message]]:
        """A topic from its start, in batches, outside any group.

        With `follow` it waits for the topic and never ends, and gives an empty batch whenever it has caught up.
        """
        while not (count := self.partitions().get(topic)):
            if topic in self._expected:
                self._require_visible(topic)
            if not follow:
                return
            yield []
            time.sleep(0.5)
        consumer = self.consumer("driftline-reader", enable_partition_eof=True)
        try:
            consumer.assign([TopicPartition(topic, partition, -2) for partition in range(count)])
            unfinished, heard = set(range(count)), time.monotonic()
            while follow or unfinished:
                batch = consumer.consume(2000, 0.1)
                if batch:
                    heard = time.monotonic()
                elif unfinished and time.monotonic() - heard > TIMEOUT:
                    self.partitions()
                    heard = time.monotonic()
                records = [message for message in batch if _is_record(message, unfinished)]
                if records or (follow and not unfinished):
                    yield records
        finally:
            consumer.close()

    def _client(self, kind: Callable[[dict[str, Any]], _Client], settings: dict[str, Any]) -> _Client:
        try:
            return kind(self._common | settings)
        except KafkaException as error:
            cause = (self._tokens and self._tokens.trouble) or error.args[0].str()
            raise DriftlineError(f"cannot set up a Kafka client: {cause}") from None

    def _require_visible(self, topic: str) -> None:
        """Kafka leaves out of its list the topics that we may not see, which must not pass for empty ones."""
        try:
            self.admin.describe_topics(TopicCollection([topic]), request_timeout=TIMEOUT)[topic].result()
        except KafkaException as error:
            if error.args[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise DriftlineError(f"cannot read {topic}: that needs the ACL Read on the topic") from None

    def _remember(self, error: KafkaError) -> None:
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._cause = error.str().partition(": ")[2].partition(" (after ")[0] or error.str()


def _is_record(message: Message, unfinished: set[int]) -> bool:
    error = message.error()
    if error and error.code() == KafkaError._PARTITION_EOF:
        unfinished.discard(message.partition() or 0)
    elif error and (error.fatal() or error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED):
        raise DriftlineError(f"cannot read {message.topic()}: {error.str()}")
    return not error


def _dotted(settings: dict[str, Any]) -> dict[str, Any]:
    return {name.replace("_", "."): value for name, value in settings.items()}
