"""Naive Bayes over numbers and categories together, from running totals or from adaptive estimators."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from detectors import estimators
from pipeline.models.examples import Features, Label
from pipeline.models.tasks import Forecast

# However far out one value lies, it cannot outvote all the others.
_MOST_SQUARED_DEVIATIONS = 40.0
_EWMA_RATE = 0.01


class NaiveBayes:
    """Arrays have a row for each class and a column for each numeric feature."""

    def __init__(self) -> None:
        self._rows: dict[Label, int] = {}
        self._columns: dict[str, int] = {}
        self._class_weight = np.zeros(0)
        self._count, self._mean, self._variance = np.zeros((3, 0, 0))
        self._tallies: dict[str, dict[str, Any]] = {}
        self._totals: dict[str, Any] = {}

    def forecast(self, features: Features) -> Forecast:
        if not self._rows:
            return None
        scores = np.log(self._class_weight + 1e-9) + self._score_numbers(features.numbers)
        for name, value in features.categories.items():
            if value in (tallies := self._tallies.get(name, {})):
                scores += np.log((tallies[value] + 0.5) / (self._totals[name] + 0.5 * len(tallies)))
        odds = np.exp(scores - scores.max())
        return dict(zip(self._rows, (odds / odds.sum()).tolist(), strict=True))

    def _score_numbers(self, numbers: dict[str, float]) -> Any:
        known = {name: value for name, value in numbers.items() if name in self._columns}
        if not known:
            return 0.0
        columns = self._places(known)
        count, variance = self._count[:, columns], self._variance[:, columns]
        squares = (self._mean[:, columns] - list(known.values())) ** 2
        # A class that has had few examples borrows some spread from the others.
        borrowed = (variance.sum(0) + 1e-3 * squares.sum(0)) / len(count) + 1e-100
        variance = (count * variance + borrowed) / (count + 1)
        return -0.5 * (np.log(variance) + np.minimum(squares / variance, _MOST_SQUARED_DEVIATIONS)).sum(1)

    def _places(self, numbers: dict[str, float]) -> Any:
        return slice(None) if list(numbers) == list(self._columns) else [self._columns[name] for name in numbers]

    def learn(self, features: Features, label: Label) -> None:
        self._make_room(features, label)
        self._absorb(features, self._rows[label])

    def _absorb(self, features: Features, row: int) -> None:
        self._class_weight[row] += 1
        if features.numbers:
            cells = row, self._places(features.numbers)
            self._count[cells] += 1
            rate, deviation = 1 / self._count[cells], list(features.numbers.values()) - self._mean[cells]
            self._mean[cells] += rate * deviation
            self._variance[cells] = (1 - rate) * (self._variance[cells] + rate * deviation * deviation)
        for name, value in features.categories.items():
            self._tallies[name][value][row] += 1
            self._totals[name][row] += 1

    def _make_room(self, features: Features, label: Label) -> None:
        if label not in self._rows:
            self._rows[label] = len(self._rows)
            self._class_weight = np.append(self._class_weight, 0.0)
            for table in (self._totals, *self._tallies.values()):
                table.update({name: np.append(counts, 0.0) for name, counts in table.items()})
        for name in features.numbers:
            self._columns.setdefault(name, len(self._columns))
        rows, columns = self._count.shape
        if (rows, columns) != (len(self._rows), len(self._columns)):
            grown = np.zeros((3, len(self._rows), len(self._columns)))
            grown[:, :rows, :columns] = self._count, self._mean, self._variance
            self._count, self._mean, self._variance = grown
        for name, value in features.categories.items():
            if value not in self._tallies.setdefault(name, {}):
                self._tallies[name][value] = np.zeros(len(self._rows))
                self._totals.setdefault(name, np.zeros(len(self._rows)))


class _Estimator(Protocol):
    mean: float

    def update(self, value: float) -> None: ...


class _WarmedEwma(estimators.Ewma):
    """A plain mean until it has had enough values, so that the first does not linger."""

    def __init__(self) -> None:
        super().__init__(0.5)
        self._seen = 0

    def update(self, value: float) -> None:
        self._seen += 1
        self.alpha = max(_EWMA_RATE, 1 / (self._seen + 1))
        super().update(value)


_ESTIMATORS: dict[str, Callable[[], _Estimator]] = {
    "adwin": estimators.AdwinMean,
    "ewma": _WarmedEwma,
    "kalman": estimators.Kalman,
}


class AdaptiveNaiveBayes(NaiveBayes):
    """Each share, mean and variance is what an estimator says that it is now."""

    def __init__(self, estimator: str) -> None:
        super().__init__()
        self._estimators: dict[tuple[object, ...], _Estimator] = defaultdict(_ESTIMATORS[estimator])

    def _absorb(self, features: Features, row: int) -> None:
        for other in range(len(self._rows)):
            self._class_weight[other] = self._estimate(other == row, "class", other)
        for name, value in features.numbers.items():
            cell = row, self._columns[name]
            if self._count[cell]:
                self._variance[cell] = self._estimate(float(value - self._mean[cell]) ** 2, "variance", cell)
            self._mean[cell] = self._estimate(value, "mean", cell)
            self._count[cell] = min(self._count[cell] + 1, 1 / _EWMA_RATE)
        for name, found in features.categories.items():
            total = self._totals[name][row] = min(self._totals[name][row] + 1, 1 / _EWMA_RATE)
            for category, tallies in self._tallies[name].items():
                tallies[row] = total * self._estimate(category == found, "share", row, name, category)

    def _estimate(self, value: float, *statistic: object) -> float:
        estimator = self._estimators[statistic]
        estimator.update(float(value))
        return estimator.mean
