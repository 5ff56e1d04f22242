"""The loop of one `[[model]]`: events in; predictions, losses, alerts and revisions out. No I/O and no clock."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from detectors.core.duration import seconds
from pipeline import SCHEMA
from pipeline.config import Monitor
from pipeline.config.model import Model
from pipeline.engine.fields import Identity, identify, text
from pipeline.engine.histograms import Histograms
from pipeline.engine.records import Alert
from pipeline.engine.records.base import seconds_of
from pipeline.models import tasks
from pipeline.models.examples import FeatureReader, Features, Label, Unfit, lookup, scalar, segment_of, shares_in
from pipeline.models.join import Join, Predicted
from pipeline.models.keyed import KeyModel, Record
from pipeline.models.metrics import Judge, class_name
from pipeline.models.triggers import Cause, Counts, Early, what_indexes_count
from pipeline.models.twins import Twins
from pipeline.models.watch.impact import agree
from pipeline.models.watch.model_watch import ModelWatch
from producers.read import Event
from producers.times import iso

_LONGEST_KEY = 4000
_FIRST_TIME = -62_135_596_800
_LAST_TIME = 253_402_300_799


@dataclass
class Output:
    """Records, each with the model of its key, and alerts."""

    predictions: list[tuple[KeyModel, Record]] = field(default_factory=list)
    scored: list[tuple[KeyModel, Record]] = field(default_factory=list)
    """A loss record for each prediction whose label is now known."""
    revisions: list[tuple[KeyModel, Record]] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    """Those that no worker raises."""
    foreseen: list[Alert] = field(default_factory=list)
    """Those that a worker raises too, when it reads the same events or losses."""

    @property
    def losses(self) -> list[tuple[KeyModel, Record]]:
        """A regression has no loss until it has something to predict from."""
        return [
            (key, one) for key, one in self.scored if one["loss"] is not None or one["scored"]["prediction"] is not None
        ]


class Loop:
    """It runs its own copy of each of the `twins`, and is told of the other `monitors`' alerts."""

    def __init__(self, model: Model, monitors: Sequence[Monitor] = (), twins: Sequence[Monitor] = ()) -> None:
        self.model = model
        self.revises = model.strategy != "adaptive" and not model.prediction
        self.guess = tasks.Guess(model)
        self.keys: dict[Identity, KeyModel] = {}
        self.touched: set[KeyModel] = set()
        self.join = Join(seconds(model.label_wait), model.max_waiting, versions=bool(model.version))
        self.watch = ModelWatch(model)
        self.twins = Twins(twins)
        self.histograms = Histograms()
        self.early = Early()
        self.time: float | None = None
        """That of the latest prediction."""
        self.output = Output()
        self._features = FeatureReader(model)
        self._judge = Judge(model)
        self._counts = what_indexes_count(model, monitors)
        self._inputs = {*model.subscribe, *(monitor.name for monitor in model.input_monitors(monitors))}

    @property
    def task(self) -> tasks.Task:
        return self.guess.task

    @property
    def metric(self) -> str:
        return self._judge.metric(self.task)

    def take_output(self) -> Output:
        output = self.output
        self.output = Output()
        return output

    def foresee(self, events: Sequence[tuple[Event, float]]) -> None:
        """Show the twins the events of the model's source that `event` is about to be given, each with its time."""
        if self.twins.names and events:
            stamped = [event | {"time": iso(time)} for event, time in events if _FIRST_TIME <= time <= _LAST_TIME]
            for alert in self.twins.process(stamped):
                self.output.foreseen.append(alert)
                with contextlib.suppress(Unfit):  # Its key's examples are refused too, and that is reported.
                    self._hear(alert)

    def alert(self, alert: Record) -> None:
        """Take an alert of any monitor. A malformed one raises `ValueError`."""
        if alert["monitor"] in self._inputs and alert["monitor"] not in (*self.twins.names, *self.model.alerting):
            self._hear(Alert.from_json(alert))
            self._reach_drifts()

    def event(self, event: Event, time: float, *, is_label: bool = False) -> None:
        """Take an example, a late label or both. If it raises `Unfit`, no model has changed."""
        if not _FIRST_TIME <= time <= _LAST_TIME:
            raise Unfit("its time is not between the years 1 and 9999")
        event = self.histograms.settled_one(event)
        label = self.guess.checked(scalar(event, self.model.label))
        name = text(scalar(event, self.model.id)) if self.model.id else None
        is_awaited = label is not None and name is not None and self.join.has_prediction(name)
        if is_label or (is_awaited and not self.model.version):
            self._late_label(name, time, label)
        elif predicted := self._predict(event, time):
            self._predicted(predicted, name, label)
        elif name is not None and (label is not None or not self.model.prediction):
            self._late_label(name, time, label)
        else:
            raise Unfit(f"it has no {self.model.prediction or 'features'}")

    def recall(self, record: Any) -> None:
        """Watch a loss record whose alerts have been raised already. A malformed one raises `ValueError`."""
        time = seconds_of(record.get("time")) if isinstance(record, dict) else math.nan
        if math.isnan(time) or not isinstance(record.get("loss"), int | float):
            raise ValueError("it is no loss")
        key = self.key_model({name: record.get(name) for name in self.model.key})
        self.watch.add(Predicted(key.key, Features({}, {}), 0, time, None), time, self.metric, record["loss"], None)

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

    def _predict(self, event: Event, time: float) -> Predicted | None:
        """None for an event that is no example."""
        model = self.model
        features = Features({}, {})
        forecast: tasks.Forecast
        version = scalar(event, model.version) if model.version else None
        if model.prediction:
            forecast = shares_in(event, model.prediction)
            prediction = self._judge.decide(self.task, forecast) if forecast else scalar(event, model.prediction)
            if prediction is None:
                return None
            if isinstance(prediction, str) and self.task.name == "regression":
                raise Unfit(f"{model.prediction} must be a number for regression, not {prediction!r}")
            key = self._key_of(event)
        else:
            if not any(features := self._features.read(event)):
                return None
            key = self._key_of(event)
            forecast = key.strategy.forecast(features)
            prediction = self._judge.decide(self.task, forecast)
        is_wanted = forecast and (model.prediction or model.metric in ("log_loss", "brier"))
        shares = {class_name(label) or "": float(p) for label, p in forecast.items()} if is_wanted else None
        segment = segment_of(event, model.explain)
        return Predicted(key.key, features, key.examples, time, prediction, shares, version, segment)

    def _predicted(self, predicted: Predicted, name: str | None, label: Label | None) -> None:
        key = self.key_model(predicted.key)
        now = predicted.time
        record = {
            "schema": SCHEMA,
            "model": self.model.name,
            "key": key.key,
            "version": predicted.version if self.model.version else key.version,
            "index": predicted.number,
            "time": iso(predicted.time),
            "prediction": predicted.prediction,
        }
        key.examples += 1
        self.output.predictions.append((key, record))
        found = [] if label is None else [predicted]
        if name is not None:
            record["id"] = name
            if label is None and (waiting := self.join.add_prediction(name, predicted)):
                label = waiting.label
                now = max(now, waiting.time)
                found = [predicted]
            elif label is not None and self.model.version:
                self.join.add_prediction(name, predicted)
                found = self.join.add_label(name, now, label) or found
        if label is not None:
            record["label"] = label
        for each in found:
            self._labelled(each, label, now)
        self.time = predicted.time
        self._reach_drifts()

    def _reach_drifts(self) -> None:
        if self.watch.impact.ahead and self.time is not None:
            self.output.alerts += self.watch.impact.reach(self.time, self.metric)

    def _late_label(self, name: str | None, time: float, label: Label | None) -> None:
        if name is None or label is None:
            raise Unfit(f"a late label needs both {self.model.id} and {self.model.label}")
        for predicted in self.join.add_label(name, time, label):
            self._labelled(predicted, label, max(time, predicted.time))

    def _labelled(self, predicted: Predicted, label: Label, now: float) -> None:
        """The steps that follow from a label, which came at the time `now`."""
        self._settle_task(predicted, label)
        if self.task.name == "regression" and str in (type(label), type(predicted.prediction)):
            return  # It waited in the join while the task was settled.
        key = self.key_model(predicted.key)
        outcome = self._judge.outcome(self.task, predicted.prediction, predicted.shares, label)
        loss = self._judge.loss(self.task, outcome)
        self.output.scored.append((key, self._loss_record(predicted, loss, outcome.record())))
        if not self.model.prediction:
            key.learn(predicted.features, label, predicted.number, predicted.time)
        key.losses += loss is not None
        of_a_class = outcome if self.task.name == "classification" and self.metric != "recall" else None
        own, others = self.watch.add(predicted, now, self.metric, loss, of_a_class)
        (self.output.foreseen if self.model.worker_watches else self.output.alerts).extend(own)
        self.output.alerts += others
        if self.revises:
            counts: Counts = "sorted losses" if self.model.id else "losses"
            for alert in own:
                key.hear(Cause.of(alert, counts))
            for cause in self.early.reach(predicted.time):
                self._deliver(cause)
            self._act(key)

    def _loss_record(self, predicted: Predicted, loss: float | None, outcome: Record) -> Record:
        version = {self.model.version: predicted.version} if self.model.version else {}
        fields = {**(predicted.segment or {}), **predicted.key, **version}
        scored = {"task": self.task.name, **outcome}
        return {"schema": SCHEMA, "time": iso(predicted.time), **fields, "loss": loss, "scored": scored}

    def _settle_task(self, predicted: Predicted, label: Label) -> None:
        if self.guess.add(label, predicted.prediction if self.model.prediction else None):
            for key in self.keys.values():
                key.change_task(self.task)
            self.touched.update(self.keys.values())

    def _hear(self, alert: Alert) -> None:
        cause = Cause.of(alert, self._counts.get(alert.monitor, "other"))
        self.watch.impact.hear(alert)
        if self.revises and alert.monitor in self.model.subscribe and not self.early.holds(cause):
            self._deliver(cause)

    def _deliver(self, cause: Cause) -> None:
        for key in self._concerned(cause):
            key.hear(cause)
            self.touched.add(key)
            self._act(key)

    def _concerned(self, cause: Cause) -> list[KeyModel]:
        if cause.counts == "examples":
            return [self.key_model({name: cause.key.get(name) for name in self.model.key})]
        return sorted((key for key in self.keys.values() if agree(key.key, cause.key)), key=lambda key: key.record_key)

    def _act(self, key: KeyModel) -> None:
        if revision := key.act():
            self.output.revisions.append((key, revision))
