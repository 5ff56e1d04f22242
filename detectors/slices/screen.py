"""A quick look at each single value, against the gist of the baseline. Most steps need no more than that.

A screen is a gist in the codes of a tally. It holds for as long as the tally's `edition` does.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from detectors.core.kernel import kernel
from detectors.core.numeric import Floats
from detectors.slices.outcomes import Gist
from detectors.tally.rows import POSITION, VALUE, WEIGHT, Codes, Rows
from detectors.tally.search import starts_of
from detectors.tally.tally import PEERS, Tally

# A combination of fields that is news shows at least this much in one of them alone.
_EVIDENCE = 9.0
_TIMES = 1.25
# The whole stream may have wandered up by this much since the gist. A general fault is over this times `_TIMES`.
_DRIFT = 1.3
_FLAGGED, _EXPECTED = range(2)
_NEVER_FLAGGED = np.array([[np.inf, 1.0]])


class Glance(NamedTuple):
    """The latest steps, without the events that open faults account for."""

    pieces: list[Rows]
    edges: tuple[int, int]
    """The positions between its thirds."""
    seconds: float
    pace: Callable[[], float]
    """Gives the events a second in the latest of the baseline."""

    @property
    def events(self) -> float:
        return sum(float(rows.weights.sum()) for rows in self.pieces)


class Screen:
    def __init__(self, gist: Gist, tally: Tally) -> None:
        self._gist = gist
        self._tally = tally
        self._starts = starts_of(tally)

    def stirs(self, glance: Glance) -> bool:
        """Whether these events are worth a full test."""
        raise NotImplementedError

    def _by_value(self, listed: list[list[Any]], default: float) -> Floats:
        figures = np.full(self._starts[-1], default)
        columns = {name: at for at, name in enumerate(self._tally.layout.candidates)}
        for name, label, figure in listed:
            if name in columns and (code := self._tally.code_of(columns[name], label)) >= 0:
                figures[self._starts[columns[name]] + code] = figure
        return figures

    def _sums(self, glance: Glance, peers: int, usual: Floats) -> tuple[Floats, Floats]:
        """By third, value and term, with the whole as the last. Then the judged events, and the flags' squares."""
        sums = np.zeros((3, self._starts[-1] + 1, 2))
        totals = np.zeros(2)
        for rows in glance.pieces:
            _add_up(*rows, *glance.edges, peers, usual, self._starts, sums, totals)
        return sums, totals

    def _counts(self, glance: Glance) -> Floats:
        counts: Floats = self._sums(glance, -1, _NEVER_FLAGGED)[0][:, :-1, _EXPECTED].sum(axis=0)
        return counts


class _Rates(Screen):
    def __init__(self, gist: Gist, tally: Tally) -> None:
        super().__init__(gist, tally)
        peers = tally.column(PEERS)
        self._peers = -1 if peers is None else peers
        self._lifts = np.append(self._by_value(gist["lifts"], 1.0), 1.0)
        self._usual = np.tile(np.array(gist["rare"], np.float64), (1 if peers is None else tally.size_of(peers), 1))
        """For each code of peers, the limit and the rate."""
        for label, *figures in gist["peers"]:
            if peers is not None and (code := tally.code_of(peers, label)) >= 0:
                self._usual[code] = figures

    def stirs(self, glance: Glance) -> bool:
        return _any_rose(*self._sums(glance, self._peers, self._usual), self._lifts)


class _Ceilings(Screen):
    def __init__(self, gist: Gist, tally: Tally) -> None:
        super().__init__(gist, tally)
        self._ceilings = self._by_value(gist["ceilings"], 1.0) + 1e-9

    def stirs(self, glance: Glance) -> bool:
        return bool(self._gist["ceilings"] and (self._counts(glance) > self._ceilings * glance.events).any())


class _Growth(Screen):
    def stirs(self, glance: Glance) -> bool:
        return bool(glance.events >= self._gist["times"] * glance.pace() * glance.seconds)


class _Losses(Screen):
    """A value has all but vanished, and the whole stream shows it."""

    def __init__(self, gist: Gist, tally: Tally) -> None:
        super().__init__(gist, tally)
        self._paces = self._by_value(gist["paces"], 0.0)

    def stirs(self, glance: Glance) -> bool:
        events = glance.events
        most_lost = (glance.pace() * glance.seconds - events) / self._gist["shown"]
        if most_lost < self._gist["least_lost"] * events:
            return False
        expected = self._paces * glance.seconds
        counts = self._counts(glance)
        losses = (expected - counts)[counts < self._gist["left"] * expected]
        return bool(len(losses) and losses.max() <= most_lost)


SCREENS = {"rate": _Rates, "level": _Rates, "tail": _Rates, "mix": _Ceilings, "rise": _Growth, "fall": _Losses}
"""By the name of an outcome."""


@kernel
def _add_up(
    numbers: Floats,
    codes: Codes,
    first_edge: int,
    second_edge: int,
    peers: int,
    usual: Floats,
    starts: np.ndarray,
    sums: Floats,
    totals: Floats,
) -> None:
    """A row that is not flagged adds 0 to the flags, which costs less than a branch that cannot be foreseen."""
    events = 0.0
    squares = 0.0
    row = 0
    for third in range(len(sums)):
        edge = np.inf if third == 2 else second_edge if third else first_edge
        own = sums[third]
        all_flagged = 0.0
        all_expected = 0.0
        while row < len(numbers) and numbers[np.uintp(row), POSITION] < edge:
            at = np.uintp(row)
            group = np.uintp(codes[at, np.uintp(peers)] if peers >= 0 else 0)
            weight = numbers[at, WEIGHT] * (usual[group, 1] > 0)
            expected = weight * usual[group, 1]
            flagged = weight * (numbers[at, VALUE] > usual[group, 0])
            events += weight
            squares += flagged * weight
            all_flagged += flagged
            all_expected += expected
            for column in range(len(starts) - 1):
                place = np.uintp(starts[column] + codes[at, column])
                own[place, _FLAGGED] += flagged
                own[place, _EXPECTED] += expected
            row += 1
        own[-1, _FLAGGED] += all_flagged
        own[-1, _EXPECTED] += all_expected
    totals[0] += events
    totals[1] += squares


@kernel
def _total(sums: Floats, term: int, place: int) -> float:
    return float(sums[0, place, term] + sums[1, place, term] + sums[2, place, term])


@kernel
def _any_rose(sums: Floats, totals: Floats, lifts: Floats) -> bool:
    """By Poisson's log likelihood ratio, which is less than the binomial one by about the share that is not flagged."""
    flagged = _total(sums, _FLAGGED, -1)
    drift = min(max(flagged / max(_total(sums, _EXPECTED, -1), 1e-9), 1.0), _DRIFT)
    bar = _EVIDENCE * max(1.0, totals[1] / max(flagged, 1.0)) * (1 - flagged / max(totals[0], 1.0))
    for place in range(len(lifts)):
        lift = lifts[place] * drift
        seen = _total(sums, _FLAGGED, place)
        expected = _total(sums, _EXPECTED, place) * lift
        lasts = seen > _TIMES * expected > 0
        for third in range(len(sums)):
            lasts &= sums[third, place, _FLAGGED] > sums[third, place, _EXPECTED] * lift
        if lasts and seen * np.log(seen / expected) + expected - seen >= bar:
            return True
    return False
