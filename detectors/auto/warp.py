"""Values to scores that have no unit and a tame tail: linear near the median and logarithmic far from it."""

import math

import numpy as np

from detectors.auto.state import LANES, Record, hot
from detectors.core.kernel import kernel
from detectors.core.numeric import Floats

CAP = 1.8  # the most that a lone value scores: four standard deviations of normal data
FARTHEST = 8.0  # the most that any value scores
FENCE = 1.3  # the tail begins this far out, as a multiple of the second most extreme score in the fit
FEWEST = 3  # values on one side of the median that it takes to measure a unit there


def fit(warp: Record, values: Floats) -> None:
    ordered = np.sort(values)
    centre = float(ordered[len(ordered) // 2])
    below, above = int(ordered.searchsorted(centre)), len(ordered) - int(ordered.searchsorted(centre, "right"))
    down = 2 * (centre - float(ordered[below // 2])) if below >= FEWEST else 0.0
    up = 2 * (float(ordered[-1 - above // 2]) - centre) if above >= FEWEST else 0.0
    down, up = down or up, up or down
    lowest, highest = _distance(centre - float(ordered[1]), down), _distance(float(ordered[-2]) - centre, up)
    cap = min(CAP, FENCE * max(lowest, highest)) or CAP
    warp.setfield((centre, down, up, FENCE * lowest, FENCE * highest, cap, 0.0), warp.dtype)


def _distance(gap: float, unit: float) -> float:
    """The score of a value `gap` from the median. With no unit, all that can be said is that it differs."""
    if gap == 0.0 or unit == 0.0:
        return CAP if gap else 0.0
    ratio = min(gap / unit, 1e9)
    return min(math.log(ratio + math.sqrt(ratio * ratio + 1.0)), FARTHEST)


_compiled_distance = hot(_distance)


def unwarp(warp: Record, level: float) -> float:
    """The value that has this level score."""
    return float(warp["centre"] + math.sinh(level) * warp["unit_above" if level > 0 else "unit_below"])


@hot
def score(warp: Record, value: float) -> tuple[float, float, float]:
    """Level, spread and tail. A value passes the cap only as far as the one before it did: one outlier is no change."""
    gap, last = value - warp.centre, warp.last
    warped = math.copysign(_compiled_distance(abs(gap), warp.unit_above if gap > 0 else warp.unit_below), gap)
    warp.last = warped
    level = min(max(warped, min(-warp.cap, last)), max(warp.cap, last))
    left_the_bulk = (
        -warp.fence_below <= last <= warp.fence_above and not -warp.fence_below <= warped <= warp.fence_above
    )
    return level, min(abs(level), CAP), 1.0 if left_the_bulk else 0.0


@kernel
def _score_all(warp: Record, values: Floats, out: Floats) -> None:
    for at in range(len(values)):
        out[at, 0], out[at, 1], out[at, 2] = score(warp, values[at])


def scores(warp: Record, values: Floats) -> Floats:
    """A row of scores for each value. `warp` is left as it is."""
    fresh, out = warp.copy(), np.empty((len(values), LANES))
    fresh["last"] = 0.0
    _score_all(fresh, values, out)
    return out
