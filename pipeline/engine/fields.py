"""Reading fields out of a batch of events, a column at a time."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from itertools import repeat
from operator import contains, itemgetter
from typing import Any, TypeVar, cast

import numpy as np
import orjson
from numpy.typing import NDArray

from detectors.core.numeric import Floats
from detectors.tally.labels import Labelled, labelled, labelled_lines
from producers.read import Event
from producers.read.column import Column, Texts, constant, encode
from producers.read.formats import packs
from producers.read.table import Table, times_of
from producers.times import epoch_seconds

T = TypeVar("T")
Identity = str | tuple[str | None, ...] | None
"""What tells keys apart: the text of the one key field, or a tuple for any other number of them."""

_ABSENT = object()


class Columns:
    """A batch of events, or of their columns. Each field is read once, however many monitors want it."""

    def __init__(self, batch: Sequence[Event] | dict[str, list[Any]]) -> None:
        self._batch = batch
        self._table = batch if isinstance(batch, Table) else None
        self._columns = dict(batch) if isinstance(batch, dict) else {}
        self.size = len(next(iter(self._columns.values()), batch))
        self._shared: dict[tuple[Any, ...], Any] = {}

    def __getitem__(self, name: str) -> list[Any]:
        if name not in self._columns:
            self._columns[name] = self._read(name)
        return self._columns[name]

    def field(self, name: str) -> Column:
        """As the events spell it, in the form that costs nothing: as the reader encoded it, or else as a list."""
        return self.coded(name) if self._table is not None else self.converted(name, Column)

    def coded(self, name: str) -> Column:
        """Likewise, but encoded in any case."""
        if self._table is None:
            return self.converted(name, encode)
        spelling = _whole_spelling(name, self._table.names)
        return self._table.coded(spelling) if spelling else constant(None, self.size)

    def named(self, name: str) -> Column:
        """A field as text."""
        return self.shared(_named, name)

    def encoded_names(self, name: str) -> Column:
        """Likewise, but encoded in any case."""
        return self.named(name) if self._table is not None else self.coded(name).map(texts)

    def labelled(self, name: str) -> Labelled:
        """Likewise, as a tally takes it."""
        return self.shared(_labelled, name)

    def shared(self, function: Callable[..., T], *args: Hashable) -> T:
        """`function(self, *args)`, which monitors share and so must not alter."""
        if (function, *args) not in self._shared:
            self._shared[function, *args] = function(self, *args)
        return cast(T, self._shared[function, *args])

    def converted(self, name: str, convert: Callable[[list[Any]], T]) -> T:
        """A field in another form, likewise shared."""
        return cast(T, self.shared(_converted, name, convert))

    def as_spelt(self, wanted: Callable[[str], bool] = bool) -> dict[str, list[Any]]:
        """The events' own fields, each by its exact name."""
        if self._table is not None:
            return {name: self[name] for name in sorted(filter(wanted, self._table.names))}
        if isinstance(self._batch, dict):
            return {name: column for name, column in self._batch.items() if wanted(name)}
        names = sorted(filter(wanted, set().union(*self._batch)))
        return {name: list(map(dict.get, self._batch, repeat(name))) for name in names}

    def _read(self, name: str) -> list[Any]:
        if self._table is not None:
            return self.coded(name).entries
        if not isinstance(self._batch, dict):
            return column(self._batch, name)
        spelling = _whole_spelling(name, tuple(self._batch))
        return self._batch[spelling] if spelling else [None] * self.size

    @cached_property
    def times(self) -> Floats:
        """Epoch seconds, NaN for an event with no time."""
        if isinstance(self._batch, dict):
            return epoch_seconds(self._batch.get("time") or [None] * self.size)
        return times_of(self._batch)

    def has_value(self, name: str) -> bool:
        """Whether any event has one."""
        if self._table is None:
            return any(value is not None for value in self[name])
        if name == "time" and not np.isnan(self.times).all():
            return True
        column = self.coded(name)
        return column[0] is not None or any(value is not None for value in column.trimmed().values)

    def events_if_any_has(self, name: str) -> Sequence[Event]:
        """All the events, or none if none has a field of just this name."""
        if isinstance(self._batch, dict):
            return packs.rows(self._batch) if name in self._batch else ()
        found = name in self._table.names if self._table is not None else any(map(contains, self._batch, repeat(name)))
        return self._batch if found else ()

    def some_names(self) -> list[str]:
        """The fields of the first few events."""
        if self._table is not None:
            return list(self._table.names)
        return list(self._batch) if isinstance(self._batch, dict) else names_in(self._batch[:20])

    def identities(self, names: Sequence[str]) -> Column:
        """The `Identity` that these fields give each event."""
        return self.named(*names) if len(names) == 1 else self.shared(_tuples, *names)

    def hashes(self, names: tuple[str, ...]) -> NDArray[np.uint64]:
        """A hash of these fields of each event, the same in every process."""
        return self.shared(_hashes, *names)


def _named(columns: Columns, name: str) -> Column:
    column = columns.field(name)
    return column if isinstance(column, Texts) else column.map(texts)


def _tuples(columns: Columns, *names: str) -> Column:
    parts = [columns.named(name).entries for name in names]
    return Column(list(zip(*parts, strict=True))) if parts else constant((), columns.size)


def _hashes(columns: Columns, *names: str) -> NDArray[np.uint64]:
    if len(names) > 1:
        return columns.hashes(names[:-1]) * np.uint64(1_000_003) + columns.hashes(names[-1:])
    labels = columns.labelled(*names)
    return labels.symbols.take(labels.which)


def _labelled(columns: Columns, name: str) -> Labelled:
    names = columns.encoded_names(name)
    if isinstance(names, Texts) and names.width <= len(names):
        return labelled_lines(names.lines, names.width, names.codes)
    return labelled(names.values, names.codes)


def _converted(columns: Columns, name: str, convert: Callable[[list[Any]], Any]) -> Any:
    return convert(columns[name])


def column(events: Sequence[Event], name: str) -> list[Any]:
    """A field of each event, None where it is absent."""
    try:
        return list(map(itemgetter(name), events))
    except KeyError:
        spellings: dict[tuple[str, tuple[str, ...]], str | None] = {}
        return [None if (value := _reach(event, name, spellings)) is _ABSENT else value for event in events]


def any_has(events: Sequence[Event], name: str) -> bool:
    if isinstance(events, Table):
        return _whole_spelling(name, events.names) is not None
    return any(has(event, name) for event in events)


def has(event: Event, name: str) -> bool:
    return _reach(event, name, {}) is not _ABSENT


def names_in(events: Sequence[Event]) -> list[str]:
    """The fields that these events have, with dots for nested ones."""
    return list(dict.fromkeys(name for event in events for name in _leaves(event)))


def _leaves(holder: Event) -> Iterator[str]:
    for name, value in holder.items():
        if isinstance(value, dict):
            yield from (f"{name}.{inner}" for inner in _leaves(value))
        else:
            yield name


def _reach(holder: Any, name: str, spellings: dict[tuple[str, tuple[str, ...]], str | None]) -> Any:
    """The name as written wins, then the same in another letter case, then a path through nested objects."""
    if isinstance(holder, list):
        holder = {str(place): item for place, item in enumerate(holder)}
    if not isinstance(holder, dict):
        return _ABSENT
    if name in holder:
        return holder[name]
    shape = (name, tuple(holder))
    if shape not in spellings:
        spellings[shape] = _spelling(*shape)
    head = spellings[shape]
    if head is None:
        return _ABSENT
    return holder[head] if len(head) >= len(name) else _reach(holder[head], name[len(head) + 1 :], spellings)


def _spelling(name: str, present: tuple[str, ...]) -> str | None:
    """The field that is `name`, or the longest dotted start of it."""
    fitting = [field for field in present if f"{name}.".lower().startswith(f"{field}.".lower())]
    return max(fitting, key=lambda field: (len(field), name.startswith(field)), default=None)


def _whole_spelling(name: str, present: tuple[str, ...]) -> str | None:
    """Among fields that hold nothing nested."""
    spelling = name if name in present else _spelling(name, present)
    return spelling if spelling and len(spelling) >= len(name) else None


def text(value: Any) -> str | None:
    """A value as a name. 200, 200.0 and "200" are the same name."""
    if value is None or type(value) is str:
        return value
    if type(value) is int or (type(value) is float and value.is_integer()):
        return str(int(value))
    return orjson.dumps(value, option=orjson.OPT_SORT_KEYS).decode()


def texts(values: list[Any]) -> list[Any]:
    kinds = set(map(type, values))
    if kinds <= {str, type(None)}:
        return values
    if kinds <= {int, type(None)}:
        return list(map({value: text(value) for value in set(values)}.__getitem__, values))
    return list(map(text, values))


def parts(identity: Identity) -> tuple[str | None, ...]:
    return identity if isinstance(identity, tuple) else (identity,)


def identify(values: Sequence[Any]) -> Identity:
    """The identity of the key whose fields have these values."""
    return text(values[0]) if len(values) == 1 else tuple(map(text, values))


def from_json(saved: Any) -> Identity:
    """An identity that was saved as JSON, which has no tuples."""
    return tuple(saved) if isinstance(saved, list) else saved


def record_keys(events: Sequence[Event], names: Sequence[str]) -> list[bytes]:
    """Each event's Kafka key: the text of the one field, or else a JSON array of the texts."""
    if not names:
        return [record_key(())] * len(events)
    identities = Columns(events).identities(names)
    keys = {identity: record_key(identity) for identity in set(identities.values)}
    return identities.each(keys.__getitem__).entries


def record_key(identity: Identity) -> bytes:
    return identity.encode() if isinstance(identity, str) else orjson.dumps(identity)
