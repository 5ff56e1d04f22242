"""A batch of events that is held by column, and what can be done alike to that and to a list of events."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, repeat
from operator import itemgetter
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from producers.read.column import Column, concatenated, encode, pick
from producers.read.results import Event
from producers.times import epoch_seconds, many_from_micros

LazyColumn = Column | Callable[[], Column]
PLAIN = frozenset((str, int, float, bool, type(None)))
_SPELLABLE = (-62_135_596_800, 253_402_300_799)  # the years 1 to 9999


class Table(Sequence[Event]):
    """Events that have the same fields, none of them nested. A column that is a function is made when first read.

    `times` are epoch seconds, or NaN. With no column of that name, `time` is the first field and is spelt from them.
    """

    def __init__(self, columns: Mapping[str, LazyColumn], times: NDArray[np.float64]) -> None:
        self.times = times
        self.held = tuple(columns)
        self.names = self.held if "time" in columns else ("time", *columns)
        self._columns: dict[str, LazyColumn] = {"time": partial(_spelt, times), **columns}

    @classmethod
    def of(cls, events: Sequence[Event], names: tuple[str, ...]) -> "Table | None":
        """None unless every event has just these fields, in this order."""
        if isinstance(events, Table):
            return events if events.names == names else None
        if set(map(tuple, events)) != {names}:
            return None
        columns = {name: list(map(itemgetter(name), events)) for name in names}
        if not set(map(type, chain(*columns.values()))) <= PLAIN:
            return None
        return cls({name: partial(encode, column) for name, column in columns.items()}, epoch_seconds(columns["time"]))

    def coded(self, name: str) -> Column:
        if not isinstance(column := self._columns[name], Column):
            column = self._columns[name] = column()
        return column

    def only(self, names: Iterable[str]) -> "Table":
        """These fields, and the time. It no longer holds on to the lines that it was read from."""
        kept = set(names)
        return Table({name: self.coded(name) for name in self.held if name in kept}, self.times)

    def take(self, places: NDArray[np.intp]) -> "Table":
        return Table({name: partial(self._taken, name, places) for name in self.held}, self.times[places])

    def _taken(self, name: str, places: NDArray[np.intp]) -> Column:
        return self.coded(name).at(places).trimmed()

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Event]:
        # Copying a dict is quicker than building one, and the copy is smaller.
        columns = {name: self.coded(name) for name in self.names}
        blank = {name: column.values[0] if len(column.values) == 1 else None for name, column in columns.items()}
        events = list(map(dict.copy, repeat(blank, len(self))))
        for name, column in columns.items():
            if len(column.values) > 1:
                for event, value in zip(events, column.entries, strict=True):
                    event[name] = value
        return iter(events)

    @overload
    def __getitem__(self, at: int) -> Event: ...
    @overload
    def __getitem__(self, at: slice) -> "Table": ...
    def __getitem__(self, at: int | slice) -> "Event | Table":
        if isinstance(at, slice):
            return self.take(np.arange(*at.indices(len(self))))
        return {name: self.coded(name)[at] for name in self.names}


def _spelt(times: NDArray[np.float64]) -> Column:
    distinct, codes = np.unique(times, return_inverse=True)
    known = distinct[~np.isnan(distinct)].clip(*_SPELLABLE)
    whole = np.floor(known)
    micros = whole.astype(np.int64) * 1_000_000 + np.rint((known - whole) * 1e6).astype(np.int64)
    values: list[Any] = [*many_from_micros(micros), *[None] * (len(distinct) - len(known))]
    return Column(values, codes)


def joined(batches: Iterable[Sequence[Event]]) -> Sequence[Event]:
    """One after another: a table, if one of them is and the others fit it."""
    parts = [part for part in batches if len(part)]
    if len(parts) == 1:
        return parts[0]
    first = next((part for part in parts if isinstance(part, Table)), None)
    tables = [table for part in parts if first and (table := Table.of(part, first.names))]
    if not first or len(tables) < len(parts):
        return list(chain(*parts))
    held = first.names if any("time" in table.held for table in tables) else first.held
    times = np.concatenate([table.times for table in tables])
    return Table({name: partial(_joined, tables, name) for name in held}, times)


def _joined(tables: list[Table], name: str) -> Column:
    return concatenated([table.coded(name) for table in tables])


def taken(events: Sequence[Event], places: NDArray[np.intp]) -> Sequence[Event]:
    return events.take(places) if isinstance(events, Table) else pick(events, places)


def times_of(events: Sequence[Event]) -> NDArray[np.float64]:
    """Epoch seconds, NaN for an event with no time."""
    return events.times if isinstance(events, Table) else epoch_seconds(list(map(dict.get, events, repeat("time"))))
