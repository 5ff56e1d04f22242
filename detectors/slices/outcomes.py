"""What a slice is tested for: that more of its events meet a fault, or are slow."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from detectors.core.numeric import Floats
from detectors.tally.contrasts import Shares, past_terms, usual_lifts
from detectors.tally.rows import MISSING, WEIGHT, Mask, Rows
from detectors.tally.search import Found, Search, starts_of, sums_by_value
from detectors.tally.tally import PEERS, WHO, Tally

_FEWEST_PEERS = 10.0
_PRIOR_EVENTS = 10.0
_HIGHEST_PRIOR = 0.05
# Numbers are binned by their logarithm, about 6% to a bin.
_BINS = 320
_BINS_TO_AN_E = 16
_WORTH_NARROWING = 8.0
_MOST_OF_A_CLIENT = 0.02
_PROVEN = 0.1
_WARM_UP = 300.0
_NOTABLE_LIFT = 1.1
# A slice that is this badly off matters however small it is.
_BROKEN_SHARE = 0.25
_BROKEN_ODDS = 20.0


Gist = dict[str, Any]
"""JSON data, by label and not by code."""


class Bars(NamedTuple):
    """What a slice's change must pass."""

    odds: float
    share: float
    evidence: float
    proven: bool
    beats: float = 1.0
    """The share of the whole's evidence that a slice needs, to be named."""
    alone: float = 0.0
    """The share of its evidence that counts, if one client alone met the fault."""


class Span(NamedTuple):
    rows: Rows
    seconds: Floats
    """The time that each row stands for."""

    def where(self, chosen: Mask) -> "Span":
        """The rows that are left stand for all of the time."""
        seconds = self.seconds[chosen]
        return Span(self.rows.where(chosen), seconds * (self.seconds.sum() / max(seconds.sum(), 1e-9)))


class Suspect(NamedTuple):
    found: Found
    usual: float
    """What the slice would have had, for each unit of its exposure."""
    evidence: float
    is_clear: bool = True
    """Whether it accounts for the change better than the whole does."""


class Outcome(Protocol):
    name: str
    sign: int

    def observed(self, rows: Rows) -> Floats:
        """How many of the events that each row stands for count."""

    def exposure(self, span: Span, inside: Mask) -> Floats:
        """For each row, what the count of the slice that is `inside` should be in proportion to."""

    def suspects(self, window: Span) -> Iterator[Suspect]:
        """The slice that has changed most, and then others that could be named in its place."""

    def matters(self, suspect: Suspect, window: Span, inside: Mask) -> bool: ...

    def gist(self) -> Gist:
        """What its screen needs of the baseline."""


class Slowness(NamedTuple):
    """A number is slow if it is over a quantile of its peers', and also clearly over their median."""

    quantile: float
    factor: float
    least: float


TYPICAL = Slowness(0.75, 1.2, 0.0)
TAIL = Slowness(0.99, 2.0, 0.0)


class Flagged:
    """Each event is flagged or not, and has a usual chance of that: the share of its peers in the baseline."""

    sign = 1

    def __init__(self, name: str, tally: Tally, baseline: Rows, bars: Bars, slowness: Slowness | None = None) -> None:
        self.name = name
        self._tally = tally
        self._bars = bars
        self._of_numbers = slowness is not None
        self._peers = tally.column(PEERS)
        baseline = _without_floods(baseline, tally.column(WHO))
        self._groups = self._group(baseline)
        groups = self._groups_of(baseline)
        size = int(self._groups.max()) + 1
        self._limits = _limits(baseline, groups, size, slowness) if slowness else np.full(size, 0.5)
        self._baseline = baseline.with_values(baseline.values > self._limits[groups])
        events = np.bincount(groups, baseline.weights, size)
        faults = np.bincount(groups, baseline.weights * self._baseline.values, size)
        prior = min((faults.sum() + 0.5) / (events.sum() + 1), _HIGHEST_PRIOR)
        self._rates = (faults + _PRIOR_EVENTS * prior) / (events + _PRIOR_EVENTS)
        self._known = events >= _FEWEST_PEERS
        if bars.proven:
            self._known &= (self._rates <= _PROVEN) & (np.arange(size) >= (self._peers is not None))
        self._baseline_rates = self._rates[groups]

    def _group(self, baseline: Rows) -> np.ndarray:
        """A group for each code of peers. Group 0 pools those that are too rare to have a rate of their own."""
        if self._peers is None:
            return np.zeros(1, np.intp)
        common = np.bincount(baseline.codes[:, self._peers], minlength=self._tally.size_of(self._peers))
        return np.where(common >= _FEWEST_PEERS, np.cumsum(common >= _FEWEST_PEERS), 0)

    def _groups_of(self, rows: Rows) -> np.ndarray:
        codes = np.zeros(rows.size, np.intp) if self._peers is None else rows.codes[:, self._peers]
        return np.asarray(self._groups[codes])

    def observed(self, rows: Rows) -> Floats:
        groups = self._groups_of(rows)
        flagged: Floats = rows.weights * (self._known[groups] & (rows.values > self._limits[groups]))
        return flagged

    def exposure(self, span: Span, inside: Mask) -> Floats:
        judged: Floats = span.rows.weights * (inside & self._known[self._groups_of(span.rows)])
        return judged

    def suspects(self, window: Span) -> Iterator[Suspect]:
        # Events that cannot be judged stay in, as sound ones, or a fault in the few that can would seem general.
        groups = self._groups_of(window.rows)
        judged = self._known[groups]
        during = window.rows.with_values(judged & (window.rows.values > self._limits[groups]))
        if not during.values.any():
            return
        contrast = Shares(self._baseline, during, (self._baseline_rates, judged * self._rates[groups]))

        def admits(sums: Floats, excess: float) -> bool:
            # A laxer bar than `matters` has, or a slice could take the blame for a general change that is nearly news.
            return bool(_odds(sums[1] / sums[0], (sums[1] - excess) / sums[0]) >= self._bars.odds**0.5)

        search = Search(self._tally, self._baseline, during, contrast)
        for found in search.ranked(least_score=_WORTH_NARROWING, admits=admits, beats=self._bars.beats) or [
            search.whole
        ]:
            if found.merit < self._bars.evidence:
                return
            inside = found.covers(during)
            usual = (during.where(inside).total() - sum(found.excesses)) / during.weights[inside & judged].sum()
            clustering = self._clustering(during.where(inside & (during.values > 0)))
            evidence = found.merit * max(1 / clustering, self._bars.alone)
            yield Suspect(found, usual, evidence, found.merit >= search.whole.merit)

    def gist(self) -> Gist:
        labels: Any = [None] if self._peers is None else self._tally.labels(self._peers)
        groups = np.column_stack((self._limits, self._rates * self._known)).tolist()
        peers = [[labels[code], *groups[self._groups[code]]] for code in np.flatnonzero(self._groups).tolist()]
        terms = past_terms(self._baseline, self._baseline_rates)
        lifts = usual_lifts(sums_by_value(self._tally, self._baseline.codes, terms))
        return {
            "rare": groups[0],
            "peers": sorted(peers, key=str),
            "lifts": by_label(self._tally, lifts, lifts > _NOTABLE_LIFT),
        }

    def _clustering(self, flagged: Rows) -> float:
        """How many flagged events count as one, because they are of fewer clients than traffic usually is."""
        who = self._tally.column(WHO)
        if who is None:
            return 1.0
        shares = (
            np.bincount(rows.codes[:, who], rows.weights) / rows.weights.sum() for rows in (flagged, self._baseline)
        )
        # Sorted, since the order of codes must not show.
        now, usual = (float((np.sort(each[each > 0]) ** 2).sum()) for each in shares)
        return max(1.0, flagged.size * (now - usual))

    def matters(self, suspect: Suspect, window: Span, inside: Mask) -> bool:
        observed = self.observed(window.rows)[inside].sum()
        events = self.exposure(window, inside).sum()
        is_large = observed - suspect.usual * events >= self._bars.share * window.rows.weights.sum()
        odds = _odds(observed / events, suspect.usual)
        is_broken = observed / events >= _BROKEN_SHARE and odds >= _BROKEN_ODDS
        bar = self._bars.odds ** (2 if self._may_be_warming(suspect, window) else 1)
        return bool((is_large or is_broken) and odds >= bar)

    def _may_be_warming(self, suspect: Suspect, window: Span) -> bool:
        """A new pod or version is a little slow at first."""
        older_half = self._baseline.cut(0, self._baseline.size // 2)
        return self._of_numbers and window.seconds.sum() < _WARM_UP and not suspect.found.covers(older_half).any()


def _without_floods(rows: Rows, who: int | None) -> Rows:
    """No client weighs more than a small share, so that a flood does not become what is usual."""
    if who is None:
        return rows
    totals = np.bincount(rows.codes[:, who], rows.weights)
    most = _MOST_OF_A_CLIENT * rows.weights.sum()
    if totals.max() <= most or np.count_nonzero(totals) < 1 / _MOST_OF_A_CLIENT:
        return rows
    numbers = rows.numbers.copy()
    numbers[:, WEIGHT] *= most / np.maximum(totals, most)[rows.codes[:, who]]
    return Rows(numbers, rows.codes)


def by_label(tally: Tally, figures: Floats, chosen: Mask) -> list[list[Any]]:
    """Of figures for each value of each field, the chosen: each its column's name, its label and its figure."""
    starts = starts_of(tally)
    places = np.flatnonzero(chosen)
    columns = (np.searchsorted(starts, places, "right") - 1).tolist()
    names = tally.layout.columns
    rows = zip(columns, (places - starts[columns]).tolist(), figures[places].tolist(), strict=True)
    return sorted(
        [names[column], tally.labels(column)[code], figure] for column, code, figure in rows if code != MISSING
    )


def _odds(share: Floats, usual: Floats | float) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(share * (1 - usual) / ((1 - share) * usual))


def _limits(baseline: Rows, groups: np.ndarray, size: int, slowness: Slowness) -> Floats:
    """For each group, the number above which an event is slow."""
    logs = np.log(np.maximum(baseline.values, 1e-12))
    lowest = np.floor(logs.mean()) - _BINS / _BINS_TO_AN_E / 2
    bins = ((logs - lowest) * _BINS_TO_AN_E).clip(0, _BINS - 1).astype(np.intp)
    below = np.bincount(groups * _BINS + bins, baseline.weights, size * _BINS).reshape(size, _BINS).cumsum(axis=1)

    def quantile(share: float) -> Floats:
        top: Floats = np.exp(lowest + ((below < share * below[:, -1:]).sum(axis=1) + 1) / _BINS_TO_AN_E)
        return top

    median = quantile(0.5)
    return np.maximum(quantile(slowness.quantile), np.maximum(slowness.factor * median, median + slowness.least))
