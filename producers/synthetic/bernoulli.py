"""The 0/1 streams of Pears, Sakthithasan and Koh, "Detecting concept change in dynamic data streams" (2014)."""

import math

import numpy as np
from numpy.random import Generator

from producers.synthetic.scenario import Array, Columns, Planted, Scenario
from producers.synthetic.settings import setting


class _Bernoulli(Scenario):
    def _draw(self, random: Generator, positions: Array) -> Columns:
        return {"value": (random.random(len(positions)) < self._rates(random, positions)).astype(np.int64)}

    def _rates(self, random: Generator, positions: Array) -> Array:
        raise NotImplementedError


class BernoulliStep(_Bernoulli):
    """0/1 values whose rate steps once"""

    before = setting(0.01, "the rate at first", most=1)
    after = setting(0.08, "the rate from the change on", most=1)
    at = setting(0.5, "the share of the stream that comes before the change", most=1)

    def _plant(self, random: Generator) -> list[Planted]:
        self._onset = round(self.at * self.events)
        return [Planted(self._onset, "rate", "value", self.before, self.after)]

    def _rates(self, random: Generator, positions: Array) -> Array:
        return np.where(positions < self._onset, self.before, self.after)


class BernoulliRamp(_Bernoulli):
    """0/1 values whose rate climbs over the last of them"""

    before = setting(0.01, "the rate at first", most=1)
    slope = setting(1e-4, "what each value of the ramp adds to the rate", -1, 1)
    length = setting(2300, "how many values the ramp lasts")

    def _plant(self, random: Generator) -> list[Planted]:
        self._onset = max(self.events - self.length, 1)
        last = float(self._rates(random, np.array(self.events - 1)))
        return [Planted(self._onset, "ramp", "value", self.before, round(last, 12))]

    def _rates(self, random: Generator, positions: Array) -> Array:
        rates: Array = np.clip(self.before + self.slope * np.maximum(positions - self._onset + 1, 0), 0, 1)
        return rates


class BernoulliNoise(_Bernoulli):
    """0/1 values with spikes in their rate, and no lasting change"""

    rate = setting(0.01, "the rate without noise", most=0.5)
    k = setting(2.5, "the variance at the highest spike, as a multiple of that without noise", 1)
    hold = setting(1, "how many values each randomly drawn rate lasts", 1, 8192)

    def _plant(self, random: Generator) -> list[Planted]:
        variance = self.k * self.rate * (1 - self.rate)
        if variance > 0.25:
            raise ValueError(f"k is too large for this rate: 0/1 values cannot have a variance of {variance:g}")
        self._highest = max(self.rate, (1 - math.sqrt(1 - 4 * variance)) / 2)
        return []

    def _rates(self, random: Generator, positions: Array) -> Array:
        return random.uniform(self.rate, self._highest, len(positions))[np.arange(len(positions)) // self.hold]
