"""Whether a column is a counter, which is watched by its rate."""

import re
from collections.abc import Sequence

import numpy as np

from detectors.core.numeric import Floats
from pipeline.engine.fields import Identity
from pipeline.engine.rates import has_wrapped

_NAMED = re.compile(r"(total|count|counter|sum|cumulative)$", re.IGNORECASE)
_FEWEST_RISES = 10


def is_counter(name: str, readings: Floats, series: Sequence[Identity]) -> bool:
    """Each series only rises, but for wraps and a rare reset. One that seldom moves must say so by its name."""
    known = np.isfinite(readings)
    numbered: dict[Identity, int] = {}
    keys = np.array([numbered.setdefault(identity, len(numbered)) for identity in series])[known]
    order = np.argsort(keys, kind="stable")
    values, follows = readings[known][order], np.diff(keys[order]) == 0
    old, new = values[:-1][follows], values[1:][follows]
    wrapped = has_wrapped(old, new)
    rises = np.count_nonzero((new > old) | wrapped)
    fell = (new < old) & ~wrapped
    moves = rises >= _FEWEST_RISES and (5 * rises >= len(old) or _NAMED.search(name))
    # A reset soon after another may leave over half, but no more than a usual rise or two.
    restarted = np.maximum(old[fell] / 2, 2 * np.median(np.abs(new - old)) if len(old) else 0)
    resets = (new[fell] < restarted).all() and 20 * np.count_nonzero(fell) <= rises
    return bool(moves and resets and values.min() >= 0)
