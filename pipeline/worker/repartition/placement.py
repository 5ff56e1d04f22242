"""Which shard an event belongs in: the partition that `produce`, and Java's producer, would choose for its key."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pipeline.engine.fields import Columns, Identity, record_key
from pipeline.kafka.source_writer import partition_of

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

    def _of_each(self, identities: list[Identity]) -> NDArray[np.intp]:
        return np.fromiter(map(self.__getitem__, identities), np.intp, len(identities))
