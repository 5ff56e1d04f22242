"""Asking the workers for recent series. Readers who want the same share one question."""

import asyncio
import contextlib
import time
import uuid
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import Message, Producer

from pipeline.errors import DriftlineError
from pipeline.kafka import series
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.series import Answer, Question
from producers.replay import Sender

_FRESH_SECONDS, _PATIENCE = 5.0, 8.0
_MOST_KEPT, _MOST_WORDS = 32, 10


@dataclass
class _Asked:
    question: Question
    answers: list[Answer] = field(default_factory=list)


class SeriesDesk:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._producer: Producer | None = None
        self._asked: OrderedDict[tuple[str, ...], _Asked] = OrderedDict()

    def add(self, message: Message) -> None:
        if answer := Answer.of(message):
            for asked in self._asked.values():
                if asked.question.id == answer.id:
                    asked.answers.append(answer)

    async def ask(self, monitor: str, key: str, workers: int) -> dict[str, Any]:
        """Wait until that many workers have answered, or for a few seconds."""
        words = key.lower().split()[:_MOST_WORDS]
        asked = self._asked.get((monitor, *words))
        if not asked or time.time() - asked.question.time > (_FRESH_SECONDS if asked.answers else _PATIENCE):
            asked = _Asked(Question(id=uuid.uuid4().hex, time=time.time(), monitor=monitor, words=words))
            if workers:
                self._asked.pop((monitor, *words), None)
                self._asked[monitor, *words] = asked
                if len(self._asked) > _MOST_KEPT:
                    self._asked.popitem(last=False)
                await asyncio.to_thread(self._send, asked.question)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(asked.question.time + _PATIENCE - time.time()):
                while len(asked.answers) < workers:
                    await asyncio.sleep(0.05)
        return {
            "series": series.busiest([one for answer in asked.answers for one in answer.series], words),
            "total": sum(answer.matched for answer in asked.answers),
            "workers": workers,
            "answered": len(asked.answers),
        }

    def _send(self, question: Question) -> None:
        topic = series.topic(self._cluster.kafka)
        self._cluster.ensure([topic])
        if self._producer is None:
            self._producer = self._cluster.producer(message_timeout_ms=5000, linger_ms=0)
        sender = Sender(self._producer)
        sender.send(topic.name, question.model_dump_json().encode(), Question.kind, partition=0)
        if not sender.flush():
            raise DriftlineError(f"cannot write to {topic.name}: {sender.cause}")
