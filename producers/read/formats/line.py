"""Reads one line that describes itself, with no knowledge of any other. Files and topics both go through here."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import orjson

from producers.read.formats import json, named, own_messages, wrappers
from producers.read.formats.fields import FLOW_FIELDS, WEB_FIELDS, kind_of
from producers.read.formats.flows import flow_logs
from producers.read.formats.metrics import answers, otlp
from producers.read.formats.metrics.line_protocol import read_point
from producers.read.formats.metrics.points import labelled
from producers.read.formats.packs import is_pack, unpacked
from producers.read.formats.parser import Parser
from producers.read.formats.shapes import Shape, is_holder
from producers.read.formats.web.access import read_access
from producers.read.formats.web.pasted import pasted_format
from producers.read.formats.web.proxies import read_aws, read_envoy, read_haproxy, read_s3
from producers.read.formats.web.quotes import unquoted
from producers.read.formats.web.w3c import read_w3c
from producers.read.options import AS_IT_IS, KINDS, ReadOptions, clock_for, format_name
from producers.read.results import MAX_BYTES, Ambiguous, Event, Unfit, quoted
from producers.read.time.field import Timing
from producers.read.time.spellings import Clock

_MAX_WRAPPERS = 4
_NUMBER = re.compile(r"[+-]?(?:\d{1,400}+(?:\.\d*+)?|\.\d++)(?:[eE][+-]?\d{1,3}+)?", re.ASCII)

_TextReader = Callable[[str, Clock], tuple[str, Event] | None]
_TEXT_READERS: dict[str, _TextReader] = {
    **dict.fromkeys(("combined", "common", "vhost", "ingress-nginx", "traefik"), read_access),
    **dict.fromkeys(("alb", "elb"), read_aws),
    "haproxy": read_haproxy,
    "envoy": read_envoy,
    "s3": read_s3,
    "w3c": read_w3c,
    "vpc": flow_logs.read_vpc,
    "zeek": flow_logs.read_zeek,
}
# An object with none of these is a row of a table, whatever else it has.
_SHAPE_MARKS = {"id.orig_h", "writer_id", *answers.MARKS, *otlp.MARKS}
_EVE_MARKS = frozenset(("flow_id", "flow", "stats"))


class LineReader:
    def __init__(self, options: ReadOptions) -> None:
        self.clock = clock_for(options)
        self.timing = Timing(self.clock, options.time)
        # The format of the last line read.
        self.format = "jsonl"
        self._name = name = format_name(options)
        self._kind = "web" if name == "custom" else KINDS.get(name)
        self._as_it_is = name in AS_IT_IS
        self._pasted = pasted_format(options.format)(self.clock) if name == "custom" else None
        readers = _TEXT_READERS.values() if name == "auto" else [_TEXT_READERS[name]] if name in _TEXT_READERS else []
        self._text_readers = list(dict.fromkeys(readers))
        self._options = options
        self.named = named.Named(self.clock, tuple(options.fields.items()), name if name == "nginx-json" else None)

    def read(self, line: str, layers: int = 0) -> list[Event]:
        """No events for a comment, a header or a server's own message. Raises `Unfit`."""
        line = wrappers.tidied(line)
        if not line:
            return []
        if layers >= _MAX_WRAPPERS or (inner := self._unwrapped(line)) is None:
            return self._read_bare(line, layers)
        try:
            return self._dated(self.read(inner[0], layers + 1), inner[1])
        except Unfit as error:
            # What looked like a prefix may be the start of the line itself.
            try:
                return self._read_bare(line, layers)
            except Unfit:
                raise error from None

    def _unwrapped(self, line: str) -> tuple[str, str | None] | None:
        if line[0] not in "\"'":
            return wrappers.split_prefix(line)
        # A pasted format says itself where the quotes are.
        inside = None if self._pasted and _fits(self._pasted, line) else unquoted(line)
        return (inside, None) if inside and (" " in inside.strip() or inside[0] == "{") else None

    def read_plain(self, texts: Sequence[Any]) -> list[Event] | None:
        """The quick way for lines or records that each hold one JSON object needing no more than its time read.

        It gives what `read` would give for each, or None.
        """
        try:
            events: list[Event] = list(map(orjson.loads, texts))
            names: set[str] = set().union(*events)
        except (orjson.JSONDecodeError, TypeError):
            return None
        if set(map(type, events)) != {dict} or not _within_limits(texts):
            return None
        plain = self._pasted is None and not (self.may_reshape(names) or self._some_are_odd(events, names))
        if not (plain or _all_have(WEB_FIELDS, events, names) or _all_have(FLOW_FIELDS, events, names)):
            return None
        if not self.timing.apply_all(events, names):
            try:
                for event in events:
                    self.timing.apply(event)
            except Unfit:
                return None
        return events

    def _some_are_odd(self, events: list[Event], names: set[str]) -> bool:
        """Whether some are a server's messages or a query's answer, which have names that many applications use."""
        if self._as_it_is:
            return False
        nested = any(map(is_holder, names)) or self._options.fields
        if nested and self.named.shape_of(sorted(named.leaf_names(events))):
            return True
        return ("level" in names and any(map(own_messages.is_servers_json, events))) or (
            "data" in names and any(map(answers.format_of, events))
        )

    def may_reshape(self, names: set[str]) -> bool:
        """Whether an object with some of these fields might be anything but a row of a table."""
        if "driftline" in names or not names.isdisjoint(wrappers.PAYLOADS):
            return True
        if self._as_it_is:
            return False
        if self.named.shape_of(sorted(names)):
            return True
        eve = "event_type" in names and not names.isdisjoint(_EVE_MARKS)
        return eve or not names.isdisjoint(_SHAPE_MARKS) or (self._kind in ("web", "flow") and "level" in names)

    def _read_bare(self, line: str, layers: int) -> list[Event]:
        if wrappers.is_comment(line):
            return []
        if self._pasted:
            return self._read_pasted(self._pasted, line, layers)
        if line[0] == "{" or (line[0] == "[" and line[1:].lstrip()[:1] in ("{", "]", "[")):
            return self._read_json(line, layers)
        for reader in self._text_readers:
            if found := reader(line, self.clock):
                return self._timed([found[1]], found[0])
        if self._kind in (None, "table") and (number := self._number(line)) is not None:
            self.format = "numbers"
            return self._bare_value(number)
        if own_messages.is_server_message(line) or flow_logs.is_empty_vpc(line):
            return []
        if self._name in ("auto", "goflow2") and (collected := named.collected_fields(line)):
            return self.read_object(collected, layers)
        expected = self._name == "line-protocol"
        if (expected or self._name == "auto") and (point := read_point(line, self.clock, expected=expected)):
            return self._settled([point], "line-protocol", layers)
        if line[0] == "[" and _NUMBER.fullmatch(line[1:].partition(",")[0].strip("] ")):
            return self._read_json(line, layers)
        known = "any known format" if self._name == "auto" else f"the {self._name} format"
        raise Unfit(f"{quoted(line)} is not a line of {known}")

    def _bare_value(self, number: float) -> list[Event]:
        event = {"value": number}
        self.timing.apply(event)
        return [event]

    def _number(self, line: str) -> float | None:
        text = line.replace(",", ".") if self._options.decimal == "," else line
        if not _NUMBER.fullmatch(text):
            return None
        number = int(text) if text.lstrip("+-").isdigit() and len(text) < 19 else float(text)
        return number if math.isfinite(number) else None

    def _read_pasted(self, pasted: Parser, line: str, layers: int) -> list[Event]:
        """The format may itself be JSON. Other JSON is an event that `produce` sent, or a shipper's wrapping."""
        if own_messages.is_server_message(line):
            return []
        record = json.object_in(line)
        if (
            kind_of(record) != "table"
            or "driftline" in record
            or (wrappers.envelope_of(record) and not _fits(pasted, line))
        ):
            return self._read_json(line, layers)
        return self._timed(pasted.read(line), pasted.name)

    def _timed(self, events: list[Event], name: str) -> list[Event]:
        """Of a format that has a time of its own, which a field that the user named overrides."""
        for event in events:
            self.timing.apply_named(event)
        self.format = name
        return events

    def _read_json(self, line: str, layers: int) -> list[Event]:
        value = json.loads(line)
        brackets = line.count("{") + line.count("[")
        if isinstance(value, dict) and is_pack(value):
            self.format = "jsonl"
            return unpacked(value, brackets)
        items = value if isinstance(value, list) else [value]
        json.check_depth(items, brackets)
        return [event for item in items for event in self._read_item(item, layers)]

    def _read_item(self, item: Any, layers: int) -> list[Event]:
        if isinstance(item, dict):
            return self.read_object(item, layers)
        if type(item) in (int, float):
            return self._bare_value(item)
        raise Unfit("an item of the JSON array is neither an object nor a number")

    def read_object(self, record: Event, layers: int = 0) -> list[Event]:
        """An object that this has given comes back unchanged."""
        if kind_of(record) == "table":
            if is_pack(record):
                return unpacked(record, MAX_BYTES)
            row = record if self._as_it_is else named.flattened(record)
            shape = None if self._as_it_is else self.named.fitting(row)
            if shape and _is_request(shape, record):
                return [self.read_shaped(shape, row)]
            if not self._as_it_is and (known := self._read_known(record, layers)) is not None:
                return known
            if (inner := self._read_envelope(record, layers)) is not None:
                return inner
            if not self._as_it_is and (own_messages.is_servers_json(record) or named.is_collectors_mark(record)):
                return []
            if shape:
                return [self.read_shaped(shape, row)]
            if self._kind in ("web", "flow") and own_messages.is_json_message(record):
                return []
        self.timing.apply(record)
        self.format = "jsonl"
        return [record]

    def request_shape(self, record: Event) -> Shape | None:
        """The shape by which `read` would take this object for a request, if it would."""
        if self._as_it_is or self._pasted or kind_of(record) != "table" or "driftline" in record:
            return None
        shape = self.named.fitting(named.flattened(record))
        return shape if shape and _is_request(shape, record) else None

    def read_shaped(self, shape: Shape, row: Event) -> Event:
        self.format = shape.format or "jsonl"
        return self.named.event(shape, row, self.timing.apply)

    def _read_known(self, record: Event, layers: int) -> list[Event] | None:
        """The formats that their layout shows, rather than the names of their fields."""
        if flow_logs.is_zeek_conn(record):
            return self._timed([flow_logs.zeek_flow(record, self.clock)], "zeek-json")
        if record.get("event_type") == "flow" and isinstance(record.get("flow"), dict):
            return self._timed([flow_logs.suricata_flow(record, self.clock)], "suricata")
        if layers < _MAX_WRAPPERS and (name := answers.format_of(record)):
            return self._settled(answers.points_of(record, name, self.clock), name, layers)
        if layers < _MAX_WRAPPERS and (signal := otlp.signal_of(record)):
            return self.read_otlp(signal, otlp.from_json(record, signal), layers)
        return [] if _is_other_eve(record) else None

    def read_otlp(self, signal: str, events: list[Event], layers: int = 0) -> list[Event]:
        if signal == "logs":
            events = [self._with_body(event, layers) for event in events]
        events = self._settled(events, "otlp", layers)
        return [event for event in events if self._kind not in ("web", "flow") or kind_of(event) == self._kind]

    def _with_body(self, event: Event, layers: int) -> Event:
        """A log record whose body is a request, a flow or an object also has the fields of that."""
        body = event["body"]
        try:
            if isinstance(body, dict):
                inner = self.read_object(dict(body), layers + 1)
            else:
                inner = self.read(body, layers + 1) if isinstance(body, str) else []
        except Ambiguous:
            raise
        except Unfit:
            return event
        if len(inner) != 1 or self.format == "numbers":
            return event
        (fields,) = self._dated(inner, event.pop("time"))
        return labelled(fields, event)

    def _settled(self, events: list[Event], name: str, layers: int) -> list[Event]:
        """As the worker would read them, were `produce` to send them."""
        events = [settled for event in events for settled in self.read_object(event, layers + 1)]
        self.format = name
        return events

    def _read_envelope(self, record: Event, layers: int) -> list[Event] | None:
        """The events of the line inside. An application's own `message` is left alone unless it is a log line."""
        envelope = wrappers.envelope_of(record)
        if envelope is None or (self._as_it_is and not envelope.shipped):
            return None
        try:
            if layers >= _MAX_WRAPPERS:
                raise Unfit(f"wrapped more than {_MAX_WRAPPERS} times")
            events = self.read(envelope.line, layers + 1)
        except Unfit as error:
            if envelope.hollow or isinstance(error, Ambiguous) or layers >= _MAX_WRAPPERS:
                raise
            return None
        is_row = bool(events) and kind_of(events[0]) == "table"
        if is_row and not (envelope.hollow or (envelope.shipped and self.format != "numbers")):
            return None
        # A record with measurements of its own is kept, whatever its message says.
        measured = any(type(value) in (int, float) for value in envelope.added.values())
        if not (events or envelope.hollow) and (measured or not envelope.shipped or _says_nothing(envelope.line)):
            return None
        for event in events if is_row else ():
            event |= {name: value for name, value in envelope.added.items() if name not in event}
        return self._dated(events, envelope.time)

    def _dated(self, events: list[Event], time: Any) -> list[Event]:
        """Give the wrapper's time to events that have none."""
        for event in events:
            if time is not None and event.get("time") is None:
                event["time"] = self.clock.logged(time)
        return events


def _is_request(shape: Shape, record: Event) -> bool:
    """Caddy's messages about errors have the request in them too."""
    is_caddys = shape.format is None and "request.uri" in shape.sources.get("path", ())
    return shape.kind == "web" and not (is_caddys and own_messages.is_servers_json(record))


def _fits(parser: Parser, line: str) -> bool:
    try:
        return bool(parser.read(line))
    except Unfit:
        return False


def _says_nothing(line: str) -> bool:
    return not line.strip() or wrappers.is_comment(line)


def _is_other_eve(record: Event) -> bool:
    """Suricata's alerts, DNS records, statistics and so on, which share the file with its flows."""
    return "event_type" in record and (record.keys() >= {"flow_id", "src_ip"} or isinstance(record.get("stats"), dict))


def _all_have(fields: frozenset[str], events: list[Event], names: set[str]) -> bool:
    uniform = min(map(len, events)) == len(names)
    return fields <= names and (uniform or all(event.keys() >= fields for event in events))


def _within_limits(texts: Sequence[Any]) -> bool:
    longest = max(map(len, texts))
    if longest <= 2 * json.MAX_DEPTH or longest > MAX_BYTES:
        return longest <= MAX_BYTES
    curly, square = ("{", "[") if isinstance(texts[0], str) else (ord("{"), ord("["))
    # Looking for a character is much quicker than counting it, and most records are flat.
    return all(
        text.count(curly) + text.count(square) <= json.MAX_DEPTH
        for text in texts
        if square in text or text.find(curly, 1) > 0
    )
