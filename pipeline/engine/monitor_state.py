"""One monitor at work."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from detectors.core.duration import seconds
from pipeline.config import Monitor
from pipeline.engine import history, intake
from pipeline.engine.buckets import lives
from pipeline.engine.buckets.buckets import Buckets
from pipeline.engine.course import Course, Events, Heard, Told
from pipeline.engine.episodes import hearing
from pipeline.engine.episodes.signal import Point, Signal
from pipeline.engine.fields import Columns
from pipeline.engine.keys import visits
from pipeline.engine.keys.admission import NO_ROW, by_row
from pipeline.engine.keys.detectors import Finding
from pipeline.engine.keys.table import KeyTable
from pipeline.engine.ledger import COUNTS, Ledger
from pipeline.engine.records import Alert
from pipeline.engine.values import Values, log
from producers.read.column import Places

Observer = Callable[[Monitor, Values], None]
_Signals = defaultdict[int, list[Heard]]
"""By row."""


class MonitorState:
    def __init__(self, monitor: Monitor, observer: Observer | None) -> None:
        self.monitor = monitor
        self.ledger = Ledger(Counter(dict.fromkeys(COUNTS, 0)))
        self.keys = KeyTable(monitor, self.ledger)
        self.buckets = Buckets(monitor, self.ledger) if monitor.every else None
        self.touched = True
        """Whether its own entry has to be saved again."""
        self._observer = observer
        self._horizon = math.inf
        """Where the input has ended."""

    def process(self, columns: Columns) -> list[Told]:
        """The engine's steps, in order. It gives each alert with the place of the event that raised it."""
        values = intake.gather(
            self.monitor, columns, self.ledger.counts, has_symbols=bool(self.keys.detectors.item_rows)
        )
        signals: _Signals = defaultdict(list)
        if "tally" in self.monitor.method.needs:
            values.watermarks = self.keys.watermark.follow(columns, self.monitor.key)[0][values.places]
        rows = np.zeros(0, np.intp)
        if self.keys.keeps_events or not self.buckets:
            rows, values = self._admit(values)
            rows, values = self._count_visits(rows, values, columns)
        if self.buckets:
            if self.buckets.is_endless and not self.keys.rows:
                self.keys.start([self.keys.insert((), [])])
            self._detect_in_buckets(self.buckets.add(values, columns), signals)
        else:
            rows, values = self._transform(rows, values)
            self._detect(rows, values, columns, signals)
        return self._tell(signals, self._events_by_row(rows, values, columns))

    def advance(self, time: float) -> list[Told]:
        signals: _Signals = defaultdict(list)
        self._detect_in_buckets(self.buckets.advance(time) if self.buckets else (), signals)
        return self._tell(signals, {})

    def finish(self) -> list[Alert]:
        """The input is over: judge the buckets that are open, and say what each open episode has come to."""
        told = []
        if self.buckets and math.isfinite(self.buckets.end):
            self._horizon = self.buckets.end
            told = self.advance(self._horizon + self.buckets.lateness)
            signals: _Signals = defaultdict(list)
            self._detect_in_buckets(self.buckets.close_last(), signals)
            # A part of a bucket can show a rise, but no fall.
            for heard in signals.values():
                heard[:] = [each for each in heard if each[1].direction == "up" and each[1].kind == "departure"]
            told += self._tell(signals, {})
        return [alert for _, alert in told] + list(self._catch_up())

    def skip(self, since: float, until: float) -> None:
        if self.buckets:
            self.buckets.skip(since, until)
            self.touched = True

    def reset(self, key: tuple[str, ...] | None) -> int:
        rows = self.keys.matching(key)
        for row in rows:
            self.keys.reset(row)
        if key is None:
            (self.buckets or self.keys).watermark.doubt()
            self.touched = True
        return len(rows)

    def set_full(self, full: bool) -> None:
        dropped = self.keys.drop_unestablished() if full and self.monitor.key else {}
        for identity, count in dropped.items():
            self.ledger.blame("no_memory", identity, max(count, 1), "")
        if self.buckets:
            self.buckets.quiet.forget(dropped)
        self.mark_full(full)
        self.touched = True

    def mark_full(self, full: bool) -> None:
        self.keys.full = full
        if self.buckets:
            self.buckets.only = self.keys.rows if full and self.monitor.key else None

    def _admit(self, values: Values) -> tuple[Places, Values]:
        rows = self.keys.admit(values) if values.keys else np.zeros(0, np.intp)
        admitted = rows != NO_ROW
        return (rows, values) if admitted.all() else (rows[admitted], values.take(admitted))

    def _count_visits(self, rows: Places, values: Values, columns: Columns) -> tuple[Places, Values]:
        monitor = self.monitor
        if self.keys.keeps_events:
            self.keys.start(np.flatnonzero(np.bincount(rows if monitor.key else rows[:1])).tolist())
        if not (monitor.visitor or monitor.by):
            return rows, values
        return visits.counted(monitor, self.keys.visits.take, rows, values, columns)

    def _detect_in_buckets(self, batches: Iterable[Values], signals: _Signals) -> None:
        for closed in batches:
            if self.keys.keeps_events:
                rows = self.keys.rows_then(closed)
                known = rows != NO_ROW
                rows, closed = rows[known], closed.take(known)
            else:
                rows, closed = self._admit(closed)
            self._detect(*self._transform(rows, closed), None, signals)

    def _transform(self, rows: Places, values: Values) -> tuple[Places, Values]:
        if self.keys.rates and len(rows):
            values.numbers = self.keys.rates.of(rows, values.numbers, values.times)
            known = ~np.isnan(values.numbers)
            self.keys.detectors.touch(rows[~known].tolist())
            rows, values = rows[known], values.take(known)
        if self._observer and len(rows):
            self._observer(self.monitor, values)
        if self.monitor.transform == "log":
            values.numbers = log(values.numbers)
        return rows, values

    def _detect(self, rows: Places, values: Values, columns: Columns | None, signals: _Signals) -> None:
        if not len(rows):
            return
        for finding in self.keys.detectors.update(rows, values):
            place = int(values.places[finding.at])
            number = float(values.numbers[finding.at])
            value = values.item_column[finding.at] if values.item_column and math.isnan(number) else number
            label = columns.named(self.monitor.by)[place] if columns and self.monitor.by else None
            try:
                signals[finding.row].append((place, self._hear(finding, value, float(values.times[finding.at]), label)))
            except Exception as error:
                self.ledger.failure(self.keys.identities[finding.row], error)
        if self.keys.voided:
            self._settle_voided(rows, values, signals)

    def _hear(self, finding: Finding, value: object, time: float, label: object) -> Signal:
        detected = Point(int(finding.history["count"]) - 1, time)
        identity = self.keys.identities[finding.row]
        occasion = hearing.Occasion(
            identity, value, detected, self._raised(time), finding.history, label, finding.daylight_saving
        )
        return hearing.hear(self.monitor, finding.change, occasion)

    def _raised(self, time: float) -> float:
        """When the value of this time could first be told."""
        if not self.buckets:
            return time
        return min(time + seconds(self.monitor.every or "") + self.buckets.lateness, self._horizon)

    def _settle_voided(self, rows: Places, values: Values, signals: _Signals) -> None:
        """A key's first value after a reset ends the episodes that were open then."""
        for row in sorted(self.keys.voided.intersection(rows.tolist())):
            self.keys.voided.discard(row)
            own = np.flatnonzero(rows == row)
            now = Point(self.keys.detectors.counts([row])[0] - len(own), float(values.times[own[0]]))
            settling = Signal("", "reset", None, now, now, self._raised(now.time))
            signals[row].insert(0, (int(values.places[own[0]]), settling))

    def _events_by_row(self, rows: Places, values: Values, columns: Columns) -> dict[int, Events]:
        if not self.keys.keeps_events:
            return {}
        every = seconds(self.monitor.every or "0s")
        found = ((row, values.at(own)) for row, own in by_row(rows).items() if row != NO_ROW)
        return {row: Events(lives.in_pieces(own, every), columns) for row, own in found}

    def _tell(self, signals: _Signals, events: dict[int, Events]) -> list[Told]:
        """Each key's episodes decide what is told, and its tally gives the figures."""
        told: list[Told] = []
        for row in dict.fromkeys([*signals, *events]):
            try:
                told += Course(self.monitor, self.keys, row, events.get(row)).run(signals[row])
            except Exception as error:
                self.ledger.failure(self.keys.identities[row], error)
                self.keys.reset(row)
        self.keys.release()
        self.touched = True
        self.ledger.counts["alerts"] += len(told)
        # One event can close the buckets of many keys.
        return sorted(told, key=lambda each: (each[0], each[1].detected.time or "", repr(each[1].key)))

    def _catch_up(self) -> Iterator[Alert]:
        for row in [row for row, episodes in self.keys.episodes.held.items() if episodes.open]:
            course = Course(self.monitor, self.keys, row, None)
            signals = list(course.look_back())
            for finding in self.keys.detectors.under_way(row):
                time = history.time_of(finding.history, int(finding.history["count"]) - 1)
                signals.append(self._hear(finding, math.nan, time, None))
            for telling in (each for signal in signals for each in self.keys.episodes.take(row).catch_up(signal)):
                self.ledger.counts["alerts"] += 1
                yield course.alert(telling)
