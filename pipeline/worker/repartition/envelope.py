"""Re-keyed events on their way to a shard, each with the place in the source that it came from."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import orjson
from numpy.typing import NDArray

from pipeline.engine.fields import pick
from pipeline.errors import DriftlineError
from producers.read import Event

Integers = NDArray[np.int64]

PER_RECORD = 1 << 20
"""An event's position is its record's offset times this, plus its number among the events of that record."""

_VERSION = 1
_AIM_BYTES = 900_000
_MOST_PARTITIONS = 1 << 20
_ARRAYS = ("partitions", "positions", "upto", "rewound")


@dataclass(frozen=True)
class Envelope:
    events: list[Event]
    partitions: Integers
    positions: Integers
    upto: list[int] = field(default_factory=list)
    """For each partition of the source, the position before which the shard has now been sent all its events."""
    rewound: list[int] = field(default_factory=list)
    """Partitions whose offsets have started again."""
    topic_id: str = ""

    def take(self, places: NDArray[np.intp]) -> Self:
        events = pick(self.events, places)
        return replace(self, events=events, partitions=self.partitions[places], positions=self.positions[places])

    def encode(self, room: int = _AIM_BYTES) -> Iterator[bytes]:
        """One record, or as many as it takes to keep them small."""
        data = orjson.dumps({"version": _VERSION, **vars(self)}, option=orjson.OPT_SERIALIZE_NUMPY)
        pieces = min(len(self.events), len(data) // min(room, _AIM_BYTES) + 1)
        if pieces <= 1:
            yield data
            return
        for number, places in enumerate(np.array_split(np.arange(len(self.events)), pieces)):
            upto, rewound = self.upto if number == pieces - 1 else [], [] if number else self.rewound
            yield from replace(self.take(places), upto=upto, rewound=rewound).encode(room)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        """Raises `ValueError` for anything but an envelope."""
        try:
            fields = orjson.loads(data)
            if fields["version"] > _VERSION:
                raise DriftlineError("the inbox has re-keyed events from a newer release: upgrade Driftline")
            events, topic_id = fields["events"], str(fields.get("topic_id", ""))
            partitions, positions, upto, rewound = (_integers(fields[name]) for name in _ARRAYS)
            if not (isinstance(events, list) and set(map(type, events)) <= {dict}):
                raise TypeError
            if not len(events) == len(partitions) == len(positions):
                raise ValueError
            if any(((named < 0) | (named >= _MOST_PARTITIONS)).any() for named in (partitions, rewound)):
                raise ValueError
            return cls(events, partitions, positions, upto.tolist(), rewound.tolist(), topic_id)
        except (ValueError, KeyError, TypeError, OverflowError):
            raise ValueError("not an envelope of re-keyed events: only workers may write to this topic") from None


def _integers(saved: object) -> Integers:
    array = np.array(saved, np.int64)
    if array.ndim != 1:
        raise TypeError
    return array
