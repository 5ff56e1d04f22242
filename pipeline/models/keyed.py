"""One key's model: its examples, its strategy, and which alerts it has acted on."""

import base64
import hashlib
from statistics import fmean
from typing import Any

import orjson

import detectors
from pipeline import SCHEMA
from pipeline.config.model import Model
from pipeline.engine.fields import record_keys
from pipeline.models.examples import Features, Label
from pipeline.models.store import Example, Store
from pipeline.models.strategies import STRATEGIES
from pipeline.models.tasks import Task
from pipeline.models.triggers import Cause, Moment
from producers.times import iso

Record = dict[str, Any]

# A rise that takes this many losses to become evident is no step.
_GRADUAL_AFTER = 400
# After a warning, the store may grow to this many times `memory`.
_WARNING_ROOM = 5
_REMEMBERED_ALERTS = 200
_MOST_EARLY_ALERTS = 1000
_COUNTERS = ("version", "examples", "losses", "_rebuilt_at", "_warned_at", "_acted_on")


class KeyModel:
    def __init__(self, model: Model, task: Task, key: dict[str, Any]) -> None:
        self._model, self._task, self.key = model, task, key
        self.record_key = record_keys([key], model.key)[0]
        self.store = Store()
        self.strategy = STRATEGIES[model.strategy](model, task, self.store)
        self.watcher = detectors.create(model.detector, **model.detector_params())
        """A twin of the worker's detector of the losses."""
        self.version, self.examples, self.losses = 1, 0, 0
        self._latest = Moment(-1, None)
        self._rebuilt_at = 0
        self._warned_at: int | None = None
        self._acted_on: list[str] = []
        self._early: list[Cause] = []

    def change_task(self, task: Task) -> None:
        self._task = task
        self.strategy = STRATEGIES[self._model.strategy](self._model, task, self.store)

    def learn(self, features: Features, label: Label, moment: Moment, loss: float | None) -> None:
        assert moment.time is not None
        self.strategy.learn(features, label)
        self._latest = moment
        if self.store.add(Example(features, label, moment.time, moment.number, loss, self.losses)):
            self._trim()

    def _trim(self) -> None:
        end, memory = self.store.end, self._model.memory
        if self._warned_at is not None and end - self._warned_at > _WARNING_ROOM * memory:
            self._warned_at = None
        first = end - memory if self._warned_at is None else min(end - memory, self._warned_at)
        self.store.keep_only([(first, end), *self.strategy.needs()])

    def hear(self, cause: Cause) -> None:
        if not cause.fell and len(self._early) < _MOST_EARLY_ALERTS:
            self._early.append(cause)

    def act(self) -> list[Record]:
        """Act on the alerts that the examples have caught up with, and return the revisions."""
        if not self._early:
            return []
        due = [cause for cause in self._early if not cause.is_ahead_of(self._latest)]
        if due:
            self._early = [cause for cause in self._early if cause not in due]
        return [revision for cause in due if (revision := self._act_on(cause))]

    def _act_on(self, cause: Cause) -> Record | None:
        if cause.alert in self._acted_on:
            return None
        start = self.store.start
        examples = list(self.store.read((start, self.store.end)))
        recent = examples[cause.locate(examples) :]
        onset = self.store.end - len(recent)
        if not recent or onset < self._rebuilt_at or (start == 0 and _predates(cause, examples[0])):
            return None
        if cause.warning:
            self._warned_at = onset if self._warned_at is None else min(onset, self._warned_at)
            return None
        slow = cause.counts == "losses" and cause.detected.number - cause.onset.number > _GRADUAL_AFTER
        action = self.strategy.revise(onset, cause.gradual or slow)
        self.version += 1
        self._rebuilt_at, self._warned_at = onset, None
        self._acted_on = [*self._acted_on, cause.alert][-_REMEMBERED_ALERTS:]
        return self._revision(cause, action, recent)

    def _revision(self, cause: Cause, action: str, recent: list[Example]) -> Record:
        losses = [example.loss for example in recent if example.loss is not None]
        identity = orjson.dumps([self._model.name, self.record_key.decode(), cause.alert])
        return {
            "schema": SCHEMA,
            "id": hashlib.blake2b(identity, digest_size=12).hexdigest(),
            "model": self._model.name,
            "key": self.key,
            "version": self.version,
            "index": self.examples - 1,
            "time": iso(recent[-1].time),
            "alert": cause.alert,
            "monitor": cause.monitor,
            "columns": list(cause.columns),
            "action": action,
            "rebuilt_from": {"index": recent[0].number, "time": iso(recent[0].time), "examples": len(recent)},
            "metric": self._task.metric,
            "score_before": self._task.score(fmean(losses)) if losses else None,
        }

    def save(self) -> dict[str, Any]:
        """Everything but the store's blocks."""
        return {name.lstrip("_"): getattr(self, name) for name in _COUNTERS} | {
            "key": self.key,
            "stored": self.store.end,
            "latest": self._latest,
            "early": self._early,
            "members": self.strategy.save(),
            "watcher": base64.b64encode(self.watcher.dump()).decode(),
        }

    def restore(self, saved: dict[str, Any], blocks: dict[int, bytes]) -> None:
        for name in _COUNTERS:
            setattr(self, name, saved[name.lstrip("_")])
        self.store = Store(saved["stored"], blocks)
        self.strategy = STRATEGIES[self._model.strategy](self._model, self._task, self.store, saved["members"])
        self._latest, self._early = Moment(*saved["latest"]), [Cause.load(cause) for cause in saved["early"]]
        watcher = detectors.load(dumped := base64.b64decode(saved["watcher"]))
        if watcher.name == self.watcher.name:
            watcher = detectors.load(dumped, **self._model.loss_monitor().knobs())
        if (watcher.name, watcher.params) == (self.watcher.name, self.watcher.params):
            self.watcher = watcher


def _predates(cause: Cause, first: Example) -> bool:
    """Whether another monitor's change came before all that the model has learnt."""
    return cause.counts == "other" and cause.onset.time is not None and cause.onset.time < first.time
