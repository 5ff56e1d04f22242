"""The header with which a producer says in what order it sent events to several partitions.

Its value is one little-endian 64-bit number for each event of the record: microseconds since 1970, made unique.
Re-keying follows it in place of event time, which has ties and need not rise.
"""

import time
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from pipeline.config import Config, Source
from pipeline.kafka import topology

_HEADER = "driftline-order-1"
Headers = Sequence[tuple[str, bytes]]


def matters(config: Config, source: Source) -> bool:
    """Whether the source is spread over partitions that some monitor must merge again."""
    return bool(source.partition_by) and not all(route.aligned for route in topology.routes(config, source, shards=2))


class Numbering:
    def __init__(self) -> None:
        self._next = 0

    def take(self, events: int) -> range:
        first = max(self._next, time.time_ns() // 1000)
        self._next = first + events
        return range(first, self._next)


def headers(numbers: Iterable[int]) -> Headers:
    """For a record whose events have these numbers."""
    return [(_HEADER, b"".join([number.to_bytes(8, "little") for number in numbers]))]


def moments(records: Iterable[Headers], events: int) -> NDArray[np.float64] | None:
    """When each event of these records was sent, in seconds, or None unless all of them say."""
    numbers = []
    for found in records:
        if not (value := dict(found).get(_HEADER)):
            return None
        numbers.append(value)
    joined = b"".join(numbers)
    return np.frombuffer(joined, "<i8") / 1e6 if len(joined) == 8 * events else None
