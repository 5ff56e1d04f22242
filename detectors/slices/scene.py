"""One look at the tally: new faults are sought, and those under way are followed."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import islice
from typing import Literal

import numpy as np

from detectors.core.base import Change
from detectors.slices.faults import Fault, evidence
from detectors.slices.outcomes import Gist, Outcome, Span, Suspect
from detectors.slices.screen import Glance
from detectors.slices.steps import Steps
from detectors.tally.rows import Rows, joined
from detectors.tally.tally import Tally

MakeOutcome = Callable[[str, Tally, Span], Outcome]
"""From its name and a baseline."""

THIRDS = 3
_LEAST_OF_A_THIRD = 0.1
_FEWEST_AFFECTED = 8
_CALM_STEPS = (6, 12, 24)
_SAME_FAULT_STEPS = 8
_MOST_FAULTS = 8
_SETTLES_AFTER = 6 * 3600.0


def lasts(suspect: Suspect, outcome: Outcome, window: Span, edges: list[int]) -> bool:
    """Whether it shows in each third of the window, as a restart or a pause does not. `edges` are between those."""
    inside = suspect.found.covers(window.rows)
    observed = outcome.observed(window.rows)
    third = np.searchsorted(edges, window.rows.positions, "right")
    beyond = observed * inside - suspect.usual * outcome.exposure(window, inside)
    excess = outcome.sign * np.bincount(third, beyond, THIRDS)
    if excess.sum() < _FEWEST_AFFECTED - 1 or excess.min() < _LEAST_OF_A_THIRD * excess.sum():
        return False
    # Nor do the restarts of two pods, one after the other.
    counts = (np.bincount(third, observed * window.rows.having(each), THIRDS) for each in suspect.found.slices)
    return outcome.sign < 0 or all(each.min() >= _LEAST_OF_A_THIRD / 2 * each.sum() for each in counts)


def _began_together(suspect: Suspect, outcome: Outcome, span: Span) -> bool:
    """Several slices are one fault only if each was at fault in the first half of it."""
    if len(suspect.found.slices) == 1 or outcome.sign < 0:
        return True
    counts = outcome.observed(span.rows)
    is_early = span.rows.positions <= (span.rows.positions[0] + span.rows.positions[-1]) / 2
    insides = map(span.rows.having, suspect.found.slices)
    return all(counts[inside & is_early].sum() >= _LEAST_OF_A_THIRD * counts[inside].sum() for inside in insides)


class Scene:
    def __init__(
        self, make_outcome: MakeOutcome, least_evidence: float, tally: Tally, steps: Steps, faults: list[Fault]
    ) -> None:
        self._make_outcome = make_outcome
        self._least_evidence = least_evidence
        self._tally = tally
        self._steps = steps
        self._faults = faults
        self._baselines: dict[int, Span] = {}
        self._outcomes: dict[tuple[str, int], Outcome] = {}

    @cached_property
    def _rows(self) -> Rows:
        return joined(self._tally.since(min([self._steps.first_calm, *(fault.onset for fault in self._faults)])))

    def gists(self, names: Sequence[str]) -> dict[str, Gist]:
        outcomes = (self._outcome(name, self._steps.back(THIRDS)) for name in names)
        return {outcome.name: outcome.gist() for outcome in outcomes if outcome}

    def glance(self, scale: int) -> Glance:
        start, first_edge, second_edge, _ = self._edges(scale)
        pieces = self._tally.since(start)
        for fault in self._faults:
            if fault.outcome != "fall":
                pieces = [rows.where(~fault.covers(self._tally, rows)) for rows in pieces]
        seconds = self._steps.seconds(THIRDS * scale)
        return Glance(pieces, (first_edge, second_edge), seconds, partial(self._steps.pace, start))

    def _edges(self, scale: int) -> list[int]:
        """Of the thirds of the latest window."""
        return [self._steps.back(third * scale) for third in range(THIRDS, -1, -1)]

    def _outcome(self, name: str, before: int) -> Outcome | None:
        """Against the calm steps before a position. None if there are no rows of those."""
        before = min(before, self._steps.calm_end)
        if before not in self._baselines:
            self._baselines[before] = self._steps.baseline(self._rows, before)
        if (name, before) not in self._outcomes and self._baselines[before].rows.size:
            self._outcomes[name, before] = self._make_outcome(name, self._tally, self._baselines[before])
        return self._outcomes.get((name, before))

    def _outcome_of(self, fault: Fault) -> Outcome | None:
        return self._outcome(fault.outcome, self._steps.calm_end)

    def _span(self, start: int, end: int | None = None, *, without: Sequence[Fault] = ()) -> Span:
        span = self._steps.span(self._rows, start, end)
        for fault in without:
            # A slice that has vanished leaves nothing to take out, and its baseline would be found lacking again.
            span = span.where(~fault.covers(self._tally, span.rows)) if fault.outcome != "fall" else span
        return span

    def test(self, scale: int, names: Sequence[str]) -> Iterator[Change]:
        """Look for a new fault, among the events that no open one accounts for."""
        edges = self._edges(scale)
        if len(self._faults) >= _MOST_FAULTS or edges[0] < self._steps.earliest_onset:
            return
        window = self._span(edges[0], without=self._faults)
        falling = any(fault.outcome == "fall" for fault in self._faults)
        outcomes = (
            self._outcome(name, edges[0]) for name in names if window.rows.size and not (falling and name == "fall")
        )
        suspects = ((suspect, each) for each in outcomes if each and (suspect := next(each.suspects(window), None)))
        news = (pair for pair in suspects if self._is_news(*pair, window, edges))
        for suspect, outcome in islice(news, 1):
            recent = [fault for fault in self._faults if fault.steps <= _SAME_FAULT_STEPS]
            if not recent:
                yield self.report(self._open(suspect, outcome, window, scale), "change")
            elif self._rename(recent[-1]):
                yield self.report(recent[-1], "update", renamed=True)
            elif not recent[-1].covers(self._tally, window.rows).any() and len(recent) < THIRDS:
                yield self.report(self._open(suspect, outcome, window, scale), "change")

    def _is_news(self, suspect: Suspect, outcome: Outcome, window: Span, edges: list[int]) -> bool:
        inside = suspect.found.covers(window.rows)
        is_proven = suspect.evidence >= self._least_evidence
        return is_proven and lasts(suspect, outcome, window, edges[1:-1]) and outcome.matters(suspect, window, inside)

    def _open(self, suspect: Suspect, outcome: Outcome, window: Span, scale: int) -> Fault:
        fault = Fault(self._steps.count * _MOST_FAULTS + len(self._faults), outcome.name, self._steps.first_calm)
        self._blame(fault, suspect, outcome, window)
        earlier = self._span(
            max(self._steps.back(2 * THIRDS * scale), self._steps.earliest_onset), without=self._faults
        )
        gains = fault.gains(outcome, earlier, fault.covers(self._tally, earlier.rows))
        first = len(gains) - 1 - int(np.cumsum(gains[::-1]).argmax())
        fault.onset = int(earlier.rows.positions[first])
        fault.since = self._steps.time_near(earlier.rows, first)
        fault.baseline = self._steps.calm_since(fault.onset)
        self._steps.unsettle(fault.onset)
        self._faults.append(fault)
        return fault

    def _blame(self, fault: Fault, suspect: Suspect, outcome: Outcome, span: Span) -> bool:
        renamed = fault.name(self._tally, suspect)
        inside = fault.covers(self._tally, span.rows)
        fault.level = float((outcome.observed(span.rows) * inside).sum() / outcome.exposure(span, inside).sum())
        return renamed

    def _rename(self, fault: Fault, end: int | None = None) -> bool:
        """Look for its slice again, in all of its events. One that has nothing to do with the old is another fault."""
        outcome = self._outcome_of(fault)
        span = self._span(fault.onset, end, without=[other for other in self._faults if other is not fault])
        suspect = next(outcome.suspects(span), None) if outcome and span.rows.size else None
        if not (outcome and suspect):
            return False
        rows = span.rows if outcome.sign > 0 else self._rows
        counts = outcome.observed(rows) * fault.covers(self._tally, rows)
        is_related = counts[suspect.found.covers(rows)].sum() >= counts.sum() / 4
        return (
            bool(is_related) and _began_together(suspect, outcome, span) and self._blame(fault, suspect, outcome, span)
        )

    def follow(self, fault: Fault) -> Change | None:
        fault.steps += 1
        outcome = self._outcome_of(fault)
        if outcome is None or self._steps.last[1] - fault.since >= _SETTLES_AFTER:
            change = self.report(fault, "update", returned=False)
            self._faults.remove(fault)
            self._steps.settle()
            return change
        if (end := self._end_of(fault, outcome)) is not None:
            self._rename(fault, end)
            change = self.report(fault, "change", end, returned=True)
            self._faults.remove(fault)
            self._steps.earliest_onset = end
            return change
        if fault.steps >= 2 and fault.steps & (fault.steps - 1) == 0:
            return self.report(fault, "update", renamed=self._rename(fault))
        return None

    def _end_of(self, fault: Fault, outcome: Outcome) -> int | None:
        """The position from which the slice has been as usual, or gone, for long enough to tell."""
        whole = self._span(fault.onset)
        inside = fault.covers(self._tally, whole.rows)
        observed = outcome.observed(whole.rows) * inside
        exposure = outcome.exposure(whole, inside)
        size = abs(fault.level - fault.usual)
        for length in (each for each in _CALM_STEPS if each <= fault.steps):
            latest = whole.rows.positions >= self._steps.back(length)
            exposed = exposure[latest].sum()
            is_gone = not exposed and size * exposure.sum() * length / (fault.steps + THIRDS) >= _FEWEST_AFFECTED
            if size * exposed < _FEWEST_AFFECTED and not is_gone and length < _CALM_STEPS[-1]:
                continue
            if exposed and not fault.is_back_at(observed[latest].sum() / exposed):
                return None
            return int(whole.rows.positions[int(np.cumsum(fault.gains(outcome, whole, inside)).argmax())]) + 1
        return None

    def report(self, fault: Fault, kind: Literal["change", "update"], end: int | None = None, **marks: bool) -> Change:
        index = self._steps.last[0] - 1
        span = self._span(fault.onset, end)
        outcome = self._outcome_of(fault)
        detail = evidence(self._tally, fault, outcome, span) if outcome else {"affected": 0}
        detail |= {
            "what": fault.outcome if fault.outcome in ("rate", "tail", "mix") else "level",
            "slices": fault.slices,
            "shares": fault.shares,
            "baseline": fault.baseline,
            "weight": max(detail["affected"], 1),
            "since": fault.since,
        }
        onset = fault.onset
        if "returned" in marks:
            onset = index if end is None else min(end, index)
            detail["since"] = self._steps.time_near(span.rows, -1) if span.rows.size else math.nan
        detail |= {name: mark for name, mark in marks.items() if mark or name == "returned"}
        rose = (fault.outcome != "fall") != marks.get("returned", False)
        level = {"slices": fault.slices, "level": float(f"{fault.level:.6g}")}
        return Change(kind, index, onset, "up" if rose else "down", {}, level, detail, fault.number)
