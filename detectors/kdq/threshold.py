"""How far apart two windows of an unchanged stream can be."""

import math

import numpy as np

from detectors.core.numeric import Floats
from detectors.families.cell_split import Cells, Counts, best_split, count

# A window that slides by its own length has about this many separate chances to cross a high threshold.
_CHANCES = 20
_BLOCK_COUNTS = (10, 40, 160)
_SMALLEST_BLOCK = 4
_CLEAR_EXCESS = 2.75  # standard deviations
_BURST_MEMORY = 16

BURSTS = np.dtype([("factor", "<f8"), ("windows", "<i8")])
"""The mean burstiness of past windows, and how many it rests on."""


def divergence(p: Counts, q: Counts) -> Floats:
    """The KL distance, in nats, between windows of one size, with half a count added to each cell (last axis)."""
    smooth = p + 0.5
    distance: Floats = (smooth * np.log(smooth / (q + 0.5))).sum(axis=-1) / smooth.sum(axis=-1)
    return distance


def bootstrap(reference: Counts, samples: int, random: np.random.Generator) -> Floats:
    """The distances between pairs of windows drawn from the reference's cell counts."""
    shares = (reference + 0.5) / (reference + 0.5).sum()
    first, second = random.multinomial(reference.sum(), shares, (2, samples))
    return divergence(first, second)


def chance(window: int, false_alarm_every: float) -> float:
    """The chance, at any one moment, of being over the threshold."""
    return min(window / (_CHANCES * false_alarm_every), 0.1)


def far_quantile(distances: Floats, score: float, window: int) -> float:
    """A quantile beyond the samples' reach. The distance is nearly chi-square, so its cube root is nearly normal."""
    roots = np.cbrt(distances)
    # With only a few occupied cells, the tail is that of a rare count, and longer than the samples suggest.
    return max(float(roots.mean() + score * roots.std()) ** 3, 2 * score**2 / window)


def note_bursts(bursts: np.void, cells: Cells, size: int, score: float) -> None:
    """Add one window's burstiness to a record of `BURSTS`."""
    bursts["windows"] = min(bursts["windows"] + 1, _BURST_MEMORY)
    bursts["factor"] += (burstiness(cells, size, score) - bursts["factor"]) / bursts["windows"]


def allowance(bursts: np.void) -> float:
    """A factor for the threshold. Blocks understate what is slower than they are, and a few may be calm by luck."""
    return float(1 + (2 + 3 / bursts["windows"]) * (bursts["factor"] - 1)) if bursts["windows"] else 1.0


def burstiness(cells: Cells, size: int, score: float) -> float:
    """How many times higher the threshold must be than for independent rows, judged by blocks of one window.

    The two sides of the window's likeliest change are measured apart, since a step is no sign of bursts.
    """
    split = best_split(cells, np.zeros(size, np.int64))
    factor = 1.0
    for block in {max(len(cells) // blocks, _SMALLEST_BLOCK) for blocks in _BLOCK_COUNTS}:
        sides = [_residuals(side, size, block) for side in (cells[:split], cells[split:]) if len(side) >= 2 * block]
        free_blocks = sum(len(residuals) - 1 for residuals, _ in sides)
        freedom = sum((len(residuals) - 1) * free_cells for residuals, free_cells in sides)
        if freedom and free_blocks > 1:
            factor = max(factor, _inflation(np.vstack([side[0] for side in sides]), free_blocks, freedom, score))
    return factor


def _residuals(cells: Cells, size: int, block: int) -> tuple[Floats, int]:
    """Pearson's residuals of each block's cell counts, and their degrees of freedom a block."""
    blocks = len(cells) // block
    places = np.repeat(np.arange(blocks) * size, block) + cells[: blocks * block]
    expected = count(cells[: blocks * block], size) / blocks
    residuals = np.bincount(places, minlength=blocks * size).reshape(blocks, size) - expected
    return residuals / np.sqrt(np.maximum(expected, 1 / blocks)), int(np.count_nonzero(expected)) - 1


def _inflation(residuals: Floats, free_blocks: int, freedom: int, score: float) -> float:
    """Rao and Scott's second-order correction of a chi-square quantile, or 1 if chance explains the residuals."""
    total = float(np.square(residuals).sum())
    if total <= chi_square(freedom, _CLEAR_EXCESS):
        return 1.0
    trace = total / free_blocks
    free_cells = freedom / free_blocks
    square = float(np.square(residuals @ residuals.T).sum()) / free_blocks**2
    unbiased = (square - trace**2 / free_blocks) * free_blocks**2 / ((free_blocks - 1) * (free_blocks + 2))
    modes = trace**2 / min(max(unbiased, trace**2 / free_cells), trace**2)
    return trace / modes * chi_square(modes, score) / chi_square(free_cells, score)


def chi_square(freedom: float, score: float) -> float:
    """Wilson and Hilferty's chi-square quantile at a normal score."""
    variance = 2 / (9 * max(freedom, 1))
    return freedom * (1 - variance + score * math.sqrt(variance)) ** 3
