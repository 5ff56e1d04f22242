"""A closer look at a suspected change in a history of counts: whether it has lasted, and when it began."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from detectors.core.kernel import kernel, scratch
from detectors.families.symbols.alphabet import Array
from detectors.families.symbols.count_evidence import CLASSES, log_ratio, pool, pool_of, rarity
from detectors.families.symbols.count_history import BLOCK, bursty, overdispersion, scan

# A cell or class with a log-likelihood ratio under this is taken not to have moved.
_MOVED = 2.5


class _Score(NamedTuple):
    """Up to each mark: what the values scored, and what changed values would have, over what unchanged ones would."""

    gained: Array
    full: Array

    def changed(self, first: int, last: int) -> float:
        """About 0 if the values between two marks are like those before the cut, and 1 if like those after."""
        full = self.full[last] - self.full[first]
        return float((self.gained[last] - self.gained[first]) / full) if full > 0 else math.nan


class Shift:
    """A change at the mark `cut`, in the rows of one group."""

    def __init__(self, history: Any, counts: Array, members: Array, group: int, cut: int) -> None:
        top = history["top"]
        earlier, totals = counts[cut].sum(axis=1), counts[top].sum(axis=1)
        self.rows = np.flatnonzero(members & (earlier >= history["settled"]) & (totals > earlier))
        self.group, self.cut = group, cut
        self._marks = (history["marks"][:top] * BLOCK).tolist()
        self._tables = counts[:top, self.rows].astype(np.float64)
        self._visits = self._tables.sum(axis=2)
        blocks = (self._marks[-1] - self._marks[cut]) // BLOCK
        self.factor, pooled = overdispersion(history, group, blocks)
        self._moves = _moves(self.before, self.after)
        best = self._moves[:, 0].max()
        self._clear_bar = min(max(_MOVED * pooled, best / 8), best)
        # Among bursts, several movers can be unrelated and only seem to last by following each other.
        self._telling_bar = best if bursty(history, group) else self._clear_bar

    @property
    def before(self) -> Array:
        """The counts before the cut, by row and column."""
        table: Array = self._tables[self.cut]
        return table

    @property
    def after(self) -> Array:
        table: Array = self._tables[-1] - self.before
        return table

    def _scored(self, bar: float) -> "_Score":
        """Score each value by how its cell moved, or else its class, if that has a log-likelihood ratio of `bar`."""
        (cell_ratio, cell_move), (class_ratio, class_move) = self._moves
        before, after = self.before, self.after
        scores = np.where(cell_ratio >= bar, cell_move, class_move * (class_ratio >= bar)).reshape(before.shape)
        old, new = ((table * scores).sum(axis=1) / table.sum(axis=1) for table in (before, after))
        visits = self._visits
        gained = (self._tables * scores).sum(axis=(1, 2)) - (visits * old).sum(axis=1)
        return _Score(gained, (visits * (new - old)).sum(axis=1))

    def _nearest(self, first: int, last: int, part: float) -> int:
        """The mark strictly between two others that is nearest to this part of the way, or else `last`."""
        target = self._marks[first] + part * (self._marks[last] - self._marks[first])
        return min(range(first + 1, last), key=lambda at: abs(self._marks[at] - target), default=last)

    def lasts(self) -> bool:
        """Whether every part of the history is on its own side. A burst, in the window or before it, is not."""
        cut, end = self.cut, len(self._marks) - 1
        middle, early, late = self._nearest(0, cut, 0.5), self._nearest(cut, end, 1 / 3), self._nearest(cut, end, 2 / 3)
        changed = self._scored(self._telling_bar).changed
        steady_before = not (changed(0, middle) > 0.5 or changed(middle, cut) > 0.5)
        steady_after = changed(cut, early) > 0.5 and changed(late, end) > 0.5 and not changed(early, late) < 0.4
        return steady_before and steady_after

    def locate(self) -> int:
        """Move the cut to the likeliest mark, and return the onset, interpolated in the buckets beside it."""
        visits = self._visits.sum(axis=1)
        possible = np.flatnonzero((visits > 0) & (visits < visits[-1]))
        score = self._scored(self._clear_bar)
        self.cut = cut = int(possible[(score.full / 2 - score.gained)[possible].argmax()])
        earlier, mark, later = self._marks[cut - 1 : cut + 2]
        # The buckets further on are wholly changed, so they set the scale.
        scale = np.fmax(score.changed(cut + 1, len(visits) - 1), 1)
        early = _share(score.changed(cut - 1, cut) / scale)
        late = _share(1 - score.changed(cut, cut + 1) / scale)
        onset = round(mark - early * (mark - earlier) + late * (later - mark))
        return int(min(max(onset, 0), self._marks[-1] - 1))


def _share(figure: float) -> float:
    """From 0 to 1, and 0 for NaN."""
    return min(figure, 1.0) if figure > 0 else 0.0


def lasting(history: Any, counts: Array, groups: Array) -> Iterator[tuple[float, Shift]]:
    """The log-likelihood ratio and the place of each lasting change that passes the threshold, likeliest first."""
    ratios = scan(history, counts, groups)
    for cut, group in sorted(np.argwhere(ratios > history["threshold"]).tolist(), key=lambda at: -ratios[*at]):
        shift = Shift(history, counts, groups == group, group, cut)
        if shift.lasts():
            yield float(ratios[cut, group]), shift


def cell_ratios(before: Array, after: Array, earlier: float, later: float) -> Array:
    """The log-likelihood ratio of each cell of a row that had `earlier` values before the cut and `later` after."""
    ratios = np.zeros(len(before))
    if earlier and later:
        _fill_ratios(after, before + after, float(earlier), float(later), ratios)
    return ratios


@kernel
def _fill_ratios(after: Array, totals: Array, earlier: float, later: float, ratios: Array) -> None:
    for cell in range(len(totals)):
        ratios[cell] = log_ratio(after[cell], totals[cell] * later / (earlier + later), totals[cell])


def _moves(before: Array, after: Array) -> Array:
    """For each cell, and then for its class: the log-likelihood ratio, and the log of the factor that it moved by."""
    moves, totals = np.zeros((2, 2, before.size)), before + after
    _fill_moves(after, totals, after.sum(axis=1), totals.sum(axis=1), moves)
    return moves


@kernel
def _fill_moves(after: Array, totals: Array, laters: Array, row_totals: Array, moves: Array) -> None:
    pools, width = scratch(CLASSES, 3), after.shape[1]
    for view in range(2):  # the cells, which fill the pools, and then the classes
        for cell in range(after.size):
            row, count, total = cell // width, after.flat[cell], totals.flat[cell]
            expected, kind = total * laters[row] / row_totals[row], rarity(int(total), int(row_totals[row]))
            if view:
                count, expected, total = pool_of(pools, kind)
            else:
                pool(pools, kind, count, expected, total)
            if count > 2 or expected > 2:
                odds = (count + 0.5) / (expected + 0.5) * (total - expected + 0.5) / (total - count + 0.5)
                moves[view, 0, cell], moves[view, 1, cell] = log_ratio(count, expected, total), math.log(odds)
