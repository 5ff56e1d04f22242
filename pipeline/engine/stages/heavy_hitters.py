"""A key's past events in bounded space: the latest as they came, and older ones as panes of heavy hitters.

A pane keeps, for each field, the totals of its most frequent and its most deviant values. Panes merge as they age,
as in an exponential histogram, so a stretch of any length can be set against what came before it.
"""

from collections.abc import Hashable, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from detectors.core.numeric import Floats
from pipeline.engine.fields import pick
from pipeline.engine.values import Mask

_CHUNK = 512
_FREQUENT, _DEVIANT = 20, 8
_PANES_OF_A_SIZE, _MOST_PANES = 3, 33


class Totals(NamedTuple):
    """For each of some labels a row: the number of events, then the sum of each measure, then of its square."""

    labels: list[Any]
    rows: Floats


class Pane(NamedTuple):
    size: int
    start: float
    end: float
    fields: list[Totals]


class Stretch(NamedTuple):
    """Totals over some events, and the times that they span."""

    fields: list[Totals]
    start: float
    end: float


class HeavyHitters:
    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        self._panes: list[Pane] = []
        self._labels: list[list[Any]] = []
        self._numbers = np.zeros((0, 1))
        """For each of the latest events, its time and its measures."""
        if saved and saved["labels"]:
            self._labels = [_hashable(labels) for labels in saved["labels"]]
            self._numbers = np.array(saved["numbers"], np.float64)
            for size, start, end, fields in saved["panes"]:
                totals = [Totals(_hashable(labels), np.array(rows, np.float64)) for labels, rows in fields]
                self._panes.append(Pane(size, start, end, totals))

    def extend(self, labels: list[list[Any]], numbers: Floats) -> None:
        """Add events: a column of labels for each field, and rows of a time and some measures."""
        if len(self._labels) != len(labels) or self._numbers.shape[1] != numbers.shape[1]:
            self._panes, self._labels, self._numbers = [], [[] for _ in labels], numbers[:0]
        for held, column in zip(self._labels, labels, strict=True):
            held += column
        self._numbers = np.concatenate((self._numbers, numbers))
        done = 0
        while len(self._numbers) - done >= 2 * _CHUNK:
            chunk = slice(done, done := done + _CHUNK)
            times, rows = np.sort(self._numbers[chunk, 0]), _rows(self._numbers[chunk])
            fields = [_heaviest(add_up(column[chunk], rows)) for column in self._labels]
            # Not the first and last times, which may be wild.
            start, end = np.nan_to_num(times[[8, -9]]).tolist()
            self._push(Pane(_CHUNK, start, end, fields))
        if done:
            self._labels, self._numbers = [column[done:] for column in self._labels], self._numbers[done:].copy()

    def _push(self, pane: Pane) -> None:
        panes = self._panes
        panes.append(pane)
        at = len(panes) - 1 - _PANES_OF_A_SIZE
        while at >= 0 and panes[at].size == panes[at + _PANES_OF_A_SIZE].size:
            old, new = panes[at : at + 2]
            fields = [_heaviest(_joined(pair)) for pair in zip(old.fields, new.fields, strict=True)]
            panes[at : at + 2] = [Pane(old.size + new.size, old.start, new.end, fields)]
            at -= _PANES_OF_A_SIZE
        del panes[:-_MOST_PANES]

    def split_by_count(self, latest: int, earlier: int) -> tuple[Stretch, Stretch] | None:
        """The `latest` events, and about `earlier` before them."""
        ages = np.arange(len(self._numbers))[::-1]
        sizes = np.array([pane.size for pane in self._panes[::-1]], np.int64)
        pane_ages = (len(ages) + np.cumsum(sizes) - sizes)[::-1]
        after, panes_after = ages < latest, pane_ages < latest
        before = ~after & (ages < latest + earlier)
        return self._split(before, after, ~panes_after & (pane_ages < latest + earlier), panes_after)

    def split_by_time(self, start: float, end: float, since: float) -> tuple[Stretch, Stretch] | None:
        """The events from `start` to `end`, and those from `since` to `start`."""
        times = self._numbers[:, 0]
        starts, ends = (np.array([pane[side] for pane in self._panes], np.float64) for side in (1, 2))
        before, after = (since <= times) & (times < start), (start <= times) & (times < end)
        return self._split(before, after, (since <= ends) & (ends < start), (start <= ends) & (starts < end))

    def _split(self, before: Mask, after: Mask, old_panes: Mask, new_panes: Mask) -> tuple[Stretch, Stretch] | None:
        old, new = self._stretch(before, old_panes), self._stretch(after, new_panes)
        return (old, new) if old and new else None

    def _stretch(self, events: Mask, panes: Mask) -> Stretch | None:
        at, chosen = np.flatnonzero(events), pick(self._panes, np.flatnonzero(panes))
        if not self._labels:
            return None
        rows = _rows(self._numbers[at])
        fields = [
            _joined([Totals(pick(column, at), rows), *(pane.fields[field] for pane in chosen)])
            for field, column in enumerate(self._labels)
        ]
        times = [*self._numbers[at, 0].tolist(), *(time for pane in chosen for time in (pane.start, pane.end))]
        return Stretch(fields, min(times, default=np.inf), max(times, default=-np.inf))

    def dump(self) -> dict[str, Any]:
        panes = [[*pane[:3], [[labels, rows.tolist()] for labels, rows in pane.fields]] for pane in self._panes]
        return {"labels": self._labels, "numbers": self._numbers.tolist(), "panes": panes}


def add_up(labels: Sequence[Hashable], rows: Floats) -> Totals:
    """One row for each different label."""
    firsts: dict[Hashable, int] = {}
    places = np.fromiter(map(firsts.setdefault, labels, count()), np.intp, len(labels))
    sums = np.array([np.bincount(places, column, len(labels)) for column in rows.T], np.float64)
    return Totals(list(firsts), sums.T[list(firsts.values())])


def _rows(numbers: Floats) -> Floats:
    measures = numbers[:, 1:]
    return np.concatenate((np.ones((len(numbers), 1)), measures, measures**2), axis=1)


def _joined(some: Sequence[Totals]) -> Totals:
    return add_up([label for totals in some for label in totals.labels], np.concatenate([rows for _, rows in some]))


def _heaviest(totals: Totals) -> Totals:
    labels, rows = totals
    if len(labels) <= _FREQUENT + _DEVIANT:
        return totals
    counts, sums = rows[:, 0], rows[:, 1:]
    priority = counts.copy()
    if sums.size:
        deviations = np.abs(sums - np.outer(counts, sums.sum(axis=0) / counts.sum()))
        deviance = (deviations / deviations.sum(axis=0).clip(1e-300)).sum(axis=1)
        priority[np.argsort(-deviance, kind="stable")[:_DEVIANT]] = np.inf
    kept = np.argsort(-priority, kind="stable")[: _FREQUENT + _DEVIANT]
    return Totals(pick(labels, kept), rows[kept])


def _hashable(labels: list[Any]) -> list[Any]:
    return [tuple(label) if isinstance(label, list) else label for label in labels]
