"""Requests given as named values: nginx's variables, and the JSON of Caddy, Traefik and Envoy."""

import re
from collections.abc import Mapping
from typing import Any

from producers.read.formats.fields import seconds, text, web_event, with_others
from producers.read.results import Event
from producers.read.time.spellings import Clock

# For each part of a request: nginx's variables, best first, then what people and shippers commonly call them.
_SOURCES = {
    "host": ("host", "http_host", "server_name", "vhost"),
    "client": ("remote_addr", "realip_remote_addr", "client", "client_ip", "remote_ip", "remote", "remoteip", "ip"),
    "request": ("request",),
    "method": ("request_method", "method"),
    "target": ("request_uri", "uri", "document_uri", "path", "url"),
    "status": ("status", "status_code", "response_status", "code"),
    "size": ("body_bytes_sent", "bytes_sent", "bytes", "size"),
    "referrer": ("http_referer", "http_referrer", "referer", "referrer"),
    "agent": ("http_user_agent", "user_agent", "useragent", "agent"),
}
_TIMES = ("time_iso8601", "time_local", "msec", "time", "timestamp", "@timestamp", "ts", "date")
_DURATIONS = {"request_time": 1, "duration": 1, "duration_ms": 1e3, "request_time_ms": 1e3, "duration_us": 1e6}
_FORWARDED = ("proxy_protocol_addr", "http_x_forwarded_for", "proxy_add_x_forwarded_for", "http_x_real_ip")
# Measurements also keep the name they were logged under.
_USED = {*_TIMES, "remote_user"}.union(*(names for part, names in _SOURCES.items() if part != "size"))
_REQUESTS = frozenset(_SOURCES["request"] + _SOURCES["target"])
_STATUS = re.compile(r"\d{1,3}(?:\.0)?")
# An application's own JSON may well have a path and a status. Only these show that a web server wrote it.
NGINX_MARKS = frozenset(
    (
        *("remote_addr", "time_local", "time_iso8601", "request_uri", "request_method", "request_time", "referer"),
        *("body_bytes_sent", "bytes_sent", "http_user_agent", "http_referer", "upstream_response_time"),
    )
)

_TRAEFIK_KEPT = ("RouterName", "ServiceName", "ServiceAddr", "OriginStatus", "RetryAttempts", "entryPointName")
_ENVOY_USED = {"start_time", "response_code", "authority", ":authority", "x-envoy-origin-path", "user_agent"}
_ENVOY_USED |= {"user-agent", "downstream_remote_address", "x_forwarded_for", "x-forwarded-for"}
_GO_DURATION = re.compile(r"([\d.]{1,20}+)(ns|us|µs|ms|s|m|h)")
_GO_UNITS = {"ns": 1e9, "us": 1e6, "µs": 1e6, "ms": 1e3, "s": 1, "m": 1 / 60, "h": 1 / 3600}


def _first(values: Mapping[str, Any], *names: str) -> Any:
    for name in names:
        value = values.get(name)
        if value is not None and value not in ("", "-") and not isinstance(value, dict):
            return value
    return None


def is_nginx(record: Mapping[str, Any]) -> bool:
    if NGINX_MARKS.isdisjoint(record) or _REQUESTS.isdisjoint(record):
        return False
    return bool(_STATUS.fullmatch(str(_first(record, *_SOURCES["status"]))))


def nginx_request(values: Mapping[str, Any], clock: Clock) -> Event:
    found = {part: _first(values, *names) for part, names in _SOURCES.items()}
    found["client"] = found["client"] or _first(values, *_FORWARDED)
    if str(found["request"]).startswith("/"):
        found["target"], found["request"] = found["target"] or found["request"], None
    elif found["request"] and "request_uri" not in values:
        # $uri is the path after rewrites.
        found["target"] = None
    name = next((name for name in _DURATIONS if name in values), None)
    duration = _duration(values[name], _DURATIONS[name]) if name else None
    time = clock.logged(_first(values, "msec", *_TIMES))
    return with_others(web_event(time, duration=duration, **found), values, _USED)


def _duration(value: Any, per_second: float) -> float | None:
    """A number in the given unit, or Go's spelling with units of its own, such as 1m2.5s."""
    if isinstance(value, str) and len(value) < 40 and (parts := _GO_DURATION.findall(value)):
        return sum(seconds(number, _GO_UNITS[unit]) or 0 for number, unit in parts)
    return seconds(value, per_second)


def is_caddy(record: Mapping[str, Any]) -> bool:
    request = record.get("request")
    return isinstance(request, dict) and "uri" in request and "status" in record and "size" in record


def caddy_request(record: Mapping[str, Any], clock: Clock) -> Event:
    request = record["request"]
    headers = request["headers"] if isinstance(request.get("headers"), dict) else {}
    return web_event(
        clock.logged(record.get("ts")),
        host=request.get("host"),
        client=_first(request, "client_ip", "remote_ip", "remote_addr"),
        method=request.get("method"),
        target=request["uri"],
        status=record["status"],
        size=record["size"],
        duration=_duration(_first(record, "duration", "latency"), 1),
        referrer=headers.get("Referer"),
        agent=headers.get("User-Agent"),
    )


def traefik_request(record: Mapping[str, Any], clock: Clock) -> Event:
    get = record.get
    event = web_event(
        clock.logged(_first(record, "StartUTC", "StartLocal", "time")),
        host=_first(record, "RequestHost", "RequestAddr"),
        client=_first(record, "ClientHost", "ClientAddr"),
        method=get("RequestMethod"),
        target=get("RequestPath"),
        status=record["DownstreamStatus"],
        size=get("DownstreamContentSize"),
        duration=seconds(get("Duration"), 1e9),
        referrer=get("request_Referer"),
        agent=get("request_User-Agent"),
    )
    event |= {"router": text(get("RouterName")), "upstream": text(_first(record, "ServiceURL", "ServiceAddr"))}
    return event | {name: record[name] for name in _TRAEFIK_KEPT if name in record}


def is_envoy(record: Mapping[str, Any]) -> bool:
    return "response_code" in record and "response_flags" in record


def envoy_request(record: Mapping[str, Any], clock: Clock) -> Event:
    event = web_event(
        clock.logged(_first(record, "start_time", *_TIMES)),
        host=_first(record, "authority", ":authority"),
        client=_first(record, "x_forwarded_for", "x-forwarded-for", "downstream_remote_address"),
        method=record.get("method"),
        target=_first(record, "path", "x-envoy-origin-path"),
        status=record["response_code"],
        size=record.get("bytes_sent"),
        duration=seconds(record.get("duration"), 1000),
        agent=_first(record, "user_agent", "user-agent"),
    )
    return with_others(event | {"upstream": text(record.get("upstream_host"))}, record, _ENVOY_USED)
