"""One incident: what it keeps of its alerts, and what it says."""

import re
from collections import deque
from dataclasses import dataclass
from typing import Any

from pipeline import SCHEMA
from pipeline.engine.figures import span
from pipeline.engine.incidents.facts import SEVERITIES, Cause, Culprit, Facts, Window, culprit_of
from producers.times import iso

BURNS_FOR = 12 * 3600.0
"""After this many seconds with no alert and no return, a change counts as the new normal."""

_MOST_LISTED, _MOST_MONITORS, _MOST_CULPRITS, _MOST_EPISODES, _MOST_CAUSES = 10_000, 100, 100, 8, 5
_SEVERAL_MONITORS, _MANY_KEYS = 3, 5
_SINCE = re.compile(r",? since (value \d+|[\d: -]+)(?=;|$)")
_BLAME = re.compile(r"; .* accounts? for \S+ of the change")


def without_since(summary: str) -> str:
    """An alert's sentence, for a place that gives its time already."""
    return _SINCE.sub("", summary)


def _is_part_of(part: Facts, whole: Facts) -> bool:
    same = (part.key, part.subject, part.culprit) == (whole.key, whole.subject, whole.culprit)
    return same and part.local and not whole.part and part.culprit is not None


@dataclass
class _Story:
    """What one monitor has said."""

    told: Facts
    """Its most telling change."""
    series: int = 0
    returns: int = 0
    recap: Facts | None = None
    recap_weight: float = -1.0

    @property
    def causes(self) -> tuple[Cause, ...]:
        """A recap's are of the whole episode, unless they only repeat the change's, the other way round."""
        whole, first = self.recap.causes if self.recap else (), self.told.causes
        repeated = whole and first and whole[0].get("before") == first[0].get("after")
        return whole if whole and not repeated else first

    @property
    def sentence(self) -> str:
        if not self.recap:
            return without_since(self.told.sentence)
        return self.recap.recap + (f", the worst of {self.returns} episodes" if self.returns > self.series else "")


class Incident:
    def __init__(self, first: Facts) -> None:
        self.id = first.id
        self.first = first
        self.started = first.began.onset
        self.updated = first.detected
        self.alerts: list[str] = []
        self.count = 0
        self.episodes: deque[Window] = deque([first.began], _MOST_EPISODES)
        """When it began, and when it last resumed."""
        self.culprits: set[Culprit] = set()
        self.general: set[str | None] = set()
        """The directions in which it is known to be general."""
        self.general_subjects: set[str] = set()
        self.size = 0.0
        self.merged_into: Incident | None = None
        self._stories: dict[str, _Story] = {}
        self._worst = 0
        self._awaited = 0
        self._came_back: float | None = None

    @property
    def current(self) -> "Incident":
        """Itself, or the incident that it turned out to be part of."""
        return self.merged_into.current if self.merged_into else self

    def add_change(self, facts: Facts, *, new_series: bool, awaited: bool) -> None:
        self._list(facts)
        self.started = min(self.started, facts.began.onset)
        self._worst = max(self._worst, facts.severity)
        self.size = max(self.size, facts.size)
        self._awaited += awaited
        if self._came_back is not None and facts.began.onset > self._came_back:
            self._came_back = None
        if not any(facts.began.overlaps(episode) for episode in self.episodes):
            self.episodes.append(facts.began)
        if facts.culprit and len(self.culprits) < _MOST_CULPRITS:
            self.culprits.add(facts.culprit)
        if facts.general:
            self.general.add(facts.direction)
            if len(self.general_subjects) < _MOST_MONITORS:
                self.general_subjects.add(facts.subject)
        self._tell(_Story(facts, series=new_series))

    def add_return(self, facts: Facts, since: float) -> None:
        """Take in the return of a change that began at `since`."""
        self._list(facts)
        if facts.recap:
            self._worst = max(self._worst, facts.severity)
        if story := self._stories.get(facts.monitor):
            story.returns += 1
            weight = max(facts.began.onset - since, 0) if facts.weight is None else facts.weight
            if facts.recap and facts.series == story.told.series and weight > story.recap_weight:
                story.recap, story.recap_weight = facts, weight

    def end_series(self, time: float, *, awaited: bool) -> None:
        self._awaited -= awaited
        self._came_back = max(time, self.started if self._came_back is None else self._came_back)

    def absorb(self, other: "Incident") -> None:
        other.merged_into = self
        self.alerts += other.alerts[: _MOST_LISTED - len(self.alerts)]
        self.count += other.count
        self.started, self.updated = min(self.started, other.started), max(self.updated, other.updated)
        self.culprits.update(sorted(other.culprits)[: _MOST_CULPRITS - len(self.culprits)])
        self._worst = max(self._worst, other._worst)
        self.size = max(self.size, other.size)
        self._awaited += other._awaited
        for story in other._stories.values():
            self._tell(story)

    @property
    def is_local(self) -> bool:
        """Whether all that it knows is that some parts, such as routes, have changed."""
        return all(story.told.local for story in self._stories.values())

    @property
    def ended(self) -> float | None:
        """When the last of its changes that can be told to return did so."""
        return None if self._awaited else self._came_back

    @property
    def lasted(self) -> str:
        """How long it took to end, in words."""
        length = (self.ended or self.started) - self.started
        return span(length) if self.first.timed else f"{length:,.0f} values"

    @property
    def severity(self) -> str:
        agreed = len(self._stories) >= _SEVERAL_MONITORS or any(
            story.series >= _MANY_KEYS for story in self._stories.values()
        )
        return SEVERITIES[min(self._worst + agreed, len(SEVERITIES) - 1)]

    @property
    def monitors(self) -> list[str]:
        """The most telling first."""
        return [story.told.monitor for story in self._ranked()]

    @property
    def lead(self) -> Facts:
        """The alert that tells most."""
        return self._ranked()[0].told

    @property
    def causes(self) -> list[Cause]:
        found: dict[Culprit, Cause] = {}
        for story in self._ranked():
            if not self._is_symptom(story.told):
                for cause in story.causes:
                    found.setdefault(culprit_of(cause), cause)
        return list(found.values())[:_MOST_CAUSES]

    @property
    def where(self) -> str:
        """The key of its lead alert, and how many more that monitor alerted on."""
        story = self._ranked()[0]
        more = f"and {story.series - 1:,} more" if story.series > 1 and not story.told.part else ""
        return f"{story.told.key} {more}".strip() if not story.told.key.endswith("=null") or more else ""

    @property
    def sentences(self) -> list[str]:
        """Those of its one or two most telling monitors."""
        lead, *others = [story for story in self._ranked() if not self._is_symptom(story.told)] or self._ranked()
        if not others or others[0].sentence == lead.sentence:
            return [lead.sentence]
        second, key = others[0].sentence, others[0].told.key
        second = _BLAME.sub("", second) if lead.causes else second
        second = f"overall, {second}" if _is_part_of(lead.told, others[0].told) else second
        return [lead.sentence, second + (f" ({key})" if key not in ("", lead.told.key) else "")]

    @property
    def sentence(self) -> str:
        return "; ".join(self.sentences)

    @property
    def summary(self) -> str:
        return f"{self.where}: {self.sentence}" if self.where else self.sentence

    def state(self, now: float) -> str:
        """One of ended, open and lasting: it never returned, but by the event time `now` it is no longer news."""
        if self.ended is not None:
            return "ended"
        return "lasting" if now - self.updated > BURNS_FOR else "open"

    def to_json(self) -> dict[str, Any]:
        return {
            "schema": SCHEMA,
            "id": self.id,
            "started": self._iso(self.started),
            "detected": self._iso(self.first.detected),
            "ended": self._iso(self.ended),
            "updated": self._iso(self.updated),
            "severity": self.severity,
            "summary": self.summary,
            "causes": self.causes,
            "monitors": self.monitors,
            "count": self.count,
            "alerts": list(self.alerts),
        }

    def _list(self, facts: Facts) -> None:
        self.count += 1
        self.updated = max(self.updated, facts.detected)
        if len(self.alerts) < _MOST_LISTED:
            self.alerts.append(facts.id)

    def _tell(self, new: _Story) -> None:
        story = self._stories.get(new.told.monitor)
        if story is None:
            if len(self._stories) < _MOST_MONITORS:
                self._stories[new.told.monitor] = new
            return
        story.series += new.series
        story.returns += new.returns
        if not story.recap and new.told.causes and not story.told.causes and not story.told.general:
            story.told = new.told

    def _is_symptom(self, facts: Facts) -> bool:
        """One route's part in a change of the whole site."""
        return facts.local and facts.direction in self.general

    def _ranked(self) -> list[_Story]:
        def rank(story: _Story) -> tuple[bool, ...]:
            told = story.told
            return self._is_symptom(told), not (told.names_actor and story.recap), *(told.severity < n for n in (2, 1))

        # Sorting is stable, so of equals the first to be told leads.
        ranked = sorted(self._stories.values(), key=lambda story: (*rank(story), not story.recap, not story.causes))
        # Where the whole blames one part, that part's own figures say it more plainly.
        whole = ranked[0].told
        return sorted(ranked, key=lambda story: not _is_part_of(story.told, whole) or self._is_symptom(story.told))

    def _iso(self, time: float | None) -> str | None:
        try:
            return iso(time) if time is not None and self.first.timed else None
        except OverflowError:
            return None
