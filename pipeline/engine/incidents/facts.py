"""What grouping needs to know of an alert. Anyone can write to the alerts topic, so no optional field is trusted."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import orjson

from pipeline.engine.summary import LEVELS
from producers.times import epoch_seconds

SEVERITIES = ("low", "medium", "high")
# Fields that say who acted. Any other says where a change shows, and a general change shows everywhere.
_ACTORS = ("client", "agent", "src")
# These tell one episode from its start to its return, however often it grows in between.
_EPISODIC_DETECTORS = ("surge", "faults", "fan_out", "silence")
_LEAST_DOUBT, _MOST_DOUBT = 60.0, 2 * 3600.0
_LARGEST_FACTOR = 1000
_MOST_CAUSES, _LONGEST_TEXT = 5, 1000

Cause = dict[str, Any]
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
    monitor: str
    key: str
    part: str
    kind: str
    direction: str | None
    severity: int
    timed: bool
    began: Window
    detected: float
    causes: tuple[Cause, ...]
    subject: str
    sentence: str
    size: float
    """How far it moved: the logarithm of the factor, within bounds."""
    weight: float | None
    """For a return, how much its episode held: the excess of a surge, or the visitors who met a fault."""
    returned: bool
    recap: str
    awaits_return: bool
    episodic: bool
    general: bool
    """It looked for a cause, and found the change spread over everything."""
    local: bool
    """Its first cause is only the part that it watched, such as one route."""
    drift: str
    """Which of a key's drifts from its reference it begins or ends. Several may be under way."""

    @property
    def series(self) -> tuple[str, str, str]:
        """What a return must match."""
        return self.monitor, self.key, self.part or self.drift

    @property
    def culprit(self) -> Culprit | None:
        return culprit_of(self.causes[0]) if self.causes else None

    @property
    def about(self) -> str:
        """Its part and its causes, as filters see them."""
        return " ".join(filter(None, [self.part, *map("=".join, map(culprit_of, self.causes))]))

    @property
    def names_actor(self) -> bool:
        return bool(self.causes) and self.causes[0]["field"] in _ACTORS


def read(alert: dict[str, Any]) -> Facts:
    detail = _only(alert.get("detail"), dict) or {}
    part, causes = _only(detail.get("part"), dict) or {}, causes_of(alert)
    direction = _only(alert.get("direction"), str)
    timed, began, detected = _moments(alert, detail)
    return Facts(
        id=alert["id"],
        monitor=alert["monitor"],
        key=label(alert["key"]),
        part=label(part),
        kind=alert["kind"],
        direction=direction,
        severity=SEVERITIES.index(alert["severity"] if alert.get("severity") in SEVERITIES else "medium"),
        timed=timed,
        began=began,
        detected=detected,
        causes=causes,
        subject=(_only(detail.get("subject"), str) or "")[:_LONGEST_TEXT],
        size=_size(alert),
        weight=_weight(detail),
        sentence=alert["summary"][:_LONGEST_TEXT],
        returned=detail.get("returned") is True,
        recap=(_only(detail.get("recap"), str) or "")[:_LONGEST_TEXT],
        awaits_return=(alert.get("detector") in ("auto", *_EPISODIC_DETECTORS) and direction is not None)
        or ("drift" in detail and "ended" not in detail),
        drift=str(_only(detail.get("drift"), int) or ""),
        episodic=alert.get("detector") in _EPISODIC_DETECTORS,
        general=alert.get("causes") == [] and direction is not None,
        local=bool(part) and part.keys().isdisjoint(_ACTORS) and (not causes or causes[0]["field"] in part),
    )


def causes_of(alert: dict[str, Any]) -> tuple[Cause, ...]:
    listed = (_only(alert.get("causes"), list) or [])[:_MOST_CAUSES]
    return tuple(one for one in listed if isinstance(one, dict) and _only(one.get("field"), str) and "value" in one)


def culprit_of(cause: Cause) -> Culprit:
    return cause["field"], spelt(cause["value"])


def label(key: dict[str, Any]) -> str:
    """A key as people and filters see it. `keyText` in the page spells it the same way."""
    return " ".join(f"{field}={spelt(value)}" for field, value in key.items())


def spelt(value: Any) -> str:
    try:
        return value if isinstance(value, str) else orjson.dumps(value).decode()
    except orjson.JSONEncodeError:
        return "..."


def _moments(alert: dict[str, Any], detail: dict[str, Any]) -> tuple[bool, Window, float]:
    """An onset is an estimate: the longer a change took to detect, the further off it may be."""
    onset, detected = epoch_seconds([alert["onset"].get("time"), alert["detected"].get("time")]).tolist()
    if timed := not math.isnan(onset + detected):
        step = _step(detail)
        doubt = min(abs(detected - onset) / 2 + step + _LEAST_DOUBT, _MOST_DOUBT)
    else:
        onset, detected = (_only(alert[name].get("index"), int) or 0 for name in ("onset", "detected"))
        step, doubt = 0, abs(detected - onset) / 2
    return timed, Window(onset - doubt, onset, max(onset, min(onset + doubt, detected + step))), detected


def _step(detail: dict[str, Any]) -> float:
    """The seconds from one value to the next. A bucket's time is its start, so its change can begin that much later."""
    try:
        index, time = detail["series"]["index"], detail["series"]["time"]
        first, last = epoch_seconds([time[0], time[-1]]).tolist()
        step = float((last - first) / (index[-1] - index[0]))
    except (LookupError, TypeError, ArithmeticError):
        return 0.0
    return step if step > 0 else 0.0


def _size(alert: dict[str, Any]) -> float:
    before, after = (_only(alert.get(side), dict) or {} for side in ("before", "after"))
    for name in LEVELS:
        pair = [_only(side.get(name), int | float) for side in (before, after)]
        if None not in pair and 0 <= min(pair) < max(pair) > 1e-300:
            return math.log(max(pair) / max(min(pair), max(pair) / _LARGEST_FACTOR))
    return 1.0


def _weight(detail: dict[str, Any]) -> float | None:
    amount, expected, witnesses = (_only(detail.get(name), int | float) for name in ("amount", "expected", "witnesses"))
    weight: float | None = witnesses if amount is None or expected is None else abs(amount - expected)
    return weight


def _only(value: Any, kind: Any) -> Any:
    return value if isinstance(value, kind) else None
