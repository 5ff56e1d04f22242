"""Requests and flows as `produce` writes them: flat JSON objects with the same fields, and no spaces."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import orjson

from producers.read.coded import Coded
from producers.read.columnar.layout import Layout
from producers.read.columnar.tokens import ODD, Cutter, Step, Tokens
from producers.read.formats.fields import kind_of
from producers.read.formats.packs import is_pack
from producers.read.results import Event
from producers.read.table import PLAIN, Table
from producers.times import utc_seconds

_MOST_FIELDS, _LONGEST_NAME = 64, 64


def written(events: Sequence[Event]) -> list[bytes]:
    """`orjson.dumps` of each. Of a table, each distinct value is spelt once."""
    if not isinstance(events, Table) or not events:
        return list(map(orjson.dumps, events))
    parts: list[Coded] = []
    fixed = "{"
    for name in events.names:
        codes, values = events.coded(name)
        fixed += f"{orjson.dumps(name).decode()}:"
        # Indented, a list has a line for each value.
        spelt = orjson.dumps(values, option=orjson.OPT_INDENT_2)[4:-2].decode()
        if len(values) == 1:
            fixed += f"{spelt},"
        else:
            parts.append(Coded(codes, (fixed + spelt.replace(",\n  ", f"\n{fixed}")).split("\n")))
            fixed = ","
    pieces = [fixed[:-1] + "}\n"] * (len(events) * (len(parts) + 1))
    for at, part in enumerate(parts):
        pieces[at :: len(parts) + 1] = part.decoded()
    return "".join(pieces).encode().split(b"\n")[:-1]


class EventRecords(Layout):
    def __init__(self, names: tuple[str, ...]) -> None:
        self._names = names
        steps = [
            Step(f'{"," if at else "{"}"{name}":', name, "-+.0-9a-zE", 8192, may_be_quoted=True)
            for at, name in enumerate(names)
        ]
        self._cutter = Cutter([*steps, Step("}", "", "")])

    def _table(self, tokens: Tokens) -> Table:
        columns = {name: _values(tokens, name) for name in self._names}
        codes, times = columns["time"]
        seconds = utc_seconds(times)[codes]
        tokens.good &= ~np.isnan(seconds)
        return Table(columns, seconds)


def layout_of(record: bytes) -> EventRecords | None:
    """For records that are like this one."""
    try:
        event = orjson.loads(record)
    except orjson.JSONDecodeError:
        return None
    if kind_of(event) == "table" or is_pack(event):
        return None
    if len(event) > _MOST_FIELDS or not set(map(type, event.values())) <= PLAIN:
        return None
    plain = all(0 < len(name) <= _LONGEST_NAME and orjson.dumps(name)[1:-1].decode("latin-1") == name for name in event)
    return _layout(tuple(event)) if plain and record.startswith(b'{"%b":' % next(iter(event)).encode()) else None


_layout = lru_cache(16)(EventRecords)


def _values(tokens: Tokens, name: str) -> Coded:
    codes, texts = tokens.texts(name)
    try:
        # The last item tells one empty token from none.
        return Coded(codes, orjson.loads(f"[{','.join(texts)},0]")[:-1])
    except orjson.JSONDecodeError:
        return tokens.checked(Coded(codes, list(map(_value, texts))))


def _value(text: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        return ODD
