"""Keyed metrics and network flows."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from producers.synthetic.scenario import Array, Columns, Planted, Scenario
from producers.synthetic.settings import setting


class Metrics(Scenario):
    """A value a second for each key, with a step in some of the keys"""

    keys = setting(10, "how many keys", 1, 10_000_000)
    changed = setting(0.3, "the share of the keys that step, rounded up", most=1)
    step = setting(3.0, "the size of a step, in standard deviations", -1e6, 1e6)

    def _plant(self, random: Generator) -> Iterator[Planted]:
        self._names = np.char.add("key-", np.arange(self.keys).astype(str))
        self._levels = random.uniform(50, 500, self.keys).round()
        self._onsets = np.full(self.keys, self.events)
        for key in random.permutation(self.keys)[: int(np.ceil(round(self.changed * self.keys, 6)))].tolist():
            earlier = max(int(random.uniform(0.4, 0.7) * (self.events // self.keys)), 1)
            self._onsets[key] = onset = earlier * self.keys + key
            level = float(self._levels[key])
            yield Planted(onset, "level", "value", level, round(level * (1 + self.step / 20), 6), str(self._names[key]))

    def _draw(self, random: Generator, positions: Array) -> Columns:
        keys = positions % self.keys
        deviations = random.normal(self.step * (positions >= self._onsets[keys]))
        return {"key": self._names[keys], "value": (self._levels[keys] * (1 + deviations / 20)).round(3)}

    def _gaps(self, random: Generator, positions: Array) -> Array:
        return np.where((positions + 1) % self.keys, 0.0, 1.0)

    def _index(self, change: Planted) -> int:
        return change.position // self.keys


class Traffic(Scenario):
    """Events that arrive at random, at a rate that steps three quarters of the way through."""

    default_events = 30_000
    rate = setting(1.0, "events a second at first", 0.001, 1e9)
    rate_factor = setting(3.0, "what the change of rate multiplies it by; 1 for no change", 0.001, 1000)
    size_factor = setting(3.0, "what the change of size multiplies bytes by; 1 for no change", 0.001, 1000)

    def _plant(self, random: Generator) -> list[Planted]:
        self._resized, self._remixed, self._hastened = (round(self.events * share) for share in (0.3, 0.55, 0.75))
        return [
            Planted(self._resized, "size", "bytes", 1.0, self.size_factor),
            Planted(self._hastened, "rate", None, self.rate, self.rate * self.rate_factor),
        ]

    def _gaps(self, random: Generator, positions: Array) -> Array:
        return random.exponential(1 / np.where(positions < self._hastened, self.rate, self.rate * self.rate_factor))

    def _sizes(self, random: Generator, positions: Array, medians: Array, spread: Array | float = 0.8) -> Array:
        factors = np.where(positions < self._resized, 1, self.size_factor)
        sizes: Array = np.ceil(medians * factors * random.lognormal(0, spread, len(positions))).astype(np.int64)
        return sizes


_SERVICES = np.array(
    [
        (443, "tcp", 0.52, 9000),
        (53, "udp", 0.26, 180),
        (80, "tcp", 0.12, 4000),
        (123, "udp", 0.04, 150),
        (22, "tcp", 0.03, 6000),
        (25, "tcp", 0.03, 3000),
        (445, "tcp", 0.0, 2500),
    ],
    [("port", "i8"), ("protocol", "U3"), ("share", "f8"), ("bytes", "f8")],
)
_SMB_SHARE = 0.01


class Flows(Traffic):
    """Network flows: sizes, then the share of port 445, then the rate change"""

    port_share = setting(0.25, f"the share of port 445 after its change; {_SMB_SHARE} for no change", most=1)

    def _plant(self, random: Generator) -> list[Planted]:
        return [*super()._plant(random), Planted(self._remixed, "ports", "dst_port", _SMB_SHARE, self.port_share)]

    def _draw(self, random: Generator, positions: Array) -> Columns:
        count = len(positions)
        services = random.choice(_SERVICES, count, p=_SERVICES["share"])
        smb = random.random(count) < np.where(positions < self._remixed, _SMB_SHARE, self.port_share)
        services[smb] = _SERVICES[-1]
        sizes = 80 + self._sizes(random, positions, services["bytes"])
        packets = 2 + random.poisson(sizes / 900)
        return {
            "src": np.char.add("10.0.0.", random.integers(10, 30, count).astype(str)),
            "src_port": random.integers(32768, 61000, count),
            "dst": np.char.add("203.0.113.", (1 + random.zipf(1.4, count) % 250).astype(str)),
            "dst_port": services["port"],
            "protocol": services["protocol"],
            "bytes": sizes,
            "packets": packets,
            "duration": (packets * random.lognormal(-4, 1, count)).round(6),
        }
