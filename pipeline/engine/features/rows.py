"""Events as rows in which a value may be missing, for the detectors that watch that too."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pipeline.config import Monitor
from pipeline.engine import values
from pipeline.engine.fields import Columns, text
from pipeline.engine.values import Mask
from producers.read import Event
from producers.read.formats.tables.cells import NO_READING


def read(monitor: Monitor, columns: Columns) -> tuple[list[Any], Mask]:
    """A row for each event, and where there is none."""
    if monitor.sample:
        fields = {name: _wherever(columns, name) for name in monitor.sample.columns}
    elif monitor.open_ended:
        found = leaves(columns.as_spelt(monitor.may_watch))
        fields = dict(sorted((name, _readings(column)) for name, column in found if monitor.watches(name)))
    else:
        cells = [cells_of(_readings(columns[name]), monitor.transform) for name in monitor.value_names]
        rows, empty = list(zip(*cells, strict=True)), (None,) * len(cells)
        return rows, np.array([row == empty for row in rows], np.bool_)
    return records(fields, columns.size, monitor.transform), np.zeros(columns.size, np.bool_)


def _readings(column: list[Any]) -> list[Any]:
    """A word such as "unavailable" is a missing value, so that it cannot make a column of numbers pass for text."""
    words = {value for value in column if type(value) is str} if str in set(map(type, column)) else ()
    gaps = set(filter(NO_READING.fullmatch, words))
    return [None if type(value) is str and value in gaps else value for value in column] if gaps else column


def nested(column: str, names: Iterable[str]) -> str | None:
    """The one field that has a reference's column as its last name, as `features.age` has `age`."""
    found = [name for name in names if name.lower().endswith(f".{column.lower()}")]
    return found[0] if len(found) == 1 else None


def _wherever(columns: Columns, name: str) -> list[Any]:
    """A reference's column. An event that has no value for it may have one nested."""
    own = columns[name]
    if None not in own:
        return own
    inner = [column for path, column in columns.shared(_dotted) if nested(name, [path])]
    if not inner:
        return own
    found = ([value for value in values if value is not None] for values in zip(*inner, strict=True))
    return [its[0] if value is None and len(its) == 1 else value for value, its in zip(own, found, strict=True)]


def _dotted(columns: Columns) -> list[tuple[str, list[Any]]]:
    return [(name, column) for name, column in leaves(columns.as_spelt()) if "." in name]


def matches(monitor: Monitor, events: Sequence[Event]) -> bool:
    """Whether these events have a field that an open-ended monitor takes."""
    return any(monitor.watches(name) for name, _ in leaves(Columns(events).as_spelt(monitor.may_watch)))


def records(fields: Mapping[str, list[Any]], size: int, transform: str | None) -> list[dict[str, Any]]:
    """Only the values that are there, so that a row is the same whatever else its batch held."""
    cells = [cells_of(column, transform) for column in fields.values()]
    rows = zip(*cells, strict=True) if cells else [()] * size
    return [{name: cell for name, cell in zip(fields, row, strict=True) if cell is not None} for row in rows]


def leaves(fields: Mapping[str, list[Any]]) -> Iterator[tuple[str, list[Any]]]:
    """Each column, with nested objects and lists taken apart under dotted names."""
    found: dict[str, list[Any]] = {}
    due = sorted(fields.items(), reverse=True)
    while due:
        name, column = due.pop()
        if not {dict, list}.isdisjoint(map(type, column)):
            holders = [_as_object(value) for value in column]
            for inner in sorted(set().union(*holders), reverse=True):
                due.append((f"{name}.{inner}", [holder.get(inner) for holder in holders]))
            column = [None if isinstance(value, dict | list) else value for value in column]
        # One event may nest a field that another spells with a dot.
        earlier = found.get(name)
        found[name] = (
            [new if old is None else old for old, new in zip(earlier, column, strict=True)] if earlier else column
        )
    return iter(found.items())


def _as_object(value: Any) -> dict[str, Any]:
    if isinstance(value, list):
        return {str(place): item for place, item in enumerate(value)}
    return value if isinstance(value, dict) else {}


def cells_of(column: list[Any], transform: str | None) -> list[Any]:
    """Numbers, text, and None for what is missing or not finite."""
    array, blank = values.numbers(column, units=transform == "number")
    if transform == "category":
        return [None if is_blank else text(value) for value, is_blank in zip(column, blank.tolist(), strict=True)]
    cells: list[Any] = (values.log(array) if transform == "log" else array).tolist()
    for at in np.flatnonzero(~values.fit(array)).tolist():
        is_text = not blank[at] and np.isnan(array[at]) and transform != "number"
        cells[at] = text(column[at]) if is_text else None
    return cells
