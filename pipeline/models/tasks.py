"""What differs between classification and regression.

A learner's forecast is a probability for each class, or a number. It is None until the learner has seen a label.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from pipeline.models.examples import Label

Forecast = Any
LABELS_TO_GUESS = 1000


class Classification:
    name = "classification"
    metric = "accuracy"

    def decide(self, forecast: Forecast) -> Label | None:
        return max(forecast, key=forecast.get) if forecast else None

    def loss(self, prediction: Label | None, label: Label) -> float | None:
        return int(prediction != label)

    def score(self, mean_loss: float) -> float:
        return 1 - mean_loss

    def penalty(self, forecast: Forecast, label: Label) -> float:
        """Half the Brier score, which tells two learners apart sooner than their errors do."""
        return float(0.5 + 0.5 * sum(p * p for p in forecast.values()) - forecast.get(label, 0.0))

    def combine(self, forecasts: Sequence[Forecast], shares: Sequence[float]) -> Forecast:
        combined: dict[Label, float] = {}
        for forecast, share in zip(forecasts, shares, strict=True):
            for label, p in forecast.items():
                combined[label] = combined.get(label, 0.0) + share * p
        return combined


class Regression:
    name = "regression"
    metric = "mae"

    def decide(self, forecast: Forecast) -> Label | None:
        return forecast

    def loss(self, prediction: Label | None, label: Label) -> float | None:
        return float(abs(prediction - label)) if isinstance(prediction, int | float) else None

    def score(self, mean_loss: float) -> float:
        return mean_loss

    def penalty(self, forecast: Forecast, label: Label) -> float:
        return float(abs(forecast - label))

    def combine(self, forecasts: Sequence[Forecast], shares: Sequence[float]) -> Forecast:
        return sum(forecast * share for forecast, share in zip(forecasts, shares, strict=True))


Task = Classification | Regression
TASKS: dict[str, Task] = {task.name: task for task in (Classification(), Regression())}


def guess(labels: Sequence[Label]) -> Task:
    """Numbers are quantities if one is fractional, or if they are many and a good part of them come only once."""
    counts = Counter(labels)
    if not all(type(label) in (int, float) for label in counts):
        return TASKS["classification"]
    rare = sum(count == 1 for count in counts.values())
    quantities = (
        any(label % 1 for label in counts) or len(counts) > 100 or (len(counts) > 20 and rare > len(counts) / 8)
    )
    return TASKS["regression" if quantities else "classification"]
