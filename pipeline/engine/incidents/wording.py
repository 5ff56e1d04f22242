"""An incident's figures in words."""

from pipeline.engine.incidents.incident import Incident

_UNITS = (("days", 86400, 3), ("h", 3600, 2), ("min", 60, 2))


def span(seconds: float) -> str:
    """Such as "40 s", "75 min" or "5 h". `spanText` in the page spells it the same way."""
    unit, size = next(((unit, size) for unit, size, fewest in _UNITS if seconds >= fewest * size), ("s", 1))
    return f"{seconds / size:,.0f} {unit}"


def lasted(incident: Incident) -> str:
    length = (incident.ended or incident.started) - incident.started
    return span(length) if incident.first.timed else f"{length:,.0f} values"
