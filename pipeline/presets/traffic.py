"""What to watch in web requests and network flows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from detectors.core.duration import seconds
from detectors.core.numeric import Floats
from pipeline.engine.fields import Columns
from pipeline.presets.suggestion import Suggestion
from producers.read import Event

_BUCKETS = ("10s", "1m", "5m", "15m", "1h")
_WAITS = ("1m", "5m", "15m")
_EVENTS_PER_BUCKET = 20


def suggest(kind: str, sample: Sequence[Event]) -> list[Suggestion]:
    """Monitors for a "web" or "flow" stream, without those whose fields the sample lacks."""
    columns = Columns(sample)
    times = columns.times[~np.isnan(columns.times)]
    every = _bucket(np.sort(times))
    buckets = {"every": every, "lateness": max(every, _lateness(times), key=seconds)}
    return [
        suggestion
        for needs, suggestion in (_web if kind == "web" else _flows)(buckets)
        if all(any(value is not None for value in columns[field]) for field in needs.split())
    ]


def _web(buckets: dict[str, Any]) -> Iterator[tuple[str, Suggestion]]:
    rate = buckets | {"aggregate": "count"}
    navigation = {"value": "route", "detector": "agile", "session": ["client"], "gap": "30m"}
    yield "time", Suggestion("request-rate", "Traffic surges, drops or stops.", rate)
    yield "status", Suggestion("error-share", "The share of server errors.", {"value": "status >= 500"})
    yield "duration", Suggestion("latency", "Seconds to answer.", {"value": "duration", "transform": "log"})
    yield "bytes", Suggestion("response-size", "Bytes in a response.", {"value": "bytes", "transform": "log"})
    yield "route", Suggestion("route-mix", "Which pages are asked for.", {"value": "route", "transform": "category"})
    yield "status", Suggestion("status-mix", "Which statuses come back.", {"value": "status", "transform": "category"})
    yield "route client", Suggestion("navigation", "Where each visitor goes next.", navigation)


def _flows(buckets: dict[str, Any]) -> Iterator[tuple[str, Suggestion]]:
    volume = buckets | {"value": "bytes", "aggregate": "sum", "transform": "log"}
    fan_out = buckets | {"key": ["src"], "value": "dst", "aggregate": "distinct", "min_change": 10, "ttl": "1d"}
    ports = {"value": "dst_port", "transform": "category"}
    shape = {"value": ["bytes", "packets", "duration"], "transform": "log"}
    yield "time", Suggestion("flow-rate", "Flows surge, drop or stop.", buckets | {"aggregate": "count"})
    yield "time bytes", Suggestion("byte-rate", "The volume of traffic.", volume)
    yield "dst_port", Suggestion("port-mix", "Which services are called.", ports)
    yield "protocol", Suggestion("protocol-mix", "TCP, UDP and the rest.", ports | {"value": "protocol"})
    yield "time src dst", Suggestion("fan-out", "How many hosts each source calls: scans show here.", fan_out)
    yield "bytes packets duration", Suggestion("flow-shape", "Size, packets and length of flows, together.", shape)


def _lateness(times: Floats) -> str:
    """Long enough for nearly all events: a request or flow is logged when it ends, but stamped with its start."""
    behind = np.maximum.accumulate(times) - times
    return next((wait for wait in _WAITS if np.count_nonzero(behind > seconds(wait)) <= len(times) / 200), _WAITS[-1])


def _bucket(times: Floats) -> str:
    """The shortest bucket that usually holds enough events for its count to mean something."""
    if len(times) < 5 * _EVENTS_PER_BUCKET:
        return "1m"
    times = times[len(times) // 20 : -len(times) // 20]
    for every in _BUCKETS:
        buckets, counts = np.unique(times // seconds(every), return_counts=True)
        if 2 * np.count_nonzero(counts >= _EVENTS_PER_BUCKET) > buckets[-1] - buckets[0]:
            return every
    return _BUCKETS[-1]
