"""The loop of one `[[model]]`: events and alerts in; predictions, losses and revisions out. No I/O and no clock."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from detectors import Change
from detectors.core.duration import seconds
from pipeline import SCHEMA
from pipeline.config import Monitor
from pipeline.config.model import Model
from pipeline.engine.fields import Identity, identify, text
from pipeline.models import tasks
from pipeline.models.examples import FeatureReader, Features, Label, Unfit, lookup, scalar
from pipeline.models.join import Join, Predicted
from pipeline.models.keyed import KeyModel, Record
from pipeline.models.triggers import Cause, Counts, Moment
from producers.read import Event
from producers.times import iso

_MOST_CLASSES = 1000
_LONGEST_KEY = 4000
_MOST_EARLY_ALERTS = 20_000
_FIRST_TIME, _LAST_TIME = -62_135_596_800, 253_402_300_799


@dataclass
class Output:
    """Records, each with the model of its key."""

    predictions: list[tuple[KeyModel, Record]] = field(default_factory=list)
    losses: list[tuple[KeyModel, Record]] = field(default_factory=list)
    revisions: list[tuple[KeyModel, Record]] = field(default_factory=list)
    scored: list[tuple[KeyModel, Label | None, Label]] = field(default_factory=list)
    """Each prediction whose label is now known, and that label."""
    foreseen: list[tuple[KeyModel, Change]] = field(default_factory=list)
    """What the monitor of the losses will raise when it reads them."""


class Loop:
    def __init__(self, model: Model, monitors: Sequence[Monitor] = ()) -> None:
        self.model = model
        self.revises = model.strategy != "adaptive" and not model.prediction
        self.task = tasks.TASKS.get(model.task, tasks.TASKS["classification"])
        self.first_labels: list[Label] | None = [] if model.task == "auto" and model.learner != "naive_bayes" else None
        """The labels so far, while they may still show that the task is regression."""
        self.classes: set[Label] = set()
        self.keys: dict[Identity, KeyModel] = {}
        self.touched: set[KeyModel] = set()
        self.join = Join(seconds(model.label_wait), model.max_waiting)
        self.early: list[Cause] = []
        """Alerts from further on than the examples have come, in order of time."""
        self.event_time: float | None = None
        self.output = Output()
        self._features = FeatureReader(model)
        self._counts = _what_indexes_count(model, monitors) if self.revises else {}

    def take_output(self) -> Output:
        output, self.output = self.output, Output()
        return output

    def event(self, event: Event, time: float, *, is_label: bool = False) -> None:
        """Take an example, a late label or both. If it raises `Unfit`, no model has changed."""
        if not _FIRST_TIME <= time <= _LAST_TIME:
            raise Unfit("its time is not between the years 1 and 9999")
        label = self._label(event)
        name = text(scalar(event, self.model.id)) if self.model.id else None
        if is_label or (label is not None and name is not None and self.join.has_example(name)):
            self._late_label(name, time, label)
        elif self.model.prediction:
            self._with_own_prediction(event, time, name, label, self.model.prediction)
        elif any(features := self._features.read(event)):
            key = self._key_of(event)
            self._predicted(key, features, key.strategy.predict(features), time, name, label)
        elif name is not None:
            self._late_label(name, time, label)
        else:
            raise Unfit("it has no features")
        self.join.expire(time)

    def alert(self, alert: dict[str, Any]) -> None:
        """Take an alert of any monitor. A malformed one raises `ValueError`."""
        if alert["monitor"] not in self._counts:
            return
        cause = Cause.of(alert, self._counts[alert["monitor"]])
        if (
            cause.counts == "other"
            and cause.is_ahead_of(Moment(0, self.event_time))
            and cause.detected.time is not None
        ):
            bisect.insort(self.early, cause, key=_detection_time)
            del self.early[_MOST_EARLY_ALERTS:]
        else:
            self._deliver(cause)

    def key_model(self, key: dict[str, Any], *, regardless: bool = False) -> KeyModel:
        identity = identify([key.get(name) for name in self.model.key])
        if identity not in self.keys:
            if len(self.keys) >= self.model.max_keys and not regardless:
                raise Unfit(f"its key is beyond max_keys ({self.model.max_keys:,})")
            if len(str(key)) > _LONGEST_KEY:
                raise Unfit(f"its key is longer than {_LONGEST_KEY:,} characters")
            self.keys[identity] = KeyModel(self.model, self.task, key)
        self.touched.add(found := self.keys[identity])
        return found

    def _key_of(self, event: Event) -> KeyModel:
        return self.key_model({name: lookup(event, name) for name in self.model.key})

    def _label(self, event: Event) -> Label | None:
        label = scalar(event, self.model.label)
        if self.task.name == "regression":
            if isinstance(label, str):
                raise Unfit(f"{self.model.label} must be a number for regression, not {label!r}")
        elif label is not None and label not in self.classes and len(self.classes) >= _MOST_CLASSES:
            raise Unfit(f"{self.model.label} has over {_MOST_CLASSES:,} classes: is the task regression?")
        return label

    def _with_own_prediction(self, event: Event, time: float, name: str | None, label: Label | None, at: str) -> None:
        prediction = scalar(event, at)
        if prediction is None and name is not None and label is not None:
            self._late_label(name, time, label)
        elif prediction is None:
            raise Unfit(f"it has no {at}")
        elif isinstance(prediction, str) and self.task.name == "regression":
            raise Unfit(f"{at} must be a number for regression, not {prediction!r}")
        else:
            self._predicted(self._key_of(event), Features({}, {}), prediction, time, name, label)

    def _predicted(
        self, key: KeyModel, features: Features, prediction: Label, time: float, name: str | None, label: Label | None
    ) -> None:
        example = Predicted(key.key, features, key.examples, time, prediction)
        key.examples += 1
        record = {"schema": SCHEMA, "model": self.model.name, "key": key.key, "version": key.version}
        record |= {"index": example.number, "time": iso(time), "prediction": prediction}
        if name is not None:
            record["id"] = name
            if label is None and (other := self.join.meet(name, time, example, None)):
                label = other.label
        self.output.predictions.append((key, record))
        if label is not None:
            record["label"] = label
            self._labelled(key, example, label)

    def _late_label(self, name: str | None, time: float, label: Label | None) -> None:
        if name is None or label is None:
            raise Unfit(f"a late label needs both {self.model.id} and {self.model.label}")
        if (other := self.join.meet(name, time, None, label)) and other.example:
            self._labelled(self.key_model(other.example.key), other.example, label)

    def _labelled(self, key: KeyModel, example: Predicted, label: Label) -> None:
        self._settle_task(label)
        if self.task.name == "regression" and isinstance(label, str):
            return  # It waited in the join while the task was settled.
        loss = self.task.loss(example.prediction, label)
        self.output.scored.append((key, example.prediction, label))
        if not self.model.prediction:
            key.learn(example.features, label, Moment(example.number, example.time), loss)
        if loss is not None:
            key.losses += 1
            self.output.losses.append((key, {"schema": SCHEMA, "time": iso(example.time), **key.key, "loss": loss}))
            if self.revises and (change := key.watcher.update(loss)):
                self.output.foreseen.append((key, change))
        self.event_time = example.time
        while self.early and _detection_time(self.early[0]) <= self.event_time:
            self._deliver(self.early.pop(0))
        self._act(key)

    def _settle_task(self, label: Label) -> None:
        if self.task.name == "classification":
            self.classes.add(label)
        if self.first_labels is None:
            return
        self.first_labels.append(label)
        if type(label) is not int or len(self.first_labels) >= tasks.LABELS_TO_GUESS or len(self.classes) > 100:
            task, self.first_labels = tasks.guess(self.first_labels), None
            if task is not self.task:
                self.task, self.classes = task, set()
                for key in self.keys.values():
                    key.change_task(task)
                self.touched.update(self.keys.values())

    def _deliver(self, cause: Cause) -> None:
        for key in self._concerned(cause):
            key.hear(cause)
            self.touched.add(key)
            self._act(key)

    def _concerned(self, cause: Cause) -> list[KeyModel]:
        """The models that agree with the alert's key on every field that both have."""
        shared = {name: cause.key[name] for name in self.model.key if name in cause.key}
        if cause.counts == "examples":
            return [self.key_model(shared)]
        if len(shared) == len(self.model.key):
            return [found] if (found := self.keys.get(identify(list(shared.values())))) else []
        return [key for key in self.keys.values() if all(text(key.key[at]) == text(shared[at]) for at in shared)]

    def _act(self, key: KeyModel) -> None:
        self.output.revisions += [(key, revision) for revision in key.act()]


def _detection_time(cause: Cause) -> float:
    return -math.inf if cause.detected.time is None else cause.detected.time


def _what_indexes_count(model: Model, monitors: Sequence[Monitor]) -> dict[str, Counts]:
    counts: dict[str, Counts] = {}
    for monitor in monitors:
        if monitor.name in model.subscribe:
            same_events = monitor.source == model.source and not (monitor.where or monitor.every)
            counts[monitor.name] = "examples" if same_events and set(monitor.key) == set(model.key) else "other"
    return counts | {model.loss_monitor().name: "losses"}
