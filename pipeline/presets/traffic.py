"""What to watch in web requests and network flows."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

import detectors
from detectors.core.duration import seconds
from detectors.core.numeric import Floats
from pipeline.config.subnets import INSIDE
from pipeline.engine.fields import Columns
from pipeline.engine.values import holds
from pipeline.presets import dimensions, services
from pipeline.presets.services import Keys, Preset
from pipeline.presets.suggestion import Suggestion
from producers.read import Event

_WAITS = ("1m", "5m", "15m")
STANDARD = ("host", "client", "method", "path", "route", "status", "bytes", "duration", "referrer", "agent")
_BUSY = 120  # requests a minute
_SHARE_OF_A_SITE = 0.01
_TOLD_BY_SLICES = ("error-share", "route-errors", "no-answer", "route-missing", "latency")
"""Among many requests, whose clients come and go too often to be counted by the visit."""
_VISITOR = ["client", "agent"]


def suggest(kind: str, sample: Sequence[Event], size: float = 1) -> list[Suggestion]:
    """Monitors for a "web" or "flow" stream, for changes of `size` times the normal size."""
    columns = Columns(sample)
    has = functools.cache(columns.has_value)
    times = columns.times[~np.isnan(columns.times)]
    buckets = {"every": "1m", "lateness": _lateness(times), "detector": "surge"}
    presets = _requests(sample, columns, buckets) if kind == "web" else list(_flows(buckets, columns, has))
    return _fitted(presets, has, size)


def suggest_by_visit(sample: Sequence[Event], size: float) -> list[Suggestion]:
    """For a quiet site whose requests have the fields of these, however busy these are."""
    duration = dimensions.find(sample, STANDARD).duration
    return _fitted(list(_web({"detector": "surge"}, duration)), Columns(sample).has_value, size)


def _fitted(presets: list[Preset], has: Callable[[str], bool], size: float) -> list[Suggestion]:
    return [
        Suggestion(name, purpose, _tuned(_for_fields(keys, has), size))
        for needs, (name, purpose, keys) in presets
        if all(has(keys["value"] if need == "value" else need) for need in needs.split())
    ]


def suggest_for_messages(sample: Sequence[Event], size: float) -> list[Suggestion]:
    """For an application's log: rows with a time, a level and a message."""
    found = dimensions.find(sample)
    if not found.level or np.isnan(Columns(sample).times).all():
        return []
    return [
        Suggestion(name, purpose, _tuned(_for_fields(keys, bool), size))
        for _, (name, purpose, keys) in services.of_messages(found)
    ]


def _for_fields(keys: Keys, has: Callable[[str], bool]) -> Keys:
    """Without the optional fields that the sample lacks."""
    kept = {key: list(filter(has, keys.get(key, ()))) for key in ("visitor", "explain", "peers", "subnets")}
    where = {field: test for field, test in keys.get("where", {}).items() if has(field)}
    single = {
        key: keys[key] if keys.get(key) and has(keys[key]) else None for key in ("by", "duration", "who", "example")
    }
    return {key: value for key, value in (keys | kept | single | {"where": where}).items() if value}


def _web(buckets: Keys, duration: str) -> Iterator[Preset]:
    rate = buckets | {
        "params": {"least": 1000, "drop": 0.15},
        "describe": "requests",
        "explain": [*_VISITOR, "route", "host"],
    }
    visits = buckets | {
        "params": {"direction": "down", "least": 20},
        "visitor": _VISITOR,
        "describe": "visits",
        "severity": "high",
    }
    faults = {"detector": "faults", "visitor": _VISITOR}
    errors = faults | {"value": "status >= 500", "describe": "got a server error"}
    missing = faults | {"value": "status = 404,410", "by": "route", "describe": "got a 404", "params": {"prior": 20}}
    served = faults | {"by": "route", "where": {"status": 200}}
    sizes = served | {
        "value": "bytes",
        "params": {"factor": 2.5, "direction": "both", "share": 0.4, "witnesses": 20, "prior": 20},
        "describe": "got",
    }
    sizes |= {"where": {"status": 200, "method": {"not": "HEAD"}}, "severity": "low"}
    latency = faults | {
        "by": "route",
        "value": duration,
        "params": {"factor": 2.5, "least": 0.05},
        "describe": "waited",
    }
    mix = _mix(_VISITOR, ["agent", "host"])
    yield "time", ("request-rate", "Requests surge, drop or stop.", rate)
    yield "time client", ("visitors", "Visitors stop coming.", visits | {"explain": ["host"]})
    site = {"explain": ["route", "host", "agent"], "severity": "high"}
    yield "status", ("error-share", "Visitors get server errors.", errors | site)
    yield (
        "status route",
        ("route-errors", "One route gives server errors.", errors | {"by": "route", "params": {"prior": 60}}),
    )
    # nginx logs 499 when the client stops waiting.
    unanswered = faults | {"value": "status = 0,499", "describe": "got no answer"}
    yield "status", ("no-answer", "Requests get no answer.", unanswered | site)
    yield "status route", ("route-missing", "A route that worked is not found.", missing)
    yield "value", ("latency", "A route gets much slower.", latency)
    yield "bytes", ("response-size", "A route's responses grow or shrink severalfold.", sizes)
    yield "route", ("route-mix", "Which pages visits begin on.", mix | {"value": "route"})
    yield "status", ("status-mix", "Which statuses visits begin with.", mix | {"value": "status"})
    paths = {"value": "route", "detector": "agile", "session": ["client"], "transform": None}
    yield "route client", ("navigation", "Where visitors go in their first steps.", mix | paths)


def _requests(sample: Sequence[Event], columns: Columns, buckets: Keys) -> list[Preset]:
    """Slices are watched in a log with fields of its own, as a service's has, or with two requests a second."""
    found = dimensions.find(sample, STANDARD)
    hosts = columns.named("host").firsts[1]
    sites = np.flatnonzero(np.bincount(hosts) >= _SHARE_OF_A_SITE * columns.size)
    # Each site may be watched apart.
    is_all_busy = len(sites) > 0 and all(_is_busy(columns.times[hosts == site]) for site in sites)
    by_visit = [
        preset for preset in _web(buckets, found.duration) if not (is_all_busy and preset[1][0] in _TOLD_BY_SLICES)
    ]
    has_slices = found.fields or found.messages or _is_busy(columns.times)
    return by_visit + list(services.of_requests(found) if has_slices else ())


def _is_busy(times: Floats) -> bool:
    minutes = np.unique(times[~np.isnan(times)] // 60, return_counts=True)[1]
    return bool(minutes.sum() > 1000 and np.median(minutes) >= _BUSY)


def _flows(buckets: Keys, columns: Columns, has: Callable[[str], bool]) -> Iterator[Preset]:
    blamed = {"explain": ["src", "dst", "dst_port"], "subnets": ["src", "dst"]}
    rate = buckets | blamed | {"params": {"least": 1000, "drop": 0.15}, "describe": "flows"}
    sent, received = ("orig_bytes", "resp_bytes") if has("resp_bytes") else ("bytes", None)
    has_inside = bool(holds({"src": INSIDE}, columns)[0].any())
    # A probe is a flow of a few packets. Real work with many hosts takes more.
    probe: Keys = {"packets": {"max": 6}}
    if not received:
        # Each reply is a flow of its own here: from a service's port, to one that a client was handed.
        probe |= {"src_port": {"min": 1024}, "dst_port": {"below": 32768}}
    scan = {"detector": "fan_out", "by": "src", "where": probe}
    mix = _mix(["src", "dst"], ["src", "dst"])
    shape = {"value": ["bytes", "packets", "duration"], "transform": "log", "detector": "kdq"}

    def transfers(value: str | None, words: str | None, where: Keys, least: int = 50_000_000) -> Keys:
        large = {"aggregate": "sum", "params": {"direction": "up", "least": least}, "duration": "duration"}
        return buckets | blamed | large | {"value": value, "describe": words, "where": where}

    yield "time", ("flow-rate", "Floods, and flows that drop or stop.", rate)
    if has_inside:
        outside = {"not": INSIDE}
        yield (
            "time bytes",
            ("byte-rate", "Large transfers begun from outside.", transfers("bytes", None, {"src": outside})),
        )
        yield (
            "time bytes dst",
            ("uploads", "Much is sent out.", transfers(sent, "uploaded", {"src": INSIDE, "dst": outside})),
        )
        within = transfers(sent, "sent inside", {"src": INSIDE, "dst": INSIDE})
        yield "time bytes dst", ("internal-transfers", "Much is sent from one of your hosts to another.", within)
        fetched = transfers(received, "downloaded", {"src": INSIDE}, 1_000_000_000) | {"severity": "low"}
        yield f"time {received}", ("downloads", "Very much is fetched.", fetched)
    else:
        yield "time bytes", ("byte-rate", "Large transfers.", transfers("bytes", None, {}))
    yield "src dst", ("fan-out", "A source probes many hosts.", scan | {"value": "dst", "describe": "hosts"})
    yield (
        "src dst_port",
        ("port-scan", "A source probes many ports.", scan | {"value": "dst_port", "describe": "ports"}),
    )
    yield "dst_port", ("port-mix", "Which services are called.", mix | {"value": "dst_port"})
    yield "protocol", ("protocol-mix", "TCP, UDP and the rest.", mix | {"value": "protocol"})
    yield "bytes packets duration", ("flow-shape", "Size, packets and length of flows, together.", mix | shape)
    yield from services.of_flows(has_inside=has_inside)


def _mix(visitor: list[str], explain: list[str]) -> Keys:
    large_and_lasting = {"lasts": "30m", "min_shift": 0.3, "severity": "low"}
    return {"transform": "category", "detector": "sprt", "visitor": visitor, "explain": explain} | large_and_lasting


def _tuned(keys: Keys, times: float) -> Keys:
    """The same monitor, for changes that are so many times as large."""
    if times == 1:
        return keys
    if "min_shift" in keys:
        return keys | {"min_shift": keys["min_shift"] * times}
    given = keys.get("params", {})
    params = {name: each.default for name, each in detectors.lookup(keys["detector"]).parameters().items()} | given
    scaled = {name: params[name] * times for name in ("share", "witnesses", "evidence", "least") if params.get(name)}
    scaled |= {name: 1 + (params[name] - 1) * times for name in ("factor", "odds", "margin") if params.get(name)}
    scaled |= {name: round(params[name] ** times, 2) for name in ("drop",) if name in params}
    return keys | {"params": given | scaled}


def _lateness(times: Floats) -> str:
    """Long enough for nearly all events: a request or flow is logged when it ends, but stamped with its start."""
    behind = np.maximum.accumulate(times) - times
    return next((wait for wait in _WAITS if np.count_nonzero(behind > seconds(wait)) <= len(times) / 200), _WAITS[-1])
