"""The order in which a checkpoint reaches Kafka. A crash at any point leaves the last whole one to resume from."""

import asyncio
import time
from collections.abc import Iterable, Sequence

from pipeline.kafka.checkpoint_log import Entry
from pipeline.worker.batch import Place
from pipeline.worker.producer import Outbox
from pipeline.worker.shard import Home

_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 1.0, 30.0
# Intervals as multiples of a checkpoint's cost: it takes a twentieth of a busy worker's time, more of an idle one's.
_BUSY_STRETCH, _IDLE_STRETCH = 20, 2
_SECONDS_A_KEY = 10e-6


class Checkpointer:
    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._last = time.monotonic()
        self._cost = 0.0

    def due(self, homes: Sequence[Home], *, idle: bool) -> bool:
        cost = max(self._cost, _SECONDS_A_KEY * sum(home.unsaved_keys for home in homes))
        interval = cost * (_IDLE_STRETCH if idle else _BUSY_STRETCH)
        return time.monotonic() - self._last >= min(max(interval, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)

    async def save_all(self, homes: Sequence[Home]) -> dict[Place, int]:
        self._cost = 0.0
        offsets = await self.save(homes)
        self._last = time.monotonic()
        return offsets

    async def save(self, homes: Sequence[Home]) -> dict[Place, int]:
        """Checkpoint the homes, which may go on working meanwhile, and give the offsets that may now be committed."""
        captures = {}
        for home in homes:
            started = time.thread_time()
            captures[home] = home.capture()
            self._cost += time.thread_time() - started
            await asyncio.sleep(0)
        await self._alerts_delivered()
        await self._write_chunks((home, capture.write.chunks) for home, capture in captures.items())
        await self._write_manifests((home, [capture.write.manifest]) for home, capture in captures.items())
        self._delete_superseded((home, capture.write.tombstones) for home, capture in captures.items())
        for home, capture in captures.items():
            home.saved(capture)
        return {place: offset for capture in captures.values() for place, offset in capture.offsets.items()}

    async def _alerts_delivered(self) -> None:
        """And dead letters: their events will not be read again."""
        await self._outbox.confirmed()

    async def _write_chunks(self, chunks: Iterable[tuple[Home, list[Entry]]]) -> None:
        self._send(chunks)
        await self._outbox.confirmed()

    async def _write_manifests(self, manifests: Iterable[tuple[Home, list[Entry]]]) -> None:
        """This is the moment at which a checkpoint counts."""
        self._send(manifests)
        await self._outbox.confirmed()

    def _delete_superseded(self, tombstones: Iterable[tuple[Home, list[Entry]]]) -> None:
        self._send(tombstones)

    def _send(self, records: Iterable[tuple[Home, list[Entry]]]) -> None:
        for home, entries in records:
            for key, value in entries:
                self._outbox.send(home.layout.state_topic, key, value, home.number)
