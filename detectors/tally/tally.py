"""The latest events as they came, and older ones as ever thinner samples.

Events fill panes of a fixed size. Once four panes are of one level, the two oldest are halved into one of the next,
as in an exponential histogram. So a stretch up to the present, however long, has over a pane's worth of rows,
and any slice of it can be counted: one value of a field, or a combination.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import orjson

from detectors.core import codec
from detectors.tally.labels import Label, Labelled, Labels, Places, in_order
from detectors.tally.rows import MISSING, POSITION, VALUE, Codes, Rows, joined
from detectors.tally.thinning import thinned

# Columns that have a role. Those before them are the fields that a slice may be named by.
SYMBOL = "\0symbol"
"""The stream's own value, where that is no number."""
PART = "\0part"
PEERS = "\0peers"
WHO = "\0who"
WATCHED = "\0watched"
"""The field that a condition tests."""
EXAMPLE = "\0example"
REPEAT = "\0repeat"
"""It has a label if the event's visit has another row."""

_PANES_OF_A_LEVEL = 3
_MOST_PANES = 51


class Layout(NamedTuple):
    columns: tuple[str, ...]
    values: int = 1
    """How many an event has."""
    emphasis: float = 0.0
    """How much likelier an event is to be kept, for each unit of its value."""
    pane_size: int = 512

    @property
    def candidates(self) -> tuple[str, ...]:
        return tuple(name for name in self.columns if not name.startswith("\0"))


@dataclass
class _Pane:
    level: int
    rows: Rows
    saved: bytes = b""
    """A pane never changes, so it is encoded once."""


class Tally:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._panes: list[_Pane] = []
        self._tail = Rows(np.zeros((0, VALUE + layout.values)), np.zeros((0, len(layout.columns)), np.int32))
        self._labels = [Labels() for _ in layout.columns]
        self._room = [layout.pane_size for _ in layout.columns]
        self._named = [at for at, name in enumerate(layout.columns) if name in (*layout.candidates, PEERS)]
        self._codes = object()

    def column(self, name: str) -> int | None:
        return self.layout.columns.index(name) if name in self.layout.columns else None

    def encode(self, column: int, labels: Sequence[Label]) -> Codes:
        """Codes last until the next `tidy`, and mean nothing outside this object."""
        return self._labels[column].encode(labels)

    def fill(self, codes: Codes, column: int, events: Labelled, chosen: Places) -> None:
        """Likewise, into a column of `codes`, for some of a batch's events."""
        self._labels[column].fill(codes, column, events, chosen)

    def code_of(self, column: int, label: Label) -> int:
        """One that no row has, if it is unknown."""
        return self._labels[column].code_of(label)

    def size_of(self, column: int) -> int:
        """How many codes it has."""
        return len(self._labels[column])

    def labels(self, column: int) -> Labels:
        """By code."""
        return self._labels[column]

    @property
    def edition(self) -> object:
        """It stays equal for as long as the codes of fields and of peers stay as they are."""
        return self._codes, [self.size_of(column) for column in self._named]

    @property
    def next_position(self) -> int:
        last = self._tail if self._tail.size or not self._panes else self._panes[-1].rows
        return int(last.positions[-1]) + 1 if last.size else 0

    def extend(self, rows: Rows) -> None:
        size = self.layout.pane_size
        start = size - self._tail.size
        self._tail = joined([self._tail, rows.cut(0, start)])
        if self._tail.size < size:
            return
        self._add_pane(_Pane(0, self._tail))
        while start + size <= rows.size:
            self._add_pane(_Pane(0, rows.cut(start, start + size)))
            start += size
        self._tail = rows.cut(start, rows.size).copy()
        # Most were thinned at once. The others must not hold on to the caller's rows.
        for pane in self._panes[-_PANES_OF_A_LEVEL:]:
            pane.rows = pane.rows if pane.rows.numbers.base is None else pane.rows.copy()

    def put_first(self, rows: Rows) -> None:
        """Add a sample of events from before all that it has."""
        level = self._panes[0].level if self._panes else 0
        self._panes.insert(0, _Pane(level + 1, rows))

    def rows(self) -> Rows:
        """In the order of the stream."""
        return joined([*(pane.rows for pane in self._panes), self._tail])

    def since(self, position: int) -> list[Rows]:
        """Those from this position on, in pieces that are not copied."""
        later = takewhile(lambda pane: pane.rows.numbers[-1, POSITION] >= position, reversed(self._panes))
        first, *rest = [*reversed([pane.rows for pane in later]), self._tail]
        return [first.cut(first.place_of(position), first.size), *rest]

    def tidy(self) -> None:
        """Forget the labels that no row has any more, once they are many."""
        for column, labels in enumerate(self._labels):
            if len(labels) <= self._room[column]:
                continue
            held = [rows.codes[:, column] for rows in (*(pane.rows for pane in self._panes), self._tail)]
            used = np.zeros(len(labels), np.bool_)
            used[np.concatenate([[MISSING], *held])] = True
            renumbered = labels.keep(used)
            for codes in held:
                codes[:] = renumbered.take(codes)
            self._room[column] = 3 * len(labels) + self.layout.pane_size
            self._codes = object() if column in self._named else self._codes

    def _add_pane(self, pane: _Pane) -> None:
        panes = self._panes
        panes.append(pane)
        at = len(panes) - 1 - _PANES_OF_A_LEVEL
        while at >= 0 and panes[at].level == panes[at + _PANES_OF_A_LEVEL].level:
            older = panes.pop(at)
            sample = thinned(older.rows, panes[at].rows, self.layout.pane_size, self.layout.emphasis, older.level)
            panes[at] = _Pane(older.level + 1, sample)
            at -= _PANES_OF_A_LEVEL
        del panes[:-_MOST_PANES]

    def dump(self) -> bytes:
        """Its columns, each pane from the oldest on, and then the tail.

        The tail is not compressed, so that a few more events change only a few of the bytes.
        """
        for pane in self._panes:
            pane.saved = pane.saved or zlib.compress(self._pack(pane), 1)
        parts = [orjson.dumps(self.layout[:2]), *(pane.saved for pane in self._panes), self._pack(_Pane(0, self._tail))]
        return codec.framed(parts)

    def _pack(self, pane: _Pane) -> bytes:
        """A pane has its own labels, in the order in which they came, so that its bytes do not depend on any codes."""
        labels = []
        codes = np.empty(pane.rows.codes.T.shape, "<u2")
        for column, own in enumerate(pane.rows.codes.T):
            used = in_order(own, self.size_of(column), codes[column])
            labels.append(self.labels(column).of(used))
        head = orjson.dumps([pane.level, pane.rows.size, labels])
        # Like bytes of neighbouring numbers are much the same, so they go together.
        return codec.framed([head, codes.tobytes(), pane.rows.numbers.astype("<f8").view(np.uint8).T.tobytes()])

    def restore(self, saved: bytes) -> None:
        """Columns are matched by name, so a field can be added or dropped. Older events lack one that is new."""
        head, *parts = codec.frames(saved)
        columns, values = orjson.loads(head)
        if values != self.layout.values:
            return
        self._panes = [self._unpack(codec.inflated(part), columns) for part in parts[:-1]]
        self._tail = self._unpack(parts[-1], columns).rows
        if tuple(columns) == self.layout.columns:
            for pane, part in zip(self._panes, parts, strict=False):
                pane.saved = part

    def _unpack(self, saved: bytes, columns: list[str]) -> _Pane:
        head, raw_codes, raw_numbers = codec.frames(saved)
        level, size, labels = orjson.loads(head)
        own = np.frombuffer(raw_codes, "<u2").reshape(len(columns), size)
        numbers = np.frombuffer(raw_numbers, np.uint8).reshape(8 * (VALUE + self.layout.values), size).T.copy()
        codes = np.full((size, len(self._labels)), MISSING, np.int32)
        for name, names, places in zip(columns, labels, own, strict=True):
            if (column := self.column(name)) is not None:
                codes[:, column] = self.encode(column, names)[places]
        return _Pane(int(level), Rows(numbers.view("<f8"), codes))
