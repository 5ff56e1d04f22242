"""One receiver's loop: gather alerts, deliver, hold or dead-letter each, and only then commit."""

import contextlib
import random
import threading
import time
from collections.abc import Callable
from typing import Any

import orjson
from confluent_kafka import Message

from detectors.core.duration import seconds
from pipeline.config import Config
from pipeline.config.notify import Receiver
from pipeline.engine.records import Alert
from pipeline.kafka import alerts, dead_letters, topics
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.control import Delivery
from pipeline.kafka.writing.sender import Sender
from pipeline.notify import watch
from pipeline.notify.endpoint import Endpoint, Failure
from pipeline.notify.firing import Firing
from pipeline.notify.formats import Formats
from pipeline.notify.inbox import Inbox
from pipeline.notify.job import Job
from pipeline.notify.parcel import Parcel, Place
from pipeline.notify.routing import Routing
from pipeline.notify.selection import Selection

_MOST_GATHERED = 1000
_FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 15.0
_REVIEW_SECONDS = 1.0
_REFUSAL_SHOWN_SECONDS = 3600.0


class _Desk:
    """What is in hand of one kind of alert: those of the topic, or Driftline's own."""

    def __init__(self, formats: Formats, routing: Routing) -> None:
        self.selection = Selection(formats.receiver, routing)
        self.firing = Firing(formats, self.selection) if formats.receiver.type == "alertmanager" else None
        self.gathered: list[Parcel] = []
        self.has_recalled = False


class Courier(Job):
    def __init__(
        self,
        receiver: Receiver,
        config: Config,
        cluster: Cluster,
        lookout: watch.Watch,
        stopping: threading.Event,
        tell: Callable[[str], None],
    ) -> None:
        super().__init__(f"notify {receiver.name!r}", stopping)
        self._receiver = receiver
        self._endpoint = Endpoint(receiver)
        self._formats = Formats(receiver, config)
        self._routing = Routing(receiver, config)
        self._cluster = cluster
        self._watch = lookout
        self._tell: Callable[[str], None] = lambda message: tell(f"{receiver.name}: {message}")
        self._producer = cluster.producer()
        group = f"driftline-notify.{receiver.name}"
        self._inbox = Inbox(cluster, group, seconds(receiver.backlog), self._tell)
        self._turn = 0
        self._desk = _Desk(self._formats, self._routing)
        self._own_desk = _Desk(self._formats, self._routing)
        self._troubles: dict[str, Alert] = {}
        self._failing: tuple[Failure, float] | None = None
        """The latest failure, and since when there has been nothing else."""
        self._reviewed_at = 0.0

    def delivery(self) -> Delivery | None:
        """How it is going, for another thread. A standby has nothing to say."""
        if not self._inbox.is_active:
            return None
        now = time.time()
        delivery = Delivery(receiver=self._receiver.name, time=now)
        if failing := self._failing:
            failure, since = failing
            if not failure.final or now - since < _REFUSAL_SHOWN_SECONDS:
                return delivery.model_copy(update={"cause": failure.cause, "since": since})
        return delivery

    def work(self) -> None:
        with contextlib.closing(self._inbox):
            while True:
                self._gather()
                if not self._desk.gathered and time.monotonic() - self._reviewed_at < _REVIEW_SECONDS:
                    continue
                self._reviewed_at = time.monotonic()
                if self._inbox.is_active:
                    self._gather_troubles()
                    self._dispatch(self._own_desk)
                if self._desk.has_recalled:
                    self._dispatch(self._desk)
                    self._commit()

    def _commit(self) -> None:
        if not self._watch.kafka_is_away:
            self._inbox.commit(parcel.place for parcel in self._desk.selection.held.values() if parcel.place)

    def _gather(self) -> None:
        """The next alerts to send, if there are any, and those that follow within `group_wait`."""
        while self._take() and not self._desk.gathered:
            pass
        deadline = time.monotonic() + seconds(self._receiver.group_wait)
        while 0 < len(self._desk.gathered) < _MOST_GATHERED and time.monotonic() < deadline:
            self._take()

    def _take(self) -> bool:
        """Say whether there may be more at once."""
        self.pause(0)
        records = self._inbox.take(_MOST_GATHERED)
        if self._turn != self._inbox.turn:
            self._turn = self._inbox.turn
            self._desk = _Desk(self._formats, self._routing)
            self._desk.selection.triage = self._watch.read_triage()
        for record in records:
            self._file(record, (record.partition() or 0, record.offset() or 0))
        if self._inbox.caught_up:
            self._finish_recalling()
        return len(records) == _MOST_GATHERED

    def _file(self, record: Message, place: Place) -> None:
        raw = record.value() or b""
        try:
            alert = Alert.from_json(alerts.decode(record))
            # orjson reads deeper nesting than it writes, and a request adds two levels.
            orjson.dumps([[orjson.loads(raw)]])
        except (ValueError, orjson.JSONEncodeError) as error:
            if not self._inbox.is_settled(place):
                self._dead_letter(raw, place, str(error))
            return
        if not (parcel := self._desk.selection.add(alert, raw, alerts.written_at(record), place)):
            return
        if not self._inbox.is_settled(place) or self._inbox.was_held(place):
            self._desk.gathered.append(parcel._replace(is_news=parcel.is_news or self._inbox.was_held(place)))
        elif self._inbox.was_handled(place) and self._desk.selection.judge(parcel, parcel.entry.written):
            self._recall(parcel)

    def _finish_recalling(self) -> None:
        """What was held at first, and is not by the last commit, has been sent since."""
        if not self._desk.has_recalled:
            self._desk.has_recalled = True
            for parcel in list(self._desk.selection.held.values()):
                if self._desk.selection.state(parcel, time.time()) != "over":
                    self._desk.selection.count_as_sent(parcel)
                    self._recall(parcel)
            self._desk.selection.held.clear()
            if self._desk.firing:
                self._desk.firing.forget_history()

    def _recall(self, parcel: Parcel) -> None:
        """Go through the motions for an alert that was sent before a restart."""
        list(self._desk.selection.requests([parcel]))
        if self._desk.firing and parcel.entry.phase != "ended":
            self._desk.firing.add(parcel, parcel.entry.written)

    def _gather_troubles(self) -> None:
        now = time.time()
        current = {alert.id: alert for alert in self._watch.troubles.current.values()}
        news = [alert for name, alert in current.items() if name not in self._troubles]
        news += [watch.mended(alert, now) for name, alert in self._troubles.items() if name not in current]
        self._troubles = current
        parcels = (self._own_desk.selection.add(alert, orjson.dumps(alert.to_json()), now) for alert in news)
        self._own_desk.gathered += filter(None, parcels)

    def _dispatch(self, desk: _Desk) -> None:
        new, desk.gathered = desk.gathered, []
        selection = desk.selection
        # Afresh before sending, so that a mute made a moment ago holds.
        selection.triage = self._watch.read_triage() if new else self._watch.triage
        due = selection.due(new, time.time(), self._watch.caught_up)
        if held := sum(one.entry.id in selection.held and selection.state(one, time.time()) == "hushed" for one in new):
            self._tell(f"held back {held} alert{'s' * (held > 1)}: muted or acknowledged")
        if desk.firing:
            due = [parcel for parcel in due if parcel.entry.phase != "ended" and not selection.is_history(parcel)]
        for group in selection.requests(due):
            self._deliver(group, desk.firing)
        if desk.firing and desk.firing.due:
            desk.firing.resend(self._post_again)

    def _deliver(self, group: list[Parcel], firing: Firing | None) -> None:
        """A refused group is halved until the alerts that the receiver refuses stand alone."""
        refusal, now = self._post(group, firing)
        first = group[0]
        if not refusal:
            about = f"incident {first.case.id}" if self._receiver.by_incident and first.case else None
            self._tell(f"sent {len(group)} alert{'s' * (len(group) > 1)} of {about or first.entry.scope.monitor}")
            if firing:
                for parcel in group:
                    firing.add(parcel, now)
        elif len(group) == 1:
            self._dead_letter(first.raw, first.place, refusal.cause)
        else:
            self._deliver(group[: len(group) // 2], firing)
            self._deliver(group[len(group) // 2 :], firing)

    def _post(self, group: list[Parcel], firing: Firing | None) -> tuple[Failure | None, float]:
        """Try until the receiver takes the group or refuses it for good, and say when that was."""
        self.pause(self._endpoint.ready_in)
        backoff = _FIRST_PAUSE
        while True:
            now = time.time()
            failure = self._request(firing.entries(group, now) if firing else self._formats.body(group))
            if not failure or failure.final:
                return failure, now
            pause = max(failure.retry_after, self._endpoint.ready_in, backoff * random.uniform(0.75, 1))
            self._tell(f"{failure.cause}; trying again in {pause:.1f} s")
            self.pause(pause)
            backoff = min(2 * backoff, _LONGEST_PAUSE)

    def _post_again(self, entries: list[dict[str, Any]]) -> bool:
        """One try, since the next round is another. False if this round should stop."""
        self.pause(0)
        if failure := self._request(entries):
            self._tell(f"{failure.cause}, on sending the firing alerts again")
        return not failure or failure.final

    def _request(self, body: Any) -> Failure | None:
        failure = self._endpoint.post(body)
        earlier = self._failing
        since = earlier[1] if earlier and not earlier[0].final else time.time()
        self._failing = (failure, since) if failure else None
        return failure

    def _dead_letter(self, raw: bytes, place: Place | None, reason: str) -> None:
        if not place:
            self._tell(f"it refused word of Driftline's own trouble: {reason}")
            return
        topic = topics.dead_letters(self._cluster.kafka).name
        origin = dead_letters.origin(topics.alerts(self._cluster.kafka).name, *place)
        letter = dead_letters.DeadLetter(f"notify:{self._receiver.name}", origin, reason, raw)
        letter = letter.fitted(self._cluster.limits.room(topic))
        while True:
            sender = Sender(self._producer)
            sender.send(topic, letter.raw, headers=letter.headers())
            if sender.flush():
                break
            self._tell(f"cannot write a dead letter ({sender.cause}); trying again")
            self.pause(5)
        self._tell(f"dead-lettered {origin}: {reason}")
