"""A key's past events in bounded space: the latest as they came, and older ones as panes of heavy hitters.

A pane keeps, for each field, the totals of its most frequent and its most deviant values. Panes merge as they age,
as in an exponential histogram, so a stretch of any length can be set against what came before it.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from detectors.core.kernel import kernel
from detectors.core.numeric import Floats
from pipeline.engine.values import Mask
from producers.read.column import Column, Places, first_places, pick

_CHUNK = 512
_FREQUENT, _DEVIANT = 20, 8
_KEPT = _FREQUENT + _DEVIANT
_PANES_OF_A_SIZE, _MOST_PANES = 3, 33


class Totals(NamedTuple):
    """For each of some labels a row: the number of events, then the sum of each measure, then of its square."""

    labels: list[Any]
    rows: Floats


@dataclass
class Pane:
    size: int
    start: float
    end: float
    codes: Places
    """For each field, `_KEPT` codes of labels. Those to spare are 0."""
    rows: Floats
    """A row of totals for each code."""

    def totals(self, field: int, labels: list[Any]) -> Totals:
        used = np.flatnonzero(self.codes[field])
        return Totals(pick(labels, self.codes[field, used]), self.rows[field, used])


class Stretch(NamedTuple):
    """Totals over some events, and the times that they span."""

    fields: list[Totals]
    start: float
    end: float


class HeavyHitters:
    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        self._panes: list[Pane] = []
        self._codes = np.zeros((0, 0), np.intp)
        """For each field, the code of each of the latest events' labels."""
        self._numbers = np.zeros((0, 1))
        """For each of the latest events, its time and its measures."""
        self._name([])
        if saved and saved["labels"]:
            self._codes = np.array([self._encode(_hashable(labels)) for labels in saved["labels"]])
            self._numbers = np.array(saved["numbers"], np.float64)
            for size, start, end, fields in saved["panes"]:
                pane = Pane(size, start, end, *_blank(len(fields), 2 * self._numbers.shape[1] - 1))
                for field, (labels, rows) in enumerate(fields):
                    pane.codes[field, : len(labels)] = self._encode(_hashable(labels))
                    pane.rows[field, : len(labels)] = rows
                self._panes.append(pane)

    def _name(self, labels: list[Any]) -> None:
        """Give these labels the codes from 1 up, and any other the next code when it comes."""
        self._known = defaultdict(count(len(labels) + 1).__next__, zip(labels, count(1)))
        self._room = 2 * len(labels) + _CHUNK

    def _encode(self, labels: list[Any]) -> Places:
        return np.fromiter(map(self._known.__getitem__, labels), np.intp, len(labels))

    @property
    def _labels(self) -> list[Any]:
        """By code."""
        return [None, *self._known]

    def extend(self, labels: list[Column], numbers: Floats) -> None:
        """Add events: a column of labels for each field, and rows of a time and some measures."""
        codes = np.array([column.array(self._encode) for column in labels])
        if len(self._codes) != len(labels) or self._numbers.shape[1] != numbers.shape[1]:
            self._panes, self._codes, self._numbers = [], codes[:, :0], numbers[:0]
        codes, numbers = np.concatenate((self._codes, codes), axis=1), np.concatenate((self._numbers, numbers))
        done = max(len(numbers) // _CHUNK - 1, 0) * _CHUNK
        self._codes, self._numbers = codes[:, done:].copy(), numbers[done:].copy()
        if done:
            self._add_panes(codes[:, :done], numbers[:done])
        if len(self._known) > self._room:
            self._forget_labels()

    def _add_panes(self, codes: Places, numbers: Floats) -> None:
        """One for each chunk. The panes of one size are filled in together, since that takes few calls."""
        # Not the first and last times, which may be wild.
        spans = np.nan_to_num(np.sort(numbers[:, 0].reshape(-1, _CHUNK))[:, [8, -9]]).tolist()
        rows = _rows(numbers).reshape(len(spans), _CHUNK, -1)
        kept = _heaviest(codes.reshape(len(codes), -1, _CHUNK), rows)
        panes, merges = self._panes, defaultdict(list)
        for at, (start, end) in enumerate(spans):
            panes.append(Pane(_CHUNK, start, end, kept[0][:, at], kept[1][:, at]))
            at = len(panes) - 1 - _PANES_OF_A_SIZE
            while at >= 0 and panes[at].size == panes[at + _PANES_OF_A_SIZE].size:
                old, new = panes[at], panes.pop(at + 1)
                merges[old.size].append((old, new))
                old.size, old.end = old.size + new.size, new.end
                at -= _PANES_OF_A_SIZE
            del panes[:-_MOST_PANES]
        for _, pairs in sorted(merges.items()):
            both = [pane for pair in pairs for pane in pair]
            codes = np.concatenate([pane.codes for pane in both], axis=1).reshape(len(codes), len(pairs), -1)
            rows = np.concatenate([pane.rows for pane in both], axis=1)
            kept = _heaviest(codes, rows.reshape(-1, 2 * _KEPT, rows.shape[2]))
            for at, (old, _) in enumerate(pairs):
                old.codes, old.rows = kept[0][:, at].copy(), kept[1][:, at].copy()

    def _forget_labels(self) -> None:
        """Those that no event or pane has any more."""
        used = np.zeros(len(self._known) + 1, np.bool_)
        used[np.concatenate([self._codes, *(pane.codes for pane in self._panes)], axis=1)] = True
        used[0] = False
        self._name(pick(self._labels, np.flatnonzero(used)))
        codes = np.cumsum(used.astype(np.intp))
        self._codes = codes[self._codes]
        for pane in self._panes:
            pane.codes = codes[pane.codes]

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
        starts, ends = np.array([(pane.start, pane.end) for pane in self._panes], np.float64).reshape(-1, 2).T
        before, after = (since <= times) & (times < start), (start <= times) & (times < end)
        return self._split(before, after, (since <= ends) & (ends < start), (start <= ends) & (starts < end))

    def _split(self, before: Mask, after: Mask, old_panes: Mask, new_panes: Mask) -> tuple[Stretch, Stretch] | None:
        old, new = self._stretch(before, old_panes), self._stretch(after, new_panes)
        return (old, new) if old and new else None

    def _stretch(self, events: Mask, panes: Mask) -> Stretch | None:
        at, chosen = np.flatnonzero(events), pick(self._panes, np.flatnonzero(panes))
        if not len(self._codes):
            return None
        rows, labels = _rows(self._numbers[at]), self._labels
        fields = [
            _joined([Totals(pick(labels, codes[at]), rows), *(pane.totals(field, labels) for pane in chosen)])
            for field, codes in enumerate(self._codes)
        ]
        times = [*self._numbers[at, 0].tolist(), *(time for pane in chosen for time in (pane.start, pane.end))]
        return Stretch(fields, min(times, default=np.inf), max(times, default=-np.inf))

    def dump(self) -> dict[str, Any]:
        labels, panes = self._labels, []
        for pane in self._panes:
            fields = (pane.totals(field, labels) for field in range(len(pane.codes)))
            panes.append([pane.size, pane.start, pane.end, [[names, rows.tolist()] for names, rows in fields]])
        latest = [pick(labels, codes) for codes in self._codes]
        return {"labels": latest, "numbers": self._numbers.tolist(), "panes": panes}


def add_up(labels: list[Any], rows: Floats) -> Totals:
    """One row for each different label."""
    places = first_places(labels)
    sums = np.array([np.bincount(places, column, len(labels)) for column in rows.T], np.float64)
    firsts = np.unique(places)
    return Totals(pick(labels, firsts), sums.T[firsts])


def _rows(numbers: Floats) -> Floats:
    measures = numbers[:, 1:]
    return np.concatenate((np.ones((len(numbers), 1)), measures, measures**2), axis=1)


def _joined(some: Sequence[Totals]) -> Totals:
    return add_up([label for totals in some for label in totals.labels], np.concatenate([rows for _, rows in some]))


def _blank(count: int, width: int) -> tuple[Places, Floats]:
    return np.zeros((count, _KEPT), np.intp), np.zeros((count, _KEPT, width))


def _heaviest(codes: Places, rows: Floats) -> tuple[Places, Floats]:
    """For each field and pane, a list of codes and their rows becomes the totals of its `_KEPT` heaviest codes."""
    shape = codes.shape[:2]
    firsts, totals = _add_up_lists(codes.reshape(-1, codes.shape[2]), rows)
    lists, counts = firsts // codes.shape[2], totals[0]
    # A list with room for all keeps the order in which they came.
    crowded = np.bincount(lists)[lists] > _KEPT
    priority = counts * crowded
    if len(totals) > 1:
        deviance = np.zeros(len(counts))
        for sums in totals[1:]:
            deviations = np.abs(sums - counts * (np.bincount(lists, sums) / np.bincount(lists, counts))[lists])
            deviance += deviations / np.bincount(lists, deviations).clip(1e-300)[lists]
        priority[crowded & (_ranks(lists, deviance) < _DEVIANT)] = np.inf
    ranks = _ranks(lists, priority)
    kept = np.flatnonzero(ranks < _KEPT)
    kept_codes, kept_rows = _blank(shape[0] * shape[1], len(totals))
    kept_codes[lists[kept], ranks[kept]] = codes.ravel()[firsts[kept]]
    kept_rows[lists[kept], ranks[kept]] = totals.T[kept]
    return kept_codes.reshape(*shape, _KEPT), kept_rows.reshape(*shape, _KEPT, -1)


def _add_up_lists(codes: Places, rows: Floats) -> tuple[Places, Floats]:
    """`add_up` for many lists at once: where each list first has each of its codes, and the totals by column."""
    firsts, totals = np.empty(codes.size, np.intp), np.zeros((rows.shape[2], codes.size))
    found = _add_up(np.ascontiguousarray(codes), rows, np.full(codes.max() + 1, -1), firsts, totals)
    return firsts[:found], totals[:, :found]


@kernel
def _add_up(codes: Places, rows: Floats, slots: Places, firsts: Places, totals: Floats) -> int:
    """List i has `rows[i % len(rows)]`, so that fields can share them. `slots` has each code's latest total."""
    found, (lists, length) = 0, codes.shape
    for each in range(lists):
        start, own = found, each % len(rows)
        for at in range(length):
            code = np.uintp(codes[each, at])
            if code != 0:
                if slots[code] < start:
                    slots[code], firsts[found] = found, each * length + at
                    found += 1
                for column in range(len(totals)):
                    totals[column, np.uintp(slots[code])] += rows[own, at, column]
    return found


def _ranks(lists: Places, weights: Floats) -> Places:
    """The rank of each within its list, from 0 for the heaviest. A tie goes to the earlier."""
    ranks, sizes = np.empty(len(lists), np.intp), np.bincount(lists)
    ranks[np.lexsort((-weights, lists))] = np.arange(len(lists)) - (np.cumsum(sizes) - sizes)[lists]
    return ranks


def _hashable(labels: list[Any]) -> list[Any]:
    return [tuple(label) if isinstance(label, list) else label for label in labels]
