"""The two threads that talk to Kafka for the dashboard. Neither joins a group, and both outlast an outage."""

import contextlib
import threading
import time
from collections.abc import Callable
from typing import Any

from confluent_kafka import Consumer, KafkaException, TopicPartition

from pipeline.config import Config
from pipeline.errors import DriftlineError
from pipeline.kafka import status
from pipeline.kafka.cluster import TIMEOUT, Cluster
from pipeline.web.board import Board

_LOOK_EVERY = 2.0


class Feed:
    """`hand_over(function, *arguments)` makes that call in the server's thread and waits for it."""

    def __init__(
        self,
        config: Config,
        cluster: Cluster,
        board: Board,
        hand_over: Callable[..., None],
        tell: Callable[[str], None],
    ) -> None:
        self._config = config
        self._cluster = cluster
        self._board = board
        self._hand_over = hand_over
        self._tell = tell
        self._stopping = threading.Event()
        self._threads = [threading.Thread(target=job, daemon=True) for job in (self._follow, self._watch)]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    @property
    def alive(self) -> bool:
        return all(thread.is_alive() for thread in self._threads)

    def stop(self) -> None:
        """A thread that is waiting for an absent Kafka is left to end with the process."""
        self._stopping.set()
        for thread in self._threads:
            thread.join(1)

    def _watch(self) -> None:
        was_away = False
        while not self._stopping.is_set():
            began = time.monotonic()
            error, pipeline = self._look()
            if bool(error) != was_away:
                self._tell(error or "Kafka is back")
            was_away = bool(error)
            self._hand_over(self._board.report, error, pipeline)
            # A costly look is taken less often.
            self._stopping.wait(_LOOK_EVERY + (0 if error else min(30, 4 * (time.monotonic() - began))))

    def _look(self) -> tuple[str | None, dict[str, Any] | None]:
        try:
            self._cluster.partitions()
        except DriftlineError as error:
            return str(error), None
        try:
            return None, status.gather(self._cluster, self._config)
        except DriftlineError as error:
            return None, {"error": str(error)}
        except KafkaException as error:
            return None, {"error": error.args[0].str()}

    def _follow(self) -> None:
        followed: set[tuple[str, int]] = set()
        next_look = 0.0
        with contextlib.closing(self._cluster.consumer("driftline-reader", queued_max_messages_kbytes=8192)) as reader:
            while not self._stopping.is_set():
                if time.monotonic() > next_look:
                    # The other thread reports an outage.
                    with contextlib.suppress(DriftlineError, KafkaException):
                        self._add_new_partitions(reader, followed)
                    next_look = time.monotonic() + _LOOK_EVERY
                if messages := [message for message in reader.consume(500, 0.2) if not message.error()]:
                    self._hand_over(self._board.add, messages)

    def _add_new_partitions(self, reader: Consumer, followed: set[tuple[str, int]]) -> None:
        counts = self._cluster.partitions()
        for topic, tail in self._board.tails.items():
            for partition in range(counts.get(topic, 0)):
                if (topic, partition) not in followed:
                    low, high = reader.get_watermark_offsets(TopicPartition(topic, partition), TIMEOUT)
                    reader.incremental_assign([TopicPartition(topic, partition, max(low, high - tail.length))])
                    followed.add((topic, partition))
