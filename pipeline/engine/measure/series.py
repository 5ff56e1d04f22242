"""The chart that an alert carries: its own figure, from before its onset up to now."""

import math
from typing import Any

import numpy as np

from detectors.tally.rows import Mask, Rows
from pipeline.engine.measure.causes import Figure, rounded
from pipeline.engine.measure.stretches import Ruler
from pipeline.engine.records.base import time_text

_POINTS = 40
_ROWS_OF_A_POINT = 20


def around(rows: Rows, baseline: float, onset: float, end: float) -> Rows:
    """From twice the change's length before it, or from the start of its baseline. All are positions."""
    return Ruler(None).between(rows, max(baseline, onset - 2 * (end - onset)), math.inf)


def of(rows: Rows, figure: Figure, inside: Mask | None = None, least: int = _ROWS_OF_A_POINT) -> dict[str, list[Any]]:
    """Of the rows `inside` beside that of the others, or of all. `figure` is given each point's minutes."""
    count = min(_POINTS, max(1, rows.size // least))
    edges = np.unique(np.searchsorted(rows.positions, np.linspace(rows.positions[0], rows.positions[-1], count + 1)))
    times = np.median(rows.times[np.add.outer(edges, [-1, 0, 1]).clip(0, rows.size - 1)], axis=1).tolist()
    sides = {"value": rows} if inside is None else {"value": rows.where(inside), "others": rows.where(~inside)}
    starts = np.append(rows.positions, math.inf)[edges]
    cuts = {name: side.positions.searchsorted(starts).tolist() for name, side in sides.items()}
    points: dict[str, list[Any]] = {name: [] for name in ("index", "time", *sides)}
    for at in range(len(edges) - 1):
        minutes = max(times[at + 1] - times[at], 0) / 60
        points["index"].append(int(starts[at]))
        points["time"].append(time_text(times[at]))
        for name, side in sides.items():
            points[name].append(rounded(figure(side.cut(cuts[name][at], cuts[name][at + 1]), minutes)))
    return points
