"""Counting many buckets at once. A slow stream spends more on closing buckets one by one than on its events."""

from collections.abc import Iterator

import numpy as np

from detectors.core.numeric import Floats
from pipeline.engine.values import Mask, Values
from producers.read.column import Places, constant

SHORTEST_RUN = 4
_MOST_RUNS = 32


def runs(troubled: Mask, margin: int) -> Iterator[tuple[int, int, bool]]:
    """The start and the end of each run, and whether it is steady: long, and over `margin` after any trouble."""
    places = np.arange(len(troubled))
    recent = places <= np.maximum.accumulate(np.where(troubled, places + margin, -1))
    edges = np.flatnonzero(np.diff(recent, prepend=True, append=True)).reshape(-1, 2)
    done = 0
    for start, end in edges.tolist():
        if end - start >= max(SHORTEST_RUN, len(troubled) // _MOST_RUNS):
            yield done, start, False
            yield start, end, True
            done = end
    yield done, len(troubled) + 1, False


def as_values(counts: Places, first: int, every: float, stops: Places, frontiers: Floats) -> Values:
    """Of the buckets from `first` on. At each of the `stops`, those before its frontier close."""
    buckets = first + np.arange(len(counts))
    times: Floats = buckets.astype(np.float64) * every
    places = stops[np.searchsorted(frontiers, buckets, "right")]
    return Values(places, constant((), len(counts)), [], times, counts.astype(np.float64), watermarks=times)
