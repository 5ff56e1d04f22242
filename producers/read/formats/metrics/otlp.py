"""OpenTelemetry's logs and metrics, in protobuf and JSON: one event for each log record or data point."""

import base64
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

from producers.read.extras import library
from producers.read.formats.metrics.histograms import FIGURES, TOTALS, totals_of
from producers.read.formats.metrics.points import finite, labelled
from producers.read.results import Event, Unfit
from producers.times import iso_from_micros

_SIGNALS = {
    **dict.fromkeys(("resourceLogs", "resource_logs"), "logs"),
    **dict.fromkeys(("resourceMetrics", "resource_metrics"), "metrics"),
    **dict.fromkeys(("resourceSpans", "resource_spans"), "traces"),
}
MARKS = frozenset(_SIGNALS)
_NEITHER = "it is OTLP, but neither logs nor metrics. Of traces, send the metrics of the spanmetrics connector"
_SEVERITIES = ("TRACE", "DEBUG", "INFO", "WARN", "ERROR", "FATAL")
_CUMULATIVE, _NO_RECORDED_VALUE = 2, 1
_MOST_LEVELS = 30
_SCOPES = 2
_FIELD = re.compile(rb"[\x0a\x12\x1a]([\x80-\xff]{0,4}+[\x00-\x7f])")


def is_protobuf(data: bytes, *, whole: bool = True) -> bool:
    """Whether it parses as groups, each of a resource, scopes and a schema's URL in any order. It needs no library."""
    try:
        groups = list(_fields(data, 0, len(data) if whole else math.inf))
        parts = {number for _, start, stop in groups for number, _, _ in _fields(data, start, stop)}
    except ValueError:
        return False
    return {number for number, _, _ in groups} == {1} and _SCOPES in parts and parts <= {1, _SCOPES, 3}


def _fields(data: bytes, at: int, end: float) -> Iterator[tuple[int, int, int]]:
    """The number, start and stop of each field of a message that has only fields with a length, as far as it goes."""
    while at < min(end, len(data) - 1):
        found = _FIELD.match(data, at)
        if found is None:
            raise ValueError
        at = found.end() + sum((byte & 0x7F) << 7 * place for place, byte in enumerate(found[1]))
        yield found[0][0] >> 3, found.end(), at
    if at != end and (at > end or end <= len(data)):
        raise ValueError


def from_protobuf(data: bytes) -> tuple[str, list[Event]]:
    """The signal and its events. A record does not say which signal it is, but it is valid as only one."""
    for signal in ("metrics", "logs"):
        message = _message(signal)
        from google.protobuf.message import DecodeError

        try:
            message.ParseFromString(data)
        except DecodeError:
            continue
        if all(_is_plausible(item, signal) for _, item in _items(message, signal)):
            return signal, _events(message, signal)
    raise Unfit(_NEITHER)


def signal_of(record: Event) -> str | None:
    return next((signal for name, signal in _SIGNALS.items() if isinstance(record.get(name), list)), None)


def from_json(record: Event, signal: str) -> list[Event]:
    if signal == "traces":
        raise Unfit(_NEITHER)
    message = _message(signal)
    from google.protobuf import json_format

    try:
        json_format.ParseDict(record, message, ignore_unknown_fields=True)
    except (json_format.ParseError, TypeError, ValueError) as error:
        raise Unfit(f"it is not valid OTLP: {str(error)[-200:]}") from None
    return _events(message, signal)


def _message(signal: str) -> Any:
    module = library(f"opentelemetry.proto.{signal}.v1.{signal}_pb2", "otlp", "it is OTLP, which")
    return getattr(module, f"{signal.title()}Data")()


def _is_plausible(item: Any, signal: str) -> bool:
    if signal == "metrics":
        return bool(item.name and item.WhichOneof("data"))
    return bool(item.time_unix_nano or item.observed_time_unix_nano or item.HasField("body") or item.attributes)


def _items(message: Any, signal: str) -> Iterator[tuple[Event, Any]]:
    """Each log record or metric, with the attributes of its resource."""
    for group in getattr(message, f"resource_{signal}"):
        resource = _attributes(group.resource.attributes)
        for scope in getattr(group, f"scope_{signal}"):
            for item in scope.log_records if signal == "logs" else scope.metrics:
                yield resource, item


def _events(message: Any, signal: str) -> list[Event]:
    read = _log if signal == "logs" else _points
    return [event for resource, item in _items(message, signal) for event in read(item, resource)]


def _log(record: Any, resource: Event) -> Iterator[Event]:
    level = record.severity_number
    event = {
        "time": _time(record.time_unix_nano or record.observed_time_unix_nano),
        "severity": record.severity_text or (_SEVERITIES[(level - 1) // 4] if 1 <= level <= 24 else None),
        "body": _value(record.body),
    }
    for name, size in (("trace_id", 16), ("span_id", 8)):
        if raw := getattr(record, name):
            # OTLP's JSON has ids in hexadecimal, which protobuf's parser has taken for base64.
            event[name] = base64.b64encode(raw).decode().lower() if 2 * len(raw) == 3 * size else raw.hex()
    if record.event_name:
        event["event_name"] = record.event_name
    yield labelled(event, _attributes(record.attributes), resource)


def _points(metric: Any, resource: Event) -> Iterator[Event]:
    if (kind := metric.WhichOneof("data")) is None:
        return
    data = getattr(metric, kind)
    cumulative = getattr(data, "aggregation_temporality", 0) == _CUMULATIVE
    label = "counter" if kind == "sum" and cumulative and data.is_monotonic else kind
    for point in data.data_points:
        attributes = _attributes(point.attributes)
        if kind in ("gauge", "sum"):
            given = point.WhichOneof("value")
            figures = {"value": given and finite(getattr(point, given))}
        elif kind == "summary":
            quantiles = {f"p{each.quantile * 100:g}": finite(each.value) for each in point.quantile_values}
            figures = {"count": point.count, "sum": finite(point.sum)} | quantiles
        else:
            # The least and the greatest since a program started say nothing of now.
            names = ("sum",) if cumulative else ("sum", "min", "max")
            figures = {"count": point.count} | {
                name: finite(getattr(point, name)) for name in filter(point.HasField, names)
            }
            totals = totals_of(point, [metric.name, attributes, resource])
            figures = (
                dict.fromkeys(FIGURES) | {TOTALS: totals.dump().decode()} if cumulative else totals.since()
            ) | figures
        if point.flags & _NO_RECORDED_VALUE:
            figures = {name: None for name in figures if name != TOTALS}
        event = {"time": _time(point.time_unix_nano), "metric": metric.name, **figures}
        about = {"metric_type": label, "unit": metric.unit or None}
        yield labelled(event, attributes, resource, about)


def _time(nanoseconds: int) -> str | None:
    return iso_from_micros(nanoseconds // 1000) if nanoseconds else None


def _attributes(pairs: Iterable[Any], level: int = 0) -> Event:
    return {pair.key: _value(pair.value, level) for pair in pairs}


def _value(value: Any, level: int = 0) -> Any:
    if (kind := value.WhichOneof("value")) is None:
        return None
    if level > _MOST_LEVELS:
        raise Unfit(f"an attribute is nested deeper than the limit of {_MOST_LEVELS} levels")
    held = getattr(value, kind)
    if kind == "kvlist_value":
        return _attributes(held.values, level + 1)
    if kind == "array_value":
        return [_value(each, level + 1) for each in held.values]
    return held.decode(errors="replace") if kind == "bytes_value" else finite(held) if kind == "double_value" else held
