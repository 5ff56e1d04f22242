"""The score that an unchanged stream of independent values passes once in so many values."""

import functools
import math

import numpy as np

from detectors.window_test.tails import TAILS, WINDOWS

# For the error of the fitted tails and of the approximations.
_MARGIN = 3


@functools.lru_cache(maxsize=256)
def threshold(statistic: str, window: int, false_alarm_every: float) -> float:
    rarity = max(math.log(_MARGIN * false_alarm_every / window), 1.0)
    if statistic in TAILS:
        squares = [intercept + slope * rarity for intercept, slope in TAILS[statistic]]
        return math.sqrt(np.interp(math.log(window), np.log(WINDOWS), squares))
    if statistic == "hoeffding":
        return math.sqrt(math.log(2 * false_alarm_every))
    # By Pickands' theorem, a normal score passes z about z φ(z) times for each window's length that it slides.
    square = 2 * rarity + math.log(max(rarity / math.pi, 1.0))
    freedom = 2 * window - 2
    return math.sqrt(freedom * math.expm1(square / (freedom - 0.5)))  # the same tail of Student's t
