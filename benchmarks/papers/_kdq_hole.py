"""The kdq-tree paper's figure 5: Kulldorff's statistic in the boxes at one depth of the tree."""

import numpy as np
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from detectors.families.cell_split import count
from detectors.kdq import regions as kdq_regions
from detectors.kdq import tree as kdq_tree

DEPTH = 8


def picture(before: np.ndarray, after: np.ndarray, reported: list[dict]) -> Figure:
    """The paper's view, beside the regions that an alert reports."""
    figure = Figure(figsize=(9, 4.1), layout="constrained")
    left, right = figure.subplots(1, 2)
    _draw(left, f"The paper's tree at depth {DEPTH}", _at_depth(before, after))
    boxes = [({int(name[1:]) - 1: _span(b) for name, b in r["bounds"].items()}, r["score"]) for r in reported]
    _draw(right, "The alert's regions, with defaults", boxes)
    return figure


def _span(bound: dict) -> tuple[float, float]:
    return -np.inf if bound["min"] is None else bound["min"], np.inf if bound["max"] is None else bound["max"]


def _at_depth(before: np.ndarray, after: np.ndarray) -> list[tuple[dict, float]]:
    tree = kdq_tree.build(before, (False, False), 100, at_median=False)
    counts = [count(tree.cells(rows), tree.size) for rows in (before, after)]
    return [
        (region.bounds, region.score)
        for region in kdq_regions.every_region(tree, *counts)
        if region.depth == DEPTH or (1 < region.depth < DEPTH and len(region.cells) == 1)
    ]


def _draw(axes, title: str, boxes: list[tuple[dict, float]]) -> None:
    rectangles = []
    for bounds, _ in boxes:
        (left, right), (bottom, top) = (np.clip(bounds.get(column, (0, 1)), 0, 1) for column in (0, 1))
        rectangles.append(Rectangle((left, bottom), right - left, top - bottom))
    shades = PatchCollection(rectangles, cmap="Greys", edgecolor="0.7", linewidth=0.4, array=[s for _, s in boxes])
    shades.set_clim(vmin=0)
    axes.add_collection(shades)
    axes.add_patch(Circle((0.6, 0.6), 0.2, fill=False, edgecolor="tab:red", linewidth=1.5))
    axes.set(title=title, xlim=(0, 1), ylim=(0, 1), aspect="equal", xlabel="x1", ylabel="x2")
    axes.figure.colorbar(shades, ax=axes, label="Kulldorff's statistic", shrink=0.8)
