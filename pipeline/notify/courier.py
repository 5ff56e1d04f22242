"""One receiver's loop: gather alerts, deliver or dead-letter each, and only then commit."""

import contextlib
import random
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import orjson
from confluent_kafka import KafkaException, Message

from detectors.core.duration import seconds
from pipeline.config.notify import Receiver
from pipeline.errors import DriftlineError
from pipeline.kafka import alerts, dead_letters, topics
from pipeline.kafka.cluster import Cluster
from pipeline.notify import formats
from pipeline.notify.endpoint import Endpoint, Failure
from pipeline.notify.inbox import Inbox
from producers.replay import Sender

_MOST_GATHERED = 1000
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 60.0


class _Parcel(NamedTuple):
    alert: dict[str, Any]
    record: Message


class _Stopped(Exception):
    """Leave without a commit, so that the next start sends what is in hand."""


class Courier(threading.Thread):
    def __init__(
        self, receiver: Receiver, cluster: Cluster, stopping: threading.Event, tell: Callable[[str], None]
    ) -> None:
        super().__init__(daemon=True)
        self.failure: Exception | None = None
        self._receiver = receiver
        self._endpoint = Endpoint(receiver)
        self._cluster = cluster
        self._stopping = stopping
        self._tell: Callable[[str], None] = lambda message: tell(f"{receiver.name}: {message}")
        self._seen = alerts.Seen(100_000)
        self._producer = cluster.producer()

    def run(self) -> None:
        try:
            with contextlib.closing(Inbox(self._cluster, self._receiver, self._tell)) as inbox:
                while True:
                    for group in self._grouped(self._gather(inbox)):
                        self._deliver(group)
                    inbox.commit()
        except _Stopped:
            pass
        except KafkaException as error:
            self.failure = DriftlineError(f"notify {self._receiver.name!r}: Kafka failed: {error.args[0].str()}")
        except Exception as error:
            self.failure = error
        finally:
            self._stopping.set()

    def _gather(self, inbox: Inbox) -> list[_Parcel]:
        """The next alerts to send, if there are any, and those that follow within `group_wait`."""
        parcels = self._take(inbox, _MOST_GATHERED)
        deadline = time.monotonic() + seconds(self._receiver.group_wait)
        while 0 < len(parcels) < _MOST_GATHERED and time.monotonic() < deadline:
            parcels += self._take(inbox, _MOST_GATHERED - len(parcels))
        return parcels

    def _take(self, inbox: Inbox, most: int) -> list[_Parcel]:
        self._pause(0)
        parcels = []
        for record in inbox.take(most):
            try:
                alert = alerts.decode(record)
                # orjson reads deeper nesting than it writes, and a request adds two levels.
                orjson.dumps([[alert]])
            except (ValueError, orjson.JSONEncodeError) as error:
                if not inbox.is_settled(record):
                    self._dead_letter(record, str(error))
                continue
            if self._wants(alert) and self._seen.add(alert["id"]) and not inbox.is_settled(record):
                parcels.append(_Parcel(alert, record))
        return parcels

    def _wants(self, alert: dict[str, Any]) -> bool:
        monitors = self._receiver.monitors
        return (alert["kind"] != "warning" or self._receiver.warnings) and (
            not monitors or alert["monitor"] in monitors
        )

    def _grouped(self, parcels: list[_Parcel]) -> list[list[_Parcel]]:
        by_monitor = defaultdict(list)
        for parcel in parcels:
            by_monitor[parcel.alert["monitor"]].append(parcel)
        size = self._receiver.max_alerts or (_MOST_GATHERED if self._receiver.type == "slack" else 100)
        return [group[start : start + size] for group in by_monitor.values() for start in range(0, len(group), size)]

    def _deliver(self, group: list[_Parcel]) -> None:
        """A refused group is halved until the alerts that the receiver refuses stand alone."""
        refusal = self._post([parcel.alert for parcel in group])
        if not refusal:
            self._tell(f"sent {len(group)} alert{'s' * (len(group) > 1)} of {group[0].alert['monitor']}")
        elif len(group) == 1:
            self._dead_letter(group[0].record, refusal.cause)
        else:
            self._deliver(group[: len(group) // 2])
            self._deliver(group[len(group) // 2 :])

    def _post(self, group: list[dict[str, Any]]) -> Failure | None:
        """Try until the receiver takes the group or refuses it for good."""
        self._pause(0)
        backoff = _FIRST_PAUSE
        while (failure := self._endpoint.post(formats.body(self._receiver, group))) and not failure.final:
            pause = max(failure.retry_after, backoff * random.uniform(0.75, 1))
            self._tell(f"{failure.cause}; trying again in {pause:.1f} s")
            self._pause(pause)
            backoff = min(2 * backoff, _LONGEST_PAUSE)
        return failure

    def _dead_letter(self, record: Message, reason: str) -> None:
        origin = dead_letters.origin(record.topic() or "", record.partition() or 0, record.offset() or 0)
        letter = dead_letters.DeadLetter(f"notify:{self._receiver.name}", origin, reason, record.value() or b"")
        letter = self._cluster.limits.fit(letter)
        while True:
            sender = Sender(self._producer)
            sender.send(topics.dead_letters(self._cluster.kafka).name, letter.raw, headers=letter.headers())
            if sender.flush():
                break
            self._tell(f"cannot write a dead letter ({sender.cause}); trying again")
            self._pause(5)
        self._tell(f"dead-lettered {origin}: {reason}")

    def _pause(self, length: float) -> None:
        if self._stopping.wait(length):
            raise _Stopped
