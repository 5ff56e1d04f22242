"""The `[[model]]` table."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

import detectors
from pipeline.config.kafka import Kafka
from pipeline.config.monitor import Monitor
from pipeline.config.section import Delay, Duration, Fields, Name, Section, Text, problem
from pipeline.config.source import Source

_ONLY_FOR = {
    "learner": ("revise", "ensemble"),
    "subscribe": ("revise", "ensemble"),
    "estimator": ("adaptive",),
    "members": ("ensemble",),
}
# These weigh their oldest example as much as their latest, so only a revision rids them of it. A needless revision
# costs them little, and a missed one much.
_NEVER_FORGET = ("naive_bayes", "tree")
_EAGER_DELTA = 0.3


class Model(Section):
    name: Name
    """Names its topics, `NAME.predictions`, `NAME.loss` and `NAME.state`, and the monitor `NAME.loss`."""
    source: Text
    """The source of its examples."""
    label: Text
    """The field to predict. An event without it is predicted, but not learnt from."""
    features: Fields = ()
    """The fields to predict it from. By default, every number and text but the time, the key and the id."""
    key: Fields = ()
    """One model is kept for each distinct value of these fields."""
    task: Literal["auto", "classification", "regression"] = "auto"
    """`auto` takes labels as classes, unless they are numbers that are fractional or that seldom repeat."""
    strategy: Literal["revise", "ensemble", "adaptive"] = "revise"
    """Rebuild on an alert, manage an ensemble by alerts, or follow the stream with adaptive estimators."""
    learner: Literal["auto", "naive_bayes", "linear", "tree", "adaptive_tree", "knn", "forest"] = "auto"
    """What learns. `auto` is a vote of naive Bayes, a tree, linear models and neighbours, by recent performance."""
    estimator: Literal["adwin", "ewma", "kalman"] = "adwin"
    """What keeps the statistics of the `adaptive` strategy."""
    members: int = Field(8, ge=4, le=100)
    """The most members of an `ensemble`, those put aside included."""
    detector: str = "adwin"
    """What watches the loss: one of `driftline detectors`."""
    params: dict[str, Any] = Field(default_factory=dict)
    """That detector's parameters. Here `adwin` has `clock = 4`, and `delta = 0.3` for `naive_bayes` and `tree`."""
    subscribe: Fields = ()
    """Other monitors whose alerts revise it, such as one on its features."""
    prediction: Text | None = None
    """The field in which a model of your own sends its prediction. Then nothing is learnt: its loss is watched."""
    id: Text | None = None
    """The field that joins a label that comes late to its example."""
    label_source: Text | None = None
    """The source of late labels, where they do not come among the examples."""
    label_wait: Duration = "1h"
    """How long an example waits for its label, in event time."""
    max_waiting: int = Field(100_000, ge=1)
    """The most examples that wait for a label. Beyond it, the oldest are given up."""
    memory: int = Field(2000, ge=100, le=1_000_000)
    """Latest examples kept for each key, from which its model is rebuilt after an alert or a restart."""
    max_keys: int = Field(1000, ge=1)
    """The most keys. Examples of further keys are refused."""
    alert_wait: Delay = "20s"
    """On a backlog, how long the reviser waits for an alert that it knows a worker is about to raise."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        self._check_fields()
        self._check_strategy()
        self._check_detector()
        return self

    def _check_fields(self) -> None:
        if self.label in (*self.features, *self.key, self.id, self.prediction):
            raise problem("label", f"the label, {self.label}, cannot also be a feature, key, id or prediction")
        if {"time", "loss"} & set(self.key):
            raise problem("key", "a key cannot be called time or loss: the loss records use those names")
        for key in ("label_source", "label_wait", "max_waiting"):
            if self._sets(key) and not self.id:
                raise problem(key, f"{key} needs id, the field that joins a label to its example")

    def _check_strategy(self) -> None:
        for key in ("features", "strategy", *_ONLY_FOR):
            if self._sets(key) and self.prediction:
                raise problem(key, f"{key} does not go with prediction: your own model does the learning")
        for key, strategies in _ONLY_FOR.items():
            if self._sets(key) and self.strategy not in strategies:
                raise problem(key, f"{key} needs strategy = {' or '.join(map(repr, strategies))}")
        if self.learner == "naive_bayes" and self.task == "regression":
            raise problem("learner", "naive_bayes only classifies")

    def _sets(self, key: str) -> bool:
        return bool(getattr(self, key) != type(self).model_fields[key].default)

    def _check_detector(self) -> None:
        try:
            takes = detectors.lookup(self.detector).takes
        except ValueError as error:
            raise problem("detector", str(error)) from None
        try:
            detectors.create(self.detector, **self.params)
        except ValueError as error:
            raise problem("params", str(error)) from None
        if not takes & {"number", "binary"}:
            raise problem("detector", f"{self.detector} does not take numbers, which losses are")
        if "number" not in takes and self.task != "classification":
            raise problem("detector", f"{self.detector} takes only 0 and 1, so it needs task = 'classification'")

    def predictions_topic(self, kafka: Kafka) -> str:
        """The name of the topic that its predictions go to."""
        return kafka.named(f"{self.name}.predictions")

    def loss_source(self, kafka: Kafka) -> Source:
        """The stream of this model's losses, which workers watch like any other."""
        return Source(name=f"{self.name}.loss", topic=kafka.named(f"{self.name}.loss"), partition_by=self.key)

    def loss_monitor(self) -> Monitor:
        name = f"{self.name}.loss"
        params = self.detector_params()
        return Monitor(name=name, source=name, key=self.key, value="loss", detector=self.detector, params=params)

    def detector_params(self) -> dict[str, Any]:
        eager = {"delta": _EAGER_DELTA} if self.learner in _NEVER_FORGET else {}
        return ({"clock": 4} | eager if self.detector == "adwin" else {}) | self.params

    def subscriptions(self) -> tuple[str, ...]:
        """The other monitors whose alerts it acts on."""
        return self.subscribe
