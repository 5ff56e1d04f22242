"""How large a record each topic takes, so that what we write can be made to fit."""

LEAST = 64 << 10
"""Records are not made smaller than a topic with this limit needs."""
MOST = 32 << 20
"""The largest record that our producers send."""

_KAFKA_DEFAULT = 1_000_012
# For a record's key and headers, the batch around it, and what compression adds to random bytes.
_OVERHEAD = 16 << 10


class Limits:
    """A topic whose `max.message.bytes` is not known is taken to have Kafka's default."""

    def __init__(self) -> None:
        self.known: dict[str, int] = {}

    def room(self, topic: str) -> int:
        """The bytes of the largest value that is sure to fit."""
        return min(max(self.known.get(topic, _KAFKA_DEFAULT), LEAST), MOST) - _OVERHEAD

    def batch_bytes(self, wanted: int) -> int:
        """The limit is on a whole batch, and librdkafka does not split one that is rejected."""
        return min([wanted, *map(self.room, self.known)])
