"""Records that are requests or flows by the names of their fields. They gain the standard ones, and keep the rest."""

import re
import statistics
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from producers.read.formats import fields
from producers.read.formats.fields import between, count, seconds, text
from producers.read.formats.flows import outcome
from producers.read.formats.shapes import NGINX_TIME, SERVERS, UNITLESS, Mapped, Shape, shape_of
from producers.read.results import Ambiguous, Event, Unfit, quoted
from producers.read.time.names import is_recent_epoch, plain_name
from producers.read.time.spellings import Clock, is_epoch, looks_like_date
from producers.units import length_of

_STATUS = re.compile(r"(?:[1-5]\d\d|0++|-1)(?:\.0++)?")
_NUMBER = re.compile(r"-?\d{1,18}+(?:\.\d*+)?(?:e-\d++)?", re.ASCII)
# 0.000 is one, but 3.0 may be a whole number that has been through a data frame.
_FRACTION = re.compile(r"0\.0++|.*[.e]-?0*+[1-9].*+")
_HEX = re.compile(r"0x[\da-fA-F]{1,4}")
_COLLECTED = re.compile(r"type=(?:NETFLOW_V[59]|IPFIX|SFLOW_5) ")
# How JMeter begins the status of a request that got no answer.
_UNANSWERED = "Non HTTP response code"
ALIASES: dict[str, dict[str, tuple[str, ...]]] = {
    "traefik-json": {"router": ("RouterName",), "upstream": ("ServiceURL", "ServiceAddr")},
    "envoy-json": {"upstream": ("upstream_host",)},
}
_NEVER_KEPT = frozenset(("time", "timestamp", "@timestamp", "ts", "date", "remote_user"))
_MOST_NOTED = 1000
# In seconds.
_LONGEST_USUAL = 10
# The manual promises that a fraction in these is seconds.
_NAMES_OF_SECONDS = ("duration", "latency", NGINX_TIME)
# nginx writes three decimals, whose zeros only a text keeps.
_NGINX_DIGITS = re.compile(r"\d++\.\d{1,3}|'\d++\.\d{3}'")


def _is_moment(value: Any) -> bool:
    return is_epoch(value) or (isinstance(value, str) and looks_like_date(value))


def _is_set_date(text: str) -> bool:
    return looks_like_date(text) and not text.startswith(("0000", "1970"))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) or (isinstance(value, str) and bool(_NUMBER.fullmatch(value)))


def _is_length(value: Any) -> bool:
    return _is_number(value) or (isinstance(value, str) and length_of(value) is not None)


HOLDS: dict[str, Callable[[Any], bool]] = {
    "status": lambda value: bool(_STATUS.fullmatch(str(value))) or str(value).startswith(_UNANSWERED),
    "bytes": _is_number,
    "duration": _is_length,
    "time": lambda value: is_recent_epoch("", value) or (isinstance(value, str) and _is_set_date(value)),
    **dict.fromkeys(("start", "end", "written"), _is_moment),
}
"""Whether a value can be that part. A status may well be "shipped"."""


def holds(part: str, value: Any) -> bool:
    return value not in (None, "", "-") and (part not in HOLDS or HOLDS[part](value))


def flattened(record: Event, start: str = "") -> Event:
    """With dotted names for what is nested."""
    if not start and dict not in map(type, record.values()):
        return record
    flat: Event = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= flattened(value, f"{start}{name}.")
        else:
            flat[start + name] = value
    return flat


def leaf_names(records: Iterable[Event]) -> set[str]:
    return set().union(*map(flattened, records))


def duration_of(value: Any, per_second: float | None, name: str) -> float | None:
    """None where nothing gives the unit, since one number cannot show it. Raises `Unfit`."""
    if isinstance(value, str) and not _is_number(value):
        return seconds(length_of(value))
    if per_second:
        return seconds(value, per_second)
    if per_second == UNITLESS or str(value).isdigit() or name.lower() not in _NAMES_OF_SECONDS:
        return None
    length = seconds(value)
    is_nginxs = name == NGINX_TIME and _NGINX_DIGITS.fullmatch(repr(value))
    if (length or 0) >= _LONGEST_USUAL and not is_nginxs:
        raise Ambiguous(unknown_unit(value, name))
    return length


def are_seconds(durations: list[str], name: str) -> bool:
    """No other unit is ever guessed: 4500 is a slow page in milliseconds, and a quick one in microseconds."""
    are_small = statistics.median(map(float, durations)) < _LONGEST_USUAL
    return name.lower() in _NAMES_OF_SECONDS and are_small and any(map(_FRACTION.fullmatch, durations))


def unknown_unit(value: Any, name: str) -> str:
    return (
        f"{quoted(value)} in {quoted(name)} names no unit: give --field duration_ms={name}, "
        f'or in a [[source]] fields = {{ duration_ms = "{name}" }}, or the same with duration_s, _us or _ns'
    )


class Named:
    """`unsure` gathers the first durations whose unit nothing gives, by their field."""

    def __init__(self, clock: Clock, mapped: Mapped = (), server: str | None = None) -> None:
        self._clock = clock
        self._mapped = mapped
        self._server = server
        self.unsure: dict[str, list[str]] = {}
        self.in_seconds: Collection[str] = ()
        """The columns whose cells had a unit, and were converted."""

    def shape_of(self, names: Iterable[str]) -> Shape | None:
        return shape_of(tuple(names), self._mapped, self._server)

    def fitting(self, row: Event) -> Shape | None:
        """The shape of a flat record, if its values bear out its names. A metric's labels may name a path too."""
        shape = None if "metric" in row or "measurement" in row or "metric_name" in row else self.shape_of(row)
        if shape is None or shape.mapped or shape.format not in (None, "nginx-json"):
            return shape
        parts = {part: row[name] for part, name in chosen_fields(shape, row).items()}
        if shape.kind == "flow":
            return shape if fields.is_address(parts.get("src")) else None
        # A probe of a few addresses is a table of readings, and gRPC's code 0 is no HTTP status.
        probed = str(parts.get("path")).startswith("http") and shape.sources.keys().isdisjoint(
            ("client", "method", "bytes")
        )
        answered = str(parts.get("status", 0))[0] not in "0-" or ("status" in parts and _is_http(shape, parts))
        return shape if answered and not probed else None

    def event(self, shape: Shape, row: Event, dated: Callable[[Event], object] = lambda _: None) -> Event:
        """`dated` finds the time in a copy of the row, where the shape has no field for it. Raises `Unfit`."""
        chosen = chosen_fields(shape, row)
        parts = {part: row[name] for part, name in chosen.items()}
        if shape.format == "custom":
            # What does not fit shows that the pasted format is wrong.
            parts = {part: row[names[0]] for part, names in shape.sources.items() if names} | parts
        row = dict(row)
        if "time" in parts:
            row["time"] = self._clock.logged(parts["time"])
        dated(row)
        time = self._clock.logged(row["time"]) if isinstance(row.get("time"), str) and _is_moment(row["time"]) else None
        length = chosen.get("duration", "")
        per_second = 1 if length in self.in_seconds else shape.per_second.get(length, 1)
        if per_second is None and _is_number(parts["duration"]):
            self._note(length, parts["duration"])
        duration = duration_of(parts.get("duration"), per_second, length)
        if shape.kind == "web":
            event = self._request(time, parts, duration)
        else:
            event = self._flow(time, parts, duration, shape)
        for alias, names in ALIASES.get(shape.format or "", {}).items():
            event[alias] = next(filter(None, map(text, map(row.get, names))), None)
        used = {name for name in chosen.values() if name != length or per_second or duration is not None}
        return _with_own(event, row, shape, {*used, *["time"] * bool(time)})

    def _note(self, name: str, value: Any) -> None:
        noted = self.unsure.setdefault(name, [])
        if len(noted) < _MOST_NOTED:
            noted.append(str(value))

    def _request(self, time: str | None, parts: dict[str, Any], duration: float | None) -> Event:
        get = parts.get
        if duration is None:
            duration = between(self._moment(get("start")), self._moment(get("end")))
        target = text(get("path")) or ""
        is_line = not target.startswith("/") and (" " in target or not target.isprintable())
        return fields.web_event(
            time,
            request=target if is_line else None,
            method=get("method"),
            target=None if is_line else target,
            route=get("route"),
            host=get("host"),
            client=fields.behind_proxy(get("client"), get("forwarded")),
            status=0 if str(get("status")).startswith(_UNANSWERED) else get("status"),
            size=get("bytes"),
            duration=duration,
            referrer=get("referrer"),
            agent=get("agent"),
        )

    def _flow(self, start: str | None, parts: dict[str, Any], duration: float | None, shape: Shape) -> Event:
        get = parts.get
        end = self._moment(get("end"))
        event = fields.flow_event(
            fields.flow_time(start, end, self._moment(get("written"))),
            (get("src"), _port(get("src_port"))),
            (get("dst"), _port(get("dst_port"))),
            get("protocol"),
            sizes=(get("bytes"),) if "bytes" in parts else (get("bytes_out"), get("bytes_in")),
            packets=(get("packets"),) if "packets" in parts else (get("packets_out"), get("packets_in")),
            duration=between(start, end) if duration is None else duration,
        )
        # Collectors write 0 for an exporter that does not sample.
        rate = count(get("sampling"), "sampling rate") or 1
        event |= fields.directions(get("bytes_out"), get("bytes_in"))
        for name in event.keys() & {"bytes", "packets", "orig_bytes", "resp_bytes"}:
            event[name] = event[name] and count(event[name] * rate, "size")
        if not shape.sources.keys().isdisjoint(("failed", "flags")):
            # A sample of one packet says nothing of the connection.
            event["failed"] = outcome.failed(get("failed"), get("flags") if rate == 1 else None)
        return event

    def _moment(self, value: Any) -> str | None:
        """Collectors write a time that they lack as zero, in any of several spellings."""
        try:
            time = self._clock.logged(value)
        except Unfit:
            return None
        return time if time and time > "1971" else None


def chosen_fields(shape: Shape, row: Event) -> dict[str, str]:
    """For each part, the best of its fields that holds one."""
    chosen: dict[str, str] = {}
    for part, names in shape.sources.items():
        for name in names:
            # A `requestTime` is either a moment or a length.
            if holds(part, row[name]) and (part != "duration" or name != chosen.get("time")):
                chosen[part] = name
                break
    return chosen


def _is_http(shape: Shape, parts: Mapping[str, Any]) -> bool:
    return shape.format is not None or str(parts.get("method")).isupper() or "agent" in parts


def _with_own(event: Event, row: Event, shape: Shape, used: set[str]) -> Event:
    """A field that has a standard one's name, and says something else, becomes `name_2`."""
    is_servers = shape.format in SERVERS
    for name, value in row.items():
        if is_servers and (name in shape.dropped or name in _NEVER_KEPT):
            continue
        if name not in event:
            event[name] = fields.other_value(name, value) if is_servers else value
        elif name not in used and text(value) not in (None, text(event[name])):
            event[f"{name}_2"] = value
    return event


def _port(value: Any) -> Any:
    """Argus writes ICMP's codes in hexadecimal, and may write a service's name."""
    if isinstance(value, str) and not value.isdecimal():
        return int(value, 16) if _HEX.fullmatch(value) else None
    return value


def collected_fields(line: str) -> Event | None:
    """The fields of a line of goflow2's text format."""
    if not _COLLECTED.match(line):
        return None
    pairs = (word.partition("=") for word in line.split())
    return {
        name: int(value) if value.isdecimal() and len(value) < 20 else value or None
        for name, has, value in pairs
        if has
    }


def is_collectors_mark(record: Event) -> bool:
    """What pmacct writes around each batch, and Argus about itself."""
    marker = record.get("event_type") in ("purge_init", "purge_close") and "writer_id" in record
    return marker or ("man" in record.values() and {"proto", "srcaddr"} <= set(map(plain_name, record)))
