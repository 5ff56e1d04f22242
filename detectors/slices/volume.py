"""A slice whose traffic vanishes, or that appears from nowhere."""

from collections.abc import Iterator

import numpy as np

from detectors.core.numeric import Floats
from detectors.slices.outcomes import Gist, Span, Suspect, by_label
from detectors.tally.contrasts import Likelihood, Scores, design_effect
from detectors.tally.rows import Mask, Rows
from detectors.tally.search import Search, sums_by_value
from detectors.tally.tally import Tally

_BLOCKS = 4
_LEFT = 0.35
_TIMES = 10.0
_LEAST_GAINED = 0.25
_MOST_SURPRISE = 50.0
# The whole stream must show this much of a slice's change. If not, the traffic has only moved, as it does in a deploy.
_SHOWN_FALL = 0.4
_SHOWN_RISE = 0.8
_WORTH_NARROWING = 30.0


def _by_block(baseline: Span, blocks: np.ndarray) -> Floats:
    """Terms that add up to the events a second in each block."""
    lengths = np.bincount(blocks, baseline.seconds, _BLOCKS).clip(1e-9)
    terms = np.zeros((baseline.rows.size, _BLOCKS), order="F")
    terms[np.arange(len(blocks)), blocks] = baseline.rows.weights / lengths[blocks]
    return terms


class _Counts(Likelihood):
    """A Poisson log likelihood ratio, against the quarter of the baseline that is most like the present."""

    def __init__(self, baseline: Span, blocks: np.ndarray, window: Span, sign: int) -> None:
        self._sign = sign
        self.during = window.rows.weights[:, None]
        self.before = _by_block(baseline, blocks) * window.seconds.sum()
        self._events = self.during.sum()
        self._usual = float(self.before.sum(axis=0).mean())
        self._effect = design_effect(window.rows.weights)

    def _expected(self, during: Floats, before: Floats) -> Floats:
        """It follows the rest of the stream, so that a general rise or fall is not a slice's."""
        rest = (self._events - during[:, 0]) / np.maximum(self._usual - before.sum(axis=1) / _BLOCKS, 1e-9)
        if self._sign < 0:
            return np.asarray(before.min(axis=1) * np.minimum(rest, 1))
        return np.asarray(np.maximum(before.max(axis=1) * np.clip(rest, 1, _TIMES), during[:, 0] / _MOST_SURPRISE))

    def scores(self, during: Floats, before: Floats, least_lift: Floats | float = 1.0) -> Scores:
        seen = during[:, 0]
        expected = np.maximum(self._expected(during, before), 1e-9)
        excess = self._sign * (seen - expected)
        ratio = seen * np.log(np.maximum(seen, 1e-9) / expected) + expected - seen
        return Scores(np.where(excess > 0, ratio, 0) / self._effect, excess, seen + expected, np.ones(len(seen)))


class Volume:
    def __init__(self, tally: Tally, baseline: Span, sign: int, least_lost: float) -> None:
        self._least_lost = least_lost
        self.name = "rise" if sign > 0 else "fall"
        self.sign = sign
        self._tally = tally
        self._baseline = baseline
        elapsed = np.cumsum(baseline.seconds) - baseline.seconds
        self._blocks = (elapsed * _BLOCKS / baseline.seconds.sum()).astype(np.intp).clip(0, _BLOCKS - 1)

    def observed(self, rows: Rows) -> Floats:
        return rows.weights

    def exposure(self, span: Span, inside: Mask) -> Floats:
        return span.seconds

    def suspects(self, window: Span) -> Iterator[Suspect]:
        contrast = _Counts(self._baseline, self._blocks, window, self.sign)

        def admits(during: Floats, excess: float) -> bool:
            expected = during[0] - self.sign * excess
            return bool(during[0] >= _TIMES * expected if self.sign > 0 else during[0] <= _LEFT * expected)

        search = Search(self._tally, self._baseline.rows, window.rows, contrast)
        for found in search.ranked(least_score=_WORTH_NARROWING, admits=admits):
            seen = window.rows.weights[found.covers(window.rows)].sum()
            yield Suspect(found, (seen - self.sign * sum(found.excesses)) / window.seconds.sum(), found.merit)

    def matters(self, suspect: Suspect, window: Span, inside: Mask) -> bool:
        moved = sum(suspect.found.excesses)
        events = window.rows.weights.sum()
        if self._shown(window) < (_SHOWN_RISE if self.sign > 0 else _SHOWN_FALL) * moved:
            return False
        if self.sign > 0:
            return bool(moved >= _LEAST_GAINED * events)
        return bool(moved >= self._least_lost * (events + moved)) and self._taken_over(suspect, window) < moved / 2

    def gist(self) -> Gist:
        if self.sign > 0:
            return {"times": 1 + _SHOWN_RISE * _LEAST_GAINED}
        rows = self._baseline.rows
        paces = sums_by_value(self._tally, rows.codes, _by_block(self._baseline, self._blocks)).min(axis=1)
        return {
            "paces": by_label(self._tally, paces, paces >= self._least_lost * self._latest_pace),
            "left": _LEFT,
            # Less than the test asks, since the stream may have slowed since the gist.
            "shown": 0.75 * _SHOWN_FALL,
            "least_lost": self._least_lost,
        }

    @property
    def _latest_pace(self) -> float:
        latest = self._blocks == self._blocks[-1]
        return float(self._baseline.rows.weights[latest].sum() / self._baseline.seconds[latest].sum())

    def _shown(self, window: Span) -> float:
        """How far the whole stream has moved this way, from the latest of the baseline."""
        return float(self.sign * (window.rows.weights.sum() - self._latest_pace * window.seconds.sum()))

    def _taken_over(self, suspect: Suspect, window: Span) -> float:
        """The events beyond the usual that have values new to the slice's field, such as new pods."""
        baseline = self._baseline.rows
        taken = 0.0
        for column in {column for conditions in suspect.found.slices for column, _ in conditions}:
            is_new = np.ones(self._tally.size_of(column), np.bool_)
            is_new[baseline.codes[self._blocks == 0, column]] = False
            later = self._blocks == 1
            usual = baseline.weights[later & is_new[baseline.codes[:, column]]].sum()
            usual *= window.seconds.sum() / max(self._baseline.seconds[later].sum(), 1e-9)
            taken = max(taken, float(window.rows.weights[is_new[window.rows.codes[:, column]]].sum() - usual))
        return taken
