"""Which keys a monitor has, each in a numbered row, within its limits on number and age."""

import math
from collections import defaultdict
from itertools import repeat
from typing import Any

import numpy as np

from detectors.core.numeric import Floats
from pipeline.engine.fields import Identity
from pipeline.engine.ledger import Ledger
from pipeline.engine.values import Values
from pipeline.engine.watermark import Watermark
from producers.read.column import Places, sorting

NO_ROW = -1
_NO_LABEL: list[Any] = []
_SWEEPS_PER_TTL = 4
_TRUSTED_SECONDS, _WRONG_CLOCK_SECONDS = 60.0, 1800.0


def by_row(rows: Places) -> dict[int, Places]:
    """The places that each row has, in order."""
    if not len(rows):
        return {}
    groups = [np.arange(len(rows))]
    if rows.min() < rows.max():
        order = sorting(rows)
        groups = np.split(order, np.flatnonzero(np.diff(rows[order])) + 1)
    return {int(rows[places[0]]): places for places in groups}


class Admission:
    def __init__(self, limit: int, ttl: float | None, ledger: Ledger) -> None:
        self.rows: dict[Identity, int] = {}
        self.identities: list[Identity] = []
        self.labels: list[list[Any]] = []
        self.last_seen: list[float] = []
        self.sweep = -math.inf
        self.expired: list[tuple[Identity, int]] = []
        """Keys that have gone. Their rows stay taken to the end of the batch, which may still hold their values."""
        self.full = False
        """There is no memory for more."""
        step = min((ttl or math.inf) / 2, _TRUSTED_SECONDS)
        self.watermark = Watermark(trust=step, unit=step)
        """It runs only for values that are not in buckets: under a `ttl`, or for a detector that is due by it."""
        self._free: list[int] = []
        self._born: dict[int, int] = {}
        self._died: dict[int, int] = {}
        """For rows that came or went in this batch, the place of the event at which they did."""
        self._limit, self._ttl, self._ledger = limit, ttl, ledger

    def admit(self, values: Values) -> Places:
        """The row of each value's key, or `NO_ROW` where there is no room for it."""
        if self._ttl:
            return self._admit_and_expire(values, self._ttl)
        if not values.labels:
            return np.full(len(values.keys), self.rows[()] if () in self.rows else self._add(values, 0), np.intp)
        try:
            return np.fromiter(map(self.rows.__getitem__, values.identities), np.intp, len(values.identities))
        except KeyError:
            known = self.rows.get
            rows = [
                self._add(values, at) if (row := known(identity)) is None else row
                for at, identity in enumerate(values.identities)
            ]
            return np.array(rows, np.intp)

    def _admit_and_expire(self, values: Values, ttl: float) -> Places:
        """A key starts afresh by its own times, which no other key can affect. The sweep only frees memory sooner."""
        watermarks = self._observe(values, ttl) if values.watermarks is None else values.watermarks
        rows, last_seen = [], self.last_seen
        sweeps = np.floor(watermarks / (ttl / _SWEEPS_PER_TTL)).tolist()
        events = zip(values.identities, values.times.tolist(), watermarks.tolist(), values.places.tolist(), strict=True)
        for at, (identity, time, now, place) in enumerate(events):
            if sweeps[at] != self.sweep:
                self.sweep = sweeps[at]
                self._expire_before(now - ttl, place)
            row = self.rows.get(identity)
            # A time that the watermark does not bear out may be wild: it neither ends a key nor keeps one for ever.
            believed = now - ttl <= time <= now + ttl
            if row is not None and believed and time - last_seen[row] > ttl:
                self._expire(identity, place)
                row = None
            if row is None:
                row = self._add(values, at)
                self._born[row] = place
            seen = time if believed else now
            # It goes back only from where the watermark itself has come back from.
            if row != NO_ROW and math.isfinite(seen) and not seen <= last_seen[row] <= now + ttl:
                last_seen[row] = seen
            rows.append(row)
        return np.array(rows, np.intp)

    def rows_then(self, values: Values) -> Places:
        """For values of closed buckets, whose keys were admitted by their events: the row that each key had then."""
        if not (self._born or self._died):
            return np.fromiter(map(self.rows.get, values.identities, repeat(NO_ROW)), np.intp, len(values.identities))
        had = defaultdict(list)
        for identity, row in self.expired:
            had[identity].append(row)
        rows = []
        for identity, place in zip(values.identities, values.places.tolist(), strict=True):
            lives = (*had.get(identity, ()), self.rows.get(identity, NO_ROW))
            alive = (row for row in lives if self._born.get(row, -1) < place <= self._died.get(row, math.inf))
            rows.append(next(alive, NO_ROW))
        return np.array(rows, np.intp)

    def _observe(self, values: Values, ttl: float) -> Floats:
        watermarks, dismissals = self.watermark.observe(values.times, values.identities)
        for dismissal in dismissals:
            for turn, (time, identity) in enumerate(dismissal.strays):
                if (lead := time - dismissal.horizon) > min(ttl, _WRONG_CLOCK_SECONDS):
                    self._ledger.blame("early", identity, 1 if turn else 1 + dismissal.unlisted, lead)
        return watermarks

    def insert(self, identity: Identity, label: list[Any], last_seen: float = math.nan) -> int:
        if not self._free:
            self._free.append(len(self.labels))
            self.identities.append(None)
            self.labels.append([])
            self.last_seen.append(math.nan)
        row = self.rows[identity] = self._free.pop()
        self.identities[row], self.labels[row], self.last_seen[row] = identity, label, last_seen
        return row

    def drop(self, identity: Identity) -> None:
        self.expired.append((identity, self.rows.pop(identity)))

    def _free_rows(self) -> list[tuple[Identity, int]]:
        expired = self.expired
        self.expired = []
        self._born.clear()
        self._died.clear()
        for _, row in expired:
            self._free.append(row)
            self.identities[row], self.labels[row] = None, _NO_LABEL
        return expired

    def _add(self, values: Values, at: int) -> int:
        if self.full and values.labels:
            self._ledger.blame("no_memory", values.identities[at], 1, "")
            return NO_ROW
        if len(self.rows) >= self._limit:
            self._ledger.counts["overflow"] += 1
            return NO_ROW
        return self.insert(values.identities[at], [labels[at] for labels in values.labels])

    def _expire_before(self, time: float, place: int) -> None:
        for identity in [identity for identity, row in self.rows.items() if self.last_seen[row] < time]:
            self._expire(identity, place)

    def _expire(self, identity: Identity, place: int) -> None:
        self._died[self.rows[identity]] = place
        self.drop(identity)
        self._ledger.counts["expired"] += 1
