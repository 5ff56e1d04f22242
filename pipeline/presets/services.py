"""What to watch in every slice of a busy service, or of a network."""

from collections.abc import Iterator
from typing import Any

from pipeline.config.subnets import INSIDE
from pipeline.presets.dimensions import ERROR_LEVELS, Dimensions

Keys = dict[str, Any]
Preset = tuple[str, tuple[str, str, Keys]]
"""The fields that it needs ("value" for the one that it watches), and then its name, its purpose and its keys."""


def of_requests(found: Dimensions) -> Iterator[Preset]:
    slices: Keys = {"detector": "slices", "noun": "requests", "explain": ["route", "host", "method", *found.fields]}
    judged = slices | {"peers": ["route"], "who": "client", "example": found.example}
    failed = judged | {"value": "status >= 500", "describe": "got a server error", "severity": "high"}
    unanswered = judged | {"value": "status = 0,499", "describe": "got no answer", "severity": "high"}
    refused = judged | {"value": {"status": {"min": 400, "below": 499}}, "describe": "were refused"}
    yield "time status", ("slice-errors", "Some of the requests get server errors.", failed)
    yield "time status", ("slice-no-answer", "Some of the requests get no answer.", unanswered)
    yield "time status", ("slice-refusals", "Some of the requests are refused or throttled.", refused)
    yield (
        "time value",
        ("slice-latency", "Some of the requests get slower, or their tail does.", judged | {"value": found.duration}),
    )
    popular = slices | {"explain": ["route"], "value": found.duration, "params": {"mix": True}, "severity": "low"}
    yield "time value route", ("slow-routes", "A route that was always slow gets popular.", popular)
    yield "time", ("slice-traffic", "Some of the traffic stops coming.", slices | {"params": {"share": 0.04}})
    yield from of_messages(found)


def of_messages(found: Dimensions) -> Iterator[Preset]:
    if not found.messages:
        return
    keys = {
        "detector": "slices",
        "value": {found.level: ERROR_LEVELS} if found.level else {found.messages[0]: {"null": False}},
        "params": {"share": 0, "events": 20},
        "explain": [*found.messages, *found.fields],
        "patterns": found.messages,
        "example": found.example,
        "noun": "lines",
        "describe": "were errors" if found.level else f"had {found.messages[0]}",
    }
    yield "time", ("error-lines", "An error message is new, or there are more errors.", keys)


def of_flows(*, has_inside: bool) -> Iterator[Preset]:
    slices: Keys = {
        "detector": "slices",
        "noun": "flows",
        "explain": ["src", "dst", "dst_port"],
        "subnets": ["src", "dst"],
    }
    failed = slices | {"value": "failed = true", "peers": ["dst", "dst_port"], "describe": "failed", "severity": "high"}
    failed |= {"who": "src", "params": {"odds": 20, "evidence": 20, "proven": True, "alone": 0.25}}
    yield "time failed dst", ("failed-flows", "Connections fail that used to work.", failed)
    if has_inside:
        # Strangers come and go all day.
        traffic = slices | {"where": {"src": INSIDE}, "params": {"direction": "both", "share": 0.1}}
        yield "time", ("slice-traffic", "One of your subnets or services goes quiet, or a new one appears.", traffic)
