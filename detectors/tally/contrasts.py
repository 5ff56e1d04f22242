"""Ways to score a slice, by setting its events during a change against those before it.

Each gives some `terms` for every row. Their sums over a slice are all that its score needs.
"""

from typing import NamedTuple, Protocol

import numpy as np

from detectors.core.numeric import Floats
from detectors.tally.rows import Rows

_TINY = 1e-300
# Each further field or value must raise a log likelihood ratio by this much and, after the first, by a share too.
_PENALTY = 6.0
_DISCOUNT = 0.97
_PRIOR_FAULTS = 3.0
_TIE = 0.1
_NEWCOMER_EVENTS = 30


class Scores(NamedTuple):
    score: Floats
    """0 where a slice did not move the way that is looked for."""
    excess: Floats
    """How much of the change it holds. Slices that do not overlap add up."""
    size: Floats
    """How much of the stream it is."""
    lift: Floats
    """How many times the rate of its peers it usually has."""


class Contrast(Protocol):
    during: Floats
    """The terms of each row."""
    before: Floats

    def scores(self, during: Floats, before: Floats, least_lift: Floats | float = 1.0) -> Scores:
        """From the sums of the terms, with a row for each slice. A combination has at least its parts' lifts."""

    def merit(self, score: float, conditions: int) -> float:
        """The score of a slice that takes so many values to name, less what those cost."""

    def ties(self, merit: float, best: float) -> bool: ...


class Likelihood:
    def merit(self, score: float, conditions: int) -> float:
        return score * _DISCOUNT ** max(conditions - 1, 0) - _PENALTY * conditions

    def ties(self, merit: float, best: float) -> bool:
        return merit >= best - 0.02 * abs(best)


class Totals:
    """For a count or a sum. After Adtributor (Bhagwan and others, 2014), a slice scores its share of the change less
    its usual share of the stream, and only if the rest of the stream changed much less."""

    _margin = _TIE

    def __init__(self, before: Rows, during: Rows, expected: float) -> None:
        self.during = (during.weights * during.values)[:, None]
        self.before = (before.weights * before.values)[:, None] / (before.total() or 1)
        self._expected = expected
        self._sign = 1 if during.total() > expected else -1
        self._change = abs(during.total() - expected) or _TINY

    def scores(self, during: Floats, before: Floats, least_lift: Floats | float = 1.0) -> Scores:
        usual = before[:, 0]
        excess = self._sign * (during[:, 0] - usual * self._expected)
        power = np.minimum(excess / self._change, 1)
        surprising = (1 - power <= (1 - usual) / 2) & (usual < 1 - _TIE)
        # One that is too slight alone keeps a trace of a score, to be ranked by for sets.
        score = np.where(surprising, 1, _TINY) * np.maximum(power - usual, 0)
        return Scores(score, excess, during[:, 0] + usual * self._expected, np.ones(len(usual)))

    def merit(self, score: float, conditions: int) -> float:
        return score - self._margin * max(conditions - 1, 0) - self._margin / 2 * bool(conditions)

    def ties(self, merit: float, best: float) -> bool:
        return merit >= best - self._margin


class Selection(Totals):
    """For events that were picked out: a slice scores its share of them, less its share of the others."""

    _margin = _TIE / 4

    def __init__(self, others: Rows, picked: Rows) -> None:
        super().__init__(others, picked, 0)

    def scores(self, during: Floats, before: Floats, least_lift: Floats | float = 1.0) -> Scores:
        return super().scores(during, before)._replace(size=before[:, 0])


class Means(Likelihood):
    """For the mean of numbers: a normal log likelihood ratio. An extreme slice that has grown counts too."""

    def __init__(self, before: Rows, during: Rows) -> None:
        mean = before.mean()
        self.during = _stacked(during.weights, during.weights * (during.values - mean))
        self.before = _stacked(before.weights, before.weights * (before.values - mean))
        self.before *= during.weights.sum() / before.weights.sum()
        self._sign = 1 if during.mean() > mean else -1
        self._least_noise = max(_variance(before), (during.mean() - mean) ** 2 / 4, _TINY)
        self._variance = _variance(during)
        self._events, self._total = self.during.sum(axis=0)
        self._design_effect = design_effect(during.weights)

    def scores(self, during: Floats, before: Floats, least_lift: Floats | float = 1.0) -> Scores:
        excess = self._sign * (during[:, 1] - before[:, 1])
        events = np.maximum(np.maximum(during[:, 0], before[:, 0]), 1)
        # The gap between a slice and the rest is the change itself, and no noise.
        inside = during[:, 0]
        gap = during[:, 1] - inside * self._total / self._events
        explained = gap**2 / np.maximum(inside * (self._events - inside), 1)
        noise = np.maximum(self._variance - explained, self._least_noise) * self._design_effect
        return Scores(np.maximum(excess, 0) ** 2 / (2 * events * noise), excess, events, np.ones(len(events)))


class Shares(Likelihood):
    """For the share of events whose value is 1: a binomial log likelihood ratio, for a rise.

    Given each row's usual rate among its peers, a slice is expected to have the sum of those, times its own usual
    lift. So a change of mix is none, and a slice with no past can be judged. With no peers, a slice that always fails
    and has grown counts too.
    """

    def __init__(self, before: Rows, during: Rows, peers: tuple[Floats, Floats] | None = None) -> None:
        self._usual = (before.total() + 0.5) / (before.weights.sum() + 1)
        self._has_peers = peers is not None
        rates = peers or (self._usual, self._usual)
        self.before = past_terms(before, rates[0])
        self.during = _share_terms(during, rates[1])
        self._whole = self.before.sum(axis=0)
        self._scale = during.weights.sum() / before.weights.sum()
        self._effect = design_effect(self.during[:, 1])

    def scores(self, during: Floats, before: Floats, least_lift: Floats | float = 1.0) -> Scores:
        events = np.maximum(during[:, 0], _TINY)
        like_peers = np.maximum(during[:, 2], _TINY) / events
        # A lift under 1 is often chance, and the search would seek those out.
        prior = np.maximum(_PRIOR_FAULTS, during[:, 2] / 3)
        lift = np.maximum(usual_lifts(before, prior, during[:, 0] / self._scale / 2), least_lift)
        own = like_peers * lift if self._has_peers else self._without_peers(events, before)
        expected = np.minimum(np.maximum(own, like_peers / 2), 0.99)
        share = np.clip(during[:, 1] / events, expected, 1 - 1e-12)
        divergence = share * np.log(share / expected) + (1 - share) * np.log((1 - share) / (1 - expected))
        return Scores(
            during[:, 0] * divergence / self._effect, during[:, 1] - during[:, 0] * expected, during[:, 0], lift
        )

    def _without_peers(self, events: Floats, before: Floats) -> Floats:
        """A slice's expected share: its usual events do as they did, and any further ones as the rest did."""
        rest = self._whole - before
        growth = events - self._scale * before[:, 0]
        rate = np.where(growth > 0, np.minimum((rest[:, 1] + 0.5) / (rest[:, 0] + 1), self._usual), self._usual)
        return np.asarray((self._scale * before[:, 1] + growth * rate) / events)


def _stacked(*terms: Floats) -> Floats:
    """Each stays in one run of memory, which NumPy copies and adds up several times as fast."""
    return np.array(terms).T


def _share_terms(rows: Rows, rates: Floats | float) -> Floats:
    return _stacked(rows.weights, rows.weights * rows.values, rows.weights * rates)


def past_terms(rows: Rows, rates: Floats | float) -> Floats:
    """A baseline's terms. The last counts the events of its older half."""
    is_older = np.cumsum(rows.weights) <= rows.weights.sum() / 2
    return _stacked(*_share_terms(rows, rates).T, rows.weights * is_older)


def usual_lifts(sums: Floats, prior: Floats | float = _PRIOR_FAULTS, due: Floats | float = 0.0) -> Floats:
    """How many times its peers' rate each slice has had. A newcomer's first minutes are not what is usual for it.

    `due` is how many events it would have had in the older half, at its present share.
    """
    is_newcomer = (sums[:, 3] == 0) & (np.maximum(sums[:, 0], due) >= _NEWCOMER_EVENTS)
    shrunk = (sums[:, 1] + prior) / (sums[:, 2] + prior)
    # A small slice that has always failed is known to, however few faults its peers would have had.
    proven = (sums[:, 1] - prior) / np.maximum(sums[:, 2], _TINY)
    return np.where(is_newcomer, 1.0, np.maximum(shrunk, proven))


def _variance(rows: Rows) -> float:
    return rows.with_values((rows.values - rows.mean()) ** 2).mean()


def design_effect(weights: Floats) -> float:
    """Kish's: how many events each independent row stands for."""
    return max(1.0, float((weights**2).sum() / max(weights.sum(), _TINY)))
