"""How much two stretches of counts differ.

Given a cell's total, its count after a cut is binomial if nothing changed, whatever the true frequencies are. So
no baseline has to be estimated, and the likelihood ratios below have a mean of about 1 on an unchanged stream.
There are two views of a row: its cells singly, and pooled into classes of like totals, where rare symbols add up.
"""

import math
from typing import Any

import numpy as np

from detectors.core.kernel import kernel, scratch
from detectors.families.symbols.alphabet import Array, signed

CLASSES = 9
_COUNT, _EXPECTED, _TOTAL = range(3)
_BITS = np.frexp(np.arange(256))[1]
# The prior chance that a row has changed.
_ROW_PRIOR = 0.2
_HUGE = 1e150


@kernel
def _bits(count: int) -> int:
    return int(_BITS[count] if count < 256 else 8 + _BITS[count >> 8])


@kernel
def rarity(total: int, row_total: int) -> int:
    """A cell's class: each is four times rarer than the one before."""
    return (_bits(row_total) - _bits(total)) >> 1


@kernel
def log_ratio(count: float, expected: float, total: float) -> float:
    """The binomial log-likelihood ratio of `count` out of `total`, at its own rate against the expected one."""
    inside = count * math.log(count / expected) if count > 0 else 0.0
    return inside + ((total - count) * math.log((total - count) / (total - expected)) if count < total else 0.0)


@kernel
def _ratio(count: float, expected: float, total: float, factor: float) -> float:
    """The likelihood ratio averaged over a shift of the log odds, by Laplace's approximation.

    It is quick to see a new symbol, but its mean is up to 1.2, so it must not be multiplied over many cells.
    """
    moved = min(count, total - expected) if 2 * expected < total else total - count
    information = max(expected * (1 - expected / total), moved) / factor
    exponent = log_ratio(count, expected, total) / factor * information / (1 + information)
    return math.exp(min(exponent, 300)) / math.sqrt(1 + information)


@kernel
def _log_rising(terms: float, step: float) -> float:
    """`terms` plus the log of 1 (1 + step) (1 + 2 step) ... to that many terms, by Stirling's series."""
    return (terms + 1 / step - 0.5) * math.log1p(terms * step) - terms * step**2 / (12 * (1 + terms * step))


@kernel
def beta_log_ratio(count: float, total: float, share: float) -> float:
    """The log of the likelihood ratio averaged over a Beta(1 / (2 - 2 share), 1 / (2 share)) rate. Its mean is 1."""
    rest = 1 - share
    return _log_rising(count, 2 * rest) + _log_rising(total - count, 2 * share) - _log_rising(total, 2 * share * rest)


@kernel
def _sum(counts: Array, at: int, row: int) -> int:
    total = 0
    for column in range(counts.shape[2]):
        total += signed(counts[at, row, column])
    return total


@kernel
def _unevenness(counts: Array, first: int, last: int, row: int, column: int) -> float:
    """One cell's own overdispersion among some buckets, so that a steady symbol does not pay for others' bursts."""
    share = (counts[last, row, column] - counts[first, row, column]) / (
        _sum(counts, last, row) - _sum(counts, first, row)
    )
    pearson, buckets = 0.0, 0
    for at in range(first, last):
        expected = share * (_sum(counts, at + 1, row) - _sum(counts, at, row))
        if expected > 1:
            pearson += (counts[at + 1, row, column] - counts[at, row, column] - expected) ** 2 / expected
            buckets += 1
    return pearson / ((1 - share) * (buckets - 1)) if buckets > 4 and share < 0.9 else math.nan


@kernel
def pool(pools: Array, kind: int, count: float, expected: float, total: float) -> None:
    pools[kind, _COUNT] += count
    pools[kind, _EXPECTED] += expected
    pools[kind, _TOTAL] += total


@kernel
def pool_of(pools: Array, kind: int) -> tuple[float, float, float]:
    return pools[kind, _COUNT], pools[kind, _EXPECTED], pools[kind, _TOTAL]


@kernel
def _one_cell(counts: Array, cut: int, top: int, row: int, column: int, share: float, factor: float) -> float:
    total = float(counts[top, row, column])
    count, expected = total - counts[cut, row, column], total * share
    if factor > 2:
        first, last = (cut, top) if count > expected else (0, cut)
        own = _unevenness(counts, first, last, row, column)
        if not math.isnan(own):
            factor = max(own, min(2 * own, factor), math.sqrt(factor))
    else:
        # One symbol can come in runs in a stream that is even on the whole.
        own = _unevenness(counts, 0, cut, row, column)
        if own > 1.5:
            factor = max(factor, own)
    return _ratio(count, expected, total, factor)


@kernel
def _whole_row(counts: Array, cut: int, top: int, row: int, share: float, factor: float) -> float:
    exponent = 0.0
    for column in range(counts.shape[2]):
        total = float(counts[top, row, column])
        if total > 1:
            exponent += beta_log_ratio((total - counts[cut, row, column]) / factor, total / factor, share)
    return math.exp(min(exponent, 300))


@kernel
def evidence(history: Any, counts: Array, groups: Array, group: int, cut: int, single: float, pooled: float) -> float:
    """The log of the mean of three likelihood ratios: one cell moved, some whole rows did, or some classes.

    `single` and `pooled` are the overdispersion of each view. A cell or row whose Pearson statistic is ordinary
    has a small ratio, and is given 0 to save the logarithms.
    """
    top, pools = history["top"], scratch(CLASSES, 3)
    all_cells, one_cell, some_rows = 0, 0.0, 0.0
    for row in range(len(groups)):
        if groups[row] != group:
            continue
        row_total, earlier = _sum(counts, top, row), _sum(counts, cut, row)
        if earlier < history["settled"] or earlier == row_total:
            continue
        share, cells, pearson = 1 - earlier / row_total, 0, 0.0
        # Once a first-come row is full, its rare cells are those of early symbols, and would seem to dwindle.
        poolable = not (history["first_come"] and counts[top, row, -1])
        for column in range(counts.shape[2]):
            total = signed(counts[top, row, column])
            if total > 0:
                count, expected = float(total - counts[cut, row, column]), total * share
                if poolable:
                    pool(pools, rarity(total, row_total), count, expected, float(total))
                square = (count - expected) ** 2 / (expected * (1 - share))
                cells, pearson = cells + 1, pearson + square
                if square > 8 + 4 * single and total > 2:
                    one_cell += _one_cell(counts, cut, top, row, column, share, single)
        unusual = pearson > single * (cells + math.sqrt(cells))
        whole_row = _whole_row(counts, cut, top, row, share, single) if unusual else 0.0
        some_rows += math.log(1 - _ROW_PRIOR + _ROW_PRIOR * whole_row)
        all_cells += cells
    if all_cells == 0:
        return 0.0
    some_classes = 1.0
    for kind in range(CLASSES):
        count, expected, in_class = pool_of(pools, kind)
        if in_class > 0:
            ratio = _ratio(count, expected, in_class, pooled)
            some_classes = min(some_classes * (1 + ratio) / 2, _HUGE)
    # Cells that burst together are as overdispersed as their class.
    return math.log((one_cell / all_cells + math.exp(min(some_rows * single / pooled, 600)) + some_classes) / 3)


@kernel
def dispersion(counts: Array, at: int, groups: Array, group: int, sums: Array) -> None:
    """For each view, add to `sums` Pearson's statistic between the buckets either side of `at`, and its mean."""
    pools = scratch(CLASSES, 3)
    found, mean, everything = 0.0, 0.0, 0
    for row in range(len(groups)):
        if groups[row] != group:
            continue
        first, middle, last = _sum(counts, at - 1, row), _sum(counts, at, row), _sum(counts, at + 1, row)
        if not first < middle < last:
            continue
        both, share = last - first, (last - middle) / (last - first)
        everything += both
        for column in range(counts.shape[2]):
            so_far = signed(counts[at + 1, row, column])
            total = so_far - counts[at - 1, row, column]
            if total == 0:
                continue
            count, expected = so_far - counts[at, row, column], total * share
            pool(pools, rarity(so_far, last), float(count), expected, float(total))
            if total > 1:
                found += (count - expected) ** 2 / (expected * (1 - share))
                mean += (both - total) / (both - 1)
    sums[0, 0] += found
    sums[0, 1] += mean
    for kind in range(CLASSES):
        count, expected, total = pool_of(pools, kind)
        if total > 1:
            sums[1, 0] += (count - expected) ** 2 / (expected * (1 - expected / total))
            sums[1, 1] += (everything - total) / (everything - 1)
