"""The optional stages around a monitor's detectors: visits before them, confirmation and causes after.

They see events where the detectors may see buckets, so they have a table of keys of their own.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from copy import copy
from typing import Any, NamedTuple

import numpy as np
import orjson

from detectors.core.duration import seconds
from detectors.families.symbols.alphabet import Array
from detectors.traffic.base import ORIGIN
from pipeline.config import Monitor
from pipeline.engine.alert import Alert
from pipeline.engine.fields import Columns, Identity, identify
from pipeline.engine.keys import NO_ROW, Keys, pack_entry, unpack_entry
from pipeline.engine.ledger import Ledger
from pipeline.engine.stages.key_stages import KeyStages
from pipeline.engine.stages.visits import Events
from pipeline.engine.values import Values
from producers.read.column import Column, Places, sorting

_ENTRY = "stages"
_STEPS_OF_A_VISIT = 4


def is_entry(name: bytes) -> bool:
    """Whether this saved entry holds a key's stages, and not its detector."""
    return name.endswith(b'"stages"]') and orjson.loads(name)[2:] == [_ENTRY]


class _Batch(NamedTuple):
    columns: Columns
    values: Values
    by_row: dict[int, Places]


class Stages:
    def __init__(self, monitor: Monitor, ledger: Ledger) -> None:
        self._monitor, self._ledger = monitor, ledger
        # A quiet key's buckets go on for a `ttl`, and may raise alerts to explain.
        ttl = 3 * seconds(monitor.ttl) if monitor.ttl else None
        self.keys = Keys(monitor.max_keys, ttl, Ledger(Counter()))
        self._rows: dict[int, KeyStages] = {}
        self._batch: _Batch | None = None
        self._dirty: set[int] = set()
        self._gone: set[Identity] = set()

    @staticmethod
    def wanted_by(monitor: Monitor) -> bool:
        return bool(monitor.visitor or monitor.by or monitor.explain or monitor.lasts)

    @property
    def behind_proxy(self) -> bool:
        return any(stages.visits and stages.visits.behind_proxy for stages in self._rows.values())

    def before(self, values: Values, columns: Columns) -> Values:
        """The values that count."""
        monitor, rows = self._monitor, self._admit(values)
        visitors = np.zeros(len(rows), np.uint64)
        if monitor.visitor:
            counted = self._count_visits(values, columns, rows, visitors)
            rows, values, visitors = rows[counted], values.at(counted), visitors[counted]
        if monitor.visitor or monitor.by:
            values.origins = np.zeros(len(rows), ORIGIN)
            values.origins["visitor"] = visitors
            values.origins["part"] = columns.hashes((monitor.by,))[values.places] if monitor.by else 0
        if monitor.visitor and monitor.session:
            distinct, codes = np.unique(visitors, return_inverse=True)
            values.session_column = Column(list(map(str, distinct.tolist())), codes)
        self._batch = _Batch(columns, copy(values), self._group(rows))
        return values

    def _admit(self, values: Values) -> Places:
        """Unless keys may expire, the first value of each speaks for the rest."""
        if self._monitor.ttl:
            return self.keys.admit(values)
        firsts, kinds = values.keys.firsts
        return self.keys.admit(values.at(firsts))[kinds]

    def _group(self, rows: Places) -> dict[int, Places]:
        groups = [np.arange(len(rows))] if len(rows) else []
        if len(rows) and rows.min() < rows.max():
            order = sorting(rows)
            groups = np.split(order, np.flatnonzero(np.diff(rows[order])) + 1)
        by_row = {row: places for places in groups if (row := int(rows[places[0]])) != NO_ROW}
        for row in by_row.keys() - self._rows.keys():
            self._rows[row] = KeyStages(self._monitor)
        self._dirty.update(by_row)
        return by_row

    def _count_visits(self, values: Values, columns: Columns, rows: Places, visitors: Array) -> Places:
        """Fill in each value's visitor, and say which values count."""
        monitor, counted = self._monitor, np.ones(len(rows), np.bool_)
        who = columns.hashes(monitor.visitor[:1]), columns.hashes(monitor.visitor)
        what = columns.hashes((monitor.by,))[values.places] if monitor.by else np.zeros(len(rows), np.uint64)
        if isinstance(monitor.value, dict):
            # A visitor who is served and then meets a fault is evidence of both.
            what += values.numbers == 1
        events = Events(values.places, *who, what, values.times, visitors, counted)
        limit = _STEPS_OF_A_VISIT if monitor.detector == "agile" else 1
        for row, chosen in self._group(rows).items():
            if visits := self._rows[row].visits:
                visits.count(events, chosen, seconds(monitor.visit or "30m"), limit)
        return np.flatnonzero(counted)

    def after(self, raised: list[tuple[int, Alert]]) -> list[tuple[int, Alert]]:
        """The alerts to tell, given those that the detectors raised on the last values from `before`, if any."""
        batch, self._batch = self._batch, None
        by_row = defaultdict(list)
        told: list[tuple[int, Alert]] = []
        for place, alert in sorted(raised, key=lambda found: found[0]):
            by_row[self._row_at(identify(list(alert["key"].values())), place, batch)].append((place, alert))
        for row in dict.fromkeys([*by_row, *(batch.by_row if batch else ())]):
            try:
                told += list(self._settle(row, by_row[row], batch))
            except Exception as error:
                self._ledger.failure(self.keys.identities[row], error)
                self._rows.update({row: KeyStages(self._monitor)} if row in self._rows else {})
                told += [found for found in by_row[row] if "summary" in found[1]]
        self._release()
        return told

    def forget(self, identities: list[Identity]) -> None:
        for identity in filter(self.keys.rows.__contains__, identities):
            self.keys.drop(identity)
        self._release()

    def _release(self) -> None:
        for identity, row in self.keys.release():
            self._rows.pop(row, None)
            self._dirty.discard(row)
            self._gone.add(identity)

    def _row_at(self, identity: Identity, place: int, batch: _Batch | None) -> int:
        """A key that expired in this batch has had several rows."""
        rows = [row for gone, row in self.keys.expired if gone == identity]
        rows.append(self.keys.rows.get(identity, NO_ROW))
        begun = [
            row for row in rows if batch and row in batch.by_row and batch.values.places[batch.by_row[row][0]] <= place
        ]
        return begun[-1] if begun else rows[0]

    def _settle(self, row: int, raised: list[tuple[int, Alert]], batch: _Batch | None) -> Iterator[tuple[int, Alert]]:
        """Each alert is completed from just the values up to its own, so that batching does not show."""
        stages, done = self._rows.get(row) or KeyStages(self._monitor), 0
        self._dirty.update({row} & self._rows.keys())
        values = batch.values.at(batch.by_row[row]) if batch and row in batch.by_row else None
        for place, alert in [*raised, (np.inf, None)]:
            if batch and values:
                upto = int(np.searchsorted(values.places, place, "right"))
                yield from stages.pass_on(values.between(done, done := upto), batch.columns)
            if alert and (completed := stages.complete(alert, int(place), batch and batch.columns)):
                yield int(place), completed

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        gone, rows = self._gone - self.keys.rows.keys(), sorted(self._dirty)
        self.forget_changes()
        yield from ((self._entry_name(identity), None) for identity in gone)
        yield from map(self._entry, rows)

    def forget_changes(self) -> None:
        self._gone, self._dirty = set(), set()

    def snapshot(self) -> Iterator[tuple[bytes, bytes]]:
        return map(self._entry, self._rows)

    def _entry_name(self, identity: Identity) -> bytes:
        return orjson.dumps([self._monitor.name, identity, _ENTRY])

    def _entry(self, row: int) -> tuple[bytes, bytes]:
        saved = pack_entry(self.keys.last_seen[row], orjson.dumps(self.keys.labels[row]), self._rows[row].dump())
        return self._entry_name(self.keys.identities[row]), saved

    def dump(self) -> list[Any]:
        """What goes in the monitor's own entry."""
        return [repr(self.keys.sweep), self.keys.watermark.dump()]

    def restore(self, own: list[Any] | None, entries: list[bytes]) -> None:
        if own:
            self.keys.sweep = float(own[0])
            self.keys.watermark.restore(own[1])
        for last_seen, text, state in map(unpack_entry, entries):
            label = orjson.loads(text)
            row = self.keys.insert(identify(label), label, last_seen)
            self._rows[row] = KeyStages(self._monitor, state)
