"""Features and a label, with abrupt changes of the concept that joins them."""

import numpy as np
from numpy.random import Generator

from producers.synthetic.scenario import Array, Columns, Planted, Scenario, features, succession
from producers.synthetic.settings import setting


class _Labelled(Scenario):
    changes = setting(3, "how many changes, evenly spaced", most=10_000)
    noise = setting(0.05, "the share of labels that are wrong", most=1)
    classes = 2

    def _onsets(self) -> list[int]:
        return [self.events * number // (self.changes + 1) for number in range(1, self.changes + 1)]

    def _draw(self, random: Generator, positions: Array) -> Columns:
        points, labels = self._examples(random, positions, np.searchsorted(self._onsets(), positions, "right"))
        wrong = (random.random(len(labels)) < self.noise) * random.integers(1, self.classes, len(labels))
        return features(points) | {"label": (labels + wrong) % self.classes}

    def _examples(self, random: Generator, positions: Array, periods: Array) -> tuple[Array, Array]:
        """Points and their true labels. `periods` counts the changes so far."""
        raise NotImplementedError


class Sea(_Labelled):
    """Labelled: 1 where x1 + x2 is under a threshold, which jumps"""

    thresholds = setting((8.0, 13.0, 6.0, 11.0), "taken in turn; Street and Kim's milder ones are 8,9,7,9.5", most=20)

    def _plant(self, random: Generator) -> list[Planted]:
        self._thresholds = np.resize(self.thresholds, self.changes + 1)
        return succession(self._onsets(), "concept", "label", self._thresholds.tolist())

    def _examples(self, random: Generator, positions: Array, periods: Array) -> tuple[Array, Array]:
        points = random.uniform(0, 10, (len(positions), 3))
        return points, points[:, 0] + points[:, 1] <= self._thresholds[periods]


class Hyperplane(_Labelled):
    """Labelled: the side of a hyperplane, which turns"""

    dimensions = setting(10, "how many features", 2, 1000)
    angle = setting(90.0, "the degrees it turns at each change", most=180)
    drift = setting(0.0, "the degrees it also turns, steadily, in each 1,000 events", most=180)

    def _plant(self, random: Generator) -> list[Planted]:
        first, second = random.standard_normal((2, self.dimensions))
        second -= first * (first @ second) / (first @ first)
        self._plane = np.column_stack([first / np.linalg.norm(first), second / np.linalg.norm(second)])
        angles = [self.angle * period for period in range(self.changes + 1)]
        return succession(self._onsets(), "concept", "label", angles)

    def _examples(self, random: Generator, positions: Array, periods: Array) -> tuple[Array, Array]:
        points = random.random((len(positions), self.dimensions))
        turned = np.radians(self.angle * periods + self.drift * positions / 1000)
        along, across = ((points - 0.5) @ self._plane).T
        return points, along * np.cos(turned) + across * np.sin(turned) > 0


class Recurring(_Labelled):
    """Labelled: clusters whose labels change, and later change back"""

    default_events = 30_000
    concepts = setting(3, "how many concepts take turns, at most one for each class", 1, 100)
    classes = setting(3, "how many labels; each has a cluster and a feature", 2, 100)

    def _plant(self, random: Generator) -> list[Planted]:
        if self.concepts > self.classes:
            raise ValueError(f"concepts must be at most classes ({self.classes}), not {self.concepts}")
        turns = [period % self.concepts for period in range(self.changes + 1)]
        return succession(self._onsets(), "concept", "label", turns)

    def _examples(self, random: Generator, positions: Array, periods: Array) -> tuple[Array, Array]:
        clusters = random.integers(self.classes, size=len(positions))
        points = random.normal(3.5 * np.eye(self.classes)[clusters])
        return points, (clusters + periods % self.concepts) % self.classes
