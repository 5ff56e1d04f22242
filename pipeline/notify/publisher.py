"""Publishing each incident as it opens, changes and ends, for programs that consume Kafka."""

import contextlib
import math
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import orjson
from pydantic import ConfigDict

from pipeline.engine.incidents import Case
from pipeline.engine.records import Alert, Incident
from pipeline.errors import DriftlineError
from pipeline.kafka import alerts, topics
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.docket import Docket
from pipeline.kafka.triage import Judgement
from pipeline.kafka.writing.sender import Sender
from pipeline.notify.inbox import Inbox
from pipeline.notify.job import Job
from pipeline.notify.watch import Watch

_BATCH = 1000
# The latest so many are published again when a mute or a verdict changes their marks.
_MOST_MARKED = 1000


class Published(Incident):
    """A record of the topic driftline-incidents. Its key is the id, and it replaces the earlier one with that key."""

    model_config = ConfigDict(title="Driftline incident, as published")

    muted: bool
    """Mutes cover all of its changes."""
    verdict: Judgement | None
    """What a person has said of it, unless it has since had news that they did not see."""
    merged_into: str | None
    """The id of the incident that it turned out to be part of."""


class Publisher(Job):
    def __init__(self, cluster: Cluster, watch: Watch, stopping: threading.Event, tell: Callable[[str], None]) -> None:
        super().__init__("publishing incidents", stopping)
        self._cluster = cluster
        self._watch = watch
        self._tell = tell
        self._topic = topics.incidents(cluster.kafka)
        self._start_over()

    def _start_over(self) -> None:
        self._docket = Docket()
        self._marks: OrderedDict[Case, dict[str, Any] | None] = OrderedDict()
        self._changed: dict[Case, None] = {}
        self._marked_under: tuple[object, ...] = ()

    def work(self) -> None:
        """Without the ACLs for this, the receivers are still served."""
        try:
            self._cluster.ensure([self._topic])
            inbox = Inbox(self._cluster, "driftline-incidents", math.inf, self._tell)
            with contextlib.closing(inbox):
                self._follow(inbox)
        except DriftlineError as error:
            self._tell(f"warning: incidents are not published: {error}")

    def _follow(self, inbox: Inbox) -> None:
        producer = self._cluster.producer(message_timeout_ms=0)
        turn = 0
        while True:
            self.pause(0)
            records = inbox.take(_BATCH)
            if turn != inbox.turn:
                turn = inbox.turn
                self._start_over()
            for record in records:
                # The couriers dead-letter what is not an alert.
                with contextlib.suppress(ValueError):
                    alert = Alert.from_json(alerts.decode(record))
                    added = self._docket.add(alert, alerts.written_at(record)) if alert.kind == "change" else None
                    is_new = not inbox.is_settled((record.partition() or 0, record.offset() or 0))
                    self._note(added.changed if added else [], is_new=is_new)
            if inbox.caught_up:
                self._publish(Sender(producer, lambda _: self.pause(0)))
                inbox.commit()

    def _note(self, cases: list[Case], *, is_new: bool) -> None:
        for case in cases:
            self._marks[case] = self._marks.pop(case, None)
            if len(self._marks) > _MOST_MARKED:
                self._marks.popitem(last=False)
            if is_new:
                self._changed[case] = None

    def _publish(self, sender: Sender) -> None:
        now = time.time()
        triage = self._watch.read_triage() if self._changed else self._watch.triage
        under = (triage, *(mute.id for mute in triage.active(now)))
        doubtful = [] if under == self._marked_under else [case for case in self._marks if not case.merged_into]
        self._marked_under = under
        for case in dict.fromkeys([*self._changed, *doubtful]):
            marks = self._docket.marks(case, triage, now)
            if case in self._changed or marks != self._marks.get(case):
                merged_into = case.current.id if case.merged_into else None
                record = case.incident.to_json() | marks | {"merged_into": merged_into}
                with contextlib.suppress(orjson.JSONEncodeError):
                    sender.send(self._topic.name, orjson.dumps(record), case.id.encode())
            if case in self._marks:
                self._marks[case] = marks
        self._changed = {}
        if not sender.flush():
            raise DriftlineError(f"Kafka rejected a write to {self._topic.name}: {sender.cause}")
