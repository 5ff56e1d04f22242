"""A kind of event that was always slow becomes common, so the stream gets slower though none of its slices does."""

from collections.abc import Iterator

import numpy as np

from detectors.core.numeric import Floats
from detectors.families.symbols.count_evidence import log_ratio
from detectors.slices.outcomes import Bars, Gist, Span, Suspect, by_label
from detectors.tally.contrasts import design_effect
from detectors.tally.rows import MISSING, Mask, Rows
from detectors.tally.search import Found, starts_of, sums_by_value
from detectors.tally.tally import Tally

_FEWEST_ROWS = 10
_SLOW = 2.0
_LEAST_SLOWDOWN = 0.1


class Mix:
    """Only the baseline's numbers are used, so a slice that slows down is no change of mix."""

    name = "mix"
    sign = 1

    def __init__(self, tally: Tally, baseline: Rows, bars: Bars) -> None:
        self._tally = tally
        logs = np.log(np.maximum(baseline.values, 1e-12))
        terms = np.column_stack((np.ones(baseline.size), baseline.weights, baseline.weights * logs))
        rows, events, log_sums = sums_by_value(tally, baseline.codes, terms).T
        typical = np.exp(log_sums / np.maximum(events, 1e-9))
        self._shares = events / baseline.weights.sum()
        starts = starts_of(tally)
        # Sorted, since the order of codes must not show.
        wholes = [np.sort(part[part > 0]).sum() for part in np.split(self._shares * typical, starts[1:-1])]
        times = typical / np.repeat(wholes, np.diff(starts))
        by_odds = bars.odds * self._shares / (1 + (bars.odds - 1) * self._shares)
        by_slowdown = self._shares + _LEAST_SLOWDOWN / np.maximum(times - 1, 1e-9)
        self._ceilings = np.where((rows >= _FEWEST_ROWS) & (times >= _SLOW), np.maximum(by_odds, by_slowdown), 1.0)
        self._ceilings[starts[:-1] + MISSING] = 1.0

    def observed(self, rows: Rows) -> Floats:
        return rows.weights

    def exposure(self, span: Span, inside: Mask) -> Floats:
        return span.rows.weights

    def suspects(self, window: Span) -> Iterator[Suspect]:
        weights = window.rows.weights
        shares = sums_by_value(self._tally, window.rows.codes, weights[:, None])[:, 0] / weights.sum()
        starts = starts_of(self._tally)
        independent = float(weights.sum() / design_effect(weights))
        found = []
        for place in np.flatnonzero(shares > self._ceilings + 1e-9).tolist():
            column = int(np.searchsorted(starts, place, "right")) - 1
            code = place - int(starts[column])
            usual = float(self._shares[place])
            evidence = log_ratio(independent * float(shares[place]), independent * usual, independent)
            excess = float((shares[place] - usual) * weights.sum())
            suspect = Suspect(Found((((column, code),),), evidence, evidence, (excess,)), usual, evidence)
            found.append((-evidence, column, str(self._tally.labels(column)[code]), suspect))
        return (suspect for *_, suspect in sorted(found))

    def matters(self, suspect: Suspect, window: Span, inside: Mask) -> bool:
        return True

    def gist(self) -> Gist:
        return {"ceilings": by_label(self._tally, self._ceilings, self._ceilings < 1)}
