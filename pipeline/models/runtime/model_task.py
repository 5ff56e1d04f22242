"""One model on Kafka. Its records, its state and its place in the topics go in one transaction."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Callable
from time import monotonic

import orjson
from confluent_kafka import OFFSET_BEGINNING, KafkaException, Message, TopicPartition

from detectors.core.duration import seconds
from pipeline import references
from pipeline.config import Config, Kafka, Monitor
from pipeline.config.model import Model
from pipeline.errors import DriftlineError
from pipeline.kafka import alerts, checkpoint_log, dead_letters, topics
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.writing.sender import Sender
from pipeline.models.examples import Unfit
from pipeline.models.keyed import Record
from pipeline.models.loop import Loop
from pipeline.models.runtime.inflow import Inflow, Item, Reading
from pipeline.models.runtime.lookout import Lookout
from pipeline.models.runtime.outbox import Outbox
from pipeline.models.runtime.pieces import Pieces
from pipeline.models.runtime.scores import Scores
from pipeline.models.state import State
from pipeline.models.words import troubles

_SLICE = 0.1
_TOGETHER = 100
_COMMIT_EVERY = 0.25
# A label or two may come before their predictions, and the first may all be of one class.
_WORTH_TELLING = {"lone": 100, "positive": 1000}
_PATIENCE = 30.0


def state_topic(kafka: Kafka, model: Model) -> topics.Topic:
    return topics.Topic(kafka.named(f"{model.name}.state"), settings=checkpoint_log.TOPIC_SETTINGS)


class ModelTask:
    """Opening it fences any other reviser's task for this model, whose next commit then raises `KafkaException`."""

    def __init__(
        self, cluster: Cluster, config: Config, model: Model, say: Callable[[str], None], show: Callable[[Record], None]
    ) -> None:
        self._kafka = cluster.kafka
        self._model = model
        self._say = say
        self._show = show
        self._loop = Loop(model, config.monitors, _twins(config, model, say))
        self._state = State(self._loop)
        self.scores = Scores(model)
        self._letters: list[dead_letters.DeadLetter] = []
        self._dirty = False
        self._committed = monotonic()
        self._has_refused = False
        self._told: Counter[str] = Counter()
        self._lookout = Lookout(cluster, config, model, say)
        group = f"driftline-reviser.{model.name}"
        self._producer = cluster.producer(transactional_id=self._kafka.named(group), transaction_timeout_ms=60_000)
        self._producer.init_transactions(_PATIENCE)
        self._letter_bytes = cluster.limits.room(topics.dead_letters(self._kafka).name)
        self._pieces = Pieces(cluster.limits.room(state_topic(self._kafka, model).name))
        self._positions, changed = self._state.restore(self._pieces.join(self._read_state(cluster)))
        if changed:
            say(f"model {model.name!r} has changed and starts afresh")
        if self._state.lacks_losses:
            self._recall_losses(cluster)
        self._outbox = Outbox(cluster, self._state.outbox, seconds(model.alert_wait))
        names = dict.fromkeys([model.source, model.label_source or model.source])
        self._awaited: str | None = None
        self._inflow = Inflow(cluster, group, [config.source_named(name) for name in names], self._positions)
        self._alerts = Reading(cluster, group)
        topic = topics.alerts(self._kafka).name
        self._alerts.consumer.assign(
            [
                TopicPartition(topic, number, self._positions.get(f"{topic}/{number}", OFFSET_BEGINNING))
                for number in range(cluster.partitions()[topic])
            ]
        )
        self._has_old_alerts = True

    def _read_state(self, cluster: Cluster) -> dict[bytes, bytes]:
        entries: dict[bytes, bytes] = {}
        for batch in cluster.read(state_topic(self._kafka, self._model).name):
            for message in batch:
                name, value = message.key() or b"", message.value()
                if value is None:
                    entries.pop(name, None)
                else:
                    entries[name] = value
        return entries

    def _recall_losses(self, cluster: Cluster) -> None:
        for batch in cluster.read(self._model.loss_source(self._kafka).topic):
            for message in batch:
                with contextlib.suppress(ValueError):  # The worker has sent it to the dead letters.
                    self._loop.recall(orjson.loads(message.value() or b""))

    def step(self) -> bool:
        """Do a slice of work, and say whether there was any."""
        busy = self._take_alerts()
        if (awaited := self._inflow.fetch()) and awaited != self._awaited:
            self._say(awaited)
        self._awaited = awaited
        # Alerts from before this start come first, or a backlog would run past them.
        busy |= not self._has_old_alerts and self._take_examples()
        self._lookout.report()
        self._dirty |= busy
        if monotonic() - self._committed >= _COMMIT_EVERY:
            self.commit()
        return busy

    def _take_alerts(self) -> bool:
        messages = self._alerts.poll(2000, 0)
        for message in messages:
            if message.error():
                self._has_old_alerts = False
            else:
                self._take_alert(message)
        return any(not message.error() for message in messages)

    def _take_alert(self, message: Message) -> None:
        self._positions[f"{message.topic()}/{message.partition()}"] = (message.offset() or 0) + 1
        try:
            alert = alerts.decode(message)
            self._outbox.hear(alert["id"])
            self._loop.alert(alert)
        except ValueError as error:
            self._say(f"model {self._model.name!r} passes over an alert: {error}")

    def _take_examples(self) -> bool:
        taken = False
        end = monotonic() + _SLICE
        while monotonic() < end and (items := list(itertools.islice(iter(self._inflow.take, None), _TOGETHER))):
            taken = True
            own = [item for item in items if item.source.name == self._model.source]
            self._loop.foresee([(item.event, item.time) for item in own if item.event is not None])
            for item in items:
                self._take_item(item)
        return taken

    def _take_item(self, item: Item) -> None:
        if item.event is None:
            self._refuse(item, item.source.name, item.refusal, item.message.value() or b"")
            return
        self._lookout.add(item.source.name, item.event)
        try:
            self._loop.event(item.event, item.time, is_label=item.source.name != self._model.source)
        except Unfit as error:
            # Not under the source's name: its monitors did use the event, so it must not be replayed to them.
            self._refuse(item, f"model:{self._model.name}", str(error), orjson.dumps(item.event))

    def _refuse(self, item: Item, source: str, reason: str, raw: bytes) -> None:
        place = dead_letters.origin(item.source.topic, item.message.partition() or 0, item.message.offset() or 0)
        self._letters.append(dead_letters.DeadLetter(source, place, reason, raw).fitted(self._letter_bytes))
        if not self._has_refused:
            self._has_refused = True
            self._say(f"refused {place}: {reason}. `driftline dead-letters` lists this one and any more")

    def commit(self) -> None:
        if self._dirty:
            self._write()
        self._dirty = self._outbox.send()

    def _write(self) -> None:
        output = self._loop.take_output()
        kafka = self._kafka
        sender = Sender(self._producer)
        self._outbox.add(output)
        self._producer.begin_transaction()
        for topic, records in (
            (self._model.predictions_topic(kafka), output.predictions),
            (self._model.loss_source(kafka).topic, output.losses),
            (topics.revisions(kafka).name, output.revisions),
        ):
            for key, record in records:
                sender.send(topic, orjson.dumps(record), key.record_key)
        for letter in self._letters:
            sender.send(topics.dead_letters(kafka).name, letter.raw, headers=letter.headers())
        state = state_topic(kafka, self._model).name
        for name, value in self._pieces.split(self._state.changes(self._positions | self._inflow.positions())):
            sender.send(state, value, name)
        self._finish(sender)
        self._letters = []
        self._committed = monotonic()
        self.scores.add(output)
        self._inflow.publish_progress()
        self._report_troubles()
        for _, revision in output.revisions:
            self._show(revision)

    def _report_troubles(self) -> None:
        """At the first, and then at each tenfold."""
        for cause, count, sentence in troubles(self._loop):
            if count > 10 * self._told[cause] and count >= _WORTH_TELLING.get(cause, 1):
                self._told[cause] = count
                self._say(f"warning: model {self._model.name!r}: {sentence}")

    def _finish(self, sender: Sender) -> None:
        if not sender.flush(_PATIENCE):
            raise DriftlineError(f"Kafka did not take its records: {sender.cause}")
        self._producer.commit_transaction(_PATIENCE)

    def close(self) -> None:
        """Whatever was not committed is done again by the next owner."""
        with contextlib.suppress(KafkaException):
            self._producer.purge()
        self._inflow.consumer.close()
        self._alerts.consumer.close()


def _twins(config: Config, model: Model, say: Callable[[str], None]) -> list[Monitor]:
    """The monitors that can revise it at an exact example: those of its own source, given their reference."""
    own = config.monitors_of(config.source_named(model.source))
    subscribed = [monitor for monitor in own if monitor.name in model.subscribe and not model.prediction]
    references.attach(subscribed, say, may_be_stored=True)
    return [monitor for monitor in subscribed if monitor.sample or not monitor.reference]
