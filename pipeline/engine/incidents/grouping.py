"""Which episodes are one incident. Memory is bounded by counts, since sources need not share a clock."""

from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from pipeline.engine.incidents.case import Case
from pipeline.engine.incidents.facts import ACTORS, Culprit, Facts, read
from pipeline.engine.incidents.story import Thread
from pipeline.engine.records import Alert
from pipeline.engine.records.cause import agree
from pipeline.engine.records.evidence import LONGEST_SPELL, RESUMES_WITHIN

LOOK_BACK = 20_000
"""A reader that joins the topic part of the way along first reads this many earlier alerts, to get the same ids."""

_AT_ONCE = 180.0
_SHORT_PAUSE = 1800.0
_DELAYS_OF_A_PAUSE = 3
_RECENT = 50
_MOST_CULPRITS = 10_000
_MOST_SERIES = 100_000


class _Filed(NamedTuple):
    thread: Thread
    case: Case


class Incidents:
    def __init__(self) -> None:
        self._recent: deque[Case] = deque(maxlen=_RECENT)
        self._by_culprit: OrderedDict[Culprit, _Filed] = OrderedDict()
        self._latest: OrderedDict[tuple[str, ...], _Filed] = OrderedDict()
        """Each series' latest episode."""
        self._open: OrderedDict[str, _Filed] = OrderedDict()
        """By episode."""
        self._cases: OrderedDict[str, Case] = OrderedDict()
        """By episode, ended or not: labels can come days after a drift."""
        self._verdicts: OrderedDict[str, Facts] = OrderedDict()
        """Those that came before an episode that they speak of, by that episode."""

    def add(self, alert: Alert) -> list[Case]:
        """Take an alert not given before, and return the incidents that it changed, its own first.

        There are none for the end of a change that is not known, unless it is news by itself.
        """
        facts = read(alert)
        if facts.verdict:
            return self._judge(facts)
        latest = self._latest.get(facts.series)
        if filed := self._episode_of(facts, latest):
            return [self._carry_on(facts, filed)]
        if facts.phase == "ended" and (facts.has_recap or not facts.returned):
            return []
        changed = self._homes(facts, latest) or [self._new_case(facts)]
        for other in changed[1:]:
            changed[0].absorb(other)
            self._recent.remove(other)
        replaced = self._begin(facts, changed[0], latest)
        judged = self._judge(self._verdicts.pop(facts.episode)) if facts.episode in self._verdicts else []
        return list(dict.fromkeys([changed[0].current, *changed, *replaced, *judged]))

    def _judge(self, verdict: Facts) -> list[Case]:
        """A drift and the rise of a model's loss that came with it are one incident, whatever their sources."""
        if missing := [episode for episode in verdict.joins if episode not in self._cases]:
            _remember(self._verdicts, missing[0], verdict, _MOST_CULPRITS)
            return []
        cases = list(dict.fromkeys(self._cases[episode].current for episode in verdict.joins))
        for other in cases[1:]:
            cases[0].absorb(other)
            if other in self._recent:
                self._recent.remove(other)
        for case in cases[:1]:
            case.judge(verdict)
        return cases

    def _episode_of(self, facts: Facts, latest: _Filed | None) -> _Filed | None:
        if facts.episode in self._open:
            return self._open[facts.episode]
        if not latest or latest.thread.end is not None or latest.thread.first.episode:
            return None
        # An alert of 0.2 names no episode, so what follows it goes by its series.
        first = latest.thread.first
        goes_on = first.weight is not None and facts.direction == first.direction
        return latest if first.timed == facts.timed and (facts.phase != "began" or goes_on) else None

    def _carry_on(self, facts: Facts, filed: _Filed) -> Case:
        case = filed.case.current
        filed.thread.hear(facts)
        case.hear(facts)
        if facts.phase == "ended":
            self._close(filed, facts.began.onset, returned=facts.returned)
        elif facts.culprit:
            _remember(self._by_culprit, facts.culprit, filed, _MOST_CULPRITS)
        return case

    def _close(self, filed: _Filed, time: float, *, returned: bool) -> None:
        filed.case.current.close(filed.thread, time, returned=returned)
        self._open.pop(filed.thread.first.episode, None)

    def _new_case(self, facts: Facts) -> Case:
        self._recent.append(Case(facts))
        return self._recent[-1]

    def _begin(self, facts: Facts, case: Case, latest: _Filed | None) -> list[Case]:
        """Give the incident of an episode that this one takes the place of, since no end will be told of that."""
        filed = _Filed(Thread.begun_by(facts), case)
        case.add(filed.thread)
        _remember(self._latest, facts.series, filed, _MOST_SERIES)
        if facts.episode:
            _remember(self._open, facts.episode, filed, _MOST_SERIES)
            _remember(self._cases, facts.episode, case, _MOST_CULPRITS)
        if facts.culprit and facts.kind == "change":
            _remember(self._by_culprit, facts.culprit, filed, _MOST_CULPRITS)
        if facts.phase == "ended":
            self._close(filed, facts.began.onset, returned=True)
        if not latest or latest.thread.end is not None or facts.kind != "change":
            return []
        earlier = latest.thread.first
        if earlier.timed != facts.timed or (earlier.episode and earlier.end_follows):
            return []
        self._close(latest, facts.began.onset, returned=False)
        return [latest.case.current]

    def _homes(self, facts: Facts, latest: _Filed | None) -> list[Case]:
        """The incident that a change belongs to, then any that it shows to be part of that one."""
        for case in self._resumed(facts, latest):
            if _may_join(facts, case) and facts.detected - case.first.detected <= LONGEST_SPELL:
                return [case]
        together = [case for case in self._recent if _may_join(facts, case) and _are_together(facts, case)]
        if facts.general or facts.exhaustive:
            parts = [case for case in together if case.first.direction == facts.direction and _is_within(case, facts)]
            if parts:
                return parts
        return sorted(together, key=lambda case: _distance(facts, case) or 0)[:1]

    def _resumed(self, facts: Facts, latest: _Filed | None) -> Iterator[Case]:
        """Incidents that it carries on: a series flaps, a culprit is back, or a general fault spreads."""
        if not facts.timed:
            return
        pause = _longest_pause(facts)
        if latest and latest.thread.first.direction == facts.direction and agree(latest.thread.causes, facts.causes):
            end = latest.thread.end
            if _follows(facts, latest.thread.start, latest.thread.first.detected if end is None else end + pause):
                yield latest.case.current
        named = self._by_culprit.get(facts.culprit) if facts.culprit else None
        if named and named.thread.first.series != facts.series:
            case = named.case.current
            if _follows(facts, case.started, case.updated + (RESUMES_WITHIN if case.ended is None else pause)):
                yield case
        for case in reversed(self._recent) if facts.local else ():
            is_same_fault = facts.direction in case.general and facts.subject in case.general_subjects
            if is_same_fault and _follows(facts, case.started, case.ended or case.updated + RESUMES_WITHIN):
                yield case


def group(alerts: Iterable[Alert]) -> list[Case]:
    """The incidents of these alerts in their final form, in the order of their first alerts."""
    incidents = Incidents()
    found = dict.fromkeys(case for alert in alerts for case in incidents.add(alert))
    return [case for case in found if not case.merged_into]


def _longest_pause(facts: Facts) -> float:
    """A busy slice or a frequent metric shows in minutes that a change is really over. Floods come and go."""
    if facts.exhaustive:
        return _SHORT_PAUSE
    if facts.end_follows and facts.weight is None and not facts.causes and facts.episode:
        return min(max(_DELAYS_OF_A_PAUSE * (facts.detected - facts.began.onset), _SHORT_PAUSE), RESUMES_WITHIN)
    return RESUMES_WITHIN


def _follows(facts: Facts, start: float, end: float) -> bool:
    return facts.detected >= start and facts.began.earliest <= end


def _distance(facts: Facts, case: Case) -> float | None:
    """How far its onset is from the incident's, if they can have begun together.

    Only the alerts that opened or resumed the incident count, so a steady trickle does not chain into one.
    """
    near = (abs(onset.onset - facts.began.onset) for onset in case.onsets if onset.overlaps(facts.began))
    return min(near, default=None)


def _are_together(facts: Facts, case: Case) -> bool:
    """Slices that have nothing in common are one event only if they changed at once.

    A change that is found long after an incident has ended has outlasted it, and is no part of it.
    """
    if facts.timed and case.ended is not None and facts.detected - case.ended > RESUMES_WITHIN:
        return False
    distance = _distance(facts, case)
    is_precise = facts.exhaustive or case.first.exhaustive
    is_apart = bool(facts.causes and case.culprits) and case.culprits.isdisjoint(
        pair for cause in facts.causes for pair in cause.slice
    )
    if distance is not None and (distance <= _AT_ONCE or not (is_precise and is_apart)):
        return True
    return _is_one_fault(facts, case)


def _is_one_fault(facts: Facts, case: Case) -> bool:
    """Whether both are on, in one field of one key, and only one of them tested every slice."""
    if case.ended is not None or facts.detected - case.updated > RESUMES_WITHIN:
        return False
    firsts = (thread.first for thread in case.threads if thread.end is None)
    return any(
        first.exhaustive != facts.exhaustive
        and (first.field, first.key, first.direction) == (facts.field, facts.key, facts.direction)
        for first in firsts
    )


def _is_within(case: Case, facts: Facts) -> bool:
    return case.is_local or (facts.exhaustive and _is_one_fault(facts, case))


def _may_join(facts: Facts, case: Case) -> bool:
    """Whether they are of a kind and of one source, and do not name different actors, or culprits in one field."""
    if (facts.kind, facts.timed) != (case.first.kind, case.first.timed):
        return False
    if facts.source and case.sources and facts.source not in case.sources:
        return False
    if not facts.culprit or (facts.local and facts.direction in case.general) or _is_one_fault(facts, case):
        return True
    named = case.culprits | {cause.culprit for thread in case.threads if facts.names_actor for cause in thread.causes}
    agrees = not named.isdisjoint(cause.culprit for cause in facts.causes)
    rivals = ACTORS if facts.names_actor else facts.culprit[:1]
    return agrees or all(name not in rivals for name, _ in case.culprits)


def _remember(latest: OrderedDict[Any, Any], name: Any, value: Any, most: int) -> None:
    latest[name] = value
    latest.move_to_end(name)
    if len(latest) > most:
        latest.popitem(last=False)
