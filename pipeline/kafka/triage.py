"""The triage topic: what people have muted, and what they have said of incidents.

Whoever writes to it first creates it, so an installation that never mutes needs neither the topic nor its ACLs.
"""

import time
import uuid
from collections import OrderedDict
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, Self

import orjson
from confluent_kafka import Message
from pydantic import BaseModel, Field

from detectors.core.duration import seconds
from pipeline.config import Kafka
from pipeline.engine.records.base import label
from pipeline.errors import DriftlineError, UsageError
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.scope import Scope, holds
from pipeline.kafka.topics import Topic
from pipeline.kafka.writing.sender import Sender
from producers.times import iso

MOST_RECORDS = 10_000
"""Readers keep this many of the latest mutes, and as many verdicts."""

_VERSION = 1
_LONGEST_MUTE_DAYS = 366
_LONGEST_NOTE = 500
_LATEST_TIME = 1e11
_NEARLY_ALL = 0.9

Judgement = Literal["acknowledged", "not_useful"]


def topic(kafka: Kafka) -> Topic:
    return Topic(kafka.named("driftline-triage"), settings={"cleanup.policy": "compact"})


class _Record(BaseModel):
    """It replaces the earlier one of its kind and id."""

    kind: ClassVar[str]
    version: int = _VERSION
    id: str
    note: str = ""


class Mute(_Record):
    """It covers the alerts that fit all that it names, between two wall times."""

    kind = "mute"
    monitor: str = ""
    key: dict[str, str] = {}
    cause: dict[str, str] = {}
    start: float = Field(ge=0, le=_LATEST_TIME)
    end: float = Field(ge=0, le=_LATEST_TIME)

    @classmethod
    def starting_now(cls, length: str, monitor: str, key: dict[str, str], cause: dict[str, str], note: str) -> Self:
        try:
            span = seconds(length)
        except ValueError as error:
            raise UsageError(str(error)) from None
        if not 0 < span <= _LONGEST_MUTE_DAYS * 86400:
            raise UsageError(f"a mute must last for more than no time, and at most {_LONGEST_MUTE_DAYS} days")
        now, note = time.time(), note[:_LONGEST_NOTE]
        return cls(id=uuid.uuid4().hex[:8], start=now, end=now + span, note=note, monitor=monitor, key=key, cause=cause)

    def ended_now(self) -> Self:
        """It stays on record, since it explains why the alerts of its time were not sent."""
        return self.model_copy(update={"end": min(self.end, time.time())})

    def fits(self, scope: Scope) -> bool:
        return self._admits(scope) and self.blames(scope)

    def _admits(self, scope: Scope) -> bool:
        return self.monitor in ("", scope.monitor) and holds(self.key, scope.key | scope.part)

    def blames(self, scope: Scope) -> bool:
        """Whether its cause is the whole of the alert's. With /checkout muted, one that blames /help too is told."""
        if holds(self.cause, scope.part):
            return True
        muted = [share for where, share in scope.causes if holds(self.cause, where)]
        others = [where for where, _ in scope.causes if not holds(self.cause, where)]
        has_rival = any(field in self.cause for where in others for field, _ in where)
        return bool(muted) and (not others or (sum(muted) >= _NEARLY_ALL and not has_rival))

    def may_explain(self, scope: Scope) -> bool:
        """Whether the alert could be an effect of its cause: it blames nothing else, and is about nothing else."""
        is_elsewhere = any(field in self.cause for field, _ in scope.key | scope.part)
        return self._admits(scope) and not (scope.general or is_elsewhere or scope.blamed - {scope.part})

    @property
    def scope(self) -> str:
        named = {"monitor": self.monitor, "key": label(self.key), "cause": label(self.cause)}
        return ", ".join(f"{what} {text}" for what, text in named.items() if text) or "everything"

    def to_json(self) -> dict[str, Any]:
        times = {"start": iso(round(self.start)), "end": iso(round(self.end))}
        return self.model_dump(exclude={"version"}) | times | {"scope": self.scope}


class Verdict(_Record):
    """Its id is the incident's. With no `verdict` it takes an earlier one back."""

    kind = "verdict"
    verdict: Judgement | None
    time: float = Field(default_factory=time.time, ge=0, le=_LATEST_TIME)
    seen: float | None = None
    """When the incident's latest alert had been written, by the workers' clock and not by its author's."""

    @property
    def covers_until(self) -> float:
        return self.time if self.seen is None else self.seen


class Triage:
    """The topic as it stands."""

    def __init__(self) -> None:
        self.mutes: OrderedDict[str, Mute] = OrderedDict()
        self._verdicts: OrderedDict[str, Verdict] = OrderedDict()

    @classmethod
    def read(cls, cluster: Cluster, complain: Callable[[str], None]) -> Self:
        return cls().updated([one for batch in cluster.read(topic(cluster.kafka).name) for one in batch], complain)

    def updated(self, messages: Sequence[Message], complain: Callable[[str], None]) -> Self:
        """With these records too. It stays as it is itself, since other threads may be reading it."""
        if not messages:
            return self
        triage = type(self)()
        triage.mutes = self.mutes.copy()
        triage._verdicts = self._verdicts.copy()
        for message in messages:
            try:
                triage.add(message)
            except ValueError as error:
                complain(f"warning: {message.topic()}@{message.offset()}: {error}")
        return triage

    def add(self, message: Message) -> None:
        """Raises `ValueError` for a record that cannot be read."""
        kind = {b"mute": Mute, b"verdict": Verdict}.get((message.key() or b"").partition(b"/")[0])
        try:
            fields = orjson.loads(message.value() or b"")
            record = kind(**fields) if kind and fields["version"] <= _VERSION else None
        except (ValueError, TypeError, KeyError):
            raise ValueError("not a mute or a verdict") from None
        if not isinstance(record, Mute | Verdict):
            raise ValueError("a record of a newer release: upgrade Driftline")
        self.put(record)

    def put(self, record: Mute | Verdict) -> None:
        latest: OrderedDict[str, Any] = self.mutes if isinstance(record, Mute) else self._verdicts
        latest[record.id] = record
        latest.move_to_end(record.id)
        if len(latest) > MOST_RECORDS:
            latest.popitem(last=False)

    def active(self, now: float) -> list[Mute]:
        return [mute for mute in self.mutes.values() if mute.start <= now < mute.end]

    def verdict(self, incident_id: str) -> Verdict | None:
        found = self._verdicts.get(incident_id)
        return found if found and found.verdict else None


def write(cluster: Cluster, record: Mute | Verdict) -> None:
    cluster.ensure([topic(cluster.kafka)])
    sender = Sender(cluster.producer(message_timeout_ms=15_000))
    sender.send(topic(cluster.kafka).name, record.model_dump_json().encode(), f"{record.kind}/{record.id}".encode())
    if not sender.flush():
        raise DriftlineError(f"Kafka did not take the {record.kind}: {sender.cause}")
