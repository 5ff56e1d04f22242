"""How large a record each topic takes, so that what we write can be made to fit."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING

from pipeline.config import Kafka
from pipeline.kafka import topics

if TYPE_CHECKING:
    from pipeline.kafka.dead_letters import DeadLetter

LEAST = 64 << 10
"""Records are not made smaller than a topic with this limit needs."""
MOST = 32 << 20
"""The largest record that our producers send."""

_KAFKA_DEFAULT = 1_000_012
# For a record's key and headers, the batch around it, and what compression adds to random bytes.
_OVERHEAD = 16 << 10
_CUT = re.compile(r"cut to [\d,]+ of [\d,]+ bytes: ")


class Limits:
    """A topic whose `max.message.bytes` is not known is taken to have Kafka's default."""

    def __init__(self, kafka: Kafka) -> None:
        self._dead_letters = topics.dead_letters(kafka).name
        self.known: dict[str, int] = {}

    def room(self, topic: str) -> int:
        """The bytes of the largest value that is sure to fit."""
        return min(max(self.known.get(topic, _KAFKA_DEFAULT), LEAST), MOST) - _OVERHEAD

    def batch_bytes(self, wanted: int) -> int:
        """The limit is on a whole batch, and librdkafka does not split one that is rejected."""
        return min([wanted, *map(self.room, self.known)])

    def fit(self, letter: DeadLetter) -> DeadLetter:
        """With as many of its bytes as the topic takes. If that is not all, the reason says so."""
        room = self.room(self._dead_letters)
        if len(letter.raw) <= room:
            return letter
        reason = f"cut to {room:,} of {len(letter.raw):,} bytes: {letter.reason}"
        return replace(letter, raw=letter.raw[:room], reason=reason)


def is_cut(letter: DeadLetter) -> bool:
    return bool(_CUT.match(letter.reason))
