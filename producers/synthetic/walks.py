"""The streams of Dasu, Krishnan, Venkatasubramanian and Yi's kdq-tree paper (2006), section 6."""

import numpy as np
from numpy.random import Generator

from producers.synthetic.scenario import Array, Columns, Planted, Scenario, features, succession
from producers.synthetic.settings import choice, setting

_STEP = "the paper's Δ: each move is between half of this and all of it"
_EVERY = "events between changes"


class _Walk(Scenario):
    """Parameters that each take a random step, within bounds, at the start of every group of events."""

    default_events = 500_000
    step = setting(0.2, _STEP)
    every = setting(50_000, _EVERY, 1)

    def _walk(self, random: Generator, what: str, start: list[float], low: float, high: float) -> list[Planted]:
        if self.step > high - low:
            raise ValueError(f"step must be at most {high - low:g}, the range of the {what}, not {self.step:g}")
        onsets = range(self.every, self.events, self.every)
        path = [start]
        for _ in onsets:
            path.append([self._move(random, value, low, high) for value in path[-1]])
        self._path = np.array(path)
        return succession(onsets, what, None, [state[0] if len(state) == 1 else state for state in path])

    def _move(self, random: Generator, value: float, low: float, high: float) -> float:
        # Redrawing until the move fits, as the paper does, is a uniform draw from the parts that fit.
        down, up = (max(min(room, self.step) - self.step / 2, 0) for room in (value - low, high - value))
        drawn = random.uniform(-down, up)
        rises = drawn > 0 if down + up else value - low < high - value
        return round(value + drawn + (self.step if rises else -self.step) / 2, 9)

    def _draw(self, random: Generator, positions: Array) -> Columns:
        return self._sample(random, self._path[positions // self.every])

    def _sample(self, random: Generator, walked: Array) -> Columns:
        """One event for each row of parameters."""
        raise NotImplementedError


class NormalWalk(_Walk):
    """Normal points whose mean (M), deviation (D) or correlation (C) walks"""

    vary = choice("what walks", "correlation", "mean", "deviation")
    dimensions = setting(2, "columns; those after the second never change", 2, 1000)

    def _plant(self, random: Generator) -> list[Planted]:
        walks = {"mean": ([0.5, 0.5], 0.2, 0.8), "deviation": ([0.2, 0.2], 0.0, 0.4), "correlation": ([0.0], -1.0, 1.0)}
        return self._walk(random, self.vary, *walks[self.vary])

    def _sample(self, random: Generator, walked: Array) -> Columns:
        mean = walked if self.vary == "mean" else 0.5
        deviation = walked if self.vary == "deviation" else 0.2
        correlation = walked[:, 0] if self.vary == "correlation" else 0.5
        normal = random.standard_normal((len(walked), self.dimensions))
        normal[:, 1] = correlation * normal[:, 0] + np.sqrt(1 - correlation**2) * normal[:, 1]
        return features(np.hstack([mean + deviation * normal[:, :2], 0.5 + 0.2 * normal[:, 2:]]))


class PoissonWalk(_Walk):
    """Pairs of Poisson(500) counts whose correlation walks"""

    def _plant(self, random: Generator) -> list[Planted]:
        return self._walk(random, "correlation", [0.5], 0.0, 1.0)

    def _sample(self, random: Generator, walked: Array) -> Columns:
        return features(random.poisson(500 * (1 - walked), (len(walked), 2)) + random.poisson(500 * walked))


class Walk1d(_Walk):
    """Numbers whose uniform width (U), normal mean (Nμ) or deviation (Nσ) walks"""

    default_events = 200_000
    vary = choice("what walks", "mean", "deviation", "width")
    step = setting(0.06, _STEP + "; the paper has 0.01 for the width")
    every = setting(20_000, _EVERY, 1)

    def _plant(self, random: Generator) -> list[Planted]:
        walks = {"mean": ([0.5], 0.2, 0.8), "deviation": ([0.2], 0.0, 0.4), "width": ([0.25], 0.0, 0.5)}
        return [change._replace(field="value") for change in self._walk(random, self.vary, *walks[self.vary])]

    def _sample(self, random: Generator, walked: Array) -> Columns:
        now = walked[:, 0]
        if self.vary == "width":
            return {"value": random.uniform(0.5 - now, 0.5 + now).round(6)}
        return {"value": (random.normal(now, 0.2) if self.vary == "mean" else random.normal(0.5, now)).round(6)}


class Hole(Scenario):
    """Normal points that thin out, from the middle on, in a circle at (0.6, 0.6)"""

    radius = setting(0.2, "the radius of the circle", most=0.5)
    reject = setting(0.5, "the chance that a point in the circle is drawn again", most=1)

    def _plant(self, random: Generator) -> list[Planted]:
        return [Planted(self.events // 2, "hole", None, 1.0, 1 - self.reject)]

    def _draw(self, random: Generator, positions: Array) -> Columns:
        points = random.normal(0.5, 0.2, (len(positions), 2))
        pending = np.flatnonzero(positions >= self.events // 2)
        while len(pending):
            inside = np.hypot(*(points[pending] - 0.6).T) < self.radius
            pending = pending[inside & (random.random(len(pending)) < self.reject)]
            points[pending] = random.normal(0.5, 0.2, (len(pending), 2))
        return features(points)
