"""What one key's events in one bucket add up to. Each aggregate keeps a bounded state of plain JSON data."""

import hashlib
import math
from bisect import bisect_left
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_EXACT = 2048
_BIN_RATIO = math.log(1.005)
_HASHES = 1 << 63


class Aggregate(NamedTuple):
    start: Callable[[], Any]
    add: Callable[[Any, Any], Any] | None
    """From the state and a value to the next state, if values matter."""
    result: Callable[[Any, int], float]
    """From the state and the number of events."""
    zero_when_empty: bool


def _add_to_sample(state: list[float] | dict[str, int], value: float) -> list[float] | dict[str, int]:
    """The values themselves while they are few, then their counts in bins 0.5% wide."""
    if isinstance(state, dict):
        middle = value and math.copysign(math.exp(round(math.log(abs(value)) / _BIN_RATIO) * _BIN_RATIO), value)
        name = f"{middle:.4g}"
        state[name] = state.get(name, 0) + 1
        return state
    state.append(value)
    if len(state) <= _EXACT:
        return state
    bins: dict[str, int] = {}
    for each in state:
        _add_to_sample(bins, each)
    return bins


def _quantile(share: float) -> Aggregate:
    def result(state: list[float] | dict[str, int], events: int) -> float:
        if isinstance(state, list):
            return float(np.quantile(state, share))
        return float(np.quantile(list(map(float, state)), share, weights=list(state.values()), method="inverted_cdf"))

    return Aggregate(list, _add_to_sample, result, False)


def _add_hash(least: list[int], item: str) -> list[int]:
    """Keep the smallest hashes, in order. How small they are tells how many items there were."""
    code = int.from_bytes(hashlib.blake2b(item.encode(), digest_size=8).digest()) % _HASHES
    at = bisect_left(least, code)
    if at < _EXACT and (at == len(least) or least[at] != code):
        least.insert(at, code)
        del least[_EXACT:]
    return least


def _distinct(least: list[int], events: int) -> float:
    return len(least) if len(least) < _EXACT else round((_EXACT - 1) * _HASHES / least[-1])


AGGREGATES = {
    "count": Aggregate(int, None, lambda state, events: events, True),
    "sum": Aggregate(float, float.__add__, lambda total, events: total, True),
    "mean": Aggregate(float, float.__add__, lambda total, events: total / events, False),
    "p50": _quantile(0.5),
    "p95": _quantile(0.95),
    "p99": _quantile(0.99),
    "distinct": Aggregate(list, _add_hash, _distinct, True),
}
