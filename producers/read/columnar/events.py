"""Requests and flows as `produce` writes them: flat JSON objects with the same fields, and no spaces."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from producers.read.column import Column, Places, encode_hashable
from producers.read.columnar.layout import Layout
from producers.read.columnar.tokens import ODD, Cutter, Step, Tokens, compiling, floats, words_of
from producers.read.formats import json
from producers.read.formats.fields import kind_of
from producers.read.formats.packs import is_pack
from producers.read.results import Event, Unfit
from producers.read.table import PLAIN, LazyColumn, Table
from producers.times import utc_seconds

# No field has a quote in its name.
_HOUR, _MINUTE, _SECOND = ('"hour', "-0-9T", 13), ('"minute', "0-9", 2), ('"second', "0-9.", 9)
VALUE = ("-+.0-9a-zE", 8192, True)
"""The rest of a `Step` whose token is a plain JSON value."""
# Few enough to stay in the processor's cache.
_LINES_AT_ONCE = 1024
_MOST_FIELDS, _LONGEST_NAME = 64, 64


def written(events: Sequence[Event]) -> Iterator[list[bytes]]:
    """`orjson.dumps` of each, some at a time."""
    if isinstance(events, Table):
        return (lines.split(b"\n")[:-1] for lines in json_lines(events))
    return iter([list(map(orjson.dumps, events))])


def json_lines(events: Sequence[Event]) -> Iterator[bytes]:
    """Some lines at a time. Of a table, each distinct value is spelt once."""
    if not isinstance(events, Table) or not events:
        yield b"".join([orjson.dumps(event, option=orjson.OPT_APPEND_NEWLINE) for event in events])
        return
    # Each value with what precedes it is a piece of `text`. JSON has no NUL, so that can end them.
    text, columns, pieces, fixed = [], [], 0, b"{"
    for name in events.names:
        column = events.coded(name)
        fixed += orjson.dumps(name) + b":"
        # Indented, a list has a line for each value.
        spelt = orjson.dumps(column.values, option=orjson.OPT_INDENT_2)[4:-2]
        if len(column.values) == 1:
            fixed += spelt + b","
        else:
            text += [fixed, spelt.replace(b",\n  ", b"\0" + fixed), b"\0"]
            columns.append(column.codes + pieces)
            pieces, fixed = pieces + len(column.values), b","
    by_line = np.column_stack([*columns, np.full(len(events), pieces)])
    join = _joiner(b"".join([*text, fixed[:-1], b"}\n\0"]))
    for start in range(0, len(events), _LINES_AT_ONCE):
        yield join(by_line[start : start + _LINES_AT_ONCE].ravel())


def _joiner(text: bytes) -> Callable[[Places], bytes]:
    """What joins pieces of this text, given their numbers."""
    if not compiling.on:
        pieces = np.array(text.decode().split("\0"), object)
        return lambda numbers: "".join(pieces[numbers].tolist()).encode()
    data = np.frombuffer(text + bytes(8), np.uint8)
    stops = np.flatnonzero(data[:-8] == 0)
    sizes = np.diff(stops, prepend=-1) - 1

    def join(numbers: Places) -> bytes:
        joined = np.empty(sizes.take(numbers).sum() + 8, np.uint8)
        return joined[: compiling.gather(words_of(data), stops, sizes, numbers, words_of(joined))].tobytes()

    return join


class EventRecords(Layout):
    """The time is cut into parts, of which few differ."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._names = names
        steps, opening = [], "{"
        for name in names:
            if name == "time":
                steps += [Step(f'{opening}"time":"', *_HOUR), Step(":", *_MINUTE), Step(":", *_SECOND)]
            else:
                steps += [Step(f'{opening}"{name}":', name, *VALUE)]
            opening = 'Z",' if name == "time" else ","
        self._cutter = Cutter([*steps, Step(opening[:-1] + "}", "", "")])

    def _table(self, tokens: Tokens) -> Table:
        times = tokens.texts(_HOUR[0]).each("{}:00:00Z".format).array(utc_seconds)
        times += 60 * floats(tokens.parsed(_MINUTE[0], "[0-5][0-9]", int, {}))
        micros = np.rint(1e6 * floats(tokens.parsed(_SECOND[0], r"[0-5][0-9](?:\.[0-9]{1,6}+)?", float, {})))
        tokens.good &= ~np.isnan(times)
        columns = {name: partial(_times, tokens) if name == "time" else column_of(tokens, name) for name in self._names}
        # Whole microseconds first, as `utc_seconds` has them.
        return Table(columns, (_whole(times) * 1_000_000 + _whole(micros)) / 1e6)


def layout_of(record: bytes) -> EventRecords | None:
    """For records that are like this one."""
    event = json.object_in(record.decode("latin-1"))
    if kind_of(event) == "table" or is_pack(event):
        return None
    if len(event) > _MOST_FIELDS or not set(map(type, event.values())) <= PLAIN:
        return None
    plain = all(0 < len(name) <= _LONGEST_NAME and orjson.dumps(name)[1:-1].decode("latin-1") == name for name in event)
    return _layout(tuple(event)) if plain and record.startswith(b'{"%b":' % next(iter(event)).encode()) else None


_layout = lru_cache(16)(EventRecords)


def _whole(numbers: NDArray[np.float64]) -> NDArray[np.int64]:
    return np.nan_to_num(numbers).astype(np.int64)


def _times(tokens: Tokens) -> Column:
    parts = (tokens.texts(name).entries for name, _, _ in (_HOUR, _MINUTE, _SECOND))
    return encode_hashable(list(map("{}:{}:{}Z".format, *parts)))


def column_of(tokens: Tokens, name: str) -> LazyColumn:
    """Strings are valid as they were cut, and so need not be looked at until they are wanted."""
    return partial(values_of, tokens, name) if name in tokens.strings else values_of(tokens, name)


def values_of(tokens: Tokens, name: str) -> Column:
    texts = tokens.texts(name)
    try:
        # The last item tells one empty token from none.
        values = orjson.loads("[" + texts.lines.replace("\n", ",") + "0]")
    except orjson.JSONDecodeError:
        return tokens.read(name, read_token)
    values.pop()
    return Column(values, texts.codes)


def read_token(token: str, read: Callable[[Any], Any] = lambda value: value) -> Any:
    try:
        return read(orjson.loads(token))
    except (orjson.JSONDecodeError, Unfit):
        return ODD
