"""JSON requests that are laid out as one of them is. They must give what `Named.event` gives."""

import re
import statistics
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from producers.read.column import Column, concatenated, constant
from producers.read.columnar.events import VALUE, column_of, read_token, values_of
from producers.read.columnar.layout import Layout, Memo
from producers.read.columnar.tokens import ODD, Cutter, Step, Tokens, floats
from producers.read.formats import fields, json, named
from producers.read.formats.fields import text
from producers.read.formats.line import LineReader
from producers.read.formats.shapes import SERVERS, Shape
from producers.read.io.text import Lines
from producers.read.results import Event, Unfit
from producers.read.table import PLAIN, LazyColumn, Table
from producers.read.time.field import epoch_times
from producers.read.time.names import time_names
from producers.read.time.spellings import without_zeros
from producers.times import utc_seconds, utc_seconds_in

_LEAF = re.compile(r'"[^"\\]*+" *+: *+("[^"\\]*+"|[-+.\w]++)', re.ASCII)
_REQUEST_LINE = re.compile(r"([A-Z]{2,24}+) (/[^ ]*+) HTTP/[\d.]++")
# Where most tokens differ, they are checked all at once. These need no reading beyond JSON's.
_AS_THEY_ARE = {"client": '"[0-9.]++"', "bytes": "[1-9][0-9]{0,15}+|0"}
_ABSENT = ("null", '""', '"-"')
_MOST_FIELDS = 100
_MOST_LAYOUTS = 16
_TRIED = 3


class JsonRequests:
    """Finds the layout of a line, and keeps those that it has made."""

    def __init__(self, lines: LineReader) -> None:
        self._lines = lines
        self._layouts: dict[tuple[Any, ...], Layout] = {}

    def layout_among(self, lines: Lines | Sequence[str]) -> Layout | None:
        """The commonest among a few of them."""
        size, line_at = (lines.size, lines.around) if isinstance(lines, Lines) else (len(lines), lines.__getitem__)
        places = range(0, size, size // (_TRIED + 1) + 1)
        return statistics.mode([self._layout_of(line_at(at)) for at in places] or [None])

    def _layout_of(self, line: str) -> Layout | None:
        if not (line.isascii() and line.isprintable() and (record := json.object_in(line))):
            return None
        row = named.flattened(record)
        spans = [found.span(1) for found in _LEAF.finditer(line)]
        if len(spans) != len(row) or len(row) > _MOST_FIELDS or not set(map(type, row.values())) <= PLAIN:
            return None
        shape = self._lines.request_shape(record)
        if shape is None or (clock := self._time_field(shape, row)) is None or not self._is_simple(shape, row):
            return None
        try:
            event = self._lines.read_shaped(shape, row)
        except Unfit:
            return None
        edges = [0, *(edge for span in spans for edge in span), len(line)]
        between = tuple(line[start:stop] for start, stop in zip(edges[::2], edges[1::2], strict=True))
        chosen = named.chosen_fields(shape, row) | {"time": clock}
        key = (between, tuple(event), tuple(chosen.items()))
        if key not in self._layouts and len(self._layouts) >= _MOST_LAYOUTS:
            self._layouts.clear()
        if key not in self._layouts:
            self._layouts[key] = _Requests(self._lines, shape, between, list(row), chosen, list(event))
        return self._layouts[key]

    def _time_field(self, shape: Shape, row: Event) -> str | None:
        """The one that every such record takes its time from, if that holds one."""
        asked = self._lines.timing.named
        name = asked or named.chosen_fields(shape, row).get("time") or next(iter(time_names(row)), "")
        displaces = name != "time" and "time" in row and (asked or shape.format not in SERVERS)
        has_rival = asked and "time" in shape.sources
        doubtful = displaces or has_rival or name in shape.per_second or "date" in name.lower()
        return name if name in row and named.holds("time", row[name]) and not doubtful else None

    def _is_simple(self, shape: Shape, row: Event) -> bool:
        # Caddy's own messages look like requests, and Docker cuts long lines.
        mistakable = ("request.uri" in row and shape.format != "caddy") or "log" in row or "" in row
        return not (mistakable or "start" in shape.sources)


class _Requests(Layout):
    def __init__(
        self,
        lines: LineReader,
        shape: Shape,
        between: tuple[str, ...],
        own: list[str],
        chosen: dict[str, str],
        names: list[str],
    ) -> None:
        """`between` is the text around the values of the `own` fields, and `names` are the fields of an event."""
        steps = [Step(before, name, *VALUE) for before, name in zip(between, own, strict=False)]
        self._cutter = Cutter([*steps, Step(between[-1], "", "")])
        self._clock = lines.clock
        self._shape = shape
        self._own = own
        self._chosen = chosen
        self._names = names
        self._memos: dict[tuple[str, str], Memo] = {}

    def _table(self, tokens: Tokens) -> Table:
        times, spelt = self._times(tokens)
        columns: dict[str, LazyColumn] = {"time": spelt, **self._standard(tokens)}
        for alias, sources in named.ALIASES.get(self._shape.format or "", {}).items():
            columns[alias] = self._part(tokens, alias, text, [name for name in sources if name in self._own])
        for name in self._own:
            own = self._own_column(tokens, name)
            if name not in columns:
                columns[name] = own
            elif name != "time" and name not in self._shape.dropped:
                self._check_displaced(tokens, name, _made(columns[name]))
                columns[f"{name}_2"] = partial(values_of, tokens, name)
        return Table({name: columns[name] for name in self._names}, times)

    def _standard(self, tokens: Tokens) -> dict[str, LazyColumn]:
        part = partial(self._part, tokens)
        line_methods, paths = self._targets(tokens)
        methods = part("method", lambda method: (text(method) or "").strip().upper() or ODD)
        if line_methods:
            methods = methods.combined(line_methods, lambda own, of_line: own or of_line)
        routes = part("route", lambda route: fields.route_of(route) if isinstance(route, str) else ODD)
        length = self._source("duration") or ""
        return {
            "host": part("host", lambda host: fields.web_event(None, host=host)["host"]),
            "client": self._clients(tokens),
            "method": methods,
            "path": paths,
            "route": partial(_routes, routes, paths),
            "status": tokens.checked(part("status", _status).each(lambda status: status or ODD)),
            "bytes": part("bytes", partial(fields.count, what="size")),
            "duration": part(
                "duration", partial(named.duration_of, per_second=self._shape.per_second.get(length), name=length)
            ),
            "referrer": part("referrer", text),
            "agent": part("agent", text),
        }

    def _source(self, part: str) -> str | None:
        return self._chosen.get(part) or next(iter(self._shape.sources.get(part, ())), None)

    def _part(self, tokens: Tokens, part: str, read: Callable[[Any], Any], sources: list[str] | None = None) -> Column:
        """Lines that take it from another field than the first line did are odd."""
        source = next(iter(sources), None) if sources is not None else self._source(part)
        if source is None:
            return constant(None, len(tokens.rows))
        self._check_source(tokens, part, source, list(self._shape.sources[part]) if sources is None else sources)
        if _as_they_are(tokens, part, source):
            return values_of(tokens, source)
        return self._read(tokens, source, part, lambda value: read(value) if named.holds(part, value) else None)

    def _check_source(self, tokens: Tokens, part: str, source: str, sources: list[str]) -> None:
        at = sources.index(source) if source in sources else len(sources)
        for better in sources[:at]:
            tokens.good &= ~self._holds(tokens, part, better)
        if sources[at + 1 :] and not (held := self._holds(tokens, part, source)).all():
            for worse in sources[at + 1 :]:
                tokens.good &= held | ~self._holds(tokens, part, worse)

    def _holds(self, tokens: Tokens, part: str, name: str) -> NDArray[np.bool_]:
        if _as_they_are(tokens, part, name):
            return np.ones(len(tokens.rows), np.bool_)
        if part not in named.HOLDS:
            texts = tokens.texts(name)
            return ~np.isin(texts.codes, [texts.values.index(token) for token in _ABSENT if token in texts.values])
        held = self._read(tokens, name, f"holds {part}", partial(named.holds, part))
        return held.array(partial(np.array, dtype=bool))

    def _read(self, tokens: Tokens, name: str, purpose: str, read: Callable[[Any], Any]) -> Column:
        """Each token is read once, however many blocks have it."""
        memo = self._memos.setdefault((name, purpose), Memo(partial(read_token, read=read)))
        return tokens.read(name, memo.__getitem__)

    def _clients(self, tokens: Tokens) -> Column:
        if "forwarded" not in self._shape.sources:
            return self._part(tokens, "client", fields.client_of)
        peers = self._part(tokens, "client", lambda peer: peer)
        return peers.combined(self._part(tokens, "forwarded", lambda forwarded: forwarded), _client)

    def _targets(self, tokens: Tokens) -> tuple[Column | None, Column]:
        """The methods, if they come in request lines, and the paths. Most differ, so none is remembered."""
        if (source := self._source("path")) is None:
            return None, constant(None, len(tokens.rows))
        self._check_source(tokens, "path", source, list(self._shape.sources["path"]))
        targets = values_of(tokens, source).each(str)
        methods = None
        if not targets[0].startswith("/"):
            lines = tokens.checked(targets.each(lambda line: _REQUEST_LINE.fullmatch(line) or ODD), (None, None, "/"))
            methods = lines.recoded([line[1] for line in lines.values])
            targets = lines.each(lambda line: line[2])
        paths = [target.partition("?")[0] if target[:1] == "/" else ODD for target in targets.values]
        return methods, tokens.checked(Column(paths, targets.codes), "/")

    def _times(self, tokens: Tokens) -> tuple[NDArray[np.float64], LazyColumn]:
        source = self._chosen["time"]
        self._check_source(tokens, "time", source, list(self._shape.sources.get("time", ())))
        codes = tokens.texts(source).codes
        lines = tokens.texts(source).lines.replace('"', "")
        is_utc = source in tokens.strings and lines.endswith("Z\n")
        if not is_utc or np.isnan(seconds := utc_seconds_in(lines)).any():
            lines = "".join(f"{time or ''}\n" for time in self._spelt_times(tokens, source))
            seconds = utc_seconds_in(lines)
        times = seconds[codes]
        tokens.good &= times > 1e8
        return times, lambda: Column(without_zeros(lines).split("\n")[:-1], codes)

    def _spelt_times(self, tokens: Tokens, source: str) -> list[Any]:
        """Of each distinct token, in UTC."""
        values = values_of(tokens, source).values
        spelt: list[Any] = list(epoch_times(values) or values)
        for at in np.flatnonzero(np.isnan(utc_seconds(spelt))).tolist():
            spelt[at] = self._moment(spelt[at])
        return spelt

    def _moment(self, value: Any) -> str | None:
        try:
            return self._clock.logged(value) if named.holds("time", value) else None
        except Unfit:
            return None

    def _own_column(self, tokens: Tokens, name: str) -> LazyColumn:
        column = column_of(tokens, name)
        if self._shape.format in SERVERS:
            return lambda: _made(column).each(partial(fields.other_value, name))
        return column

    def _check_displaced(self, tokens: Tokens, name: str, standard: Column) -> None:
        """Lines that would have a `name_2` where the first line has none, or the other way round, are odd."""
        sources = [part for part in self._shape.sources if self._source(part) == name]
        is_unsure = sources == ["duration"] and not self._shape.per_second[name]
        if sources and not is_unsure and f"{name}_2" not in self._names:
            if not (held := self._holds(tokens, sources[0], name)).all():
                tokens.good &= held | ~self._holds(tokens, "", name)
            return
        differs = values_of(tokens, name).combined(standard, lambda own, made: text(own) not in (None, text(made)))
        kept = differs.array(np.array) & (np.isnan(floats(standard)) if is_unsure else True)
        tokens.good &= kept == (f"{name}_2" in self._names)


def _as_they_are(tokens: Tokens, part: str, name: str) -> bool:
    return part in _AS_THEY_ARE and tokens.all_fit(name, _AS_THEY_ARE[part])


def _status(value: Any) -> int | None:
    """None for those that bear on other fields."""
    status = int(value) if str(value).isdigit() else None
    return None if status == fields.UPGRADED else status


@lru_cache(1 << 16, typed=True)
def _client(peer: Any, forwarded: Any) -> str | None:
    return fields.client_of(fields.behind_proxy(peer, forwarded))


def _made(column: LazyColumn) -> Column:
    return column if isinstance(column, Column) else column()


def _routes(own: Column, paths: Column) -> Column:
    """The log's own, or else those of the paths."""
    if all(own.values) or paths.values[0] is None:
        return own
    folded = paths.recoded(fields.routes_of(paths.values))
    if not any(own.values):
        return folded
    both = concatenated([own, folded])
    places = np.arange(len(own))
    return both.at(np.where(own.array(partial(np.array, dtype=bool)), places, places + len(own)))
