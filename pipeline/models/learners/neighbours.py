"""Nearest neighbours with River's interface, quick enough to have a seat in the default committee."""

from typing import Any

import numpy as np

_WINDOW = 1000
_NEIGHBOURS = 10
_MOST_INPUTS = 100


class Neighbours:
    """The latest examples, as rows of a ring. An input that is absent counts as 0."""

    def __init__(self) -> None:
        self._columns: dict[str, int] = {}
        self._points = np.zeros((0, 0), np.float32)
        self._norms = np.zeros(_WINDOW, np.float32)
        self._labels: list[Any] = []
        self._seen = 0

    def learn_one(self, inputs: dict[str, float], label: Any) -> None:
        for name in inputs:
            if len(self._columns) < _MOST_INPUTS:
                self._columns.setdefault(name, len(self._columns))
        row, (rows, columns) = self._seen % _WINDOW, self._points.shape
        if row == rows or len(self._columns) > columns:
            more_rows = min(rows + 1, _WINDOW - rows) if row == rows else 0
            self._points = np.pad(self._points, ((0, more_rows), (0, len(self._columns) - columns)))
        self._points[row] = point = self._point(inputs)
        self._norms[row] = point @ point
        self._labels[row : row + 1] = [label]
        self._seen += 1

    def predict_proba_one(self, inputs: dict[str, float]) -> dict[Any, float]:
        point, count = self._point(inputs), len(self._labels)
        squares = self._norms[:count] - 2 * (self._points[:count] @ point)
        nearest = squares.argpartition(min(_NEIGHBOURS, count - 1))[:_NEIGHBOURS]
        weights = (np.maximum(squares[nearest] + point @ point, 0) + 1e-3) ** -0.5
        shares: dict[Any, float] = {}
        for row, share in zip(nearest.tolist(), (weights / weights.sum()).tolist(), strict=True):
            shares[self._labels[row]] = shares.get(self._labels[row], 0.0) + share
        return shares

    def predict_one(self, inputs: dict[str, float]) -> float:
        return float(sum(label * share for label, share in self.predict_proba_one(inputs).items()))

    def _point(self, inputs: dict[str, float]) -> Any:
        return np.array([inputs.get(name, 0.0) for name in self._columns], np.float32)
