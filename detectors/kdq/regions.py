"""The regions of a kdq-tree in which two windows differ most."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from detectors.families.cell_split import Counts
from detectors.kdq.tree import LEAF, Tree

Bounds = dict[int, tuple[float, float]]
"""By column, the lowest value inside and the lowest above."""

NEW_CATEGORIES = (-math.inf, -math.inf)
_MOST_REGIONS = 3
_LEAST_SCORE = 0.1  # of the best region's
_NOTABLE_SHARE = 0.01


class Region(NamedTuple):
    bounds: Bounds
    cells: frozenset[int]
    depth: int
    before: float
    after: float
    score: float


def kulldorff(inside_before: int, size_before: int, inside_after: int, size_after: int) -> float:
    """Kulldorff's statistic in nats, with half a count added on each side of the boundary to keep it finite."""
    p, q = (inside_before + 0.5) / (size_before + 1), (inside_after + 0.5) / (size_after + 1)
    return (size_before + 1) * (p * math.log(p / q) + (1 - p) * math.log((1 - p) / (1 - q)))


def every_region(tree: Tree, before: Counts, after: Counts) -> Iterator[Region]:
    """Each cell outside a fence, and each node of the tree."""
    size_before, size_after = int(before.sum()), int(after.sum())
    notable = np.maximum(before / size_before, after / size_after) > _NOTABLE_SHARE
    for bounds, cells, depth in _boxes(tree, notable.tolist()):
        p, q = int(before[cells].sum()), int(after[cells].sum())
        score = kulldorff(p, size_before, q, size_after)
        yield Region(bounds, frozenset(cells), depth, p / size_before, q / size_after, score)


def greatest(tree: Tree, before: Counts, after: Counts) -> list[Region]:
    """The best few regions that do not overlap. Of a region and its complement, the one that gained comes first."""
    regions = [
        region
        for region in every_region(tree, before, after)
        if region.bounds and region.depth and region.before != region.after
    ]
    regions.sort(key=lambda region: (-round(region.score, 6), region.before - region.after))
    chosen: list[Region] = []
    for region in regions:
        if len(chosen) == _MOST_REGIONS or region.score < _LEAST_SCORE * regions[0].score:
            break
        if all(region.cells.isdisjoint(other.cells) for other in chosen):
            chosen.append(region)
    return chosen


def _boxes(tree: Tree, notable: list[bool]) -> Iterator[tuple[Bounds, list[int], int]]:
    """A fence appears in the bounds of what lies within it only if a notable share of the rows is beyond it."""
    inside: Bounds = {}
    for column in tree.fence_order().tolist():
        low, high, closed = tree.fences[column].tolist()
        yield inside | {column: NEW_CATEGORIES if closed else (-math.inf, low)}, [2 * column], 1
        yield inside | {column: (high, math.inf)}, [2 * column + 1], 1
        if notable[2 * column] or notable[2 * column + 1]:
            inside[column] = (low if notable[2 * column] else -math.inf, high if notable[2 * column + 1] else math.inf)
    nodes = tree.nodes.tolist()
    boxes = [(inside, 0)]
    for at, (cut, column, _) in enumerate(nodes):
        if column != LEAF:
            bounds, depth = boxes[at]
            low, high = bounds.get(column, (-math.inf, math.inf))
            halves = [{column: (low, cut)}, {column: (cut, high)}] if math.isfinite(cut) else [{}, {}]
            boxes += [(bounds | half, depth + 1) for half in halves]
    cells: dict[int, list[int]] = {}
    for at, (_, column, child) in reversed(list(enumerate(nodes))):
        cells[at] = [child] if column == LEAF else cells.pop(child) + cells.pop(child + 1)
        yield boxes[at][0], cells[at], boxes[at][1]
