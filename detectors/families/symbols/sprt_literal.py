"""The tests of Muthukrishnan, van den Berg and Wu as printed, for comparison. They are not tuned for speed."""

import math
from typing import Any

import numpy as np

from detectors.families.symbols.alphabet import Array
from detectors.families.symbols.count_history import BLOCK

_GAMMA = 0.5
_TEST = np.dtype([("taken", "i8"), ("z", "f8"), ("run", "i8")])


class Literal:
    """P0 is frozen after `w` values; P1 is of all the values so far, the one being scored included."""

    def __init__(self, rows: int, width: int) -> None:
        self.tallies: Array = np.zeros((2, rows, width), np.int64)
        self._test: Array = np.zeros((), _TEST)

    @property
    def baseline(self) -> Array:
        table: Array = self.tallies[0]
        return table

    @property
    def since_baseline(self) -> Array:
        table: Array = self.tallies[1] - self.tallies[0]
        return table

    def take(self, columns: Array, w: int, u: int) -> bool:
        """Count a symbol, given its column in each row. True once the baseline is behind."""
        self._test["taken"] += 1
        taken = int(self._test["taken"])
        for row, column in enumerate(columns):
            self.tallies[1, row, column] += 1
        if taken == w:
            self.tallies[0] = self.tallies[1]
        self._column, self._tested, self._scale = columns[0], taken - w, (w + _GAMMA * u) / (taken + _GAMMA * u)
        return taken > w

    def recursion(self, history: Any, counts: Array) -> tuple[float, int]:
        """Section 4.1: Page's statistic, and the value after it was last zero."""
        old, new = self.tallies[:, 0, self._column] + _GAMMA
        self._test["z"] = z = max(0.0, float(self._test["z"]) + math.log(new / old * self._scale))
        self._test["run"] = self._test["run"] + 1 if z else 0
        return z, int(history["seen"] - self._test["run"])

    def probe(self, history: Any, counts: Array) -> tuple[float, int]:
        """Section 4.2, at the end of each block: the peak of a cubic through the best probe and its neighbours."""
        top, seen = history["top"], int(history["seen"])
        ages = seen - history["marks"][:top] * BLOCK
        probes = np.flatnonzero(ages <= self._tested)
        if seen % BLOCK or len(probes) < 2:
            return 0.0, seen
        log_ratios = np.log((self.tallies[1] + _GAMMA) / (self.tallies[0] + _GAMMA) * self._scale)
        z = np.median(((counts[top] - counts[probes]) * log_ratios).sum(axis=2), axis=1)
        near = slice(max(z.argmax() - 2, 0), z.argmax() + 2)
        known = ages[probes][near]
        between = np.linspace(known[0], max(known[-1], 1), 64)
        curve = np.polynomial.Polynomial.fit(known, z[near], len(known) - 1)(between) if len(known) > 1 else z[:1]
        return float(curve.max()), seen - round(between[curve.argmax()])

    def pack(self) -> list[bytes]:
        return [self._test.tobytes(), self.tallies.tobytes()]

    def unpack(self, parts: list[bytes]) -> None:
        test, tallies = map(bytearray, parts)
        self._test = np.frombuffer(test, _TEST).reshape(())
        self.tallies = np.frombuffer(tallies, np.int64).reshape(2, self.tallies.shape[1], -1)
