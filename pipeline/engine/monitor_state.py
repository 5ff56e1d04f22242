"""One monitor at work, and the entries in which its state is saved."""

import struct
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import orjson

from detectors.core.duration import seconds
from pipeline.config import Monitor
from pipeline.engine import alert, intake
from pipeline.engine.alert import Alert
from pipeline.engine.buckets import Buckets
from pipeline.engine.fields import Columns, Identity, identify, parts
from pipeline.engine.keyed_detectors import KeyedDetectors
from pipeline.engine.keys import NO_ROW, Keys
from pipeline.engine.ledger import Ledger
from pipeline.engine.stages import Stages
from pipeline.engine.values import Values, log

STATE_VERSION = 2
TALLIES = ("values", "missing", "unfit", "late", "early", "overflow", "expired", "alerts")
Observer = Callable[[Monitor, Values], None]

_KEY_HEAD = struct.Struct("<dI")


class MonitorState:
    def __init__(self, monitor: Monitor, observer: Observer | None) -> None:
        self.monitor = monitor
        self.tally = Counter(dict.fromkeys(TALLIES, 0))
        ttl = seconds(monitor.ttl) if monitor.ttl else None
        self.ledger = Ledger(self.tally)
        self.keys = Keys(monitor.max_keys, ttl, self.ledger)
        self.detectors = KeyedDetectors(monitor, self.tally)
        self.buckets = Buckets(monitor, self.ledger) if monitor.every else None
        self._least_change = None if "min_change" in monitor.detector_params() else monitor.least_change
        self.stages = Stages(monitor) if Stages.wanted_by(monitor) else None
        self._observer = observer
        self._gone: set[Identity] = set()
        self._touched = True

    def process(self, columns: Columns) -> list[tuple[int, Alert]]:
        """The alerts, each with the place of the event that raised it."""
        values = intake.gather(self.monitor, columns, self.tally, has_symbols=bool(self.detectors.item_rows))
        if self.stages:
            values = self.stages.before(values, columns)
        keys = columns.identities(self.monitor.key)
        return self._detect(self.buckets.add(values, columns.times, keys) if self.buckets else [values])

    def advance(self, time: float) -> list[tuple[int, Alert]]:
        return self._detect(self.buckets.advance(time)) if self.buckets else []

    def reset(self, key: tuple[str, ...] | None) -> int:
        rows = [
            row
            for identity, row in self.keys.rows.items()
            if key is None or key == tuple("null" if part is None else part for part in parts(identity))
        ]
        for row in rows:
            self.detectors.reset(row)
        if key is None:
            (self.buckets or self.keys).watermark.doubt()
            self._touched = True
        return len(rows)

    def _detect(self, batches: Iterable[Values]) -> list[tuple[int, Alert]]:
        self._touched = True
        raised = [found for values in batches if values.identities for found in self._detect_in(values)]
        if self.stages:
            raised = self.stages.after(raised)
        self.tally["alerts"] += len(raised)
        return raised

    def _detect_in(self, values: Values) -> Iterator[tuple[int, Alert]]:
        rows = self.keys.admit(values)
        admitted = rows != NO_ROW
        rows, values = rows[admitted], values.take(admitted)
        if self._observer:
            self._observer(self.monitor, values)
        if self.monitor.transform == "log":
            values.numbers = log(values.numbers)
        for finding in self.detectors.update(rows, values) if len(rows) else ():
            found = alert.build(self.monitor, self.keys.labels[finding.row], finding, values)
            if not (self._least_change and alert.too_small(found, self._least_change)):
                yield int(values.places[finding.at]), found
        for identity, row in self.keys.release():
            self.detectors.clear(row)
            self._gone.add(identity)

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        gone, rows, touched = self._gone - self.keys.rows.keys(), sorted(self.detectors.dirty), self._touched
        staged = list(self.stages.changes()) if self.stages else []
        self.forget_changes()
        for identity in gone:
            yield self._entry_name(identity), None
        if touched or rows:
            yield from self._entries(rows)
        yield from staged

    def forget_changes(self) -> None:
        self._gone, self.detectors.dirty, self._touched = set(), set(), False
        if self.stages:
            self.stages.forget_changes()

    def snapshot(self) -> Iterator[tuple[bytes, bytes]]:
        yield from self._entries(list(self.keys.rows.values()))
        yield from self.stages.snapshot() if self.stages else ()

    def _entries(self, rows: list[int]) -> Iterator[tuple[bytes, bytes]]:
        """The monitor's own entry, which carries the version, and one for each of these keys."""
        own = {
            "version": STATE_VERSION,
            "fingerprint": self.monitor.fingerprint(),
            "tally": dict(self.tally),
            "sweep": repr(self.keys.sweep),
            "clock": self.keys.watermark.dump(),
            "blamed": self.ledger.dump(),
            "buckets": self.buckets and self.buckets.dump(),
        } | ({"stages": self.stages.dump()} if self.stages else {})
        yield orjson.dumps([self.monitor.name]), orjson.dumps(own)
        keys = self.keys
        for row, saved in zip(rows, self.detectors.dump(rows), strict=True):
            label = orjson.dumps(keys.labels[row])
            head = _KEY_HEAD.pack(keys.last_seen[row], len(label))
            yield self._entry_name(keys.identities[row]), head + label + saved

    def _entry_name(self, identity: Identity) -> bytes:
        return orjson.dumps([self.monitor.name, identity])

    def restore(self, own: dict[str, Any], keys: Iterable[bytes], staged: list[bytes]) -> None:
        if self.stages:
            self.stages.restore(own.get("stages"), staged)
        self.tally.update(own["tally"])
        self.keys.sweep = float(own["sweep"])
        self.ledger.restore(own.get("blamed", {}))
        if own["clock"]:
            self.keys.watermark.restore(own["clock"])
        if self.buckets:
            self.buckets.restore(own["buckets"])
        for saved in keys:
            last_seen, size = _KEY_HEAD.unpack_from(saved)
            label = orjson.loads(saved[_KEY_HEAD.size : _KEY_HEAD.size + size])
            self.detectors.restore(self.keys.insert(identify(label), label, last_seen), saved[_KEY_HEAD.size + size :])
        self._touched = False
