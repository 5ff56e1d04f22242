"""The fewest field values that cover a change.

As in Squeeze (Li and others, 2019) and RiskLoc (Kalander, 2022), it works down from the whole: each value of each
field is scored, then the best are narrowed by a second field, and those by a third. A narrower slice wins only by
more than its extra conditions cost. If the whole wins, the change is general.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from detectors.core.kernel import kernel
from detectors.core.numeric import Floats
from detectors.tally.contrasts import Contrast
from detectors.tally.labels import Places
from detectors.tally.rows import MISSING, Codes, Mask, Rows
from detectors.tally.tally import Tally

Condition = tuple[int, int]
"""A column of the tally, and a code."""
Admits = Callable[[Floats, float], bool]
"""From the sums of a slice's terms during the change, and its excess: whether it may be named at all."""

_BEAM = 4
_DEEPEST = 3
_MOST_OF_A_FIELD = 3
_LEAST_ALONE = 0.15
_NARROWER = 0.85


class Found(NamedTuple):
    slices: tuple[tuple[Condition, ...], ...]
    """One, or a few values of one field that changed together. The whole has no conditions."""
    score: float
    merit: float
    excesses: tuple[float, ...]

    def covers(self, rows: Rows) -> Mask:
        covered: Mask = np.any([rows.having(conditions) for conditions in self.slices], axis=0)
        return covered

    @property
    def column(self) -> int:
        return self.slices[0][0][0] if self.slices[0] else -1


class _Sums(NamedTuple):
    """A row for each value of each column that is present."""

    during: Floats
    before: Floats


class Search:
    """Of slices that tie, the one in the earlier column wins."""

    def __init__(self, tally: Tally, before: Rows, during: Rows, contrast: Contrast) -> None:
        self._tally = tally
        self._before = before
        self._during = during
        self._contrast = contrast
        self._fields = [field_of(name) for name in tally.layout.candidates]
        self._present, self._starts, self._codes = _present_in(tally, before, during)
        self._parents: dict[tuple[Condition, ...], tuple[float, float]] = {}
        """The size and the lift of each slice that may be narrowed."""
        self._whole = _Sums(contrast.during.sum(axis=0)[None], contrast.before.sum(axis=0)[None])
        scores = contrast.scores(*self._whole)
        self._alone = scores
        self.whole = Found(((),), float(scores.score[0]), float(scores.score[0]), (float(scores.excess[0]),))

    def ranked(
        self, *, least_power: float = 0, least_score: float = 0, admits: Admits | None = None, beats: float = 1
    ) -> list[Found]:
        """The best slice that starts with each field, if it `beats` that share of the whole's merit. Best first.

        It must hold `least_power` of the whole's excess. One under `least_score` is not narrowed.
        """
        least_excess = least_power * self.whole.excesses[0]
        found: list[Found] = []
        parents: list[tuple[Condition, ...]] = [()]
        for _ in range(_DEEPEST):
            level = [each for parent in parents for each in self._narrowed(parent, least_score, admits)]
            level = [each for each in level if sum(each[0].excesses) >= least_excess]
            found += [candidate for candidate, admitted in level if admitted]
            singles = sorted((each for each, _ in level if len(each.slices) == 1), key=self._order)
            parents = list({frozenset(each.slices[0]): each.slices[0] for each in reversed(singles[:_BEAM])}.values())
        whole_counts = admits is None or admits(self._whole.during[0], self.whole.excesses[0])
        return self._best_of_each_field(
            [each for each in found if each.merit > beats * self.whole.merit * whole_counts]
        )

    def _best_of_each_field(self, found: list[Found]) -> list[Found]:
        ranked = []
        found = sorted(found, key=self._order)
        while found:
            tied = [each for each in found if self._contrast.ties(each.merit, found[0].merit)]
            best = min(tied, key=lambda each: (_size(each), each.column))
            ranked.append(best)
            named = {self._fields[column] for column, _ in best.slices[0]}
            found = [each for each in found if named.isdisjoint(self._fields[column] for column, _ in each.slices[0])]
        return ranked

    def _order(self, found: Found) -> tuple[float, int, list[str]]:
        return -found.merit, found.column, [str(self._tally.labels(at)[code]) for at, code in found.slices[0]]

    def _narrowed(
        self, parent: tuple[Condition, ...], least_score: float, admits: Admits | None
    ) -> Iterator[tuple[Found, bool]]:
        """For each other field its best value within the parent and, within the whole, its best few."""
        sums = self._sums(parent)
        if parent:
            whole, lift = self._parents[parent]
            score, excess, sizes, lifts = self._contrast.scores(*sums, lift * self._alone.lift)
            # Each condition must leave something out.
            score[sizes > _NARROWER * np.minimum(whole, self._alone.size)] = 0
        else:
            score, excess, sizes, lifts = self._alone = self._contrast.scores(*sums)
        score[self._starts[:-1] + MISSING] = 0
        taken = {self._fields[column] for column, _ in parent}
        notable = np.flatnonzero(score > least_score)
        edges = np.searchsorted(notable, self._starts).tolist()
        for column, field in enumerate(self._fields):
            places = notable[edges[column] : edges[column + 1]]
            if field in taken or not len(places):
                continue
            best = self._best_places(column, places, score)
            for size in range(1, 2 if parent else len(best) + 1):
                chosen = best[:size]
                if size > 1 and excess[chosen[-1]] < _LEAST_ALONE * excess[chosen].sum():
                    break
                together = _Sums(*(side[chosen].sum(axis=0)[None] for side in sums))
                own = float(self._contrast.scores(*together).score[0] if size > 1 else score[chosen[0]])
                slices = tuple((*parent, (column, int(self._codes[place]))) for place in chosen)
                self._parents[slices[0]] = sizes[best[0]], lifts[best[0]]
                merit = self._contrast.merit(own, len(parent) + size)
                yield (
                    Found(slices, own, merit, tuple(excess[chosen].tolist())),
                    not admits or admits(together.during[0], excess[chosen].sum()),
                )

    def _best_places(self, column: int, places: np.ndarray, score: Floats) -> list[int]:
        """Codes depend on batching, so equal scores go by their labels."""
        least = np.sort(score[places])[-_MOST_OF_A_FIELD:][0]
        tops = places[score[places] >= least]
        labels = self._tally.labels(column).of(self._codes[tops])
        ranked = heapq.nsmallest(_MOST_OF_A_FIELD, zip((-score[tops]).tolist(), labels, tops.tolist(), strict=True))
        return [place for _, _, place in ranked]

    def _sums(self, parent: Sequence[Condition]) -> _Sums:
        sides = (self._during, self._contrast.during), (self._before, self._contrast.before)
        sums = (sums_by_value(self._tally, rows.codes, terms, rows.having(parent)) for rows, terms in sides)
        return _Sums(*(side.take(self._present, axis=0) for side in sums))


def _present_in(tally: Tally, *sides: Rows) -> tuple[Places, Places, Places]:
    """The places of the values that some row has, where each field's start among those, and their codes.

    A tally may know far more values, as of a crowd of addresses. If it knows few, all count. So does each `MISSING`.
    """
    starts = starts_of(tally)
    are_few = starts[-1] <= sum(rows.size for rows in sides)
    is_present = np.full(starts[-1], are_few)
    is_present[starts[:-1] + MISSING] = True
    for rows in () if are_few else sides:
        is_present[rows.codes[:, : len(starts) - 1] + starts[:-1]] = True
    present = np.flatnonzero(is_present)
    own_starts = present.searchsorted(starts)
    return present, own_starts, present - starts[:-1].repeat(np.diff(own_starts))


def starts_of(tally: Tally) -> np.ndarray:
    """Where each field's values start among those of all fields, and then where they end."""
    return np.cumsum([0, *map(tally.size_of, range(len(tally.layout.candidates)))])


def sums_by_value(tally: Tally, codes: Codes, terms: Floats, chosen: Mask | None = None) -> Floats:
    """The sums of the rows' terms, for each value of each field."""
    starts = starts_of(tally)
    sums = np.zeros((starts[-1], terms.shape[1]))
    _add_up(
        codes,
        np.arange(len(codes)) if chosen is None else np.flatnonzero(chosen),
        starts,
        np.ascontiguousarray(terms.T),
        sums,
    )
    return sums


def field_of(column: str) -> str:
    """Several columns may be made from one field, such as `src` and `src\\0/24`."""
    return column.partition("\0")[0]


def _size(found: Found) -> int:
    return len(found.slices) + len(found.slices[0])


@kernel
def _add_up(codes: Codes, chosen: np.ndarray, starts: np.ndarray, terms: Floats, sums: Floats) -> None:
    """`terms` has a row for each term. Most are 0 where few events are flagged."""
    for row in chosen:
        for term in range(len(terms)):
            amount = terms[term, np.uintp(row)]
            for column in range(len(starts) - 1 if amount else 0):
                sums[np.uintp(starts[column] + codes[np.uintp(row), column]), term] += amount
