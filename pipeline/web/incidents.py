"""Alerts of one monitor whose keys changed at the same moment make one incident."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import orjson

from producers.times import epoch_seconds

Alert = dict[str, Any]

_SLACK_SECONDS = 60.0
# Only the latest incidents can take another key, which keeps grouping linear.
_OPEN = 20


@dataclass
class _Incident:
    end: float
    by_key: dict[str, Alert]


def brief(alert: Alert) -> Alert:
    """An alert without its evidence: what a list needs."""
    moments = {
        name: {"index": _only(alert[name].get("index"), int), "time": _only(alert[name].get("time"), str)}
        for name in ("onset", "detected")
    }
    names = {name: alert[name] for name in ("id", "monitor", "kind", "summary")}
    return names | moments | {"key": alert["key"], "direction": _only(alert.get("direction"), str)}


def label(key: dict[str, Any]) -> str:
    """A key as filters see it. `keyText` in the page spells it the same way."""
    texts = (value if isinstance(value, str) else orjson.dumps(value).decode() for value in key.values())
    return " ".join(f"{field}={text}" for field, text in zip(key, texts, strict=True))


def group(briefs: Iterable[Alert]) -> list[dict[str, Any]]:
    """The incidents, latest first, each with its alerts in the order of detection.

    An alert joins an incident that lacks its key if its change and the incident's first could have begun together.
    """
    by_monitor: dict[tuple[str, str, bool], list[_Incident]] = {}
    incidents = []
    for timed, end, start, alert in sorted(map(_spanned, briefs), key=lambda spanned: spanned[:2]):
        peers, key = by_monitor.setdefault((alert["monitor"], alert["kind"], timed), []), label(alert["key"])
        fitting = (peer for peer in reversed(peers[-_OPEN:]) if start <= peer.end and key not in peer.by_key)
        if incident := next(fitting, None):
            incident.by_key[key] = alert
        else:
            peers.append(_Incident(end, {key: alert}))
            incidents.append(peers[-1])
    return [{"count": len(found.by_key), "alerts": list(found.by_key.values())} for found in reversed(incidents)]


def _spanned(alert: Alert) -> tuple[bool, float, float, Alert]:
    """When the change can have begun: up to its detection, and from somewhat before its onset, which is an estimate."""
    onset, detected = epoch_seconds([alert["onset"]["time"], alert["detected"]["time"]]).tolist()
    timed = not math.isnan(onset + detected)
    if not timed:
        onset, detected = alert["onset"]["index"] or 0, alert["detected"]["index"] or 0
    return timed, detected, onset - abs(detected - onset) / 2 - _SLACK_SECONDS * timed, alert


def _only(value: Any, kind: type) -> Any:
    return value if isinstance(value, kind) else None
