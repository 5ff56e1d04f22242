"""Prequential scores: each prediction was made before its label was seen."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

from pipeline.models.examples import Label
from pipeline.models.tasks import Task


class Score:
    """An example with no prediction counts as an error in classification, and is left out in regression."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self.examples = 0
        self._judged, self._loss, self._squared_loss = 0, 0.0, 0.0
        self._repeated, self._repeat_loss = 0, 0.0
        self._last: dict[Hashable, Label] = {}
        self._predicted: Counter[Label] = Counter()
        self._labels: Counter[Label] = Counter()

    def add(self, key: Hashable, prediction: Label | None, label: Label) -> None:
        self.examples += 1
        if (loss := self._task.loss(prediction, label)) is not None:
            self._judged += 1
            self._loss += loss
            self._squared_loss += loss * loss
        if (loss := self._task.loss(self._last.get(key), label)) is not None:
            self._repeated += 1
            self._repeat_loss += loss
        self._last[key] = label
        if self._task.name == "classification":
            self._predicted[prediction] += 1
            self._labels[label] += 1

    def summary(self) -> dict[str, Any]:
        """What does not apply to the task is None."""
        scores: dict[str, Any] = dict.fromkeys(("accuracy", "kappa", "mae", "rmse", "last_label"))
        if self._repeated:
            scores["last_label"] = self._task.score(self._repeat_loss / self._repeated)
        if self._judged:
            scores[self._task.metric] = self._task.score(self._loss / self._judged)
            if self._task.name == "classification":
                scores["kappa"] = self._kappa(scores["accuracy"])
            else:
                scores["rmse"] = (self._squared_loss / self._judged) ** 0.5
        return {"task": self._task.name, "examples": self.examples, **scores}

    def _kappa(self, accuracy: float) -> float:
        chance = sum(count * self._predicted[label] for label, count in self._labels.items()) / self.examples**2
        return (accuracy - chance) / (1 - chance) if chance < 1 else 0.0
