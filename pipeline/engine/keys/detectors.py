"""A monitor's detectors and histories, one of each to a row.

In a crowd, most keys come a few times and never again. Where the detector allows, such a row stays `young`. Any other
is *parked*: it is kept as its saved bytes, which are far smaller, until its next value. Neither changes any result.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import detectors
from detectors import Change, Detector
from detectors.core import codec
from detectors.core.inputs import Coded
from detectors.core.numeric import Floats
from pipeline.config import Monitor
from pipeline.engine import history
from pipeline.engine.features import references
from pipeline.engine.keys import kinds
from pipeline.engine.keys.admission import NO_ROW, Admission
from pipeline.engine.keys.young import YoungRows, Youth
from pipeline.engine.ledger import Ledger
from pipeline.engine.values import Values
from producers.read.column import Column, Places, sorting
from producers.read.formats.tables.cells import is_placeholder
from producers.read.time import daylight

_ROW_HEAD = struct.Struct("<?H")
"""Whether a saved row takes items, and the size of its history. Its detector follows that."""
_YOUNG = _ROW_HEAD.pack(False, 0)
_COUNT = struct.Struct("<q")
_CROWD, _MOST_PARKED_VALUES = 500, 2
_ROWS_AT_ONCE = 1000
_WORTH_CODING = 500
_NO_SLOT = -1


@dataclass(frozen=True)
class Finding:
    """A change, with its key's history as it stood at the value that raised it."""

    at: int
    row: int
    change: Change
    history: np.void
    daylight_saving: float = 0.0
    """The seconds by which the detector's clock is ahead."""


class KeyedDetectors:
    def __init__(self, monitor: Monitor, keys: Admission, ledger: Ledger) -> None:
        self._name, self._params = monitor.detector, monitor.detector_params()
        self._timed = "times" in monitor.method.needs
        self._takes_either = {"number", "symbol"} <= monitor.method.takes and not monitor.transform
        self._takes_coded = monitor.method.takes_coded
        self._has_origins = "origins" in monitor.method.needs
        self._zone = monitor.timezone if monitor.method.follows_clock else None
        self._knobs = monitor.knobs()
        self._keys, self._ledger = keys, ledger
        self._sample = monitor.sample
        self._detectors: list[Detector | None] = []
        self._parked: list[bytes | None] = []
        fresh = detectors.create(self._name, **self._params)
        self._young = YoungRows(fresh.silent_for)
        self._learns_for = fresh.learns_for
        self._histories = np.zeros(0, history.HISTORY)
        self._slots = np.zeros(0, np.intp)
        """Where each row's history is."""
        self._free_slots: list[int] = []
        self.item_rows: set[int] = set()
        """Rows whose detector takes symbols or vectors. A detector's first value decides, unless measures follow."""
        self.dirty: set[int] = set()
        self.refusal = ""
        """Why a detector last refused a value."""

    def update(self, rows: Places, values: Values) -> list[Finding]:
        """Give each row its values, in order, with one call for each row that is not young.

        A value that its detector refuses loses its row.
        """
        self._grow(int(rows.max()) + 1)
        run = _Run(rows, values, self._takes_coded)
        run.clock = self._on_the_clock(run.times)
        starts = run.starts
        touched, ends = run.rows[starts], np.append(starts[1:], len(rows))
        self.dirty.update(touched.tolist())
        young = self._young.add(touched, starts, run.times, run.numbers)
        touched = touched[~young]
        spans = list(zip(touched.tolist(), starts[~young].tolist(), ends[~young].tolist(), strict=True))
        findings = []
        for first in range(0, len(spans), _ROWS_AT_ONCE):
            some = spans[first : first + _ROWS_AT_ONCE]
            findings += self._extend_histories(run, self._feed(run, some), some[0][1], some[-1][2])
            if len(self._detectors) > _CROWD:
                self._park(touched[first : first + _ROWS_AT_ONCE])
        refused = run.order[run.rows == NO_ROW]
        rows[refused] = NO_ROW
        self._ledger.counts["values"] += len(rows) - len(refused)
        return sorted(findings, key=lambda finding: finding.at)

    def _on_the_clock(self, times: Floats) -> Floats:
        return daylight.shifted(times, self._zone) if self._zone else times

    def _feed(self, run: "_Run", spans: list[tuple[int, int, int]]) -> list[tuple[int, Change]]:
        plain = run.items is None and run.sessions is None and run.origins is None and run.lives is None
        raised = []
        for row, start, end in self._by_kind(run, spans) if self._takes_either and run.items else spans:
            detector = self._detectors[row] or self._wake(row)
            try:
                if plain:
                    times = run.clock[start:end] if self._timed else None
                    changes = detector.observe(run.numbers[start:end], times=times)
                else:
                    changes = self._step(detector, run, start, end)
            except Exception as error:
                raised += self._one_by_one(row, run, range(start, end), error)
                continue
            for change in changes:
                raised.append((end - detector.count + change.index, change))
        return raised

    def _by_kind(self, run: "_Run", spans: list[tuple[int, int, int]]) -> Iterator[tuple[int, int, int]]:
        """The spans, cut where a key that began with a word turns out to hold measures. There it starts afresh."""
        for row, start, end in spans:
            numbers = run.numbers[start:end]
            of_words = row in self.item_rows or (np.isnan(numbers[0]) and not self.awake(row).count)
            turn = kinds.first_measure(self.look(row)[0], numbers) if of_words and np.isfinite(numbers).any() else None
            if turn:
                yield row, start, start + turn
            if turn is not None and row in self.item_rows:
                self._create(row)
            yield row, start + (turn or 0), end

    def _step(self, detector: Detector, run: "_Run", start: int, end: int) -> list[Change]:
        row = int(run.rows[start])
        if not detector.count:
            references.give(self._sample, self._keys.identities[row], detector)
            self.item_rows.discard(row)
            if run.items is not None and np.isnan(run.numbers[start]):
                if self._takes_either and is_placeholder(first := str(run.items[start])):
                    raise ValueError(f"{first} does not show whether numbers or names will follow")
                self.item_rows.add(row)
        extra: dict[str, Any] = (
            {"origins": run.origins[start:end]} if run.origins is not None and self._has_origins else {}
        )
        if run.lives:
            extra["earlier"] = run.lives[start:end]
        return detector.observe(
            run.items[start:end] if run.items is not None and row in self.item_rows else run.numbers[start:end],
            times=run.clock[start:end] if self._timed else None,
            sessions=None if run.sessions is None else run.sessions[start:end],
            **extra,
        )

    def _one_by_one(self, row: int, run: "_Run", places: range, error: Exception) -> list[tuple[int, Change]]:
        """Find the values that the detector refuses, which leave it as it was, and those on which it fails."""
        raised, explained = [], isinstance(error, ValueError)
        for at in places:
            try:
                raised += [(at, change) for change in self._step(self.awake(row), run, at, at + 1)]
            except ValueError as refusal:
                run.rows[at] = NO_ROW
                self._ledger.counts["unfit"] += 1
                self.refusal = str(refusal)
            except Exception as failure:
                run.rows[at], explained = NO_ROW, True
                self._fail(row, failure)
        if explained:
            return raised
        # It got past the error only because the first attempt had changed it.
        self._fail(row, error)
        return []

    def _fail(self, row: int, error: Exception) -> None:
        self._ledger.failure(self._keys.identities[row], error)
        self._create(row)

    def _extend_histories(self, run: "_Run", raised: list[tuple[int, Change]], start: int, end: int) -> list[Finding]:
        rows, times, numbers = run.rows[start:end], run.times[start:end], run.numbers[start:end]
        slots = self._slots.take(rows)
        slots[rows == NO_ROW] = _NO_SLOT
        findings, done = [], 0
        for at, change in raised:
            history.extend(self._histories, slots[done : at - start + 1], times[done:], numbers[done:])
            done = at - start + 1
            past = self._histories[slots[done - 1]].copy()
            daylight_saving = float(np.nan_to_num(run.clock[at] - run.times[at])) if self._zone else 0.0
            findings.append(Finding(int(run.order[at]), int(run.rows[at]), change, past, daylight_saving))
        history.extend(self._histories, slots[done:], times[done:], numbers[done:])
        return findings

    def under_way(self, row: int) -> list[Finding]:
        past, detector = self.look(row)
        if not detector:
            return []
        time = np.array([history.time_of(past, int(past["count"]) - 1)])
        daylight_saving = float(np.nan_to_num(self._on_the_clock(time) - time)[0])
        return [Finding(0, row, change, past, daylight_saving) for change in detector.under_way()]

    def has(self, row: int) -> bool:
        return row < len(self._detectors) and bool(self._detectors[row] or self._parked[row])

    def awake(self, row: int) -> Detector:
        return self._detectors[row] or self._wake(row)

    def touch(self, rows: list[int]) -> None:
        """Have these rows saved, though they may have had no value yet."""
        self._grow(max(rows, default=-1) + 1)
        self.dirty.update(rows)
        for row in rows:
            if not (self._detectors[row] or self._parked[row] or row in self._young):
                self._wake(row)

    def counts(self, rows: list[int]) -> list[int]:
        """How many values each row has had."""
        counts, slots = self._histories["count"], self._slots[rows].tolist()
        return [
            young if young >= 0 else _count_in(saved) if (saved := self._parked[row]) else int(counts[slot])
            for row, slot, young in zip(rows, slots, self._young.counts[rows].tolist(), strict=True)
        ]

    def learning(self, rows: list[int]) -> int:
        """How many of these rows could not yet have shown a change."""
        awake = map(self._detectors.__getitem__, rows)
        counted = zip(awake, self.counts(rows), strict=True)
        return sum(detector.is_learning if detector else count < self._learns_for for detector, count in counted)

    def look(self, row: int) -> tuple[np.void, Detector | None]:
        """The history and the detector of a row that has had values. A young or parked row shows no detector."""
        if row in self._young:
            histories = np.zeros(1, history.HISTORY)
            _recall(self._young.look(row), histories, 0)
            return histories[0], None
        if saved := self._parked[row]:
            head = saved[_ROW_HEAD.size :][: _ROW_HEAD.unpack_from(saved)[1]]
            return np.frombuffer(head.ljust(history.HISTORY.itemsize, b"\0"), history.HISTORY)[0], None
        return self._histories[self._slots[row]], self._detectors[row]

    def reset(self, row: int) -> None:
        """Forget the baseline. The history stays, so that the key's index goes on counting."""
        self.dirty.add(row)
        if row in self._young:
            self._young.reset(row)
            return
        parked = self._parked[row] and self._wake(row)
        self._create(row)
        if parked:
            self._park(np.array([row]))

    def clear(self, row: int) -> None:
        self._vacate(row)
        self._parked[row] = None
        self._young.clear(row)
        self.item_rows.discard(row)
        self.dirty.discard(row)

    def dump(self, rows: list[int]) -> Iterator[bytes]:
        raw, width = self._histories.view(np.uint8), history.HISTORY.itemsize
        slots = self._slots[rows].tolist()
        sizes = history.saved_sizes(self._histories, slots).tolist() if len(self._histories) else slots
        for row, slot, size, young in zip(rows, slots, sizes, self._young.counts[rows].tolist(), strict=True):
            if young >= 0:
                yield _YOUNG + self._young.dump(row, young)
            elif parked := self._parked[row]:
                yield parked
            else:
                detector, past = self._dump_detector(row), raw[slot * width : slot * width + size].tobytes()
                yield _ROW_HEAD.pack(row in self.item_rows, size) + past + detector

    def _dump_detector(self, row: int) -> bytes:
        detector = self._detectors[row]
        assert detector
        try:
            return detector.dump()
        except Exception as error:
            self._ledger.failure(self._keys.identities[row], error)
            return self._create(row).dump()

    def restore(self, row: int, saved: bytes) -> None:
        self._grow(row + 1)
        if saved.startswith(_YOUNG):
            self._young.restore(row, saved[len(_YOUNG) :])
            return
        self._young.outgrown(row)
        if _ROW_HEAD.unpack_from(saved)[0]:
            self.item_rows.add(row)
        if row >= _CROWD and _count_in(saved) <= _MOST_PARKED_VALUES:
            self._parked[row] = saved
        else:
            self._load(row, saved)

    def _load(self, row: int, saved: bytes) -> Detector:
        size, slot = _ROW_HEAD.unpack_from(saved)[1], self._take_slot(row)
        self._histories[slot : slot + 1].view(np.uint8)[:size] = np.frombuffer(saved, np.uint8, size, _ROW_HEAD.size)
        if not history.is_whole(self._histories[slot], size):
            self._histories[slot : slot + 1].view(np.uint8).fill(0)
            raise ValueError("a key's history does not add up")
        detector = self._detectors[row] = detectors.load(saved[_ROW_HEAD.size + size :], **self._knobs)
        return detector

    def _wake(self, row: int) -> Detector:
        """The detector of a row that is new, young or parked."""
        saved, self._parked[row] = self._parked[row], None
        try:
            if saved:
                return self._load(row, saved)
            slot, detector = self._take_slot(row), self._create(row)
            if row in self._young:
                times, numbers, forgotten = youth = self._young.look(row)
                self._young.outgrown(row)
                _recall(youth, self._histories, slot)
                detector.update_many(numbers[forgotten:], times=self._on_the_clock(times[forgotten:]))
        except ValueError as error:
            self._ledger.failure(self._keys.identities[row], error)
            return self._create(row)
        return detector

    def _park(self, rows: Places) -> None:
        young = rows[self._histories["count"][self._slots[rows]] <= _MOST_PARKED_VALUES].tolist()
        for row, saved in zip(young, list(self.dump(young)), strict=True):
            self._vacate(row)
            self._parked[row] = saved

    def _take_slot(self, row: int) -> int:
        if not self._free_slots:
            old = self._histories
            # Pages of zeros take no memory until they are written.
            self._histories = np.zeros(2 * len(old) + 1, history.HISTORY)
            self._histories.view(np.uint8)[: old.nbytes] = old.view(np.uint8)
            self._free_slots = list(reversed(range(len(old), len(self._histories))))
        slot = self._slots[row] = self._free_slots.pop()
        return slot

    def _vacate(self, row: int) -> None:
        if (slot := int(self._slots[row])) != _NO_SLOT:
            self._histories[slot : slot + 1].view(np.uint8).fill(0)
            self._free_slots.append(slot)
        self._detectors[row], self._slots[row] = None, _NO_SLOT

    def _create(self, row: int) -> Detector:
        detector = self._detectors[row] = detectors.create(self._name, **self._params)
        self.item_rows.discard(row)
        return detector

    def _grow(self, rows: int) -> None:
        self._detectors += [None] * (rows - len(self._detectors))
        self._parked += [None] * (rows - len(self._parked))
        if rows > len(self._slots):
            self._slots = np.concatenate((self._slots, np.full(rows, _NO_SLOT)))
            self._young.grow(rows)


def params_in(saved: bytes) -> dict[str, Any]:
    """Those of the detector in a saved row. A young row has none."""
    if saved.startswith(_YOUNG):
        return {}
    return codec.decode(saved[_ROW_HEAD.size + _ROW_HEAD.unpack_from(saved)[1] :]).params


def _recall(youth: Youth, histories: np.ndarray, slot: int) -> None:
    history.extend(histories, np.full(len(youth.times), slot), youth.times, youth.numbers)


def _count_in(saved: bytes) -> int:
    """A saved row's history starts with it."""
    return int(_COUNT.unpack_from(saved, _ROW_HEAD.size)[0])


class _Run:
    """A batch's values, grouped by row."""

    def __init__(self, rows: Places, values: Values, coded: bool) -> None:
        is_grouped = rows.min() == rows.max()
        self.order = np.arange(len(rows)) if is_grouped else sorting(rows)
        order = slice(None) if is_grouped else self.order
        self.rows = rows[order].copy()
        self.starts = np.zeros(1, np.intp) if is_grouped else np.flatnonzero(np.diff(self.rows, prepend=NO_ROW))
        self.numbers = values.numbers[order]
        self.times = self.clock = values.times[order]
        self.origins = None if values.origins is None else values.origins[order]
        self.lives = values.lives.at(order).entries if values.lives else None
        self.items = _items(values.item_column.at(order), coded and is_grouped) if values.item_column else None
        self.sessions = None if values.sessions is None else values.sessions[order]


def _items(column: Column, coded: bool) -> Sequence[Any]:
    if not coded or len(column) < max(_WORTH_CODING, 2 * column.width):
        return column.entries
    used = column.trimmed()
    return Coded(used.values, used.codes)
