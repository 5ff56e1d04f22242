"""What grouping keeps of an alert."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from pipeline.engine.records import SEVERITIES, Alert, Cause
from pipeline.engine.records.base import label, seconds_of
from pipeline.engine.records.evidence import LEVELS
from pipeline.engine.wording import alerts
from pipeline.engine.wording.phrase import Phrase

# Fields that say who acted. Any other says where a change shows, and a general change shows everywhere.
ACTORS = ("client", "agent", "src")
# The alerts of 0.2 did not say whether an end would follow.
_ENDED_IN_0_2 = ("auto", "surge", "faults", "fan_out", "silence")
_LEAST_DOUBT = 60.0
_MOST_DOUBT = 2 * 3600.0
_LARGEST_FACTOR = 1000
_MOST_CAUSES = 5
_LONGEST_TEXT = 1000

Culprit = tuple[str, str]
"""A field and its value."""


class Window(NamedTuple):
    """When a change can have begun."""

    earliest: float
    onset: float
    latest: float

    def overlaps(self, other: "Window") -> bool:
        return self.earliest <= other.latest and other.earliest <= self.latest


@dataclass(frozen=True, slots=True)
class Facts:
    """Times are seconds since 1970 if `timed`, and otherwise places among the key's values."""

    id: str
    episode: str
    """Empty in an alert of 0.2."""
    phase: str
    source: str
    monitor: str
    key: str
    part: str
    kind: str
    direction: str | None
    severity: int
    timed: bool
    began: Window
    detected: float
    raised: float
    causes: list[Cause]
    spell: tuple[float, list[Cause]] | None
    subject: str
    field: str
    phrase: Phrase
    size: float
    """How far it moved: the logarithm of the factor, within bounds."""
    weight: float | None
    """How much its episode has held, if that was counted: a surge's excess, or those who met a fault."""
    affected: float
    """How many events or visitors that was, as far as is known."""
    has_recap: bool
    returned: bool
    end_follows: bool
    general: bool
    """It looked for a cause, and found the change spread over everything."""
    exhaustive: bool
    """It tested every slice, so its causes are the last word."""
    local: bool
    """Its first cause is only the part that it watched, such as one route."""
    drift: int | None
    verdict: str | None
    """What a drift did to a model. Such an alert is a word on the episodes that it `joins`, and begins none."""
    joins: list[str]

    @property
    def series(self) -> tuple[str, ...]:
        """Its episodes follow one another."""
        return self.kind, self.monitor, self.key, self.part or str(self.drift or "")

    @property
    def culprit(self) -> Culprit | None:
        return self.causes[0].culprit if self.causes else None

    @property
    def about(self) -> str:
        """Its part and its causes, as filters see them."""
        pairs = (pair for cause in self.causes for pair in (cause.culprit, *cause.within.items()))
        return " ".join(filter(None, [self.part, *map("=".join, pairs)]))

    @property
    def names_actor(self) -> bool:
        return bool(self.causes) and self.causes[0].field in ACTORS


def read(alert: Alert) -> Facts:
    detail = alert.detail
    causes = alert.causes[:_MOST_CAUSES]
    timed, began, detected = _moments(alert)
    phrase = alerts.phrase(alert)
    weight = _weight(alert)
    end_follows = detail.end_follows
    general = detail.general
    if not alert.episode:
        end_follows = (alert.detector in _ENDED_IN_0_2 and alert.direction is not None) or detail.drift is not None
        general = "causes" in alert.model_fields_set and not causes and alert.direction is not None
    return Facts(
        id=alert.id,
        episode=alert.episode,
        phase=alert.phase,
        source=alert.source,
        monitor=alert.monitor,
        key=label(alert.key),
        part=label(detail.part),
        kind=alert.kind,
        direction=alert.direction,
        severity=SEVERITIES.index(alert.severity),
        timed=timed,
        began=began,
        detected=detected,
        raised=seconds_of(alert.raised) if timed and alert.raised else detected,
        causes=causes,
        spell=(seconds_of(detail.spell.since), detail.spell.causes[:_MOST_CAUSES]) if detail.spell else None,
        subject=detail.subject[:_LONGEST_TEXT],
        field=detail.field,
        phrase=Phrase(phrase.plain[:_LONGEST_TEXT], phrase.timed[:_LONGEST_TEXT], phrase.names),
        size=_size(alert),
        weight=weight,
        affected=(weight or 0) if detail.unit != "bytes" or detail.amount is None else 0,
        has_recap=bool(detail.recap),
        returned=alert.returned,
        end_follows=end_follows,
        general=general,
        exhaustive=detail.affected is not None and detail.what != "mix",
        local=bool(detail.part)
        and detail.part.keys().isdisjoint(ACTORS)
        and (not causes or causes[0].field in detail.part),
        drift=detail.drift,
        verdict=detail.impact,
        joins=detail.joins[:2],
    )


def _moments(alert: Alert) -> tuple[bool, Window, float]:
    """An onset is an estimate: the longer a change took to detect, the further off it may be."""
    onset = alert.onset.seconds
    detected = alert.detected.seconds
    timed = not math.isnan(onset + detected)
    if not timed:
        onset = alert.onset.index
        detected = alert.detected.index
    step = _step(alert) if timed else 0
    doubt = abs(detected - onset) / 2
    if timed:
        doubt = min(doubt + step + _LEAST_DOUBT, _MOST_DOUBT)
    return timed, Window(onset - doubt, onset, max(onset, min(onset + doubt, detected + step))), detected


def _step(alert: Alert) -> float:
    """The seconds from one value to the next. A bucket's time is its start, so its change can begin that much later."""
    series = alert.detail.series
    if not (series and series.time and series.index and series.index[-1] > series.index[0]):
        return 0.0
    step = (seconds_of(series.time[-1]) - seconds_of(series.time[0])) / (series.index[-1] - series.index[0])
    return step if step > 0 else 0.0


def _size(alert: Alert) -> float:
    for name in LEVELS:
        before = alert.before.number(name)
        after = alert.after.number(name)
        if before is not None and after is not None and 0 <= min(before, after) < (top := max(before, after)) > 1e-300:
            return math.log(top / max(min(before, after), top / _LARGEST_FACTOR))
    return 1.0


def _weight(alert: Alert) -> float | None:
    detail = alert.detail
    if detail.amount is not None and detail.expected is not None:
        return abs(detail.amount - detail.expected)
    return next((each for each in (detail.affected, detail.witnesses, detail.reached) if each is not None), None)
