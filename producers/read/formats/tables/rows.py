"""Turns a table's rows of text into events, having learnt from its first rows what each column holds."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

from producers.read.formats.fields import kind_of
from producers.read.formats.line import LineReader
from producers.read.formats.tables.cells import Column, holds_numbers, is_missing, mark_shown_by, readings
from producers.read.options import ReadOptions
from producers.read.results import Event, Unfit
from producers.read.time.field import DISPLACED, TIME_OF_DAY, find_name, no_such_field, plain_name, time_names
from producers.read.time.spellings import is_epoch, looks_like_date

_SERIAL_ZERO = datetime(1899, 12, 30)
# 1990 to 2050 as a spreadsheet counts days.
_SERIALS = range(32874, 54789)


class NoSuchField(Unfit):
    pass


def unique_names(header: Sequence[str]) -> list[str]:
    names: dict[str, None] = {}
    for position, cell in enumerate(header, 1):
        name = base = " ".join(cell.strip("\ufeff\0").split()) or f"column_{position}"
        copy = 1
        while name in names:
            # Counting from the column's position keeps a header of one name repeated from taking quadratic time.
            copy = copy + 1 if copy < 9 else max(copy + 1, position)
            name = f"{base}_{copy}"
        names[name] = None
    return list(names)


class Rows:
    """`numeric` says which columns hold numbers, where the file declares that."""

    def __init__(
        self,
        names: list[str],
        sample: list[list[str]],
        options: ReadOptions,
        *,
        numeric: list[bool] | None = None,
        headed: bool = True,
    ) -> None:
        self.notes: list[str] = []
        self._lines = LineReader(options)
        cells = dict(zip(names, zip(*sample, strict=True), strict=True)) if sample else dict.fromkeys(names, ())
        self._serial = False
        time_columns = self._find_time(cells, options.time, headed)
        self._time_at = [names.index(name) for name in time_columns]
        holds = dict(zip(names, numeric or map(holds_numbers, cells.values()), strict=True))
        others = [name for name in names if name not in time_columns]
        marks = {name: mark_shown_by(cells[name]) for name in others if holds[name]}
        usual = options.decimal or max(
            (None, ".", ","), key=lambda mark: mark is not None and [*marks.values()].count(mark)
        )
        self._time_mark = usual or "."
        dotted = (cell for name in marks for cell in cells[name] if "." in cell and readings(cell))
        self.doubtful_number = None if usual else next(dotted, None)
        self._columns: dict[int, Column] = {}
        positions = {name: at for at, name in enumerate(names)}
        for name in others:
            label = "value" if not headed and len(others) == 1 else name
            if name == "time" and (time_columns or not holds[name]):
                label = DISPLACED
                self.notes.append(f'the column "time" does not hold the time, so it is called {DISPLACED}')
            self._columns[positions[name]] = Column(label, holds[name], options.decimal or marks.get(name) or usual)
        self._names = ["time"] * bool(time_columns) + [column.name for column in self._columns.values()]
        self.has_numbers = any(holds[name] and any(map(readings, cells[name])) for name in others)
        self.has_values = bool(time_columns) or self.has_numbers
        # Such rows must be read here as the worker will read them, which sees only their fields.
        self._as_objects = self._lines.may_reshape(set(self._names)) or bool(
            not time_columns and time_names(self._names)
        )

    def read_all(self, rows: list[list[str]]) -> list[Event]:
        """Raises `Unfit` if any row does."""
        cells = list(zip(*rows, strict=True))
        columns = [column.read_all(cells[at]) for at, column in self._columns.items()]
        if self._time_at:
            times = cells[self._time_at[0]]
            if len(self._time_at) == 2:
                times = tuple(map(" ".join, zip(times, cells[self._time_at[1]], strict=True)))
            columns.insert(0, self._times(times))
        names = self._names
        events = [dict(zip(names, values, strict=False)) for values in zip(*columns, strict=True)]
        return [event for row in events for event in self._as_object(row)] if self._as_objects else events

    def _as_object(self, row: Event) -> list[Event]:
        events = self._lines.read_object(dict(row))
        if len(events) == 1 and kind_of(events[0]) != "table":
            return [events[0] | {name: value for name, value in row.items() if name not in events[0]}]
        return events

    def _times(self, cells: Sequence[str]) -> list[Any]:
        if all(quick := list(map(self._lines.clock.read_iso, cells))):
            return quick
        times = {cell: self._time(cell) for cell in set(cells)}
        return [times[cell] for cell in cells]

    def _time(self, cell: str) -> str | None:
        if is_missing(cell):
            return None
        found = readings(cell) if self._serial or self._time_mark == "," or "," in cell else {}
        if (number := found.get(self._time_mark, next(iter(found.values()), None))) is None:
            return self._lines.clock.read(cell.strip())
        if self._serial and int(number) in _SERIALS:
            return self._lines.clock.read((_SERIAL_ZERO + timedelta(seconds=round(number * 86400, 3))).isoformat())
        return self._lines.clock.read(number)

    def _find_time(self, cells: Mapping[str, Sequence[str]], named: str | None, headed: bool) -> list[str]:
        """The column that holds the time, or those of the date and the time of day."""
        values = {
            name: [cell.strip() for cell in column[:200] if not is_missing(cell)] for name, column in cells.items()
        }

        def mostly(name: str, test: Any) -> bool:
            return 2 * sum(bool(test(value)) for value in values[name]) > len(values[name])

        if named and (found := find_name(named, cells)) is None:
            raise NoSuchField(no_such_field(named, cells))
        likely = [found] if named and found else time_names(cells) if headed else list(cells)[: len(cells) > 1]
        dates = [name for name in (*likely, *cells) if mostly(name, looks_like_date)]
        hours = [name for name in (*likely, *cells) if mostly(name, TIME_OF_DAY.fullmatch)]
        if dates and hours and ":" not in values[dates[0]][0] and (not named or likely[0] in (dates[0], hours[0])):
            return [dates[0], hours[0]]
        for name in likely:
            if plain_name(name) != "time" and len(name) > 2 and headed and mostly(name, _is_serial):
                self._serial = True
                self.notes.append(f'the numbers in "{name}" were read as a spreadsheet\'s dates')
            if named or self._serial or name in dates or mostly(name, _is_epoch if headed else _is_recent_epoch):
                return [name]
        return dates[:1]


def _is_serial(cell: str) -> bool:
    return any(int(number) in _SERIALS for number in readings(cell).values())


def _is_epoch(cell: str) -> bool:
    return is_epoch(cell) or any(map(is_epoch, readings(cell).values()))


def _is_recent_epoch(cell: str) -> bool:
    """With no name to go by, only 2001 to 2033 will do."""
    return cell.startswith("1") and len(cell.partition(".")[0]) in (10, 13, 16, 19) and is_epoch(cell)
