"""The rival: fixed rules on half-hour buckets, as a careful operator might write them over a whole log."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.traffic.logs import Log

_BUCKET, _DAY = 1800, 48
_WINDOWS = (1, 4, 16, 64)


class Finding(NamedTuple):
    time: float
    rule: str
    cause: str | None


def findings(kind: str, log: Log) -> list[Finding]:
    """A rule speaks when it starts to hold, at the end of that bucket."""
    first = log["time"].min() // _BUCKET
    buckets = (log["time"] // _BUCKET - first).astype(int)
    found = []
    for rule, holds, cause in (_web if kind == "web" else _flows)(log, buckets):
        for bucket in np.flatnonzero(np.diff(holds.astype(int), prepend=0) > 0):
            blamed = _heaviest(log, buckets == bucket, *cause) if isinstance(cause, tuple) else cause
            found.append(Finding((first + bucket + 1) * _BUCKET - 1, rule, blamed))
    return sorted(found, key=lambda finding: finding.time)


def _web(log: Log, buckets: np.ndarray) -> Iterator[tuple[str, np.ndarray, object]]:
    size = buckets.max() + 1

    def clients(at: np.ndarray) -> np.ndarray:
        pairs = set(zip(buckets[at].tolist(), log["client"][at], strict=True))
        return np.bincount([bucket for bucket, _ in pairs], minlength=size)

    status, sizes = (np.array(log[field], float) for field in ("status", "bytes"))
    everyone, by_route = clients(np.arange(len(buckets))), defaultdict(list)
    yield "surge", _surges(np.bincount(buckets), 200), (None, "client", "agent")
    yield "drop", _drops(everyone), None
    yield "errors", _faults(clients(status >= 500), everyone), None
    for at, route in enumerate(log["route"]):
        by_route[route].append(at)
    for route, at in ((route, np.array(at)) for route, at in by_route.items() if len(at) >= 30):
        usual = np.nanmedian(np.append(sizes[at][status[at] == 200], np.inf))
        for fault in (status[at] >= 500, status[at] == 404, sizes[at] > 4 * usual):
            yield "route", _faults(clients(at[fault]), clients(at)), route


def _flows(log: Log, buckets: np.ndarray) -> Iterator[tuple[str, np.ndarray, object]]:
    sizes = np.nan_to_num(np.array(log["bytes"], float))
    yield "flood", _surges(np.bincount(buckets), 1000), (None, "dst_port", "dst", "src")
    yield "transfer", _surges(np.bincount(buckets, sizes), 5e7), (sizes, "dst", "src")
    for field in ("dst", "dst_port"):
        reached = Counter(triple[:2] for triple in set(zip(log["src"], buckets.tolist(), log[field], strict=True)))
        for source in {source for (source, _), count in reached.items() if count >= 100}:
            yield "scan", np.array([reached[source, bucket] >= 100 for bucket in range(buckets.max() + 1)]), source


def _sums(counts: np.ndarray, length: int, back: int = 0) -> np.ndarray:
    return np.convolve(np.pad(counts, (back, 0)), np.ones(length))[: len(counts)]


def _faults(witnesses: np.ndarray, visitors: np.ndarray) -> np.ndarray:
    holds = np.zeros(len(visitors), bool)
    for length in _WINDOWS:
        hit, seen, earlier = _sums(witnesses, length), _sums(visitors, length), _sums(visitors, 3 * _DAY, length)
        usual, share = (_sums(witnesses, 3 * _DAY, length) + 0.5) / (earlier + 1), (hit + 1e-9) / (seen + 1e-6)
        evidence = hit * np.log(share / usual) + (seen - hit) * np.log((1 - share) / (1 - usual))
        holds |= (hit >= 8) & (share >= np.maximum(0.1, 3 * usual)) & (evidence >= 15)
    return holds


def _drops(visitors: np.ndarray) -> np.ndarray:
    holds = np.zeros(len(visitors), bool)
    for length in _WINDOWS:
        sums = _sums(visitors, length)
        for bucket in range(2 * _DAY + length, len(sums)):
            expected = np.median(sums[bucket - _DAY :: -_DAY][:7])
            holds[bucket] |= expected >= 30 and sums[bucket] < 0.35 * expected
    return holds


def _surges(amounts: np.ndarray, least: float) -> np.ndarray:
    holds = np.zeros(len(amounts), bool)
    for length in _WINDOWS[:3]:
        sums = _sums(amounts, length)
        for bucket in range(8 * length, len(sums)):
            high = np.quantile(sums[max(0, bucket - 7 * _DAY) : bucket - length], 0.95)
            holds[bucket] |= sums[bucket] > max(2 * high, high + least)
    return holds


def _heaviest(log: Log, at: np.ndarray, weights: np.ndarray | None, *fields: str) -> str:
    """The first field's top value that has half of the bucket, or else the last field's."""
    for field in fields:
        totals = Counter()
        for value, weight in zip(log[field][at], np.ones(at.sum()) if weights is None else weights[at], strict=True):
            totals[value] += weight
        value, amount = max(totals.items(), key=lambda item: item[1], default=(None, 0))
        if 2 * amount >= totals.total():
            break
    return str(value)
