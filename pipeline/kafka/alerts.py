"""Reading the alerts topic, where delivery is at least once."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any

import orjson
from confluent_kafka import Message

from pipeline import SCHEMA
from pipeline.kafka import dead_letters, topics
from pipeline.kafka.cluster import Cluster

_SHAPE = {"id": str, "monitor": str, "key": dict, "kind": str, "detected": dict, "onset": dict, "summary": str}


class Seen:
    """The latest ids. A repeat follows its original closely, so a bounded memory is enough."""

    def __init__(self, limit: int = 500_000) -> None:
        self._ids: OrderedDict[str, None] = OrderedDict()
        self._limit = limit

    def add(self, alert_id: str) -> bool:
        """Remember the id, and say whether it is new."""
        if alert_id in self._ids:
            return False
        self._ids[alert_id] = None
        if len(self._ids) > self._limit:
            self._ids.popitem(last=False)
        return True


def decode(message: Message) -> dict[str, Any]:
    """The alert in a record. Anything else raises a `ValueError` that says where it is."""
    place = dead_letters.origin(message.topic() or "", message.partition() or 0, message.offset() or 0)
    try:
        alert = orjson.loads(message.value() or b"")
    except orjson.JSONDecodeError:
        raise ValueError(f"{place} is not an alert: it is not JSON") from None
    if not isinstance(alert, dict) or alert.get("schema") != SCHEMA:
        raise ValueError(f"{place} is not an alert of schema {SCHEMA}")
    for name, kind in _SHAPE.items():
        if not isinstance(alert.get(name), kind):
            raise ValueError(f"{place} is not an alert: {name} is missing or of the wrong type")
    return alert


def written_at(message: Message) -> float:
    """The wall time at which a worker raised it."""
    return message.timestamp()[1] / 1000


def read(cluster: Cluster, complain: Callable[[str], None], *, follow: bool = False) -> Iterator[list[dict[str, Any]]]:
    """The alerts from the start of the topic, in batches, each id once."""
    return ([alert for alert, _ in batch] for batch in read_stamped(cluster, complain, follow=follow))


def read_stamped(
    cluster: Cluster, complain: Callable[[str], None], *, follow: bool = False
) -> Iterator[list[tuple[dict[str, Any], float]]]:
    """The same, each with its `written_at`."""
    seen = Seen()
    for batch in cluster.read(topics.alerts(cluster.kafka).name, follow=follow):
        alerts = []
        for message in batch:
            try:
                alerts.append((decode(message), written_at(message)))
            except ValueError as error:
                complain(str(error))
        yield [(alert, time) for alert, time in alerts if seen.add(alert["id"])]
