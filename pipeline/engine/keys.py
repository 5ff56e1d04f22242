"""Which keys a monitor has, each in a numbered row, within its limits on number and age."""

import math
from collections import Counter
from typing import Any

import numpy as np

from detectors.core.numeric import Floats
from pipeline.engine.fields import Identity, Places
from pipeline.engine.values import Values

NO_ROW = -1
_SWEEPS_PER_TTL = 4


class Keys:
    def __init__(self, limit: int, ttl: float | None, tally: Counter[str]) -> None:
        self.rows: dict[Identity, int] = {}
        self.identities: list[Identity] = []
        self.labels: list[list[Any]] = []
        self.last_seen: list[float] = []
        self.sweep = -math.inf
        self.expired: list[tuple[Identity, int]] = []
        """Keys that have gone. Their rows stay taken until `release`, as the batch may still hold their values."""
        self._free: list[int] = []
        self._limit, self._ttl, self._tally = limit, ttl, tally

    def admit(self, values: Values) -> Places:
        """The row of each value's key, or `NO_ROW` where there is no room for it."""
        try:
            return np.fromiter(map(self.rows.__getitem__, values.identities), np.intp, len(values.identities))
        except KeyError:
            known = self.rows.get
            rows = [
                self._add(values, at) if (row := known(identity)) is None else row
                for at, identity in enumerate(values.identities)
            ]
            return np.array(rows, np.intp)

    def admit_and_expire(self, values: Values, watermarks: Floats) -> Places:
        """The same under a `ttl`. `watermarks` is event time at each value.

        A key starts afresh by its own times, which no other key can affect. The sweep only frees memory sooner.
        """
        assert self._ttl
        rows = []
        sweeps = np.floor(watermarks / (self._ttl / _SWEEPS_PER_TTL)).tolist()
        for at, (identity, time) in enumerate(zip(values.identities, values.times.tolist(), strict=True)):
            if sweeps[at] != self.sweep:
                self.sweep = sweeps[at]
                self._expire_before(watermarks[at] - self._ttl)
            row = self.rows.get(identity)
            # A time that the watermark does not bear out may be wild: it neither ends a key nor keeps one for ever.
            believed = watermarks[at] - self._ttl <= time <= watermarks[at] + self._ttl
            if row is not None and believed and time - self.last_seen[row] > self._ttl:
                self._expire(identity)
                row = None
            if row is None:
                row = self._add(values, at)
            if row != NO_ROW and believed:
                self.last_seen[row] = time
            elif row != NO_ROW:
                self.last_seen[row] = watermarks[at] if math.isfinite(watermarks[at]) else math.nan
            rows.append(row)
        return np.array(rows, np.intp)

    def insert(self, identity: Identity, label: list[Any], last_seen: float = math.nan) -> int:
        if not self._free:
            self._free.append(len(self.labels))
            self.identities.append(None)
            self.labels.append([])
            self.last_seen.append(math.nan)
        row = self.rows[identity] = self._free.pop()
        self.identities[row], self.labels[row], self.last_seen[row] = identity, label, last_seen
        return row

    def release(self) -> list[tuple[Identity, int]]:
        expired, self.expired = self.expired, []
        self._free += [row for _, row in expired]
        return expired

    def _add(self, values: Values, at: int) -> int:
        if len(self.rows) >= self._limit:
            self._tally["overflow"] += 1
            return NO_ROW
        return self.insert(values.identities[at], [labels[at] for labels in values.labels])

    def _expire_before(self, time: float) -> None:
        for identity in [identity for identity, row in self.rows.items() if self.last_seen[row] < time]:
            self._expire(identity)

    def _expire(self, identity: Identity) -> None:
        self.expired.append((identity, self.rows.pop(identity)))
        self._tally["expired"] += 1
