"""Sudden moves that are far beyond how the columns have lately moved together.

Metrics of one system rise and fall in step. A fault breaks that step, often with each column in its usual range.
Each column goes through asinh((x - median) / mean gap), which makes heavy tails light. A *jump* is a row less the
median of the eight rows before its run of four. Jumps are measured by Mahalanobis distance, which is large in the
directions in which the columns do not usually move.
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
# The jolts that are remembered, and the share by which the intervals of a routine may differ.
_RECALLED, _PUNCTUAL = 64, 0.005
_LEAST_UNIT = 1e-100


class Jolt(NamedTuple):
    row: int
    onset: int
    column: int
    """The one that adds most to the distance."""
    before: float
    after: float


@kernel
def _jumps(raw: Floats, centres: Floats, units: Floats) -> Floats:
    """For each run that has a whole base before it: its rows less that base. Any missing value makes them NaN."""
    rows: Floats = np.empty(raw.shape)
    for at in range(len(raw)):
        for column in range(raw.shape[1]):
            rows[at, column] = math.asinh((raw[at, column] - centres[column]) / units[column])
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
        kept = np.frombuffer(saved) if saved else np.full(_RECALLED, np.nan)
        self._earlier = kept[:_RECALLED]
        """The rows of the last jolts."""
        self._fit = kept[_RECALLED:].copy()
        """The usual distance, the record, the columns' centres and units, and the matrix that whitens a jump."""

    def update(self, table: Table, start: int, stop: int) -> Iterator[Jolt]:
        while start < stop:
            if start % _REFIT == 0:
                self._learn(table, start)
            end = min(start // _REFIT * _REFIT + _REFIT, stop)
            if len(self._fit):
                yield from self._judge(table, start, end)
            start = end

    def forget_fit(self) -> None:
        self._fit = np.empty(0)

    def _learn(self, table: Table, end: int) -> None:
        columns = [at for at in _numeric(table) if table.born[at] < end]
        rows = table.between(end - _MEMORY, end - _BASE)
        if not 2 <= len(columns) <= _MOST_COLUMNS or len(rows) + _BASE < _FEWEST_ROWS:
            self.forget_fit()
            return
        rows = np.ascontiguousarray(rows[:, columns])
        centres = np.nan_to_num(np.sort(rows, axis=0)[np.isfinite(rows).sum(axis=0) // 2, range(len(columns))])
        units = np.maximum(_mean_move(np.nan_to_num(rows - centres)), _LEAST_UNIT)
        jumps = _jumps(rows, centres, units)
        last = np.nan_to_num(jumps[:, -1])
        scale = np.maximum(np.sqrt(np.square(last).mean(axis=0)), _mean_move(last))
        # A column that has stood still, or is often missing, is left to its own watchers.
        usable = (scale > 0) & (np.isfinite(jumps[:, -1]).mean(axis=0) >= _MOSTLY_THERE)
        weights = usable / np.where(usable, scale, 1)
        standard = last * weights
        covariance = standard.T @ standard / len(last)
        precision = np.linalg.inv(covariance + np.diag(np.maximum(1 - np.diag(covariance), 0) + _RIDGE))
        whitener = np.linalg.cholesky(precision) * weights[:, None]
        # The rows that a whitener was fitted to look nearer than new ones will, the more so the more it has fitted.
        distances = _distances(jumps, whitener) / (1 - 1.5 * (precision * covariance).sum() / len(last))
        self._fit = np.concatenate([[np.median(distances), distances.max()], centres, units, whitener.ravel()])

    def _judge(self, table: Table, start: int, stop: int) -> Iterator[Jolt]:
        width = math.isqrt(len(self._fit)) - 1
        columns, fitted = _numeric(table)[:width], self._fit[2:].reshape(width + 2, width)
        whitener = fitted[2:]
        rows = np.ascontiguousarray(table.between(start - _BASE - _RUN + 1, stop)[:, columns])
        jumps = _jumps(rows, fitted[0], fitted[1])
        for run, distance in enumerate(_distances(jumps, whitener).tolist()):
            usual, record = self._fit[:2]
            if distance - usual > self._margin * max(record - usual, _LEAST_RANGE):
                jump = np.nan_to_num(np.median(jumps[run], axis=0))
                lead = int((jump * (whitener @ (jump @ whitener))).argmax())
                before, after = np.split(rows[run : run + _BASE + _RUN, lead], [_BASE])
                if abs(np.sign(jumps[run, :, lead]).sum()) == _RUN:
                    self._fit[1] = distance
                    medians = float(np.median(before)), float(np.median(after))
                    if not self._is_routine(start + run):
                        yield Jolt(start + run, start + run - _RUN + 1, columns[lead], *medians)

    def _is_routine(self, row: int) -> bool:
        """Note a jolt. It is a routine, such as the start of each working day, if it is the third at one interval."""
        ages = row - self._earlier[self._earlier < row - _REFIT]
        self._earlier = np.r_[row, self._earlier[:-1]]
        return bool((abs(2 * ages[:, None] - ages) <= _RUN + _PUNCTUAL * ages).any())

    def pack(self) -> bytes:
        return self._earlier.tobytes() + self._fit.tobytes()


def _mean_move(moves: Floats) -> Floats:
    """Zeros are left out: a rare event is small on average, but no smaller when it comes."""
    means: Floats = np.abs(moves).sum(axis=0) / np.maximum(np.count_nonzero(moves, axis=0), 1)
    return means


def _numeric(table: Table) -> list[int]:
    return [column for column, is_text in enumerate(table.is_text) if not is_text]
