"""Incidents and alerts as the page lists them."""

import math
from typing import Any

from pipeline.engine.incidents import SEVERITIES, Incident, read

Brief = dict[str, Any]

MOST_MEMBERS = 200


def brief(alert: dict[str, Any]) -> Brief:
    """An alert without its evidence: what a list needs."""
    facts = read(alert)
    moments = {
        name: {"index": _only(alert[name].get("index"), int), "time": _only(alert[name].get("time"), str)}
        for name in ("onset", "detected")
    }
    names = {name: alert[name] for name in ("id", "monitor", "kind", "summary", "key")}
    return names | moments | {"direction": facts.direction, "returned": facts.returned, "about": facts.about}


def entry(incident: Incident, members: list[Brief], now: float) -> dict[str, Any]:
    """`members` are the alerts to list, and `now` is the event time by which it may have become old news."""
    return incident.to_json() | {
        "kind": incident.first.kind,
        "state": incident.state(now),
        "where": incident.where,
        "sentences": incident.sentences,
        "lead": incident.lead.id,
        "span": [incident.started, incident.first.detected, incident.ended],
        "count": len(members),
        "alerts": members,
    }


def gravity(incident: Incident) -> tuple[int, float]:
    """Larger is worse: by severity, then by how far it moved, for how long, and how many monitors saw it."""
    length = (incident.ended or incident.updated) - incident.started
    return SEVERITIES.index(incident.severity), incident.size * math.sqrt(max(length, 60)) * len(incident.monitors)


def _only(value: Any, kind: type) -> Any:
    return value if isinstance(value, kind) else None
