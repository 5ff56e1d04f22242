"""A model's alerts on their way to the alerts topic.

They are saved with the state and sent after its commit, outside the transaction, which would hold up every reader of
the topic while it was open. One that is sent again after a crash has the same id.
"""

from time import monotonic
from typing import Any

import orjson

from pipeline.errors import DriftlineError
from pipeline.kafka import alerts, topics
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.writing.sender import Sender
from pipeline.models.loop import Output

_MOST_FORESEEN = 200
_LONGEST_KEY = 1000
_PATIENCE = 30.0


class Outbox:
    """An alert that a worker should raise is held. It is sent only if a record cites it and the worker's does not come
    within `wait`: no worker runs, or its monitor has been reset and now raises others.
    """

    def __init__(self, cluster: Cluster, saved: dict[str, Any], wait: float) -> None:
        self._cluster = cluster
        self._producer = cluster.producer()
        self._saved = saved
        self._wait = wait
        self._heard = alerts.Seen(20_000)
        self._due = {name: monotonic() + wait * entry["foreseen"] for name, entry in saved.items() if entry["wanted"]}

    def hear(self, name: str) -> None:
        """Note the id of an alert that is on the topic."""
        self._heard.add(name)
        self._saved.pop(name, None)
        self._due.pop(name, None)

    def add(self, output: Output) -> None:
        """Call this before the commit."""
        for alert in output.foreseen:
            if self._heard.add(alert.id):
                self._saved[alert.id] = {"alert": alert.to_json(), "foreseen": True, "wanted": False}
        for alert in output.alerts:
            self._saved[alert.id] = {"alert": alert.to_json(), "foreseen": False, "wanted": True}
            self._due[alert.id] = monotonic()
        cited = [revision["alert"] for _, revision in output.revisions]
        cited += [name for alert in output.alerts for name in alert.detail.joins]
        for name in filter(self._saved.__contains__, cited):
            self._saved[name]["wanted"] = True
            self._due.setdefault(name, monotonic() + self._wait)
        for name in [name for name in self._saved if name not in self._due][:-_MOST_FORESEEN]:
            del self._saved[name]

    def send(self) -> bool:
        """Send those that are due, and say whether there were any."""
        names = [name for name, due in self._due.items() if due <= monotonic()]
        if not names:
            return False
        sender = Sender(self._producer)
        for alert in (self._saved[name]["alert"] for name in names):
            key = orjson.dumps([alert["monitor"], alert["key"]])[:_LONGEST_KEY]
            sender.send(topics.alerts(self._cluster.kafka).name, orjson.dumps(alert), key)
        if not sender.flush(_PATIENCE):
            raise DriftlineError(f"Kafka did not take its alerts: {sender.cause}")
        for name in names:
            del self._saved[name]
            del self._due[name]
        return True
