"""A busy service's requests, with a deploy that fails."""

from collections.abc import Iterable

import numpy as np
from numpy.random import Generator

from producers.synthetic.scenario import Array, Columns, Planted, Scenario
from producers.synthetic.settings import setting

_PATHS = np.array(["/api/search", "/api/items", "/api/cart", "/api/pay"])
_SHARES = [0.4, 0.35, 0.15, 0.1]
_MEDIAN_MS = np.array([120.0, 30.0, 45.0, 200.0])
_REGIONS = np.array(["eu-west", "us-east", "ap-south"])
_PODS = 12
_CANARIES = 2
_USUAL_ERRORS = 0.002


class Service(Scenario):
    """A busy service's requests, with a new version on two pods that fails more often"""

    default_events = 36_000
    rate = setting(10.0, "requests a second", 0.001, 1e9)
    error_share = setting(0.08, "the share of the new version's requests that fail", most=1)

    def _plant(self, random: Generator) -> Iterable[Planted]:
        self._deploy = int(0.7 * self.events)
        return [Planted(self._deploy, "canary", "status", _USUAL_ERRORS, self.error_share)]

    def _gaps(self, random: Generator, positions: Array) -> Array:
        return random.exponential(1 / self.rate, len(positions))

    def _draw(self, random: Generator, positions: Array) -> Columns:
        size = len(positions)
        paths = random.choice(len(_PATHS), size, p=_SHARES)
        pods = random.integers(_PODS, size=size)
        is_canary = (positions >= self._deploy) & (pods < _CANARIES)
        fails = random.random(size) < np.where(is_canary, self.error_share, _USUAL_ERRORS)
        return {
            "client": np.char.mod("user-%d", random.integers(5000, size=size)),
            "method": np.full(size, "GET"),
            "path": _PATHS[paths],
            "status": np.where(fails, 500, 200),
            "duration_ms": (_MEDIAN_MS[paths] * random.lognormal(0, 0.3, size)).round(1),
            "pod": np.char.mod("api-%d", pods),
            "region": _REGIONS[pods % len(_REGIONS)],
            "version": np.where(is_canary, "4.2.0", "4.1.3"),
            "trace_id": np.char.mod("%016x", random.integers(2**63, size=size)),
        }
