"""Which shard an event belongs in: the partition that `produce`, and Java's producer, would choose for its key."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pipeline.engine.fields import Columns, Identity, record_key
from pipeline.kafka import dead_letters
from pipeline.kafka.writing.source_writer import partition_of
from pipeline.worker.batch import Batch
from producers.read.formats import packs

_REMEMBERED_KEYS = 250_000
_LONGEST_REMEMBERED = 256


class Placement(dict[Identity, int]):
    def __init__(self, fields: Sequence[str], shards: int) -> None:
        self._fields, self._shards = fields, shards

    def __missing__(self, identity: Identity) -> int:
        key = record_key(identity)
        shard = partition_of(key, self._shards)
        if len(self) >= _REMEMBERED_KEYS:
            self.clear()
        if len(key) <= _LONGEST_REMEMBERED:
            self[identity] = shard
        return shard

    def shards(self, events: Columns) -> NDArray[np.intp]:
        return events.identities(self._fields).array(self._of_each)

    def misplacement(self, batch: Batch, events: Columns) -> str | None:
        """Why these events are not in their shard's own partition, if they are not."""
        if (self.shards(events) == batch.place.partition).all() and not _keyed_otherwise(batch, events, self._fields):
            return None
        start = dead_letters.origin(*batch.place, batch.records[0].offset)
        return f"records from {start} on are not placed by the murmur2 of a key of {', '.join(self._fields)}"

    def _of_each(self, identities: list[Identity]) -> NDArray[np.intp]:
        return np.fromiter(map(self.__getitem__, identities), np.intp, len(identities))


def _keyed_otherwise(batch: Batch, events: Columns, fields: Sequence[str]) -> bool:
    """Such records are in their shard by luck, and earlier events of the same key may be elsewhere."""
    if not 1 < events.size == len(batch.records):
        return False
    identities = events.identities(fields)
    ends = [(batch.records[at], record_key(identities[at])) for at in (0, -1)]
    return all(record.key != key and not (record.value or b"").startswith(packs.START) for record, key in ends)
