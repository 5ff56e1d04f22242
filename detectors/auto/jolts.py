"""Sudden moves that are far beyond how the columns have lately moved together.

Metrics of one system rise and fall in step. A fault breaks that step, often with each column in its usual range.
A *jump* is a row less the median of the eight rows before its run of four. Jumps are measured by Mahalanobis distance,
which is large in the directions in which the columns do not usually move.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from detectors.core.kernel import kernel
from detectors.core.numeric import Floats
from detectors.families.columns.table import Table

_RUN, _BASE = 4, 8
_REFIT, _FEWEST_ROWS, _MEMORY = 64, 256, 512
_MOST_COLUMNS = 100
_RIDGE = 0.01
_MOSTLY_THERE = 0.9
# At one false alert in a million, a jolt is this many times as far above the usual distance as the record is.
_MARGIN = 2.25
# Columns that have hardly moved leave a record of next to nothing.
_LEAST_RANGE = 1.0


class Jolt(NamedTuple):
    row: int
    onset: int
    column: int
    """The one that adds most to the distance."""
    before: float
    after: float


@kernel
def _jumps(rows: Floats) -> Floats:
    """For each run that has a whole base before it: its rows less that base. Any missing value makes them NaN."""
    jumps = np.empty((max(len(rows) - _BASE - _RUN + 1, 0), _RUN, rows.shape[1]))
    base = np.empty(_BASE)
    for first in range(len(jumps)):
        for column in range(rows.shape[1]):
            for count in range(_BASE):  # an insertion sort
                value, at = rows[first + count, column], count
                while at and base[at - 1] > value:
                    base[at], at = base[at - 1], at - 1
                base[at] = value
            median = math.nan if math.isnan(base.sum()) else (base[_BASE // 2 - 1] + base[_BASE // 2]) / 2
            for at in range(_RUN):
                jumps[first, at, column] = rows[first + _BASE + at, column] - median
    return jumps


@np.errstate(over="ignore", invalid="ignore")
def _distances(jumps: Floats, whitener: Floats) -> Floats:
    """How far the least of each run's rows goes in the direction that they share, so that a spike is nothing."""
    a, b, c, d = white = _whitened(jumps, whitener)
    shared = (np.maximum(np.minimum(a, b), np.minimum(c, d)) + np.minimum(np.maximum(a, b), np.maximum(c, d))) / 2
    along = (white * shared).sum(axis=2).min(axis=0)
    distances: Floats = np.maximum(along, 0) / np.maximum(np.sqrt(np.square(shared).sum(axis=1)), 1e-300)
    return distances


@kernel
def _whitened(jumps: Floats, whitener: Floats) -> Floats:
    """By place in the run, run and axis. The whitener is lower triangular, and a missing jump counts as none."""
    # Not a matrix product, whose rounding may depend on how many rows come at once.
    white = np.zeros((_RUN, len(jumps), len(whitener)))
    for run in range(len(jumps)):
        for at in range(_RUN):
            for column in range(len(whitener)):
                jump = jumps[run, at, column]
                for axis in range(0 if math.isnan(jump) else column + 1):
                    white[at, run, axis] += jump * whitener[column, axis]
    return white


class Jolts:
    def __init__(self, false_alarm_every: float, saved: bytes = b"") -> None:
        self._margin = max(_MARGIN * math.log(false_alarm_every) / math.log(1e6), 1.25)
        self._fit = np.frombuffer(saved).copy()
        """The usual distance, the record, and the matrix that whitens a jump. Empty until there are enough rows."""

    def update(self, table: Table, start: int, stop: int) -> Iterator[Jolt]:
        while start < stop:
            if start % _REFIT == 0:
                self._learn(table, start)
            end = min(start // _REFIT * _REFIT + _REFIT, stop)
            if len(self._fit):
                yield from self._judge(table, start, end)
            start = end

    def _learn(self, table: Table, end: int) -> None:
        columns = [at for at in _numeric(table) if table.born[at] < end]
        rows = table.between(end - _MEMORY, end - _BASE)
        if not 2 <= len(columns) <= _MOST_COLUMNS or len(rows) + _BASE < _FEWEST_ROWS:
            self._fit = np.empty(0)
            return
        jumps = _jumps(np.ascontiguousarray(rows[:, columns]))
        last = np.nan_to_num(jumps[:, -1])
        # A rare event is small on average, but no smaller when it comes.
        typical = np.abs(last).sum(axis=0) / np.maximum(np.count_nonzero(last, axis=0), 1)
        scale = np.maximum(np.sqrt(np.square(last).mean(axis=0)), typical)
        # A column that has stood still, or is often missing, is left to its own watchers.
        usable = (scale > 0) & (np.isfinite(jumps[:, -1]).mean(axis=0) >= _MOSTLY_THERE)
        weights = usable / np.where(usable, scale, 1)
        standard = last * weights
        covariance = standard.T @ standard / len(last)
        precision = np.linalg.inv(covariance + np.diag(np.maximum(1 - np.diag(covariance), 0) + _RIDGE))
        whitener = np.linalg.cholesky(precision) * weights[:, None]
        # The rows that a whitener was fitted to look nearer than new ones will, the more so the more it has fitted.
        distances = _distances(jumps, whitener) / (1 - 1.5 * (precision * covariance).sum() / len(last))
        self._fit = np.concatenate([[np.median(distances), distances.max()], whitener.ravel()])

    def _judge(self, table: Table, start: int, stop: int) -> Iterator[Jolt]:
        width = math.isqrt(len(self._fit) - 2)
        columns, whitener = _numeric(table)[:width], self._fit[2:].reshape(width, width)
        rows = np.ascontiguousarray(table.between(start - _BASE - _RUN + 1, stop)[:, columns])
        jumps = _jumps(rows)
        for run, distance in enumerate(_distances(jumps, whitener).tolist()):
            usual, record = self._fit[:2]
            if distance - usual > self._margin * max(record - usual, _LEAST_RANGE):
                jump = np.nan_to_num(np.median(jumps[run], axis=0))
                lead = int((jump * (whitener @ (jump @ whitener))).argmax())
                before = float(np.median(rows[run : run + _BASE, lead]))
                if abs(np.sign(jumps[run, :, lead]).sum()) == _RUN:
                    self._fit[1] = distance
                    yield Jolt(start + run, start + run - _RUN + 1, columns[lead], before, before + float(jump[lead]))

    def pack(self) -> bytes:
        return self._fit.tobytes()


def _numeric(table: Table) -> list[int]:
    return [column for column, is_text in enumerate(table.is_text) if not is_text]
