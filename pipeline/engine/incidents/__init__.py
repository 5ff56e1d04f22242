"""Incidents: the alerts of any monitors and keys that belong to one event.

The same alerts in the same order give the same incidents, so `scan`, the pages and `notify` each work them out afresh
and agree. Memory is bounded by counts rather than by time, since sources need not share a clock.
"""

from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from pipeline.engine.incidents.facts import SEVERITIES, Culprit, Facts, culprit_of, label, read, spelt
from pipeline.engine.incidents.incident import BURNS_FOR, Incident

__all__ = [
    "BURNS_FOR",
    "LOOK_BACK",
    "SEVERITIES",
    "Facts",
    "Incident",
    "Incidents",
    "culprit_of",
    "group",
    "label",
    "read",
    "spelt",
]

LOOK_BACK = 20_000
"""A reader that joins the topic part of the way along first reads this many earlier alerts, to get the same ids."""

_RESUMES_WITHIN = 4 * 3600.0
# A fault that flaps for days is told again each day.
_GROWS_FOR = 24 * 3600.0
_RECENT, _MOST_CULPRITS, _MOST_SERIES, _MOST_UNRETURNED = 50, 10_000, 100_000, 8


@dataclass(slots=True)
class _Series:
    """The latest change of one monitor, key and part."""

    incident: Incident
    direction: str | None
    since: float
    detected: float
    unreturned: list[tuple[Incident, bool]] = field(default_factory=list)
    """The incidents that its next return bears on, and whether each waits for that."""


class Incidents:
    def __init__(self) -> None:
        self._recent: deque[Incident] = deque(maxlen=_RECENT)
        self._by_culprit: OrderedDict[Culprit, Incident] = OrderedDict()
        self._series: OrderedDict[tuple[str, ...], _Series] = OrderedDict()

    def add(self, alert: dict[str, Any]) -> list[Incident]:
        """Take an alert not given before, and return the incidents that it changed, its own first.

        There are none for a recap of a change that is not known.
        """
        facts = read(alert)
        series = self._series.get((facts.kind, *facts.series))
        if facts.returned and series and series.unreturned and series.incident.first.timed == facts.timed:
            return self._add_return(facts, series)
        if facts.returned and facts.recap:
            return []
        changed = self._homes(facts, series) or [self._open(facts)]
        for other in changed[1:]:
            changed[0].absorb(other)
            self._recent.remove(other)
        self._add_change(facts, changed[0], series)
        return changed

    def _open(self, facts: Facts) -> Incident:
        self._recent.append(Incident(facts))
        return self._recent[-1]

    def _homes(self, facts: Facts, series: _Series | None) -> list[Incident]:
        """The incident that a change belongs to, then any that it shows to be part of that one."""
        for incident in self._resumed(facts, series):
            if _may_join(facts, incident) and facts.detected - incident.first.detected <= _GROWS_FOR:
                return [incident]
        together = [one for one in self._recent if _distance(facts, one) is not None and _may_join(facts, one)]
        if facts.general:
            parts = [one for one in together if one.is_local and one.first.direction == facts.direction]
            if parts:
                return parts
        return sorted(together, key=lambda one: _distance(facts, one) or 0)[:1]

    def _resumed(self, facts: Facts, series: _Series | None) -> Iterator[Incident]:
        """Incidents that it carries on: a culprit is back, a series flaps or grows, or a general fault spreads."""
        if not facts.timed:
            return
        named = self._by_culprit.get(facts.culprit) if facts.culprit else None
        if named and _follows(facts, named.current.started, named.current.updated + _RESUMES_WITHIN):
            yield named.current
        if series and series.direction == facts.direction:
            pause = 0 if series.unreturned and not facts.episodic else _RESUMES_WITHIN
            if _follows(facts, series.since, series.detected + pause):
                yield series.incident.current
        for incident in reversed(self._recent) if facts.local else ():
            is_same_fault = facts.direction in incident.general and facts.subject in incident.general_subjects
            if is_same_fault and _follows(
                facts, incident.started, incident.ended or incident.updated + _RESUMES_WITHIN
            ):
                yield incident

    def _add_change(self, facts: Facts, incident: Incident, series: _Series | None) -> None:
        unreturned = series.unreturned if series else []
        counted = any(one.current is incident for one, _ in unreturned)
        awaited = facts.awaits_return and not facts.returned and not counted
        incident.add_change(facts, new_series=not series or series.incident.current is not incident, awaited=awaited)
        if facts.returned:
            incident.end_series(facts.began.onset, awaited=False)
        elif not counted:
            unreturned = [*unreturned[1 - _MOST_UNRETURNED :], (incident, awaited)]
        since = series.since if series and counted else facts.began.onset
        latest = _Series(incident, facts.direction, since, facts.detected, unreturned)
        _remember(self._series, (facts.kind, *facts.series), latest, _MOST_SERIES)
        if facts.culprit and facts.kind == "change":
            _remember(self._by_culprit, facts.culprit, incident, _MOST_CULPRITS)

    def _add_return(self, facts: Facts, series: _Series) -> list[Incident]:
        own = series.incident.current
        own.add_return(facts, series.since)
        for incident, awaited in series.unreturned:
            incident.current.end_series(facts.began.onset, awaited=awaited)
        changed = [own, *(incident.current for incident, _ in series.unreturned)]
        series.unreturned, series.detected = [], facts.detected
        return list(dict.fromkeys(changed))


def group(alerts: Iterable[dict[str, Any]]) -> list[Incident]:
    """The incidents of these alerts in their final form, in the order of their first alerts."""
    incidents = Incidents()
    found = dict.fromkeys(incident for alert in alerts for incident in incidents.add(alert))
    return [incident for incident in found if not incident.merged_into]


def _follows(facts: Facts, start: float, end: float) -> bool:
    return facts.detected >= start and facts.began.earliest <= end


def _distance(facts: Facts, incident: Incident) -> float | None:
    """How far its onset is from the incident's, if they can have begun together.

    Only the alerts that opened or resumed the incident count, so a steady trickle does not chain into one.
    """
    near = (abs(one.onset - facts.began.onset) for one in incident.episodes if one.overlaps(facts.began))
    return min(near, default=None)


def _may_join(facts: Facts, incident: Incident) -> bool:
    """Whether they are of a kind, and do not name different culprits in one field."""
    if (facts.kind, facts.timed) != (incident.first.kind, incident.first.timed):
        return False
    if not facts.culprit or (facts.local and facts.direction in incident.general):
        return True
    agrees = not incident.culprits.isdisjoint(map(culprit_of, facts.causes))
    return agrees or all(name != facts.culprit[0] for name, _ in incident.culprits)


def _remember(latest: OrderedDict[Any, Any], name: Any, value: Any, most: int) -> None:
    latest[name] = value
    latest.move_to_end(name)
    if len(latest) > most:
        latest.popitem(last=False)
