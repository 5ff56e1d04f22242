"""A monitor's detectors and histories, one of each to a row."""

import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import detectors
from detectors import Change, Detector
from detectors.core.registry import TRAFFIC
from detectors.traffic.base import TrafficDetector
from pipeline.config import Monitor
from pipeline.engine import history
from pipeline.engine.fields import Places, pick
from pipeline.engine.keys import NO_ROW
from pipeline.engine.values import Values

_ROW_HEAD = struct.Struct("<?H")


@dataclass(frozen=True)
class Finding:
    """A change, with its key's history as it stood at the value that raised it."""

    at: int
    row: int
    change: Change
    history: np.void


class KeyedDetectors:
    def __init__(self, monitor: Monitor, tally: Counter[str]) -> None:
        self._name, self._params = monitor.detector, monitor.detector_params()
        self._timed = bool(self._params.get("period") or monitor.session or monitor.detector in TRAFFIC)
        self._tally = tally
        self._detectors: list[Detector | None] = []
        self._histories = np.zeros(0, history.HISTORY)
        self.item_rows: set[int] = set()
        """Rows whose detector takes symbols or vectors. A detector's first value decides."""
        self.dirty: set[int] = set()
        self.refusal = ""
        """Why a detector last refused a value."""

    def update(self, rows: Places, values: Values) -> list[Finding]:
        """Give each row its values, in order, with one call for each row."""
        self._grow(int(rows.max()) + 1)
        # NumPy sorts 16-bit integers by radix, in linear time.
        order = np.argsort(rows.astype(np.uint16) if len(self._detectors) <= 1 << 16 else rows, kind="stable")
        run = _Run(rows, values, order)
        starts = [0, *(np.flatnonzero(np.diff(run.rows)) + 1).tolist()]
        touched = run.rows[starts].tolist()
        self.dirty.update(touched)
        plain = values.items is None and not self._timed
        raised = []
        for row, start, end in zip(touched, starts, [*starts[1:], len(rows)], strict=True):
            detector = self._detectors[row] or self._create(row)
            try:
                changes = (
                    detector.update_many(run.numbers[start:end]) if plain else self._step(detector, run, start, end)
                )
            except ValueError:
                raised += self._one_by_one(detector, run, start, end)
                continue
            for change in changes:
                raised.append((end - detector.count + change.index, change))
        self._tally["values"] += int(np.count_nonzero(run.rows != NO_ROW))
        return self._extend_histories(run, raised, order)

    def _step(self, detector: Detector, run: "_Run", start: int, end: int) -> list[Change]:
        row = int(run.rows[start])
        if not detector.count:
            self.item_rows.discard(row)
            if run.items is not None and np.isnan(run.numbers[start]):
                self.item_rows.add(row)
        update = detector.update_many
        if run.origins is not None and isinstance(detector, TrafficDetector):
            update = partial(detector.update_many, origins=run.origins[start:end])
        return update(
            run.items[start:end] if run.items is not None and row in self.item_rows else run.numbers[start:end],
            times=run.times[start:end] if self._timed else None,
            sessions=run.sessions and run.sessions[start:end],
        )

    def _one_by_one(self, detector: Detector, run: "_Run", start: int, end: int) -> list[tuple[int, Change]]:
        """A refused batch leaves the detector as it was: find the values that it will not take."""
        raised = []
        for at in range(start, end):
            try:
                raised += [(at, change) for change in self._step(detector, run, at, at + 1)]
            except ValueError as error:
                run.rows[at] = NO_ROW
                self._tally["unfit"] += 1
                self.refusal = str(error)
        return raised

    def _extend_histories(self, run: "_Run", raised: list[tuple[int, Change]], order: Places) -> list[Finding]:
        findings, done = [], 0
        for at, change in raised:
            history.extend(self._histories, run.rows[done : at + 1], run.times[done:], run.numbers[done:])
            done, row = at + 1, int(run.rows[at])
            findings.append(Finding(int(order[at]), row, change, self._histories[row].copy()))
        history.extend(self._histories, run.rows[done:], run.times[done:], run.numbers[done:])
        return sorted(findings, key=lambda finding: finding.at)

    def reset(self, row: int) -> None:
        """Forget the baseline. The history stays, so that the key's index goes on counting."""
        self._create(row)
        self.item_rows.discard(row)
        self.dirty.add(row)

    def clear(self, row: int) -> None:
        self._detectors[row] = None
        self._histories[row] = 0
        self.item_rows.discard(row)
        self.dirty.discard(row)

    def dump(self, rows: list[int]) -> Iterator[bytes]:
        raw, width = self._histories.view(np.uint8), history.HISTORY.itemsize
        for row, size in zip(rows, history.saved_sizes(self._histories, rows).tolist(), strict=True):
            detector = self._detectors[row]
            assert detector
            head = _ROW_HEAD.pack(row in self.item_rows, size)
            yield head + raw[row * width : row * width + size].tobytes() + detector.dump()

    def restore(self, row: int, saved: bytes) -> None:
        self._grow(row + 1)
        takes_items, size = _ROW_HEAD.unpack_from(saved)
        self._histories[row : row + 1].view(np.uint8)[:size] = np.frombuffer(saved, np.uint8, size, _ROW_HEAD.size)
        self._detectors[row] = detectors.load(saved[_ROW_HEAD.size + size :])
        if takes_items:
            self.item_rows.add(row)

    def _create(self, row: int) -> Detector:
        detector = self._detectors[row] = detectors.create(self._name, **self._params)
        return detector

    def _grow(self, rows: int) -> None:
        used = len(self._detectors) * history.HISTORY.itemsize
        self._detectors += [None] * (rows - len(self._detectors))
        if rows > len(self._histories):
            # Pages of zeros take no memory until they are written.
            grown = np.zeros(2 * rows, history.HISTORY)
            grown.view(np.uint8)[:used] = self._histories.view(np.uint8)[:used]
            self._histories = grown


class _Run:
    """A batch's values, grouped by row."""

    def __init__(self, rows: Places, values: Values, order: Places) -> None:
        self.rows = rows[order]
        self.numbers = values.numbers[order]
        self.times = values.times[order]
        self.origins = None if values.origins is None else values.origins[order]
        self.items: list[Any] | None = values.items and pick(values.items, order)
        self.sessions: list[str] | None = values.sessions and pick(values.sessions, order)
