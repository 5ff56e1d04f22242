"""The notifier's view of the installation: triage, how far the workers have got, and Driftline's own trouble."""

import threading
import time
import uuid
from collections.abc import Callable

from pipeline.config import Config
from pipeline.engine.records import Alert
from pipeline.engine.records.base import time_text
from pipeline.errors import DriftlineError
from pipeline.kafka import offsets, status, topology, triage
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.control import REPORT_SECONDS, ControlTable, Delivery
from pipeline.kafka.docket import HEALTH
from pipeline.kafka.status import warnings
from pipeline.kafka.status.warnings import Concern
from pipeline.kafka.triage import Triage
from pipeline.kafka.writing.sender import Sender
from pipeline.notify.tail import Tail

# A failure is told once it has lasted this long, so that a restart is not.
_GRACE_SECONDS = 20.0
_SHORTER_GRACE = {"lost": 0.0, "unreadable": 10.0}
# A worker that starts with the notifier may have its kernels to compile.
_FIRST_WORKER_SECONDS = 120.0


class Troubles:
    """The failures that have lasted, each as an alert."""

    def __init__(self) -> None:
        self.current: dict[tuple[str | None, ...], Alert] = {}
        self._since: dict[tuple[str | None, ...], float] = {}

    def update(self, concerns: list[Concern], now: float, *, expects_worker: bool) -> None:
        failures = {(one.kind, one.source, one.receiver): one for one in concerns if one.kind in warnings.FAILURES}
        failures.pop(("no_notifier", None, None), None)
        # Without Kafka nothing is known of the others, so they stay as they were.
        current = dict(self.current) if ("no_kafka", None, None) in failures else {}
        self._since = {name: self._since.get(name, now) for name in (*failures, *current)}
        for name, concern in failures.items():
            grace = _SHORTER_GRACE.get(concern.kind, _GRACE_SECONDS)
            if concern.kind == "no_worker" and expects_worker:
                grace = _FIRST_WORKER_SECONDS
            if now - self._since[name] >= grace:
                current[name] = self.current.get(name) or _alert(concern, self._since[name], now)
        self.current = current


def _alert(concern: Concern, since: float, now: float) -> Alert:
    name = uuid.uuid4().hex[:24]
    key = {"trouble": concern.kind} | ({"receiver": concern.receiver} if concern.receiver else {})
    return Alert.from_json(
        {
            "schema": 1,
            "id": name,
            "source": concern.source or "",
            "monitor": "driftline",
            "key": key,
            "detector": HEALTH,
            "kind": "warning",
            "episode": name,
            "phase": "began",
            "direction": None,
            "onset": {"index": 0, "time": time_text(round(since))},
            "detected": {"index": 0, "time": time_text(round(now))},
            "raised": time_text(round(now)),
            "before": {},
            "after": {},
            "detail": {"subject": "Driftline itself"},
            "causes": [],
            "severity": "high",
            "summary": concern.message,
        }
    )


def mended(trouble: Alert, now: float) -> Alert:
    moment = {"index": 0, "time": time_text(round(now))}
    end = {"id": f"{trouble.id[:20]}over", "phase": "ended", "onset": moment, "detected": moment}
    words = {"summary": f"no longer so: {trouble.summary}", "detail": {"subject": "Driftline itself", "returned": True}}
    return Alert.from_json(trouble.to_json() | end | words | {"raised": moment["time"]})


class Watch:
    """One thread calls `look`. Any may read what it found."""

    def __init__(self, cluster: Cluster, config: Config, tell: Callable[[str], None]) -> None:
        self.triage = Triage()
        self.troubles = Troubles()
        self.kafka_is_away = False
        self._cluster = cluster
        self._config = config
        self._tell = tell
        self._triage_tail = Tail(cluster, triage.topic(config.kafka).name)
        self._reading_triage = threading.Lock()
        self._control_topic = topology.control_topic(config.kafka).name
        self._control_tail = Tail(cluster, self._control_topic)
        self._control_table = ControlTable()
        self._has_seen_worker = False
        self._awaited: dict[str, tuple[float, list[range]]] = {}
        self._sender = Sender(cluster.producer(message_timeout_ms=10_000))
        self._published: dict[str, Delivery] = {}
        self._sees_workers = self._ensure_control_topic()
        self._reached = {source.name: 0.0 for source in topology.watched(config) if self._sees_workers}
        self.caught_up = dict(self._reached)
        """For each source, the wall time before which all its records have been dealt with."""

    def _ensure_control_topic(self) -> bool:
        try:
            self._cluster.ensure([topology.control_topic(self._config.kafka)])
        except DriftlineError as error:
            self._tell(f"warning: trouble with the workers or a receiver will not be told: {error}")
            return False
        return True

    def read_triage(self) -> Triage:
        """As it stands now. If that cannot be known, sending matters more."""
        if not self.kafka_is_away:
            with self._reading_triage:
                try:
                    self.triage = self.triage.updated(self._triage_tail.news(), self._tell)
                except DriftlineError:
                    self._tell("warning: new mutes and acknowledgements are not seen, as their topic cannot be read")
        return self.triage

    def look(self, deliveries: list[Delivery]) -> None:
        try:
            counts = self._cluster.partitions()
        except DriftlineError as error:
            self.kafka_is_away = True
            self.troubles.update([warnings.no_kafka(str(error))], time.time(), expects_worker=False)
            return
        self.kafka_is_away = False
        self.read_triage()
        concerns = self._concerns(counts, deliveries) if self._sees_workers else []
        if concerns is not None:
            self.troubles.update(concerns, time.time(), expects_worker=not self._has_seen_worker)

    def _concerns(self, counts: dict[str, int], deliveries: list[Delivery]) -> list[Concern] | None:
        self._publish(deliveries)
        try:
            self._control_table.absorb(self._control_tail.news())
        except DriftlineError as error:
            self._tell(f"warning: the workers' state is unknown: {error}")
            self.caught_up = {}
            return None
        self._has_seen_worker |= bool(self._control_table.presences)
        self._follow_progress(counts)
        found = warnings.gather(self._control_table, self._config, self._existing(counts))
        # With no monitors, another config's workers write the alerts, if any do.
        return [one for one in found if one.kind != "no_worker" or self._config.monitors or self._has_seen_worker]

    def _publish(self, deliveries: list[Delivery]) -> None:
        for delivery in deliveries:
            last = self._published.get(delivery.receiver)
            if not last or last.cause != delivery.cause or delivery.time - last.time > REPORT_SECONDS:
                key, value = delivery.record()
                self._sender.send(self._control_topic, value, key, partition=0)
                self._published[delivery.receiver] = delivery
        self._sender.poll()

    def _existing(self, counts: dict[str, int]) -> set[str]:
        """Kafka leaves out of its list the topics that we may not see, and refuses to describe them."""
        found = set(counts)
        for topic in {source.topic for source in self._config.sources} - found:
            try:
                offsets.partition_count(self._cluster, topic)
            except DriftlineError:
                found.add(topic)
        return found

    def _follow_progress(self, counts: dict[str, int]) -> None:
        """What is found goes out at the next look, by when the couriers have the alerts that came before it."""
        self.caught_up = dict(self._reached)
        now = time.time()
        for source in topology.watched(self._config):
            reports = self._control_table.reports_of(source.topic)
            try:
                held = offsets.spans(self._cluster, source.topic, counts.get(source.topic, 0))
            except DriftlineError:
                held = []
            since, awaited = self._awaited.setdefault(source.name, (now, held))
            if not (held and reports and self._control_table.workers):
                self._reached[source.name] = now
            elif not any(status.lags(reports, awaited, measured_earlier=True)):
                self._reached[source.name] = since
            elif len(awaited) <= len(held) and all(
                then.stop <= at.stop for then, at in zip(awaited, held, strict=False)
            ):
                continue
            # Also when the topic has been made anew or cut short, since the old ends will then not be reached.
            self._awaited[source.name] = (now, held)
