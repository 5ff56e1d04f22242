"""Where a source's alerts, dead letters and warnings go, and the counts of them."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import orjson

from pipeline.config import Kafka, Source
from pipeline.engine.fields import Columns
from pipeline.engine.records import Alert
from pipeline.kafka import dead_letters, topics, topology
from pipeline.kafka.control import ControlTable, Loss, Notice, Survey
from pipeline.kafka.status.survey import Surveyor
from pipeline.kafka.writing.limits import Limits
from pipeline.worker.batch import Batch
from pipeline.worker.producer import Producer

_LARGEST_ALERT = 900_000
_LONGEST_KEY = 1000


class Sink:
    def __init__(
        self,
        kafka: Kafka,
        source: Source,
        producer: Producer,
        tell: Callable[[str], None],
        limits: Limits | None = None,
    ) -> None:
        self._kafka, self._source, self._producer, self._tell = kafka, source, producer, tell
        self.limits = limits or Limits()
        self._largest_alert = min(_LARGEST_ALERT, self.limits.room(topics.alerts(kafka).name))
        self._told: set[str] = set()
        self._fields: Sequence[str] = ()
        self._surveyors: dict[int | None, Surveyor] = {}
        self._earlier_surveys: dict[bytes, Survey] = {}
        self.counts: Counter[str] = Counter()
        """Events, dead letters and lost records, since this process started."""
        self.tallies: Counter[tuple[str, str]] = Counter()
        """The same for each monitor and each of the engine's tallies."""

    def alerts(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            value = orjson.dumps(alert.to_json())
            if len(value) > self._largest_alert:
                self._dead_letter(f"alert {alert.id}", f"an alert of over {self._largest_alert:,} bytes", value)
            else:
                key = orjson.dumps([alert.monitor, alert.key])[:_LONGEST_KEY]
                self._producer.send(topics.alerts(self._kafka).name, key, value)

    def refusals(self, batch: Batch, refused: Iterable[tuple[int, str]]) -> None:
        for position, reason in refused:
            record = batch.records[position]
            self._dead_letter(dead_letters.origin(*batch.place, record.offset), reason, record.value or b"")

    def oversized(self, origin: str, topic: str, event: bytes) -> None:
        self._dead_letter(origin, f"the event is larger than a record of {topic} may be", event)

    def jump(self, batch: Batch) -> None:
        """Report that reading could not go on from where it had stopped."""
        place = dead_letters.origin(*batch.place, batch.start)
        if batch.rewound:
            self.warn(f"{place} is past the end: Kafka has cut the log short. Reading goes on at offset {batch.end:,}")
        elif batch.lost:
            count = batch.end - batch.start
            self.warn(f"up to {count:,} records from {place} on are LOST: Kafka deleted them unread")
            self.counts["lost_records"] += count
            partition = batch.place.partition
            self.publish(
                Loss(topic=self._source.topic, partition=partition, start=batch.start, end=batch.end, time=time.time())
            )

    def start_surveys(self, fields: Sequence[str], control_table: ControlTable) -> None:
        """After each recovery, since other workers may have read meanwhile."""
        self._fields, self._surveyors, self._earlier_surveys = fields, {}, control_table.surveys

    def survey(self, partition: int | None, events: Columns, refused: Sequence[tuple[int, str]]) -> None:
        """Look over a batch from a shard's own partition, or with None, from the repartitioner."""
        if partition not in self._surveyors:
            blank = Survey(topic=self._source.topic, partition=partition)
            self._surveyors[partition] = Surveyor(blank, self._fields, self._earlier_surveys.get(blank.record()[0]))
        if (events.size or refused) and (
            found := self._surveyors[partition].observe(events, [why for _, why in refused])
        ):
            self.publish(found)

    def publish(self, notice: Notice) -> None:
        self._producer.send(topology.control_topic(self._kafka).name, *notice.record(), partition=0)

    def warn(self, message: str, *, once: str | None = None) -> None:
        """Say it, unless the same words, or a warning with the same `once`, have been said."""
        if (once or message) not in self._told:
            self._told.add(once or message)
            self._tell(f"warning: source {self._source.name!r}: {message}")

    def _dead_letter(self, origin: str, reason: str, raw: bytes) -> None:
        topic = topics.dead_letters(self._kafka).name
        letter = dead_letters.DeadLetter(self._source.name, origin, reason, raw).fitted(self.limits.room(topic))
        self._producer.send(topic, None, letter.raw, headers=letter.headers())
        self.counts["dead_letters"] += 1
        self.warn(f"{origin}: {reason}. `driftline dead-letters` lists this and any more", once="dead letter")
