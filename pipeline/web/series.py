"""Asking the workers for recent series, and what they have checked. Readers who want the same share one question."""

import asyncio
import contextlib
import time
import uuid
from collections import Counter, OrderedDict
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import Message, Producer

from pipeline.engine.coverage import Coverage
from pipeline.errors import DriftlineError
from pipeline.kafka import series
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.series import Answer, Question
from pipeline.kafka.writing.sender import Sender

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
        self._asked: OrderedDict[str, _Asked] = OrderedDict()

    def add(self, message: Message) -> None:
        if answer := Answer.of(message):
            for asked in self._asked.values():
                if asked.question.id == answer.id:
                    asked.answers.append(answer)

    async def ask(self, monitor: str, key: str, workers: int) -> dict[str, Any]:
        words = key.lower().split()[:_MOST_WORDS]
        answers = await self._answers(workers, monitor=monitor, words=words)
        return {
            "series": series.busiest([one for answer in answers for one in answer.series], words),
            "total": sum(answer.matched for answer in answers),
            "workers": workers,
            "answered": len(answers),
        }

    async def coverage(self, monitors: list[str], workers: int) -> dict[str, Any]:
        answers = await self._answers(workers, monitor="", words=[], coverage=True)
        shards: dict[str, list[Coverage]] = {name: [] for name in monitors}
        for each in (each for answer in answers for each in answer.coverage):
            shards.setdefault(each.monitor, []).append(each)
        found = [over_shards(name, its_own, workers, len(answers)) for name, its_own in shards.items()]
        return {"coverage": [each._asdict() for each in found], "workers": workers, "answered": len(answers)}

    async def _answers(self, workers: int, **wanted: Any) -> list[Answer]:
        """Wait until that many workers have answered, or for a few seconds."""
        name = repr(wanted)
        asked = self._asked.get(name)
        if not asked or time.time() - asked.question.time > (_FRESH_SECONDS if asked.answers else _PATIENCE):
            asked = _Asked(Question(id=uuid.uuid4().hex, time=time.time(), **wanted))
            if workers:
                self._asked.pop(name, None)
                self._asked[name] = asked
                if len(self._asked) > _MOST_KEPT:
                    self._asked.popitem(last=False)
                await asyncio.to_thread(self._send, asked.question)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(asked.question.time + _PATIENCE - time.time()):
                while len(asked.answers) < workers:
                    await asyncio.sleep(0.05)
        return asked.answers

    def _send(self, question: Question) -> None:
        topic = series.topic(self._cluster.kafka)
        self._cluster.ensure([topic])
        if self._producer is None:
            self._producer = self._cluster.producer(message_timeout_ms=5000, linger_ms=0)
        sender = Sender(self._producer)
        sender.send(topic.name, question.model_dump_json().encode(), Question.kind, partition=0)
        if not sender.flush():
            raise DriftlineError(f"cannot write to {topic.name}: {sender.cause}")


def over_shards(monitor: str, shards: list[Coverage], workers: int, answered: int) -> Coverage:
    """A shard that no key falls in has nothing to check, so it counts only if all are such."""
    if not shards:
        silent = "no worker has it" if answered >= workers else "its worker has not answered"
        return Coverage(monitor, "not checked", silent if workers else "no worker is running")
    fed = [each for each in shards if each.verdict != "not checked"] or shards
    checked = [each for each in fed if each.verdict == "checked"]
    whys = Counter(each.why for each in checked or fed if each.why)
    gaps = [
        why if len(fed) == 1 or fed[0].verdict == "not checked" else f"in {count} of {len(fed)} shards, {why}"
        for why, count in whys.most_common(2)
    ]
    if 0 < len(checked) < len(fed):
        gaps.append(f"{len(fed) - len(checked)} of {len(fed)} shards are still learning")
    if answered < workers:
        gaps.append(f"only {answered} of {workers} workers answered")
    return Coverage(monitor, (checked or fed)[0].verdict, "; ".join(gaps))
