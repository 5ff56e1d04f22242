"""Warning of a field that a model reads and its events do not have, here and in `status`."""

import contextlib
from collections import defaultdict
from collections.abc import Callable

from confluent_kafka import KafkaException

from pipeline.config import Config
from pipeline.config.model import Model
from pipeline.engine.fields import Columns
from pipeline.errors import DriftlineError
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.control import Survey
from pipeline.kafka.status import warnings
from pipeline.kafka.status.survey import Surveyor
from pipeline.kafka.topology import control_topic
from pipeline.kafka.writing.sender import Sender
from producers.read import Event

_PATIENCE = 2.0


class Lookout:
    def __init__(self, cluster: Cluster, config: Config, model: Model, say: Callable[[str], None]) -> None:
        self._cluster, self._say = cluster, say
        fields = {model.source: [*model.key, *filter(None, (model.id, model.prediction))]}
        fields.setdefault(model.label_source or model.source, [model.id] if model.id else []).append(model.label)
        self._surveyors = {
            name: Surveyor(Survey(topic=config.source_named(name).topic, model=model.name), its_fields, None)
            for name, its_fields in fields.items()
        }
        self._events: dict[str, list[Event]] = defaultdict(list)
        self._told: set[str] = set()

    def add(self, source: str, event: Event) -> None:
        self._events[source].append(event)

    def report(self) -> None:
        for source, events in self._events.items():
            if survey := self._surveyors[source].observe(Columns(events)):
                self._publish(survey)
                for concern in warnings.of_model(source, survey):
                    if concern.message not in self._told:
                        self._told.add(concern.message)
                        self._say(f"warning: {concern.message}")
        self._events.clear()

    def _publish(self, survey: Survey) -> None:
        """If it may. It has a producer of its own, as an open transaction would hold up the topic's readers."""
        topic, (key, value) = control_topic(self._cluster.kafka), survey.record()
        with contextlib.suppress(DriftlineError, KafkaException):
            self._cluster.ensure([topic])
            sender = Sender(self._cluster.producer())
            sender.send(topic.name, value, key, partition=0)
            sender.flush(_PATIENCE)
