"""Incidents on the terminal."""

from collections import OrderedDict
from collections.abc import Iterable
from typing import Any

from pipeline.cli.output import show, show_json
from pipeline.engine.incidents import Incident, Incidents
from pipeline.engine.incidents.wording import lasted

_MOST_REMEMBERED = 10_000


class IncidentPrinter:
    """Holds incidents back until `flush`. One that was printed before is printed again only if there is news of it."""

    def __init__(self, as_json: bool) -> None:
        self.printed = 0
        self.warnings = 0
        self._as_json = as_json
        self._incidents = Incidents()
        self._changed: dict[Incident, None] = {}
        self._told: OrderedDict[str, tuple[Any, ...]] = OrderedDict()

    def add(self, alerts: Iterable[dict[str, Any]]) -> None:
        for alert in alerts:
            if alert["kind"] == "warning":
                self.warnings += 1
            else:
                self._changed.update(dict.fromkeys(self._incidents.add(alert)))

    def flush(self) -> None:
        changed, self._changed = self._changed, {}
        for incident in changed:
            before = self._told.pop(incident.id, None)
            if incident.merged_into:
                if before and self._as_json:
                    show_json([incident.to_json() | {"merged_into": incident.current.id}])
                continue
            news = self._told[incident.id] = (incident.severity, incident.ended is None, incident.sentence)
            self.printed += not before
            if self._as_json:
                show_json([incident.to_json()])
            elif news != before:
                show(line(incident, again=bool(before)))
        while len(self._told) > _MOST_REMEMBERED:
            self._told.popitem(last=False)


def line(incident: Incident, *, again: bool = False) -> str:
    started = incident.to_json()["started"]
    when = started[:19].replace("T", " ") if started else f"value {incident.started:.0f}"
    heading = f"{incident.monitors[0]} {incident.where}".strip()
    facts = ["update"] * again + [f"lasted {lasted(incident)}"] * (incident.ended is not None)
    facts += [f"{incident.count:,} alerts"] * (incident.count > 1 + (incident.ended is not None))
    return f"{when}  {incident.severity:6}  {heading}: {incident.sentence}" + f"  [{', '.join(facts)}]" * bool(facts)
